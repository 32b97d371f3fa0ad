"""Running costs: cost_factor · curve(P) + cost_adder · P."""

from collections.abc import Sequence

import numpy as np

from ..compiled.fleet import Curves
from ..compiled.tree import compact, from_array
from ..model.curves import Piecewise, Quadratic
from ..model.problem import Problem
from ..model.values import Array, Mask
from .columns import padded, unit_table


def curves_of(problem: Problem, idle: Mask) -> tuple[Curves, Curves]:
    """The curves as stated, and their convex hulls. They are zero where `idle` [S,T,N]."""
    factor = unit_table(problem, "cost_factor", 1.0) * ~idle
    adder = unit_table(problem, "cost_adder", 0.0) * ~idle
    hulls = [
        unit.cost.hull(problem._lowest_output(unit), unit.p_max)
        if isinstance(unit.cost, Piecewise)
        else unit.cost
        for unit in problem.units
    ]
    # A hull's segments take the adder into their slopes, which are then whole marginal costs.
    in_segments = np.array([isinstance(hull, Piecewise) for hull in hulls], bool)
    stated = [unit.cost for unit in problem.units]
    return (
        _curves(stated, factor, adder, np.zeros_like(in_segments)),
        _curves(hulls, factor, adder, in_segments),
    )


def _curves(costs: Sequence[Quadratic | Piecewise], factor: Array, adder: Array, in_segments: Mask) -> Curves:
    terms = [
        (cost.constant, cost.linear, cost.quadratic)
        if isinstance(cost, Quadratic)
        else (cost.points[0][1], 0, 0)
        for cost in costs
    ]
    constant, linear, quadratic = np.array(terms, np.float64).reshape(-1, 3).T
    points = padded([cost.points if isinstance(cost, Piecewise) else [(0, 0)] for cost in costs])
    width = np.diff(points[..., 0]).clip(0)
    slope = np.divide(np.diff(points[..., 1]), width, out=np.zeros_like(width), where=width > 0)
    segment_adder = adder * in_segments
    return Curves(
        constant=compact(factor * constant + segment_adder * points[:, 0, 0]),
        linear=compact(factor * linear + adder * ~in_segments),
        quadratic=compact(factor * quadratic),
        start=from_array(points[:, :-1, 0]),
        width=from_array(width),
        slope=compact(factor[..., None] * slope + segment_adder[..., None]),
    )
