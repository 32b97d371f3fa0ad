"""A tight three-binary formulation, in which any bits may be fixed.

With all bits free it is the whole problem, and with a few it is a neighbourhood. The limits at a
start and a stop follow Gentile, Morales-España and Ramos (2017), and the ramps Damcı-Kurt,
Küçükyavuz, Rajan and Atamtürk (2016).
"""

import numpy as np

from ..model.values import Array, Mask
from .algebra import Model, Term
from .coupling import Coupling
from .extensive import Extensive
from .output import Output
from .scenario import Scenario
from .switching import Switches, switches_of

RAMP_MEMORY = 4  # periods after a start whose lower ceilings enter the model


class Formulation:
    """`low` and `high` [T,C] bound the bits. If `elastic`, hard rows may be missed at a price."""

    def __init__(self, form: Extensive, low: Mask, high: Mask, *, elastic: bool) -> None:
        self.model = Model()
        switches = switches_of(self.model, form.decisions, low, high)
        self.on = switches.on
        operations = [
            _Operation(self.model, scenario, switches.some(own), elastic)
            for scenario, own in zip(form.scenarios, form.column_of, strict=True)
        ]
        self.outputs = [operation.output for operation in operations]
        self.lines = [operation.lines for operation in operations if operation.lines]

    def add_broken_lines(self, solution: Array) -> bool:
        """Whether the solution breaks rows that the model lacked until now."""
        return sum(lines.add_broken(solution) for lines in self.lines) > 0


class _Operation:
    """One scenario's outputs, under the switches [T,N] of its units."""

    def __init__(self, model: Model, scenario: Scenario, switches: Switches, elastic: bool) -> None:
        self.scenario = scenario
        self.model = model
        self.on, self.start, self.stop = switches
        self.output = Output(self.model, scenario, self.on, scenario.reach.ceiling)
        held = self._without_ramps() if scenario.fleet.ramps is None else self._with_ramps()
        self.lines = Coupling(self.model, scenario, self.output, held, self.start, elastic).lines

    def _without_ramps(self) -> list[Term]:
        """Limit the outputs, and return each unit's reserve."""
        for index, limit in enumerate(self.output.limit):
            segment = self.output.lift.part(index)
            self.model.require(segment.high > 0, [(segment, 1), (self.on, -limit)], high=0)
        return [(self.on, self.scenario.reach.ceiling), (self.output.lift, -1.0)]

    def _with_ramps(self) -> list[Term]:
        """The same under ramps, where a unit's reserve is a variable of its own."""
        ramps = self.scenario.fleet.ramps
        span = self.scenario.fleet.span
        ceiling = self.scenario.reach.ceiling
        lift = self.output.lift
        start_room = ramps.start_ceiling.clip(0, span)
        stop_room = ramps.stop_ceiling.clip(0, span)
        stop_top = ramps.stop_top.clip(0, span)
        for index, (limit, below) in enumerate(zip(self.output.limit, self.output.below, strict=True)):
            segment = lift.part(index)
            rooms = ((room - below).clip(0) for room in (start_room, stop_top))
            self._cap(segment.high > 0, [(segment, 1)], limit, *rooms)

        running = self.on.high > 0
        limited = (np.minimum.reduce([ramps.rise, start_room, stop_room]) < span).any(0)
        spare = self.model.variables(0, ceiling * self.on.high * limited)
        offered: list[Term] = [(lift, 1), (spare, 1)]
        self._cap(running & limited, offered, ceiling, start_room, stop_room, RAMP_MEMORY)
        self._ramp(offered, start_room, stop_top)
        self._floors()
        return [(spare, 1.0), (self.on, ceiling * ~limited), (lift, -1.0 * ~limited)]

    def _cap(
        self, where: Mask, terms: list[Term], top: Array, start_room: Array, stop_room: Array, memory: int = 1
    ) -> None:
        """Σ terms ≤ top while on, and less just after a start or just before a stop."""
        min_up = self.scenario.rules.min_up
        next_stop = self.stop.delayed(-1)
        at_start = (top - start_room).clip(0)
        at_stop = (top - stop_room).clip(0)
        terms = [*terms, (self.on, -top)]
        climbing = []
        reached = start_room
        for age in range(1, memory):
            reached = np.roll(reached, 1, 0) + self.scenario.fleet.ramps.rise
            climbing.append((self.start.delayed(age), (top - reached).clip(0) * (age < min_up - 1)))

        # A run of one period is under both limits at once, so that unit needs a row for each.
        may_be_both = min_up == 1
        stopping = np.where(may_be_both, (at_stop - at_start).clip(0), at_stop)
        self.model.require(where, [*terms, (self.start, at_start), *climbing, (next_stop, stopping)], high=0)
        both = where & may_be_both & (at_start > 0) & (at_stop > 0)
        starting = (at_start - at_stop).clip(0)
        self.model.require(both, [*terms, (self.start, starting), (next_stop, at_stop)], high=0)

    def _ramp(self, offered: list[Term], start_room: Array, stop_top: Array) -> None:
        """From the second period on; the reach already holds the ramps from the initial output."""
        ramps = self.scenario.fleet.ramps
        span = self.scenario.fleet.span
        lift = self.output.lift
        before = lift.delayed(1)
        was_on = self.on.delayed(1)
        later = np.arange(len(span))[:, None] > 0

        # lift[t] + spare[t] − lift[t−1] ≤ rise·(on − start) + start_room·start
        rise = np.minimum(ramps.rise, span)
        rising = [*offered, (before, -1), (self.on, -rise), (self.start, rise - start_room)]
        self.model.require(later & (self.on.high > 0) & (rise < span), rising, high=0)

        # lift[t−1] − lift[t] ≤ fall·(on[t−1] − stop) + stop_top[t−1]·stop
        span_before = np.roll(span, 1, 0)
        fall = np.minimum(ramps.fall, span_before)
        falling = [(before, 1), (lift, -1), (was_on, -fall), (self.stop, fall - np.roll(stop_top, 1, 0))]
        self.model.require((was_on.high > 0) & (fall < span_before), falling, high=0)

    def _floors(self) -> None:
        ramps = self.scenario.fleet.ramps
        floors = (
            (self.on, self.scenario.reach.floor * (np.arange(len(ramps.rise))[:, None] == 0)),
            (self.start, ramps.start_floor),
            (self.stop.delayed(-1), ramps.stop_floor),
        )
        for bit, floor in floors:
            self.model.require((floor > 0) & (bit.high > 0), [(self.output.lift, 1), (bit, -floor)], low=0)
