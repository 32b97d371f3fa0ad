"""UnitCommitment.jl's JSON, versions 0.2 to 0.4."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError, located, suggestion
from ..model.network import Network
from ..model.problem import Problem
from ..model.renewable import Renewable
from ..model.storage import Storage
from ..model.tolerances import check_network_size, check_size
from ..model.unit import Unit
from ..model.values import Array, flag, mapping, number, sequence, series, whole
from . import ucjl_network, ucjl_storage
from .findings import Findings
from .steps import periods_in, periods_served
from .ucjl_curves import convexified, fitted

HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
PENALTY = "Power balance penalty ($/MW)"
LOAD = "Load (MW)"
PARAMETERS = (*HORIZONS, "Time step (min)", PENALTY, "Version", "Scenario name", "Scenario weight")
SECTIONS = (
    "Parameters",
    "Buses",
    "Generators",
    "Reserves",
    "Price-sensitive loads",
    "Storage units",
    "SOURCE",
    "LICENSE",
)
NETWORK = {
    "Transmission lines": "transmission lines (all buses become one)",
    "Contingencies": "contingencies",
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
FLEXIBLE_LOAD = ("Bus", "Demand (MW)", "Revenue ($/MW)")
MINIMUM_TIMES = ("Minimum uptime (h)", "Minimum downtime (h)")
PROVIDES = "Provides spinning reserves?"
FREE = -1  # stands for null in a commitment status
SHORTFALL = "Shortfall penalty ($/MW)"
DIFFERENCES = (
    "UnitCommitment.jl's rules are kept, with two exceptions that matter only under a reserve: a shut-down "
    "limit caps output plus reserve here, which can raise the cost, and the ramp down does not count "
    "reserve (as in its 0.1 and 0.5, unlike 0.2.2 to 0.4), which can lower it"
)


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
        self.by_unit: dict[str, Any] = defaultdict(dict)  # series, by kind and then by name
        self.document = self._known(document, "the file", (*SECTIONS, *NETWORK))
        self.parameters = self._known(_required(self.document, "Parameters"), "Parameters", PARAMETERS)
        horizon = next((key for key in HORIZONS if key in self.parameters), "Time horizon (h)")
        self.step = whole(self.parameters.get("Time step (min)", 60), "Time step (min)", 1)
        minutes = number(_required(self.parameters, horizon), horizon, 0) * HORIZONS[horizon]
        self.periods = whole(round(minutes / self.step, 9), f"{horizon} in time steps", 1)
        self.generators = mapping(_required(self.document, "Generators"), "Generators")
        check_size(len(self.generators), self.periods)
        self.buses = mapping(_required(self.document, "Buses"), "Buses")
        lines = mapping(self.document.get(ucjl_network.LINES) or {}, ucjl_network.LINES)
        self.has_network = bool(lines) and not findings.one_bus
        if self.has_network:
            check_network_size(len(self.buses), len(lines))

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
        values = self._series(value, field)
        if np.ptp(values) > 0:
            self.findings.cannot_express(f"'{field}' that varies by step (its first value then holds)", place)
        return float(values[0])

    def _steps(self, hours: Any, field: str) -> int:
        return periods_in(number(hours, field, 0), self.step / 60)

    def problem(self, name: str) -> Problem:
        loads = {}
        for bus, entry in self.buses.items():
            with located(f"bus {bus}"):
                loads[bus] = self._series(_required(self._known(entry, bus, (LOAD,)), LOAD), LOAD)
        network = self._network(loads)
        reserve, products, reserve_price = self._reserve()
        units = []
        renewables = []
        for key, entry in self.generators.items():
            with located(f"unit {key}"):
                kind = str(mapping(entry, "it").get("Type") or "thermal").lower()
                if kind == "profiled":
                    renewables.append(self._renewable(key, self._known(entry, key, PROFILED)))
                    continue
                if kind != "thermal":
                    raise InputError(f"its Type is '{kind}'; use Thermal or Profiled")
                rules = self._thermal(key, self._known(entry, key, THERMAL), products)
            units.append(Unit(key, **rules, bus=self._bus(entry)))
        for key, entry in mapping(
            self.document.get("Price-sensitive loads", {}), "Price-sensitive loads"
        ).items():
            with located(f"price-sensitive load {key}"):
                renewables.append(self._flexible_load(key, self._known(entry, key, FLEXIBLE_LOAD)))
        self.findings.note(DIFFERENCES)
        return Problem(
            units,
            sum(loads.values(), np.zeros(self.periods)),
            reserve,
            renewables=renewables,
            storage=self._stores(),
            network=network,
            shedding_cost=self._steady(self.parameters.get(PENALTY, 1000), PENALTY, "Parameters"),
            reserve_shortfall_cost=reserve_price,
            first_start_unramped=True,
            period_hours=self.step / 60,
            name=name,
            **self.by_unit,
        )

    def _network(self, loads: Mapping[str, Array]) -> Network | None:
        if self.has_network:
            return ucjl_network.network_from(self.document, loads, self._known, self._series, self.findings)
        for section, what in NETWORK.items():
            if self.document.get(section):
                self.findings.leaves_out(what, *mapping(self.document[section], section))
        return None

    def _bus(self, entry: Mapping[str, Any]) -> str | None:
        return entry.get("Bus") if self.has_network else None

    def _stores(self) -> list[Storage]:
        def by_step(value: Any, field: str) -> Array:
            return self._series(_as_numbers(value) if field == ucjl_storage.SIMULTANEOUS else value, field)

        stores = []
        for name, entry in mapping(self.document.get("Storage units", {}), "Storage units").items():
            with located(f"storage unit {name}"):
                known = self._known(entry, name, ucjl_storage.KEYS)
                fields = ucjl_storage.store_fields(name, known, by_step, self.findings)
            stores.append(Storage(name, **fields, bus=self._bus(known)))
        return stores

    def _reserve(self) -> tuple[Array, list[str | None], float | None]:
        """The total, the products that ask for any, and the price of missing them.

        Among the products, None stands for the old format's only one.
        """
        total = np.zeros(self.periods)
        products: list[str | None] = []
        penalties = set()
        for name, entry in mapping(self.document.get("Reserves", {}), "Reserves").items():
            old = name == "Spinning (MW)"
            if not old and not isinstance(entry, Mapping):  # the old format lists amounts by kind
                self.findings.cannot_express("reserves other than 'Spinning (MW)'", name)
                continue
            with located(f"reserve {name}"):
                entry = self._known(
                    {"Amount (MW)": entry} if old else entry, name, ("Type", "Amount (MW)", SHORTFALL)
                )
                amount = self._series(_required(entry, "Amount (MW)"), "Amount (MW)")
                if str(entry.get("Type", "spinning")).lower() != "spinning":
                    self.findings.cannot_express(f"{entry['Type']} reserves", name)
                elif amount.any():
                    total += amount
                    products.append(None if old else name)
                    given = self._series(entry.get(SHORTFALL, -1), SHORTFALL)[amount > 0]
                    penalties |= {penalty if penalty >= 0 else None for penalty in given.tolist()}
        if len(penalties) > 1:
            self.findings.note(
                "the reserves' shortfall penalties differ, so all of the reserve is a hard rule here; "
                "that can raise the cost"
            )
        return total, products, penalties.pop() if len(penalties) == 1 else None

    def _renewable(self, name: str, entry: Mapping[str, Any]) -> Renewable:
        price = self._series(entry.get("Cost ($/MW)", 0), "Cost ($/MW)")
        most = self._series(_required(entry, "Maximum power (MW)"), "Maximum power (MW)")
        least = self._series(entry.get("Minimum power (MW)", 0), "Minimum power (MW)")
        return Renewable(name, most, least, price if price.any() else None, bus=self._bus(entry))

    def _flexible_load(self, name: str, entry: Mapping[str, Any]) -> Renewable:
        demand, revenue = (self._series(_required(entry, key), key) for key in FLEXIBLE_LOAD[1:])
        name = f"load {name}" if name in self.generators else name
        return Renewable(name, 0 * demand, -demand, revenue, bus=self._bus(entry))

    def _thermal(self, name: str, entry: Mapping[str, Any], products: list[str | None]) -> dict[str, Any]:
        rules = self._output(name, entry) | self._switching(entry)
        rules |= {field: self._steady(entry[key], key, name) for key, field in LIMITS.items() if key in entry}
        highest_minimum = np.max(self.by_unit["p_min"].get(name, rules["p_min"]))
        if rules.get("startup_limit", highest_minimum) < highest_minimum:
            self.findings.note("a start-up limit below Pmin is lifted to Pmin, as in UnitCommitment.jl")
            rules["startup_limit"] = highest_minimum

        eligible = sequence(entry.get("Reserve eligibility") or [None], "Reserve eligibility")
        provides = self._steady(_as_numbers(entry.get(PROVIDES, True)), PROVIDES, name)
        holds = {flag(provides, PROVIDES) if product is None else product in eligible for product in products}
        if rules["p_max"] > rules["p_min"]:
            if len(holds) > 1:
                self.findings.cannot_express(
                    "units that may hold only some reserves (they then hold all)", name
                )
            rules["holds_reserve"] = holds != {False}
        return rules | {"must_run": self._fixed(name, entry)}

    def _output(self, name: str, entry: Mapping[str, Any]) -> dict[str, Any]:
        """Limits and costs. Each point of the curve may differ by step."""
        mw, cost = (
            np.stack([self._series(point, key) for point in sequence(_required(entry, key), key)], 1)
            for key in CURVE
        )
        if mw.shape != cost.shape:
            raise InputError("its cost curve has lists of different lengths; pair them up")
        if not np.ptp(mw, axis=0).any() and not np.ptp(cost, axis=0).any():
            mw = mw[:1]
            cost = cost[:1]
        if ((raised := convexified(mw, cost)) != cost).any():
            self.findings.note(
                "a falling slope of a cost curve is raised to the one before, as in UnitCommitment.jl"
            )
        if (fit := fitted(mw, raised)) is None:
            what = "a cost curve whose shape varies by step (its first one then holds)"
            self.findings.cannot_express(what, name)
            mw = mw[:1]
            fit = fitted(mw, raised[:1])
            assert fit is not None
        low = mw[:, 0]
        high = mw[:, -1]
        for kind, values, usual in (
            ("p_min", low, low.min()),
            ("available", high, high.max()),
            ("cost_factor", fit.factor, 1),
            ("cost_adder", fit.adder, 0),
        ):
            if (values != usual).any():
                self.by_unit[kind][name] = values
        # Where Pmin changes, UnitCommitment.jl lets only the start-up and shut-down limits hold at a switch.
        return {
            "p_min": low.min(),
            "p_max": high.max(),
            "cost": fit.curve,
            "switches_unramped": np.ptp(low) > 0,
        }

    def _switching(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        delays = sequence(entry.get("Startup delays (h)", [1]), "Startup delays (h)")
        given = sequence(entry.get("Startup costs ($)", [0]), "Startup costs ($)")
        if len(delays) != len(given):
            raise InputError("its start-up delays and costs have lists of different lengths; pair them up")
        if not (status := number(_required(entry, "Initial status (h)"), "Initial status (h)")):
            raise InputError("Initial status (h) is 0; give the hours on, or minus the hours off")
        up, down = (number(entry.get(key, 1), key, 0) for key in MINIMUM_TIMES)

        # The coldest tier is always open: no start pays more, and one before the first delay pays it.
        prices = [number(price, "a startup cost", 0) for price in given]
        lags = [self._steps(delay, "a startup delay") for delay in delays]
        tiers = [(lag, min(price, prices[-1])) for lag, price in zip(lags, prices, strict=True)]
        min_down = self._steps(down, MINIMUM_TIMES[1])
        if lags[0] > max(min_down, 1) and tiers[0][1] != prices[-1]:
            tiers.insert(0, (1, prices[-1]))
        owed = (up, ()) if status > 0 else (down, delays)
        return {
            "min_up": self._steps(up, MINIMUM_TIMES[0]),
            "min_down": min_down,
            "startup": tiers,
            "initially_on": status > 0,
            "initial_periods": periods_served(abs(status), self.step / 60, *owed),
            "initial_power": _required(entry, "Initial power (MW)") if status > 0 else 0.0,
        }

    def _fixed(self, name: str, entry: Mapping[str, Any]) -> bool:
        """Note the steps in which the unit is fixed on or off, and return whether it must always run."""
        must_run = self._series(_as_numbers(entry.get("Must run?", False)), "Must run?")
        status = self._series(_as_numbers(entry.get("Commitment status")), "Commitment status")
        if not np.isin(must_run, (0, 1)).all() or not np.isin(status, (0, 1, FREE)).all():
            raise InputError(
                "Must run? takes true or false, and Commitment status those or null; correct them"
            )
        if not must_run.all():
            if (clash := np.flatnonzero((must_run == 1) & (status == 0))).size:
                raise InputError(
                    f"it must run in step {clash[0] + 1}, but is fixed off there; change one of the two"
                )
            status = np.where(must_run == 1, 1, status)
        if (status != FREE).any():
            self.by_unit["status"][name] = np.where(status == FREE, np.nan, status)
        return bool(must_run.all())


def _as_numbers(value: Any) -> Any:
    """True, false and null, alone or in a list."""
    if isinstance(value, list):
        return [_as_numbers(entry) for entry in value]
    return FREE if value is None else int(value) if isinstance(value, bool) else value
