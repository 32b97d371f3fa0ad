"""Recognising a column of a table of units by its heading."""

import re
from functools import lru_cache
from typing import NamedTuple

from .measures import HOURS, MONEY, factor, split_measure
from .vocabulary import fields_guessed, fields_named, squeezed, words

_RULE_WORDS = (
    "ramp|start|shut|stop|min|max|must|init|status|state|cost|price|heat|reserve|limit|time|hour|hrs|cold|hot|warm|"
    "commit|avail|outage|valve|prohibit|zone|stor|effic|^[ef]$|^s[ud]$"
)


class Heading(NamedTuple):
    field: str | None
    measure: str  # such as "mw/min"; empty if none is stated
    is_guess: bool = False  # from its parts


@lru_cache(4096)
def heading(text: str) -> Heading:
    bracketed = text.rstrip().endswith((")", "]"))
    readings = split_measure(text)
    for is_guess, fields_for in ((False, fields_named), (True, fields_guessed)):
        for index, (name, measure) in enumerate(readings):
            field = _by_measure(name, measure) or next(fields_for(name, "units"), None)
            # In brackets, an unknown unit is an error later on. Elsewhere it may be part of another name.
            is_a_unit = (bracketed and index == 0) or (is_guess and measure in words("foreign"))
            if field and (factor(field, measure) is not None or is_a_unit):
                return Heading(field, measure, is_guess)
    return Heading(None, "")


def _by_measure(name: str, measure: str) -> str | None:
    if name == "coldstart" and measure and measure in HOURS:
        return "cold_hours"
    if name == "initial" and re.fullmatch("[kmg]w", measure):
        return "initial_power"
    if name in ("cost", "fuelcost") and re.fullmatch(f"{MONEY}?/mwh", measure):
        return "linear"
    return None


def looks_like_a_rule(text: str) -> bool:
    return bool(re.search(_RULE_WORDS, squeezed(re.sub(r"[(\[].*", "", text))))
