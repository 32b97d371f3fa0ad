"""Exact economic dispatch at equal marginal cost, where nothing ties one period to the next."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.cost import best_output, pays
from ...compiled.fleet import Curves, Fleet
from ...compiled.reduce import known_false, total
from ...compiled.rows import RESERVE, Rows
from ...compiled.tree import lined_up, side_by_side


class MeritOrder(NamedTuple):
    """Everything on offer, and the prices at which the total has a corner.

    Each corner is a stop twice: before and after the flat segments at that price fill up. Between
    neighbouring stops every output is linear in the total.
    """

    convex: Curves
    room: Tensor  # [S,T,I] of the injections
    offer: Tensor  # [S,T,I]
    stops: Tensor  # [S,T,B] rising prices
    generous: Tensor  # [S,T,B]


class MeritOrders(NamedTuple):
    plain: MeritOrder
    short_of_reserve: MeritOrder | None  # each MW from a unit that holds reserve pays for its loss


class MeritDispatch(NamedTuple):
    """Outputs, and prices [S,...,T] that support them. At a corner, these are one of many."""

    power: Tensor  # [S,...,T,N]
    energy_price: Tensor
    reserve_price: Tensor


class _Filled(NamedTuple):
    power: Tensor  # [S,...,T,N]
    price: Tensor  # [S,...,T]


def is_exact(fleet: Fleet, rows: Rows) -> bool:
    """Whether the merit order gives the cheapest dispatch, as long as that keeps the limits."""
    has_ramps = fleet.ramps is not None and len(fleet.rating) > 0
    spills_by_choice = rows.bars_reserve or rows.prices_reserve or rows.injections.are_stated
    return not (has_ramps or rows.stores or rows.grid or (rows.allows_surplus and spills_by_choice))


def merit_orders(fleet: Fleet, rows: Rows) -> MeritOrders:
    plain = _merit_order(fleet, rows, fleet.convex)
    if not rows.prices_reserve:
        return MeritOrders(plain, None)
    surcharge = rows.price[:1, :1, RESERVE, None] * rows.reserve[RESERVE]
    dearer = fleet.convex._replace(
        linear=fleet.convex.linear + surcharge, slope=fleet.convex.slope + surcharge.unsqueeze(-1)
    )
    return MeritOrders(plain, _merit_order(fleet, rows, dearer))


def _merit_order(fleet: Fleet, rows: Rows, convex: Curves) -> MeritOrder:
    on_one_bus = slice(None if rows.grid is None else rows.injections.renewables)
    room = rows.injections.room[..., on_one_bus]
    offer = rows.injections.price[..., on_one_bus]
    ends = [convex.linear + 2 * convex.quadratic * power for power in (fleet.p_min, fleet.p_max)]
    corners = side_by_side(*ends, convex.slope.flatten(2), offer, offer.new_zeros(1, 1, 1))
    if corners.shape[:2] == (1, 1):
        corners = corners.unique()[None, None]
    stops = corners.sort().values.repeat_interleave(2, -1)
    generous = stops == stops.roll(1, -1)
    generous[..., 0] = False
    return MeritOrder(convex, room, offer, stops, generous)


def dispatch(fleet: Fleet, rows: Rows, orders: MeritOrders, on: Tensor) -> MeritDispatch:
    """The cheapest outputs for on [S,...,T,N]. One that cannot meet demand comes as close as it can.

    Reserve only limits the total output of the units that hold it. Where that limit binds, they are
    dispatched to it, and all else to the rest of demand.
    """
    fleet, rows, orders = lined_up((fleet, rows, orders), on.ndim - 3)
    running = on & ~fleet.out
    order = orders.plain
    demand = rows.net_demand.expand(on.shape[:-1])
    if rows.allows_surplus:  # output that is paid for is spilt
        unpaid = best_output(order.convex, fleet.p_min, fleet.p_max, demand.new_zeros(1))
        demand = torch.maximum(demand, total(unpaid * running))
    power, price = _fill(fleet, order, running, demand)
    if rows.allows_surplus:
        price = price.clamp(min=0)
    if not (order.room.shape[-1] or rows.bars_reserve or rows.allows_surplus):
        return MeritDispatch(power, price, torch.zeros_like(price))

    holding = running & (rows.reserve[RESERVE] > 0)
    others = running & ~holding
    limit = total(fleet.p_max * holding) - rows.need[..., RESERVE]
    if rows.allows_surplus:  # surplus counts as reserve, so there the limit falls away
        limit = torch.where(limit >= rows.net_demand - 1e-9, torch.inf, limit)
    if orders.short_of_reserve is None:  # demand comes first
        needed = rows.net_demand - total(order.room) - total(fleet.p_max * others)
    else:
        needed = total(_fill(fleet, orders.short_of_reserve, running, demand).power * holding)
    limit = torch.maximum(limit, needed)
    binds = total(power * holding) > limit + 1e-9
    if known_false(binds):
        return MeritDispatch(power, price, torch.zeros_like(price))
    held_back = _fill(fleet, order._replace(room=0 * order.room), holding, limit)
    rest = _fill(fleet, order, others, rows.net_demand - total(held_back.power))
    return MeritDispatch(
        power=torch.where(binds.unsqueeze(-1), held_back.power + rest.power, power),
        energy_price=torch.where(binds, rest.price, price),
        reserve_price=binds * (rest.price - held_back.price).clamp(min=0),
    )


def _fill(fleet: Fleet, order: MeritOrder, running: Tensor, target: Tensor) -> _Filled:
    """Share a total [S,...,T] at equal marginal cost, by bisection and one interpolation."""
    count = order.stops.shape[-1]
    stops = order.stops.expand(*target.shape, count)
    generous = order.generous.expand(*target.shape, count)

    def offered(stop: Tensor) -> tuple[Tensor, Tensor]:
        """The units' outputs at a stop [S,...,T,1], and the total with the injections'."""
        price = stops.gather(-1, stop)
        filled = generous.gather(-1, stop)
        power = best_output(order.convex, fleet.p_min, fleet.p_max, price, filled) * running
        if not order.room.shape[-1]:
            return power, total(power)
        return power, total(power) + total(order.room * pays(price, order.offer, filled))

    stop = torch.zeros_like(target, dtype=torch.int64).unsqueeze(-1)
    for bit in reversed(range((count - 2).bit_length())):
        further = (stop + (1 << bit)).clamp(max=count - 2)
        stop = torch.where((offered(further)[1] <= target).unsqueeze(-1), further, stop)
    low, low_total = offered(stop)
    high, high_total = offered(stop + 1)
    rise = high_total - low_total
    share = ((target - low_total) / torch.where(rise > 0, rise, 1.0)).clamp(0, 1).unsqueeze(-1)
    below = stops.gather(-1, stop)
    price = below + share * (stops.gather(-1, stop + 1) - below)
    return _Filled(low + share * (high - low), price[..., 0])
