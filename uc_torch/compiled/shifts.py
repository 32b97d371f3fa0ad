"""How the flows answer injections, and the loss of a line (Wood, Wollenberg and Sheblé, chapter 7).

    shift = diag(b) · A · (Aᵀ · diag(b) · A)⁻¹, for the incidence A without each island's first bus
    outage[l,k] = H[l,k] / (1 − H[k,k]), where H = shift · Aᵀ

Each island but the first counts as one more line, which carries its net injection and has no room.
"""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from ..model.errors import InputError
from ..model.topology import SINGULAR, Index, Topology
from ..model.values import Array, Mask
from .tree import from_array, to_device

NOISE = 1e-10  # a smaller factor is rounding
STRONG = 0.02  # an outage factor. Few are so large, and the others matter only to a line near its limit
LINES_AT_ONCE = 64


class Shifts(NamedTuple):
    """Of F lines: first the L that have limits, islands last among them, and then others that may be lost."""

    by_bus: Tensor  # [buses,F]
    circling: Tensor  # [F] the flows that phase shifts drive
    outage: Tensor  # [L,1+O]; the first column stands for no outage
    lost: Tensor  # [1+O] among the F
    strong: Tensor  # [pairs,2] the lines and outages whose factor is
    weakest: Tensor  # [L] the largest factor of the others
    line: Tensor  # [L] among the network's lines; −1 for an island
    line_count: int  # of the network
    island: Tensor  # [buses]


def shifts_of(topology: Topology, is_limited: Mask) -> Shifts:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    buses = len(topology.island)
    count = len(topology.source)
    ends = (np.tile(np.arange(count), 2), np.r_[topology.source, topology.target])
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), shape=(count, buses))
    free = np.setdiff1d(np.arange(buses), topology.references)
    weighted = (sparse.diags_array(topology.susceptance) @ incidence[:, free]).tocsr()
    try:
        factor = splu((incidence[:, free].T @ weighted).tocsc(), permc_spec="MMD_AT_PLUS_A")
    except RuntimeError:
        raise InputError(SINGULAR) from None

    limited = np.flatnonzero(is_limited)
    outages = topology.outages if len(limited) else topology.outages[:0]
    islands = max(
        int(topology.island.max()), int(not len(limited))
    )  # an empty one, rather than no line at all
    line = np.r_[limited, np.full(islands, -1), np.setdiff1d(outages, limited)]
    monitored = len(limited) + islands
    by_line = np.zeros((len(line), buses))
    for block in _blocks(np.flatnonzero(line >= 0)):
        rows = np.zeros((len(block), buses))
        rows[:, free] = factor.solve(weighted[line[block]].toarray().T).T
        by_line[block] = rows
    by_line[len(limited) : monitored] = topology.island == np.arange(1, islands + 1)[:, None]
    pushed = topology.susceptance * topology.phase_shift
    circling = by_line @ (incidence.T @ pushed) - np.append(pushed, 0)[line]

    place = np.zeros(count + 1, np.int64)
    place[line] = np.arange(len(line))
    outage = _outage_factors(topology, by_line, monitored, outages, place[outages])
    for row in by_line:
        row *= abs(row) >= max(topology.shift_cutoff, NOISE)
    size = abs(outage)
    is_strong = size >= STRONG
    size[is_strong] = 0
    return Shifts(
        by_bus=torch.from_numpy(by_line).T,
        circling=from_array(circling),
        outage=torch.from_numpy(outage),
        lost=from_array(np.r_[0, place[outages]]),
        strong=from_array(np.argwhere(is_strong)),
        weakest=from_array(size.max(1)),
        line=from_array(line[:monitored]),
        line_count=count,
        island=from_array(topology.island),
    )


def _blocks(indices: Index) -> Iterator[Index]:
    return (indices[first : first + LINES_AT_ONCE] for first in range(0, len(indices), LINES_AT_ONCE))


def _outage_factors(
    topology: Topology, by_line: Array, monitored: int, outages: Index, place: Index
) -> Array:
    source = topology.source[outages]
    target = topology.target[outages]
    around = 1 - (by_line[place, source] - by_line[place, target])
    if (abs(around) < 1e-12).any():
        raise InputError(f"after an outage, {SINGULAR}")
    factors = np.zeros((monitored, 1 + len(outages)))
    for block in _blocks(np.arange(monitored)):
        moved = (by_line[block][:, source] - by_line[block][:, target]) / around
        is_kept = (abs(moved) >= max(topology.outage_cutoff, NOISE)) & (block[:, None] != place)
        factors[block, 1:] = moved * is_kept
    return factors


class Members(NamedTuple):
    """The C columns of a line's row: N units, K stores, renewables, links, and any shedding by bus."""

    gives_at: Tensor  # [C] a bus
    takes_at: Tensor  # [links]
    shift: Tensor  # [C,F] without the shedding
    only_unit: Tensor  # [F] the one column that moves a line's flow, if that is a unit's; otherwise −1
    units: int

    def of(self, by_bus: Tensor) -> Tensor:
        """[...,C] from a value at each bus, [...,buses]."""
        values = by_bus[..., self.gives_at]
        values[..., len(self.shift) - len(self.takes_at) : len(self.shift)] -= by_bus[..., self.takes_at]
        return values


class Factors:
    """A network's shift factors, which are large, and so are made once and moved to each device once."""

    def __init__(self, shifts: Shifts, gives_at: Index, takes_at: Index, units: int, placed: int) -> None:
        """`placed` counts all columns but the shedding."""
        gives, takes = from_array(gives_at), from_array(takes_at)
        shift = shifts.by_bus.T.index_select(1, gives[:placed]).T
        shift[placed - len(takes) :] -= shifts.by_bus[takes]
        touches = np.pad(shift.numpy().T != 0, ((0, 0), (0, 1)))
        first = touches.argmax(1)
        only_unit = from_array(np.where((np.count_nonzero(touches, 1) == 1) & (first < units), first, -1))
        self._on = {torch.device("cpu"): (shifts, Members(gives, takes, shift, only_unit, units))}

    def on(self, device: torch.device) -> tuple[Shifts, Members]:
        if device not in self._on:
            self._on[device] = to_device(self._on[torch.device("cpu")], device)
        return self._on[device]


_KEPT: "WeakKeyDictionary[Topology, tuple[bytes, tuple[object, ...], Factors]]" = WeakKeyDictionary()


def factors_of(
    topology: Topology, is_limited: Mask, gives_at: Index, takes_at: Index, *counts: int
) -> Factors:
    """The last ones are kept for as long as the network lives."""
    lines = is_limited.tobytes()
    members = (gives_at.tobytes(), takes_at.tobytes(), *counts)
    kept = _KEPT.get(topology)
    if kept is None or kept[:2] != (lines, members):
        is_known = kept is not None and kept[0] == lines
        shifts = kept[2].on(torch.device("cpu"))[0] if kept and is_known else shifts_of(topology, is_limited)
        _KEPT[topology] = kept = (lines, members, Factors(shifts, gives_at, takes_at, *counts))
    return kept[2]
