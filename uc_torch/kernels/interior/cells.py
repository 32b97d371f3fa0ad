"""The dispatch of given commitments as bounded variables, links along time, and coupling rows."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...tensors.cost import fuel_cost, marginal_cost
from ...tensors.ranges import range_of
from ...tensors.reduce import total
from ...tensors.rows import RESERVE
from ...tensors.spells import delayed
from ...tensors.tree import lined_up
from .programme import Programme

NO_ROOM = 1e-9  # MW


class Cells(NamedTuple):
    """[S,B,T,N] unless stated, where N counts the units and then the other variables.

    A cell's output is counted from its floor.
    """

    floor: Tensor  # MW
    ceiling: Tensor  # of output plus reserve
    linked: Tensor  # whether a ramp from the period before can bind
    limits: Tensor  # [S,B,T,N,4] the right sides of its link
    width: Tensor  # [S,B,T,N,G] of its segments
    cost: Tensor  # [S,B,T,N,G] their slopes where they begin
    curvature: Tensor  # [S,B,T,N,G]
    real: Tensor  # [S,B,T,N,4+2G] which bounds are no dummies
    on_output: Tensor  # [J,N]
    on_reserve: Tensor  # [J,N]
    is_penalty: Tensor  # [N]
    need: Tensor  # [S,B,T,J] beyond the floors
    fixed_cost: Tensor  # [S,B] at the floors


class Range(NamedTuple):
    """In MW above Pmin, each [S,B,T,N]."""

    floor: Tensor
    top: Tensor
    ceiling: Tensor
    rise: Tensor
    fall: Tensor


def _ranges(programme: Programme, running: Tensor) -> Range:
    """Carry the limits forward and back along the ramps.

    A ramp that the unit cannot follow is widened until it can; the check then reports it.
    """
    fleet, ramps, enough = lined_up((programme.fleet, programme.ramps, programme.enough), 1)
    floor, top, ceiling, continues = range_of(fleet, ramps, running)
    ceiling = torch.minimum(ceiling, enough - fleet.p_min).clamp(min=0) * running
    top = torch.minimum(top.clamp(min=0), ceiling)
    floor = torch.minimum(floor, top)
    rise = torch.where(continues, ramps.rise, torch.inf)
    fall = torch.where(continues, ramps.fall, torch.inf)
    low = high = torch.zeros_like(floor[:, :, 0])
    for t in range(running.shape[2]):
        rise[:, :, t] = torch.maximum(rise[:, :, t], floor[:, :, t] - high)
        fall[:, :, t] = torch.maximum(fall[:, :, t], low - top[:, :, t])
        floor[:, :, t] = low = torch.maximum(floor[:, :, t], low - fall[:, :, t])
        top[:, :, t] = high = torch.maximum(torch.minimum(top[:, :, t], high + rise[:, :, t]), low)
    for t in reversed(range(running.shape[2] - 1)):
        floor[:, :, t] = (floor[:, :, t + 1] - rise[:, :, t + 1]).clamp(floor[:, :, t], top[:, :, t])
        top[:, :, t] = (top[:, :, t + 1] + fall[:, :, t + 1]).clamp(floor[:, :, t], top[:, :, t])
    holds = (programme.rows.reserve[RESERVE:] > 0).any(0) & programme.wants_reserve[:, None]
    ceiling = torch.maximum(torch.minimum(ceiling, delayed(top, 1) + rise), top)
    return Range(floor, top, torch.where(holds, ceiling, top), rise, fall)


def cells_of(programme: Programme, running: Tensor) -> Cells:
    fleet, rows, others = lined_up((programme.fleet, programme.rows, programme.others), 1)
    floor, top, ceiling, rise, fall = _ranges(programme, running)
    floor_before = delayed(floor, 1)
    top_before = delayed(top, 1)
    linked = (ceiling - floor_before > rise + NO_ROOM) | (top_before - floor > fall + NO_ROOM)

    # A limit that cannot bind is brought near, and all are eased by a hair to leave an interior.
    room = ceiling - floor
    room_before = top_before - floor_before
    shift = floor - floor_before
    limits = (
        room,
        torch.minimum(rise - shift, 2 * room + room_before),
        torch.minimum(fall + shift, room + 2 * room_before),
    )

    # A quadratic cost is one more segment, at its slope at the floor.
    convex = fleet.convex
    lowest = fleet.p_min + floor
    begin = torch.maximum(convex.start, lowest.unsqueeze(-1))
    end = torch.minimum(convex.start + convex.width, (fleet.p_min + top).unsqueeze(-1))
    smooth = (top - floor) * (convex.width.sum(1) == 0)
    width = torch.cat([smooth.unsqueeze(-1), end - begin], -1)
    cost = torch.cat([marginal_cost(convex, lowest).unsqueeze(-1), convex.slope.expand_as(begin)], -1)
    curvature = pad(2 * convex.quadratic.unsqueeze(-1), (0, begin.shape[-1])).expand_as(width)

    count = len(others.rows)

    def with_others(values: Tensor, theirs: Tensor) -> Tensor:
        """Each of them has a single segment."""
        theirs = pad(theirs.expand(*running.shape[:3], count).unsqueeze(-1), (0, values.shape[-1] - 1))
        return torch.cat([values, theirs], -2)

    width = with_others(width, others.room)
    width = torch.where(width > NO_ROOM, width, 0.0)
    linked = pad(linked, (0, count))
    return Cells(
        floor=pad(lowest * running, (0, count)),
        ceiling=pad(room, (0, count)),
        linked=linked,
        limits=pad(torch.stack(limits, -1) + 10 * NO_ROOM, (1, 0, 0, count)),
        width=width,
        cost=with_others(cost, others.price),
        curvature=pad(curvature, (0, 0, 0, count)),
        real=torch.cat([linked.unsqueeze(-1).expand(*linked.shape, 4), width > 0, width > 0], -1),
        on_output=torch.cat([rows.output, others.rows.T], 1),
        on_reserve=pad(rows.reserve, (0, count)),
        is_penalty=pad(others.is_penalty, (running.shape[-1], 0)),
        need=rows.need - (lowest * running) @ rows.output.T,
        fixed_cost=total((fuel_cost(convex, lowest) * running).flatten(2)),
    )
