"""What a schedule states beside its units and stores: renewables' outputs, links' flows and load shed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError, listing, suggestion
from ..model.problem import Problem
from ..model.values import Array, mapping, series

ONE_BUS = "system"  # the name of the only bus, where there is no network


def injection_names(problem: Problem) -> dict[str, list[str]]:
    """The columns of a schedule's injections by kind. There are none unless the problem states them."""
    if not problem._states_injections:
        return {}
    network = problem.network
    buses = list(network.buses) if network else [ONE_BUS]
    return {
        "renewable_power": [renewable.name for renewable in problem.renewables],
        "flow": [link.name for link in network.links] if network else [],
        "bus_shed": buses * (problem.shedding_cost is not None),
    }


def injections_in(problem: Problem, document: Mapping[str, Any]) -> Array | None:
    """[T,I] from series by name. A bus that is left out sheds nothing, and a line's flow is not read."""
    if not problem._states_injections:
        return None
    if network := problem.network:
        known = {"flow": network.branch_names, "bus_shed": list(network.buses)}
        cure = "on a network, give each renewable's output and each link's flow"
    else:
        shed = {ONE_BUS: document["shed"]} if "shed" in document else {}
        document = {"renewable_power": document.get("renewable_power", {}), "bus_shed": shed}
        known = {"bus_shed": [ONE_BUS]}
        cure = "where a limit names a renewable, give each renewable's output"
    columns = []
    for part, names in injection_names(problem).items():
        given = mapping(document.get(part, {}), part)
        if unknown := given.keys() - set(known.get(part, names)):
            name = min(unknown)
            advice = suggestion(name, known.get(part, names))
            raise InputError(f"{part} has '{name}', which the problem lacks; {advice}")
        if part != "bus_shed" and (missing := [name for name in names if name not in given]):
            raise InputError(f"{part} lacks {listing(missing)}; {cure}")
        if part == "bus_shed" and not names and any(series(mw, part).any() for mw in given.values()):
            raise InputError(
                "it sheds load, but the problem has no shedding_cost; check that they belong together"
            )
        for name in names:
            field = "shed" if part == "bus_shed" and not network else f"{part} of {name}"
            mw = series(given[name], field) if name in given else np.zeros((1, problem.periods))
            if mw.shape != (1, problem.periods):
                raise InputError(f"{field} has {mw.size} values; give one per period, {problem.periods}")
            columns.append(mw[0])
    return np.array(columns).reshape(-1, problem.periods).T
