"""The rules of a network: its links, its islands, and every line under every outage."""

import math

import numpy as np

from ..model.branch import Line
from ..model.network import Network
from ..model.values import Array
from .accounts import Audit, Loading
from .flows import power_flow


def _by_period(values: object, periods: int) -> Array:
    return np.broadcast_to(np.asarray(values, float), (1, periods))[0]


def audit_links(result: Audit, network: Network, net: Array, of_links: Array) -> Array:
    """Check their flows [links,T], and add them to `net` [buses,T]. Gives their cost [T]."""
    periods = net.shape[1]
    cost = np.zeros(periods)
    for link, source, target, mw in zip(network.links, *network._ends(network.links), of_links, strict=True):
        least, most, price = (_by_period(x, periods) for x in (link.minimum, link.maximum, link.price))
        result.require_within("link_limit", link.name, mw, least, most)
        net[source] -= mw
        net[target] += mw
        cost += price * mw
    return cost


def audit_network(result: Audit, network: Network, net: Array, of_links: Array) -> None:
    """`net` [buses,T] is what each bus gives less what it takes, with the links' flows [links,T] counted."""
    _audit_islands(result, network, net)
    flow = power_flow(network._graph).flows(net)
    overflow, lost = _audit_lines(result, network, flow)
    result.loading = Loading(np.vstack([flow, of_links]).T, overflow.T, lost.T)


def _audit_islands(result: Audit, network: Network, net: Array) -> None:
    """Each island but the first, whose balance follows from that of the whole."""
    names = list(network.buses)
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
