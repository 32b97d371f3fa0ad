"""A way out for a run whose best schedule still falls short under ramps.

Where the whole fleet can only just follow demand, the tables cannot tell which start helps, and
HiGHS takes minutes. An exact dispatch can tell. So starts and stops near the shortfall are moved at
random, and the moves that help most are kept.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ...kernels.check.definition import Evaluation
from ...kernels.trajectory.definition import best_trajectory
from ...tensors.random import fold, uniform
from ...tensors.reduce import choose, pick, running_total
from ...tensors.tree import lined_up, listed_scenarios
from ..clock import Clock
from .search import Search

FEWEST_BITS = 400  # HiGHS solves a smaller problem whole
ROUNDS = 60
PATIENCE = 16  # rounds without progress
PROGRESS = 0.01  # of the violation
MOVES = 32  # a round; every other one flips two bits
JOINED = (1, 2, 3, 4, 6, 8, 12, 16)  # how many of the best moves are tried together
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
    is_large = (search.reach.may_run & search.reach.may_rest).sum((1, 2))[:, None] > FEWEST_BITS
    on = on.clone()
    for places in (wanted & is_large).nonzero().split(max(1, BITS_AT_A_TIME // on[0, 0].numel())):
        if len(places) and not clock.should_stop():
            scenario, run = places.unbind(1)
            repair = Repair(search, scenario.tolist(), search.batch.keys[scenario, run])
            on[scenario, run] = repair.best_from(on[scenario, run], clock)
    return on


class Repair:
    """Of B runs, each as a scenario of its own."""

    def __init__(self, search: Search, scenarios: list[int], keys: Tensor) -> None:
        self.search = search
        self.scenarios = scenarios
        self.keys = keys
        system = search.batch.system
        shared = (system.fleet, system.rows, system.orders, search.legality(), search.reach)
        fleet, rows, orders, self.rules, reach = listed_scenarios(shared, scenarios, search.batch.shape[0])
        self.system = replace(system, fleet=fleet, rows=rows, orders=orders)
        self.is_open = reach.may_run & reach.may_rest

    def best_from(self, on: Tensor, clock: Clock, first: int = 0, idle: Tensor | None = None) -> Tensor:
        """[B,T,N]."""
        best = self._least_violating(on[:, None])
        idle = torch.zeros_like(self.keys) if idle is None else idle
        for count in range(first, ROUNDS):
            going = (best.violation > 0) & (idle < PATIENCE)
            if not going.any() or clock.should_stop():
                break
            if not going.all():
                scenarios = [self.scenarios[place] for place in going.nonzero().flatten().tolist()]
                rest = Repair(self.search, scenarios, self.keys[going])
                best.on[going] = rest.best_from(best.on[going], clock, count, idle[going])
                break
            found = self._round(best, count)
            idle = torch.where(found.violation < (1 - PROGRESS) * best.violation, 0, idle + 1)
            no_worse = found.violation <= best.violation
            best = Attempt(*(choose(no_worse, new, old) for new, old in zip(found, best, strict=True)))
        return best.on

    def _round(self, attempt: Attempt, count: int) -> Attempt:
        flips = self._drawn_flips(attempt, count)
        order = self.system.evaluate(self._legal(attempt.on, flips)).violation.sort(stable=True).indices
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
        checked = self.system.evaluate(on)
        is_least = checked.violation == checked.violation.amin(1, keepdim=True)
        best = torch.where(is_least, checked.cost, torch.inf).argmin(1)
        return Attempt(*(pick(values, best) for values in (on, checked.violation, self._broken(checked))))

    def _broken(self, checked: Evaluation) -> Tensor:
        """[B,P,T] the periods that fall short. All, if it is some other rule that is broken."""
        rows = self.system.rows
        unserved = (checked.unserved > 0) & (not rows.prices_shedding)
        short = (checked.reserve_short > 0) & (not rows.prices_reserve)
        broken = unserved | short | (rows.surplus(checked.power, checked.storage) > 0)
        return broken | ~broken.any(-1, keepdim=True)
