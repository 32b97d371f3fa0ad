"""The estimate for a shared commitment: all scenarios' tables pooled, over the shared units alone."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import torch
from torch import Tensor

from ....compiled.cost import fuel_cost
from ....compiled.levels import ramp_limited
from ....compiled.reduce import total
from ....compiled.tree import map_tensors, some_scenarios
from ....kernels.ascent.definition import Ascent
from ....kernels.flight.state import CAPACITY_MISS, COST, Landscape, Tables
from ..dual import Dual, share_on
from ..effort import Effort
from ..estimate import Estimate, kick_chance, largest_share
from ..settings import SETTINGS
from ..stores import StoreOffers
from ..tables import shares_of
from .pool import Pool, probes_around

UNIT_PERIODS_A_GROUP = 40_000  # of the scenarios whose own tables are held at a time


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


class SharedEstimate(Estimate):
    def __init__(self, dual: Dual, ascent: Ascent, effort: Effort) -> None:
        self.apart = Estimate(dual, ascent, effort)  # that of each scenario on its own
        vars(self).update(vars(self.apart))
        assert self.batch.sharing is not None
        self.sharing = self.batch.sharing
        self.keys = self.keys[:1]
        self.size = self.size[self.sharing.shared]
        scenarios, _, periods, units = self.batch.shape
        together = max(1, UNIT_PERIODS_A_GROUP // (periods * units))
        self.groups = [slice(first, first + together) for first in range(0, scenarios, together)]

    def of_swarm(self, values: Tensor) -> Tensor:
        return values[:1][..., self.sharing.shared]

    @property
    def sheds_last(self) -> Tensor:
        """Whether shedding in one scenario alone is dearer than running a usual unit in all."""
        price = self.rows.injections.price_cap[..., 0].amin(0) / len(self.sharing.weights)
        return price > self.scale.price[0]

    @cached_property
    def shares(self) -> Tensor:
        """[S|1,N,T,L,M] of the shared units."""
        shares = shares_of(self.relaxation, self.limits)[:, self.sharing.shared] / self.scale.power
        return shares[:1] if (shares == shares[:1]).all() else shares

    def by_group(self, ascent: Ascent) -> Iterator[tuple[slice, Estimate, Landscape]]:
        """Each group's scenarios, and their own estimate and landscape, of all units and stores."""
        for group in self.groups:
            estimate = self.apart.some(group)
            own = some_scenarios(ascent, group)._replace(supply=ascent.supply[group])
            landscape = estimate.landscape(own)
            if self.rows.stores is not None:
                landscape = landscape._replace(tables=StoreOffers(estimate, own).added_to(landscape.tables))
            yield group, estimate, landscape

    def landscape(self, ascent: Ascent) -> Landscape:
        sharing = self.sharing
        share = share_on(ascent)
        groups = self.by_group(ascent)
        head = next(groups)
        first = with_units(some_scenarios(head[2], slice(1)), sharing.shared)
        parts = (self._of_shared_units(own, group, share[group]) for group, _, own in chain([head], groups))
        tables = Pool(self.rows, first, sharing.weights, self.shares, self._probes(share)).of(parts)
        multipliers, limit_price = map(sharing.mean, self._of_requirements(ascent))
        is_limited = ramp_limited(self.relaxation.fleet, self.rows, self.relaxation.levels)
        return first._replace(
            keys=self.keys,
            ramp_limited=is_limited[:, sharing.shared].any(0, keepdim=True),
            tables=tables,
            largest_share=largest_share(tables),
            multipliers=multipliers.float(),
            limit_price=limit_price.nan_to_num(nan=torch.inf, posinf=torch.inf).float(),
            kick_chance=kick_chance(self.of_swarm(share)),
            target=first.target[:1],
        )

    def _probes(self, share: Tensor) -> Tensor:
        fleet = self.batch.fleet
        full_load = fuel_cost(fleet.convex, fleet.rating) / fleet.rating.clamp(min=1e-9)
        rank = self.of_swarm(full_load.amax(0, keepdim=True))[0, 0].argsort(stable=True).argsort()
        is_open = self.of_swarm(self.reach.is_open)[0]
        room = is_open * self.size * self.scale.power / self.scale.largest
        return probes_around(self.of_swarm(share)[0].double(), room, rank.double() / len(rank))

    def _of_shared_units(self, landscape: Landscape, group: slice, share: Tensor) -> Tables:
        """A fast-start unit runs as often as in the ascent, share [S,T,N], unless a cut's prices move it.

        Each helps the requirements all it can. The cuts that raise capacity's price say what that costs.
        """
        tables = landscape.tables
        if not len(fast := self.sharing.fast):
            return tables
        rules = landscape.rules
        may_run, may_rest = (
            x[..., fast].mT[:, None, ..., None]
            for x in some_scenarios((self.reach.may_run, self.reach.may_rest), group)
        )
        share = share[..., fast].mT[:, None, ..., None]
        switch = SETTINGS.two_stage.reluctance * (rules.cold_start + rules.stop)[..., fast, None, None]
        exact = tables.exact[:, :, fast, :, 0]
        net = exact[..., COST, None] + tables.cuts[:, :, fast, :, 0]
        more = may_run * (1 - share) * (net + switch).clamp(max=0)
        less = may_rest * share * (switch - net).clamp(max=0)
        cost = total(share * net + more + less, 2)
        shares = exact[..., CAPACITY_MISS:]
        misses = total(shares * torch.where(shares < 0, may_run, ~may_rest), 2)
        return with_units(landscape, self.sharing.shared).tables._replace(
            base_cuts=tables.base_cuts + (cost - cost[..., :1]).float(),
            base_exact=tables.base_exact + torch.cat([cost[..., :1], misses], -1),
        )
