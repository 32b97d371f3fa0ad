"""What a unit can give at each level of its run, and what it costs there at given prices.

Level 0 is the middle of a run. Under ramps, level 1 is its first period and 2 its last; 3 is its
second and 4 its last but one. The lowest of those four that applies is the one that counts.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .cost import best_output, fuel_cost
from .fleet import Fleet, Ramps
from .reach import SLACK, Reach
from .rows import Rows
from .spells import delayed, shifted
from .tree import lined_up

FIRST = 1  # the level of a period with a start


class Levels(NamedTuple):
    """Limits on the lift, each [S,L,T,N]. They are never tighter than the true ones."""

    floor: Tensor
    top: Tensor  # of output
    ceiling: Tensor  # of output plus reserve
    rise: Tensor  # of the ceiling over the output of the period before
    fall: Tensor  # of output in the period after
    barrier: Tensor  # a high cost where no legal run has this level
    floor_cost: Tensor  # of running at the floor
    top_cost: Tensor


class UnitPrices(NamedTuple):
    """What a unit earns, each [S,...,T,N or 1]."""

    energy: Tensor
    reserve: Tensor
    on: Tensor  # for each period that it runs
    start: Tensor  # only a fleet with ramps has a level for that
    up: Tensor  # the price of its ramp-up limit from the period before
    down: Tensor


def levels_of(fleet: Fleet, reach: Reach, barrier: Tensor) -> Levels:
    """`barrier` is [S,1,1], in money."""
    floor, ceiling = torch.broadcast_tensors(reach.floor, reach.ceiling)
    if fleet.ramps is None:
        middle = (floor, ceiling, ceiling, ceiling, ceiling, *[torch.zeros_like(floor)] * 3)
        return Levels(*(limit.unsqueeze(1) for limit in middle))
    floor, ceiling, *limits = torch.broadcast_tensors(floor, ceiling, *fleet.ramps)
    ramps = Ramps(*limits)
    rise = torch.minimum(ramps.rise, fleet.span)
    is_last = torch.arange(floor.shape[1], device=floor.device)[:, None] == floor.shape[1] - 1
    next_rise = torch.where(is_last, torch.inf, delayed(ramps.rise, -1))
    next_fall = torch.where(is_last, torch.inf, delayed(ramps.fall, -1))
    fall = torch.minimum(next_fall, fleet.span)

    # A run that goes on must be within a ramp of what the next period allows.
    onward_floor = torch.maximum(floor, delayed(floor, -1) - next_rise)
    onward_top = torch.minimum(ceiling, delayed(ceiling, -1) + next_fall)
    first_ceiling = torch.minimum(ceiling, ramps.start_ceiling)
    first_floor = torch.maximum(floor, ramps.start_floor)
    last_floor = torch.maximum(floor, ramps.stop_floor)
    last_top = torch.minimum(ceiling, ramps.stop_top)
    last_ceiling = torch.minimum(ceiling, ramps.stop_ceiling)
    second_ceiling = torch.minimum(ceiling, delayed(first_ceiling, 1) + ramps.rise)
    second_top = torch.minimum(onward_top, second_ceiling)
    descending_top = torch.minimum(onward_top, delayed(last_top, -1) + next_fall)
    may_be_last = fleet.switching.min_up <= 1
    first_fall = torch.where(may_be_last, torch.maximum(fall, last_top), fall)

    by_level = [
        (onward_floor, onward_top, ceiling, rise, fall),
        (first_floor, first_ceiling, first_ceiling, first_ceiling, first_fall),
        (last_floor, last_top, last_ceiling, rise, last_top),
        (onward_floor, second_top, second_ceiling, rise, fall),
        (onward_floor, descending_top, ceiling, rise, fall),
    ]
    floor, top, ceiling, rise, fall = (torch.stack(x, 1) for x in zip(*by_level, strict=True))
    is_empty = floor > top + SLACK
    top = top.clamp(min=0)
    ceiling = torch.maximum(ceiling, top)
    floor = torch.minimum(floor, top)
    convex, p_min = lined_up((fleet.convex, fleet.p_min), 1)
    end_costs = (fuel_cost(convex, p_min + lift) for lift in (floor, top))
    return Levels(floor, top, ceiling, rise, fall, is_empty * barrier[:, None], *end_costs)


def level_of(on: Tensor, initially_on: Tensor, levels: int) -> Tensor:
    """The level of each entry of on [...,T,N]; `levels` itself stands for off."""
    level = torch.zeros_like(on, dtype=torch.int64)
    if levels > 1:
        starts = on & ~shifted(on, initially_on)
        ends = on & delayed(~on, -1)
        for distance in reversed(range(levels // 2)):
            level = torch.where(delayed(ends, -distance), 2 + 2 * distance, level)
            level = torch.where(delayed(starts, distance), 1 + 2 * distance, level)
    return torch.where(on, level, levels)


def at_level(values: Tensor, level: Tensor) -> Tensor:
    """From values [...,L,T,N], the entries that level [...,T,N] names; zero where off."""
    values = torch.cat([values, torch.zeros_like(values[..., :1, :, :])], -3)
    values = values.expand(*level.shape[:-2], -1, *level.shape[-2:])
    return values.gather(-3, level.unsqueeze(-3)).squeeze(-3)


def binding_ramps(fleet: Fleet, periods: int) -> tuple[Tensor, Tensor]:
    """[S,T,N] where the ramp up, and the ramp down, from the period before can bind in a run."""
    span = fleet.span.expand(-1, periods, -1)
    later = torch.arange(periods, device=span.device)[:, None] > 0
    if fleet.ramps is None:
        return (later & (span < 0),) * 2
    return later & (fleet.ramps.rise < span), later & (fleet.ramps.fall < delayed(span, 1))


def ramp_limited(fleet: Fleet, rows: Rows, levels: Levels) -> Tensor:
    """[S,N] whether a unit's levels differ, a row counts its starts, or its ramps can bind in mid-run."""
    limited = torch.logical_or(*binding_ramps(fleet, levels.top.shape[2])) | (rows.starts != 0).any(0)
    limited = limited | (levels.floor > 0).any(1)
    for limit in (levels.floor, levels.top, levels.ceiling, levels.barrier):
        limited = limited | (limit != limit[:, :1]).any(1)
    return limited.any(1)


def net_cost(fleet: Fleet, levels: Levels, prices: UnitPrices) -> tuple[Tensor, Tensor]:
    """Each unit's least cost net of earnings, and the lift that gives it, [S,...,L,T,N].

    The fleet and levels are lined up with the prices. With lift q and offered ceiling c, a unit pays
    up[t]·(c[t] − q[t−1] − rise) and down[t]·(q[t−1] − q[t] − fall), which are never positive in a
    legal run.
    """

    def by_level(values: Tensor) -> Tensor:
        return values.unsqueeze(-3)

    if fleet.ramps is None:
        price = prices.energy - prices.reserve
        highest = fleet.p_min + levels.ceiling[..., 0, :, :]
        power = best_output(fleet.convex, fleet.p_min, highest, price)
        cost = fuel_cost(fleet.convex, power) - price * power - prices.reserve * highest - prices.on
        return by_level(cost), by_level(power - fleet.p_min)

    ceiling_price = (prices.reserve - prices.up).clamp(min=0)
    next_down = delayed(prices.down, -1)
    price = prices.energy - ceiling_price - prices.up + delayed(prices.up, -1)
    price = price - next_down + prices.down
    power = best_output(fleet.convex, fleet.p_min, fleet.p_max, price)
    wanted = by_level(power - fleet.p_min)
    fuel = by_level(fuel_cost(fleet.convex, power))
    fuel = torch.where(wanted > levels.top, levels.top_cost, fuel)
    fuel = torch.where(wanted < levels.floor, levels.floor_cost, fuel)
    lift = wanted.clamp(levels.floor, levels.top)
    cost = fuel + levels.barrier - by_level(prices.energy * fleet.p_min + prices.on)
    cost[..., FIRST, :, :] -= prices.start
    earnings = (
        (price, lift),
        (ceiling_price, levels.ceiling),
        (prices.up, levels.rise),
        (next_down, levels.fall),
    )
    for rate, amount in earnings:
        cost.addcmul_(by_level(rate), amount, value=-1)
    return cost, lift
