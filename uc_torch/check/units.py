"""Each unit's own rules, period by period."""

import math
from collections.abc import Sequence

from ..model.problem import Problem
from ..model.tolerances import MW_TOLERANCE
from ..model.unit import Unit
from .accounts import Audit


class UnitCheck:
    """One unit in one scenario.

    Under a `shared_plan`, it may stay committed through an outage unless it is a fast-start unit. It
    then drops to nothing at once, and comes back as from a start, though from as low as Pmin.
    """

    def __init__(self, problem: Problem, unit: Unit, shared_plan: bool = False) -> None:
        def own(kind: str, default: float) -> list[float]:
            given = getattr(problem, kind).get(unit.name)
            return [default] * problem.periods if given is None else given[0].tolist()

        self.unit = unit
        self.first_start_unramped = problem.first_start_unramped
        self.low = own("p_min", unit.p_min)
        self.high = [min(mw, unit.p_max) for mw in own("available", unit.p_max)]
        self.status = own("status", math.nan)
        self.factor = own("cost_factor", 1.0)
        self.adder = own("cost_adder", 0.0)
        self.out = [high < low - 1e-9 for low, high in zip(self.low, self.high, strict=True)]
        self.must_run = self._must_run()
        self.may_idle = shared_plan and not unit.fast_start
        self.trips = {self._trip(), *(t for t, out in enumerate(self.out) if out and self.may_idle)}

    def _must_run(self) -> list[bool]:
        """A must-run unit is excused while out, and while its minimum times around an outage keep it off."""
        unit = self.unit
        if not unit.must_run:
            return [False] * len(self.out)
        running = unit.initially_on
        since = -unit.initial_periods
        has_been_out = False
        required = []
        for period, out in enumerate(self.out):
            if out:
                since = period if running else since
                running = False
                has_been_out = True
            elif not running:
                resting = has_been_out and period - since < unit.min_down
                running = not resting and not any(self.out[period : period + unit.min_up])
            required.append(running)
        return required

    def _trip(self) -> int | None:
        """The period of an outage or derating that the initial state leaves no legal way to meet.

        The outage wins: no ramp or shut-down rule holds between that period and the one before.
        """
        unit = self.unit
        if not unit.initially_on:
            return None
        lowest = highest = unit.initial_power
        for period, out in enumerate(self.out):
            unknown = period == 0 and not unit.initial_power_known
            free = unit.initial_periods + period >= unit.min_up
            free = free and not self.must_run[period] and self.status[period] != 1
            stop_top = min(unit.shutdown_limit, self._stop_ramp(max(period - 1, 0)))
            in_reach = max(lowest, unit.shutdown_minimum) <= min(highest, stop_top) + MW_TOLERANCE / 2
            if (out or free) and (unknown or in_reach):
                return None
            lowest = self.low[period] if unknown else max(lowest - unit.ramp_down, self.low[period])
            highest = self.high[period] if unknown else min(highest + unit.ramp_up, self.high[period])
            if out or (self.high[period] < unit.p_max and lowest > self.high[period] + MW_TOLERANCE / 2):
                return period
        return None

    def _stop_ramp(self, last: int) -> float:
        """The most output in the `last` period of a run that the ramp-down limit allows."""
        return math.inf if self.unit.switches_unramped else self.low[last] + self.unit.ramp_down

    def switches(self, result: Audit, on: Sequence[bool]) -> None:
        unit = self.unit
        running = unit.initially_on
        since = -unit.initial_periods
        in_initial_state = True
        for period, now in enumerate(on):
            if now and not running:
                result.require("time_down_minimum", unit.name, period, unit.min_down - (period - since))
                result.periods[period].startup += unit.start_cost(period - since)
            elif running and not now:
                if not (in_initial_state and any(self.out[: period + 1])):
                    result.require("time_up_minimum", unit.name, period, unit.min_up - (period - since))
                result.periods[period].shutdown += unit.shutdown_cost
            if now != running:
                running = now
                since = period
                in_initial_state = False
            if now and self.out[period] and not self.may_idle:
                result.require("outage", unit.name, period, 1)
            elif not now and self.must_run[period]:
                result.require("must_run", unit.name, period, 1)
            elif self.status[period] == 1 - now and (now or not self.out[period]):
                result.require("status", unit.name, period, 1)

    def outputs(self, result: Audit, on: Sequence[bool], power: Sequence[float]) -> list[float]:
        """Check and price the outputs, and return the reserve that the unit holds in each period."""
        unit = self.unit
        running = [now and not out for now, out in zip(on, self.out, strict=True)]
        states = [unit.initially_on, *running, True]  # the end of the horizon is no stop
        outputs_before = [unit.initial_power, *power]
        held = []
        for period, (output, account) in enumerate(zip(power, result.periods, strict=True)):
            before, now, after = states[period : period + 3]
            previous = outputs_before[period]
            top = output
            if now:
                returns = self.may_idle and not before and period > 0 and on[period - 1]
                bottom, top = self._range(period, previous if before else None, not after, returns)
                result.require("output_ceiling", unit.name, period, output - top)
                result.require("output_minimum", unit.name, period, bottom - output)
                account.fuel += self.factor[period] * unit.cost(output) + self.adder[period] * output
            elif output:
                result.require("output_while_off", unit.name, period, abs(output))
            held.append(max(top - output, 0.0) if unit.holds_reserve else 0.0)
            account.output += output
            account.reserve += held[-1]
            if period not in self.trips and (period > 0 or unit.initial_power_known or not before):
                self._descent(result, period, previous if before else None, output if now else None)
        return held

    def _range(self, period: int, previous: float | None, stops: bool, returns: bool) -> tuple[float, float]:
        """The least output, and the most output plus reserve. `previous` is None at a start or a return."""
        unit = self.unit
        bottom = self.low[period]
        top = self.high[period]
        if previous is None:
            if not unit.switches_unramped and not (period == 0 and self.first_start_unramped):
                top = min(top, bottom + unit.ramp_up)
            top = min(top, max(unit.startup_limit, bottom) if returns else unit.startup_limit)
            bottom = bottom if returns else max(bottom, unit.startup_minimum)
        elif period > 0 or unit.initial_power_known:
            top = min(top, previous + unit.ramp_up)
        if stops and period + 1 not in self.trips:
            top = min(top, unit.shutdown_limit)
            bottom = max(bottom, unit.shutdown_minimum)
        return bottom, top

    def _descent(self, result: Audit, period: int, previous: float | None, output: float | None) -> None:
        """The way down from the period before. An output is None where the unit is off."""
        unit = self.unit
        if output is not None:
            origin = self.low[period] if previous is None else previous
            result.require("ramp_down", unit.name, period, origin - output - unit.ramp_down)
        elif previous is not None:
            result.require("ramp_down", unit.name, period, previous - self._stop_ramp(max(period - 1, 0)))
            if period == 0:
                result.require("shutdown_ramp", unit.name, 0, previous - unit.shutdown_limit)
                result.require("shutdown_minimum", unit.name, 0, unit.shutdown_minimum - previous)
