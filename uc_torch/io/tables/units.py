"""From a table's records, in hours, to units, in periods."""

from collections import Counter, defaultdict
from collections.abc import Collection
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import InputError, listing
from ...model.renewable import Renewable
from ...model.tolerances import check_size
from ...model.unit import Unit
from ...model.values import whole
from ..findings import Findings
from .builder import Builder
from .mapped import Record, Table
from .measures import TERMS, cost_power
from .plausible import ENERGY_COSTS, ask_about_values, technology_in

ORDERS = ("constant-first", "quadratic-first")
CLEARLY_LARGER = 100  # the ratio from which magnitudes settle the order of cost terms
NOT_FIRM = {
    "storage": "storage among the units (move it to a sheet named Storage, or to --storage FILE)",
    "weather": "wind and solar rows and the like, which have no profile "
    "(give each its Available by period in --series)",
}


class Plants(NamedTuple):
    units: list[Unit]
    renewables: list[Renewable]
    profiled: list[str]  # those of both whose Available must come from the series


def plants_in(
    table: Table, hours: float, periods: int, cost_order: str | None, in_series: Collection[str] = ()
) -> Plants:
    """The units and renewables. Wind and solar rows are kept only if their names are `in_series`.

    There are none while a question is open.
    """
    findings, questions = table.findings, table.questions
    records, profiled = _kept(table, table.read(), in_series)
    table.require(records, "a 'Pmax (MW)'", "p_max")
    check_size(int(sum(record.get("count", 1) for record in records)), 1)
    _number_twins(records, findings)
    for index, record in enumerate(records, 1):
        record.setdefault("name", f"G{index}")
    committed = [record for record in records if not record.get("renewable")]
    ask_about_values(table, [record for record in committed if record.row not in profiled])
    in_fuel = _terms_in_fuel(table)
    with questions.gathering():
        terms = _name_cost_terms(records, table, cost_order)
        in_fuel = {terms.get(name, name) for name in in_fuel}
        _refuse_gaps(committed)
    statuses = [record["initial_status"] for record in committed if "initial_status" in record]
    switches_only = 0 in statuses and set(statuses) <= {0, 1}
    assumed: dict[str, list[str]] = defaultdict(list)
    fields: dict[int, dict[str, Any]] = {}  # by row, of its Unit or Renewable
    for record in records:
        with questions.gathering(f"unit {record['name']} ({record.place})"):
            builder = Builder(record, hours, in_fuel)
            if record.get("renewable"):
                fields[record.row] = {"price": builder.renewable_price() or None, "bus": record.get("bus")}
                continue
            fields[record.row] = builder.rules(switches_only)
            for default in builder.assumed:
                assumed[default].append(record["name"])

    plants = Plants([], [], [])
    if questions.open:
        return plants
    for record in records:
        with questions.gathering(f"the row of {record.place}"):
            _add(plants, record, fields[record.row], periods, record.row in profiled)
    _note_assumptions(assumed, len(committed), hours, findings)
    return plants


def _add(plants: Plants, record: Record, fields: dict[str, Any], periods: int, is_profiled: bool) -> None:
    count = whole(record.get("count", 1), "count")
    for name in [record["name"]] if count == 1 else [f"{record['name']}#{n + 1}" for n in range(count)]:
        if record.get("renewable"):
            plants.renewables.append(Renewable(name, np.full(periods, record["p_max"]), **fields))
        else:
            plants.units.append(Unit(name, **fields))
        if is_profiled:
            plants.profiled.append(name)


def _note_assumptions(assumed: dict[str, list[str]], units: int, hours: float, findings: Findings) -> None:
    if general := [default for default, names in assumed.items() if len(names) == units]:
        findings.note(f"assumed: {'; '.join(general)}")
    for default, names in assumed.items():
        if default not in general:
            findings.note(f"assumed for unit {listing(names)}: {default}")
    if hours != 1:
        findings.note(
            f"periods last {hours:g} h: costs and ramps are scaled to that, and minimum times rounded up"
        )


def _terms_in_fuel(table: Table) -> set[str]:
    """The cost terms whose headings count fuel, as in MMBtu/h. They are paid at the fuel price."""
    terms = {name: table.headings[name] for name in (*TERMS, *"abc") if name in table.headings}
    in_fuel = terms.keys() & table.recognition.fuel_units.keys()
    for name, (column, own) in terms.items():
        if in_fuel and not own.measure and name != "variable_om":
            table.ask_about(
                name, f"'{column.title}' may be money, or fuel like its neighbour; state its unit"
            )
    return in_fuel


def _refuse_gaps(records: list[Record]) -> None:
    """Most blanks mean "no such rule". A blank price, where other units have one, is a lost number."""
    priced = [
        bool(record.keys() & {"linear", "heat_rate", "efficiency", "cost_equation", "curve"})
        for record in records
    ]
    if any(priced) and not all(priced):
        place = records[priced.index(False)].place
        raise InputError(
            f"the unit at {place} has no linear cost, though others do; fill it in, with 0 if it is free"
        )


def _kept(table: Table, records: list[Record], in_series: Collection[str]) -> tuple[list[Record], set[int]]:
    """The records that can be modelled, and the rows of those whose Available comes from the series.

    A wind or solar row without any cost is a renewable, and otherwise a unit.
    """
    kept, profiled = [], set()
    for count, record in enumerate(records, 1):
        technology = technology_in(table, record) or ("weather" if record.get("renewable") else None)
        needs_profile = technology == "weather" or record.get("renewable")
        if needs_profile and record.get("name", f"G{count}") in in_series:
            record.setdefault("renewable", record.keys().isdisjoint({*ENERGY_COSTS, "constant", "a", "c"}))
            profiled.add(record.row)
        elif technology:
            table.findings.cannot_express(NOT_FIRM[technology], record.label)
            continue
        kept.append(record)
    if records and not kept:
        table.questions.ask("every row is a store, or wind or sun without its --series; add a unit")
    return kept, profiled


def _number_twins(records: list[Record], findings: Findings) -> None:
    rows = Counter(str(record["name"]) for record in records if "name" in record)
    seen = Counter[str]()
    for record in records:
        if rows[name := str(record.get("name"))] > 1:
            seen[name] += 1
            record["name"] = f"{name}#{seen[name]}"
    if seen:
        findings.note(f"several rows are named {listing(seen)}; they are numbered #1, #2 and so on")


def _name_cost_terms(records: list[Record], table: Table, order: str | None) -> dict[str, str]:
    """Rename a, b and c, which come in both orders, and return the term that each has become."""
    if order not in (None, *ORDERS):
        raise InputError(f"cost_order is '{order}'; use {' or '.join(ORDERS)}")
    given = {letter for letter in "abc" if any(letter in record for record in records)}
    if not given:
        return {}
    committed = [record for record in records if not record.get("renewable")] or records
    stated = {
        letter: cost_power(table.headings[letter][1].measure) for letter in "ac" if letter in table.headings
    }
    sizes = [median(abs(record.get(letter, 0)) for record in committed) for letter in "ac"]
    if order is not None:
        reason = "as asked"
    elif {0, 2} & set(stated.values()) and stated.get("a") != stated.get("c"):
        order, reason = ORDERS[stated.get("a") == 2 or stated.get("c") == 0], "from their units of measure"
    else:
        order, reason = (
            _order_by_size(committed, given, *sizes),
            f"from their sizes (median a {sizes[0]:g}, c {sizes[1]:g})",
        )
    terms = ["constant", "linear", "quadratic"][:: 1 if order == ORDERS[0] else -1]
    formula = "a + b·P + c·P²" if order == ORDERS[0] else "a·P² + b·P + c"
    table.findings.note(f"cost = {formula} ({order}), {reason}")
    for record in records:
        for letter, term in zip("abc", terms, strict=True):
            if letter in record and term in record:
                raise InputError(f"both '{letter}' and another column give the {term} cost; remove one")
            if letter in record:
                record[term] = record.pop(letter)
    return dict(zip("abc", terms, strict=True))


def _order_by_size(records: list[Record], given: set[str], a: float, c: float) -> str:
    """A quadratic term is small: at Pmax it adds about as much as the linear one, or less."""

    def could_be_quadratic(letter: str) -> bool:
        return (
            median(abs(r.get(letter, 0)) * r.get("p_max", 0) - 10 * abs(r.get("b", 0)) for r in records) <= 0
        )

    if not given & {"a", "c"} or a == c == 0 and not any(r.get("a") or r.get("c") for r in records):
        return ORDERS[0]
    for order, large, small, constant, square in ((ORDERS[0], a, c, "a", "c"), (ORDERS[1], c, a, "c", "a")):
        if (
            large > CLEARLY_LARGER * small
            and (small > 0 and large >= 1 or not could_be_quadratic(constant))
            and (could_be_quadratic(square) or small < 1)
        ):
            return order
    raise InputError(
        f"the cost terms a (median {a:g}) and c (median {c:g}) could each be the constant or the "
        "quadratic one; "
        f"settle it with --cost-order {' or '.join(ORDERS)} (cost_order in Python)"
    )
