"""Demand, and perhaps reserve, from a table."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError, warn
from ...model.tolerances import check_size
from ...model.values import Array
from ..cells import unguarded
from ..findings import Findings
from .loads import demand_among, quoted, reserve_among
from .measures import MEGAWATT_HOURS, MEGAWATTS, LoadMeasure, load_measure
from .profiles import SAMPLE, Profile, profiles_in
from .sheet import Sheet
from .stamps import RowTimes
from .times import clocks_of, roles_of
from .unread_times import before_the_time, check_assumed_step, indices_among
from .window import ChosenRows, Uneven, open_order_of_date, plain_window, window_of
from .zones import spread_by_zone


class DemandRequest(NamedTuple):
    choice: Any  # what several columns are
    start: Any
    periods: int | None
    hours: float  # in a step, unless the table tells
    expected: int | None  # the problem's number of periods, if it has one
    is_step_given: bool  # whether the user has asked for those hours


class Demand(NamedTuple):
    demand: Array  # [S,T]
    reserve: Array | None  # [S or 1,T]
    hours: float | None  # in a step, if the table tells
    by_bus: dict[str, Array] | None = None
    clock: RowTimes | None = None  # the periods' dates and times
    timestamps: Any = None  # the same, for `Problem.timestamps`


def read_demand(sheet: Sheet, findings: Findings, request: DemandRequest) -> Demand:
    choice = request.choice
    profiles = profiles_in(sheet, request.expected)
    roles = roles_of(profiles)
    labels = _labels_among(profiles, roles)
    indices = indices_among(profiles, roles)
    rest = [profile for profile in profiles if profile not in roles and profile not in labels]
    roles, rest = spread_by_zone(roles, rest, choice, findings)
    if not rest:
        raise InputError("no column of demand was found; head one 'Demand (MW)'")
    clocks, finest = clocks_of(sheet, roles)
    window = _window(sheet, clocks, finest, rest, request, findings)
    check_size(1, len(window.rows))
    reader = _Values(sheet, window.rows.tolist(), window.hours or request.hours, rest, findings)

    numeric = [p for p in rest if any(cell.is_number for cell in (*p.head, *p.cells(reader.rows[:SAMPLE])))]
    reserve = reserve_among(numeric, choice, reader.megawatts, findings)
    loads = [profile for profile in numeric if profile is not reserve]
    chosen = demand_among(loads, indices, choice, reader.megawatts, findings)
    demand = np.array([reader.megawatts(profile) for profile in chosen])
    by_bus = _by_bus(chosen, demand) if choice == "buses" else None
    _warn_if_negative(sheet, chosen, demand, reader.rows)
    demand = demand if choice == "scenarios" else demand.sum(0, keepdims=True)

    how = "scenarios of demand" if choice == "scenarios" else "demand" + ", added up" * (len(chosen) > 1)
    uses = (("time", list(roles)), (how, chosen), ("reserve", [reserve] if reserve else []))
    if any(profile.title for profile in profiles):
        findings.note(
            "in the demand table: " + "; ".join(f"{quoted(own)} as {use}" for use, own in uses if own)
        )
    if ignored := [p for p in (*labels, *rest) if p not in chosen and p is not reserve]:
        findings.note(f"ignored in the demand table: {quoted(ignored, 100)}")
    if window.hours is None and not request.is_step_given:
        check_assumed_step(request.hours, ignored, clocks[0] if clocks else None)
    reader.note_measures(chosen)
    required = None if reserve is None else np.atleast_2d(reader.reserve(reserve, demand))
    counted = clocks[0].dated(request.hours) if clocks else None
    clock = window.clock or (counted and counted.taken(window.rows))
    return Demand(demand, required, window.hours, by_bus, clock, window.timestamps())


def _labels_among(profiles: list[Profile], roles: dict[Profile, str]) -> list[Profile]:
    """A label stands before the time and holds 0 or 1 throughout, as the number of the only load does."""
    before = before_the_time(profiles, roles)
    return [p for p in before if len(p.values) > 1 and set(p.texts) in ({"0"}, {"1"})]


def _window(
    sheet: Sheet,
    clocks: list[RowTimes],
    finest: Profile | None,
    rest: list[Profile],
    request: DemandRequest,
    findings: Findings,
) -> ChosenRows:
    """Find the rows that the start and the number of periods ask for. `finest` is the column of time."""

    def is_blank(row: int) -> bool:
        return not any(profile.cells([row])[0].is_number for profile in rest)

    if finest is None:
        rows = np.arange(len(rest[0].values))
        return ChosenRows(rows[plain_window(len(rows), request.start, request.periods)])
    if question := open_order_of_date(clocks, request.start):
        raise sheet.error(finest.cells([0])[0], question)
    try:
        return window_of(clocks, request.start, request.periods, is_blank, findings)
    except Uneven as fault:
        raise sheet.error(finest.cells([fault.row])[0], fault.cause(clocks[0])) from None


def _by_bus(chosen: list[Profile], demand: Array) -> dict[str, Array]:
    names = (unguarded(re.sub(r"\s*[(\[][kMG]Wh?[)\]]$", "", profile.title)) for profile in chosen)
    if len(by_bus := dict(zip(names, demand, strict=True))) < len(chosen):
        raise InputError("two columns of demand have one heading; head each with the name of its bus")
    return by_bus


def _warn_if_negative(sheet: Sheet, chosen: list[Profile], demand: Array, rows: list[int]) -> None:
    if (demand < 0).any():
        column, period = np.argwhere(demand < 0)[0]
        cause = "demand is below zero, and is taken as it stands; correct it if it is a slip"
        warn(str(sheet.error(chosen[column].cells([rows[period]])[0], cause)))


class _Values:
    """The values in a window's rows, whose steps last so many `hours`."""

    def __init__(
        self, sheet: Sheet, rows: list[int], hours: float, profiles: Sequence[Profile], findings: Findings
    ) -> None:
        self.sheet = sheet
        self.rows = rows
        self.hours = hours
        self.findings = findings
        self.megawatts = cache(self._megawatts)
        # A column may hold nothing but the unit of measure.
        texts = ({cell.text for cell in profile.head} for profile in profiles)
        known = {*MEGAWATTS, *MEGAWATT_HOURS} - {"", "w"}
        self.stated = " ".join(text for own in texts for text in own if text.lower() in known)

    def _measure(self, profile: Profile) -> LoadMeasure | None:
        if own := load_measure(profile.title):
            return own
        general = " ".join(re.findall(r"(?i)(?<![a-z/])[kmg]wh?(?![a-z])", f"{profile.about} {self.stated}"))
        return load_measure(general)

    def _scaled(self, values: Array, measure: LoadMeasure | None) -> Array:
        return (
            values if measure is None else values * measure.scale / (self.hours if measure.is_energy else 1)
        )

    def _megawatts(self, profile: Profile) -> Array:
        measure = self._measure(profile)
        if measure and measure.is_share:
            raise InputError(f"'{profile.title}' is relative; give demand in MW")
        return self._scaled(np.array(self.sheet.numbers(profile.cells(self.rows), "demand")), measure)

    def reserve(self, profile: Profile, demand: Array) -> Array:
        cells, measure = profile.cells(self.rows), self._measure(profile)
        if all(cell.text.endswith("%") for cell in cells):
            cells, measure = (
                [cell._replace(value=cell.text[:-1].strip()) for cell in cells],
                load_measure("%"),
            )
        values = self._scaled(np.array(self.sheet.numbers(cells, "reserve")), measure)
        if measure is None and 0 < values.max() < min(1, 1e-3 * demand.max()):
            raise self.sheet.error(
                cells[int(values.argmax())],
                "this reserve may be MW or a share of demand; head it 'Reserve (MW)' or 'Reserve (pu)'",
            )
        return demand * values if measure and measure.is_share else values

    def note_measures(self, chosen: list[Profile]) -> None:
        for measure in dict.fromkeys(map(self._measure, chosen)):
            if measure and (scale := self._scaled(np.ones(1), measure)[0]) != 1:
                unit = re.sub("^[mgt]|w", lambda letter: letter[0].upper(), measure.name)
                each = f" in each step of {self.hours:g} h" * measure.is_energy
                self.findings.note(
                    f"the demand is in {unit}{each}, and was multiplied by {scale:g} to give MW"
                )
