"""A table of series in time, as its columns: whichever way it runs, and whatever stands around it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...model.errors import InputError
from .sheet import Cell, Line, Sheet, filled, text_of, transposed, trimmed, without_titles
from .stamps import is_time
from .vocabulary import mentions, squeezed

HEAD, TAIL = 200, 30  # the rows from which the layout is told
SAMPLE = 50  # the values by which a column is judged


@dataclass(eq=False)
class Profile:
    """One column's values as they were read, with the place of each."""

    title: str
    values: Sequence[Any]
    rows: Sequence[int]
    columns: Sequence[int]
    about: str = ""  # other text that may state its unit of measure

    @classmethod
    def of(cls, title: str, cells: Line) -> "Profile":
        return cls(title, *zip(*cells, strict=True))

    def cells(self, indices: Iterable[int]) -> Line:
        return [Cell(trimmed(self.values[i]), self.rows[i], self.columns[i]) for i in indices]

    @cached_property
    def head(self) -> Line:
        return self.cells(range(min(len(self.values), SAMPLE)))

    @cached_property
    def texts(self) -> list[str]:
        return [value.strip() if isinstance(value, str) else text_of(trimmed(value)) for value in self.values]

    def taken(self, indices: Sequence[int]) -> "Profile":
        values, rows, columns = ([own[i] for i in indices] for own in (self.values, self.rows, self.columns))
        return replace(self, values=values, rows=rows, columns=columns)


def numbers_the_rows(cells: Line) -> bool:
    texts = [cell.text for cell in cells]
    return len(texts) > 1 and any(
        texts == [str(n) for n in range(first, first + len(texts))] for first in (0, 1)
    )


def _is_label(cell: Cell) -> bool:
    return not cell.is_number and not is_time(cell)


def _is_data(line: Line) -> bool:
    return not all(map(_is_label, line))


def _runs_across(rows: list[Line], count: int, periods: int | None) -> bool:
    """Whether time runs along the rows, of which there are `count`."""
    first, below = rows[0], [row[0] for row in rows[1:]]
    if len(first) == 1 or (
        len(rows) > 2
        and (numbers_the_rows(below) or numbers_the_rows([first[0], *below]) or is_time(below[-1]))
        and not all(map(is_time, first[1:]))
    ):
        return False
    if len(rows) == 1 or all(map(is_time, first[1:])) or numbers_the_rows(first):
        return True
    if all(_is_label(cell) for cell in below) and not any(map(_is_label, first[1:])):
        return True
    return all(cell.is_number for cell in first) and len(first) == periods != count


def _table_of(sheet: Sheet) -> tuple[list[Line], str]:
    """The rows from the headings on, and the text above them."""
    rows, titles = without_titles(sheet.rows)
    for top, line in enumerate(rows[:30]):  # below such lines as "Created,2024-06-04"
        is_header = not _is_data(line) and any(mentions(cell.text, "demand") for cell in line)
        if is_header and any(map(_is_data, rows[:top])) and all(_is_label(above[0]) for above in rows[:top]):
            if sum(map(_is_data, rows[top:])) > 1:
                rows = transposed([column for column in transposed(rows[top:]) if filled(column)])
            break
    while len(rows) > 2 and not _is_data(rows[0]) and not _is_data(rows[1]):
        if all(re.fullmatch(r"[(\[]?(h|[kMG]?Wh?|%|-|)[)\]]?", cell.text, re.I) for cell in rows[1]):
            break
        titles.append(" ".join(cell.text for cell in rows[0]))  # a title as wide as the table
        rows = rows[1:]
    if not any(map(_is_data, rows)):
        raise InputError("it holds no numbers; give a value for each period")
    return rows, " ".join(titles)


def profiles_in(sheet: Sheet, periods: int | None) -> list[Profile]:
    """`periods` is how many the problem has, if that is known."""
    sample = sheet
    if len(lines := sheet.lines) > HEAD + TAIL:
        widest = max(lines[HEAD:-TAIL], key=lambda line: len(line[1]))
        sample = replace(sheet, lines=[*lines[:HEAD], widest, *lines[-TAIL:]])
    rows, about = _table_of(sample)
    if _runs_across(rows[: HEAD // 2], len(rows) + len(lines) - len(sample.lines), periods):
        sample, rows = sheet, transposed(_table_of(sheet)[0])
    titles, body = _headed(rows)
    columns = transposed(body)
    is_overrun = sheet.delimiter == "," and any(titles) and not titles[-1]
    if is_overrun and (extra := [cell for cell in columns[-1] if cell.is_number]):
        raise sheet.error(
            extra[0], "it lies beyond the last heading; if numbers contain commas, put them in quotes"
        )
    if sample is sheet:
        return [replace(Profile.of(*pair), about=about) for pair in zip(titles, columns, strict=True)]
    first, last = body[0][0].row, body[-1][0].row
    kept = [(at, row) for at, row in lines if first <= at <= last and not _is_remark(row)]
    places = [at for at, _ in kept]
    return [
        Profile(
            title, [row[c - 1] if c <= len(row) else "" for _, row in kept], places, [c] * len(kept), about
        )
        for title, c in zip(titles, (cell.column for cell in body[0]), strict=True)
    ]


def _is_remark(row: Sequence[Any]) -> bool:
    return len(row) == 1 and str(row[0]).startswith(("# ", "//"))


def _headed(rows: list[Line]) -> tuple[list[str], list[Line]]:
    """Each column's heading, which may take several rows, and the rows of values."""
    heads = int(len(rows) > 1 and _is_label(rows[0][0]) and not _is_label(rows[1][0]))
    while heads < len(rows) and not _is_data(rows[heads]):
        heads += 1
    titles = [
        " ".join(cell.text for cell in column[:heads] if not cell.is_dash).strip()
        for column in transposed(rows)
    ]
    body = rows[heads:]
    while len(body) > 1 and not _is_label(body[0][0]) and _is_footer(body[-1]):
        body = body[:-1]
    if not body:
        raise InputError("it has a header but no values; give a value for each period")
    return titles, body


def _is_footer(line: Line) -> bool:
    first = line[0]
    is_remark = filled(line) == 1 and " " in first.text
    return _is_label(first) and (squeezed(first.text) in ("total", "sum") or is_remark)
