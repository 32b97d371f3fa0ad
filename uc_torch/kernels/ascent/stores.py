"""Each store's best plan at given prices, exactly.

The least cost of reaching a level is convex and piecewise linear in it. So it is a list of offers:
MWh that some flow could still add to the level, each at a price. A level that is too low takes the
cheapest for good, and one that is too high loses the dearest. At the end, those that pay are taken.

A cyclic store buys its initial energy, and sells what is left, at the price of its closure.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.reduce import running_total, total
from ...compiled.stores import CHARGE, DISCHARGE, ENERGY, SPILL, Stores

ROUNDING = 1e-7  # MWh. Less than this does not set the value of energy.


class StoresAnswer(NamedTuple):
    cost: Tensor  # [S,K] net of earnings
    supply: Tensor  # [S,T,K]
    value: Tensor  # [S,T,K] of a MWh that enters in each period
    overdrawn: Tensor  # [S,K] the initial energy of a cyclic store, less the final


def first_cycle_price(stores: Stores, price: Tensor) -> Tensor:
    """[S,K] the mean of price [S,T], for a MWh in store."""
    through = stores.gain[:, 0, :, CHARGE] - stores.gain[:, 0, :, DISCHARGE]
    return 2 * total(price).unsqueeze(-1) / price.shape[1] / through * stores.cyclic


def hours_of(stores: Stores) -> Tensor:
    """[S,K] the length of a period."""
    return -stores.gain[:, 0, :, SPILL]


def best_plans(stores: Stores, price: Tensor, cycle_price: Tensor) -> StoresAnswer:
    """At price [S,T,K or 1] for supply, and cycle_price [S,K]."""
    shape = (*price.shape[:2], len(stores.cyclic))
    room, gain, cost = (table.expand(*shape, 3) for table in (stores.room, stores.gain, stores.cost))
    of_levels = (stores.keep, stores.inflow, stores.holding_cost, stores.low, stores.high)
    keep, inflow, holding, low, high = (table.expand(shape) for table in of_levels)
    paid = price.unsqueeze(-1)
    net_cost = cost + torch.cat([paid, -paid, 0 * paid], -1)

    # The first offer is the initial energy, and each period adds three. An outflow is offered undone.
    first = torch.where(stores.cyclic, low[:, -1], stores.initial[:, 0])
    first_room = (high[:, -1] - low[:, -1]) * stores.cyclic
    slope = pad(cycle_price.unsqueeze(-1), (0, 3 * shape[1]))
    length = pad(first_room.unsqueeze(-1), (0, 3 * shape[1]))
    undecided = torch.ones_like(length)  # shares of each offer
    taken = torch.zeros_like(length)
    lowest = first
    corners = []
    for t in range(shape[1]):
        own = slice(1 + 3 * t, 4 + 3 * t)
        slope = slope / keep[:, t, :, None]
        length = length * keep[:, t, :, None]
        slope[..., own] = net_cost[:, t] / gain[:, t]
        length[..., own] = room[:, t] * gain[:, t].abs()
        lowest = keep[:, t] * lowest + inflow[:, t] + total(room[:, t] * gain[:, t].clamp(max=0))

        order = slope.sort(stable=True).indices
        stacked = running_total(pad(length.gather(-1, order), (1, 0)))
        cheaper = torch.empty_like(length).scatter(-1, order, stacked[..., :-1])
        forced, allowed = (
            torch.minimum(((limit[:, t] - lowest).unsqueeze(-1) - cheaper).clamp(min=0), length)
            for limit in (low, high)
        )
        least_value = torch.where(forced > ROUNDING, slope, -torch.inf).amax(-1)
        corners.append((least_value, torch.where(length - allowed > ROUNDING, slope, torch.inf).amin(-1)))
        per_mwh = undecided / length.clamp(min=1e-300)
        taken = taken + forced * per_mwh
        undecided = torch.where(length > 0, (allowed - forced) * per_mwh, undecided)
        length = allowed - forced
        lowest = lowest + total(forced)
        slope = slope + holding[:, t, :, None]
    taken = taken + undecided * (slope < cycle_price.unsqueeze(-1))

    shares = taken[..., 1:].unflatten(-1, (-1, 3)).transpose(1, 2)
    flows = room * torch.where(gain > 0, shares, 1 - shares)
    level = first = first + first_room * taken[..., 0]
    levels = []
    for t in range(shape[1]):
        levels.append(level := keep[:, t] * level + inflow[:, t] + total(gain[:, t] * flows[:, t]))
    plan = torch.cat([flows, torch.stack(levels, 1).unsqueeze(-1)], -1)

    values = []
    kept = cycle_price
    for t in reversed(range(shape[1])):
        values.append((kept - holding[:, t]).clamp(*corners[t]))
        kept = keep[:, t] * values[-1]
    overdrawn = (first - level) * stores.cyclic
    each = total(net_cost * flows) + holding * plan[..., ENERGY] - paid[..., 0] * room[..., CHARGE]
    return StoresAnswer(
        total(each, 1) + cycle_price * overdrawn,
        stores.each_supply(plan),
        torch.stack(values[::-1], 1),
        overdrawn,
    )
