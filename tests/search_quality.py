"""Judging the guided method against the MILP: on one problem, and as a distribution over a family."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from search_families import FAMILIES, checksum, solved_by_milp, stored_optima

import uc_torch as uc

SEARCH_ALONE = uc.Guided(polish=False)
AT_THE_OPTIMUM = 0.01  # per cent


class Distances(NamedTuple):
    """How far one solve ended from the optimum, in per cent of it."""

    cost_above: float  # infinite if it found no feasible schedule
    bound_below: float


class Distribution(NamedTuple):
    """Of the solves of a family's possible problems, all in per cent. Costs are above the optimum."""

    feasible: float
    optimal: float  # the share that is within `AT_THE_OPTIMUM`
    median: float
    ninth_decile: float
    worst: float  # of the feasible ones
    median_bound_below: float

    @classmethod
    def of(cls, solves):
        cost_above, bound_below = np.transpose(solves)
        is_feasible = np.isfinite(cost_above)
        return cls(
            feasible=100 * is_feasible.mean(),
            optimal=100 * (cost_above <= AT_THE_OPTIMUM).mean(),
            median=np.quantile(cost_above, 0.5, method="inverted_cdf"),
            ninth_decile=np.quantile(cost_above, 0.9, method="inverted_cdf"),
            worst=max(cost_above[is_feasible], default=math.inf),
            median_bound_below=np.median(bound_below),
        )


def plainly_checked(result, scenario):
    """As `result.schedule`, without the prices, which take longer than the search."""
    storage, injections = (None if x is None else x[scenario, 0] for x in (result.storage, result.injections))
    return uc.Schedule(
        result.problem.scenario(scenario),
        result.commitment[scenario, 0],
        result.power[scenario, 0],
        storage=storage,
        injections=injections,
        two_stage=result.two_stage,
    )


def judged(problem, exact, method, **options):
    """The distances of one solve from the MILP's answer `exact`, or None for an impossible problem.

    It asserts all that must hold however well the search went: a true label, a true cost and a true bound.
    """
    optimum = exact["optimum"]
    try:
        with warnings.catch_warnings(action="ignore", category=uc.UCWarning):
            result = uc.solve(problem, method, **options)
    except uc.ImpossibleError as error:
        assert optimum is None, f"a schedule exists, but: {error}"
        return None

    schedules = [plainly_checked(result, scenario) for scenario in range(problem.scenarios)]
    labels = result.feasible[:, 0].tolist()
    assert labels == [not schedule.violations for schedule in schedules], "the plain checker disagrees"
    if result.two_stage:
        slow = result.commitment[..., [not unit.fast_start for unit in problem.units]]
        assert (slow == slow[:1]).all(), "the scenarios do not share one commitment"
    if optimum is None:
        assert not all(labels), "the MILP shows that there is no schedule"
        return None

    rounding = 1e-7 * abs(optimum) + 1e-4
    bound = float(result.expected_lower_bound)
    assert bound <= optimum + rounding, "the bound is above the MILP's schedule"
    cost = math.inf
    if all(labels):
        cost = problem.weights @ [schedule.cost for schedule in schedules]
        assert abs(result.expected_cost.item() - cost) <= rounding, "the plain checker finds another cost"
        assert cost >= exact["bound"] - rounding, "the cost is below the MILP's bound"
    one_per_cent = max(abs(optimum), 1) / 100
    return Distances((cost - optimum) / one_per_cent, (optimum - bound) / one_per_cent)


def assert_near_the_optimum(problem, *, two_stage=False, **options):
    """At default settings, guided ends within 0.5% of the MILP, or else shows that there is no schedule.

    The MILP solves the problem now, so it must be tiny. This tests the polish more than the search.
    """
    exact = solved_by_milp(problem, two_stage)
    if exact["optimum"] is None:
        with pytest.raises(uc.ImpossibleError, match=r"scenario \d" if two_stage else None):
            uc.solve(problem, two_stage=two_stage, **options)
    else:
        assert judged(problem, exact, "guided", two_stage=two_stage, **options).cost_above <= 0.5


def searched(name, **options):
    """The distances of a search without the polish, on each possible problem of a family."""
    family = FAMILIES[name]
    solves = []
    for seed, exact in zip(family.seeds, stored_optima()[name], strict=True):
        problem = family.make(seed)
        try:
            assert abs(checksum(problem) - exact["checksum"]) < 1e-5, (
                f"the problem has changed; run `python tests/search_families.py {name}`"
            )
            found = judged(
                problem, exact, SEARCH_ALONE, two_stage=family.two_stage, **family.rolling, **options
            )
        except AssertionError as error:
            error.add_note(f"on draw {seed} of the family '{name}'")
            raise
        if found is not None:
            solves.append(found)
    return solves
