"""Which columns of a table tell the time, and the clock that they make together."""

import re
from collections.abc import Sequence

import numpy as np

from ...model.values import Array
from .measures import HOURS, split_measure
from .profiles import Profile, numbers_the_rows
from .sheet import Sheet
from .stamps import (
    CLOCK,
    LONGEST_DAY,
    NUMBERED,
    WRITE_AS,
    RowTimes,
    days_of,
    is_time,
    stamps_of,
    times_of_day,
    with_late_midnights,
)
from .vocabulary import mentions, section, words_in

UNREAD = f"this is no date or time in a known form (names of months must be English); {WRITE_AS}"
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_CALENDAR = ("year", "month", "day", "weekday")
_RANGES = {
    **{"year": (0, 2200), "month": (1, 12), "day": (0, 366), "weekday": (0, 7)},
    **{"hour": (0, LONGEST_DAY), "minute": (0, 60), "counter": (0, 300)},
}
_FINEST_FIRST = ("minute", "counter", "hour", "date", "day", "month", "year")


def time_name(title: str) -> tuple[str, str, str] | None:
    """The role that a whole heading has, with its name and its unit of measure."""
    for name, measure in split_measure(title):
        for role, names in section("time").items():
            if name in names.split() and not mentions(measure, "demand") and not re.search("[kmg]w", measure):
                return role, name, measure
    return None


def _role_by_a_word(title: str) -> str | None:
    named = {word for word in words_in(title) if len(word) > 1}
    if mentions(title, "demand"):
        return None
    return next((role for role in _FINEST_FIRST if named & set(section("time")[role].split())), None)


def roles_of(profiles: Sequence[Profile]) -> dict[Profile, str]:
    """The columns that tell the time. Their values must bear out any heading that could be a zone's."""
    if len(profiles) < 2:
        return {}
    roles = {profile: role_of(profile, index == 0) for index, profile in enumerate(profiles)}
    return {profile: role for profile, role in roles.items() if role}


def role_of(profile: Profile, is_first: bool) -> str | None:
    head = profile.head
    if is_time(head[0]):
        if NUMBERED.fullmatch(head[0].text):
            return "counter"
        if CLOCK.fullmatch(head[0].text):
            return "clock"
        is_midnight = (
            re.search(r"^[^:]*[^:0-9]0?0:00(:00)?$|^[^:T]{,10}$|^[^:]*[0-9]{4}$", c.text) for c in head
        )
        return "date" if all(is_midnight) else "stamp"
    role, name, measure = time_name(profile.title) or (_role_by_a_word(profile.title), "", "")
    is_whole = bool(name) and (measure in HOURS or profile.title.endswith((")", "]")))
    could_be_a_zone = is_whole and len(name) <= 2
    if role == "label":
        ordered = sorted(set(profile.texts), key=lambda text: (len(text), text))
        return "counter" if numbers_the_rows([head[0]._replace(value=text) for text in ordered]) else role
    if is_whole and not could_be_a_zone and (is_first or role not in _CALENDAR):
        return role
    texts = [_bare(cell.text) for cell in head]
    if not all(re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", text) for text in texts):
        return role if is_whole and role in _CALENDAR and not head[0].is_number else None  # such as "Jun"
    if role is None:
        is_index = is_first and numbers_the_rows(head) and not mentions(profile.title, "demand")
        return "counter" if is_index and (len(head) > 2 or not profile.title) else None
    if not is_whole and re.search("[0-9]", profile.title) and not is_first:  # "Day 1" is a scenario
        return None
    values = np.array(texts, float)
    return role if (_counts_periods if could_be_a_zone else _tells_time)(values, role, is_first) else None


def _bare(text: str) -> str:
    """Strip a number of the mark of a repeated hour (02X), the end of an interval (0-1), or a .0."""
    return text if text.isdigit() else re.sub(r"(?<=[0-9])([Xx*]|\.0+|\s*[-–]\s*[0-9]{1,2})$", "", text)


def _steps_of(values: Array) -> Array:
    """Without those at which the count starts again."""
    steps = np.diff(values)
    return steps[(steps >= 0) | (values[1:] > 1)]


def _is_even_from_zero(values: Array) -> bool:
    steps = _steps_of(values)
    return bool(len(steps) and 0 < steps[0] >= values[0] and np.allclose(steps, steps[0]))


def _tells_time(values: Array, role: str, is_first: bool) -> bool:
    if role == "date":
        return bool(values.min() > 20_000 and np.median(_steps_of(np.r_[values[0], values])) <= 1)
    least, most = _RANGES[role]
    if not (is_first or values[0] <= 1 or least <= values.min() <= values.max() <= most):
        return False
    steps = _steps_of(values)
    creeps = np.isin(steps, (0, 1, 2)).all() or (steps == 0).mean() > 0.5
    return bool(creeps or role == "minute" or _is_even_from_zero(values))


def _counts_periods(values: Array, role: str, is_first: bool) -> bool:
    """For a heading such as H or NO."""
    steps = _steps_of(values)
    counts = (steps == 1).all() or (len(steps) > 20 and (steps == 1).mean() > 0.85)
    begins_low = values[0] <= 1 or (role == "hour" and values.max() <= LONGEST_DAY)
    return bool((counts and (begins_low or is_first)) or (is_first and _is_even_from_zero(values)))


def clocks_of(sheet: Sheet, roles: dict[Profile, str]) -> tuple[list[RowTimes], Profile | None]:
    """The likeliest readings, and the finest column that they come from."""
    first = {role: profile for profile, role in reversed(roles.items())}
    if not first.keys() - {"weekday", "label"}:
        return [], None
    finest = next(first[role] for role in ("stamp", "clock", "hour", *_FINEST_FIRST) if role in first)
    if "stamp" in first:
        clocks = stamps_of(finest.texts)
    elif not first.keys() & {"clock", "hour", "minute", "counter"}:
        days = _days(sheet, first)
        clocks = [RowTimes(day % 24, day - day % 24) for day in days] or [RowTimes(_numbers(sheet, finest))]
    else:
        clock = times_of_day(finest.texts) if "clock" in first else _counted(sheet, first)
        is_of_the_day = clock.day is None and (clock.counts or not clock.time.max() > LONGEST_DAY)
        days = _days(sheet, first) if is_of_the_day else []
        clocks = [_on_days(clock, day, "clock" not in first) for day in days] or [clock]
    if (unread := np.isnan(clocks[0].local)).any():
        row = int(unread.argmax())
        at_fault = finest if np.isnan(clocks[0].time[row]) or "stamp" in first else first.get("date", finest)
        raise sheet.error(at_fault.cells([row])[0], UNREAD)
    heading = " ".join(profile.title for profile in (finest, first.get("date")) if profile)
    return [
        clock._replace(
            marks_ends=clock.marks_ends or says_ends(finest.title) or runs_to_24(clock), heading=heading
        )
        for clock in map(with_late_midnights, clocks)
    ], finest


def says_ends(title: str) -> bool:
    return not {"ending", "end", "he", "hourending"}.isdisjoint(words_in(title))


def runs_to_24(clock: RowTimes) -> bool:
    """Tell whether the days have a 24:00 and no 0:00, so that times mark the ends of periods."""
    return bool(clock.time.min() > 0 and clock.time.max() == 24)


def _numbers(sheet: Sheet, profile: Profile) -> Array:
    if NUMBERED.fullmatch(profile.head[0].text):
        return np.array(
            [match[1] if (match := NUMBERED.fullmatch(t)) else "nan" for t in profile.texts], float
        )
    bare = list(map(_bare, profile.texts))
    if all(text.isascii() and text.isdigit() and len(text) < 16 for text in bare):
        return np.array(bare, float)
    return np.array(sheet.numbers(profile.cells(range(len(bare))), "the time"))


def _days(sheet: Sheet, first: dict[str, Profile]) -> list[Array]:
    if "date" in first and is_time(first["date"].head[0]):
        return days_of(first["date"].texts)
    if "date" in first and first["date"].head[0].is_number:
        stamps = _as_stamps(_numbers(sheet, first["date"]))
        return [] if stamps is None else [stamps]
    if not {"year", "month", "day"} <= first.keys():
        return []
    parts = zip(*(map(_bare, first[role].texts) for role in ("year", "month", "day")), strict=True)
    texts = [
        f"{day} {month} {year}" if month.isalpha() else f"{year}/{month}/{day}" for year, month, day in parts
    ]
    return [days for days in days_of(texts)[:1] if not np.isnan(days).any()]


def _as_stamps(values: Array) -> Array | None:
    """Hours since 1970, from Excel's days, digits such as 2024060413, or Unix time."""
    low = values.min()
    if not low > 20_000:
        return None
    if low < 100_000:
        return ((values - 25_569) * 24 * 3600).round() / 3600
    if 19e6 < low < 22e6 or 199e7 < low < 22e8 or 19e10 < low < 22e10:
        digits = [f"{value:.0f}".ljust(12, "0") for value in values]
        return stamps_of([f"{d[:4]}-{d[4:6]}-{d[6:8]} {d[8:10]}:{d[10:]}" for d in digits])[0].local
    return values / (3600 if low < 1e11 else 3_600_000)


def _counted(sheet: Sheet, first: dict[str, Profile]) -> RowTimes:
    """From columns of numbers: hours, minutes and periods."""
    minute = _numbers(sheet, first["minute"]) if "minute" in first else None
    if "hour" not in first or (minute is not None and minute.max() > 60):
        if minute is not None:
            return RowTimes(minute / 60)
        scale = _scale(first["counter"])
        return RowTimes(_numbers(sheet, first["counter"]) * (scale or 1), counts=scale is None)
    hour = _numbers(sheet, first["hour"])
    if _scale(first["hour"]) is None and (stamps := _as_stamps(hour)) is not None:
        return RowTimes(stamps % 24, stamps - stamps % 24)
    if minute is not None:
        from_one = hour.min() >= 1 and (hour.max() == 24 or minute.max() == 60)
        return RowTimes(hour - from_one + minute / 60, marks_ends=minute.min() > 0)
    if "counter" in first and len(hour) > 1 and (np.diff(hour) == 0).mean() > 0.3:
        interval = _numbers(sheet, first["counter"])
        if interval.max() > 60 or interval.min() > 1 or (np.diff(interval) > 0).all() and np.ptp(hour) > 0:
            return RowTimes(interval, counts=True)
        return RowTimes(hour - (hour.min() >= 1) + (interval - interval.min()) / (np.ptp(interval) + 1))
    if _is_hhmm(hour) and _scale(first["hour"]) is None:
        return RowTimes(hour // 100 + hour % 100 / 60)
    return RowTimes(hour * (_scale(first["hour"]) or 1), marks_ends=hour.min() == 1)


def _scale(profile: Profile) -> float | None:
    """To hours, if the heading states a unit."""
    measure = (time_name(profile.title) or ("", "", ""))[2]
    return (HOURS | dict.fromkeys(("s", "sec", "seconds"), 1 / 3600)).get(measure) if measure else None


def _is_hhmm(values: Array) -> bool:
    """As in 0100, 0130, 0200."""
    return bool(
        100 <= values.max() <= 2400 and (values % 100 < 60).all() and np.diff(values).max(initial=0) > 40
    )


def _on_days(clock: RowTimes, day: Array, has_parts: bool) -> RowTimes:
    if not clock.counts:
        return clock._replace(day=day, has_parts=has_parts)
    # The periods of a day are as long as their number makes them. The clocks' change adds or takes an hour's.
    count = np.ptp(np.r_[clock.time, 1]) + 1
    usual = min(PERIODS_IN_A_DAY, key=lambda periods: abs(periods - count))
    if abs(count - usual) > usual / 24:
        return clock._replace(dates=day)
    return RowTimes((clock.time - min(clock.time.min(), 1)) * 24 / usual, day, has_parts=True)
