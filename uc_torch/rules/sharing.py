"""Which units have one commitment in all scenarios of a two-stage problem."""

import numpy as np

from ..compiled.sharing import Sharing
from ..compiled.tree import from_array
from ..model.errors import InputError, listing
from ..model.problem import Problem
from .columns import column


def sharing_of(problem: Problem) -> Sharing | None:
    """None where nothing ties the scenarios together."""
    is_fast = column(problem, "fast_start", bool)
    if problem.scenarios == 1 or is_fast.all():
        return None
    _check_one_past(problem)
    return Sharing(*map(from_array, (problem.weights, np.flatnonzero(~is_fast), np.flatnonzero(is_fast))))


def _check_one_past(problem: Problem) -> None:
    """One commitment continues one past. Only a shared unit's initial output may differ by scenario."""
    torn = []
    for unit in problem.units:
        if unit.fast_start or (state := problem.initial_state.get(unit.name)) is None:
            continue
        age = np.minimum(state["initial_periods"], unit._settled_after(unit.initially_on))
        if (state["initially_on"] != unit.initially_on).any() or np.ptp(age) > 0:
            torn.append(unit.name)
    if torn:
        raise InputError(
            f"{problem.name}: with two stages, unit {listing(torn)} has one commitment, but its initial "
            "state (on or off, and for how long) differs by scenario; make that agree, or mark the unit as "
            "fast_start"
        )
