"""A table of stores: a row for each, in MW, MWh and hours."""

import math
import re
from typing import Any

from ...model.errors import InputError, listing, located, suggestion
from ...model.storage import Storage
from ..findings import Findings
from .columns import WORDS, without_footers
from .headers import BUS, HOURS, MEGAWATTS, MONEY, split_measure, squeezed
from .sheet import Cell, Sheet, transposed, without_titles

# Each field: its kind of measure, its usual heading, and other names for it.
FIELDS = {
    "name": ("text", "Name", "store storage unit id battery"),
    "discharge_max": ("power", "Power", "pmax pnom dischargemax maxdischarge dischargepower"),
    "charge_max": ("power", "Charge max", "maxcharge chargepower"),
    "energy_max": ("energy", "Energy", "energymax maxenergy emax enom energycapacity storagecapacity"),
    "duration": ("time", "Duration", "hours maxhours"),
    "energy_min": ("level", "Energy min", "minenergy emin minlevel minsoc socmin"),
    "initial_energy": ("level", "Initial energy", "initiallevel initialsoc einitial stateofchargeinitial"),
    "final_min": ("level", "Final min", "finalenergymin minfinalenergy"),
    "final_max": ("level", "Final max", "finalenergymax maxfinalenergy"),
    "final": ("level", "Final energy", "finallevel finalsoc"),
    "cyclic": ("switch", "Cyclic", "cyclicstateofcharge"),
    "charge_efficiency": ("share", "Charge efficiency", "chargingefficiency efficiencystore"),
    "discharge_efficiency": ("share", "Discharge efficiency", "dischargingefficiency efficiencydispatch"),
    "round_trip": ("share", "Round-trip efficiency", "efficiency rte"),
    "standing_loss": ("loss", "Standing loss", "selfdischarge loss"),
    "inflow": ("power", "Inflow", ""),
    "charge_cost": ("price", "Charge cost", "chargingcost"),
    "discharge_cost": ("price", "Discharge cost", "dischargingcost marginalcost variablecost vom"),
    "spill_cost": ("price", "Spill cost", ""),
    "holding_cost": ("price", "Holding cost", "marginalcoststorage"),
    "final_value": ("price", "Final value", "watervalue"),
    "bus": ("text", "", ""),
}  # fmt: skip
# Any other column may be a rule, and is refused.
REMARKS = "bus|node|zone|region|area|type|technology|carrier|comments?|notes?|remarks?|description|#|no"
_FIELD_OF = {
    alias: field
    for field, (_, usual, others) in FIELDS.items()
    for alias in (re.sub(r"\W", "", usual.lower()), *others.split())
    if alias
}
MEGAWATT_HOURS = {"": 1.0, "mwh": 1.0, "kwh": 1e-3, "gwh": 1e3}
MEASURES: dict[str, dict[str, float]] = {
    "text": {"": 1.0},
    "switch": dict.fromkeys(("", "0/1", "y/n", "yes/no"), 1.0),
    "power": MEGAWATTS,
    "energy": MEGAWATT_HOURS,
    "level": MEGAWATT_HOURS | {"%": 0.01, "pu": 1.0},
    "time": HOURS,
    "share": {"": 1.0, "-": 1.0, "pu": 1.0, "%": 0.01},
    "loss": {"": 1.0, "/h": 1.0, "1/h": 1.0, "%": 0.01, "%/h": 0.01, "%/hour": 0.01},
    "price": {"": 1.0, "/mwh": 1.0, "/mwh/h": 1.0, "/kwh": 1e3},
}
PER_HOUR = ("charge_cost", "discharge_cost", "spill_cost", "holding_cost")


def stores_in(sheet: Sheet, hours: float, findings: Findings, is_placed: bool = False) -> list[Storage]:
    """For periods of so many `hours`. `is_placed` says that they stand on a network."""
    rows = without_titles(sheet.rows)[0]
    if len(rows) < 2:
        raise InputError(
            "it holds no store; give headings such as Name, Power (MW) and Energy (MWh), and a row for each"
        )
    head, *body = max(rows, transposed(rows), key=lambda lines: sum(bool(_heading(c.text)) for c in lines[0]))
    columns = _columns(sheet, head, findings, is_placed)
    body = without_footers(body, "store", findings)
    by_column = transposed(body)
    stores = []
    for count, row in enumerate(body, 1):
        record: dict[str, Any] = {}
        shares = []  # the levels that are given as shares of the most
        for index, (field, measure) in columns.items():
            cell = row[index]
            if cell.is_dash:
                continue
            if FIELDS[field][0] == "level" and (measure in ("%", "pu") or cell.text.endswith("%")):
                shares.append(field)
            record[field] = _value(sheet, cell, field, measure, by_column[index])
        name = record.pop("name", f"S{count}")
        with located(f"the row of {sheet.place(row[0])}"):
            stores.append(Storage(name, **_fields(record, shares, hours, findings)))
    return stores


def _heading(text: str) -> tuple[str, str] | None:
    """A field and its measure. Capacity is power or energy, as its measure says."""
    for name, stated in split_measure(text):
        measure = re.sub(f"^{MONEY}", "", stated)
        fields = ["discharge_max", "energy_max"] if name == "capacity" and measure else [_FIELD_OF.get(name)]
        for field in filter(None, fields):
            if measure in MEASURES[FIELDS[field][0]]:
                return field, measure
    return None


def _columns(
    sheet: Sheet, head: list[Cell], findings: Findings, is_placed: bool
) -> dict[int, tuple[str, str]]:
    columns: dict[int, tuple[str, str]] = {}
    ignored = []
    for index, cell in enumerate(head):
        if is_placed and squeezed(cell.text) in BUS:
            columns[index] = ("bus", "")
        elif (found := _heading(cell.text)) is not None:
            if found[0] in (field for field, _ in columns.values()):
                raise sheet.error(cell, f"another column gives the {FIELDS[found[0]][1]} too; remove one")
            columns[index] = found
        elif re.fullmatch(REMARKS, cell.text.lower()) or (index == 0 and not cell.text):
            ignored.append(cell.text or "the first")
        else:
            hint = suggestion(cell.text, [usual for _, usual, _ in FIELDS.values() if usual])
            raise sheet.error(
                cell, f"that is no heading, with a known unit of measure, of a table of stores; {hint}"
            )
    if ignored:
        findings.note(f"ignored in the table of stores: column {listing(ignored)}")
    return columns


def _value(sheet: Sheet, cell: Cell, field: str, measure: str, peers: list[Cell]) -> Any:
    kind, usual, _ = FIELDS[field]
    if kind == "text":
        return cell.text
    if kind == "switch" and cell.text.lower() in WORDS:
        return WORDS[cell.text.lower()]
    if cell.text.endswith("%") and "%" in MEASURES[kind]:
        return sheet.number(cell._replace(value=cell.text[:-1].strip()), usual) / 100
    value = sheet.number(cell, usual, peers) * MEASURES[kind][measure]
    if kind == "share" and measure == "%" and value <= 0.01:
        raise sheet.error(cell, "that would be 1% or less; give 90 for 90%, or take % out of the heading")
    return value


def _fields(record: dict[str, Any], shares: list[str], hours: float, findings: Findings) -> dict[str, Any]:
    for joint, parts in (
        ("duration", ["energy_max"]),
        ("final", ["final_min", "final_max"]),
        ("round_trip", ["charge_efficiency", "discharge_efficiency"]),
    ):
        if joint in record and (twice := [part for part in parts if part in record]):
            raise InputError(f"it has both a {FIELDS[joint][1]} and a {FIELDS[twice[0]][1]}; blank one")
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
