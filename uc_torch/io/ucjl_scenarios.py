"""UnitCommitment.jl's two-stage problems: one whole file a scenario, and the first stage from the first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.curves import Piecewise, Quadratic
from ..model.errors import located
from ..model.problem import Problem
from ..model.unit import Unit
from ..model.values import Array, number
from . import ucjl
from .findings import Findings
from .stacking import stacked

FIRST_STAGE = ("min_up", "min_down", "startup", "initially_on", "initial_periods", "must_run")
WEIGHT = "Scenario weight"


def problem_from(documents: Sequence[Mapping[str, Any]], names: Sequence[str], findings: Findings) -> Problem:
    problems = []
    weights = []
    for document, name in zip(documents, names, strict=True):
        with located(name):
            problems.append(ucjl.problem_from(document, name, findings))
            weight = document["Parameters"].get(WEIGHT)
            weights.append(1.0 if weight is None else number(weight, WEIGHT, 0))
    first = problems[0]
    problems = [_with_first_stage(first, problem, findings) for problem in problems]
    problem = stacked(problems, names, weights, findings, any_constant=True)
    findings.note("UnitCommitment.jl commits once for all these scenarios; to do so here, give --two-stage")
    pairs = zip(problem.units, first.units, strict=True)
    return replace(
        problem, units=[_at_first_cost(problem, unit, first, own, findings) for unit, own in pairs]
    )


def _with_first_stage(first: Problem, problem: Problem, findings: Findings) -> Problem:
    known = {unit.name: unit for unit in first.units}
    if known.keys() != set(problem.unit_names):
        return problem  # which is refused by name later
    units = [
        replace(unit, **{key: getattr(known[unit.name], key) for key in FIRST_STAGE})
        for unit in problem.units
    ]
    changed = replace(problem, units=units, status=first.status if first.periods == problem.periods else {})
    if changed != problem:
        findings.note(
            "start-up costs, minimum times, and fixed and initial states come from the first file alone, "
            "as in UnitCommitment.jl; the other files' differ"
        )
    return changed


def _cost_at_minimum(problem: Problem, unit: Unit) -> tuple[Array, Array]:
    """[S,T], and the factor on the unit's curve."""
    low, factor, adder = (
        np.broadcast_to(getattr(problem, kind).get(unit.name, usual), problem.demand.shape)
        for kind, usual in (("p_min", unit.p_min), ("cost_factor", 1.0), ("cost_adder", 0.0))
    )
    outputs, place = np.unique(low, return_inverse=True)
    fuel = np.array([unit.cost(mw) for mw in outputs])[place].reshape(low.shape)
    return factor * fuel + adder * low, factor


def _at_first_cost(problem: Problem, unit: Unit, first: Problem, own: Unit, findings: Findings) -> Unit:
    """With its curve moved so that its expected cost at Pmin is that of `own` in the first file."""
    wanted = _cost_at_minimum(first, own)[0][0]
    cost, factor = _cost_at_minimum(problem, unit)
    rounding = 1e-9 * abs(wanted).max() + 1e-9
    if abs(cost - wanted).max() <= rounding:
        return unit
    findings.note(
        "a unit's cost at Pmin is the first file's, as in UnitCommitment.jl. Where its curve differs by "
        "scenario, that holds for the expected cost of a two-stage solve, though not for each scenario's"
    )
    lacking = wanted - problem.weights @ cost
    factor = problem.weights @ factor
    shift = lacking.sum() / factor.sum() if factor.any() else 0.0
    if abs(lacking - shift * factor).max() > rounding:
        what = "a cost curve that differs both by step and by scenario (its cost at Pmin then differs)"
        findings.cannot_express(what, unit.name)
    if isinstance(unit.cost, Quadratic):
        return replace(unit, cost=replace(unit.cost, constant=unit.cost.constant + shift))
    return replace(unit, cost=Piecewise(tuple((mw, cost + shift) for mw, cost in unit.cost.points)))
