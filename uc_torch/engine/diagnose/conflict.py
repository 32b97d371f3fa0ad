"""A small set of rules that cannot all hold, in a scenario that a search has shown to be impossible.

Rules are lifted and put back by halves: first whole kinds, and then unit by unit.
If time runs out, the set is larger than it need be, but still a cause.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...compiled.reach import reach_of
from ...lp.extensive import alone, together
from ...lp.scenario import scenarios_of
from ...lp.search import solve_within
from ...methods.clock import Clock
from ...model.curves import Quadratic
from ...model.errors import listing
from ...model.limit import Limit
from ...model.problem import Problem
from ...model.rule import Rule
from ...model.storage import Storage
from ...model.unit import RAMP_FIELDS, SWITCH_MINIMA, Unit, label_of
from ...rules.coupling import rows_of
from ...rules.fleet import fleet_of
from ...rules.sharing import sharing_of
from .causes import assumptions_of
from .culprits import smallest

# Each field of a unit, with the value that lifts its rule.
LIFTED: dict[str, Any] = {
    "p_min": 0.0,
    "must_run": False,
    "holds_reserve": True,
    **dict.fromkeys(("min_up", "min_down"), 1),
    **dict.fromkeys(RAMP_FIELDS, math.inf),
    **dict.fromkeys(SWITCH_MINIMA, 0.0),
}
SERIES = ("available", "status")
INITIAL = "initial state"


class Condition(NamedTuple):
    """A rule that can be lifted on its own."""

    kind: str
    unit: str | None = None  # None for a rule of the system


LINES = Condition("the network's limits")


def conflict_in(problem: Problem, clock: Clock, two_stage: bool = False) -> str:
    """The start of a sentence that names the rules, or nothing if none could be singled out."""
    conditions = _conditions_of(problem)

    def is_shown(kept: Collection[Condition]) -> bool:
        return not clock.should_stop() and is_impossible(_with_only(problem, set(kept)), clock, two_stage)

    if not conditions or clock.should_stop() or is_shown([]):
        return ""
    kinds = list(dict.fromkeys(condition.kind for condition in conditions))
    kinds = smallest(kinds, [], lambda kept: is_shown([x for x in conditions if x.kind in kept]))
    found = smallest([condition for condition in conditions if condition.kind in kinds], [], is_shown)
    if len(found) == len(conditions) and clock.should_stop():
        return ""
    units = {kind: [x.unit for x in found if x.kind == kind and x.unit] for kind in kinds}
    names = [
        f"{label_of(kind)} of unit {listing(names)}" if names else kind
        for kind, names in units.items()
        if names or Condition(kind) in found
    ]
    assumed = assumptions_of(unit for unit in problem.units if Condition(INITIAL, unit.name) in found)
    return f"demand cannot be met under {'; '.join(names)}{assumed}. So "


def _energy_of(store: Storage) -> Condition:
    return Condition(f"the energy limits of store {store.name}")


def _condition_of(constraint: Limit | Rule) -> Condition:
    return Condition(f"limit {constraint.name}" if isinstance(constraint, Limit) else constraint.name)


def _inexhaustible(problem: Problem, store: Storage) -> Storage:
    most = (
        problem.periods * problem.period_hours * float(np.max(store.discharge_max) + np.max(store.charge_max))
    )
    return Storage(
        store.name,
        store.discharge_max,
        most,
        charge_max=store.charge_max,
        energy_min=-most,
        initial_energy=0,
        bus=store.bus,
    )


def _conditions_of(problem: Problem) -> list[Condition]:
    conditions = [Condition("reserve")] * bool(problem.reserve.any())
    conditions += [_condition_of(limit) for limit in problem.limits if limit.price is None]
    conditions += [_condition_of(rule) for rule in problem._own_rules]
    conditions += [LINES] * bool(problem.network)
    conditions += [_energy_of(store) for store in problem.storage]
    for unit in problem.units:
        binding = unit.binding_ramps(0.0)
        kinds = [field for field, lifted in LIFTED.items() if getattr(unit, field) != lifted]
        kinds = [kind for kind in kinds if kind not in RAMP_FIELDS or kind in binding]
        kinds += [kind for kind in (*SERIES, "p_min") if unit.name in getattr(problem, kind)]
        conditions += [Condition(kind, unit.name) for kind in dict.fromkeys([*kinds, INITIAL])]
    return conditions


def _with_only(problem: Problem, kept: set[Condition]) -> Problem:
    """Costs are dropped too, so that the first schedule found ends the search."""

    def lifted(unit: Unit) -> Unit:
        changes = {field: value for field, value in LIFTED.items() if Condition(field, unit.name) not in kept}
        if Condition(INITIAL, unit.name) not in kept:
            changes |= {"initial_periods": max(unit.min_up, unit.min_down, 1), "initial_power_known": False}
        return replace(unit, cost=Quadratic(), startup=((1, 0.0),), shutdown_cost=0.0, **changes)

    def holds(constraint: Limit | Rule) -> bool:
        """Without the network there are no flows to limit."""
        needs_network = isinstance(constraint, Limit) and constraint.flow
        return _condition_of(constraint) in kept and (LINES in kept or not needs_network)

    series: dict[str, Any] = {
        kind: {
            name: values for name, values in getattr(problem, kind).items() if Condition(kind, name) in kept
        }
        for kind in (*SERIES, "p_min")
    }
    return replace(
        problem,
        units=[lifted(unit) for unit in problem.units],
        reserve=problem.reserve * (Condition("reserve") in kept),
        constraints=[constraint for constraint in problem.constraints if holds(constraint)],
        storage=[s if _energy_of(s) in kept else _inexhaustible(problem, s) for s in problem.storage],
        network=problem.network if LINES in kept else None,
        cost_factor={},
        cost_adder={},
        **series,
    )


def is_impossible(problem: Problem, clock: Clock, two_stage: bool) -> bool:
    """Whether HiGHS shows that in time."""
    fleet = fleet_of(problem, keeps_commitment=two_stage)
    reach = reach_of(fleet, problem.periods)
    if reach.stuck.any():
        return True
    rows = rows_of(problem)
    if two_stage and (sharing := sharing_of(problem)) is not None:
        forms = [together(fleet, rows, reach, sharing)]
    else:
        forms = [alone(scenario) for scenario in scenarios_of(fleet, rows, reach)]
    return any(
        solve_within(form, clock, 1.0, refinements=1, mip_max_improving_sols=1).bound == math.inf
        for form in forms
    )
