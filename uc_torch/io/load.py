"""`load`.

A problem from a bundled name, a file in any supported format, a pandas frame or a PyPSA network.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..cases import DESCRIPTIONS, bundled
from ..model.errors import InputError, listing, located, suggestion
from ..model.problem import Problem, Renewable
from ..model.values import Array, fields, flag, number, series, shown
from . import pglib, pypsa, ucjl
from .findings import Findings
from .source import json_in, read_bytes, read_toml
from .steps import retimed
from .tables.columns import MAPPING_KEYS, UnitTable, recognised
from .tables.demand import Demand, read_demand
from .tables.grids import frame_sheet, is_pandas, sheets_in
from .tables.sheet import Sheet
from .tables.times import window
from .tables.units import units_from


def load(
    source: Any,
    *,
    demand: Any = None,
    reserve: Any = None,
    mapping: Any = None,
    demand_columns: str | None = None,
    start: Any = None,
    periods: int | None = None,
    period_hours: float | None = None,
    cost_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    drop_unsupported: bool = False,
) -> Problem:
    """Read a problem. A file's format is told from its content.

    `demand` is a file, a frame or an array; a table of units needs it, and any other problem has
    its own replaced. `reserve` is MW or a share such as "10%". `mapping` is a TOML file or a dict
    for tables whose headings are not enough. `demand_columns` says what several columns are:
    "scenarios", "sum", or the name of one. `start` and `periods` take a window. What was assumed
    is logged, and kept in `Problem.notes`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {shown(decimal)}; use '.' or ','")
    hours = None if period_hours is None else number(period_hours, "period_hours", 1e-6)
    reading = _Reading(
        demand, reserve, mapping, demand_columns, start, periods, hours, cost_order, decimal, encoding
    )
    reading.drop = flag(drop_unsupported, "drop_unsupported")
    if isinstance(source, str) and (case := bundled(source)):
        source = case
    if not isinstance(source, str | os.PathLike):
        return reading.findings.applied_to(reading.from_object(source), reading.drop)
    if not os.path.exists(source):  # noqa: PTH110 - unlike Path.exists, it takes any text
        raise InputError(
            f"{source}: there is no such file or bundled case; {suggestion(source, DESCRIPTIONS)}"
        )
    try:
        with located(source):
            return reading.findings.applied_to(reading.from_path(Path(source)), reading.drop)
    except _Elsewhere as error:
        raise error.args[0] from None


class _Elsewhere(Exception):
    """Carries an error in the demand or mapping file past the prefix of the problem's own."""


@dataclass
class _Reading:
    demand: Any
    reserve: Any
    mapping: Any
    demand_columns: str | None
    start: Any
    periods: int | None
    hours: float | None
    cost_order: str | None
    decimal: str | None
    encoding: str | None
    drop: bool = False
    findings: Findings = field(default_factory=Findings)

    def from_object(self, source: Any) -> Problem:
        try:
            if isinstance(source, Problem):
                return self._adjusted(source)
            if pypsa.is_network(source):
                return self._adjusted(pypsa.problem_from(source, self.findings))
            if is_pandas(source):
                return self._from_sheets([frame_sheet(source, self.decimal)], "table", Path())
            if isinstance(source, dict):
                return self._from_document(source, "problem")
        except _Elsewhere as error:
            raise error.args[0] from None
        raise InputError(
            f"cannot load {shown(source)}; give a name, a path, a pandas frame or a PyPSA network"
        )

    def from_path(self, path: Path) -> Problem:
        if path.is_dir():
            return self._adjusted(pypsa.problem_from(pypsa.read_folder(path), self.findings))
        content, name = read_bytes(path), Path(path.name.removesuffix(".gz")).stem
        if (document := json_in(content, path, self.findings.notes, self.encoding)) is not None:
            return self._from_document(document, name)
        return self._from_sheets(
            sheets_in(content, self.findings, self.decimal, self.encoding), name, path.parent
        )

    def _from_document(self, document: Any, name: str) -> Problem:
        if ucjl.recognises(document):
            return self._adjusted(ucjl.problem_from(document, name, self.findings))
        return self._adjusted(pglib.problem_from(document, name, self.findings))

    def _sheets(self, path: Any) -> list[Sheet]:
        return sheets_in(read_bytes(path), self.findings, self.decimal, self.encoding)

    def _plan(self) -> Mapping[str, Any]:
        if not isinstance(self.mapping, str | os.PathLike):
            return fields({} if self.mapping is None else self.mapping, "the mapping", (), MAPPING_KEYS)
        try:
            with located(self.mapping):
                return fields(read_toml(self.mapping), "the mapping", (), MAPPING_KEYS)
        except InputError as error:
            raise _Elsewhere(error) from None

    def _from_sheets(self, sheets: list[Sheet], name: str, folder: Path) -> Problem:
        plan = self._plan()
        named = [sheet for sheet in sheets if sheet.name == plan.get("sheet", sheet.name)]
        if not named:
            raise InputError(
                f"it has no sheet '{plan['sheet']}'; {suggestion(plan['sheet'], (s.name for s in sheets))}"
            )
        main = _units_sheet(named)
        table = UnitTable(main, plan, self.findings, lambda file: self._sheets(folder / file)[0])
        others = [sheet for sheet in sheets if sheet is not main]
        for sheet in [
            s
            for s in others
            if re.search("line|branch|storage|batter|wind|solar|renew|reserve", s.name, re.I)
            and not _names_demand(s)
        ]:
            self.findings.cannot_express("the sheet", sheet.name)
            others.remove(sheet)
        if self.demand is None and not others:
            units_from(
                table, 1.0, self.cost_order or plan.get("cost_order"), self.findings
            )  # its own faults come first
            raise InputError(
                "a table of units needs demand; "
                "add --demand FILE (demand= in Python), or a sheet named Demand"
            )
        found = self._demand(None) if self.demand is not None else self._demand_in(others, None)
        if self.demand is not None and others:
            self.findings.note(f"ignored sheets: {listing(sheet.name for sheet in others)}")
        hours = self._step(found.hours, None)
        units = units_from(table, hours, self.cost_order or plan.get("cost_order"), self.findings)
        self.findings.refuse_unless(self.drop)
        if self.reserve is None and found.reserve is None:
            self.findings.note("assumed: no reserve (add a Reserve column, or --reserve 10%)")
        return Problem(
            units, found.demand, self._reserve(found.demand, found.reserve), period_hours=hours, name=name
        )

    def _demand_in(self, sheets: list[Sheet], expected: int | None) -> Demand:
        likely = [sheet for sheet in sheets if _names_demand(sheet)] or sheets
        if len(likely) > 1:
            raise InputError(
                f"demand may be on sheet {listing(sheet.name for sheet in likely)}; "
                "name just one of them Demand"
            )
        if ignored := [sheet.name for sheet in sheets if sheet is not likely[0]]:
            self.findings.note(f"ignored sheets: {listing(ignored)}")
        return read_demand(likely[0], self.findings, self.demand_columns, self.start, self.periods, expected)

    def _demand(self, expected: int | None) -> Demand:
        try:
            with located(self.demand if isinstance(self.demand, str | os.PathLike) else "demand"):
                if isinstance(self.demand, str | os.PathLike):
                    return self._demand_in(self._sheets(self.demand), expected)
                if is_pandas(self.demand):
                    return self._demand_in([frame_sheet(self.demand, self.decimal)], expected)
                values = series(self.demand, "it", 0)
                return Demand(values[:, self._window(values.shape[1])], None, None)
        except InputError as error:
            raise _Elsewhere(error) from None

    def _window(self, periods: int) -> slice:
        return window(Sheet("", []), "", None, periods, self.start, self.periods)[0]

    def _step(self, told: float | None, own: float | None) -> float:
        if self.hours is None and told is None and own is None:
            self.findings.note("assumed: periods of one hour (else give --period-hours)")
        if self.hours is not None and told not in (None, self.hours):
            self.findings.note(
                f"periods last {self.hours:g} h as asked, though the time column steps by {told:g}"
            )
        return self.hours or told or own or 1.0

    def _reserve(self, demand: Array, listed: Array | None) -> Array:
        if (given := self.reserve) is None:
            return np.zeros(demand.shape[1]) if listed is None else listed
        if not isinstance(given, str) and np.ndim(given) > 0:
            return series(given, "reserve", 0)
        match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*(%|MW)?\s*", str(given), re.I)
        if not match or (not match[2] and 0 < float(match[1]) < 1):
            raise InputError(
                f"the reserve {shown(given)} is unclear; "
                "give a share of demand such as 10%, or an amount such as 150MW"
            )
        if listed is not None and listed.any():
            self.findings.note(f"the reserve of {given} replaces the one in the data")
        return (
            demand * float(match[1]) / 100 if match[2] == "%" else np.full(demand.shape[1], float(match[1]))
        )

    def _adjusted(self, problem: Problem) -> Problem:
        """A whole problem, with the demand, reserve, window and step that were asked for."""
        self.findings.refuse_unless(self.drop)
        if self.mapping is not None or self.cost_order is not None:
            raise InputError("a mapping or cost order applies only to a table of units; leave it out")
        if self.demand is None and self.demand_columns is not None:
            raise InputError("--demand-columns describes a demand table; add --demand FILE")
        if all(
            option is None for option in (self.demand, self.reserve, self.start, self.periods, self.hours)
        ):
            return problem
        renewables = problem.renewables
        if self.demand is None:
            cut = self._window(problem.periods)
            found = Demand(problem.demand[:, cut], problem.reserve[:, cut], None)
            renewables = [Renewable(r.name, r.maximum[:, cut], r.minimum[:, cut]) for r in renewables]
        else:
            found = self._demand(problem.periods)
        if found.reserve is None and self.reserve is None and problem.reserve.any():
            if found.demand.shape[1] != problem.periods:
                raise InputError(
                    f"its reserve has {problem.periods} periods and the new demand {found.demand.shape[1]}; "
                    "take a window with --periods, or give --reserve"
                )
            self.findings.note("the problem keeps its own reserve; change it with --reserve")
            found = found._replace(reserve=problem.with_scenarios(found.demand).reserve)
        hours, changes = self._step(found.hours, problem.period_hours), dict[str, Any]()
        if (ratio := hours / problem.period_hours) != 1:
            self.findings.note(
                f"periods last {hours:g} h: costs and ramps are scaled to that, and minimum times rounded up"
            )
            shedding = problem.shedding_cost and ratio * problem.shedding_cost
            changes = {
                "units": [retimed(unit, ratio) for unit in problem.units],
                "shedding_cost": shedding,
                "period_hours": hours,
            }
        return replace(
            problem,
            demand=found.demand,
            reserve=self._reserve(found.demand, found.reserve),
            renewables=renewables,
            **changes,
        )


def _names_demand(sheet: Sheet) -> bool:
    return bool(re.search("demand|load", sheet.name, re.I))


def _units_sheet(sheets: list[Sheet]) -> Sheet:
    def score(sheet: Sheet) -> int:
        return max(recognised(line) for line in [*sheet.rows[:30], [row[0] for row in sheet.rows]])

    ranked = sorted(sheets, key=score, reverse=True) if len(sheets) > 1 else sheets
    if len(ranked) > 1 and score(ranked[1]) >= max(4, score(ranked[0]) - 1):
        raise InputError(
            f"units may be on sheet '{ranked[0].name}' or '{ranked[1].name}'; "
            "name one with sheet = in a mapping file"
        )
    return ranked[0]
