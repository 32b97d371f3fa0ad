"""A table of stores: a row for each, in MW, MWh and hours."""

import math
import re
from typing import Any

from ...model.errors import InputError, located
from ...model.storage import Storage
from ..findings import Findings
from .mapped import Record, Table, size_of
from .plausible import LARGE
from .vocabulary import fields_of, squeezed

PER_HOUR = ("charge_cost", "discharge_cost", "spill_cost", "holding_cost")
# A field that stands for others, and so cannot be given beside them.
JOINT = {
    "duration": ("energy_max",),
    "final": ("final_min", "final_max"),
    "round_trip": ("charge_efficiency", "discharge_efficiency"),
}


def stores_in(table: Table, hours: float, is_placed: bool = False) -> list[Storage]:
    """For periods of so many `hours`. `is_placed` says that they stand on a network."""
    table.require("a 'Power (MW)'", "discharge_max")
    table.require("an 'Energy (MWh)' or a 'Duration (h)'", "energy_max", "duration", "level_max")
    for field in table.headings:
        if doubt := _doubt(table, field):
            table.doubted[field] = doubt
            table.questions.ask(doubt)
    for record in table.records:
        with table.questions.gathering(f"the row of {record['place']}"):
            _refuse_twice_given(record)
    table.settle()
    stores = []
    for count, record in enumerate(table.records, 1):
        with located(f"the row of {record['place']}"):
            own = _fields(record, hours, table.findings)
            own["bus"] = record.get("bus") if is_placed else None
            stores.append(Storage(record.get("name", f"S{count}"), **own))
    return stores


def _doubt(table: Table, field: str) -> str | None:
    """The question, if a column's values do not bear out the unit in which they are read."""
    column, own = table.headings[field]
    title, kind = column.title, fields_of("storage")[field].measure
    records = [r for r in table.records if field in r and not column.cells[r["row"]].text.endswith("%")]
    if kind not in ("share", "level", "power") or not records:
        return None
    most = max(column.value(record["row"], True) for record in records)
    size = max(size_of(record) or 0 for record in records)
    if own.measure == "%" and (0 < most < 1 or (kind == "share" and most == 1)):
        return f"'{title}' would be 1% or less; give 90 for 90%, or head it (pu)"
    if (kind == "share" or own.measure == "pu") and own.measure != "%" and most > 1:
        return f"'{title}' reaches {most:g}; give 0.9 for 90%, or head it (%)"
    if own.measure or most <= 0 or kind == "share":
        return None
    if kind == "power":
        is_c_rate = "rate" in re.sub("rated", "", title.lower()) and most <= 1 and size >= LARGE
        return f"'{title}' may be MW or a share of Energy an hour; give it in (MW)" if is_c_rate else None
    if title == "state_of_charge_initial":  # PyPSA's, which is in MWh
        return None
    highest = table.headings.get("level_max")
    if highest and not highest[1].measure and any(r.get("level_max", 0) > 100 for r in table.records):
        is_doubted = most < 1  # the highest level is no percentage, so whole numbers are MWh
    elif re.search("soc|stateofcharge", squeezed(title)):
        is_doubted = most <= 100
    else:
        is_small = size == 1 or (size < LARGE and "energy" in title.lower())
        is_doubted = (most <= 1 and not is_small) or size < most <= 100
    cure = f"head it '{title} (pu)', '{title} (%)' or '{title} (MWh)'"
    return f"'{title}' looks like a share of the Energy, but may be MWh; {cure}" if is_doubted else None


def _refuse_twice_given(record: Record) -> None:
    for joint, parts in JOINT.items():
        if joint in record and (twice := [part for part in parts if part in record]):
            one, other = (fields_of("storage")[field].usual for field in (joint, twice[0]))
            raise InputError(f"it has both a {one} and a {other}; blank one")


def _fields(record: Record, hours: float, findings: Findings) -> dict[str, Any]:
    own = {
        field: x for field, x in record.items() if field not in ("row", "place", "name", "level_max", *JOINT)
    }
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
    return own | {field: hours * own[field] for field in PER_HOUR if field in own}
