"""How one fixed commitment fares in many scenarios."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..model.errors import InputError
from ..model.problem import Problem
from ..model.schedule import Schedule
from .evaluate import as_schedules, evaluate
from .prepare import check_rules


@dataclass(frozen=True, eq=False)
class StressTest:
    cost: Tensor  # [S]; unserved energy is in it only if the problem prices shedding
    feasible: Tensor  # [S] whether every rule holds, reserve included
    unserved: Tensor  # [S,T] MW
    shortfall_probability: Tensor  # [T] of unserved demand
    reserve_shortfall_probability: Tensor  # [T]
    expected_unserved_energy: float  # MWh


def stress_test(problem: Problem, plan: Any, *, device: Any = "auto") -> StressTest:
    """Dispatch a Schedule's commitment, or a [T,N] one, in every scenario of `problem`.

    Scenarios are equally likely. Reserve is spent before any demand goes unserved.
    """
    check_rules(problem, "stress_test", ())
    if isinstance(plan, Schedule) and plan.problem.unit_names != problem.unit_names:
        raise InputError("the plan is for other units than the problem's; use a plan made for this fleet")
    on = as_schedules(problem, plan.commitment if isinstance(plan, Schedule) else plan, "the plan", bits=True)
    if on.numel() != problem.demand.size * len(problem.units):
        raise InputError("the plan holds several commitments; give one, as [T,N]")
    on = on.reshape(problem.scenarios, *on.shape[-2:])
    power = evaluate(
        problem.with_scenarios(problem.demand, np.zeros(problem.periods)), on, device=device
    ).power
    checked = evaluate(problem, on, power, device=device)
    return StressTest(
        cost=checked.cost,
        feasible=checked.feasible,
        unserved=checked.unserved,
        shortfall_probability=(checked.unserved > 0).double().mean(0),
        reserve_shortfall_probability=(checked.reserve_short > 0).double().mean(0),
        expected_unserved_energy=float(checked.unserved.sum(1).mean()) * problem.period_hours,
    )
