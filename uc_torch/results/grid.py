"""What a schedule on a network states beside its units, and what it tells of its lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError, listing, suggestion
from ..model.problem import Problem
from ..model.values import Array, mapping, series
from .checked import NOTICEABLE, CheckedSchedule

PARTS = ("renewable_power", "flow", "bus_shed")


def overflow_energy(schedule: CheckedSchedule) -> float:
    """MWh over the lines' limits."""
    return sum(line["overflow"] for line in binding_lines(schedule))


def injection_names(problem: Problem) -> dict[str, list[str]]:
    """The columns of a schedule's injections, by their place in its JSON."""
    assert problem.network is not None
    names = (
        [renewable.name for renewable in problem.renewables],
        [link.name for link in problem.network.links],
        list(problem.network.buses) * (problem.shedding_cost is not None),
    )
    return dict(zip(PARTS, names, strict=True))


def injections_in(problem: Problem, document: Mapping[str, Any]) -> Array | None:
    """[T,I] from series by name. A bus that is left out sheds nothing, and a line's flow is not read."""
    if problem.network is None:
        return None
    columns = []
    for part, names in injection_names(problem).items():
        given = mapping(document.get(part, {}), part)
        known = {"flow": problem.network.branch_names, "bus_shed": problem.network.buses}.get(part, names)
        if unknown := given.keys() - set(known):
            name = min(unknown)
            raise InputError(f"{part} has '{name}', which the problem lacks; {suggestion(name, known)}")
        if part != "bus_shed" and (missing := [name for name in names if name not in given]):
            raise InputError(
                f"{part} lacks {listing(missing)}; on a network, give each renewable's output and each "
                "link's flow"
            )
        if part == "bus_shed" and not names and any(series(mw, part).any() for mw in given.values()):
            raise InputError(
                "it sheds load, but the problem has no shedding_cost; check that they belong together"
            )
        for name in names:
            mw = series(given[name], f"{part} of {name}") if name in given else np.zeros((1, problem.periods))
            if mw.shape != (1, problem.periods):
                raise InputError(
                    f"{part} of {name} has {mw.size} values; give one per period, {problem.periods}"
                )
            columns.append(mw[0])
    return np.array(columns).reshape(-1, problem.periods).T


def price_fields(problem: Problem, prices: Array | None) -> dict[str, Any]:
    """A schedule's arguments, from all of its prices [T,1+buses+lines]; NaN stands for none."""
    if prices is None or not np.isfinite(prices).all():
        return {}
    if problem.network is None:
        return {"prices": prices[:, 0]}
    of_buses, of_lines = np.split(prices[:, 1:], [len(problem.network.buses)], 1)
    return {"prices": prices[:, 0], "bus_prices": of_buses, "line_prices": of_lines}


def binding_lines(schedule: CheckedSchedule) -> list[dict[str, Any]]:
    problem = schedule.problem
    loading = schedule._loading
    if problem.network is None or loading is None:
        return []
    lines = problem.network.lines
    prices = schedule.line_prices
    found = []
    for index in np.flatnonzero((loading.excess > -NOTICEABLE).any(0)).tolist():
        line = lines[index]
        periods = np.flatnonzero(loading.excess[:, index] > -NOTICEABLE)
        overflow = loading.excess[:, index].clip(0)
        lost = loading.lost[periods, index]
        found.append(
            {
                "line": line.name,
                "periods": (periods + 1).tolist(),
                "outages": [lines[other].name for other in np.unique(lost[lost >= 0]).tolist()],
                "value_of_a_mw": None if prices is None else float(prices[:, index].sum()),
                "overflow": float(overflow.sum()) * problem.period_hours,
                "overflow_cost": float(
                    np.sum(overflow * (0 if line.overflow_cost is None else line.overflow_cost))
                ),
            }
        )
    return sorted(found, key=lambda row: (-round(row["overflow"], 3), -(row["value_of_a_mw"] or 0)))


def grid_document(schedule: CheckedSchedule) -> dict[str, Any]:
    """The series of a schedule's JSON that tell of its network."""
    network = schedule.problem.network
    if network is None:
        return {}
    tables = {
        "flow": (network.branch_names, schedule.flow),
        "bus_shed": (network.buses, schedule.bus_shed),
        "bus_prices": (network.buses, schedule.bus_prices),
        "line_prices": (network.branch_names[: len(network.lines)], schedule.line_prices),
    }
    return {
        key: None if table is None else dict(zip(names, table.T.tolist(), strict=True))
        for key, (names, table) in tables.items()
    }


def stored_prices(problem: Problem, document: Mapping[str, Any]) -> dict[str, Any]:
    """A schedule's arguments from its JSON. Prices that are not of these buses and lines are left out."""
    if (network := problem.network) is None:
        return {}
    found = {}
    for key, names in (("bus_prices", list(network.buses)), ("line_prices", [x.name for x in network.lines])):
        if isinstance(given := document.get(key), Mapping) and given.keys() == set(names):
            table = series([given[name] for name in names], key) if names else np.zeros((0, problem.periods))
            if table.shape != (len(names), problem.periods):
                raise InputError(
                    f"{key} has {table.shape[1]} values each; give one per period, {problem.periods}"
                )
            found[key] = table.T
    return found
