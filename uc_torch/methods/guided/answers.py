"""One round of a flight: all units answer at once, and the best answers are applied in order."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.cost import switching_cost
from ...ops.reduce import choose, known_false, total
from ...ops.spells import state_before
from ...ops.trajectory import at_level, best_trajectory, level_of
from .state import Course
from .tables import CAPACITY_MISS, COST, Tables

SMALLEST_GAIN = 1e-5
NEAR_ZERO = 1e-6  # a miss that float32 cannot tell from none; float64 decides when it is applied


class Position(NamedTuple):
    on: Tensor  # [S,R,P,T,N]
    cuts: Tensor  # [S,R,P,T,K] sums of `Tables.cuts`
    exact: Tensor  # [S,R,P,T,4] sums of `Tables.exact`


class Penalty(NamedTuple):
    """An augmented Lagrangian term for each rule; each tensor is, or broadcasts to, [S,R,P,T,3]."""

    multiplier: Tensor
    stiffness: Tensor
    cap: Tensor  # on its slope
    jump: Tensor  # paid for any miss at all
    sheds: Tensor  # [S,R,P,T,1] whether lacking capacity is priced through the cuts

    def force(self, miss: Tensor) -> Tensor:
        return torch.minimum((self.multiplier + self.stiffness * miss).clamp(min=0), self.cap)

    def objective(self, cuts: Tensor, miss: Tensor, shed_cuts: Tensor, zero: float) -> Tensor:
        """A period's highest cut with its penalties; a miss of up to `zero` causes no jump."""
        if not known_false(shed_cuts != 0):
            cuts = cuts + self.sheds * miss[..., :1].clamp(min=0) * shed_cuts
        force = self.force(miss)
        parts = force * (miss + (self.multiplier - force / 2) / self.stiffness) + self.jump * (miss > zero)
        return cuts.amax(-1) + parts[..., 0] + parts[..., 1] + parts[..., 2]


def misses(exact: Tensor, surplus_gap: Tensor) -> Tensor:
    """[...,3] in float32, from sums [...,4]. Where surplus is allowed, it may stand in for reserve."""
    capacity, reserve, minimum = exact[..., CAPACITY_MISS:].unbind(-1)
    return torch.stack([capacity, torch.minimum(reserve, capacity + surplus_gap), minimum], -1).float()


def _shares(tables: Tables, level: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """What units [S,R,P,1,M] add to the cuts and exact sums at level [S,R,P,T,M]."""
    scenarios, runs, units, periods, levels = tables.cuts.shape[:5]
    row = torch.arange(scenarios * runs, device=level.device).reshape(scenarios, runs, 1, 1, 1)
    period = torch.arange(periods, device=level.device)[:, None]
    entry, on = (
        ((row * units + unit) * periods + period) * levels + level % levels,
        (level < levels).unsqueeze(-1),
    )
    return tables.cuts.flatten(0, 4)[entry] * on, tables.exact.flatten(0, 4)[entry] * on


def _levels(course: Course, on: Tensor) -> Tensor:
    return level_of(on, course.rules.initially_on, course.tables.cuts.shape[4])


def switching(course: Course, on: Tensor) -> Tensor:
    """Each unit's start-up and shut-down costs, [...,N]."""
    fleet = course.fleet
    return total(switching_cost(fleet, on, *state_before(on, fleet.initially_on, fleet.initial_periods)), -2)


def position_of(course: Course, on: Tensor) -> Position:
    tables = course.tables
    cuts, exact = _shares(tables, _levels(course, on), torch.arange(on.shape[-1], device=on.device))
    return Position(
        on, tables.base_cuts.unsqueeze(2) + total(cuts, -2), tables.base_exact.unsqueeze(2) + total(exact, -2)
    )


def _marginal(course: Course, at: Position, level: Tensor, penalty: Penalty) -> Tensor:
    """[S,R,P,L,T,N] what a unit adds by being on at each level, with all others as they are."""
    tables, gap = course.tables, course.tables.surplus_gap[:, :, None, :, None]
    penalty = Penalty(*(term.unsqueeze(-2) for term in penalty))
    own_cuts, own_exact = _shares(tables, level, torch.arange(level.shape[-1], device=level.device))
    cuts, exact = at.cuts.unsqueeze(-2) - own_cuts, at.exact.unsqueeze(-2) - own_exact

    def objective(cuts: Tensor, exact: Tensor) -> Tensor:
        return penalty.objective(cuts, misses(exact, gap), tables.shed_cuts[:, :, None, :, None], NEAR_ZERO)

    by_level = (table.transpose(2, 3).unsqueeze(2).unbind(-2) for table in (tables.cuts, tables.exact))
    off = objective(cuts, exact)
    return torch.stack(
        [objective(cuts + c, exact + e) - off + e[..., COST].float() for c, e in zip(*by_level, strict=True)],
        -3,
    )


def play_round(course: Course, at: Position, penalty: Penalty, bias: Tensor) -> Position:
    """Improve every particle against marginal cost, `penalty`, and bias [S,R,P,T,N] on being on."""
    level, paid = _levels(course, at.on), switching(course, at.on)
    cost = _marginal(course, at, level, penalty) + bias.unsqueeze(-3)
    answer, value = best_trajectory(course.rules, cost)
    gain = (paid + total(at_level(cost, level), -2) - value) * (answer != at.on).any(-2)
    gain, order = (x[..., : course.accepted] for x in gain.sort(dim=-1, descending=True, stable=True))

    unit = order.unsqueeze(-2).expand(*level.shape[:-1], -1)
    before = _shares(course.tables, level.gather(-1, unit), unit)
    after = _shares(course.tables, _levels(course, answer).gather(-1, unit), unit)
    cut_steps, exact_steps = after[0] - before[0], after[1] - before[1]
    own = switching(course, answer) - paid + total(bias * (answer.float() - at.on.float()), -2)
    own = own.gather(-1, order) + total(exact_steps[..., COST], -2)

    def objective(cuts: Tensor, exact: Tensor) -> Tensor:
        miss = misses(exact, course.tables.surplus_gap.unsqueeze(2))
        return penalty.objective(cuts, miss, course.tables.shed_cuts.unsqueeze(2), 0.0)

    cuts, exact, applied = (
        at.cuts,
        at.exact,
        [torch.zeros_like(gain[..., 0], dtype=torch.bool)] * gain.shape[-1],
    )
    now = objective(cuts, exact)
    for rank in range(gain.shape[-1]):
        promising = gain[..., rank] > SMALLEST_GAIN
        if known_false(promising):
            break
        new_cuts, new_exact = cuts + cut_steps[..., rank, :], exact + exact_steps[..., rank, :]
        then = objective(new_cuts, new_exact)
        applied[rank] = helps = promising & (own[..., rank] + total(then - now) < -SMALLEST_GAIN)
        cuts, exact, now = (
            choose(helps, new_cuts, cuts),
            choose(helps, new_exact, exact),
            choose(helps, then, now),
        )
    moves = torch.zeros_like(paid, dtype=torch.bool).scatter(-1, order, torch.stack(applied, -1))
    return Position(torch.where(moves.unsqueeze(-2), answer, at.on), cuts, exact)
