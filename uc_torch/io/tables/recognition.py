"""What each column of a table of units is, by its heading and its values, and what stays in doubt."""

from collections.abc import Mapping

from ...model.errors import InputError, listing, warn
from ..findings import Findings
from .columns import DRAFT, SWITCHES, TEXT_FIELDS, Column
from .formulas import Formula
from .headers import Heading, heading, looks_like_a_rule
from .measures import MMBTU_IN, factor, fuel_unit
from .sheet import WORDS
from .vocabulary import fields_of, squeezed

# A formula may use a column such as Pmax that is also a field; but not a cost, which would count twice.
REUSABLE = ("name", "p_max", "p_min", "min_up", "min_down", "count", "kind", "fuel")
LABELS = ("name", "kind", "fuel", "bus")  # of which a table may have several


class Recognition:
    """`used` are the columns in formulas, `barred` those to ignore, and `listed` the lists of a mapping."""

    def __init__(
        self,
        columns: list[Column],
        rows: list[int],
        mapped: Mapping[str, Formula],
        listed: set[str],
        used: set[str],
        barred: set[str],
        is_placed: bool,
    ) -> None:
        self.columns = columns
        self.mapped = mapped
        self.listed = sorted(listed)
        self.used = used
        self.barred = barred
        self.headings: dict[str, tuple[Column, Heading]] = {}
        self.doubts: dict[str, str] = {}  # by field
        taken = barred | {formula.columns[0] for formula in mapped.values() if formula.is_column}
        found = [(column, self._heading(column)) for column in columns if column.title not in taken]
        for column, own in sorted(found, key=lambda pair: (pair[1].is_guess, pair[0].title == "index")):
            is_free = column.title not in used or own.field in REUSABLE
            is_wanted = own.field not in (None, *mapped) and (own.field != "bus" or is_placed)
            if is_free and is_wanted and (not own.is_guess or _fits(column, own, rows)):
                self._take(column, own)
        self._withdraw_guesses({*mapped, *listed})
        if "name" not in mapped and "name" not in self.headings:
            self._find_names(rows)

    def _heading(self, column: Column) -> Heading:
        is_corner = not column.title and column is self.columns[0] and not column.cells[0].is_number
        return heading("name" if is_corner else column.title)

    def _take(self, column: Column, own: Heading) -> None:
        assert own.field is not None
        if own.field in self.headings:
            first, theirs = self.headings[own.field]
            if own.field not in LABELS and own.is_guess == theirs.is_guess:
                self.doubts[own.field] = (
                    f"both '{first.title}' and '{column.title}' look like {own.field}; "
                    f"remove one, or list it under 'ignore' in {DRAFT}"
                )
            return
        self.headings[own.field] = (column, own)
        if factor(own.field, own.measure) is None:
            self.doubts[own.field] = (
                f"the unit of measure in '{column.title}' is unknown; "
                f"convert the column, or give a formula in {DRAFT}"
            )

    def _withdraw_guesses(self, given: set[str]) -> None:
        for name, field in fields_of("units").items():
            present = given | self.headings.keys()
            is_guess = name in self.headings and self.headings[name][1].is_guess
            is_alone = field.only_with and not field.only_with & present
            if is_guess and (field.unless & present or is_alone):
                del self.headings[name]
                self.doubts.pop(name, None)

    def _find_names(self, rows: list[int]) -> None:
        """A column headed Resource, or the first one, may hold them."""
        for column in self.columns:
            cells = [column.cells[row] for row in rows]
            is_unknown = (
                column is self.columns[0] and column in self.ignored and not heading(column.title).field
            )
            is_text = not any(cell.is_number or cell.is_blank for cell in cells)
            is_distinct = is_text and len({cell.text for cell in cells}) == len(cells)
            is_resource = is_text and squeezed(column.title) == "resource"
            if column.title not in self.barred and (is_resource or (is_unknown and is_distinct)):
                self.headings["name"] = (column, Heading("name", "", is_unknown))
                return

    @property
    def ignored(self) -> list[Column]:
        read = [column for column, _ in self.headings.values()]
        return [c for c in self.columns if c.title not in self.used and not any(c is own for own in read)]

    def scale_of(self, name: str) -> tuple[float, bool]:
        """As `factor`. A fuel's price is brought to the unit in which the table counts fuel."""
        scale, is_per_mw = factor(name, self.headings[name][1].measure) or (1.0, False)
        burnt = next((field for field in ("heat_rate", "efficiency") if field in self.headings), None)
        if name == "fuel_price" and burnt:
            priced, counted = (fuel_unit(field, self.headings[field][1].measure) for field in (name, burnt))
            scale = MMBTU_IN[counted or "mmbtu"] / MMBTU_IN[priced] if priced else 1.0
        return scale, is_per_mw

    def _may_be_a_rule(self, column: Column) -> bool:
        return looks_like_a_rule(column.title) or heading(column.title).field not in (
            None,
            *LABELS,
            *self.mapped,
        )

    def report(self, findings: Findings) -> None:
        """Account for every column."""
        if self.doubts:
            raise InputError(next(iter(self.doubts.values())))
        for is_guess, words in ((False, "columns"), (True, "guessed from their headings")):
            own = [f"{c.label} as {name}" for name, (c, h) in self.headings.items() if h.is_guess == is_guess]
            if own:
                findings.note(f"{words}: {listing(own, 100)}")
        if in_formulas := [column.title for column in self.columns if column.title in self.used]:
            own = [f"{key} = {formula.source}" for key, formula in self.mapped.items()] + self.listed
            findings.note(f"columns in formulas: {listing(in_formulas, 100)} ({listing(own, 100, '; ')})")
        if ignored := self.ignored:
            findings.note(f"ignored columns: {listing((column.label for column in ignored), 100)}")
        if doubtful := [c.title for c in ignored if c.title not in self.barred and self._may_be_a_rule(c)]:
            warn(
                f"these columns look like rules but were not recognised, and are ignored: "
                f"{listing(doubtful, 30)}; rename them, or name them in {DRAFT}"
            )


def _fits(column: Column, own: Heading, rows: list[int]) -> bool:
    """Whether the values bear out a guess."""
    cells = [cell for row in rows if not (cell := column.cells[row]).is_blank]
    if own.field == "name":
        return 2 * len({cell.text for cell in cells}) > len(rows)
    if own.field in TEXT_FIELDS:
        return own.field == "bus" or not all(cell.is_number for cell in cells)
    numbers = sum(cell.is_number or (own.field in SWITCHES and cell.text.lower() in WORDS) for cell in cells)
    return 2 * numbers > len(cells)
