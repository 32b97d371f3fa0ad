"""A table with a row for each unit, store, line or bus, as its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...model.errors import InputError
from ...model.limits import check_size
from ...model.values import sequence
from ..cells import unguarded
from ..findings import Findings
from .headers import heading
from .sheet import WORDS, Line, Sheet, filled, transposed, without_titles
from .vocabulary import squeezed

TEXT_FIELDS = ("name", "kind", "fuel", "cost_equation", "bus")
SWITCHES = ("must_run", "holds_reserve", "fast_start", "initially_on", "initial_status")
DRAFT = "a mapping file (--mapping); uc-torch mapping TABLE map.toml drafts one"


@dataclass
class Column:
    title: str
    sheet: Sheet
    cells: Line
    peers: Line = field(init=False)

    def __post_init__(self) -> None:
        self.peers = [cell for cell in self.cells if len(cell.text) == 3][:5]

    def value(self, row: int, numeric: bool) -> Any:
        cell = self.cells[row]
        if cell.is_blank and (numeric or cell.value == ""):
            return None
        if numeric and cell.text.lower() in ("true", "false", "yes", "no"):
            return float(WORDS[cell.text.lower()])
        return (
            self.sheet.number(cell, f"'{self.title}'", self.peers) if numeric or cell.is_number else cell.text
        )

    @property
    def label(self) -> str:
        return self.title or f"the column of {self.sheet.place(self.cells[0])}"

    @property
    def texts(self) -> list[str]:
        """Of the cells that hold something."""
        return [cell.text for cell in self.cells if not cell.is_blank]

    def of_field(self, row: int, name: str) -> Any:
        cell = self.cells[row]
        if name in TEXT_FIELDS or (name == "heat_rate" and not cell.is_number and not cell.is_blank):
            return unguarded(cell.text) or None
        if name in SWITCHES and cell.text.lower() in WORDS:
            return bool(WORDS[cell.text.lower()])
        if cell.text.lower() in ("inf", "infinity", "∞", "unlimited") and re.search("ramp|limit", name):
            return None
        if cell.text.lower() in ("nan", "#n/a"):
            raise self.sheet.error(
                cell, f"'{self.title}' must be a number; correct the cell, or empty it for the default"
            )
        if cell.text.lower() in WORDS:
            raise self.sheet.error(cell, f"'{self.title}' must be a number here; correct the cell")
        return self.value(row, True)


def recognised(line: Line) -> int:
    return len({heading(cell.text).field for cell in line[:500] if isinstance(cell.value, str)} - {None})


def columns_of(
    sheet: Sheet, findings: Findings, header: Any = None, expected: frozenset[str] = frozenset()
) -> list[Column]:
    """The table's columns, whether units run down or across. `expected` are headings that a mapping names."""
    rows = without_titles(sheet.rows)[0]
    if not rows:
        raise InputError("it holds no table; give a header and a row for each unit")
    if header is not None:
        titles = [str(title) for title in sequence(header, "header")]
        if len(titles) != len(rows[0]):
            raise InputError(
                f"the mapping's header has {len(titles)} names but the table has {len(rows[0])} "
                "columns; match them"
            )
        return [Column(title, sheet, cells) for title, cells in zip(titles, transposed(rows), strict=True)]

    def score(line: Line) -> int:
        has_size = any(heading(cell.text).field == "p_max" for cell in line[:500] if not cell.is_number)
        return recognised(line) + 2 * has_size + sum(cell.text in expected for cell in line)

    top = max(range(min(len(rows), 30)), key=lambda index: score(rows[index]))
    if score([row[0] for row in rows]) > score(rows[top]):
        rows, top = transposed(rows), 0
        if not heading(rows[0][0].text).field and (not rows[-1][0].is_number or _counts(rows)):
            rows[0][0] = rows[0][0]._replace(value="name")  # a corner cell such as "Parameter"
        findings.note("the units are in columns")
    if not score(rows[top]):
        raise InputError(
            f"no heading such as Pmax was found; add a header row, or name the columns in {DRAFT}"
        )
    if any(sum(cell.is_number for cell in line) > max(2, len(line) // 2) for line in rows[:top]):
        raise sheet.error(rows[top][0], "this header has rows of numbers above it; keep one table on a sheet")
    columns = columns_under(
        sheet, rows[top:], "unit", findings, lambda line: filled(line) > 1 or line[0].is_dash
    )
    check_size(len(columns[0].cells), 1)
    return columns


def columns_under(
    sheet: Sheet, rows: list[Line], what: str, findings: Findings, holds_measures: Callable[[Line], bool]
) -> list[Column]:
    """The first row has the headings. A second without numbers may hold their units of measure."""
    head, *body = rows
    titles = [cell.text for cell in head]
    if body and not any(cell.is_number for cell in body[0]) and holds_measures(body[0]):
        titles = [
            title if cell.is_dash or title.endswith(measure) else f"{title} {measure}"
            for title, cell in zip(titles, body[0], strict=True)
            for measure in [f"({cell.text.strip('()[]')})"]
        ]
        body = body[1:]
    body = without_footers(body, what, findings)
    if not body:
        raise InputError(f"the table has headings but no rows; add one for each {what}")
    last = max(index for index, title in enumerate(titles) if title)
    if sheet.delimiter == "," and (
        extra := [cell for line in body for cell in line[last + 1 :] if cell.is_number]
    ):
        raise sheet.error(
            extra[0], "it lies beyond the last heading; if numbers contain commas, put them in quotes"
        )
    return [Column(title, sheet, cells) for title, cells in zip(titles, transposed(body), strict=True)]


def _counts(rows: list[Line]) -> bool:
    return [row[0].text for row in rows[1:]] == [str(number) for number in range(1, len(rows))]


def without_footers(body: list[Line], what: str, findings: Findings) -> list[Line]:
    """Leave out the totals and remarks below a table, each of whose rows is a `what`."""
    body = list(body)
    while len(body) > 1 and _is_footer(body[-1]):
        first = next(cell.text for cell in body.pop() if cell.text)
        findings.note(f"the last row ('{first[:40]}') is no {what}, and was ignored")
    return body


def _is_footer(line: Line) -> bool:
    first = next((cell.text for cell in line if cell.text), "")
    remark = filled(line) == 1 < len(line) and " " in first and not re.fullmatch(r"\w+ \d+", first)
    return remark or squeezed(first) in ("total", "totals", "sum")
