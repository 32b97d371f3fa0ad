"""Price a batch of schedules and check every rule."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..model.limits import MW_TOLERANCE, RELATIVE_TOLERANCE
from .cost import fuel_cost, switching_cost
from .fleet import Fleet, Load
from .reduce import total
from .spells import shifted, state_before


class Evaluation(NamedTuple):
    """The verdict on a batch of schedules with leading axes [...]."""

    cost: Tensor  # [...] float64, without any penalty
    feasible: Tensor  # [...]
    violation: Tensor  # [...] the sum of all misses: MW, and periods for minimum times
    power: Tensor  # [...,T,N]
    unserved: Tensor  # [...,T] MW of demand, whether shedding is priced or forbidden
    reserve_short: Tensor  # [...,T] MW


def _beyond(miss: Tensor, tolerance: Tensor | float = MW_TOLERANCE) -> Tensor:
    return torch.where(miss <= tolerance, 0.0, miss)  # NaN stays, and so counts as a violation


def evaluate(fleet: Fleet, load: Load, on: Tensor, power: Tensor) -> Evaluation:
    """Check on and power [S,...,T,N] against load [S,T]."""
    load = load.lined_up(on.ndim - 1)
    was_on, age = state_before(on, fleet.initially_on, fleet.initial_periods)
    cost = torch.where(on, fuel_cost(fleet.curves, power), 0.0) + switching_cost(fleet, on, was_on, age)
    owed = (torch.where(was_on, fleet.min_up, fleet.min_down) - age).clamp(min=0)
    misses = (owed * (on != was_on) + (fleet.must_run & ~on)).to(power.dtype)
    ceiling = fleet.p_max
    if fleet.has_ramps:
        ceiling, ramp_misses = _ramps(fleet, on, was_on, power)
        misses = misses + ramp_misses
    misses = misses + torch.where(
        on, _beyond(power - ceiling) + _beyond(fleet.p_min - power), _beyond(power.abs())
    )

    output, held = total(power), total((ceiling - power).clamp(min=0) * on)
    unserved, surplus = (load.least - output).clamp(min=0), (output - load.most).clamp(min=0)
    reserve_short = (load.reserve - held - (surplus if fleet.allow_surplus else 0)).clamp(min=0)
    tolerance = (RELATIVE_TOLERANCE * load.demand).clamp(min=MW_TOLERANCE)
    cost, misses = total(cost), total(misses) + _beyond(reserve_short, tolerance)
    if math.isinf(fleet.shedding_cost):
        misses = misses + _beyond(unserved, tolerance)
    else:
        cost = cost + fleet.shedding_cost * unserved
    if not fleet.allow_surplus:
        misses = misses + _beyond(surplus, tolerance)
    violation = total(misses)
    shortfalls = (_beyond(unserved, tolerance), _beyond(reserve_short, tolerance))
    return Evaluation(total(cost), violation == 0, violation, power, *shortfalls)


def _ramps(fleet: Fleet, on: Tensor, was_on: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """The ceiling on output plus reserve, and the misses of ramping down, each [...,T,N]."""
    first = torch.arange(on.shape[-2], device=on.device)[:, None] == 0
    lift = torch.where(on, power - fleet.p_min, 0.0)
    before = shifted(lift, torch.where(fleet.initially_on, fleet.initial_power - fleet.p_min, 0.0))
    ceiling = torch.minimum(fleet.p_max, fleet.p_min + before + fleet.ramp_up)
    unramped = torch.where(fleet.initially_on, ~fleet.initial_power_known, fleet.first_start_unramped)
    ceiling = torch.where(first & unramped, fleet.p_max, ceiling)
    ceiling = torch.where(was_on, ceiling, torch.minimum(ceiling, fleet.startup_limit))
    stays_on = torch.cat([on[..., 1:, :], torch.ones_like(on[..., :1, :])], -2)
    ceiling = torch.where(stays_on, ceiling, torch.minimum(ceiling, fleet.shutdown_limit))
    first_stop = torch.where(
        first & was_on & ~on & fleet.initial_power_known,
        _beyond(fleet.initial_power - fleet.shutdown_limit),
        0.0,
    )
    return ceiling, _beyond(before - lift - fleet.ramp_down) + first_stop
