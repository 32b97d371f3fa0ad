"""Compiling a problem, some scenarios at a time, once it is known that its rules can be honoured."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import torch

from ..compiled.fleet import Fleet
from ..compiled.random import run_keys
from ..compiled.reach import Reach, common_reach, reach_of
from ..compiled.rows import Rows
from ..compiled.tree import to_device
from ..dispatch.system import System, system_of
from ..methods.base import Method
from ..methods.batch import Batch
from ..methods.clock import Clock
from ..model.errors import InputError, suggestion
from ..model.problem import Problem
from ..model.rule import ALL_RULES, NON_CONVEX, OWN_ROWS, Rule
from ..model.series import UNIT_SERIES
from ..model.values import shown
from ..rules.coupling import rows_of
from ..rules.fleet import fleet_of
from ..rules.sharing import sharing_of

ELEMENTS_AT_ONCE = 1_000_000  # scenarios × periods × units compiled together


def check_problem(problem: Any, *, needs_convexity: bool = True) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"the problem is {shown(problem)}; pass a Problem, such as uc.load('kazarlis10')")
    if needs_convexity and (where := problem.rules.get(NON_CONVEX)):
        raise InputError(
            f"{problem.name}: {where} is not convex, which exact dispatch needs; "
            "give it marginal costs that never fall as output rises"
        )


def check_rules(problem: Any, method: Method, label: str | None = None, *, two_stage: bool = False) -> None:
    """Refuse, by name, a rule that the method would otherwise ignore."""
    check_problem(problem, needs_convexity=False)
    if two_stage and not method._shares:
        raise InputError(
            f"method {label or method.name} cannot find one commitment for all scenarios (two_stage); "
            "use the method 'guided' or 'milp'"
        )
    own = [rule.name for rule in problem._own_rules]
    supported = _listed(method, "supports", own)
    refused = _listed(method, "refuses", own)

    def is_honoured(rule: str) -> bool:
        names = {rule, OWN_ROWS} if rule in own else {rule}
        return bool(names & supported) and not names & refused

    # With stores, or injections to state, the engine dispatches whatever outputs a method gives.
    dispatches_itself = is_honoured(NON_CONVEX) and not (problem.storage or problem._states_injections)
    check_problem(problem, needs_convexity=not dispatches_itself)
    if lacking := [rule for rule in problem.rules if not is_honoured(rule)]:
        used = " or ".join(f"{rule} ({problem.rules[rule]})" for rule in lacking)
        cure = "use the method 'guided'"
        if not type(method).__module__.startswith("uc_torch."):
            names = ", ".join(map(repr, lacking))
            cure = f"if it does, list {names} in its class's `supports`, and not in `refuses`"
        raise InputError(f"{problem.name}: method {label or method.name} cannot honour {used}; {cure}")


def _listed(method: Method, field: str, own: Sequence[str]) -> set[str]:
    entries = getattr(method, field)
    if isinstance(entries, str) or not isinstance(entries, Collection):
        raise InputError(f"method {method.name}: {field} is {shown(entries)}; give a tuple of rule names")
    known = [*ALL_RULES, NON_CONVEX, *own, *(kind.name for kind in Rule.__subclasses__())]
    for entry in entries:
        if entry not in known:
            raise InputError(
                f"method {method.name}: {field} holds {shown(entry)}, which is no rule; "
                f"{suggestion(entry, known)}"
            )
    return set(entries)


class Prepared:
    """A fleet without series is the same in all scenarios, and is compiled once.

    With `two_stage`, the scenarios share their commitment, and so keep it through outages.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        keeps_commitment: bool = False,
        two_stage: bool = False,
        native: bool = False,
    ) -> None:
        self.native = native  # whether dispatch and check may use the kernels
        self.problem = problem
        self.keeps_commitment = keeps_commitment or two_stage
        self.sharing = sharing_of(problem) if two_stage else None
        self.fleet_varies = any(getattr(problem, kind) for kind in (*UNIT_SERIES, "initial_state"))

    @cached_property
    def _shared_fleet(self) -> Fleet:
        return fleet_of(self.problem)

    @cached_property
    def _shared_reach(self) -> Reach:
        return reach_of(self._shared_fleet, self.problem.periods)

    @cached_property
    def _all_rows(self) -> Rows:
        return rows_of(self.problem)

    def part(self, scenarios: Sequence[int]) -> Problem:
        everything = len(scenarios) == self.problem.scenarios
        return self.problem if everything else self.problem.select(list(scenarios))

    @property
    def plane(self) -> int:
        """About how many numbers make one schedule."""
        problem = self.problem
        members = len(problem.units) + len(problem.renewables) + 4 * len(problem.storage)
        return problem.periods * (members + problem._price_count // 4)

    def parts(self) -> Iterator[range]:
        """All the scenarios, in parts that are small enough to compile."""
        size = max(1, ELEMENTS_AT_ONCE // self.plane)
        everything = range(self.problem.scenarios)
        return (everything[first : first + size] for first in everything[::size])

    def fleet(self, part: Problem) -> Fleet:
        if self.fleet_varies:
            return fleet_of(part, keeps_commitment=self.keeps_commitment)
        return self._shared_fleet

    def reach(self, fleet: Fleet) -> Reach:
        return reach_of(fleet, self.problem.periods) if self.fleet_varies else self._shared_reach

    def rows_for(self, part: Problem) -> Rows:
        return self._all_rows if part is self.problem else rows_of(part)

    def system(self, part: Problem, device: torch.device) -> System:
        return system_of(self.fleet(part), self.rows_for(part), device, native=self.native)

    def batch(
        self, scenarios: Sequence[int], runs: range, seed: int, device: torch.device, clock: Clock
    ) -> Batch:
        part = self.part(scenarios)
        system = self.system(part, device)
        reach = common_reach(self.reach(to_device(system.fleet, "cpu")), self.sharing)
        keys = run_keys(seed, torch.arange(runs.start, runs.stop)).repeat(len(scenarios), 1)
        reach, keys, sharing = to_device((reach, keys, self.sharing), device)
        return Batch(part, system, reach, keys, clock, sharing=sharing)
