"""Tables of lines and of buses: a row for each."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ...model.branch import Line, Link
from ...model.errors import InputError, listing, located, warn
from ...model.limits import check_network_size
from ...model.network import Network
from ..findings import Findings
from .records import entries_in, records_of
from .sheet import Sheet
from .vocabulary import fields_of

LINKS = "link|(hv)?dc"
RULE_WORDS = "limit|rating|rate[bc]|cap|loss|efficiency|max|min|extend|parallel|circuit"


def _records(sheet: Sheet, table: str, what: str, findings: Findings) -> list[dict[str, Any]]:
    entries, others = entries_in(sheet, table, what, findings)
    if "reactance" in entries and entries["reactance"].measure in ("ohm", "ohms", "ω"):
        findings.note("assumed: the reactances in ohms are all of one voltage level")
    if others:
        findings.note(f"ignored in the table of {table}: {listing((column.label for column in others), 100)}")
    if doubtful := [column.title for column in others if re.search(RULE_WORDS, column.title, re.I)]:
        usual = listing((field.usual for field in fields_of(table).values()), 30)
        warn(
            f"the column {listing(doubtful, 30)} looks like a rule, but is ignored; the headings are {usual}"
        )
    return records_of(entries)


def loads_in(sheet: Sheet, findings: Findings) -> dict[str, float]:
    """In MW or as shares: either only says how the demand is spread."""
    loads = {}
    for record in _records(sheet, "buses", "bus", findings):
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
    check_network_size(len(loads), len(sheet.lines) - 1)
    records = _records(sheet, "lines", "line", findings)
    if len({record.get("name", count) for count, record in enumerate(records)}) < len(records):
        findings.note("several lines have one name, so each has the number of its row added")
        records = [own | {"name": f"{own.get('name', 'L')}#{count}"} for count, own in enumerate(records, 1)]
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
    limit = record.get("limit", record.get("rate_a") or math.inf) * record.get("limit_share", 1.0)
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
