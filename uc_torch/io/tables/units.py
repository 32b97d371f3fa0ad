"""From a table's records, in hours, to units, in periods."""

from collections import Counter, defaultdict
from statistics import median

from ...model.errors import InputError, listing, located, warn
from ...model.limits import check_size
from ...model.unit import Unit
from ...model.values import whole
from ..findings import Findings
from .builder import Builder
from .columns import DRAFT
from .mapped import Record, UnitTable
from .measures import cost_power
from .plausible import technology_in, warnings_for

ORDERS = ("constant-first", "quadratic-first")
CLEARLY_LARGER = 100  # the ratio from which magnitudes settle the order of cost terms
NOT_FIRM = {
    "storage": "storage among the units (move it to a sheet named Storage, or to --storage FILE)",
    "weather": "wind and solar rows, which have no profile (give each its Available by period in --series)",
}


def units_from(
    table: UnitTable,
    hours: float,
    cost_order: str | None,
    findings: Findings,
    profiled: list[str] | None = None,
) -> list[Unit]:
    """Wind and solar rows are kept only if there is a list, `profiled`, to take their names."""
    records = table.records()
    if not any("p_max" in record for record in records):
        raise InputError(f"no unit has a Pmax; head a column 'Pmax (MW)', or name one in {DRAFT}")
    technologies = {record["row"]: technology_in(table, record) for record in records}
    records = _kept(records, technologies, profiled is not None, findings)
    name_cost_terms(records, table, cost_order, findings)
    _refuse_gaps(records)
    check_size(int(sum(record.get("count", 1) for record in records)), 1)
    _number_twins(records, findings)
    doubts = warnings_for(table, [record for record in records if not technologies[record["row"]]])
    switches_only = all(record.get("initial_status", 0) in (0, 1) for record in records) and any(
        record.get("initial_status") == 0 for record in records
    )
    assumed: dict[str, list[str]] = defaultdict(list)
    units = []
    for index, record in enumerate(records, 1):
        name = str(record.get("name", f"G{index}"))
        with located(f"unit {name} ({record['place']})"):
            builder = Builder(record, hours)
            rules, count = builder.rules(switches_only), whole(record.get("count", 1), "count")
        with located(f"the row of {record['place']}"):
            units += [Unit(name if count == 1 else f"{name}#{copy + 1}", **rules) for copy in range(count)]
        if profiled is not None and technologies[record["row"]]:
            profiled += [unit.name for unit in units[len(units) - count :]]
        for default in builder.assumed:
            assumed[default].append(name)
    for doubt in doubts:
        warn(doubt)
    if general := [default for default, names in assumed.items() if len(names) == len(records)]:
        findings.note(f"assumed: {'; '.join(general)}")
    for default, names in assumed.items():
        if default not in general:
            findings.note(f"assumed for unit {listing(names)}: {default}")
    if hours != 1:
        findings.note(
            f"periods last {hours:g} h: costs and ramps are scaled to that, and minimum times rounded up"
        )
    return units


def _refuse_gaps(records: list[Record]) -> None:
    """Most blanks mean "no such rule". A blank price, where other units have one, is a lost number."""
    priced = [
        bool(record.keys() & {"linear", "heat_rate", "efficiency", "cost_equation", "curve"})
        for record in records
    ]
    if any(priced) and not all(priced):
        place = records[priced.index(False)]["place"]
        raise InputError(
            f"the unit at {place} has no linear cost, though others do; fill it in, with 0 if it is free"
        )


def _kept(
    records: list[Record], technologies: dict[int, str | None], keeps_weather: bool, findings: Findings
) -> list[Record]:
    kept = []
    for record in records:
        technology = technologies[record["row"]]
        if technology is None or (technology == "weather" and keeps_weather):
            kept.append(record)
        else:
            findings.cannot_express(NOT_FIRM[technology], record.get("name", record["place"]))
    if not kept:
        findings.refuse_unless(False)
    return kept


def _number_twins(records: list[Record], findings: Findings) -> None:
    rows = Counter(str(record["name"]) for record in records if "name" in record)
    seen = Counter[str]()
    for record in records:
        if rows[name := str(record.get("name"))] > 1:
            seen[name] += 1
            record["name"] = f"{name}#{seen[name]}"
    if seen:
        findings.note(f"several rows are named {listing(seen)}; they are numbered #1, #2 and so on")


def name_cost_terms(
    records: list[Record], table: UnitTable, order: str | None, findings: Findings
) -> str | None:
    """Rename a, b and c, which come in both orders, and return the order."""
    if order not in (None, *ORDERS):
        raise InputError(f"cost_order is '{order}'; use {' or '.join(ORDERS)}")
    given = {letter for letter in "abc" if any(letter in record for record in records)}
    if not given:
        return None
    stated = {
        letter: cost_power(table.headings[letter][1].measure) for letter in "ac" if letter in table.headings
    }
    sizes = [median(abs(record.get(letter, 0)) for record in records) for letter in "ac"]
    if order is not None:
        reason = "as asked"
    elif {0, 2} & set(stated.values()) and stated.get("a") != stated.get("c"):
        order, reason = ORDERS[stated.get("a") == 2 or stated.get("c") == 0], "from their units of measure"
    else:
        order, reason = (
            _order_by_size(records, given, *sizes),
            f"from their sizes (median a {sizes[0]:g}, c {sizes[1]:g})",
        )
    terms = ["constant", "linear", "quadratic"][:: 1 if order == ORDERS[0] else -1]
    formula = "a + b·P + c·P²" if order == ORDERS[0] else "a·P² + b·P + c"
    findings.note(f"cost = {formula} ({order}), {reason}")
    for record in records:
        for letter, term in zip("abc", terms, strict=True):
            if letter in record and term in record:
                raise InputError(f"both '{letter}' and another column give the {term} cost; remove one")
            if letter in record:
                record[term] = record.pop(letter)
    return order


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
