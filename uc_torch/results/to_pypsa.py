"""A schedule as the results of the PyPSA network from which its problem was read."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..io.findings import Findings
from ..io.pypsa.components import NOMINAL, Case
from ..io.pypsa.lines import PASSIVE_BRANCHES, branch_names, open_branches
from ..io.pypsa.network import is_network, snapshot_hours
from ..io.pypsa.storage import bus_behind, links_of_stores, other_links, store_names
from ..model.errors import InputError, listing, warn
from ..model.tolerances import MW_TOLERANCE
from ..model.values import Array, shown
from .checked import NOTICEABLE, CheckedSchedule
from .store_value import value_of_stored_energy

CURE = "give the network from which the problem was loaded"


def write_results(schedule: CheckedSchedule, network: Any, snapshots: Any) -> None:
    """Nothing is changed until all results have found their place."""
    if not is_network(network):
        raise InputError(f"the network is {shown(network)}; give a pypsa.Network")
    if not schedule.feasible:
        raise InputError(
            f"the schedule is infeasible ({schedule.violations[0]}), and a network cannot be labelled so; "
            "read it with to_frame()"
        )
    scenario = _scenario_of(schedule, network)
    rows = _rows_of(schedule, network.snapshots, snapshots)
    case = Case(network, scenario)
    results = _Results(schedule, case, rows).all()
    tables = {key: _table_for(network, *key) for key in results}
    for (kind, attribute), by_name in results.items():
        table = tables[kind, attribute]
        labels = [name if scenario is None else (scenario, name) for name in by_name]
        table.iloc[rows, table.columns.get_indexer(labels)] = np.column_stack(list(by_name.values()))
        network.components[kind].dynamic[attribute] = table
    _write_shadow_prices(schedule, case)
    _mark_as_solved(network)


def _write_shadow_prices(schedule: CheckedSchedule, case: Case) -> None:
    """A global constraint's `mu` is the rise in cost for one more unit of its constant."""
    savings = schedule.shadow_prices or {}
    table = case.network.components["GlobalConstraint"].static
    for name, sense in case["GlobalConstraint"].static.sense.items():
        if str(name) in savings:
            saving = _probability(case) * savings[str(name)][0]
            # A saving does not tell which side of an equality binds.
            mu = {"<=": -saving, ">=": saving}.get(sense, np.nan) if saving else 0.0
            table.loc[name if case.scenario is None else (case.scenario, name), "mu"] = mu


def _probability(case: Case) -> float:
    """PyPSA's prices are changes of the expected cost, so they hold their scenario's probability."""
    return 1.0 if case.scenario is None else case.network.scenario_weightings["weight"][case.scenario]


def _table_for(network: Any, kind: str, attribute: str) -> pd.DataFrame:
    """The present results, with every component and scenario. As in PyPSA, what is not solved is 0."""
    components = network.components[kind]
    snapshots = network.snapshots

    def widened(table: pd.DataFrame) -> pd.DataFrame:
        labels = components.static.index
        if table.empty:
            return pd.DataFrame(np.nan, snapshots, labels)
        return table.reindex(index=snapshots, columns=labels).astype(float)

    table = widened(components.dynamic[attribute])
    if attribute == "status":  # PyPSA's files leave out one that is always 1
        ran = (widened(components.dynamic["p"]) > 0) & components.static.committable.astype(bool)
        table = table.mask(table.isna() & ran, 1.0)
    return table.fillna(0.0)


def _mark_as_solved(network: Any) -> None:
    """Fill in the static columns that `optimize` does, and that PyPSA's statistics read."""
    # These are the types' ratings and the branches' carriers. A type may be unknown if the grid was left out.
    with suppress(ValueError), np.errstate(all="ignore"):
        network.calculate_dependent_values()
    for kind, size in NOMINAL.items():
        static = network.components[kind].static
        is_unbuilt = static[f"{size}_extendable"].astype(bool) & ~static.active.astype(bool)
        static[f"{size}_opt"] = static[size].mask(is_unbuilt, static[f"{size}_opt"])


def _scenario_of(schedule: CheckedSchedule, network: Any) -> Any:
    if not network.has_scenarios:
        return None
    index = schedule.origin.get("scenario")
    if not isinstance(index, int) or not 0 <= index < len(network.scenarios):
        raise InputError(
            "the schedule is of none of the network's scenarios; take it from a solve of them all"
        )
    return network.scenarios[index]


def _rows_of(schedule: CheckedSchedule, known: pd.Index, given: Any) -> Any:
    """Where the schedule's periods stand among the snapshots."""
    problem = schedule.problem
    is_named = given is not None
    if not is_named:
        has_times = problem.timestamps is not None and isinstance(known, pd.DatetimeIndex)
        given = problem.timestamps if has_times else known
    rows = known.get_indexer(given) if np.ndim(given) == 1 and known.is_unique else []
    if len(rows) != problem.periods or min(rows) < 0:
        raise InputError(
            f"the schedule's {problem.periods:,} periods are not among the network's {len(known):,} "
            "snapshots; name theirs with snapshots="
        )
    if not is_named and (np.diff(rows) != 1).any():
        raise InputError(
            "the schedule's periods have another step than the snapshots; solve at the network's"
        )
    return rows


class _Results:
    """A schedule's results by component and attribute, then by name, each [T]."""

    def __init__(self, schedule: CheckedSchedule, case: Case, rows: Any) -> None:
        self.schedule = schedule
        self.problem = schedule.problem
        self.case = case
        self.rows = rows
        self.linked = links_of_stores(case)
        self.step = self.problem.period_hours / snapshot_hours(case, Findings())  # 1, unless it was changed
        self.tables: dict[tuple[str, str], dict[Any, Array]] = defaultdict(dict)

    def all(self) -> dict[tuple[str, str], dict[Any, Array]]:
        self._generators()
        self._storage()
        self._branches()
        self._loads()
        self._injections()
        self._prices()
        if not math.isclose(self.step, 1):
            hours = self.problem.period_hours
            warn(
                f"the schedule's periods last {hours:g} h, and the network's snapshots count "
                f"{hours / self.step:g} h. Power and prices are right, but PyPSA's totals and the balances "
                f"of its stores will not be; multiply its snapshot_weightings by {self.step:g}"
            )
        return self.tables

    def _put(self, kind: str, name: Any, **series: Any) -> None:
        for attribute, values in series.items():
            self.tables[kind, attribute][name] = np.asarray(values, float) + 0.0

    def _generators(self) -> None:
        schedule = self.schedule
        generators = self.case["Generator"].active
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

    def _loads(self) -> None:
        loads = self.case["Load"]
        for name in loads.static.index:
            self._put("Load", name, p=loads.of(name, "p_set")[self.rows])
        taken = sum(-row.sign * self.tables["Load", "p"][name] for name, row in loads.active.iterrows())
        if not np.allclose(taken, self.problem.demand[0], atol=MW_TOLERANCE):
            where = "" if self.case.scenario is None else f" in scenario {self.case.scenario}"
            warn(f"the schedule's demand is not the network's load{where}, so the results will not balance")
        self._shedding()

    def _shedding(self) -> None:
        """The loads at a bus, or all of them where there is no grid, lose the same share."""
        grid, by_bus = self.problem.network, self.schedule.bus_shed
        shed = np.array(self.schedule._shed)[:, None] if by_bus is None else by_bus
        if self.problem.shedding_cost is None or shed.max() <= NOTICEABLE:
            return
        loads, power = self.case["Load"].active, self.tables.get(("Load", "p"), {})
        for bus, lost in zip(grid.buses if grid else [None], shed.T, strict=True):
            own = loads[loads.bus.astype(str) == bus] if grid else loads
            drawn = {name: (-sign * power[name]).clip(0) for name, sign in own.sign.items()}
            total = np.maximum(sum(drawn.values()), lost)
            for name, mw in drawn.items():
                power[name] = power[name] * (1 - np.divide(lost, total, out=0 * total, where=mw > 0))
        warn(
            f"the schedule sheds {shed.sum() * self.problem.period_hours:,.6g} MWh, so the loads' p is below "
            "their p_set; PyPSA's statistics will lack the cost of that"
        )

    def _storage(self) -> None:
        sources = {ours: key for key, ours in store_names(self.case).items()}
        for store, plan in zip(self.problem.storage, self.schedule.storage.transpose(1, 2, 0), strict=True):
            if store.name not in sources:
                raise InputError(f"the network has no store {store.name}; add it, or {CURE}")
            kind, name = sources[store.name]
            charge, discharge, spill, energy = plan
            if kind == "StorageUnit":
                flows = {"p": discharge - charge, "p_store": charge, "p_dispatch": discharge, "spill": spill}
                self._put(kind, name, state_of_charge=energy, **flows)
            elif name in self.linked:
                self._put(kind, name, e=energy, p=self._through_links(name, charge, discharge))
            else:
                self._put(kind, name, e=energy, p=discharge - charge)

    def _through_links(self, store: Any, charge: Array, discharge: Array) -> Array:
        """Write the flows of its links, and return what leaves the store itself."""
        links = self.case["Link"]
        reverses = len(self.linked[store]) == 1
        leaving = np.zeros(len(charge))
        for link in self.linked[store]:
            efficiency = links.of(link, "efficiency")[self.rows]
            if links.static.bus1[link] == self.case["Store"].static.bus[store]:
                taken = charge - reverses * discharge
                leaving -= efficiency * taken
            else:
                taken = discharge / np.where(efficiency > 0, efficiency, 1.0) - reverses * charge
                leaving += taken
            self._put("Link", link, p=taken, p0=taken, p1=-efficiency * taken)
        return leaving

    def _branches(self) -> None:
        if (grid := self.problem.network) is None or self.schedule.flow is None:
            self._clear_flows()
            return
        flows = dict(zip(grid.branch_names, self.schedule.flow.T, strict=True))
        names = branch_names(self.case, other_links(self.case, self.linked).index)
        if absent := [key for key, ours in names.items() if ours not in flows]:
            carries_nothing = open_branches(self.case)
            if lost := [
                f"{kind.lower()} {name}" for kind, name in absent if (kind, name) not in carries_nothing
            ]:
                raise InputError(f"the schedule has no flow on {listing(lost)}; {CURE}")
        for (kind, name), ours in names.items():
            flow = flows.get(ours, np.zeros(self.problem.periods))
            self._put(kind, name, p0=flow, p1=-flow)
            if kind == "Link":
                self._put(kind, name, p=flow)

    def _clear_flows(self) -> None:
        """A schedule on one bus has none, and those of an earlier solve must not pass for its own."""
        idle = np.zeros(self.problem.periods)
        names = branch_names(self.case, other_links(self.case, self.linked).index)
        for _, kind, name, port in self.case.users_of_buses():
            if (kind, name) in names:
                self._put(kind, name, **{port.replace("bus", "p"): idle})
                if kind == "Link":
                    self._put(kind, name, p=idle)
        if names:
            warn("the schedule is for one bus, so all flows are written as 0, and the buses will not balance")

    def _injections(self) -> None:
        """What all but the lines and transformers put in at each bus."""
        injected = {bus: np.zeros(self.problem.periods) for bus in self.case["Bus"].static.index}
        for bus, kind, name, port in self.case.users_of_buses():
            power = self.tables.get((kind, port.replace("bus", "p")), {}).get(name)
            if kind not in PASSIVE_BRANCHES and power is not None and bus in injected:
                injected[bus] += power * (-1 if kind == "Link" else self.case[kind].static.sign[name])
        for bus, power in injected.items():
            self._put("Bus", bus, p=power)

    def _prices(self) -> None:
        schedule = self.schedule
        if (system_price := schedule.prices) is None:
            return
        by_bus = {}
        if self.problem.network is not None and schedule.bus_prices is not None:
            by_bus = dict(zip(self.problem.network.buses, schedule.bus_prices.T, strict=True))
        # A bus at which nothing can give or take power has no balance, and PyPSA leaves its price at 0.
        in_use = {
            bus for bus, kind, *_ in self.case.users_of_buses() if kind not in ("Load", "ShuntImpedance")
        }
        buses = self.case["Bus"].static.index
        prices = {bus: by_bus.get(str(bus), system_price) * (bus in in_use) for bus in buses}
        weight = self.step * (self.case.network.snapshot_weightings["objective"].mean() or 1.0)
        hours = self.problem.period_hours
        names = store_names(self.case)
        stores = {store.name: store for store in self.problem.storage}
        for name in (name for name in self.linked if names["Store", name] in stores):
            outside = prices[bus_behind(self.case, name, self.linked)]
            value = value_of_stored_energy(stores[names["Store", name]], outside, hours)
            own_cost = weight * self.case["Store"].of(name, "marginal_cost")[self.rows]
            prices[self.case["Store"].static.bus[name]] = hours * value + own_cost
        probability = _probability(self.case)
        for bus, price in prices.items():
            self._put("Bus", bus, marginal_price=probability * price / weight)
