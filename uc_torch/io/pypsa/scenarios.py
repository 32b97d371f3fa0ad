"""A network with scenarios. PyPSA commits in each on its own, so they are an ordinary batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...model.curves import Quadratic
from ...model.errors import listing, located
from ...model.problem import Problem
from ...model.renewable import Renewable
from ...model.series import UNIT_SERIES
from ..findings import Findings
from ..stacking import stacked
from .network import problem_from


def batch_from(network: Any, findings: Findings) -> Problem:
    if network.has_risk_preference and network.risk_preference["omega"]:
        findings.cannot_express("a risk preference (the expected cost then counts alone)")
    names = [f"scenario {name}" for name in network.scenarios]
    problems = []
    for scenario, name in zip(network.scenarios, names, strict=True):
        with located(name):
            problems.append(problem_from(network.get_scenario(scenario), findings))
    resources = {resource.name for problem in problems for resource in problem.renewables}
    problems = [_with_resources(problem, resources) for problem in problems]
    weights = network.scenario_weightings["weight"].to_numpy(float)
    findings.note(f"the scenarios are, from 0: {listing(network.scenarios)}")
    return replace(stacked(problems, names, weights, findings), name=str(network.name or "network"))


def _with_resources(problem: Problem, names: set[str]) -> Problem:
    """A generator that is a resource in some scenario may look like a must-run unit in another."""
    moved = {}
    for unit in problem.units:
        is_linear = isinstance(unit.cost, Quadratic) and not (unit.cost.constant or unit.cost.quadratic)
        if unit.name in names and unit.must_run and is_linear and not unit.binding_ramps():
            factor = problem.cost_factor.get(unit.name, 1.0)
            price: Any = factor * unit.cost(1.0) + problem.cost_adder.get(unit.name, 0.0)
            most, least = (np.full(problem.periods, mw) for mw in (unit.p_max, unit.p_min))
            moved[unit.name] = Renewable(
                unit.name, most, least, price if np.any(price) else None, bus=unit.bus
            )
    series: dict[str, Any] = {
        kind: {name: values for name, values in getattr(problem, kind).items() if name not in moved}
        for kind in UNIT_SERIES
    }
    units = [unit for unit in problem.units if unit.name not in moved]
    return replace(problem, units=units, renewables=[*problem.renewables, *moved.values()], **series)
