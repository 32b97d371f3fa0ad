"""A table of demand with a row for each time and zone, as one with a column for each zone."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Any

from ...model.errors import InputError, warn
from ..findings import Findings
from .loads import SEVERAL, quoted
from .profiles import Profile
from .vocabulary import mentions, squeezed, words, words_in

Roles = dict[Profile, str]
Groups = dict[str, list[int]]  # the rows that have each text


def spread_by_zone(
    roles: Roles, rest: list[Profile], choice: Any, findings: Findings
) -> tuple[Roles, list[Profile]]:
    """The columns of time and the others, with each time once. Zones are never joined end to end."""
    if len(rest) < 2:
        return roles, rest
    if not set(roles.values()) - {"year", "month", "day", "weekday", "date"}:
        _refuse_hidden_times(rest, bool(roles))
    times = list(zip(*(profile.values for profile in roles), strict=True))
    if (repeats := max(Counter(times).values(), default=0)) < 2:
        return roles, rest
    is_dated = not {"stamp", "date", "day"}.isdisjoint(roles.values())
    found = _zones_among(rest, times, repeats, is_dated)
    if not found:
        return roles, rest
    label, groups = found
    if not is_dated and times[1] != times[0] and choice not in SEVERAL and mentions(label.title, "days"):
        warn(f"the time starts again for each {quoted([label])}, and they are joined end to end")
        return roles, rest
    values = [p for p in rest if p is not label and any(cell.is_number for cell in p.head)]
    if len(values) > 1:
        values = [p for p in values if mentions(p.title, "demand") or squeezed(p.title) == "mw"]
    if len(values) != 1:
        raise InputError(
            f"it has a row for each time and {quoted([label])}; head just one column 'Demand (MW)'"
        )
    others = [profile for profile in rest if profile not in (label, *values)]
    findings.note(
        f"each {quoted([label])} makes a column of {quoted(values)}"
        + f"; ignored: {quoted(others)}" * bool(others)
    )
    spread = [
        replace(values[0].taken(own), title=text, about=values[0].title) for text, own in groups.items()
    ]
    first = next(iter(groups.values()))
    return {profile.taken(first): role for profile, role in roles.items()}, spread


def _groups(profile: Profile) -> Groups:
    rows = defaultdict(list)
    for row, text in enumerate(profile.texts):
        rows[text].append(row)
    return rows


def _says_zone(profile: Profile) -> bool:
    return not words("zone").isdisjoint([word for word in words_in(profile.title) if word != "id"][-1:])


def _could_be_a_key(profile: Profile) -> bool:
    """Names and whole numbers can tell rows apart, unless they are the demand."""
    is_demand = mentions(profile.title, "demand") and profile.head[0].is_number and not _says_zone(profile)
    return not is_demand and all(cell.text.isdigit() or not cell.is_number for cell in profile.head)


def _zones_among(
    rest: list[Profile], times: list[Any], repeats: int, is_dated: bool
) -> tuple[Profile, Groups] | None:
    """The column that tells the repeats of a time apart, with each zone's rows in the same order."""
    unmatched = []
    may_be_summer_time = is_dated and len(set(times)) > 0.7 * len(times)  # a flag marks the repeated hour
    for label in sorted(filter(_could_be_a_key, rest), key=lambda profile: profile.head[0].is_number):
        groups = _groups(label)
        is_a_name = not label.head[0].is_number or _says_zone(label)
        is_a_number = all(text.isdigit() and int(text) <= repeats for text in groups)
        if len(groups) < 2 or not (is_a_name or is_a_number):
            continue
        own = [[times[row] for row in rows] for rows in groups.values()]
        if len(groups) == repeats and all(some == own[0] for some in own):
            return label, groups
        is_once_each = all(len(set(some)) == len(some) for some in own)
        if is_a_name and is_once_each and all(set(some) == set(own[0]) for some in own):
            place = {time: index for index, time in enumerate(own[0])}
            return label, {text: sorted(rows, key=lambda i: place[times[i]]) for text, rows in groups.items()}
        could_be_zones = is_a_name and is_once_each and len(groups) <= repeats + 1 and not may_be_summer_time
        if _says_zone(label) or (could_be_zones and not mentions(label.title, "days")):
            unmatched.append(label)
    if unmatched:
        raise InputError(f"each {quoted(unmatched[:1])} must have each time once; add or remove rows")
    return None


def _refuse_hidden_times(rest: list[Profile], has_days: bool) -> None:
    """Where no heading names the time of day, the rows may still be of several zones."""
    count = len(rest[0].values)
    keys = [p for p in rest if _could_be_a_key(p) and not mentions(p.title, "days")]
    keys = [p for p in keys if 1 < len(set(p.texts)) <= count / 2]
    for one, other in combinations(keys[:10] if len(rest) > 2 else [], 2):
        pairs = set(zip(one.texts, other.texts, strict=True))
        if len(pairs) == count == len(set(one.texts)) * len(set(other.texts)):
            raise InputError(
                f"it has a row for each {quoted([one])} and {quoted([other])}; head the time Period"
            )
    if not has_days and (zones := [p for p in keys if _says_zone(p) and not p.head[0].is_number]):
        raise InputError(
            f"its rows are of several {quoted(zones)}, but no heading names the time; head it Period"
        )
