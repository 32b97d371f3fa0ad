"""What becomes of the columns that were not recognised: a question, a doubt, or only a note."""

import re
from collections.abc import Collection

from ...model.errors import listing
from .columns import DRAFT, Column
from .headers import heading, is_label, is_remark, matches
from .questions import Questions
from .recognition import LABELS, Recognition
from .sheet import WORDS

IGNORE = "or list it under 'ignore' in a mapping file"


def ask_about_unread(columns: list[Column], known: Recognition, questions: Questions) -> None:
    """Ask about each of `columns` that may well change the answer, and doubt those that might."""
    doubted = []
    for column in columns:
        if question := _question(column, known):
            questions.ask(question)
        elif _may_be_a_rule(column, known):
            doubted.append(column.title)
    if doubted:
        questions.doubts.append(
            "these columns look like rules but were not recognised, and are ignored: "
            f"{listing(doubted, 30)}; rename them, or name them in {DRAFT}"
        )


def _question(column: Column, known: Recognition) -> str | None:
    title, texts = column.title, _texts(column, known.rows)
    if known.table == "units":
        if _may_rule_out_units(title, texts):
            return (
                f"'{title}' may say which units are in service, but is not read; delete the rows of the "
                f"others and that column, or choose rows with 'keep', {IGNORE}"
            )
        # A mapping that gives the costs has said how fuel counts.
        has_own_costs = known.listed or not {"constant", "linear"}.isdisjoint(known.mapped)
        if has_own_costs or not _counts_fuel(column):
            return None
        return (
            f"'{title}' counts fuel, but is not read; head it like 'No load (GJ/h)', "
            f"'Heat rate (GJ/MWh)' or 'Start fuel (GJ)', {IGNORE}"
        )
    is_another_name = "name" in known.mapped and heading(title, known.table).field == "name"
    if not texts or is_remark(title) or is_label(title) or is_another_name:
        return None
    if known.table == "storage":  # any column of a store may be a rule, even in words
        return known.unknown(column)
    if known.table == "lines" and matches(title, "service") and texts <= {*WORDS, "0", "1"}:
        return f"'{title}' may say which lines are in service; give that as 'In service', {IGNORE}"
    return None


def _may_rule_out_units(title: str, texts: set[str]) -> bool:
    """Whether a column of yes and no has an answer that takes a unit out of the fleet."""
    answers = {(WORDS | {"0": 0, "1": 1}).get(text) for text in texts}
    is_out = (matches(title, "in_fleet") and 0 in answers) or (
        matches(title, "not_in_fleet") and 1 in answers
    )
    return is_out and None not in answers


def _may_be_a_rule(column: Column, known: Recognition) -> bool:
    """Tables of units and buses hold much that does not matter here. One of lines holds little."""
    title = column.title
    if known.table == "storage":
        return False
    if known.table == "lines":
        is_harmless = (
            is_remark(title) or is_label(title) or matches(title, "line_data") or matches(title, "voltage")
        )
        return bool(_texts(column, known.rows)) and not is_harmless
    is_a_field = heading(title, known.table).field not in (None, *LABELS, *known.mapped)
    return is_a_field or matches(title, known.table) or _counts_fuel(column)


def _counts_fuel(column: Column) -> bool:
    """Whether it has amounts of fuel under a heading that is no field. What is per unit of fuel is none."""
    title = re.sub(r"(?i)(/|per[ _]?)\s*(mm?btu|gj)", "", column.title)
    has_amounts = any(cell.is_number and re.search("[1-9]", cell.text) for cell in column.cells)
    return has_amounts and heading(column.title).field is None and matches(title, "fuel", with_brackets=True)


def _texts(column: Column, rows: Collection[int]) -> set[str]:
    """What the cells say. A word such as "none" says something."""
    return {cell.text.lower() for row in rows if not (cell := column.cells[row]).is_dash}
