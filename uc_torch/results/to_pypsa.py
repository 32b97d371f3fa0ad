"""A schedule as the results of the PyPSA network from which its problem was read."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..io.pypsa.attributes import active
from ..io.pypsa.network import is_network
from ..io.pypsa.storage import Columns, links_of_stores
from ..model.errors import InputError, listing
from ..model.values import Array, shown

if TYPE_CHECKING:
    from .schedule import Schedule

CURE = "give the network from which the problem was loaded"


def write_results(schedule: "Schedule", network: Any, snapshots: Any) -> None:
    """Nothing is changed until all results have found their place."""
    if not is_network(network):
        raise InputError(f"the network is {shown(network)}; give a pypsa.Network")
    if not schedule.feasible:
        raise InputError(
            f"the schedule is infeasible ({schedule.violations[0]}), and a network cannot be labelled so; "
            "read it with to_frame()"
        )
    scenario = _scenario_of(schedule, network)
    own = network if scenario is None else network.get_scenario(scenario)
    results = _Results(schedule, own, _rows_of(schedule, network.snapshots, snapshots))
    for (kind, attribute), by_name in results.all().items():
        tables = network.components[kind].dynamic
        columns = written = pd.Index(list(by_name), name="name")
        if scenario is not None:  # PyPSA expects each table to have every scenario
            columns = pd.MultiIndex.from_product([network.scenarios, columns], names=["scenario", "name"])
            written = columns[columns.get_level_values("scenario") == scenario]
        old = tables[attribute]
        if len(old.columns):
            table = old.reindex(columns=old.columns.union(columns, sort=False), fill_value=0.0).astype(float)
        else:
            table = pd.DataFrame(0.0, network.snapshots, columns)  # as PyPSA leaves what it has not solved
        table.iloc[results.rows, table.columns.get_indexer(written)] = np.column_stack(list(by_name.values()))
        tables[attribute] = table


def _scenario_of(schedule: "Schedule", network: Any) -> Any:
    if not network.has_scenarios:
        return None
    index = schedule.origin.get("scenario")
    if not isinstance(index, int) or not 0 <= index < len(network.scenarios):
        raise InputError(
            "the schedule is of none of the network's scenarios; take it from a solve of them all"
        )
    return network.scenarios[index]


def _rows_of(schedule: "Schedule", known: pd.Index, given: Any) -> Any:
    """Where the schedule's periods stand among the snapshots."""
    problem = schedule.problem
    if given is None:
        has_times = problem.timestamps is not None and isinstance(known, pd.DatetimeIndex)
        given = problem.timestamps if has_times else known
    rows = known.get_indexer(given) if np.ndim(given) == 1 and known.is_unique else []
    if len(rows) != problem.periods or min(rows) < 0:
        raise InputError(
            f"the schedule's {problem.periods:,} periods are not among the network's {len(known):,} "
            "snapshots; name theirs with snapshots="
        )
    return rows


class _Results:
    """By component and attribute, then by name, each [T]."""

    def __init__(self, schedule: "Schedule", network: Any, rows: Any) -> None:
        self.schedule = schedule
        self.problem = schedule.problem
        self.network = network
        self.rows = rows
        self.linked = links_of_stores(network)
        self.tables: dict[tuple[str, str], dict[Any, Array]] = defaultdict(dict)

    def all(self) -> dict[tuple[str, str], dict[Any, Array]]:
        self._generators()
        self._storage()
        self._branches()
        self._prices()
        set_points = Columns(self.network, "Load")
        for name in self._active("Load").index:
            self._put("Load", name, p=set_points.of(name, "p_set")[self.rows])
        return self.tables

    def _active(self, kind: str) -> Any:
        return active(self.network.components[kind])

    def _put(self, kind: str, name: Any, **series: Any) -> None:
        for attribute, values in series.items():
            self.tables[kind, attribute][name] = np.asarray(values, float) + 0.0

    def _generators(self) -> None:
        schedule = self.schedule
        generators = self._active("Generator")
        power = dict(zip(self.problem.unit_names, schedule.power.T, strict=True)) | schedule.renewable_power
        if odd := sorted(power.keys() ^ set(map(str, generators.index))):
            raise InputError(f"the schedule and the network have other generators ({listing(odd)}); {CURE}")
        place = {name: index for index, name in enumerate(self.problem.unit_names)}
        for name, row in generators.iterrows():
            is_as_read = row.sign > 0 or (row.sign < 0 and not row.committable)
            self._put("Generator", name, p=np.divide(power[str(name)], row.sign if is_as_read else 1.0))
            if row.committable and str(name) in place:
                on = schedule.commitment[:, place[str(name)]]
                before = np.r_[self.problem.units[place[str(name)]].initially_on, on[:-1]]
                self._put("Generator", name, status=on, start_up=on & ~before, shut_down=before & ~on)

    def _storage(self) -> None:
        units = {str(name): name for name in self._active("StorageUnit").index}
        stores = {f"store {x}" if str(x) in units else str(x): x for x in self._active("Store").index}
        for store, plan in zip(self.problem.storage, self.schedule.storage.transpose(1, 2, 0), strict=True):
            charge, discharge, spill, energy = plan
            if store.name in units:
                flows = {"p": discharge - charge, "p_store": charge, "p_dispatch": discharge, "spill": spill}
                self._put("StorageUnit", units[store.name], state_of_charge=energy, **flows)
            elif (name := stores.get(store.name)) is None:
                raise InputError(f"the network has no store {store.name}; add it, or {CURE}")
            elif name in self.linked:
                self._put("Store", name, e=energy, p=self._through_links(name, charge, discharge))
            else:
                self._put("Store", name, e=energy, p=discharge - charge)

    def _through_links(self, store: Any, charge: Array, discharge: Array) -> Array:
        """Write the flows of its links, and return what leaves the store itself."""
        links = self.linked[store]
        reverses = len(links) == 1
        leaving = np.zeros(len(charge))
        for link in links:
            efficiency = Columns(self.network, "Link").of(link, "efficiency")[self.rows]
            if self.network.links.bus1[link] == self.network.stores.bus[store]:
                taken = charge - reverses * discharge
                leaving -= efficiency * taken
            else:
                taken = discharge / np.where(efficiency > 0, efficiency, 1.0) - reverses * charge
                leaving += taken
            self._put("Link", link, p0=taken, p1=-efficiency * taken)
        return leaving

    def _branches(self) -> None:
        if (grid := self.problem.network) is None or self.schedule.flow is None:
            return
        flow = dict(zip(grid.branch_names, self.schedule.flow.T, strict=True))
        of_stores = [link for links in self.linked.values() for link in links]
        for kind in ("Line", "Transformer", "Link"):  # of two with one name, the later has its kind in front
            for name in self._active(kind).index.drop(of_stores * (kind == "Link")):
                key = str(name) if str(name) in flow else f"{kind.lower()} {name}"
                if key not in flow:
                    raise InputError(f"the schedule has no flow on {kind.lower()} {name}; {CURE}")
                self._put(kind, name, p0=flow[key], p1=-flow.pop(key))

    def _prices(self) -> None:
        schedule = self.schedule
        if schedule.prices is None:
            return
        weight = self.network.snapshot_weightings["objective"].mean() or 1.0
        by_bus = {}
        if self.problem.network is not None and schedule.bus_prices is not None:
            by_bus = dict(zip(self.problem.network.buses, schedule.bus_prices.T, strict=True))
        for bus in self.network.buses.index.drop(self.network.stores.bus[list(self.linked)]):
            self._put("Bus", bus, marginal_price=by_bus.get(str(bus), schedule.prices) / weight)
