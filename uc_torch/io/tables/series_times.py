"""Each row of a table of series is matched here with the periods that it is about."""

import re
from typing import Any

import numpy as np

from ...model.errors import InputError, warn
from ...model.problem import Problem
from ...model.values import Array, whole
from ..findings import Findings
from .profiles import Profile
from .series_rows import Layout
from .sheet import Cell, Sheet
from .stamps import DATE, NUMBERED, RowTimes, is_time, stamps_of, with_late_midnights
from .times import UNREAD, clocks_of, role_of, runs_to_24, says_ends
from .vocabulary import words_in

UNDATED = "the demand has no dates to match it with; give periods counted from 1"
GIVE_TIMES = "for whole days, give From and To the times of their first and last periods"
Ends = tuple[Cell | None, Cell | None]  # a row's From and To, or its Period twice


def index_in(sheet: Sheet, cell: Cell, key: str, first: int, count: int | None) -> int:
    """Read the number of a period or a scenario, counted from `first`, as an index from 0."""
    index = whole(sheet.number(cell, f"the {key}"), f"{sheet.place(cell)} (the {key})", first) - first
    if count is not None and index >= count:
        raise sheet.error(cell, f"the problem has no such {key}; give {first} to {first + count - 1}")
    return index


def periods_of(
    sheet: Sheet, layout: Layout, problem: Problem, demand: RowTimes | None, findings: Findings
) -> list[Any]:
    """Give each row its index into [T]: a period, a range, all or none. `demand` has the periods' times."""
    if layout.time_parts:
        if demand is None:
            raise sheet.error(layout.time_parts[0].cells[0], UNDATED)
        times = list(zip(*([cell.text for cell in own.cells] for own in layout.time_parts), strict=True))
        rows = {time: row for row, time in enumerate(times)}
        cells = [layout.time_parts[-1].cells[row] for row in rows.values()]
        clocks = _clocks_of_parts(sheet, layout, list(rows.values()), problem.period_hours, demand)
        hours, stamps = _matched(sheet, cells, clocks, demand, False, findings)
        periods = {time: _between(stamps, hour, hour) for time, hour in zip(rows, hours, strict=True)}
        return [periods[time] for time in times]

    def cell_of(key: str, row: int) -> Cell | None:
        return (
            layout.keys[key].cells[row]
            if key in layout.keys and not layout.keys[key].cells[row].is_blank
            else None
        )

    is_range = "until" in layout.keys
    ends = [(cell_of("period", r), cell_of("until" if is_range else "period", r)) for r in range(layout.rows)]
    timed = {c.text: c for pair in ends for c in pair if c and is_time(c) and not NUMBERED.fullmatch(c.text)}
    if problem.period_hours != 1:
        _refuse_counted_hours(sheet, layout, problem.period_hours)
    hour_of, stamps = {}, np.zeros(0)
    if timed:
        if demand is None:
            raise sheet.error(next(iter(timed.values())), UNDATED)
        clocks = list(map(with_late_midnights, stamps_of(list(timed))))
        hours, stamps = _matched(sheet, list(timed.values()), clocks, demand, is_range, findings)
        hour_of = dict(zip(timed, hours.tolist(), strict=True))
        if not is_range:
            _check_marks(clocks[0], demand, counts_periods=False)
        if problem.period_hours < 24 and (is_range or not clocks[0].time.any()):
            _check_whole_days(sheet, ends, hour_of, stamps, demand.marks_ends)
    return [_range(sheet, pair, hour_of, stamps, problem.periods) for pair in ends]


def _refuse_counted_hours(sheet: Sheet, layout: Layout, hours: float) -> None:
    """Refuse a number that is called an hour, since it may mean an hour or a period of another length."""
    for column in (layout.keys[key] for key in ("period", "until") if key in layout.keys):
        says_hours = not {"hour", "hours", "hr", "hrs"}.isdisjoint(words_in(column.title))
        for cell in column.cells:
            if (says_hours and cell.is_number) or (NUMBERED.fullmatch(cell.text) and cell.text[0] in "hH"):
                raise sheet.error(
                    cell,
                    f"it counts hours, but a period lasts {hours:.3g} h; "
                    "count periods under Period, or give periods or times under From and To",
                )


def _check_whole_days(
    sheet: Sheet, ends: list[Ends], hour_of: dict[str, float], stamps: Array, marks_ends: bool
) -> None:
    """Refuse a date without a time if it matters whether the whole day or its midnight is meant."""

    def has_periods(cell: Cell) -> bool:
        return cell.text in hour_of and len(_between(stamps - hour_of[cell.text], 0, 23.99)) > 0

    lasts = [last for _, last in ends if last and has_periods(last)]
    # Where times mark ends, the period of a first midnight belongs to the day before.
    firsts = [first for first, _ in ends if first and marks_ends and has_periods(first)]
    if dates := [cell for cell in (*lasts, *firsts) if DATE.fullmatch(cell.text)]:
        raise sheet.error(dates[0], f"a date alone may be a whole day or its midnight; {GIVE_TIMES}")
    # A workbook or a frame holds a date as its midnight.
    untils = [last for first, last in ends if last and last is not first and has_periods(last)]
    if midnights := [cell for cell in untils if re.search("[ T]0?0:00", cell.text)]:
        warn(str(sheet.error(midnights[0], f"the range ends with the period of 0:00 that day; {GIVE_TIMES}")))


def _check_marks(own: RowTimes, demand: RowTimes, counts_periods: bool) -> None:
    """Refuse times that mark the ends of periods if the demand's mark their beginnings, or the reverse."""
    first, last = own.local.min() % 24, own.local.max() % 24  # as times of day
    if demand.marks_ends:
        runs_from_midnight = first == 0 < last or (own.has_parts and own.time.min() == 0)
        differs = counts_periods or (runs_from_midnight and not says_ends(own.heading))
    else:
        days_run_to_midnight = last == 0 < first and len(own.time) >= 24
        differs = says_ends(own.heading) or runs_to_24(own) or (days_run_to_midnight and demand.has_parts)
    if differs:
        raise InputError(
            "of its times and the demand's, one marks the ends of periods and the other their beginnings; "
            "give both the same columns of time"
        )


def _check_time_zones(own: RowTimes, demand: RowTimes) -> None:
    """Times that are matched as they are written must be of one time zone."""
    cure = "write the offset after each time in both, as in 2030-05-14T06:00+01:00"
    if {own.is_utc, demand.is_utc} == {True, False}:
        raise InputError(f"of its times and the demand's, one is in UTC and the other is not; {cure}")
    if own.is_utc and demand.is_utc is None:
        warn(f"the series are in UTC, and the demand's times are taken to be so too; if they are not, {cure}")


def _clocks_of_parts(
    sheet: Sheet, layout: Layout, rows: list[int], hours: float, demand: RowTimes
) -> list[RowTimes]:
    profiles = (Profile.of(column.title, column.cells).taken(rows) for column in layout.time_parts)
    roles = {profile: role for profile in profiles if (role := role_of(profile, True))}
    clocks = [own for clock in clocks_of(sheet, roles)[0] if (own := clock.dated(hours))]
    if not clocks or (set(roles.values()) <= {"year", "month", "day", "date"} and not clocks[0].time.any()):
        raise InputError(
            "its columns of time do not name a date and a time of day; give both, or From and To"
        )
    _check_marks(clocks[0], demand, counts_periods={"hour", "clock", "stamp"}.isdisjoint(roles.values()))
    return clocks


def _matched(
    sheet: Sheet,
    cells: list[Cell],
    clocks: list[RowTimes],
    demand: RowTimes,
    is_range: bool,
    findings: Findings,
) -> tuple[Array, Array]:
    """Return the times of the cells and of the periods, in hours: in UTC if both tables have offsets."""
    if demand.offset is not None and clocks[0].offset is not None:
        stamps, readings = demand.utc, [clock.utc for clock in clocks]
    else:
        _check_time_zones(clocks[0], demand)
        stamps, readings = demand.local, [clock.local for clock in clocks]
    hours = max(readings, key=lambda own: np.isin(own.round(3), stamps.round(3)).sum())
    if np.isnan(hours).any():
        raise sheet.error(cells[np.isnan(hours).argmax()], UNREAD)
    step, period = (np.diff(np.unique(own.round(3))).min(initial=np.inf) for own in (hours, stamps))
    is_inside = (hours >= stamps.min()) & (hours <= stamps.max())
    if (unmatched := is_inside & ~np.isin(hours.round(3), stamps.round(3))).any():
        cure = "correct it"
        if not is_range and step < 0.9 * period:
            cure = (
                f"the series step by {60 * step:.0f} minutes and the demand by {60 * period:.0f}, "
                "so bring both to one step"
            )
        raise sheet.error(cells[unmatched.argmax()], f"no period has this time; {cure}")
    if not is_inside.all():
        say = findings.note if is_inside.any() else warn
        say(f"{(~is_inside).sum():,} of the {len(hours):,} times in the series lie outside the window")
    if not is_range and 1.5 * period < step <= 1:
        warn(f"the series step by {step:g} h, but a row holds for only {period:g} h; give From and To")
    if not is_range and np.isin(stamps[1:][np.diff(stamps) <= 0], hours).any():
        warn("the clocks repeat an hour, and the last row of the series for it holds for both; give offsets")
    return hours, stamps


def _between(stamps: Array, first: float, last: float) -> Any:
    return np.flatnonzero((stamps > first - 1e-3) & (stamps < last + 1e-3))


def _range(sheet: Sheet, ends: Ends, hour_of: dict[str, float], stamps: Array, count: int) -> Any:
    """Return the periods from one end to the other, both included. A range is open at a blank end."""
    is_timed = any(cell and cell.text in hour_of for cell in ends)

    def place(cell: Cell) -> float:
        if is_timed and cell.text not in hour_of:
            raise sheet.error(cell, "the other end of its range is a time; give both alike")
        bare = cell._replace(value=match[1]) if (match := NUMBERED.fullmatch(cell.text)) else cell
        return hour_of[cell.text] if is_timed else index_in(sheet, bare, "period", 1, count)

    first = place(ends[0]) if ends[0] else -np.inf
    last = place(ends[1]) if ends[1] else np.inf
    if ends[1] and last < first:
        raise sheet.error(ends[1], "the range ends before it begins; correct it")
    return _between(stamps, first, last) if is_timed else slice(int(max(first, 0)), int(min(last + 1, count)))
