"""The exact dispatch of a batch of commitments in torch: the definition that kernel.cpp repeats.

It is Mehrotra's predictor-corrector method. Each Newton step is eliminated in three layers:

1. A cell, one unit in one period, has cost segments and a reserve. Given the step in its price, each
   segment's step is give · (pull + price step), and the reserve's follows from the outputs'.
2. What is left of a unit is tridiagonal in time: a row of springs, each cell tied to the ground by
   its segments, and to the one before by its ramps.
3. Only the coupling rows remain, in one dense Cholesky factorisation. Each store's equations are
   rows too. The kernel eliminates those first and longer blocks last, so that its work is linear in time.

Tensors are [S,B,T,N] unless stated, where N counts the units and then the other variables. An absent
segment or link is a dummy, whose dual is zero.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.reduce import choose, known_false, total
from ...compiled.rows import block_total
from ...compiled.spells import delayed
from .cells import Cells, cells_of
from .programme import MOST_ITERATIONS, POWER_TOLERANCE, TOLERANCE, Optimum, Programme

TO_BOUNDARY = 0.995
RIGID = 1e-20  # the give of a cell that cannot move
USABLE = 30  # times the tolerance: a point that serves if no better one follows
# The last axis of `Point.slack`: these four bounds of a link, each segment's lower, and each one's upper.
RESERVE_FLOOR, CEILING, RISE, FALL = range(4)


class Point(NamedTuple):
    """An iterate, or a step from one."""

    slack: Tensor  # [S,B,T,N,4+2G]; a segment's value is its lower slack
    dual: Tensor
    reserve: Tensor
    prices: Tensor  # [S,B,T,P]


def _parts(bounds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Of the links, and the segments' lower and upper ones."""
    count = (bounds.shape[-1] - 4) // 2
    return bounds[..., :4], bounds[..., 4 : 4 + count], bounds[..., 4 + count :]


def _used(output: Tensor, reserve: Tensor) -> Tensor:
    """[...,4] the left sides of: −r ≤ 0, x + r ≤ ceiling, x + r − x before ≤ rise, x before − x ≤ fall."""
    before = delayed(output, 1)
    return torch.stack([-reserve, output + reserve, output + reserve - before, before - output], -1)


def _all(values: Tensor) -> Tensor:
    return total(values.flatten(2))


class _Newton:
    """The linear system at one point."""

    def __init__(self, cells: Cells, point: Point) -> None:
        self.cells = cells
        self.point = point
        self.weight = point.dual / point.slack
        link_slack, self.value, self.room = _parts(point.slack)
        link_dual = _parts(point.dual)[0]
        self.output = total(self.value)
        self.link_miss = (cells.limits - _used(self.output, point.reserve) - link_slack) * cells.real[..., :4]
        self.row_miss = cells.need - cells.to_rows(self.output, point.reserve)

        # What one more MW of each segment, and of the reserve, earns at the present duals.
        reserve_price = point.prices @ cells.on_reserve
        ramp = link_dual[..., RISE] - link_dual[..., FALL]
        price = cells.output_price(point.prices) - link_dual[..., CEILING] - ramp + delayed(ramp, -1)
        price = price - reserve_price * ~cells.linked
        self.earning = price.unsqueeze(-1) - cells.cost - cells.curvature * self.value
        self.reserve_earning = (reserve_price - link_dual[..., CEILING] - link_dual[..., RISE]) * cells.linked

    def duality_gap(self) -> Tensor:
        """[S,B] the cost less the dual bound at this point, but for missed rows."""
        cells = self.cells
        link_slack, link_dual = (_parts(bounds)[0] for bounds in (self.point.slack, self.point.dual))
        segments = torch.maximum(self.earning * self.room, -self.earning * self.value) * (cells.width > 0)
        reserve = torch.maximum(
            self.reserve_earning * cells.limits[..., CEILING],
            -self.reserve_earning * link_slack[..., RESERVE_FLOOR],
        )
        return _all(segments) + _all(reserve) + _all((link_slack * link_dual)[..., CEILING:])

    def factor(self) -> None:
        cells = self.cells
        link, lower, upper = _parts(self.weight)
        floor, ceiling, rise, fall = link.unbind(-1)
        self.segment_give = torch.where(cells.width > 0, 1 / (cells.curvature + lower + upper), 0.0)
        self.stiffness = 1 / (total(self.segment_give) + RIGID)
        # The reserve's step is reserve_give · (pull + its price's step) − own · dx + before · dx before.
        self.reserve_give = torch.where(cells.linked, 1 / (floor + ceiling + rise), 0.0)
        self.own = torch.where(cells.linked, (ceiling + rise) * self.reserve_give, 1.0)
        self.before = rise * self.reserve_give

        # From the last period back: dx = give · force + carry · dx before.
        spring = self.before * floor + fall
        ground = self.stiffness + ceiling * floor * self.reserve_give + delayed(self.before * ceiling, -1)
        self.give = torch.empty_like(ground)
        self.ground = ground
        later = torch.zeros_like(ground[:, :, 0])
        for t in reversed(range(ground.shape[2])):
            ground[:, :, t] = held = ground[:, :, t] + later
            self.give[:, :, t] = 1 / (held + spring[:, :, t])
            later = spring[:, :, t] * self.give[:, :, t] * held
        self.carry = spring * self.give

        # The rows' response to each row's price in turn is the Schur complement.
        size = self.row_miss[0, 0].numel()
        each = torch.eye(size, dtype=ground.dtype, device=ground.device).reshape(
            size, 1, 1, *self.row_miss.shape[2:]
        )
        schur = cells.to_rows(*self._moves(each * cells.closes, 0.0, 0.0)[:2]).flatten(3).movedim(0, -1)
        diagonal = schur.diagonal(dim1=-2, dim2=-1)
        diagonal.mul_(1 + 1e-14).masked_fill_(diagonal == 0, 1)  # an empty place gets no step
        self.cholesky = torch.linalg.cholesky_ex(schur).L

    def _moves(
        self, price_step: Tensor, force: Tensor | float, pull: Tensor | float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The steps of output and reserve, under a force on the one and a pull on the other.

        Third come the forces on each output, with those that later periods pass back.
        """
        pull = pull + price_step @ self.cells.on_reserve
        forces = (
            force + self.cells.output_price(price_step) - self.own * pull + delayed(self.before * pull, -1)
        )
        periods = forces.shape[-2]
        for t in reversed(range(1, periods)):
            forces[..., t - 1, :] += self.carry[:, :, t] * forces[..., t, :]
        output = self.give * forces
        for t in range(1, periods):
            output[..., t, :] += self.carry[:, :, t] * output[..., t - 1, :]
        return output, self.reserve_give * pull - self.own * output + self.before * delayed(output, 1), forces

    def _used_steps(self, output: Tensor, forces: Tensor, pull: Tensor) -> Tensor:
        """`_used` of a step. A ramp that binds is very stiff, so its step must not be a difference."""
        floor, ceiling, rise, _ = _parts(self.weight)[0].unbind(-1)
        before = delayed(output, 1)
        climb = self.give * (forces - self.ground * before)
        pulls = (
            ceiling * output + rise * climb - pull,
            pull + floor * output + rise * before,
            pull + floor * climb - ceiling * before,
        )
        return torch.stack([*(self.reserve_give * own for own in pulls), -climb], -1)

    def direction(self, target: Tensor) -> Point:
        """Towards slack · dual = target, with every equation met."""
        point = self.point
        link_ask, lower_ask, upper_ask = _parts(target / point.slack * self.cells.real)
        link_ask = link_ask - _parts(self.weight)[0] * self.link_miss
        _, ceiling, rise, fall = (link_ask - _parts(point.dual)[0]).unbind(-1)
        segment_pull = self.earning + lower_ask - upper_ask
        drift = total(self.segment_give * segment_pull)
        force = drift * self.stiffness + fall - ceiling - rise + delayed(rise - fall, -1)
        pull = self.reserve_earning + link_ask[..., RESERVE_FLOOR] - ceiling - rise

        drifted = self.cells.to_rows(*self._moves(torch.zeros_like(point.prices), force, pull)[:2])
        lacking = (self.row_miss - drifted).flatten(2).unsqueeze(-1)
        price_step = torch.cholesky_solve(lacking, self.cholesky).reshape(point.prices.shape)
        output, reserve, forces = self._moves(price_step, force, pull)
        used = self._used_steps(output, forces, pull + price_step @ self.cells.on_reserve)
        reserve = torch.where(self.cells.linked, -used[..., RESERVE_FLOOR], reserve)
        segments = self.segment_give * (segment_pull + ((output - drift) * self.stiffness).unsqueeze(-1))
        slack = torch.cat([self.link_miss - used, segments, -segments], -1) * self.cells.real
        dual = (target / point.slack - point.dual - self.weight * slack) * self.cells.real
        return Point(slack, dual, reserve, price_step)


def _longest(cells: Cells, point: Point, step: Point, share: float) -> list[Tensor]:
    """The primal and the dual step lengths, each [S,B,1,1,1]."""
    shrinking = (torch.where(cells.real, -d / x, 0.0) for d, x in zip(step[:2], point[:2], strict=True))
    return [(share / x.amax((2, 3, 4), keepdim=True).clamp(min=1e-30)).clamp(max=1) for x in shrinking]


def _start(cells: Cells, barrier: Tensor, power_scale: float) -> Point:
    """Each segment where it would be on the central path, were all prices zero."""
    dearness = (cells.cost + cells.curvature * cells.width / 2) * cells.width / (2 * barrier)
    near = cells.width / (1 + dearness.abs() + torch.sqrt(1 + dearness**2))
    value = torch.where(dearness > 0, near, cells.width - near)
    room = torch.where(dearness > 0, cells.width - near, near)
    output = total(value)
    spare = cells.ceiling - output
    reachable = torch.minimum(spare, cells.limits[..., RISE] + delayed(output, 1) - output)
    reserve = torch.where(cells.linked, reachable.clamp(min=0) / 2, spare)
    least = 0.2 * (cells.limits[..., CEILING, None] + 0.01 * power_scale)
    slack = torch.cat([torch.maximum(cells.limits - _used(output, reserve), least), value, room], -1)
    slack = torch.where(cells.real, slack, 1e-300)
    return Point(
        slack, cells.real * (barrier / slack).clamp(max=1e300), reserve, torch.zeros_like(cells.need)
    )


def step(cells: Cells, newton: _Newton) -> Point:
    point = newton.point
    newton.factor()
    predictor = newton.direction(torch.zeros_like(point.slack))
    primal, dual = _longest(cells, point, predictor, 1.0)
    gap = _all(point.slack * point.dual)
    left = _all((point.slack + primal * predictor.slack) * (point.dual + dual * predictor.dual))
    barrier = ((left / gap).clamp(0, 1) ** 3 * gap / cells.real.flatten(2).sum(-1))[..., None, None, None]
    # A predictor that cannot go far says little about the products at the end of a step.
    trust = (4 * torch.sqrt(primal * dual)).clamp(max=1)
    corrector = newton.direction((barrier - trust * predictor.slack * predictor.dual) * cells.real)
    primal, dual = _longest(cells, point, corrector, TO_BOUNDARY)
    lengths = (primal, dual, primal[..., 0], dual[..., 0])
    return Point(*(x + length * d for x, length, d in zip(point, lengths, corrector, strict=True)))


def solve(programme: Programme, running: Tensor, tolerance: float = TOLERANCE) -> Optimum:
    """For running [S,B,T,N]. Each commitment keeps its own best iterate, whatever the others need."""
    cells = cells_of(programme, running)
    price_scale = programme.price_scale[:, 0]
    dearest = programme.others.price.abs().amax((1, 2))
    point = _start(cells, dearest[:, None, None, None, None] * programme.power_scale, programme.power_scale)
    units = running.shape[-1]
    best = torch.full_like(cells.fixed_cost, USABLE)
    found = [torch.zeros_like(cells.floor), point.prices, torch.zeros_like(best), torch.zeros_like(best)]
    for iteration in range(MOST_ITERATIONS):
        newton = _Newton(cells, point)
        costs = total(newton.value * (cells.cost + cells.curvature * newton.value / 2))
        penalty = _all(costs * cells.is_penalty)
        cost = cells.fixed_cost + _all(costs * ~cells.is_penalty)
        miss = torch.maximum(newton.row_miss.abs().amax((2, 3)), newton.link_miss.abs().amax((2, 3, 4)))
        size = cost.abs() + 0.03 * penalty + price_scale * programme.power_scale
        error = torch.maximum(
            miss / POWER_TOLERANCE / (tolerance / TOLERANCE) ** 0.5, newton.duality_gap() / size / tolerance
        )
        better = (error < best) & (best > 1)
        best = torch.where(better, error, best)
        present = (cells.floor + newton.output, point.prices, cost + penalty, best * 0 + iteration)
        found = [choose(better, new, old) for new, old in zip(present, found, strict=True)]
        if known_false((best > 1) & error.isfinite()):
            break
        point = step(cells, newton)
    output, prices, objective, iterations = found
    stores = cells.keep.shape[-1]
    power, others, plan = output.split([units, len(programme.others.is_penalty), 4 * stores], -1)
    prices, values = block_total(cells.closes, prices).tensor_split([len(programme.equations.place)], -1)
    plan = plan.reshape(*plan.shape[:-1], stores, 4)
    return Optimum(power, others, prices, objective, iterations.long(), best < USABLE, plan, values)
