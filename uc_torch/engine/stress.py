"""How one fixed commitment fares in many scenarios."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..compiled.reduce import choose
from ..compiled.tree import from_array, zip_tensors
from ..dispatch.evaluation import Evaluation
from ..model.errors import InputError, warn
from ..model.problem import Problem
from ..model.tolerances import MW_TOLERANCE
from ..results.schedule import Schedule
from .backend.devices import without_default_device
from .diagnose.surprises import warn_about_lines, warn_about_quick_returns
from .evaluate import as_schedules, evaluate_prepared
from .operate import with_fast_starts
from .prepare import Prepared, check_problem
from .start import unit_order


@dataclass(frozen=True, eq=False)
class StressTest:
    cost: Tensor  # [S]; unserved energy is in it only if the problem prices shedding
    feasible: Tensor  # [S] whether every rule holds, reserve included
    unserved: Tensor  # [S,T] MW
    shortfall_probability: Tensor  # [T] of unserved demand
    reserve_shortfall_probability: Tensor  # [T]
    expected_unserved_energy: float  # MWh
    overflow: Tensor | None = None  # [S,T] MW over the lines' limits, on a network


@without_default_device()
def stress_test(problem: Problem, plan: Any, *, device: Any = "auto") -> StressTest:
    """Dispatch a Schedule's commitment, or a [T,N] one, in every scenario of `problem`.

    Means and probabilities use the scenarios' weights. Reserve is spent before any demand goes
    unserved. A committed unit that is out gives nothing and burns nothing, and breaks no rule by it.
    Fast-start units are committed anew in each scenario. In the scenario for which a solver made the
    Schedule, and any just like it, it stands as it is, with its own cost and verdict. A two-stage plan
    is dispatched in all of its own scenarios as it was in the solve.
    """
    check_problem(problem)
    bits = plan.commitment[:, unit_order(problem, plan, "the plan")] if isinstance(plan, Schedule) else plan
    on = as_schedules(problem, bits, "the plan", bits=True)
    if on.numel() != problem.demand.size * len(problem.units):
        raise InputError("the plan holds several commitments; give one, as [T,N]")
    on = with_fast_starts(problem, on.reshape(problem.scenarios, *on.shape[-2:]), device)
    index = _own_scenario(problem, plan)
    if index is not None and plan.two_stage and problem.scenarios > 1:  # it was made for all of them
        checked = evaluate_prepared(Prepared(problem, keeps_commitment=True), on, (), device)
        could_shed = torch.zeros_like(checked.feasible)
    else:
        checked, could_shed = _spending_reserve_first(problem, on, device)
    if index is not None:
        own = from_array(problem._scenarios_like(index))
        _put(checked, own, plan)
        could_shed[own] = False
    warn_about_lines(problem)
    warn_about_quick_returns(problem, on.numpy()[:, None])
    if could_shed.any():
        warn(
            f"in {int(could_shed.sum()):,} scenario(s), solve and evaluate would shed load to hold the "
            "reserve. A stress test spends the reserve first, so its cost and verdict differ there"
        )
    weights = from_array(problem.weights / problem.weights.max())  # equal ones then count exactly

    def mean(values: Tensor) -> Tensor:
        return (weights[:, None] * values).sum(0) / weights.sum()

    return StressTest(
        cost=checked.cost,
        feasible=checked.feasible,
        unserved=checked.unserved,
        shortfall_probability=mean(checked.unserved > 0).clamp(max=1),
        reserve_shortfall_probability=mean(checked.reserve_short > 0).clamp(max=1),
        expected_unserved_energy=float(mean(checked.unserved).sum()) * problem.period_hours,
        overflow=getattr(checked, "overflow", None),
    )


def _spending_reserve_first(problem: Problem, on: Tensor, device: Any) -> tuple[Evaluation, Tensor]:
    """The dispatch of on [S,T,N], and where [S] the problem's own would shed load to hold the reserve."""
    unreserved = replace(problem, reserve=np.zeros(problem.periods))
    found = evaluate_prepared(Prepared(unreserved, keeps_commitment=True), on, (), device)
    prepared = Prepared(problem, keeps_commitment=True)
    checked = evaluate_prepared(prepared, on, (found.power, found.storage, found.injections), device)
    is_short = (checked.reserve_short > 0).any(-1)
    if not is_short.any():
        return checked, is_short
    # Under ramps or with stores, another dispatch may serve as much and hold the reserve too.
    held = evaluate_prepared(prepared, on, (), device)
    serves_as_much = (held.unserved <= checked.unserved + MW_TOLERANCE).all(-1)
    checked = zip_tensors(partial(choose, is_short & serves_as_much), held, checked)
    return checked, is_short & ~serves_as_much & held.feasible


def _own_scenario(problem: Problem, plan: Any) -> int | None:
    """The scenario for which a solver made the plan, if the problem has it in the same place, or alone."""
    if not isinstance(plan, Schedule) or "method" not in plan.origin:
        return None
    index = plan.origin.get("scenario", 0) if problem.scenarios > 1 else 0
    is_there = index in range(problem.scenarios) and problem.scenario(index) == plan.problem
    return index if is_there else None


def _put(checked: Any, scenarios: Tensor, plan: Schedule) -> None:
    """Put the plan's own figures in the places of some scenarios [S]."""
    checked.cost[scenarios] = plan.cost
    checked.feasible[scenarios] = plan.feasible
    checked.unserved[scenarios] = from_array([period.unserved for period in plan.periods])
    checked.reserve_short[scenarios] = from_array([period.reserve_short for period in plan.periods])
    if plan._loading is not None:
        excess = plan._loading.excess
        checked.overflow[scenarios] = from_array(np.where(excess > MW_TOLERANCE, excess, 0).sum(1))
