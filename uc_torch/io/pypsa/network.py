"""A whole network as a problem. PyPSA commits in each scenario on its own, so they are an ordinary batch."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.errors import listing, located
from ...model.problem import Problem
from ...model.renewable import Renewable
from ...model.tolerances import check_size
from ...model.unit import Unit
from ...model.values import Array, series
from ..findings import Findings
from ..stacking import stacked
from ..steps import Strain
from .attributes import refuse_what_is_not_modelled
from .budgets import BudgetReader, with_budgets
from .components import Case, cases_of
from .generator import Generator, is_unit
from .grid import is_one_bus, network_from
from .storage import Linked, StorageReader, bus_behind, links_of_stores


def is_network(source: Any) -> bool:
    return any(
        kind.__module__.startswith("pypsa.") and kind.__name__ == "Network" for kind in type(source).__mro__
    )


def problem_from(network: Any, findings: Findings, strain: Strain) -> Problem:
    """The problem at the network's own step. What stands for no limit cannot bind under `strain` either."""
    cases = cases_of(network)
    if network.has_risk_preference and network.risk_preference["omega"]:
        findings.cannot_express("a risk preference (the expected cost then counts alone)")
    for case in cases:  # before any error that might only follow from it
        check_size(len(case["Generator"].active), len(case.snapshots))
        refuse_what_is_not_modelled(case, findings)
    weight = _weighting(network, "objective", findings)
    fleets = []
    by_name = defaultdict(list)
    for case in cases:
        with _located_in(case):
            generators = case["Generator"]
            names = generators.active.index
            fleets.append([Generator(generators, name, weight, strain.step, findings) for name in names])
        for generator in fleets[-1]:
            by_name[generator.name].append(generator)
    units = {name for name, same in by_name.items() if is_unit(same)}
    problems = []
    budgets = []
    for case, fleet in zip(cases, fleets, strict=True):
        with _located_in(case):
            problems.append(_problem_of(case, fleet, units, weight, strain, findings))
            budgets.append(BudgetReader(case, fleet, problems[-1], findings).all())
    problems = with_budgets(problems, budgets)
    if not network.has_scenarios:
        return problems[0]
    findings.note(f"the scenarios are, from 0: {listing(network.scenarios)}")
    weights = network.scenario_weightings["weight"].to_numpy(float)
    return stacked(problems, [f"scenario {case.scenario}" for case in cases], weights, findings)


def _located_in(case: Case) -> AbstractContextManager[None]:
    return nullcontext() if case.scenario is None else located(f"scenario {case.scenario}")


def _problem_of(
    case: Case,
    fleet: list[Generator],
    units: Collection[str],
    weight: float,
    strain: Strain,
    findings: Findings,
) -> Problem:
    """One scenario. The generators that are not among the `units` become resources."""
    linked = links_of_stores(case)
    buses = _buses(case, linked)
    has_grid = not (findings.one_bus or is_one_bus(case, buses, linked))
    if len(buses) > 1 and not has_grid:
        findings.leaves_out("several buses (they become one)", *buses)
    hours = snapshot_hours(case, findings)

    members = []
    demand = _demand(case)
    turnover = max(abs(demand).max(), strain.peak)
    by_unit: dict[str, Any] = defaultdict(dict)
    for generator in fleet:
        member = generator.unit() if generator.name in units else generator.resource()
        members.append(replace(member, bus=str(generator.row.bus)) if has_grid else member)
        turnover += max(abs(generator.low).max(), abs(generator.high).max())
        for kind, numbers in generator.series.items():
            by_unit[kind][generator.name] = numbers
    stores = StorageReader(case, weight, hours, strain.step * hours, turnover, findings).all(linked, has_grid)
    turnover += sum(float(np.max(store.charge_max) + np.max(store.discharge_max)) for store in stores)
    return Problem(
        [member for member in members if isinstance(member, Unit)],
        demand,
        renewables=[member for member in members if isinstance(member, Renewable)],
        storage=stores,
        network=network_from(case, linked, weight, turnover, findings) if has_grid else None,
        period_hours=hours,
        period_weight=weight / hours or 1.0,
        timestamps=case.snapshots if case.snapshots.dtype.kind == "M" else None,
        name=str(case.network.name or "network"),
        **by_unit,
    )


def _buses(case: Case, linked: Linked) -> list[str]:
    """Those that have something on them. A store behind links stands at their far end."""
    buses = [bus for kind in ("Generator", "Load", "StorageUnit") for bus in case[kind].active.bus]
    return list(dict.fromkeys([*buses, *(bus_behind(case, store, linked) for store in linked)]))


def snapshot_hours(case: Case, findings: Findings) -> float:
    """How long a snapshot lasts: as the stores count it, or else as the costs do."""
    has_stores = any(len(case[kind].active) for kind in ("StorageUnit", "Store"))
    return _weighting(case.network, "stores" if has_stores else "objective", findings) or 1.0


def _weighting(network: Any, column: str, findings: Findings) -> float:
    weights = series(network.snapshot_weightings[column].to_numpy(), "the snapshot weighting", 0)
    if np.ptp(weights) > 0:
        findings.cannot_express("snapshot weightings that vary (their mean then holds)")
    if column == "stores" and not weights.all():
        findings.cannot_express("a weighting of 0 for stores (an hour then holds)")
    return float(weights[0, 0] if np.ptp(weights) == 0 else weights.mean())


def _demand(case: Case) -> Array:
    loads = case["Load"]
    drawn = (-sign * loads.of(name, "p_set") for name, sign in loads.active.sign.items())
    return sum(drawn, np.zeros(len(case.snapshots)))
