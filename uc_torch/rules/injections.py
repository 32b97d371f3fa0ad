"""Renewables, links and the shedding of load, as the injections of a compiled problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..compiled.injections import Injections
from ..compiled.tree import compact, from_array
from ..model.problem import Problem
from ..model.values import Array
from .columns import joined_tables, series_table

SPARE = 1.0  # MW kept beyond what can be used, so that one more MW has a price


def injections_of(problem: Problem) -> Injections:
    links = problem.network.links if problem.network else ()
    of_renewables = _offers(problem.renewables) if problem._states_injections else _pooled(problem)
    kinds = (of_renewables, _offers(links), _shedding(problem))
    lowest, room, price = (joined_tables(*tables) for tables in zip(*kinds, strict=True))
    renewables, _, sheds = (kind[0].shape[-1] for kind in kinds)
    is_renewable = np.arange(room.shape[-1]) < renewables

    # A huge renewable would swamp the search's float32. Only a limit can want output that is then spilt.
    charging = sum(store.charge_max for store in problem.storage)
    net_demand = problem.demand + charging - lowest[..., is_renewable].sum(-1)
    may_be_wanted = problem.allow_surplus and problem._states_injections
    usable = np.where(is_renewable & (not may_be_wanted), net_demand.clip(0)[..., None] + SPARE, math.inf)

    dearest = np.where(is_renewable & (room > 0), price, -math.inf).max(-1, keepdims=True, initial=-math.inf)
    shedding_cost = math.inf if problem.shedding_cost is None else problem.shedding_cost
    return Injections(
        lowest=compact(lowest),
        full_room=compact(room),
        room=from_array(np.minimum(room, usable)),
        price=compact(price),
        base_cost=compact((price * lowest).sum(-1, keepdims=True)),
        price_cap=compact(np.maximum(dearest, shedding_cost)),
        cheaper=None if problem.network else compact(_cheaper(room, price)),
        renewables=renewables,
        sheds=sheds,
        are_priced=any(renewable.price is not None for renewable in problem.renewables),
        are_stated=problem._states_injections,
    )


def _offers(members: Sequence[Any]) -> tuple[Array, Array, Array]:
    """The lowest MW, the room above that, and the price of renewables or links, each [S|1,T|1,count]."""
    lowest = series_table([member.minimum for member in members])
    room = (series_table([member.maximum for member in members]) - lowest).clip(0)
    return lowest, room, series_table([0.0 if member.price is None else member.price for member in members])


def _pooled(problem: Problem) -> tuple[Array, ...]:
    """The same with all unpriced renewables as one, which comes last."""
    lowest, room, price = _offers([own for own in problem.renewables if own.price is not None])
    if problem.allow_surplus:  # one that is paid to run does so in full, since its output can be spilt
        lowest = lowest + room * (price < 0)
        room = room * (price >= 0)
    if not (free := [own for own in problem.renewables if own.price is None]):
        return lowest, room, price
    pool = (sum(own.minimum for own in free), sum(own.maximum - own.minimum for own in free), 0.0)
    return tuple(
        joined_tables(own, series_table([one])) for own, one in zip((lowest, room, price), pool, strict=True)
    )


def _shedding(problem: Problem) -> tuple[Array, Array, Array]:
    """The same for each bus, where at most the load can be shed. A renewable that must consume is load."""
    if problem.shedding_cost is None:
        return _offers([])
    load = problem.bus_loads.clip(0)
    buses = (
        problem._placed_on(problem.network).renewables if problem.network else [0] * len(problem.renewables)
    )
    for renewable, bus in zip(problem.renewables, buses, strict=True):
        load[..., bus] += (-renewable.maximum).clip(0)
    none = np.zeros((1, 1, load.shape[-1]))
    return none, load, none + problem.shedding_cost


def _cheaper(room: Array, price: Array) -> Array:
    """[S,T,I] the room of those that come before each, in order of price."""
    room, price = np.broadcast_arrays(room, price)
    order = price.argsort(-1, kind="stable")
    stacked = np.pad(np.take_along_axis(room, order, -1), ((0, 0), (0, 0), (1, 0))).cumsum(-1)[..., :-1]
    return np.take_along_axis(stacked, order.argsort(-1), -1)
