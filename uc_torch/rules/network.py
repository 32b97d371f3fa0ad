"""The network: its limits, what is injected without commitment, and the flows with no output."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ..compiled.grid import Grid, Injectors
from ..compiled.shifts import factors_of
from ..compiled.tree import compact, from_array
from ..model.network import Network
from ..model.problem import Problem
from ..model.values import Array
from .resources import SPARE


def _table(values: Sequence[Any]) -> Array:
    """[S|1,T|1,count] from numbers and series."""
    plane = np.broadcast_shapes((1, 1), *{x.shape for x in values if isinstance(x, np.ndarray)})
    table = np.empty((*plane, len(values)))
    for index, own in enumerate(values):
        table[..., index] = own
    return table


def _side_by_side(*tables: Array) -> Array:
    plane = np.broadcast_shapes(*(table.shape[:2] for table in tables))
    return np.concatenate([np.broadcast_to(table, (*plane, table.shape[2])) for table in tables], -1)


def grid_of(problem: Problem, network: Network, net_demand: Array) -> Grid:
    """`net_demand` [S,T] is the most that any one resource can be asked for."""
    place = problem._placed_on(network)
    source, target = network._ends(network.links)
    placed = np.r_[place.units, place.stores, place.renewables, target]
    shedding = np.arange(len(network.buses) * (problem.shedding_cost is not None))
    limit, emergency, price = _limits(network)
    is_limited = np.asarray(np.isfinite(limit).any((0, 1)))
    counts = (len(place.units), len(place.stores), len(placed))
    factors = factors_of(network._graph, is_limited, np.r_[placed, shedding], source, *counts)
    shifts, members = factors.on(torch.device("cpu"))

    loads = problem.bus_loads
    injectors = _injectors(problem, network, loads, net_demand)
    # As in the balance, every store is charging, and each injector is at its lowest.
    charging = _table([store.charge_max for store in problem.storage])
    lowest = injectors.lowest[..., : len(place.renewables) + len(source)].numpy()
    fixed = from_array(_side_by_side(-charging, lowest)) @ members.shift[len(place.units) :]
    islands = len(shifts.line) - is_limited.sum()

    def of_watched(table: Array, for_islands: float) -> torch.Tensor:
        return compact(_side_by_side(table[..., is_limited], np.full((1, 1, islands), for_islands)))

    return Grid(
        factors=factors,
        base_flow=shifts.circling + fixed - from_array(loads) @ shifts.by_bus,
        limit=of_watched(limit, 0.0),
        emergency_limit=of_watched(emergency, math.inf),
        overflow_price=of_watched(price, math.inf),
        injectors=injectors,
    )


def _limits(network: Network) -> tuple[Array, Array, Array]:
    """An emergency limit holds without an outage too, as there is always one that hardly touches the line."""
    lines = network.lines
    limit = _table([line.limit for line in lines])
    emergency = _table([line.emergency_limit if network.outages else math.inf for line in lines])
    price = _table([math.inf if line.overflow_cost is None else line.overflow_cost for line in lines])
    return np.minimum(limit, emergency), emergency, price


def _injectors(problem: Problem, network: Network, loads: Array, net_demand: Array) -> Injectors:
    others: tuple[Any, ...] = (*problem.renewables, *network.links)
    lowest = _table([other.minimum for other in others])
    room = (_table([other.maximum for other in others]) - lowest).clip(0)
    price = _table([0.0 if other.price is None else other.price for other in others])
    base_cost = (price * lowest).sum(-1, keepdims=True)
    kinds = [len(problem.renewables), len(network.links), 0]
    if problem.shedding_cost is not None:
        sheddable = loads.clip(0)
        for renewable, bus in zip(problem.renewables, problem._placed_on(network).renewables, strict=True):
            sheddable[..., bus] += (-renewable.maximum).clip(0)
        kinds[2] = len(network.buses)
        lowest = _side_by_side(lowest, np.zeros((1, 1, kinds[2])))
        room = _side_by_side(room, sheddable)
        price = _side_by_side(price, np.full((1, 1, kinds[2]), problem.shedding_cost))
    kind = np.repeat(np.arange(3), kinds)
    usable = np.where(kind == 0, net_demand.clip(0)[..., None] + SPARE, math.inf)
    return Injectors(
        lowest=compact(lowest),
        full_room=compact(room),
        room=from_array(np.minimum(room, usable)),
        price=compact(price),
        on_balance=from_array((kind != 1).astype(float)),
        is_shedding=from_array(kind == 2),
        base_cost=compact(base_cost),
    )
