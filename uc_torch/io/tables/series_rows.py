"""The columns of a table of series are sorted here into those that tell the time and those with values."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from ...model.errors import InputError
from ..findings import Findings
from .columns import Column, Entry, columns_of
from .headers import heading, is_remark
from .questions import Questions
from .recognition import Recognition
from .sheet import Sheet, without_titles
from .stamps import DATE, is_time
from .times import time_name

KEYS = ("unit", "period", "until", "scenario")
_GAP = re.compile(r"[\s_:#(\[]")


class Values(NamedTuple):
    """These are values and their members. A long table is one such set, as is each wide column."""

    members: Column | None  # the unit, store, bus or line that each row is about
    entries: list[Entry]
    unstated: list[Entry]  # those whose headings have no unit of measure


class Layout(NamedTuple):
    keys: dict[str, Column]
    time_parts: list[Column]  # such as Year, Month, Day and Period
    values: list[Values]
    rows: int


def _beginnings(text: str) -> list[str]:
    """Return a heading and each run of words that begins it, the longest first."""
    return [text, *(text[: gap.start()] for gap in reversed(list(_GAP.finditer(text[:200]))))]


def names_in(sheet: Sheet) -> set[str]:
    """Return the names that a table of series may be about: its Unit column's, or else its headings'."""
    try:
        columns = columns_of(sheet, "series", Findings())
    except InputError:  # it is refused when it is read, and no unit should be missed before that
        return {name for row in sheet.rows for cell in row for name in _beginnings(cell.text)}
    if members := _column_of_members(columns):
        return set(members.texts)
    return {name for column in columns for name in _beginnings(column.title)}


def _column_of_members(columns: list[Column]) -> Column | None:
    known = Recognition("series", columns, ()).headings
    return known["unit"][0] if "unit" in known else None


def _names_a_member(column: Column, names: set[str]) -> bool:
    """Tell whether a heading is a name and then a field, as "P Available" is if a unit is named P."""
    rests = (column.title[len(name) :].strip(" _:") for name in _beginnings(column.title) if name in names)
    return any(heading(rest, "series").field not in (None, *KEYS) for rest in rests)


def layout_of(sheet: Sheet, names: set[str], renewables: Collection[str], findings: Findings) -> Layout:
    """The table is long, with a column Unit, or wide, with a column for each of some `names`."""
    columns = columns_of(sheet, "series", findings)
    parts = _time_parts([column for column in columns if column.title not in names])
    wide = [] if _column_of_members(columns) else [c for c in columns if _names_a_member(c, names)]
    known = Recognition("series", [column for column in columns if column not in (*parts, *wide)], ())
    questions = Questions()
    for question in known.questions.values():
        questions.ask(question)
    keys = {field: column for field, (column, _) in known.headings.items() if field in KEYS}
    if parts and keys.keys() & {"period", "until"}:
        questions.ask(f"'{parts[0].title}' stands beside a range; put date and time together in From and To")
    if len(dates := [part for part in parts if DATE.match(part.cells[0].text)]) > 1:
        questions.ask(
            f"'{dates[0].title}' and '{dates[1].title}' both hold dates; keep one, or head them From and To"
        )
    values = [_values(known, keys.get("unit"))] if known.headings.keys() - keys.keys() else []
    title = " ".join(without_titles(replace(sheet, lines=sheet.lines[:30]).rows)[1])
    for column in sorted([*wide, *known.ignored], key=columns.index):
        name = next((name for name in _beginnings(column.title) if name in names), None)
        with questions.gathering():
            if name is not None and "unit" not in keys:
                titles = [title] if title else [sheet.name, *["Available"] * (name in renewables)]
                values.append(_of_one_member(column, name, titles))
            elif column.texts and not is_remark(column.title):
                questions.ask(known.unknown(column))
            else:
                findings.note(f"ignored in the table of series: {column.label}")
    if not values and not questions.open:
        questions.ask("it needs a column such as Available or Cost factor; add one")
    questions.settle()
    replace(known, columns=[column for column, _ in known.headings.values()]).report(findings)
    return Layout(keys, parts, values, len(columns[0].cells))


def _time_parts(columns: list[Column]) -> list[Column]:
    """Return the columns that tell the time together, unless Period, From or To holds the only dates."""
    roles = {
        column: own[0]
        for column in columns
        if (own := time_name(column.title)) and not is_remark(column.title)
    }
    unknown = (column for column in columns if heading(column.title, "series").field is None)
    dated = [c for c in unknown if roles.get(c) in ("year", "month", "day", "date") or _holds_stamps(c)]
    return [column for column in columns if column in roles or column in dated] if dated else []


def _holds_stamps(column: Column) -> bool:
    is_index = column.title in ("", "index", "Unnamed: 0")
    return (is_index or not is_remark(column.title)) and is_time(column.cells[0])


def _values(known: Recognition, members: Column | None) -> Values:
    entries = [known.entry(field) for field in known.headings if field not in KEYS]
    return Values(members, entries, [own for own in entries if not known.headings[own.field][1].measure])


def _of_one_member(column: Column, name: str, titles: list[str]) -> Values:
    """For a heading such as "G1 Available (MW)", or "G1" under the title "Available (MW)"."""
    rest = column.title[len(name) :].strip(" _:")
    for title in (rest, *(f"{title} {rest}" for title in titles)):
        if heading(title, "series").field not in (None, *KEYS):
            members = replace(column, cells=[cell._replace(value=name) for cell in column.cells])
            return _values(Recognition("series", [replace(column, title=title)], ()), members)
    raise InputError(
        f"the column '{column.title}' does not say what it holds; head it like '{name} Available (MW)', "
        "or put a title such as 'Available (MW)' above the table"
    )
