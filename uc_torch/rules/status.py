"""Where a unit must be on or off: must-run, a fixed status, and outages, which win over both."""

import numpy as np

from ..model.problem import Problem
from ..model.values import Mask
from .columns import column, initial_table, unit_table


def must_run(problem: Problem, out: Mask) -> Mask:
    """[S|1,T|1,N]."""
    fixed_on = unit_table(problem, "status", np.nan) == 1
    always = column(problem, "must_run", bool)
    if (always & out).any():
        always = always & ~_excused(problem, out)
    return (fixed_on | always) & ~out


def must_rest(problem: Problem) -> Mask:
    """[S|1,T|1,N], outages apart."""
    return unit_table(problem, "status", np.nan) == 0


def _excused(problem: Problem, out: Mask) -> Mask:
    """[S,T,N] where an outage, or the minimum times around it, keeps a must-run unit off."""
    running = initial_table(problem, "initially_on")[:, 0]
    stopped = -initial_table(problem, "initial_periods")[:, 0]
    out = np.broadcast_to(out, (max(len(out), len(running)), problem.periods, out.shape[2]))
    period = np.arange(problem.periods)[:, None]
    next_outage = np.minimum.accumulate(np.where(out, period, np.inf)[:, ::-1], 1)[:, ::-1]
    too_short = next_outage < period + np.maximum(column(problem, "min_up"), 1)
    min_down = column(problem, "min_down")
    has_been_out = np.logical_or.accumulate(out, 1)

    excused = np.empty(out.shape, bool)
    for t in range(problem.periods):
        stopped = np.where(running & out[:, t], t, stopped)
        resting = has_been_out[:, t] & (t - stopped < min_down)
        running = np.where(running, ~out[:, t], ~resting & ~too_short[:, t])
        excused[:, t] = ~running
    return excused
