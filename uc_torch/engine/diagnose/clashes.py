"""Which scenarios no one commitment can serve."""

from collections.abc import Mapping, Sequence
from functools import partial

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, some_units
from ...compiled.reach import Reach, common_reach
from ...compiled.sharing import Sharing
from ...compiled.tree import some_scenarios
from ...kernels.trajectory.definition import has_trajectory, rules_of
from ...methods.clock import Clock
from ...model.errors import ImpossibleError, listing
from ...model.problem import Problem
from ..prepare import Prepared
from .culprits import smallest

MOST_UNIT_PERIODS = 200_000  # of the scenarios that HiGHS is asked about at a time
CURES = "set shedding_cost, mark units as fast_start, or leave out a scenario"


def raise_for_scenarios(problem: Problem, reasons: Mapping[int, str]) -> None:
    """`reasons` are those of the scenarios that are impossible even alone."""
    if reasons:
        first, why = min(reasons.items())
        raise ImpossibleError(
            f"{problem.name} is impossible with two stages, since no commitment serves scenario "
            f"{listing(sorted(reasons), 20)}. In scenario {first}, {why}"
        )


def torn_units(fleet: Fleet, reach: Reach, sharing: Sharing) -> Tensor:
    """[N] the shared units that have no trajectory which is legal in every scenario."""
    if len(reach.may_run) == 1:
        return torch.zeros_like(sharing.is_shared)
    return sharing.is_shared & ~has_trajectory(rules_of(fleet, common_reach(reach, sharing))).all(0)


def raise_for_units(prepared: Prepared) -> None:
    """Where the scenarios' own rules for a unit, such as its status, contradict each other."""
    problem = prepared.problem
    may_differ = problem.status or problem.available or problem.p_min or problem.initial_state
    if (sharing := prepared.sharing) is None or not may_differ:
        return
    fleet = prepared.fleet(problem)
    reach = prepared.reach(fleet)
    for unit in torn_units(fleet, reach, sharing).nonzero().flatten().tolist():
        own = slice(unit, unit + 1)
        alone = (some_units(fleet, own), Reach(*(field[..., own] for field in reach)))
        scenarios = smallest(range(problem.scenarios), [], partial(_is_torn, *alone, sharing.of_units(own)))
        raise ImpossibleError(
            f"{problem.name} is impossible with two stages: no commitment of unit {problem.unit_names[unit]} "
            f"keeps its status, limits and minimum times in {_named(scenarios)}; make these agree, or mark "
            "the unit as fast_start"
        )


def _is_torn(fleet: Fleet, reach: Reach, sharing: Sharing, scenarios: list[int]) -> bool:
    fleet, reach = some_scenarios((fleet, reach), scenarios)
    return not has_trajectory(rules_of(fleet, common_reach(reach, sharing))).all()


def _named(scenarios: Sequence[int]) -> str:
    return f"scenario {listing(sorted(scenarios), 20)}" + " together" * (len(scenarios) > 1)


def clash_in(problem: Problem, violation: Tensor, clock: Clock) -> str:
    """For a problem that is shown to be impossible, and the closest plan's violation [S] in each scenario."""
    from .conflict import conflict_in, is_impossible  # which load HiGHS

    def is_shown(scenarios: list[int]) -> bool:
        fits = len(scenarios) * problem.periods * len(problem.units) <= MOST_UNIT_PERIODS
        return fits and not clock.should_stop() and is_impossible(problem.select(scenarios), clock, True)

    worst_first = violation.argsort(descending=True, stable=True).tolist()
    scenarios = smallest(worst_first, [], is_shown)
    why = conflict_in(problem.scenario(scenarios[0]), clock, True) if len(scenarios) == 1 else ""
    short = listing((violation > 0).nonzero().flatten().tolist(), 20)
    return (
        f"no one commitment serves {_named(scenarios)}: {why}the closest plan still breaks a rule in "
        f"scenario {short}; {CURES}"
    )
