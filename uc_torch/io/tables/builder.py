"""One record of a table, in hours, as a unit's fields, in periods."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from ...model.curves import Piecewise, Quadratic
from ...model.errors import InputError, listing
from ...model.unit import RAMP_FIELDS, SWITCH_MINIMA
from ...model.values import number
from ..steps import periods_in, periods_served
from .fuels import OPTION
from .mapped import Record
from .measures import RAMPS, TERMS
from .plausible import ENERGY_COSTS

# What a unit may have and a renewable may not, by field.
OF_UNITS_ONLY = {
    "p_min": "Pmin",
    "must_run": "must-run",
    "holds_reserve": "reserve",
    "constant": "no-load cost",
    "quadratic": "quadratic cost",
}
OF_UNITS_ONLY |= dict.fromkeys(
    ("startup_cost", "hot_start_cost", "cold_start_cost", "start_fuel", "shutdown_cost"),
    "cost of a start or stop",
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


class Builder:
    """A record as the fields of a unit. `in_fuel` are the cost terms that are paid at the fuel price."""

    def __init__(self, record: Record, hours: float, in_fuel: Collection[str]) -> None:
        self.record = record
        self.hours = hours
        self.in_fuel = in_fuel
        self.assumed: list[str] = []

    def renewable_price(self) -> float:
        """The price per MW and period of a row that is a renewable. It can have no other cost or rule."""
        record = self.record
        has_price = any(record.get(key) for key in ENERGY_COSTS if key != "curve")
        cost = self._quadratic() if has_price else Quadratic(0, 0)
        lost = [words for field, words in OF_UNITS_ONLY.items() if record.get(field)]
        points = (*record.get("curve", ()), *record.get("startup", ()))
        if any(own.get("cost") or own.get("slope") for own in points) or cost.constant or cost.quadratic:
            lost.append("cost that is not per MWh")
        ramps = (record.get(field, math.inf) for field in RAMPS)
        if min(ramps) * self.hours < record.get("p_max", 0):
            lost.append("ramp limit")
        if lost:
            raise InputError(
                f"as a renewable it would lose its {listing(dict.fromkeys(lost), 9)}; blank that, or keep it "
                "a unit: give it a cost, even of 0, and do not map it as renewable"
            )
        return cost.linear

    def _get(self, name: str, default: Any, meaning: str) -> Any:
        if name not in self.record:
            self.assumed.append(meaning)
        return self.record.get(name, default)

    def _periods(self, hours: float, name: str) -> int:
        return periods_in(number(hours, name, 0), self.hours)

    def rules(self, switches_only: bool) -> dict[str, Any]:
        record = self.record
        min_up = self._get("min_up", self.hours, "minimum up time of one period")
        min_down = self._get("min_down", self.hours, "minimum down time of one period")
        limits = {
            name: record.get(name, record.get("ramp") if name.startswith("ramp") else None)
            for name in RAMP_FIELDS
        }
        limits = {
            name: mw * (self.hours if name.startswith("ramp") else 1)
            for name, mw in limits.items()
            if mw not in (None, math.inf)
        }
        if not limits:
            self.assumed.append("no ramp limits")
        fuel = record["start_fuel"] * self._fuel_price() if record.get("start_fuel") else 0.0
        tiers = [(lag, cost + fuel) for lag, cost in self._startup(min_down)]
        state = self._initial_state(switches_only, min_up, min_down, [lag for lag, _ in tiers])
        if "initial_power" not in record and not record.get("initial_power_known", True):
            state["initial_power_known"] = not (limits and state["initially_on"])
        elif limits and state["initially_on"] and "initial_power" not in record:
            self.assumed.append("initial output at Pmin")
            state.setdefault("assumption", "its initial output is Pmin; add a column 'Initial power (MW)'")
        return {
            "p_min": self._get("p_min", 0.0, "Pmin 0"),
            "p_max": record.get("p_max"),
            "cost": self._curve() if "curve" in record else self._quadratic(),
            "min_up": self._periods(min_up, "the minimum up time"),
            "min_down": self._periods(min_down, "the minimum down time"),
            "startup": [(self._periods(lag, "a start-up tier's hours"), cost) for lag, cost in tiers],
            "shutdown_cost": record.get("shutdown_cost", 0.0),
            "must_run": record.get("must_run", False),
            "holds_reserve": record.get("holds_reserve", True),
            "fast_start": record.get("fast_start", False),
            "bus": record.get("bus"),
            **{name: record[name] for name in ("switches_unramped", *SWITCH_MINIMA) if name in record},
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
        in_fuel = self.in_fuel
        *own, variable_om = (
            record.get(term, 0.0) * (self._fuel_price() if term in in_fuel and record.get(term) else 1)
            for term in ("constant", "linear", "quadratic", "variable_om")
        )
        if "cost_equation" in record:
            own = [a + b for a, b in zip(own, _polynomial(str(record["cost_equation"])), strict=True)]
        if record.keys() & {"heat_rate", "efficiency"}:
            if "linear" in record or "cost_equation" in record:
                raise InputError(
                    "it has both a linear cost and a heat rate; remove one, or combine them in a mapping file"
                )
            rate = record["heat_rate"] if "heat_rate" in record else 1 / self._efficiency()
            price = self._fuel_price() if rate else 0.0
            own = [
                a + price * b
                for a, b in zip(
                    own, _polynomial(rate) if isinstance(rate, str) else (0, rate, 0), strict=True
                )
            ]
        elif not record.keys() & {*TERMS, *"abc", "cost_equation"}:
            raise InputError(
                "it has no cost; give a, b and c, or a 'Marginal cost', or a heat rate and a fuel price"
            )
        elif price is not None and "start_fuel" not in record and not in_fuel:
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
        own[1] += variable_om
        return Quadratic(*(self.hours * term for term in own))

    def _efficiency(self) -> float:
        if not 0 < (share := self.record["efficiency"]) <= 1:
            raise InputError(
                f"its efficiency is {share:g}; give 0.4 for 40%, or head the column 'Efficiency (%)'"
            )
        return share

    def _fuel_price(self) -> float:
        if "fuel_price" not in self.record:
            fuel = self.record.get("fuel", self.record.get("kind"))
            raise InputError(
                f"it burns fuel{f' ({fuel})' * bool(fuel)} but has no fuel price; add a 'Fuel price' column, "
                f"or give {OPTION}"
            )
        return self.record["fuel_price"]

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
