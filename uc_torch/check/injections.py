"""Renewables' outputs, links' flows and load shed, where a schedule states them, and their balance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.placement import Placement
from ..model.problem import Problem
from ..model.values import Array
from .accounts import Audit
from .network import audit_links


class InjectionsByKind(NamedTuple):
    """A schedule's injections by kind, in MW."""

    renewables: Array  # [renewables,T]
    links: Array  # [links,T]
    shed: Array  # [buses,T], or [0,T] without a shedding cost


def by_kind(problem: Problem, injections: Array) -> InjectionsByKind:
    """Split injections [I,T]."""
    links = len(problem.network.links) if problem.network else 0
    return InjectionsByKind(*np.split(injections, np.cumsum([len(problem.renewables), links])))


def audit_injections(
    result: Audit,
    problem: Problem,
    power: Sequence[Sequence[float]],
    storage: Sequence[Sequence[Sequence[float]]],
    stated: InjectionsByKind,
) -> Array:
    """Check and price them. Gives [buses,T]: what each bus gives less what it takes."""
    place = _placement(problem)
    net = -problem.bus_loads[0].T
    sheddable = (-net).clip(0)
    resource_cost = np.zeros(problem.periods)
    for bus, mw in zip(place.units, power, strict=True):
        net[bus] += mw
    for bus, plan in zip(place.stores, storage, strict=True):
        net[bus] += [discharge - charge for charge, discharge, *_ in plan]
    for bus, renewable, mw in zip(place.renewables, problem.renewables, stated.renewables, strict=True):
        result.require_within("renewable", renewable.name, mw, renewable.minimum[0], renewable.maximum[0])
        result.renewable_power[renewable.name] = mw.tolist()
        net[bus] += mw
        sheddable[bus] += (-renewable.maximum[0]).clip(0)
        resource_cost += 0 if renewable.price is None else renewable.price[0] * mw
    if problem.network:
        resource_cost += audit_links(result, problem.network, net, stated.links)
    names = list(problem.network.buses) if problem.network else [None]
    for bus in np.flatnonzero(stated.shed.any(1)):
        result.require_within("bus_shed", names[bus], stated.shed[bus], 0.0, sheddable[bus])
        net[bus] += stated.shed[bus]

    for period, account in enumerate(result.periods):
        account.renewable = float(stated.renewables[:, period].sum())
        account.resources = float(resource_cost[period])
        account.unserved = float(stated.shed[:, period].sum())
        account.shedding = (problem.shedding_cost or 0.0) * account.unserved
    return net


def _placement(problem: Problem) -> Placement:
    if problem.network:
        return problem._placed_on(problem.network)
    members = (problem.units, problem.renewables, problem.storage)
    return Placement(*(np.zeros(len(each), np.int64) for each in members))


def audit_stated_balance(
    result: Audit, problem: Problem, net: Array, stated: InjectionsByKind
) -> list[float]:
    """Check that the buses' net MW [buses,T] sum to nothing. Gives [T] the surplus that is reserve."""
    surplus = net.sum(0)
    for period, mw in enumerate(surplus.tolist()):
        demand = problem.demand[0, period]
        result.periods[period].unserved += max(-mw, 0.0)
        result.require("demand_short", None, period, -mw, demand)
        if not problem.allow_surplus:
            result.require("demand_surplus", None, period, mw, demand)
    # Renewables hold no reserve, so spilling their output or shed load must not make any.
    above_minima = stated.renewables.sum(0) - problem.renewable_range[0][0]
    return (surplus - above_minima - stated.shed.sum(0)).clip(0).tolist()
