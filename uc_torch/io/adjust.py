"""A part of a problem: a window of its periods, or its members without their network."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, listing
from ..model.problem import Problem
from ..model.storage import Storage
from ..model.unit import Unit
from ..model.values import Array, Mask
from .findings import Findings


class Stored(NamedTuple):
    """Results that came with a problem, [T,N] unless stated."""

    known: Mask
    on: Mask
    power: Array
    energy: Array  # [T,K] NaN where unknown


def windowed(problem: Problem, cut: slice, stored: Stored | None, findings: Findings) -> Problem:
    problem = replace(problem, storage=_windowed_stores(problem, cut, stored, findings))
    changes = problem._in_periods(cut)
    if cut.start == 0:
        return replace(problem, **changes)
    first = f"{problem.period_name} {cut.start + 1}"
    known = np.zeros(len(problem.units), bool) if stored is None else stored.known[cut.start - 1]
    if known.any():
        findings.note(f"the initial state is that of the stored results before {first}")
    if not known.all():
        whose = f" of unit {listing(np.array(problem.unit_names)[~known])}" * bool(known.any())
        findings.note(
            f"assumed: the initial state{whose} before {first} is the one given for the first "
            f"{problem.period_name}, as no results are stored there"
        )
    assumption = f"its state before {first} is the one given for the first; give the true one"
    units = [
        _continued(unit, stored, (slice(cut.start), index))
        if stored is not None and known[index]
        else replace(unit, assumption=assumption)
        for index, unit in enumerate(problem.units)
    ]
    return replace(problem, units=units, **changes)


def _windowed_stores(
    problem: Problem, cut: slice, stored: Stored | None, findings: Findings
) -> list[Storage]:
    """A store's rules for its beginning and end move to the window's, unless results are stored there."""
    stores = list(problem.storage)
    for index, store in enumerate(stores if cut.start else ()):
        if (
            stored is not None
            and not store.cyclic
            and np.isfinite(level := stored.energy[cut.start - 1, index])
        ):
            loss = store._over(problem.periods)["standing_loss"].copy()
            loss[:, cut.start] = loss[:, 0]  # PyPSA spares the initial energy
            stores[index] = replace(store, initial_energy=level, standing_loss=loss)
    if moved := [new.name for new, old in zip(stores, problem.storage, strict=True) if new is old]:
        findings.note(
            f"assumed: the initial, final or cyclic level of store {listing(moved)} holds for the window"
        )
    return stores


def _continued(unit: Unit, stored: Stored, past: tuple[slice, int]) -> Unit:
    """The unit in the state that its past [t] leaves. A state of unknown age owes nothing."""
    known, was_on, power = stored.known[past], stored.on[past], stored.power[past]
    on = bool(was_on[-1])
    age = int(np.append((known & (was_on == on))[::-1], False).argmin())
    periods: Any = age
    if age == len(was_on):
        periods += unit.initial_periods * (unit.initially_on == on)
    elif not known[-age - 1]:
        periods = None
    return replace(
        unit,
        initially_on=on,
        initial_periods=periods,
        initial_power=max(float(power[-1]), 0.0) * on,
        initial_power_known=True,
        assumption="",
    )


def on_one_bus(problem: Problem) -> Problem:
    kinds = ("units", "renewables", "storage")
    members: dict[str, Any] = {kind: [replace(x, bus=None) for x in getattr(problem, kind)] for kind in kinds}
    return replace(problem, network=None, **members)


def with_outages(problem: Problem, outages: Any) -> Problem:
    """`outages` is "all", "none", or names in a list or between commas."""
    if problem.network is None:
        raise InputError("outages are of lines, and the problem has no network; leave them out")
    if isinstance(outages, str) and outages != "all":
        outages = [] if outages == "none" else [name.strip() for name in outages.split(",")]
    return replace(problem, network=replace(problem.network, outages=outages))
