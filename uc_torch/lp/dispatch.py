"""The exact dispatch of one commitment as a linear programme."""

import numpy as np

from ..compiled.ranges import range_of
from ..compiled.rows import RESERVE, SYSTEM_ROWS
from ..compiled.tree import from_array
from ..model.values import Array, Mask
from .algebra import Model, Term
from .coupling import Coupling
from .highs import run
from .output import Output
from .scenario import Scenario

QUADRATIC_ERROR = 1e-10  # of the cost: tangents are added until quadratic terms are this exact
MOST_REFINEMENTS = 40


class DispatchProgramme:
    """Hard rows may be missed at a high price, so that any commitment comes as close as it can."""

    def __init__(self, scenario: Scenario, on: Mask) -> None:
        self.scenario = scenario
        self.model = Model()
        running = on & ~scenario.fleet.out
        self.on = self.model.variables(running, running, scenario.base_cost / scenario.price)
        held = self._without_ramps() if scenario.fleet.ramps is None else self._with_ramps(running)
        starts = running & ~np.vstack([scenario.fleet.switching.initially_on[:1], running[:-1]])
        started = self.model.variables(starts, starts)
        self.coupling = Coupling(self.model, scenario, self.output, held, started, elastic=True)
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
        rows = self.scenario.rows
        asked = (rows.need[:, RESERVE, None] > 0) | rows.reserve[SYSTEM_ROWS:].any()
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


def dispatch_one(scenario: Scenario, on: Mask) -> tuple[Array, Array, Array] | None:
    """The cheapest outputs [T,N], stores' plan [T,K,4] and injections [T,I], or the least violating.

    None if a unit or a store cannot follow its own rules.
    """
    programme = DispatchProgramme(scenario, on)
    if (solution := programme.solve()) is None:
        return None
    storing = programme.coupling.storing
    plan = storing.plan(solution) if storing else np.zeros((len(on), 0, 4))
    return programme.output.schedule(solution)[1], plan, programme.coupling.injections(solution)
