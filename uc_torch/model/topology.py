"""A network's graph as arrays: its islands, and the lines whose loss would split one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .values import Array, Mask

Index = NDArray[np.int64]
SINGULAR = "the lines' reactances cancel around a loop, so the flows are undefined; check the negative ones"


@dataclass(frozen=True, eq=False)
class Topology:
    """All that flows depend on. Its identity is the key under which shift factors are kept."""

    source: Index  # [lines]
    target: Index
    susceptance: Array
    phase_shift: Array
    island: Index  # [buses] numbered by their first buses, which are their references
    outages: Index  # lines
    shift_cutoff: float
    outage_cutoff: float

    @property
    def references(self) -> Index:
        return np.unique(self.island, return_index=True)[1]


def islands_of(buses: int, source: Index, target: Index) -> Index:
    from scipy import sparse

    graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(buses, buses))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    first = np.unique(labels, return_index=True)[1]
    return first.argsort().argsort()[labels]


def bridges_of(island: Index, source: Index, target: Index) -> Mask:
    """[lines] which lie on no loop.

    In a depth-first tree, every line joins a bus to one of its ancestors. So the tree's line above a bus
    is a bridge if it is the only one that leaves the subtree.
    """
    from scipy import sparse

    root = len(island)  # of all islands
    references = np.unique(island, return_index=True)[1]
    ends = (np.r_[source, references], np.r_[target, np.full(len(references), root)])
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
    order, parent = sparse.csgraph.depth_first_order(graph + graph.T, root)
    is_lower = order.argsort()[source] > order.argsort()[target]
    lower = np.where(is_lower, source, target)
    upper = np.where(is_lower, target, source)
    leaving = np.bincount(lower, minlength=root + 1) - np.bincount(upper, minlength=root + 1)
    for bus in order[:0:-1]:
        leaving[parent[bus]] += leaving[bus]
    return (parent[lower] == upper) & (leaving[lower] == 1)
