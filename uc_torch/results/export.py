"""Writing a schedule as a periods × units table of MW."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.tables.export import EXCEL_COLUMNS, write_csv, write_workbook
from ..model.errors import listing
from ..model.files import PathLike
from ..model.storage import STORAGE_COLUMNS
from .checked import NOTICEABLE, CheckedSchedule
from .limits import limit_columns, listed

ON = " [on]"  # ends the heading of a unit's bits, which are written only where 0 MW does not mean off
VERSION = "format_version"
SCENARIO = "scenario"
SOLVED = "solved_periods"
TWO_STAGE = "two_stage"
# These end the headings of a network's columns. Only buses that shed have one, and only lines that bind.
ENDINGS = {"renewable_power": "", "flow": " [flow]", "bus_shed": " [shed]"}
OVERFLOW = " [overflow]"
UNSERVED = "Unserved"
SHED = "Load [shed]"  # on one bus, where the schedule states it


def store_headings(name: str) -> list[str]:
    return [f"{name} [{column}]" for column in STORAGE_COLUMNS]


def save_table(schedule: CheckedSchedule, path: PathLike, version: int) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, _rows(schedule_columns(schedule, version)))
    else:
        sheets = {"Schedule": schedule_columns(schedule, version)}
        if schedule.problem.network and schedule.bus_prices is not None:
            prices = schedule.problem._per_mwh(schedule.bus_prices).T.tolist()
            by_bus = [[bus, *own] for bus, own in zip(schedule.problem.network.buses, prices, strict=True)]
            sheets["Bus prices (per MWh)"] = [_periods(schedule), *_times(schedule), *by_bus]
        if schedule.problem.limits:
            sheets["Limits"] = [[key, *listed(values)] for key, values in limit_columns(schedule).items()]
        # What is too wide for Excel lies on its side.
        write_workbook(path, {name: x if len(x) > EXCEL_COLUMNS else _rows(x) for name, x in sheets.items()})


def _rows(columns: list[list[Any]]) -> list[list[Any]]:
    return [list(row) for row in zip(*columns, strict=True)]


def _periods(schedule: CheckedSchedule) -> list[Any]:
    return [schedule.problem.period_name.capitalize(), *range(1, schedule.problem.periods + 1)]


def _times(schedule: CheckedSchedule) -> list[list[Any]]:
    """A column, if the problem has timestamps. Excel knows no time zones, so a time with one is text."""
    if (times := schedule.problem.timestamps) is None:
        return []
    return [["Time", *(times.to_pydatetime() if times.tz is None else map(str, times))]]


def _of_network(schedule: CheckedSchedule) -> list[list[Any]]:
    network = schedule.problem.network
    loading = schedule._loading
    if network is None or loading is None or schedule.bus_shed is None:
        return []
    binds = np.append((loading.excess > -NOTICEABLE).any(0), np.ones(len(network.links), bool))
    tables = (
        (ENDINGS["flow"], network.branch_names, loading.flow, binds),
        (OVERFLOW, network.branch_names, loading.excess.clip(0), (loading.excess > NOTICEABLE).any(0)),
        (ENDINGS["bus_shed"], list(network.buses), schedule.bus_shed, schedule.bus_shed.any(0)),
    )
    return [
        [names[index] + ending, *table[:, index].tolist()]
        for ending, names, table, is_shown in tables
        for index in np.flatnonzero(is_shown)
    ]


def schedule_columns(schedule: CheckedSchedule, version: int) -> list[list[Any]]:
    """The columns of a schedule's table, each with its heading first."""
    problem = schedule.problem
    periods = schedule.periods
    columns = [_periods(schedule)]
    columns += [
        [name, *power] for name, power in zip(problem.unit_names, schedule.power.T.tolist(), strict=True)
    ]
    for index in np.flatnonzero((schedule.commitment != (schedule.power != 0)).any(0)).tolist():
        columns.append([problem.units[index].name + ON, *schedule.commitment[:, index].astype(int).tolist()])
    columns += [[name, *power] for name, power in schedule.renewable_power.items()]
    for store, plan in zip(problem.storage, schedule.storage.transpose(1, 2, 0).tolist(), strict=True):
        columns += [[title, *values] for title, values in zip(store_headings(store.name), plan, strict=True)]
    columns += _of_network(schedule)
    if problem._states_injections and not problem.network and problem.shedding_cost is not None:
        columns.append([SHED, *schedule._shed])
    columns.append(["Demand", *problem.demand[0].tolist()])
    columns += [
        [UNSERVED, *(period.unserved for period in periods)],
        ["Cost", *(period.cost for period in periods)],
    ]
    broken: list[list[str]] = [[] for _ in periods]
    for violation in schedule.violations:
        broken[violation.period - 1].append(str(violation))
    columns.append(["Violations", *(listing(found, 20) or "none" for found in broken)])
    columns += _times(schedule)
    if schedule.prices is not None:
        columns.append(["Price (per MWh)", *problem._per_mwh(schedule.prices).tolist()])
    first_only = {
        SCENARIO: schedule.origin.get("scenario", 0),
        VERSION: version,
        SOLVED: schedule.solved_periods if schedule.solved_periods < problem.periods else "",
        TWO_STAGE: 1 if schedule.two_stage else "",
        "dropped": "; ".join(problem.dropped),
    }
    columns += [
        [key, value, *[None] * (problem.periods - 1)] for key, value in first_only.items() if value != ""
    ]
    return columns
