"""PyPSA networks, as `network.optimize()` of PyPSA 1.4 reads them."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..model.curves import Quadratic
from ..model.errors import InputError, located
from ..model.limits import MAX_FILE_BYTES, check_size
from ..model.problem import Problem, Renewable
from ..model.unit import Unit
from ..model.values import Array, number, series
from .findings import Findings
from .source import too_large

HARMLESS = (
    "Bus",
    "Carrier",
    "Generator",
    "Load",
    "LineType",
    "TransformerType",
    "Shape",
    "SubNetwork",
    "ShuntImpedance",
)
SERIES = (
    *("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic", "stand_by_cost"),
    *("start_up_cost", "shut_down_cost", "ramp_limit_up", "ramp_limit_down"),
)
# Attributes that change the optimum, with the value at which they do not.
NEUTRAL = {
    "p_nom_extendable": False,
    "maintainable": False,
    "sign": 1,
    "e_sum_min": -math.inf,
    "e_sum_max": math.inf,
}


def is_network(source: Any) -> bool:
    return any(
        kind.__module__.startswith("pypsa.") and kind.__name__ == "Network" for kind in type(source).__mro__
    )


def read_folder(folder: Path) -> Any:
    if not (folder / "generators.csv").exists() or not (folder / "buses.csv").exists():
        raise InputError(
            "this folder is no PyPSA export (no buses.csv and generators.csv); name a file in it instead"
        )
    if sum(path.stat().st_size for path in folder.glob("*.csv")) > MAX_FILE_BYTES:
        raise too_large("the folder")
    try:
        import pypsa
    except ImportError:
        raise InputError(
            'reading it needs PyPSA; in the project folder, run pip install ".[pypsa]"'
        ) from None
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # PyPSA would otherwise ask the internet for its latest version.
        with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
            warnings.simplefilter("ignore", FutureWarning)
            network = pypsa.Network(name=folder.resolve().name)
            network.import_from_csv_folder(folder)
            network.name = folder.resolve().name
            return network
    except Exception as error:  # whatever pandas raises on a damaged file
        raise InputError(f"PyPSA cannot read it ({type(error).__name__}: {error}); export it again") from None
    finally:
        logger.setLevel(level)


def problem_from(network: Any, findings: Findings) -> Problem:
    if network.has_periods or network.has_scenarios:
        raise InputError(
            "it has investment periods or stochastic scenarios, which are unsupported; select one of them"
        )
    generators, loads = (table[table.active.astype(bool)] for table in (network.generators, network.loads))
    check_size(len(generators), len(network.snapshots))
    for component in network.components:
        present = (
            component.static[component.static.active] if "active" in component.static else component.static
        )
        if component.name not in HARMLESS and len(present):
            findings.cannot_express(component.list_name.replace("_", " "), *present.index)
    if len(buses := dict.fromkeys([*generators.bus, *loads.bus])) > 1:
        findings.cannot_express("several buses (they become one)", *buses)
    weights = series(network.snapshot_weightings.objective.to_numpy(), "the snapshot weighting", 0)
    if np.ptp(weights) > 0:
        findings.cannot_express("snapshot weightings that vary (their mean then holds)")
    weight = float(weights[0, 0] if np.ptp(weights) == 0 else weights.mean())
    for attribute, curves in getattr(network.components["Generator"], "piecewise", {}).items():
        if attribute == "marginal_cost" and not curves.empty:
            findings.cannot_express(
                "piecewise marginal costs", *dict.fromkeys(curves.columns.get_level_values(0))
            )

    dense = {key: network.get_switchable_as_dense("Generator", key) for key in SERIES}
    members = []
    for name, row in generators.iterrows():
        generator = _Generator(
            str(name), row, {key: table[name].to_numpy(float) for key, table in dense.items()}, findings
        )
        members.append(generator.member(weight))
    load = network.get_switchable_as_dense("Load", "p_set")[loads.index].to_numpy(
        float
    ) @ -loads.sign.to_numpy(float)
    return Problem(
        [member for member in members if isinstance(member, Unit)],
        load,
        renewables=[member for member in members if isinstance(member, Renewable)],
        period_hours=weight or 1.0,
        name=str(network.name or "network"),
    )


class _Generator:
    def __init__(self, name: str, row: Any, values: dict[str, Array], findings: Findings) -> None:
        self.name, self.row, self.values, self.findings = name, row, values, findings
        with located(f"generator {name}"):
            self.size = number(row.p_nom, "p_nom", 0)
        for attribute, neutral in NEUTRAL.items():
            if row.get(attribute, neutral) != neutral:
                findings.cannot_express(f"the generator attribute {attribute}", name)
        if not np.isnan(values["p_set"]).all():
            findings.cannot_express("fixed output (p_set)", name)

    def steady(self, attribute: str) -> float:
        values = self.values[attribute]
        if len(np.unique(values)) > 1:
            self.findings.cannot_express(
                f"{attribute} that varies in time (its first value then holds)", self.name
            )
        return float(values[0])

    def member(self, weight: float) -> Unit | Renewable:
        least, most = self.values["p_min_pu"], self.values["p_max_pu"]
        if self.row.committable or np.ptp(least) == np.ptp(most) == 0:
            return self._unit(weight)
        if self.values["marginal_cost"].any() or self.values["marginal_cost_quadratic"].any():
            self.findings.cannot_express(
                "a cost on a generator whose limits vary in time (it becomes free)", self.name
            )
        if (np.concatenate([self.values["ramp_limit_up"], self.values["ramp_limit_down"]]) < 1).any():
            self.findings.cannot_express("ramp limits on a generator whose limits vary in time", self.name)
        return Renewable(self.name, self.size * most, self.size * least)

    def _unit(self, weight: float) -> Unit:
        row, low, high = self.row, self.steady("p_min_pu"), self.steady("p_max_pu")
        if low < 0:
            self.findings.cannot_express("negative output (p_min_pu becomes 0)", self.name)
            low = 0.0
        on = not row.committable or (row.down_time_before == 0 and row.up_time_before > 0)
        known = not on or not math.isnan(row.p_init)
        rules: dict[str, Any] = {
            "initially_on": bool(on),
            "initial_power": row.p_init if on and known else None,
        }
        for ramp, edge, fields in (
            ("ramp_limit_up", "ramp_limit_start_up", ("ramp_up", "startup_limit")),
            ("ramp_limit_down", "ramp_limit_shut_down", ("ramp_down", "shutdown_limit")),
        ):
            shares = np.array([self.steady(ramp), row[edge]])
            if np.isnan(shares).all():
                continue
            rate, limit = np.nan_to_num(shares, nan=1.0)
            rules[fields[0]] = rate * self.size
            if row.committable:
                rules[fields[1]] = limit * self.size
                # Past this, PyPSA lets a switch outrun the ramp, and also forces a high output beside the
                # opposite switch.
                if limit > low + rate + 1e-12:
                    what = f"{edge}, 1 by default, above p_min_pu + {ramp} (it is lowered to that)"
                    self.findings.cannot_express(what, self.name)
        if rules.keys() & {"ramp_up", "ramp_down"}:
            rules["initial_power_known"] = known
        if row.committable:
            rules |= {
                "min_up": row.min_up_time,
                "min_down": row.min_down_time,
                "startup": self.steady("start_up_cost"),
            }
            rules["shutdown_cost"] = self.steady("shut_down_cost")
            rules["initial_periods"] = (row.up_time_before if on else row.down_time_before) or None
        else:
            self.findings.note(
                "generators that are not committable are always on, between p_min_pu and p_max_pu"
            )
        with located(f"generator {self.name}"):
            running = self.steady("stand_by_cost") if row.committable else 0.0
            terms = (running, self.steady("marginal_cost"), self.steady("marginal_cost_quadratic"))
            cost = Quadratic(*(weight * term for term in terms))
        return Unit(self.name, low * self.size, high * self.size, cost, must_run=not row.committable, **rules)
