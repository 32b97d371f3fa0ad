"""Reading a schedule from a periods × units table of MW."""

import re
from typing import Any

import numpy as np

from ..io.cells import unguarded
from ..io.findings import Findings
from ..io.pglib import check_version
from ..io.tables.sheet import Line, Sheet, transposed, without_titles
from ..io.tables.stamps import is_time
from ..io.tables.vocabulary import squeezed
from ..model.errors import InputError, listing
from ..model.problem import Problem
from ..model.values import Array
from .export import ENDINGS, ON, SCENARIO, SHED, SOLVED, TWO_STAGE, UNSERVED, VERSION, store_headings
from .injections import injections_in
from .schedule import FORMAT_VERSION, Schedule


def schedule_in(sheet: Sheet, problem: Problem, findings: Findings) -> Schedule:
    rows, names = without_titles(sheet.rows)[0], problem.unit_names
    while len(rows) > 1 and len(rows[0]) == 1 and not rows[0][0].is_number and not rows[1][0].is_number:
        rows = rows[1:]
    if not rows:
        raise InputError("it holds no table; give a row for each hour and a column for each unit")
    head, where = _layout(rows, names)
    if where is None and (flipped := _layout(across := transposed(rows), names))[1] is not None:
        rows, (head, where) = across, flipped
    if where is None:
        head, where = _by_position(rows, names, findings)
    body = [
        row
        for row in rows[head + 1 :]
        if squeezed(row[0].text) not in ("total", "sum")
        and any(cell.is_number or is_time(cell) for cell in row)
    ]
    if len(body) != problem.periods:
        raise InputError(
            f"it has {len(body)} rows of hours, and the problem has {problem.periods} periods; match them"
        )
    columns = transposed(body)
    titles = [unguarded(cell.text) for cell in rows[head]] if head >= 0 else []
    # Of two columns with one heading the first counts, as a renewable may be called Time or Demand.
    of_units = set(where)
    others = {
        titles[index]: columns[index] for index in reversed(range(len(titles))) if index not in of_units
    }
    if where and where[0] > 0 and all(cell.is_number for cell in columns[0]):
        hours = sheet.numbers(columns[0], "the hour")
        if hours != sorted(hours) and sorted(hours) == list(range(1, len(hours) + 1)):
            raise sheet.error(columns[0][0], "the hours are out of order; sort the rows")
    if VERSION in others:
        check_version({VERSION: sheet.number(others[VERSION][0], VERSION)}, FORMAT_VERSION)
    scenario = int(sheet.number(others[SCENARIO][0], SCENARIO)) if SCENARIO in others else None
    if problem.scenarios > 1:
        if scenario is None:
            raise InputError(
                f"the problem has {problem.scenarios} scenarios and the schedule names none; pick one"
            )
        problem = problem.scenario(scenario)
    power = np.array(
        [_megawatts(sheet, columns[index], name) for name, index in zip(names, where, strict=True)]
    )
    on = np.array(
        [
            _megawatts(sheet, others[name + ON], name) if name + ON in others else mw != 0
            for name, mw in zip(names, power, strict=True)
        ]
    )
    return Schedule(
        problem,
        on.T,
        power.T,
        storage=_plan(sheet, problem, others),
        injections=_injections(sheet, problem, others),
        solved_periods=int(sheet.number(others[SOLVED][0], SOLVED)) if SOLVED in others else None,
        two_stage=TWO_STAGE in others and bool(sheet.number(others[TWO_STAGE][0], TWO_STAGE)),
        origin={} if scenario is None else {"scenario": scenario},
    )


def _plan(sheet: Sheet, problem: Problem, columns: dict[str, Line]) -> Array:
    titles = [title.strip() for store in problem.storage for title in store_headings(store.name)]
    usual = {title.lower(): title for title in titles}
    columns = {key if key in titles else usual.get(key.lower(), key): line for key, line in columns.items()}
    if missing := [title for title in titles if title not in columns]:
        raise InputError(f"it has no column {listing(missing)}; give all four for each store")
    if unknown := [
        title for title in columns if title.lower().endswith(" [discharge]") and title not in titles
    ]:
        raise InputError(
            f"it has the column {listing(unknown)}, of a store that the problem lacks; "
            "check that they belong together"
        )
    values = np.array([_megawatts(sheet, columns[title], title) for title in titles])
    return values.T.reshape(problem.periods, len(problem.storage), 4)


def _injections(sheet: Sheet, problem: Problem, columns: dict[str, Line]) -> Array | None:
    if not problem._states_injections:
        return None
    renewables = {renewable.name for renewable in problem.renewables}
    document: dict[str, Any] = {
        part: {
            title.removesuffix(ending): _megawatts(sheet, cells, title)
            for title, cells in columns.items()
            if (title.endswith(ending) if ending else title in renewables)
        }
        for part, ending in ENDINGS.items()
    }
    # A table that was written without the limit has no column of its own for the load shed on one bus.
    title = UNSERVED if SHED not in columns and problem.shedding_cost is not None else SHED
    if not problem.network and title in columns:
        document["shed"] = _megawatts(sheet, columns[title], title)
    return injections_in(problem, document)


def _megawatts(sheet: Sheet, cells: Line, name: str) -> Array:
    return np.array(
        sheet.numbers(
            [c._replace(value=0.0) if c.is_dash or c.text.lower() == "off" else c for c in cells],
            f"the output of {name}",
        )
    )


def _layout(rows: list[Line], names: list[str]) -> tuple[int, list[int] | None]:
    """The header row, and each unit's column, if a row names them all."""
    for head, line in enumerate(rows[:10]):
        titles = [cell.text for cell in line]
        for form in (str, unguarded):  # our own export, where a unit may even be called "Hour"
            if [form(title) for title in titles[1 : len(names) + 1]] == [name.strip() for name in names]:
                return head, list(range(1, len(names) + 1))
        for key in (str, lambda text: squeezed(re.sub(r"[(\[]MW[)\]]", "", text))):
            position = {key(title): index for index, title in enumerate(titles)}
            where = [position.get(key(name), -1) for name in names]
            if min(where) >= 0 and len(set(where)) == len(names):
                return head, where
    return 0, None


def _by_position(rows: list[Line], names: list[str], findings: Findings) -> tuple[int, list[int]]:
    """Columns headed 1, 2, … or P1, P2, …, or not headed at all, are the units in the problem's order."""
    for head, line in enumerate(rows[:10]):
        matches = [
            re.fullmatch(r"(?:unit|gen|pg|[pgu])?([0-9]{1,6})(?:mw)?", squeezed(cell.text)) for cell in line
        ]
        numbers = {int(match[1]): index for index, match in enumerate(matches) if match}
        if sorted(numbers) == list(range(1, len(names) + 1)) and (
            len(names) > 1 or not line[numbers[1]].is_number
        ):
            findings.note("the schedule's numbered columns were taken as the problem's units, in order")
            return head, [numbers[number] for number in sorted(numbers)]
    extra = len(rows[0]) - len(names)
    counted = [row[0].text for row in rows] == [str(hour + 1) for hour in range(len(rows))]
    if all(cell.is_number or cell.is_blank for cell in rows[0]) and (extra == 0 or (extra == 1 and counted)):
        findings.note("the schedule has no header; its columns were taken as the problem's units, in order")
        return -1, list(range(extra, extra + len(names)))
    missing = [name for name in names if name not in {cell.text for cell in rows[0]}]
    raise InputError(
        f"no column was found for unit {listing(missing)}; head each unit's column of MW with its name"
    )
