"""What commitments truly cost, to a tolerance that is enough to rank them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.random import fold
from ...compiled.reduce import choose, pick
from ...compiled.scale import BREACH_PRICE, breach_price
from ...compiled.stores import Stores
from ...compiled.tree import lined_up, map_tensors
from ...dispatch.secure import Duals, SecureDispatch
from ...dispatch.system import System
from ...kernels.interior.programme import programme_of
from .verdict import Verdict, verdict_of

TOLERANCE = 2e-6  # of the cost
# Per MW missed, in units of the fleet's price. Far below what the final dispatch charges: it
# converges sooner, and a near miss stays a useful step.
SOFT_BREACH = 50.0
SOFT_BREACH_ON_GRID = 500.0  # relieving a line by a MW may take moving many


class Trial(NamedTuple):
    """Of commitments [S,...,T,N]."""

    on: Tensor  # as they were dispatched
    plan: Tensor | None  # [S,...,T,K,4] of the stores
    judged: Tensor  # [S,...] whether the verdict holds
    verdict: Verdict
    duals: Duals | None = None  # on a network


def soft_breach(system: System) -> Tensor:
    """[S,1,1] the price of a MW missed."""
    price = system.scale.price
    dearest = (breach_price(system.fleet, system.rows, price) - BREACH_PRICE) / 10
    soft = SOFT_BREACH if system.rows.grid is None else SOFT_BREACH_ON_GRID
    return (soft + 2 * dearest) * price


class Dispatcher:
    """Call it with on [S,...,T,N], and which of them are wanted [S,...]."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.breach = soft_breach(system)
        self._solve = None
        self._last: Trial | None = None
        self._secure = None if system.rows.grid is None else system.secure_dispatch(self.breach)
        if system.needs_programme and self._secure is None:
            self._solve = system.solver(programme_of(system.fleet, system.rows, system.scale, self.breach))

    def __call__(self, on: Tensor, wanted: Tensor) -> Trial:
        system = self.system
        if self._secure is not None:
            return self._on_grid(self._secure, on, wanted)
        if self._solve is None:
            return Trial(on, None, wanted, verdict_of(system.rows, system.evaluate(on)))
        running = on.flatten(1, -3) & ~system.fleet.out[:, None]
        found = self._solve(running, wanted.flatten(1), tolerance=TOLERANCE)
        checked = system.check(on, found.power.reshape(on.shape), found.storage.unflatten(1, on.shape[1:-2]))
        judged = wanted & found.converged.reshape(wanted.shape)
        return Trial(on, checked.storage, judged, verdict_of(system.rows, checked))

    def _on_grid(self, secure: SecureDispatch, on: Tensor, wanted: Tensor) -> Trial:
        """Stages often end on the commitment that the last one did."""
        if self._last and torch.equal(on, self._last.on) and torch.equal(wanted, self._last.judged):
            return self._last
        system = self.system
        flat = on.flatten(1, -3)
        secured = secure(flat & ~system.fleet.out[:, None], wanted.flatten(1), TOLERANCE)
        found = (system.check_secured(flat, secured), secured.converged, secured.duals)
        checked, judged, duals = map_tensors(lambda x: x.unflatten(1, on.shape[1:-2]), found)
        self._last = Trial(on.clone(), checked.storage, judged, verdict_of(system.rows, checked), duals)
        return self._last


class Judge:
    """A commitment's score is its checked cost, with what it misses at a price.

    Each run keeps the best that it has been shown: a feasible one before any other. It also remembers
    every score, since about two landings in three are not new.
    """

    def __init__(
        self, tried: Callable[[Tensor, Tensor], Trial], breach: Tensor, first: Tensor, stores: Stores | None
    ) -> None:
        """`tried` is a `Dispatcher`. `first` [S,R,T,N] stands until something has been judged."""
        self.tried = tried
        self.pupil: Callable[[Duals, Tensor], None] | None = None  # is told of each dispatch's prices
        self.breach = breach
        self.stores = lined_up(stores, 1)
        self.on = first
        self.supply = breach.new_zeros(first.shape[:3])  # by the stores, in the dispatch of `on`
        self.score = breach.new_full(first.shape[:2], math.inf)
        self.feasible = torch.zeros_like(self.score, dtype=torch.bool)
        self.dispatches = torch.zeros_like(self.score)  # [S,R] so far
        self._marks = torch.zeros_like(self.score, dtype=torch.int64).unsqueeze(-1)
        self._scores = self.score.unsqueeze(-1)
        place = torch.arange(math.ceil(math.prod(first.shape[2:]) / 8), device=first.device)
        self._factors = (fold(place, 0) << 31) ^ fold(place, 1) | 1

    def consider(self, on: Tensor, wanted: Tensor, marks: Tensor | None = None) -> tuple[Tensor, Verdict]:
        """Dispatch those of on [S,R,P,T,N] that are wanted [S,R,P]. Any other scores infinity."""
        dispatched, plan, judged, verdict, duals = self.tried(on, wanted)
        self.dispatches = self.dispatches + wanted.sum(-1)
        if self.pupil is not None and duals is not None:
            self.pupil(duals, judged)
        score = torch.where(judged, verdict.cost + self.breach * verdict.violation, math.inf)
        self._marks = torch.cat([self._marks, self._marks_of(on) if marks is None else marks], -1)
        self._scores = torch.cat([self._scores, score], -1)

        feasible = judged & (verdict.violation == 0)
        any_feasible = feasible.any(-1)
        best = torch.where(feasible | ~any_feasible.unsqueeze(-1), score, math.inf).argmin(-1)
        lower = pick(score, best) < self.score
        better = torch.where(any_feasible == self.feasible, lower, any_feasible)
        self.on = choose(better, pick(dispatched, best), self.on)
        if self.stores is not None and plan is not None:
            self.supply = choose(better, self.stores.supply(pick(plan, best)), self.supply)
        self.score = torch.where(better, pick(score, best), self.score)
        self.feasible = self.feasible | any_feasible
        return score, verdict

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
