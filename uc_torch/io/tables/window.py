"""The rows of a table that a window takes, in the order of time, and the length of their step."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError, warn
from ...model.timestamps import periods_at
from ...model.topology import Index
from ...model.values import Array, whole
from ..findings import Findings
from .stamps import RowTimes, hours_of, shown_time

SLACK = 2e-3  # hours, as a workbook rounds its times
LAST_HOUR = 2.5e6  # from 1970: the year 2255, near the end of the times that pandas 2 can hold
REORDERED = "the rows of the demand table were put in the order of time"
# One for each rule by which clocks are changed.
ZONES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem"),
)


class ChosenRows(NamedTuple):
    rows: Index
    hours: float | None = None  # in a step, if the table tells
    clock: RowTimes | None = None  # of those rows, if the table has dates

    def timestamps(self) -> Any:
        """As pandas' index: with the table's offset from UTC, or in UTC where that changes."""
        import pandas as pd

        if self.clock is None or not (abs(self.clock.local) < LAST_HOUR).all():
            return None
        seconds = (self.clock.utc * 3600).round().astype("int64")
        times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), name="time")
        if (offsets := self.clock.offset) is None:
            return times
        ahead = float(offsets[0]) if np.ptp(offsets) == 0 and abs(offsets[0]) < 24 else 0.0
        return times.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(hours=ahead)))


class Uneven(Exception):
    """The time steps by `step` hours to a `row`, and not by the `usual` ones. There are `count` such rows."""

    def __init__(self, row: int, step: float, usual: float, count: int) -> None:
        self.row = row
        self.step = step
        self.usual = usual
        self.count = count

    def cause(self, clock: RowTimes) -> str:
        def shown(hours: float) -> str:
            return f"{hours:g}" if clock.day is None else shown_time(hours).replace("T", " ")

        time, missing = clock.local[self.row], self.step / self.usual - 1
        if abs(self.step) <= SLACK:
            what = f"the time {shown(time)} is there twice"
        elif self.step < 0 or (clock.day is None and time < clock.time[self.row - 1]):
            what = "this row is earlier than the one before"
        elif missing > 0.5 and abs(missing - round(missing)) < 0.01:
            what = f"no row has the time {shown(time - self.step + self.usual)}"
            what += f", nor any up to {shown(time - self.usual)}" * (round(missing) > 1)
        else:
            what = f"the time before is {shown(time - self.step)}"
        others = f" ({self.count - 1:,} more steps are uneven)" * (self.count > 1)
        return f"times must rise in equal steps, but {what}{others}; mend that, or take another window"


class RowOrder(NamedTuple):
    instants: Array  # of each row, on a clock that never changes
    order: Index
    note: str = ""


def plain_window(rows: int, start: Any, periods: int | None, times: Any = None) -> slice:
    """Cut a window from rows that are in order. It may start at a time if they have `times`."""
    if _is_stamp(start):
        if times is None:
            raise _no_row_at(start)
        if len(found := periods_at(times, start)) != 1:
            raise _no_row_at(start, f" (they run from {times[0]} to {times[-1]})")
        return _cut(rows, found[0], periods)
    first = 0 if start is None else whole(int(start) if isinstance(start, str) else start, "start", 1) - 1
    return _cut(rows, first, periods)


def _cut(rows: int, first: int, periods: int | None) -> slice:
    count = rows - first if periods is None else whole(periods, "periods", 1)
    if first >= rows or first + count > rows:
        raise InputError(
            f"the window reaches period {max(first + count, first + 1):,} of {rows:,}; "
            "lower --start or --periods"
        )
    return slice(first, first + count)


def _is_stamp(start: Any) -> bool:
    return isinstance(start, datetime.date | np.datetime64) or (
        isinstance(start, str) and not re.fullmatch("[0-9]{1,9}", start)
    )


def _no_row_at(start: Any, span: str = "") -> InputError:
    return InputError(
        f"no single row has the time '{start}'{span}; "
        "give start as 2024-01-31T06:00, or as a period counted from 1"
    )


def open_order_of_date(clocks: list[RowTimes], start: Any) -> str | None:
    """The question to ask if neither the rows nor the start tell day from month."""
    firsts = sorted({shown_time(clock.local.min()) for clock in clocks if clock.day is not None})
    if len(firsts) < 2 or _is_stamp(start):
        return None
    return (
        f"no row tells day from month, so the times may begin at {' or '.join(firsts)}; "
        "give the right one as --start (start in Python), or write dates like 2030-05-14"
    )


def window_of(
    clocks: list[RowTimes],
    start: Any,
    periods: int | None,
    is_blank: Callable[[int], bool],
    findings: Findings,
) -> ChosenRows:
    clock, row = _at_start(clocks, start, findings) if _is_stamp(start) else (clocks[0], None)
    if clock.day is None:
        order = _order_without_dates(clock)
        if (np.diff(order) < 0).any():
            findings.note(REORDERED)
        found = _undated(clock.taken(order), plain_window(len(order), start, periods))
        return found._replace(rows=order[found.rows])
    faults = []
    with_blanks = None
    for line in _timelines(clock, row is None, is_blank):
        if row is None:
            cut = plain_window(len(line.order), start, periods)
        elif len(places := np.flatnonzero(line.order == row)):
            cut = _cut(len(line.order), int(places[0]), periods)
        else:
            continue
        rows = line.order[cut]
        try:
            found = ChosenRows(rows, _step(line.instants[line.order], cut), clock.taken(rows))
        except Uneven as fault:
            fault.row = int(line.order[fault.row])
            faults.append(fault)
            continue
        if any(map(is_blank, rows.tolist())):  # perhaps the hour that the clocks skip
            with_blanks = with_blanks or found
            continue
        if (np.diff(rows) < 0).any():
            findings.note(REORDERED)
        if line.note:
            findings.note(line.note)
        return found
    # The fault is not that rows are out of order, or that the clocks change, if a timeline explains those.
    return with_blanks or _over_missing_days(
        clock, row, start, periods, min(faults, key=lambda own: own.count)
    )


def _over_missing_days(
    clock: RowTimes, row: int | None, start: Any, periods: int | None, fault: Uneven
) -> ChosenRows:
    """Models' own tables leave out leap days, or hold only typical days."""
    if not clock.has_parts:
        raise fault
    count = len(clock.time)
    try:
        found = _undated(
            clock, plain_window(count, start, periods) if row is None else _cut(count, row, periods)
        )
    except Uneven:
        raise fault from None
    stamps = clock.local[found.rows]
    jump = int(abs(np.diff(stamps, append=stamps[-1])).argmax())
    warn(
        f"the dates jump after {shown_time(stamps[jump])}, and the rows are taken as they follow each other; "
        "fill the gap if it is a slip"
    )
    return found._replace(clock=clock._replace(offset=None).taken(found.rows))


def _order_without_dates(clock: RowTimes) -> Index:
    """The rows by their times, if those then rise evenly and do not just run on into the next day."""

    def step_in(order: Index) -> float:
        try:
            return _undated(clock.taken(order), slice(0, len(order))).hours or 1.0
        except Uneven:
            return np.inf

    given, rising = np.arange(len(clock.time)), clock.time.argsort(kind="stable")
    return min(given, rising, key=step_in)


def _undated(clock: RowTimes, cut: slice) -> ChosenRows:
    """Hours of the day, or periods of the day, start again."""
    steps = np.diff(clock.time)
    restarts = (steps < 0) & (clock.time[1:] <= 1) if clock.counts else False
    steps = np.where(restarts, 1, np.where((steps < 0) & (steps > -24), steps + 24, steps))
    hours = _step(np.r_[0, steps.cumsum()], cut, 1 if clock.counts else None)
    return ChosenRows(np.arange(cut.start, cut.stop), None if clock.counts else hours)


def _step(instants: Array, cut: slice, usual: float | None = None) -> float | None:
    steps = np.diff(instants[cut])
    # A window of one or two rows takes the measure from its neighbours.
    around = steps if len(steps) > 1 else np.diff(instants[max(cut.start - 2, 0) : cut.stop + 2])
    if not len(around):
        return None
    if usual is None:
        rising = np.sort(around[around > SLACK])
        usual = float(rising[(len(rising) - 1) // 2]) if len(rising) else np.nan
    if (uneven := ~(abs(steps - usual) <= SLACK)).any() or np.isnan(usual):
        first = int(np.r_[uneven, True].argmax())
        raise Uneven(
            min(cut.start + 1 + first, len(instants) - 1), np.r_[steps, 0][first], usual, int(uneven.sum())
        )
    return round(usual * 60, 1) / 60


def _at_start(clocks: list[RowTimes], start: Any, findings: Findings) -> tuple[RowTimes, int]:
    """The reading that has a row for a time, and that row."""
    import pandas as pd

    stamp = pd.to_datetime(str(start), format="ISO8601", errors="coerce")
    if pd.isna(stamp) or clocks[0].day is None:
        raise _no_row_at(start)
    hour = stamp.timestamp() / 3600
    found = {}
    for clock in clocks:
        own = clock.local if stamp.tzinfo is None else clock.utc
        is_there = abs(own - hour) < SLACK
        if clock.marks_ends and stamp == stamp.normalize():  # the row at midnight is the day before's last
            is_after = (own > hour + SLACK) & (own <= hour + 1 + SLACK)
            is_there = is_after & (own == own.min(where=is_after, initial=np.inf))
        if is_there.any():
            found[int(is_there.argmax())] = clock
    if len(found) != 1:
        local = clocks[0].local
        raise _no_row_at(start, f" (they run from {shown_time(local.min())} to {shown_time(local.max())})")
    row, clock = found.popitem()
    if clock.marks_ends:
        findings.note(
            f"times mark the ends of periods, and the first one ends at {shown_time(clock.local[row])}"
        )
    return clock, row


def _timelines(clock: RowTimes, may_keep_order: bool, is_blank: Callable[[int], bool]) -> Iterator[RowOrder]:
    """The plainest first."""
    instants = clock.utc
    steps = np.diff(instants)
    order = np.arange(len(instants))
    if may_keep_order:
        yield RowOrder(instants, order)
    order = order[::-1] if (steps < 0).sum() > (steps > 0).sum() else order
    yield RowOrder(instants, order[instants[order].argsort(kind="stable")])
    if clock.offset is not None or not steps.any():
        return
    step = float(np.median(abs(steps[steps != 0])))
    for zone in ZONES:
        # The times may mark beginnings, or ends, or count the hours since midnight.
        for lag in (0.0, step, clock.time):
            instants = np.empty(len(order))
            instants[order] = _in_utc((clock.local - lag)[order], zone)
            instants += lag
            if np.isnan(instants).all():
                continue
            skipped = [row for row in np.flatnonzero(np.isnan(instants)).tolist() if is_blank(row)]
            kept = order[~np.isin(order, skipped)]
            # A row with a value at a time that never was keeps its place, and so makes the steps uneven.
            places = np.where(np.isnan(instants), clock.local + np.nanmean(instants - clock.local), instants)
            note = f"the times are local: a day on which the clocks change, as in {zone}, is short or long"
            yield RowOrder(instants, kept[places[kept].argsort(kind="stable")], note)


def _in_utc(local: Array, zone: str) -> Array:
    """NaN for a time that the clocks skip. Of one that they repeat, the first is in summer time."""
    import pandas as pd

    stamps = pd.DatetimeIndex((local * 3600).round().astype("int64").astype("datetime64[s]"))
    if not 1900 < stamps.year.min() <= stamps.year.max() < 2200:
        return np.full(len(local), np.nan)
    return hours_of(stamps.tz_localize(zone, ambiguous=~stamps.duplicated(), nonexistent="NaT"))
