"""What each unit can and must do in each period, given only its own rules and initial state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .limits import MW_TOLERANCE
from .problem import Problem
from .values import Array

Mask = NDArray[np.bool_]
# Rounding in a limit is forgiven, but by less than the checker allows.
SLACK = MW_TOLERANCE / 2


class Reach(NamedTuple):
    """Outputs are in MW above Pmin, and hold for every legal trajectory."""

    first_switch: Mask  # [T+1,N] whether the first switch may fall in a period; row T is "never"
    can_start: Mask  # [N]
    can_stop: Mask  # [N] after a start within the horizon
    floor: Array  # [T,N]
    ceiling: Array  # [T,N]
    may_run: Mask  # [T,N]
    must_run: Mask  # [T,N]


def column(problem: Problem, field: str) -> Array:
    """One field of every unit, [N]."""
    return np.array([getattr(unit, field) for unit in problem.units], dtype=np.float64)


def reach(problem: Problem) -> Reach:
    p_min, span = column(problem, "p_min"), column(problem, "p_max") - column(problem, "p_min")
    ramp_up, ramp_down = (np.minimum(column(problem, f), 1e18) for f in ("ramp_up", "ramp_down"))
    was_on, must = column(problem, "initially_on") > 0, column(problem, "must_run") > 0
    lift = np.where(was_on, column(problem, "initial_power") - p_min, 0.0)
    start_room, stop_room = (column(problem, f) - p_min for f in ("startup_limit", "shutdown_limit"))
    minimum_time = np.where(was_on, column(problem, "min_up"), column(problem, "min_down"))
    t = np.arange(problem.periods + 1)[:, None]
    never, served = t == problem.periods, t >= minimum_time - column(problem, "initial_periods")

    # A stop in period t leaves t periods to ramp down to the shut-down limit.
    lowest = np.where(t == 0, lift, np.maximum(lift - t * ramp_down, 0))
    can_continue = (lift + ramp_up >= -SLACK) & (lift - ramp_down <= span + SLACK)
    unknown = was_on & (column(problem, "initial_power_known") == 0)
    low_enough = (lowest <= np.minimum(stop_room, ramp_down) + SLACK) | (unknown & (t == 0))
    may_stop = served & ~must & low_enough
    first_stop = (never | may_stop) & ((t == 0) | can_continue)
    can_start = start_room >= -SLACK
    first_start = (never | (served & can_start)) & ((t == 0) | ~must)
    first_switch = np.where(was_on, first_stop, first_start)

    t = t[:-1]
    earliest = first_switch.argmax(0)
    first_rise = start_room if problem.first_start_unramped else np.minimum(start_room, ramp_up)
    rise_from_rest = np.where(earliest == 0, first_rise, np.minimum(start_room, ramp_up))
    ceiling = np.where(
        was_on, np.maximum(lift + ramp_up, 0) + t * ramp_up, rise_from_rest + (t - earliest) * ramp_up
    ).clip(0, span)
    ceiling = np.where(unknown, span, ceiling)
    floor = np.minimum((lift - (t + 1) * ramp_down).clip(0), ceiling)
    may_run = np.where(was_on, (t > 0) | can_continue, t >= earliest)
    must_run = must | (was_on & (t < earliest))
    return Reach(first_switch, can_start, ~must & (stop_room >= -SLACK), floor, ceiling, may_run, must_run)
