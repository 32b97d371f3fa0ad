"""Price a schedule and list the rules it breaks, in plain float64 loops that trust no solver."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ..model.problem import Problem
from ..model.values import Array
from .accounts import Audit, PeriodAccount, beyond_rounding
from .injections import audit_injections, audit_stated_balance, by_kind
from .limits import audit_limits
from .network import audit_network
from .storage import audit_store
from .units import UnitCheck


def audit(
    problem: Problem,
    on: Sequence[Sequence[bool]],
    power: Sequence[Sequence[float]],
    storage: Sequence[Sequence[Sequence[float]]] = (),
    shared_plan: bool = False,
    injections: Array | None = None,
) -> Audit:
    """Check one scenario's schedule: [N][T] lists, [K][T][4] for stores, and any injections [I,T]."""
    result = Audit([PeriodAccount() for _ in range(problem.periods)], problem.period_name)
    held = []
    for unit, unit_on, unit_power in zip(problem.units, on, power, strict=True):
        check = UnitCheck(problem, unit, shared_plan)
        check.switches(result, unit_on)
        held.append(check.outputs(result, unit_on, unit_power))
    for store, plan in zip(problem.storage, storage, strict=True):
        audit_store(result, problem, store, plan)
    result.renewable_power = {renewable.name: [] for renewable in problem.renewables}
    if problem._states_injections:
        assert injections is not None
        stated = by_kind(problem, injections)
        net = audit_injections(result, problem, power, storage, stated)
        surpluses = audit_stated_balance(result, problem, net, stated)
        if problem.network:
            audit_network(result, problem.network, net, stated.links)
    else:
        surpluses = [_audit_balance(result, problem, period) for period in range(problem.periods)]
    if problem.limits:
        audit_limits(result, problem, on, power, storage)
    for period, surplus in enumerate(surpluses):
        _audit_reserve(result, problem, period, surplus)
        if problem._own_rules:
            _audit_constraints(result, problem, period, power, held)
    for account, demand in zip(result.periods, problem.demand[0].tolist(), strict=True):
        account.unserved = beyond_rounding(account.unserved, demand)
        account.reserve_short = beyond_rounding(account.reserve_short, demand)
    result.violations.sort(key=lambda violation: violation.period)
    return result


def audit_part(
    problem: Problem,
    solved: int,
    on: Sequence[Sequence[bool]],
    power: Sequence[Sequence[float]],
    storage: Sequence[Sequence[Sequence[float]]],
    shared_plan: bool,
    injections: Array,
) -> Audit:
    """The same for the first `solved` periods. The rest costs nothing, and is one violation."""
    unsolved = problem.periods - solved
    held = [[*bits[:solved], *[bits[solved - 1]] * unsolved] for bits in on]  # so that no unit seems to stop
    result = audit(problem, held, power, storage, shared_plan, injections)
    if result.loading is not None:
        result.loading.flow[solved:] = 0
        result.loading.excess[solved:] = -math.inf
    for account in result.limits.values():
        is_open = account.first + account.periods > solved
        account.use[is_open] = math.nan
        account.excess[is_open] = account.cost[is_open] = 0.0
    result.periods[solved:] = [PeriodAccount() for _ in range(unsolved)]
    for outputs in result.renewable_power.values():
        outputs[solved:] = [0.0] * unsolved
    result.violations = [violation for violation in result.violations if violation.period <= solved]
    result.require("not_solved", None, solved, unsolved)
    return result


def _audit_balance(result: Audit, problem: Problem, period: int) -> float:
    """Meet what the units leave of demand from renewables and shedding, cheapest first. Gives the surplus."""
    account = result.periods[period]
    demand = float(problem.demand[0, period])
    offers = []  # (price, least, most) of each renewable
    for renewable in problem.renewables:
        price = 0.0 if renewable.price is None else float(renewable.price[0, period])
        most = float(renewable.maximum[0, period])
        # One that is paid to run does so in full where its output can be spilt.
        least = most if price < 0 and problem.allow_surplus else float(renewable.minimum[0, period])
        offers.append((price, least, most))
    room = defaultdict[float, float](float)
    for price, least, most in offers:
        room[price] += most - least

    lacking = demand + account.stored - account.output - sum(least for _, least, _ in offers)
    surplus = max(-lacking, 0.0)
    lacking = max(lacking, 0.0)
    sheddable = max(demand, 0.0) + sum(max(-most, 0.0) for *_, most in offers)
    share_used = {}  # renewables of one price are curtailed by the same share of their range
    for price in sorted(room):
        if problem.shedding_cost is not None and price > problem.shedding_cost:
            shed = min(lacking, sheddable - account.unserved)
            account.unserved += shed
            lacking -= shed
        used = min(lacking, room[price])
        share_used[price] = used / room[price] if room[price] > 0 else 0.0
        lacking -= used
    account.unserved += lacking

    for renewable, (price, least, most) in zip(problem.renewables, offers, strict=True):
        output = min(least + share_used[price] * (most - least), most)
        result.renewable_power[renewable.name].append(output)
        account.renewable += output
        account.resources += price * output
    if problem.shedding_cost is None:
        result.require("demand_short", None, period, account.unserved, demand)
    else:
        account.shedding = problem.shedding_cost * account.unserved
        result.require("demand_short", None, period, account.unserved - sheddable, demand)
    if not problem.allow_surplus:
        result.require("demand_surplus", None, period, surplus, demand)
    return surplus


def _audit_reserve(result: Audit, problem: Problem, period: int, surplus: float) -> None:
    account = result.periods[period]
    if problem.allow_surplus:
        account.reserve += surplus
    account.reserve_short = max(float(problem.reserve[0, period]) - account.reserve, 0.0)
    if problem.reserve_shortfall_cost is None:
        result.require("reserve", None, period, account.reserve_short, problem.demand[0, period])
    else:
        account.shortfalls += problem.reserve_shortfall_cost * account.reserve_short


def _audit_constraints(
    result: Audit,
    problem: Problem,
    period: int,
    power: Sequence[Sequence[float]],
    held: Sequence[Sequence[float]],
) -> None:
    output = {name: mw[period] for name, mw in zip(problem.unit_names, power, strict=True)}
    reserve = {name: mw[period] for name, mw in zip(problem.unit_names, held, strict=True)}
    for rule in problem._own_rules:
        miss = rule.shortfall(problem, period, output, reserve)
        if math.isinf(rule.price):
            result.require(rule.name, None, period, miss, problem.demand[0, period])
        else:
            result.periods[period].shortfalls += rule.price * max(miss, 0.0)
