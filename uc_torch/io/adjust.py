"""A part of a problem: a window of its periods, or its members without their network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, listing, warn
from ..model.initial import State, state_of
from ..model.limit import Limit, has_whole_blocks
from ..model.problem import Problem
from ..model.storage import Storage
from ..model.values import Array, Mask
from .findings import Findings

CUT_LIMIT = "a limit over blocks of periods that the window cuts in two (a window of whole blocks keeps it)"


class Stored(NamedTuple):
    """Results that came with a problem, [S,T,N] unless stated."""

    known: Mask
    on: Mask
    power: Array
    energy: Array  # [S,T,K] NaN where unknown


def windowed(problem: Problem, cut: slice, stored: Stored | None, findings: Findings) -> Problem:
    """Some periods of the problem, in which each scenario begins from the results stored before them."""
    torn = [
        x.name for x in problem.limits if not has_whole_blocks(x, cut, problem.periods, problem.period_hours)
    ]
    if torn:
        findings.cannot_express(CUT_LIMIT, *torn)
    stores = _windowed_stores(problem, cut, stored, findings)
    problem = replace(problem, storage=stores, constraints=_without_limits(problem, torn))
    changes = problem._in_periods(cut)
    if cut.start == 0:
        return replace(problem, **changes)
    first = f"{problem.period_name} {cut.start + 1}"
    known = np.zeros((1, len(problem.units)), bool) if stored is None else stored.known[:, cut.start - 1]
    if known.any():
        findings.note(f"the initial state is that of the stored results before {first}")
    if not known.all():
        whose = f" of unit {listing(np.array(problem.unit_names)[~known.all(0)])}" * bool(known.any())
        findings.note(
            f"assumed: the initial state{whose} before {first} is the one given for the first "
            f"{problem.period_name}, as no results are stored there{_where_unknown(known)}"
        )
    assumption = f"its state before {first} is the one given for the first; give the true one"
    units = []
    states = dict(problem.initial_state)
    for index, unit in enumerate(problem.units):
        units.append(replace(unit, assumption="" if known[:, index].all() else assumption))
        if stored is not None and known[:, index].any():
            given = states.get(unit.name) or state_of([unit])
            past = np.s_[:, : cut.start, index]
            states[unit.name] = _continued(given, stored.known[past], stored.on[past], stored.power[past])
    return replace(problem, units=units, initial_state=states, **changes)


def _without_limits(problem: Problem, names: Sequence[str]) -> list[Any]:
    return [x for x in problem.constraints if not (isinstance(x, Limit) and x.name in names)]


def _where_unknown(known: Mask) -> str:
    """Words for the scenarios that lack some of known [S,X], unless all do."""
    lacking = np.flatnonzero(~known.all(1))
    return f" in scenario {listing(lacking)}" if len(lacking) < len(known) else ""


def _windowed_stores(
    problem: Problem, cut: slice, stored: Stored | None, findings: Findings
) -> list[Storage]:
    """A store's rules for its beginning and end move to the window's, unless results are stored there."""
    stores = list(problem.storage)
    known = np.zeros((problem.scenarios, len(stores)), bool)
    for index, store in enumerate(stores):
        if stored is None or cut.start == 0 or store.cyclic:
            continue
        level = stored.energy[:, cut.start - 1, index]
        known[:, index] = np.isfinite(level)
        loss = store._over(problem.periods)["standing_loss"].copy()
        loss[:, cut.start] = loss[:, 0]  # PyPSA spares the initial energy
        level = np.where(known[:, index], level, store._starts_with()[:, 0])
        stores[index] = replace(store, initial_energy=level, standing_loss=loss)
    if moved := [store.name for index, store in enumerate(stores) if not known[:, index].all()]:
        findings.note(
            f"assumed: the initial, final or cyclic level of store {listing(moved)} holds for the window"
            + _where_unknown(known)
        )
    return stores


def _continued(given: State, known: Mask, was_on: Mask, power: Array) -> State:
    """The state that a unit's past [S,t] leaves, or the given one in a scenario that has no results.

    If the unit has not switched since the results begin, the time that it had served by then counts too.
    """
    on = was_on[:, -1]
    age = (known & (was_on == on[:, None]))[:, ::-1].cumprod(1).sum(1)
    is_as_old = age == known[:, ::-1].cumprod(1).sum(1)
    left = {
        "initially_on": on,
        "initial_periods": age + given["initial_periods"] * (is_as_old & (given["initially_on"] == on)),
        "initial_power": power[:, -1].clip(0) * on,
        "initial_power_known": True,
    }
    return {key: np.where(known[:, -1], left[key], given[key]) for key in left}


def on_one_bus(problem: Problem) -> Problem:
    """The problem without its network. Limits on flows go with it, and every result then says so."""
    kinds = ("units", "renewables", "storage")
    members: dict[str, Any] = {kind: [replace(x, bus=None) for x in getattr(problem, kind)] for kind in kinds}
    dropped = problem.dropped
    if on_flows := [limit.name for limit in problem.limits if limit.flow]:
        dropped += (f"a limit on flows, which one bus lacks: {listing(on_flows)}",)
        warn(f"dropped {dropped[-1]}")
    constraints = _without_limits(problem, on_flows)
    return replace(problem, network=None, constraints=constraints, dropped=dropped, **members)


def with_outages(problem: Problem, outages: Any) -> Problem:
    """`outages` is "all", "none", or names in a list or between commas."""
    if problem.network is None:
        raise InputError("outages are of lines, and the problem has no network; leave them out")
    if isinstance(outages, str) and outages != "all":
        outages = [] if outages == "none" else [name.strip() for name in outages.split(",")]
    return replace(problem, network=replace(problem.network, outages=outages))
