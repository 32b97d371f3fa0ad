"""What is worked out once for a problem, and then shared by all its chunks."""

from collections.abc import Sequence
from typing import Any

import torch

from ..methods.batch import Batch
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.reach import reach
from ..model.values import shown
from ..ops.fleet import fleet_of, load_of, to_device
from ..ops.random import run_keys


def check_rules(problem: Any, who: str, refuses: Sequence[str]) -> None:
    """Refuse, by name, a rule that would otherwise be ignored."""
    if not isinstance(problem, Problem):
        raise InputError(f"the problem is {shown(problem)}; pass a Problem, such as uc.load('kazarlis10')")
    if where := problem.rules.get("non-convex costs"):
        raise InputError(
            f"{problem.name}: {where} is not convex, which exact dispatch needs; "
            "give it marginal costs that never fall as output rises"
        )
    if used := [f"{rule} ({problem.rules[rule]})" for rule in refuses if rule in problem.rules]:
        raise InputError(f"{problem.name}: {who} cannot honour {' or '.join(used)}; use the method 'guided'")


class Prepared:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.reach, self._fleet = problem, reach(problem), fleet_of(problem)

    def batch(self, scenarios: Sequence[int], runs: range, seed: int, device: torch.device) -> Batch:
        everything = len(scenarios) == self.problem.scenarios
        problem = self.problem if everything else self.problem.select(list(scenarios))
        keys = run_keys(seed, torch.arange(runs.start, runs.stop)).repeat(len(scenarios), 1)
        return Batch(problem, self.reach, *to_device((self._fleet, load_of(problem), keys), device))
