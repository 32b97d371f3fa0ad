"""Dispatching and checking given commitments."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..model.errors import InputError
from ..model.problem import Problem
from ..ops.evaluate import Evaluation
from .chunks import Chunk
from .devices import chunk_bytes, devices_named
from .prepare import Prepared, check_rules

BYTES_PER_ELEMENT = 100


@torch.no_grad()
def evaluate(problem: Problem, commitment: Any, power: Any = None, *, device: Any = "auto") -> Evaluation:
    """Price and check a batch of schedules in float64; without `power`, dispatch them exactly first.

    `commitment` is [...,T,N]. If the problem has several scenarios, its first axis must be S or 1,
    or it is one [T,N] plan for all of them. The result has the same leading axes, on the CPU.
    """
    if power is None or not isinstance(problem, Problem):
        check_rules(problem, "evaluate", ())
    on = as_schedules(problem, commitment, "commitment", bits=True)
    outputs = None if power is None else as_schedules(problem, power, "power")
    if outputs is not None and outputs.shape != on.shape:
        raise InputError(
            f"power has shape {tuple(outputs.shape)} and commitment {tuple(on.shape)}; make them equal"
        )
    leading, rows = on.shape[:-2], (problem.scenarios, -1, *on.shape[-2:])
    on, outputs = on.reshape(rows), None if outputs is None else outputs.reshape(rows)
    prepared, where, parts = Prepared(problem), devices_named(device)[0], []
    most = max(1, chunk_bytes(where) // (BYTES_PER_ELEMENT * on[0, 0].numel()))
    for chunk in Chunk(range(on.shape[0]), range(on.shape[1])).split(most):
        index = tuple(slice(axis.start, axis.stop) for axis in chunk)
        batch = prepared.batch(chunk.scenarios, range(1), 0, where)
        checked = batch.evaluate(on[index].to(where), None if outputs is None else outputs[index].to(where))
        parts.append([field.cpu().flatten(0, 1) for field in checked])
    return Evaluation(*(torch.cat(f).reshape((*leading, *f[0].shape[1:])) for f in zip(*parts, strict=True)))


def as_schedules(problem: Problem, values: Any, field: str, *, bits: bool = False) -> Tensor:
    """A checked [...,T,N] tensor; with several scenarios, [S,...,T,N]."""
    try:
        tensor = values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError):
        raise InputError(f"{field} is not an array of numbers; give a [...,T,N] array or tensor") from None
    plane, scenarios = (problem.periods, len(problem.units)), problem.scenarios
    if tensor.shape[-2:] != plane or not tensor.numel():
        raise InputError(
            f"{field} has shape {tuple(tensor.shape)}; its last axes must be periods × units, {plane}"
        )
    if not (((tensor == 0) | (tensor == 1)) if bits else tensor.isfinite()).all():
        raise InputError(f"{field} must hold only {'0 and 1' if bits else 'finite numbers'}")
    tensor = tensor.bool() if bits else tensor.double()
    if scenarios == 1:
        return tensor
    if tensor.ndim > 2 and len(tensor) not in (1, scenarios):
        raise InputError(
            f"the first axis of {field} is {len(tensor)}; make it 1, or the {scenarios} scenarios"
        )
    return tensor.expand(scenarios, *(plane if tensor.ndim == 2 else tensor.shape[1:]))
