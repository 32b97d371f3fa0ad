"""A table of what differs by period and scenario."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.branch import NO_LIMIT, Line
from ...model.errors import InputError, suggestion, warn
from ...model.problem import Problem
from ...model.storage import BY_PERIOD
from ...model.tolerances import MAX_UNIT_PERIODS
from ...model.values import Array
from ..findings import Findings
from .columns import Entry
from .plausible import LARGE
from .series_rows import Layout, Values, layout_of
from .series_times import index_in, periods_of
from .sheet import Cell, Sheet
from .stamps import RowTimes
from .vocabulary import fields_of

LIMITS = ("limit", "emergency_limit")
PER_MWH = ("cost_adder", "renewable_price", "charge_cost", "discharge_cost")
# Of Pmax: a profile above the first is warned of, and one above the second is hardly in MW.
ABOVE, FAR_ABOVE = 1.05, 1.5


def with_series(
    problem: Problem, sheet: Sheet, clock: RowTimes | None, profiled: Collection[str], findings: Findings
) -> Problem:
    """Periods count from 1 and scenarios from 0; a blank means all. Later rows overrule earlier ones.

    `clock` has the times of the demand table, if it has any.
    `profiled` are the wind and solar rows of a table of units, which need their Available.
    """
    members: list[Any] = [*problem.units, *problem.renewables, *problem.storage]
    names = {member.name for member in members}
    names |= {*problem.network.buses, *problem.network.branch_names} if problem.network else set()
    layout = layout_of(sheet, names, profiled, findings)
    periods = periods_of(sheet, layout, problem, clock, findings)
    scenario_of, scenarios = _scenarios(sheet, layout, problem)
    ratings = {unit.name: unit.p_max for unit in problem.units}
    ratings |= {own.name: own.maximum.max() for own in problem.renewables if own.name in profiled}
    in_window = [row for row, own in enumerate(periods) if isinstance(own, slice) or len(own)]

    changes: dict[str, Any] = defaultdict(dict)
    changes["available"] = {name: np.full((scenarios, problem.periods), np.nan) for name in profiled}
    weights = np.full(scenarios, np.nan)
    paid_hours = problem.period_hours * problem.period_weight
    for values in layout.values:
        _check(
            values, in_window, ratings | {store.name: np.max(store.energy_max) for store in problem.storage}
        )
        for entry, row in ((entry, row) for entry in values.entries for row in in_window):
            if (cell := entry.column.cells[row]).is_blank:
                continue
            if (field := entry.field) == "weights":
                weights[scenario_of[row]] = entry.value(row)
                continue
            if values.members is None or values.members.cells[row].is_blank:
                raise sheet.error(cell, "its row names no unit; add a column Unit, and fill it in")
            if (name := values.members.cells[row].text) not in changes[field]:
                present = _present(problem, sheet, field, values.members.cells[row])
                changes[field][name] = np.full((scenarios, problem.periods), present, np.float64)
            scale = ratings[name] if entry.is_share(row) else paid_hours if field in PER_MWH else 1
            value = entry.value(row) * scale
            is_bare_profile = field == "available" and name in profiled and entry in values.unstated
            if is_bare_profile and value > FAR_ABOVE * ratings[name] > 0:
                raise sheet.error(
                    cell,
                    f"this is far above the {ratings[name]:g} MW of {name}; "
                    "end its heading with (%), (kW) or (MW)",
                )
            changes[field][name][scenario_of[row], periods[row]] = value
    for name in profiled:
        _complete_profile(changes["available"][name], name, ratings[name], name in problem.unit_names)
    changes["renewables"] = {
        own.name: changes["available"].pop(own.name).clip(max=ratings[own.name])
        for own in problem.renewables
        if own.name in profiled
    }
    if np.isfinite(weights).any():
        if np.isnan(weights).any():
            raise InputError(f"scenario {np.isnan(weights).argmax()} has no weight; give each one")
        changes["weights"] = weights
    by_store: dict[str, Any] = defaultdict(dict)
    for field in changes.keys() & BY_PERIOD.keys():
        for name, values in changes.pop(field).items():
            by_store[name][field] = values
    changes["storage"] = by_store
    limits = {field: changes.pop(field, {}) for field in LIMITS}
    demand = None if "bus_loads" in changes else np.broadcast_to(problem.demand, (scenarios, problem.periods))
    return _with_limits(problem.with_scenarios(demand, **changes), limits)


def _complete_profile(available: Array, name: str, p_max: float, is_unit: bool) -> None:
    """Check a wind or solar profile [S,T]. Only a unit's may have gaps, which are filled with its Pmax."""
    if (is_gap := np.isnan(available)).any():
        said = f"the wind or solar unit {name} has no profile in period {is_gap.any(0).argmax() + 1}"
        cure = "give its Available in every period and scenario"
        if is_gap.all() or not is_unit:
            raise InputError(f"{said}; {cure}")
        warn(f"{said}, and has its whole Pmax wherever it has none; {cure}")
        available[is_gap] = p_max
    if available.max() > ABOVE * p_max:
        warn(
            f"the profile of {name} reaches {available.max():g} MW, and is cut at its Pmax of {p_max:g}; "
            "check its unit of measure"
        )


def _with_limits(problem: Problem, limits: dict[str, dict[str, Array]]) -> Problem:
    """An emergency limit that was the line's usual one follows it."""
    if problem.network is None or not any(limits.values()):
        return problem

    def changed(line: Line) -> Line:
        own: dict[str, Any] = {
            key: x[line.name].clip(max=NO_LIMIT) for key, x in limits.items() if line.name in x
        }
        if "limit" in own and np.array_equal(line.limit, line.emergency_limit):
            own.setdefault("emergency_limit", None)
        return replace(line, **own) if own else line

    return replace(problem, network=replace(problem.network, lines=list(map(changed, problem.network.lines))))


def _scenarios(sheet: Sheet, layout: Layout, problem: Problem) -> tuple[list[Any], int]:
    """Return each row's index into the scenarios [S], and their number S."""
    most = problem.scenarios if problem.scenarios > 1 else None
    cells = layout.keys["scenario"].cells if "scenario" in layout.keys else []
    given = {row: index_in(sheet, c, "scenario", 0, most) for row, c in enumerate(cells) if not c.is_blank}
    count = most or 1 + max(given.values(), default=0)
    if 10 * count * problem.periods * max(len(problem.units), 1) > MAX_UNIT_PERIODS:
        raise InputError(f"{count:,} scenarios would not fit in memory; number them from 0")
    return [given.get(row, slice(None)) for row in range(layout.rows)], count


def _check(values: Values, rows: list[int], sizes: dict[str, float]) -> None:
    first = values.members or values.entries[0].column
    if idle := [row for row in rows if all(own.column.cells[row].is_blank for own in values.entries)]:
        place = first.sheet.place(first.cells[idle[0]])
        warn(f"{len(idle)} row(s) of series hold no value and change nothing; the first is at {place}")
    size = max(sizes.get(name, 0) for name in {cell.text for cell in first.cells})
    for entry in values.unstated:
        if entry.kind in ("rating", "energy") and size >= LARGE and _looks_like_shares(entry):
            cure = "(pu) or (MW)" if entry.kind == "rating" else "(MWh), and give it so"
            place = first.sheet.place(entry.column.cells[0])
            raise InputError(f"'{entry.column.title}', above {place}, looks like a share; head it {cure}")


def _looks_like_shares(entry: Entry) -> bool:
    rows = [row for row, cell in enumerate(entry.column.cells) if cell.is_number]
    return all(entry.value(row) <= 1 for row in rows) and any(entry.value(row) for row in rows)


def _present(problem: Problem, sheet: Sheet, field: str, cell: Cell) -> Any:
    """What holds where the table says nothing."""
    if field in ("bus_loads", *LIMITS):
        return _present_on_network(problem, sheet, field, cell)
    kind = "renewable" if field == "renewable_price" else "store" if field in BY_PERIOD else "unit"
    members: Any = {"renewable": problem.renewables, "store": problem.storage, "unit": problem.units}[kind]
    by_name = {member.name: member for member in members}
    if (member := by_name.get(cell.text)) is None:
        raise sheet.error(cell, f"the problem has no such {kind}; {suggestion(cell.text, by_name)}")
    if kind == "store":
        return getattr(member, field)
    if field == "renewable_price":
        return 0.0 if member.price is None else member.price
    usual = {"available": member.p_max, "status": np.nan, "p_min": member.p_min, "cost_factor": 1.0}
    return getattr(problem, field).get(member.name, usual.get(field, 0.0))


def _present_on_network(problem: Problem, sheet: Sheet, field: str, cell: Cell) -> Any:
    if (network := problem.network) is None:
        raise sheet.error(
            cell, f"a {fields_of('series')[field].usual} needs a network; add --lines, or take the column out"
        )
    kind, names = (
        ("bus", list(network.buses))
        if field == "bus_loads"
        else ("line", network.branch_names[: len(network.lines)])
    )
    if cell.text not in names:
        raise sheet.error(cell, f"the problem has no such {kind}; {suggestion(cell.text, names)}")
    place = names.index(cell.text)
    return problem.bus_loads[..., place] if kind == "bus" else getattr(network.lines[place], field)
