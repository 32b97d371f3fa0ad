"""The guided swarm's settings, and its plan for a batch."""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ...model.problem import Problem
from ...model.values import flag, whole
from ...ops.bound import Ascent
from ...ops.dispatch import dispatch
from ...ops.reduce import pick
from ..base import Answer, Control, Method, Mode
from ..batch import Batch
from .flight import is_going
from .search import Budget, Finalists, Search, gbest
from .tables import Prices

# Where a default search stops by itself. Under ramps, progress is slower and the bound looser.
NEGLIGIBLE_GAP, NEGLIGIBLE_RAMPED_GAP = 2e-5, 2e-4
FIRST_STAGE, STAGE_GROWTH = 4, 8


@dataclass(frozen=True, kw_only=True)
class Guided(Method):
    """A swarm over legal unit trajectories, guided by Lagrangian prices, with a proven lower bound.

    Settings left at None derive from the problem's size. By default a run ends once gbest has
    stood still for a while; given `iterations`, it flies them all. `polish` applies to
    ramp-limited problems alone: it hands HiGHS the bits on which the swarm disagrees.
    """

    particles: int = 16
    iterations: int | None = None  # type: ignore[assignment]
    ascent_steps: int | None = None
    polish: bool = True

    name: ClassVar[str] = "guided"
    _kernels: ClassVar[tuple[str, ...]] = ("ascent", "flight")
    _has_bound: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check(whole, 1, "particles", "iterations", "ascent_steps")
        flag(self.polish, "the setting 'polish'")

    def _budget(self, problem: Problem) -> Budget:
        units, ramps = len(problem.units), problem.has_ramps
        days = math.sqrt(max(1.0, problem.periods * problem.period_hours / 24))
        patience = 32 if ramps else min(max(units**2 / 3, 24), 200)
        return Budget(
            particles=self.particles,
            iterations=self.iterations or min(max(50_000 // units, 16), 500),
            patience=math.inf if self.iterations else days * patience,
            ascent_steps=self.ascent_steps or (1200 if ramps else 100 if units < 50 else 200),
            cuts=32 if ramps else 16,
            accepted=min(max(units // 32, 16), 64),
        )

    def _search(self, batch: Batch, control: Control) -> Answer:
        search = Search(batch, self._budget(batch.problem), control.mode == "native")
        ascent = search.ascend(control.part(0.1, 0.4))
        negligible = NEGLIGIBLE_RAMPED_GAP if batch.fleet.has_ramps else NEGLIGIBLE_GAP
        gap = control.gap if control.gap is not None else 0.0 if self.iterations else negligible
        enough = (ascent.bound + gap * ascent.bound.abs())[:, None]
        if batch.fleet.has_ramps:
            from .ramps import search_with_ramps

            return search_with_ramps(search, ascent, enough, control.part(0.9), self.polish)
        best = _search_without_ramps(search, ascent, enough, control.part(0.9))
        return Answer(best.on, best.power, ascent.bound, best.prices)

    def _rough_seconds(self, problem: Problem) -> float:
        budget = self._budget(problem)
        flights = self.particles * min(budget.iterations, 2 * budget.patience) + 100
        return (2e-5 if problem.has_ramps else 7e-8) * flights * problem.periods * len(problem.units)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        cuts, levels = self._budget(problem).cuts, 5 if problem.has_ramps else 1
        flying = self.particles * (3 if mode == "native" else 12 * cuts + 40 * levels + 200)
        return problem.periods * len(problem.units) * (flying + levels * (20 * cuts + 64))


def _search_without_ramps(search: Search, ascent: Ascent, enough: Tensor, control: Control) -> Finalists:
    """Between stages, dispatch gbest and centre the tables on its prices, which makes them exact there."""
    batch, money, last = search.batch, search.scale.money, search.budget.iterations
    course, swarm = search.course(ascent), search.first_swarm(ascent)
    going, best, stage = torch.ones_like(batch.keys, dtype=torch.bool), None, range(min(FIRST_STAGE, last))
    while True:
        course = course._replace(target=torch.where(going, enough / money, math.inf))
        swarm = search.fly(course, swarm, stage, control.part(len(stage) / last))
        on = gbest(swarm)
        power, prices = dispatch(batch.fleet, batch.load, on)
        checked = batch.evaluate(on, power)
        prices = _demand_prices(batch, prices, power, checked.unserved)
        found = Finalists(on, power, prices, checked.cost, checked.violation)
        best = found if best is None else best.or_better(found, going)

        # A run that the tables let stop goes on if they were too kind to its gbest.
        flattered = checked.cost / money - pick(swarm.cost, swarm.leader) > 1e-4
        swarm = swarm._replace(stale=torch.where(flattered, swarm.stale // 2, swarm.stale))
        unmet = (best.violation > 0) | (best.cost > enough)
        going &= unmet & is_going(course._replace(target=torch.full_like(course.target, -math.inf)), swarm)
        stage = range(stage.stop, min(stage.stop * STAGE_GROWTH, last))
        if not stage or not going.any() or control.should_stop():
            return best
        system = torch.stack([prices, torch.zeros_like(prices), torch.zeros_like(prices)], 2)
        course = search.recentred(course, Prices(system, ascent.up[:, None], ascent.down[:, None]))


def _demand_prices(batch: Batch, marginal: Tensor, power: Tensor, unserved: Tensor) -> Tensor:
    """The cost of one more MW of demand, [S,R,T]: nothing while there is output to spare."""
    load = batch.load.lined_up(3)
    output = power.sum(-1)
    spare = (output > load.least + 1e-6) & (
        batch.fleet.allow_surplus | (output < load.most - 1e-6) | (marginal > 0)
    )
    prices = torch.where(spare, 0.0, marginal)
    return torch.where(
        (unserved > 0) & math.isfinite(batch.fleet.shedding_cost), batch.fleet.shedding_cost, prices
    )
