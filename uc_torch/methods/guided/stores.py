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
from ...compiled.rows import BALANCE, CAPACITY
from ...compiled.solution import Solution
from ...compiled.stores import CHARGE, DISCHARGE
from ...compiled.tree import lined_up
from ...kernels.ascent.definition import Ascent, store_prices
from ...kernels.flight.state import FIRST_LIMIT, Tables
from .estimate import Estimate
from .settings import SETTINGS


class StoreOffers:
    def __init__(self, estimate: Estimate, ascent: Ascent) -> None:
        stores = estimate.rows.stores
        assert stores is not None
        self.stores = lined_up(stores, 1)
        self.scale = estimate.scale
        self.planned = ascent.supply[:, None]
        self.most = stores.most_supply[:, None]
        # Forgoing a MW of charge, and discharging one, less what lines and limits pay for it.
        worth = ascent.value.unsqueeze(-1) * stores.gain - stores.cost
        duals = estimate.duals(ascent)
        beyond_energy = store_prices(estimate.rows, duals) - _energy_price(duals.prices).unsqueeze(-1)
        offers = torch.cat([worth[..., CHARGE] - beyond_energy, -worth[..., DISCHARGE] - beyond_energy], -1)
        price, order = offers.sort(stable=True)
        room = torch.cat([stores.room[..., CHARGE], stores.room[..., DISCHARGE]], -1)
        room = room.expand_as(price).gather(-1, order)
        self.price = price
        self.stacked = running_total(pad(room, (1, 0)))  # [S,T,1+2K] MW
        self.stacked_cost = running_total(pad(room * price, (1, 0)))

        self.paid = _energy_price(estimate.cuts_around(ascent).prices[:, 0]).mT.contiguous()  # [S,T,cuts]
        self.wanted = self.stacked.gather(-1, torch.searchsorted(price, self.paid))

    def _cost_of(self, supply: Tensor) -> Tensor:
        """For supply [S,R,T,cuts]."""
        flat = supply.transpose(1, 2).flatten(2).contiguous()
        offer = (torch.searchsorted(self.stacked, flat) - 1).clamp(0, self.price.shape[-1] - 1)
        below, cost, price = (x.gather(-1, offer) for x in (self.stacked, self.stacked_cost, self.price))
        return (cost + price * (flat - below)).unflatten(2, (supply.shape[1], -1)).transpose(1, 2)

    def added_to(self, tables: Tables) -> Tables:
        return self._around(tables, self.planned, SETTINGS.estimate.store_leeway)

    def drawn_for(self, tables: Tables, best: Solution | None, draws: Tensor) -> Tables:
        """Uniform draws [S,R,2] choose each run's leeway, and whether it takes the plan of its `best`."""
        settings = SETTINGS.estimate
        planned = self.planned
        if best is not None:
            takes_own = best.feasible & (draws[..., 0] < settings.own_store_plan)
            planned = choose(takes_own, self.stores.supply(best.storage), planned)
        return self._around(
            tables, planned, torch.exp(draws[..., 1:] * math.log(settings.least_store_leeway))
        )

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
            base_exact=tables.base_exact + pad(exact, (0, tables.base_exact.shape[-1] - FIRST_LIMIT)),
        )


def _energy_price(prices: Tensor) -> Tensor:
    return prices[..., BALANCE] + prices[..., CAPACITY]
