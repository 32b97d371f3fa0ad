"""A grid of cells that remembers where each came from, and reads them as numbers."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.values import number, shown

BLANKS = {"na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "nan", "null", "none", "nil"}
WORDS = {"yes": 1, "y": 1, "true": 1, "on": 1, "x": 1, "no": 0, "n": 0, "false": 0, "off": 0}
STRETCH = 2000  # rows
_PLAIN = re.compile(r"[+-]?[0-9]+([eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 each have two readings
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=.*[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{other}][0-9]{{2,3}})*[{other}][0-9]{{3}})([{mark}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\u200b\u200e\u200f\ufeff", ""))


def text_of(value: Any) -> str:
    if isinstance(value, datetime.timedelta):  # as a workbook holds 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


class Cell(NamedTuple):
    value: Any  # text with its spaces trimmed, "" if empty, or what a workbook or frame held
    row: int  # from 1, as the user sees it
    column: int

    @property
    def text(self) -> str:
        return text_of(self.value)

    @property
    def is_blank(self) -> bool:
        return isinstance(self.value, str) and (self.is_dash or self.value.lower() in BLANKS)

    @property
    def is_dash(self) -> bool:
        """Empty, a dash or a dot; unlike "n/a" or "NaN", this says that nothing belongs here."""
        return not self.text.translate(_DASHES).strip("-.…")

    @property
    def is_number(self) -> bool:
        if not isinstance(self.value, str):
            return isinstance(self.value, numbers.Real)
        text = digits(self.value)
        return any(pattern.fullmatch(text) for pattern in _WITH_MARK.values())


Line = list[Cell]
Numbered = tuple[int, Sequence[Any]]  # a row as it was read, after its number


def digits(text: str) -> str:
    """A number's text without currency, unit, or spaces and apostrophes between thousands."""
    if len(text) > 60:
        return ""
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return text
    text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    text = re.sub(r"^'|[$€£¥]|(?<=[0-9 ])(MW|h)$", "", text).strip()
    text = re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))|(?<=^[+-]) +", "", text)
    return f"-{text[1:-1].strip()}" if text[:1] + text[-1:] == "()" else text  # an accountant's minus


@dataclass(eq=False)
class Sheet:
    """`lines` are as they were read. Cells are made on demand, since a load export may have millions."""

    name: str
    lines: Sequence[Numbered]
    delimiter: str | None = None
    decimal: str | None = None  # as the user gave it
    part_of: str | None = None  # the name of the sheet that it shares with other tables

    @classmethod
    def of(
        cls,
        name: str,
        grid: Sequence[Sequence[Any]],
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> "Sheet":
        lines = [(at, row) for at, row in enumerate(grid, 1) if not _is_empty(row)]
        return cls(name, lines, delimiter, decimal)

    @cached_property
    def rows(self) -> list[Line]:
        """Of equal length, with empty rows and columns left out."""
        kept = [(at, [trimmed(value) for value in row]) for at, row in self.lines]
        used = sorted({column for _, row in kept for column, value in enumerate(row) if value != ""})
        return [[Cell(row[c] if c < len(row) else "", at, c + 1) for c in used] for at, row in kept]

    def part(self, name: str, rows: Sequence[Line]) -> "Sheet":
        """Some of its cells, each at its own place."""
        lines = []
        for row in filter(filled, rows):
            values = {cell.column: cell.value for cell in row}
            lines.append((row[0].row, [values.get(column + 1, "") for column in range(row[-1].column)]))
        return replace(self, name=name, lines=lines, part_of=self.name)

    def place(self, cell: Cell) -> str:
        letters, column = "", cell.column
        while column:
            column, digit = divmod(column - 1, 26)
            letters = chr(65 + digit) + letters
        name = self.name if self.part_of is None else self.part_of
        return f"cell {letters}{cell.row}" + f" of sheet '{name}'" * bool(name)

    def error(self, cell: Cell, cause: str) -> InputError:
        return InputError(f"{self.place(cell)} holds {shown(cell.text)}: {cause}")

    @cached_property
    def shown_marks(self) -> set[str]:
        """The decimal marks that some cell shows beyond doubt, in the first stretch that shows any."""
        for first in range(0, len(self.lines), STRETCH):
            values = {value for _, row in self.lines[first : first + STRETCH] for value in row}
            texts = (digits(trimmed(value)) for value in values if isinstance(value, str))
            readings = (_readings(text) for text in texts if not _EITHER.fullmatch(text))
            if shown := {marks[0] for marks in readings if len(marks) == 1}:
                return shown
        return set()

    def number(self, cell: Cell, what: str, peers: Iterable[Cell] = ()) -> float:
        """`peers` are the other values of the same quantity."""
        if not isinstance(cell.value, str) and isinstance(cell.value, numbers.Real):
            return number(float(cell.value), f"{self.place(cell)} ({what})")
        text = digits(cell.text)
        if not (marks := _readings(text)) or (self.decimal and self.decimal not in marks):
            raise self.error(cell, f"{what} must be a number here; correct the cell")
        mark = self.decimal or (self._mark_for(cell, text, peers) if _EITHER.fullmatch(text) else marks[0])
        value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        return value if abs(value) < 1e15 else number(value, f"{self.place(cell)} ({what})")

    def _mark_for(self, cell: Cell, text: str, peers: Iterable[Cell]) -> str:
        if len(self.shown_marks) == 1:
            return next(iter(self.shown_marks))
        if not self.shown_marks and self.delimiter != ";":
            # Among 700 and 950, "1,000" is a thousand, and "1.000" may well be one.
            hundreds = any(re.fullmatch("[0-9]{3}", peer.text) for peer in peers)
            if (self.delimiter == "," or hundreds) if "," in text else not hundreds:
                return "."
        raise self.error(
            cell,
            "its mark may be a decimal or a thousands separator; say which is the decimal one with --decimal",
        )

    def numbers(self, cells: Sequence[Cell], what: str) -> list[float]:
        peers = [cell for cell in cells if len(cell.text) == 3][:5]
        return [self.number(cell, what, peers) for cell in cells]


def _readings(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    return (
        [".", ","]
        if _PLAIN.fullmatch(text)
        else [mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)]
    )


def _is_empty(row: Sequence[Any]) -> bool:
    return not row or (trimmed(row[0]) == "" and all(trimmed(value) == "" for value in row))


def trimmed(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff")
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


def transposed(rows: Sequence[Line]) -> list[Line]:
    return [list(column) for column in zip(*rows, strict=True)]


def filled(line: Line) -> int:
    return sum(cell.value != "" for cell in line)


def without_titles(rows: list[Line]) -> tuple[list[Line], list[str]]:
    """The table proper, and the text of the titles above it."""
    widest = max(map(filled, rows), default=0)

    def is_remark(line: Line) -> bool:
        first = next(cell for cell in line if cell.value != "")
        return (
            first.text.startswith(("#", "//", "```"))
            and not any(c.is_number for c in line)
            and filled(line) < widest
        )

    def is_title(line: Line) -> bool:
        return is_remark(line) or (
            filled(line) == 1 < widest and not any(c.is_number for c in line) and line[0].value != ""
        )

    start = next((index for index, line in enumerate(rows) if not is_title(line)), len(rows))
    table = [line for line in rows[start:] if not is_remark(line)]
    titles = [" ".join(cell.text for cell in line).strip() for line in rows[:start]]
    return transposed([column for column in transposed(table) if filled(column)]), titles
