"""Tables of lines and of buses: a row for each."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ...model.branch import Line, Link
from ...model.errors import InputError, listing, located, warn
from ...model.limits import check_network_size
from ...model.network import Network
from ..cells import unguarded
from ..findings import Findings
from .columns import WORDS, without_footers
from .headers import MEGAWATTS, MONEY, split_measure
from .sheet import Cell, Sheet, transposed, without_titles

# Each field: its kind of measure, its usual heading, and other names for it.
Fields = Mapping[str, tuple[str, str, str]]
LINE_FIELDS: Fields = {
    "name": ("text", "Name", "line lineid linename branch branchid id uid no"),
    "source": ("text", "From", "frombus fbus source sourcebus bus0 fromnode busfrom start"),
    "target": ("text", "To", "tobus tbus target targetbus bus1 tonode busto end sink"),
    "reactance": ("impedance", "Reactance", "x brx"),
    "susceptance": ("impedance", "Susceptance", ""),
    "tap": ("number", "Tap ratio", "ratio tap trratio"),
    "angle": ("angle", "Phase shift", "shift angle"),
    "limit": ("power", "Limit", "rating capacity normallimit flowlimit normalflowlimit contrating "
        "snom maxflow linelimit thermallimit fmax pmax"),
    "rate_a": ("power", "RateA", ""),
    "emergency_limit": ("power", "Emergency limit", "emergencyrating emergencyflowlimit"),
    "overflow_cost": ("price", "Overflow cost", "penalty flowlimitpenalty"),
    "is_outage": ("switch", "Outage", "contingency n1"),
    "in_service": ("switch", "In service", "status brstatus active"),
    "kind": ("text", "Type", "kind"),
}  # fmt: skip
BUS_FIELDS: Fields = {
    "name": ("text", "Bus", "name busid busi busname node id no"),
    "load": ("power", "Load", "demand pd mwload peakload peakdemand"),
    "share": ("share", "Share", "loadshare demandshare shareofload shareofdemand"),
}
MEASURES: dict[str, dict[str, float]] = {
    "text": {"": 1.0},
    "switch": dict.fromkeys(("", "0/1", "y/n", "yes/no"), 1.0),
    "power": MEGAWATTS | {"mva": 1.0},
    "impedance": dict.fromkeys(("", "pu", "%", "ohm", "ohms", "ω", "s"), 1.0),  # only their ratios matter
    "number": {"": 1.0, "pu": 1.0},
    "angle": dict.fromkeys(("", "deg", "degrees", "°", "rad"), 1.0),
    "price": {"": 1.0, "/mwh": 1.0, "/mw": 1.0},
    "share": {"": 1.0, "pu": 1.0, "%": 0.01},
}
LINKS = "link|(hv)?dc"
UNLIMITED = ("inf", "infinity", "∞", "unlimited")
RULE_WORDS = "limit|rating|rate[bc]|capacity|loss|efficiency"


def _field_of(title: str, fields: Fields) -> tuple[str, str] | None:
    """A field and its measure."""
    for name, stated in split_measure(title):
        for field, (kind, usual, others) in fields.items():
            measure = re.sub(f"^{MONEY}", "", stated)
            if name in (re.sub(r"\W", "", usual.lower()), *others.split()) and measure in MEASURES[kind]:
                return field, measure
    return None


def _records(sheet: Sheet, fields: Fields, what: str, findings: Findings) -> list[dict[str, Any]]:
    rows = without_titles(sheet.rows)[0]
    if len(rows) < 2:
        raise InputError(f"it holds no {what}; give a row of headings, and one for each {what}")
    head, *body = max(
        rows, transposed(rows), key=lambda own: sum(bool(_field_of(c.text, fields)) for c in own[0])
    )
    body = without_footers(body, what, findings)
    records: list[dict[str, Any]] = [{"place": sheet.place(row[0])} for row in body]
    used: set[str] = set()
    ignored = []
    for title, cells in zip(head, transposed(body), strict=True):
        field, measure = _field_of(title.text, fields) or (None, "")
        if field is None or (field == "name" and field in used):
            ignored.append(title.text or "the first")
            continue
        if field in used:
            raise sheet.error(title, f"another column gives the {fields[field][1]} too; remove one")
        used.add(field)
        if measure in ("ohm", "ohms", "ω"):
            findings.note("assumed: the reactances in ohms are all of one voltage level")
        for record, cell in zip(records, cells, strict=True):
            if not cell.is_dash:
                record[field] = _value(sheet, cell, fields[field], measure, cells[:50])
    if ignored:
        findings.note(f"ignored in the table of each {what}: column {listing(ignored, 30)}")
    if doubtful := [title for title in ignored if re.search(RULE_WORDS, title, re.I)]:
        usual = listing((usual for _, usual, _ in fields.values()), 30)
        warn(
            f"the column {listing(doubtful, 30)} looks like a rule, but is ignored; the headings are {usual}"
        )
    return records


def _value(sheet: Sheet, cell: Cell, field: tuple[str, str, str], measure: str, peers: list[Cell]) -> Any:
    kind, usual, _ = field
    word = cell.text.lower()
    if kind == "text":
        return unguarded(cell.text)
    if kind == "switch" and word not in ("0", "1", *WORDS):
        raise sheet.error(cell, f"{usual} must be yes or no; correct the cell")
    if kind == "switch" or (kind == "power" and word in UNLIMITED):
        return bool(WORDS.get(word, word == "1")) if kind == "switch" else math.inf
    if word.endswith("%") and kind == "share":
        return sheet.number(cell._replace(value=cell.text[:-1].strip()), usual) / 100
    return sheet.number(cell, usual, peers) * MEASURES[kind][measure]


def loads_in(sheet: Sheet, findings: Findings) -> dict[str, float]:
    """In MW or as shares: either only says how the demand is spread."""
    loads = {}
    for record in _records(sheet, BUS_FIELDS, "bus", findings):
        with located(f"the row of {record['place']}"):
            if "name" not in record or record["name"] in loads:
                raise InputError("each bus needs a name of its own; head that column Bus")
            if "load" in record and "share" in record:
                raise InputError("it has both a Load and a Share; blank one")
        loads[record["name"]] = record.get("load", record.get("share", 0.0))
    return loads


def network_in(
    sheet: Sheet, loads: Mapping[str, Any], lists_all: bool, hours: float, findings: Findings
) -> Network:
    """From a table of lines. Unless `loads` lists all buses, any other that a line names has no load."""
    check_network_size(len(loads), len(sheet.rows) - 1)
    records = _records(sheet, LINE_FIELDS, "line", findings)
    branches = []
    outages = []
    for count, record in enumerate(records, 1):
        name = record.get("name", f"L{count}")
        if not record.get("in_service", True):
            findings.note("lines that are not in service are left out")
            continue
        with located(f"the row of {record['place']}"):
            branches.append(_branch(name, record, hours, findings))
        outages += [name] * record.get("is_outage", False)
    if not any(record.keys() & {"limit", "rate_a"} for record in records):
        warn("no line has a limit; head that column 'Limit (MW)'")
    ends = {} if lists_all else {bus: 0.0 for branch in branches for bus in (branch.source, branch.target)}
    lines = [branch for branch in branches if isinstance(branch, Line)]
    links = [branch for branch in branches if isinstance(branch, Link)]
    if unknown := [bus for bus in loads if not lists_all and bus not in ends]:
        raise InputError(f"no line reaches bus {listing(unknown)}, which has a load; check its spelling")
    return Network({**ends, **loads}, lines, links, outages=outages)


def _branch(name: str, record: dict[str, Any], hours: float, findings: Findings) -> Line | Link:
    if not {"source", "target"} <= record.keys():
        raise InputError("a line needs its two buses; fill in the columns From and To")
    ends = (record["source"], record["target"])
    if record.get("rate_a") == 0:
        findings.note("assumed: a RateA of 0 is no limit, as in MATPOWER")
    limit = record.get("limit", record.get("rate_a") or math.inf)
    if limit == 0:
        warn(f"line {name} has a limit of 0 MW, so it can carry nothing; blank the cell for no limit")
    if re.fullmatch(LINKS, record.get("kind", ""), re.I):
        if math.isinf(limit):
            raise InputError("a link needs a Limit (MW); fill it in")
        return Link(name, *ends, limit)
    if "reactance" not in record and not record.get("susceptance"):
        raise InputError("a line needs a Reactance; fill it in, or give it the Type 'link' for a chosen flow")
    if record.get("angle"):
        findings.cannot_express(
            "a phase shift in a table (it then has none; Line.phase_shift takes one)", name
        )
    reactance = record["reactance"] if "reactance" in record else 1 / record["susceptance"]
    price = record.get("overflow_cost")
    return Line(
        name,
        *ends,
        reactance * (record.get("tap") or 1.0),
        limit,
        emergency_limit=record.get("emergency_limit"),
        overflow_cost=None if price is None else hours * price,
    )
