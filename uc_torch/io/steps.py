"""From times in hours to whole periods, and from one length of period to another."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, listing, located, warn
from ..model.initial import in_state, state_of
from ..model.limit import Limit
from ..model.problem import Problem
from ..model.series import UNIT_SERIES
from ..model.storage import BY_PERIOD, Storage
from ..model.timestamps import evenly_spaced, usual_step
from ..model.tolerances import MAX_MAGNITUDE
from ..model.unit import Unit
from .findings import Findings

ROUNDING = 1e-9


class Strain(NamedTuple):
    """What a new step or demand will ask of a problem. A limit that could not bind may then."""

    step: float = 1.0  # as a share of the problem's own, and at most 1
    peak: float = 0.0  # MW of the new demand


def periods_in(time: float, step: float) -> int:
    """The periods that it takes for `time` to pass."""
    return math.ceil(time / step - ROUNDING)


def periods_served(served: float, step: float, minimum: float, lags: Sequence[float] = ()) -> int:
    """The time in the initial state as periods, such that what is still owed of `minimum` stays the same.

    A minimum is rounded up, so rounding the time served down could owe a period that has been served.
    Where both roundings owe the same, the one that keeps the start-up tiers' `lags` in place is taken.
    """

    def error(count: int, threshold: float) -> int:
        return abs(max(periods_in(threshold, step) - count, 0) - max(periods_in(threshold - served, step), 0))

    candidates = (math.floor(served / step + ROUNDING), periods_in(served, step))
    return min(candidates, key=lambda count: (error(count, minimum), sum(error(count, lag) for lag in lags)))


def in_periods_of(problem: Problem, hours: float, findings: Findings, **changes: Any) -> Problem:
    """The problem with periods of so many hours. Each series keeps its values, one a period.

    `changes` are the fields that a new demand replaces. They are made together with the step, since a
    limit's blocks depend on both.
    """
    periods = changes.get("demand", problem.demand).shape[1]
    _note_limits_per_horizon(problem, periods * hours, findings)
    if (ratio := hours / problem.period_hours) == 1:
        return replace(problem, **changes) if changes else problem
    if priced := [rule.name for rule in problem._own_rules if math.isfinite(rule.price)]:
        raise InputError(
            f"the price of rule {listing(priced)} is per period; add the rule after changing the step"
        )
    findings.note(
        f"periods last {hours:g} h: costs and ramps are scaled to that, and minimum times rounded up"
    )
    for way in ("up", "down") if ratio < 1 else ():
        if names := [unit.name for unit in problem.units if math.isinf(getattr(unit, f"ramp_{way}"))]:
            findings.note(f"unit {listing(names)} has no limit on ramping {way}, at this step either")
    if ratio < 1 and (names := [x.name for x in problem.storage if _lasts_one_period(x, problem)]):
        findings.note(
            f"store {listing(names)} keeps its limit on power, which can bind at this step; if that stands "
            "for none, as in a PyPSA Store, raise it, or give the step when loading the network"
        )

    def scaled(price: Any) -> Any:
        return None if price is None else ratio * price

    states = {
        unit.name: state_of(
            [_retimed_unit(in_state(unit, state, s), ratio) for s in range(problem.scenarios)]
        )
        for unit in problem.units
        if (state := problem.initial_state.get(unit.name))
    }
    network = changes.pop("network", problem.network)
    return replace(
        problem,
        **changes,
        units=[_retimed_unit(unit, ratio) for unit in problem.units],
        initial_state=states,
        renewables=[replace(r, price=scaled(r.price)) for r in problem.renewables],
        network=network and network._repriced(ratio),
        storage=[_retimed_store(store, ratio) for store in problem.storage],
        constraints=[
            _retimed_limit(x, problem.period_hours, hours, periods) if isinstance(x, Limit) else x
            for x in problem.constraints
        ],
        cost_adder={name: scaled(adder) for name, adder in problem.cost_adder.items()},
        shedding_cost=scaled(problem.shedding_cost),
        reserve_shortfall_cost=scaled(problem.reserve_shortfall_cost),
        period_hours=hours,
    )


def _lasts_one_period(store: Storage, problem: Problem) -> bool:
    return math.isclose(np.max(store.discharge_max) * problem.period_hours, np.max(store.energy_max))


def _note_limits_per_horizon(problem: Problem, duration: float, findings: Findings) -> None:
    """Tell of the bounds that were stated for a horizon of another duration, in hours."""
    names = [limit.name for limit in problem.limits if limit.per == "horizon"]
    stated = problem.periods * problem.period_hours
    if names and not math.isclose(duration, stated):
        horizon = f"a horizon of {duration:g} h in place of {stated:g} h"
        findings.note(f"limit {listing(names)} keeps its bounds, for {horizon}")


def _retimed_unit(unit: Unit, ratio: float) -> Unit:
    """The unit for periods `ratio` times as long."""
    minimum = unit.min_up if unit.initially_on else unit.min_down
    lags = [] if unit.initially_on else [lag for lag, _ in unit.startup]
    return replace(
        unit,
        cost=unit.cost._scaled(ratio),
        min_up=periods_in(unit.min_up, ratio),
        min_down=periods_in(unit.min_down, ratio),
        startup=tuple((periods_in(lag, ratio), price) for lag, price in unit.startup),
        initial_periods=periods_served(unit.initial_periods, ratio, minimum, lags),
        ramp_up=_retimed_ramp(unit.ramp_up, ratio),
        ramp_down=_retimed_ramp(unit.ramp_down, ratio),
    )


def _retimed_ramp(limit: float, ratio: float) -> float:
    return limit * ratio if limit * ratio <= MAX_MAGNITUDE else math.inf


def _retimed_store(store: Storage, ratio: float) -> Storage:
    costs = {key: ratio * getattr(store, key) for key in BY_PERIOD if key.endswith("_cost")}
    return replace(store, standing_loss=1 - (1 - store.standing_loss) ** ratio, **costs)


def _retimed_limit(limit: Limit, old_hours: float, hours: float, periods: int) -> Limit:
    """The limit for `periods` of so many hours, such that the same operation uses and pays as much."""
    ratio = hours / old_hours
    if limit.per == "period" and not limit.starts:  # it holds at each moment, so its price is per time
        return replace(limit, price=None if limit.price is None else ratio * limit.price)
    with located(f"limit {limit.name}"):
        retimed = replace(limit, per=_retimed_span(limit, old_hours, hours))
        count = retimed._blocks(periods, hours)[-1] + 1
        for key, values in limit._series().items():
            if values.shape[1] not in (1, count):
                raise InputError(
                    f"{key} has {values.shape[1]} values, but in periods of {hours:g} h the horizon has "
                    f"{count} block(s); give it one number, or add the limit after changing the step"
                )
    # A period adds `ratio` times as much as it did. Where blocks count MWh, the hours already see to that.
    of_megawatts = ratio * limit._hours(old_hours) / retimed._hours(hours)
    factors = {"output": of_megawatts, "flow": of_megawatts, "on": ratio}
    terms: dict[str, Any] = {
        term: {name: weight * factor for name, weight in getattr(limit, term).items()}
        for term, factor in factors.items()
        if not math.isclose(factor, 1)
    }
    return replace(retimed, **terms)


def _retimed_span(limit: Limit, old_hours: float, hours: float) -> Any:
    """The `per` of blocks that last as long as they did."""
    if limit.per in ("day", "horizon"):
        return limit.per
    if limit.per == "period" and (limit.output or limit.on or limit.flow):
        raise InputError(
            "in each period it adds starts to other terms, and that sum has no equal at another step; add "
            "the limit after changing the step"
        )
    duration = old_hours * (limit.per if isinstance(limit.per, int) else 1)
    periods = round(duration / hours)
    if not math.isclose(periods * hours, duration):
        raise InputError(
            f"its blocks last {duration:g} h, which is no whole number of periods of {hours:g} h; change "
            "its per, or add the limit after changing the step"
        )
    return periods


def step_for_demand(problem: Problem, hours: float | None) -> float | None:
    """The `period_hours` that go with a new demand, whose times lie so many hours apart.

    A PyPSA snapshot may count for more or fewer hours than lie between two, and that ratio stays.
    """
    spacing = usual_step(problem.timestamps)
    if hours is None or spacing is None or spacing <= 0 or problem.period_hours in (hours, spacing):
        return hours
    return problem.period_hours * (hours / spacing)


def restamped(problem: Problem, findings: Findings) -> Problem:
    """The problem with timestamps that lie one period apart, from the first on."""
    if problem.timestamps is None:
        return problem
    times = evenly_spaced(problem.timestamps, problem.period_hours)
    if times is problem.timestamps:
        return problem
    findings.note(f"the timestamps are counted anew from {times[0]}, in steps of {problem.period_hours:g} h")
    return replace(problem, timestamps=times)


def warn_of_unstretched_series(problem: Problem, hours: float) -> None:
    """Warn where a new demand, in periods of so many hours, meets series of the problem's own step."""
    members: list[Any] = [*problem.renewables, *problem.storage]
    series = [(member.name, values) for member in members for values in member._series().values()]
    series += [pair for kind in UNIT_SERIES for pair in getattr(problem, kind).items()]
    for branch in (*problem.network.lines, *problem.network.links) if problem.network else ():
        series += [(branch.name, values) for values in branch._series(problem.periods).values()]
    for limit in problem.limits:
        if limit.per == "period":
            series += [(limit.name, values) for values in limit._series().values()]
    varying = [name for name, x in series if not np.array_equal(x[:, 1:], x[:, :-1], equal_nan=True)]
    if varying:
        warn(
            f"the demand steps by {hours:g} h, and the series of {listing(dict.fromkeys(varying))} by "
            f"{problem.period_hours:g} h; each of their values now holds for one period of the demand. If "
            "that is not meant, give them at the demand's step"
        )
