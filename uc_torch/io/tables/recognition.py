"""What each column of a table is, by its heading and its values, and what must be asked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ...model.errors import listing, suggestion
from ..findings import Findings
from .columns import ROW_OF, SWITCHES, TEXT_FIELDS, Column, Entry
from .formulas import Formula
from .headers import Heading, heading
from .measures import MMBTU_IN, TERMS, factor, fuel_unit
from .sheet import WORDS
from .vocabulary import fields_of, squeezed

# A formula may use a column such as Pmax that is also a field; but not a cost, which would count twice.
REUSABLE = (
    *("name", "p_max", "p_min", "min_up", "min_down", "count", "kind", "fuel"),
    *("discharge_max", "charge_max", "energy_max", "energy_min", "initial_energy", "cyclic"),
    *("charge_efficiency", "discharge_efficiency", "source", "target", "limit", "reactance"),
)
LABELS = ("name", "kind", "fuel", "bus")  # of which a table may have several
# The fields that may count fuel. The first whose heading has a unit gives the table's own.
OF_FUEL = ("heat_rate", "efficiency", "b", *TERMS, "a", "c", "start_fuel")


@dataclass
class Recognition:
    """The field that each column's heading gives, beside the fields that a mapping gives."""

    table: str
    columns: list[Column]
    rows: Collection[int]
    mapped: Mapping[str, Formula] = field(default_factory=dict)
    listed: Collection[str] = ()  # the lists of a mapping
    used: Collection[str] = ()  # the columns in its formulas
    barred: Collection[str] = ()  # and those that it ignores
    is_placed: bool = True  # whether the buses matter

    def __post_init__(self) -> None:
        self.headings: dict[str, tuple[Column, Heading]] = {}
        self.questions: dict[str, str] = {}  # by field
        taken = {*self.barred, *(own.columns[0] for own in self.mapped.values() if own.is_column)}
        found = [(column, self._heading(column)) for column in self.columns if column.title not in taken]
        for column, own in sorted(found, key=lambda pair: (pair[1].is_guess, pair[0].title == "index")):
            is_free = column.title not in self.used or own.field in REUSABLE
            is_wanted = own.field not in (None, *self.mapped) and (own.field != "bus" or self.is_placed)
            is_trusted = not own.is_guess or self.table != "units" or _fits(column, own, self.rows)
            if is_free and is_wanted and is_trusted:
                self._take(column, own)
        self._withdraw_guesses({*self.mapped, *self.listed})
        if self.table == "lines" and "source" not in (*self.mapped, *self.headings):
            self._find_ends()
        if self.table != "series" and "name" not in (*self.mapped, *self.headings):
            self._find_names()

    def _heading(self, column: Column) -> Heading:
        is_corner = not column.title and column is self.columns[0] and not column.cells[0].is_number
        return heading("name" if is_corner and self.table == "units" else column.title, self.table)

    def _take(self, column: Column, own: Heading) -> None:
        assert own.field is not None
        if own.field in self.headings:
            first, theirs = self.headings[own.field]
            if own.field not in LABELS and own.is_guess == theirs.is_guess:
                usual = fields_of(self.table)[own.field].usual
                self.questions[own.field] = (
                    f"both '{first.title}' and '{column.title}' look like {usual}; keep one"
                )
            return
        self.headings[own.field] = (column, own)
        if factor(own.field, own.measure, self.table) is None:
            self.questions[own.field] = (
                f"the unit of measure in '{column.title}' is unknown; convert the column"
            )

    def _withdraw_guesses(self, given: set[str]) -> None:
        for name, own in fields_of(self.table).items():
            present = given | self.headings.keys()
            is_guess = name in self.headings and self.headings[name][1].is_guess
            is_alone = own.only_with and not own.only_with & present
            if is_guess and name == "start_fuel" and self.headings[name][1].measure:
                continue  # it plainly counts fuel, so a price is asked for
            if is_guess and (own.unless & present or is_alone):
                del self.headings[name]
                self.questions.pop(name, None)

    def _find_ends(self) -> None:
        """Take Bus 1 and Bus 2 for the ends of a line, unless there is a Bus 0."""
        by_name = {squeezed(column.title): column for column in self.columns}
        for stem in ("bus", "node", "zone"):
            if {f"{stem}1", f"{stem}2"} <= by_name.keys() and f"{stem}0" not in by_name:
                for end, name in (("source", f"{stem}1"), ("target", f"{stem}2")):
                    self.headings[end] = (by_name[name], Heading(end, ""))
                return

    def _find_names(self) -> None:
        """Take the names from a column headed Resource, or from an unknown first one."""
        for column in self.columns:
            cells = [column.cells[row] for row in self.rows]
            is_first = column is self.columns[0]
            is_unknown = is_first and column in self.ignored and not heading(column.title, self.table).field
            is_text = not any(cell.is_number or cell.is_blank for cell in cells)
            is_distinct = is_text and len({cell.text for cell in cells}) == len(cells)
            is_resource = is_text and squeezed(column.title) == "resource"
            if column.title not in self.barred and (is_resource or (is_unknown and is_distinct)):
                self.headings["name"] = (column, Heading("name", "", is_unknown))
                return

    @property
    def ignored(self) -> list[Column]:
        read = [column for column, _ in self.headings.values()]
        return [column for column in self.columns if column.title not in self.used and column not in read]

    @property
    def fuel_units(self) -> dict[str, str]:
        """The unit of fuel of each field whose heading states one."""
        stated = (name for name in OF_FUEL if name in self.headings)
        return {name: unit for name in stated if (unit := fuel_unit(name, self.headings[name][1].measure))}

    def entry(self, name: str) -> Entry:
        """A field's column with its scale. Fuel and its price are brought to the table's own unit of fuel."""
        column, own = self.headings[name]
        scale, holds_shares = factor(name, own.measure, self.table) or (1.0, False)
        units = self.fuel_units
        counted = MMBTU_IN[next(iter(units.values()), "mmbtu")]
        if name in units:
            scale *= MMBTU_IN[units[name]] / counted
        elif name == "fuel_price" and (priced := fuel_unit(name, own.measure)):
            scale *= counted / MMBTU_IN[priced] if units or "heat_rate" in self.headings else 1
        return Entry(column, name, fields_of(self.table)[name].measure, scale, holds_shares)

    def unknown(self, column: Column) -> str:
        """The question about a column that was not recognised."""
        if own := heading(column.title, self.table).field:
            return self.questions.get(
                own, f"'{column.title}' gives {own}, which is given already; ignore or remove one"
            )
        hint = suggestion(column.title.capitalize(), [own.usual for own in fields_of(self.table).values()])
        return (
            f"'{column.title}', above {column.sheet.place(column.cells[0])}, is no heading with a known "
            "unit of measure" + f"; {hint}" * hint.endswith("?")
        )

    def report(self, findings: Findings) -> None:
        """Account for every column."""
        whose = "" if self.table == "units" else f" for each {ROW_OF[self.table]}"
        for is_guess, words in ((False, "columns"), (True, "guessed from their headings")):
            own = [f"{c.label} as {name}" for name, (c, h) in self.headings.items() if h.is_guess == is_guess]
            if own:
                findings.note(f"{words}{whose}: {listing(own, 100)}")
        if in_formulas := [column.title for column in self.columns if column.title in self.used]:
            own = [f"{key} = {formula.source}" for key, formula in self.mapped.items()] + sorted(self.listed)
            findings.note(
                f"columns in formulas{whose}: {listing(in_formulas, 100)} ({listing(own, 100, '; ')})"
            )
        if ignored := self.ignored:
            findings.note(f"ignored columns{whose}: {listing((column.label for column in ignored), 100)}")


def _fits(column: Column, own: Heading, rows: Collection[int]) -> bool:
    """Whether the values bear out a guess."""
    cells = [cell for row in rows if not (cell := column.cells[row]).is_blank]
    if own.field == "name":
        return 2 * len({cell.text for cell in cells}) > len(rows)
    if own.field in TEXT_FIELDS:
        return own.field == "bus" or not all(cell.is_number for cell in cells)
    numbers = sum(cell.is_number or (own.field in SWITCHES and cell.text.lower() in WORDS) for cell in cells)
    return 2 * numbers > len(cells)
