"""The best commitment within given bounds, by branch and bound."""

import math
from typing import Any, NamedTuple

from ..model.values import Mask
from .extensive import Extensive
from .formulation import Formulation
from .highs import INFEASIBLE, Deadline, run, start_from

MOST_REFINEMENTS = 30
FIRST_GAP = 0.01  # on a network, until a solution breaks no row that the model lacks


class Searched(NamedTuple):
    on: Mask | None  # [T,C]
    bound: float  # infinite if there is shown to be no schedule


def solve_within(
    form: Extensive,
    clock: Deadline,
    gap: float,
    *,
    between: tuple[Mask, Mask] | None = None,
    elastic: bool = False,
    start: Mask | None = None,
    refinements: int = MOST_REFINEMENTS,
    **options: Any,
) -> Searched:
    """Tangents are added until the true cost meets `gap`, and a network's rows until none is broken.

    `options` go to HiGHS.
    """
    reach = form.decisions.reach
    low, high = between or (~reach.may_rest, reach.may_run)
    formulation = Formulation(form, low, high, elastic=elastic)
    model = formulation.model
    outputs = formulation.outputs
    if formulation.lines:
        _add_lines_of_relaxation(formulation, clock)
    is_rough = bool(formulation.lines) and gap < FIRST_GAP and start is None
    options |= {"mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-7}
    best = None
    bound = -math.inf
    cheapest = math.inf
    while refinements:
        if model.broken:
            return Searched(None, math.inf)
        options["mip_rel_gap"] = FIRST_GAP if is_rough else gap / 2
        highs = model.for_highs()
        if start is not None:
            start_from(highs, formulation.on.column, start)
        solution = run(highs, clock, **options)
        if highs.getModelStatus() in INFEASIBLE:
            return Searched(None, math.inf)
        if model.has_integers:
            bound = max(bound, highs.getInfo().mip_dual_bound)
        if solution is None:
            break
        value = highs.getObjectiveValue() if model.width else model.offset
        if not model.has_integers and not clock.should_stop():
            bound = value
        cost = value + sum(output.understated(solution).sum() for output in outputs)
        if (cost := cost + sum(lines.unpaid(solution) for lines in formulation.lines)) < cheapest:
            cheapest = cost
            best = formulation.on.value(solution) > 0.5
        missing = (
            output.missing_tangents(solution, gap / 2 * abs(value) / len(outputs)) for output in outputs
        )
        tangents = [rows for rows in missing if rows is not None]
        if clock.should_stop():
            break
        if not formulation.add_broken_lines(solution):
            if not (tangents or is_rough) or cheapest - bound <= gap * abs(bound):
                break
            refinements -= not is_rough
            is_rough = False
        for rows in tangents:
            model.add(rows)
        start = best
    return Searched(best, bound * form.price)


def _add_lines_of_relaxation(formulation: Formulation, clock: Deadline) -> None:
    """Most rows are found so, and each round starts from the basis of the last."""
    highs = formulation.model.for_highs(relaxed=True)
    while not clock.should_stop() and (solution := run(highs, clock)) is not None:
        if not formulation.add_broken_lines(solution):
            return
        formulation.model.update(highs, relaxed=True)
