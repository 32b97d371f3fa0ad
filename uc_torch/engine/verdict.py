"""The last word on schedules of a problem that has a `Rule` of the user's own.

The batched check knows only the rule's rows, and the plain checker only its `shortfall`. Where the two
differ, the plain checker's verdict and cost stand everywhere, as they do in a `Schedule`.
"""

import math

from torch import Tensor

from ..model.errors import listing, warn
from ..model.problem import Problem
from ..results.schedule import Schedule

Schedules = tuple[Tensor, Tensor, Tensor | None, Tensor | None]  # commitment, power, storage, injections


def confirm(
    problem: Problem,
    schedules: Schedules,
    cost: Tensor,
    violation: Tensor,
    *,
    keeps_commitment: bool,
    solved_periods: int | None = None,
) -> None:
    """Correct cost and violation [S,B] in place, for schedules [S,B,T,...]."""
    if not problem.constraints:
        return
    differing = 0
    for scenario in range(problem.scenarios):
        alone = problem.scenario(scenario)
        for index in cost[scenario].isfinite().nonzero().flatten().tolist():
            at = (scenario, index)
            on, power, storage, injections = (None if part is None else part[at] for part in schedules)
            plain = Schedule(
                alone,
                on,
                power,
                storage=storage,
                injections=injections,
                solved_periods=solved_periods,
                two_stage=keeps_commitment,
            )
            is_same_cost = math.isclose(plain.cost, float(cost[at]), rel_tol=1e-9, abs_tol=1e-6)
            if not is_same_cost or plain.feasible != bool(violation[at] == 0):
                differing += 1
                cost[at] = plain.cost
                violation[at] = sum(broken.amount for broken in plain.violations)
    if differing:
        names = listing(rule.name for rule in problem.constraints)
        warn(
            f"the rows and the shortfall of rule {names} differ on {differing:,} schedule(s). Costs and "
            "verdicts follow the shortfall, but the search and any bound follow the rows; make the two "
            "state the same rule"
        )
