"""Limits whose blocks outlast a window, such as a year's water or fuel.

An ascent over the whole horizon prices each block, and its mean answer is a plan for spending it. A window
gets what is left once the past is paid and the later periods have had their plan. It may take more, at a
high price, but must leave what the later periods need to meet their demand at best.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.reduce import running_total, total
from ...compiled.requirements import Requirements, requirements_of
from ...compiled.rows import Rows, block_ends, weighted_sums
from ...compiled.tree import side_by_side
from ...methods.clock import Clock
from ...methods.guided.dual import Dual
from ...methods.guided.settings import SETTINGS
from ..backend.devices import CPU
from ..prepare import Prepared
from .horizon import Cut, Horizon

OVERDRAFT = 10.0  # times the block's price and the fleet's together: for going beyond the plan


class Outside(NamedTuple):
    """[S,1,J] sums over the periods beside a window, as far as its first and last blocks go."""

    before: Tensor
    after: Tensor


class Budgets:
    """For runs of the scenarios `owners`. A row's `net` is what it is given less its need, in one period."""

    def __init__(self, prepared: Prepared, horizon: Horizon, owners: list[int], clock: Clock) -> None:
        self.rows = rows = horizon.rows
        self.long = rows.spans_periods.nonzero()[:, 0]
        count = prepared.problem.scenarios
        found = [_ascended(prepared, index, clock.part(0, 1 / (count - index))) for index in range(count)]
        net, self.prices, scale, self.bound = (torch.cat(part) for part in zip(*found, strict=True))
        self.overdraft = (OVERDRAFT * (self.prices.abs() + scale))[owners]

        fleet = horizon.fleet
        sides = requirements_of(rows)
        margin = sides.best_margin(fleet.p_min, fleet.p_max, ~fleet.must_rest, ~fleet.must_run)
        margin = margin - _forced_by_demand(fleet, rows, sides)
        best_net, best_room_above = (
            torch.zeros_like(net).index_copy(-1, sides.row[side], margin[..., side])
            for side in (sides.sign > 0, sides.sign < 0)
        )
        self.best_net = best_net[owners]
        self.best_room_above = best_room_above[owners]
        self.net = _on_budget(rows, net, best_net, self.prices)[owners]  # as planned, and then as it was

    def applied(self, rows: Rows, cut: Cut) -> Rows:
        """A window's table, with one more row for the plan of each long limit."""
        planned = _outside(self.rows, self.net, cut)
        best_net = _outside(self.rows, self.best_net, cut).after
        best_room_above = _outside(self.rows, self.best_room_above, cut).after
        is_last_block = block_ends(rows.closes)[1] == cut.end - cut.first - 1
        outlasts_window = is_last_block & ~rows.closes[:, -1:]

        # Σ + past + most ≥ 0 and Σ + past + least ≤ spare, so Σ has a range of most − least + spare.
        spare = (
            (best_net + best_room_above)
            .clamp(min=0)
            .where(outlasts_window & rows.spare.isfinite(), rows.spare)
        )
        # The overdraft alone pays for a priced limit, as long as its block goes on.
        price = rows.price.masked_fill(outlasts_window & rows.price.isfinite(), 0.0)
        at_best = _shifted(rows, planned._replace(after=best_net))._replace(spare=spare, price=price)
        overdraft = torch.minimum(rows.price, self.overdraft[:, cut.periods]) * outlasts_window
        return at_best.followed_by(_shifted(rows, planned)._replace(price=overdraft).taken(self.long))

    def note(self, cut: Cut, net: Tensor) -> None:
        """What the periods that stand have been given, from a window's net [owners,T,J]."""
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
    return _shifted(rows, _outside(whole, net, cut))


def _outside(whole: Rows, net: Tensor, cut: Cut) -> Outside:
    closes = whole.closes[0]
    before = closes[: cut.first].flip(0).cumsum(0).flip(0) == 0
    after = closes[cut.end - 1 : -1].cumsum(0) == 0
    return Outside(
        total(net[:, : cut.first] * before, 1)[:, None], total(net[:, cut.end :] * after, 1)[:, None]
    )


def _shifted(rows: Rows, outside: Outside) -> Rows:
    """A window's table with those sums taken off its needs. Its last period then closes every block."""
    need = rows.need.clone()
    need[:, :1] -= outside.before
    need[:, -1:] -= outside.after
    closes = rows.closes[:1].clone()
    closes[:, -1] = True
    return rows._replace(need=need, closes=closes)


def _forced_by_demand(fleet: Fleet, rows: Rows, sides: Requirements) -> Tensor:
    """[S,T,E] the least that each period must take from its best margin, to meet demand.

    The assets that take least for a MW go first. A unit may be on in part.
    """
    base = fleet.p_min * fleet.must_run * ~fleet.must_rest
    room = side_by_side((fleet.p_max - base) * ~fleet.must_rest, rows.room_beside_units())
    lacking = rows.net_demand - total(base)
    forced = []
    for row, sign, on, starts in zip(sides.row, sides.sign, sides.on.T, sides.starts.T, strict=True):
        of_unit, *of_others = rows.by_kind(-sign * rows.output[row])
        if_on = torch.where(fleet.must_run, 0.0, -on / fleet.p_max.clamp(min=1e-9))
        # Terms that help a unit are in the best margin already.
        takes = (of_unit + if_on).clamp(min=0) * ((of_unit >= 0) & (on <= 0) & (starts <= 0))
        takes = side_by_side(takes, torch.cat(of_others).clamp(min=0)[None, None])
        takes, mw = torch.broadcast_tensors(takes, room)
        takes, order = takes.sort()
        mw = mw.gather(-1, order)
        used = (lacking.unsqueeze(-1) - running_total(mw) + mw).clamp(min=0).minimum(mw)
        forced.append(total(takes * used))
    return torch.stack(forced, -1)


def _ascended(prepared: Prepared, scenario: int, clock: Clock) -> tuple[Tensor, ...]:
    """One scenario's mean net and prices in the ascent, [1,T,J], its fleet's price, and its bound."""
    batch = replace(prepared.batch([scenario], range(1), 0, CPU, clock), sharing=None)
    rows = batch.rows
    ascent = Dual(batch).ascended(SETTINGS.ascent.steps, clock, has_output=True)
    net = weighted_sums(ascent.output, rows.output) - rows.need
    for on in ascent.samples.unbind(1) if rows.counts_bits else ():
        net += rows.of_bits(on, batch.fleet.switching.initially_on) / ascent.samples.shape[1]
    return net, ascent.prices[..., : len(rows.output)], batch.system.scale.price, ascent.bound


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
