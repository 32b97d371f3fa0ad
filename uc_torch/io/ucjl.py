"""UnitCommitment.jl's JSON, versions 0.2 to 0.4."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.curves import Piecewise
from ..model.errors import InputError, located, suggestion
from ..model.limits import check_size
from ..model.problem import Problem, Renewable
from ..model.unit import Unit
from ..model.values import Array, flag, mapping, number, sequence, series, whole
from .findings import Findings

HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
PENALTY = "Power balance penalty ($/MW)"
PARAMETERS = (*HORIZONS, "Time step (min)", PENALTY, "Version", "Scenario name", "Scenario weight")
SECTIONS = ("Parameters", "Buses", "Generators", "Reserves", "SOURCE", "LICENSE")
UNMODELLED = {
    "Transmission lines": "transmission lines (all buses become one)",
    "Contingencies": "contingencies",
    "Storage units": "storage units",
    "Price-sensitive loads": "price-sensitive loads",
}
LIMITS = {
    "Ramp up limit (MW)": "ramp_up",
    "Ramp down limit (MW)": "ramp_down",
    "Startup limit (MW)": "startup_limit",
    "Shutdown limit (MW)": "shutdown_limit",
}
CURVE = ("Production cost curve (MW)", "Production cost curve ($)")
THERMAL = (
    *(*CURVE, *LIMITS, "Bus", "Type", "Startup delays (h)", "Startup costs ($)", "Minimum uptime (h)"),
    *("Minimum downtime (h)", "Initial status (h)", "Initial power (MW)", "Must run?", "Commitment status"),
    *("Reserve eligibility", "Provides spinning reserves?"),
)
PROFILED = ("Bus", "Type", "Cost ($/MW)", "Minimum power (MW)", "Maximum power (MW)")


def recognises(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and "thermal_generators" not in document
        and any(s in document for s in SECTIONS[:3])
    )


def problem_from(document: Mapping[str, Any], name: str, findings: Findings) -> Problem:
    return _Reader(document, findings).problem(name)


def _required(entry: Mapping[str, Any], key: str) -> Any:
    if key not in entry:
        raise InputError(f"the field '{key}' is missing; add it")
    return entry[key]


class _Reader:
    def __init__(self, document: Mapping[str, Any], findings: Findings) -> None:
        self.findings = findings
        self.document = self._known(document, "the file", (*SECTIONS, *UNMODELLED))
        self.parameters = self._known(_required(self.document, "Parameters"), "Parameters", PARAMETERS)
        horizon = next((key for key in HORIZONS if key in self.parameters), "Time horizon (h)")
        self.step = whole(self.parameters.get("Time step (min)", 60), "Time step (min)", 1)
        minutes = number(_required(self.parameters, horizon), horizon, 0) * HORIZONS[horizon]
        self.periods = whole(round(minutes / self.step, 9), f"{horizon} in time steps", 1)
        self.generators = mapping(_required(self.document, "Generators"), "Generators")
        check_size(len(self.generators), self.periods)

    def _known(self, entry: Any, place: str, keys: tuple[str, ...]) -> dict[str, Any]:
        """An entry without its nulls, which stand for defaults. An unknown key may be a rule."""
        given = {key: value for key, value in mapping(entry, place).items() if value is not None}
        for key in given:
            if key not in keys:
                hint = suggestion(key, keys)
                self.findings.cannot_express(f"the field '{key}'" + f" ({hint})" * hint.endswith("?"), place)
        return given

    def _series(self, value: Any, field: str) -> Array:
        values = series(value if isinstance(value, list) else [value], field)
        if values.shape != (1, self.periods) and (isinstance(value, list) or values.size != 1):
            raise InputError(
                f"{field} has {values.size} values; give one number, or one for each of {self.periods} steps"
            )
        return np.broadcast_to(values[0], self.periods)

    def _steady(self, value: Any, field: str, place: str) -> float:
        if not isinstance(value, list):
            return number(value, field, unlimited=field in LIMITS)
        values = self._series([int(v) if isinstance(v, bool) else v for v in value], field)
        if np.ptp(values) > 0:
            self.findings.cannot_express(f"'{field}' that varies by step (its first value then holds)", place)
        return float(values[0])

    def _steps(self, hours: Any, field: str) -> int:
        return math.ceil(number(hours, field, 0) * 60 / self.step - 1e-9)

    def problem(self, name: str) -> Problem:
        for section, what in UNMODELLED.items():
            if self.document.get(section):
                self.findings.cannot_express(what, *mapping(self.document[section], section))
        demand = np.zeros(self.periods)
        for bus, entry in mapping(_required(self.document, "Buses"), "Buses").items():
            with located(f"bus {bus}"):
                demand += self._series(
                    _required(self._known(entry, bus, ("Load (MW)",)), "Load (MW)"), "Load (MW)"
                )
        reserve, products = self._reserve()
        units, renewables = [], []
        for key, entry in self.generators.items():
            with located(f"unit {key}"):
                kind = str(mapping(entry, "it").get("Type") or "thermal").lower()
                if kind == "profiled":
                    renewables.append(self._renewable(key, self._known(entry, key, PROFILED)))
                    continue
                if kind != "thermal":
                    raise InputError(f"its Type is '{kind}'; use Thermal or Profiled")
                rules = self._thermal(key, self._known(entry, key, THERMAL), products)
            units.append(Unit(key, **rules))
        penalty = self._steady(self.parameters.get(PENALTY, 1000), PENALTY, "Parameters")
        self.findings.note(
            f"UnitCommitment.jl rules: shortage costs {penalty:g} per MW as there, but surplus is "
            "forbidden, and a "
            "shut-down limit caps output plus reserve; both can only raise the cost"
        )
        options = {"shedding_cost": penalty, "first_start_unramped": True, "period_hours": self.step / 60}
        return Problem(units, demand, reserve, renewables=renewables, name=name, **options)  # type: ignore[arg-type]

    def _reserve(self) -> tuple[Array, list[str | None]]:
        """The total, and the products that ask for any; None stands for the old format's only one."""
        total, products = np.zeros(self.periods), list[str | None]()
        for name, entry in mapping(self.document.get("Reserves", {}), "Reserves").items():
            with located(f"reserve {name}"):
                old = name == "Spinning (MW)"
                entry = {"Amount (MW)": entry} if old else entry
                entry = self._known(entry, name, ("Type", "Amount (MW)", "Shortfall penalty ($/MW)"))
                amount = self._series(_required(entry, "Amount (MW)"), "Amount (MW)")
                if str(entry.get("Type", "spinning")).lower() != "spinning":
                    self.findings.cannot_express(f"{entry['Type']} reserves", name)
                elif amount.any():
                    total += amount
                    products.append(None if old else name)
                    if self._series(entry.get("Shortfall penalty ($/MW)", -1), "its penalty").max() >= 0:
                        self.findings.note(
                            f"reserve {name} is a hard rule here, not a priced one; "
                            "that can only raise the cost"
                        )
        return total, products

    def _renewable(self, name: str, entry: Mapping[str, Any]) -> Renewable:
        if self._series(entry.get("Cost ($/MW)", 0), "Cost ($/MW)").any():
            self.findings.cannot_express("priced profiled units (their output becomes free)", name)
        most = self._series(_required(entry, "Maximum power (MW)"), "Maximum power (MW)")
        return Renewable(name, most, self._series(entry.get("Minimum power (MW)", 0), "Minimum power (MW)"))

    def _thermal(self, name: str, entry: Mapping[str, Any], products: list[str | None]) -> dict[str, Any]:
        mw, cost = (
            [self._steady(x, key, name) for x in sequence(_required(entry, key), key)] for key in CURVE
        )
        delays = sequence(entry.get("Startup delays (h)", [1]), "Startup delays (h)")
        prices = sequence(entry.get("Startup costs ($)", [0]), "Startup costs ($)")
        if len(mw) != len(cost) or len(delays) != len(prices):
            raise InputError(
                "its cost curve, or its start-up delays and costs, have lists of different lengths; "
                "pair them up"
            )
        if not (status := number(_required(entry, "Initial status (h)"), "Initial status (h)")):
            raise InputError("Initial status (h) is 0; give the hours on, or minus the hours off")
        fixed = entry.get("Commitment status")
        if any(step is not None for step in (fixed if isinstance(fixed, list) else [fixed])):
            self.findings.cannot_express("fixed commitments (Commitment status)", name)
        eligible = sequence(entry.get("Reserve eligibility") or [None], "Reserve eligibility")
        provides = self._flag(entry, "Provides spinning reserves?", True, name)
        if mw[-1] > mw[0] and not all(
            provides if product is None else product in eligible for product in products
        ):
            self.findings.cannot_express("units that may not hold reserve (all then may)", name)
        return {
            "p_min": mw[0],
            "p_max": mw[-1],
            "cost": Piecewise(tuple(zip(mw, cost, strict=True))),
            "min_up": self._steps(entry.get("Minimum uptime (h)", 1), "Minimum uptime (h)"),
            "min_down": self._steps(entry.get("Minimum downtime (h)", 1), "Minimum downtime (h)"),
            "startup": [
                (self._steps(lag, "a startup delay"), price)
                for lag, price in zip(delays, prices, strict=True)
            ],
            "initially_on": status > 0,
            "initial_periods": math.floor(abs(status) * 60 / self.step + 1e-9),
            "initial_power": _required(entry, "Initial power (MW)") if status > 0 else 0.0,
            "must_run": self._flag(entry, "Must run?", False, name),
            **{field: self._steady(entry[key], key, name) for key, field in LIMITS.items() if key in entry},
        }

    def _flag(self, entry: Mapping[str, Any], key: str, default: bool, name: str) -> bool:
        value = entry.get(key, default)
        return flag(self._steady(value, key, name) if isinstance(value, list) else value, key)
