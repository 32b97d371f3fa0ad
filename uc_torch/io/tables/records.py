"""The tables of stores, lines, buses and series: from headings to fields, and from cells to values."""

import math
import re
from typing import Any, NamedTuple

from ...model.errors import InputError, listing, suggestion
from ..cells import unguarded
from ..findings import Findings
from .columns import Column, columns_under
from .measures import BY_KIND, MONEY, SHARES, split_measure
from .sheet import WORDS, Line, Sheet, transposed, without_titles
from .vocabulary import fields_guessed, fields_named, fields_of, words, words_in

UNLIMITED = ("inf", "infinity", "∞", "unlimited")
_MEASURES = {measure for known in BY_KIND.values() for measure in known}


class Known(NamedTuple):
    field: str
    measure: str
    is_guess: bool


class Entry(NamedTuple):
    """A column with its meaning."""

    column: Column
    usual: str
    kind: str
    measure: str

    def is_share(self, row: int) -> bool:
        return self.measure in SHARES or self.column.cells[row].text.endswith("%")

    def value(self, row: int) -> Any:
        sheet, cell = self.column.sheet, self.column.cells[row]
        word = cell.text.lower()
        if self.kind == "text":
            return re.sub(
                r"^([0-9]+)\.0$", r"\1", unguarded(cell.text)
            )  # as pandas saves a column with blanks
        if self.kind == "switch":
            if word not in ("0", "1", "0.0", "1.0", *WORDS):
                raise sheet.error(cell, f"{self.usual} must be yes or no; correct the cell")
            return bool(WORDS.get(word, word[0] == "1"))
        if self.kind == "flow" and word in UNLIMITED:
            return math.inf
        if word.endswith("%") and "%" in BY_KIND[self.kind]:
            return sheet.number(cell._replace(value=cell.text[:-1].strip()), self.usual) / 100
        return sheet.number(cell, self.usual, self.column.peers) * BY_KIND[self.kind][self.measure]


def known(title: str, table: str) -> Known | None:
    """A heading that fits several fields, such as Capacity, is the one that its unit of measure allows."""
    for is_guess, fields_for in ((False, fields_named), (True, fields_guessed)):
        for name, stated in split_measure(title):
            measure = re.sub(f"^{MONEY}", "", stated)
            is_either = table == "stores" and name == "capacity" and measure
            for field in ("discharge_max", "energy_max") if is_either else fields_for(name, table):
                if measure in BY_KIND[fields_of(table)[field].measure]:
                    return Known(field, measure, is_guess)
    return None


def is_remark(title: str) -> bool:
    named = words_in(title)
    return title in ("", "#", "Unnamed: 0") or bool(named) and named[-1] in words("remark")


def _holds_measures(line: Line) -> bool:
    return all(re.sub(rf"^{MONEY}|[()\[\]. ]", "", cell.text.lower()) in _MEASURES for cell in line)


def entries_in(
    sheet: Sheet, table: str, what: str, findings: Findings
) -> tuple[dict[str, Entry], list[Column]]:
    """The columns by field, and those that are unknown. Each row, or each column, is a `what`."""

    def score(line: Line) -> int:
        return len(
            {own.field for cell in line[:500] if not cell.is_number and (own := known(cell.text, table))}
        )

    if not (rows := without_titles(sheet.rows)[0]):
        raise InputError(f"it holds no {what}; give a row of headings, and one for each {what}")
    top = max(range(min(len(rows), 10)), key=lambda index: score(rows[index]))
    top = top if not any(cell.is_number for line in rows[:top] for cell in line) else 0
    rows = transposed(rows) if score([row[0] for row in rows[:500]]) > score(rows[top]) else rows[top:]
    columns = columns_under(sheet, rows, what, findings, _holds_measures)
    found = [(column, own) for column in columns if (own := known(column.title, table))]
    entries: dict[str, Entry] = {}
    guessed = []
    for column, (field, measure, is_guess) in sorted(found, key=lambda pair: pair[1].is_guess):
        usual, kind = fields_of(table)[field][:2]
        if field not in entries:
            entries[field] = Entry(column, usual, kind, measure)
            guessed += [field] * is_guess
        elif field not in ("name", "bus") and is_guess == (field in guessed):
            raise InputError(
                f"both '{entries[field].column.title}' and '{column.title}' give the {usual}; remove one"
            )
    uses = (
        f"{own.column.title} as {own.usual}" + " (a guess)" * (f in guessed) for f, own in entries.items()
    )
    findings.note(f"in the table of {table}: {listing(uses, 100)}")
    return entries, [c for c in columns if not any(c is entry.column for entry in entries.values())]


def records_of(entries: dict[str, Entry]) -> list[dict[str, Any]]:
    """Each with its `place`. An empty cell leaves its field out."""
    if not entries:
        raise InputError("none of its headings is known; see docs/tables.md")
    first = min((entry.column for entry in entries.values()), key=lambda column: column.cells[0][1:])
    return [
        {"place": first.sheet.place(cell)}
        | {field: own.value(row) for field, own in entries.items() if not own.column.cells[row].is_dash}
        for row, cell in enumerate(first.cells)
    ]


def unknown_heading(column: Column, table: str) -> InputError:
    hint = suggestion(column.title, [field.usual for field in fields_of(table).values()])
    return InputError(
        f"'{column.title}', above {column.sheet.place(column.cells[0])}, is no heading, with a known unit of "
        f"measure, of a table of {table}; {hint}"
    )
