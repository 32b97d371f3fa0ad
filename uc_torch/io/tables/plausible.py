"""Values in a table of units that are allowed, but more likely a slip."""

from statistics import median

from ...model.errors import listing
from .fuels import OPTION
from .mapped import Record, Table
from .measures import RAMPS, split_measure
from .vocabulary import technology_of, words_in

LARGE = 10  # MW or MWh. Beside such a size, a value of 1 or less is more likely a share of it
SLOWEST_RAMP = 0.03  # of Pmax an hour
HIGHEST_HEAT_RATE = 100  # MMBtu or GJ for a MWh
ENERGY_COSTS = (
    "linear",
    "quadratic",
    "variable_om",
    "heat_rate",
    "efficiency",
    "cost_equation",
    "curve",
    "b",
)


def doubts_of(table: Table, records: list[Record]) -> dict[str, str]:
    """The doubt about each field that has one. What a heading or a mapping states is not doubted."""
    found = {}
    for field, (column, own) in table.headings.items():
        values = [(r[field], r) for r in records if type(r.get(field)) is float and r.get("p_max")]
        if values and not own.measure and (doubt := _doubt(field, column.title, values)):
            found[field] = doubt
        elif own.measure == "%" and field != "efficiency" and _is_below_one_percent(values):
            found[field] = f"'{column.title}' is below 1% throughout; if it is a share, head it (pu)"
    return found


def _is_below_one_percent(values: list[tuple[float, Record]]) -> bool:
    return 0 < max((mw / record["p_max"] for mw, record in values), default=0) < 0.01


def _doubt(field: str, title: str, values: list[tuple[float, Record]]) -> str | None:
    numbers = [value for value, _ in values]
    share = median(value / record["p_max"] for value, record in values)
    is_large = median(record["p_max"] for _, record in values) >= LARGE
    if field in ("p_min", "initial_power", "startup_limit", "shutdown_limit", *RAMPS):
        mw = "MW/h" if field in RAMPS else "MW"
        if is_large and max(numbers) <= 1 and any(0 < value < 1 for value in numbers):
            return (
                f"'{title}' looks like a share of Pmax, but is read as {mw}; "
                f"head it '{title} (pu)', or '{title} ({mw})'"
            )
        if field in RAMPS and share < SLOWEST_RAMP:
            return (
                f"'{title}' is read as MW/h, which is only {share:.1%} of Pmax an hour; "
                f"head it '{title} (MW/min)', '{title} (%)' or '{title} (MW/h)'"
            )
    if field == "heat_rate" and median(numbers) > HIGHEST_HEAT_RATE:
        return f"'{title}' is read as MMBtu/MWh, but looks like BTU/kWh; head it '{title} (BTU/kWh)'"
    if field == "initial_status" and not any("initial_hours" in record for _, record in values):
        return _of_initial_status(title, values)
    return None


def _of_initial_status(title: str, values: list[tuple[float, Record]]) -> str | None:
    numbers = {value for value, _ in values}
    if numbers == {1}:
        return (
            f"'{title}' is read as on for just one hour, but may mean in service; "
            "head it 'Initial status (h)' or 'Initially on', or remove it"
        )
    could_be_mw = all(
        v == 0 or max(r.get("p_min", 0), 0.1 * r["p_max"]) <= v <= r["p_max"] for v, r in values
    )
    if max(numbers) > 1 and min(numbers) >= 0 and (could_be_mw or 0 in numbers):
        if any("initial_power" in record for _, record in values):
            return None
        return (
            f"'{title}' could be MW or hours; head it 'Initial power (MW)', or 'Initial status (h)' and "
            "give the hours on, or minus the hours off"
        )
    return None


def ask_about_values(table: Table, records: list[Record]) -> None:
    """Raise a doubt about each implausible column. Only an initial status of 0 makes it a question."""
    for field, doubt in doubts_of(table, records).items():
        if field == "initial_status" and any(record.get(field) == 0 for record in records):
            table.ask_about(field, doubt)
        else:
            table.doubt(field, doubt + " (for now it is hours)" * (field == "initial_status"))
    _doubt_bare_status(table, records)
    found = table.questions.doubts
    names = [record.label for record in records]
    is_free = [not any(record.get(key) for key in ENERGY_COSTS) for record in records]
    if not any(record.keys() & {*ENERGY_COSTS, "constant"} for record in records):
        return  # the cost will be asked for
    if all(is_free):
        others = listing((column.label for column in table.recognition.ignored), 30)
        found.append(
            f"energy is free: no unit has a cost per MWh{f' (ignored: {others})' * bool(others)}; head that "
            f"column 'Marginal cost', or give a heat rate and {OPTION}"
        )
    elif free := [name for name, own in zip(names, is_free, strict=True) if own]:
        found.append(
            f"unit {listing(free)} gives free energy at any hour; correct its 'Marginal cost', "
            "or limit it with a column Available in --series if it is wind, solar or hydro"
        )
    by_name = [
        name
        for name, record in zip(names, records, strict=True)
        if not record.keys() & {"kind", "fuel"} and _names_a_technology(name)
    ]
    if by_name:
        found.append(
            f"the name of unit {listing(by_name)} suggests wind, sun or storage, but it counts as firm; "
            "give its series (--series), move it to --storage, or add a column Fuel"
        )


def _doubt_bare_status(table: Table, records: list[Record]) -> None:
    """Under just Status, MATPOWER's 0 is out of service. Hours in that status show that it is not meant."""
    if (field := "initial_status") not in table.headings or field in table.unsettled:
        return
    title = table.headings[field][0].title
    off = [record.label for record in records if record.get(field) == 0 and "initial_hours" not in record]
    if off and split_measure(title)[0][0] == "status":
        table.doubt(
            field,
            f"'{title}' is read as unit {listing(off)} being off at first and free to start, but may mean "
            "out of service; head it 'Initially on', or delete those rows and that column",
        )


def _names_a_technology(name: str) -> bool:
    return not {"wind", "windfarm", "solar", "pv", "battery", "bess", "storage"}.isdisjoint(words_in(name))


def technology_in(table: Table, record: Record) -> str | None:
    """Whether a row is "storage" or "weather", by its type, its fuel, or a cell that names only that."""
    cells = (column.cells[record.row] for column in table.unread)
    others = [
        c.text
        for c in cells
        if len(c.text) < 30 and _names_a_technology(c.text) and len(words_in(c.text)) == 1
    ]
    texts = [str(record[key]) for key in ("kind", "fuel") if key in record]
    return next(filter(None, map(technology_of, [*texts, *others])), None)
