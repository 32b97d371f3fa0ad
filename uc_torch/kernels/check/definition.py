"""Price what the units of a batch of schedules do, and check each unit's own rules."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.cost import fuel_cost, switching_cost
from ...compiled.fleet import Fleet, Ramps
from ...compiled.ranges import range_of
from ...compiled.reduce import total
from ...compiled.rows import Rows, weighted_sums
from ...compiled.spells import delayed, state_before
from ...compiled.tree import lined_up
from ...model.tolerances import MW_TOLERANCE


class UnitAccounts(NamedTuple):
    """Of schedules with leading axes [...]."""

    cost: Tensor  # [...] of running and switching
    violation: Tensor  # [...] the sum of all misses: MW, and periods for minimum times
    given: Tensor  # [...,T,J] to each row, by output and reserve


def beyond(miss: Tensor, tolerance: Tensor | float = MW_TOLERANCE) -> Tensor:
    """The misses that the checker does not forgive. NaN stays, and so counts as a violation."""
    return miss.masked_fill(miss <= tolerance, 0.0)


def check_units(fleet: Fleet, rows: Rows, on: Tensor, power: Tensor) -> UnitAccounts:
    """For on and power [S,...,T,N]."""
    fleet = lined_up(fleet, on.ndim - 3)
    running = on & ~fleet.out
    cost, misses = _switches(fleet, on)
    cost = cost + torch.where(running, fuel_cost(fleet.curves, power), 0.0)
    lift = torch.where(running, power - fleet.p_min, 0.0)
    floor: Tensor | float = 0.0
    ceiling = fleet.span
    if fleet.ramps is not None:
        floor, ceiling, ramp_misses = ramp_limits(fleet, fleet.ramps, running, lift)
        misses = misses + ramp_misses
    misses = misses + torch.where(running, beyond(lift - ceiling) + beyond(floor - lift), beyond(power.abs()))
    held = (ceiling - lift).clamp(min=0) * running
    given = weighted_sums(power, rows.by_kind(rows.output)[0]) + weighted_sums(held, rows.reserve)
    return UnitAccounts(total(total(cost)), total(total(misses)), given)


def reserve_held(fleet: Fleet, on: Tensor, power: Tensor) -> Tensor:
    """[S,...,T,N] each unit's room below its ceiling."""
    fleet = lined_up(fleet, on.ndim - 3)
    running = on & ~fleet.out
    lift = torch.where(running, power - fleet.p_min, 0.0)
    ceiling = fleet.span if fleet.ramps is None else ramp_limits(fleet, fleet.ramps, running, lift)[1]
    return (ceiling - lift).clamp(min=0) * running


def _switches(fleet: Fleet, on: Tensor) -> tuple[Tensor, Tensor]:
    """The cost of starts and stops, and the periods by which their rules are missed."""
    switching = fleet.switching
    was_on, age = state_before(switching, on)
    owed = (torch.where(was_on, switching.min_up, switching.min_down) - age).clamp(min=0)
    misses = owed * (on != was_on) + torch.where(on, fleet.must_rest, fleet.must_run)
    return switching_cost(switching, on, was_on, age), misses.double()


def ramp_limits(fleet: Fleet, ramps: Ramps, running: Tensor, lift: Tensor) -> tuple[Tensor, ...]:
    """The floor, the ceiling, and the MW by which the ways down are missed, each [S,...,T,N]."""
    floor, _, ceiling, continues = range_of(fleet, ramps, running)
    before = delayed(lift, 1)
    misses = beyond(torch.where(continues, before - lift - ramps.fall, 0.0))
    stops = running & delayed(~running, -1)
    misses = misses + beyond(torch.where(stops, lift - ramps.stop_fall, 0.0))
    is_first = torch.arange(lift.shape[-2], device=lift.device)[:, None] == 0
    misses = misses + (is_first & ~running) * beyond(ramps.first_stop_miss)
    ceiling = torch.minimum(ceiling, torch.where(continues, before + ramps.rise, torch.inf))
    return floor, ceiling, misses
