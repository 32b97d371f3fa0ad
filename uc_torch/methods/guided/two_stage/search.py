"""The search for a shared commitment: one ascent over all scenarios, and flights on their pooled tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import torch
from torch import Tensor

from ....compiled.solution import Solution
from ....compiled.tree import some_scenarios
from ....kernels.ascent.definition import Ascent
from ...base import Answer
from ...batch import Batch
from ...tally import Tally
from ..dual import share_on
from ..effort import Effort
from ..judge import Judge
from ..resorts import Polish
from ..search import Search
from ..swarm import gbest
from .estimate import SharedEstimate
from .held import held_to
from .judge import SharedJudge
from .mending import Mending


class SharedSearch(Search):
    """To its swarms the problem is one scenario, of the shared units alone."""

    estimate: SharedEstimate

    def __init__(
        self, batch: Batch, effort: Effort, polish: Polish, alone: Callable[[Batch], Answer]
    ) -> None:
        """`alone` searches each scenario of a batch on its own."""
        assert batch.sharing is not None
        self.sharing = batch.sharing
        self.alone = alone
        super().__init__(batch, effort, polish)

    def _estimate(self) -> SharedEstimate:
        return SharedEstimate(self.dual, self.ascent, self.effort)

    def _judge(self) -> Judge:
        return SharedJudge(self.estimate, self.ascent, gbest(self.swarm))

    def _offers(self, ascent: Ascent) -> None:
        """The pooled tables hold the stores already."""

    def fly(self, most: float = math.inf) -> Tensor:
        return super().fly(most).expand(len(self.sharing.weights), -1, -1)

    def best(self) -> tuple[Tensor, Tensor]:
        return self.sharing.spread(self.judge.on), self.judge.score.expand(self.batch.keys.shape)

    def _recommitted(self, found: Solution) -> Solution:
        """With a full search for each scenario's fast-start units, where the judge made only a short one."""
        batch = self.batch
        sharing = self.sharing
        on = found.on.clone()
        is_open = ~found.feasible.all(0) | (sharing.mean(found.cost) > self.enough)[0]
        work = list(product(is_open.nonzero().flatten().tolist(), self.estimate.groups))
        clock = batch.clock.part(0, 0.5)
        for done, (run, group) in enumerate(work):
            if clock.should_stop():
                break
            part = replace(
                batch,
                system=batch.system.some(group),
                reach=some_scenarios(batch.reach, group),
                keys=batch.keys[group, run, None].contiguous(),
                clock=clock.part(0, 1 / (len(work) - done)).unrecorded(),
                tally=Tally(batch.tally.spent[group, run, None]),  # a view, so the run is charged
            )
            own = self.alone(held_to(part, on[group, run], sharing.is_shared)).commitment
            on[group, run] = torch.where(sharing.is_shared, on[group, run], own[:, 0])
        batch.tally.add(is_open)
        again = batch.system.dispatch(on)
        return found.replace_where(is_open & again.better_than(found), again)

    def answer(self) -> Answer:
        batch = self.batch
        sharing = self.sharing
        found = batch.system.dispatch(self.best()[0])
        has_time = not batch.tally.is_limited  # neither HiGHS's work nor these searches fit a plan
        if len(sharing.fast) and has_time:
            found = self._recommitted(found)
        pooled = found.pooled(sharing)
        resorts = self._last_resorts()
        polishes = resorts.wants_polish(pooled)[0]
        runs = (polishes | (resorts.wants_repair(pooled) & has_time)[0]).nonzero().flatten().tolist()
        votes = (share_on(self.ascent)[:, None] + found.on) / 2
        votes[..., sharing.shared] = (self.swarm.pbest.float().mean(2) + 2 * votes[..., sharing.shared]) / 3
        bound = self.bound
        for done, run in enumerate(runs):
            clock = batch.clock.part(0.7 / len(runs), 1 / (len(runs) - done))
            mending = Mending(self.dual, run, votes[:, run], clock, in_full=self.polish is True)
            found = mending.best_from(found, float(self.enough) if polishes[run] else None)
            if mending.is_impossible:
                bound = torch.full_like(bound, math.inf)
                break
        self._record(found.pooled(sharing))
        return Answer(found.on, found.power, bound)
