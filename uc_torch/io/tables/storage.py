"""A table of stores: a row for each, in MW, MWh and hours."""

import math
from typing import Any

from ...model.errors import InputError, listing, located
from ...model.storage import Storage
from ..findings import Findings
from .records import entries_in, is_remark, records_of, unknown_heading
from .sheet import Sheet
from .vocabulary import fields_of

PER_HOUR = ("charge_cost", "discharge_cost", "spill_cost", "holding_cost")


def stores_in(sheet: Sheet, hours: float, findings: Findings, is_placed: bool = False) -> list[Storage]:
    """For periods of so many `hours`. `is_placed` says that they stand on a network."""
    entries, others = entries_in(sheet, "stores", "store", findings)
    if rules := [column for column in others if not is_remark(column.title) and column.texts]:
        raise unknown_heading(rules[0], "stores")
    if others:
        findings.note(f"ignored in the table of stores: {listing((column.label for column in others), 100)}")
    stores = []
    for row, record in enumerate(records_of(entries)):
        place, name, bus = record.pop("place"), record.pop("name", f"S{row + 1}"), record.pop("bus", None)
        own = {field: entries[field] for field in record}
        for field, entry in own.items():
            if entry.kind == "share" and entry.measure == "%" and record[field] <= 0.01:
                cause = "that would be 1% or less; give 90 for 90%, or take % out of the heading"
                raise sheet.error(entry.column.cells[row], cause)
        shares = [field for field, entry in own.items() if entry.kind == "level" and entry.is_share(row)]
        with located(f"the row of {place}"):
            stores.append(
                Storage(name, bus=bus if is_placed else None, **_fields(record, shares, hours, findings))
            )
    return stores


def _fields(record: dict[str, Any], shares: list[str], hours: float, findings: Findings) -> dict[str, Any]:
    for joint, parts in (
        ("duration", ["energy_max"]),
        ("final", ["final_min", "final_max"]),
        ("round_trip", ["charge_efficiency", "discharge_efficiency"]),
    ):
        if joint in record and (twice := [part for part in parts if part in record]):
            one, other = (fields_of("stores")[field].usual for field in (joint, twice[0]))
            raise InputError(f"it has both a {one} and a {other}; blank one")
    if "discharge_max" not in record or not record.keys() & {"energy_max", "duration"}:
        raise InputError("a store needs a Power (MW), and an Energy (MWh) or a Duration (h); fill them in")
    if "duration" in record:
        record["energy_max"] = record.pop("duration") * record["discharge_max"]
    for field in shares:
        record[field] *= record["energy_max"]
    if "final" in record:
        record["final_min"] = record["final_max"] = record.pop("final")
    if "round_trip" in record:
        findings.note("assumed: a store's efficiency is that of a round trip, shared equally by both ways")
        each_way = math.sqrt(max(record.pop("round_trip"), 0))
        record["charge_efficiency"] = record["discharge_efficiency"] = each_way
    if not record.get("cyclic") and "initial_energy" not in record:
        findings.note("assumed: a store that is not cyclic and has no initial energy begins at its least")
    if 0 < record.get("standing_loss", 0) < 1 and hours != 1:
        record["standing_loss"] = 1 - (1 - record["standing_loss"]) ** hours
    return record | {field: hours * record[field] for field in PER_HOUR if field in record}
