"""A network's tables, as one of its scenarios has them. Nothing is copied, and nothing is changed."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.values import Array

# The attribute that holds each kind's size.
NOMINAL = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Link": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


class Components:
    """All components of one kind, such as the generators, in one scenario."""

    def __init__(self, source: Any, snapshots: Any, scenario: str | None) -> None:
        self.source = source  # PyPSA's own object, which holds every scenario
        self.kind: str = source.name
        self.snapshots = snapshots
        self.scenario = scenario
        self.static = self._of_scenario(source.static, "index")
        self._series: dict[str, Any] = {}

    def _of_scenario(self, table: Any, axis: str) -> Any:
        labels = getattr(table, axis)
        if self.scenario is None or labels.nlevels == 1:
            return table
        return table.loc(axis)[labels.get_level_values(0) == self.scenario].droplevel(0, axis)

    @cached_property
    def active(self) -> Any:
        """The static table, without the components that are switched off."""
        static = self.static
        return static[static.active.astype(bool)] if "active" in static else static

    def series(self, attribute: str) -> Any:
        """The table by snapshot, which has a column only for the components that have such a series."""
        if attribute not in self._series:
            table = self._of_scenario(self.source.dynamic[attribute], "columns")
            default = self.source.defaults.default.get(attribute, np.nan)
            if self.scenario is not None and not np.isnan(default):
                table = table.dropna(axis=1, how="all")  # as a file gives back a series that only others have
            is_aligned = table.index.equals(self.snapshots)
            self._series[attribute] = table if is_aligned else table.reindex(self.snapshots)
        return self._series[attribute]

    def of(self, name: Any, attribute: str) -> Array:
        """[T] one component's input: its series, or else its static value."""
        if name in (table := self.series(attribute)):
            return table[name].to_numpy(float)
        return np.full(len(self.snapshots), self.static.at[name, attribute], float)


class Case:
    """One scenario of a network, or the whole of a network that has none. `case["Line"]` gives the lines."""

    def __init__(self, network: Any, scenario: str | None = None) -> None:
        if network.has_periods:
            raise InputError("it has investment periods, which are unsupported; select one of them")
        self.network = network
        self.scenario = scenario
        self.snapshots = network.snapshots
        self._kinds: dict[str, Components] = {}

    def __getitem__(self, kind: str) -> Components:
        if kind not in self._kinds:
            self._kinds[kind] = Components(self.network.components[kind], self.snapshots, self.scenario)
        return self._kinds[kind]

    def __iter__(self) -> Iterator[Components]:
        """The kinds of which the network has some."""
        return (self[source.name] for source in self.network.components if len(source.static))

    @property
    def first(self) -> "Case":
        """The first scenario, whose impedances PyPSA uses in all."""
        if self.scenario is None or self.scenario == self.network.scenarios[0]:
            return self
        return Case(self.network, self.network.scenarios[0])

    def users_of_buses(self) -> Iterator[tuple[Any, str, Any, str]]:
        """Each end of each active component, as (bus, kind, name, port)."""
        for components in self:
            present = components.active
            ports = present.columns.intersection(components.source.defaults.index)
            for port in (column for column in ports if column.startswith("bus")):
                yield from ((bus, components.kind, name, port) for name, bus in present[port].items())


def cases_of(network: Any) -> list[Case]:
    return [Case(network, name) for name in network.scenarios] if network.has_scenarios else [Case(network)]
