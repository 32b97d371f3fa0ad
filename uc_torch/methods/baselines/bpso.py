"""Binary particle swarm optimisation.

Kennedy and Eberhart, "A discrete binary version of the particle swarm algorithm", IEEE International
Conference on Systems, Man, and Cybernetics (1997).
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ...model.values import number
from ..batch import Batch
from .candidates import Candidates, PopulationSearch


class BinarySwarm(NamedTuple):
    pbest: Candidates
    on: Tensor  # [S,R,P,T,N]
    velocity: Tensor


@dataclass(frozen=True, kw_only=True)
class BPSO(PopulationSearch):
    """The binary particle swarm: each bit has a velocity, whose sigmoid is its chance of being on.

    `cognitive` and `social` are the pulls towards the particle's own best and the swarm's.
    """

    inertia: float = 1.0
    cognitive: float = 2.0
    social: float = 2.0
    velocity_limit: float = 4.0

    name: ClassVar[str] = "bpso"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(number, 0, "inertia", "cognitive", "social", "velocity_limit")

    def init(self, batch: Batch) -> BinarySwarm:
        first = self._first_candidates(batch)
        return BinarySwarm(first, first.on, torch.zeros_like(first.on, dtype=torch.float32))

    def step(self, batch: Batch, state: BinarySwarm, iteration: Tensor) -> BinarySwarm:
        # v ← w·v + c1·r1·(pbest − x) + c2·r2·(gbest − x)
        here = state.on.float()
        to_pbest = self._draw(batch, iteration, 0) * (state.pbest.on.float() - here)
        to_gbest = self._draw(batch, iteration, 1) * (state.pbest.leader().on.float() - here)
        velocity = self.inertia * state.velocity + self.cognitive * to_pbest + self.social * to_gbest
        velocity = velocity.clamp(-self.velocity_limit, self.velocity_limit)

        on = self._draw(batch, iteration, 2) * (1 + torch.exp(-velocity)) < 1  # r < sigmoid(v)
        moved = self._scored(batch, on, iteration)
        return BinarySwarm(state.pbest.or_better(moved), moved.on, velocity)
