"""The guided swarm's settings, and its plan for a batch."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from torch import Tensor

from ...kernels.ascent import launch as ascent_launch
from ...kernels.cuts import launch as cuts_launch
from ...kernels.flight import launch as flight_launch
from ...kernels.schema import Kernel
from ...model.problem import Problem
from ...model.rule import ALL_RULES
from ...model.values import flag, whole
from ..base import Answer, Method
from ..batch import Batch
from ..clock import Mode
from .allowance import fitting_ascent, fitting_iterations, kept_for_repair, merit_costs, ramped_costs
from .cuts import FAMILY, family_count
from .itinerary import itinerary_for
from .ramps import RampedStages
from .search import Budget, Search
from .stages import MeritStages, Polish, Stages
from .two_stage.search import SharedSearch
from .two_stage.stages import SharedStages

# Where a default search stops by itself. Under ramps, progress is slower and the bound looser.
NEGLIGIBLE_GAP = 2e-5
NEGLIGIBLE_RAMPED_GAP = 2e-4
BYTES_PER_PRICE = 200  # of each bus and line in a period: the learnt cuts, and the screening of the landings


@dataclass(frozen=True, kw_only=True)
class Guided(Method):
    """A swarm over legal unit trajectories, guided by Lagrangian prices, with a proven lower bound.

    Settings left at None derive from the problem's size. By default a run ends once it has
    stopped improving; given `iterations`, it does them all. `ascent_steps` are the updates of the
    prices. `polish` hands HiGHS the most doubtful on/off decisions: by default where no schedule is
    feasible or that is likely to pay, and with True, after every search under ramps.
    """

    particles: int = 16
    iterations: int | None = None  # type: ignore[assignment]
    ascent_steps: int | None = None
    polish: Polish = "auto"

    name: ClassVar[str] = "guided"
    supports: ClassVar[tuple[str, ...]] = ALL_RULES
    has_bound: ClassVar[bool] = True
    _version: ClassVar[int] = 3
    _shares: ClassVar[bool] = True
    _plans_evaluations: ClassVar[bool] = True
    _kernels: ClassVar[tuple[Kernel, ...]] = (ascent_launch.KERNEL, cuts_launch.KERNEL, flight_launch.KERNEL)

    def __post_init__(self) -> None:
        self._check(whole, 1, "particles", "iterations", "ascent_steps")
        if self.polish != "auto":
            object.__setattr__(
                self, "polish", flag(self.polish, "the setting 'polish', unless it is 'auto',")
            )

    def init(self, batch: Batch) -> Stages:
        """Raise the bound, and draw the first swarm from the units' answers."""
        clock = batch.clock
        search = self._search(batch)
        ascent = search.ascended(clock.part(0.3, 0.4))
        negligible = NEGLIGIBLE_RAMPED_GAP if batch.problem._ties_periods_or_buses else NEGLIGIBLE_GAP
        gap = clock.gap if clock.gap is not None else 0.0 if self.iterations else negligible
        enough = (ascent.bound + gap * ascent.bound.abs())[: len(search.keys), None]
        if isinstance(search, SharedSearch):
            return SharedStages(search, ascent, enough, self.polish, replace(self, polish=False)._searched)
        if not batch.system.needs_programme:
            return MeritStages(search, ascent, enough, self.polish)
        return RampedStages(search, ascent, enough, self.polish)

    def iteration_count(self, batch: Batch) -> int:
        return self._allowed(batch).iterations

    def step(self, batch: Batch, state: Stages, iteration: Tensor) -> Stages:
        """One flight of every particle, and an exact look at gbest."""
        state.fly(range(int(iteration), int(iteration) + 1))
        return state

    def step_many(self, batch: Batch, state: Stages, first: int, count: int) -> tuple[Stages, Tensor]:
        """A whole stage, which watches the clock itself."""
        end = min(state.stage_end(first), self.iteration_count(batch))
        return state, state.fly(range(first, end))

    def is_finished(self, batch: Batch, state: Stages) -> bool:
        return state.is_finished()

    def best(self, batch: Batch, state: Stages) -> tuple[Tensor, Tensor]:
        return state.best()

    def final_answer(self, batch: Batch, state: Stages) -> Answer:
        return state.answer()

    def _search(self, batch: Batch) -> Search:
        return (Search if batch.sharing is None else SharedSearch)(batch, self._allowed(batch))

    def _allowed(self, batch: Batch) -> Budget:
        """Its budget, cut down to any limit on evaluations."""
        budget = self._budget(batch.problem)
        if not batch.tally.is_limited:
            return budget
        steps, spent = fitting_ascent(budget.ascent_steps, batch.tally.limit, batch.rows.grid is not None)
        spent += (budget.particles + 1) * (batch.start is not None)
        costs = merit_costs(budget)
        if batch.system.needs_programme or batch.sharing is not None:
            costs = ramped_costs(budget, itinerary_for(*batch.shape[2:], shared=batch.sharing is not None))
            spent += kept_for_repair(batch.tally.limit) * (batch.sharing is None)
        iterations = fitting_iterations(budget.iterations, batch.tally.limit - spent, costs)
        return budget._replace(ascent_steps=steps, iterations=iterations)

    def _searched(self, batch: Batch) -> Answer:
        """A whole search within another."""
        state = batch.clock.iterate(
            partial(self.step_many, batch),
            self.init(batch),
            range(self.iteration_count(batch)),
            finished=partial(self.is_finished, batch),
        )
        return state.answer()

    def _budget(self, problem: Problem) -> Budget:
        units = max(len(problem.units), 1)
        ramps = problem._ties_periods_or_buses
        days = math.sqrt(max(1.0, problem.periods * problem.period_hours / 24))
        patience = 48 if ramps or problem.constraints else min(max(units**2 / 3, 24), 200)
        return Budget(
            particles=self.particles,
            iterations=self.iterations or min(max(50_000 // units, 48 if ramps else 16), 500),
            patience=math.inf if self.iterations else days * patience,
            ascent_steps=self.ascent_steps or (1200 if ramps else 100 if units < 50 else 200),
            accepted=min(max(units // 32, 16), 64),
        )

    def _rough_seconds(self, problem: Problem) -> float:
        budget = self._budget(problem)
        flights = self.particles * min(budget.iterations, 2 * budget.patience) + 100
        return (
            (2e-5 if problem._ties_periods_or_buses else 7e-8)
            * flights
            * problem.periods
            * len(problem.units)
        )

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        cuts = FAMILY * family_count(problem)
        levels = 5 if problem.has_ramps else 1
        flying = self.particles * (3 if mode == "native" else 12 * cuts + 40 * levels + 200)
        of_units = len(problem.units) * (flying + levels * (8 * cuts + 200))
        return problem.periods * (of_units + BYTES_PER_PRICE * (problem._price_count - 1))

    def _least_bytes(self, problem: Problem, mode: Mode) -> int:
        return self._bytes_per_run(problem, mode) + 32 * self.particles * len(problem.units)
