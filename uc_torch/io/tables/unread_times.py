"""A demand table may tell the time in a way that is not read. These checks keep that from passing unseen."""

import re
from collections.abc import Collection

import numpy as np

from ...model.errors import InputError, warn
from .loads import quoted
from .profiles import Profile, numbers_the_rows
from .stamps import LONGEST_DAY, WRITE_AS, RowTimes

GIVE_STEP = "give --period-hours (period_hours in Python)"
_MINUTES = re.compile(r"[0-9] ?[:hH时時] ?([0-9]{2})")  # as in 06h30
_BEYOND_CHANCE = 6  # so many values in equal steps are no load


def before_the_time(profiles: list[Profile], times: Collection[Profile]) -> list[Profile]:
    """Return the columns to the left of the time, unless the time stands last."""
    if not times or profiles[-1] in times:
        return []
    return profiles[: profiles.index(next(iter(times)))]


def indices_among(profiles: list[Profile], times: Collection[Profile]) -> list[Profile]:
    """Return the columns that may be an index of time, though their headings are not known as such."""
    if times:
        suspects = before_the_time(profiles, times)
    else:
        suspects = [profile for profile in profiles if _index_step(profile, profile is profiles[0])]
    return [profile for profile in profiles if profile in suspects or _counts_from_one(profile)]


def _counts_from_one(profile: Profile) -> bool:
    """Tell whether a column counts 1, 2, 3 or 0, 1, 2, perhaps again and again."""
    distinct = list({cell.text: cell for cell in profile.head}.values())
    return len(distinct) > 2 and numbers_the_rows(distinct)


def _index_step(profile: Profile, is_first: bool) -> float | None:
    """Return the step of a column that rises like an index, as 0, 15, 30 or 101, 102, 103 do."""
    texts = [cell.text.replace(",", ".") for cell in profile.head]
    if len(texts) < 3 or not all(re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", text) for text in texts):
        return None
    values = np.array(texts, float)
    steps = np.diff(values)
    steps = steps[(steps >= 0) | (values[1:] > values.min())]  # it may start again
    if len(steps) < 2 or (step := float(np.median(steps))) <= 0:
        return None
    is_even = np.isclose(steps, step).mean() > 0.9  # 2030011523 is followed by 2030011600
    begins_like_one = values[0] == 0 or (is_first and step in (1, values[0]))
    return step if is_even and (begins_like_one or len(set(texts)) >= _BEYOND_CHANCE) else None


def check_assumed_step(hours: float, ignored: list[Profile], clock: RowTimes | None) -> None:
    """Refuse an assumed step of so many hours if the table contradicts it, and warn if it casts doubt."""
    for profile in ignored:
        found = [_MINUTES.search(cell.text) for cell in profile.head]
        minutes = {match[1] for match in found if match} if all(found) else set()
        said = f"{quoted([profile])} looks like a time, but its form is not known"
        if len(minutes) > 1 and hours >= 1:
            raise InputError(f"{said}; {WRITE_AS}, or {GIVE_STEP}")
        if minutes or _index_step(profile, profile.columns[0] == 1) not in (None, 1):
            warn(f"{said}, and periods of {hours:g} h are assumed; {GIVE_STEP}")
    if clock is not None and clock.dates is not None:
        periods = np.unique(clock.dates, return_counts=True)[1]  # of each date
        said = f"a date has {periods.max()} periods, which at {hours:g} h each do not make a day; {GIVE_STEP}"
        if periods.max() * hours > LONGEST_DAY:
            raise InputError(said)
        if len(periods) > 1 and periods.max() * hours < 23:
            warn(said)
