"""Windows for which no feasible schedule was found, and why."""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from ...check.accounts import Violation
from ...compiled.tree import some_scenarios
from ...dispatch.system import system_of
from ...model.errors import listing
from ...model.problem import Problem
from ..backend.devices import CPU
from .past import Past
from .window import Window


class FailedWindow(NamedTuple):
    """Periods count from 1, and include those that only looked ahead."""

    scenario: int
    run: int
    first_period: int
    last_period: int
    cause: str

    def __str__(self) -> str:
        where = f"scenario {self.scenario}, run {self.run}, periods {self.first_period} to {self.last_period}"
        return f"{where}: {self.cause}"


def cause_of(
    window: Window,
    index: int,
    past: Past | None,
    on: Tensor,
    power: Tensor,
    plan: Tensor | None,
    injections: Tensor | None,
) -> str:
    """For one of the window's runs, and the closest schedule found for it, [1,T,...]."""
    if window.hopeless[index]:
        alone = _in_its_state(window.problem.scenario(index), past, index, window)
        return window.proofs.reason_for(index, alone, window.cut.first)
    if torn := window.torn[index, 0].nonzero().flatten().tolist():
        names = listing(window.problem.unit_names[unit] for unit in torn)
        return f"from the state that it began in, no commitment of unit {names} is legal in every scenario"
    fleet, rows = some_scenarios((window.true_fleet, window.rows), slice(index, index + 1))
    checked = system_of(fleet, rows, CPU, native=False).check(on, power, plan, injections)
    misses = {
        "demand_short": checked.unserved * (not rows.injections.sheds),
        "demand_surplus": checked.surplus,
        "reserve": checked.reserve_short * (not rows.prices_reserve),
        "line_limit": checked.overloaded,
    }
    found = [
        Violation(rule, None, window.cut.first + period + 1, float(mw[0, period]), window.problem.period_name)
        for rule, mw in misses.items()
        for period in mw[0].nonzero()[:1, 0].tolist()
    ]
    for place, limit in enumerate(window.problem.limits, len(rows.output) - rows.limit_count):
        miss = checked.miss[0, :, place].abs() * rows.unit[place]
        for period in miss.nonzero()[:1, 0].tolist() if rows.price[0, 0, place].isinf() else ():
            wording = f"its sum is {float(miss[period]):,.6g} beyond what is left of its bound"
            when = window.cut.first + period + 1
            found.append(
                Violation("limit", limit.name, when, float(miss[period]), window.problem.period_name, wording)
            )
    first = min(found, key=lambda violation: violation.period, default=None)
    where = "of a unit, a store or the constraints" if first is None else f"in {first}"
    return (
        f"no feasible schedule was found from the state that it began in; the closest breaks a rule {where}"
    )


def _in_its_state(problem: Problem, past: Past | None, index: int, window: Window) -> Problem:
    """So that a cause can name the units that their past holds back."""
    if past is None:
        return problem
    p_min = window.true_fleet.p_min.expand(len(past.on), -1, -1)[index, 0]
    states = (values[index, 0].tolist() for values in (past.on, past.age, (past.lift + p_min) * past.on))
    units = [
        replace(
            unit,
            initially_on=on,
            initial_periods=age,
            initial_power=max(power, 0),
            initial_power_known=True,
            assumption="",
        )
        for unit, on, age, power in zip(problem.units, *states, strict=True)
    ]
    return replace(problem, units=units)
