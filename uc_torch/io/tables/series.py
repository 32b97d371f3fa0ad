"""A table of what differs by period and scenario."""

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
from ..findings import Findings
from .series_rows import KEYS, Row, rows_of
from .sheet import Cell, Sheet
from .stamps import NUMBERED, is_time, stamps_of
from .vocabulary import fields_of

LIMITS = ("limit", "emergency_limit")
PER_MWH = ("cost_adder", "renewable_price", "charge_cost", "discharge_cost")


def with_series(problem: Problem, sheet: Sheet, stamps: Array | None, findings: Findings) -> Problem:
    """Periods count from 1 and scenarios from 0; a blank means all. Later rows overrule earlier ones.

    `stamps` [T] are the times of the demand table, if it has any.
    """
    members: list[Any] = [*problem.units, *problem.renewables, *problem.storage]
    names = [member.name for member in members]
    names += [*problem.network.buses, *problem.network.branch_names] if problem.network else []
    rows = rows_of(sheet, names, findings)
    records = [row.cells for row in rows]
    periods = _Periods(sheet, rows, problem.periods, stamps, findings)
    if idle := [record for record in records if record and record.keys() <= set(KEYS)]:
        place = sheet.place(next(iter(idle[0].values())))
        warn(f"{len(idle)} row(s) of series hold no value and change nothing; the first is at {place}")
    numbers = [_index(sheet, record, "scenario", 0, None) for record in records if "scenario" in record]
    scenarios = problem.scenarios if problem.scenarios > 1 else 1 + max(numbers, default=0)
    if 10 * scenarios * problem.periods * max(len(problem.units), 1) > MAX_UNIT_PERIODS:
        raise InputError(f"{scenarios:,} scenarios would not fit in memory; number them from 0")

    changes: dict[str, Any] = defaultdict(dict)
    weights = np.full(scenarios, np.nan)
    ratings = {unit.name: unit.p_max for unit in problem.units}
    for row, record in zip(rows, records, strict=True):
        scenario = _index(sheet, record, "scenario", 0, scenarios)
        period = periods.of(row)
        for field, value in row.values.items():
            if field == "weights":
                weights[scenario] = value
                continue
            if "unit" not in record:
                raise sheet.error(record[field], "its row names no unit; add a column Unit, and fill it in")
            if (name := record["unit"].text) not in changes[field]:
                present = _present(problem, sheet, field, record["unit"])
                changes[field][name] = np.full((scenarios, problem.periods), present, np.float64)
            scale = ratings[name] if field in row.shares else problem.period_hours if field in PER_MWH else 1
            changes[field][name][scenario, period] = value * scale
    for name, mw in changes.get("available", {}).items():
        if mw.min() < mw.max() <= 1 and ratings[name] >= 10 and (mw % 1).any():
            warn(
                f"unit {name}'s Available looks like a share of Pmax, but is read as MW; "
                "head it 'Available (pu)'"
            )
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


class _Periods:
    """The periods that a row is about: one, a range, or all. They are numbers, or the demand's times."""

    def __init__(
        self, sheet: Sheet, rows: list[Row], count: int, stamps: Array | None, findings: Findings
    ) -> None:
        self.sheet = sheet
        self.count = count
        self.stamps = stamps
        cells = (row.cells[key] for row in rows for key in ("period", "until") if key in row.cells)
        timed = {cell.text: cell for cell in cells if is_time(cell) and not NUMBERED.fullmatch(cell.text)}
        self.hours: dict[str, float] = {}
        if not timed:
            return
        if stamps is None:
            cause = "the demand has no dates to match it with; give periods counted from 1"
            raise sheet.error(next(iter(timed.values())), cause)
        readings = [clock.local for clock in stamps_of(list(timed))]
        hours = max(readings, key=lambda own: np.isin(own.round(3), stamps.round(3)).sum())
        is_inside = (hours >= stamps.min()) & (hours <= stamps.max())
        if (unmatched := np.isnan(hours) | is_inside & ~np.isin(hours.round(3), stamps.round(3))).any():
            raise sheet.error(list(timed.values())[unmatched.argmax()], "no period has this time; correct it")
        if not is_inside.all():
            say = findings.note if is_inside.any() else warn
            say(f"{(~is_inside).sum():,} of the {len(hours):,} times in the series lie outside the window")
        self.hours = dict(zip(timed, hours.tolist(), strict=True))

    def of(self, row: Row) -> Any:
        """A range that lacks an end is open there."""
        ends = (row.cells.get("period"), row.cells.get("until" if row.is_range else "period"))
        is_timed = self.stamps is not None and any(cell and cell.text in self.hours for cell in ends)
        first, last = (
            edge if cell is None else self._place(cell, is_timed)
            for cell, edge in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if last < first:
            raise self.sheet.error(row.cells["until"], "the range ends before it begins; correct it")
        if self.stamps is not None and is_timed:
            return (self.stamps > first - 1e-3) & (self.stamps < last + 1e-3)
        return slice(int(max(first, 0)), int(min(last + 1, self.count)))

    def _place(self, cell: Cell, is_timed: bool) -> float:
        if is_timed and cell.text not in self.hours:
            raise self.sheet.error(cell, "the other end of its range is a time; give both alike")
        if is_timed:
            return self.hours[cell.text]
        bare = cell._replace(value=match[1]) if (match := NUMBERED.fullmatch(cell.text)) else cell
        return _index(self.sheet, {"period": bare}, "period", 1, self.count)


def _index(sheet: Sheet, record: dict[str, Cell], key: str, first: int, count: int | None) -> Any:
    if key not in record:
        return slice(None)
    cell = record[key]
    index = whole(sheet.number(cell, f"the {key}"), f"{sheet.place(cell)} (the {key})", first) - first
    if count is not None and index >= count:
        raise sheet.error(cell, f"the problem has no such {key}; give {first} to {first + count - 1}")
    return index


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
