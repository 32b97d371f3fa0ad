"""The priority list.

Wood, Wollenberg and Sheblé, "Power Generation, Operation, and Control", third edition (2013), chapter 4.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from ...model.problem import Problem
from ...model.rule import ALL_RULES
from ..base import Method
from ..batch import Batch
from ..clock import Mode
from .candidates import Candidates

FIRST_MARGIN = 0.02  # of the output, where only a limit is missed


class Rounds(NamedTuple):
    """All runs are the same, so the axis of runs has length one."""

    wanted: Tensor  # [S,1,P,T,N] the commitments before their repair
    margin: Tensor  # [S,1,P,T] MW of capacity beyond demand and reserve
    is_short: Tensor  # [S,1] whether another round may help
    found: Candidates | None = None
    lower_bound: Tensor | None = None


@dataclass(frozen=True, kw_only=True)
class PriorityList(Method):
    """Commit units in order of their full-load average cost, until they cover demand and reserve.

    Where the exact dispatch still falls short or sheds load, or misses a limit, the next of up to
    `iterations` rounds asks for more capacity.
    """

    iterations: int = 20

    name: ClassVar[str] = "priority-list"
    supports: ClassVar[tuple[str, ...]] = ALL_RULES
    _is_swarm: ClassVar[bool] = False

    def init(self, batch: Batch) -> Rounds:
        scenarios, _, periods, units = batch.shape
        return first_round(
            torch.zeros(scenarios, 1, 1, periods, units, dtype=torch.bool, device=batch.device)
        )

    def step(self, batch: Batch, state: Rounds, iteration: Tensor) -> Rounds:
        on = batch.repair(state.wanted, margin=state.margin)
        checked = batch.evaluate(on, active=state.is_short)
        candidates = Candidates(on, checked.cost, checked.violation)
        found = candidates.leader() if state.found is None else state.found.or_better(candidates.leader())

        # The margin doubles ever more widely around each shortfall, since a unit needs time to ramp up.
        short = checked.unserved + checked.reserve_short
        if (
            batch.rows.limit_count
        ):  # with more units on, others can stand in for those that a limit holds back
            misses_limit = (~checked.feasible & (short == 0).all(-1)).unsqueeze(-1)
            short = short + misses_limit * FIRST_MARGIN * checked.power.sum(-1)
        reach = 1 + int(iteration) // 2
        short = max_pool1d(short.flatten(0, 1), 2 * reach + 1, 1, reach).view_as(short)
        is_short = state.is_short & (short > 0).any(-1).gather(2, candidates.ranked()[..., :1])[..., 0]
        grows = is_short[..., None, None] & (short > 0)
        margin = torch.where(grows, 2 * state.margin + short, state.margin)
        return state._replace(margin=margin, is_short=is_short, found=found)

    def is_finished(self, batch: Batch, state: Rounds) -> bool:
        return not state.is_short.any()

    def best(self, batch: Batch, state: Rounds) -> tuple[Tensor, Tensor]:
        if state.found is None:
            none_yet = state.margin.new_full(batch.shape[:2], torch.inf)
            return state.wanted[:, :, 0].expand(batch.shape), none_yet
        on, objective = state.found.best()
        return on.expand(batch.shape), objective.expand(batch.shape[:2])

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 300 * problem.periods * len(problem.units)


def first_round(wanted: Tensor) -> Rounds:
    margin = wanted.new_zeros(wanted.shape[:-1], dtype=torch.float64)
    return Rounds(wanted, margin, wanted.new_ones(wanted.shape[:2]))
