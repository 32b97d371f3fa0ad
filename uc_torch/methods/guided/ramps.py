"""The stages under ramp limits, where only a linear programme can tell what a commitment costs.

The tables price ramps and a problem's own rows, but cannot enforce them. So after each stage gbest
is dispatched exactly, and a period that falls short has its requirement raised for the next.
"""

import math
from typing import Any

import torch
from torch import Tensor

from ...kernels.ascent.definition import Ascent
from ...kernels.flight.answers import position_of
from ...kernels.flight.state import CAPACITY_MISS, COST, MINIMUM_MISS, RESERVE_MISS, Landscape
from ...lp.dispatch import Dispatch
from ...lp.scenario import scenarios_of
from ...tensors.rows import BALANCE
from ...tensors.tree import from_array
from ..base import Answer
from .incumbent import Incumbent
from .polish import polish
from .search import Search, gbest, share_on
from .stages import Stages

STAGE = 8  # iterations between dispatches
# With ramp prices fixed, the tables rate many commitments alike that the ramps do not. So flights are
# tied to what the units chose in the ascent, by (strength, threshold). After the swarm's first stage,
# a fresh swarm tries each of some firmer ties.
USUAL_TIE = (0.003, 0.5)
RESTART_TIES = ((0.03, 0.25), (0.03, 0.5), (0.01, 0.1))
SWARM_TIME = 0.5  # of a time limit, where a polish follows
MARGIN_DECAY = 0.8  # after each feasible dispatch, since a margin may have been more than was needed
DISPATCH_SECONDS = 3e-5  # per unit-period, until one has been timed


class ProgrammeStages(Stages):
    def __init__(self, search: Search, ascent: Ascent, enough: Tensor, polishes: bool) -> None:
        super().__init__(search, ascent, enough, polishes)
        batch = self.batch
        scenarios = scenarios_of(batch.fleet, batch.rows, search.reach)
        self.incumbents = {
            (index, run): Incumbent(batch, index, scenario, float(enough[index]))
            for index, scenario in enumerate(scenarios)
            for run in range(batch.shape[1])
        }
        self.idle = dict.fromkeys(self.incumbents, 0)  # iterations without progress
        self.margin = ascent.prices.new_zeros(*batch.shape[:3], 4)  # added to each requirement
        self.clock = batch.clock.part(0, SWARM_TIME if polishes else 1)
        self.dispatch_seconds = DISPATCH_SECONDS * math.prod(batch.shape)
        dearest = search.ladder.rungs[..., -1]
        self.sheds_last = (batch.rows.price[..., BALANCE] > dearest).expand(batch.rows.most.shape)
        if batch.start is not None:
            for place, incumbent in self.incumbents.items():
                incumbent.consider(batch.start[place].cpu().numpy())

    def stage_end(self, first: int) -> int:
        return first + STAGE

    def fly(self, iterations: range) -> Tensor:
        search = self.search
        restart = iterations.start // STAGE - 1
        restarts = 0 <= restart < len(RESTART_TIES)
        landscape = self._tied(*(RESTART_TIES[restart] if restarts else USUAL_TIE))
        clock = self.clock.leaving(self.dispatch_seconds)
        if restarts:
            swarm = search.fly(landscape, search.first_swarm(self.ascent), range(len(iterations)), clock)[0]
        else:
            patient = self.swarm._replace(stale=torch.zeros_like(self.swarm.stale))
            self.swarm = swarm = search.fly(landscape, patient, iterations, clock)[0]
        self._judge(landscape, gbest(swarm), 0 if restarts else len(iterations))
        return self.best()[1].unsqueeze(-1).expand(-1, -1, len(iterations))

    def _tied(self, strength: float, threshold: float) -> Landscape:
        """With the margins, and a reward for running where the ascent's share is above `threshold`."""
        scale = self.search.scale
        size = self.batch.fleet.rating.clamp(max=scale.largest) / scale.power
        tables = self.landscape.tables
        exact = tables.exact.clone()
        tie = 2 * strength * (threshold - share_on(self.ascent)) * size
        exact[..., COST] += tie.mT[:, None, :, :, None]
        return self.landscape._replace(
            tables=tables._replace(exact=exact, base_exact=tables.base_exact + self.margin),
            target=torch.where(self.going, -math.inf, math.inf).double(),
        )

    def _judge(self, landscape: Landscape, on: Tensor, flown: int) -> None:
        """Dispatch on [S,R,T,N], raise the margins where it falls short, and end the idle runs."""
        slack = -position_of(landscape, on.unsqueeze(2)).exact[:, :, 0]
        plans = on.cpu().numpy()
        self.dispatch_seconds = 0.0
        for index, run in self.going.nonzero().tolist():
            place = (index, run)
            incumbent = self.incumbents[place]
            before = incumbent.rank
            if (found := incumbent.consider(plans[place])) is not None:
                self.margin[place] = self._raised(place, slack[place], found)
            self.idle[place] = 0 if incumbent.improved_on(before) else self.idle[place] + flown
            hopeful = self.idle[place] < self.search.budget.patience or incumbent.violation > 0
            self.going[place] = goes = hopeful and not incumbent.is_enough
            self.dispatch_seconds += 1.2 * goes * incumbent.dispatch_seconds

    def _raised(self, place: tuple[int, int], slack: Tensor, found: Dispatch) -> Tensor:
        """Margins [T,4] that rule out a commitment with this slack [T,4] where it falls short."""
        margin = self.margin[place]
        lacking, shed, surplus = (
            from_array(mw / self.search.scale.power).to(slack.device)
            for mw in (found.lacking, found.shed, found.surplus)
        )
        # Shedding that ramps caused is a shortfall too, unless it is cheaper than some unit.
        foreseen = (-slack - margin)[:, CAPACITY_MISS].clamp(min=0)
        lacking = lacking + (shed * self.sheds_last[place[0]] - foreseen - 1e-5).clamp(min=0)
        capacity_binds = slack[:, CAPACITY_MISS] <= slack[:, RESERVE_MISS]
        shortfall = torch.zeros_like(margin)
        shortfall[:, CAPACITY_MISS] = lacking * capacity_binds
        shortfall[:, RESERVE_MISS] = lacking * ~capacity_binds
        shortfall[:, MINIMUM_MISS] = surplus
        if not (broken := shortfall > 1e-8).any():
            return MARGIN_DECAY * margin
        return margin + broken * (shortfall + slack.clamp(min=0))

    def is_finished(self) -> bool:
        return super().is_finished() or self.clock.should_stop(margin=1.3 * self.dispatch_seconds)

    def _stacked(self, field: str) -> Tensor:
        values: list[Any] = [getattr(incumbent, field) for incumbent in self.incumbents.values()]
        return from_array(values).unflatten(0, self.batch.shape[:2]).to(self.batch.device)

    def best(self) -> tuple[Tensor, Tensor]:
        return self._stacked("on"), self.objective(self._stacked("cost"), self._stacked("violation"))

    def answer(self) -> Answer:
        bound = self.ascent.bound.clone()
        if self.polishes:
            votes = self.votes()
            count = len(self.incumbents)
            for done, (place, incumbent) in enumerate(self.incumbents.items()):
                clock = self.batch.clock.part(0.7 / count, 1 / (count - done))
                if not polish(incumbent, votes[place], int(self.batch.keys[place]), clock):
                    bound[incumbent.index] = math.inf
            self.batch.clock.record(self.best()[1].unsqueeze(-1))
        return Answer(self._stacked("on"), self._stacked("power"), bound)
