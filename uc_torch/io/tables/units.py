"""From a table's records, in hours, to units, in periods."""

import re
from collections import defaultdict
from collections.abc import Mapping
from statistics import median
from typing import Any

from ...model.curves import Piecewise, Quadratic
from ...model.errors import InputError, listing, located
from ...model.limits import check_size
from ...model.unit import RAMP_FIELDS, Unit
from ...model.values import number, whole
from ..findings import Findings
from ..steps import periods_in, periods_served
from .columns import Record, UnitTable
from .headers import cost_power

ORDERS = ("constant-first", "quadratic-first")
CLEARLY_LARGER = 100  # the ratio from which magnitudes settle the order of cost terms
STORAGE, WEATHER = "stor|batter|pump", r"wind|solar|photovolt|(?<![a-z])(rt)?pv"


def units_from(table: UnitTable, hours: float, cost_order: str | None, findings: Findings) -> list[Unit]:
    records = _thermal(table.records(), findings)
    if not any("p_max" in record for record in records):
        raise InputError(
            "no unit has a Pmax; head a column 'Pmax (MW)', or name one in a mapping file (--mapping)"
        )
    _name_cost_terms(records, table, cost_order, findings)
    _refuse_gaps(records)
    check_size(int(sum(record.get("count", 1) for record in records)), 1)
    switches_only = all(record.get("initial_status", 0) in (0, 1) for record in records) and any(
        record.get("initial_status") == 0 for record in records
    )
    assumed: dict[str, list[str]] = defaultdict(list)
    units = []
    for index, record in enumerate(records, 1):
        name = str(record.get("name", f"G{index}"))
        with located(f"unit {name} ({record['place']})"):
            builder = _Builder(record, hours)
            rules, count = builder.rules(switches_only), whole(record.get("count", 1), "count")
        with located(f"the row of {record['place']}"):
            units += [Unit(name if count == 1 else f"{name}#{copy + 1}", **rules) for copy in range(count)]
        for default in builder.assumed:
            assumed[default].append(name)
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
    priced = [bool(record.keys() & {"linear", "heat_rate", "cost_equation", "curve"}) for record in records]
    if any(priced) and not all(priced):
        place = records[priced.index(False)]["place"]
        raise InputError(
            f"the unit at {place} has no linear cost, though others do; fill it in, with 0 if it is free"
        )


def _thermal(records: list[Record], findings: Findings) -> list[Record]:
    kept = []
    for record in records:
        kind = str(record.get("kind", "")).lower()
        what = (
            "storage among the units (move it to a sheet named Storage, or to --storage FILE)"
            if re.search(STORAGE, kind)
            else "wind and solar rows, which have no profile"
            if re.search(WEATHER, kind)
            else None
        )
        if what:
            findings.cannot_express(what, record.get("name", record["place"]))
        else:
            kept.append(record)
    return kept


def _name_cost_terms(records: list[Record], table: UnitTable, order: str | None, findings: Findings) -> None:
    """Rename a, b and c, which come in both orders."""
    if order not in (None, *ORDERS):
        raise InputError(f"cost_order is '{order}'; use {' or '.join(ORDERS)}")
    given = {letter for letter in "abc" if any(letter in record for record in records)}
    if not given:
        return
    stated = {
        letter: cost_power(table.headings[letter][1].measure) for letter in "ac" if letter in table.headings
    }
    sizes = [median(abs(record.get(letter, 0)) for record in records) for letter in "ac"]
    if order is not None:
        reason = "as asked"
    elif stated.get("a") in (0, 2) or stated.get("c") in (0, 2):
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


def _polynomial(text: str) -> list[float]:
    """The three terms of text such as "220 + 9.9P + 0.01P^2"."""
    terms, rest = (
        [0.0, 0.0, 0.0],
        re.sub(r"\s", "", text).replace("−", "-").replace("²", "^2").replace("**", "^"),
    )
    while rest:
        match = re.match(
            r"([+-]?)((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)?\*?([Pp](?:\^([12]))?)?(?=[+-]|$)",
            rest,
        )
        if not match or not (match[2] or match[3]):
            raise InputError(
                f"its equation '{text[:60]}' is not understood; write it like 220 + 9.9P + 0.01P^2"
            )
        terms[int(match[4] or 1) if match[3] else 0] += float(match[1] + (match[2] or "1"))
        rest = rest[match.end() :]
    return terms


class _Builder:
    def __init__(self, record: Record, hours: float) -> None:
        self.record, self.hours, self.assumed = record, hours, list[str]()

    def _get(self, name: str, default: Any, meaning: str) -> Any:
        if name not in self.record:
            self.assumed.append(meaning)
        return self.record.get(name, default)

    def _periods(self, hours: float, name: str) -> int:
        return periods_in(number(hours, name, 0), self.hours)

    def rules(self, switches_only: bool) -> dict[str, Any]:
        record = self.record
        if "p_max" not in record:
            raise InputError("Pmax is blank; fill it in")
        min_up = self._get("min_up", self.hours, "minimum up time of one period")
        min_down = self._get("min_down", self.hours, "minimum down time of one period")
        limits = {
            name: record.get(name, record.get("ramp") if name.startswith("ramp") else None)
            for name in RAMP_FIELDS
        }
        limits = {
            name: mw * (self.hours if name.startswith("ramp") else 1)
            for name, mw in limits.items()
            if mw is not None
        }
        if not limits:
            self.assumed.append("no ramp limits")
        tiers = self._startup(min_down)
        state = self._initial_state(switches_only, min_up, min_down, [lag for lag, _ in tiers])
        if limits and state["initially_on"] and "initial_power" not in record:
            self.assumed.append("initial output at Pmin")
            state.setdefault("assumption", "its initial output is Pmin; add a column 'Initial power (MW)'")
        return {
            "p_min": self._get("p_min", 0.0, "Pmin 0"),
            "p_max": record["p_max"],
            "cost": self._curve() if "curve" in record else self._quadratic(),
            "min_up": self._periods(min_up, "the minimum up time"),
            "min_down": self._periods(min_down, "the minimum down time"),
            "startup": [(self._periods(lag, "a start-up tier's hours"), cost) for lag, cost in tiers],
            "shutdown_cost": record.get("shutdown_cost", 0.0),
            "must_run": record.get("must_run", False),
            "holds_reserve": record.get("holds_reserve", True),
            "fast_start": record.get("fast_start", False),
            "bus": record.get("bus"),
            **limits,
            **state,
        }

    def _initial_state(
        self, switches_only: bool, min_up: float, min_down: float, lags: list[float]
    ) -> dict[str, Any]:
        record = self.record
        state = {"initial_power": record.get("initial_power")}
        status, hours, on = (
            record.get("initial_status"),
            record.get("initial_hours"),
            record.get("initially_on"),
        )
        if status is not None and (
            isinstance(status, bool) or switches_only or (hours is not None and status in (0, 1))
        ):
            on, status = status, None
        if status is None and on is None and hours is not None:
            status = hours
        if status == 0:
            raise InputError("its initial status is 0; give the hours on, or minus the hours off")
        if status is not None:
            on, hours = status > 0, status
        if on is None:
            on = bool(record.get("initial_power") or record.get("must_run"))
            self.assumed.append(f"initially {'on' if on else 'off'}")
            if not on:
                state["assumption"] = (
                    "it is initially off; add the columns 'Initial status (h)' and 'Initial power (MW)'"
                )
        if hours is None:
            self.assumed.append("the initial state has lasted long enough to change")
        elif on:
            state["initial_periods"] = periods_served(abs(hours), self.hours, min_up)
        else:
            state["initial_periods"] = periods_served(abs(hours), self.hours, min_down, lags)
        return {"initially_on": on, **state}

    def _quadratic(self) -> Quadratic:
        record, price = self.record, self.record.get("fuel_price")
        own = [record.get(term, 0.0) for term in ("constant", "linear", "quadratic")]
        if "cost_equation" in record:
            own = [a + b for a, b in zip(own, _polynomial(str(record["cost_equation"])), strict=True)]
        if "heat_rate" in record:
            if price is None:
                raise InputError("it has a heat rate but no fuel price; add a 'Fuel price' column")
            if "linear" in record or "cost_equation" in record:
                raise InputError(
                    "it has both a linear cost and a heat rate; remove one, or combine them in a mapping file"
                )
            rate = record["heat_rate"]
            own = [
                a + price * b
                for a, b in zip(
                    own, _polynomial(rate) if isinstance(rate, str) else (0, rate, 0), strict=True
                )
            ]
        elif not record.keys() & {"linear", "quadratic", "constant", "cost_equation", "variable_om"}:
            raise InputError(
                "it has no cost; give a, b and c, or a 'Marginal cost', or a heat rate and a fuel price"
            )
        elif price is not None:
            raise InputError(
                "it has a fuel price and cost terms, which may or may not include it; in a mapping file, "
                "multiply them by it or list it under 'ignore'"
            )
        else:
            self.assumed += [
                f"no {term} cost"
                for term in ("constant", "linear")
                if term not in record and "cost_equation" not in record
            ]
        own[1] += record.get("variable_om", 0.0)
        return Quadratic(*(self.hours * term for term in own))

    def _curve(self) -> Piecewise:
        if clash := self.record.keys() & {"constant", "linear", "quadratic", "cost_equation", "heat_rate"}:
            raise InputError(
                f"it has both a curve and {listing(sorted(clash))}; list those columns under 'ignore'"
            )
        points, mw, cost = [], 0.0, 0.0
        for point in self.record["curve"]:
            mw, cost = (
                point["mw"],
                point["cost"] if "cost" in point else cost + point["slope"] * (point["mw"] - mw),
            )
            points.append((mw, cost))
        return Piecewise(tuple(points))._scaled(self.hours, self.record.get("variable_om", 0.0))

    def _startup(self, min_down: float) -> list[tuple[float, float]]:
        """Tiers as (hours off, cost)."""
        record = self.record
        first = number(min_down, "the minimum down time", 0)
        if "startup" in record:
            return sorted((tier["hours"], tier["cost"]) for tier in record["startup"])
        given: Mapping[str, float] = {
            key: record[key] for key in ("hot_start_cost", "startup_cost", "cold_start_cost") if key in record
        }
        if len(given) == 3:
            raise InputError(
                "it has a start-up cost beside hot and cold ones; remove one, or list tiers in a mapping file"
            )
        if len(given) < 2:
            self.assumed += ["no start-up cost"] * (not given)
            return [(first, sum(given.values()))]
        hot, cold = given.values()
        warm = min_down + number(
            self._get("cold_hours", 0.0, "a start is cold after the minimum down time"), "cold hours", 0
        )
        return [(first, hot), (warm + 1e-6 * self.hours, cold)]  # cold only after more than `warm`
