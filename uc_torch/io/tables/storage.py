"""A table of stores: a row for each, in MW, MWh and hours."""

import math
from typing import Any

from ...model.errors import InputError
from ...model.storage import Storage
from ..findings import Findings
from .mapped import Record, Table, size_of
from .store_measures import ask_about_measures
from .vocabulary import fields_of

PER_HOUR = ("charge_cost", "discharge_cost", "spill_cost", "holding_cost")
# A field that stands for others, and so cannot be given beside them.
JOINT = {
    "duration": ("energy_max",),
    "final": ("final_min", "final_max"),
    "round_trip": ("charge_efficiency", "discharge_efficiency"),
}


def stores_in(table: Table, hours: float, weight: float = 1.0, is_placed: bool = False) -> list[Storage]:
    """The stores, for periods of so many `hours` whose costs count `weight` times.

    There are none while a question is open. `is_placed` says that they stand on a network.
    """
    records = table.read()
    table.require(records, "a 'Power (MW)'", "discharge_max")
    table.require(records, "an 'Energy (MWh)' or a 'Duration (h)'", "energy_max", "duration", "level_max")
    ask_about_measures(table, records)
    for record in records:
        with table.questions.gathering(f"the row of {record.place}"):
            _refuse_twice_given(record)
    if table.questions.open:
        return []
    stores = []
    for count, record in enumerate(records, 1):
        with table.questions.gathering(f"the row of {record.place}"):
            own = _fields(record, hours, weight, table.findings)
            own["bus"] = record.get("bus") if is_placed else None
            stores.append(Storage(record.get("name", f"S{count}"), **own))
    return stores


def _refuse_twice_given(record: Record) -> None:
    for joint, parts in JOINT.items():
        if joint in record and (twice := [part for part in parts if part in record]):
            one, other = (fields_of("storage")[field].usual for field in (joint, twice[0]))
            raise InputError(f"it has both a {one} and a {other}; blank one")


def _fields(record: Record, hours: float, weight: float, findings: Findings) -> dict[str, Any]:
    own = {field: x for field, x in record.items() if field not in ("name", "level_max", *JOINT)}
    own["energy_max"] = min(size_of(record) or 0.0, record.get("level_max", math.inf))
    if "final" in record:
        own["final_min"] = own["final_max"] = record["final"]
    if "round_trip" in record:
        findings.note("assumed: a store's efficiency is that of a round trip, shared equally by both ways")
        own["charge_efficiency"] = own["discharge_efficiency"] = math.sqrt(max(record["round_trip"], 0))
    if not own.get("cyclic") and "initial_energy" not in own:
        findings.note("assumed: a store that is not cyclic and has no initial energy begins at its least")
    if 0 < own.get("standing_loss", 0) < 1 and hours != 1:
        own["standing_loss"] = 1 - (1 - own["standing_loss"]) ** hours
    if "final_value" in own:
        own["final_value"] *= weight
    return own | {field: hours * weight * own[field] for field in PER_HOUR if field in own}
