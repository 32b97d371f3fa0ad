"""The search for a shared commitment: one ascent over all scenarios, and flights on their pooled tables."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import torch
from torch import Tensor

from ....compiled.cost import fuel_cost
from ....compiled.reduce import total
from ....compiled.tree import map_tensors, some_scenarios
from ....kernels.ascent.definition import Ascent
from ....kernels.flight.state import CAPACITY_MISS, COST, Landscape, Tables
from ....kernels.trajectory.definition import Rules
from ...batch import Batch
from ..ascender import share_on
from ..search import Budget, Search, kick_chance, largest_share
from ..stores import StoreOffers
from ..tables import shares_of
from .pool import Pool, probes_around

# What it costs a fast-start unit to do otherwise than in the ascent, in starts and stops. A period's
# cut sees neither minimum times nor start-up limits, so at one start plans rely far too much on such units.
RELUCTANCE = 10.0
UNIT_PERIODS_A_BLOCK = 40_000  # of the scenarios whose own tables are held at a time


def with_units(landscape: Landscape, units: Tensor) -> Landscape:
    """As if there were no others."""
    tables = landscape.tables
    names = ("switching", "rules", "ramp_limited", "size")
    chance = landscape.kick_chance[..., units]
    return landscape._replace(
        **{name: map_tensors(lambda x: x[..., units], getattr(landscape, name)) for name in names},
        tables=tables._replace(cuts=tables.cuts[:, :, units], exact=tables.exact[:, :, units]),
        kick_chance=chance / total(chance).unsqueeze(-1),
    )


class SharedSearch(Search):
    """To its swarms the problem is one scenario, of the shared units alone."""

    def __init__(self, batch: Batch, budget: Budget) -> None:
        super().__init__(batch, budget)
        assert batch.sharing is not None
        self.sharing = batch.sharing
        self.keys = batch.keys[:1]
        self.size = self.size[self.sharing.shared]
        scenarios, _, periods, units = batch.shape
        together = max(1, UNIT_PERIODS_A_BLOCK // (periods * units))
        self.blocks = [slice(first, first + together) for first in range(0, scenarios, together)]

    def of_swarm(self, values: Tensor) -> Tensor:
        return values[:1][..., self.sharing.shared]

    @cached_property
    def shares(self) -> Tensor:
        """[S|1,N,T,L,3] of the shared units."""
        shares = shares_of(self.relaxation)[:, self.sharing.shared] / self.scale.power
        return shares[:1] if (shares == shares[:1]).all() else shares

    def landscapes(self, ascent: Ascent) -> Iterator[Landscape]:
        """Each block's own, of all units and stores."""
        for block in self.blocks:
            search = self.some(block)
            own = some_scenarios(ascent, block)._replace(supply=ascent.supply[block])
            landscape = Search.landscape(search, own)
            if self.batch.rows.stores is not None:
                landscape = landscape._replace(tables=StoreOffers(search, own).added_to(landscape.tables))
            yield landscape

    def landscape(self, ascent: Ascent) -> Landscape:
        sharing = self.sharing
        share = share_on(ascent)
        own = self.landscapes(ascent)
        first = next(own)
        blocks = (
            self._of_shared_units(landscape, block, share[block])
            for block, landscape in zip(self.blocks, chain([first], own), strict=True)
        )
        tables = Pool(self.batch.rows, sharing.weights, self.shares, self._probes(share)).of(blocks)
        first = with_units(some_scenarios(first, slice(1)), sharing.shared)
        return first._replace(
            keys=self.keys,
            ramp_limited=self.ramp_limited[:, sharing.shared].any(0, keepdim=True),
            tables=tables,
            largest_share=largest_share(tables),
            multipliers=sharing.mean(self._multipliers(ascent)).float(),
            kick_chance=kick_chance(self.of_swarm(share)),
            target=first.target[:1],
        )

    def _probes(self, share: Tensor) -> Tensor:
        fleet = self.batch.fleet
        full_load = fuel_cost(fleet.convex, fleet.rating) / fleet.rating.clamp(min=1e-9)
        rank = self.of_swarm(full_load.amax(0, keepdim=True))[0, 0].argsort(stable=True).argsort()
        is_open = self.of_swarm(self.reach.may_run & self.reach.may_rest)[0]
        room = is_open * self.size * self.scale.power / self.scale.largest
        return probes_around(self.of_swarm(share)[0].double(), room, rank.double() / len(rank))

    def _of_shared_units(self, landscape: Landscape, block: slice, share: Tensor) -> Tables:
        """A fast-start unit runs as often as in the ascent, share [S,T,N], unless a cut's prices move it.

        All of them count towards the requirements. The cuts that raise capacity's price say what that costs.
        """
        tables = landscape.tables
        if not len(fast := self.sharing.fast):
            return tables
        rules: Rules = landscape.rules
        may_run, may_rest = (
            x[..., fast].mT[:, None, ..., None] for x in some_scenarios(self.reach[:2], block)
        )
        share = share[..., fast].mT[:, None, ..., None]
        switch = RELUCTANCE * (rules.cold_start + rules.stop)[..., fast, None, None]
        exact = tables.exact[:, :, fast, :, 0]
        net = exact[..., COST, None] + tables.cuts[:, :, fast, :, 0]
        more = may_run * (1 - share) * (net + switch).clamp(max=0)
        less = may_rest * share * (switch - net).clamp(max=0)
        cost = total(share * net + more + less, 2)
        is_counted = torch.cat([may_run, may_run, ~may_rest], -1)
        misses = total(exact[..., CAPACITY_MISS:] * is_counted, 2)
        return with_units(landscape, self.sharing.shared).tables._replace(
            base_cuts=tables.base_cuts + (cost - cost[..., :1]).float(),
            base_exact=tables.base_exact + torch.cat([cost[..., :1], misses], -1),
        )
