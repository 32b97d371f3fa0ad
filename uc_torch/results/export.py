"""Writing a schedule as a periods × units table of MW."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io.tables.export import EXCEL_COLUMNS, write_csv, write_workbook
from ..model.errors import listing
from ..model.files import PathLike
from ..model.storage import STORAGE_COLUMNS
from .grid import NOTICEABLE

if TYPE_CHECKING:
    from .schedule import Schedule

ON = " [on]"  # ends the heading of a unit's bits, which are written only where 0 MW does not mean off
VERSION = "format_version"
SCENARIO = "scenario"
SOLVED = "solved_periods"
TWO_STAGE = "two_stage"
# These end the headings of a network's columns. Only buses that shed have one, and only lines that bind.
ENDINGS = {"renewable_power": "", "flow": " [flow]", "bus_shed": " [shed]"}
OVERFLOW = " [overflow]"


def store_headings(name: str) -> list[str]:
    return [f"{name} [{column}]" for column in STORAGE_COLUMNS]


def save_table(schedule: "Schedule", path: PathLike, version: int) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_csv(path, schedule_rows(schedule, version))
    else:
        write_workbook(path, {"Schedule": schedule_rows(schedule, version, fit_excel=True)})


def _of_network(schedule: "Schedule") -> list[list[Any]]:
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


def schedule_rows(schedule: "Schedule", version: int, *, fit_excel: bool = False) -> list[list[Any]]:
    problem = schedule.problem
    periods = schedule.periods
    columns: list[list[Any]] = [[problem.period_name.capitalize(), *range(1, problem.periods + 1)]]
    columns += [
        [name, *power] for name, power in zip(problem.unit_names, schedule.power.T.tolist(), strict=True)
    ]
    for index in np.flatnonzero((schedule.commitment != (schedule.power != 0)).any(0)).tolist():
        columns.append([problem.units[index].name + ON, *schedule.commitment[:, index].astype(int).tolist()])
    columns += [[name, *power] for name, power in schedule.renewable_power.items()]
    for store, plan in zip(problem.storage, schedule.storage.transpose(1, 2, 0).tolist(), strict=True):
        columns += [[title, *values] for title, values in zip(store_headings(store.name), plan, strict=True)]
    columns += _of_network(schedule)
    columns.append(["Demand", *problem.demand[0].tolist()])
    columns += [
        ["Unserved", *(period.unserved for period in periods)],
        ["Cost", *(period.cost for period in periods)],
    ]
    broken: list[list[str]] = [[] for _ in periods]
    for violation in schedule.violations:
        broken[violation.period - 1].append(str(violation))
    columns.append(["Violations", *(listing(found, 20) or "none" for found in broken)])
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
    return (
        columns
        if fit_excel and len(columns) > EXCEL_COLUMNS
        else [list(row) for row in zip(*columns, strict=True)]
    )
