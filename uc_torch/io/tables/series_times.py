"""The periods that each row of a table of series is about."""

from typing import Any

import numpy as np

from ...model.errors import InputError, warn
from ...model.problem import Problem
from ...model.values import Array, whole
from ..findings import Findings
from .profiles import Profile
from .series_rows import Layout
from .sheet import Cell, Sheet
from .stamps import NUMBERED, Clock, is_time, stamps_of, with_late_midnights
from .times import clocks_of, role_of

UNDATED = "the demand has no dates to match it with; give periods counted from 1"


def index_in(sheet: Sheet, cell: Cell, key: str, first: int, count: int | None) -> int:
    """From 0, for a period or a scenario that is counted from `first`."""
    index = whole(sheet.number(cell, f"the {key}"), f"{sheet.place(cell)} (the {key})", first) - first
    if count is not None and index >= count:
        raise sheet.error(cell, f"the problem has no such {key}; give {first} to {first + count - 1}")
    return index


def periods_of(
    sheet: Sheet, layout: Layout, problem: Problem, demand: Clock | None, findings: Findings
) -> list[Any]:
    """For each row, an index into [T]: one period, a range, all, or none. `demand` has the periods' times."""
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
    hour_of, stamps = {}, np.zeros(0)
    if timed:
        if demand is None:
            raise sheet.error(next(iter(timed.values())), UNDATED)
        clocks = list(map(with_late_midnights, stamps_of(list(timed))))
        hours, stamps = _matched(sheet, list(timed.values()), clocks, demand, is_range, findings)
        hour_of = dict(zip(timed, hours.tolist(), strict=True))
    return [_range(sheet, pair, hour_of, stamps, problem.periods) for pair in ends]


def _clocks_of_parts(
    sheet: Sheet, layout: Layout, rows: list[int], hours: float, demand: Clock
) -> list[Clock]:
    profiles = (Profile.of(column.title, column.cells).taken(rows) for column in layout.time_parts)
    roles = {profile: role for profile in profiles if (role := role_of(profile, True))}
    clocks = [own for clock in clocks_of(sheet, roles)[0] if (own := clock.dated(hours))]
    if not clocks or (set(roles.values()) <= {"year", "month", "day", "date"} and not clocks[0].time.any()):
        raise InputError(
            "its columns of time do not name a date and a time of day; give both, or From and To"
        )
    marks_ends = clocks[0].marks_ends and clocks[0].time.max() == 24
    marks_beginnings = clocks[0].time.min() == 0 or not {"hour", "clock", "stamp"} & set(roles.values())
    if marks_beginnings if demand.marks_ends else marks_ends:
        raise InputError(
            "of its times and the demand's, one marks the ends of periods and the other their beginnings; "
            "give both the same columns of time"
        )
    return clocks


def _matched(
    sheet: Sheet, cells: list[Cell], clocks: list[Clock], demand: Clock, is_range: bool, findings: Findings
) -> tuple[Array, Array]:
    """The hours of the cells and of the periods, in UTC if both tables have offsets."""
    if demand.offset is not None and clocks[0].offset is not None:
        stamps, readings = demand.utc, [clock.utc for clock in clocks]
    else:
        stamps, readings = demand.local, [clock.local for clock in clocks]
    hours = max(readings, key=lambda own: np.isin(own.round(3), stamps.round(3)).sum())
    is_inside = (hours >= stamps.min()) & (hours <= stamps.max())
    if (unmatched := np.isnan(hours) | is_inside & ~np.isin(hours.round(3), stamps.round(3))).any():
        raise sheet.error(cells[unmatched.argmax()], "no period has this time; correct it")
    if not is_inside.all():
        say = findings.note if is_inside.any() else warn
        say(f"{(~is_inside).sum():,} of the {len(hours):,} times in the series lie outside the window")
    step, period = (np.diff(np.unique(own.round(3))).min(initial=np.inf) for own in (hours, stamps))
    if not is_range and 1.5 * period < step <= 1:
        warn(f"the series step by {step:g} h, but a row holds for only {period:g} h; give From and To")
    if not is_range and np.isin(stamps[1:][np.diff(stamps) <= 0], hours).any():
        warn("the clocks repeat an hour, and the last row of the series for it holds for both; give offsets")
    return hours, stamps


def _between(stamps: Array, first: float, last: float) -> Any:
    return np.flatnonzero((stamps > first - 1e-3) & (stamps < last + 1e-3))


def _range(
    sheet: Sheet, ends: tuple[Cell | None, Cell | None], hour_of: dict[str, float], stamps: Array, count: int
) -> Any:
    """A range that lacks an end is open there."""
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
