"""PyPSA's buses and links, which with its lines make our network."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...model.branch import Link
from ...model.errors import InputError
from ...model.network import Network
from ...model.tolerances import check_network_size
from ..findings import Findings
from .components import Case
from .lines import PASSIVE_BRANCHES, branch_names, lines_from
from .storage import Linked, link_limits, other_links


def is_one_bus(case: Case, buses: Collection[str], linked: Linked) -> bool:
    """Whether all stands on one of the `buses`, with no branch but the links of stores."""
    branches = (*(case[kind].active for kind in PASSIVE_BRANCHES), other_links(case, linked))
    return len(buses) <= 1 and not any(map(len, branches))


def network_from(case: Case, linked: Linked, weight: float, turnover: float, findings: Findings) -> Network:
    """`weight` scales costs, and `turnover` is more MW than all else can give or take.

    The stores that are `linked` have taken in their links and their own buses.
    """
    buses = case["Bus"].static.index
    links = other_links(case, linked)
    check_network_size(len(buses), sum(len(case[kind].active) for kind in PASSIVE_BRANCHES) + len(links))
    loads: dict[str, Any] = dict.fromkeys(map(str, buses.drop(case["Store"].static.bus[list(linked)])), 0.0)
    for name, row in case["Load"].active.iterrows():
        if str(row.bus) not in loads:
            raise InputError(f"load {name} is at the unknown bus '{row.bus}'; add that bus")
        loads[str(row.bus)] = loads[str(row.bus)] - row.sign * case["Load"].of(name, "p_set")
    names = branch_names(case, links.index)
    chosen = []
    for name, row in links.iterrows():
        if np.any(case["Link"].of(name, "efficiency") != 1):
            findings.cannot_express("links with losses (they then have none)", name)
        least, most = link_limits(case, name, 2 * turnover)
        price = weight * case["Link"].of(name, "marginal_cost")
        chosen.append(Link(names["Link", name], str(row.bus0), str(row.bus1), most, least, price))
    return Network(loads, lines_from(case, names, findings), chosen)
