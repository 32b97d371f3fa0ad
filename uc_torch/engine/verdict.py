"""The last word on schedules of a problem that has a `Rule` of the user's own.

The batched check knows only the rule's rows, and the plain checker only its `shortfall`. Where the two
differ, the plain checker's verdict and cost stand everywhere, as they do in a `Schedule`.
"""

import math
from typing import Any

import numpy as np
from torch import Tensor

from ..compiled.fleet import Fleet
from ..compiled.tree import from_array
from ..kernels.check.definition import reserve_held
from ..model.errors import listing, warn
from ..model.problem import Problem
from ..model.rule import Rule
from ..model.tolerances import MW_TOLERANCE
from ..model.values import Array
from ..results.schedule import Schedule
from ..rules.columns import column
from ..rules.coupling import own_rows
from .prepare import Prepared

Schedules = tuple[Tensor, Tensor, Tensor | None, Tensor | None]  # commitment, power, storage, injections


def confirm(
    prepared: Prepared,
    schedules: Schedules,
    cost: Tensor,
    violation: Tensor,
    solved_periods: int | None = None,
) -> bool:
    """Correct cost and violation [S,B] in place, for schedules [S,B,T,...]. True if they were right."""
    problem = prepared.problem
    if not problem._own_rules:
        return True
    differing = 0
    for scenario in range(problem.scenarios):
        alone = problem.scenario(scenario)
        may_differ = _may_differ(alone, prepared.fleet(alone), schedules[0][scenario], schedules[1][scenario])
        for index in (may_differ & cost[scenario].isfinite()).nonzero().flatten().tolist():
            at = (scenario, index)
            on, power, storage, injections = (None if part is None else part[at] for part in schedules)
            plain = Schedule(
                alone,
                on,
                power,
                storage=storage,
                injections=injections,
                solved_periods=solved_periods,
                two_stage=prepared.keeps_commitment,
            )
            is_same_cost = math.isclose(plain.cost, float(cost[at]), rel_tol=1e-9, abs_tol=1e-6)
            if not is_same_cost or plain.feasible != bool(violation[at] == 0):
                differing += 1
                cost[at] = plain.cost
                violation[at] = sum(broken.amount for broken in plain.violations)
    if differing:
        names = listing(rule.name for rule in problem._own_rules)
        warn(
            f"the rows and the shortfall of rule {names} differ on {differing:,} schedule(s). Costs and "
            "verdicts follow the shortfall, but the search follows the rows and proves nothing; make "
            "the two state the same rule"
        )
    return not differing


def _may_differ(problem: Problem, fleet: Fleet, on: Tensor, power: Tensor) -> Tensor:
    """[B] where the rows and the shortfalls are missed differently, for schedules [B,T,N] of one scenario.

    That is far quicker to find than all that the plain checker does.
    """
    held = reserve_held(fleet, on[None], power[None])[0].numpy() * column(problem, "holds_reserve")
    output = power.numpy()
    by_rows = [(row.price, row.need - output @ row.output - held @ row.reserve) for row in own_rows(problem)]
    by_rules = [(rule.price, _shortfalls(problem, rule, output, held)) for rule in problem._own_rules]

    def outcome(misses: list[tuple[Any, Array]]) -> Array:
        """[2,B] whether a hard rule is broken, and what the others cost."""
        found = np.zeros((2, len(output)))
        for price, mw in misses:
            if math.isinf(price):
                found[0] = np.maximum(found[0], ~(mw <= MW_TOLERANCE).all(1))
            else:
                found[1] += price * mw.clip(0).sum(1)
        return found

    return from_array(~np.isclose(outcome(by_rows), outcome(by_rules), rtol=1e-9, atol=1e-6).all(0))


def _shortfalls(problem: Problem, rule: Rule, output: Array, held: Array) -> Array:
    """[B,T] by the rule's own check, for output and reserve [B,T,N]."""
    names = problem.unit_names
    found = np.empty(output.shape[:2])
    for index, period in np.ndindex(found.shape):
        by_name = (dict(zip(names, mw[index, period].tolist(), strict=True)) for mw in (output, held))
        found[index, period] = rule.shortfall(problem, period, *by_name)
    return found
