"""UnitCommitment.jl's storage units. Their losses and costs are per step, as ours are."""

from collections.abc import Callable, Mapping
from typing import Any

from ..model.errors import InputError
from ..model.values import Array, number
from .findings import Findings

BY_STEP = {
    "Maximum discharge rate (MW)": "discharge_max",
    "Maximum charge rate (MW)": "charge_max",
    "Maximum level (MWh)": "energy_max",
    "Charge cost ($/MW)": "charge_cost",
    "Discharge cost ($/MW)": "discharge_cost",
    "Minimum level (MWh)": "energy_min",
    "Charge efficiency": "charge_efficiency",
    "Discharge efficiency": "discharge_efficiency",
    "Loss factor": "standing_loss",
}
REQUIRED = list(BY_STEP)[:5]
CONSTANT = {
    "Initial level (MWh)": "initial_energy",
    "Last period minimum level (MWh)": "final_min",
    "Last period maximum level (MWh)": "final_max",
}
MINIMUM_RATES = ("Minimum charge rate (MW)", "Minimum discharge rate (MW)")
SIMULTANEOUS = "Allow simultaneous charging and discharging"
KEYS = ("Bus", *BY_STEP, *CONSTANT, *MINIMUM_RATES, SIMULTANEOUS)


def store_fields(
    name: str, entry: Mapping[str, Any], by_step: Callable[[Any, str], Array], findings: Findings
) -> dict[str, Any]:
    """`by_step` reads a value, or a list of them, as [T]."""
    if missing := [key for key in REQUIRED if key not in entry]:
        raise InputError(f"the field '{missing[0]}' is missing; add it")
    for key in MINIMUM_RATES:
        if by_step(entry.get(key, 0), key).any():
            findings.cannot_express(f"a storage unit's '{key}' (it becomes 0)", name)
    if not by_step(entry.get(SIMULTANEOUS, 1), SIMULTANEOUS).all():
        findings.cannot_express("a bar on simultaneous charging and discharging (it is lifted)", name)
    fields: dict[str, Any] = {
        field: by_step(entry[key], key) for key, field in BY_STEP.items() if key in entry
    }
    given = {field: number(entry[key], key) for key, field in CONSTANT.items() if key in entry}
    return fields | {"initial_energy": 0.0} | given
