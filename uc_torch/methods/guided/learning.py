"""Cuts from the prices of exact dispatches, on a network (Benders 1962).

The ascent's tolls are right for a fleet that can be committed in part. They do not tell that a load pocket
needs one unit on, or what a line lets a second one give. The prices of a commitment's own dispatch do.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.reduce import total
from ...compiled.rows import BALANCE, RESERVE
from ...compiled.stores import CHARGE, DISCHARGE
from ...dispatch.secure import Duals
from ...kernels.ascent.definition import Ascent, tolled_by
from ...kernels.ascent.lines import Tolled
from ...kernels.flight.state import COST, Tables
from .cuts import LEARNT
from .search import Search
from .stores import USUAL_LEEWAY

ALIKE = 0.01  # in units of the fleet's price: a period's prices that differ by less are the same cut
STEEPEST = 100.0  # in the same units. Prices further from the ascent's are drawn towards them


class LearntCuts:
    """Each run keeps the last LEARNT unlike prices of each period, as rows [S,R,K,T,J+C+1] of `Duals`."""

    def __init__(self, search: Search, ascent: Ascent) -> None:
        self.search = search
        self.ascent = ascent
        tolled = tolled_by(search.relaxation, ascent)
        assert tolled is not None
        self.widths = [ascent.prices.shape[-1], *(part.shape[-1] for part in tolled[:-1]), 1]
        self.centre = torch.cat([ascent.prices, *tolled[:-1], tolled.value.unsqueeze(-1)], -1)[:, None, None]
        self.kept = self.centre.repeat(1, search.keys.shape[1], LEARNT, 1, 1)
        self.count = torch.zeros_like(self.kept[:, :, :1, :, :1], dtype=torch.int64)
        self.has_learnt = False
        self._tables: Tables | None = None

    def _earned(self, rows: Tensor) -> Tensor:
        """[...,N+1] by each unit for a MW, and for reserve."""
        prices, units, *_ = rows.split(self.widths, -1)
        paid = prices[..., BALANCE, None] + prices[..., -1:] - units
        return torch.cat([paid, prices[..., RESERVE, None] + prices[..., -1:]], -1)

    def learn(self, duals: Duals, judged: Tensor) -> None:
        """From the dispatches [S,R,P] that were judged."""
        price = self.search.scale.price[:, None, None]
        found = torch.cat([pad(duals.prices, (0, 1)), duals.charged, duals.value.unsqueeze(-1)], -1)
        found = torch.where(judged[..., None, None], found, self.centre)
        distance = (self._earned(found) - self._earned(self.centre)).abs().amax(-1, keepdim=True)
        found = self.centre + (found - self.centre) * (STEEPEST * price / distance).clamp(max=1)
        self.has_learnt = True
        earned = self._earned(self.kept)
        for row, is_judged in zip(found.split(1, 2), judged.unbind(2), strict=True):
            own = self._earned(row)
            nearest = (earned - own).abs().amax(-1, keepdim=True).amin(2, keepdim=True)
            is_new = (nearest > ALIKE * price) & is_judged[..., None, None, None]
            if not is_new.any():
                continue
            for whole, new in ((self.kept, row), (earned, own)):
                place = (self.count % LEARNT).expand_as(new)
                whole.scatter_(2, place, torch.where(is_new, new, whole.gather(2, place)))
            self.count += is_new
            self._tables = None

    def added_to(self, tables: Tables) -> Tables:
        """For tables that hold the stores, but no tie."""
        if not self.has_learnt:
            return tables
        own = self._tables = self._tables or self._made()
        runs = self.kept.shape[1]

        def beside(theirs: Tensor, ours: Tensor) -> Tensor:
            return torch.cat([theirs.expand(-1, runs, *theirs.shape[2:]), ours.float()], -1)

        return tables._replace(
            cuts=beside(tables.cuts, own.cuts + (own.exact - tables.exact)[..., COST, None].float()),
            base_cuts=beside(
                tables.base_cuts, own.base_cuts + (own.base_exact - tables.base_exact)[..., COST, None]
            ),
            shed_cuts=beside(tables.shed_cuts, torch.zeros_like(own.shed_cuts)),
        )

    def _made(self) -> Tables:
        prices, *parts, value = self.kept.split(self.widths, -1)
        tolled = Tolled(*parts, value[..., 0])  # type: ignore[call-arg]
        tables = self.search.tables_at(self.ascent, prices, tolled)
        if self.search.batch.rows.stores is None:
            return tables
        of_stores = self._of_stores(prices[..., BALANCE, None] + prices[..., -1:] - tolled.stores)
        return tables._replace(base_cuts=tables.base_cuts + of_stores.mT / self.search.scale.money[:, None])

    def _of_stores(self, paid: Tensor) -> Tensor:
        """[S,R,K,T] their net cost at prices [S,R,K,T,K'], within the usual leeway of the ascent's plan."""
        stores = self.search.batch.rows.stores
        assert stores is not None
        largest = self.search.scale.largest
        planned = self.ascent.output[..., self.widths[1] : self.widths[1] + self.widths[2]]
        worth = self.ascent.value.unsqueeze(-1) * stores.gain - stores.cost
        forgone = stores.room[..., CHARGE]
        least = planned - USUAL_LEEWAY * planned.clamp(max=largest)
        most = planned + USUAL_LEEWAY * (stores.each_most_supply - planned).clamp(max=largest)
        costs = []
        for supply in (least, most, forgone.clamp(least, most)):
            cost = worth[..., CHARGE] * supply.minimum(forgone) - worth[..., DISCHARGE] * (
                supply - forgone
            ).clamp(min=0)
            costs.append(cost[:, None, None] - paid * supply[:, None, None])
        return total(torch.stack(costs).amin(0))
