"""The guided swarm's settings, and its plan for a batch."""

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
from .effort import Effort, effort_of
from .resorts import Polish
from .search import Search
from .settings import SETTINGS
from .two_stage.search import SharedSearch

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
    _version: ClassVar[int] = 4
    _shares: ClassVar[bool] = True
    _plans_evaluations: ClassVar[bool] = True
    _kernels: ClassVar[tuple[Kernel, ...]] = (ascent_launch.KERNEL, cuts_launch.KERNEL, flight_launch.KERNEL)

    def __post_init__(self) -> None:
        self._check(whole, 1, "particles", "iterations", "ascent_steps")
        if self.polish != "auto":
            object.__setattr__(
                self, "polish", flag(self.polish, "the setting 'polish', unless it is 'auto',")
            )

    def init(self, batch: Batch) -> Search:
        """Raise the bound, and draw the first swarm from the units' answers."""
        effort = self._efforts(batch)[0]
        if batch.sharing is None:
            return Search(batch, effort, self.polish)
        return SharedSearch(batch, effort, self.polish, replace(self, polish=False)._searched)

    def iteration_count(self, batch: Batch) -> int:
        return sum(effort.iterations for effort in self._efforts(batch))

    def step(self, batch: Batch, state: Search, iteration: Tensor) -> Search:
        """One flight of every particle, and an exact look at gbest."""
        state = self._going_on(batch, state)
        state.fly(1)
        return state

    def step_many(self, batch: Batch, state: Search, first: int, count: int) -> tuple[Search, Tensor]:
        """A whole stage, which watches the clock itself."""
        state = self._going_on(batch, state)
        return state, state.fly()

    def is_finished(self, batch: Batch, state: Search) -> bool:
        return state.is_finished() and not state.set_aside.any()

    def best(self, batch: Batch, state: Search) -> tuple[Tensor, Tensor]:
        return state.best()

    def final_answer(self, batch: Batch, state: Search) -> Answer:
        return state.answer()

    def _efforts(self, batch: Batch) -> list[Effort]:
        """That of its search. Where limits alone spoil the merit order, that of a plain one comes first."""
        effort = partial(effort_of, batch, self.particles, self.iterations, self.ascent_steps)
        has_limits = batch.rows.has_limits
        is_on_its_own = batch.sharing is None and batch.relay is None and not batch.tally.is_limited
        if has_limits and batch.system.is_by_merit and is_on_its_own:
            return [effort(has_limits=False), effort(has_limits=True)]
        return [effort(has_limits=has_limits)]

    def _going_on(self, batch: Batch, state: Search) -> Search:
        """The search, or once it has ended the one for the runs that it has set aside."""
        if state.set_aside.any() and state.is_finished():
            return Search(batch, self._efforts(batch)[-1], self.polish, before=state)
        return state

    def _searched(self, batch: Batch) -> Answer:
        """A whole search within another."""
        state = batch.clock.iterate(
            partial(self.step_many, batch),
            self.init(batch),
            range(self.iteration_count(batch)),
            finished=partial(self.is_finished, batch),
        )
        return state.answer()

    def _rough_seconds(self, problem: Problem) -> float:
        is_plain = not (problem._ties_periods_or_buses or problem.constraints)
        units = max(len(problem.units), 1)
        usual = min(SETTINGS.search.unit_iterations / units, units**2 + 50 if is_plain else 100, 400)
        flights = self.particles * (self.iterations or usual) + 100
        return (7e-8 if is_plain else 2e-5) * flights * problem.periods * units

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        # Each of these adds about a family of cuts, and those that move the price of reserve three more.
        of_reserve = len(
            problem.rules.keys() & {"priced resources", "priced reserve", "units barred from reserve"}
        )
        needs_programme = problem._ties_periods_or_buses or bool(problem.constraints)
        families = (
            1
            + needs_programme
            + bool(problem.network or problem.constraints)
            + of_reserve
            + 3 * bool(of_reserve)
        )
        cuts = SETTINGS.estimate.family * families + 4 * len(problem.constraints)
        levels = 5 if problem.has_ramps or any(limit.starts for limit in problem.limits) else 1
        flying = self.particles * (3 if mode == "native" else 12 * cuts + 40 * levels + 200)
        of_units = len(problem.units) * (flying + levels * (8 * cuts + 200))
        return problem.periods * (of_units + BYTES_PER_PRICE * (problem._price_count - 1))

    def _least_bytes(self, problem: Problem, mode: Mode) -> int:
        return self._bytes_per_run(problem, mode) + 32 * self.particles * len(problem.units)
