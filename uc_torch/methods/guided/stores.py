"""The stores in the tables.

The tables treat each period alone, so there a store offers power at the value of its energy. With all
of its power on offer, it would seem never to run out. So the stores may only stray so far from a plan
that they can follow.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.reduce import choose, running_total
from ...compiled.rows import BALANCE
from ...compiled.stores import CHARGE, DISCHARGE
from ...kernels.ascent.definition import CAPACITY, Ascent, tolled_by
from ...kernels.flight.state import Tables
from .judge import Judge
from .search import Search

# The share of the way from a plan to either power limit that the stores' supply may go. That way
# counts as no longer than the largest unit, or a big store would seem to replace any number of units.
USUAL_LEEWAY = 0.3
LEAST_LEEWAY = 0.05
OWN_PLAN = 0.7  # the chance that an exact flight takes its gbest's plan, and not the ascent's


class StoreOffers:
    def __init__(self, search: Search, ascent: Ascent) -> None:
        stores = search.batch.rows.stores
        assert stores is not None
        self.scale = search.scale
        self.planned = ascent.supply[:, None]
        self.most = stores.most_supply[:, None]
        # Forgoing a MW of charge, and discharging one.
        worth = ascent.value.unsqueeze(-1) * stores.gain - stores.cost
        offers = torch.cat([worth[..., CHARGE], -worth[..., DISCHARGE]], -1)
        if (tolled := tolled_by(search.relaxation, ascent)) is not None:
            offers = offers + tolled.stores.repeat(1, 1, 2)
        price, order = offers.sort(stable=True)
        room = torch.cat([stores.room[..., CHARGE], stores.room[..., DISCHARGE]], -1)
        room = room.expand_as(price).gather(-1, order)
        self.price = price
        self.stacked = running_total(pad(room, (1, 0)))  # [S,T,1+2K] MW
        self.stacked_cost = running_total(pad(room * price, (1, 0)))

        prices = search.cut_prices(ascent.prices[:, None])[:, 0]
        self.paid = (prices[..., BALANCE] + prices[..., CAPACITY]).mT.contiguous()  # [S,T,cuts]
        self.wanted = self.stacked.gather(-1, torch.searchsorted(price, self.paid))

    def _cost_of(self, supply: Tensor) -> Tensor:
        """For supply [S,R,T,cuts]."""
        flat = supply.transpose(1, 2).flatten(2).contiguous()
        offer = (torch.searchsorted(self.stacked, flat) - 1).clamp(0, self.price.shape[-1] - 1)
        below, cost, price = (x.gather(-1, offer) for x in (self.stacked, self.stacked_cost, self.price))
        return (cost + price * (flat - below)).unflatten(2, (supply.shape[1], -1)).transpose(1, 2)

    def added_to(self, tables: Tables) -> Tables:
        return self._around(tables, self.planned, USUAL_LEEWAY)

    def drawn_for(self, tables: Tables, judge: Judge, draws: Tensor) -> Tables:
        """With each run's plan and leeway chosen by uniform draws [S,R,2]."""
        takes_own = judge.feasible & (draws[..., 0] < OWN_PLAN)
        planned = choose(takes_own, judge.supply, self.planned.expand_as(judge.supply))
        return self._around(tables, planned, torch.exp(draws[..., 1:] * math.log(LEAST_LEEWAY)))

    def _around(self, tables: Tables, planned: Tensor, leeway: Tensor | float) -> Tables:
        """For the supply planned [S,R,T], and a leeway [S,R,1]."""
        least = planned - leeway * planned.clamp(max=self.scale.largest)
        most = planned + leeway * (self.most - planned).clamp(max=self.scale.largest)
        supply = self.wanted[:, None].clamp(least.unsqueeze(-1), most.unsqueeze(-1))
        net_cost = (self._cost_of(supply) - self.paid[:, None] * supply) / self.scale.money[:, None]
        power = self.scale.power
        exact = torch.stack([net_cost[..., 0], -most / power, 0 * most, least / power], -1)
        return tables._replace(
            base_cuts=tables.base_cuts + (net_cost - net_cost[..., :1]).float(),
            base_exact=tables.base_exact + exact,
        )
