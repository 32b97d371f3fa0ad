"""Differential evolution, in the form DE/rand/1/bin.

Storn and Price, "Differential evolution: a simple and efficient heuristic for global optimization over
continuous spaces", Journal of Global Optimization 11 (1997).
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ...compiled.reduce import choose
from ...model.values import number, whole
from ..batch import Batch
from .candidates import Candidates, PopulationSearch, members


class Vectors(NamedTuple):
    population: Candidates
    genes: Tensor  # [S,R,P,T,N] from 0 to 1; a unit is on above one half


@dataclass(frozen=True, kw_only=True)
class DE(PopulationSearch):
    """Differential evolution on numbers that are rounded to bits. `scale` is F, and `crossover` is CR."""

    scale: float = 0.5
    crossover: float = 0.9

    name: ClassVar[str] = "de"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(whole, 4, "particles")  # a mutant needs three others
        self._check(number, 0, "scale")
        self._check_chances("crossover")

    def init(self, batch: Batch) -> Vectors:
        first = self._first_candidates(batch)
        return Vectors(first, _mirrored_to(first.on, self._draw(batch, -1, 0)))

    def step(self, batch: Batch, state: Vectors, iteration: Tensor) -> Vectors:
        # mutant = a + F·(b − c), from three other members that all differ
        lots = batch.uniform((self.particles, self.particles), iteration, 0)
        others = (lots + torch.eye(self.particles, device=batch.device)).argsort(dim=-1, stable=True)
        a, b, c = (members(state.genes, others[..., place]) for place in range(3))
        mutant = (a + self.scale * (b - c)).clamp(0, 1)

        # Each gene is the mutant's with chance CR, and at least one is.
        draws = self._draw(batch, iteration, 1)
        crosses = (draws < self.crossover) | (draws == draws.amin((-2, -1), keepdim=True))
        trial = torch.where(crosses, mutant, state.genes)

        scored = self._scored(batch, trial > 0.5, iteration)
        genes = choose(scored.beats(state.population), _mirrored_to(scored.on, trial), state.genes)
        return Vectors(state.population.or_better(scored), genes)


def _mirrored_to(on: Tensor, genes: Tensor) -> Tensor:
    """A gene whose bit the repair has changed moves to the other side of one half."""
    return torch.where((genes > 0.5) == on, genes, 1 - genes)
