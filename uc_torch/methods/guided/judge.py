"""What commitments truly cost, to a tolerance that is enough to rank them."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.random import fold
from ...compiled.sharing import Sharing
from ...compiled.solution import Rank, Solution, is_better
from ...dispatch.system import System


def dispatched(system: System, on: Tensor, sharing: Sharing | None, *, rough: bool = False) -> Solution:
    """The dispatch of on [S,...,T,N], or under sharing that of its columns [1,...,T,C], pooled."""
    if sharing is None:
        return system.dispatch(on, rough=rough)
    return system.dispatch(sharing.spread(on), rough=rough).pooled(sharing)


class Judge:
    """A commitment's score is its checked cost, with what it misses at a penalty.

    Each run keeps the best that it has been shown. It also remembers every score, since about two
    landings in three are not new.
    """

    def __init__(
        self, dispatch: Callable[[Tensor, Tensor], Solution], penalty: Tensor, first: Tensor
    ) -> None:
        """`dispatch` takes commitments and which are wanted. `first` [S,R,T,N] stands until one is judged."""
        self.dispatch = dispatch
        self.penalty = penalty  # [S,1,1]
        self.on = first
        self.best: Solution | None = None
        self.on_dispatch: Callable[[Solution], None] | None = None  # is shown each batch of solutions
        self.score = penalty.new_full(first.shape[:2], math.inf)
        self.dispatches = torch.zeros_like(self.score)  # [S,R] so far
        self._hashes = torch.zeros_like(self.score, dtype=torch.int64).unsqueeze(-1)
        self._scores = self.score.unsqueeze(-1)
        place = torch.arange(math.ceil(math.prod(first.shape[2:]) / 8), device=first.device)
        self._factors = (fold(place, 0) << 31) ^ fold(place, 1) | 1

    @property
    def feasible(self) -> Tensor:
        """[S,R] whether the best is."""
        return self.score < -math.inf if self.best is None else self.best.feasible

    def keep(self, found: Solution) -> None:
        """Take those of [S,R] that are better."""
        self.best = (
            found if self.best is None else self.best.replace_where(found.better_than(self.best), found)
        )
        self.on = self.best.on
        self.score = self.best.cost + self.penalty[:, 0] * self.best.violation

    def consider(self, on: Tensor, wanted: Tensor) -> tuple[Tensor, Solution]:
        """The score of on [S,R,T,N], which is infinite unless it is wanted [S,R], and its dispatch."""
        score, found = self._judged(on.unsqueeze(2), wanted.unsqueeze(-1), self._hash_of(on).unsqueeze(-1))
        self.keep(found := found.best())
        return score[..., 0], found

    def _judged(self, on: Tensor, wanted: Tensor, hashes: Tensor) -> tuple[Tensor, Solution]:
        """The same for on [S,R,P,T,N]."""
        found = self.dispatch(on, wanted)
        found = found._replace(
            cost=found.cost.where(wanted, math.inf), violation=found.violation.where(wanted, math.inf)
        )
        self.dispatches = self.dispatches + wanted.sum(-1)
        if self.on_dispatch is not None:
            self.on_dispatch(found)
        score = found.cost + self.penalty * found.violation
        self._hashes = torch.cat([self._hashes, hashes], -1)
        self._scores = torch.cat([self._scores, score], -1)
        return score, found

    def scores(self, on: Tensor, going: Tensor, promise: Tensor, most: int) -> Tensor:
        """For on [S,R,P,T,N] of the runs that are going [S,R].

        Of a run's new commitments, only the `most` that are lowest in promise [S,R,P] are judged.
        """
        hashes = self._hash_of(on).unsqueeze(-1)
        repeated = (hashes == hashes.mT).tril(-1).any(-1)
        is_new = going.unsqueeze(-1) & self._remembered(hashes).isinf() & ~repeated
        order = torch.where(is_new, promise, math.inf).sort(stable=True).indices[..., :most]
        order = order[..., : int(is_new.sum(-1).max())]
        if order.numel():
            chosen = on.gather(2, order[..., None, None].expand(-1, -1, -1, *on.shape[3:]))
            found = self._judged(chosen, is_new.gather(2, order), hashes[..., 0].gather(2, order))[1]
            if (
                self.best is None
                or is_better(found, Rank(self.best.cost[..., None], self.best.violation[..., None])).any()
            ):
                self.keep(found.best())
        return self._remembered(hashes)

    def _remembered(self, hashes: Tensor) -> Tensor:
        return torch.where(hashes == self._hashes.unsqueeze(-2), self._scores.unsqueeze(-2), math.inf).amin(
            -1
        )

    def _hash_of(self, on: Tensor) -> Tensor:
        """[...] 64 bits for each commitment [...,T,N]. Sums and products wrap around."""
        bits = on.mT.flatten(-2)
        words = pad(bits, (0, -bits.shape[-1] % 8)).contiguous().view(torch.int64)
        return ((words ^ (words >> 28)) * self._factors).sum(-1)
