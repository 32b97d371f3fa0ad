"""The search of one batch: prices from the ascent, then stages of flights between exact checks."""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...ops import bound
from ...ops.fleet import to_float32
from ...ops.levels import levels_of, ramp_limited
from ...ops.random import fold, words
from ...ops.reduce import choose, pick, total
from ...ops.trajectory import Rules, delayed, rules_of
from ..base import Control
from ..batch import Batch
from ..scale import price_ladder, scale_of
from . import flight, kernel
from .state import Course, Swarm, Tuning
from .tables import Prices, per_run, tables_for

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
ASCENT = {"first_rate": 0.05, "last_rate": 0.0001, "momentum": 0.7, "memory": 0.95, "ramp_rate": 2.0}


class Budget(NamedTuple):
    particles: int
    iterations: int
    patience: float
    ascent_steps: int
    cuts: int
    accepted: int
    soft_rounds: int = 8
    hard_rounds: int = 4


class Finalists(NamedTuple):
    """One exactly dispatched and checked schedule per run."""

    on: Tensor  # [S,R,T,N]
    power: Tensor  # [S,R,T,N]
    prices: Tensor  # [S,R,T]
    cost: Tensor  # [S,R]
    violation: Tensor  # [S,R]

    def or_better(self, other: "Finalists", allowed: Tensor) -> "Finalists":
        better = (other.violation < self.violation) | (
            (other.violation == self.violation) & (other.cost < self.cost)
        )
        return Finalists(*(choose(better & allowed, new, old) for new, old in zip(other, self, strict=True)))


class Search:
    def __init__(self, batch: Batch, budget: Budget, native: bool) -> None:
        self.batch, self.budget, self.native = batch, budget, native
        fleet = batch.fleet
        self.scale, self.ladder = scale_of(fleet, batch.shape[2]), price_ladder(fleet)
        schedule = dict(
            ASCENT, price_scale=self.scale.price, sample_stride=budget.ascent_steps // (3 * bound.SAMPLES) | 1
        )
        schedule["decay"] = math.log(schedule.pop("last_rate") / schedule["first_rate"]) / budget.ascent_steps
        self.relaxation = bound.Relaxation(
            fleet,
            batch.load,
            rules_of(fleet, batch.reach),
            levels_of(fleet, batch.reach),
            bound.Schedule(**{name: fleet.p_min.new_tensor(value) for name, value in schedule.items()}),
            batch.keys,
        )

    def ascend(self, control: Control) -> bound.Ascent:
        if self.native:
            advance = kernel.ascent(self.relaxation)
        else:
            advance = control.stepper(bound.step, self.relaxation, lambda state: state.bound)
        state = bound.start(self.batch.fleet, self.batch.load)
        return control.iterate(advance, state, range(self.budget.ascent_steps), record=False)

    def course(self, ascent: bound.Ascent) -> Course:
        batch, budget, scale, rules = self.batch, self.budget, self.scale, self.relaxation.rules
        fleet, runs = batch.fleet, batch.shape[1]
        narrowest, widest = (
            max(1, round(hours / min(batch.problem.period_hours, 1))) for hours in WINDOW_HOURS
        )
        tuning = dict(
            TUNING,
            wild=min(WILD_UNITS / batch.shape[3], 0.6),
            narrowest=narrowest,
            widest=widest,
            barrier=scale.barrier,
            patience=budget.patience,
        )
        multipliers = torch.stack([*ascent.prices[:, 1:].unbind(1), torch.zeros_like(batch.load.demand)], -1)
        in_money = {field: getattr(fleet, field) / scale.money for field in ("tier_cost", "shutdown_cost")}
        prices = Prices(ascent.prices[:, None], ascent.up[:, None], ascent.down[:, None])
        return Course(
            keys=batch.keys,
            fleet=to_float32(fleet._replace(**in_money)),
            rules=to_float32(Rules._make([*(cost / scale.money for cost in rules[:4]), *rules[4:]])),
            ramp_limited=ramp_limited(fleet, self.relaxation.levels) & fleet.has_ramps,
            size=torch.exp(SIZE_EXPONENT * torch.log(fleet.p_max / scale.power)).float(),
            tables=tables_for(self.relaxation, scale, self.ladder, prices, budget.cuts, runs),
            multipliers=per_run((MULTIPLIER_BOOST * multipliers / scale.price).float()[:, None], runs),
            doubt=per_run(_doubt(share_on(ascent))[:, None], runs),
            target=torch.full_like(batch.keys, -math.inf, dtype=torch.float64),
            tuning=Tuning(
                **{k: torch.tensor(v, dtype=torch.float32, device=batch.device) for k, v in tuning.items()}
            ),
            soft_rounds=budget.soft_rounds,
            hard_rounds=budget.hard_rounds,
            accepted=budget.accepted,
        )

    def first_swarm(self, ascent: bound.Ascent) -> Swarm:
        """Each unit of each particle takes one of its own answers from the ascent: a legal rounding."""
        scenarios, runs, _, units = self.batch.shape
        keys, device = self.batch.keys, self.batch.device
        sample = words(fold(keys, -1), (self.budget.particles, units)) % bound.SAMPLES
        scenario, unit = (
            torch.arange(scenarios, device=device)[:, None, None, None],
            torch.arange(units, device=device),
        )
        unscored = torch.full(sample.shape[:3], math.inf, dtype=torch.float64, device=device)
        pbest = ascent.samples.mT[scenario, sample, unit].mT
        return Swarm(pbest, unscored, unscored.clone(), torch.zeros_like(keys), torch.zeros_like(keys))

    def fly(self, course: Course, swarm: Swarm, iterations: range, control: Control) -> Swarm:
        """Flights on new tables. Under ramps the tables' costs are too rough for the history."""
        if self.native:
            advance = kernel.flights(course)
            swarm = advance(swarm, 0, 0)[0] if iterations.start else swarm
        else:
            advance = control.stepper(flight.step, course, partial(flight.objective, course))
            swarm = flight.rescore(course, swarm) if iterations.start else swarm

        def in_money(swarm: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
            swarm, trace = advance(swarm, first, count)
            return swarm, trace * self.scale.money

        return control.iterate(
            in_money,
            swarm,
            iterations,
            finished=lambda swarm: not flight.is_going(course, swarm).any(),
            record=not self.batch.fleet.has_ramps,
        )

    def recentred(self, course: Course, prices: Prices) -> Course:
        tables = tables_for(
            self.relaxation, self.scale, self.ladder, prices, self.budget.cuts, self.batch.shape[1]
        )
        return course._replace(tables=tables)


def gbest(swarm: Swarm) -> Tensor:
    """[S,R,T,N]."""
    return pick(swarm.pbest.mT, swarm.leader).mT.contiguous()


def share_on(ascent: bound.Ascent) -> Tensor:
    """[S,T,N] how often each unit was on in the later part of the ascent."""
    return (ascent.samples.mT.sum(1, dtype=torch.uint8).mT.float() / bound.SAMPLES).contiguous()


def _doubt(share: Tensor) -> Tensor:
    """[S,T,N], summing to one over the units: most on those that wavered, or switch close by."""
    switches = (share - torch.cat([share[:, :1], share[:, :-1]], 1)).abs()
    doubt = 4 * share * (1 - share) + 0.05
    for distance in (-2, -1, 0, 1):
        doubt = doubt + delayed(switches, distance)
    return doubt / total(doubt).unsqueeze(-1)
