"""The mean forecast of a problem's scenarios."""

from dataclasses import replace

import numpy as np

from ..model.problem import Problem
from ..model.values import Array


def mean_forecast(problem: Problem) -> Problem:
    """One scenario, with the weighted mean of every series.

    A unit that is out at times is derated, though not below its Pmin, unless it is more likely out than not.
    A status that any scenario fixes is fixed, since a plan must keep it. That of a fast-start unit is not.
    The units begin as in the likeliest scenario.
    """

    def mean(values: Array) -> Array:
        if len(values) == 1:
            return values
        return np.tensordot(problem.weights, values, 1).clip(values.min(0), values.max(0))[None]

    changes = problem._each_series(mean)
    if problem.initial_state:
        changes |= {"units": problem.scenario(int(problem.weights.argmax())).units, "initial_state": None}
    for unit in problem.units:
        if (available := problem.available.get(unit.name)) is not None:
            is_out = problem._is_out(unit)
            derated = np.maximum(
                mean(available.clip(max=unit.p_max)), changes["p_min"].get(unit.name, unit.p_min)
            )
            changes["available"][unit.name] = derated * (mean(is_out.astype(float)) <= 0.5)
        if (status := problem.status.get(unit.name)) is not None:
            is_same = (status == status[:1]).all(0)
            fixed = np.where(is_same, status[0], np.nan) if unit.fast_start else np.fmax.reduce(status)
            changes["status"][unit.name] = fixed
    return replace(problem, weights=None, **changes)  # type: ignore[arg-type]
