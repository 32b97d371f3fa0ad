"""The estimate on which particles fly: tables of cuts and requirements, made from the ascent's prices."""

import math
from copy import copy
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.levels import ramp_limited
from ...compiled.reduce import choose, total
from ...compiled.requirements import requirements_of
from ...compiled.rows import CAPACITY, RESERVE, Duals, paid_by
from ...compiled.solution import Solution
from ...compiled.spells import delayed
from ...compiled.tree import map_tensors, some_scenarios
from ...kernels.ascent.definition import Ascent
from ...kernels.cuts import definition as cuts_definition
from ...kernels.cuts import launch as cuts_launch
from ...kernels.flight.answers import position_of
from ...kernels.flight.state import CAPACITY_MISS, RESERVE_MISS, FlightTuning, Landscape, Tables
from ..batch import settings_device
from .cuts import cut_prices
from .dual import Dual, share_on
from .effort import Effort
from .ladder import ladder_of
from .settings import SETTINGS
from .tables import tables_for


class Estimate:
    """The cuts and requirements by which a flight prices a commitment without dispatching it."""

    def __init__(self, dual: Dual, ascent: Ascent, effort: Effort) -> None:
        batch = self.batch = dual.batch
        self.effort = effort
        self.rows = rows = batch.rows
        self.relaxation = dual.relaxation
        self.reach = dual.reach
        self.scale = dual.scale
        self.keys = batch.keys  # of the swarms
        self.size = batch.fleet.rating.clamp(max=self.scale.largest) / self.scale.power
        self.limits = requirements_of(rows)
        self.by_merit = batch.system.is_by_merit and not rows.has_limits
        self.is_budget = rows.spans_periods & rows.moves_with_dispatch  # [J]
        self.has_budgets = rows.has_blocks and bool(self.is_budget.any())
        paid = None
        if self.has_budgets:  # every cut has their prices, which move the units' marginal costs
            of_blocks = self.duals(ascent).prices * self.is_budget
            paid = total(paid_by(of_blocks, rows.by_kind(rows.output)[0]), 1)[:, None] / batch.shape[2]
        self.ladder = ladder_of(batch.fleet, rows, self.scale, paid)

    def some(self, scenarios: slice) -> "Estimate":
        """For the tables of some scenarios."""
        part = copy(self)
        part.keys = self.batch.keys[scenarios]
        for name in ("rows", "relaxation", "limits", "ladder"):
            setattr(part, name, some_scenarios(getattr(self, name), scenarios))
        return part

    def of_swarm(self, values: Tensor) -> Tensor:
        """The part of values [S,...,N] that tells of the swarms' scenarios and units."""
        return values

    @property
    def sheds_last(self) -> Tensor:
        """[S,T] whether shedding is dearer than every unit."""
        return self.rows.injections.price_cap[..., 0] > self.ladder.rungs[..., -1]

    def duals(self, ascent: Ascent) -> Duals:
        """The ascent's prices [S,T,...] that cuts take. A row on bits alone is a requirement instead."""
        duals = self.relaxation.rows.duals(ascent.prices)
        return duals._replace(prices=duals.prices * self.rows.moves_with_dispatch)

    def cuts_around(self, ascent: Ascent, centre: Tensor | None = None) -> Duals:
        """[S,R,K,T,...] around the prices centre [S,R,T,J], by default the ascent's."""
        duals = self.duals(ascent)
        sharing = self.batch.sharing
        scarcity = self.scale.price if sharing is not None and len(sharing.fast) else None
        centre = duals.prices[:, None] if centre is None else centre
        prices = cut_prices(self.rows, self.ladder, centre, by_merit=self.by_merit, scarcity=scarcity)
        return map_tensors(lambda x: x[:, None, None], duals)._replace(prices=prices)

    def repriced(self, ascent: Ascent, own: Tensor, draws: Tensor) -> Duals:
        """Cuts whose budgets' prices have moved towards a dispatch's own [S,R,T,J], by draws [S,R,2,J].

        At one fixed price a budget seems to have no end, and its last unit ties with the next dearer one.
        """
        settings = SETTINGS.estimate
        centre = self.duals(ascent).prices[:, None]
        pull, noise = draws.unsqueeze(-2).unbind(2)
        farthest = centre.abs() + self.scale.price[:, None]
        step = (own - centre).nan_to_num().clamp(-farthest, farthest) * settings.least_budget_pull**pull
        step = step + settings.budget_noise * (2 * noise - 1) * centre
        return self.cuts_around(ascent, centre + step * self.is_budget)

    def tables(self, ascent: Ascent, cuts: Duals) -> Tables:
        """With a cut at each of the prices [S,R,K,T,...]. They leave the stores out."""
        unit_cuts = cuts_launch.unit_cuts if self.batch.clock.mode == "native" else cuts_definition.unit_cuts
        of_units = unit_cuts(self.relaxation, cuts, ascent, self.scale.money)
        return tables_for(self.relaxation, self.limits, self.scale, cuts, of_units)

    def landscape(self, ascent: Ascent) -> Landscape:
        fleet = self.relaxation.fleet
        scale = self.scale
        size = fleet.rating.clamp(max=scale.largest) / scale.power  # of all units, shared or not
        tables = self.tables(ascent, self.cuts_around(ascent))
        multipliers, limit_price = self._of_requirements(ascent)
        return Landscape(
            keys=self.keys,
            switching=fleet.switching,
            money=scale.money,
            rules=self.relaxation.rules.in_units_of(scale.money),
            ramp_limited=ramp_limited(fleet, self.rows, self.relaxation.levels),
            size=torch.exp(SETTINGS.flight.size_exponent * torch.log(size)).float(),
            tables=tables,
            largest_share=largest_share(tables),
            multipliers=multipliers,
            limit_price=limit_price,
            closes=self.limits.closes,
            kick_chance=kick_chance(share_on(ascent)),
            barrier=scale.barrier.float(),
            target=torch.full_like(self.keys, -math.inf, dtype=torch.float64),
            tuning=self._tuning(),
            soft_rounds=SETTINGS.flight.soft_rounds,
            hard_rounds=SETTINGS.flight.hard_rounds,
            accepted=self.effort.accepted,
        )

    def _of_requirements(self, ascent: Ascent) -> tuple[Tensor, Tensor]:
        """The first multipliers [S,T,M], and the price of a limit's miss beyond the cuts', [S,T,E]."""
        limits = self.limits
        of_system = pad(ascent.prices[..., [CAPACITY, RESERVE]], (0, 1)) * (not self.rows.prices_reserve)
        of_limits = (limits.sign * ascent.prices[..., limits.row]).clamp(min=0)
        in_cuts = of_limits * self.rows.moves_with_dispatch[limits.row]
        multipliers = torch.cat([SETTINGS.flight.multiplier_boost * of_system, of_limits - in_cuts], -1)
        return (multipliers / self.scale.price).float(), ((limits.price - in_cuts) / self.scale.price).float()

    def _tuning(self) -> FlightTuning:
        flight = SETTINGS.flight
        period_hours = min(self.batch.fleet.period_hours, 1)
        window_hours = flight.block_window_hours if self.rows.has_blocks else flight.window_hours
        narrowest, widest = (max(1, round(hours / period_hours)) for hours in window_hours)
        wild = min(flight.wild_units / self.batch.shape[3], flight.most_wild)
        values = dict(
            vars(flight), wild=wild, narrowest=narrowest, widest=widest, patience=self.effort.patience
        )
        number = partial(torch.tensor, dtype=torch.float32, device=settings_device(self.batch))
        return FlightTuning._make(number(values[name]) for name in FlightTuning._fields)

    def next_margins(self, margin: Tensor, landscape: Landscape, on: Tensor, found: Solution) -> Tensor:
        """Margins [S,R,T,1+M] on the requirements that rule out on [S,R,T,N] where its dispatch falls short.

        The landscape has the present margins. Shedding counts where it is unforeseen and the last resort.
        """
        slack = -position_of(landscape, on.unsqueeze(2)).exact[:, :, 0]
        power = self.scale.power
        lacking = found.unserved / power
        if self.rows.injections.sheds:
            foreseen = (-slack - margin)[..., CAPACITY_MISS].clamp(min=0)
            lacking = (lacking * self.sheds_last[:, None] - foreseen - 1e-5).clamp(min=0)
        lacking = lacking + found.reserve_short * (not self.rows.prices_reserve) / power

        capacity_binds = slack[..., CAPACITY_MISS] <= slack[..., RESERVE_MISS]
        of_system = [lacking * capacity_binds, lacking * ~capacity_binds, found.surplus / power]
        shortfall = pad(torch.stack(of_system, -1), (CAPACITY_MISS, len(self.limits.row)))
        broken = shortfall > 1e-8
        higher = margin + torch.where(broken, shortfall + slack.clamp(min=0), 0.0)
        return choose(broken.flatten(2).any(-1), higher, SETTINGS.estimate.margin_decay * margin)


def largest_share(tables: Tables) -> Tensor:
    shares = tables.exact[:, 0, ..., CAPACITY_MISS:].flatten(1, 3)
    return torch.maximum(shares.amax(1), -shares.amin(1)).float()


def kick_chance(share: Tensor) -> Tensor:
    """[S,T,N], summing to one over the units: most on those that wavered, or switch close by."""
    switches = (share - torch.cat([share[:, :1], share[:, :-1]], 1)).abs()
    weight = 4 * share * (1 - share) + SETTINGS.flight.steady_kick
    for distance in (-2, -1, 0, 1):
        weight = weight + delayed(switches, distance)
    return weight / total(weight).unsqueeze(-1)
