"""Which of a unit's own rules holds it back, in words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...model.errors import listing
from ...model.problem import Problem
from ...model.tolerances import MW_TOLERANCE
from ...model.unit import AT_MINIMUM, Unit, label_of
from ...rules.availability import limits_of


class Cause(NamedTuple):
    unit: Unit
    words: str
    is_initial: bool = False  # whether the initial state has a part in it


def in_words(causes: Iterable[Cause]) -> str:
    """With any assumption of ours on which they rest."""
    causes = list(causes)
    text = listing((f"unit {cause.unit.name} {cause.words}" for cause in causes), separator="; ")
    return text + assumptions_of(cause.unit for cause in causes if cause.is_initial)


def assumptions_of(units: Iterable[Unit]) -> str:
    assumed: dict[str, list[str]] = {}
    for unit in units:
        if unit.assumption == AT_MINIMUM and not unit.binding_ramps(0.0):
            continue  # only a ramp reads the initial output
        if unit.assumption and unit.name not in assumed.setdefault(unit.assumption, []):
            assumed[unit.assumption].append(unit.name)
    return "".join(
        f". For unit {listing(names)} it was assumed that {what}" for what, names in assumed.items()
    )


def never_starts(unit: Unit, p_min: float) -> str | None:
    if unit.startup_limit < max(p_min, unit.startup_minimum) - MW_TOLERANCE / 2:
        floor = "Pmin" if p_min >= unit.startup_minimum else "startup_minimum"
        return f"the start-up limit (ramp_startup_limit) is below {floor}"
    top = unit.p_max if unit.switches_unramped else min(unit.p_max, p_min + unit.ramp_up)
    return "startup_minimum is out of its reach" if unit.startup_minimum > top + MW_TOLERANCE / 2 else None


def never_stops(unit: Unit, p_min: float) -> str | None:
    if unit.shutdown_limit < max(p_min, unit.shutdown_minimum) - MW_TOLERANCE / 2:
        floor = "Pmin" if p_min >= unit.shutdown_minimum else "shutdown_minimum"
        return f"the shut-down limit (ramp_shutdown_limit) is below {floor}"
    top = unit.p_max if unit.switches_unramped else min(unit.p_max, p_min + unit.ramp_down)
    if unit.shutdown_minimum > top + MW_TOLERANCE / 2:
        return "shutdown_minimum is out of its reach"
    held_up = unit.initially_on and unit.initial_power_known and unit.ramp_down == 0
    if held_up and unit.initial_power > min(top, unit.shutdown_limit) + MW_TOLERANCE / 2:
        return "the ramp-down limit (ramp_down_limit) is zero"
    return None


class Causes:
    """For the units of one scenario."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        plane = (problem.periods, len(problem.units))
        self.low, self.high, self.out = (np.broadcast_to(x[0], plane) for x in limits_of(problem))

    def _status(self, unit: Unit, period: int) -> float:
        return self.problem.status[unit.name][0, period] if unit.name in self.problem.status else np.nan

    def _ramps(self, unit: Unit, fields: Iterable[str]) -> str:
        binding = unit.binding_ramps(self.problem._lowest_output(unit))
        return listing(f"{label_of(f)} of {getattr(unit, f):g} MW" for f in fields if f in binding)

    def _initial_state(self, unit: Unit) -> str:
        if not unit.initially_on:
            return "from being off"
        if not unit.initial_power_known:
            return "from being on"
        return f"from its initial output (power_output_t0) of {unit.initial_power:g} MW"

    def cannot_run(self, index: int, period: int) -> Cause:
        unit = self.problem.units[index]
        if self.out[period, index]:
            return Cause(unit, "is out (available)")
        if self._status(unit, period) == 0:
            return Cause(unit, "is fixed off (status)")
        if not unit.initially_on and period < unit.min_down - unit.initial_periods:
            return Cause(unit, f"still owes down time under {label_of('min_down')}", True)
        if (why := never_starts(unit, self.low[period, index])) and (period or not unit.initially_on):
            return Cause(unit, f"cannot start, as {why}", not unit.initially_on)
        if any(self.out[t, index] or self._status(unit, t) == 0 for t in range(period)):
            return Cause(unit, f"must stay off under {label_of('min_down')}, after its outage or status")
        ramps = self._ramps(unit, ("ramp_up", "ramp_down"))
        return Cause(unit, f"cannot reach its output range {self._initial_state(unit)} under {ramps}", True)

    def cannot_rest(self, index: int, period: int) -> Cause:
        unit = self.problem.units[index]
        if self._status(unit, period) == 1:
            return Cause(unit, "is fixed on (status)")
        if unit.must_run:
            return Cause(unit, "must run (must_run)")
        if unit.initially_on and period < unit.min_up - unit.initial_periods:
            return Cause(unit, f"still owes up time under {label_of('min_up')}", True)
        if why := never_stops(unit, self.low[max(period - 1, 0), index]):
            return Cause(unit, f"cannot stop, as {why}", unit.initially_on)
        if any(self._status(unit, t) == 1 for t in range(max(period - unit.min_up + 1, 0), period)):
            return Cause(unit, f"must stay on under {label_of('min_up')}, after its status")
        ramps = self._ramps(unit, ("ramp_down", "shutdown_limit", "shutdown_minimum"))
        return Cause(unit, f"cannot stop {self._initial_state(unit)} under {ramps}", True)

    def capped(self, index: int, period: int, top: float) -> Cause:
        unit = self.problem.units[index]
        if top >= self.high[period, index] - MW_TOLERANCE:
            return Cause(unit, f"is derated to {top:g} MW (available)")
        ramps = self._ramps(unit, ("ramp_up", "startup_limit"))
        return Cause(unit, f"reaches only {top:g} MW {self._initial_state(unit)} under {ramps}", True)

    def held_up(self, index: int, period: int, bottom: float) -> Cause:
        unit = self.problem.units[index]
        cause = self.cannot_rest(index, period)
        if bottom <= self.low[period, index] + MW_TOLERANCE:
            return cause._replace(words=f"{cause.words}, at {bottom:g} MW or more")
        ramps = self._ramps(unit, ("ramp_down", "startup_minimum"))
        words = (
            f"{cause.words}, and comes down only to {bottom:g} MW {self._initial_state(unit)} under {ramps}"
        )
        return Cause(unit, words, True)
