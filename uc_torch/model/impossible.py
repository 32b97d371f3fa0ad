"""Quick proofs that a problem has no feasible schedule, and warnings about odd units."""

import numpy as np

from .errors import ImpossibleError, listing, warn
from .limits import MW_TOLERANCE, RELATIVE_TOLERANCE
from .problem import Problem
from .reach import Reach, column
from .unit import Unit


def impossible_scenarios(problem: Problem, limits: Reach) -> dict[int, str]:
    """The scenarios shown to be impossible, with the reason. Raises if the fleet itself is."""
    for index in np.flatnonzero(~limits.first_switch.any(0)).tolist():
        unit = problem.units[index]
        raise ImpossibleError(f"{problem.name} is impossible: unit {unit.name} {_why_stuck(unit)}")
    p_min = column(problem, "p_min")
    capacity = ((p_min + limits.ceiling) * limits.may_run).sum(1)
    forced = ((p_min + limits.floor) * limits.must_run).sum(1)
    least, most = problem.renewable_range
    demand, reserve = problem.demand, problem.reserve
    tests = []
    if problem.shedding_cost is None:
        what = "demand plus reserve is {:,.6g} MW, {:,.6g} MW above all that the fleet can give in that hour"
        tests.append((demand + reserve, demand + reserve - most - capacity, what))
    spinning = (
        capacity if problem.allow_surplus else ((limits.ceiling - limits.floor) * limits.may_run).sum(1)
    )
    what = "reserve is {:,.6g} MW, {:,.6g} MW above all that the thermal units can hold"
    tests.append((reserve, reserve - spinning, what))
    if not problem.allow_surplus:
        what = (
            "demand is {:,.6g} MW, {:,.6g} MW below the minimum output of renewables and units that must run"
        )
        tests.append((demand, least + forced - demand, what))
    reasons: dict[int, str] = {}
    for size, miss, what in tests:
        broken = miss > np.maximum(MW_TOLERANCE, RELATIVE_TOLERANCE * demand)
        for s in np.flatnonzero(broken.any(1)).tolist():
            t = int(broken[s].argmax())
            reason = what.format(size[s, t], miss[s, t])
            reasons.setdefault(s, f"in hour {t + 1} {reason}; change the series or the fleet")
    return reasons


def _why_stuck(unit: Unit) -> str:
    if unit.initially_on:
        return (
            f"begins at {unit.initial_power:g} MW, and in hour 1 can neither ramp into its range of "
            f"{unit.p_min:g} to {unit.p_max:g} MW nor stop; correct its initial output (power_output_t0)"
        )
    owing = unit.initial_periods < unit.min_down
    cause = "it still owes down time" if owing else "its start-up limit is below Pmin"
    return f"must run (must_run) but cannot start in hour 1, as {cause}; change one of the two"


def warn_about_units(problem: Problem, limits: Reach) -> None:
    if stuck := [unit.name for unit, able in zip(problem.units, limits.can_start, strict=True) if not able]:
        warn(f"unit {listing(stuck)} can never start: the start-up limit (ramp_startup_limit) is below Pmin")
    outside = [
        unit.name
        for unit in problem.units
        if unit.initially_on
        and not unit.p_min - MW_TOLERANCE <= unit.initial_power <= unit.p_max + MW_TOLERANCE
    ]
    if outside and problem.has_ramps:
        warn(
            f"unit {listing(outside)} begins outside its output limits; ramps count from that initial output"
        )
