"""One round of a flight: all units answer at once, and the best answers are applied in order."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.cost import switching_cost
from ...compiled.levels import at_level, level_of
from ...compiled.reduce import choose, known_false, total
from ...compiled.spells import state_before
from ...compiled.tree import lined_up
from ..trajectory.definition import best_trajectory
from .state import CAPACITY_MISS, COST, Landscape, Tables

SMALLEST_GAIN = 1e-5
NEAR_ZERO = 1e-6  # a miss that float32 cannot tell from none; float64 decides when it is applied


class Position(NamedTuple):
    on: Tensor  # [S,R,P,T,N]
    cuts: Tensor  # [S,R,P,T,K] sums of `Tables.cuts`
    exact: Tensor  # [S,R,P,T,1+M] sums of `Tables.exact`; a limit's is that of the period's block


class Penalty(NamedTuple):
    """An augmented Lagrangian term for each requirement; each tensor broadcasts to [S,R,P,T,M]."""

    multiplier: Tensor
    stiffness: Tensor
    cap: Tensor  # on its slope
    jump: Tensor  # paid for any miss at all
    sheds: Tensor  # [S,R,P,T,1] whether lacking capacity is priced through the cuts

    def force(self, miss: Tensor) -> Tensor:
        return torch.minimum((self.multiplier + self.stiffness * miss).clamp(min=0), self.cap)

    def objective(
        self, cuts: Tensor, miss: Tensor, shed_cuts: Tensor, zero: float, counted: Tensor | bool = True
    ) -> Tensor:
        """A period's highest cut with the `counted` penalties. A miss up to `zero` causes no jump."""
        if not known_false(shed_cuts != 0):
            cuts = cuts + self.sheds * miss[..., :1].clamp(min=0) * shed_cuts
        force = self.force(miss)
        parts = force * (miss + (self.multiplier - force / 2) / self.stiffness) + self.jump * (miss > zero)
        return sum((parts * counted).unbind(-1), cuts.amax(-1))


def misses(exact: Tensor, surplus_gap: Tensor) -> Tensor:
    """[...,M] in float32, from sums [...,1+M]. Where surplus is allowed, it may stand in for reserve."""
    capacity, reserve, *others = exact[..., CAPACITY_MISS:].unbind(-1)
    return torch.stack([capacity, torch.minimum(reserve, capacity + surplus_gap), *others], -1).float()


def _shares(tables: Tables, level: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """What units [S,R,P,1,M] add to the cuts and exact sums at level [S,R,P,T,M]."""

    def looked_up(table: Tensor) -> Tensor:
        scenarios, runs, units, periods, levels = table.shape[:5]
        row = torch.arange(scenarios * runs, device=level.device).reshape(scenarios, runs, 1, 1, 1)
        period = torch.arange(periods, device=level.device)[:, None]
        entry = ((row * units + unit) * periods + period) * levels + level % levels
        return table.flatten(0, 4)[entry] * (level < levels).unsqueeze(-1)

    return looked_up(tables.cuts), looked_up(tables.exact)


def _levels(landscape: Landscape, on: Tensor) -> Tensor:
    return level_of(on, lined_up(landscape.rules.initially_on, on.ndim - 3), landscape.tables.cuts.shape[4])


def switching(landscape: Landscape, on: Tensor) -> Tensor:
    """Each unit's start-up and shut-down costs, [S,R,P,N]."""
    rules = lined_up(landscape.switching, 2)
    cost = total(switching_cost(rules, on, *state_before(rules, on)), -2)
    return (cost / landscape.money[:, None]).float()


def position_of(landscape: Landscape, on: Tensor) -> Position:
    tables = landscape.tables
    cuts, exact = _shares(tables, _levels(landscape, on), torch.arange(on.shape[-1], device=on.device))
    cuts = tables.base_cuts.unsqueeze(2) + total(cuts, -2)
    return Position(on, cuts, landscape.over_blocks(tables.base_exact.unsqueeze(2) + total(exact, -2)))


def _marginal(landscape: Landscape, at: Position, level: Tensor, penalty: Penalty) -> Tensor:
    """[S,R,P,L,T,N] what a unit adds by being on at each level, with all others as they are.

    Over a longer block that is no sum over periods. So there each period is priced as the last that the
    unit adds to the miss, or as the next that it takes away. A start can then move for free.
    """
    tables = landscape.tables
    surplus_gap = tables.surplus_gap[:, :, None, :, None]
    shed_cuts = tables.shed_cuts[:, :, None, :, None]
    penalty = Penalty(*(term.unsqueeze(-2) for term in penalty))
    own_cuts, own_exact = _shares(tables, level, torch.arange(level.shape[-1], device=level.device))
    own_exact = _by_unit_over_blocks(landscape, own_exact)
    is_long = landscape.over_blocks(torch.ones_like(tables.base_exact[0, 0])).unsqueeze(-2) > 1
    others_cuts = at.cuts.unsqueeze(-2) - own_cuts

    def objective(cuts: Tensor, exact: Tensor) -> Tensor:
        return penalty.objective(cuts, misses(exact, surplus_gap), shed_cuts, NEAR_ZERO)

    added = []
    by_level = (table.transpose(2, 3).unsqueeze(2).unbind(-2) for table in (tables.cuts, tables.exact))
    for cuts, exact in zip(*by_level, strict=True):
        last_share = torch.minimum(own_exact, exact).clamp(min=0)
        others = at.exact.unsqueeze(-2) - torch.where(is_long, last_share, own_exact)
        change = objective(others_cuts + cuts, others + exact) - objective(others_cuts, others)
        added.append(change + exact[..., COST].float())
    return torch.stack(added, -3)


def _by_unit_over_blocks(landscape: Landscape, exact: Tensor) -> Tensor:
    """For exact [...,T,units,1+M]."""
    return landscape.over_blocks(exact.transpose(-2, -3)).transpose(-2, -3)


def play_round(landscape: Landscape, at: Position, penalty: Penalty, bias: Tensor) -> Position:
    """Improve every particle against marginal cost, `penalty`, and bias [S,R,P,T,N] on being on."""
    tables = landscape.tables
    level = _levels(landscape, at.on)
    paid = switching(landscape, at.on)
    cost = _marginal(landscape, at, level, penalty) + bias.unsqueeze(-3)
    answer, value = best_trajectory(lined_up(landscape.rules, 2), cost)
    gain = (paid + total(at_level(cost, level), -2) - value) * (answer != at.on).any(-2)
    gain, order = (x[..., : landscape.accepted] for x in gain.sort(descending=True, stable=True))

    # What each of the best answers would change.
    unit = order.unsqueeze(-2).expand(*level.shape[:-1], -1)
    old_cuts, old_exact = _shares(tables, level.gather(-1, unit), unit)
    new_cuts, new_exact = _shares(tables, _levels(landscape, answer).gather(-1, unit), unit)
    cut_steps = new_cuts - old_cuts
    exact_steps = _by_unit_over_blocks(landscape, new_exact - old_exact)
    own = switching(landscape, answer) - paid + total(bias * (answer.float() - at.on.float()), -2)
    own = own.gather(-1, order) + total(exact_steps[..., COST], -2)

    def objective(cuts: Tensor, exact: Tensor) -> Tensor:
        miss = misses(exact, tables.surplus_gap.unsqueeze(2))
        return penalty.objective(cuts, miss, tables.shed_cuts.unsqueeze(2), 0.0, landscape.ends_block)

    # Each is applied only if it still helps after those before it.
    _, cuts, exact = at
    now = objective(cuts, exact)
    applied = [torch.zeros_like(gain[..., 0], dtype=torch.bool)] * gain.shape[-1]
    for rank in range(gain.shape[-1]):
        promising = gain[..., rank] > SMALLEST_GAIN
        if known_false(promising):
            break
        next_cuts = cuts + cut_steps[..., rank, :]
        next_exact = exact + exact_steps[..., rank, :]
        then = objective(next_cuts, next_exact)
        applied[rank] = helps = promising & (own[..., rank] + total(then - now) < -SMALLEST_GAIN)
        cuts = choose(helps, next_cuts, cuts)
        exact = choose(helps, next_exact, exact)
        now = choose(helps, then, now)
    moves = torch.zeros_like(paid, dtype=torch.bool).scatter(-1, order, torch.stack(applied, -1))
    return Position(torch.where(moves.unsqueeze(-2), answer, at.on), cuts, exact)
