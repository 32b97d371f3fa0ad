"""The part of a solve that a method works on at one time."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..model.problem import Problem
from ..model.reach import Reach
from ..ops import random
from ..ops.dispatch import dispatch
from ..ops.evaluate import Evaluation, evaluate
from ..ops.fleet import Fleet, Load
from ..ops.spells import force_minimum_times


@dataclass(frozen=True, eq=False)
class Batch:
    """S scenarios × R runs. Tensors that go in and out have those two leading axes.

    Public: `problem`, `shape`, `device`, `uniform`, `force_minimum_times` and `evaluate`.
    """

    problem: Problem  # with these S scenarios
    reach: Reach
    fleet: Fleet
    load: Load
    keys: Tensor  # [S,R] the same in every scenario

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(S, R, T, N)."""
        return self.keys.shape[0], self.keys.shape[1], self.load.demand.shape[1], self.fleet.p_min.shape[0]

    @property
    def device(self) -> torch.device:
        return self.keys.device

    def uniform(self, shape: tuple[int, ...], iteration: Tensor | int = -1, stream: int = 0) -> Tensor:
        """Draws in (0, 1), [S,R,*shape], fixed by the seed, the run, `iteration` and `stream`."""
        return random.uniform(random.fold(random.fold(self.keys, iteration), stream), shape)

    def force_minimum_times(self, commitment: Tensor) -> Tensor:
        """Walk commitment [...,T,N] forward, and hold each state until its minimum time is served."""
        return force_minimum_times(
            self.fleet, commitment.bool(), self.fleet.initially_on, self.fleet.initial_periods
        )

    def evaluate(self, commitment: Tensor, power: Tensor | None = None) -> Evaluation:
        """Price and check commitment [S,...,T,N] in float64. Without `power`, dispatch it exactly first."""
        on = commitment.bool()
        if power is None and self.fleet.has_ramps:
            from .milp.dispatch import dispatch_with_ramps

            power = dispatch_with_ramps(self, on)
        elif power is None:
            power = dispatch(self.fleet, self.load, on)[0]
        return evaluate(self.fleet, self.load, on, power.double())
