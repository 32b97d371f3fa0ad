"""All scenarios' tables as one, so that a flight takes no longer for a thousand than for one.

Any one cut of each scenario, weighted and added up, is a cut of the expected cost. Three families are kept:

1. Each scenario's k-th cut, since a unit that switches moves all their prices the same way.
2. Each scenario's highest cut, shedding included, at commitments with more or less capacity than usual.
3. Where outages make scenarios need different units: the requirements that are nearest to binding.

The tables' own requirements are those of the critical scenario of each period.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from ....compiled.reduce import running_total, total
from ....compiled.rows import Rows
from ....kernels.flight.state import CAPACITY_MISS, COST, FIRST_LIMIT, RESERVE_MISS, Landscape, Tables
from ..cuts import FAMILY
from ..settings import SETTINGS


class Bases(NamedTuple):
    """What is kept of each scenario. K counts the cuts of the first two families."""

    cuts: Tensor  # [S,T,K]
    exact: Tensor  # [S,T,1+M]
    shed_cuts: Tensor  # [S,T,K]
    sheds: Tensor  # [S,T,K] whether it does so at that cut's probe
    misses: Tensor  # [S,T,M] at the first probe
    shed_price: Tensor  # [S,T]
    surplus_gap: Tensor  # [S,T]


def probes_around(share: Tensor, room: Tensor, merit: Tensor) -> Tensor:
    """[T,FAMILY,N] fractional commitments: share [T,N], and that with units added or taken in merit order.

    `room` [T,N] is what each unit can add, in largest units, and `merit` [N] is its rank from 0 to 1.
    """
    order = (merit / 2 - share).argsort(stable=True)
    size = room.gather(-1, order)
    below = torch.empty_like(size).scatter(-1, order, running_total(size) - size)
    steps = torch.linspace(0, 1, FAMILY // 2, dtype=size.dtype, device=size.device)
    least, most = SETTINGS.two_stage.probes
    steps = least * (most / least) ** steps
    capacity = total(share * room)[:, None] + torch.cat([0 * steps[:1], -steps, steps[1:]])
    filled = ((capacity.unsqueeze(-1) - below[:, None]) / room[:, None].clamp(min=1e-12)).clamp(0, 1)
    return share[:, None] + (filled - filled[:, :1]) * (room[:, None] > 0)


class Pool:
    """`shares` [S|1,N,T,L,M] are what the units add to the misses, and `probes` is as above."""

    def __init__(
        self, rows: Rows, landscape: Landscape, weights: Tensor, shares: Tensor, probes: Tensor
    ) -> None:
        self.rows = rows
        self.over_blocks = landscape.over_blocks
        self.weights = weights
        self.shares = shares
        self.probes = probes

    def of(self, blocks: Iterable[Tables]) -> Tables:
        """From the scenarios' tables, in order and some at a time."""
        weights = iter(self.weights.tolist())
        cuts = central = self.weights.new_zeros((), dtype=torch.float32)
        parts = []
        for tables in blocks:
            chosen, bases = self._probed(Tables(*(table[:, 0] for table in tables)))
            parts.append(bases)
            for own, exact, index in zip(tables.cuts[:, 0], tables.exact[:, 0], chosen, strict=True):
                probed = own.gather(-1, index[None, :, None].expand(*own.shape[:-1], -1))
                weight = next(weights)
                cuts = cuts.add(torch.cat([own, probed], -1), alpha=weight)
                central = central.add(exact[..., :CAPACITY_MISS], alpha=weight)
        return self._joined(cuts, central, Bases(*(torch.cat(field) for field in zip(*parts, strict=True))))

    def _probed(self, tables: Tables) -> tuple[Tensor, Bases]:
        """Each scenario's highest cut at each probe, [S,T,FAMILY]. The tables have no axis for runs."""

        def at_probes(base: Tensor, of_units: Tensor) -> Tensor:
            return base.unsqueeze(2) + torch.einsum(
                "tjn,sntk->stjk", self.probes, of_units[:, :, :, 0].double()
            )

        exact = at_probes(tables.base_exact, tables.exact)
        lacking = exact[..., CAPACITY_MISS, None].clamp(min=0)
        chosen = (at_probes(tables.base_cuts, tables.cuts) + lacking * tables.shed_cuts.unsqueeze(2)).argmax(
            -1
        )
        cuts, shed_cuts = (
            torch.cat([x, x.gather(-1, chosen)], -1) for x in (tables.base_cuts, tables.shed_cuts)
        )
        sheds = torch.cat([torch.zeros_like(tables.shed_cuts), lacking[..., 0]], -1) > 0
        misses = self.over_blocks(exact[:, :, 0, CAPACITY_MISS:])
        return chosen, Bases(
            cuts, tables.base_exact, shed_cuts, sheds, misses, tables.shed_price, tables.surplus_gap
        )

    def _nearness(self, misses: Tensor) -> Tensor:
        """[S,T,M]. Where shedding is priced, a scenario that sheds anyway has no corner nearby."""
        is_capacity = torch.arange(misses.shape[-1], device=misses.device) == 0
        return torch.where(is_capacity & bool(self.rows.injections.sheds), -misses.abs(), misses)

    def _rows_of(self, scenario: Tensor, requirement: Tensor, bases: Bases) -> tuple[Tensor, Tensor]:
        """For pairs [T,M], what the units add, [N,T,L,M], and the miss with none running, [T,M]."""
        period = torch.arange(len(scenario), device=scenario.device)[:, None]
        shares = self.shares[scenario % len(self.shares), :, period, :, requirement]
        return shares.permute(2, 0, 3, 1), bases.exact[scenario, period, CAPACITY_MISS + requirement]

    def _joined(self, cuts: Tensor, central: Tensor, bases: Bases) -> Tables:
        weights = self.weights[:, None, None]
        critical = self._nearness(bases.misses).argmax(0)  # [T,M]
        requirement = torch.arange(critical.shape[1], device=critical.device).expand_as(critical)
        shares, needs = self._rows_of(critical, requirement, bases)
        is_critical = torch.arange(len(weights), device=critical.device)[:, None, None] == critical
        sheds_exactly = is_critical[..., :1]

        base_cuts = total(weights * bases.cuts, 0)
        if self.rows.injections.sheds:
            rate = weights * bases.shed_cuts * (bases.sheds & ~sheds_exactly)
            base_cuts = base_cuts + total(rate * bases.exact[..., CAPACITY_MISS, None], 0)
            rate = rate if len(self.shares) > 1 else total(rate, 0)[None]
            cuts = cuts + torch.einsum("stk,sntl->ntlk", rate, self.shares[..., 0])
        shed_cuts = total(weights * bases.shed_cuts * sheds_exactly, 0)
        if len(self.shares) > 1:
            of_units, base = self._next_nearest(bases, is_critical)
            first_probe = slice(-FAMILY, 1 - FAMILY)
            cuts = torch.cat([cuts, cuts[..., first_probe] + of_units], -1)
            base_cuts = torch.cat([base_cuts, base_cuts[:, first_probe] + base], -1)
            shed_cuts = torch.cat([shed_cuts, shed_cuts[:, first_probe].expand(-1, FAMILY)], -1)

        capacity = bases.misses[..., 0]
        spilt = (capacity + bases.surplus_gap).amax(0) - total(capacity * sheds_exactly[..., 0], 0)
        tables = Tables(
            cuts=cuts.float(),
            exact=torch.cat([central, shares], -1),
            base_cuts=base_cuts.float(),
            base_exact=torch.cat([total(weights * bases.exact[..., COST, None], 0), needs], -1),
            surplus_gap=spilt,
            shed_cuts=shed_cuts.float(),
            shed_price=shed_cuts[:, 0].float() if self.rows.injections.sheds else bases.shed_price[0],
        )
        return Tables(*(table[None, None].contiguous() for table in tables))

    def _next_nearest(self, bases: Bases, is_critical: Tensor) -> tuple[Tensor, Tensor]:
        """What the third family adds to the first probe's cut: by unit [N,T,L,FAMILY], and [T,FAMILY]."""
        count = FIRST_LIMIT - CAPACITY_MISS  # the system's requirements
        misses = bases.misses[..., :count]
        price = torch.full_like(misses, SETTINGS.two_stage.miss_price)
        if self.rows.injections.sheds:  # that cut holds the shedding at the probe, which these may undo
            shed = self.weights[:, None] * bases.shed_cuts[..., -FAMILY]
            price[..., 0] = torch.where(bases.sheds[..., -FAMILY], -shed, shed)
        price[..., RESERVE_MISS - 1] *= not (self.rows.allows_surplus or self.rows.prices_reserve)
        price = (price * ~is_critical[..., :count]).transpose(0, 1).flatten(1)  # [T,3S]
        nearness = self._nearness(misses).transpose(0, 1).flatten(1)
        ranked = torch.where(price == 0, torch.inf, -nearness).argsort(stable=True)
        ranked = ranked[:, torch.arange(FAMILY, device=ranked.device) % ranked.shape[1]]
        shares, needs = self._rows_of(ranked // count, ranked % count, bases)
        price = price.gather(1, ranked)
        return shares * price[:, None], needs * price
