"""PyPSA's storage units, and its stores with the links that fill and empty them."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...model.errors import located
from ...model.storage import Storage
from ...model.values import Array, number
from ..findings import Findings
from .components import Case, Components
from .generator import UNLIMITED

Linked = dict[Any, list[Any]]  # some stores, each with its own links


def links_of_stores(case: Case) -> Linked:
    """For each store that is alone on a bus with nothing but a way in and a way out, those links."""
    stores = case["Store"].active
    links = case["Link"]
    users = defaultdict(list)
    for bus, *user in case.users_of_buses() if len(stores) else ():
        users[bus].append(user)
    found = {}
    for store, bus in stores.bus.items():
        others = [user for user in users[bus] if user[:2] != ["Store", store]]
        names = [name for kind, name, port in others if kind == "Link" and port in ("bus0", "bus1")]
        if not names or len(names) < len(others) or len({port for *_, port in others}) < len(others):
            continue
        far_ends = {*links.static.bus0[names], *links.static.bus1[names]} - {bus}
        reverses = any(links.of(name, "p_min_pu").any() for name in names)
        is_lossless = len(names) == 1 and (links.of(names[0], "efficiency") == 1).all()
        if len(far_ends) == 1 and (is_lossless or not reverses):
            found[store] = names
    shared = [link for names in found.values() for link in names]
    return {store: names for store, names in found.items() if all(shared.count(x) == 1 for x in names)}


def other_links(case: Case, linked: Linked) -> Any:
    """The table of the active links that belong to no store."""
    return case["Link"].active.drop([link for links in linked.values() for link in links])


def bus_behind(case: Case, store: Any, linked: Linked) -> Any:
    """The bus at the far end of a store's links."""
    link = case["Link"].static.loc[linked[store][0]]
    return link.bus0 if link.bus1 == case["Store"].static.bus[store] else link.bus1


def link_limits(case: Case, name: Any, ample: float) -> tuple[Array, Array]:
    """[T] the least and the most MW of a link. With an infinite rating, `ample` MW stand for no limit."""
    size = case["Link"].static.p_nom[name]
    shares = (case["Link"].of(name, key) for key in ("p_min_pu", "p_max_pu"))
    least, most = (ample * np.sign(share) if np.isinf(size) else size * share for share in shares)
    return least + 0.0, most


def store_names(case: Case) -> dict[tuple[str, Any], str]:
    """Our name for each (kind, name). A store that is named like a storage unit has "store" in front."""
    units = {("StorageUnit", name): str(name) for name in case["StorageUnit"].active.index}
    taken = set(units.values())
    stores = case["Store"].active.index
    return units | {("Store", name): f"store {name}" if str(name) in taken else str(name) for name in stores}


class StorageReader:
    """`weight` scales costs, and `hours` energy. `turnover` is more MW than the rest can give or take.

    A period will last no less than `shortest` hours, once the step has been changed.
    """

    def __init__(
        self, case: Case, weight: float, hours: float, shortest: float, turnover: float, findings: Findings
    ) -> None:
        self.case = case
        self.weight = weight
        self.hours = hours
        self.shortest = shortest
        self.turnover = turnover
        self.findings = findings
        self.units, self.stores, self.links = (case[kind] for kind in ("StorageUnit", "Store", "Link"))

    def all(self, linked: Linked, has_grid: bool) -> list[Storage]:
        units = self.units.active
        found = {str(name): self._storage_unit(name, row) for name, row in units.iterrows()}
        buses = {str(name): bus for name, bus in units.bus.items()}
        names = store_names(self.case)
        attached = {*self.case["Generator"].active.bus, *self.case["Load"].active.bus}
        direct = []
        for name, row in self.stores.active.iterrows():
            if name not in linked and row.bus not in attached and not has_grid:
                self.findings.cannot_express("stores on a bus without generators or loads", name)
                continue
            key = names["Store", name]
            found[key] = self._store(name, row)
            buses[key] = row.bus
            if name in linked:
                buses[key] = bus_behind(self.case, name, linked)
                found[key] |= self._through_links(row.bus, found[key], linked[name])
            else:
                direct.append(found[key])

        # A store has no limit on its power, so give it one that cannot bind.
        def power(fields: dict[str, Any]) -> float:
            return float(np.max(fields["charge_max"]) + np.max(fields["discharge_max"]))

        together = sum(map(power, found.values()))
        for fields, most in [(x, self.turnover + max(together - power(x), 0)) for x in direct]:
            fields["charge_max"] = fields["discharge_max"] = min(fields["charge_max"], most)
        return [Storage(key, **own, bus=str(buses[key]) if has_grid else None) for key, own in found.items()]

    def _level(
        self, columns: Components, name: str, cyclic: bool, initial: float, pin: str
    ) -> dict[str, Any]:
        loss = 1 - (1 - columns.of(name, "standing_loss")) ** self.hours
        if not cyclic:  # PyPSA's initial energy enters without loss
            loss[0] = 0
        return {
            "standing_loss": loss,
            "holding_cost": self.weight * columns.of(name, "marginal_cost_storage"),
            "pinned": columns.of(name, pin),
            **({"cyclic": True} if cyclic else {"initial_energy": initial}),
        }

    def _storage_unit(self, name: str, row: Any) -> dict[str, Any]:
        with located(f"storage unit {name}"):
            size = number(row.p_nom, "p_nom", 0)
            hours = number(row.max_hours, "max_hours", 0, unlimited=True)
        fields = self._level(
            self.units, name, row.cyclic_state_of_charge, row.state_of_charge_initial, "state_of_charge_set"
        )
        fields |= _limits(0.0, min(size * hours, UNLIMITED) if size else 0.0, fields.pop("pinned"))
        fields |= {
            "discharge_cost": self.weight * self.units.of(name, "marginal_cost"),
            "spill_cost": self.weight * self.units.of(name, "spill_cost"),
            "inflow": self.units.of(name, "inflow"),
        }
        for flow, limit, efficiency in (
            ("charge", -size * self.units.of(name, "p_min_pu"), self.units.of(name, "efficiency_store")),
            ("discharge", size * self.units.of(name, "p_max_pu"), self.units.of(name, "efficiency_dispatch")),
        ):
            fields |= self._flow(name, flow, limit, efficiency)
        return fields

    def _flow(self, name: str, flow: str, limit: Array, efficiency: Array) -> dict[str, Array]:
        """A reservoir is often given no efficiency for the charging that it cannot do."""
        is_odd = (efficiency < 1e-6) | (efficiency > 1)
        if (is_odd & (limit != 0)).any():
            self.findings.cannot_express(f"a {flow} efficiency of 0 or above 1 (no {flow} then)", name)
        return {f"{flow}_max": limit * ~is_odd + 0.0, f"{flow}_efficiency": np.where(is_odd, 1.0, efficiency)}

    def _store(self, name: str, row: Any) -> dict[str, Any]:
        with located(f"store {name}"):
            size = min(number(row.e_nom, "e_nom", 0, unlimited=True), UNLIMITED)
        fields = self._level(self.stores, name, row.e_cyclic, row.e_initial, "e_set")
        low, high = (size * self.stores.of(name, key) for key in ("e_min_pu", "e_max_pu"))
        fields |= _limits(low, high, fields.pop("pinned"))
        levels = [low.min(), high.max(), fields.get("initial_energy", 0.0), 0.0]
        price = self.weight * self.stores.of(name, "marginal_cost")
        most = np.ptp(levels) / self.shortest
        return fields | {
            "charge_max": most,
            "discharge_max": most,
            "charge_cost": -price,
            "discharge_cost": price,
        }

    def _through_links(self, bus: str, store: dict[str, Any], names: list[str]) -> dict[str, Any]:
        """A link's rating and cost hold where its flow begins."""
        links = self.links.static
        fields: dict[str, Any] = {"charge_max": 0.0, "discharge_max": 0.0}
        for name in names:
            least, limit = link_limits(self.case, name, store["charge_max"] + self.turnover)
            efficiency = self.links.of(name, "efficiency")
            price = self.weight * self.links.of(name, "marginal_cost")
            flow, back = ("charge", "discharge") if links.bus1[name] == bus else ("discharge", "charge")
            fields |= self._flow(name, flow, limit if flow == "charge" else limit * efficiency, efficiency)
            efficiency = fields[f"{flow}_efficiency"]
            if flow == "charge":
                fields["charge_cost"] = price + store["charge_cost"] * efficiency
            else:
                fields["discharge_cost"] = (price + store["discharge_cost"]) / efficiency
            if least.any():
                fields |= {f"{back}_max": 0.0 - least, f"{back}_cost": store[f"{back}_cost"] - price}
        return fields


def _limits(low: Array | float, high: Array | float, pinned: Array) -> dict[str, Array]:
    """fmin and fmax pass over NaN, which is no pin."""
    return {"energy_min": np.fmax(low, pinned), "energy_max": np.fmin(high, pinned)}
