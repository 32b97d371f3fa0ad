"""A guided search goes in stages: flights on the tables, and then an exact look at gbest."""

import math
from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from ...compiled.reduce import choose, pick
from ...compiled.rows import BALANCE, RESERVE
from ...kernels.ascent.definition import Ascent
from ...kernels.check.definition import Evaluation
from ...kernels.flight.definition import is_going
from ...kernels.flight.state import Landscape, Swarm
from ..base import Answer
from ..clock import Clock
from .allowance import merit_stage_end
from .ascender import share_on
from .search import Search, gbest

Polish = bool | Literal["auto"]
# By default HiGHS gets a feasible run only where that is likely to pay: where its gap is this wide,
# or else where the problem is small enough to be solved whole in a moment.
WIDE_GAP = 0.025
SMALL_GAP = 0.002
SMALL_BITS = 100
# The tables see stores, lines and many scenarios only roughly. There it pays on larger problems too.
ROUGH_GAP = 0.005
ROUGH_BITS = 400


class Finalists(NamedTuple):
    """One exactly dispatched and checked schedule a run."""

    on: Tensor  # [S,R,T,N]
    power: Tensor  # [S,R,T,N]
    cost: Tensor  # [S,R]
    violation: Tensor  # [S,R]

    @classmethod
    def of(cls, on: Tensor, checked: Evaluation) -> "Finalists":
        return cls(on, checked.power, checked.cost, checked.violation)

    def or_better(self, other: "Finalists", allowed: Tensor) -> "Finalists":
        cheaper = (other.violation == self.violation) & (other.cost < self.cost)
        better = allowed & ((other.violation < self.violation) | cheaper)
        return Finalists(*(choose(better, new, old) for new, old in zip(other, self, strict=True)))


class Stages(ABC):
    """The state of the guided method. A run stops once it costs no more than `enough` [S,1]."""

    def __init__(self, search: Search, ascent: Ascent, enough: Tensor, polish: Polish) -> None:
        self.search = search
        self.batch = search.batch
        self.ascent = ascent
        self.bound = ascent.bound[: len(enough), None]
        self.enough = enough
        # HiGHS's work cannot be counted in evaluations, so a limit on those rules it out.
        self.may_use_highs = not self.batch.tally.is_limited
        self.polish = polish if self.may_use_highs else False
        self.landscape = search.landscape(ascent)
        self.swarm = search.first_swarm(ascent)
        relay = self.batch.relay
        self.has_hope = torch.ones_like(enough, dtype=torch.bool)
        if relay is not None:
            self.has_hope = ~relay.hopeless.reshape(len(enough), -1).any(1, keepdim=True)
        if self.batch.start is not None:
            self.swarm = search.started_from(self.landscape, self.swarm, self.batch.start)
            self.batch.tally.add(search.budget.particles)
        self.going = torch.ones_like(search.keys, dtype=torch.bool)

    @abstractmethod
    def stage_end(self, first: int) -> int:
        """The end of the stage that begins with an iteration."""

    @abstractmethod
    def fly(self, iterations: range) -> Tensor:
        """One stage, and the objective after each iteration of it, [S,R,I]."""

    @abstractmethod
    def best(self) -> tuple[Tensor, Tensor]: ...

    @abstractmethod
    def answer(self) -> Answer: ...

    def is_finished(self) -> bool:
        return not self.going.any()

    def flown(
        self, landscape: Landscape, swarm: Swarm, iterations: range, clock: Clock
    ) -> tuple[Swarm, Tensor]:
        """As `Search.fly`, with each run charged for its own flights, and for scoring pbest again."""
        before = swarm.flown.clone()
        swarm, trace = self.search.fly(landscape, swarm, iterations, clock)
        each_particle = (swarm.flown - before) * self.search.budget.rounds + self.going * bool(
            iterations.start
        )
        self.batch.tally.add(swarm.pbest.shape[2] * each_particle)
        return swarm, trace

    def wants_polish(self, cost: Tensor, is_short: Tensor, bits: Tensor, *, is_rough: bool) -> Tensor:
        """[S,R], where the tables are not exact. The problems have so many open bits, [S,1]."""
        gap = (cost - self.bound) / self.bound.abs()
        pays = gap > torch.where(bits <= SMALL_BITS, SMALL_GAP, WIDE_GAP)
        pays = pays | (is_rough & (bits <= ROUGH_BITS) & (gap > ROUGH_GAP)) | (self.polish is True)
        return (is_short | (pays & (cost > self.enough))) & self.has_hope & bool(self.polish)

    def polished(self, found: Finalists, *, has_ramps: bool) -> tuple[Finalists, Tensor]:
        """After HiGHS has had the runs that need it. Also the scenarios [S] that it shows impossible."""
        is_short = found.violation > 0
        wanted = is_short & self.has_hope & bool(self.polish)
        if has_ramps:
            bits = (self.search.reach.may_run & self.search.reach.may_rest).sum((1, 2))[:, None]
            is_rough = bool(self.batch.rows.stores or self.batch.rows.grid)
            wanted = self.wants_polish(found.cost, is_short, bits, is_rough=is_rough)
        if not wanted.any():
            return found, wanted.any(1)
        from .polish import polish_runs  # which loads HiGHS

        votes = (self.swarm.pbest.float().mean(2) + share_on(self.ascent)[:, None] + found.on) / 3
        on, impossible = polish_runs(self.search, found.on, wanted, votes, self.enough, self.polish is True)
        return found.or_better(Finalists.of(on, self.batch.system.evaluate(on)), wanted), impossible

    def objective(self, cost: Tensor, violation: Tensor) -> Tensor:
        """Checked costs [S,R], with what they miss priced as in a flight."""
        scale = self.search.scale
        return cost + (scale.barrier * scale.price)[:, 0] * violation


class MeritStages(Stages):
    """Between stages, centre the tables on gbest's own prices, which makes them exact there."""

    finalists: Finalists | None = None
    centre: Tensor | None = None  # [S,R,T,J]

    def stage_end(self, first: int) -> int:
        return merit_stage_end(first)

    def fly(self, iterations: range) -> Tensor:
        search = self.search
        money = search.scale.money[:, 0]
        if self.centre is not None:
            self.landscape = self.landscape._replace(tables=search.tables(self.ascent, self.centre))
        aimed = self.landscape._replace(target=torch.where(self.going, self.enough / money, math.inf))
        swarm, trace = self.flown(aimed, self.swarm, iterations, self.batch.clock.part(0))

        on = gbest(swarm)
        dispatched = self.batch.system.by_merit(on)
        checked = self.batch.evaluate(on, dispatched.power, active=self.going)
        self.batch.tally.pace = search.budget.particles * search.budget.rounds
        found = Finalists(on, dispatched.power, checked.cost, checked.violation)
        self.finalists = best = (self.finalists or found).or_better(found, self.going)
        self.centre = on.new_zeros(*on.shape[:3], self.ascent.prices.shape[-1], dtype=torch.float64)
        self.centre[..., BALANCE] = dispatched.energy_price
        self.centre[..., RESERVE] = dispatched.reserve_price

        # A run that the tables let stop goes on if they were too kind to its gbest.
        flattered = checked.cost / money - pick(swarm.cost, swarm.leader) > 1e-4
        self.swarm = swarm._replace(stale=torch.where(flattered, swarm.stale // 2, swarm.stale))
        unmet = (best.violation > 0) | (best.cost > self.enough)
        self.going &= unmet & is_going(self.landscape, self.swarm)
        if self.is_finished() or self.batch.clock.should_stop():
            return trace
        # Later stages begin at the same iterations, whichever other runs share the batch.
        return torch.cat([trace, trace[..., -1:].expand(-1, -1, len(iterations) - trace.shape[-1])], -1)

    def best(self) -> tuple[Tensor, Tensor]:
        if self.finalists is None:
            return gbest(self.swarm), pick(self.swarm.cost, self.swarm.leader)
        return self.finalists.on, self.objective(self.finalists.cost, self.finalists.violation)

    def answer(self) -> Answer:
        if self.finalists is None:
            return Answer(self.best()[0], None, self.ascent.bound)
        found = self.polished(self.finalists, has_ramps=False)[0]
        return Answer(found.on, found.power, self.ascent.bound)
