"""A window of a problem, and the same problem in periods of another length."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, listing
from ..model.problem import Problem
from ..model.renewable import Renewable
from ..model.unit import Unit
from ..model.values import Array, Mask
from .findings import Findings
from .steps import retimed


class Stored(NamedTuple):
    """Results that came with a problem, each [T,N]."""

    known: Mask
    on: Mask
    power: Array


def windowed(problem: Problem, cut: slice, stored: Stored | None, findings: Findings) -> Problem:
    changes = problem._each_series(lambda values: values[:, cut])
    if cut.start == 0:
        return replace(problem, **changes)
    first = f"{problem.period_name} {cut.start + 1}"
    known = np.zeros(len(problem.units), bool) if stored is None else stored.known[cut.start - 1]
    if known.any():
        findings.note(f"the initial state is that of the stored results before {first}")
    if not known.all():
        whose = f" of unit {listing(np.array(problem.unit_names)[~known])}" * bool(known.any())
        findings.note(
            f"assumed: the initial state{whose} before {first} is the one given for the first "
            f"{problem.period_name}, as no results are stored there"
        )
    assumption = f"its state before {first} is the one given for the first; give the true one"
    units = [
        _continued(unit, Stored._make(x[: cut.start, index] for x in stored))
        if stored is not None and known[index]
        else replace(unit, assumption=assumption)
        for index, unit in enumerate(problem.units)
    ]
    return replace(problem, units=units, **changes)


def _continued(unit: Unit, past: Stored) -> Unit:
    """The unit in the state that its past [t] leaves. A state of unknown age owes nothing."""
    on = bool(past.on[-1])
    age = int(np.append((past.known & (past.on == on))[::-1], False).argmin())
    periods: Any = age
    if age == len(past.on):
        periods += unit.initial_periods * (unit.initially_on == on)
    elif not past.known[-age - 1]:
        periods = None
    return replace(
        unit,
        initially_on=on,
        initial_periods=periods,
        initial_power=max(float(past.power[-1]), 0.0) * on,
        initial_power_known=True,
        assumption="",
    )


def in_periods_of(problem: Problem, hours: float, findings: Findings) -> Problem:
    if (ratio := hours / problem.period_hours) == 1:
        return problem
    if priced := [rule.name for rule in problem.constraints if math.isfinite(rule.price)]:
        raise InputError(
            f"the price of rule {listing(priced)} is per period; add the rule after changing the step"
        )
    findings.note(
        f"periods last {hours:g} h: costs and ramps are scaled to that, and minimum times rounded up"
    )

    def scaled(price: Any) -> Any:
        return None if price is None else ratio * price

    return replace(
        problem,
        units=[retimed(unit, ratio) for unit in problem.units],
        renewables=[Renewable(r.name, r.maximum, r.minimum, scaled(r.price)) for r in problem.renewables],
        cost_adder={name: scaled(adder) for name, adder in problem.cost_adder.items()},
        shedding_cost=scaled(problem.shedding_cost),
        reserve_shortfall_cost=scaled(problem.reserve_shortfall_cost),
        period_hours=hours,
    )
