"""PyPSA's rows over the whole horizon, as limits: global constraints, and a generator's energy budget.

With W the snapshot weighting of generators, and e what a MWh of a carrier counts:

    primary_energy      Σ W·e·p/efficiency + Σ e·(initial − final energy of each store that is not cyclic)
    operational_limit   the same without the efficiency, and with e = 1 for one carrier
    e_sum_min, _max     Σ W·p of one generator
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError, listing, located, suggestion
from ...model.limit import BOUNDS, Limit
from ...model.problem import Problem
from ...model.storage import Storage
from ...model.tolerances import MAX_MAGNITUDE
from ...model.values import number, shown
from ..findings import Findings
from .components import Case
from .generator import Generator
from .storage import store_names

SENSES = {"<=": ("at_most",), ">=": ("at_least",), "==": BOUNDS, "=": BOUNDS}
OPEN = {"at_least": -math.inf, "at_most": math.inf}
LEFT_OUT = "(the constraint is then left out)"


class EnergyRow(NamedTuple):
    """One of these rows in one scenario."""

    name: str
    output: dict[str, float]  # the coefficient of each generator and store, for a MWh at its bus
    bounds: dict[str, float]  # at_least, at_most, both or neither
    reach: float  # more than the sum can be, in either direction


class BudgetReader:
    """Reads the budgets of one scenario, whose `problem` holds all else already."""

    def __init__(self, case: Case, fleet: Sequence[Generator], problem: Problem, findings: Findings) -> None:
        self.case = case
        self.fleet = fleet
        self.problem = problem
        self.findings = findings
        self.weightings = case.network.snapshot_weightings["generators"].to_numpy(float)
        # A limit counts MWh, where PyPSA counts MW times the weighting.
        self.weighting = float(self.weightings.mean()) / problem.period_hours
        self.most_mw = {
            generator.name: max(-generator.low.min(), generator.high.max()) for generator in fleet
        }
        for store in problem.storage:
            self.most_mw[store.name] = max(np.max(store.charge_max), np.max(store.discharge_max))

    def all(self) -> list[EnergyRow]:
        """The global constraints that can be stated, and a budget for every generator."""
        budgets = []
        for name, row in self.case["GlobalConstraint"].static.iterrows():
            if row.type not in ("primary_energy", "operational_limit"):
                self.findings.cannot_express(f"global constraints of the type '{row.type}'", name)
                continue
            with located(f"global constraint {name}"):
                if output := self._output(name, row):
                    budgets.append(self._budget(str(name), output, _bounds(row)))
        for generator in self.fleet:
            output = {generator.name: self.weighting / generator.sign}
            with located(f"generator {generator.name}"):
                bounds = _energy_bounds(generator.row)
            budgets.append(self._budget(f"energy of {generator.name}", output, bounds))
        return budgets

    def _budget(self, name: str, output: dict[str, float], bounds: dict[str, float]) -> EnergyRow:
        if bounds and np.ptp(self.weightings) > 0:
            self.findings.cannot_express("snapshot weightings that vary (their mean then holds)")
        hours = self.problem.periods * self.problem.period_hours
        highest = hours * sum(abs(weight) * self.most_mw[member] for member, weight in output.items())
        return EnergyRow(name, output, bounds, min(2 * highest + 1, MAX_MAGNITUDE))

    def _output(self, constraint: Any, row: Any) -> dict[str, float]:
        """The coefficients of a global constraint. There are none if any cannot be stated."""
        is_primary = row.type == "primary_energy"
        rates = self._rates(row.carrier_attribute) if is_primary else {row.carrier_attribute: 1.0}
        output = {}
        for generator in (generator for generator in self.fleet if generator.row.carrier in rates):
            efficiency = self._efficiency(generator, constraint) if is_primary else 1.0
            per_mwh = self.weighting / generator.sign / efficiency
            output[generator.name] = rates[generator.row.carrier] * per_mwh
        carriers = self._carriers_of_stores()
        for store in self.problem.storage:
            if carriers[store.name] in rates and not store.cyclic:
                output[store.name] = rates[carriers[store.name]] * self._depletion(store, constraint)
        if not output:
            self.findings.note(
                f"ignored, as PyPSA does: global constraint {constraint}, which counts nothing"
            )
        return {} if np.isnan(list(output.values())).any() else output

    def _rates(self, attribute: str) -> dict[Any, float]:
        """What a MWh of each carrier counts, for those that count."""
        carriers = self.case["Carrier"].static
        if attribute not in carriers:
            advice = suggestion(attribute, carriers.select_dtypes("number").columns)
            raise InputError(
                f"its carrier_attribute {shown(attribute)} is no column of the carriers; {advice}"
            )
        stated = carriers[attribute].dropna().items()
        rates = {name: number(rate, f"the {attribute} of carrier {name}") for name, rate in stated}
        return {name: rate for name, rate in rates.items() if rate}

    def _efficiency(self, generator: Generator, constraint: Any) -> float:
        """Its one efficiency, or NaN if it has several."""
        generators = self.case["Generator"]
        curves = getattr(generators.source, "piecewise", {}).get("efficiency", ())
        has_curve = len(curves) and generator.row.name in curves.columns.get_level_values(0)
        efficiency = generators.of(generator.row.name, "efficiency")
        if has_curve or len(np.unique(efficiency)) > 1:
            what = f"an efficiency that varies with time or output, under global constraint {constraint}"
            self.findings.cannot_express(f"{what}; give it one value {LEFT_OUT}", generator.name)
            return math.nan
        return number(efficiency[0], f"the efficiency of generator {generator.name}", 1e-9)

    def _carriers_of_stores(self) -> dict[str, Any]:
        carriers = {}
        for (kind, name), ours in store_names(self.case).items():
            row = self.case[kind].static.loc[name]
            takes_the_bus = kind == "Store" and row.carrier == ""  # as `optimize` fills it in
            carriers[ours] = self.case["Bus"].static.carrier.get(row.bus) if takes_the_bus else row.carrier
        return carriers

    def _depletion(self, store: Storage, constraint: Any) -> float:
        """How far its energy falls for each MWh of discharge less charge, or NaN if that is no one number."""
        series = store._over(self.problem.periods)
        factors = np.r_[
            1 / series["discharge_efficiency"][series["discharge_max"] > 0],
            series["charge_efficiency"][series["charge_max"] > 0],
        ]
        if series["standing_loss"].any() or series["inflow"].any() or len(np.unique(factors)) > 1:
            what = f"the depletion of a store with losses or inflow, under global constraint {constraint}"
            cure = "give the store a carrier that does not count, and bound its final energy"
            self.findings.cannot_express(f"{what}; {cure} {LEFT_OUT}", store.name)
            return math.nan
        return float(factors[0]) if len(factors) else 1.0


def _bounds(row: Any) -> dict[str, float]:
    if row.sense not in SENSES:
        raise InputError(f"its sense is {shown(row.sense)}; give '<=', '>=' or '=='")
    sides = (side for side in SENSES[row.sense] if row.constant != OPEN[side])
    return {side: number(row.constant, "its constant") for side in sides}


def _energy_bounds(generator: Any) -> dict[str, float]:
    """A blank is no bound, as an infinite one is."""
    return {
        side: number(generator[attribute], attribute)
        for side, attribute in (("at_least", "e_sum_min"), ("at_most", "e_sum_max"))
        if generator[attribute] != OPEN[side] and not math.isnan(generator[attribute])
    }


def with_budgets(problems: Sequence[Problem], by_scenario: Sequence[list[EnergyRow]]) -> list[Problem]:
    """Each scenario's problem with its limits. A bound that only others have is put out of its reach."""
    sides: dict[str, set[str]] = defaultdict(set)
    for budget in chain(*by_scenario):
        sides[budget.name].update(budget.bounds)

    def limit(budget: EnergyRow) -> Limit:
        bounds: dict[str, Any] = {
            side: budget.bounds.get(side, math.copysign(budget.reach, OPEN[side]))
            for side in sides[budget.name]
        }
        return Limit(budget.name, output=budget.output, per="horizon", **bounds)

    if not any(sides.values()):
        return list(problems)
    return [
        replace(problem, constraints=[limit(budget) for budget in budgets if sides[budget.name]])
        for problem, budgets in zip(problems, by_scenario, strict=True)
    ]


def with_whole_budgets(window: Problem, whole: Problem, findings: Findings) -> Problem:
    """A window of a network, with its budgets. PyPSA holds any snapshots to the whole of each."""
    names = [limit.name for limit in whole.limits]
    hours, stated = (problem.periods * problem.period_hours for problem in (window, whole))
    if math.isclose(hours, stated):
        return replace(window, constraints=whole.limits)
    if hours > stated:
        what = f"a budget for {stated:,g} h over a horizon of {hours:,g} h; state it with --limits instead"
        findings.cannot_express(what, *names)
        return window
    findings.note(
        f"as in PyPSA, the whole of limit {listing(names)} holds for these {hours:,g} h, though the "
        f"network has {stated:,g} h"
    )
    return replace(window, constraints=whole.limits)
