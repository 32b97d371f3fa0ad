"""A table with a row for each unit, store, line or bus, as its columns."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.tolerances import check_size
from ...model.values import sequence
from ..cells import unguarded
from ..findings import Findings
from .headers import heading
from .measures import BY_KIND, MONEY, OF_A_SIZE
from .sheet import WORDS, Line, Sheet, filled, transposed, without_titles
from .vocabulary import squeezed

ROW_OF = {"units": "unit", "storage": "store", "lines": "line", "buses": "bus", "series": "change"}
# The fields by which a table of each kind is told from the others.
SIGNS = {
    "units": {"p_max"},
    "storage": {"energy_max", "level_max", "charge_max", "charge_efficiency", "initial_energy", "duration"},
    "lines": {"source", "target", "reactance"},
}
TEXT_FIELDS = ("name", "kind", "fuel", "cost_equation", "bus")
SWITCHES = ("must_run", "holds_reserve", "fast_start", "initially_on", "initial_status", "renewable")
UNLIMITED = ("inf", "+inf", "infinity", "∞", "unlimited", "no limit")
IN_SERVICE = {
    "closed": "yes",
    "in": "yes",
    "in service": "yes",
    "open": "no",
    "out": "no",
    "out of service": "no",
}
DRAFT = "a mapping file (--mapping); uc-torch mapping TABLE map.toml drafts one"
_MEASURES = {measure for known in BY_KIND.values() for measure in known}


@dataclass(eq=False)
class Column:
    title: str
    sheet: Sheet
    cells: Line
    peers: Line = field(init=False)

    def __post_init__(self) -> None:
        self.peers = [cell for cell in self.cells if len(cell.text) == 3][:5]

    def value(self, row: int, numeric: bool) -> Any:
        cell = self.cells[row]
        if cell.is_blank and (numeric or cell.is_dash):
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
        """The text of each cell that is not blank."""
        return [cell.text for cell in self.cells if not cell.is_blank]


class Entry(NamedTuple):
    """A column with its meaning."""

    column: Column
    field: str
    kind: str  # a key of BY_KIND; empty in a table of units
    scale: float = 1.0
    holds_shares: bool = False  # of a size, such as Pmax

    def is_share(self, row: int) -> bool:
        return self.holds_shares or (self.kind in OF_A_SIZE and self.column.cells[row].text.endswith("%"))

    def value(self, row: int) -> Any:
        """A row's value in MW, hours and money, or as a share. It is None if the cell is blank."""
        sheet, cell = self.column.sheet, self.column.cells[row]
        word, title = cell.text.lower(), f"'{self.column.title}'"
        if cell.is_dash:
            return None
        if self.kind == "text" or self.field == "bus":
            return re.sub(r"^([0-9]+)\.0$", r"\1", unguarded(cell.text))  # pandas saves 1 as 1.0
        if self.field in TEXT_FIELDS or (self.field == "heat_rate" and not (cell.is_number or cell.is_blank)):
            return unguarded(cell.text)
        if word in ("nan", "#n/a"):
            raise sheet.error(
                cell, f"{title} must be a number; correct the cell, or empty it for the default"
            )
        if cell.is_blank:
            return None
        if self.field == "in_service":
            word = IN_SERVICE.get(word, word)
        if self.kind == "switch" or (self.field in SWITCHES and word in WORDS):
            if word not in ("0", "1", "0.0", "1.0", *WORDS):
                raise sheet.error(cell, f"{title} must be yes or no; correct the cell")
            return bool(WORDS.get(word, word[0] == "1"))
        if word in UNLIMITED and (self.kind == "flow" or re.search("ramp|limit$", self.field)):
            return math.inf
        if word.endswith("%") and "%" in BY_KIND.get(self.kind, ()):
            percent = sheet.number(cell._replace(value=cell.text[:-1].strip()), title)
            is_daily = self.kind == "loss" and self.scale < 0.01  # its heading's scale then has the % in it
            return percent * self.scale if is_daily else percent / 100
        if word in WORDS:
            raise sheet.error(cell, f"{title} must be a number here; correct the cell")
        return sheet.number(cell, title, self.column.peers) * self.scale


def fields_in(line: Line, table: str) -> set[str]:
    """The fields that a row would give as the headings of such a table."""
    texts = (cell.text for cell in line[:500] if isinstance(cell.value, str) and not cell.is_number)
    return {own for text in texts if (own := heading(text, table).field)}


def score_of(line: Line, table: str) -> int:
    found = fields_in(line, table)
    return len(found) + 2 * (not found.isdisjoint(SIGNS.get(table, ())))


def columns_of(
    sheet: Sheet, table: str, findings: Findings, header: Any = None, expected: frozenset[str] = frozenset()
) -> list[Column]:
    """The table's columns, whether it runs down or across. `expected` are headings that a mapping names."""
    what = ROW_OF[table]
    if not (rows := without_titles(sheet.rows)[0]):
        raise InputError(f"it holds no table; give a header and a row for each {what}")
    if header is not None:
        titles = [str(title) for title in sequence(header, "header")]
        if len(titles) != len(rows[0]):
            raise InputError(
                f"the mapping's header has {len(titles)} names but the table has {len(rows[0])} "
                "columns; match them"
            )
        return [Column(title, sheet, cells) for title, cells in zip(titles, transposed(rows), strict=True)]

    def score(line: Line) -> int:
        return score_of(line, table) + sum(cell.text in expected for cell in line)

    top = max(range(min(len(rows), 30)), key=lambda index: score(rows[index]))
    # One cell such as "Battery" makes no header of a row of numbers, or of the first column.
    by_chance = 0 if table in ("units", "series") else 1
    if table != "units" and any(cell.is_number for line in rows[: top + by_chance] for cell in line):
        top = 0
    if score([row[0] for row in rows]) > max(score(rows[top]), by_chance):
        rows, top = transposed(rows), 0
        if not heading(rows[0][0].text, table).field and (not rows[-1][0].is_number or _counts(rows)):
            rows[0][0] = rows[0][0]._replace(value="name")  # a corner cell such as "Parameter"
        findings.note(f"each {what} has a column")
    if table == "units" and not score(rows[top]):
        raise InputError(
            f"no heading such as Pmax was found; add a header row, or name the columns in {DRAFT}"
        )
    if any(sum(cell.is_number for cell in line) > max(2, len(line) // 2) for line in rows[:top]):
        raise sheet.error(rows[top][0], "this header has rows of numbers above it; keep one table on a sheet")
    if table == "units":
        check_size(len(rows) - top - 1, 1)
    return _columns_under(sheet, rows[top:], table, findings)


def _holds_measures(line: Line, table: str) -> bool:
    """Whether the row under the headings gives their units of measure.

    Every generating unit has numbers, so there any row of words does. A line or a bus may have none.
    """
    if any(cell.is_number for cell in line):
        return False
    if table == "units":
        return filled(line) > 1 or line[0].is_dash
    return all(re.sub(rf"^{MONEY}|[()\[\]. ]", "", cell.text.lower()) in _MEASURES for cell in line)


def _columns_under(sheet: Sheet, rows: list[Line], table: str, findings: Findings) -> list[Column]:
    """The columns under the first row, which has the headings. The second may have their units of measure."""
    head, *body = rows
    titles = [cell.text for cell in head]
    if body and _holds_measures(body[0], table):
        titles = [
            title if cell.is_dash or title.endswith(measure) else f"{title} {measure}"
            for title, cell in zip(titles, body[0], strict=True)
            for measure in [f"({cell.text.strip('()[]')})"]
        ]
        body = body[1:]
    while len(body) > 1 and _is_footer(body[-1]):
        first = next(cell.text for cell in body.pop() if cell.text)
        findings.note(f"the last row ('{first[:40]}') is no {ROW_OF[table]}, and was ignored")
    if not body:
        raise InputError(f"the table has headings but no rows; add one for each {ROW_OF[table]}")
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


def _is_footer(line: Line) -> bool:
    first = next((cell.text for cell in line if cell.text), "")
    remark = filled(line) == 1 < len(line) and " " in first and not re.fullmatch(r"\w+ \d+", first)
    return remark or squeezed(first) in ("total", "totals", "sum")
