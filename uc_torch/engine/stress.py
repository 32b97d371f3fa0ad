"""How one fixed commitment fares in many scenarios."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from ..model.errors import InputError
from ..model.problem import Problem
from ..results.schedule import Schedule
from ..tensors.reduce import choose
from ..tensors.tree import from_array
from .devices import without_default_device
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
    Fast-start units are committed anew in each scenario.
    """
    check_problem(problem)
    if isinstance(plan, Schedule):
        plan = plan.commitment[:, unit_order(problem, plan, "the plan")]
    on = as_schedules(problem, plan, "the plan", bits=True)
    if on.numel() != problem.demand.size * len(problem.units):
        raise InputError("the plan holds several commitments; give one, as [T,N]")
    on = with_fast_starts(problem, on.reshape(problem.scenarios, *on.shape[-2:]), device)
    unreserved = replace(problem, reserve=np.zeros(problem.periods))
    found = evaluate_prepared(Prepared(unreserved, keeps_commitment=True), on, (), device)
    given = (found.power, found.storage, found.injections)
    prepared = Prepared(problem, keeps_commitment=True)
    checked = evaluate_prepared(prepared, on, given, device)
    if (is_short := (checked.reserve_short > 0).any(-1)).any():
        # Under ramps or with stores, another dispatch may serve as much and hold the reserve too.
        held = evaluate_prepared(prepared, on, (), device)
        serves_as_much = (held.unserved <= checked.unserved).all(-1)
        pairs = zip(held, checked, strict=True)
        checked = type(checked)._make(choose(is_short & serves_as_much, *pair) for pair in pairs)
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
