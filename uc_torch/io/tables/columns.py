"""From a sheet, and perhaps a mapping file, to one record of named values for each unit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...model.errors import InputError, listing, located, suggestion, warn
from ...model.limits import check_size
from ...model.values import fields, mapping, sequence, text
from ..cells import unguarded
from ..findings import Findings
from .formulas import Formula
from .headers import BUS, FIELDS, Heading, factor, heading, looks_like_a_rule, squeezed
from .sheet import Cell, Line, Sheet, filled, transposed, without_titles

MAPPING_KEYS = ("header", "columns", "keep", "ignore", "join", "curve", "startup", "cost_order", "sheet")
TEXT_FIELDS = ("name", "kind", "cost_equation", "bus")
WORDS = {"yes": 1, "y": 1, "true": 1, "on": 1, "x": 1, "no": 0, "n": 0, "false": 0, "off": 0}
SWITCHES = ("must_run", "holds_reserve", "fast_start", "initially_on", "initial_status")
Record = dict[str, Any]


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
        return (
            self.sheet.number(cell, f"'{self.title}'", self.peers) if numeric or cell.is_number else cell.text
        )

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
        return recognised(line) + sum(cell.text in expected for cell in line)

    top = max(range(min(len(rows), 30)), key=lambda index: score(rows[index]))
    if score([row[0] for row in rows]) > score(rows[top]):
        rows, top = transposed(rows), 0
        if not heading(rows[0][0].text).field and (not rows[-1][0].is_number or _counts(rows)):
            rows[0][0] = rows[0][0]._replace(value="name")  # a corner cell such as "Parameter"
        findings.note("the units are in columns")
    if not score(rows[top]):
        raise InputError(
            "no heading such as Pmax was found; "
            "add a header row, or name the columns in a mapping file (--mapping)"
        )
    if any(sum(cell.is_number for cell in line) > max(2, len(line) // 2) for line in rows[:top]):
        raise sheet.error(rows[top][0], "this header has rows of numbers above it; keep one table on a sheet")
    head, body = rows[top], rows[top + 1 :]
    titles = [cell.text for cell in head]
    if (
        body and filled(body[0]) > 1 and not any(cell.is_number for cell in body[0])
    ):  # a second row, of units of measure
        titles = [
            f"{title} ({cell.text.strip('()[]')})" if not cell.is_dash else title
            for title, cell in zip(titles, body[0], strict=True)
        ]
        body = body[1:]
    body = without_footers(body, "unit", findings)
    if not body:
        raise InputError("the table has a header but no units; add a row for each")
    last = max(index for index, title in enumerate(titles) if title)
    if sheet.delimiter == "," and (
        extra := [cell for line in body for cell in line[last + 1 :] if cell.is_number]
    ):
        raise sheet.error(
            extra[0], "it lies beyond the last heading; if numbers contain commas, put them in quotes"
        )
    check_size(len(body), 1)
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


class UnitTable:
    def __init__(
        self,
        sheet: Sheet,
        plan: Mapping[str, Any],
        findings: Findings,
        read: Callable[[str], Sheet],
        is_placed: bool = False,
    ) -> None:
        """`is_placed` says that the units stand on a network."""
        self.is_placed = is_placed
        self.plan, self.findings, self.used = plan, findings, set[str]()
        self.mapped = fields(plan.get("columns", {}), "[columns] of the mapping", (), FIELDS)
        self.columns = columns_of(
            sheet, findings, plan.get("header"), frozenset(map(str, self.mapped.values()))
        )
        self.rows = list(range(len(self.columns[0].cells)))
        self.unmatched: list[tuple[int, InputError]] = []
        for join in sequence(plan["join"], "join") if "join" in plan else []:
            self._join(fields(join, "a [[join]] of the mapping", ("file", "on")), read)
        self.used |= set(map(str, sequence(plan["ignore"], "ignore"))) if plan.get("ignore") else set()
        self._by_title = {column.title: column for column in self.columns}
        if "keep" in plan:
            keep, before = self.formula(plan["keep"], "keep", consumes=False), len(self.rows)
            self.rows = [row for row in self.rows if keep(self._lookup(row), numeric=False)]
            findings.note(f"'keep' left out {before - len(self.rows)} of {before} rows")
        for row, error in self.unmatched:
            if row in self.rows:
                raise error
        self.headings: dict[str, tuple[Column, Heading]] = {}

    def _join(self, join: Mapping[str, Any], read: Callable[[str], Sheet]) -> None:
        on, own = text(join["on"], "a join's 'on'"), self._column(str(join["on"]), self.columns)
        with located(join["file"]):
            others = columns_of(
                read(text(join["file"], "a join's file")), self.findings, expected=frozenset([on])
            )
            key = self._column(on, others)
            position = {cell.text: index for index, cell in enumerate(key.cells)}
            if len(position) < len(key.cells):
                raise InputError(f"'{on}' has a value twice; give each once")
        for row, cell in enumerate(own.cells):
            if cell.text not in position:
                self.unmatched.append(
                    (row, own.sheet.error(cell, f"{join['file']} has no such '{on}'; add it there"))
                )
        for other in others:
            if other is not key:
                cells = [
                    other.cells[position[c.text]] if c.text in position else Cell("", c.row, c.column)
                    for c in own.cells
                ]
                self.columns.append(Column(other.title, other.sheet, cells))

    @staticmethod
    def _column(title: str, among: list[Column]) -> Column:
        if len(found := [column for column in among if column.title == title]) != 1:
            hint = "rename one" if found else suggestion(title, [column.title for column in among])
            raise InputError(
                f"the mapping names the column '{title}', and the table has {len(found) or 'none'}; {hint}"
            )
        return found[0]

    def formula(self, source: Any, what: str, *, consumes: bool = True) -> Formula:
        with located(f"'{what}' in the mapping"):
            formula = Formula(source, list(self._by_title))
            for title in formula.columns:
                self._column(title, self.columns)
        self.used |= set(formula.columns) if consumes else set()
        return formula

    def _lookup(self, row: int) -> Callable[[str, bool], Any]:
        return lambda title, numeric: self._by_title[title].value(row, numeric)

    def _points(self, key: str, names: tuple[str, ...]) -> list[dict[str, Formula]]:
        entries = sequence(self.plan[key], key) if key in self.plan else []
        checked = [
            fields(mapping(entry, f"an entry of {key}"), f"an entry of {key}", names[:1], names[1:])
            for entry in entries
        ]
        if any(len(entry) != 2 for entry in checked):
            raise InputError(
                f"each entry of {key} in the mapping needs {names[0]} and one of: {listing(names[1:])}"
            )
        return [{name: self.formula(source, key) for name, source in entry.items()} for entry in checked]

    def records(self) -> list[Record]:
        """Values in MW, hours and money. A blank cell leaves its field out."""
        formulas = {name: self.formula(source, name) for name, source in self.mapped.items()}
        lists = {
            "curve": self._points("curve", ("mw", "cost", "slope")),
            "startup": self._points("startup", ("hours", "cost")),
        }
        self._recognise(formulas)
        records = []
        for row in self.rows:
            record: Record = {"place": self.columns[0].sheet.place(self.columns[0].cells[row])}
            for name, formula in formulas.items():
                if formula.is_column:
                    record[name] = self._by_title[formula.columns[0]].of_field(row, name)
                else:
                    with located(f"the unit at {record['place']}"):
                        record[name] = formula(self._lookup(row), numeric=name not in TEXT_FIELDS)
            for name, (column, (_, measure)) in sorted(
                self.headings.items(), key=lambda item: item[0] != "p_max"
            ):
                value, (scale, per_mw) = column.of_field(row, name), factor(name, measure) or (1.0, False)
                record[name] = (
                    value * scale * ((record.get("p_max") or 0) if per_mw else 1)
                    if type(value) is float
                    else value
                )
            for key, entries in lists.items():
                points = [
                    {name: formula(self._lookup(row)) for name, formula in entry.items()} for entry in entries
                ]
                record[key] = [point for point in points if None not in point.values()] or None
            records.append({name: value for name, value in record.items() if value is not None})
        return records

    def _recognise(self, mapped: Mapping[str, Formula]) -> None:
        # A formula may use a column such as Pmax that is also a field of its own; but not a cost, which
        # would count twice.
        reusable, ignored = ("name", "p_max", "p_min", "min_up", "min_down", "count", "kind"), []
        barred = set(map(str, self.plan.get("ignore") or [])) | {
            f.columns[0] for f in mapped.values() if f.is_column
        }
        for index, column in enumerate(self.columns):
            found = heading(column.title or ("name" if index == 0 and not column.cells[0].is_number else ""))
            if self.is_placed and squeezed(column.title) in BUS:
                found = Heading("bus", "")
            if column.title in barred or (column.title in self.used and found.field not in reusable):
                continue
            if (
                found.field is None
                or found.field in mapped
                or (found.field in ("name", "kind", "bus") and found.field in self.headings)
            ):
                ignored += [column.title or f"the column of {column.sheet.place(column.cells[0])}"] * (
                    column.title not in self.used
                )
            elif found.field in self.headings:
                first = self.headings[found.field][0].title
                raise InputError(
                    f"both '{first}' and '{column.title}' look like {found.field}; "
                    "remove one, or list it under 'ignore' in a mapping file"
                )
            elif factor(found.field, found.measure) is None:
                raise InputError(
                    f"the unit of measure in '{column.title}' is unknown; "
                    "convert the column, or give a formula in a mapping file (--mapping)"
                )
            else:
                self.headings[found.field] = (column, found)
        if "name" in self.headings and self.headings["name"][0].title == "index" and "name" not in mapped:
            self._prefer_real_names(ignored)
        if ignored:
            self.findings.note(f"ignored columns: {listing(ignored, 100)}")
        if doubtful := [title for title in ignored if looks_like_a_rule(title)]:
            warn(
                f"these columns look like rules but were not recognised, and are ignored: "
                f"{listing(doubtful, 30)}; rename them, or name them in a mapping file (--mapping)"
            )

    def _prefer_real_names(self, ignored: list[str]) -> None:
        """A frame's own index names the units only if no column does."""
        for column in self.columns:
            if column.title in ignored and (found := heading(column.title)).field == "name":
                self.headings["name"] = (column, found)
                ignored.remove(column.title)
                return
