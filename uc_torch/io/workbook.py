"""A problem from sheets: one of units, and perhaps one each of demand, stores, lines, buses and limits."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..model.errors import InputError, listing, located, suggestion, warn
from ..model.problem import Problem
from ..model.storage import Storage
from .findings import Findings
from .foreign import refuse_foreign_text
from .options import Options, names_demand
from .source import read_bytes
from .tables.blocks import tables_on
from .tables.columns import fields_in, score_of
from .tables.demand import Demand
from .tables.draft import PREFACE, draft_of, draft_without_headings
from .tables.grids import sheets_in
from .tables.mapped import SECTIONS, Table
from .tables.plausible import ENERGY_COSTS
from .tables.questions import Questions
from .tables.series_rows import names_in
from .tables.sheet import Line, Sheet
from .tables.storage import stores_in
from .tables.units import Plants, plants_in

# Patterns of the names of sheets.
UNITS = "unit|gen|thermal|plant|fleet"
PLAINLY_UNITS = "(generating )?units?|generators?|fleet"
STORES = "storage|stores|batter|(?<![a-z])b?ess(?![a-z])"
LINES = "(transmission)? ?(lines?|branch(es)?)"
BUSES = "bus(es)?|nodes?"
UNMODELLED = "line|branch|wind|solar|renew|reserve"


def problem_in(sheets: list[Sheet], name: str, folder: Path, options: Options) -> Problem:
    findings = options.findings
    book = _Workbook(sheets, folder, options)
    found = book.demand()
    options.note_window_of_demand()
    # Without a demand, the other tables are still read for their questions.
    hours = options.step(found.hours if found else None, None)
    plants = book.plants(hours, found.demand.shape[1] if found else 1)
    stores = book.stores(hours)
    options.by_bus = found.by_bus if found else None
    options.settle(hours)
    assert found is not None
    if options.reserve is None and found.reserve is None:
        findings.note("assumed: no reserve (add a Reserve column, or --reserve 10%)")
    options.profiled = plants.profiled
    return Problem(
        plants.units,
        found.demand,
        options.reserve_for(found.demand, found.reserve),
        renewables=plants.renewables,
        storage=stores,
        period_hours=hours,
        name=name,
        timestamps=found.timestamps,
    )


class _Workbook:
    """Sheets, each taken for what its name and its headings say. A fault in one becomes a question."""

    def __init__(self, sheets: list[Sheet], folder: Path, options: Options) -> None:
        self.folder = folder
        self.options = options
        self.plan: Mapping[str, Any] = options.plans["units"]
        options.limit_sheets = _limit_sheets(sheets, self.plan)
        sheets = [sheet for sheet in sheets if sheet not in options.limit_sheets]
        self.sheets = sheets = [table for sheet in sheets for table in _tables(sheet, self.plan)]
        named = [sheet for sheet in sheets if sheet.name == self.plan.get("sheet", sheet.name)]
        if not named:
            hint = suggestion(self.plan["sheet"], (sheet.name for sheet in sheets))
            raise InputError(f"it has no sheet '{self.plan['sheet']}'; {hint}")
        of_stores = [sheet for sheet in sheets if len(sheets) > 1 and _kind_by_name(sheet) == "storage"]
        of_network = _network_sheets(sheets, options) if len(sheets) > 1 else []
        self.main = _units_sheet([s for s in named if s not in (*of_stores, *of_network)] or named)
        self.of_stores = [sheet for sheet in of_stores if sheet is not self.main]
        self.others = []
        for sheet in (sheet for sheet in sheets if sheet not in (self.main, *of_stores, *of_network)):
            if names_demand(sheet):
                self.others.append(sheet)
            elif re.search(UNMODELLED, sheet.name, re.I):
                options.findings.cannot_express("the sheet", sheet.name)
            elif sheet in named and _holds_units(sheet) and sheet.name not in str(self.plan.get("join")):
                warn(
                    f"sheet '{sheet.name}' also has a Pmax and a cost, but is left out; move its rows to "
                    f"'{self.main.name}', or name it Storage if they are stores"
                )
            elif _holds_stores(sheet):
                options.findings.cannot_express("the sheet", sheet.name)
            else:
                self.others.append(sheet)

    def demand(self) -> Demand | None:
        options = self.options
        if options.demand is not None:
            if self.others:
                options.findings.note(f"ignored sheets: {listing(sheet.name for sheet in self.others)}")
            with options.asking_about("demand"):
                return options.given_demand(None)
            return None
        with options.questions.about("").gathering() as questions:
            if self.others:
                return options.demand_in(self.others, None)
            questions.ask(
                "a table of units needs demand; "
                "add --demand FILE (demand= in Python), or a sheet named Demand"
            )
        return None

    def _joined(self, file: str) -> Sheet:
        own = [sheet for sheet in self.sheets if sheet.name == file]
        return (own or self.options.sheets(self.folder / file))[0]

    def plants(self, hours: float, periods: int) -> Plants:
        options = self.options
        in_series = set[str]()
        if options.series is not None:
            with options.asking_about("series"):
                in_series = names_in(options.series_sheet)
        with options.questions.about("").gathering() as questions:
            table = Table(
                "units",
                self.main,
                self.plan,
                options.findings,
                questions,
                self._joined,
                options.adds_network,
                options.fuel_price,
            )
            options.tables.append(table)
            return plants_in(
                table, hours, periods, options.cost_order or self.plan.get("cost_order"), in_series
            )
        return Plants([], [], [])

    def stores(self, hours: float) -> list[Storage]:
        options = self.options
        stores = []
        for sheet in self.of_stores:
            own = []
            with options.questions.about(f"sheet '{sheet.name}'").gathering() as questions:
                table = options.table("storage", sheet, questions, self.folder)
                own = stores_in(table, hours, is_placed=options.adds_network)
            if questions.open and options.drop:
                options.questions.parts.remove(questions)
                what = f"the sheet, which is no table of stores as it stands ({questions.message()})"
                options.findings.cannot_express(what, sheet.name)
            else:
                stores += own
        return stores


def _limit_sheets(sheets: list[Sheet], plan: Mapping[str, Any]) -> list[Sheet]:
    """The sheet named Limits, unless it is about units: it stands alone, has a Pmax, or is in the mapping."""
    mapped = str([plan.get("sheet"), plan.get("join")])
    named = [sheet for sheet in sheets if sheet.name.strip().lower() == "limits"]
    return [
        sheet
        for sheet in (named if len(named) < len(sheets) else ())
        if repr(sheet.name) not in mapped and "p_max" not in fields_in(_headings(sheet, "units"), "units")
    ]


def _tables(sheet: Sheet, plan: Mapping[str, Any]) -> list[Sheet]:
    """A sheet stays whole if the mapping describes it so."""
    try:
        tables = [sheet] if "header" in plan else tables_on(sheet)
    except InputError:
        if "keep" not in plan:
            raise
        return [sheet]
    if len(tables) == 1:
        return tables
    own = " ".join(
        cell.text for table in tables if table.name == sheet.name for row in table.rows for cell in row
    )
    others = (cell.text for table in tables if table.name != sheet.name for cell in table.rows[0])
    is_named = any(
        title not in own and title in str(list(plan.values())) for title in others if not title.isdigit()
    )
    return [sheet] if is_named else tables


def mapping_draft(path: Path | None, decimal: str | None, encoding: str | None, **others: Path | None) -> str:
    """For the tables in `path`, and those in the files for `storage`, `lines` and `buses`."""
    drafts = {}
    for kind, file in {"": path, **others}.items():
        if file is None:
            continue
        with located(file):
            refuse_foreign_text(content := read_bytes(file))
            sheets = sheets_in(content, Findings(), decimal, encoding)
            for own, sheet in ({kind: sheets[0]} if kind else _by_kind(sheets, file.stem)).items():
                drafts[own] = _draft(own, sheet)
    return "\n".join([PREFACE, *(drafts[kind] for kind in ("units", *SECTIONS) if kind in drafts)])


def _draft(kind: str, sheet: Sheet) -> str:
    if kind == "units" and not _score(sheet, kind):
        return draft_without_headings(sheet)
    return draft_of(Table(kind, sheet, {}, Findings(), Questions(), lambda _: sheet))


def _by_kind(sheets: list[Sheet], file_name: str) -> dict[str, Sheet]:
    """The sheet for each kind of table. One that stands alone is known by its headings and file name."""
    of_limits = _limit_sheets(sheets, {})
    sheets = [table for sheet in sheets if sheet not in of_limits for table in tables_on(sheet)]
    if len(sheets) == 1:
        named = _kind_by_name(replace(sheets[0], name=file_name))
        kind = max(("units", *SECTIONS), key=lambda kind: _score(sheets[0], kind) + 3 * (kind == named))
        return {kind: sheets[0]}
    found = {own: sheet for sheet in reversed(sheets) if (own := _kind_by_name(sheet))}
    rest = [sheet for sheet in sheets if not _kind_by_name(sheet)]
    return found | ({"units": _units_sheet(rest)} if rest else {})


def _kind_by_name(sheet: Sheet) -> str | None:
    if re.search(STORES, sheet.name, re.I) and not names_demand(sheet):
        return "storage"
    patterns = {"lines": LINES, "buses": BUSES}
    return next((kind for kind, own in patterns.items() if re.fullmatch(own, sheet.name.strip(), re.I)), None)


def _network_sheets(sheets: list[Sheet], options: Options) -> list[Sheet]:
    """Those of lines and of buses, which stand in for the options. A dropped network counts as unmodelled."""
    lines, buses = ([s for s in sheets if _kind_by_name(s) == kind][:1] for kind in ("lines", "buses"))
    if options.findings.drops_network or not (lines or options.lines is not None):
        return []
    options.lines = lines[0] if options.lines is None else options.lines
    options.buses = buses[0] if options.buses is None and buses else options.buses
    return lines + buses


def _headings(sheet: Sheet, kind: str) -> Line:
    rows = replace(sheet, lines=sheet.lines[:500]).rows
    return max([*rows[:30], [row[0] for row in rows]], key=lambda line: score_of(line, kind))


def _score(sheet: Sheet, kind: str) -> int:
    return score_of(_headings(sheet, kind), kind)


def _holds_stores(sheet: Sheet) -> bool:
    found = fields_in(_headings(sheet, "storage"), "storage")
    return "discharge_max" in found and not found.isdisjoint({"energy_max", "duration", "charge_efficiency"})


def _holds_units(sheet: Sheet) -> bool:
    found = fields_in(_headings(sheet, "units"), "units")
    return "p_max" in found and not found.isdisjoint(ENERGY_COSTS)


def _units_sheet(sheets: list[Sheet]) -> Sheet:
    """The sheet of units: that with a Pmax and a name such as Units, or else with a Pmax and a cost."""
    if len(sheets) == 1:
        return sheets[0]
    fields = {sheet: fields_in(_headings(sheet, "units"), "units") for sheet in sheets}

    def rank(sheet: Sheet) -> tuple[bool, ...]:
        has_size, has_cost = "p_max" in fields[sheet], _holds_units(sheet)
        is_named = has_size and bool(re.fullmatch(PLAINLY_UNITS, sheet.name.strip(), re.I))
        is_hinted = has_size and not has_cost and bool(re.search(UNITS, sheet.name, re.I))
        return has_size, is_named, has_cost, is_hinted

    first, second, *_ = sorted(sheets, key=lambda sheet: (rank(sheet), len(fields[sheet])), reverse=True)
    is_close = rank(first) == rank(second) and len(fields[second]) >= len(fields[first]) - 1
    if is_close and (rank(first)[0] or len(fields[second]) >= 4):
        raise InputError(
            f"units may be on sheet '{first.name}' or '{second.name}'; name one with sheet = in a mapping"
        )
    return first
