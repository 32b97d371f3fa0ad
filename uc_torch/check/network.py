"""The rules of a network: what each bus takes and gives, and every line under every outage."""

import math
from collections.abc import Sequence

import numpy as np

from ..model.branch import Line
from ..model.network import Network
from ..model.problem import Problem
from ..model.values import Array
from .accounts import Audit, Loading
from .flows import power_flow


def _by_period(values: object, periods: int) -> Array:
    return np.broadcast_to(np.asarray(values, float), (1, periods))[0]


def _require_within(result: Audit, rule: str, name: str, mw: Array, least: Array, most: Array) -> None:
    outside = np.maximum(least - mw, mw - most)
    for period in np.flatnonzero(outside > 0).tolist():
        result.require(rule, name, period, outside[period])


def audit_network(
    result: Audit,
    problem: Problem,
    network: Network,
    power: Sequence[Sequence[float]],
    storage: Sequence[Sequence[Sequence[float]]],
    injections: Array,
) -> None:
    """`injections` [I,T] are the renewables' outputs, the links' flows, and any shedding at each bus."""
    periods = problem.periods
    of_renewables, of_links, shed = np.split(
        injections, np.cumsum([len(problem.renewables), len(network.links)])
    )
    place = problem._placed_on(network)
    net = -problem.bus_loads[0].T  # [buses,T]
    sheddable = (-net).clip(0)
    resource_cost = np.zeros(periods)
    for bus, mw in zip(place.units, power, strict=True):
        net[bus] += mw
    for bus, plan in zip(place.stores, storage, strict=True):
        net[bus] += [discharge - charge for charge, discharge, *_ in plan]
    for bus, renewable, mw in zip(place.renewables, problem.renewables, of_renewables, strict=True):
        _require_within(result, "renewable", renewable.name, mw, renewable.minimum[0], renewable.maximum[0])
        result.renewable_power[renewable.name] = mw.tolist()
        net[bus] += mw
        sheddable[bus] += (-renewable.maximum[0]).clip(0)
        resource_cost += 0 if renewable.price is None else renewable.price[0] * mw
    for link, source, target, mw in zip(network.links, *network._ends(network.links), of_links, strict=True):
        least, most, price = (_by_period(x, periods) for x in (link.minimum, link.maximum, link.price))
        _require_within(result, "link_limit", link.name, mw, least, most)
        net[source] -= mw
        net[target] += mw
        resource_cost += price * mw
    names = list(network.buses)
    for bus in np.flatnonzero(shed.any(1)):
        _require_within(result, "bus_shed", names[bus], shed[bus], np.zeros(periods), sheddable[bus])
        net[bus] += shed[bus]

    for period, account in enumerate(result.periods):
        account.renewable = float(of_renewables[:, period].sum())
        account.resources = float(resource_cost[period])
        account.unserved = float(shed[:, period].sum())
        account.shedding = (problem.shedding_cost or 0.0) * account.unserved
    _audit_balance(result, problem, network, net)
    flow = power_flow(network._graph).flows(net)
    overflow, lost = _audit_lines(result, network, flow)
    result.loading = Loading(np.vstack([flow, of_links]).T, overflow.T, lost.T)


def _audit_balance(result: Audit, problem: Problem, network: Network, net: Array) -> None:
    """The whole, and each island but the first, which then follows."""
    names = list(network.buses)
    for period, surplus in enumerate(net.sum(0).tolist()):
        result.periods[period].unserved += max(-surplus, 0.0)
        result.require("demand_short", None, period, -surplus, problem.demand[0, period])
        result.require("demand_surplus", None, period, surplus, problem.demand[0, period])
    for island, bus in enumerate(network._graph.references[1:].tolist(), 1):
        for period, surplus in enumerate(net[network._graph.island == island].sum(0).tolist()):
            result.require("island_balance", names[bus], period, abs(surplus))


def _has_emergency_limit(line: Line) -> bool:
    return not isinstance(line.emergency_limit, float) or math.isfinite(line.emergency_limit)


def _audit_lines(result: Audit, network: Network, flow: Array) -> tuple[Array, Array]:
    """Each line's worst MW over a limit, negative while it has room, and the line whose loss causes that."""
    periods = flow.shape[1]
    outages = network._graph.outages
    is_secured = np.array([_has_emergency_limit(line) for line in network.lines], bool) & bool(len(outages))
    shares = iter(power_flow(network._graph).shares(is_secured) if is_secured.any() else ())
    most_lost = abs(flow[outages]).max(1)
    worst = np.empty_like(flow)
    lost = np.full(flow.shape, -1)
    for index, line in enumerate(network.lines):
        size = abs(flow[index])
        worst[index] = size - line.limit
        if is_secured[index]:
            limit = _by_period(line.emergency_limit, periods)
            worst[index] = np.maximum(worst[index], size - limit)
            share: Array = next(shares)
            # Any other outage cannot bring the line near its limit, even at the lost line's highest flow.
            near = np.flatnonzero(abs(share) * most_lost > max((limit - size).min() - 1, 0))
            if len(near):
                after = abs(flow[index] + share[near, None] * flow[outages[near]]) - limit
                lost[index] = np.where(after.max(0) > worst[index] + 1e-9, outages[near[after.argmax(0)]], -1)
                worst[index] = np.maximum(worst[index], after.max(0))
        for period in np.flatnonzero(~(worst[index] <= 0)).tolist():
            mw = float(worst[index, period])
            if line.overflow_cost is None:
                rule = "line_limit" if lost[index, period] < 0 else "line_limit_after_outage"
                result.require(rule, line.name, period, mw)
            else:
                result.periods[period].overflow += float(_by_period(line.overflow_cost, periods)[period]) * mw
    return worst, lost
