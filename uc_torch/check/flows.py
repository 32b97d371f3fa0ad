"""The checker's own DC power flow. It works from the buses' angles, where the solvers use shift factors."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..model.errors import InputError
from ..model.topology import SINGULAR, Index, Topology
from ..model.values import Array, Mask

AT_ONCE = 256  # injections that are solved together
_KEPT: "WeakKeyDictionary[Topology, PowerFlow]" = WeakKeyDictionary()


def power_flow(topology: Topology) -> "PowerFlow":
    if topology not in _KEPT:
        _KEPT[topology] = PowerFlow(topology)
    return _KEPT[topology]


def _blocks(count: int) -> Iterator[Index]:
    return (np.arange(first, min(first + AT_ONCE, count)) for first in range(0, count, AT_ONCE))


class PowerFlow:
    """Whatever an island's injections leave unbalanced is taken at its first bus."""

    def __init__(self, topology: Topology) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.grid = grid = Topology(**vars(topology))  # a copy, so that the key can be freed
        self.buses = len(grid.island)
        self.free = np.setdiff1d(np.arange(self.buses), grid.references)
        rows = np.r_[grid.source, grid.target, grid.source, grid.target]
        columns = np.r_[grid.source, grid.target, grid.target, grid.source]
        entries = np.r_[grid.susceptance, grid.susceptance, -grid.susceptance, -grid.susceptance]
        admittance = sparse.csc_array((entries, (rows, columns)), shape=(self.buses, self.buses))
        try:
            self.factor = splu(admittance[self.free][:, self.free], permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            raise InputError(SINGULAR) from None
        self._shares: dict[bytes, Array] = {}

    def _driven_by(self, injection: Array) -> Array:
        """[lines,X] for injection [buses,X]."""
        angle = np.zeros_like(injection)
        angle[self.free] = self.factor.solve(injection[self.free])
        return self.grid.susceptance[:, None] * (angle[self.grid.source] - angle[self.grid.target])

    def _one_at_each(self, buses: Index) -> Array:
        injection = np.zeros((self.buses, len(buses)))
        injection[buses, np.arange(len(buses))] = 1
        return injection

    @cached_property
    def _cut_response(self) -> Any:
        """Sparse [lines,buses]."""
        from scipy import sparse

        parts = (self._driven_by(self._one_at_each(buses)) for buses in _blocks(self.buses))
        return sparse.hstack(
            [sparse.csr_array(x * (abs(x) >= self.grid.shift_cutoff)) for x in parts]
        ).tocsr()

    def flows(self, injection: Array) -> Array:
        """[lines,T] for injection [buses,T]."""
        grid = self.grid
        pushed = grid.susceptance * grid.phase_shift
        ends = np.bincount(grid.source, pushed, self.buses) - np.bincount(grid.target, pushed, self.buses)
        circling = self._driven_by(ends[:, None].astype(float)) - pushed[:, None]
        return circling + (
            self._cut_response @ injection if grid.shift_cutoff else self._driven_by(injection)
        )

    def shares(self, lines: Mask) -> Array:
        """[those lines,outages] how much of a lost line's flow each one takes over.

        The loss is like a transfer between its ends that the line itself carries away whole.
        """
        if (key := lines.tobytes()) in self._shares:
            return self._shares[key]
        grid = self.grid
        shares = np.empty((lines.sum(), len(grid.outages)))
        for block in _blocks(len(grid.outages)):
            lost = grid.outages[block]
            moved = self._driven_by(
                self._one_at_each(grid.source[lost]) - self._one_at_each(grid.target[lost])
            )
            moved /= 1 - moved[lost, np.arange(len(lost))]
            moved[lost, np.arange(len(lost))] = -1
            shares[:, block] = moved[lines] * (abs(moved[lines]) >= grid.outage_cutoff)
        self._shares = {key: shares}
        return shares
