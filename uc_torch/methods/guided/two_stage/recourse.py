"""Committing the fast-start units of each scenario, beside a given plan for the shared ones."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ....compiled.solution import Solution
from ....compiled.tree import joined
from ....dispatch.system import System
from ....kernels.ascent.definition import Ascent
from ....kernels.flight.answers import position_of
from ....kernels.flight.plan import TEAM
from ....kernels.flight.state import CAPACITY_MISS, Landscape
from ..estimate import Estimate
from ..settings import SETTINGS
from ..swarm import first_swarm, flown, gbest
from .estimate import SharedEstimate, with_units

KEPT_UNIT_PERIODS = 500_000  # beyond so many, the scenarios' tables are made again for each use


class _Group(NamedTuple):
    """Some of the scenarios."""

    scenarios: slice
    estimate: Estimate
    shared: Landscape
    fast: Landscape
    system: System


class Recourse:
    """A short search on each scenario's own tables, in which the plans stand for the runs."""

    def __init__(self, estimate: SharedEstimate, ascent: Ascent) -> None:
        self.estimate = estimate
        self.ascent = ascent
        scenarios, _, periods, units = estimate.batch.shape
        self._kept = list(self._made()) if scenarios * periods * units <= KEPT_UNIT_PERIODS else None

    def _made(self) -> Iterator[_Group]:
        sharing = self.estimate.sharing
        for scenarios, own, landscape in self.estimate.by_group(self.ascent):
            shared, fast = (with_units(landscape, units) for units in (sharing.shared, sharing.fast))
            yield _Group(scenarios, own, shared, fast, self.estimate.batch.system.some(scenarios))

    def __call__(self, on: Tensor, keys: Tensor) -> Solution:
        """For on [S,B,T,N] of the runs with keys [B]. One particle starts from its fast-start bits."""
        return joined(
            [self._in_group(group, on[group.scenarios], keys) for group in self._kept or self._made()], 0
        )

    def _in_group(self, group: _Group, on: Tensor, keys: Tensor) -> Solution:
        scenarios, estimate, shared, fast, system = group
        settings = SETTINGS.two_stage
        sharing = self.estimate.sharing
        at = joined(
            [position_of(shared, plan[:, None, None]) for plan in on[..., sharing.shared].unbind(1)], 1
        )
        cuts = at.cuts[:, :, 0]
        exact = at.exact[:, :, 0] * pad(shared.ends_block, (CAPACITY_MISS, 0), value=True)  # each block once
        keys = keys.expand(len(on), -1).contiguous()
        swarm = first_swarm(self.ascent.samples[scenarios][..., sharing.fast], keys, TEAM)
        swarm.pbest[:, :, 0] = on[..., sharing.fast]
        margin = torch.zeros_like(exact)
        wanted = torch.ones_like(keys, dtype=torch.bool)
        best = None
        for attempt in range(settings.recourse_attempts):
            fast = fast._replace(
                keys=keys,
                tables=fast.tables._replace(base_cuts=cuts, base_exact=exact + margin),
                target=torch.where(wanted, -math.inf, math.inf).double(),
            )
            flights = range(attempt * settings.recourse_flights, (attempt + 1) * settings.recourse_flights)
            swarm = flown(fast, swarm, flights, estimate.batch.clock.part(0))[0]
            on = on.clone()
            on[..., sharing.fast] = bits = gbest(swarm)
            found = system.dispatch(on, wanted, rough=True)
            higher = estimate.next_margins(margin, fast, bits, found)
            found = found.without_dispatch()
            best = found if best is None else best.replace_where(wanted & found.better_than(best), found)
            wanted = wanted & found.cost.isfinite() & (higher > margin).flatten(2).any(-1)
            margin = higher
            if not wanted.any():
                break
        assert best is not None
        return best
