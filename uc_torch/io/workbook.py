"""A problem from sheets: one of units, and perhaps one each of demand, stores, lines and buses."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..model.errors import InputError, listing, located, suggestion
from ..model.problem import Problem
from .findings import Findings
from .foreign import refuse_foreign_text
from .options import Options, names_demand
from .source import read_bytes
from .tables.blocks import tables_on
from .tables.columns import recognised
from .tables.draft import draft_of, draft_without_headings
from .tables.grids import sheets_in
from .tables.mapped import UnitTable
from .tables.sheet import Sheet
from .tables.storage import stores_in
from .tables.units import units_from

STORES = "storage|stores|batter"
LINES = "(transmission)? ?(lines?|branch(es)?)"
BUSES = "bus(es)?|nodes?"
UNMODELLED = "line|branch|wind|solar|renew|reserve"


def problem_in(sheets: list[Sheet], name: str, folder: Path, options: Options) -> Problem:
    findings = options.findings
    plan = options.plan()
    cost_order = options.cost_order or plan.get("cost_order")
    sheets = [table for sheet in sheets for table in _tables(sheet, plan)]
    named = [sheet for sheet in sheets if sheet.name == plan.get("sheet", sheet.name)]
    if not named:
        hint = suggestion(plan["sheet"], (sheet.name for sheet in sheets))
        raise InputError(f"it has no sheet '{plan['sheet']}'; {hint}")
    of_stores = [s for s in sheets if re.search(STORES, s.name, re.I) and not names_demand(s)]
    of_network = _network_sheets(sheets, options) if len(sheets) > 1 else []
    sheets = [sheet for sheet in sheets if sheet not in of_network]
    main = _units_sheet([sheet for sheet in named if sheet not in (*of_stores, *of_network)] or named)
    table = UnitTable(
        main,
        plan,
        findings,
        lambda file: options.sheets(folder / file)[0],
        options.adds_network,
        options.fuel_price,
    )
    others = []
    for sheet in (sheet for sheet in sheets if sheet is not main and sheet not in of_stores):
        if re.search(UNMODELLED, sheet.name, re.I) and not names_demand(sheet):
            findings.cannot_express("the sheet", sheet.name)
        else:
            others.append(sheet)

    if options.demand is not None:
        found = options.given_demand(None)
        if others:
            findings.note(f"ignored sheets: {listing(sheet.name for sheet in others)}")
    elif others:
        found = options.demand_in(others, None)
    else:
        units_from(table, 1.0, cost_order, findings)  # its own faults come first
        raise InputError(
            "a table of units needs demand; add --demand FILE (demand= in Python), or a sheet named Demand"
        )
    options.note_window_of_demand()
    hours = options.step(found.hours, None)
    has_series = options.series is not None and not options.drop
    units = units_from(table, hours, cost_order, findings, options.profiled if has_series else None)
    stores = []
    for sheet in (sheet for sheet in of_stores if sheet is not main):
        try:
            stores += stores_in(sheet, hours, findings, options.adds_network)
        except InputError as error:
            findings.cannot_express(
                f"the sheet, which is no table of stores as it stands ({error})", sheet.name
            )
    findings.refuse_unless(options.drop)
    if options.reserve is None and found.reserve is None:
        findings.note("assumed: no reserve (add a Reserve column, or --reserve 10%)")
    reserve = options.reserve_for(found.demand, found.reserve)
    options.by_bus = found.by_bus
    return Problem(
        units,
        found.demand,
        reserve,
        storage=stores,
        period_hours=hours,
        name=name,
        timestamps=found.timestamps,
    )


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


def mapping_draft(path: Path, decimal: str | None, encoding: str | None) -> str:
    findings = Findings()
    with located(path):
        refuse_foreign_text(content := read_bytes(path))
        sheets = sheets_in(content, findings, decimal, encoding)
        sheet = _units_sheet([table for sheet in sheets for table in tables_on(sheet)])
        if not _score(sheet):
            return draft_without_headings(sheet)
        return draft_of(UnitTable(sheet, {}, findings, lambda _: sheet))


def _network_sheets(sheets: list[Sheet], options: Options) -> list[Sheet]:
    """Those of lines and of buses, which stand in for the options. A dropped network counts as unmodelled."""
    lines, buses = (
        [s for s in sheets if re.fullmatch(names, s.name.strip(), re.I)][:1] for names in (LINES, BUSES)
    )
    if options.findings.drops_network or not (lines or options.lines is not None):
        return []
    options.lines = lines[0] if options.lines is None else options.lines
    options.buses = buses[0] if options.buses is None and buses else options.buses
    return lines + buses


def _score(sheet: Sheet) -> int:
    rows = replace(sheet, lines=sheet.lines[:500]).rows
    return max(recognised(line) for line in [*rows[:30], [row[0] for row in rows]])


def _units_sheet(sheets: list[Sheet]) -> Sheet:
    ranked = sorted(sheets, key=_score, reverse=True) if len(sheets) > 1 else sheets
    if len(ranked) > 1 and _score(ranked[1]) >= max(4, _score(ranked[0]) - 1):
        raise InputError(
            f"units may be on sheet '{ranked[0].name}' or '{ranked[1].name}'; "
            "name one with sheet = in a mapping file"
        )
    return ranked[0]
