"""The exact dispatch of one commitment as a linear programme, and its prices."""

import highspy
import numpy as np

from ..model.values import Array, Mask
from ..tensors.ranges import range_of
from ..tensors.rows import BALANCE, price_count
from ..tensors.tree import from_array
from .algebra import Model, Term
from .coupling import Coupling
from .highs import run
from .output import Output
from .scenario import Scenario

QUADRATIC_ERROR = 1e-10  # of the cost: tangents are added until quadratic terms are this exact
MOST_REFINEMENTS = 40
NUDGE = 2e-5  # MW of demand: well above HiGHS's tolerance, and too little to pass a corner


class _Programme:
    """Hard rows may be missed at a high price, so that any commitment comes as close as it can."""

    def __init__(self, scenario: Scenario, on: Mask) -> None:
        self.scenario = scenario
        self.model = Model()
        running = on & ~scenario.fleet.out
        self.on = self.model.variables(running, running, scenario.base_cost / scenario.price)
        held = self._without_ramps() if scenario.fleet.ramps is None else self._with_ramps(running)
        self.coupling = Coupling(self.model, scenario, self.output, held, elastic=True)
        self.highs = self.model.for_highs()

    def _without_ramps(self) -> list[Term]:
        span = self.scenario.fleet.span
        self.output = Output(self.model, self.scenario, self.on, span)
        return [(self.on, span), (self.output.lift, -1.0)]

    def _with_ramps(self, running: Mask) -> list[Term]:
        fleet = self.scenario.tensors[0]
        assert fleet.ramps is not None
        limits = range_of(fleet, fleet.ramps, from_array(running[None]))
        floor, top, ceiling, continues = (limit[0].numpy().copy() for limit in limits)
        ramps = self.scenario.fleet.ramps
        reachable = np.maximum(ramps.rise[0], floor[0])  # of two rules that clash, the ramp gives way
        ceiling[0] = np.minimum(ceiling[0], np.where(continues[0], reachable, np.inf))
        floor[0] = np.maximum(floor[0], np.where(continues[0], -ramps.fall[0], 0))
        continues[0] = False
        ceiling = ceiling.clip(0)
        self.output = Output(self.model, self.scenario, self.on, top.clip(0, ceiling), floor)

        lift = self.output.lift
        before = lift.delayed(1)
        climbs = continues & (ramps.rise < ceiling)
        asked = self.scenario.rows.need[:, BALANCE + 1 :] > 0
        asked = asked.any(1, keepdims=True) | self.scenario.rows.has_own_rows
        spare = self.model.variables(0, ceiling * (climbs & asked))
        self.model.require(climbs & asked, [(lift, 1), (spare, 1)], high=ceiling)
        self.model.require(climbs, [(lift, 1), (spare, 1), (before, -1)], high=ramps.rise)
        self.model.require(continues, [(before, 1), (lift, -1)], high=ramps.fall)
        return [(spare, 1.0), (self.on, ceiling * ~climbs), (lift, -1.0 * ~climbs)]

    def solve(self) -> Array | None:
        lines = self.coupling.lines
        left = MOST_REFINEMENTS
        while (solution := run(self.highs, mip_rel_gap=1e-9, mip_feasibility_tolerance=1e-9)) is not None:
            allowed = QUADRATIC_ERROR * abs(self.highs.getObjectiveValue())
            tangents = self.output.missing_tangents(solution, allowed)
            if not (lines and lines.add_broken(solution)) and (tangents is None or not (left := left - 1)):
                break
            if tangents is not None:
                self.model.add(tangents)
            self.model.update(self.highs)
        return solution


def dispatch_one(scenario: Scenario, on: Mask) -> tuple[Array, Array | None, Array | None] | None:
    """The cheapest outputs [T,N], stores' plan [T,K,4] and injections [T,I], or the least violating.

    None if a unit or a store cannot follow its own rules.
    """
    programme = _Programme(scenario, on)
    if (solution := programme.solve()) is None:
        return None
    storing = programme.coupling.storing
    lines = programme.coupling.lines
    plan = storing.plan(solution) if storing else None
    return programme.output.schedule(solution)[1], plan, lines.injections(solution) if lines else None


def price_one(scenario: Scenario, on: Mask, wanted: int | None = None) -> tuple[Array, Array] | None:
    """Outputs [T,N], and prices [T,1] that are NaN where demand can move neither way.

    On a network that is the price at the first bus, and those of all buses and lines follow it.
    At a corner any price between two slopes is a dual. Nudging one period's demand picks a side.
    That is done for the first `wanted` periods.
    """
    programme = _Programme(scenario, on)
    if (solution := programme.solve()) is None:
        return None
    highs = programme.highs
    _hold_breaches(programme, solution)
    sides = highs.getLp().row_lower_
    lines = programme.coupling.lines
    prices = np.full((len(on), price_count(scenario.tensors[1])), np.nan)
    for period, row in enumerate(programme.coupling.balance_rows[:wanted].tolist()):
        for nudge in (NUDGE, -NUDGE, *[0.0] * bool(lines)) if row >= 0 else ():
            highs.changeRowBounds(row, sides[row] + nudge, sides[row] + nudge)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                duals = np.array(highs.getSolution().row_dual) * scenario.price
                prices[period, 0] = duals[row]
                prices[period, 1:] = lines.prices(period, duals[row], duals) if lines else 0
                break
        if row >= 0:
            highs.changeRowBounds(row, sides[row], sides[row])
    return programme.output.schedule(solution)[1], prices


def _hold_breaches(programme: _Programme, solution: Array) -> None:
    """Fix the penalised slacks and the binaries where they are, so that no penalty is a price."""
    coupling = programme.coupling
    spills = coupling.spills.column[coupling.spills.column >= 0].astype(np.int32)
    programme.highs.changeColsIntegrality(len(spills), spills, np.zeros(len(spills), np.uint8))
    held = [coupling.short.column[coupling.hard], coupling.unsheddable.column, spills]
    if coupling.lines:
        held.append(coupling.lines.breaches)
    if not programme.scenario.rows.allows_surplus:
        held.append(coupling.surplus.column)
    values = solution.copy()
    values[spills] = coupling.spilt.value(solution)[coupling.spills.column >= 0] > NUDGE
    columns = np.concatenate(held).astype(np.int32)
    columns = columns[columns >= 0]
    programme.highs.changeColsBounds(len(columns), columns, values[columns], values[columns])
    programme.highs.changeColsCost(len(columns), columns, np.zeros(len(columns)))
