"""Each unit's cheapest legal trajectory, by dynamic programming over its starts and stops.

"On" is split into levels. Level 0 is the middle of a run; level 1 + 2a is a periods after a
start, and level 2 + 2d is d periods before the last one of a run. The lowest of those that
apply is the one that counts.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.reach import Reach
from .cost import start_cost
from .fleet import Fleet, from_array
from .reduce import running_total
from .spells import shifted


class Rules(NamedTuple):
    """A unit's switching rules as costs, infinite for what is illegal. [N] unless stated."""

    first_switch: Tensor  # [T+1,N] of the first switch, by period; row T is for none at all
    warm_start: Tensor  # [W,N] of a start after min_down + j periods off, while that is below cold_rest
    cold_start: Tensor
    stop: Tensor
    min_up: Tensor
    min_down: Tensor
    cold_rest: Tensor
    initially_on: Tensor


def rules_of(fleet: Fleet, reach: Reach) -> Rules:
    device, periods = fleet.p_min.device, len(reach.floor)
    allowed, can_start, can_stop = (from_array(mask).to(device) for mask in reach[:3])
    period = torch.arange(periods + 1, device=device)[:, None]
    first = torch.where(
        fleet.initially_on, fleet.shutdown_cost, start_cost(fleet, fleet.initial_periods + period)
    )
    min_down = fleet.min_down.clamp(1, periods + 1)
    cold_rest = torch.maximum(fleet.tier_lag[-1].clamp(max=periods), min_down)
    rest = min_down + torch.arange(max(1, int((cold_rest - min_down).max())), device=device)[:, None]
    return Rules(
        first_switch=torch.where(allowed, first * (period < periods), torch.inf),
        warm_start=torch.where(can_start & (rest < cold_rest), start_cost(fleet, rest), torch.inf),
        cold_start=torch.where(can_start, fleet.tier_cost[-1], torch.inf),
        stop=torch.where(can_stop, fleet.shutdown_cost, torch.inf),
        min_up=fleet.min_up.clamp(1, periods + 1),
        min_down=min_down,
        cold_rest=cold_rest,
        initially_on=fleet.initially_on,
    )


def delayed(values: Tensor, periods: int) -> Tensor:
    """values [...,T,N] moved later, or earlier if `periods` is negative, with zeros let in."""
    size = values.shape[-2]
    padded = pad(values, (0, 0, max(periods, 0), max(-periods, 0)))
    return padded[..., :size, :] if periods >= 0 else padded[..., -size:, :]


def level_of(on: Tensor, initially_on: Tensor, levels: int) -> Tensor:
    """The level of each entry of on [...,T,N]; `levels` itself stands for off."""
    level = torch.zeros_like(on, dtype=torch.int64)
    if levels > 1:
        starts, ends = on & ~shifted(on, initially_on), on & delayed(~on, -1)
        for distance in reversed(range(levels // 2)):
            level = torch.where(delayed(ends, -distance), 2 + 2 * distance, level)
            level = torch.where(delayed(starts, distance), 1 + 2 * distance, level)
    return torch.where(on, level, levels)


def at_level(values: Tensor, level: Tensor) -> Tensor:
    """From values [...,L,T,N], the entries that level [...,T,N] names; zero where off."""
    values = pad(values, (0, 0, 0, 0, 0, 1)).expand(*level.shape[:-2], -1, *level.shape[-2:])
    return values.gather(-3, level.unsqueeze(-3)).squeeze(-3)


class _Best(NamedTuple):
    """The cheapest way so far to reach some point, and the period of the switch before it; -1 for none."""

    cost: Tensor
    came_from: Tensor

    def or_else(self, cost: Tensor, came_from: Tensor | int) -> "_Best":
        return _Best(torch.minimum(cost, self.cost), torch.where(cost < self.cost, came_from, self.came_from))


def _row(history: Tensor, period: Tensor) -> Tensor:
    """history [...,T+1,N] at period [J,N]; negative periods read row T, which stays infinite."""
    index = torch.where(period < 0, history.shape[-2] - 1, period)
    return history.gather(-2, index.expand(*history.shape[:-2], *index.shape))


def best_trajectory(rules: Rules, cost: Tensor) -> tuple[Tensor, Tensor]:
    """For cost [...,L,T,N] of being on, the cheapest on [...,T,N] and its cost [...,N] with switching.

    A run's cost is a difference of prefix sums, so the work does not grow with the minimum times.
    """
    depth, periods = cost.shape[-3] // 2, cost.shape[-2]
    middle = cost[..., 0, :, :]
    prefix = pad(running_total(middle, -2), (0, 0, 1, 0))
    opening, closing = -prefix[..., :-1, :], prefix[..., :-1, :]  # of a start in, and a stop in, each period
    for distance in range(depth):
        opening = opening + delayed(cost[..., 1 + 2 * distance, :, :] - middle, -distance)
        closing = closing + delayed(cost[..., 2 + 2 * distance, :, :] - middle, 1 + distance)
    short_runs = [_short_run(cost, length) for length in range(1, 2 * depth)]

    first_stop = torch.where(rules.initially_on, rules.first_switch, torch.inf)
    first_start = torch.where(rules.initially_on, torch.inf, rules.first_switch)
    long_run = rules.min_up.clamp(min=2 * depth)[None]
    warm_rest = rules.min_down + torch.arange(len(rules.warm_start), device=cost.device)[:, None]
    opened, stopped = torch.full_like(prefix, torch.inf), torch.full_like(prefix, torch.inf)
    nothing = _Best(
        torch.full_like(prefix[..., 0, :], torch.inf), torch.full_like(prefix[..., 0, :], -1).long()
    )
    ripe = cooled = nothing
    starts: list[_Best] = []
    stops: list[_Best] = []
    for t in range(periods):
        ripe = ripe.or_else(_row(opened, t - long_run)[..., 0, :], t - long_run[0])
        stop = _Best(first_stop[t] + closing[..., t, :], nothing.came_from)
        stop = stop.or_else(ripe.cost + closing[..., t, :] + rules.stop, ripe.came_from)
        for length, run in enumerate(short_runs[:t], 1):
            short = starts[t - length].cost + run[..., t - length, :] + rules.stop
            stop = stop.or_else(torch.where(rules.min_up <= length, short, torch.inf), t - length)
        cooled = cooled.or_else(_row(stopped, t - rules.cold_rest[None])[..., 0, :], t - rules.cold_rest)
        warm, rest = (_row(stopped, t - warm_rest) + rules.warm_start).min(-2)
        start = _Best(first_start[t], nothing.came_from).or_else(
            cooled.cost + rules.cold_start, cooled.came_from
        )
        start = start.or_else(warm, t - rules.min_down - rest)
        opened[..., t, :], stopped[..., t, :] = start.cost + opening[..., t, :], stop.cost
        starts.append(start)
        stops.append(stop)

    ends_on = _Best(first_stop[-1], nothing.came_from).or_else(*opened.min(-2))
    ends_off = _Best(first_start[-1], nothing.came_from).or_else(*stopped.min(-2))
    total_on = ends_on.cost + prefix[..., -1, :]
    on = total_on < ends_off.cost
    since, trajectory = torch.where(on, ends_on.came_from, ends_off.came_from), []
    for t in reversed(range(periods)):
        trajectory.append(on)
        switches = since == t
        since = torch.where(switches, torch.where(on, starts[t].came_from, stops[t].came_from), since)
        on = on ^ switches
    return torch.stack(trajectory[::-1], -2), torch.minimum(total_on, ends_off.cost)


def _short_run(cost: Tensor, length: int) -> Tensor:
    """The cost [...,T,N] of a run from each period that is so short that its start and stop levels meet."""
    parts = [delayed(cost[..., min(1 + 2 * age, 2 * (length - age)), :, :], -age) for age in range(length)]
    return sum(parts[1:], parts[0])
