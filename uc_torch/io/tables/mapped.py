"""From a sheet, and perhaps a mapping file, to one record of named values for each row."""

from collections.abc import Callable, Mapping
from typing import Any

from ...model.errors import InputError, listing, located, suggestion
from ...model.values import fields, mapping, sequence, text
from ..findings import Findings
from .columns import ROW_OF, TEXT_FIELDS, Column, Entry, columns_of
from .dialects import dialect_of
from .formulas import Formula
from .fuels import with_fuel_prices
from .questions import Questions
from .recognition import Recognition
from .sheet import Cell, Sheet, text_of
from .unread import ask_about_unread
from .vocabulary import fields_of

SECTIONS = ("storage", "lines", "buses")  # of a mapping. Its other keys are about the units
SECTION_KEYS = ("header", "columns", "keep", "ignore", "join", "defaults", "refuse")
MAPPING_KEYS = (*SECTION_KEYS, "curve", "startup", "cost_order", "sheet", *SECTIONS)
MOST_BAD_ROWS = 5


class Record(dict[str, Any]):
    """One row's values by field, in MW, hours and money. A blank cell leaves its field out."""

    def __init__(self, row: int, place: str) -> None:
        self.row = row  # its index in each column's cells
        self.place = place  # such as "cell A2"

    @property
    def label(self) -> str:
        return str(self.get("name", self.place))


class Table:
    """A table of units, stores, lines or buses. `kind` is "units" or one of SECTIONS.

    `plan` is its part of the mapping, and `read` opens a file that the plan names.
    `is_placed` says that its units stand on a network.
    """

    def __init__(
        self,
        kind: str,
        sheet: Sheet,
        plan: Mapping[str, Any],
        findings: Findings,
        questions: Questions,
        read: Callable[[str], Sheet],
        is_placed: bool = True,
        fuel_price: Any = None,
    ) -> None:
        self.kind = kind
        self.findings = findings
        self.questions = questions
        self.used = set[str]()
        mapped = fields(plan.get("columns", {}), "[columns] of the mapping", (), tuple(fields_of(kind)))
        expected = frozenset(map(str, mapped.values()))
        self.columns = columns_of(sheet, kind, findings, plan.get("header"), expected)
        self.rows = list(range(len(self.columns[0].cells)))
        self.unmatched: list[tuple[int, InputError]] = []
        for join in sequence(plan["join"], "join") if "join" in plan else []:
            self._join(fields(join, "a [[join]] of the mapping", ("file", "on")), read)
        self.dialect = dialect_of([column.title for column in self.columns], kind)
        if self.dialect and kind == "units" and plan.keys() & {"columns", "curve", "startup", "header"}:
            # Costs can be stated in many ways, so those of a mapping and a tool cannot be merged.
            findings.note(
                f"the mapping describes the units, so {self.dialect.name}'s conventions do not apply"
            )
            self.dialect = None
        self.plan = plan = self._with_dialect(plan)
        if fuel_price is not None:
            self.columns = with_fuel_prices(self.columns, fuel_price, findings)
        absent = self._fill(mapping(plan.get("defaults", {}), "[defaults] of the mapping"))
        self._by_title = {column.title: column for column in self.columns}
        self.tested = set[str]()
        self._keep()
        refused = mapping(plan.get("refuse", {}), "[refuse] of the mapping")
        self.refusals = {what: self.formula(test, "refuse", consumes=False) for what, test in refused.items()}
        self.formulas = {name: self.formula(source, name) for name, source in plan.get("columns", {}).items()}
        self.lists = {
            "curve": self._points("curve", ("mw", "cost", "slope")),
            "startup": self._points("startup", ("hours", "cost")),
        }
        self.recognition = known = Recognition(
            kind,
            [column for column in self.columns if column.title not in absent],
            self.rows,
            self.formulas,
            {key for key, entries in self.lists.items() if entries},
            self.used,
            set(map(str, sequence(plan["ignore"], "ignore"))) if plan.get("ignore") else set(),
            is_placed,
        )
        self.headings = known.headings
        self.unread = [column for column in known.ignored if column.title not in known.barred]
        self.entries = {name: known.entry(name) for name in self.headings} | {
            name: Entry(self._by_title[formula.columns[0]], name, fields_of(kind)[name].measure)
            for name, formula in self.formulas.items()
            if formula.is_column
        }
        self.unsettled: dict[str, str] = {}  # by field, the question or doubt about its column

    def _with_dialect(self, plan: Mapping[str, Any]) -> Mapping[str, Any]:
        """The known tool's mapping, with the user's own added to it."""
        if self.dialect is None:
            return plan
        self.findings.note(f"the table is read as {self.dialect.name}'s: {self.dialect.conventions}")
        own = sequence(plan["ignore"], "ignore") if plan.get("ignore") else []
        tools = self.dialect.plan
        merged = {
            key: {**tools[key], **mapping(plan.get(key, {}), f"[{key}] of the mapping")}
            for key in ("columns", "defaults", "refuse")
        }
        return {**tools, **plan, **merged, "ignore": [*tools["ignore"], *own]}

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
                raise InputError(
                    f"no row has {keep.source}, so the table gives no {ROW_OF[self.kind]}; correct it"
                )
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
                read(text(join["file"], "a join's file")), self.kind, self.findings, expected=frozenset([on])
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
        (self.used if consumes else self.tested).update(formula.columns)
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

    def ask_about(self, field: str, question: str) -> None:
        self.unsettled[field] = question
        self.questions.ask(question)

    def doubt(self, field: str, doubt: str) -> None:
        self.unsettled[field] = doubt
        self.questions.doubts.append(doubt)

    def read(self) -> list[Record]:
        """A record for each row that can be read. What is open about headings and cells becomes questions."""
        self.recognition.report(self.findings)
        for field, question in self.recognition.questions.items():
            self.ask_about(field, question)
        unread = [column for column in self.unread if column.title not in self.tested or self.kind == "units"]
        ask_about_unread(unread, self.recognition, self.questions)
        self.questions.cure = self._cure()
        records: list[Record] = []
        for done, row in enumerate(self.rows):
            if done - len(records) == MOST_BAD_ROWS:
                break
            with self.questions.gathering():
                records.append(self._record(row))
        for what, test in self.refusals.items():
            for record in (record for record in records if test.holds(self._lookup(record.row))):
                self.findings.cannot_express(what, record.label)
        return records

    def _cure(self) -> str:
        unread = listing((column.label for column in self.unread), 100)
        option = f"--{self.kind} " * (self.kind != "units")
        cure = f"Mend the table, or draft answers for --mapping: uc-torch mapping {option}TABLE map.toml"
        return f"Not read: {unread}. " * bool(unread) + cure

    def _refuse_unknown_values(self, row: int) -> None:
        """Refuse a cell such as n/a, which as a blank would mean the best case: no limit, or no loss."""
        columns = [entry.column for entry in self.entries.values() if entry.kind != "text"]
        for name, formula in self.formulas.items():
            if fields_of(self.kind)[name].measure != "text":
                columns += [self._by_title[title] for title in formula.columns]
        for column in columns:
            if (cell := column.cells[row]).is_blank and not cell.is_dash:
                cause = f"'{column.title}' needs a value; fill it in, or empty the cell for the default"
                raise column.sheet.error(cell, cause)

    def _record(self, row: int) -> Record:
        if self.kind != "units":
            self._refuse_unknown_values(row)
        values: dict[str, Any] = {}
        record = Record(row, self.columns[0].sheet.place(self.columns[0].cells[row]))
        for name, formula in self.formulas.items():
            if not formula.is_column:
                is_text = name in TEXT_FIELDS or fields_of(self.kind)[name].measure == "text"
                with located(f"the {ROW_OF[self.kind]} at {record.place}"):
                    value = formula(self._lookup(row), numeric=not is_text)
                values[name] = text_of(value) if is_text and value is not None else value
        shares: dict[str, Any] = {}
        for name, entry in self.entries.items():
            (shares if entry.is_share(row) else values)[name] = entry.value(row)
        if (size := size_of(values)) is not None:
            values |= {name: share * size for name, share in shares.items() if share is not None}
        for key, entries in self.lists.items():
            points = [
                {name: formula(self._lookup(row)) for name, formula in entry.items()} for entry in entries
            ]
            values[key] = [point for point in points if None not in point.values()] or None
        record.update({name: value for name, value in values.items() if value is not None})
        return record

    def require(self, records: list[Record], what: str, *any_of: str) -> None:
        """Ask for a field that each row needs."""
        lacking = [f"the row of {own.place}" for own in records if own.keys().isdisjoint(any_of)]
        if lacking and {*self.entries, *self.formulas}.isdisjoint(any_of):
            self.questions.ask(f"a {ROW_OF[self.kind]} needs {what}, but no heading is known as that")
        elif lacking:
            self.questions.ask(f"a {ROW_OF[self.kind]} needs {what}; fill it in", *lacking)


def size_of(record: Mapping[str, Any]) -> float | None:
    """What a share is a share of: a unit's Pmax, or a store's Energy."""
    if record.get("duration") is not None and record.get("discharge_max") is not None:
        return record["duration"] * record["discharge_max"]
    return next(
        (record[key] for key in ("p_max", "energy_max", "level_max") if record.get(key) is not None), None
    )
