"""Limits whose blocks outlast a window, such as a year's water or fuel.

An ascent over the whole horizon prices each block, and its mean answer is a plan for spending it. A window
gets what is left once the past is paid and the later periods have had their plan. It may take more, at a
high price, but never so much that no later operation could keep the limit.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ...compiled.reduce import total
from ...compiled.requirements import requirements_of
from ...compiled.rows import Rows, block_ends, weighted_sums
from ...methods.clock import Clock
from ...methods.guided.dual import Dual
from ...methods.guided.settings import SETTINGS
from ..backend.devices import CPU
from ..prepare import Prepared
from .horizon import Cut, Horizon

OVERDRAFT = 10.0  # times the block's price and the fleet's together: for going beyond the plan


class Budgets:
    """For runs of the scenarios `owners`. A row's `net` is what it is given less its need, in one period."""

    def __init__(self, prepared: Prepared, horizon: Horizon, owners: list[int], clock: Clock) -> None:
        self.rows = rows = horizon.rows
        self.long = (~rows.closes[0].all(0)).nonzero()[:, 0]
        count = prepared.problem.scenarios
        found = [_outlook(prepared, index, clock.part(0, 1 / (count - index))) for index in range(count)]
        net, self.prices, scale = (torch.cat(part) for part in zip(*found, strict=True))
        self.overdraft = (OVERDRAFT * (self.prices.abs() + scale))[owners]

        fleet = horizon.fleet
        limits = requirements_of(rows)
        margin = limits.best_margin(fleet.p_min, fleet.p_max, ~fleet.must_rest, ~fleet.must_run)
        most = torch.zeros_like(net).index_copy(-1, limits.row[limits.sign > 0], margin[..., limits.sign > 0])
        above = torch.zeros_like(net).index_copy(
            -1, limits.row[limits.sign < 0], margin[..., limits.sign < 0]
        )
        self.most, self.room_above = most[owners], above[owners]
        self.net = _on_budget(rows, net, most, self.prices)[owners]  # [P,T,J] as planned, and then as it was

    def applied(self, rows: Rows, cut: Cut) -> Rows:
        """A window's table, with one more row for the plan of each long limit."""
        before = _outside(self.rows, self.net, cut)[0]
        most, room_above, planned = (
            _outside(self.rows, x, cut)[1] for x in (self.most, self.room_above, self.net)
        )
        is_cut = block_ends(rows.closes)[1] == cut.end - cut.first - 1
        is_cut = is_cut & ~rows.closes[:, -1:]
        spare = torch.where(is_cut & rows.spare.isfinite(), (most + room_above).clamp(min=0), rows.spare)
        overdraft = torch.minimum(rows.price, self.overdraft[:, cut.periods]) * is_cut
        # The overdraft alone pays for a priced limit, as long as its block goes on.
        at_best = _shifted(rows, before, most)._replace(
            spare=spare, price=rows.price.where(~is_cut | rows.price.isinf(), 0.0)
        )
        plan = _shifted(rows, before, planned)._replace(price=overdraft).taken(self.long)
        return at_best.followed_by(plan)

    def note(self, cut: Cut, net: Tensor) -> None:
        """What the periods that stand have been given, from a window's net [P,T,J]."""
        self.net[:, cut.first : cut.kept] = net[:, : cut.kept - cut.first]


def net_of(
    rows: Rows,
    initially_on: Tensor,
    on: Tensor,
    power: Tensor,
    plan: Tensor | None,
    injections: Tensor | None,
) -> Tensor:
    """[S,T,J] for schedules [S,T,...]. It leaves out reserve, which no limit over several periods counts."""
    unstated = power.new_zeros(*power.shape[:2], rows.injections.price.shape[-1])
    used = unstated if injections is None else injections - rows.injections.lowest
    output = torch.cat([power, used if plan is None else rows.beside_units(plan, used)], -1)
    return weighted_sums(output, rows.output) + rows.of_bits(on, initially_on) - rows.need


def with_rest_fixed(whole: Rows, rows: Rows, net: Tensor, cut: Cut) -> Rows:
    """A window's table, where all other periods of the `whole` give their net [S,T,J]."""
    return _shifted(rows, *_outside(whole, net, cut))


def _outside(whole: Rows, net: Tensor, cut: Cut) -> tuple[Tensor, Tensor]:
    """[S,1,J] the sums of net before a window and after it, as far as its first and last blocks go."""
    closes = whole.closes[0]
    before = closes[: cut.first].flip(0).cumsum(0).flip(0) == 0
    after = closes[cut.end - 1 : -1].cumsum(0) == 0
    return total(net[:, : cut.first] * before, 1)[:, None], total(net[:, cut.end :] * after, 1)[:, None]


def _shifted(rows: Rows, before: Tensor, after: Tensor) -> Rows:
    """A window's table with those sums taken off its needs. Its last period then closes every block."""
    need = rows.need.clone()
    need[:, :1] -= before
    need[:, -1:] -= after
    closes = rows.closes[:1].clone()
    closes[:, -1] = True
    return rows._replace(need=need, closes=closes)


def _outlook(prepared: Prepared, scenario: int, clock: Clock) -> tuple[Tensor, Tensor, Tensor]:
    """One scenario's mean net and prices in the ascent, [1,T,J], and its fleet's price."""
    batch = replace(prepared.batch([scenario], range(1), 0, CPU, clock), sharing=None)
    rows = batch.rows
    ascent = Dual(batch).ascended(SETTINGS.ascent.steps, clock, has_output=True)
    net = weighted_sums(ascent.output, rows.output) - rows.need
    for on in ascent.samples.unbind(1) if rows.counts_bits else ():
        net += rows.of_bits(on, batch.fleet.switching.initially_on) / ascent.samples.shape[1]
    return net, ascent.prices[..., : len(rows.output)], batch.system.scale.price


def _on_budget(rows: Rows, net: Tensor, most: Tensor, prices: Tensor) -> Tensor:
    """The plan net [S,T,J], moved so that each block meets the bound that has a price, and passes none.

    Each period takes a part of that by how far it is from its best case, `most`.
    """
    whole = rows.block_total(net)
    aim = torch.where(
        prices > 0, 0.0, torch.where(prices < 0, rows.spare, whole.clamp(min=0).minimum(rows.spare))
    )
    weight = (most - net).clamp(min=1e-9)
    return net + (aim - whole) * weight / rows.block_total(weight)
