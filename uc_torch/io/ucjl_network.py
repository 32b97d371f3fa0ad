"""UnitCommitment.jl's lines and contingencies."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from ..model.branch import Line
from ..model.errors import InputError, located
from ..model.network import Network
from ..model.values import Array, mapping, number, sequence
from .findings import Findings

LINES = "Transmission lines"
SUSCEPTANCE = "Susceptance (S)"
ENDS = ("Source bus", "Target bus")
# Each series of a line, with its default there.
SERIES = {
    "limit": ("Normal flow limit (MW)", 1e8),
    "emergency_limit": ("Emergency flow limit (MW)", 1e8),
    "overflow_cost": ("Flow limit penalty ($/MW)", 5000.0),
}
KEYS = (*ENDS, SUSCEPTANCE, "Reactance (ohms)", *(key for key, _ in SERIES.values()))
AFFECTED = ("Affected lines", "Affected generators", "Affected units")
SHIFT_CUTOFF = 0.005
OUTAGE_CUTOFF = 0.001
Known = Callable[[Any, str, tuple[str, ...]], dict[str, Any]]
BySteps = Callable[[Any, str], Array]


def network_from(
    document: Mapping[str, Any],
    loads: Mapping[str, Array],
    known: Known,
    by_step: BySteps,
    findings: Findings,
) -> Network:
    lines = [_line(name, known(entry, name, KEYS), by_step) for name, entry in document[LINES].items()]
    outages = []
    for name, entry in mapping(document.get("Contingencies") or {}, "Contingencies").items():
        affected = known(entry, name, AFFECTED)
        if any(affected.get(key) for key in AFFECTED[1:]):
            findings.note("a contingency's generators are ignored, as in UnitCommitment.jl")
        if affected.get(AFFECTED[0]):
            first, *others = sequence(affected[AFFECTED[0]], f"{AFFECTED[0]} of contingency {name}")
            outages.append(first)
            if others:
                findings.note("only the first line of a contingency is lost, as in UnitCommitment.jl")
    findings.note(
        f"shift factors under {SHIFT_CUTOFF} and outage factors under {OUTAGE_CUTOFF} count as zero, "
        "as in UnitCommitment.jl"
    )
    return Network(loads, lines, outages=outages, shift_cutoff=SHIFT_CUTOFF, outage_cutoff=OUTAGE_CUTOFF)


def _line(name: str, entry: Mapping[str, Any], by_step: BySteps) -> Line:
    fields = {}
    with located(f"line {name}"):
        for key in (*ENDS, SUSCEPTANCE):
            if key not in entry:
                raise InputError(f"the field '{key}' is missing; add it")
        if not (susceptance := number(entry[SUSCEPTANCE], SUSCEPTANCE)):
            raise InputError(f"its {SUSCEPTANCE} is zero, so it carries nothing; take the line out")
        for field, (key, default) in SERIES.items():
            given = entry.get(key, default)
            is_limit = field != "overflow_cost"
            if isinstance(given, list):
                fields[field] = by_step(given, key)
            else:
                value = number(given, key, 0, unlimited=is_limit)
                fields[field] = math.inf if is_limit and value >= default else value  # type: ignore[assignment]
    return Line(name, entry[ENDS[0]], entry[ENDS[1]], 1 / susceptance, **fields)  # type: ignore[arg-type]
