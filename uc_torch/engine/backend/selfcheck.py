"""Each kernel solves a tiny problem on some device, and is compared with its definition on the CPU."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...compiled.sharing import Sharing
from ...compiled.tree import map_tensors, to_device
from ...kernels.ascent import definition as ascent
from ...kernels.ascent import launch as ascent_kernel
from ...kernels.cache import CompilerError
from ...kernels.cuda import launch as gpu
from ...kernels.cuts import definition as cuts
from ...kernels.cuts import launch as cuts_kernel
from ...kernels.flight import definition as flight
from ...kernels.flight import launch as flight_kernel
from ...kernels.hpso import definition as hpso
from ...kernels.hpso import launch as hpso_kernel
from ...kernels.schema import Kernel
from ...methods.batch import Batch
from ...methods.guided.dual import Dual, step_sizes
from ...methods.guided.effort import effort_of
from ...methods.guided.estimate import Estimate
from ...methods.guided.settings import SETTINGS
from ...methods.guided.swarm import first_swarm
from ...methods.hpso import HPSO
from ...model.branch import Line
from ...model.curves import Piecewise, Quadratic
from ...model.limit import Limit
from ...model.network import Network
from ...model.problem import Problem
from ...model.storage import Storage
from ...model.unit import Unit
from ..control import ChunkClock, Session, progress_bar
from ..prepare import Prepared
from .devices import CPU

DEMAND = np.array([[310.0, 420, 505, 380, 290], [335, 465, 440, 350, 395]])
ASCENT_STEPS = 4
Pair = tuple[Sequence[Tensor], Sequence[Tensor]]  # what the kernel found, and what the definition did
_troubles: dict[tuple[torch.device, Kernel], str | None] = {}


def _batch(device: torch.device, *, ramps: bool, native: bool) -> Batch:
    def limits(mw: float) -> dict[str, Any]:
        return {"ramp_up": mw, "ramp_down": mw} if ramps else {}

    units = [
        Unit(
            "A",
            90,
            310,
            Quadratic(710, 16.3, 0.0021),
            min_up=3,
            initially_on=True,
            initial_power=240,
            **limits(55),
        ),
        Unit(
            "B", 45, 170, Quadratic(390, 19.1, 0.0043), min_down=2, startup=((1, 310), (4, 770)), **limits(70)
        ),
        Unit("C", 20, 125, Piecewise(((20, 830), (75, 2140), (125, 3610))), min_up=2, startup=((1, 140),)),
        Unit("D", 10, 85, Quadratic(170, 27.7, 0.011)),
        Unit("E", 5, 60, Quadratic(95, 33.4, 0.017)),
    ]
    stores = [
        Storage("F", 21, 47, charge_efficiency=0.93, standing_loss=0.013, initial_energy=19),
        Storage("G", 13, 31, discharge_efficiency=0.89, inflow=2.3, spill_cost=0.7, cyclic=True),
    ]
    over_time = [
        Limit("fuel", output={"A": 1.13, "B": 0.61, "F": 0.29}, at_most=1013, per=3),
        Limit(
            "wear",
            starts={"B": 1.0, "C": 1.7},
            on={"D": 0.3},
            at_least=0.9,
            at_most=2.1,
            per="horizon",
            price=97,
        ),
        Limit("pocket", output={"B": 1.0, "C": 0.83}, at_least=71, price=3.7),
    ]
    problem = Problem(units, DEMAND, DEMAND / 11, storage=stores * ramps, constraints=over_time * ramps)
    return _batch_of(problem, device, native)


def _batch_of(problem: Problem, device: torch.device, native: bool) -> Batch:
    session = Session(progress_bar("", 1, False))
    clock = ChunkClock(session, "native" if native else "eager", None, math.inf, 0, None, False)
    return Prepared(problem, native=native).batch(range(2), range(1), 0, device, clock)


def _on_grid(device: torch.device, native: bool) -> Batch:
    """The same on three buses, of which the last hangs on one line."""
    problem = _batch(CPU, ramps=True, native=False).problem
    lines = [
        Line("1", "a", "b", 0.11, 97, emergency_limit=171, overflow_cost=37),
        Line("2", "a", "b", 0.13, 103, emergency_limit=163, overflow_cost=41),
        Line("3", "c", "a", 0.17, 83, overflow_cost=29),
    ]
    problem = replace(
        problem,
        units=[replace(unit, bus=bus) for unit, bus in zip(problem.units, "acbbb", strict=True)],
        storage=[replace(store, bus="b") for store in problem.storage],
        network=Network({"a": 1, "b": 4, "c": 0}, lines, outages="all"),
        shedding_cost=31.9,
    )
    return _batch_of(problem, device, native)


def _copy_on(device: torch.device, tree: Any) -> Any:
    return map_tensors(lambda x: x.to(device, copy=True).contiguous(), tree)


def _hpso(device: torch.device) -> Pair:
    stage = HPSO(particles=5, case=2, repair_laps=2)._stage(_batch(CPU, ramps=False, native=False))
    there = to_device(stage, device)
    found = hpso_kernel.advance(there, hpso_kernel.init(there), 0, 2)[0]
    expected = hpso.init(stage)
    for iteration in range(2):
        expected = hpso.step(stage, expected, torch.tensor(iteration))
    return (*found[:4], *found.answer), (*expected[:4], *expected.answer)


def _raised(batch: Batch) -> tuple[Dual, ascent.Relaxation, ascent.Ascent]:
    """A few steps of the definition. On a network, a short ascent first finds lines to price."""
    dual = Dual(batch)
    if batch.rows.grid is not None:
        dual.ascended(ASCENT_STEPS, batch.clock)
    problem = dual.relaxation._replace(sizes=step_sizes(CPU, ASCENT_STEPS, SETTINGS.ascent.rates))
    state = ascent.start(problem)
    for iteration in range(ASCENT_STEPS):
        state = ascent.step(problem, state, torch.tensor(iteration))
    return dual, problem, state


def _ascent(device: torch.device) -> Pair:
    found: list[Tensor] = []
    expected: list[Tensor] = []
    apart = _batch(CPU, ramps=True, native=False)
    sharing = Sharing(torch.tensor([0.3, 0.7], dtype=torch.float64), torch.arange(4), torch.tensor([4]))
    for batch in (apart, replace(apart, sharing=sharing), _on_grid(CPU, native=False)):
        _, problem, raised = _raised(batch)
        problem = to_device(problem, device)
        found += ascent_kernel.Stepper(problem)(ascent.start(problem), 0, ASCENT_STEPS)[0]
        expected += raised
    return found, expected


def _cuts(device: torch.device) -> Pair:
    dual, problem, raised = _raised(_batch(CPU, ramps=True, native=False))
    duals = map_tensors(lambda x: x[:, None, None], problem.rows.duals(raised.prices))
    duals = duals._replace(prices=duals.prices * torch.linspace(0.6, 1.7, 8)[:, None, None])
    given = (problem, duals, raised, dual.scale.money)
    return cuts_kernel.unit_cuts(*to_device(given, device)), cuts.unit_cuts(*given)


def _flight(device: torch.device) -> Pair:
    batch = _batch(CPU, ramps=True, native=False)
    dual, _, raised = _raised(batch)
    landscape = Estimate(dual, raised, effort_of(batch, 3, has_limits=True)).landscape(raised)
    landscape = landscape._replace(soft_rounds=2, hard_rounds=1, accepted=3)
    swarm = first_swarm(raised.samples, batch.keys, 3)
    found = flight_kernel.stepper(to_device(landscape, device))(_copy_on(device, swarm), 1, 1)[0]
    expected = flight.step(landscape, swarm, torch.tensor(1))
    return (found.pbest, found.cost, found.miss), (expected.pbest, expected.cost, expected.miss)


def _dispatching(
    ramps: bool, work: Callable[[Batch, Tensor], Sequence[Tensor]]
) -> Callable[[torch.device], Pair]:
    def compare(device: torch.device) -> Pair:
        on = torch.ones(2, 2, 5, 5, dtype=torch.bool)
        on[:, 1, 3:, 2] = False
        on[:, 1, :, 4] = False
        found = work(_batch(device, ramps=ramps, native=True), on.to(device))
        return found, work(_batch(CPU, ramps=ramps, native=False), on)

    return compare


def _interior(device: torch.device) -> Pair:
    def dispatched(batch: Batch, on: Tensor) -> tuple[Tensor, Tensor]:
        found = batch.system.interior(rough=False)(on, on.new_ones(on.shape[:2]))
        injections = found.used + batch.rows.injections.lowest[:, None]
        return batch.system.check(on, found.power, found.storage, injections).cost, found.converged

    found, expected = _dispatching(True, dispatched)(device)
    on = torch.ones(2, 1, 5, 5, dtype=torch.bool)
    ours = dispatched(_on_grid(device, native=True), on.to(device))
    return (*found, *ours), (*expected, *dispatched(_on_grid(CPU, native=False), on))


def _checked(batch: Batch, on: Tensor) -> Sequence[Tensor]:
    found = batch.system.check(on, 77.0 * on.double())
    return found.cost, found.violation, found.miss


COMPARISONS: dict[str, Callable[[torch.device], Pair]] = {
    "hpso": _hpso,
    "ascent": _ascent,
    "cuts": _cuts,
    "flight": _flight,
    "merit": _dispatching(False, lambda batch, on: batch.system.merit_order(on)),
    "check": _dispatching(True, _checked),
    "interior": _interior,
}


def equals_its_definition(kernel: Kernel, device: torch.device) -> bool:
    """The problem has no near ties, so rounding is all that may differ."""
    found, expected = COMPARISONS[kernel.name](device)
    share = 1e-4 if kernel.name in ("hpso", "cuts", "flight") else 1e-7  # those work in float32
    return all(
        torch.allclose(ours.cpu().double(), theirs.double(), rtol=share, atol=2e-3)
        for ours, theirs in zip(found, expected, strict=True)
    )


def trouble_on_gpu(device: torch.device, kernels: Sequence[Kernel]) -> str | None:
    """Why one of the kernels cannot be trusted there. Each is built and checked once a process."""
    if fresh := [kernel for kernel in kernels if (device, kernel) not in _troubles]:
        try:
            gpu.load(device, *(kernel.source for kernel in fresh))
            for kernel in fresh:
                wrong = f"the {kernel.name} kernel fails its self-check on {device}"
                _troubles[device, kernel] = None if equals_its_definition(kernel, device) else wrong
        except torch.OutOfMemoryError:  # which may pass
            return f"{device} has no memory free"
        except (CompilerError, RuntimeError) as error:
            for kernel in fresh:
                _troubles.setdefault((device, kernel), f"the kernels cannot run on {device}: {error}")
    return next(filter(None, (_troubles[device, kernel] for kernel in kernels)), None)
