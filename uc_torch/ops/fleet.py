"""A problem as tensors: the fleet, which all scenarios share, and the load of each scenario."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..model.curves import Piecewise, Quadratic
from ..model.problem import Problem
from ..model.reach import column
from ..model.values import Array

Tree = TypeVar("Tree")


class Curves(NamedTuple):
    """cost(P) = constant + linear·P + quadratic·P² + Σ slope·clamp(P − start, 0, width)."""

    constant: Tensor  # [N]
    linear: Tensor  # [N]
    quadratic: Tensor  # [N]
    start: Tensor  # [G,N] segments; unused ones have no width
    width: Tensor  # [G,N]
    slope: Tensor  # [G,N]


class Fleet(NamedTuple):
    """Each tensor is [N] unless stated."""

    p_min: Tensor
    p_max: Tensor
    min_up: Tensor
    min_down: Tensor
    initially_on: Tensor
    initial_periods: Tensor
    initial_power: Tensor
    ramp_up: Tensor
    ramp_down: Tensor
    startup_limit: Tensor
    shutdown_limit: Tensor
    must_run: Tensor
    shutdown_cost: Tensor
    initial_power_known: Tensor
    tier_lag: Tensor  # [J,N] a unit with fewer tiers repeats its last
    tier_cost: Tensor  # [J,N]
    curves: Curves  # as stated: what a schedule pays
    convex: Curves  # their convex hulls: what dispatch and bounds use
    breakpoints: Tensor  # [B] sorted prices at which some unit's best output has a corner
    has_ramps: bool
    first_start_unramped: bool
    allow_surplus: bool
    shedding_cost: float  # infinite where shedding is forbidden


class Load(NamedTuple):
    """Each tensor is [S,T], or has unit axes in between to line up with a batch."""

    demand: Tensor
    reserve: Tensor
    least: Tensor  # thermal output that meets demand with renewables at their maximum
    most: Tensor  # and at their minimum

    def lined_up(self, ndim: int) -> "Load":
        """As [S,1,…,T], with `ndim` axes."""
        return Load(*(x.reshape(x.shape[0], *[1] * (ndim - 2), x.shape[-1]) for x in self))


def map_tensors(function: Any, tree: Tree) -> Tree:
    """Apply a function to each tensor in nested tuples."""
    if isinstance(tree, Tensor):
        return function(tree)
    if isinstance(tree, tuple):
        mapped = [map_tensors(function, branch) for branch in tree]
        return type(tree)(*mapped) if hasattr(tree, "_fields") else tuple(mapped)  # type: ignore[return-value]
    return tree


def to_device(tree: Tree, device: torch.device) -> Tree:
    return map_tensors(lambda x: x.to(device), tree)


def to_float32(tree: Tree) -> Tree:
    return map_tensors(lambda x: x.float() if x.is_floating_point() else x, tree)


def from_array(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, order="C"))


def load_of(problem: Problem) -> Load:
    least, most = problem.renewable_range
    return Load(
        *map(from_array, (problem.demand, problem.reserve, problem.demand - most, problem.demand - least))
    )


def fleet_of(problem: Problem) -> Fleet:
    """The fleet in float64 on the CPU."""
    units = problem.units
    tensors = {
        field: from_array(column(problem, field))
        for field in Fleet._fields[: Fleet._fields.index("tier_lag")]
    }
    for field in ("min_up", "min_down", "initial_periods"):
        tensors[field] = tensors[field].long()
    for field in ("initially_on", "must_run", "initial_power_known"):
        tensors[field] = tensors[field].bool()
    tiers = _padded([unit.startup for unit in units])
    convex = _curves(
        [u.cost.hull(u.p_min, u.p_max) if isinstance(u.cost, Piecewise) else u.cost for u in units]
    )
    return Fleet(
        **tensors,
        tier_lag=from_array(tiers[..., 0]).long(),
        tier_cost=from_array(tiers[..., 1]),
        curves=_curves([unit.cost for unit in units]),
        convex=convex,
        breakpoints=_breakpoints(convex, tensors["p_min"], tensors["p_max"]),
        has_ramps=problem.has_ramps,
        first_start_unramped=problem.first_start_unramped,
        allow_surplus=problem.allow_surplus,
        shedding_cost=math.inf if problem.shedding_cost is None else problem.shedding_cost,
    )


def _padded(rows: Sequence[Sequence[tuple[float, float]]]) -> Array:
    """Each unit's pairs, the last one repeated to a common length: [length, N, 2]."""
    length = max(map(len, rows))
    return np.array([[*row, *[row[-1]] * (length - len(row))] for row in rows], np.float64).swapaxes(0, 1)


def _curves(costs: Sequence[Quadratic | Piecewise]) -> Curves:
    terms = np.array(
        [
            (c.constant, c.linear, c.quadratic) if isinstance(c, Quadratic) else (c.points[0][1], 0, 0)
            for c in costs
        ],
        np.float64,
    )
    points = _padded([c.points if isinstance(c, Piecewise) else [(0.0, 0.0)] for c in costs])
    width, rise = np.diff(points[..., 0], axis=0).clip(0), np.diff(points[..., 1], axis=0)
    slope = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
    return Curves(*map(from_array, (*terms.T, points[:-1, :, 0], width, slope)))


def _breakpoints(curves: Curves, p_min: Tensor, p_max: Tensor) -> Tensor:
    ends = [curves.linear + 2 * curves.quadratic * power for power in (p_min, p_max)]
    return torch.cat([*ends, curves.slope.flatten(), p_min.new_zeros(1)]).unique()
