"""Dates and times of day, from text. Each distinct date and each distinct time is read once."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.values import Array
from .sheet import Cell

CLOCK = re.compile(
    r"(?P<h>[0-9]{1,4}):(?P<m>[0-9]{2})(?::(?P<s>[0-9]{2}(?:\.[0-9]+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"(?:\s?(?:(?P<utc>Z)|(?:UTC|GMT)?(?P<sign>[+-])(?P<oh>[0-9]{1,2}):?(?P<om>[0-9]{2})?)(?![^/ ]))?"
    r"(?:\s*[-–/(*].*|\s+[A-Za-z].*)?",  # the end of an interval, or the name of a zone
    re.I,
)
NUMBERED = re.compile(r"(?:h|hr|he|hour|t|period|step)[ _]?([0-9]{1,6})", re.I)
DATE = re.compile(
    r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}"
    r"|[0-9]{1,4}[-/. ]+(?:[0-9]{1,2}|[A-Za-z]{3,9})[-/., ]+[0-9]{2,4}|[A-Za-z]{3,9} [0-9]{1,2},? [0-9]{4}"
)
LONGEST_DAY = 25  # hours
WRITE_AS = "write dates like 2030-05-14 and times like 06:30"
_ZONE_CODES = "a?[cemp][sdp]t|[cew]es?t|[bij]st|mes?z"  # such as EDT and CET
TIME_ZONE = re.compile(f"utc|gmt|{_ZONE_CODES}", re.I)
_LOCAL_ZONE = re.compile(f"(utc|gmt) ?[+-] ?0?[1-9]|local|(?<![a-z])({_ZONE_CODES})(?![a-z])", re.I)
DATE_FORMS = ("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%y/%m/%d")


class RowTimes(NamedTuple):
    """The time of each row, in hours. One that cannot be read is NaN."""

    time: Array  # of the day, or as counted
    day: Array | None = None  # from 1970 to its midnight
    offset: Array | None = None  # ahead of UTC
    counts: bool = False  # it numbers the periods, and so says nothing of their length
    marks_ends: bool = False
    has_parts: bool = False  # the date and the hour stand in columns of their own
    dates: Array | None = None  # as `day`, where it counts the periods of each day
    heading: str = ""  # of its columns, which may name a time zone

    @property
    def local(self) -> Array:
        return self.time if self.day is None else self.day + self.time

    @property
    def utc(self) -> Array:
        return self.local if self.offset is None else self.local - self.offset

    @property
    def is_utc(self) -> bool | None:
        """Tell whether the times as written are UTC. None if neither an offset nor the heading says."""
        if self.offset is not None:
            return not self.offset.any()
        if _LOCAL_ZONE.search(self.heading):
            return False
        return True if re.search("utc|gmt", self.heading, re.I) else None

    def taken(self, rows: Any) -> "RowTimes":
        own: dict[str, Any] = {key: x[rows] for key, x in self._asdict().items() if np.ndim(x)}
        return self._replace(**own)

    def dated(self, hours: float) -> "RowTimes | None":
        """Return this clock as dates and times, if it has dates and its periods last so many hours."""
        if self.day is not None:
            return self
        time = (self.time - min(self.time.min(), 1)) * hours
        if self.dates is None or time.max() >= LONGEST_DAY:
            return None
        return RowTimes(time, self.dates, has_parts=True, heading=self.heading)


def with_late_midnights(clock: RowTimes) -> RowTimes:
    """A 0:00 that follows the last time of its own date ends that day: it is 24:00."""
    steps = np.diff(clock.local)
    if clock.day is None or not steps.any():
        return clock
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    step = np.median(direction * steps % 24)
    day_before, time_before = np.roll(clock.day, direction), np.roll(clock.time, direction)
    is_midnight = clock.time == 0
    is_late = is_midnight & (day_before == clock.day) & np.isclose(time_before + step, 24) & (step < 12)
    is_late[min(direction, 0)] = False  # the earliest row has none before it
    is_late &= ~np.isin(clock.day, clock.day[is_midnight & ~is_late])
    return clock._replace(time=np.where(is_late, 24.0, clock.time))


def is_time(cell: Cell) -> bool:
    if isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
        return True
    return isinstance(cell.value, str) and bool(
        CLOCK.fullmatch(cell.value)
        or NUMBERED.fullmatch(cell.value)
        or (DATE.match(cell.value) and not cell.is_number)
    )


def shown_time(hours: float) -> str:
    return str(np.datetime64(round(60 * hours), "m"))


def hours_of(stamps: Any) -> Array:
    """Since 1970, for pandas' stamps with a zone."""
    return (stamps.tz_convert(None).to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(
        1, "h"
    )


def _distinct(texts: Sequence[str]) -> tuple[list[str], Any]:
    """With the place of each text among them."""
    place: dict[str, int] = {}
    places = np.array([place.setdefault(text, len(place)) for text in texts])
    return list(place), places


def times_of_day(texts: Sequence[str]) -> RowTimes:
    """An interval counts by its beginning."""
    distinct, place = _distinct(texts)
    time, offset = np.array([_time_and_offset(text.lstrip(" T,_")) for text in distinct]).T
    # In "00:00-01:00, 01:00-02:00", what looks like an offset is the interval's end.
    is_interval = np.ptp(time) > 0 and np.ptp(((-offset - time) % 24).round(4)) == 0
    return RowTimes(time[place], offset=None if is_interval or np.isnan(offset).any() else offset[place])


def _time_and_offset(text: str) -> tuple[float, float]:
    if not (match := CLOCK.fullmatch(text)):
        return np.nan, np.nan
    hour = int(match["h"]) % 12 + 12 * (match["half"].lower() == "p") if match["half"] else int(match["h"])
    time = hour + int(match["m"]) / 60 + round(float(match["s"] or 0)) / 3600
    if match["sign"]:
        return time, (int(match["oh"]) + int(match["om"] or 0) / 60) * (-1 if match["sign"] == "-" else 1)
    return time, 0.0 if match["utc"] else np.nan


def days_of(texts: Sequence[str]) -> list[Array]:
    """The likeliest readings, as day and month may be either way round."""
    import pandas as pd

    def read(dates: list[str], form: str) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps = pd.to_datetime(dates, format=form, errors="coerce", utc=True)
        return hours_of(stamps)

    distinct, place = _distinct(texts)
    distinct = [match[0] if (match := DATE.match(text)) else "" for text in distinct]
    if re.search("[A-Za-z]", distinct[0]):
        return [read(distinct, "mixed")[place]]
    dates = [re.sub("[^0-9]+", "/", text) for text in distinct]
    forms = [form for form in DATE_FORMS if not np.isnan(read(dates[:1], form)[0])] or DATE_FORMS[:1]
    readings = [read(dates, form) for form in forms]

    def unlikeliness(days: Array) -> tuple[float, ...]:
        return np.isnan(days).sum(), np.ptp(np.nan_to_num(days)), (np.diff(days) < 0).sum()

    least = min(map(unlikeliness, readings))
    return [days[place] for days in readings if unlikeliness(days) == least]


def stamps_of(texts: Sequence[str]) -> list[RowTimes]:
    """The readings of texts that each hold a date, and perhaps a time."""
    texts = [text if ":" in text else _with_minutes(text) for text in texts]
    cuts = [max(text.find(":") - 2, 0) for text in texts]
    clock = times_of_day([text[cut:] for text, cut in zip(texts, cuts, strict=True)])
    days = days_of([text[:cut] for text, cut in zip(texts, cuts, strict=True)])
    return [clock._replace(day=day) for day in days]


def _with_minutes(text: str) -> str:
    """For a date alone, or with a bare hour, or with one such as 0130."""
    date = DATE.match(text)
    if date and (hour := re.fullmatch(r"[ T]+([0-9]{1,2}?)([0-9]{2})?(?![0-9])(.*)", text[date.end() :])):
        return f"{date[0]} {hour[1]}:{hour[2] or '00'}{hour[3]}"
    return f"{text} 00:00"
