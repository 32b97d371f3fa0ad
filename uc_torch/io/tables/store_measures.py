"""The one rule for the columns of a table of stores: a unit of measure that may be another is a question."""

import re

from .mapped import Record, Table, size_of
from .plausible import LARGE
from .vocabulary import squeezed

AMOUNTS = ("power", "energy", "level")  # the kinds of field that are MW or MWh, unless a heading says more
# Hours at full power. A table whose shortest store lies outside has more likely mixed MW with GWh or kWh.
USUAL_HOURS = (0.25, 1000)
HIGHEST_LOSS = 0.01  # an hour. More is likelier to be per cent, or for a day or a month
LONGEST_DURATION = 24  # hours. More may be minutes


def ask_about_measures(table: Table, records: list[Record]) -> None:
    """Ask about each column whose values or neighbours suggest another unit than it is read in."""
    largest = {field: most for field in table.headings if (most := _largest(table, field, records))}
    bare = {
        field: most
        for field, most in largest.items()
        if table.entries[field].kind in AMOUNTS and not table.headings[field][1].measure
    }
    for field, most in largest.items():
        if field in bare:
            question = (
                _beside_another_unit(table, field)
                or _level_like_a_share(table, field, bare, records)
                or _power_like_a_share(table, field, most, records)
                or _unusual_duration(table, field, records)
            )
        else:
            question = _share_out_of_range(table, field, most)
        if question:
            table.ask_about(field, f"'{table.headings[field][0].title}' {question}")
    _ask_about_loss(table, records)
    _ask_about_duration(table, records)


def _ask_about_loss(table: Table, records: list[Record]) -> None:
    """A loss has two units of measure: a share or per cent, and a time."""
    if (field := "standing_loss") not in table.headings:
        return
    column, own = table.headings[field]
    has_scale = own.measure.startswith(("%", "1/")) or all(text.endswith("%") for text in column.texts)
    most = max((record.get(field, 0.0) for record in records), default=0.0)
    question = (
        f"'{column.title}' would lose up to {100 * most:g}% an hour; "
        "head it (%/h) or (%/day), or (1/h) for a share an hour"
    )
    if most > HIGHEST_LOSS and not (has_scale and "/" in own.measure):
        table.ask_about(field, question)
    elif most > 0 and not has_scale:
        table.doubt(field, f"{question} (for now it is that)")


def _ask_about_duration(table: Table, records: list[Record]) -> None:
    """It is a question if, in minutes, even the shortest store would be a usual one."""
    if (field := "duration") not in table.headings:
        return
    column, own = table.headings[field]
    hours = [record[field] for record in records if record.get(field)]
    if not hours or own.measure or re.search("hour|hr", squeezed(column.title)):
        return
    question = f"'{column.title}' reaches {max(hours):g}, which may be hours or minutes; head it (h) or (min)"
    if min(hours) / 60 >= USUAL_HOURS[0]:
        table.ask_about(field, question)
    elif max(hours) > LONGEST_DURATION:
        table.doubt(field, f"{question} (for now it is hours)")


def _largest(table: Table, field: str, records: list[Record]) -> float:
    """The largest number in a column of amounts or shares, as it is written. A cell like 50% is clear."""
    entry = table.entries[field]
    if entry.kind not in (*AMOUNTS, "share"):
        return 0.0
    rows = (record.row for record in records if entry.column.cells[record.row].is_number)
    return max([0.0, *(entry.column.value(row, True) for row in rows)])


def _share_out_of_range(table: Table, field: str, most: float) -> str | None:
    measure, is_efficiency = table.headings[field][1].measure, table.entries[field].kind == "share"
    if measure == "%":
        is_tiny = most < 1 or (is_efficiency and most == 1)
        return "would be 1% or less; give 90 for 90%, or head it (pu)" if is_tiny else None
    is_above_one = (is_efficiency or measure == "pu") and most > 1
    return f"reaches {most:g}; give 0.9 for 90%, or head it (%)" if is_above_one else None


def _beside_another_unit(table: Table, field: str) -> str | None:
    for other in table.entries.values():
        if other.kind in AMOUNTS and other.scale != 1 and not other.holds_shares:
            return f"has no unit of measure, and stands beside '{other.column.title}'; {_cure(table, field)}"
    return None


def _level_like_a_share(
    table: Table, field: str, bare: dict[str, float], records: list[Record]
) -> str | None:
    """Levels with like headings share a unit of measure, so the highest of them speaks for all."""
    if table.entries[field].kind != "level":
        return None
    titles = {own: table.headings[own][0].title for own in bare if table.entries[own].kind == "level"}
    of_charge = {own for own, title in titles.items() if re.search("soc|stateofcharge", squeezed(title))}
    highest = max(bare[own] for own in titles if (own in of_charge) == (field in of_charge))
    size, title = _largest_size(records), titles[field]
    question = (
        f"looks like a share of the Energy, but may be MWh; "
        f"head it '{title} (pu)', '{title} (%)' or '{title} (MWh)'"
    )
    if field in of_charge:
        may_be_a_share = highest <= 100 or bare[field] < 1
    elif highest > 1:
        may_be_a_share = size < highest <= 100  # too much for MWh, but not for per cent
    elif "energy" not in title.lower():
        may_be_a_share = size != 1
    else:  # the heading speaks for MWh, and only a fraction in a large store outweighs it
        may_be_a_share = size >= LARGE and any(0 < record.get(field, 0) < 1 for record in records)
        if size >= LARGE and not may_be_a_share:
            table.doubt(field, f"'{title}' {question} (for now it is MWh)")
    return question if may_be_a_share else None


def _power_like_a_share(table: Table, field: str, most: float, records: list[Record]) -> str | None:
    """A battery's C-rate is headed much like its power."""
    is_a_rate = table.entries[field].kind == "power" and re.search(
        "(?i)rate(?!d)", table.headings[field][0].title
    )
    if is_a_rate and most <= 1 and _largest_size(records) >= LARGE:
        return "may be MW or a share of Energy an hour; give it in (MW)"
    return None


def _unusual_duration(table: Table, field: str, records: list[Record]) -> str | None:
    if field not in ("discharge_max", "energy_max" if "energy_max" in table.entries else "level_max"):
        return None
    sized = (own for own in records if own.get("discharge_max", 0) > 0 and "duration" not in own)
    hours = [size / own["discharge_max"] for own in sized if (size := size_of(own))]
    if hours and not USUAL_HOURS[0] <= min(hours) < USUAL_HOURS[1]:
        return f"has no unit of measure, and a store would last {min(hours):.4g} h; {_cure(table, field)}"
    return None


def _largest_size(records: list[Record]) -> float:
    return max(size_of(record) or 0.0 for record in records)


def _cure(table: Table, field: str) -> str:
    return (
        "head it (kW), (MW) or (GW)"
        if table.entries[field].kind == "power"
        else "head it (kWh), (MWh) or (GWh)"
    )
