"""The network in our own problem format."""

import math
from collections.abc import Mapping
from dataclasses import MISSING
from dataclasses import fields as fields_of
from typing import Any

import numpy as np

from ..model.branch import Branch, Line, Link
from ..model.errors import located
from ..model.network import Network
from ..model.series import shortest
from ..model.tolerances import check_network_size
from ..model.values import fields, mapping

SETTINGS = ("outages", "shift_cutoff", "outage_cutoff")
LIMITS = ("limit", "emergency_limit")  # null is no limit


def is_ours(network: Any) -> bool:
    """Other tools extend the format under the same name."""
    buses = network.get("buses") if isinstance(network, Mapping) else None
    return isinstance(buses, Mapping) and not any(isinstance(load, Mapping) for load in buses.values())


def network_from(entry: Any) -> Network:
    fields(entry, "the network", ("buses",), ("lines", "links", *SETTINGS))
    lines, links = (mapping(entry.get(key, {}), key) for key in ("lines", "links"))
    check_network_size(len(entry["buses"]), len(lines) + len(links))
    return Network(
        entry["buses"],
        [Line(name, **_fields(Line, name, line)) for name, line in lines.items()],
        [Link(name, **_fields(Link, name, link)) for name, link in links.items()],
        **{key: entry[key] for key in SETTINGS if key in entry},
    )


def _fields(kind: type[Branch], name: str, entry: Any) -> dict[str, Any]:
    what = kind.__name__.lower()
    known = {field.name: field.default is MISSING for field in fields_of(kind)[1:]}
    with located(f"{what} {name}"):
        given = fields(
            entry, f"the {what}", [key for key, is_required in known.items() if is_required], known
        )
    return {key: math.inf if key in LIMITS and value is None else value for key, value in given.items()}


def plain(values: Any) -> Any:
    """A field as JSON holds it: a number, a list, or a list for each scenario. Infinity is null."""
    if isinstance(values, np.ndarray):
        return (values[0] if len(values) == 1 else values).tolist()
    return None if values == math.inf else values


def _branch_document(branch: Branch) -> dict[str, Any]:
    usual: dict[str, Any] = {field.name: field.default for field in fields_of(branch)[1:]}
    if isinstance(branch, Line):
        usual["emergency_limit"] = branch.limit
    given = {key: getattr(branch, key) for key in usual}
    return {key: plain(value) for key, value in given.items() if not np.array_equal(value, usual[key])}


def network_document(network: Network) -> dict[str, Any]:
    return {
        "buses": {bus: plain(shortest(load)) for bus, load in network.buses.items()},
        "lines": {line.name: _branch_document(line) for line in network.lines},
        "links": {link.name: _branch_document(link) for link in network.links},
        **{key: getattr(network, key) for key in SETTINGS if getattr(network, key)},
    }
