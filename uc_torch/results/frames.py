"""A schedule as pandas frames, with a row for each period, or for each block of a limit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..model.errors import InputError, suggestion
from ..model.storage import STORAGE_COLUMNS
from ..model.values import shown
from .checked import CheckedSchedule
from .limits import limit_columns

Table = tuple[Any, Any]  # values [T,columns], and the columns


def frame_of(schedule: CheckedSchedule, what: str) -> pd.DataFrame:
    known = [*TABLES, "limits"]
    if not isinstance(what, str) or what not in known:
        raise InputError(f"a schedule has no table {shown(what)}; {suggestion(what, known)}")
    if what == "limits":
        frame = _limits(schedule)
    else:
        values, columns = TABLES[what](schedule)
        frame = pd.DataFrame(values, _periods(schedule), columns, copy=True)
    frame.attrs = {"cost": schedule.cost, "feasible": schedule.feasible}
    return frame


def _periods(schedule: CheckedSchedule) -> pd.Index:
    problem = schedule.problem
    if problem.timestamps is not None:
        return problem.timestamps
    return pd.RangeIndex(1, problem.periods + 1, name=problem.period_name)


def _limits(schedule: CheckedSchedule) -> pd.DataFrame:
    if not schedule.problem.limits:
        raise InputError("the problem has no limits; add a Limit to its constraints, or ask for 'system'")
    columns = limit_columns(schedule)
    names = pd.Index(columns.pop("limit"), name="limit")
    first = _periods(schedule)[columns.pop("first_period") - 1]
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays([names, first]))


def _units(schedule: CheckedSchedule) -> pd.Index:
    return pd.Index(schedule.problem.unit_names, name="unit")


def _system(schedule: CheckedSchedule) -> Table:
    problem = schedule.problem

    def each(field: str) -> list[float]:
        return [getattr(period, field) for period in schedule.periods]

    prices = np.full(problem.periods, np.nan) if schedule.prices is None else schedule.prices
    columns = {
        "demand": problem.demand[0],
        "thermal": each("output"),
        "renewable": each("renewable"),
        "charged": schedule.storage[..., 0].sum(1),
        "discharged": schedule.storage[..., 1].sum(1),
        "unserved": each("unserved"),
        "reserve_needed": problem.reserve[0],
        "reserve_held": each("reserve"),
        "cost": each("cost"),
        "price": problem._per_mwh(prices),
    }
    return np.column_stack(list(columns.values())), list(columns)


def _renewables(schedule: CheckedSchedule) -> Table:
    power = schedule.renewable_power
    return np.reshape(list(power.values()), (-1, schedule.problem.periods)).T, pd.Index(
        list(power), name="renewable"
    )


def _storage(schedule: CheckedSchedule) -> Table:
    names = [store.name for store in schedule.problem.storage]
    columns = pd.MultiIndex.from_product([names, STORAGE_COLUMNS], names=["store", None])
    return schedule.storage.reshape(schedule.problem.periods, len(columns)), columns


def _flow(schedule: CheckedSchedule) -> Table:
    if (network := schedule.problem.network) is None:
        raise InputError("the problem has no network, so there are no flows; ask for 'system'")
    return schedule.flow, pd.Index(network.branch_names, name="branch")


def _bus_prices(schedule: CheckedSchedule) -> Table:
    if (network := schedule.problem.network) is None or schedule.bus_prices is None:
        raise InputError("only a solver's feasible schedule on a network has bus prices; ask for 'system'")
    return schedule.problem._per_mwh(schedule.bus_prices), pd.Index(list(network.buses), name="bus")


TABLES: dict[str, Callable[[CheckedSchedule], Table]] = {
    "power": lambda schedule: (schedule.power, _units(schedule)),
    "commitment": lambda schedule: (schedule.commitment, _units(schedule)),
    "system": _system,
    "renewables": _renewables,
    "storage": _storage,
    "flow": _flow,
    "bus_prices": _bus_prices,
}
