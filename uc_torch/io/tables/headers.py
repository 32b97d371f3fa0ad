"""Recognising a column by its heading."""

import re
from functools import lru_cache
from typing import NamedTuple

from .measures import FUEL, HOURS, MONEY, TERMS, factor, split_measure
from .vocabulary import fields_guessed, fields_named, section, squeezed, words, words_in


class Heading(NamedTuple):
    field: str | None
    measure: str  # such as "mw/min"; empty if none is stated
    is_guess: bool = False  # from its parts


@lru_cache(4096)
def heading(text: str, table: str = "units") -> Heading:
    """A heading that fits several fields, such as Capacity, is the one that its unit of measure allows."""
    bracketed = text.rstrip().endswith((")", "]"))
    readings = split_measure(text)
    for is_guess, fields_for in ((False, fields_named), (True, fields_guessed)):
        for index, (name, measure) in enumerate(readings):
            for field in _by_measure(name, measure, table) or fields_for(name, table):
                # In brackets, an unknown unit is a question later on. Elsewhere it may be part of a name.
                is_foreign = (is_guess and measure in words("foreign")) or _counts_other_fuel(field, measure)
                is_a_unit = table == "units" and (is_foreign or (bracketed and index == 0))
                if is_a_unit or factor(field, measure, table) is not None:
                    return Heading(field, measure, is_guess)
    return Heading(None, "")


def _counts_other_fuel(field: str, measure: str) -> bool:
    """Whether a cost term counts fuel in a unit that is not converted, such as kg/h."""
    amount, _, per = measure.partition("/")
    return field in (*TERMS, *"abc") and bool(per) and amount in words("foreign") | words("fuel_amounts")


def _by_measure(name: str, measure: str, table: str) -> list[str]:
    if table != "units":
        return ["discharge_max", "energy_max"] if (table, name) == ("storage", "capacity") and measure else []
    if name == "coldstart" and measure and measure in HOURS:
        return ["cold_hours"]
    if name == "initial" and re.fullmatch("[kmg]w", measure):
        return ["initial_power"]
    if name in ("cost", "fuelcost") and re.fullmatch(f"{MONEY}?/mwh", measure):
        return ["linear"]
    if name in ("startup", "startupcost", "startcost") and re.match(FUEL, measure):
        return ["start_fuel"]
    return []


def matches(title: str, pattern: str, with_brackets: bool = False) -> bool:
    """Whether a heading has one of the vocabulary's [patterns]. What stands in brackets seldom counts."""
    text = title if with_brackets else re.sub(r"[(\[].*", "", title)
    return bool(re.search(section("patterns")[pattern], squeezed(text)))


def is_remark(title: str) -> bool:
    """Whether a heading is that of a comment, an owner, a place or the like."""
    return title in ("", "#", "Unnamed: 0") or _last_word(title) in words("remark")


def is_label(title: str) -> bool:
    """Whether a heading is that of one more name, such as a maker's."""
    return _last_word(title) in words("label")


def _last_word(title: str) -> str:
    return "".join(words_in(re.sub(r"(?i)yes\W*no", "switch", title))[-1:])
