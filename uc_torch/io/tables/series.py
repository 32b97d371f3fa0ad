"""A long table of what differs by period and scenario: a row says something of one unit or store."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.branch import NO_LIMIT, Line
from ...model.errors import InputError, suggestion, warn
from ...model.limits import MAX_UNIT_PERIODS
from ...model.problem import Problem
from ...model.storage import BY_PERIOD
from ...model.values import Array, whole
from .columns import WORDS
from .headers import squeezed
from .sheet import Cell, Sheet, without_titles

HEADINGS = {
    "unit": ("Unit", "Name", "Generator", "Store", "Bus", "Line"),
    "period": ("Period", "Hour"),
    "scenario": ("Scenario",),
    "available": ("Available", "Available (MW)"),
    "status": ("Status",),
    "p_min": ("Pmin", "Pmin (MW)"),
    "cost_factor": ("Cost factor",),
    "cost_adder": ("Cost adder", "Cost adder ($/MWh)"),
    "renewable_price": ("Price", "Price ($/MWh)"),
    "weights": ("Weight",),
    "bus_loads": ("Load", "Load (MW)"),
    "limit": ("Limit", "Limit (MW)"),
    "emergency_limit": ("Emergency limit", "Emergency limit (MW)"),
    "inflow": ("Inflow", "Inflow (MW)"),
    "charge_max": ("Charge max", "Charge max (MW)"),
    "discharge_max": ("Discharge max", "Discharge max (MW)"),
    "energy_min": ("Energy min", "Energy min (MWh)"),
    "energy_max": ("Energy max", "Energy max (MWh)"),
    "charge_cost": ("Charge cost", "Charge cost ($/MWh)"),
    "discharge_cost": ("Discharge cost", "Discharge cost ($/MWh)"),
}
LIMITS = ("limit", "emergency_limit")
KEYS = ("unit", "period", "scenario")
PER_MWH = ("cost_adder", "renewable_price", "charge_cost", "discharge_cost")


def with_series(problem: Problem, sheet: Sheet) -> Problem:
    """Periods count from 1 and scenarios from 0; a blank means all. Later rows overrule earlier ones."""
    head, *body = without_titles(sheet.rows)[0] or [[]]
    fields = [_field(sheet, cell) for cell in head]
    if len(set(fields)) < len(fields) or not set(fields) - set(KEYS):
        raise InputError("it needs a column such as Available or Cost factor, and each only once")
    records = [{f: c for f, c in zip(fields, row, strict=True) if not c.is_blank} for row in body]
    if not body:
        raise InputError("it has headings but no rows; add a row for each change")
    if idle := [record for record in records if record and record.keys() <= set(KEYS)]:
        place = sheet.place(next(iter(idle[0].values())))
        warn(f"{len(idle)} row(s) of series hold no value and change nothing; the first is at {place}")
    numbers = [_index(sheet, record, "scenario", 0, None) for record in records if "scenario" in record]
    scenarios = problem.scenarios if problem.scenarios > 1 else 1 + max(numbers, default=0)
    if 10 * scenarios * problem.periods * max(len(problem.units), 1) > MAX_UNIT_PERIODS:
        raise InputError(f"{scenarios:,} scenarios would not fit in memory; number them from 0")

    changes: dict[str, Any] = defaultdict(dict)
    weights = np.full(scenarios, np.nan)
    for record in records:
        scenario = _index(sheet, record, "scenario", 0, scenarios)
        period = _index(sheet, record, "period", 1, problem.periods)
        for field in (field for field in record if field not in KEYS):
            value = _value(sheet, record[field], field) * (problem.period_hours if field in PER_MWH else 1)
            if field == "weights":
                weights[scenario] = value
                continue
            if "unit" not in record:
                raise sheet.error(record[field], "its row names no unit; add a column Unit, and fill it in")
            if (name := record["unit"].text) not in changes[field]:
                present = _present(problem, sheet, field, record["unit"])
                changes[field][name] = np.full((scenarios, problem.periods), present, np.float64)
            changes[field][name][scenario, period] = value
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


def _field(sheet: Sheet, cell: Cell) -> str:
    for field, headings in HEADINGS.items():
        if squeezed(cell.text) in map(squeezed, headings) and "%" not in cell.text:
            return field
    known = [headings[0] for headings in HEADINGS.values()]
    raise sheet.error(cell, f"that is no heading of a table of series; {suggestion(cell.text, known)}")


def _index(sheet: Sheet, record: dict[str, Cell], key: str, first: int, count: int | None) -> Any:
    if key not in record:
        return slice(None)
    cell = record[key]
    index = whole(sheet.number(cell, f"the {key}"), f"{sheet.place(cell)} (the {key})", first) - first
    if count is not None and index >= count:
        raise sheet.error(cell, f"the problem has no such {key}; give {first} to {first + count - 1}")
    return index


def _value(sheet: Sheet, cell: Cell, field: str) -> float:
    word = cell.text.lower()
    return WORDS[word] if field == "status" and word in WORDS else sheet.number(cell, HEADINGS[field][0])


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
            cell, f"a {HEADINGS[field][0]} needs a network; add --lines, or take the column out"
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
