"""The stages under ramp limits, where only an exact dispatch can tell what a commitment costs.

The tables price ramps and a problem's own rows, but cannot enforce them. So two swarms fly. One is
judged by the tables, with the requirements raised wherever its gbest has truly fallen short. The other
keeps a landing only if its exact dispatch is cheaper.
"""

import math
import time

import torch
from torch import Tensor

from ...compiled.reduce import choose
from ...compiled.tree import map_tensors
from ...kernels.ascent.definition import Ascent
from ...kernels.flight.answers import position_of
from ...kernels.flight.state import COST, Landscape, Swarm
from ..base import Answer
from .ascender import DIVE_ROUNDS, DIVE_STEPS, share_on
from .itinerary import Stage, itinerary_for
from .judge import Dispatcher, Judge
from .learning import LearntCuts
from .margins import raised
from .repair import ROUND_EVALUATIONS, ROUNDS, repaired
from .search import Search, gbest
from .stages import Finalists, Polish, Stages
from .stores import StoreOffers
from .verdict import Verdict

# The ranges from which an exact flight draws its tie. Every other flight takes the usual one.
STRENGTHS = (0.001, 0.05)
THRESHOLDS = (0.1, 0.6)
TIE_STREAM = 1000
TIES = 64  # that are drawn, and then used in turn
# A run that is still infeasible stops with about so many evaluations left, and spends them on its repair.
FOR_REPAIR = 1.5 * ROUNDS * ROUND_EVALUATIONS
EXACT_SWARM = 1 << 20  # added to its iterations, so that its draws are not the other swarm's
PROGRESS = 0.02  # of the remaining gap
PATIENCE = 40  # iterations without progress, for each per cent of the gap, up to the budget's
SWARM_TIME = 0.5  # of a time limit, where a full polish follows
DISPATCH_SECONDS = 5e-6  # per unit-period, until one has been timed
# Ten stores double the time of a dispatch. So in a large problem with stores, fewer are made.
FRUGAL_FROM = 1000  # unit-periods
FRUGAL_ON_GRID = 3000  # where the lines' rows and their screening do the same
FRUGAL_DIVISOR = 4  # of the landings that are judged
FRUGAL_PATIENCE = 30


class RampedStages(Stages):
    def __init__(self, search: Search, ascent: Ascent, enough: Tensor, polish: Polish) -> None:
        super().__init__(search, ascent, enough, polish)
        batch = self.batch
        self.itinerary = itinerary_for(*batch.shape[2:], shared=batch.sharing is not None)
        self.judge = self._judge()
        self.pbest = self.swarm.pbest.clone()  # of the exact swarm
        self.pbest_score = torch.full_like(self.swarm.cost, math.inf)
        self.margin = ascent.prices.new_zeros(
            *search.keys.shape, batch.shape[2], 4
        )  # added to each requirement
        self.idle = torch.zeros_like(search.keys)  # iterations without progress
        self.clock = batch.clock.part(0, SWARM_TIME if polish is True else 1)
        self.dispatch_seconds = DISPATCH_SECONDS * math.prod(batch.shape)
        self.share = search.of_swarm(share_on(ascent))
        self.strengths, self.thresholds = self._drawn_ties()
        self.offers = self._offers(ascent)
        self.learnt: LearntCuts | None = None
        if batch.rows.grid is not None and batch.sharing is None:
            self.learnt = LearntCuts(search, ascent)
            self.judge.pupil = self.learnt.learn
        size = math.prod(batch.shape[2:])
        self.is_frugal = bool(
            batch.rows.stores and size >= FRUGAL_FROM or batch.rows.grid and size >= FRUGAL_ON_GRID
        )
        if batch.start is not None:
            self._offer(self.swarm.pbest[:, :, 0].contiguous())  # the nearest to it that is legal
            batch.tally.add(1)
        batch.tally.pace = math.inf  # a stage's objective is known only at its end

    def _judge(self) -> Judge:
        dispatcher = Dispatcher(self.batch.system)
        return Judge(dispatcher, dispatcher.breach, gbest(self.swarm), self.batch.rows.stores)

    def _offers(self, ascent: Ascent) -> StoreOffers | None:
        return None if self.batch.rows.stores is None else StoreOffers(self.search, ascent)

    def _drawn_ties(self) -> tuple[Tensor, Tensor]:
        """Strengths and thresholds, each [S,R,TIES,1,1]."""
        draws = self.batch.uniform((3, TIES, 1, 1), stream=TIE_STREAM)[: len(self.search.keys)]
        is_usual, strength, threshold = draws.double().unbind(2)
        strength = STRENGTHS[0] * torch.exp(strength * math.log(STRENGTHS[1] / STRENGTHS[0]))
        threshold = THRESHOLDS[0] + threshold * (THRESHOLDS[1] - THRESHOLDS[0])
        usual = Stage("exact", 1)
        return torch.where(is_usual < 0.5, usual.strength, strength), torch.where(
            is_usual < 0.5, usual.threshold, threshold
        )

    def stage_end(self, first: int) -> int:
        return self.itinerary.stage_at(first)[0].stop

    def fly(self, iterations: range) -> Tensor:
        stage = self.itinerary.stage_at(iterations.start)[1]
        before = self.judge.score
        dispatches = self.judge.dispatches
        if stage.kind == "exact":
            for iteration in iterations:
                self._fly_exactly(stage, iteration)
                if self.is_finished():
                    break
        else:
            self._fly_by_tables(stage, iterations)

        judge = self.judge
        self.batch.tally.add(judge.dispatches - dispatches)
        gap = (judge.score - self.bound).clamp(min=0)
        progress = before - judge.score > PROGRESS * gap
        in_opening = iterations.stop <= self.itinerary.opening_length
        self.idle = torch.where(progress | in_opening, 0, self.idle + len(iterations))
        patience: Tensor | float = (most := self.search.budget.patience)
        if math.isfinite(most):
            patience = (FRUGAL_PATIENCE if self.is_frugal else PATIENCE) * 100 * gap / judge.score.abs()
            patience = patience.nan_to_num(nan=most).clamp(max=most).floor()
        hopeful = (self.idle < patience) | (iterations.stop < self.itinerary.opening_length)
        self.going &= hopeful & ~(judge.feasible & (judge.score <= self.enough))
        if (tally := self.batch.tally).is_limited and self.batch.sharing is None:
            self.going &= judge.feasible | (tally.limit - tally.spent > min(tally.limit / 2, FOR_REPAIR))
        return judge.score.unsqueeze(-1).expand(-1, -1, len(iterations))

    def _tied(
        self, landscape: Landscape, share: Tensor, strength: Tensor | float, threshold: Tensor | float
    ) -> Landscape:
        """With learnt cuts, the margins, and a tie to share [S,T,N] of numbers or terms [S,R,1,1]."""
        tie = (2 * strength * (threshold - share[:, None]) * self.search.size).mT
        tables = landscape.tables if self.learnt is None else self.learnt.added_to(landscape.tables)
        exact = tables.exact.repeat(1, tie.shape[1], 1, 1, 1, 1)
        exact[..., COST] += tie.unsqueeze(-1)
        return landscape._replace(
            tables=tables._replace(exact=exact, base_exact=tables.base_exact + self.margin),
            target=torch.where(self.going, -math.inf, math.inf).double(),
        )

    def _fly_by_tables(self, stage: Stage, iterations: range) -> None:
        search = self.search
        clock = self.clock.leaving(3 * self.dispatch_seconds)
        ascent = self.ascent
        landscape = self.landscape
        share = self.share
        if stage.kind == "dive":
            ascent = search.ascender.dive(ascent, stage.lean, iterations.start, clock.part(0, 0.6))
            self.batch.tally.add(self.going * DIVE_ROUNDS * DIVE_STEPS)
            landscape = search.landscape(ascent)
            share = search.of_swarm(share_on(ascent))
        if (offers := self.offers if ascent is self.ascent else self._offers(ascent)) is not None:
            landscape = landscape._replace(tables=offers.added_to(landscape.tables))
        landscape = self._tied(landscape, share, stage.strength, stage.threshold)
        if stage.kind == "tables":
            patient = self.swarm._replace(stale=torch.zeros_like(self.swarm.stale))
            self.swarm = swarm = self.flown(landscape, patient, iterations, clock)[0]
        else:
            fresh = search.first_swarm(ascent, search.budget.fresh_particles)
            swarm = self.flown(landscape, fresh, range(len(iterations)), clock)[0]
        on = gbest(swarm)
        verdict = self._offer(on)
        self.margin = choose(self.going, self._raised(landscape, on, verdict), self.margin)

    def _offer(self, on: Tensor) -> Verdict:
        """Judge on [S,R,T,N], which then replaces the exact swarm's worst pbest if it is better."""
        started = time.perf_counter()
        score, verdict = self.judge.consider(on.unsqueeze(2), self.going.unsqueeze(-1))
        self.dispatch_seconds = time.perf_counter() - started
        particle = torch.arange(self.pbest.shape[2], device=on.device)
        is_worst = particle == self.pbest_score.argmax(-1, keepdim=True)
        self._keep(is_worst & (score < self.pbest_score), on.unsqueeze(2), score)
        return verdict

    def _keep(self, better: Tensor, on: Tensor, score: Tensor) -> None:
        self.pbest = choose(better, on.mT, self.pbest.mT).mT
        self.pbest_score = torch.where(better, score, self.pbest_score)

    def _fly_exactly(self, stage: Stage, iteration: int) -> None:
        tie = (terms[:, :, iteration % TIES] for terms in (self.strengths, self.thresholds))
        landscape = self.landscape
        if self.offers is not None:
            draws = self.batch.uniform((2,), iteration, TIE_STREAM + 1).double()
            landscape = landscape._replace(tables=self.offers.drawn_for(landscape.tables, self.judge, draws))
        landscape = self._tied(landscape, self.share, *tie)
        # With no scores to beat, every flight's landing comes back as its pbest.
        unscored = torch.full_like(self.pbest_score, math.inf)
        leader = self.pbest_score.argmin(-1)
        swarm = Swarm(self.pbest.clone(), unscored, unscored.clone(), leader, self.idle.clone(), 0 * leader)
        landed = self.search.fly_once(landscape, swarm, EXACT_SWARM + iteration)
        self.batch.tally.add(landed.flown * self.search.budget.particles * self.search.budget.rounds)
        promise = landed.cost + landscape.barrier * landed.miss
        most = max(2, stage.judged // FRUGAL_DIVISOR) if self.is_frugal else stage.judged
        score = self.judge.scores(landed.pbest, self.going, promise, most)
        self._keep(self.going.unsqueeze(-1) & (score < self.pbest_score), landed.pbest, score)

    def _raised(self, landscape: Landscape, on: Tensor, verdict: Verdict) -> Tensor:
        """The margins after on [S,R,T,N] has been judged."""
        search = self.search
        slack = -position_of(landscape, on.unsqueeze(2)).exact[:, :, 0]
        verdict = map_tensors(lambda x: x[:, :, 0], verdict)
        return raised(
            self.margin, slack, verdict, self.batch.rows, search.scale.power, self._is_last_resort()
        )

    def _is_last_resort(self) -> Tensor:
        return self.search.sheds_last

    def is_finished(self) -> bool:
        return super().is_finished() or self.clock.should_stop(margin=4 * self.dispatch_seconds)

    def best(self) -> tuple[Tensor, Tensor]:
        return self.judge.on, self.judge.score

    def answer(self) -> Answer:
        on = self.judge.on
        checked = self.batch.system.evaluate(on)
        if (is_short := (checked.violation > 0) & self.has_hope).any():
            on = repaired(self.search, on, is_short, self.batch.clock.part(0, 0.5))
            checked = self.batch.system.evaluate(on)
        found, impossible = self.polished(Finalists.of(on, checked), has_ramps=True)
        self.batch.clock.record(self.objective(found.cost, found.violation).unsqueeze(-1))
        return Answer(found.on, found.power, torch.where(impossible, math.inf, self.ascent.bound))
