"""A problem's data by unit, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.initial import INITIAL_FIELDS
from ..model.problem import Problem
from ..model.series import collapsed
from ..model.values import Array


def column(problem: Problem, field: str, dtype: Any = np.float64) -> Any:
    """One field of every unit, [N]."""
    return np.array([getattr(unit, field) for unit in problem.units], dtype=dtype)


def initial_table(problem: Problem, field: str) -> Any:
    """One field of every unit's initial state, [S|1,1,N]."""
    states = problem.initial_state
    table = np.tile(column(problem, field, INITIAL_FIELDS[field]), (problem.scenarios if states else 1, 1, 1))
    for index, unit in enumerate(problem.units if states else ()):
        if unit.name in states:
            table[:, 0, index] = states[unit.name][field]
    return table


def unit_table(problem: Problem, kind: str, default: Array | float) -> Array:
    """One kind of series for every unit, [S|1,T|1,N]; a unit without one takes `default` [N]."""
    given = {name: collapsed(collapsed(values).T).T for name, values in getattr(problem, kind).items()}
    plane = np.broadcast_shapes((1, 1), *{values.shape for values in given.values()})
    table = np.empty((*plane, len(problem.units)))
    table[:] = default
    for index, unit in enumerate(problem.units if given else ()):
        if unit.name in given:
            table[..., index] = given[unit.name]
    return table


def padded(pairs_by_unit: Sequence[Sequence[tuple[float, float]]]) -> Array:
    """Each unit's pairs, the last one repeated to a common length: [N,length,2]."""
    length = max(map(len, pairs_by_unit), default=1)
    rows = [[*pairs, *[pairs[-1]] * (length - len(pairs))] for pairs in pairs_by_unit]
    return np.array(rows, np.float64).reshape(-1, length, 2)


def series_table(values: Sequence[Any]) -> Array:
    """[S|1,T|1,count] from numbers and series."""
    plane = np.broadcast_shapes((1, 1), *{x.shape for x in values if isinstance(x, np.ndarray)})
    table = np.empty((*plane, len(values)))
    for index, own in enumerate(values):
        table[..., index] = own
    return table


def joined_tables(*tables: Array) -> Array:
    """Tables [S|1,T|1,*] side by side."""
    plane = np.broadcast_shapes(*(table.shape[:2] for table in tables))
    return np.concatenate([np.broadcast_to(table, (*plane, table.shape[2])) for table in tables], -1)
