"""PyPSA's lines and transformers, with the impedances that its loop equations use."""

from typing import Any

import numpy as np

from ...model.branch import NO_LIMIT, Line
from ...model.errors import InputError, listing, located
from ...model.topology import Index, bridges_of, islands_of
from ...model.values import Array, number
from ..findings import Findings
from .components import Case

PASSIVE_BRANCHES = ("Line", "Transformer")


def branch_names(case: Case, links: Any) -> dict[tuple[str, Any], str]:
    """Our name for each (kind, name). Of two with one name, the later has its kind in front."""
    names = {}
    taken: set[str] = set()
    for kind, present in (*((kind, case[kind].active.index) for kind in PASSIVE_BRANCHES), ("Link", links)):
        for name in present:
            names[kind, name] = f"{kind.lower()} {name}" if str(name) in taken else str(name)
            taken.add(names[kind, name])
    return names


def lines_from(case: Case, names: dict[tuple[str, Any], str], findings: Findings) -> list[Line]:
    """The lines and transformers that can carry power."""
    branches = passive_branches(case)
    if case.first is not case:
        shared = passive_branches(case.first).impedance.reindex(branches.index).fillna(branches.impedance)
        if not shared.equals(branches.impedance):
            findings.note(
                "as in PyPSA, the first scenario's impedances hold in all, though the others' differ"
            )
        branches["impedance"] = shared
    is_open = np.isinf(branches.impedance)
    if len(rated := branches.index[is_open & (branches.s_nom != 0)]):
        what = "lines with a rating but no circuits, or infinite impedance (they then carry nothing)"
        findings.cannot_express(what, *(names[key] for key in rated))
    branches = _without_zero_impedance(case, branches[~is_open])
    lines = []
    for (kind, name), row in branches.iterrows():
        with located(f"{kind.lower()} {name}"):
            limit = _limit(number(row.s_nom, "s_nom", 0, unlimited=True), case[kind].of(name, "s_max_pu"))
        shift = np.zeros(1)
        if kind == "Transformer":  # a series overrides the type's shift, which overrides the static one
            shift = np.atleast_1d(case[kind].series("phase_shift").get(name, row.phase_shift))
        if np.ptp(shift) > 0:
            findings.cannot_express("a phase_shift that varies in time (its first value then holds)", name)
        ends = (str(row.bus0), str(row.bus1))
        lines.append(Line(names[kind, name], *ends, row.impedance, limit, phase_shift=np.radians(shift[0])))
    return lines


def _limit(rating: float, share: Array) -> Array | float:
    """An infinite rating is no limit, except where its share is 0."""
    if np.isfinite(rating):
        return rating * share
    return np.inf if (share > 0).all() else NO_LIMIT * np.sign(share)


def passive_branches(case: Case) -> Any:
    """The active lines and transformers, by (kind, name), as their types make them.

    `impedance` is what shares the flows: the reactance on an island whose first bus is "AC", and the
    resistance on any other. `shared_by` says which, as "x" or "r".
    """
    import pandas as pd
    import pypsa

    own = pypsa.Network(ignore_standard_types=True)  # PyPSA fills the types in, so it is given a copy
    for kind in ("Bus", "LineType", "TransformerType"):
        own.components[kind].static = case[kind].static.copy()
    for kind in PASSIVE_BRANCHES:
        own.components[kind].static = present = case[kind].active.copy()
        for name, bus in (*present.bus0.items(), *present.bus1.items()):
            if bus not in own.buses.index:
                raise InputError(
                    f"an end of {kind.lower()} {name} is at the unknown bus '{bus}'; add that bus"
                )
    try:
        with np.errstate(all="ignore"):
            own.calculate_dependent_values()
    except (ValueError, KeyError) as error:
        raise InputError(f"PyPSA cannot work out its reactances ({error}); mend the lines' types") from None
    columns = ["bus0", "bus1", "s_nom", "num_parallel", "phase_shift", "x_pu_eff", "r_pu_eff"]
    tables = {kind: own.components[kind].static.reindex(columns=columns) for kind in PASSIVE_BRANCHES}
    branches = pd.concat({kind: table for kind, table in tables.items() if len(table)} or tables)
    source, target = _ends(case, branches)
    island = islands_of(len(own.buses), source, target)
    first_bus = np.unique(island, return_index=True)[1]
    is_alternating = own.buses.carrier.to_numpy()[first_bus[island[source]]] == "AC"
    impedance = np.where(is_alternating, branches.x_pu_eff, branches.r_pu_eff).astype(float)
    is_unbuilt = ((branches.s_nom == 0) | (branches.num_parallel == 0)).to_numpy()
    impedance[np.isnan(impedance) & is_unbuilt] = np.inf  # from 0 / 0
    return branches.assign(impedance=impedance, shared_by=np.where(is_alternating, "x", "r"))


def open_branches(case: Case) -> set[tuple[str, Any]]:
    """The lines without circuits and the transformers without a rating, which our network leaves out."""
    branches = passive_branches(case.first)
    return set(branches.index[np.isinf(branches.impedance)])


def _ends(case: Case, branches: Any) -> tuple[Index, Index]:
    buses = case["Bus"].static.index
    return buses.get_indexer(branches.bus0), buses.get_indexer(branches.bus1)


def _without_zero_impedance(case: Case, branches: Any) -> Any:
    """The flow of a line on no loop follows from the injections alone, so any impedance will do there."""
    size = branches.impedance.abs()
    if not (is_zero := size < 1e-15).any():
        return branches
    source, target = _ends(case, branches)
    is_bridge = bridges_of(islands_of(len(case["Bus"].static), source, target), source, target)
    if len(undefined := branches[is_zero & ~is_bridge]):
        what = "reactance (x)"
        if undefined.shared_by.iloc[0] == "r":
            what = 'resistance (r), which shares the flows where the carrier of the buses is not "AC"'
        raise InputError(
            f"{listing(f'{kind.lower()} {name}' for kind, name in undefined.index)} lies on a loop and has "
            f"zero {what}, so its flow is undefined; give it one, merge its two buses, or make it a link"
        )
    usual = 1.0 if is_zero.all() else size[~is_zero].median()
    return branches.assign(impedance=branches.impedance.mask(is_zero, usual))


def note_parallel_circuits(case: Case, findings: Findings) -> None:
    """Say what an outage means for a line that stands for several circuits."""
    several = [
        name for kind in PASSIVE_BRANCHES for name in case[kind].active.query("num_parallel > 1").index
    ]
    if several:
        findings.note(
            f"as in PyPSA, an outage of line {listing(several)} takes all its circuits (num_parallel), and "
            "is left out where that would split the grid; to secure the loss of one circuit, give each a "
            "line of its own"
        )
