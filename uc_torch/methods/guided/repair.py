"""A way out for a run whose best schedule still falls short under ramps.

Where the whole fleet can only just follow demand, the tables cannot tell which start helps, and
HiGHS takes minutes. An exact dispatch can tell. So starts and stops near the shortfall are moved at
random, and the moves that help most are kept.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ...compiled.random import fold, uniform
from ...compiled.reduce import choose, pick, running_total
from ...compiled.sharing import Sharing
from ...compiled.tree import lined_up, listed_scenarios
from ...dispatch.system import System
from ...kernels.trajectory.definition import Rules, best_trajectory
from ..clock import Clock
from .search import Search
from .verdict import verdict_on

FEWEST_BITS = 400  # HiGHS solves a smaller problem whole
ROUNDS = 60
PATIENCE = 16  # rounds without progress
PROGRESS = 0.01  # of the violation
MOVES = 32  # a round; every other one flips two bits
JOINED = (1, 2, 3, 4, 6, 8, 12, 16)  # how many of the best moves are tried together
ROUND_EVALUATIONS = MOVES + len(JOINED)
NEAR = 3  # periods on each side of a shortfall
NEW_START = 0.05  # its chance, against that of moving a start or a stop
INSISTENCE = 5.0  # a flipped bit outweighs this many others, when minimum times force a choice
REPAIR_STREAM = 1 << 21
BITS_AT_A_TIME = 1 << 19


class Attempt(NamedTuple):
    on: Tensor  # [B,T,N]
    violation: Tensor  # [B]
    broken: Tensor  # [B,T]


def repaired(search: Search, on: Tensor, wanted: Tensor, clock: Clock) -> Tensor:
    """on [S,R,T,N], where each run that is wanted [S,R] has a violation no larger."""
    is_open = search.reach.may_run & search.reach.may_rest
    tally = search.batch.tally
    left = tally.limit - tally.spent - 1  # after a look at where it starts
    if tally.is_limited:
        wanted = wanted & (left >= ROUND_EVALUATIONS)
    else:
        wanted = wanted & (is_open.sum((1, 2))[:, None] > FEWEST_BITS)
    whole = Repair(search.batch.system, search.legality(), is_open, search.keys[:, 0])
    on = on.clone()
    for places in wanted.nonzero().split(max(1, BITS_AT_A_TIME // on[0, 0].numel())):
        if len(places) and not clock.should_stop():
            scenario, run = places.unbind(1)
            repair = whole.some(scenario.tolist(), search.keys[scenario, run])
            most = (left[scenario, run] / ROUND_EVALUATIONS).floor()
            on[scenario, run], rounds = repair.best_from(on[scenario, run], clock, most)
            tally.spent[scenario, run] += 1 + ROUND_EVALUATIONS * rounds
    return on


@dataclass
class Repair:
    """Of B runs, each as a scenario of its own. Under sharing, of one run, whose columns stand for units."""

    system: System
    rules: Rules
    is_open: Tensor  # [B,T,N]
    keys: Tensor  # [B]
    sharing: Sharing | None = None

    def some(self, places: list[int], keys: Tensor) -> "Repair":
        rules, is_open = listed_scenarios((self.rules, self.is_open), places, len(self.keys))
        return Repair(self.system.listed(places), rules, is_open, keys)

    def best_from(
        self,
        on: Tensor,
        clock: Clock,
        most: Tensor | None = None,
        first: int = 0,
        idle: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """[B,T,N], and the rounds [B] that each took, of at `most` [B]."""
        best = self._least_violating(on[:, None])
        most = torch.full_like(best.violation, math.inf) if most is None else most
        idle = torch.zeros_like(self.keys) if idle is None else idle
        rounds = torch.full_like(self.keys, first)
        for count in range(first, ROUNDS):
            going = (best.violation > 0) & (idle < PATIENCE) & (count < most)
            if not going.any() or clock.should_stop():
                break
            if not going.all():
                rest = self.some(going.nonzero().flatten().tolist(), self.keys[going])
                best.on[going], rounds[going] = rest.best_from(
                    best.on[going], clock, most[going], count, idle[going]
                )
                break
            found = self._round(best, count)
            rounds += 1
            idle = torch.where(found.violation < (1 - PROGRESS) * best.violation, 0, idle + 1)
            no_worse = found.violation <= best.violation
            best = Attempt(*(choose(no_worse, new, old) for new, old in zip(found, best, strict=True)))
        return best.on, rounds

    def _round(self, attempt: Attempt, count: int) -> Attempt:
        flips = self._drawn_flips(attempt, count)
        violation = verdict_on(self.system, self._legal(attempt.on, flips), self.sharing).violation
        order = violation.sort(stable=True).indices
        ranked = flips[torch.arange(len(order), device=order.device)[:, None], order]
        joined = torch.stack([ranked[:, :best].any(1) for best in JOINED], 1)
        return self._least_violating(self._legal(attempt.on, joined))

    def _drawn_flips(self, attempt: Attempt, count: int) -> Tensor:
        """[B,MOVES,T,N]."""
        on = attempt.on
        is_near = max_pool1d(attempt.broken.double()[:, None], 2 * NEAR + 1, 1, NEAR).mT
        switches = on[:, 1:] != on[:, :-1]
        is_edge = pad(switches, (0, 0, 1, 0)) | pad(switches, (0, 0, 0, 1))
        chance = running_total((is_near * self.is_open * (is_edge + NEW_START * ~on)).flatten(1))
        draws = uniform(fold(fold(self.keys, count), REPAIR_STREAM), (2 * MOVES,))
        bits = torch.searchsorted(chance, draws * chance[:, -1:]).unflatten(1, (MOVES, 2))
        bits[:, ::2, 1] = bits[:, ::2, 0]
        flips = on.new_zeros(len(on), MOVES, chance.shape[1]).scatter_(2, bits, True)
        return flips.unflatten(2, on.shape[1:])

    def _legal(self, on: Tensor, flips: Tensor) -> Tensor:
        """The commitments nearest to on [B,T,N] with flips [B,P,T,N] that each unit's own rules allow."""
        price_of_on = (1 - 2 * (on[:, None] ^ flips).float()) * torch.where(flips, INSISTENCE, 1.0)
        return best_trajectory(lined_up(self.rules, 1), price_of_on.unsqueeze(2))[0]

    def _least_violating(self, on: Tensor) -> Attempt:
        """Of on [B,P,T,N]; among equals, the cheapest."""
        verdict = verdict_on(self.system, on, self.sharing)
        is_least = verdict.violation == verdict.violation.amin(1, keepdim=True)
        best = torch.where(is_least, verdict.cost, torch.inf).argmin(1)
        broken = verdict.broken(self.system.rows)
        broken = broken | ~broken.any(-1, keepdim=True)  # it is some other rule that is broken
        return Attempt(*(pick(values, best) for values in (on, verdict.violation, broken)))
