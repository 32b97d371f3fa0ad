"""Each unit's cheapest legal trajectory, by dynamic programming over its starts and stops.

With C[t] the cost of being on from period 0 to t − 1, a run from s to t − 1 costs C[t] − C[s], plus
what its first and last periods cost more at their own levels. So the work is linear in the periods:

    stop[t]  = min over s ≤ t − min_up   of start[s] + run(s, t) + shut-down cost
    start[t] = min over s ≤ t − min_down of stop[s] + start-up cost after t − s periods off
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.cost import start_cost
from ...compiled.fleet import Fleet
from ...compiled.reach import Reach
from ...compiled.reduce import running_total
from ...compiled.spells import delayed

# The bits of `Rules.barred`.
NO_RUN = 1
NO_REST = 2
NO_START = 4
NO_STOP = 8


class Rules(NamedTuple):
    """A unit's switching rules. A cost is infinite for what is illegal. [N] unless stated."""

    first_switch: Tensor  # [S,T+1,N] cost of the first switch, by period; row T is for none at all
    warm_start: Tensor  # [S,W,N] of a start after min_down + j periods off, if below cold_rest
    cold_start: Tensor  # [S,1,N]
    stop: Tensor  # [S,1,N]
    barred: Tensor  # [S,T,N] uint8
    min_up: Tensor
    min_down: Tensor
    cold_rest: Tensor
    initially_on: Tensor  # [S,1,N]

    def in_units_of(self, money: Tensor) -> "Rules":
        """In float32, with costs divided by money [S,1,1]."""
        return self.with_costs(lambda cost: (cost / money).float())

    def with_costs(self, change: Callable[[Tensor], Tensor]) -> "Rules":
        costs = ("first_switch", "warm_start", "cold_start", "stop")
        return self._replace(**{name: change(getattr(self, name)) for name in costs})


def rules_of(fleet: Fleet, reach: Reach) -> Rules:
    switching = fleet.switching
    periods = reach.may_run.shape[1]
    period = torch.arange(periods + 1, device=switching.min_up.device)[:, None]
    first_start = start_cost(switching, switching.initial_periods + period)
    first = torch.where(switching.initially_on, switching.shutdown_cost, first_start)
    min_down = switching.min_down.clamp(1, periods + 1)
    cold_rest = torch.maximum(switching.tier_lag[-1].clamp(max=periods), min_down)
    rest = min_down + period[: max(1, int((cold_rest - min_down).max()))]
    barred = NO_RUN * ~reach.may_run + NO_REST * ~reach.may_rest
    barred = barred + NO_START * ~reach.may_start + NO_STOP * ~reach.may_stop
    return Rules(
        first_switch=torch.where(reach.first_switch, first * (period < periods), torch.inf),
        warm_start=torch.where(rest < cold_rest, start_cost(switching, rest), torch.inf)[None],
        cold_start=switching.tier_cost[None, -1:],
        stop=switching.shutdown_cost[None, None],
        barred=barred.to(torch.uint8),
        min_up=torch.maximum(switching.min_up, fleet.shortest_run).clamp(1, periods + 1),
        min_down=min_down,
        cold_rest=cold_rest,
        initially_on=switching.initially_on,
    )


class _Best(NamedTuple):
    """The cheapest way so far to some point, and the period of the switch before it; -1 for none."""

    cost: Tensor
    came_from: Tensor

    def or_else(self, cost: Tensor, came_from: Tensor | int) -> "_Best":
        better = cost < self.cost
        return _Best(torch.minimum(cost, self.cost), torch.where(better, came_from, self.came_from))

    def unless(self, barred: Tensor) -> "_Best":
        return _Best(torch.where(barred, torch.inf, self.cost), torch.where(barred, -1, self.came_from))


def _row(history: Tensor, period: Tensor, earliest: Tensor) -> Tensor:
    """history [...,T+1,N] at period [J,N]. Before `earliest` it reads row T, which is infinite."""
    index = torch.where(period < earliest, history.shape[-2] - 1, period)
    return history.gather(-2, index.expand(*history.shape[:-2], *index.shape[-2:]))


def _run_costs(cost: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What a start and a stop in each period [...,T,N] add to a run's cost, and C[T]."""
    middle = cost[..., 0, :, :]
    prefix = pad(running_total(middle, -2), (0, 0, 1, 0))
    opening = -prefix[..., :-1, :]
    closing = prefix[..., :-1, :]
    for distance in range(cost.shape[-3] // 2):
        opening = opening + delayed(cost[..., 1 + 2 * distance, :, :] - middle, -distance)
        closing = closing + delayed(cost[..., 2 + 2 * distance, :, :] - middle, 1 + distance)
    return opening, closing, prefix[..., -1, :]


def _short_run(cost: Tensor, length: int) -> Tensor:
    """The cost [...,T,N] of a run from each period, so short that its start and stop levels meet."""
    levels = [min(1 + 2 * age, 2 * (length - age)) for age in range(length)]
    parts = [delayed(cost[..., level, :, :], -age) for age, level in enumerate(levels)]
    return sum(parts[1:], parts[0])


def best_trajectory(rules: Rules, cost: Tensor) -> tuple[Tensor, Tensor]:
    """For cost [S,...,L,T,N] of being on, the cheapest on [S,...,T,N] and its cost with switching.

    The rules are lined up with the cost.
    """
    depth = cost.shape[-3] // 2
    periods = cost.shape[-2]
    opening, closing, whole = _run_costs(cost)
    short_runs = [_short_run(cost, length) for length in range(1, 2 * depth)]
    first_stop = torch.where(rules.initially_on, rules.first_switch, torch.inf)
    first_start = torch.where(rules.initially_on, torch.inf, rules.first_switch)
    long_run = rules.min_up.clamp(min=2 * depth)
    warm_rest = rules.min_down + torch.arange(rules.warm_start.shape[-2], device=cost.device)[:, None]
    stop_cost = rules.stop[..., 0, :]
    no_run, no_rest, no_start, no_stop = (
        (rules.barred & bit) > 0 for bit in (NO_RUN, NO_REST, NO_START, NO_STOP)
    )

    # By period, the cost of a run and of a rest that begin then.
    open_runs = whole.new_full((*whole.shape[:-1], periods + 1, whole.shape[-1]), torch.inf)
    open_rests = open_runs.clone()
    nothing = _Best(torch.full_like(whole, torch.inf), torch.full_like(whole, -1).long())
    served = nothing  # the best open run that has lasted its minimum time
    cooled = nothing  # the best open rest after which a start is cold
    run_from = rest_from = torch.zeros_like(rules.barred[..., :1, :]).long()  # of those still open
    starts: list[_Best] = []
    stops: list[_Best] = []
    for t in range(periods):
        served = served.or_else(_row(open_runs, t - long_run[None], run_from)[..., 0, :], t - long_run)
        stop = _Best(first_stop[..., t, :] + closing[..., t, :], nothing.came_from)
        stop = stop.or_else(served.cost + closing[..., t, :] + stop_cost, served.came_from)
        for length, run in enumerate(short_runs[:t], 1):
            short = starts[t - length].cost + run[..., t - length, :] + stop_cost
            legal = (rules.min_up <= length) & (run_from[..., 0, :] <= t - length)
            stop = stop.or_else(torch.where(legal, short, torch.inf), t - length)

        cold_since = t - rules.cold_rest
        cooled = cooled.or_else(_row(open_rests, cold_since[None], rest_from)[..., 0, :], cold_since)
        warm, extra = (_row(open_rests, t - warm_rest, rest_from) + rules.warm_start).min(-2)
        start = _Best(first_start[..., t, :], nothing.came_from)
        start = start.or_else(cooled.cost + rules.cold_start[..., 0, :], cooled.came_from)
        start = start.or_else(warm, t - rules.min_down - extra)

        starts.append(start.unless(no_start[..., t, :]))
        stops.append(stop.unless(no_stop[..., t, :]))
        run_from = torch.where(no_run[..., t, None, :], t + 1, run_from)
        rest_from = torch.where(no_rest[..., t, None, :], t + 1, rest_from)
        open_runs[..., t, :] = starts[t].cost + opening[..., t, :]
        open_rests[..., t, :] = stops[t].cost
        served = served.unless(no_run[..., t, :])
        cooled = cooled.unless(no_rest[..., t, :])

    every = torch.arange(periods, device=cost.device)[:, None]
    ends_on = _Best(first_stop[..., -1, :], nothing.came_from)
    ends_on = ends_on.or_else(*_row(open_runs, every, run_from).min(-2))
    ends_off = _Best(first_start[..., -1, :], nothing.came_from)
    ends_off = ends_off.or_else(*_row(open_rests, every, rest_from).min(-2))
    on = ends_on.cost + whole < ends_off.cost
    since = torch.where(on, ends_on.came_from, ends_off.came_from)
    return _traced(on, since, starts, stops), torch.minimum(ends_on.cost + whole, ends_off.cost)


def has_trajectory(rules: Rules) -> Tensor:
    """[S,N] whether a unit has any that is legal."""
    free = torch.zeros_like(rules.barred, dtype=rules.first_switch.dtype)
    return best_trajectory(rules, free.unsqueeze(1))[1].isfinite()


def _traced(on: Tensor, since: Tensor, starts: list[_Best], stops: list[_Best]) -> Tensor:
    """Walk back from the last state [...,N], and the period in which it began."""
    trajectory = []
    for t in reversed(range(len(starts))):
        trajectory.append(on)
        switches = since == t
        since = torch.where(switches, torch.where(on, starts[t].came_from, stops[t].came_from), since)
        on = on ^ switches
    return torch.stack(trajectory[::-1], -2)
