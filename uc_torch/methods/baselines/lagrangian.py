"""Lagrangian relaxation, with a plain repair.

Muckstadt and Koenig, "An application of Lagrangian relaxation to scheduling in power-generation
systems", Operations Research 25 (1977). The prices come from the guided swarm's own ascent, so a
comparison of the two shows what the swarm adds.
"""

from dataclasses import dataclass
from typing import ClassVar

from ...kernels.ascent import launch as ascent_launch
from ...kernels.ascent.definition import SAMPLES
from ...kernels.schema import Kernel
from ...model.problem import Problem
from ...model.values import whole
from ..base import Answer
from ..batch import Batch
from ..clock import Mode
from ..guided.dual import Dual
from ..guided.effort import effort_of
from .priority_list import PriorityList, Rounds, first_round


@dataclass(frozen=True, kw_only=True)
class Lagrangian(PriorityList):
    """Raise the Lagrangian bound, then repair the last relaxed commitments by the priority list.

    `ascent_steps` are the updates of the prices, by default as many as `Guided` makes.
    """

    ascent_steps: int | None = None

    name: ClassVar[str] = "lagrangian"
    has_bound: ClassVar[bool] = True
    _version: ClassVar[int] = 3
    _kernels: ClassVar[tuple[Kernel, ...]] = (ascent_launch.KERNEL,)

    def __post_init__(self) -> None:
        self._check(whole, 1, "iterations", "ascent_steps")

    def init(self, batch: Batch) -> Rounds:
        steps = effort_of(batch, 1, steps=self.ascent_steps, has_limits=batch.rows.has_limits).ascent_steps
        ascent = Dual(batch).ascended(steps, batch.clock.part(1, 0.6))
        return first_round(ascent.samples[:, None].contiguous())._replace(lower_bound=ascent.bound)

    def final_answer(self, batch: Batch, state: Rounds) -> Answer:
        return Answer(self.best(batch, state)[0], lower_bound=state.lower_bound)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return SAMPLES * super()._bytes_per_run(problem, mode)
