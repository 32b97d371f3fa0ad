"""Scenarios from forecast errors, forced outages and fuel prices."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError, suggestion
from ..model.problem import Problem
from ..model.tolerances import MAX_UNIT_PERIODS
from ..model.values import Array, Mask, number, whole

OUTAGES = 1  # random streams of the units, apart from those of the forecasts
FUEL = 2


def sample_scenarios(
    problem: Problem,
    count: int,
    *,
    demand_error: float = 0.03,
    renewable_error: float = 0.15,
    correlation: float = 0.9,
    outage_rate: float | Mapping[str, float] = 0.0,
    repair_hours: float | Mapping[str, float] = 24.0,
    fuel_error: float | Mapping[str, float] = 0.0,
    seed: int = 0,
) -> Problem:
    """`count` scenarios around a problem's own demand, renewable output and costs.

    The forecast errors are normal, with these standard deviations as shares of the forecast, and
    `correlation` between values an hour apart. Each series errs independently. A renewable stays
    within its highest forecast, and the reserve stays as it is.

    Each unit is out for the share `outage_rate` of the time, in spells of `repair_hours` on average.
    Its running cost has a log-normal factor with mean 1 and standard deviation `fuel_error`, which
    holds for the whole horizon. These three may be given by unit name.

    Scenario k does not depend on `count`.
    """
    count = whole(count, "count", 1)
    seed = whole(seed, "seed")
    spreads = [number(demand_error, "demand_error", 0), number(renewable_error, "renewable_error", 0)]
    if number(correlation, "correlation", 0) > 1 or max(spreads) > 1:
        raise InputError("correlation, demand_error and renewable_error are fractions; give 0.05 for 5%")
    rates = _by_unit(problem, outage_rate, "outage_rate", 0.0)
    repairs = _by_unit(problem, repair_hours, "repair_hours", 24.0)
    fuel_errors = _by_unit(problem, fuel_error, "fuel_error", 0.0)
    if rates.max(initial=0) >= 1 or fuel_errors.max(initial=0) > 1:
        raise InputError("outage_rate and fuel_error are fractions; give 0.05 for 5%")
    if problem.scenarios > 1:
        raise InputError(f"{problem.name} already has scenarios; sample around one of them")
    series_count = 1 + len(problem.renewables) + np.count_nonzero(rates) + np.count_nonzero(fuel_errors) / 10
    if 10 * count * problem.periods * series_count > MAX_UNIT_PERIODS:
        raise InputError(f"a count of {count:,} scenarios would not fit in memory; ask for fewer")

    def around(forecast: Array, spread: float, stream: int) -> Array:
        errors = _errors(count, problem.periods, correlation**problem.period_hours, (seed, stream))
        drawn = forecast * (1 + spread * errors).clip(min=0)
        return drawn.round(6) if spread else forecast

    renewables = {
        r.name: around(r.maximum, spreads[1], stream).clip(max=r.maximum.max())
        for stream, r in enumerate(problem.renewables, 1)
    }
    available = {}
    cost_factor = {}
    for index, unit in enumerate(problem.units):
        if rates[index]:
            out = _outages(problem, count, rates[index], repairs[index], (seed, index, OUTAGES))
            available[unit.name] = problem.available.get(unit.name, unit.p_max) * ~out
        if fuel_errors[index]:
            sigma = math.sqrt(math.log1p(fuel_errors[index] ** 2))
            factor = np.exp(sigma * _stream((seed, index, FUEL)).standard_normal((count, 1)) - sigma**2 / 2)
            cost_factor[unit.name] = problem.cost_factor.get(unit.name, 1.0) * factor.round(6)
    demand = np.broadcast_to(around(problem.demand, spreads[0], 0), (count, problem.periods))
    return problem.with_scenarios(demand, renewables=renewables, available=available, cost_factor=cost_factor)


def _by_unit(problem: Problem, given: Any, field: str, default: float) -> Array:
    if not isinstance(given, Mapping):
        return np.full(len(problem.units), number(given, field, 0))
    values = dict.fromkeys(problem.unit_names, default)
    for name, value in given.items():
        if name not in values:
            raise InputError(f"{field} names '{name}', which is no unit; {suggestion(name, values)}")
        values[name] = number(value, f"{field} of unit {name}", 0)
    return np.array(list(values.values()))


def _stream(key: tuple[int, ...]) -> np.random.RandomState:
    """RandomState's stream is frozen, so a study can be resumed under another NumPy."""
    return np.random.RandomState(np.random.PCG64(key))


def _errors(count: int, periods: int, memory: float, key: tuple[int, ...]) -> Array:
    """[S,T] a stationary first-order autoregression with unit variance."""
    errors = _stream(key).standard_normal((count, periods))
    for period in range(1, periods):
        errors[:, period] = memory * errors[:, period - 1] + math.sqrt(1 - memory**2) * errors[:, period]
    return errors


def _outages(problem: Problem, count: int, rate: float, repair_hours: float, key: tuple[int, ...]) -> Mask:
    """[S,T] a stationary two-state chain: failure · (1 − rate) = repair · rate."""
    repair = min(problem.period_hours / max(repair_hours, 1e-9), 1.0, (1 - rate) / rate)
    failure = repair * rate / (1 - rate)
    draws = _stream(key).random_sample((count, problem.periods))
    out = draws < rate
    for period in range(1, problem.periods):
        out[:, period] = draws[:, period] < np.where(out[:, period - 1], 1 - repair, failure)
    return out
