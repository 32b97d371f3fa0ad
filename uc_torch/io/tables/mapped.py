"""From a sheet, and perhaps a mapping file, to one record of named values for each unit."""

from collections.abc import Callable, Mapping
from typing import Any

from ...model.errors import InputError, listing, located, suggestion
from ...model.values import fields, mapping, sequence, text
from ..findings import Findings
from .columns import TEXT_FIELDS, Column, columns_of
from .dialects import dialect_of
from .formulas import Formula
from .fuels import with_fuel_prices
from .recognition import Recognition
from .sheet import Cell, Sheet
from .vocabulary import fields_of

MAPPING_KEYS = (
    *("header", "columns", "keep", "ignore", "join", "curve", "startup", "cost_order", "sheet"),
    *("defaults", "refuse"),
)
Record = dict[str, Any]


class UnitTable:
    def __init__(
        self,
        sheet: Sheet,
        plan: Mapping[str, Any],
        findings: Findings,
        read: Callable[[str], Sheet],
        is_placed: bool = False,
        fuel_price: Any = None,
    ) -> None:
        """`is_placed` says that the units stand on a network."""
        self.findings = findings
        self.used = set[str]()
        mapped = fields(plan.get("columns", {}), "[columns] of the mapping", (), tuple(fields_of("units")))
        self.columns = columns_of(sheet, findings, plan.get("header"), frozenset(map(str, mapped.values())))
        self.rows = list(range(len(self.columns[0].cells)))
        self.unmatched: list[tuple[int, InputError]] = []
        for join in sequence(plan["join"], "join") if "join" in plan else []:
            self._join(fields(join, "a [[join]] of the mapping", ("file", "on")), read)
        is_described = bool(plan.keys() & {"columns", "curve", "startup", "header"})
        self.dialect = None if is_described else dialect_of([column.title for column in self.columns])
        self.plan = plan = self._with_dialect(plan)
        if fuel_price is not None:
            self.columns = with_fuel_prices(self.columns, fuel_price, findings)
        absent = self._fill(mapping(plan.get("defaults", {}), "[defaults] of the mapping"))
        self._by_title = {column.title: column for column in self.columns}
        self._keep()
        self.formulas = {name: self.formula(source, name) for name, source in plan.get("columns", {}).items()}
        self.lists = {
            "curve": self._points("curve", ("mw", "cost", "slope")),
            "startup": self._points("startup", ("hours", "cost")),
        }
        self.recognition = Recognition(
            [column for column in self.columns if column.title not in absent],
            self.rows,
            self.formulas,
            {key for key, entries in self.lists.items() if entries},
            self.used,
            set(map(str, sequence(plan["ignore"], "ignore"))) if plan.get("ignore") else set(),
            is_placed,
        )
        self.headings = self.recognition.headings
        self.unread = [c for c in self.recognition.ignored if c.title not in self.recognition.barred]

    def _with_dialect(self, plan: Mapping[str, Any]) -> Mapping[str, Any]:
        if self.dialect is None:
            return plan
        self.findings.note(f"the table is read as {self.dialect.name}'s: {self.dialect.conventions}")
        own = sequence(plan["ignore"], "ignore") if plan.get("ignore") else []
        return {**self.dialect.plan, **plan, "ignore": [*self.dialect.plan["ignore"], *own]}

    def _fill(self, defaults: Mapping[str, Any]) -> set[str]:
        """Blank cells take their defaults, and so do the columns that are absent, which are returned."""
        first = self.columns[0]
        absent = set(defaults) - {column.title for column in self.columns}
        blanks = [cell._replace(value="") for cell in first.cells]
        self.columns += [Column(title, first.sheet, blanks) for title in sorted(absent)]
        for column in (column for column in self.columns if column.title in defaults):
            column.cells = [
                c._replace(value=defaults[column.title]) if c.is_dash else c for c in column.cells
            ]
        return absent

    def _keep(self) -> None:
        if "keep" in self.plan:
            keep = self.formula(self.plan["keep"], "keep", consumes=False)
            before = len(self.rows)
            self.rows = [row for row in self.rows if keep.holds(self._lookup(row))]
            if not self.rows:
                raise InputError(f"no row has {keep.source}; give the units that are to be committed")
            if len(self.rows) < before or self.dialect is None:
                self.findings.note(
                    f"'keep' left out {before - len(self.rows)} of {before} rows ({keep.source})"
                )
        for row, error in self.unmatched:
            if row in self.rows:
                raise error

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
        self.recognition.report(self.findings)
        records = [self.record(row) for row in self.rows]
        for what, source in mapping(self.plan.get("refuse", {}), "[refuse] of the mapping").items():
            test = self.formula(source, "refuse")
            for record in (record for record in records if test.holds(self._lookup(record["row"]))):
                self.findings.cannot_express(what, record.get("name", record["place"]))
        return records

    def record(self, row: int) -> Record:
        record: Record = {"row": row, "place": self.columns[0].sheet.place(self.columns[0].cells[row])}
        for name, formula in self.formulas.items():
            if formula.is_column:
                record[name] = self._by_title[formula.columns[0]].of_field(row, name)
            else:
                with located(f"the unit at {record['place']}"):
                    record[name] = formula(self._lookup(row), numeric=name not in TEXT_FIELDS)
        for name in sorted(self.headings, key=lambda name: name != "p_max"):
            value = self.headings[name][0].of_field(row, name)
            scale, is_per_mw = self.recognition.scale_of(name)
            scale *= (record.get("p_max") or 0) if is_per_mw else 1
            record[name] = value * scale if type(value) is float else value
        for key, entries in self.lists.items():
            points = [
                {name: formula(self._lookup(row)) for name, formula in entry.items()} for entry in entries
            ]
            record[key] = [point for point in points if None not in point.values()] or None
        return {name: value for name, value in record.items() if value is not None}
