"""A whole network as a problem, and the state that its stored results leave."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.limits import check_size
from ...model.problem import Problem
from ...model.renewable import Renewable
from ...model.unit import Unit
from ...model.values import Array, series
from ..adjust import Stored
from ..findings import Findings
from .attributes import active, refuse_what_is_not_modelled
from .generator import SERIES, Generator
from .grid import is_one_bus, network_from
from .storage import StorageReader, links_of_stores, stored_levels


def is_network(source: Any) -> bool:
    return any(
        kind.__module__.startswith("pypsa.") and kind.__name__ == "Network" for kind in type(source).__mro__
    )


def problem_from(network: Any, findings: Findings) -> Problem:
    """For a network without scenarios."""
    if network.has_periods:
        raise InputError("it has investment periods, which are unsupported; select one of them")
    generators = active(network.components["Generator"])
    check_size(len(generators), len(network.snapshots))
    linked = links_of_stores(network)
    of_stores = [link for links in linked.values() for link in links]
    refuse_what_is_not_modelled(network, of_stores, findings)
    buses = _buses(network, linked)
    has_grid = not (findings.one_bus or is_one_bus(network, buses, of_stores))
    if len(buses) > 1 and not has_grid:
        findings.leaves_out("several buses (they become one)", *buses)
    weight = _weighting(network, "objective", findings)
    has_stores = any(len(active(network.components[kind])) for kind in ("StorageUnit", "Store"))
    hours = (_weighting(network, "stores", findings) if has_stores else weight) or 1.0

    dense = {key: network.get_switchable_as_dense("Generator", key) for key in SERIES}
    members = []
    demand = _demand(network)
    turnover = abs(demand).max()
    by_unit: dict[str, Any] = defaultdict(dict)
    for name, row in generators.iterrows():
        values = {key: table[name].to_numpy(float) for key, table in dense.items()}
        generator = Generator(str(name), row, values, weight, findings)
        members.append(replace(generator.member(), bus=str(row.bus)) if has_grid else generator.member())
        turnover += max(abs(generator.low).max(), abs(generator.high).max())
        for kind, numbers in generator.series.items():
            by_unit[kind][str(name)] = numbers
    stores = StorageReader(network, weight, hours, turnover, findings).all(linked, has_grid)
    turnover += sum(float(np.max(store.charge_max) + np.max(store.discharge_max)) for store in stores)
    return Problem(
        [member for member in members if isinstance(member, Unit)],
        demand,
        renewables=[member for member in members if isinstance(member, Renewable)],
        storage=stores,
        network=network_from(network, linked, weight, turnover, findings) if has_grid else None,
        period_hours=hours,
        period_weight=weight / hours or 1.0,
        timestamps=network.snapshots if network.snapshots.dtype.kind == "M" else None,
        name=str(network.name or "network"),
        **by_unit,
    )


def _buses(network: Any, linked: dict[str, list[str]]) -> list[str]:
    """Those that have something on them. A store behind links stands at their far end."""
    kinds = ("Generator", "Load", "StorageUnit")
    buses = [bus for kind in kinds for bus in active(network.components[kind]).bus]
    for store, links in linked.items():
        ends = [*network.links.bus0[links], *network.links.bus1[links]]
        buses += [bus for bus in ends if bus != network.stores.bus[store]]
    return list(dict.fromkeys(buses))


def _weighting(network: Any, column: str, findings: Findings) -> float:
    weights = series(network.snapshot_weightings[column].to_numpy(), "the snapshot weighting", 0)
    if np.ptp(weights) > 0:
        findings.cannot_express("snapshot weightings that vary (their mean then holds)")
    if column == "stores" and not weights.all():
        findings.cannot_express("a weighting of 0 for stores (an hour then holds)")
    return float(weights[0, 0] if np.ptp(weights) == 0 else weights.mean())


def _demand(network: Any) -> Array:
    loads = active(network.components["Load"])
    set_points = network.get_switchable_as_dense("Load", "p_set")[loads.index]
    return set_points.to_numpy(float) @ -loads.sign.to_numpy(float)


def stored_results(network: Any, problem: Problem) -> Stored | None:
    """PyPSA fills the snapshots that it has not solved with zeros."""
    output = network.generators_t.p
    if output.empty:
        return None
    solved = (output.fillna(0) != 0).any(axis=1).to_numpy() | (_demand(network) == 0)
    generators = network.generators.rename(index=str).loc[problem.unit_names]
    power = output.rename(columns=str).reindex(columns=generators.index).to_numpy(float)
    status = network.generators_t.status.rename(columns=str).reindex(columns=generators.index)
    on = np.where(generators.committable.to_numpy(bool), status.to_numpy(float), 1.0)
    known = solved[:, None] & ~np.isnan(power) & ~np.isnan(on)
    energy = np.where(solved[:, None], stored_levels(network, [s.name for s in problem.storage]), np.nan)
    return Stored(known, on > 0.5, power * generators.sign.to_numpy(float), energy)
