"""Output limits by period and scenario: deratings, outages and a changing Pmin."""

from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from ..model.values import Array, Mask
from .columns import column, unit_table


class Limits(NamedTuple):
    """Each [S|1,T|1,N]."""

    low: Array
    high: Array  # below `low` where the unit is out
    out: Mask


def limits_of(problem: Problem) -> Limits:
    rating = column(problem, "p_max")
    low = unit_table(problem, "p_min", column(problem, "p_min"))
    high = np.minimum(unit_table(problem, "available", rating), rating)
    return Limits(low, high, high < low - 1e-9)
