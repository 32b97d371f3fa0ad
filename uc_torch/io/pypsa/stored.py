"""The results that a network already holds, from which a later window continues."""

from typing import Any

import numpy as np

from ...model.problem import Problem
from ...model.tolerances import MW_TOLERANCE
from ...model.values import Array, Mask
from ..adjust import Stored
from .components import NOMINAL, Case, Components, cases_of
from .storage import store_names

# A snapshot in which any of these is not zero has been solved.
SIGNS_OF_A_SOLVE = {
    "Load": ("p",),
    "Generator": ("p", "status", "shut_down"),
    "StorageUnit": ("p_store", "p_dispatch", "spill", "state_of_charge"),
    "Store": ("p", "e"),
    "Bus": ("marginal_price",),
}


def stored_results(network: Any, problem: Problem) -> Stored:
    by_scenario = [_stored_in(case, problem) for case in cases_of(network)]
    return Stored._make(np.stack(field) for field in zip(*by_scenario, strict=True))


def _stored_in(case: Case, problem: Problem) -> Stored:
    """The results of one scenario, without that axis."""
    generators = case["Generator"]
    rows = {str(name): name for name in generators.static.index}
    units = generators.static.loc[[rows[name] for name in problem.unit_names]]
    is_committable = units.committable.to_numpy(bool)
    power = _results(generators, "p", units.index) * units.sign.to_numpy(float)
    status = generators.series("status").reindex(columns=units.index).to_numpy(float, copy=True)
    status[np.isnan(status) & (power > 0)] = 1  # PyPSA's files leave out a status that is always 1
    status[:, ~is_committable] = 1

    energy = np.empty((len(case.snapshots), len(problem.storage)))
    sources = {ours: key for key, ours in store_names(case).items()}
    for index, store in enumerate(problem.storage):
        kind, name = sources[store.name]
        energy[:, index] = _results(case[kind], "e" if kind == "Store" else "state_of_charge", [name])[:, 0]

    leaves_state = (status[:, is_committable] > 0.5).any(1) | (abs(energy) > MW_TOLERANCE).any(1)
    solved = _solved(case, leaves_state)[:, None]
    known = solved & ~np.isnan(power) & ~np.isnan(status)
    return Stored(known, status > 0.5, power, np.where(solved, energy, np.nan))


def _results(components: Components, attribute: str, names: Any) -> Array:
    """[T,names], NaN where there are none. PyPSA's files leave out a result that is 0 throughout."""
    table = components.series(attribute)
    values = table.reindex(columns=names).to_numpy(float, copy=True)
    was_solved = components.static.loc[names, f"{NOMINAL[components.kind]}_opt"].to_numpy(float) > 0
    values[:, was_solved & ~np.isin(names, table.columns)] = 0
    return values


def _solved(case: Case, leaves_state: Mask) -> Mask:
    """[T] the snapshots that have results. PyPSA fills the others with zeros.

    All zeros are also the true result where there is no load, and no unit or store came with anything.
    """
    solved = np.zeros(len(case.snapshots), bool)
    for kind, attributes in SIGNS_OF_A_SOLVE.items():
        for attribute in attributes:
            solved |= (abs(case[kind].series(attribute).to_numpy(float)) > 0).any(1)
    has_load = np.zeros_like(solved)
    for name in case["Load"].active.index:
        has_load |= case["Load"].of(name, "p_set") != 0
    for t in np.flatnonzero(~solved & ~has_load):
        solved[t] = t == 0 or (solved[t - 1] and not leaves_state[t - 1])
    return solved
