"""The search of one batch: prices from the ascent, and then flights on tables made from them."""

import math
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.levels import Levels, levels_of, ramp_limited
from ...compiled.random import fold, words
from ...compiled.reach import Reach, common_reach, useful_reach
from ...compiled.reduce import pick, total
from ...compiled.rows import BALANCE, RESERVE, Rows
from ...compiled.sharing import Sharing
from ...compiled.spells import delayed
from ...compiled.tree import lined_up, map_tensors, some_scenarios
from ...compiled.watch import Kinks, beside, line_rows
from ...kernels.ascent import definition as ascent_definition
from ...kernels.ascent.definition import CAPACITY, SAMPLES, Ascent, Relaxation
from ...kernels.ascent.lines import Tolled
from ...kernels.cuts import definition as cuts_definition
from ...kernels.cuts import launch as cuts_launch
from ...kernels.flight import definition as flight
from ...kernels.flight import launch as flight_launch
from ...kernels.flight.plan import TEAM
from ...kernels.flight.state import CAPACITY_MISS, Landscape, Swarm, Tables, Tuning
from ...kernels.trajectory.definition import Rules, best_trajectory, has_trajectory, rules_of
from ..batch import Batch, Prices, settings_device
from ..clock import Clock
from .ascender import Ascender, share_on, started_at, step_sizes
from .cuts import cut_prices
from .ladder import ladder_of
from .tables import tables_for
from .watching import Watcher, kinked, with_tolls

# In the units of `Scale`. A random search over fleets of 10 to 100 like and unlike units chose them.
TUNING = {
    "social": 0.5,
    "noise": 0.015,
    "noise_spread": 0.8,
    "stiffness": 0.3,
    "stiffness_spread": 1.6,
    "stiffening": 2.1,
    "jitter": 0.6,
    "crossing": 0.12,
    "crossing_pull": 0.35,
    "kicking": 0.3,
    "kick": 2.8,
    "wild_after": 4,
    "heat": 5.0,
}
WINDOW_HOURS = (3, 14)
WILD_UNITS = 4.0  # over the number of units: only in a small fleet does a blind kick often pay
SIZE_EXPONENT = 0.7
# A flight that begins with too much capacity finds better optima than one with too little.
MULTIPLIER_BOOST = 1.9


class Budget(NamedTuple):
    particles: int
    iterations: int
    patience: float
    ascent_steps: int
    accepted: int
    soft_rounds: int = 8
    hard_rounds: int = 4

    @property
    def rounds(self) -> int:
        """The fitness evaluations of one flight: each round prices the whole fleet."""
        return self.soft_rounds + self.hard_rounds

    @property
    def fresh_particles(self) -> int:
        """Of a swarm that lasts for one stage."""
        return max(self.particles // 2, min(self.particles, TEAM))


class Search:
    def __init__(self, batch: Batch, budget: Budget) -> None:
        self.batch = batch
        self.budget = budget
        fleet = batch.fleet
        self.keys = batch.keys  # of the swarms
        self.reach = searched_reach(fleet, batch.rows, batch.reach, batch.sharing)
        self.scale = batch.system.scale
        if (sharing := batch.sharing) is not None:
            barrier = self.scale.barrier.amax(0, keepdim=True)
            self.scale = self.scale._replace(price=sharing.mean(self.scale.price), barrier=barrier)
        self.size = fleet.rating.clamp(max=self.scale.largest) / self.scale.power
        self.ladder = ladder_of(fleet, batch.rows, self.scale)
        self.relaxation: Relaxation = Relaxation(
            fleet=fleet,
            rows=ascent_definition.with_capacity_row(batch.rows),
            rules=rules_of(fleet, self.reach),
            levels=self._levels(fleet),
            price_scale=self.scale.price,
            sizes=step_sizes(settings_device(batch), budget.ascent_steps),
            bias=torch.zeros_like(fleet.rating)[None, None],
            keys=batch.keys,
            sharing=sharing,
        )
        self.ascender = Ascender(
            self.relaxation, fleet.rating.clamp(max=self.scale.largest) * self.scale.price
        )
        self.kinks: Kinks | None = None

    def _levels(self, fleet: Fleet) -> Levels:
        levels = levels_of(fleet, self.reach, self.scale.barrier * self.scale.money)
        if (sharing := self.batch.sharing) is None:
            return levels
        # A level that one scenario bars is barred, whatever its weight.
        return levels._replace(barrier=torch.where(sharing.is_shared, levels.barrier.amax(0), levels.barrier))

    def watch(self, keys: Tensor) -> None:
        """Price these rows of the network, [S,T,W], and give the units the kinks of their own lines."""
        grid = self.batch.rows.grid
        assert grid is not None
        kinks = beside(grid, self.batch.system.kinks, keys)
        relaxation = self.relaxation._replace(lines=line_rows(grid, keys))
        if kinks is not None and (self.kinks is None or not torch.equal(kinks.key, self.kinks.key)):
            fleet = kinked(self.batch.fleet, kinks, self.scale)
            relaxation = relaxation._replace(fleet=fleet, levels=self._levels(fleet))
            self.ascender = Ascender(relaxation, self.ascender.weight)
        self.kinks = kinks
        self.relaxation = self.ascender.relaxation = relaxation

    def some(self, scenarios: slice) -> "Search":
        """For the tables of some scenarios."""
        part = copy(self)
        part.keys = self.batch.keys[scenarios]
        part.batch = replace(self.batch, system=self.batch.system.some(scenarios), keys=part.keys)
        part.relaxation, part.ladder = some_scenarios((self.relaxation, self.ladder), scenarios)
        return part

    def of_swarm(self, values: Tensor) -> Tensor:
        """The part of values [S,...,N] that tells of the swarms' scenarios and units."""
        return values

    @property
    def ramp_limited(self) -> Tensor:
        return ramp_limited(self.batch.fleet, self.relaxation.levels)

    @property
    def sheds_last(self) -> Tensor:
        """[S,T] whether shedding is dearer than every unit."""
        return self.batch.rows.price[..., BALANCE] > self.ladder.rungs[..., -1]

    def ascended(self, clock: Clock) -> Ascent:
        relay = self.batch.relay
        given = None if relay is None else relay.given
        system = self.batch.system
        watched = self.batch.rows.need[..., :0].long()
        if system.rows.grid is None:
            first = started_at(self.relaxation, given)
            ascent, steps = self.ascender.ascend(first, self.budget.ascent_steps, clock)
            self.batch.tally.add(steps)
        else:
            self.watch(watched if given is None else given.watched)
            watcher = Watcher(self, system.rows.grid)
            ascent = watcher.ascended(started_at(self.relaxation, given), self.budget.ascent_steps, clock)
            system.memory.watch = watcher.for_dispatch(ascent, system.first_watch())
            watched = watcher.keys
        if relay is not None:
            tolls = ascent.tolls[..., 0]
            relay.found = Prices(ascent.prices, ascent.up, ascent.down, *with_tolls(watched, tolls))
        return ascent

    def cut_prices(self, centre: Tensor) -> Tensor:
        return cut_prices(self.relaxation, self.ladder, centre, exact=not self.batch.system.needs_programme)

    def tables(self, ascent: Ascent, centre: Tensor) -> Tables:
        """Centred on the prices centre [S,R|1,T,J] of the rows. They leave the stores out."""
        tolled = map_tensors(lambda x: x[:, None, None], ascent_definition.tolled_by(self.relaxation, ascent))
        return self.tables_at(ascent, self.cut_prices(centre), tolled)

    def tables_at(self, ascent: Ascent, prices: Tensor, tolled: Tolled | None) -> Tables:
        """With a cut at each of the prices [S,R,K,T,J], and of a network's tolls."""
        unit_cuts = cuts_launch.unit_cuts if self.batch.clock.mode == "native" else cuts_definition.unit_cuts
        of_units = unit_cuts(
            self.relaxation, prices, ascent, self.scale.money, None if tolled is None else tolled.units
        )
        return tables_for(self.relaxation, self.scale, prices, of_units, tolled)

    def landscape(self, ascent: Ascent) -> Landscape:
        batch = self.batch
        scale = self.scale
        size = batch.fleet.rating.clamp(max=scale.largest) / scale.power
        tables = self.tables(ascent, ascent.prices[:, None])
        return Landscape(
            keys=batch.keys,
            switching=batch.fleet.switching,
            money=scale.money,
            rules=self.relaxation.rules.in_units_of(scale.money),
            ramp_limited=self.ramp_limited,
            size=torch.exp(SIZE_EXPONENT * torch.log(size)).float(),
            tables=tables,
            largest_share=largest_share(tables),
            multipliers=self._multipliers(ascent).float(),
            kick_chance=kick_chance(share_on(ascent)),
            barrier=scale.barrier.float(),
            target=torch.full_like(batch.keys, -math.inf, dtype=torch.float64),
            tuning=self._tuning(),
            soft_rounds=self.budget.soft_rounds,
            hard_rounds=self.budget.hard_rounds,
            accepted=self.budget.accepted,
        )

    def _multipliers(self, ascent: Ascent) -> Tensor:
        multipliers = torch.zeros_like(ascent.prices[..., :3])
        if not self.batch.rows.prices_reserve:
            multipliers[..., 0] = ascent.prices[..., CAPACITY]
            multipliers[..., 1] = ascent.prices[..., RESERVE]
        return MULTIPLIER_BOOST * multipliers / self.scale.price

    def _tuning(self) -> Tuning:
        period_hours = min(self.batch.problem.period_hours, 1)
        narrowest, widest = (max(1, round(hours / period_hours)) for hours in WINDOW_HOURS)
        wild = min(WILD_UNITS / self.batch.shape[3], 0.6)
        values = dict(TUNING, wild=wild, narrowest=narrowest, widest=widest, patience=self.budget.patience)
        number = partial(torch.tensor, dtype=torch.float32, device=settings_device(self.batch))
        return Tuning(**{name: number(value) for name, value in values.items()})

    def first_swarm(self, ascent: Ascent, particles: int | None = None) -> Swarm:
        return first_swarm(self.of_swarm(ascent.samples), self.keys, particles or self.budget.particles)

    def legality(self) -> Rules:
        """Each unit's own rules, with their costs made negligible."""
        return self.relaxation.rules.in_units_of(1e6 * self.scale.barrier * self.scale.money)

    def started_from(self, landscape: Landscape, swarm: Swarm, start: Tensor) -> Swarm:
        """With the legal commitment nearest to start [S,R,T,N] as the first particle's pbest."""
        nearest = best_trajectory(lined_up(self.legality(), 1), 1 - 2 * start.float().unsqueeze(2))[0]
        swarm.pbest[:, :, 0] = self.of_swarm(nearest)
        alone = self._rescored(landscape, swarm)
        swarm.cost[:, :, 0] = alone.cost[:, :, 0]
        swarm.miss[:, :, 0] = alone.miss[:, :, 0]
        return swarm

    def _rescored(self, landscape: Landscape, swarm: Swarm) -> Swarm:
        if self.batch.clock.mode != "native":
            return flight.rescore(landscape, swarm)
        scored = Swarm(swarm.pbest, *(values.clone() for values in swarm[1:]))
        return flight_launch.stepper(landscape)(scored, 0, 0)[0]

    def fly_once(self, landscape: Landscape, swarm: Swarm, iteration: int) -> Swarm:
        if self.batch.clock.mode == "native":
            return flight_launch.stepper(landscape)(swarm, iteration, 1)[0]
        advance = self.batch.clock.stepper(flight.step, landscape, partial(flight.objective, landscape))
        return advance(swarm, iteration, 1)[0]

    def fly(
        self, landscape: Landscape, swarm: Swarm, iterations: range, clock: Clock
    ) -> tuple[Swarm, Tensor]:
        """Flights on new tables, and gbest's objective in money after each, [S,R,I]."""
        if clock.mode == "native":
            advance = flight_launch.stepper(landscape)
            swarm = advance(swarm, 0, 0)[0] if iterations.start else swarm
        else:
            advance = clock.stepper(flight.step, landscape, partial(flight.objective, landscape))
            swarm = flight.rescore(landscape, swarm) if iterations.start else swarm
        traces: list[Tensor] = []
        swarm = clock.iterate(
            advance,
            swarm,
            iterations,
            finished=lambda swarm: not flight.is_going(landscape, swarm).any(),
            record=traces.append,
        )
        return swarm, torch.cat(traces, -1) * self.scale.money


def searched_reach(fleet: Fleet, rows: Rows, reach: Reach, sharing: Sharing | None) -> Reach:
    """The useful part of a common reach. A unit that this would leave no trajectory keeps all of it."""
    useful = useful_reach(fleet, rows, reach)
    if sharing is None or useful.may_run is reach.may_run:
        return useful
    useful = common_reach(useful, sharing)
    is_legal = has_trajectory(rules_of(fleet, useful))[:, None]
    return Reach(*(torch.where(is_legal, *pair) for pair in zip(useful, reach, strict=True)))


def first_swarm(samples: Tensor, keys: Tensor, particles: int) -> Swarm:
    """Each unit of each particle takes one of its own answers from the ascent: a legal rounding."""
    scenarios, *_, units = samples.shape
    sample = words(fold(keys, -1), (particles, units)) % SAMPLES
    scenario = torch.arange(scenarios, device=keys.device)[:, None, None, None]
    pbest = samples.mT[scenario, sample, torch.arange(units, device=keys.device)].mT
    unscored = torch.full(sample.shape[:3], math.inf, dtype=torch.float64, device=keys.device)
    return Swarm(pbest, unscored, unscored.clone(), *(torch.zeros_like(keys) for _ in range(3)))


def gbest(swarm: Swarm) -> Tensor:
    """[S,R,T,N]."""
    return pick(swarm.pbest.mT, swarm.leader).mT.contiguous()


def largest_share(tables: Tables) -> Tensor:
    shares = tables.exact[:, 0, ..., CAPACITY_MISS:].flatten(1, 3)
    return torch.maximum(shares.amax(1), -shares.amin(1)).float()


def kick_chance(share: Tensor) -> Tensor:
    """[S,T,N], summing to one over the units: most on those that wavered, or switch close by."""
    switches = (share - torch.cat([share[:, :1], share[:, :-1]], 1)).abs()
    weight = 4 * share * (1 - share) + 0.05
    for distance in (-2, -1, 0, 1):
        weight = weight + delayed(switches, distance)
    return weight / total(weight).unsqueeze(-1)
