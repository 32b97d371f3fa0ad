"""A tight three-binary formulation of one scenario, in which any bits may be fixed.

With all bits free it is the whole problem, with a few it is a neighbourhood, and with none it is
the ramp-limited dispatch. Output is counted above Pmin, and money in units of the fleet's price.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from ...model.reach import Mask, Reach
from ...model.values import Array
from ...ops.cost import fuel_cost
from ...ops.fleet import Load, map_tensors, to_device
from ...ops.trajectory import rules_of
from ..batch import Batch
from ..scale import scale_of
from .algebra import Model, Rows, Term, Variables

FIRST_TANGENTS = 5  # to each quadratic cost; more are added where a solution shows the need
BREACH_PRICE = 1e4  # of a MW of missed demand or reserve, where a model is elastic
RAMP_MEMORY = 4  # periods after a start whose lower ceilings enter the model


class Scenario(NamedTuple):
    """One scenario's Fleet, Load [T] and Rules, with NumPy arrays in place of tensors."""

    fleet: Any
    load: Any
    rules: Any
    reach: Reach
    base_cost: Array  # [N] at Pmin
    price: float


def scenarios_of(batch: Batch) -> list[Scenario]:
    fleet, load = to_device((batch.fleet, batch.load), torch.device("cpu"))
    price = scale_of(fleet, batch.shape[2]).price
    tensors: Any = (fleet, load, rules_of(fleet, batch.reach), fuel_cost(fleet.convex, fleet.p_min))
    fleet, load, rules, base_cost = map_tensors(torch.Tensor.numpy, tensors)
    return [
        Scenario(fleet, Load(*series), rules, batch.reach, base_cost, price)
        for series in zip(*load, strict=True)
    ]


class Formulation:
    """`low` and `high` [T,N] bound the bits. If `elastic`, demand and reserve may be missed at a price."""

    def __init__(self, scenario: Scenario, low: Mask, high: Mask, *, elastic: bool) -> None:
        self.scenario, self.model = scenario, Model()
        self.everywhere, self.period = np.ones(low.shape, bool), np.arange(len(low))[:, None]
        self._switching(low, high)
        self._start_tiers()
        self._output()
        self._ramps()
        self._system(elastic)

    def _switching(self, low: Mask, high: Mask) -> None:
        (fleet, _, rules, reach, base_cost, price), model = self.scenario, self.model
        self.on = on = model.variables(low, high, base_cost / price, integer=True)
        before = on.delayed(1, fleet.initially_on)
        self.free = (on.high > on.low) | (before.high > before.low)
        self.dearest_start = fleet.tier_cost.max(0)
        may_stop = np.where(self.period == 0, reach.first_switch[0], reach.can_stop)
        bounds = [
            (on.low * (1 - before.high), on.high * (1 - before.low) * reach.can_start, self.dearest_start),
            (before.low * (1 - on.high), before.high * (1 - on.low) * may_stop, fleet.shutdown_cost),
        ]
        self.start, self.stop = (model.variables(a, b, cost / price, integer=True) for a, b, cost in bounds)
        model.require(self.free, [(on, 1), (before, -1), (self.start, -1), (self.stop, 1)], 0, 0)
        loose = self.everywhere & self.free.any(0)
        for switch, minimum, sign in ((self.start, rules.min_up, -1), (self.stop, rules.min_down, 1)):
            lags = range(min(int((minimum * loose[0]).max()), len(low)))
            recent = [(switch.delayed(lag), lag < minimum) for lag in lags]
            model.require(loose, [*recent, (on, sign)], high=max(sign, 0))

    def _start_tiers(self) -> None:
        """A start that is matched with the stop before it earns back what its tier saves."""
        (fleet, _, rules, _, _, price), model = self.scenario, self.model
        start, stop = self.start, self.stop

        def matches(saving: Array, possible: Array) -> Variables:
            return model.variables(0, possible * (saving < 0), saving.clip(max=0) / price)

        first = matches(rules.first_switch[:-1] - self.dearest_start, start.high * ~fleet.initially_on)
        by_start, by_stop = [(first, 1.0)], []
        for extra, cost in enumerate(rules.warm_start):
            rest = rules.min_down + extra
            pairs = matches(cost - self.dearest_start, start.high * stop.delayed(rest).high)
            if pairs.high.any():
                by_start.append((pairs, 1.0))
                by_stop.append((pairs.delayed(-rest), 1.0))
        model.require(start.high > 0, [*by_start, (start, -1)], high=0)
        model.require(stop.high > 0, [*by_stop, (stop, -1)], high=0)
        model.require(~fleet.initially_on, [(first, 1)], high=1)

    def _output(self) -> None:
        (fleet, _, _, reach, _, price), model = self.scenario, self.model
        curves, span, on = fleet.convex, fleet.p_max - fleet.p_min, self.on
        smooth = curves.width.sum(0) == 0
        widths = np.vstack([span * smooth, curves.width])[:, None]
        slopes = np.vstack([curves.linear + 2 * curves.quadratic * fleet.p_min, curves.slope])[:, None]
        below = widths.cumsum(0) - widths
        limits = (reach.ceiling - below).clip(0, widths)
        self.lift = model.variables(0, limits * on.high, slopes / price)

        unramped = (self.period == 0) & fleet.first_start_unramped
        self.rise, self.fall = np.minimum(fleet.ramp_up, span), np.minimum(fleet.ramp_down, span)
        self.start_room = (fleet.startup_limit - fleet.p_min).clip(0, np.where(unramped, span, self.rise))
        self.stop_room = (fleet.shutdown_limit - fleet.p_min).clip(0, span)
        for index, (limit, base) in enumerate(zip(limits, below, strict=True)):
            segment = Variables(*(x[index] for x in self.lift))
            rooms = (self.start_room - base, np.minimum(self.stop_room, self.fall) - base)
            self._capped(segment.high > 0, [(segment, 1)], limit, *(room.clip(0) for room in rooms))

        self.curved = (curves.quadratic * span > 0) & (on.high > 0)
        self.curvature = np.where(self.curved, curves.quadratic / price, 0.0)
        self.square = model.variables(0, self.curvature * span**2, 1.0)
        for share in np.linspace(0, 1, FIRST_TANGENTS)[1:]:
            model.require(self.curved, self._tangent(share * span), low=0)

    def _capped(
        self, where: Mask, terms: list[Term], top: Array, start_room: Array, stop_room: Array, memory: int = 1
    ) -> None:
        """Σ terms ≤ top while on, and less just after a start or just before a stop."""
        min_up, next_stop = self.scenario.rules.min_up, self.stop.delayed(-1)
        at_start, at_stop, short = (top - start_room).clip(0), (top - stop_room).clip(0), min_up == 1
        terms = [*terms, (self.on, -top)]
        later = [
            (
                self.start.delayed(age),
                (top - np.roll(start_room, age, 0) - age * self.rise).clip(0) * (age < min_up - 1),
            )
            for age in range(1, memory)
        ]
        # A run of one period is under both limits at once, so that unit needs a row for each.
        stop_term = (next_stop, np.where(short, (at_stop - at_start).clip(0), at_stop))
        self.model.require(where, [*terms, (self.start, at_start), *later, stop_term], high=0)
        both = where & short & (at_start > 0) & (at_stop > 0)
        self.model.require(
            both, [*terms, (self.start, (at_start - at_stop).clip(0)), (next_stop, at_stop)], high=0
        )

    def _tangent(self, lift: Array) -> list[Term]:
        return [
            (self.square, 1),
            (self.lift, -2 * self.curvature * lift),
            (self.on, self.curvature * lift**2),
        ]

    def understated(self, solution: Array) -> Array:
        """[T,N] by how much the tangents fall short of the quadratic costs."""
        return self.curvature * self.lift.value(solution).sum(0) ** 2 - self.square.value(solution)

    def missing_tangents(self, solution: Array, allowed: float) -> Rows | None:
        """Tangents at a solution whose quadratic costs are understated by more than `allowed` in all."""
        lift, error = self.lift.value(solution).sum(0), self.understated(solution)
        if error.sum() <= allowed or not (where := error > max(allowed / error.size, 2e-7)).any():
            return None
        return self.model.rows(where, self._tangent(lift), low=0)

    def _ramps(self) -> None:
        (fleet, _, _, reach, _, _), model = self.scenario, self.model
        span, on, running = fleet.p_max - fleet.p_min, self.on, self.on.high > 0
        limited = np.minimum(np.minimum(self.rise, self.stop_room), self.start_room.min(0)) < span
        limited = limited | (reach.ceiling < span).any(0) & fleet.initially_on
        spare = model.variables(0, reach.ceiling * on.high * limited)
        offered = [(self.lift, 1), (spare, 1)]
        self._capped(running & limited, offered, reach.ceiling, self.start_room, self.stop_room, RAMP_MEMORY)
        self.reserve = [(spare, 1.0), (on, reach.ceiling * ~limited), (self.lift, -1.0 * ~limited)]

        before = self.lift.delayed(1)
        was_on, later = on.delayed(1), self.period > 0
        rising = [*offered, (before, -1), (on, -self.rise), (self.start, self.rise - self.start_room)]
        model.require(later & running & (self.rise < span), rising, high=0)
        falling = [
            (before, 1),
            (self.lift, -1),
            (was_on, -self.fall),
            (self.stop, (self.fall - self.stop_room).clip(0)),
        ]
        model.require((was_on.high > 0) & (self.fall < span), falling, high=0)
        model.require(~later & (reach.floor > 0), [(self.lift, 1), (on, -reach.floor)], low=0)

    def _system(self, elastic: bool) -> None:
        (fleet, load, _, _, _, price), model = self.scenario, self.model
        every, zero, plenty = (
            self.everywhere[:, 0],
            np.zeros_like(load.demand),
            load.demand + load.reserve + fleet.p_max.sum() + abs(load.most),
        )
        sheds, room = math.isfinite(fleet.shedding_cost), load.most - load.least
        dear = BREACH_PRICE + 10 * sheds * min(fleet.shedding_cost / price, 1e9)
        # Missing demand costs more than missing reserve, so that reserve is spent first.
        self.short = model.variables(
            0, plenty * (sheds or elastic), fleet.shedding_cost / price if sheds else 2 * dear
        )
        self.thin = model.variables(0, load.reserve * elastic, dear)
        self.surplus = model.variables(
            0, plenty * (fleet.allow_surplus or elastic), 0.0 if fleet.allow_surplus else 2 * dear
        )
        curtailed = model.variables(zero, room)
        output = [(self.on.by_period(), fleet.p_min[:, None]), (self.lift.by_period(), 1)]
        balance = [*output, (self.short, 1), (self.surplus, -1), (curtailed, -1)]
        self.balance_rows = model.require(every, balance, load.least, load.least)
        held: list[Term] = [
            (x.by_period(), np.broadcast_to(factor, self.everywhere.shape).T) for x, factor in self.reserve
        ]
        held += [(self.thin, 1), (self.surplus, float(fleet.allow_surplus))]
        model.require(every, held, low=load.reserve)
        if fleet.allow_surplus:  # surplus counts as reserve only once nothing is shed or left to curtail
            either = (sheds | (room > 0)) & (load.reserve > 0)
            spills = model.variables(0, either, integer=True)
            model.require(either, [(self.surplus, 1), (spills, -plenty)], high=0)
            model.require(either, [(curtailed, 1), (spills, -room)], low=0)
            model.require(either, [(self.short, 1), (spills, plenty)], high=plenty)

    def schedule(self, solution: Array) -> tuple[Mask, Array]:
        on = self.on.value(solution) > 0.5
        return on, on * (self.scenario.fleet.p_min + self.lift.value(solution).sum(0).clip(0))
