"""The network: its shift factors, its limits, and the flows with no output."""

import math

import numpy as np
import torch
from torch import Tensor

from ..compiled.grid import Grid
from ..compiled.shifts import factors_of
from ..compiled.tree import compact, from_array
from ..model.network import Network
from ..model.problem import Problem
from ..model.values import Array
from .columns import joined_tables, series_table


def grid_of(problem: Problem, network: Network, lowest: Tensor) -> Grid:
    """`lowest` [S,T,K+I] is the MW from which each store and injection is counted."""
    place = problem._placed_on(network)
    source, target = network._ends(network.links)
    placed = np.r_[place.units, place.stores, place.renewables, target]
    shedding = np.arange(len(network.buses) * (problem.shedding_cost is not None))
    limit, emergency, price = _limits(network)
    in_a_limit = {name for own in problem.limits for name in own.flow}
    is_limited = np.isfinite(limit).any((0, 1)) | np.array(
        [x.name in in_a_limit for x in network.lines], bool
    )
    counts = (len(place.units), len(placed))
    factors = factors_of(network._graph, is_limited, np.r_[placed, shedding], source, *counts)
    shifts, members = factors.on(torch.device("cpu"))
    beside_units = members.shift[members.units :]
    islands = len(shifts.line) - is_limited.sum()

    def of_limited(table: Array, for_islands: float) -> Tensor:
        return compact(joined_tables(table[..., is_limited], np.full((1, 1, islands), for_islands)))

    of_loads = from_array(problem.bus_loads) @ shifts.by_bus
    return Grid(
        factors=factors,
        base_flow=shifts.circling + lowest[..., : len(beside_units)] @ beside_units - of_loads,
        limit=of_limited(limit, 0.0),
        emergency_limit=of_limited(emergency, math.inf),
        overflow_price=of_limited(price, math.inf),
    )


def _limits(network: Network) -> tuple[Array, Array, Array]:
    """An emergency limit holds without an outage too, as there is always one that hardly touches the line."""
    lines = network.lines
    limit = series_table([line.limit for line in lines])
    emergency = series_table([line.emergency_limit if network.outages else math.inf for line in lines])
    price = series_table([math.inf if line.overflow_cost is None else line.overflow_cost for line in lines])
    return np.minimum(limit, emergency), emergency, price
