"""Demand, and perhaps reserve, from a table."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError, listing, suggestion, warn
from ...model.limits import check_size
from ...model.values import Array
from ..cells import unguarded
from ..findings import Findings
from .headers import MEGAWATTS, SHARES, split_measure, squeezed
from .sheet import Line, Sheet, filled, transposed, without_titles
from .times import CALENDAR, is_time, time_name, window

SUPPLY = "wind|solar|pv|renew|hydro|import|export"


class Demand(NamedTuple):
    demand: Array  # [S,T]
    reserve: Array | None  # [S or 1,T]
    hours: float | None  # in a step, if the table tells
    by_bus: dict[str, Array] | None = None


class Series(NamedTuple):
    title: str
    cells: Line

    @property
    def is_reserve(self) -> bool:
        return bool(re.search("reserve|^(r|sr|res|spin)(mw)?$", squeezed(self.title)))

    @property
    def is_time(self) -> bool:
        if is_time(self.cells[0]):
            return True
        return time_name(self.title) is not None if self.title else _counts(self.cells)


def _counts(cells: Line) -> bool:
    texts = [cell.text for cell in cells]
    return len(texts) > 1 and any(
        texts == [str(n) for n in range(first, first + len(texts))] for first in (0, 1)
    )


def _is_label(cell: Any) -> bool:
    return not cell.is_number and not is_time(cell)


def _runs_across(rows: list[Line], periods: int | None) -> bool:
    """Whether time runs along the rows."""
    first, below = rows[0], [row[0] for row in rows[1:]]
    if len(first) == 1 or (
        len(rows) > 2
        and (_counts(below) or _counts([first[0], *below]) or is_time(below[-1]))
        and not all(map(is_time, first[1:]))
    ):
        return False
    if len(rows) == 1 or all(map(is_time, first[1:])) or _counts(first):
        return True
    if all(_is_label(cell) for cell in below) and not any(map(_is_label, first[1:])):
        return True
    return all(cell.is_number for cell in first) and len(first) == periods != len(rows)


def _series_of(sheet: Sheet, periods: int | None) -> list[Series]:
    rows = without_titles(sheet.rows)[0]

    def is_data(line: Line) -> bool:
        return any(cell.is_number or is_time(cell) for cell in line)

    while (
        len(rows) > 2
        and not is_data(rows[0])
        and not is_data(rows[1])
        and not all(re.fullmatch(r"[(\[]?(h|[kMG]W|%|-|)[)\]]?", c.text) for c in rows[1])
    ):
        rows = rows[1:]  # a title as wide as the table
    if not any(map(is_data, rows)):
        raise InputError("it holds no numbers; give demand in MW, one value per period")
    if _runs_across(rows, periods):
        rows = transposed(rows)
    heads = 0
    while heads < len(rows) and (
        not is_data(rows[heads])
        or heads == 0
        and _is_label(rows[0][0])
        and len(rows) > 1
        and not _is_label(rows[1][0])
    ):
        heads += 1
    titles = [
        " ".join(cell.text for cell in column[:heads] if not cell.is_dash).strip()
        for column in transposed(rows)
    ]
    body = rows[heads:]
    while (
        len(body) > 1
        and _is_label(body[-1][0])
        and not _is_label(body[0][0])
        and (
            squeezed(body[-1][0].text) in ("total", "sum")
            or filled(body[-1]) == 1
            and " " in body[-1][0].text
        )
    ):
        body = body[:-1]
    if not body:
        raise InputError("it has a header but no values; give demand in MW, one value per period")
    found = [Series(title, cells) for title, cells in zip(titles, transposed(body), strict=True)]
    if (
        sheet.delimiter == ","
        and heads
        and not titles[-1]
        and len(found) > 1
        and (extra := [c for c in found[-1].cells if c.is_number])
    ):
        raise sheet.error(
            extra[0], "it lies beyond the last heading; if numbers contain commas, put them in quotes"
        )
    return found


def read_demand(
    sheet: Sheet,
    findings: Findings,
    choice: str | None,
    start: Any,
    periods: int | None,
    expected: int | None = None,
) -> Demand:
    """`choice` says what several columns are.

    `expected` is the problem's number of periods, if it has one.
    """
    found = _series_of(sheet, expected)
    times = [
        s
        for index, s in enumerate(found)
        if s.is_time and (s.title or index == 0 or is_time(s.cells[0])) and len(found) > 1
    ]
    rest = [series for series in found if not any(series is time for time in times)]
    reserves = [series for series in rest if series.is_reserve]
    loads = [
        series
        for series in rest
        if not series.is_reserve and any(cell.is_number for cell in series.cells[:50])
    ]
    if len(reserves) > 1:
        raise InputError(
            f"{listing(s.title for s in reserves)} all look like reserve; keep one, or add them up"
        )
    chosen = _chosen(loads, choice)
    if ignored := [
        s.title or sheet.place(s.cells[0])
        for s in rest
        if not any(s is kept for kept in (*chosen, *reserves))
    ]:
        findings.note(f"ignored in the demand table: {listing(ignored, 30)}")
    if supplies := [s.title for s in chosen if len(chosen) > 1 and re.search(SUPPLY, s.title.lower())]:
        warn(f"{listing(supplies)} looks like supply, but is read as demand")

    clock = _clock(times)
    wanted, hours = window(
        sheet,
        clock.title if clock else "",
        clock.cells if clock else None,
        len(found[0].cells),
        start,
        periods,
    )
    check_size(1, wanted.stop - wanted.start)
    demand = np.array([_values(sheet, series, wanted, "demand", None) for series in chosen])
    by_bus = None
    if choice == "buses":
        by_bus = dict(zip((_bus_of(series.title) for series in chosen), demand, strict=True))
        if len(by_bus) < len(chosen):
            raise InputError("two columns of demand have one heading; head each with the name of its bus")
    demand = demand.sum(0, keepdims=True) if choice in ("sum", "buses") else demand
    if (demand < 0).any():
        scenario, period = np.argwhere(demand < 0)[0]
        cell = chosen[scenario].cells[wanted][period]
        warn(
            str(
                sheet.error(
                    cell, "demand is below zero, and is taken as it stands; correct it if it is a slip"
                )
            )
        )
    reserve = np.atleast_2d(_values(sheet, reserves[0], wanted, "reserve", demand)) if reserves else None
    return Demand(demand, reserve, hours, by_bus)


def _bus_of(title: str) -> str:
    return unguarded(re.sub(r"\s*[(\[][kMG]W[)\]]$", "", title))


def _clock(times: list[Series]) -> Series | None:
    """The finest time column; a date and a time of day make one stamp."""
    fine = [series for series in times if (time_name(series.title) or [""])[0] not in CALENDAR]
    if (
        len(times) == 2
        and all(is_time(s.cells[0]) for s in times)
        and ":" in times[1].cells[0].text
        and len(times[1].cells[0].text) <= 11
    ):
        pairs = zip(times[0].cells, times[1].cells, strict=True)
        return Series(
            "time", [b._replace(value=f"{a.text.removesuffix(' 00:00:00')} {b.text}") for a, b in pairs]
        )
    stamps = [
        series for series in times if is_time(series.cells[0]) and len({c.text for c in series.cells[:2]}) > 1
    ]
    return stamps[0] if stamps else fine[-1] if fine else times[-1] if times else None


def _chosen(loads: list[Series], choice: str | None) -> list[Series]:
    titles = [series.title or f"column {index}" for index, series in enumerate(loads, 1)]
    if not loads:
        raise InputError("no column of demand was found; head one 'Demand (MW)'")
    if choice in ("scenarios", "sum", "buses") or (choice is None and len(loads) == 1):
        return loads
    if choice is None:
        raise InputError(
            f"it has several columns of numbers ({listing(titles)}); say what they are with --demand-columns "
            "(demand_columns in Python): 'scenarios', 'sum', 'buses', or the name of the one to use"
        )
    if not (
        named := [
            s for s, title in zip(loads, titles, strict=True) if title.casefold() == str(choice).casefold()
        ]
    ):
        raise InputError(
            f"it has no column '{choice}'; {suggestion(choice, ['scenarios', 'sum', 'buses', *titles])}"
        )
    return named[:1]


def _values(sheet: Sheet, series: Series, wanted: slice, what: str, demand: Array | None) -> Array:
    cells = series.cells[wanted]
    measure = next(
        (unit for _, unit in split_measure(series.title) if unit and unit in (*MEGAWATTS, *SHARES)), ""
    )
    if demand is not None and all(cell.text.endswith("%") for cell in cells):
        cells, measure = [cell._replace(value=cell.text[:-1].strip()) for cell in cells], "%"
    values = np.array(sheet.numbers(cells, what))
    if measure in MEGAWATTS:
        if demand is not None and not measure and 0 < values.max() < min(1, 1e-3 * demand.max()):
            raise sheet.error(
                cells[int(values.argmax())],
                "this reserve may be MW or a share of demand; head it 'Reserve (MW)' or 'Reserve (pu)'",
            )
        return values * MEGAWATTS[measure]
    if demand is None:
        raise InputError(f"'{series.title}' is relative; give demand in MW")
    return demand * values / (100 if measure == "%" else 1)
