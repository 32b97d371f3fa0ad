"""A whole network as a problem, and the state that its stored results leave."""

from collections import defaultdict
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


def is_network(source: Any) -> bool:
    return any(
        kind.__module__.startswith("pypsa.") and kind.__name__ == "Network" for kind in type(source).__mro__
    )


def problem_from(network: Any, findings: Findings) -> Problem:
    if network.has_periods or network.has_scenarios:
        raise InputError(
            "it has investment periods or stochastic scenarios, which are unsupported; select one of them"
        )
    generators = active(network.components["Generator"])
    check_size(len(generators), len(network.snapshots))
    refuse_what_is_not_modelled(network, findings)
    if len(buses := dict.fromkeys([*generators.bus, *active(network.components["Load"]).bus])) > 1:
        findings.cannot_express("several buses (they become one)", *buses)
    weights = series(network.snapshot_weightings.objective.to_numpy(), "the snapshot weighting", 0)
    if np.ptp(weights) > 0:
        findings.cannot_express("snapshot weightings that vary (their mean then holds)")
    weight = float(weights[0, 0] if np.ptp(weights) == 0 else weights.mean())

    dense = {key: network.get_switchable_as_dense("Generator", key) for key in SERIES}
    members = []
    by_unit: dict[str, Any] = defaultdict(dict)
    for name, row in generators.iterrows():
        values = {key: table[name].to_numpy(float) for key, table in dense.items()}
        generator = Generator(str(name), row, values, weight, findings)
        members.append(generator.member())
        for kind, numbers in generator.series.items():
            by_unit[kind][str(name)] = numbers
    return Problem(
        [member for member in members if isinstance(member, Unit)],
        _demand(network),
        renewables=[member for member in members if isinstance(member, Renewable)],
        period_hours=weight or 1.0,
        name=str(network.name or "network"),
        **by_unit,
    )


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
    return Stored(known, on > 0.5, power * generators.sign.to_numpy(float))
