"""The stages of a search for a shared commitment. They are those under ramps, since here too the tables
only approach what a commitment costs."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import torch
from torch import Tensor

from ....compiled.rows import BALANCE
from ....compiled.tree import some_scenarios
from ....kernels.ascent.definition import Ascent
from ...base import Answer
from ...batch import Batch
from ...tally import Tally
from ..ascender import share_on
from ..judge import Judge
from ..ramps import RampedStages
from ..search import gbest
from ..stages import Finalists, Polish
from .held import held_to
from .judge import SharedJudge
from .mending import mended
from .search import SharedSearch

FRUGAL_FROM = 10_000  # unit-periods of all scenarios


class SharedStages(RampedStages):
    search: SharedSearch

    def __init__(
        self,
        search: SharedSearch,
        ascent: Ascent,
        enough: Tensor,
        polish: Polish,
        alone: Callable[[Batch], Answer],
    ) -> None:
        """`alone` searches each scenario of a batch on its own."""
        self.sharing = search.sharing
        self.alone = alone
        super().__init__(search, ascent, enough, polish)
        scenarios, _, periods, units = self.batch.shape
        self.is_frugal = scenarios * periods * units >= FRUGAL_FROM

    def _judge(self) -> Judge:
        return SharedJudge(self.search, self.ascent, gbest(self.swarm))

    def _offers(self, ascent: Ascent) -> None:
        """The pooled tables hold the stores already."""

    def _is_last_resort(self) -> Tensor:
        """Whether shedding in one scenario alone is dearer than running a usual unit in all."""
        price = self.batch.rows.price[..., BALANCE].amin(0) / len(self.sharing.weights)
        return price > self.search.scale.price[0]

    def fly(self, iterations: range) -> Tensor:
        return super().fly(iterations).expand(len(self.sharing.weights), -1, -1)

    def best(self) -> tuple[Tensor, Tensor]:
        return self.sharing.spread(self.judge.on), self.judge.score.expand(self.batch.keys.shape)

    def _recommitted(self, found: Finalists) -> Finalists:
        """With a full search for each scenario's fast-start units, where the judge made only a short one."""
        batch = self.batch
        sharing = self.sharing
        on = found.on.clone()
        is_open = (found.violation > 0).any(0) | (sharing.mean(found.cost) > self.enough)[0]
        work = list(product(is_open.nonzero().flatten().tolist(), self.search.blocks))
        clock = batch.clock.part(0, 0.5)
        for done, (run, block) in enumerate(work):
            if clock.should_stop():
                break
            part = replace(
                batch,
                system=batch.system.some(block),
                reach=some_scenarios(batch.reach, block),
                keys=batch.keys[block, run, None].contiguous(),
                clock=clock.part(0, 1 / (len(work) - done)).unrecorded(),
                tally=Tally(batch.tally.spent[block, run, None]),  # a view, so the run is charged
            )
            own = self.alone(held_to(part, on[block, run], sharing.is_shared)).commitment
            on[block, run] = torch.where(sharing.is_shared, on[block, run], own[:, 0])
        return found.or_better(Finalists.of(on, batch.evaluate(on, active=is_open)), is_open)

    def answer(self) -> Answer:
        sharing = self.sharing
        search = self.search
        on = self.best()[0]
        found = Finalists.of(on, self.batch.system.evaluate(on))
        if len(sharing.fast) and self.may_use_highs:
            found = self._recommitted(found)
            on = found.on
        cost = sharing.mean(found.cost)
        is_short = (found.violation > 0).any(0, keepdim=True)
        bits = sharing.columns(search.reach.may_run & search.reach.may_rest).sum((1, 2))[:, None]
        polishes = self.wants_polish(cost, is_short, bits, is_rough=True)
        votes = (share_on(self.ascent)[:, None] + on) / 2
        votes[..., sharing.shared] = (self.swarm.pbest.float().mean(2) + 2 * votes[..., sharing.shared]) / 3
        found, is_impossible = mended(
            search,
            found,
            votes,
            (is_short & self.has_hope & self.may_use_highs)[0],
            polishes[0],
            float(self.enough),
            self.polish is True,
        )
        objective = self.objective(sharing.mean(found.cost), found.violation.sum(0, keepdim=True))
        self.batch.clock.record(objective.expand(found.cost.shape).unsqueeze(-1))
        bound = torch.full_like(self.ascent.bound, math.inf) if is_impossible else self.ascent.bound
        return Answer(found.on, found.power, bound)
