"""Buses with their loads, and the lines and links between them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from .branch import Branch, Line, Link
from .errors import InputError, listing, suggestion
from .series import collapsed, common_shape, over_periods
from .tolerances import check_network_size
from .topology import Index, Topology, bridges_of, islands_of
from .values import Array, mapping, number, shown, text


class Loads(Mapping[str, Array]):
    """Each bus's series, held as one table [S|1,T|1,buses]."""

    def __init__(self, position: Mapping[str, int], table: Array) -> None:
        self.position = position
        self.table = table
        table.flags.writeable = False

    def __getitem__(self, bus: str) -> Array:
        return self.table[..., self.position[bus]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.position)

    def __len__(self) -> int:
        return len(self.position)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A grid under DC power flow. Each unit, renewable and store names its `bus`.

    `buses` maps each name to its load in MW: a number, [T] or [S,T]. Where the problem's demand is not
    their sum, the difference is shared among them in proportion.

    The flows must also keep their emergency limits after the loss of any one line in `outages`, with no
    change of output. That is a list of names, or "all" for every line whose loss leaves the grid whole.
    Shift factors under `shift_cutoff`, and outage factors under `outage_cutoff`, count as zero. That is
    for comparing with tools that do the same; it makes the flows inexact.
    """

    buses: Mapping[str, Any]
    lines: Sequence[Line] = ()
    links: Sequence[Link] = ()
    _: KW_ONLY
    outages: Sequence[str] | Literal["all"] = ()
    shift_cutoff: float = 0.0
    outage_cutoff: float = 0.0

    def __post_init__(self) -> None:
        fields = vars(self)
        for key, kind in (("lines", Line), ("links", Link)):
            fields[key] = tuple(fields[key]) if hasattr(fields[key], "__iter__") else (None,)
            if not all(isinstance(branch, kind) for branch in fields[key]):
                raise InputError(f"{key} must be a list of {kind.__name__} objects")
        check_network_size(len(mapping(self.buses, "buses")), len(self.lines) + len(self.links))
        fields["buses"] = self.buses if isinstance(self.buses, Loads) else loads_of(self.buses)
        if twice := [name for name, count in Counter(self.branch_names).items() if count > 1]:
            raise InputError(f"duplicate line name {listing(twice)}; give each line and link its own")
        for key in ("shift_cutoff", "outage_cutoff"):
            fields[key] = number(fields[key], key, 0)
        self._ends(self.links)
        source, target = self._ends(self.lines)
        island = islands_of(len(self.buses), source, target)
        outages = self._checked_outages(island, source, target)
        fields["outages"] = tuple(self.lines[index].name for index in outages)
        terms = np.array([(1 / line.reactance, line.phase_shift) for line in self.lines]).reshape(-1, 2).T
        fields["_topology"] = Topology(
            source, target, terms[0], terms[1], island, outages, self.shift_cutoff, self.outage_cutoff
        )
        fields["_varying"] = [
            branch
            for branch in (*self.lines, *self.links)
            if any(isinstance(getattr(branch, key), np.ndarray) for key in branch.SERIES)
        ]

    @property
    def branch_names(self) -> list[str]:
        """Of the lines, and then the links."""
        return [branch.name for branch in (*self.lines, *self.links)]

    @property
    def _loads(self) -> Array:
        return vars(self)["buses"].table

    @property
    def _graph(self) -> Topology:
        return vars(self)["_topology"]

    def _position(self, bus: Any, of: str) -> int:
        position = vars(self)["buses"].position
        if bus is None:
            raise InputError(f"{of} has no bus; with a network, give each its bus")
        if bus not in position:
            raise InputError(f"{of} is at the unknown bus '{bus}'; {suggestion(bus, position)}")
        return position[bus]

    def _ends(self, branches: Sequence[Branch]) -> tuple[Index, Index]:
        ends = [
            self._position(bus, f"an end of {type(branch).__name__.lower()} {branch.name}")
            for branch in branches
            for bus in (branch.source, branch.target)
        ]
        return np.array(ends[::2], np.int64), np.array(ends[1::2], np.int64)

    def _checked_outages(self, island: Index, source: Index, target: Index) -> Index:
        given: Any = self.outages
        if not hasattr(given, "__iter__") or (isinstance(given, str) and given != "all"):
            raise InputError(f"outages is {shown(given)}; give a list of lines' names, or 'all'")
        is_bridge = bridges_of(island, source, target)
        if isinstance(given, str):
            return np.flatnonzero(~is_bridge)
        position = {line.name: index for index, line in enumerate(self.lines)}
        names = list(dict.fromkeys(text(name, "an outage") for name in given))
        for name in names:
            if name not in position:
                raise InputError(f"the outage '{name}' is of no line; {suggestion(name, position)}")
        if splitting := [name for name in names if is_bridge[position[name]]]:
            raise InputError(
                f"the outage of line {listing(splitting)} splits the grid, which no flow can make up for; "
                "take it off the list, or give 'all' for every outage that leaves the grid whole"
            )
        return np.array([position[name] for name in names], np.int64)

    def _series(self, periods: int) -> dict[str, Array]:
        """By a name for messages, each [S|1,T]."""
        named = {"the buses' load": over_periods(self._loads[..., 0], "the buses' load", periods)}
        for branch in vars(self)["_varying"]:
            named |= {f"the {key} of {branch.name}": x for key, x in branch._series(periods).items()}
        return named

    def _each_series(self, change: Callable[[Array], Array], periods: int) -> "Network":
        """The copy keeps the topology, and with it the shift factors."""
        loads = self._loads
        changed = self._with_loads(change(np.broadcast_to(loads, (len(loads), periods, loads.shape[2]))))
        if varying := {b.name: b._each_series(change, periods) for b in vars(self)["_varying"]}:
            for key in ("lines", "links"):
                vars(changed)[key] = tuple(varying.get(branch.name, branch) for branch in vars(self)[key])
            vars(changed)["_varying"] = list(varying.values())
        return changed

    def _with_loads(self, table: Array) -> "Network":
        changed = copy(self)
        vars(changed)["buses"] = Loads(vars(self)["buses"].position, table)
        return changed

    def _repriced(self, factor: float) -> "Network":
        """For periods that are so many times as long."""
        lines = [
            line if line.overflow_cost is None else replace(line, overflow_cost=factor * line.overflow_cost)
            for line in self.lines
        ]
        return replace(self, lines=lines, links=[replace(x, price=factor * x.price) for x in self.links])

    def __eq__(self, other: object) -> bool:
        plain = ("lines", "links", "outages", "shift_cutoff", "outage_cutoff")
        if not isinstance(other, Network) or list(self.buses) != list(other.buses):
            return False
        mine, theirs = (collapsed(collapsed(x._loads).swapaxes(0, 1)) for x in (self, other))
        return all(getattr(self, key) == getattr(other, key) for key in plain) and np.array_equal(
            mine, theirs
        )

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{key}={len(getattr(self, key))}" for key in ("buses", "lines", "links", "outages")
        )
        return f"Network({sizes})"


def loads_of(buses: Mapping[str, Any]) -> Loads:
    if not buses:
        raise InputError("the network has no buses; give each name with its load, which may be 0")
    given = {
        f"the load of bus {text(name, 'the name of a bus')}": 0.0 if load is None else load
        for name, load in buses.items()
    }
    named = {field: over_periods(load, field, 1) for field, load in given.items()}
    periods = max(load.shape[1] for load in named.values())
    named = {key: np.broadcast_to(x, (len(x), periods)) if x.shape[1] == 1 else x for key, x in named.items()}
    table = np.empty((*common_shape(named), len(named)))
    for index, load in enumerate(named.values()):
        table[..., index] = load
    return Loads({name: index for index, name in enumerate(buses)}, table)
