"""A grid of cells that remembers where each came from, and reads them as numbers."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.values import number, shown

BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLAIN = re.compile(r"[+-]?[0-9]+([eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 each have two readings
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=.*[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{other}][0-9]{{2,3}})*[{other}][0-9]{{3}})([{mark}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\u200b\u200e\u200f\ufeff", ""))


class Cell(NamedTuple):
    value: Any  # text with its spaces trimmed, "" if empty, or what a workbook or frame held
    row: int  # from 1, as the user sees it
    column: int

    @property
    def text(self) -> str:
        whole = isinstance(self.value, float) and self.value.is_integer()
        return str(int(self.value) if whole else self.value)

    @property
    def is_blank(self) -> bool:
        return isinstance(self.value, str) and self.value.translate(_DASHES).lower() in BLANKS

    @property
    def is_dash(self) -> bool:
        """Empty, or struck out; unlike "n/a" or "NaN", this says that nothing belongs here."""
        return not self.text.translate(_DASHES).strip("-")

    @property
    def is_number(self) -> bool:
        if not isinstance(self.value, str):
            return isinstance(self.value, numbers.Real)
        text = digits(self.value)
        return any(pattern.fullmatch(text) for pattern in _WITH_MARK.values())


Line = list[Cell]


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


@dataclass
class Sheet:
    """Rows of equal length, with empty rows and columns left out."""

    name: str
    rows: list[Line]
    delimiter: str | None = None
    decimal: str | None = None  # as the user gave it

    @classmethod
    def of(
        cls,
        name: str,
        grid: Sequence[Sequence[Any]],
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> "Sheet":
        trimmed = [(at, [_trimmed(value) for value in row]) for at, row in enumerate(grid, 1)]
        kept = [(at, row) for at, row in trimmed if any(value != "" for value in row)]
        used = sorted({column for _, row in kept for column, value in enumerate(row) if value != ""})
        rows = [[Cell(row[c] if c < len(row) else "", at, c + 1) for c in used] for at, row in kept]
        return cls(name, rows, delimiter, decimal)

    def place(self, cell: Cell) -> str:
        letters, column = "", cell.column
        while column:
            column, digit = divmod(column - 1, 26)
            letters = chr(65 + digit) + letters
        return f"cell {letters}{cell.row}" + f" of sheet '{self.name}'" * bool(self.name)

    def error(self, cell: Cell, cause: str) -> InputError:
        return InputError(f"{self.place(cell)} holds {shown(cell.text)}: {cause}")

    @cached_property
    def shown_marks(self) -> set[str]:
        """The decimal marks that some cell shows beyond doubt."""
        texts = {digits(cell.value) for row in self.rows for cell in row if isinstance(cell.value, str)}
        readings = (_readings(text) for text in texts if not _EITHER.fullmatch(text))
        return {marks[0] for marks in readings if len(marks) == 1}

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


def _trimmed(value: Any) -> Any:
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
