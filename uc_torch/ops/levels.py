"""What a unit can give at each level of `trajectory`, and what it costs there at given prices."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..model.reach import Reach
from .cost import best_output, fuel_cost
from .fleet import Fleet, from_array
from .trajectory import delayed

RAMP_DEPTH = 2  # periods after a start, and before a stop, that have a level of their own


class Levels(NamedTuple):
    """Limits in MW above Pmin, each [L,T,N]. They are never tighter than the true ones."""

    floor: Tensor
    top: Tensor  # of output
    ceiling: Tensor  # of output plus reserve
    rise: Tensor  # of the ceiling over the output of the period before
    fall: Tensor  # of output in the period after


def levels_of(fleet: Fleet, reach: Reach) -> Levels:
    device, span = fleet.p_min.device, fleet.p_max - fleet.p_min
    floor, ceiling = from_array(reach.floor).to(device), from_array(reach.ceiling).to(device)
    rise, fall = (torch.minimum(ramp, span).expand_as(floor) for ramp in (fleet.ramp_up, fleet.ramp_down))
    start_room, stop_room = (
        (x - fleet.p_min).clamp(min=0) for x in (fleet.startup_limit, fleet.shutdown_limit)
    )
    period = torch.arange(len(floor), device=device)[:, None]
    rows = [(ceiling, ceiling, rise, fall)]
    for distance in range(RAMP_DEPTH * fleet.has_ramps):
        unramped = (period == distance) & fleet.first_start_unramped
        first = torch.where(unramped, start_room, torch.minimum(start_room, rise))
        rising = torch.minimum(ceiling, first + distance * rise)
        falling = torch.minimum(ceiling, torch.minimum(stop_room, fall) + distance * fall)
        if distance == 0:
            rows += [
                (rising, rising, rising, fall),
                (falling, torch.minimum(ceiling, stop_room), rise, falling),
            ]
        else:
            rows += [(rising, rising, rise, fall), (falling, ceiling, rise, fall)]
    top, *others = (torch.stack(part) for part in zip(*rows, strict=True))
    return Levels(torch.minimum(floor, top), top, *others)


def ramp_limited(fleet: Fleet, levels: Levels) -> Tensor:
    """[N] whether a unit's levels differ, or its ramps can bind in the middle of a run."""
    span = fleet.p_max - fleet.p_min
    return (levels.top != levels.top[0]).any(0).any(0) | (
        torch.minimum(fleet.ramp_up, fleet.ramp_down) < span
    )


def net_cost(
    fleet: Fleet, levels: Levels, energy: Tensor, reserve: Tensor, up: Tensor, down: Tensor
) -> tuple[Tensor, Tensor]:
    """Each unit's least cost net of earnings, and the MW above Pmin that gives it, [...,L,T,N].

    `energy` and `reserve` are prices [...,T]. `up` and `down` [...,T,N] price each unit's ramp
    limits between a period and the one before it; without ramps they are not read.
    """
    energy, reserve = energy.unsqueeze(-1), reserve.unsqueeze(-1)
    if not fleet.has_ramps:
        power = best_output(fleet, energy - reserve)
        cost = fuel_cost(fleet.convex, power) - (energy - reserve) * power - reserve * fleet.p_max
        return cost.unsqueeze(-3), (power - fleet.p_min).unsqueeze(-3)
    held, next_down = (reserve - up).clamp(min=0), delayed(down, -1)
    price = energy - held - up + delayed(up, -1) - next_down + down
    power = best_output(fleet, price)
    free, fuel = (power - fleet.p_min).unsqueeze(-3), fuel_cost(fleet.convex, power).unsqueeze(-3)
    for outside, limit in ((free > levels.top, levels.top), (free < levels.floor, levels.floor)):
        fuel = torch.where(outside, fuel_cost(fleet.convex, fleet.p_min + limit), fuel)
    lift = free.clamp(levels.floor, levels.top)
    cost = fuel - (energy * fleet.p_min).unsqueeze(-3)
    for rate, amount in ((price, lift), (held, levels.ceiling), (up, levels.rise), (next_down, levels.fall)):
        cost = cost - rate.unsqueeze(-3) * amount
    return cost, lift
