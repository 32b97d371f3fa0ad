"""Problems of one scenario each, as the scenarios of one."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..model.branch import NO_LIMIT
from ..model.curves import Piecewise, Quadratic
from ..model.errors import InputError, listing
from ..model.initial import INITIAL_FIELDS, state_of
from ..model.limit import TERMS, Limit
from ..model.network import Network
from ..model.problem import Problem
from ..model.renewable import Renewable
from ..model.series import UNIT_SERIES, collapsed
from ..model.storage import BY_PERIOD, Storage
from ..model.unit import RAMP_FIELDS, RAMP_RATES, Unit
from ..model.values import Array
from .findings import Findings
from .ucjl_curves import stretched, terms_of

SETTINGS = (
    "allow_surplus",
    "shedding_cost",
    "reserve_shortfall_cost",
    "first_start_unramped",
    "period_weight",
)
MAY_DIFFER = ("p_min", "p_max", "cost", "assumption", *INITIAL_FIELDS)  # of a unit's fields
DIFFERS = "that differs by scenario (the first scenario's then holds)"


def stacked(
    problems: Sequence[Problem],
    names: Sequence[str],
    weights: Any,
    findings: Findings,
    *,
    any_constant: bool = False,
) -> Problem:
    """`names` are for messages. With `any_constant`, only the slopes of each cost curve are kept."""
    first = problems[0]
    for problem, name in zip(problems, names, strict=True):
        _check_alike(first, problem, names[0], name)
    for setting in SETTINGS:
        if len({getattr(problem, setting) for problem in problems}) > 1:
            findings.cannot_express(f"a setting {DIFFERS}", setting)
    by_unit: dict[str, dict[str, Array]] = {kind: {} for kind in UNIT_SERIES}
    units = []
    states = {}
    for same in _by_name(problems, "units"):
        unit, series = _unit(problems, same, findings, any_constant)
        units.append(unit)
        states[unit.name] = state_of(same)
        for kind, values in series.items():
            by_unit[kind][unit.name] = collapsed(values)
    series_by_kind: dict[str, Any] = by_unit
    return replace(
        first,
        units=units,
        demand=np.concatenate([problem.demand for problem in problems]),
        reserve=np.concatenate([problem.reserve for problem in problems]),
        renewables=[_renewable(same) for same in _by_name(problems, "renewables")],
        storage=[_store(same, first.periods, findings) for same in _by_name(problems, "storage")],
        network=_network(problems, findings),
        constraints=_limits(problems, findings),
        initial_state=states,
        weights=weights,
        dropped=tuple(dict.fromkeys(item for problem in problems for item in problem.dropped)),
        **series_by_kind,
    )


def _check_alike(first: Problem, other: Problem, first_name: str, name: str) -> None:
    if other.scenarios > 1:
        raise InputError(f"{name} holds {other.scenarios} scenarios; give it alone, or one scenario in each")
    if (other.periods, other.period_hours) != (first.periods, first.period_hours):
        raise InputError(
            f"{name} has {other.periods} periods of {other.period_hours:g} h, and {first_name} has "
            f"{first.periods} of {first.period_hours:g} h; make them equal"
        )
    for kind in ("units", "renewables", "storage"):
        mine, theirs = ({member.name for member in getattr(p, kind)} for p in (first, other))
        if odd := sorted(mine ^ theirs):
            raise InputError(
                f"{name} and {first_name} differ in their {kind} ({listing(odd)}); list the same ones in "
                "every scenario"
            )


def _by_name(problems: Sequence[Problem], kind: str) -> list[list[Any]]:
    """Each member as every scenario has it, in the first one's order."""
    named = [{member.name: member for member in getattr(problem, kind)} for problem in problems]
    return [[members[name] for members in named] for name in named[0]]


def _network(problems: Sequence[Problem], findings: Findings) -> Network | None:
    """Loads and limits may differ by scenario, but the grid and what stands where may not."""

    def layout(problem: Problem) -> Any:
        if (network := problem.network) is None:
            return None
        branches = [
            {key: x is None if key in branch.SERIES else x for key, x in vars(branch).items()}
            for branch in (*network.lines, *network.links)
        ]
        others = {x.name: x.bus for x in problem.renewables}, {x.name: x.bus for x in problem.storage}
        return list(network.buses), branches, set(network.outages), others

    first = problems[0].network
    if any(layout(problem) != layout(problems[0]) for problem in problems[1:]):
        findings.cannot_express(f"a network {DIFFERS}")
        return first
    if first is None:
        return None
    networks: list[Any] = [problem.network for problem in problems]

    def joined(same: Sequence[Any]) -> Any:
        changes = {}
        for key in same[0].SERIES if any(branch != same[0] for branch in same) else ():
            values = [getattr(branch, key) for branch in same]
            if any(not np.array_equal(value, values[0]) for value in values):
                plane = (1, problems[0].periods)
                changes[key] = np.concatenate([np.broadcast_to(x, plane) for x in values]).clip(max=NO_LIMIT)
        return replace(same[0], **changes) if changes else same[0]

    lines, links = (
        [joined(same) for same in zip(*(getattr(network, kind) for network in networks), strict=True)]
        for kind in ("lines", "links")
    )
    loads = collapsed(np.concatenate([problem.bus_loads for problem in problems]))
    return replace(first._with_loads(loads), lines=lines, links=links)


def _limits(problems: Sequence[Problem], findings: Findings) -> list[Limit]:
    """Bounds and prices may differ by scenario, but what a limit counts may not."""

    def layout(limit: Limit | None) -> Any:
        return limit and (limit.per, [getattr(limit, term) for term in TERMS], limit._series().keys())

    named = [{limit.name: limit for limit in problem.limits} for problem in problems]
    limits = dict(named[0])
    for name in dict.fromkeys(name for own in named for name in own):
        if any(layout(own.get(name)) != layout(named[0].get(name)) for own in named):
            findings.cannot_express(
                f"a limit, apart from the values of its bounds and price, {DIFFERS}", name
            )
            continue
        series = [own[name]._series() for own in named]
        changes: dict[str, Any] = {
            key: np.concatenate(np.broadcast_arrays(*(own[key] for own in series))) for key in series[0]
        }
        limits[name] = replace(limits[name], **changes)
    return list(limits.values())


def _renewable(same: list[Renewable]) -> Renewable:
    def joined(series: list[Array]) -> Array:
        return collapsed(np.concatenate(series))

    prices = [0 * own.maximum if own.price is None else own.price for own in same]
    return Renewable(
        same[0].name,
        joined([own.maximum for own in same]),
        joined([own.minimum for own in same]),
        joined(prices) if any(own.price is not None for own in same) else None,
        bus=same[0].bus,
    )


def _store(same: list[Storage], periods: int, findings: Findings) -> Storage:
    first = same[0]
    if any(own.cyclic != first.cyclic for own in same):
        findings.cannot_express(f"a store with a cyclic rule {DIFFERS}", first.name)
        return first
    given = [own._over(periods) for own in same]
    changes: dict[str, Any] = {}
    for key in dict.fromkeys(key for series in given for key in series):
        usual, period = ("energy_max" if key == "final_max" else "energy_min"), -key.startswith("final")
        values = np.concatenate([series.get(key, series[usual]) for series in given])
        changes[key] = values if key in BY_PERIOD else values[:, period]
    return replace(first, **changes)


def _unit(
    problems: Sequence[Problem], same: list[Unit], findings: Findings, any_constant: bool
) -> tuple[Unit, dict[str, Array]]:
    """One unit, and the series [S,T] by which it is each scenario's."""
    first = same[0]
    rules = _common_rules(same, findings)
    if (fit := _common_curve(same, any_constant)) is None:
        findings.cannot_express(f"a cost curve of a shape {DIFFERS}", first.name)
        return _unit(problems, [first] * len(same), findings, any_constant)
    curve, factor, adder = fit
    low = min(own.p_min for own in same)
    high = max(own.p_max for own in same)
    unit = replace(first, p_min=low, p_max=high, cost=curve, **rules)

    def defaults(own: Unit) -> dict[str, float]:
        return {
            "available": own.p_max,
            "status": np.nan,
            "p_min": own.p_min,
            "cost_factor": 1,
            "cost_adder": 0,
        }

    def of_kind(kind: str) -> Array:
        given = (
            getattr(p, kind).get(unit.name, defaults(own)[kind])
            for p, own in zip(problems, same, strict=True)
        )
        return np.concatenate([np.broadcast_to(x, (1, problems[0].periods)) for x in given], dtype=float)

    series = {kind: of_kind(kind) for kind in UNIT_SERIES}
    series["available"] = np.minimum(series["available"], [[own.p_max] for own in same])
    series["cost_adder"] = series["cost_adder"] + series["cost_factor"] * adder[:, None]
    series["cost_factor"] = series["cost_factor"] * factor[:, None]
    return unit, {
        kind: values
        for kind, values in series.items()
        if not np.array_equal(values, np.full(values.shape, defaults(unit)[kind]), equal_nan=True)
    }


def _common_rules(same: list[Unit], findings: Findings) -> dict[str, Any]:
    """The fields in which the unit of all scenarios departs from the first's. Others may not differ."""
    rules = {}
    for key in (field.name for field in fields(Unit) if field.name not in MAY_DIFFER):
        values = {getattr(own, key) for own in same}
        if len(values) == 1:
            continue
        if key not in RAMP_FIELDS or any(getattr(own, key) < own.never_binding for own in same):
            findings.cannot_express(f"a unit's {key} {DIFFERS}", same[0].name)
            continue
        rules[key] = max(values)  # which binds in no scenario either
        if key in RAMP_RATES:
            findings.note("a ramp limit that differs by scenario, and binds in none, takes its highest value")
    return rules


def _common_curve(same: list[Unit], any_constant: bool) -> tuple[Piecewise | Quadratic, Array, Array] | None:
    """A curve, and the factor [S] and adder [S] that make each scenario's of it."""
    low = min(own.p_min for own in same)
    high = max(own.p_max for own in same)
    for curve in dict.fromkeys(own.cost for own in same):
        if isinstance(curve, Piecewise):
            mw, cost = np.array(curve.points).T
            curve = stretched(mw, cost, low, high)
        terms = []
        for own in same:
            if (found := terms_of(curve, own.cost, own.p_min, own.p_max, any_constant=any_constant)) is None:
                break
            terms.append(found)
        else:
            factor, adder = np.array(terms).T
            return curve, factor, adder
    return None
