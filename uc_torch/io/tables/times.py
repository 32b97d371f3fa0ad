"""The time column of a demand table: where a window starts, and how long a step is."""

import datetime
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError
from ...model.values import Array, whole
from .headers import HOURS, split_measure
from .sheet import Cell, Line, Sheet

CLOCK = re.compile(r"([0-9]{1,4}):([0-9]{2})(?::([0-9]{2}))?\s*([ap]m)?(?:\s*-.*)?", re.I)
NUMBERED = re.compile(r"(?:h|hr|he|hour|t|period|step)[ _]?([0-9]{1,6})", re.I)
DATE = re.compile(
    r"[0-9]{1,4}[-/. ]+(?:[0-9]{1,2}|[A-Za-z]{3,9})[-/., ]+[0-9]{2,4}|[A-Za-z]{3,9} [0-9]{1,2},? [0-9]{4}"
)
COUNTERS = (
    "period",
    "periods",
    "step",
    "timestep",
    "index",
    "interval",
    "t",
    "no",
    "",
    "unnamed0",
    "snapshot",
)
NAMES = (
    "hour",
    "hours",
    "hr",
    "h",
    "he",
    "hourending",
    "hourofday",
    "time",
    "timestamp",
    "datetime",
    "utc",
    "minute",
    "minutes",
    *COUNTERS,
)
CALENDAR = ("year", "month", "day", "date", "weekday")


class Clock(NamedTuple):
    hours: Array  # of each row
    is_stamp: bool = False
    counts: bool = False  # it numbers the periods, and so says nothing of their length


def is_time(cell: Cell) -> bool:
    if isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
        return True
    return isinstance(cell.value, str) and bool(
        CLOCK.fullmatch(cell.value)
        or NUMBERED.fullmatch(cell.value)
        or (DATE.match(cell.value) and not cell.is_number)
    )


def time_name(title: str) -> tuple[str, str] | None:
    return next(
        (
            (name, unit)
            for name, unit in split_measure(title)
            if name in (*NAMES, *CALENDAR) and (name or not title)
        ),
        None,
    )


def _readings(sheet: Sheet, title: str, cells: Line) -> list[Clock]:
    name, measure = time_name(title) or ("", "")
    if all(cell.is_number for cell in cells):
        values = np.array(sheet.numbers(cells, "the time"))
        if (
            name in ("date", "time", "timestamp", "datetime") and values.min() > 20_000
        ):  # Excel's days, or Unix seconds
            return [Clock(values * 24 if values.max() < 100_000 else values / 3600)]
        return [
            Clock(
                values * (1 / 60 if name.startswith("minute") else HOURS.get(measure, 1)),
                counts=name in COUNTERS and not measure,
            )
        ]
    if all(NUMBERED.fullmatch(cell.text) for cell in cells):
        return [Clock(np.array([float(re.sub(r"\D", "", cell.text)) for cell in cells]), counts=True)]
    if all(matches := [CLOCK.fullmatch(cell.text) for cell in cells]):
        return [Clock(np.array([_hour(match) for match in matches if match]))]
    import pandas as pd

    found = []
    texts = pd.Series([re.sub(r"([ T])24:00(:00)?$", r"\g<1>23:59:59.999", cell.text) for cell in cells])
    for options in (
        {"format": "ISO8601"},
        {"format": "mixed", "dayfirst": False},
        {"format": "mixed", "dayfirst": True},
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps = pd.to_datetime(texts, utc=True, errors="coerce", **options)
        if not stamps.isna().any():
            found.append(
                Clock(
                    (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds().round().to_numpy() / 3600,
                    is_stamp=True,
                )
            )
            if options["format"] == "ISO8601":
                break
    if not found:
        raise sheet.error(
            cells[int(stamps.isna().argmax())], "this is not a time like the others; correct it"
        )
    return found


def _hour(match: re.Match[str]) -> float:
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
    return hour + int(match[2]) / 60 + int(match[3] or 0) / 3600


def window(
    sheet: Sheet, title: str, cells: Line | None, rows: int, start: Any, periods: int | None
) -> tuple[slice, float | None]:
    """The rows wanted, and the hours in a step if the table tells."""
    readings = _readings(sheet, title, cells) if cells else []
    # Day and month may be either way round: the right reading has the fewest jumps.
    jumps = [len(np.unique(np.diff(clock.hours).round(4))) for clock in readings]
    readings = [clock for clock, count in zip(readings, jumps, strict=True) if count == min(jumps)]
    first = _first_row(readings, start)
    count = rows - first if periods is None else whole(periods, "periods", 1)
    if first >= rows or first + count > rows:
        raise InputError(
            f"the window reaches period {max(first + count, first + 1):,} of {rows:,}; "
            "lower --start or --periods"
        )
    wanted = slice(first, first + count)
    if not cells or rows < 2:
        return wanted, None
    clock, around = (
        readings[0],
        wanted if count > 1 else slice(min(first, rows - 2), min(first, rows - 2) + 2),
    )
    steps = np.diff(clock.hours[around])
    if not clock.is_stamp:  # hours of the day, or periods of the day, start again
        restarts = (steps < 0) & (clock.hours[around][1:] <= 1) if clock.counts else False
        steps = np.where(restarts, 1, np.where((steps < 0) & (steps > -24), steps + 24, steps))
    usual = 1 if clock.counts else float(np.median(steps))
    if usual <= 0 or (uneven := abs(steps - usual) > 2e-3).any():
        cell = cells[around][1 + (0 if usual <= 0 else int(uneven.argmax()))]
        raise sheet.error(
            cell,
            "times must rise in equal steps; sort the rows and fill any gap, or choose a window without it",
        )
    return wanted, None if clock.counts else round(usual * 60, 1) / 60


def _first_row(readings: list[Clock], start: Any) -> int:
    if start is None:
        return 0
    if not isinstance(start, str | datetime.date) or (
        isinstance(start, str) and re.fullmatch("[0-9]{1,9}", start)
    ):
        return whole(int(start) if isinstance(start, str) else start, "start", 1) - 1
    import pandas as pd

    stamp = pd.to_datetime(str(start), utc=True, format="ISO8601", errors="coerce")
    hour = np.nan if pd.isna(stamp) else stamp.timestamp() / 3600
    rows = {
        int(row)
        for clock in readings
        if clock.is_stamp
        for row in np.flatnonzero(abs(clock.hours - hour) < 1e-3)[:1]
    }
    if len(rows) != 1:
        raise InputError(
            f"no single row has the time '{start}'; "
            "give start as 2024-01-31T06:00, or as a period counted from 1"
        )
    return rows.pop()
