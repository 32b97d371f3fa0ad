"""A table of demand with a row for each time and zone is turned into one with a column for each zone."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, groupby
from typing import Any

from ...model.errors import InputError, warn
from ..findings import Findings
from .loads import OPTION, SEVERAL, quoted
from .profiles import Profile
from .stamps import TIME_ZONE
from .vocabulary import mentions, squeezed, words, words_in

Roles = dict[Profile, str]
Groups = dict[str, list[int]]  # the rows that have each text


def spread_by_zone(
    roles: Roles, rest: list[Profile], choice: Any, findings: Findings
) -> tuple[Roles, list[Profile]]:
    """Return the columns of time and the others, with a column for each zone if the rows are by zone."""
    if len(rest) < 2:
        return roles, rest
    if not set(roles.values()) - {"year", "month", "day", "weekday", "date"}:
        _refuse_hidden_times(rest, bool(roles))
    times = list(zip(*(profile.values for profile in roles), strict=True))
    if len(set(times)) == len(times):
        return roles, rest
    is_dated = not {"stamp", "date", "day"}.isdisjoint(roles.values())
    found = _zones_among(rest, times, is_dated)
    if not found:
        return roles, rest
    label, groups = found
    may_be_days = not is_dated and times[1] != times[0] and not _says_zone(label)
    if may_be_days and choice not in SEVERAL and mentions(label.title, "days"):
        warn(f"the time starts again for each {quoted([label])}, and they are joined end to end")
        return roles, rest
    if may_be_days and choice is None and not any(mentions(text, "total") for text in groups):
        raise InputError(
            f"the time starts again for each {quoted([label])}; head it Day if they follow each other, "
            f"or say what they are with {OPTION}: 'sum', 'scenarios', 'buses', or the names of those to add"
        )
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
    """A key tells rows apart by names or whole numbers. The demand and the time zone are no keys."""
    if "timezone" in squeezed(profile.title) or all(map(TIME_ZONE.fullmatch, profile.texts)):
        return False
    is_demand = mentions(profile.title, "demand") and profile.head[0].is_number and not _says_zone(profile)
    return not is_demand and all(cell.text.isdigit() or not cell.is_number for cell in profile.head)


def _rows_by_time(rows: list[int], times: list[Any]) -> dict[tuple[Any, int], int]:
    """Index one zone's rows by their time and its occurrence, as an hour comes twice in autumn."""
    seen = Counter[Any]()
    found = {}
    for row in rows:
        seen[times[row]] += 1
        found[times[row], seen[times[row]]] = row
    return found


def _zones_among(rest: list[Profile], times: list[Any], is_dated: bool) -> tuple[Profile, Groups] | None:
    """Find the column that names the zones, and each zone's rows in the first zone's order of time."""
    unmatched = []
    rows_of_a_time = Counter(times).values()
    fewest, most = min(rows_of_a_time), max(rows_of_a_time)
    may_be_summer_time = is_dated and len(set(times)) > 0.7 * len(times)  # a flag marks the repeated hour
    for label in sorted(filter(_could_be_a_key, rest), key=lambda profile: profile.head[0].is_number):
        groups = _groups(label)
        is_a_name = not label.head[0].is_number or _says_zone(label)
        is_a_number = all(text.isdigit() and int(text) <= most for text in groups)
        if len(groups) < 2 or not (is_a_name or is_a_number):
            continue
        zones = {text: _rows_by_time(rows, times) for text, rows in groups.items()}
        first = next(iter(zones.values()))
        are_alike = all(
            own.keys() == first.keys() if is_a_name else [*own] == [*first] for own in zones.values()
        )
        if are_alike and len(zones) == fewest:
            return label, {text: [own[time] for time in first] for text, own in zones.items()}
        is_once_each = all(occurrence == 1 for own in zones.values() for _, occurrence in own)
        could_be_zones = is_a_name and is_once_each and len(groups) <= most + 1 and not may_be_summer_time
        if _says_zone(label) or (could_be_zones and not mentions(label.title, "days")):
            unmatched.append(label)
    if unmatched:
        raise InputError(f"each {quoted(unmatched[:1])} must have each time once; add or remove rows")
    return None


def _refuse_hidden_times(rest: list[Profile], has_days: bool) -> None:
    """Refuse a table whose rows seem to be of several zones, though no heading names the time of day."""
    count = len(rest[0].values)
    keys = [p for p in rest if _could_be_a_key(p) and not mentions(p.title, "days")]
    keys = [p for p in keys if 1 < len(set(p.texts)) <= count / 2]
    for one, other in combinations(keys[:10] if len(rest) > 2 else [], 2):
        pairs = set(zip(one.texts, other.texts, strict=True))
        if len(pairs) == count == len(set(one.texts)) * len(set(other.texts)):
            raise InputError(
                f"it has a row for each {quoted([one])} and {quoted([other])}; head the time Period"
            )
    has_demand = any(mentions(profile.title, "demand") for profile in rest)
    names = [p for p in keys if not p.head[0].is_number or (p is rest[0] and has_demand)]
    if not has_days and (zones := [p for p in names if _says_zone(p) or _shares_rows_evenly(p)]):
        raise InputError(
            f"its rows are of several {quoted(zones)}, but no heading names the time; "
            "add a column Period, or head the time so"
        )


def _shares_rows_evenly(profile: Profile) -> bool:
    """Tell whether a column's names take equal blocks of rows, or take turns, as zones do."""
    texts = profile.texts
    names = list(dict.fromkeys(texts))
    blocks = [len(list(block)) for _, block in groupby(texts)]
    each = len(texts) // len(names)
    return blocks == [each] * len(names) or texts == names * each
