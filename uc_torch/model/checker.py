"""Price a schedule and list the rules it breaks, in plain float64 loops that trust no solver.

This file shares no code with `ops/`, so that each can catch the other's mistakes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .limits import MW_TOLERANCE, RELATIVE_TOLERANCE
from .problem import Problem
from .unit import Unit

WORDING = {
    "demand_short": "output is {:.6g} MW short of demand",
    "demand_surplus": "output is {:.6g} MW above demand",
    "reserve": "reserve is {:.6g} MW short",
    "output_minimum": "output is {:.6g} MW under its minimum",
    "output_ceiling": "output is {:.6g} MW above its maximum, ramp-up, start-up or shut-down limit",
    "output_while_off": "it gives {:.6g} MW while off",
    "ramp_down": "output falls {:.6g} MW more than its ramp-down limit",
    "shutdown_ramp": "it stops from {:.6g} MW above its shut-down limit",
    "time_up_minimum": "it stops {:.6g} period(s) before its minimum up time is served",
    "time_down_minimum": "it starts {:.6g} period(s) before its minimum down time is served",
    "must_run": "it must run but is off",
}


@dataclass(frozen=True)
class Violation:
    """A broken rule. `period` counts from 1; `amount` is in MW, or in periods for a minimum time."""

    rule: str
    unit: str | None
    period: int
    amount: float

    def __str__(self) -> str:
        unit = "" if self.unit is None else f", unit {self.unit}"
        return f"hour {self.period}{unit}: {WORDING[self.rule].format(self.amount)} ({self.rule})"


@dataclass
class PeriodAccount:
    """One period's costs, and its MW."""

    fuel: float = 0.0
    startup: float = 0.0
    shutdown: float = 0.0
    shedding: float = 0.0
    output: float = 0.0
    renewable: float = 0.0
    reserve: float = 0.0
    unserved: float = 0.0
    reserve_short: float = 0.0

    @property
    def cost(self) -> float:
        return self.fuel + self.startup + self.shutdown + self.shedding


@dataclass
class Audit:
    periods: list[PeriodAccount]
    violations: list[Violation] = field(default_factory=list)

    def require(self, rule: str, unit: str | None, period: int, miss: float, scale: float = 0.0) -> None:
        if not (miss <= MW_TOLERANCE or miss <= RELATIVE_TOLERANCE * scale):  # NaN fails too
            self.violations.append(Violation(rule, unit, period + 1, float(miss)))


def audit(problem: Problem, on: Sequence[Sequence[bool]], power: Sequence[Sequence[float]]) -> Audit:
    """Check one scenario's schedule, given as [N][T] lists."""
    result = Audit([PeriodAccount() for _ in range(problem.periods)])
    for unit, unit_on, unit_power in zip(problem.units, on, power, strict=True):
        _audit_switches(result, unit, unit_on)
        _audit_outputs(result, unit, unit_on, unit_power, problem.first_start_unramped)
    for period in range(problem.periods):
        _audit_balance(result, problem, period)
    result.violations.sort(key=lambda violation: violation.period)
    return result


def _audit_switches(result: Audit, unit: Unit, on: Sequence[bool]) -> None:
    running, since = unit.initially_on, -unit.initial_periods
    for period, now in enumerate(on):
        if now and not running:
            result.require("time_down_minimum", unit.name, period, unit.min_down - (period - since))
            result.periods[period].startup += unit.start_cost(period - since)
        elif running and not now:
            result.require("time_up_minimum", unit.name, period, unit.min_up - (period - since))
            result.periods[period].shutdown += unit.shutdown_cost
        if now != running:
            running, since = now, period
        if unit.must_run and not now:
            result.require("must_run", unit.name, period, 1)


def _audit_outputs(
    result: Audit, unit: Unit, on: Sequence[bool], power: Sequence[float], first_start_unramped: bool
) -> None:
    states = [unit.initially_on, *on, True]  # the end of the horizon is no stop
    lift = unit.initial_power - unit.p_min if unit.initially_on else 0.0
    unknown = unit.initially_on and not unit.initial_power_known
    if unit.initially_on and not on[0] and not unknown:
        result.require("shutdown_ramp", unit.name, 0, unit.initial_power - unit.shutdown_limit)
    for period, (output, account) in enumerate(zip(power, result.periods, strict=True)):
        before, now, after = states[period : period + 3]
        if now:
            top = unit.p_max if before else min(unit.p_max, unit.startup_limit)
            if period > 0 or not (unknown if before else first_start_unramped):
                top = min(top, unit.p_min + lift + unit.ramp_up)
            if not after:
                top = min(top, unit.shutdown_limit)
            result.require("output_ceiling", unit.name, period, output - top)
            result.require("output_minimum", unit.name, period, unit.p_min - output)
            account.fuel += unit.cost(output)
            account.reserve += max(top - output, 0.0)
        elif output:
            result.require("output_while_off", unit.name, period, abs(output))
        account.output += output
        previous, lift = lift, output - unit.p_min if now else 0.0
        result.require("ramp_down", unit.name, period, previous - lift - unit.ramp_down)


def _audit_balance(result: Audit, problem: Problem, period: int) -> None:
    account, demand = result.periods[period], float(problem.demand[0, period])
    least, most = (float(bound[0, period]) for bound in problem.renewable_range)
    account.renewable = min(max(demand - account.output, least), most)
    account.unserved = max(demand - (account.output + most), 0.0)
    surplus = account.output + least - demand
    if problem.shedding_cost is None:
        result.require("demand_short", None, period, account.unserved, demand)
    else:
        account.shedding = problem.shedding_cost * account.unserved
    if problem.allow_surplus:
        account.reserve += max(surplus, 0.0)
    else:
        result.require("demand_surplus", None, period, surplus, demand)
    account.reserve_short = max(float(problem.reserve[0, period]) - account.reserve, 0.0)
    result.require("reserve", None, period, account.reserve_short, demand)
