"""Cuts from the prices of exact dispatches, for lines and for limits on output (Benders, 1962).

The ascent's prices are right for a fleet that can be committed in part. They do not tell that a load pocket
needs one unit on, or what a line lets a second one give. The prices of a commitment's own dispatch do.
"""

import torch
from torch import Tensor

from ...compiled.reduce import choose, total, trailing
from ...compiled.rows import CAPACITY, RESERVE, Duals
from ...compiled.solution import Solution
from ...compiled.stores import CHARGE, DISCHARGE
from ...compiled.tree import map_tensors, zip_tensors
from ...kernels.ascent.definition import Ascent, store_prices
from ...kernels.flight.state import COST, Tables
from .cuts import FAMILY
from .estimate import Estimate
from .settings import SETTINGS


class LearntCuts:
    """Each run keeps a family of the latest unlike prices of each period, as `Duals` [S,R,K,T,...]."""

    def __init__(self, estimate: Estimate, ascent: Ascent) -> None:
        self.estimate = estimate
        self.ascent = ascent
        self.centre = map_tensors(lambda x: x[:, None, None], estimate.duals(ascent))
        runs = estimate.keys.shape[1]
        self.kept = map_tensors(lambda x: x.expand(-1, runs, FAMILY, *x.shape[3:]).clone(), self.centre)
        self.count = torch.zeros_like(self.kept.congestion_value[:, :, :1], dtype=torch.int64)
        self.has_learnt = False
        self._tables: Tables | None = None

    def _earned(self, duals: Duals) -> Tensor:
        """[...,N+1] by each unit for a MW, and for reserve."""
        rows = self.estimate.rows
        for_reserve = duals.prices[..., RESERVE, None] + duals.prices[..., CAPACITY, None]
        return torch.cat([rows.paid_for_output(duals, slice(rows.reserve.shape[1])), for_reserve], -1)

    def learn(self, found: Solution) -> None:
        """From dispatches [S,R,P]."""
        settings = SETTINGS.estimate
        price = self.estimate.scale.price[:, None]
        is_judged = found.cost.isfinite()
        duals = zip_tensors(lambda own, centre: choose(is_judged, own, centre), found.duals, self.centre)
        duals = duals._replace(
            prices=self.centre.prices.where(self.estimate.rows.spans_periods, duals.prices)
        )
        distance = (self._earned(duals) - self._earned(self.centre)).abs().amax(-1)
        share = (settings.steepest_cut * price / distance).clamp(max=1)
        duals = zip_tensors(
            lambda own, centre: centre + (own - centre) * trailing(share, own), duals, self.centre
        )
        self.has_learnt = True
        kept = (*self.kept, self._earned(self.kept))
        for place, new in enumerate(
            zip(*(x.split(1, 2) for x in (*duals, self._earned(duals))), strict=True)
        ):
            nearest = (kept[-1] - new[-1]).abs().amax(-1).amin(2, keepdim=True)
            is_new = (nearest > settings.same_cut * price) & is_judged[:, :, place, None, None]
            if not is_new.any():
                continue
            for whole, own in zip(kept, new, strict=True):
                oldest = trailing(self.count % FAMILY, own).expand_as(own)
                whole.scatter_(2, oldest, choose(is_new, own, whole.gather(2, oldest)))
            self.count += is_new
            self._tables = None

    def added_to(self, tables: Tables) -> Tables:
        """For tables that hold the stores, but no reward for following the ascent."""
        if not self.has_learnt:
            return tables
        own = self._tables = self._tables or self._made()

        def beside(theirs: Tensor, ours: Tensor) -> Tensor:
            return torch.cat([theirs.expand(-1, ours.shape[1], *theirs.shape[2:]), ours.float()], -1)

        above = own.exact[..., COST, None] - tables.exact[..., COST, None]
        base_above = own.base_exact[..., COST, None] - tables.base_exact[..., COST, None]
        return tables._replace(
            cuts=beside(tables.cuts, own.cuts + above.float()),
            base_cuts=beside(tables.base_cuts, own.base_cuts + base_above),
            shed_cuts=beside(tables.shed_cuts, torch.zeros_like(own.shed_cuts)),
        )

    def _made(self) -> Tables:
        estimate = self.estimate
        tables = estimate.tables(self.ascent, self.kept)
        if estimate.rows.stores is None:
            return tables
        of_stores = self._of_stores(store_prices(estimate.rows, self.kept))
        return tables._replace(base_cuts=tables.base_cuts + of_stores.mT / estimate.scale.money[:, None])

    def _of_stores(self, paid: Tensor) -> Tensor:
        """[S,R,K,T] their net cost at prices [S,R,K,T,K'], within the usual leeway of the ascent's plan."""
        rows = self.estimate.rows
        stores = rows.stores
        assert stores is not None
        largest = self.estimate.scale.largest
        leeway = SETTINGS.estimate.store_leeway
        planned = rows.by_kind(self.ascent.output)[1]
        worth = self.ascent.value.unsqueeze(-1) * stores.gain - stores.cost
        forgone = stores.room[..., CHARGE]
        least = planned - leeway * planned.clamp(max=largest)
        most = planned + leeway * (stores.each_most_supply - planned).clamp(max=largest)
        costs = []
        for supply in (least, most, forgone.clamp(least, most)):
            discharged = (supply - forgone).clamp(min=0)
            cost = worth[..., CHARGE] * supply.minimum(forgone) - worth[..., DISCHARGE] * discharged
            costs.append(cost[:, None, None] - paid * supply[:, None, None])
        return total(torch.stack(costs).amin(0))
