"""Resources without commitment, and shedding, as one supply curve in each period."""

from typing import NamedTuple

import numpy as np

from ..compiled.rows import Resources
from ..compiled.tree import compact, from_array
from ..model.problem import Problem
from ..model.values import Array

SPARE = 1.0  # MW kept beyond what can be used, so that one more MW has a price


class Supply(NamedTuple):
    resources: Resources
    net_demand: Array  # [S,T] what is left with every resource at its minimum, and every store charging
    shortfall_price: Array  # [S,T] of a MW beyond all the resources
    load: Array  # [S,T] that can be shed


def supply_of(problem: Problem) -> Supply:
    zero = np.zeros(problem.demand.shape)
    net_demand = sum((store.charge_max for store in problem.storage), problem.demand)
    load = problem.demand.clip(0) + sum((-r.maximum).clip(0) for r in problem.renewables)
    base_cost = free_room = zero
    offers = []  # (room, price)
    for resource in problem.renewables:
        least = resource.minimum
        if resource.price is None:
            free_room = free_room + (resource.maximum - least)
        else:
            # One that is paid to run does so in full where its output can be spilt.
            least = np.where((resource.price < 0) & problem.allow_surplus, resource.maximum, least)
            offers.append((resource.maximum - least + zero, resource.price + zero))
            base_cost = base_cost + resource.price * least
        net_demand = net_demand - least

    shortfall_price = zero + (np.inf if problem.shedding_cost is None else problem.shedding_cost)
    lists_shedding = bool(offers) and problem.shedding_cost is not None
    if len(offers) < len(problem.renewables):
        offers.append((free_room, zero))
    if lists_shedding:
        # No more than the load can be shed. That matters only beside a resource that is dearer.
        dearest = np.max([np.where(room > 0, price, -np.inf) for room, price in offers], 0)
        offers.append((load * (dearest > shortfall_price), shortfall_price))
        shortfall_price = np.maximum(shortfall_price, dearest)

    room, price = np.moveaxis(np.array(offers).reshape(len(offers), 2, *zero.shape), 0, -1)
    order = price.argsort(-1, kind="stable")
    room = np.take_along_axis(room, order, -1).clip(0)
    usable = net_demand.clip(0)[..., None] + SPARE
    stacked = np.minimum(room.cumsum(-1), usable)
    resources = Resources(
        room=from_array(np.diff(stacked, prepend=0.0) if offers else room),
        full_room=from_array(room),
        price=compact(np.take_along_axis(price, order, -1)),
        is_shedding=compact((order == len(offers) - 1) & lists_shedding),
        base_cost=compact(base_cost[..., None]),
    )
    return Supply(resources, net_demand, shortfall_price, load)
