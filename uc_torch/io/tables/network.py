"""Tables of lines and of buses: a row for each."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...model.branch import Line, Link
from ...model.errors import InputError, listing
from ...model.network import Network
from ...model.tolerances import check_network_size
from .columns import Column
from .headers import is_remark, matches
from .mapped import Record, Table
from .unread import IGNORE

LINKS = "link|(hv)?dc"
MAY_BE_A_LINK = "(?<![a-z])(link|(hv|mv)?dc)(?![a-z])|direct.current"
NOT_PER_UNIT = ("ohm", "ohms", "ω", "s")
NO_LOADS = (
    "nothing says at which buses the demand is; give a table of buses with their 'Load (MW)' or 'Share' "
    "(--buses), or a column of demand for each bus and --demand-columns buses"
)


def loads_in(table: Table, needs_loads: bool = True) -> dict[str, float]:
    """Each bus's load, in MW or as a share: either only says how the demand is spread."""
    records = table.read()
    table.require(records, "a name (Bus)", "name")
    if needs_loads and records and not any(own.get("load") or own.get("share") for own in records):
        table.questions.ask(NO_LOADS)
    stated = {tuple(field for field in ("load", "share") if own.get(field)) for own in records}
    if {("load",), ("share",)} <= stated:
        table.questions.ask("some buses have a Load and others a Share; give all of them the same one")
    loads: dict[str, Any] = {}
    for record in (record for record in records if "name" in record):
        if record["name"] in loads:
            table.questions.ask("each bus needs a name of its own; rename it", f"the row of {record.place}")
        if "load" in record and "share" in record:
            table.questions.ask("it has both a Load and a Share; blank one", f"the row of {record.place}")
        if record.get("share", 0) < 0:
            cure = "its Share is negative; give the buses' 'Load (MW)', where a negative one stays as it is"
            table.questions.ask(cure, f"the row of {record.place}")
        loads[record["name"]] = record.get("load", record.get("share", 0.0))
    return loads


def branches_in(
    table: Table, cost_hours: float, of_buses: Sequence[Column] = ()
) -> tuple[list[Line | Link], list[str]]:
    """The lines and links in service, and the names of those whose loss the network must bear.

    A period's costs count `cost_hours`. `of_buses` are the unread columns of the table of buses.
    """
    findings = table.findings
    check_network_size(1, len(table.rows))
    records = table.read()
    for count, record in enumerate(records, 1):
        record.setdefault("name", f"L{count}")
    if len({record["name"] for record in records}) < len(records):
        findings.note("several lines have one name, so each has the number of its row added")
        for count, record in enumerate(records, 1):
            record["name"] += f"#{count}"
    _ask_about_ohms(table, of_buses)
    _doubt_direct_current(table, records)
    if records and not any(record.keys() & {"limit", "rate_a"} for record in records):
        table.questions.doubts.append("no line has a limit; head that column 'Limit (MW)'")
    if not all(record.get("in_service", True) for record in records):
        findings.note("lines that are not in service are left out")
    records = [record for record in records if record.get("in_service", True)]
    _ask_about_unread_limits(table, records)
    table.require(records, "the bus where it begins (From)", "source")
    table.require(records, "the bus where it ends (To)", "target")
    branches = []
    for record in records:
        with table.questions.gathering(f"the row of {record.place}"):
            branches.append(_branch(record, cost_hours, table))
    return branches, [record["name"] for record in records if record.get("is_outage")]


def _ask_about_unread_limits(table: Table, records: list[Record]) -> None:
    """Ask about a column such as 'Limit (A)', where it speaks of a line that has no such limit in MW."""
    for column in table.unread:
        title = column.title
        if not matches(title, "line_limit") or is_remark(title):
            continue
        is_emergency = "emerg" in title.lower()
        fields = {"emergency_limit"} if is_emergency else {"limit", "rate_a"}
        if any(fields.isdisjoint(own) and not column.cells[own.row].is_blank for own in records):
            usual = "Emergency limit" if is_emergency else "Limit"
            table.questions.ask(
                f"'{title}' looks like a limit, but is not read; convert it and head it '{usual} (MW)', "
                f"{IGNORE}"
            )


def _ask_about_ohms(table: Table, of_buses: Sequence[Column]) -> None:
    """Ask for per unit where there are several voltages: ohms compare only at one."""
    field = "reactance" if "reactance" in table.entries else "susceptance"
    if field not in table.headings or table.headings[field][1].measure not in NOT_PER_UNIT:
        return
    title = table.headings[field][0].title
    table.findings.note("assumed: the reactances in ohms are all of one voltage level")
    for column in (*table.unread, *of_buses):
        if matches(column.title, "voltage", with_brackets=True) and len(set(column.texts)) > 1:
            table.ask_about(
                field,
                f"'{title}' is not per unit, and '{column.title}' has several levels; "
                "give the reactance in (pu), or map it as ohms / (kV * kV)",
            )


def _doubt_direct_current(table: Table, records: list[Record]) -> None:
    """Warn where a column other than Type, such as Carrier, calls a line DC."""
    lines = [record for record in records if not re.fullmatch(LINKS, record.get("kind", ""), re.I)]
    for column in table.unread:
        if named := [own.label for own in lines if re.fullmatch(LINKS, column.cells[own.row].text, re.I)]:
            table.questions.doubts.append(
                f"'{column.title}' is ignored, so the flow of line {listing(named)} follows its reactance; "
                "give it the Type 'link' for a chosen flow"
            )


def network_of(
    branches: list[Line | Link], outages: list[str], loads: Mapping[str, Any], lists_all: bool
) -> Network:
    """The network. Unless `loads` lists all buses, any other that a line names has no load."""
    ends = {} if lists_all else {bus: 0.0 for branch in branches for bus in (branch.source, branch.target)}
    lines = [branch for branch in branches if isinstance(branch, Line)]
    links = [branch for branch in branches if isinstance(branch, Link)]
    if unknown := [bus for bus in loads if not lists_all and bus not in ends]:
        raise InputError(f"no line reaches bus {listing(unknown)}, which has a load; check its spelling")
    return Network({**ends, **loads}, lines, links, outages=outages)


def _branch(record: Record, cost_hours: float, table: Table) -> Line | Link:
    name, findings = record["name"], table.findings
    ends = (record.get("source", "From"), record.get("target", "To"))  # a missing end has been asked for
    if record.get("rate_a") == 0:
        findings.note("assumed: a RateA of 0 is no limit, as in MATPOWER")
    limit = record.get("limit", record.get("rate_a") or math.inf) * record.get("limit_share", 1.0)
    if limit == 0:
        table.questions.doubts.append(
            f"line {name} has a limit of 0 MW, so it can carry nothing; blank the cell for no limit"
        )
    if re.fullmatch(LINKS, record.get("kind", ""), re.I):
        if math.isinf(limit):
            raise InputError("a link needs a Limit (MW); fill it in")
        if record.get("emergency_limit", limit) != limit or "overflow_cost" in record:
            raise InputError("a link has one hard Limit; blank its Emergency limit and Overflow cost")
        return Link(name, *ends, limit)
    if re.search(MAY_BE_A_LINK, kind := record.get("kind", ""), re.I):
        raise InputError(
            f"its Type is '{kind}'; write 'link' for a chosen flow, or 'line' for one that follows the "
            "Reactance"
        )
    if (emergency := record.get("emergency_limit", math.inf)) < limit < math.inf or emergency == 0 < limit:
        table.questions.doubts.append(
            f"line {name} has an Emergency limit of {emergency:g} MW, below its Limit; give it in MW, or "
            "blank the cell for the same as the Limit"
        )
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
        overflow_cost=None if price is None else cost_hours * price,
    )
