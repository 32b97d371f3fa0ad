"""Our own problem format: pglib-uc JSON with a few optional fields."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.curves import Piecewise, Quadratic
from ..model.errors import InputError, located
from ..model.files import PathLike, write_json
from ..model.problem import Problem
from ..model.renewable import Renewable
from ..model.series import UNIT_SERIES
from ..model.storage import BY_PERIOD, BY_SCENARIO, Storage
from ..model.tolerances import check_size
from ..model.unit import FILE_NAMES, RAMP_FIELDS, RAMP_RATES, Unit
from ..model.values import Array, fields, flag, mapping, sequence, series, shown, text, whole
from . import pglib_limits, pglib_network
from .findings import Findings

FORMAT_VERSION = 3
UNMODELLED = "storage|batter|lines|branch|buses|network|transmission|sensitive"
REQUIRED = ("time_periods", "demand", "reserves", "thermal_generators")
OPTIONS = ("allow_surplus", "shedding_cost", "first_start_unramped", "period_hours")
# Later formats add these, a unit's series, a renewable's price, stores, a network and limits. A file is
# written in the earliest format that holds it, so that earlier releases and other tools still read it.
LATER_OPTIONS = ("reserve_shortfall_cost", "weights", "timestamps", "period_weight")
STATED_RAMPS = "stated_ramps"
LATER_UNIT_FIELDS = (
    "holds_reserve",
    "switches_unramped",
    "startup_minimum",
    "shutdown_minimum",
    "fast_start",
    "bus",
)
OPTIONAL = (
    *OPTIONS,
    *LATER_OPTIONS,
    "renewable_generators",
    "storage",
    "network",
    "limits",
    "format_version",
    "dropped",
    "name",
    "description",
    "source",
    "comment",
)
UNIT_REQUIRED = (*FILE_NAMES.values(), "time_up_t0", "time_down_t0", "startup")
UNIT_OPTIONAL = (
    "name",
    "piecewise_production",
    "quadratic_production",
    "shutdown_cost",
    "power_output_t0_known",
    STATED_RAMPS,
    "initial_state",
    *LATER_UNIT_FIELDS,
    *UNIT_SERIES,
)
STORE_REQUIRED = ("discharge_max", "energy_max")
TERMS = ("constant", "linear", "quadratic")
Field = tuple[dict[str, Any], str, Any]  # its place in a document, its name and its value


def check_version(document: Mapping[str, Any], newest: int) -> None:
    if (version := whole(document.get("format_version", 1), "format_version", 1)) > newest:
        raise InputError(
            f"it has format version {version}, and this release reads up to {newest}; upgrade uc-torch"
        )


def problem_from(document: Any, name: str, findings: Findings | None = None) -> Problem:
    check_version(mapping(document, "the problem"), FORMAT_VERSION)
    if findings is not None:
        unmodelled = [key for key in document if re.search(UNMODELLED, str(key), re.I)]
        if "storage" in unmodelled and _is_our_storage(document["storage"]):
            unmodelled.remove("storage")
        if "network" in unmodelled and pglib_network.is_ours(document["network"]):
            unmodelled.remove("network")
        for key in unmodelled:
            if document[key]:
                findings.cannot_express("the field", key)
        document = {key: value for key, value in document.items() if key not in unmodelled}
    fields(document, "the problem", REQUIRED, OPTIONAL)
    periods = whole(document["time_periods"], "time_periods", 1)
    units = mapping(document["thermal_generators"], "thermal_generators")
    check_size(len(units), periods)
    renewables = mapping(document.get("renewable_generators", {}), "renewable_generators")
    dropped = sequence(document["dropped"], "dropped") if document.get("dropped") else []
    is_ours = "format_version" in document
    fleet = [_with_open_ramps(_unit(key, entry), entry, is_ours) for key, entry in units.items()]
    by_unit: dict[str, Any] = {
        kind: {key: entry[kind] for key, entry in units.items() if kind in entry}
        for kind in (*UNIT_SERIES, "initial_state")
    }
    return Problem(
        fleet,
        _series(document, "demand", periods),
        _series(document, "reserves", periods),
        renewables=[_renewable(key, entry, periods) for key, entry in renewables.items()],
        storage=[_store(*pair) for pair in mapping(document.get("storage", {}), "storage").items()],
        network=pglib_network.network_from(document["network"]) if "network" in document else None,
        constraints=pglib_limits.limits_from(document.get("limits", {})),
        name=name,
        dropped=tuple(text(item, "an entry of dropped") for item in dropped),
        **{option: document[option] for option in (*OPTIONS, *LATER_OPTIONS) if option in document},
        **by_unit,
    )


def _is_our_storage(stores: Any) -> bool:
    """Other tools extend the format under the same name."""
    entries = stores.values() if isinstance(stores, Mapping) else ()
    return any(isinstance(entry, Mapping) and entry.keys() & STORE_REQUIRED for entry in entries)


def _store(name: str, entry: Any) -> Storage:
    with located(f"store {name}"):
        fields(entry, "the store", STORE_REQUIRED, ("name", "cyclic", "bus", *BY_PERIOD, *BY_SCENARIO))
    return Storage(name, **{key: value for key, value in entry.items() if key != "name"})


def _store_document(store: Storage) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": store.name, "cyclic": store.cyclic}
    entry |= {} if store.bus is None else {"bus": store.bus}
    for key, values in store._series().items():
        if values.size > 1:
            entry[key] = values[:, 0].tolist() if key in BY_SCENARIO else _rows(values)
        elif key in STORE_REQUIRED or values.item() != getattr(Storage, key):
            entry[key] = values.item()
    return entry


def _series(entry: Mapping[str, Any], key: str, periods: int) -> Array:
    values = series(entry[key], key)
    if values.shape[1] != periods:
        raise InputError(f"{key} has {values.shape[1]} values but time_periods is {periods}; make them equal")
    return values


def _renewable(name: str, entry: Any, periods: int) -> Renewable:
    keys = ("power_output_maximum", "power_output_minimum")
    with located(f"renewable {name}"):
        fields(entry, "the renewable", keys, ("name", "price", "bus"))
        most, least = (_series(entry, key, periods) for key in keys)
    return Renewable(name, most, least, entry.get("price"), bus=entry.get("bus"))


def _unit(name: str, entry: Any) -> Unit:
    with located(f"unit {name}"):
        fields(entry, "the unit", UNIT_REQUIRED, UNIT_OPTIONAL)
        ages = [whole(entry[key], key) for key in ("time_down_t0", "time_up_t0")]
        tiers = [
            fields(tier, "a startup tier", ("lag", "cost")) for tier in sequence(entry["startup"], "startup")
        ]
        if entry["power_output_t0"] is None:
            raise InputError("power_output_t0 is null; give a number")
        cost = _cost(entry)
        on = flag(entry["unit_on_t0"], "unit_on_t0")
    limits = [FILE_NAMES[field] for field in RAMP_FIELDS if "initial_state" in entry]
    entry = {**entry, **{key: math.inf for key in limits if entry[key] is None}}
    return Unit(
        name,
        cost=cost,
        startup=tuple((tier["lag"], tier["cost"]) for tier in tiers),
        shutdown_cost=entry.get("shutdown_cost", 0.0),
        initial_periods=ages[on],
        initial_power_known=entry.get("power_output_t0_known", True),
        **{field: entry[key] for field, key in FILE_NAMES.items()},
        **{field: entry[field] for field in LATER_UNIT_FIELDS if field in entry},
    )


def _with_open_ramps(unit: Unit, entry: Mapping[str, Any], is_ours: bool) -> Unit:
    """The unit without the ramp limits that only stand for "none", which a shorter step must not scale.

    JSON has no infinity, so "none" is written as Pmax. Our files list any true ramp of that size. In
    other files it is true, unless all four of the unit's limits are Pmax.
    """
    names = [FILE_NAMES[field] for field in RAMP_RATES]
    stated = entry.get(STATED_RAMPS, [])
    if not isinstance(stated, list) or any(name not in names for name in stated):
        raise InputError(
            f"unit {unit.name}: {STATED_RAMPS} is {shown(stated)}; list only {' and '.join(names)}"
        )
    at_capacity = _limits_at_capacity(unit)
    if not is_ours and len(at_capacity) < len(RAMP_FIELDS):
        return unit
    none: dict[str, Any] = {
        field: math.inf for field in RAMP_RATES if field in at_capacity and FILE_NAMES[field] not in stated
    }
    return replace(unit, **none) if none else unit


def _limits_at_capacity(unit: Unit) -> list[str]:
    return [field for field in RAMP_FIELDS if getattr(unit, field) == unit.never_binding]


def _cost(entry: Mapping[str, Any]) -> Quadratic | Piecewise:
    if ("quadratic_production" in entry) == ("piecewise_production" in entry):
        raise InputError("it needs exactly one of piecewise_production and quadratic_production; give one")
    if "quadratic_production" in entry:
        with located("quadratic_production"):
            return Quadratic(**fields(entry["quadratic_production"], "it", TERMS))
    with located("piecewise_production"):
        points = [fields(p, "a point", ("mw", "cost")) for p in sequence(entry["piecewise_production"], "it")]
        return Piecewise(tuple((point["mw"], point["cost"]) for point in points))


def _rows(values: Array) -> list[Any]:
    """A list, or one for each scenario. NaN becomes null."""
    listed: Any = np.where(np.isnan(values), np.array(None), values) if np.isnan(values).any() else values
    return (listed[0] if len(values) == 1 else listed).tolist()


def problem_document(problem: Problem) -> dict[str, Any]:
    """Every pglib-uc field in full. A series that differs by scenario is a list of lists."""
    if problem._own_rules:
        raise InputError(
            f"rule {problem._own_rules[0].name} is code, which a file cannot hold; state it as a Limit, or "
            "store the problem without it, and add it after loading"
        )
    extras = {option: getattr(problem, option) for option in OPTIONS}
    document = {
        "format_version": 1,
        "time_periods": problem.periods,
        "demand": _rows(problem.demand),
        "reserves": _rows(problem.reserve),
        "thermal_generators": {unit.name: _unit_document(unit) for unit in problem.units},
        "renewable_generators": {
            r.name: {
                "name": r.name,
                "power_output_minimum": _rows(r.minimum),
                "power_output_maximum": _rows(r.maximum),
            }
            for r in problem.renewables
        },
        **{option: value for option, value in extras.items() if value != getattr(Problem, option)},
        **({"dropped": list(problem.dropped)} if problem.dropped else {}),
    }
    for version, fields_of in ((2, _fields_of_format_2), (3, _fields_of_format_3)):
        for entry, key, value in fields_of(problem, document):
            entry[key] = value
            document["format_version"] = version
    return document


def _fields_of_format_2(problem: Problem, document: dict[str, Any]) -> Iterator[Field]:
    if problem.reserve_shortfall_cost is not None:
        yield document, "reserve_shortfall_cost", problem.reserve_shortfall_cost
    if np.ptp(problem.weights) > 0:
        yield document, "weights", problem.weights.tolist()
    if problem.timestamps is not None:
        yield document, "timestamps", [time.isoformat() for time in problem.timestamps]
    if problem.storage:
        yield document, "storage", {store.name: _store_document(store) for store in problem.storage}
    if problem.network:
        yield document, "network", pglib_network.network_document(problem.network)
    for renewable in problem.renewables:
        entry = document["renewable_generators"][renewable.name]
        if renewable.price is not None:
            yield entry, "price", _rows(renewable.price)
        if renewable.bus is not None:
            yield entry, "bus", renewable.bus
    for unit in problem.units:
        entry = document["thermal_generators"][unit.name]
        for field in LATER_UNIT_FIELDS:
            if getattr(unit, field) != getattr(Unit, field):
                yield entry, field, getattr(unit, field)
        for kind in UNIT_SERIES:
            if unit.name in getattr(problem, kind):
                yield entry, kind, _rows(getattr(problem, kind)[unit.name])


def _fields_of_format_3(problem: Problem, document: dict[str, Any]) -> Iterator[Field]:
    if problem.period_weight != 1:
        yield document, "period_weight", problem.period_weight
    if problem.limits:
        yield document, "limits", pglib_limits.limits_document(problem.limits)
    for unit in problem.units:
        entry = document["thermal_generators"][unit.name]
        if stated := [FILE_NAMES[field] for field in _limits_at_capacity(unit) if field in RAMP_RATES]:
            yield entry, STATED_RAMPS, stated
        if state := problem.initial_state.get(unit.name):
            yield entry, "initial_state", {key: values.tolist() for key, values in state.items()}
            # Pmax is not "no limit" in a scenario that begins above it.
            yield from ((entry, FILE_NAMES[f], None) for f in RAMP_FIELDS if math.isinf(getattr(unit, f)))


def as_in_format_2(problem: Problem) -> Problem:
    """The problem as a file of format 2 held it. That solves alike, as long as its step stays."""
    units = [_with_open_ramps(unit, {}, is_ours=True) for unit in problem.units]
    return replace(problem, units=units, period_weight=1.0)


def _unit_document(unit: Unit) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "name": unit.name,
        **{key: getattr(unit, field) for field, key in FILE_NAMES.items()},
    }
    entry.update(
        must_run=int(unit.must_run),
        unit_on_t0=int(unit.initially_on),
        time_up_t0=unit.initial_periods * unit.initially_on,
        time_down_t0=unit.initial_periods * (not unit.initially_on),
        startup=[{"lag": lag, "cost": cost} for lag, cost in unit.startup],
    )
    for field in RAMP_FIELDS:
        if math.isinf(getattr(unit, field)):  # JSON has no infinity, so write a limit that cannot bind
            entry[FILE_NAMES[field]] = unit.never_binding
    if isinstance(unit.cost, Quadratic):
        entry["quadratic_production"] = {term: getattr(unit.cost, term) for term in TERMS}
    else:
        entry["piecewise_production"] = [{"mw": mw, "cost": cost} for mw, cost in unit.cost.points]
    if unit.shutdown_cost:
        entry["shutdown_cost"] = unit.shutdown_cost
    if not unit.initial_power_known:
        entry["power_output_t0_known"] = False
    return entry


def save_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem as pglib-uc JSON with our extensions."""
    write_json(path, problem_document(problem))
