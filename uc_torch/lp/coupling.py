"""The table of rows in a model, with the stores and injections that stand beside the units."""

from collections.abc import Sequence

import numpy as np

from ..compiled.rows import BALANCE, CAPACITY, RESERVE
from ..model.values import Array, Mask
from .algebra import Index, Model, Term, Variables
from .lines import Lines
from .output import Output
from .scenario import Scenario
from .storage import Storing


class Coupling:
    """`held` is each unit's reserve [T,N]. If `elastic`, hard rows may be missed at a high price."""

    def __init__(
        self,
        model: Model,
        scenario: Scenario,
        output: Output,
        held: Sequence[Term],
        starts: Variables,
        elastic: bool,
    ) -> None:
        self.model = model
        self.scenario = scenario
        self.elastic = elastic
        rows = scenario.rows
        self.storing = storing = None if rows.stores is None else Storing(model, scenario)
        self.used = model.variables(0, rows.injections.room, rows.injections.price / scenario.price)
        model.offset += rows.injections.base_cost.sum() / scenario.price
        self.lines = (
            None if rows.grid is None else Lines(model, scenario, output, storing, self.used, elastic)
        )
        self.breaches: list[Index] = []  # the columns that break a hard row
        self.numbers: dict[int, Index] = {}  # [T] by row of the table, that of each period's block

        power: list[Term] = [(output.on, scenario.fleet.p_min), (output.lift, 1.0)]
        self.spilt, self.spills, wasted = self._surplus_as_reserve()
        table = scenario.tensors[1]
        on_output = (part.numpy() for part in table.by_kind(table.output))
        for row, (units, stores, injections) in enumerate(zip(*on_output, strict=True)):
            terms = [*_summed(power, units), *_summed(held, rows.reserve[row])]
            terms += _summed([(output.on, 1.0)], rows.on[row]) + _summed([(starts, 1.0)], rows.starts[row])
            terms += _summed([(self.used, 1.0)], injections) + _summed(
                storing.supply if storing else [], stores
            )
            terms.append((self.spilt, {BALANCE: -1.0, RESERVE: 1.0}.get(row, 0.0)))
            terms.append((wasted, -float(row == BALANCE)))
            if row != CAPACITY:
                self._require(row, terms, rows.need[:, row] - (storing.forgone @ stores if storing else 0))

    def _require(self, row: int, terms: list[Term], need: Array) -> None:
        """One row of the table, from its terms [...,T] and its need [T]."""
        scenario = self.scenario
        closes = scenario.rows.closes[:, row]
        block = closes.cumsum() - closes
        if not closes.all():
            terms = _by_block(terms, closes)
            need = np.bincount(block, need).astype(float)
        spare, price = (table[closes, row] for table in (scenario.rows.spare, scenario.rows.price))
        is_hard = np.isinf(price)
        # Missing demand costs more than missing any other row, so that reserve is spent first.
        penalty = scenario.penalty * (1 + (row == BALANCE))
        cost = np.where(is_hard, penalty, np.where(is_hard, 0, price) / scenario.price)
        widest = (_extent(terms, len(need)) + abs(need) + 1) * (self.elastic | ~is_hard)
        short = self.model.variables(0, widest, cost)
        excess = self.model.variables(0, widest * np.isfinite(spare), cost)
        self.breaches += [short.column[is_hard], excess.column[is_hard]]
        terms = [*terms, (short, 1), (excess, -1)]
        numbers = self.model.require(np.ones(len(need), bool), terms, need, need + spare, keep=self.elastic)
        self.numbers[row] = numbers[block]

    def _surplus_as_reserve(self) -> tuple[Variables, Variables, Variables]:
        """[T] the surplus that counts as reserve, whether there is any, and the injections' part of it."""
        rows = self.scenario.rows
        model = self.model
        most = rows.allows_surplus * rows.need[:, RESERVE]
        spilt = model.variables(0, most)
        injected = self.used.high.sum(1)
        either = (most > 0) & (injected > 0)
        spills = model.variables(0, either, integer=True)
        model.require(either, [(spilt, 1), (spills, -most)], high=0)
        # wasted ≥ Σ used − injected·(1 − spills)
        wasted = model.variables(0, either * injected)
        model.require(either, [(self.used.by_period(), 1), (wasted, -1), (spills, injected)], high=injected)
        return spilt, spills, wasted

    def injections(self, solution: Array) -> Array:
        """[T,I] in MW."""
        return self.scenario.rows.injections.lowest + self.used.value(solution).clip(0, self.used.high)


def _summed(terms: Sequence[Term], coefficient: Array) -> list[Term]:
    """Terms [...,T,assets] weighted by asset, for a row a period."""
    if not coefficient.any():
        return []
    return [
        (variables.by_period(), np.broadcast_to(factor * coefficient, variables.low.shape[-2:]).T)
        for variables, factor in terms
    ]


def _by_block(terms: Sequence[Term], closes: Mask) -> list[Term]:
    """Terms [...,T] as [...,longest block,blocks], for a row a block."""
    last = np.flatnonzero(closes)
    length = np.diff(last, prepend=-1)
    age = np.arange(length.max())[:, None]
    period = (last - age).clip(0)
    return [
        (
            Variables._make(x[..., period] for x in own),
            np.broadcast_to(factor, own.low.shape)[..., period] * (age < length),
        )
        for own, factor in terms
    ]


def _extent(terms: Sequence[Term], rows: int) -> Array:
    """[rows] the most that the sum of terms [...,rows] can be in size."""
    sizes = (abs(factor) * np.maximum(abs(own.low), abs(own.high)) for own, factor in terms)
    return sum((size.reshape(-1, rows).sum(0) for size in sizes), np.zeros(rows))
