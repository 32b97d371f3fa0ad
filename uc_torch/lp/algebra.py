"""Building a sparse linear model from whole arrays of variables at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..model.values import Array, Mask

CONSTANT = -1
Index = NDArray[np.int64]


class Variables(NamedTuple):
    """An array of variables. One whose bounds meet is a constant, and never reaches the solver."""

    column: Index
    constant: Array  # zero for a true variable
    low: Array
    high: Array

    def delayed(self, periods: Any, first: Any = 0.0) -> "Variables":
        """[...,T,N] moved later by `periods`, a number or [N], with the constant `first` let in."""
        count, units = self.column.shape[-2:]
        source = np.arange(count)[:, None] - periods
        inside = (source >= 0) & (source < count)
        at = (..., source.clip(0, count - 1), np.arange(units))
        fills = (CONSTANT, 1.0 * first, 1.0 * first, 1.0 * first)
        return Variables._make(np.where(inside, x[at], fill) for x, fill in zip(self, fills, strict=True))

    def by_period(self) -> "Variables":
        """[...,T,N] as [...,N,T], so that a row per period sums over the units."""
        return Variables._make(x.swapaxes(-1, -2) for x in self)

    def part(self, index: int) -> "Variables":
        return Variables._make(x[index] for x in self)

    def value(self, solution: Array) -> Array:
        return np.append(solution, 0.0)[self.column] + self.constant


Term = tuple[Variables, Any]  # with its coefficients; axes before those of the rows are summed


class Constraints(NamedTuple):
    matrix: sparse.csr_array
    low: Array
    high: Array
    number: Index  # of each row asked for; -1 where it was left out


class Model:
    def __init__(self) -> None:
        self.offset = 0.0
        self.width = 0
        self.height = 0
        self.broken = False  # whether a row of constants alone fails
        self._columns: list[tuple[Array, ...]] = []
        self._rows: list[Constraints] = []

    def variables(self, low: Any, high: Any, cost: Any = 0.0, *, integer: bool = False) -> Variables:
        low, high, cost = (x.astype(np.float64) for x in np.broadcast_arrays(low, high, cost))
        free = high > low
        column = np.full(low.shape, CONSTANT)
        column[free] = self.width + np.arange(free.sum())
        self.width += int(free.sum())
        self.offset += float((low * cost)[~free].sum())
        self.broken |= bool((high < low).any())
        self._columns.append((low[free], high[free], cost[free], np.full(free.sum(), float(integer))))
        return Variables(column, np.where(free, 0.0, low), low, np.maximum(low, high))

    def rows(
        self,
        where: Mask,
        terms: Sequence[Term],
        low: Any = -np.inf,
        high: Any = np.inf,
        *,
        keep: bool = False,
    ) -> Constraints:
        """low ≤ Σ terms ≤ high where `where` holds.

        Rows that the variables' bounds alone settle are left out, unless we `keep` them for their prices.
        """
        count = int(where.sum())
        constant, least, most = np.zeros((3, count))
        entries = []
        for variables, coefficient in terms:
            factor = np.broadcast_to(coefficient, variables.column.shape)[..., where]
            shape = (int(np.prod(factor.shape[:-1])), count)
            factor = factor.reshape(shape)
            column, fixed, lower, upper = (x[..., where].reshape(shape) for x in variables)
            constant += (factor * fixed).sum(0)
            least += np.minimum(factor * lower, factor * upper).sum(0)
            most += np.maximum(factor * lower, factor * upper).sum(0)
            used = (column != CONSTANT) & (factor != 0)
            entries.append((factor[used], used.nonzero()[1], column[used]))
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, (row, column)), shape=(count, self.width))
        low, high = (np.broadcast_to(bound, where.shape)[where] for bound in (low, high))
        binding = (least < low - 1e-9) | (most > high + 1e-9)
        empty = np.diff(matrix.indptr) == 0
        self.broken |= bool((empty & ((constant < low - 1e-6) | (constant > high + 1e-6))).any())
        kept = (binding | keep) & ~empty
        number = np.full(where.shape, -1)
        number[where] = np.where(kept, self.height + kept.cumsum() - 1, -1)
        return Constraints(matrix[kept], (low - constant)[kept], (high - constant)[kept], number)

    def require(
        self,
        where: Mask,
        terms: Sequence[Term],
        low: Any = -np.inf,
        high: Any = np.inf,
        *,
        keep: bool = False,
    ) -> Index:
        """Add `rows` to the model, and return their numbers."""
        if not where.any():
            return np.full(where.shape, -1)
        return self.add(self.rows(where, terms, low, high, keep=keep))

    def add(self, rows: Constraints) -> Index:
        self._rows.append(rows)
        self.height += len(rows.low)
        return rows.number

    @property
    def has_integers(self) -> bool:
        return any(columns[3].any() for columns in self._columns)

    def for_highs(self, *, relaxed: bool = False) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        self.update(highs, relaxed=relaxed)
        return highs

    def update(self, highs: highspy.Highs, *, relaxed: bool = False) -> None:
        """Hand it the columns and rows that it lacks."""
        first = highs.getNumCol()
        low, high, cost, integer = (
            np.concatenate(field)[first:] for field in zip(*self._columns, strict=True)
        )
        columns = np.arange(first, self.width, dtype=np.int32)
        highs.addVars(len(columns), low, high)
        highs.changeColsCost(len(columns), columns, cost)
        highs.changeObjectiveOffset(self.offset)
        if integer.any() and not relaxed:
            highs.changeColsIntegrality(len(columns), columns, integer.astype(np.uint8))
        ends = np.cumsum([len(rows.low) for rows in self._rows])
        for index in np.flatnonzero(ends > highs.getNumRow()):
            _add_rows(highs, self._rows[index])


def _add_rows(highs: highspy.Highs, rows: Constraints) -> None:
    matrix = rows.matrix
    starts = matrix.indptr[:-1].astype(np.int32)
    columns = matrix.indices.astype(np.int32)
    highs.addRows(len(rows.low), rows.low, rows.high, matrix.nnz, starts, columns, matrix.data)
