"""A table of series as rows that each say something of one unit, store, bus or line."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from ...model.errors import InputError, listing
from ..findings import Findings
from .columns import Column
from .records import Entry, entries_in, is_remark, known, unknown_heading
from .sheet import Cell, Sheet, without_titles
from .vocabulary import fields_of

KEYS = ("unit", "period", "until", "scenario")


class Row(NamedTuple):
    cells: dict[str, Cell]  # by field, without the blank ones
    values: dict[str, Any]  # of the fields that are no keys
    shares: set[str]  # those that are shares of Pmax
    is_range: bool  # whether its table has a column To


def rows_of(sheet: Sheet, names: Collection[str], findings: Findings) -> list[Row]:
    """The table is long, with a column Unit, or wide, with a column for each of some `names`."""
    entries, others = entries_in(sheet, "series", "change", findings)
    title = " ".join(without_titles(sheet.rows)[1]) or sheet.name
    tables = [entries] if entries.keys() - set(KEYS) else []
    keys = {field: entry for field, entry in entries.items() if field in KEYS}
    remarks = []
    for column in others:
        if "unit" not in entries and (own := _of_one_member(column, title, set(names))):
            tables.append(keys | own)
        elif is_remark(column.title) or not column.texts:
            remarks.append(column.label)
        else:
            raise unknown_heading(column, "series")
    if not tables:
        raise InputError("it needs a column such as Available or Cost factor, and each only once")
    if remarks:
        findings.note(f"ignored in the table of series: {listing(remarks, 100)}")
    count = len(next(iter(tables[0].values())).column.cells)
    return [_row(table, row) for table in tables for row in range(count)]


def _of_one_member(column: Column, title: str, names: set[str]) -> dict[str, Entry] | None:
    """For a heading such as "G1 Available (MW)", or "G1" under the title "Available (MW)"."""
    ends = [len(column.title), *reversed([gap.start() for gap in re.finditer(r"[\s_:(\[]", column.title)])]
    if (name := next((column.title[:end] for end in ends if column.title[:end] in names), None)) is None:
        return None
    rest = column.title[len(name) :].strip(" _:")
    own = known(rest, "series") or known(f"{title} {rest}", "series")
    if own is None or own.field in KEYS:
        raise InputError(
            f"the column '{column.title}' does not say what it holds; head it like '{name} Available (MW)', "
            "or put a title such as 'Available (MW)' above the table"
        )
    usual, kind = fields_of("series")[own.field][:2]
    named = replace(column, cells=[cell._replace(value=name) for cell in column.cells])
    return {"unit": Entry(named, "Unit", "text", ""), own.field: Entry(column, usual, kind, own.measure)}


def _row(entries: dict[str, Entry], row: int) -> Row:
    cells = {
        field: cell for field, entry in entries.items() if not (cell := entry.column.cells[row]).is_blank
    }
    values = {field: float(entries[field].value(row)) for field in cells if field not in KEYS}
    shares = {field for field in values if entries[field].kind == "rating" and entries[field].is_share(row)}
    return Row(cells, values, shares, "until" in entries)
