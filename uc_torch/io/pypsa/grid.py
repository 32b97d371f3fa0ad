"""PyPSA's lines, transformers and links."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...model.branch import Line, Link
from ...model.errors import InputError, located
from ...model.limits import check_network_size
from ...model.network import Network
from ...model.values import number
from ..findings import Findings
from .attributes import active
from .storage import Columns


def is_one_bus(network: Any, buses: Collection[str], of_stores: Collection[str]) -> bool:
    """Whether all stands on one of the `buses`, with no branch but the links of stores."""
    branches = (active(network.components[kind]).index for kind in ("Line", "Transformer"))
    links = active(network.components["Link"]).index.difference(list(of_stores))
    return len(buses) <= 1 and not any(map(len, (*branches, links)))


def network_from(
    network: Any, linked: dict[str, list[str]], weight: float, turnover: float, findings: Findings
) -> Network:
    """`weight` scales costs, and `turnover` is more MW than all else can give or take.

    The stores that are `linked` have taken in their links and their own buses.
    """
    links = active(network.components["Link"]).drop([link for own in linked.values() for link in own])
    check_network_size(len(network.buses), len(network.lines) + len(network.transformers) + len(links))
    loads: dict[str, Any] = dict.fromkeys(
        map(str, network.buses.index.drop(network.stores.bus[list(linked)])), 0.0
    )
    set_points = Columns(network, "Load")
    for name, row in active(network.components["Load"]).iterrows():
        if str(row.bus) not in loads:
            raise InputError(f"load {name} is at the unknown bus '{row.bus}'; add that bus")
        loads[str(row.bus)] = loads[str(row.bus)] - row.sign * set_points.of(name, "p_set")
    taken: set[str] = set()

    def unique(kind: str, name: str) -> str:
        """Components of different kinds may share a name."""
        taken.add(own := f"{kind.lower()} {name}" if str(name) in taken else str(name))
        return own

    lines = []
    for kind, table in _with_reactances(network).items():
        columns = Columns(network, kind)
        for name, row in table.iterrows():
            with located(f"{kind.lower()} {name}"):
                rating = number(row.s_nom, "s_nom", 0, unlimited=True)
            limit = rating if np.isinf(rating) else rating * columns.of(name, "s_max_pu")
            shift = np.radians(columns.of(name, "phase_shift")) if kind == "Transformer" else np.zeros(1)
            if np.ptp(shift) > 0:
                findings.cannot_express(
                    "a phase_shift that varies in time (its first value then holds)", name
                )
            ends = (str(row.bus0), str(row.bus1))
            lines.append(Line(unique(kind, name), *ends, row.reactance, limit, phase_shift=shift[0]))
    chosen = []
    columns = Columns(network, "Link")
    for name, row in links.iterrows():
        if (columns.of(name, "efficiency") != 1).any():
            findings.cannot_express("links with losses (they then have none)", name)
        size = 2 * turnover if np.isinf(row.p_nom) else row.p_nom
        most, least, price = (columns.of(name, key) for key in ("p_max_pu", "p_min_pu", "marginal_cost"))
        ends = (str(row.bus0), str(row.bus1))
        chosen.append(Link(unique("Link", name), *ends, size * most, size * least + 0.0, weight * price))
    return Network(loads, lines, chosen)


def _with_reactances(network: Any) -> dict[str, Any]:
    """PyPSA fills them in from its catalogues, so it is given a copy."""
    import pypsa

    own = pypsa.Network()
    for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
        own.components[kind].static = network.components[kind].static.copy()
    tables = {kind: active(own.components[kind]) for kind in ("Line", "Transformer")}
    for kind, table in tables.items():
        for name, bus in (*table.bus0.items(), *table.bus1.items()):
            if bus not in own.buses.index:
                raise InputError(
                    f"an end of {kind.lower()} {name} is at the unknown bus '{bus}'; add that bus"
                )
    try:
        own.calculate_dependent_values()
    except (ValueError, KeyError) as error:
        raise InputError(f"PyPSA cannot work out its reactances ({error}); mend the lines' types") from None
    tables = {kind: active(own.components[kind]) for kind in tables}
    lines = tables["Line"]
    is_direct = own.buses.carrier[lines.bus0].to_numpy() == "DC"  # there, resistance shares the flows
    return {
        "Line": lines.assign(reactance=np.where(is_direct, lines.r_pu_eff, lines.x_pu_eff)),
        "Transformer": tables["Transformer"].assign(reactance=tables["Transformer"].x_pu_eff),
    }
