"""The whole problem on HiGHS."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..compiled.reach import useful_reach
from ..compiled.tree import from_array, map_tensors
from ..lp.extensive import alone, together
from ..lp.scenario import scenarios_of
from ..lp.search import solve_within
from ..model.problem import Problem
from ..model.rule import ALL_RULES
from .base import Answer, Method
from .batch import Batch
from .clock import Mode

DEFAULT_GAP = 1e-6
SECONDS_TO_EXPLAIN = 10.0  # spent on finding the schedule that comes closest, once none is feasible
DISPATCH_SECONDS = 3e-5  # per unit-period, kept back from a time limit


class Solved(NamedTuple):
    """One schedule for each scenario."""

    on: Tensor  # [S,1,T,N]
    power: Tensor | None
    cost: Tensor  # [S,1]
    bound: Tensor  # [S]


@dataclass(frozen=True, kw_only=True)
class MILP(Method):
    """A tight mixed-integer formulation on HiGHS. Without `gap`, it proves its answer to within 1e-6.

    It draws no random numbers, so all runs of a scenario are the same. One step solves everything.
    With two stages it solves the extensive form.
    """

    iterations: int = field(default=1, init=False, repr=False)

    name: ClassVar[str] = "milp"
    supports: ClassVar[tuple[str, ...]] = ALL_RULES
    has_bound: ClassVar[bool] = True
    _version: ClassVar[int] = 3
    _dispatches: ClassVar[bool] = False
    _is_swarm: ClassVar[bool] = False
    _shares: ClassVar[bool] = True

    def init(self, batch: Batch) -> Solved:
        unknown = batch.fleet.rating.new_full((batch.shape[0], 1), math.inf)
        return Solved(batch.all_on(), None, unknown, -unknown[:, 0])

    def step(self, batch: Batch, state: Solved, iteration: Tensor) -> Solved:
        reach = useful_reach(batch.fleet, batch.rows, batch.reach)
        on = state.on
        start = batch.start
        if (sharing := batch.sharing) is None:
            forms = [alone(scenario) for scenario in scenarios_of(batch.fleet, batch.rows, reach)]
        else:
            forms = [together(batch.fleet, batch.rows, reach, sharing)]
            on, start = map_tensors(sharing.columns, (on, start))
        gap = DEFAULT_GAP if batch.clock.gap is None else batch.clock.gap
        on = on.clone()
        bound = state.bound[: len(forms)].clone()
        for index, form in enumerate(forms):
            left = len(forms) - index
            clock = batch.clock.leaving(DISPATCH_SECONDS * state.on.numel()).part(1 / len(forms), 1 / left)
            first = None if start is None else start[index, 0].cpu().numpy()
            found, bound[index] = solve_within(form, clock, gap, start=first)
            if bound[index] == math.inf:
                found = solve_within(form, clock, 0.01, elastic=True, time_limit=SECONDS_TO_EXPLAIN).on
            if found is not None:
                on[index, 0] = from_array(found).to(on.device)
            clock.advance()

        on = on if sharing is None else sharing.spread(on)
        checked = batch.evaluate(on)
        cost = checked.cost[:, 0]
        feasible = checked.feasible[:, 0]
        if sharing is not None:
            cost = sharing.mean(cost).expand(len(cost))
            feasible = feasible.all()
        # HiGHS proves its bound only to within its tolerances.
        rounded = feasible & (bound > cost) & (bound - cost <= 1e-7 * cost.abs() + 1e-6)
        return Solved(on, checked.power, checked.cost, torch.where(rounded, cost, bound))

    def best(self, batch: Batch, state: Solved) -> tuple[Tensor, Tensor]:
        return state.on.expand(batch.shape), state.cost.expand(batch.keys.shape)

    def final_answer(self, batch: Batch, state: Solved) -> Answer:
        power = None if state.power is None else state.power.expand(batch.shape)
        return Answer(self.best(batch, state)[0], power, state.bound)

    def _rough_seconds(self, problem: Problem) -> float:
        return 4e-3 * problem.periods * len(problem.units)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 100 * problem.periods * len(problem.units)
