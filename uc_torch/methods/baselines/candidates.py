"""What the baselines share: scored commitments, and the settings of a population."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ...compiled.reduce import choose
from ...compiled.solution import is_better, ranking
from ...compiled.tree import zip_tensors
from ...model.errors import InputError
from ...model.problem import Problem
from ...model.rule import ALL_RULES
from ...model.values import number, whole
from ..base import Method
from ..batch import Batch
from ..clock import Mode
from ..tally import ENDLESS

DECOMMIT_STREAM = 100
START_STREAM = 101


class Candidates(NamedTuple):
    """Scored commitments, without the dispatch that a `Solution` holds."""

    on: Tensor  # [S,R,P,T,N]
    cost: Tensor  # [S,R,P]
    violation: Tensor  # [S,R,P]

    def beats(self, other: "Candidates") -> Tensor:
        return is_better(self, other)

    def or_better(self, other: "Candidates") -> "Candidates":
        wins = other.beats(self)
        return zip_tensors(lambda new, old: choose(wins, new, old), other, self)

    def ranked(self) -> Tensor:
        """[S,R,P] their places, the best first."""
        return ranking(self.cost, self.violation)

    def at(self, places: Tensor) -> "Candidates":
        """Those at places [S,R,Q]."""
        return Candidates(
            members(self.on, places), self.cost.gather(2, places), self.violation.gather(2, places)
        )

    def leader(self) -> "Candidates":
        return self.at(self.ranked()[..., :1])

    def best(self) -> tuple[Tensor, Tensor]:
        """As `Method.best`. Until one is feasible, the objective is infinite."""
        on, cost, violation = (values[:, :, 0] for values in self.leader())
        return on, cost.masked_fill(violation > 0, torch.inf)


def members(values: Tensor, places: Tensor) -> Tensor:
    """Of values [S,R,P,T,N], those at places [S,R,Q]."""
    return values.gather(2, places[..., None, None].expand(-1, -1, -1, *values.shape[3:]))


@dataclass(frozen=True, kw_only=True)
class PopulationSearch(Method):
    """Its state begins with the best candidates so far. `decommit` is the chance that the repair of a
    candidate also shuts down the units that it does not need."""

    particles: int = 30
    iterations: int = 300
    decommit: float = 0.5

    supports: ClassVar[tuple[str, ...]] = ALL_RULES
    _is_worth_tracing: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._check(whole, 1, "iterations", "particles")
        self._check_chances("decommit")

    def _check_chances(self, *names: str) -> None:
        self._check(number, 0, *names)
        for name in names:
            if (getattr(self, name) or 0) > 1:
                raise InputError(
                    f"the setting '{name}' is {getattr(self, name):g}; give a chance from 0 to 1"
                )

    def _draw(self, batch: Batch, iteration: Tensor | int, stream: int) -> Tensor:
        """[S,R,P,T,N] in (0, 1)."""
        return batch.uniform((self.particles, *batch.shape[2:]), iteration, stream)

    def _first_candidates(self, batch: Batch) -> Candidates:
        """Fair coins, but for a warm start."""
        on = self._draw(batch, -1, START_STREAM) < 0.5
        if batch.start is not None:
            on[:, :, 0] = batch.start
        return self._scored(batch, on, -1)

    def _scored(self, batch: Batch, on: Tensor, iteration: Tensor | int) -> Candidates:
        """Repair on [S,R,P,T,N], dispatch it exactly, and check it."""
        decommit = batch.uniform(on.shape[2:3], iteration, DECOMMIT_STREAM) < self.decommit
        on = batch.repair(on, decommit=decommit)
        checked = batch.evaluate(on)
        return Candidates(on, checked.cost, checked.violation)

    def best(self, batch: Batch, state: Any) -> tuple[Tensor, Tensor]:
        return state[0].best()

    def _iterations_to_spend(self, evaluations: int | None) -> int | None:
        return ENDLESS if evaluations is None else max(1, evaluations // self.particles - 1)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 250 * self.particles * problem.periods * len(problem.units)

    def _rough_seconds(self, problem: Problem) -> float:
        return super()._rough_seconds(problem) * (10 if problem._ties_periods_or_buses else 1)
