"""Dispatching and checking given commitments."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..compiled.tree import from_array, joined, map_tensors
from ..dispatch.evaluation import Evaluation, evaluation_of
from ..dispatch.pricing import prices_of, with_system_price
from ..dispatch.system import System
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.values import flag
from .backend.devices import CPU, chunk_bytes, without_default_device
from .backend.paths import path_to_evaluate, say_once
from .chunks import Chunk
from .prepare import Prepared, check_problem
from .verdict import confirm

BYTES_PER_ELEMENT = 100
Given = tuple[Tensor, Tensor | None, Tensor | None] | tuple[()]


@without_default_device()
def evaluate(
    problem: Problem,
    commitment: Any,
    power: Any = None,
    *,
    storage: Any = None,
    injections: Any = None,
    device: Any = "auto",
    two_stage: bool = False,
) -> Evaluation:
    """Price and check a batch of schedules in float64; without `power`, dispatch them exactly first.

    `commitment` is [...,T,N]. If the problem has several scenarios, its first axis must be S or 1,
    or it is one [T,N] plan for all of them. The result has the same leading axes, on the CPU.
    With `power`, a problem that has stores needs their plan, `storage` [...,T,K,4]. One with a network
    needs `injections` [...,T,I] as in a `Schedule`, unless it has no renewable or link, and sheds nothing.
    So does one with a limit on a renewable.
    With `two_stage`, as in a `Schedule`, a unit may stay committed through an outage.
    """
    check_problem(problem, needs_convexity=power is None)
    on = as_schedules(problem, commitment, "commitment", bits=True)
    outputs = None if power is None else as_schedules(problem, power, "power")
    if outputs is not None and outputs.shape != on.shape:
        raise InputError(
            f"power has shape {tuple(outputs.shape)} and commitment {tuple(on.shape)}; make them equal"
        )
    # A Schedule holds empty arrays for the stores or the network that its problem lacks.
    storage, injections = (None if 0 in getattr(x, "shape", ()) else x for x in (storage, injections))
    plans = of_grid = None
    if storage is not None or (outputs is not None and problem.storage):
        plans = _as_plans(problem, storage, outputs)
    must_state = problem._states_injections and (
        problem.renewables or (problem.network and problem.network.links)
    )
    if injections is not None or (outputs is not None and must_state):
        of_grid = _as_injections(problem, injections, outputs)
    prepared = Prepared(problem, keeps_commitment=flag(two_stage, "two_stage"))
    return evaluate_prepared(prepared, on, () if outputs is None else (outputs, plans, of_grid), device)


def _as_injections(problem: Problem, injections: Any, power: Tensor | None) -> Tensor:
    if injections is None or power is None or not problem._states_injections:
        raise InputError(
            "give power and injections together for a problem with a network or a limit on a renewable, "
            "or neither for a dispatch"
        )
    shape = (*power.shape[:-1], problem._injection_count)
    values = _as_tensor(injections, "injections").double()
    if (
        values.shape not in (shape, shape[1:], (1, *shape[1:]))
        or values.ndim < 2
        or not values.isfinite().all()
    ):
        raise InputError(
            f"injections has shape {tuple(values.shape)}; give finite numbers as {shape}, with the "
            "renewables' outputs, the links' flows, and any shedding at each bus last"
        )
    return values.expand(shape)


def _as_plans(problem: Problem, storage: Any, power: Tensor | None) -> Tensor:
    if storage is None or power is None or not problem.storage:
        raise InputError(
            "give power and storage together for a problem with stores, or neither for a dispatch"
        )
    shape = (*power.shape[:-1], len(problem.storage), 4)
    plans = _as_tensor(storage, "storage").double()
    if plans.shape not in (shape, shape[1:], (1, *shape[1:])) or plans.ndim < 3 or not plans.isfinite().all():
        raise InputError(
            f"storage has shape {tuple(plans.shape)}; give finite numbers as {shape}, with each store's "
            "charge, discharge, spill and energy last"
        )
    return plans.expand(shape)


@torch.no_grad()
def evaluate_prepared(prepared: Prepared, on: Tensor, given: Given, device: Any) -> Evaluation:
    """`given` holds the outputs, any stores' plan and any injections. If it is empty, they are dispatched."""
    (where,), _, prepared.native = path_to_evaluate(device, prepared.problem)
    try:
        return _evaluated(prepared, on, given, where)
    except torch.OutOfMemoryError:
        if where == CPU:
            raise
    say_once(f"the schedules do not fit on {where}; using the CPU instead")
    return evaluate_prepared(prepared, on, given, CPU)


def _evaluated(prepared: Prepared, on: Tensor, given: Given, device: torch.device) -> Evaluation:
    leading = on.shape[:-2]
    scenarios = prepared.problem.scenarios
    shape = (scenarios, math.prod(leading) // scenarios, *on.shape[-2:])
    on = on.reshape(shape)
    given = map_tensors(lambda x: x.reshape(*shape[:2], *x.shape[len(leading) :]), given)
    parts = []
    for system, index in _in_chunks(prepared, shape[1], device):
        bits = on[index].to(device)
        own: Any = [None if values is None else values[index].to(device) for values in given]
        checked = system.check(bits, *own) if own else system.dispatch(bits)
        shown = evaluation_of(checked, prepared.problem._states_injections)
        parts.append(map_tensors(lambda x: x.cpu().flatten(0, 1), shown))
    found = map_tensors(lambda x: x.unflatten(0, shape[:2]), joined(parts, 0))
    schedules = (on, found.power, found.storage, found.injections)
    confirm(prepared, schedules, found.cost, found.violation)
    found = found._replace(feasible=found.violation == 0)
    return map_tensors(lambda x: x.reshape((*leading, *x.shape[2:])), found)


@without_default_device()
@torch.no_grad()
def prices_for(problem: Problem, on: Tensor, feasible: Tensor, two_stage: bool = False) -> Tensor:
    """[S,R,T,P] for on [S,R,T,N]; NaN where a schedule is not feasible [S,R]."""
    prices = torch.empty((*on.shape[:3], problem._price_count), dtype=torch.float64)
    highest = math.inf if problem.shedding_cost is None else problem.shedding_cost
    for system, index in _in_chunks(Prepared(problem, keeps_commitment=two_stage), on.shape[1], CPU):
        prices[index] = prices_of(system, on[index], feasible[index], highest)
    return with_system_price(prices, from_array(problem.bus_loads)) if problem.network else prices


def _in_chunks(
    prepared: Prepared, each: int, device: torch.device
) -> Iterator[tuple[System, tuple[slice, ...]]]:
    """Parts of scenarios × `each` schedules that fit in memory, with their compiled scenarios."""
    problem = prepared.problem
    most = max(1, chunk_bytes(device) // (BYTES_PER_ELEMENT * prepared.plane))
    if (
        prepared.native and device == CPU and not problem.network
    ):  # the kernels keep nothing for each schedule
        most *= each
    compiled = None
    for chunk in Chunk(range(problem.scenarios), range(each)).split(most):
        if compiled != chunk.scenarios:
            compiled = chunk.scenarios
            system = prepared.system(prepared.part(compiled), device)
        yield system, tuple(slice(axis.start, axis.stop) for axis in (chunk.scenarios, chunk.runs))


def _as_tensor(values: Any, field: str) -> Tensor:
    if isinstance(values, Tensor):
        return values.detach().cpu()
    try:
        return torch.from_numpy(np.array(values, order="C"))
    except (TypeError, ValueError):
        axes = {"storage": "[...,T,K,4]", "injections": "[...,T,I]"}.get(field, "[...,T,N]")
        raise InputError(f"{field} is not an array of numbers; give a {axes} array or tensor") from None


def as_schedules(problem: Problem, values: Any, field: str, *, bits: bool = False) -> Tensor:
    """A checked [...,T,N] tensor; with several scenarios, [S,...,T,N]."""
    tensor = _as_tensor(values, field)
    plane = (problem.periods, len(problem.units))
    scenarios = problem.scenarios
    if tensor.shape[-2:] != plane or 0 in tensor.shape[:-1]:
        raise InputError(
            f"{field} has shape {tuple(tensor.shape)}; its last axes must be periods × units, {plane}"
        )
    is_bits = bits and tensor.dtype == torch.bool
    if not is_bits and not (((tensor == 0) | (tensor == 1)) if bits else tensor.isfinite()).all():
        raise InputError(f"{field} must hold only {'0 and 1' if bits else 'finite numbers'}")
    tensor = tensor.bool() if bits else tensor.double()
    if scenarios == 1:
        return tensor
    if tensor.ndim > 2 and len(tensor) not in (1, scenarios):
        raise InputError(
            f"the first axis of {field} is {len(tensor)}; make it 1, or the {scenarios} scenarios"
        )
    return tensor.expand(scenarios, *(plane if tensor.ndim == 2 else tensor.shape[1:]))
