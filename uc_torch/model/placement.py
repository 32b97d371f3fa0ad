"""How a problem stands on its network: where its members are, and where its demand is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .errors import InputError, listing
from .network import Network
from .renewable import Renewable
from .storage import Storage
from .tolerances import MW_TOLERANCE
from .topology import Index, islands_of
from .unit import Unit
from .values import Array


class Placement(NamedTuple):
    """The position of each one's bus."""

    units: Index
    renewables: Index
    stores: Index


def placement_of(
    network: Network, units: Sequence[Unit], renewables: Sequence[Renewable], stores: Sequence[Storage]
) -> Placement:
    kinds = (("unit", units), ("renewable", renewables), ("store", stores))
    return Placement._make(
        np.array([network._position(member.bus, f"{kind} {member.name}") for member in members], np.int64)
        for kind, members in kinds
    )


def bus_loads(network: Network, demand: Array) -> Array:
    """[S,T,buses], summing to the demand [S,T]."""
    stated = network._loads
    positive = stated.clip(0)
    share = positive / positive.sum(-1, keepdims=True).clip(1e-300)
    return stated + (demand - stated.sum(-1))[..., None] * share


def check_demand_has_a_place(network: Network, demand: Array) -> None:
    loads = network._loads
    is_nowhere = (abs(demand - loads.sum(-1)) > MW_TOLERANCE) & ~(loads > 0).any(-1)
    if is_nowhere.any():
        raise InputError(
            f"no bus has a load in period {np.argwhere(is_nowhere)[0, 1] + 1}, so demand has no place; give "
            "the buses their loads, or their shares of demand"
        )


def check_islands_have_supply(network: Network, placement: Placement) -> None:
    graph = network._graph
    if not graph.island.any():
        return
    loads = network._loads
    supplied = np.concatenate(placement)
    ends = (graph.island[end] for end in network._ends(network.links))
    joined = islands_of(graph.island.max() + 1, *ends)[graph.island]
    for island in np.setdiff1d(joined[(loads > MW_TOLERANCE).any((0, 1))], joined[supplied]):
        if (loads[..., joined == island] >= 0).all():
            names = listing(np.array(list(network.buses))[joined == island])
            raise InputError(
                f"the island of bus {names} has load but no supply; join it to the rest with a line, give "
                "it a unit, take its load out, or let it shed at a shedding_cost"
            )
