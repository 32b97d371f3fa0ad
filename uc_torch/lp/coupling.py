"""The coupling rows in a model, with the resources and shortfalls that stand beside the units."""

from collections.abc import Sequence

import numpy as np

from ..compiled.rows import BALANCE, RESERVE
from .algebra import Model, Term, Variables
from .lines import Lines
from .output import Output
from .scenario import Scenario
from .storage import Storing


class Coupling:
    """`held` is each unit's reserve [T,N]. If `elastic`, hard rows may be missed at a high price."""

    def __init__(
        self, model: Model, scenario: Scenario, output: Output, held: Sequence[Term], elastic: bool
    ) -> None:
        rows = scenario.rows
        need = rows.need.T
        self.hard = np.isinf(rows.price.T)
        price = np.where(self.hard, 0, rows.price.T) / scenario.price
        most_output = (scenario.fleet.p_min * output.on.high + output.lift.high.sum(0)).sum(1)
        self.storing = storing = None if rows.stores is None else Storing(model, scenario)
        self.lines = None if rows.grid is None else Lines(model, scenario, output, storing, elastic)
        most_surplus = (most_output + (storing.most if storing else 0) - need[BALANCE]).clip(0)

        # Missing demand costs more than missing any other row, so that reserve is spent first.
        breach = np.full(price.shape, scenario.breach_price)
        breach[BALANCE] *= 2
        most_short = need.clip(0) + (-rows.output).max(1, initial=0)[:, None] * most_output
        most_short = (most_short + 1) * (elastic | ~self.hard)
        beyond_load = np.zeros(len(rows.need))
        if (sheddable := scenario.tensors[1].most_shortfall) is not None:
            beyond_load = most_short[BALANCE] * elastic
            most_short[BALANCE] = sheddable[0].numpy()
        self.short = model.variables(0, most_short, np.where(self.hard, breach, price))
        self.unsheddable = model.variables(0, beyond_load, breach[BALANCE])
        self.surplus = model.variables(
            0,
            (most_surplus + 1) * (rows.allows_surplus or elastic),
            breach[BALANCE] * (not rows.allows_surplus),
        )
        self.used = model.variables(0, rows.resources.room.T, rows.resources.price.T / scenario.price)
        model.offset += rows.resources.base_cost.sum() / scenario.price

        every = np.ones(len(rows.need), bool)
        self.spilt = spilt = self._spilt(model, scenario, most_surplus)
        power: list[Term] = [(output.on, scenario.fleet.p_min), (output.lift, 1.0)]
        for row, least in enumerate(need):
            terms = [*_summed(power, rows.output[row]), *_summed(held, rows.reserve[row])]
            terms.append((self.short.part(row), 1))
            if row == BALANCE:
                terms += [(self.used, 1), (self.unsheddable, 1), (self.surplus, -1), (spilt, -1)]
                terms += [self.lines.supply] if self.lines else []
                if storing:
                    terms += storing.supply
                    least = least - storing.constant
                self.balance_rows = model.require(every, terms, least, least, keep=elastic)
            else:
                model.require(every, [*terms, (spilt, float(row == RESERVE))], low=least)

    def _spilt(self, model: Model, scenario: Scenario, most_surplus: np.ndarray) -> Variables:
        """Surplus that counts as reserve. There is none until all is curtailed and nothing is shed."""
        rows = scenario.rows
        counts = rows.allows_surplus & (rows.need[:, RESERVE] > 0)
        most_surplus = np.minimum(most_surplus, rows.need[:, RESERVE])
        spilt = model.variables(0, most_surplus * counts)
        shed = self.short.part(BALANCE)
        others = self.used.high.sum(0) + shed.high
        either = counts & (self.used.high.any(0) | ~self.hard[BALANCE])
        self.spills = model.variables(0, either & (most_surplus > 0), integer=True)
        model.require(either, [(spilt, 1), (self.spills, -most_surplus)], high=0)
        model.require(either, [(self.used, 1), (shed, 1), (self.spills, others)], high=others)
        return spilt


def _summed(terms: Sequence[Term], coefficient: np.ndarray) -> list[Term]:
    """Terms [...,T,N] weighted by unit, for a row a period."""
    if not coefficient.any():
        return []
    return [
        (variables.by_period(), np.broadcast_to(factor * coefficient, variables.low.shape[-2:]).T)
        for variables, factor in terms
    ]
