"""The guided search of one batch: the ascent, then the stages of its itinerary, then the last resorts.

Flights see only an estimate of the cost. So the best of each stage is dispatched exactly, and what that
shows goes back into the estimate. `Stage` lists the kinds.
"""

import math
import time
from dataclasses import replace
from functools import cached_property, partial

import torch
from torch import Tensor

from ...compiled.reduce import choose, pick
from ...compiled.rows import SYSTEM_ROWS
from ...compiled.solution import Solution
from ...compiled.tree import lined_up
from ...kernels.ascent.definition import Ascent
from ...kernels.flight.definition import is_going
from ...kernels.flight.state import COST, Landscape, Swarm, Tables
from ...kernels.trajectory.definition import best_trajectory
from ..base import Answer
from ..batch import Batch
from ..clock import Clock
from .dual import Dual, share_on
from .effort import Effort, flight_evaluations
from .estimate import Estimate
from .judge import Judge
from .learning import LearntCuts
from .repair import repaired
from .resorts import LastResorts, Polish
from .settings import EXACT, SETTINGS, Stage
from .stores import StoreOffers
from .swarm import first_swarm, flown, gbest, rescored, stepper

REWARD_STREAM = 1000
REWARDS = 64  # that the exact flights draw, and then use in turn
EXACT_SWARM = 1 << 20  # added to its iterations, so that its draws are not the other swarm's


class Search:
    """The state of the guided method. A run ends once it costs no more than `enough` [S,1].

    A plain search leaves any limits out of its estimate. It sets a run aside as soon as one binds, for a
    search that comes after it. So a limit that never binds changes nothing.
    """

    def __init__(self, batch: Batch, effort: Effort, polish: Polish, before: "Search | None" = None) -> None:
        self.batch = batch
        self.effort = effort
        # HiGHS's work cannot be counted in evaluations, so a limit on those rules it out.
        self.polish = False if batch.tally.is_limited else polish
        self.first = 0 if before is None else before.iteration  # the iteration with which it begins
        self.iteration: int = self.first
        spent = batch.tally.spent.clone()
        leaves_limits = effort.is_plain and batch.rows.has_limits
        self.dual = Dual(replace(batch, system=batch.system.without_limits()) if leaves_limits else batch)
        self.learns = batch.sharing is None and not effort.is_plain and _has_local_prices(batch)
        self.ascent = self.dual.ascended(
            effort.ascent_steps,
            batch.clock.part(*SETTINGS.search.ascent_time),
            has_output=self.learns and bool(batch.rows.stores),
        )
        self.estimate = self._estimate()
        self.landscape = self.estimate.landscape(self.ascent)
        self.swarm = self._fresh_swarm(self.ascent, effort.particles)
        self.judge = self._judge()
        self.clock = batch.clock.part(0, 0.5 if polish is True and not effort.is_plain else 1)
        self.dispatch_seconds = (
            0 if effort.is_plain else SETTINGS.search.dispatch_seconds * math.prod(batch.shape)
        )

        keys = self.estimate.keys
        self.going = torch.ones_like(keys, dtype=torch.bool)
        self.set_aside = ~self.going
        self.is_plain = self.going & effort.is_plain
        self.idle = torch.zeros_like(keys)  # iterations without progress
        self.bound = self.ascent.bound
        if before is not None:
            assert before.judge.best is not None
            self.judge.keep(before.judge.best)
            self.going = before.set_aside.clone()
            self.is_plain = ~before.set_aside
            self.bound = before.bound.maximum(self.bound).where(self.going.any(1), before.bound)
        gap = effort.gap if batch.clock.gap is None else batch.clock.gap
        self.enough = (self.bound + gap * self.bound.abs())[: len(keys), None]
        self.has_hope = torch.ones_like(self.enough, dtype=torch.bool)
        if batch.relay is not None:
            self.has_hope = ~batch.relay.hopeless.reshape(len(keys), -1).any(1, keepdim=True)

        # What the dispatches teach the estimate.
        self.centre: Tensor | None = None  # [S,R,T,J]
        self.margin = self.ascent.prices.new_zeros(*keys.shape, *self.landscape.tables.base_exact.shape[2:])
        self.offers = self._offers(self.ascent)
        self.learnt = LearntCuts(self.estimate, self.ascent) if self.learns else None
        if self.learnt is not None:
            self.judge.on_dispatch = self.learnt.learn

        # The swarm of the exact stages.
        self.pbest = self.swarm.pbest if effort.is_plain else self.swarm.pbest.clone()
        self.pbest_score = torch.full_like(self.swarm.cost, math.inf)
        if batch.start is not None:
            self._start_from(batch.start)
        if before is not None:  # only the runs that were set aside pay for this
            batch.tally.add((spent - batch.tally.spent) * self.is_plain)

    def _estimate(self) -> Estimate:
        return Estimate(self.dual, self.ascent, self.effort)

    def _judge(self) -> Judge:
        system = self.batch.system
        return Judge(partial(system.dispatch, rough=True), system.penalty(rough=True), gbest(self.swarm))

    def _offers(self, ascent: Ascent) -> StoreOffers | None:
        return None if self.batch.rows.stores is None else StoreOffers(self.estimate, ascent)

    def _fresh_swarm(self, ascent: Ascent, particles: int) -> Swarm:
        return first_swarm(self.estimate.of_swarm(ascent.samples), self.estimate.keys, particles)

    def _start_from(self, start: Tensor) -> None:
        """The legal commitment nearest to start [S,R,T,N] becomes the first particle's pbest."""
        nearest = best_trajectory(lined_up(self.dual.legality(), 1), 1 - 2 * start.float().unsqueeze(2))[0]
        swarm = self.swarm
        swarm.pbest[:, :, 0] = nearest = self.estimate.of_swarm(nearest)
        scratch = swarm._replace(
            cost=swarm.cost.clone(), miss=swarm.miss.clone(), leader=swarm.leader.clone()
        )
        scored = rescored(self.landscape, scratch, self.clock)
        swarm.cost[:, :, 0] = scored.cost[:, :, 0]
        swarm.miss[:, :, 0] = scored.miss[:, :, 0]
        self.batch.tally.add(self.effort.particles + (not self.effort.is_plain))
        if not self.effort.is_plain:
            self._offer(nearest)

    def fly(self, most: float = math.inf) -> Tensor:
        """The rest of a stage, or so many of its iterations, and the objective after each, [S,R,I]."""
        done = self.iteration - self.first
        whole, stage = self.effort.itinerary.stage_at(done)
        iterations = range(done, int(min(whole.stop, done + most, max(self.effort.iterations, done + 1))))
        dispatches = self.judge.dispatches
        trace = self._descend(iterations) if stage.kind == "descent" else self._improve(stage, iterations)
        self.batch.tally.add(self.judge.dispatches - dispatches)
        self.going &= ~(self.judge.feasible & (self.judge.score <= self.enough))
        self.iteration += trace.shape[-1]
        return trace

    def is_finished(self) -> bool:
        is_spent = self.iteration - self.first >= self.effort.iterations
        return is_spent or not self.going.any() or self.clock.should_stop(margin=self._seconds_to_finish)

    @property
    def _seconds_to_finish(self) -> float:
        return SETTINGS.search.last_dispatches * self.dispatch_seconds

    def best(self) -> tuple[Tensor, Tensor]:
        return self.judge.on, self.judge.score

    def _fly_and_count(
        self, landscape: Landscape, swarm: Swarm, iterations: range, clock: Clock
    ) -> tuple[Swarm, Tensor]:
        """As `flown`, with each run charged for its own flights, and for scoring pbest again."""
        before = swarm.flown.clone()
        swarm, trace = flown(landscape, swarm, iterations, clock)
        each_particle = (swarm.flown - before) * flight_evaluations() + self.going * bool(iterations.start)
        self.batch.tally.add(swarm.pbest.shape[2] * each_particle)
        return swarm, trace

    def _descend(self, iterations: range) -> Tensor:
        """The estimate is exact at its centre, so flights themselves know when a run is done."""
        money = self.estimate.scale.money[:, 0]
        if self.centre is not None:
            cuts = self.estimate.cuts_around(self.ascent, self.centre)
            self.landscape = self.landscape._replace(tables=self.estimate.tables(self.ascent, cuts))
        aimed = self.landscape._replace(target=torch.where(self.going, self.enough / money, math.inf))
        swarm, trace = self._fly_and_count(aimed, self.swarm, iterations, self.clock.part(0))
        self.batch.tally.pace = self.effort.particles * flight_evaluations()
        found = self.judge.consider(gbest(swarm), self.going)[1]
        self.centre = found.duals.prices[..., :SYSTEM_ROWS].nan_to_num()

        # A run that the estimate let stop goes on if that was too kind to its gbest.
        flattered = found.cost / money - pick(swarm.cost, swarm.leader) > SETTINGS.search.flattery
        self.swarm = swarm._replace(stale=torch.where(flattered, swarm.stale // 2, swarm.stale))
        binds = ((found.miss != 0) | (found.duals.prices != 0))[..., SYSTEM_ROWS:].flatten(2).any(-1)
        self.set_aside |= self.going & binds
        self.going &= ~binds & is_going(self.landscape, self.swarm)
        if not self.going.any() or self.clock.should_stop():
            return trace
        # Later stages begin at the same iterations, whichever other runs share the batch.
        return torch.cat([trace, trace[..., -1:].expand(-1, -1, len(iterations) - trace.shape[-1])], -1)

    def _improve(self, stage: Stage, iterations: range) -> Tensor:
        """Only a dispatch tells of progress. A run waits the longer for that, the wider its gap."""
        judge = self.judge
        before = judge.score
        if stage.kind == "exact":
            for iteration in iterations:
                self._fly_exactly(iteration)
                if self.clock.should_stop(margin=self._seconds_to_finish):
                    break
        else:
            self._fly_by_estimate(stage, iterations)

        gap = (judge.score - self.bound[: len(before), None]).clamp(min=0)
        opening = self.effort.itinerary.opening_length
        progress = before - judge.score > SETTINGS.search.progress * gap
        self.idle = torch.where(progress | (iterations.stop <= opening), 0, self.idle + len(iterations))
        patience: Tensor | float = (most := self.effort.patience)
        if math.isfinite(most):
            patience = self.effort.patience_by_gap * 100 * gap / judge.score.abs()
            patience = patience.nan_to_num(nan=most).clamp(max=most).floor()
        self.going &= (self.idle < patience) | (iterations.stop < opening)
        tally = self.batch.tally
        tally.pace = math.inf  # a stage's objective is known only at its end
        if tally.is_limited and self.batch.sharing is None:  # an infeasible run keeps some for its repair
            for_repair = SETTINGS.repair.rounds_if_short * SETTINGS.repair.round_evaluations
            self.going &= judge.feasible | (tally.limit - tally.spent > min(tally.limit / 2, for_repair))
        return judge.score.unsqueeze(-1).expand(-1, -1, len(iterations))

    def _with_learnt(self, tables: Tables) -> Tables:
        return tables if self.learnt is None else self.learnt.added_to(tables)

    def _steered(
        self, landscape: Landscape, share: Tensor, strength: Tensor | float, threshold: Tensor | float
    ) -> Landscape:
        """With margins, and a reward for following share [S,T,N]. Its terms may be [S,R,1,1]."""
        reward = (2 * strength * (threshold - share[:, None]) * self.estimate.size).mT
        tables = landscape.tables
        runs = max(reward.shape[1], tables.exact.shape[1])
        exact = tables.exact.expand(-1, runs, -1, -1, -1, -1).clone(memory_format=torch.contiguous_format)
        exact[..., COST] += reward.unsqueeze(-1)
        return landscape._replace(
            tables=tables._replace(exact=exact, base_exact=tables.base_exact + self.margin),
            target=torch.where(self.going, -math.inf, math.inf).double(),
        )

    def _fly_by_estimate(self, stage: Stage, iterations: range) -> None:
        clock = self.clock.leaving(self._seconds_to_finish)
        if stage.kind == "dive":
            diving = clock.part(0, SETTINGS.dive.time_share)
            dived = self.dual.dive(self.ascent, stage.lean, iterations.start, diving)
            self.batch.tally.add(self.going * SETTINGS.dive.rounds * SETTINGS.dive.steps)
            share = self.estimate.of_swarm(share_on(dived))
            landscape = self._for_stage(stage, self.estimate.landscape(dived), self._offers(dived), share)
            fresh = self._fresh_swarm(dived, self.effort.fresh_particles)
            swarm = self._fly_and_count(landscape, fresh, range(len(iterations)), clock)[0]
        else:
            landscape = self._for_stage(stage, self.landscape, self.offers, self._share)
            patient = self.swarm._replace(stale=torch.zeros_like(self.swarm.stale))
            self.swarm = swarm = self._fly_and_count(landscape, patient, iterations, clock)[0]
        on = gbest(swarm)
        margin = self.estimate.next_margins(self.margin, landscape, on, self._offer(on))
        self.margin = choose(self.going, margin, self.margin)

    def _for_stage(
        self, stage: Stage, landscape: Landscape, offers: StoreOffers | None, share: Tensor
    ) -> Landscape:
        """With the stores' offers, the learnt cuts, and the stage's reward for following share [S,T,N]."""
        tables = landscape.tables if offers is None else offers.added_to(landscape.tables)
        landscape = landscape._replace(tables=self._with_learnt(tables))
        return self._steered(landscape, share, stage.strength, stage.threshold)

    def _offer(self, on: Tensor) -> Solution:
        """Judge on [S,R,T,N], which then replaces the exact swarm's worst pbest if it is better."""
        started = time.perf_counter()
        score, found = self.judge.consider(on, self.going)
        self.dispatch_seconds = time.perf_counter() - started
        particle = torch.arange(self.pbest.shape[2], device=on.device)
        is_worst = particle == self.pbest_score.argmax(-1, keepdim=True)
        score = score.unsqueeze(-1)
        self._keep(is_worst & (score < self.pbest_score), on.unsqueeze(2), score)
        return found

    def _keep(self, better: Tensor, on: Tensor, score: Tensor) -> None:
        self.pbest = choose(better, on.mT, self.pbest.mT).mT
        self.pbest_score = torch.where(better, score, self.pbest_score)

    @cached_property
    def _share(self) -> Tensor:
        return self.estimate.of_swarm(share_on(self.ascent))

    @cached_property
    def _rewards(self) -> tuple[Tensor, Tensor]:
        """Strengths and thresholds, each [S,R,REWARDS,1,1]. Half of them are the usual ones."""
        draws = self.batch.uniform((3, REWARDS, 1, 1), stream=REWARD_STREAM)[: len(self.going)]
        is_usual, strength, threshold = draws.double().unbind(2)
        weakest, strongest = SETTINGS.search.strengths
        lowest, highest = SETTINGS.search.thresholds
        strength = weakest * torch.exp(strength * math.log(strongest / weakest))
        threshold = lowest + threshold * (highest - lowest)
        return strength.masked_fill(is_usual < 0.5, EXACT.strength), threshold.masked_fill(
            is_usual < 0.5, EXACT.threshold
        )

    def _drawn_tables(self, iteration: int) -> Tables:
        """An exact flight's, with its own plan for the stores, and every other time for budgets' prices."""
        best = self.judge.best
        tables = self.landscape.tables
        reprices = self.estimate.has_budgets and iteration % 2 == 1 and self.batch.sharing is None
        if reprices and best is not None:
            draws = self.batch.uniform((2, len(self.batch.rows.output)), iteration, REWARD_STREAM + 2)
            cuts = self.estimate.repriced(self.ascent, best.duals.prices, draws.double())
            tables = self.estimate.tables(self.ascent, cuts)
        if self.offers is not None:
            draws = self.batch.uniform((2,), iteration, REWARD_STREAM + 1)
            tables = self.offers.drawn_for(tables, best, draws.double())
        # Learnt cuts hold the ascent's budget prices, so they do not mix with cuts at others.
        return tables if reprices else self._with_learnt(tables)

    def _fly_exactly(self, iteration: int) -> None:
        landscape = self.landscape._replace(tables=self._drawn_tables(iteration))
        landscape = self._steered(
            landscape, self._share, *(x[:, :, iteration % REWARDS] for x in self._rewards)
        )
        # With no scores to beat, every flight's landing comes back as its pbest.
        unscored = torch.full_like(self.pbest_score, math.inf)
        leader = self.pbest_score.argmin(-1)
        swarm = Swarm(self.pbest.clone(), unscored, unscored.clone(), leader, self.idle.clone(), 0 * leader)
        landed = stepper(landscape, self.clock)(swarm, EXACT_SWARM + iteration, 1)[0]
        self.batch.tally.add(landed.flown * self.effort.particles * flight_evaluations())
        promise = landed.cost + landscape.barrier * landed.miss
        score = self.judge.scores(landed.pbest, self.going, promise, self.effort.judged)
        self._keep(self.going.unsqueeze(-1) & (score < self.pbest_score), landed.pbest, score)

    def answer(self) -> Answer:
        """Each run's best at its exact dispatch, after the last resorts."""
        batch = self.batch
        found = self.judge.best
        if found is None or not self.effort.is_plain or batch.rows.has_limits:  # its dispatch was rough
            found = batch.system.dispatch(self.judge.on)
        resorts = self._last_resorts()
        if (wanted := resorts.wants_repair(found)).any():
            found = batch.system.dispatch(repaired(self.dual, found.on, wanted, batch.clock.part(0, 0.5)))
        wanted = resorts.wants_polish(found)
        bound = self.bound
        if wanted.any():
            from .polish import polish_runs  # which loads HiGHS

            votes = (self.swarm.pbest.float().mean(2) + share_on(self.ascent)[:, None] + found.on) / 3
            on, impossible = polish_runs(
                batch, self.dual.reach, found.on, wanted, votes, self.enough, self.polish is True
            )
            polished = batch.system.dispatch(on)
            found = found.replace_where(wanted & polished.better_than(found), polished)
            bound = bound.masked_fill(impossible & ~self.is_plain.all(1), math.inf)
        if not self.effort.is_plain:
            self._record(found)
        return Answer(found.on, found.power, bound)

    def _last_resorts(self) -> LastResorts:
        rows = self.batch.rows
        sharing = self.batch.sharing
        is_open = self.dual.reach.is_open
        return LastResorts(
            polish=self.polish,
            bound=self.bound[: len(self.enough), None],
            enough=self.enough,
            open_bits=(is_open if sharing is None else sharing.columns(is_open)).sum((1, 2))[:, None],
            has_hope=self.has_hope,
            is_plain=self.is_plain,
            is_blurred=bool(rows.stores or rows.grid or rows.limit_count or sharing),
        )

    def _record(self, found: Solution) -> None:
        """End the history with the checked costs, and what they miss priced as in a flight."""
        scale = self.dual.scale
        objective = found.cost + (scale.barrier * scale.price)[:, 0] * found.violation
        self.batch.clock.record(objective.expand(self.batch.keys.shape).unsqueeze(-1))


def _has_local_prices(batch: Batch) -> bool:
    """Whether, within a period, lines or limits can pay some units less than others."""
    rows = batch.rows
    return rows.grid is not None or bool((rows.moves_with_dispatch & ~rows.spans_periods)[SYSTEM_ROWS:].any())
