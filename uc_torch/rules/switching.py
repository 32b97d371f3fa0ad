"""Minimum up and down times, the initial state, and the cost of starts and stops."""

import numpy as np

from ..compiled.fleet import Switching
from ..compiled.tree import compact, from_array
from ..model.problem import Problem
from ..model.values import Mask
from .columns import column, initial_table, padded


def switching_of(problem: Problem, out: Mask) -> Switching:
    min_up = column(problem, "min_up", np.int64)
    initially_on = initial_table(problem, "initially_on")
    served = initial_table(problem, "initial_periods")
    # The up time that the initial state owes ends with the first outage.
    cut_short = initially_on & out.any(1, keepdims=True)
    first_outage = out.argmax(1, keepdims=True)
    served = np.where(cut_short, np.maximum(served, min_up - first_outage), served)
    tiers = padded([unit.startup for unit in problem.units])
    return Switching(
        min_up=from_array(min_up),
        min_down=from_array(column(problem, "min_down", np.int64)),
        initially_on=compact(initially_on),
        initial_periods=compact(served),
        tier_lag=from_array(tiers[..., 0].T).long(),
        tier_cost=from_array(tiers[..., 1].T),
        shutdown_cost=from_array(column(problem, "shutdown_cost")),
    )
