"""Scenarios from forecast errors that are correlated over time."""

import math

import numpy as np

from ..model.errors import InputError
from ..model.limits import MAX_UNIT_PERIODS
from ..model.problem import Problem
from ..model.values import Array, number, whole


def sample_scenarios(
    problem: Problem,
    count: int,
    *,
    demand_error: float = 0.03,
    renewable_error: float = 0.15,
    correlation: float = 0.9,
    seed: int = 0,
) -> Problem:
    """`count` scenarios around a problem's own demand and renewable output.

    The errors are normal, with these standard deviations as shares of the forecast, and
    `correlation` between values an hour apart. Each series errs independently. A renewable stays
    within its highest forecast, and the reserve stays as it is. Scenario k does not depend on `count`.
    """
    count, seed = whole(count, "count", 1), whole(seed, "seed")
    spreads = [number(demand_error, "demand_error", 0), number(renewable_error, "renewable_error", 0)]
    if number(correlation, "correlation", 0) > 1 or max(spreads) > 1:
        raise InputError("correlation, demand_error and renewable_error are fractions; give 0.05 for 5%")
    if problem.scenarios > 1:
        raise InputError(f"{problem.name} already has scenarios; sample around one of them")
    if 10 * count * problem.periods * (1 + len(problem.renewables)) > MAX_UNIT_PERIODS:
        raise InputError(f"a count of {count:,} scenarios would not fit in memory; ask for fewer")

    def around(forecast: Array, spread: float, stream: int) -> Array:
        errors = _errors(count, problem.periods, correlation**problem.period_hours, (seed, stream))
        return (forecast * (1 + spread * errors)).clip(min=0).round(6) if spread else forecast

    renewables = {
        r.name: around(r.maximum, spreads[1], stream).clip(max=r.maximum.max())
        for stream, r in enumerate(problem.renewables, 1)
    }
    demand = np.broadcast_to(around(problem.demand, spreads[0], 0), (count, problem.periods))
    return problem.with_scenarios(demand, renewables=renewables)


def _errors(count: int, periods: int, memory: float, key: tuple[int, int]) -> Array:
    """[S,T] a stationary first-order autoregression with unit variance."""
    # RandomState's stream is frozen, so a study can be resumed under another NumPy.
    errors = np.random.RandomState(np.random.PCG64(key)).standard_normal((count, periods))
    for period in range(1, periods):
        errors[:, period] = memory * errors[:, period - 1] + math.sqrt(1 - memory**2) * errors[:, period]
    return errors
