"""Which columns of a demand table are demand, which one is reserve, and which is only their total."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...model.errors import InputError, listing, suggestion, warn
from ...model.values import Array, shown
from ..findings import Findings
from .measures import MEGAWATT_HOURS, MEGAWATTS
from .profiles import Profile
from .vocabulary import mentions, squeezed, words, words_in

SEVERAL = ("scenarios", "sum", "buses")
OPTION = "--demand-columns (demand_columns in Python)"
Values = Callable[[Profile], Array]
# As in "Load incl. losses": what follows only says how the demand was counted.
_QUALIFIED = re.compile(r"\+|(?<![a-z])(before|after|with|plus|less|net of|incl|excl)", re.I)


def quoted(profiles: Sequence[Profile], most: int = 30) -> str:
    return listing((f"'{p.title}'" if p.title else f"column {p.columns[0]}" for p in profiles), most)


def reserve_among(numeric: list[Profile], choice: Any, values: Values, findings: Findings) -> Profile | None:
    named = [profile for profile in numeric if "reserve" in squeezed(profile.title)]
    short = [p for p in numeric if re.sub("mw$", "", squeezed(p.title)) in words("reserve")]
    if len(named) > 1:
        raise InputError(f"{listing(p.title for p in named)} all look like reserve; keep one, or add them up")
    if named or len(short) != 1:
        return next(iter(named), None)
    (profile,) = short
    peers = [other for other in numeric if other is not profile]
    is_chosen = choice not in (None, *SEVERAL) and profile in _named(numeric, choice)
    is_like_them = choice in SEVERAL and all(len(peer.title) <= 3 for peer in peers)
    if is_chosen or not peers:
        return None
    if is_like_them or (
        choice in SEVERAL and values(profile).sum() > sum(values(p).sum() for p in peers) / 2
    ):
        findings.note(
            f"assumed: {quoted(short)} is demand like its neighbours; head it Reserve if it is that"
        )
        return None
    if choice in SEVERAL:
        warn(f"{quoted(short)} is read as reserve; head it Reserve, or rename it if it is a zone")
    return profile


def demand_among(
    loads: list[Profile], indices: list[Profile], choice: Any, values: Values, findings: Findings
) -> list[Profile]:
    """Choose the columns of demand. `indices` may tell the time, and so are never added unasked."""
    if not loads:
        raise InputError("no column of demand was found; head one 'Demand (MW)'")
    if choice not in (None, *SEVERAL):
        chosen = _named(loads, choice)
        if total := _total_among(chosen, values):
            warn(
                f"{quoted([total])} is the sum of the other columns named, and is added to them; leave it out"
            )
        return chosen
    if choice in (None, "sum"):
        loads = [p for p in loads if not _is_no_power(p)] or loads
    if len(loads) == 1 or choice is None:
        found = loads[0] if len(loads) == 1 else _only_demand(loads, values, findings)
        _check_heading(found, len(loads) > 1)
        return [found]
    if counters := [p for p in loads if p in indices and not mentions(p.title, "demand")]:
        raise InputError(
            f"{quoted(counters)} counts like a time, or stands before it; head it Period, Hour or the like, "
            f"or name the columns to add with {OPTION}"
        )
    called_total = [profile for profile in loads if mentions(profile.title, "total")]
    total = _total_among(loads, values)
    if total and total not in called_total and _are_named_alike(loads) and _are_in_proportion(loads, values):
        findings.note(f"assumed: {quoted([total])} is a column like the others, though it equals their sum")
    elif total and (choice != "scenarios" or total in called_total):
        loads.remove(total)
        said = f"{quoted([total])} is the total of the other columns, and is left out"
        if total in called_total or not _are_in_proportion(loads, values):
            findings.note(said)
        else:
            warn(f"{said}; if it is a zone, name all the columns to add with {OPTION}")
    elif len(called_total) == 1 and choice != "scenarios":
        warn(f"{quoted(called_total)} looks like a total, but is added; name the parts with {OPTION}")
    if others := [p for p in loads if mentions(p.title, "supply") or mentions(p.title, "not_demand")]:
        warn(f"{listing(p.title for p in others)} looks like supply or the like, but is read as demand")
    return loads


def _check_heading(profile: Profile, has_rivals: bool) -> None:
    """Refuse, or warn of, a column that is taken for the demand though its heading suggests otherwise."""
    title = profile.title
    cure = f"head the demand 'Demand (MW)', or name its column with {OPTION}"
    says_demand = mentions(title, "demand")
    says_other = mentions(title, "not_demand")
    may_be_demand = says_demand and (words_in(title)[0] == "demand" or _QUALIFIED.search(title))
    if (says_other and not may_be_demand) or (_is_no_power(profile) and not says_demand):
        raise InputError(f"no column is the demand: '{title}' seems to be something else; {cure}")
    plain = words("demand") | words("describing") | words("total") | {*MEGAWATTS, *MEGAWATT_HOURS, "in"}
    has_other_words = not plain.issuperset(words_in(title.replace("kW", "kw")))
    if says_other or ((has_rivals and has_other_words) if says_demand else mentions(title, "supply")):
        warn(f"'{title}' is read as the demand, but may be something else; {cure}")


def _is_no_power(profile: Profile) -> bool:
    return (
        mentions(profile.title, "not_power")
        and len(profile.title) > 2
        or bool(re.search("[$€£°]", profile.title))
    )


def _only_demand(loads: list[Profile], values: Values, findings: Findings) -> Profile:
    named = [p for p in loads if mentions(p.title, "demand") and not mentions(p.title, "not_demand")]
    try:
        total = _total_among(loads, values)
    except InputError:  # a column that is not wanted may hold anything
        total = None
    if total and (mentions(total.title, "total") or not named and not _are_in_proportion(loads, values)):
        findings.note(f"assumed: the demand is {quoted([total])}, which is the total of the other columns")
        return total
    if len(named) != 1:
        raise InputError(
            f"it has several columns or zones ({listing(_titles(loads), 30)}), and none is the whole demand; "
            f"say what they are with {OPTION}: 'scenarios', 'sum', 'buses', or the names of those to add, "
            "as in 'North,South' or 'Load_*'"
        )
    findings.note(f"assumed: the demand is {quoted(named)}, as no other heading names one")
    if supplies := [p for p in loads if p is not named[0] and mentions(p.title, "supply")]:
        warn(
            f"{quoted(supplies)} looks like supply, and is ignored; subtract it from the demand if it counts"
        )
    return named[0]


def _total_among(loads: list[Profile], values: Values) -> Profile | None:
    """The column that equals the sum of the others, up to their rounding."""
    if len(loads) < 2 or (len(loads) == 2 and not any(mentions(p.title, "total") for p in loads)):
        return None
    table = np.array([values(profile) for profile in loads])  # [columns,T]
    rounding = np.minimum(len(loads) / 2 if (table % 1 == 0).all() else len(loads) / 20, 0.01 * abs(table))
    is_total = (abs(table.sum(0) - 2 * table) <= np.maximum(rounding, 1e-3 * abs(table))).all(1) & table.any(
        1
    )
    totals = [profile for profile, found in zip(loads, is_total, strict=True) if found]
    named = [profile for profile in totals if mentions(profile.title, "total")]
    return next(
        iter(named), totals[0] if len(totals) == 1 else None
    )  # else two are equal, and the rest empty


def _are_named_alike(loads: list[Profile]) -> bool:
    """By letters, or by one word with numbers."""
    titles = [profile.title for profile in loads]
    return max(map(len, titles)) <= 2 or len({re.sub(r"[0-9]+|\b\w\b", "", title) for title in titles}) == 1


def _are_in_proportion(loads: list[Profile], values: Values) -> bool:
    """Zones made from one profile, at 20%, 30% and 50%, only look like parts and their total."""
    table = np.array([values(profile) for profile in loads])
    return bool(np.allclose(table * table.sum(), np.outer(table.sum(1), table.sum(0)), rtol=1e-3))


def _titles(loads: list[Profile]) -> list[str]:
    return [profile.title or f"column {index}" for index, profile in enumerate(loads, 1)]


def _named(loads: list[Profile], choice: Any) -> list[Profile]:
    """By a name, a pattern, or a list of either."""
    titles = _titles(loads)
    folded = [title.casefold() for title in titles]
    if not isinstance(choice, str | int | list | tuple) or choice in ([], ()):
        raise InputError(f"demand_columns is {shown(choice)}; give a word, a name, or a list of names")
    names = choice if isinstance(choice, list | tuple) else [choice]
    if isinstance(choice, str) and choice.casefold() not in folded:
        names = choice.split(",")
    places: dict[int, None] = {}
    for name in (str(name).strip() for name in names):
        pattern = name.casefold().replace("[", "[[]")
        found = [place for place, title in enumerate(folded) if fnmatchcase(title, pattern)]
        if name.casefold() in folded:
            found = [folded.index(name.casefold())]
        if not found:
            raise InputError(f"it has no column '{name}'; {suggestion(name, [*SEVERAL, *titles])}")
        places |= dict.fromkeys(found)
    return [loads[place] for place in places]
