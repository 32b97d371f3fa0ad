"""What commitments truly cost under ramps, to a tolerance that is enough to rank them."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...dispatch.system import System
from ...kernels.check.definition import Evaluation
from ...kernels.interior.programme import programme_of
from ...tensors.random import fold
from ...tensors.reduce import choose, pick
from ...tensors.scale import BREACH_PRICE, breach_price
from ...tensors.tree import lined_up

TOLERANCE = 2e-6  # of the cost
# Per MW missed, in units of the fleet's price. Far below what the final dispatch charges: it
# converges sooner, and a near miss stays a useful step.
SOFT_BREACH = 50.0


class Judge:
    """A commitment's score is its checked cost, with what it misses at a price.

    Each run keeps the best that it has been shown: a feasible one before any other. It also remembers
    every score, since about two landings in three are not new.
    """

    def __init__(self, system: System, first: Tensor) -> None:
        """`first` [S,R,T,N] stands until something has been judged."""
        self.system = system
        scale = system.scale
        dearest = (breach_price(system.fleet, system.rows, scale.price) - BREACH_PRICE) / 10
        self.breach = (SOFT_BREACH + 2 * dearest) * scale.price
        self.on = first
        self.supply = scale.price.new_zeros(first.shape[:3])  # by the stores, in the dispatch of `on`
        self.score = scale.price.new_full(first.shape[:2], math.inf)
        self.feasible = torch.zeros_like(self.score, dtype=torch.bool)
        self._solve = system.solver(programme_of(system.fleet, system.rows, scale, self.breach))
        self._marks = torch.zeros_like(self.score, dtype=torch.int64).unsqueeze(-1)
        self._scores = self.score.unsqueeze(-1)
        place = torch.arange(math.ceil(math.prod(first.shape[2:]) / 8), device=first.device)
        self._factors = (fold(place, 0) << 31) ^ fold(place, 1) | 1

    def consider(self, on: Tensor, wanted: Tensor, marks: Tensor | None = None) -> tuple[Tensor, Evaluation]:
        """Dispatch those of on [S,R,P,T,N] that are wanted [S,R,P]. Any other scores infinity."""
        running = on & ~self.system.fleet.out[:, None, None]
        found = self._solve(running.flatten(1, 2), wanted.flatten(1), tolerance=TOLERANCE)
        plan = found.storage.unflatten(1, on.shape[1:3])
        checked = self.system.check(on, found.power.reshape(on.shape), plan)
        judged = wanted & found.converged.reshape(wanted.shape)
        score = torch.where(judged, checked.cost + self.breach * checked.violation, math.inf)
        self._marks = torch.cat([self._marks, self._marks_of(on) if marks is None else marks], -1)
        self._scores = torch.cat([self._scores, score], -1)

        feasible = judged & checked.feasible
        any_feasible = feasible.any(-1)
        best = torch.where(feasible | ~any_feasible.unsqueeze(-1), score, math.inf).argmin(-1)
        lower = pick(score, best) < self.score
        better = torch.where(any_feasible == self.feasible, lower, any_feasible)
        self.on = choose(better, pick(on, best), self.on)
        if (stores := lined_up(self.system.rows.stores, 1)) is not None:
            self.supply = choose(better, stores.supply(pick(plan, best)), self.supply)
        self.score = torch.where(better, pick(score, best), self.score)
        self.feasible = self.feasible | any_feasible
        return score, checked

    def scores(self, on: Tensor, going: Tensor, promise: Tensor, most: int) -> Tensor:
        """For on [S,R,P,T,N] of the runs that are going [S,R].

        Of a run's new commitments, only the `most` that are lowest in promise [S,R,P] are judged.
        """
        marks = self._marks_of(on).unsqueeze(-1)
        repeated = (marks == marks.mT).tril(-1).any(-1)
        is_new = going.unsqueeze(-1) & self._remembered(marks).isinf() & ~repeated
        order = torch.where(is_new, promise, math.inf).sort(stable=True).indices[..., :most]
        order = order[..., : int(is_new.sum(-1).max())]
        if order.numel():
            chosen = on.gather(2, order[..., None, None].expand(-1, -1, -1, *on.shape[3:]))
            self.consider(chosen, is_new.gather(2, order), marks[..., 0].gather(2, order))
        return self._remembered(marks)

    def _remembered(self, marks: Tensor) -> Tensor:
        return torch.where(marks == self._marks.unsqueeze(-2), self._scores.unsqueeze(-2), math.inf).amin(-1)

    def _marks_of(self, on: Tensor) -> Tensor:
        """[...] a 64-bit hash of each commitment [...,T,N]. Sums and products wrap around."""
        bits = on.mT.flatten(-2)
        words = pad(bits, (0, -bits.shape[-1] % 8)).contiguous().view(torch.int64)
        return ((words ^ (words >> 28)) * self._factors).sum(-1)
