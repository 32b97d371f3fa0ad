"""How the two-stage plan, the plan for the mean forecast, and perfect foresight fare in scenarios."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..cases.mean import mean_forecast
from ..engine.operate import operated
from ..engine.result import Result, best_run
from ..engine.solve import Request, carry_out
from ..methods.base import Method
from ..model.errors import InputError, listing, warn
from ..model.problem import Problem
from ..model.values import Array, Mask, shown
from .statistics import CONFIDENCE

TWO_STAGE = "two-stage"
MEAN = "mean forecast"
FORESIGHT = "perfect foresight"
FOLDS = 5


class MeanInterval(NamedTuple):
    """A weighted mean over `count` scenarios, with its 95% interval. What is not known is NaN."""

    mean: float
    low: float
    high: float
    count: int  # type: ignore[assignment]


class PlanOutcome(NamedTuple):
    """Of one plan, each [S]."""

    cost: Array
    feasible: Mask
    unserved: Array  # MWh


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Of each plan in one set of scenarios: "two-stage", "mean forecast" and "perfect foresight"."""

    weights: Array
    plans: dict[str, PlanOutcome]

    def expected_cost(self, plan: str) -> MeanInterval:
        """NaN for a plan that is infeasible in any scenario, since failing there would look cheap."""
        cost, feasible, _ = self.plans[plan]
        return _estimate(cost, self.weights * feasible.all())

    def failure_rate(self, plan: str) -> MeanInterval:
        """The chance that it is infeasible, with Wilson's interval."""
        from scipy import stats

        share = min(float(self.weights @ ~self.plans[plan].feasible), 1.0)
        spread = stats.norm.ppf((1 + CONFIDENCE) / 2) ** 2 * float(self.weights @ self.weights)
        centre = (share + spread / 2) / (1 + spread)
        half = math.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
        return MeanInterval(
            share, max(min(centre - half, share), 0), min(max(centre + half, share), 1), len(self.weights)
        )

    def excess(self, plan: str, other: str = FORESIGHT) -> MeanInterval:
        """How much more the plan costs than the other, in the scenarios where both are feasible."""
        mine, theirs = self.plans[plan], self.plans[other]
        return _estimate(mine.cost - theirs.cost, self.weights * (mine.feasible & theirs.feasible))

    @property
    def value_of_two_stage(self) -> MeanInterval:
        """What it saves against the plan for the mean forecast: the value of the stochastic solution."""
        return self.excess(MEAN, TWO_STAGE)

    @property
    def value_of_foresight(self) -> MeanInterval:
        """What knowing the scenario would save on top: the expected value of perfect information."""
        return self.excess(TWO_STAGE)


def _estimate(values: Array, weights: Array) -> MeanInterval:
    """Student's interval. Unequal weights count as Kish's effective number of scenarios."""
    from scipy import stats

    values, weights = values[weights > 0], weights[weights > 0]
    if not len(values):
        return MeanInterval(math.nan, math.nan, math.nan, 0)
    weights = weights / weights.sum()
    mean = float(weights @ values)
    freedom = 1 / float(weights @ weights) - 1
    half = math.nan
    if freedom > 0.5:
        half = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * math.sqrt(
            weights @ (values - mean) ** 2 / freedom
        )
    return MeanInterval(mean, float(mean - half), float(mean + half), len(values))


class Planner:
    """Makes and tries the plans, each with the same method and options."""

    def __init__(self, method: Method, request: Request) -> None:
        self.method = method
        self.request = request

    def compared(self, problem: Problem, fresh: Problem | None) -> tuple[Result, Outcomes, Outcomes]:
        """The two-stage result, and the outcomes in the given scenarios and in fresh ones."""
        _check(problem, fresh)
        result = carry_out(problem, self.method, self.request._replace(two_stage=True))
        _check_finished(result)
        on = result.commitment[:, best_run(result.expected_cost, result.violation.sum(0))]
        plans = {TWO_STAGE: on[:1], MEAN: self._commitment(mean_forecast(problem), two_stage=True)}
        foresight = self._foresight(problem)
        tried = {
            TWO_STAGE: self._tried(problem, on, recommits=False),
            MEAN: self._tried(problem, plans[MEAN]),
        }
        given = _outcomes(problem, tried, foresight)
        if fresh is None:
            return result, given, _outcomes(problem, self._held_out(problem), given.plans[FORESIGHT])
        order = [problem.unit_names.index(name) for name in fresh.unit_names]
        pairs = zip(fresh.units, order, strict=True)
        fresh = replace(
            fresh, units=[replace(unit, fast_start=problem.units[n].fast_start) for unit, n in pairs]
        )
        tried = {name: self._tried(fresh, plan[..., order]) for name, plan in plans.items()}
        return result, given, _outcomes(fresh, tried, self._foresight(fresh))

    def _commitment(self, problem: Problem, *, two_stage: bool) -> Tensor:
        """[1,T,N] for all scenarios, or [S,T,N] for each. In both, a unit may stay on through an outage."""
        request = self.request._replace(two_stage=two_stage, keeps_commitment=True, start=None, history=False)
        result = carry_out(problem, self.method, request, raises=False)
        _check_finished(result)
        if not two_stage:
            best = [best_run(*row) for row in zip(result.cost, result.violation, strict=True)]
            return result.commitment[torch.arange(problem.scenarios), best]
        if not result.feasible.all(0).any():
            warn(
                "a plan in the comparison is infeasible even for what it was made for; the closest stands in"
            )
        return result.commitment[:1, best_run(result.expected_cost, result.violation.sum(0))]

    def _tried(self, problem: Problem, on: Tensor, *, recommits: bool = True) -> PlanOutcome:
        on = on.expand(problem.scenarios, -1, -1)
        checked = operated(problem, on, self.request.device, recommits=recommits)[1]
        unserved = checked.unserved.sum(-1) * problem.period_hours
        return PlanOutcome(checked.cost.numpy(), checked.feasible.numpy(), unserved.numpy())

    def _foresight(self, problem: Problem) -> PlanOutcome:
        return self._tried(problem, self._commitment(problem, two_stage=False), recommits=False)

    def _held_out(self, problem: Problem) -> dict[str, PlanOutcome]:
        """Each scenario meets plans that were made without it."""
        folds = min(FOLDS, problem.scenarios)
        fold_of = np.arange(problem.scenarios) % folds
        parts: dict[str, list[PlanOutcome]] = {TWO_STAGE: [], MEAN: []}
        for fold in range(folds):
            known = problem.select(np.flatnonzero(fold_of != fold).tolist())
            unknown = problem.select(np.flatnonzero(fold_of == fold).tolist())
            for name, basis in ((TWO_STAGE, known), (MEAN, mean_forecast(known))):
                parts[name].append(self._tried(unknown, self._commitment(basis, two_stage=True)))
        place = fold_of.argsort(kind="stable").argsort()
        return {
            name: PlanOutcome._make(np.concatenate(field)[place] for field in zip(*own, strict=True))
            for name, own in parts.items()
        }


def _outcomes(problem: Problem, tried: dict[str, PlanOutcome], foresight: PlanOutcome) -> Outcomes:
    """With foresight one could have taken either plan, so it is never worse than they are."""
    for other in tried.values():
        is_better = other.feasible & (~foresight.feasible | (other.cost < foresight.cost))
        foresight = PlanOutcome._make(
            np.where(is_better, *pair) for pair in zip(other, foresight, strict=True)
        )
    return Outcomes(np.array(problem.weights), {**tried, FORESIGHT: foresight})


def _check_finished(result: Result) -> None:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.cost.isnan().all(1).any() or result.solved_periods not in (None, result.problem.periods):
        raise InputError(
            "the time limit ended a solve of the comparison before it had a plan; allow more time"
        )


def _check(problem: Problem, fresh: Problem | None) -> None:
    for given, what in ((problem, "the problem"), (problem if fresh is None else fresh, "fresh")):
        if not isinstance(given, Problem):
            raise InputError(f"{what} is {shown(given)}; pass a Problem, as from uc.sample_scenarios")
    if problem.scenarios < 2:
        raise InputError(
            f"{problem.name} has one scenario, so all three plans are the same; give several, as from "
            "uc.sample_scenarios or with --demand-columns scenarios"
        )
    if fresh is not None and (odd := sorted(set(fresh.unit_names) ^ set(problem.unit_names))):
        raise InputError(f"the fresh scenarios are of other units ({listing(odd)}); give them the same fleet")
    if fresh is not None and fresh.periods != problem.periods:
        raise InputError(
            f"the fresh scenarios have {fresh.periods} periods, not {problem.periods}; make them equal"
        )
