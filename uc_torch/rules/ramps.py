"""Ramp, start-up and shut-down limits, restated for the lift above each period's Pmin."""

import numpy as np

from ..compiled.fleet import Ramps
from ..compiled.reach import SLACK
from ..compiled.tree import compact
from ..model.problem import Problem
from ..model.values import Array, Mask
from .availability import Limits
from .columns import column, initial_table


def ramps_of(problem: Problem, limits: Limits, must_run: Mask, idle: Mask) -> Ramps:
    """`idle` [S,T,N] marks outages during which a unit stays committed."""
    initial_power = initial_table(problem, "initial_power")
    known = initial_table(problem, "initially_on") & initial_table(problem, "initial_power_known")
    shape = np.broadcast_shapes(limits.out.shape, must_run.shape, (len(known), problem.periods, 1))
    low = np.broadcast_to(limits.low, shape)
    idle = np.broadcast_to(idle, shape)
    is_first = np.arange(problem.periods)[:, None] == 0
    ramp_up = column(problem, "ramp_up")
    ramp_down = column(problem, "ramp_down")
    unramped = column(problem, "switches_unramped", bool)

    step = low - _before(low, initial_power)
    rise = np.where(is_first & ~known, np.inf, ramp_up - step)
    fall = np.where(is_first & ~known, np.inf, ramp_down + step)

    start_ramp = np.where(unramped | (is_first & problem.first_start_unramped), np.inf, ramp_up)
    start_ceiling = np.minimum(column(problem, "startup_limit") - low, start_ramp)
    start_floor = (column(problem, "startup_minimum") - low).clip(0)

    stop_ramp = np.where(unramped, np.inf, ramp_down)
    stop_ceiling = column(problem, "shutdown_limit") - low
    stop_top = np.minimum(stop_ceiling, stop_ramp)
    stop_floor = (column(problem, "shutdown_minimum") - low).clip(0)
    lift = initial_power - low[:, :1]
    too_low = column(problem, "shutdown_minimum") - initial_power
    misses = (lift - stop_ramp, lift - stop_ceiling[:, :1], too_low)
    first_stop_miss = known * sum(np.where(miss > SLACK, miss, 0.0) for miss in misses)

    # An outage wins over the way down to it.
    sudden = idle | _trip(problem, limits, must_run, low + stop_top)
    before_sudden = np.roll(sudden & ~is_first, -1, 1) | idle
    returns = _before(idle, False) & ~idle
    return Ramps(
        rise=compact(np.where(idle, np.inf, np.where(returns, start_ceiling.clip(0), rise))),
        fall=compact(np.where(sudden | returns, np.inf, fall)),
        start_floor=compact(start_floor * ~idle),
        start_ceiling=compact(np.where(idle, np.inf, start_ceiling)),
        stop_floor=compact(stop_floor * ~before_sudden),
        stop_fall=compact(np.where(before_sudden, np.inf, stop_ramp)),
        stop_top=compact(np.where(before_sudden, np.inf, stop_top)),
        stop_ceiling=compact(np.where(before_sudden, np.inf, stop_ceiling)),
        first_stop_miss=compact(first_stop_miss * ~sudden[:, :1]),
    )


def _before(values: np.ndarray, first: Array | bool) -> np.ndarray:
    return np.concatenate([np.broadcast_to(first, values[:, :1].shape), values[:, :-1]], 1)


def _trip(problem: Problem, limits: Limits, must_run: Mask, stop_top: Array) -> Mask:
    """[S,T,N] the outage or derating that the initial state leaves no legal way to meet.

    Follow the outputs that the initial run can have until it can stop, or finds none.
    """
    trip = np.zeros(stop_top.shape, bool)
    rating = column(problem, "p_max")
    if not (limits.high < rating).any():
        return trip
    low, high = (np.broadcast_to(mw, trip.shape) for mw in (limits.low, limits.high))
    out, must_run = (np.broadcast_to(mask, trip.shape) for mask in (limits.out, must_run))
    ramp_up = column(problem, "ramp_up")
    ramp_down = column(problem, "ramp_down")
    owed = column(problem, "min_up") - initial_table(problem, "initial_periods")[:, 0]
    stop_floor = column(problem, "shutdown_minimum")
    unknown = ~initial_table(problem, "initial_power_known")[:, 0]
    going = initial_table(problem, "initially_on")[:, 0]
    lowest = highest = initial_table(problem, "initial_power")[:, 0]
    for t in range(problem.periods):
        top = np.minimum(highest, stop_top[:, max(t - 1, 0)])
        in_reach = unknown | (np.maximum(lowest, stop_floor) <= top + SLACK)
        going = going & ~(in_reach & (out[:, t] | ((t >= owed) & ~must_run[:, t])))
        lowest = np.where(unknown, low[:, t], np.maximum(lowest - ramp_down, low[:, t]))
        highest = np.where(unknown, high[:, t], np.minimum(highest + ramp_up, high[:, t]))
        too_high = (high[:, t] < rating) & (lowest > high[:, t] + SLACK)
        trip[:, t] = going & (out[:, t] | too_high)
        going = going & ~trip[:, t]
        unknown = np.zeros_like(unknown)
        if not going.any():
            break
    return trip


def shortest_run(problem: Problem) -> np.ndarray:
    """[N] periods in which a unit can get from its start-up range to its shut-down range."""
    gaps = (
        (column(problem, "startup_minimum") - column(problem, "shutdown_limit"), "ramp_down"),
        (column(problem, "shutdown_minimum") - column(problem, "startup_limit"), "ramp_up"),
    )
    periods = np.ones(len(problem.units))
    for gap, ramp in gaps:
        steps = np.ceil((gap - SLACK).clip(0) / column(problem, ramp).clip(1e-9, 1e15))
        periods = np.maximum(periods, 1 + steps)
    return np.minimum(periods, problem.periods + 1).astype(np.int64)
