"""Commitment, starts and stops, with minimum times and start-up costs.

The minimum times are Rajan and Takriti's (2005). Start-up costs match each start with the stop
before it, as in Knueven, Ostrowski and Watson (2020).
"""

from typing import NamedTuple

import numpy as np

from ..model.values import Array, Mask
from .algebra import Index, Model, Term, Variables
from .extensive import Decisions


class Switches(NamedTuple):
    """Binaries, each [T,C]."""

    on: Variables
    start: Variables
    stop: Variables  # off, after a period on

    def some(self, columns: Index) -> "Switches":
        return Switches._make(Variables._make(x[:, columns] for x in bits) for bits in self)


def switches_of(model: Model, decisions: Decisions, low: Mask, high: Mask) -> Switches:
    """`low` and `high` [T,C] bound the commitment."""
    switching, reach, rules, on_cost, price = decisions
    on = model.variables(low, high, on_cost, integer=True)
    before = on.delayed(1, switching.initially_on[0])
    start = model.variables(
        on.low * (1 - before.high),
        on.high * (1 - before.low) * reach.may_start,
        switching.tier_cost.max(0) / price,
        integer=True,
    )
    stop = model.variables(
        before.low * (1 - on.high),
        before.high * (1 - on.low) * reach.may_stop,
        switching.shutdown_cost / price,
        integer=True,
    )
    free = (on.high > on.low) | (before.high > before.low)
    model.require(free, [(on, 1), (before, -1), (start, -1), (stop, 1)], 0, 0)

    loose = np.broadcast_to(free.any(0), free.shape)
    model.require(loose, [*_recent(start, rules.min_up * loose[0]), (on, -1)], high=0)
    model.require(loose, [*_recent(stop, rules.min_down * loose[0]), (on, 1)], high=1)
    switches = Switches(on, start, stop)
    _start_tiers(model, decisions, switches)
    return switches


def _recent(switch: Variables, periods: np.ndarray) -> list[Term]:
    """The sum of a switch over the last `periods` [C]."""
    return [(switch.delayed(lag), lag < periods) for lag in range(min(periods.max(), len(switch.low)))]


def _start_tiers(model: Model, decisions: Decisions, switches: Switches) -> None:
    """Every start pays the dearest tier, and earns back what the tier of its rest saves."""
    on, start, stop = switches
    rules = decisions.rules
    tier_cost = decisions.switching.tier_cost
    period = np.arange(len(on.low))[:, None]

    def refund(cost: Array, possible: Array) -> Variables:
        saving = (cost - tier_cost.max(0)).clip(max=0)
        return model.variables(0, start.high * possible * (saving < 0), saving / decisions.price)

    falling = (np.diff(tier_cost, axis=0) < 0).any(0)
    is_first = ~rules.initially_on & ~(falling & (period >= rules.cold_rest))
    first = refund(rules.first_switch[:-1], is_first)
    cold = refund(rules.cold_start, period >= rules.cold_rest)
    by_rest = [(first, period), (cold, rules.cold_rest)]
    by_stop: list[Term] = []
    for extra, cost in enumerate(rules.warm_start):
        rest = rules.min_down + extra
        warm = refund(cost, stop.delayed(rest).high)
        if warm.high.any():
            by_rest.append((warm, rest))
            by_stop.append((warm.delayed(-rest), 1.0))
    model.require(start.high > 0, [*((match, 1.0) for match, _ in by_rest), (start, -1)], high=0)
    model.require(stop.high > 0, [*by_stop, (stop, -1)], high=0)
    model.require(~rules.initially_on[0], [(first, 1)], high=1)

    # Where a longer rest is cheaper, a start must not claim one that a run has broken.
    for lag in range(1, (rules.cold_rest * falling).max() + 1):
        claims = [(match, rest >= lag) for match, rest in by_rest]
        model.require(falling & (start.high > 0), [*claims, (on.delayed(lag), 1)], high=1)
