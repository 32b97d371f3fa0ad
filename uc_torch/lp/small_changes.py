"""What it costs to move the bounds of some rows of a solved linear programme by a little.

At a corner many sets of duals are optimal, and the one that prices one move need not price another. So
each move's cost is the optimum of a programme of its own, whose variables are the changes to the
solution: each bound that binds is 0, and the others are gone. One basis usually serves all moves, and
HiGHS runs again only for those that it does not.
"""

from typing import Any

import highspy
import numpy as np

from ..model.tolerances import AT_LIMIT
from ..model.values import Array, Mask
from .algebra import Index

NO_MOVE = 1e-6  # MW for each MW of a move: a smaller change is rounding


class SmallChanges:
    """The programme of changes to an optimum. `money` is the unit of the original's costs."""

    def __init__(self, original: highspy.Highs, money: float) -> None:
        original.run()
        optimum = original.getSolution()
        lp = original.getLp()
        self.money = money
        self.columns = lp.num_col_
        value = np.r_[optimum.col_value, optimum.row_value]  # here and below, the columns and then the rows
        self.low = np.where(value - np.r_[lp.col_lower_, lp.row_lower_] <= AT_LIMIT, 0.0, -np.inf)
        self.high = np.where(np.r_[lp.col_upper_, lp.row_upper_] - value <= AT_LIMIT, 0.0, np.inf)
        self.binds = (self.low == 0) | (self.high == 0)
        self.row_binds = self.binds[self.columns :]
        lp.col_lower_, lp.row_lower_ = np.split(self.low, [self.columns])
        lp.col_upper_, lp.row_upper_ = np.split(self.high, [self.columns])
        self.highs: Any = highspy.Highs()  # whose type stubs lack the methods on a basis
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")  # or there may be no basis to read
        self.highs.passModel(lp)
        self.highs.setBasis(original.getBasis())

    def solve(self) -> bool:
        """Run HiGHS, and keep the duals and the basis. It gives whether there is an optimum."""
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        self.duals = self.money * np.array(self.highs.getSolution().row_dual)
        basic = self.highs.getBasicVariables()[1]
        self.basic = np.where(basic >= 0, basic, self.columns - 1 - basic)  # HiGHS writes row r as −1 − r
        return True

    def duals_for(self, rows: Index, move: Array) -> Array:
        """The duals of all rows that go with one move [rows]."""
        self.costs(rows, move[:, None])
        return self.duals

    def costs(self, rows: Index, moves: Array) -> Array:
        """[M] the cost of each of the moves [rows,M]. It is infinite if no solution can follow."""
        cost = np.full(moves.shape[1], np.nan)
        while (is_open := np.isnan(cost)).any():
            is_served = is_open & self._basis_follows(rows, moves)
            cost[is_served] = self.duals[rows] @ moves[:, is_served]
            if not (is_open := is_open & ~is_served).any():
                break
            first = int(is_open.argmax())
            self._move_bounds(rows, moves[:, first])
            if is_possible := self.solve():
                cost[first] = self.duals[rows] @ moves[:, first]
            else:
                cost[is_open & self._impossible_like(first, rows, moves)] = np.inf
            self._move_bounds(rows, np.zeros(len(rows)))
            if not is_possible:
                self.solve()
        return cost

    def _basis_follows(self, rows: Index, moves: Array) -> Mask:
        """[M] whether the basic variables stay within their bounds under each move."""
        at_bound = np.flatnonzero(self.binds[self.basic])
        inverse = np.column_stack([self.highs.getBasisInverseCol(row)[1][at_bound] for row in rows.tolist()])
        is_moved = inverse.any(1)
        variable = self.basic[at_bound[is_moved]]
        change = inverse[is_moved] @ moves
        change[variable >= self.columns] *= -1  # a row's variable is minus its value
        is_within = (change >= self.low[variable, None] - NO_MOVE) & (
            change <= self.high[variable, None] + NO_MOVE
        )
        return is_within.all(0)

    def _impossible_like(self, failed: int, rows: Index, moves: Array) -> Mask:
        """[M] the move that has just failed, and all that lean the same way along its dual ray (Farkas)."""
        _, has_ray, ray = self.highs.getDualRay()
        lean = np.asarray(ray)[rows] @ moves if has_ray else np.zeros(moves.shape[1])
        is_impossible = lean * lean[failed] > NO_MOVE * lean[failed] ** 2
        is_impossible[failed] = True
        return is_impossible

    def _move_bounds(self, rows: Index, move: Array) -> None:
        for row, by in zip(rows.tolist(), move.tolist(), strict=True):
            place = self.columns + row
            self.highs.changeRowBounds(row, self.low[place] + by, self.high[place] + by)
