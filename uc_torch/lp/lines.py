"""A network in a model. It begins with few rows, and gains those that a solution breaks."""

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from ..compiled.grid import Grid
from ..compiled.monitored import NO_ROW, export_limits_of, shift_of, sorted_keys, unmonitored, with_lines
from ..compiled.tree import from_array, some_periods
from ..model.values import Array, Mask
from .algebra import Index, Model, Term, Variables
from .output import Output
from .scenario import Scenario
from .storage import Storing

ROWS_A_ROUND = 24  # of each period
NEARLY = 0.97  # of its limit: such a line is added along with the broken ones, which saves rounds
ROWS_AT_ONCE = 64


class Lines:
    """`used` [T,I] are the injections. If `elastic`, hard limits have a high price."""

    def __init__(
        self,
        model: Model,
        scenario: Scenario,
        output: Output,
        storing: Storing | None,
        used: Variables,
        elastic: bool,
    ) -> None:
        grid = scenario.tensors[1].grid
        assert grid is not None
        self.grid: Grid = grid
        self.model = model
        self.scenario = scenario
        self.elastic = elastic

        parts = [self._sum([(output.on, scenario.fleet.p_min), (output.lift, 1.0)])]
        parts += [] if storing is None else [self._sum(storing.supply, storing.forgone)]
        self.output = Variables._make(np.hstack(field) for field in zip(*parts, used, strict=True))
        self.price = scenario.rows.grid.overflow_price
        self.overflow = model.variables(np.zeros(self.price.shape), 0)  # [T,L], until a line has a row
        self.keys = torch.zeros(1, len(self.price), 0, dtype=torch.int64)
        self._rows: list[tuple[Index, Index, Index, Array]] = []  # periods, keys, numbers, and signs

        islands = grid.key_of((grid.shifts.line < 0).nonzero()[:, 0], 0, 0)
        self._add(islands.expand(1, len(self.price), -1))
        if (limits := export_limits_of(grid, scenario.tensors[0].rating)) is not None:
            self._add(limits.key)

    def _sum(self, terms: list[Term], constant: Array | float = 0.0) -> Variables:
        """A variable [T,N] of its own, so that a line's row has one entry for each unit or store."""
        plane = terms[0][0].low.shape[-2:]
        ends = [(factor * own.low, factor * own.high) for own, factor in terms]
        least, most = (
            constant
            + sum(
                pick(*pair).reshape(-1, *plane).sum(0) if pair[0].size else np.zeros(plane) for pair in ends
            )
            for pick in (np.minimum, np.maximum)
        )
        whole = self.model.variables(least, most)
        self.model.require(np.ones(plane, bool), [*terms, (whole, -1)], -constant, -constant)
        return whole

    def _add(self, keys: torch.Tensor) -> None:
        """keys [1,T,W], of which some places may be empty."""
        self.keys = sorted_keys(self.keys, keys)[0]
        rows = with_lines(self.scenario.tensors[1], keys)
        assert rows.added is not None
        need, spare = (table[0, :, rows.added_places].numpy() for table in (rows.need, rows.spare))
        period, place = (keys[0] != NO_ROW).numpy().nonzero()
        for first in range(0, len(period), ROWS_AT_ONCE):
            at = (period[first : first + ROWS_AT_ONCE], place[first : first + ROWS_AT_ONCE])
            own = keys[0][at]
            shift = -rows.added.output[rows.added.form[0][at]].numpy().T
            output = Variables._make(field[at[0]].T for field in self.output)
            headroom = -need[at]
            overflow = self._overflow_of(at[0], self.grid.parts_of(own)[0].numpy())
            for sign, where in ((1.0, np.ones(len(own), bool)), (-1.0, spare[at] == 0)):
                terms = [(output, sign * shift), (overflow, -1)]
                number = self.model.require(where, terms, high=sign * headroom, keep=self.elastic)
                self._rows.append((at[0], own.numpy(), number, np.full(len(own), sign)))

    def _overflow_of(self, period: Index, line: Index) -> Variables:
        """Each pair comes once."""
        price = self.price[period, line]
        is_hard = np.isinf(price)
        is_new = (self.overflow.column[period, line] < 0) & (self.elastic | ~is_hard)
        widest = 4 * (self.output.high.sum(1).max() + float(self.grid.base_flow.abs().max())) + 1
        cost = np.where(is_hard, self.scenario.penalty, np.where(is_hard, 0, price) / self.scenario.price)
        for whole, new in zip(self.overflow, self.model.variables(0, widest * is_new, cost), strict=True):
            whole[period[is_new], line[is_new]] = new[is_new]
        return Variables._make(field[period, line] for field in self.overflow)

    def add_broken(self, solution: Array) -> bool:
        """Test every line under every outage, and return whether that has added rows."""
        flow = self.grid.flows(from_array(self.output.value(solution))[None])
        before = self.keys
        for share in (1.0, NEARLY):
            more = unmonitored(self.grid, self.keys, *self.grid.screened(flow, share), ROWS_A_ROUND)
            if (more == NO_ROW).all():
                break
            self._add(more)
        return self.keys is not before

    def unpaid(self, solution: Array) -> float:
        """What the overflow in rows that the model lacks would cost, in its money."""
        excess = self.grid.screened(self.grid.flows(from_array(self.output.value(solution))[None]))[0]
        padded = np.pad(solution, (0, self.model.width - len(solution)))
        beyond = (excess[0].numpy() - self.overflow.value(padded) - 1e-6).clip(0)
        is_hard = np.isinf(self.price)
        price = np.where(is_hard, 0, self.price) / self.scenario.price + is_hard * self.scenario.penalty
        return float((beyond * price).sum())

    @property
    def breaches(self) -> Index:
        """The columns that break a hard limit."""
        return self.overflow.column[np.isinf(self.price)]

    def add_binding(self, solution: Array, near: float) -> None:
        """Add the rows that lie within `near` MW of their limits, since one more MW may break them."""
        grid = self.grid
        flow = grid.flows(from_array(self.output.value(solution))[None])
        narrowed = grid._replace(limit=grid.limit - near, emergency_limit=grid.emergency_limit - near)
        is_near = (narrowed.screened(flow)[0][0] > 0) & (grid.shifts.line >= 0)
        overflow = from_array(self.overflow.value(solution))
        found = []
        for period, lines in enumerate(is_near):
            moves_line = grid.shifts.outage[lines] != 0  # [near lines,1+O]
            moves_line[:, 0] = True
            place, outage = moves_line.nonzero().unbind(1)
            line = lines.nonzero()[place, 0]
            keys = torch.cat([grid.key_of(line, outage, is_reversed) for is_reversed in (0, 1)])
            now = slice(period, period + 1)
            excess = some_periods(narrowed, now).excess_of(keys[None, None], flow[:, now])[0, 0]
            binds = excess > overflow[period, grid.parts_of(keys)[0]]
            found.append(keys[binds & ~torch.isin(keys, self.keys[0, period])])
        self._add(pad_sequence(found, batch_first=True, padding_value=NO_ROW)[None])

    def moves_of_load(self, period: int, is_wanted: Mask) -> tuple[Index, Array]:
        """A period's rows [Q], and how far one more MW of load at each bus moves their bounds, [Q,buses]."""
        keys, numbers, signs = self._rows_in(period)
        chosen = is_wanted[numbers]
        return numbers[chosen], signs[chosen, None] * shift_of(self.grid, from_array(keys[chosen])).numpy()

    def prices(self, period: int, duals: Array) -> Array:
        """[lines] the saving from one more MW on each line's limits, from the duals of all rows."""
        shifts = self.grid.shifts
        keys, numbers, signs = self._rows_in(period)
        line = shifts.line[self.grid.parts_of(from_array(keys))[0]].numpy()
        saving = -signs * duals[numbers]
        return np.bincount(line[line >= 0], saving[line >= 0], shifts.line_count).astype(float)

    def _rows_in(self, period: int) -> tuple[Index, Index, Array]:
        """The keys, numbers and signs of a period's rows."""
        none = (np.zeros(0, np.int64),) * 4
        periods, keys, numbers, signs = map(np.concatenate, zip(none, *self._rows, strict=True))
        chosen = (periods == period) & (numbers >= 0)
        return keys[chosen], numbers[chosen], signs[chosen]
