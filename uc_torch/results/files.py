"""Reading stored schedules."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..io.findings import Findings
from ..io.pglib import check_version
from ..io.source import json_in, read_bytes
from ..io.tables.grids import sheets_in
from ..model.errors import InputError, listing, located, warn
from ..model.files import PathLike
from ..model.problem import Problem
from ..model.storage import STORAGE_COLUMNS
from ..model.values import Array, fields, flag, mapping, number, sequence, series
from .injections import injections_in
from .prices import stored_prices
from .schedule import FORMAT_VERSION, Schedule
from .table import schedule_in

STATED_COST = "the schedule states a cost of"
ORIGIN = (
    "method",
    "settings",
    "seed",
    "run",
    "scenario",
    "device",
    "compile_mode",
    "status",
    "window",
    "step",
    "expected_cost",
    "expected_lower_bound",
)


def load_schedule(problem: Problem, path: PathLike, *, decimal: str | None = None) -> Schedule:
    """Read a schedule of `problem` from JSON, CSV or a workbook, and price and check it afresh."""
    findings = Findings()
    with located(path):
        content = read_bytes(path)
        if (document := json_in(content, path, findings.notes)) is not None:
            schedule = schedule_from(problem, document)
        else:
            schedule = schedule_in(sheets_in(content, findings, decimal)[0], problem, findings)
    findings.applied_to(problem, drop=False)
    return schedule


def load_start(problem: Problem, path: PathLike, decimal: str | None) -> Schedule:
    """A schedule to search from. It may be of another scenario or forecast, and so cost otherwise."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", STATED_COST)
        return load_schedule(problem.scenario(0), path, decimal=decimal)


def schedule_from(problem: Problem, document: Any) -> Schedule:
    check_version(mapping(document, "the schedule"), FORMAT_VERSION)
    if problem.scenarios > 1:
        if "scenario" not in document:
            raise InputError(
                f"the problem has {problem.scenarios} scenarios and the schedule names none; pick one"
            )
        problem = problem.scenario(document["scenario"])
    bound = document.get("lower_bound")
    schedule = Schedule(
        problem,
        _matrix(problem, document, "commitment"),
        _matrix(problem, document, "power"),
        storage=_plan(problem, document),
        injections=injections_in(problem, document),
        solved_periods=document.get("solved_periods"),
        two_stage=document.get("two_stage", False),
        lower_bound=bound if bound is None or isinstance(bound, float) else number(bound, "lower_bound"),
        origin={key: document[key] for key in ORIGIN if key in document},
        **stored_prices(problem, document),
    )
    if document.get("cost") is not None:
        stated = number(document["cost"], "cost")
        if abs(stated - schedule.cost) > 1e-7 * abs(schedule.cost) + 1e-6:
            warn(f"{STATED_COST} {stated:,.2f}, but it costs {schedule.cost:,.2f}")
    return schedule


def _check_unit_names(problem: Problem, names: Mapping[str, Any], what: str) -> None:
    if missing := [name for name in problem.unit_names if name not in names]:
        raise InputError(f"{what} lacks unit {listing(missing)}; give every unit of the problem")
    known = {*problem.unit_names, *(renewable.name for renewable in problem.renewables)}
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"{what} has unit {listing(unknown)}, which the problem lacks; check that they belong together"
        )


def _plan(problem: Problem, document: Mapping[str, Any]) -> Array:
    names = [store.name for store in problem.storage]
    by_store = fields(document.get("storage", {}), "the schedule's storage", names)
    plan = np.zeros((problem.periods, len(names), len(STORAGE_COLUMNS)))
    for index, name in enumerate(names):
        entry = fields(by_store[name], f"store {name}", STORAGE_COLUMNS)
        for column, key in enumerate(STORAGE_COLUMNS):
            if (values := series(entry[key], f"{key} of store {name}")).shape != (1, problem.periods):
                raise InputError(
                    f"{key} of store {name} has {values.size} values; give one per period, {problem.periods}"
                )
            plan[:, index, column] = values
    return plan


def _matrix(problem: Problem, document: Mapping[str, Any], key: str) -> Array:
    if key not in document:
        raise InputError(f"the field '{key}' is missing; give it as {{unit: [one value per period]}}")
    by_unit = mapping(document[key], key)
    _check_unit_names(problem, by_unit, key)
    rows = []
    for name in problem.unit_names:
        values = sequence(by_unit[name], f"{key} of unit {name}")
        if len(values) != problem.periods:
            raise InputError(
                f"{key} of unit {name} has {len(values)} values; give one per period, {problem.periods}"
            )
        check = flag if key == "commitment" else number
        rows.append(
            [check(value, f"{key} of unit {name} in period {t}") for t, value in enumerate(values, 1)]
        )
    return np.array(rows, np.float64).T
