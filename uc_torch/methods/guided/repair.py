"""A local search by exact dispatches, for a run that still falls short, or is small and far from its bound.

Where the whole fleet can only just follow demand, or one unit's start moves all prices, the estimate cannot
tell which start helps. An exact dispatch can tell. So starts and stops are moved at random, near any
shortfall, and the moves that help most are kept.
"""

import math
from dataclasses import dataclass
from operator import itemgetter

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ...compiled.random import fold, uniform
from ...compiled.reduce import choose, running_total
from ...compiled.sharing import Sharing
from ...compiled.solution import Solution, ranking
from ...compiled.tree import lined_up, listed_scenarios, map_tensors, zip_tensors
from ...dispatch.system import System
from ...kernels.trajectory.definition import Rules, best_trajectory
from ..clock import Clock
from .dual import Dual
from .judge import dispatched
from .settings import SETTINGS

REPAIR_STREAM = 1 << 21
BITS_AT_A_TIME = 1 << 19


def repaired(dual: Dual, on: Tensor, wanted: Tensor, clock: Clock) -> Tensor:
    """on [S,R,T,N], where each run that is wanted [S,R] is no worse."""
    batch = dual.batch
    is_open = dual.reach.is_open
    each_round = SETTINGS.repair.round_evaluations
    left = batch.tally.limit - batch.tally.spent - 1  # after a look at where it starts
    wanted = wanted & (left >= each_round) & is_open.flatten(1).any(1, keepdim=True)
    whole = Repair(batch.system, dual.legality(), is_open, batch.keys[:, 0])
    on = on.clone()
    for places in wanted.nonzero().split(max(1, BITS_AT_A_TIME // on[0, 0].numel())):
        if len(places) and not clock.should_stop():
            scenario, run = places.unbind(1)
            repair = whole.some(scenario.tolist(), batch.keys[scenario, run])
            most = (left[scenario, run] / each_round).floor()
            on[scenario, run], rounds = repair.best_from(on[scenario, run], clock, most)
            batch.tally.spent[scenario, run] += 1 + each_round * rounds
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

    def best_from(self, on: Tensor, clock: Clock, most: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """[B,T,N], and the rounds [B] that each took, of at `most` [B]."""
        settings = SETTINGS.repair
        best = self._checked(on.clone())
        most = torch.full_like(best.violation, math.inf) if most is None else most
        cost_patience = settings.cost_patience * (self.is_open.sum((1, 2)) <= SETTINGS.polish.whole_bits)
        idle = torch.zeros_like(self.keys)
        rounds = torch.zeros_like(self.keys)
        part = self
        for count in range(settings.rounds):
            going = (idle < torch.where(best.feasible, cost_patience, settings.patience)) & (count < most)
            if not going.any() or clock.should_stop():
                break
            if going.sum() < len(part.keys):
                part = self.some(going.nonzero().flatten().tolist(), self.keys[going])
            found = _put(best, going, part._round(map_tensors(itemgetter(going), best), count))
            rounds += going
            is_cheaper = found.feasible & (found.cost < best.cost - settings.cost_progress * best.cost.abs())
            is_nearer = found.violation < (1 - settings.progress) * best.violation
            idle = torch.where(going & (is_cheaper | is_nearer), 0, idle + 1)
            drifts = ~best.feasible & (found.violation == best.violation)  # along a plateau
            best = best.replace_where(found.better_than(best) | drifts, found)
        return best.on, rounds

    def _round(self, attempt: Solution, count: int) -> Solution:
        flips = self._drawn_flips(attempt, count)
        moved = self._legal(attempt.on, flips)
        found = dispatched(self.system, moved, self.sharing, rough=True)
        is_undone = (moved == attempt.on[:, None]).flatten(2).all(-1)  # by a unit's own rules
        order = ranking(found.cost.masked_fill(is_undone | ~found.feasible, math.inf), found.violation)
        ranked = flips[torch.arange(len(order), device=order.device)[:, None], order]
        joined = torch.stack([ranked[:, :best].any(1) for best in SETTINGS.repair.joined], 1)
        found = dispatched(self.system, self._legal(attempt.on, joined), self.sharing, rough=True)
        return self._checked(found.without_dispatch().best().on)

    def _drawn_flips(self, attempt: Solution, count: int) -> Tensor:
        """[B,moves,T,N]. Each move draws two bits, or one bit and a unit to swap it with."""
        settings = SETTINGS.repair
        on = attempt.on
        chance = running_total(self._chance_of_flip(attempt).flatten(1))
        draws = uniform(fold(fold(self.keys, count), REPAIR_STREAM), (2 * settings.moves,))
        bits = torch.searchsorted(chance, draws * chance[:, -1:]).unflatten(1, (settings.moves, 2))
        last = slice(-settings.swaps, None)
        swaps = self._swaps(on, bits[:, last, 0], draws[:, 1::2][:, last])
        bits[:, ::2, 1] = bits[:, ::2, 0]
        flips = on.new_zeros(len(on), settings.moves, chance.shape[1]).scatter_(2, bits, True)
        flips = flips.unflatten(2, on.shape[1:])
        for moves in settings.lengthened:
            flips[:, :moves] = _lengthened(on, flips[:, :moves])
        flips[:, last] = choose(attempt.feasible, swaps, flips[:, last])
        return flips

    def _chance_of_flip(self, attempt: Solution) -> Tensor:
        """[B,T,N] weights: most beside a start or a stop, and none far from the periods that fall short."""
        settings = SETTINGS.repair
        broken = attempt.broken(self.system.rows)
        broken = broken | ~broken.any(-1, keepdim=True)  # then any period may do
        is_near = max_pool1d(broken.double()[:, None], 2 * settings.near + 1, 1, settings.near).mT
        switches = attempt.on[:, 1:] != attempt.on[:, :-1]
        is_edge = pad(switches, (0, 0, 1, 0)) | pad(switches, (0, 0, 0, 1))
        return is_near * self.is_open * (is_edge + settings.new_start * ~attempt.on)

    def _swaps(self, on: Tensor, bits: Tensor, draws: Tensor) -> Tensor:
        """Flips [B,P,T,N]. The unit of each bit [B,P] trades places with another, until either switches."""
        units = on.shape[-1]
        period, unit = bits // units, bits % units
        run = torch.arange(len(on), device=on.device)[:, None]
        is_opposite = on[run, period] != on[run, period, unit, None]
        chance = running_total((is_opposite & self.is_open.expand_as(on)[run, period]).double())
        other = (chance <= draws.unsqueeze(-1) * chance[..., -1:]).sum(-1).clamp(max=units - 1)
        every = torch.arange(units, device=on.device)
        is_pair = ((every == unit.unsqueeze(-1)) | (every == other.unsqueeze(-1))).unsqueeze(2)
        either_switches = ((on[:, None, 1:] != on[:, None, :-1]) & is_pair).any(-1)
        spell = pad(either_switches, (1, 0)).cumsum(-1)
        return is_pair & (spell == spell.gather(-1, period.unsqueeze(-1))).unsqueeze(-1)

    def _legal(self, on: Tensor, flips: Tensor) -> Tensor:
        """The commitments nearest to on [B,T,N] with flips [B,P,T,N] that each unit's own rules allow."""
        price_of_on = (1 - 2 * (on[:, None] ^ flips).float()) * torch.where(
            flips, SETTINGS.repair.insistence, 1.0
        )
        return best_trajectory(lined_up(self.rules, 1), price_of_on.unsqueeze(2))[0]

    def _checked(self, on: Tensor) -> Solution:
        """The exact verdict on [B,T,N]."""
        return dispatched(self.system, on[:, None], self.sharing).without_dispatch().best()


def _lengthened(on: Tensor, flips: Tensor) -> Tensor:
    """Flips [B,P,T,N] that have spread by a period along their runs or rests in on [B,T,N]."""
    stays = on[:, None, 1:] == on[:, None, :-1]
    return flips | pad(flips[:, :, 1:] & stays, (0, 0, 0, 1)) | pad(flips[:, :, :-1] & stays, (0, 0, 1, 0))


def _put(whole: Solution, chosen: Tensor, part: Solution) -> Solution:
    """The solutions [B], with a `part` in place of the chosen [B]."""
    return zip_tensors(lambda old, new: old.clone().index_put_((chosen,), new), whole, part)
