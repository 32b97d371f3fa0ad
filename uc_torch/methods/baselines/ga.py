"""A genetic algorithm on the on/off bits.

Kazarlis, Bakirtzis and Petridis, "A genetic algorithm solution to the unit commitment problem", IEEE
Transactions on Power Systems 11 (1996). Its two window operators are here. Tournaments and a repair
stand in for its roulette wheel and growing penalty, and its hill climbing is left out.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ...model.values import whole
from ..batch import Batch
from .candidates import Candidates, PopulationSearch, members


class Generation(NamedTuple):
    population: Candidates


@dataclass(frozen=True, kw_only=True)
class GA(PopulationSearch):
    """A genetic algorithm with tournaments, two-point crossover in time, and elitism.

    The settings after `particles` are chances. `mutation` is each bit's, by default one bit a child.
    `swap_window` exchanges two units' bits in a window of time, and `window_mutation` sets one unit's.
    """

    crossover: float = 0.9
    mutation: float | None = None
    swap_window: float = 0.3
    window_mutation: float = 0.3

    name: ClassVar[str] = "ga"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(whole, 2, "particles")
        self._check_chances("crossover", "mutation", "swap_window", "window_mutation")

    def init(self, batch: Batch) -> Generation:
        return Generation(self._first_candidates(batch))

    def step(self, batch: Batch, state: Generation, iteration: Tensor) -> Generation:
        _, _, periods, units = batch.shape
        parents = state.population

        def picks(count: int, stream: int) -> tuple[Tensor, ...]:
            """For each child, two whole numbers below `count`: each [S,R,P]."""
            return (count * batch.uniform((self.particles, 2), iteration, stream).double()).long().unbind(-1)

        def window(chance: float, stream: int) -> Tensor:
            """[S,R,P,T,1] some periods in a row, for the children that an operator meets."""
            one, other = (end.unsqueeze(-1) for end in picks(periods, stream))
            period = torch.arange(periods, device=batch.device)
            inside = (period >= one.minimum(other)) & (period <= one.maximum(other))
            return (inside & (batch.uniform((self.particles, 1), iteration, stream + 1) < chance))[..., None]

        # A tournament of two goes to the one with the better rank.
        ranked = parents.ranked()
        winners = (ranked.gather(2, torch.minimum(*picks(self.particles, stream))) for stream in (0, 1))
        mother, father = (members(parents.on, places) for places in winners)
        child = torch.where(window(self.crossover, 2), father, mother)

        rate = 1 / (periods * units) if self.mutation is None else self.mutation
        child = child ^ (self._draw(batch, iteration, 4) < rate)

        unit = torch.arange(units, device=batch.device)
        one, other = (chosen[..., None, None] for chosen in picks(units, 5))
        swapped = torch.where(unit == one, other, torch.where(unit == other, one, unit))
        child = torch.where(window(self.swap_window, 6), child.gather(-1, swapped.expand_as(child)), child)

        is_hit = window(self.window_mutation, 8) & (unit == picks(units, 10)[0][..., None, None])
        child = torch.where(is_hit, picks(2, 11)[0].bool()[..., None, None], child)

        # The best parent takes the place of the worst child.
        children = self._scored(batch, child, iteration)
        survivors = zip(parents.leader(), children.at(children.ranked()[..., :-1]), strict=True)
        return Generation(Candidates(*(torch.cat(pair, 2) for pair in survivors)))
