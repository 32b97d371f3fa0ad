"""The prices of one commitment's dispatch: at each bus, the cost of one more MW there."""

from typing import Any

import numpy as np

from ..compiled.rows import BALANCE, price_count
from ..model.errors import warn
from ..model.tolerances import AT_LIMIT
from ..model.values import Array, Mask
from .algebra import Index
from .dispatch import DispatchProgramme
from .scenario import Scenario
from .small_changes import SmallChanges


def price_one(
    scenario: Scenario, on: Mask, shedding_cost: float, wanted: int | None = None
) -> tuple[Array, Array] | None:
    """The outputs [T,N] and the prices [T,P] of the first `wanted` periods, with P as in `price_count`.

    A price is NaN where load can move neither way. On a network, the first is left to the caller, and
    the lines' are those that go with one more MW at the first bus.
    """
    programme = DispatchProgramme(scenario, on)
    if (solution := programme.solve()) is None:
        return None
    lines = programme.coupling.lines
    if lines:
        lines.add_binding(solution, AT_LIMIT)
        programme.model.update(programme.highs)
    _hold_breaches(programme, solution)
    changes = SmallChanges(programme.highs, scenario.price)
    prices = np.full((len(on), price_count(scenario.tensors[1])), np.nan)
    power = programme.output.schedule(solution)[1]
    if not changes.solve():
        warn("HiGHS found no duals for a dispatch, so its prices are only the dearest running unit's")
        return power, prices
    for period, balance in enumerate(programme.coupling.numbers[BALANCE][:wanted]):
        if lines is None:
            prices[period, :1] = _price_of_load(changes, np.array([balance]), np.ones((1, 1)), shedding_cost)
            continue
        of_lines, shifts = lines.moves_of_load(period, changes.row_binds)
        rows = np.r_[balance, of_lines]
        moves = np.vstack([np.ones(shifts.shape[1]), shifts])
        line_prices = lines.prices(period, changes.duals_for(rows, moves[:, 0]))
        of_grid = np.r_[_price_of_load(changes, rows, moves, shedding_cost), line_prices]
        prices[period, 1 : 1 + len(of_grid)] = of_grid
    for place in range(-scenario.rows.limit_count, 0):
        row = len(scenario.rows.output) + place
        has_two_bounds = np.isfinite(scenario.rows.spare[0, row])
        blocks, block = np.unique(programme.coupling.numbers[row][:wanted], return_inverse=True)
        saving = np.array([_saving(changes, number, has_two_bounds) for number in blocks.tolist()])
        prices[:wanted, place] = saving[block] / scenario.rows.unit[row]
    return power, prices


def _saving(changes: SmallChanges, row: int, has_two_bounds: bool) -> float:
    """What one more unit of room saves in a row. Of two bounds, the one that saves more gives way."""
    if not changes.row_binds[row]:
        return 0.0
    moves = np.array([[-1.0, 1.0] if has_two_bounds else [-1.0]])
    return max(0.0, -float(changes.costs(np.array([row]), moves).min()))


def _price_of_load(changes: SmallChanges, rows: Index, moves: Array, shedding_cost: float) -> Array:
    """[buses], where one more MW at each bus moves the bounds of the rows by `moves` [rows,buses]."""
    price = np.minimum(changes.costs(rows, moves), shedding_cost)  # the added MW can itself be shed
    if (has_no_more := np.isinf(price)).any():
        price[has_no_more] = -changes.costs(rows, -moves[:, has_no_more])
    return np.where(np.isinf(price), np.nan, price)


def _hold_breaches(programme: DispatchProgramme, solution: Array) -> None:
    """Fix the penalised slacks and the binaries where they are, so that no penalty is a price."""
    coupling = programme.coupling
    spills = coupling.spills.column[coupling.spills.column >= 0].astype(np.int32)
    programme.highs.changeColsIntegrality(len(spills), spills, np.zeros(len(spills), np.uint8))
    held: list[Any] = [*coupling.breaches, spills]
    if coupling.lines:
        held.append(coupling.lines.breaches)
    values = np.pad(solution, (0, programme.model.width - len(solution)))
    values[spills] = coupling.spilt.value(values)[coupling.spills.column >= 0] > AT_LIMIT
    columns = np.concatenate(held).astype(np.int32)
    columns = columns[columns >= 0]
    programme.highs.changeColsBounds(len(columns), columns, values[columns], values[columns])
    programme.highs.changeColsCost(len(columns), columns, np.zeros(len(columns)))
