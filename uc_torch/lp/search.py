"""The best commitment within given bounds, by branch and bound."""

import math
from typing import Any, NamedTuple

from ..model.values import Mask
from .formulation import Formulation
from .highs import INFEASIBLE, Deadline, run, start_from
from .scenario import Scenario

MOST_REFINEMENTS = 30


class Outcome(NamedTuple):
    on: Mask | None
    bound: float  # infinite if there is shown to be no schedule


def solve_within(
    scenario: Scenario,
    clock: Deadline,
    gap: float,
    *,
    between: tuple[Mask, Mask] | None = None,
    elastic: bool = False,
    start: Mask | None = None,
    refinements: int = MOST_REFINEMENTS,
    **options: Any,
) -> Outcome:
    """Tangents are added until the true cost meets `gap`. `options` go to HiGHS."""
    low, high = between or (~scenario.reach.may_rest, scenario.reach.may_run)
    formulation = Formulation(scenario, low, high, elastic=elastic)
    model = formulation.model
    output = formulation.output
    if model.broken:
        return Outcome(None, math.inf)
    options |= {"mip_rel_gap": gap / 2, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-7}
    best = None
    bound = -math.inf
    cheapest = math.inf
    for _ in range(refinements):
        highs = model.for_highs()
        if start is not None:
            start_from(highs, formulation.on.column, start)
        solution = run(highs, clock, **options)
        if highs.getModelStatus() in INFEASIBLE:
            return Outcome(None, math.inf)
        if model.has_integers:
            bound = max(bound, highs.getInfo().mip_dual_bound)
        if solution is None:
            break
        value = highs.getObjectiveValue() if model.width else model.offset
        if not model.has_integers and not clock.should_stop():
            bound = value
        if (cost := value + output.understated(solution).sum()) < cheapest:
            cheapest = cost
            best = output.schedule(solution)[0]
        tangents = output.missing_tangents(solution, gap / 2 * abs(value))
        if tangents is None or cheapest - bound <= gap * abs(bound) or clock.should_stop():
            break
        model.add(tangents)
        start = best
    return Outcome(best, bound * scenario.price)
