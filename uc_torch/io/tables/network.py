"""Tables of lines and of buses: a row for each."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ...model.branch import Line, Link
from ...model.errors import InputError, listing, warn
from ...model.limits import check_network_size
from ...model.network import Network
from ..findings import Findings
from .mapped import Record, Table

LINKS = "link|(hv)?dc"


def loads_in(table: Table) -> dict[str, float]:
    """In MW or as shares: either only says how the demand is spread."""
    table.require("a name (Bus)", "name")
    loads: dict[str, Any] = {}
    for record in (record for record in table.records if "name" in record):
        if record["name"] in loads:
            table.questions.ask(
                "each bus needs a name of its own; rename it", f"the row of {record['place']}"
            )
        if "load" in record and "share" in record:
            table.questions.ask("it has both a Load and a Share; blank one", f"the row of {record['place']}")
        loads[record["name"]] = record.get("load", record.get("share", 0.0))
    table.settle()
    return loads


def branches_in(table: Table, hours: float) -> tuple[list[Line | Link], list[str]]:
    """The lines and links in service, and the names of those whose loss the network must bear."""
    findings = table.findings
    check_network_size(1, len(table.rows))
    records = [{"name": f"L{count}"} | own for count, own in enumerate(table.records, 1)]
    if len({record["name"] for record in records}) < len(records):
        findings.note("several lines have one name, so each has the number of its row added")
        records = [own | {"name": f"{own['name']}#{count}"} for count, own in enumerate(records, 1)]
    if "reactance" in table.headings and table.headings["reactance"][1].measure in ("ohm", "ohms", "ω"):
        findings.note("assumed: the reactances in ohms are all of one voltage level")
    if not any(record.keys() & {"limit", "rate_a"} for record in records):
        table.questions.doubts.append("no line has a limit; head that column 'Limit (MW)'")
    if not all(record.get("in_service", True) for record in records):
        findings.note("lines that are not in service are left out")
    table.records = records = [record for record in records if record.get("in_service", True)]
    table.require("the bus where it begins (From)", "source")
    table.require("the bus where it ends (To)", "target")
    branches = []
    for record in records:
        with table.questions.gathering(f"the row of {record['place']}"):
            branches.append(_branch(record, hours, findings))
    table.settle()
    return branches, [record["name"] for record in records if record.get("is_outage")]


def network_in(table: Table, loads: Mapping[str, Any], lists_all: bool, hours: float) -> Network:
    """From a table of lines. Unless `loads` lists all buses, any other that a line names has no load."""
    branches, outages = branches_in(table, hours)
    ends = {} if lists_all else {bus: 0.0 for branch in branches for bus in (branch.source, branch.target)}
    lines = [branch for branch in branches if isinstance(branch, Line)]
    links = [branch for branch in branches if isinstance(branch, Link)]
    if unknown := [bus for bus in loads if not lists_all and bus not in ends]:
        raise InputError(f"no line reaches bus {listing(unknown)}, which has a load; check its spelling")
    return Network({**ends, **loads}, lines, links, outages=outages)


def _branch(record: Record, hours: float, findings: Findings) -> Line | Link:
    name = record["name"]
    ends = (record.get("source", "From"), record.get("target", "To"))  # a missing end has been asked for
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
