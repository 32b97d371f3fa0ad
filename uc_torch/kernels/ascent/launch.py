"""The dual ascent on its kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...tensors.levels import binding_ramps, fuel_at, ramp_limited
from ..schema import Kernel
from ..trajectory.launch import by_unit, rules_arguments, rules_schema
from .definition import Ascent, Relaxation, StepSizes, ramp_span

KERNEL = Kernel(
    "ascent",
    reads={
        "need": "float64 S T J",
        "shortfall_price": "float64 S? T? J",
        "on_output": "float64 N J",
        "on_reserve": "float64 N J",
        "resource_room": "float64 S T K",
        "resource_price": "float64 S? T? K",
        "resource_cost": "float64 S? T?",
        "curve": "float64 S? N T? 5",  # `Curve` in kernel.cpp
        "segment_start": "float64 N G",
        "segment_width": "float64 N G",
        "segment_slope": "float64 S? N T? G",
        "levels": "float64 S? N T L 8",  # `Level`
        "ramp_limited": "bool S? N",
        "ramp_span": "float64 S? N",
        "rises": "bool S? N T",
        "falls": "bool S? N T",
        "price_scale": "float64 S?",
        **rules_schema("float64"),
        **dict.fromkeys(StepSizes._fields, "float64"),
        **dict.fromkeys(("allows_surplus", "first", "count"), "int64"),
    },
    writes={
        "prices": "float64 S T J",
        "slope": "float64 S T J",
        "square": "float64 S T J",
        "up": "float64 S N? T",
        "down": "float64 S N? T",
        "bound": "float64 S",
        "samples": "bool S M N T",
    },
)


def _stacked(*parts: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*parts), -1)


def _constants(problem: Relaxation) -> dict[str, object]:
    fleet, rows, rules, levels, price_scale, sizes, _ = problem
    convex = fleet.convex
    curve = _stacked(fleet.p_min, fleet.p_max, convex.constant, convex.linear, convex.quadratic)
    rises, falls = binding_ramps(fleet, rows.need.shape[1])
    end_costs = (fuel_at(fleet, levels.floor), fuel_at(fleet, levels.top))
    return {
        "need": rows.need,
        "shortfall_price": rows.price,
        "on_output": rows.output.T,
        "on_reserve": rows.reserve.T,
        "resource_room": rows.resources.room,
        "resource_price": rows.resources.price,
        "resource_cost": rows.resources.base_cost[..., 0],
        "curve": curve.transpose(1, 2).contiguous(),
        "segment_start": convex.start,
        "segment_width": convex.width,
        "segment_slope": convex.slope.transpose(1, 2).contiguous(),
        "levels": _stacked(*levels, *end_costs).transpose(1, 3).contiguous(),
        "ramp_limited": ramp_limited(fleet, levels),
        "ramp_span": ramp_span(problem)[:, 0],
        "rises": by_unit(rises),
        "falls": by_unit(falls),
        "price_scale": price_scale[:, 0, 0],
        "allows_surplus": rows.allows_surplus,
        **rules_arguments(rules),
        **sizes._asdict(),
    }


def stepper(problem: Relaxation) -> Callable[[Ascent, int, int], tuple[Ascent, Tensor]]:
    """A function (state, first iteration, count) that gives the next state and its bound [S,count]."""
    constants = _constants(problem)

    def advance(state: Ascent, first: int, count: int) -> tuple[Ascent, Tensor]:
        turned = {name: by_unit(getattr(state, name)) for name in ("up", "down", "samples")}
        KERNEL.run(**constants, **(state._asdict() | turned), first=first, count=count)
        return state._replace(**{name: values.mT for name, values in turned.items()}), state.bound[
            :, None
        ].expand(-1, count)

    return advance
