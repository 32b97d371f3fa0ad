"""One PyPSA generator as a unit with its series, or as a resource without commitment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.curves import Quadratic
from ...model.errors import located
from ...model.renewable import Renewable
from ...model.unit import Unit
from ...model.values import Array, number
from ..findings import Findings
from .components import Components

SERIES = (
    *("p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic", "stand_by_cost"),
    *("start_up_cost", "shut_down_cost", "ramp_limit_up", "ramp_limit_down"),
)
RAMPS = ("ramp_limit_up", "ramp_limit_down")
UNLIMITED = 1e10  # MW, for an infinite p_nom


def is_unit(same: Sequence["Generator"]) -> bool:
    """Whether a generator, given once for each scenario, is a unit in all of them, or else a resource."""
    if any(own.row.committable for own in same):
        return True
    if not all(own.low.min() >= 0 and (own.low <= own.high).all() for own in same):
        return False
    return all(own.is_steady for own in same) or any(own.needs_unit or own.has_steady_ramps for own in same)


class Generator:
    """One generator in one scenario, in MW at its bus and with running costs per snapshot.

    `unit` fills `series`. A period will last no less than the share `step` of a snapshot.
    """

    def __init__(
        self, generators: Components, name: Any, weight: float, step: float, findings: Findings
    ) -> None:
        self.name = str(name)
        self.row = row = generators.static.loc[name]
        self.values = values = {key: generators.of(name, key) for key in SERIES}
        self.step = step
        self.findings = findings
        self.series: dict[str, Array] = {}
        with located(f"generator {name}"):
            p_nom = number(row.p_nom, "p_nom", 0, unlimited=not row.committable)
            self.sign = number(row.sign, "sign")
        if self.sign == 0 or (self.sign < 0 and row.committable):
            findings.cannot_express("the generator attribute sign", name)
            self.sign = 1.0
        self.is_unlimited = math.isinf(p_nom)
        self.size = UNLIMITED if self.is_unlimited else p_nom * abs(self.sign)
        ends = [math.copysign(self.size, self.sign) * values[key] for key in ("p_min_pu", "p_max_pu")]
        self.low, self.high = ends if self.sign > 0 else ends[::-1]
        self.constant = weight * values["stand_by_cost"] * bool(row.committable)
        self.linear = weight * values["marginal_cost"] / self.sign
        self.quadratic = weight * values["marginal_cost_quadratic"] / self.sign**2

    @property
    def is_steady(self) -> bool:
        return bool(np.ptp(self.low) == np.ptp(self.high) == 0) and not self.is_unlimited

    @property
    def _stated_ramps(self) -> Array:
        """[2,T] in MW, up and down; NaN where there is none."""
        return np.stack([self.values[key] for key in RAMPS]) * (np.nan if self.is_unlimited else self.size)

    @property
    def has_steady_ramps(self) -> bool:
        """Whether it states ramps that a unit can keep. Those that cannot bind yet may at a shorter step.

        On a wind farm or the like, a ramp of just p_nom is a way to state none, until the step shrinks.
        """
        ramps = self._stated_ramps
        return bool((np.isfinite(ramps) & (ramps != self.size)).any()) and all(
            len(np.unique(own)) == 1 for own in ramps
        )

    @property
    def needs_unit(self) -> bool:
        """Whether it has a quadratic cost, or a ramp that can bind at the final step."""
        can_bind = self.step * self._stated_ramps < self.high.max() - self.low.min()
        return bool(self.quadratic.any() or can_bind.any())

    def resource(self) -> Renewable:
        if self.needs_unit:
            self.findings.cannot_express(
                "ramps or a quadratic cost on a generator that draws power", self.name
            )
        elif np.isfinite(self._stated_ramps).any():
            self.findings.note(
                f"the ramp limits of generator {self.name} cannot bind from one snapshot to the next, and "
                "are left out; they would not hold at a shorter step"
            )
        return Renewable(self.name, self.high, self.low, self.linear if self.linear.any() else None)

    def _steady(self, attribute: str) -> float:
        values = self.values[attribute]
        if len(np.unique(values)) > 1:
            self.findings.cannot_express(
                f"{attribute} that varies in time (its first value then holds)", self.name
            )
        return float(values[0])

    def unit(self) -> Unit:
        row = self.row
        if not row.committable:
            self.findings.note(
                "generators that are not committable are always on, between p_min_pu and p_max_pu"
            )
        if self.low.min() < 0:
            self.findings.cannot_express("negative output (p_min_pu becomes 0)", self.name)
        low = self.low.clip(0)
        high = self.high.clip(0)
        rating = max(high.max(), low.max())
        if np.ptp(low) > 0:
            self.series["p_min"] = low
        if (high < rating).any():
            self.series["available"] = high

        on = not row.committable or (row.down_time_before == 0 and row.up_time_before > 0)
        rules = self._ramps()
        rules["initial_power_known"] = known = not on or not math.isnan(row.p_init)
        if on and known:
            rules["initial_power"] = row.p_init * self.sign
        if row.committable:
            rules["min_up"] = row.min_up_time
            rules["min_down"] = row.min_down_time
            rules["startup"] = self._steady("start_up_cost")
            rules["shutdown_cost"] = self._steady("shut_down_cost")
            rules["initial_periods"] = (row.up_time_before if on else row.down_time_before) or None
        with located(f"generator {self.name}"):
            cost = self._cost()
        return Unit(
            self.name,
            low.min(),
            rating,
            cost,
            must_run=not row.committable,
            initially_on=bool(on),
            **rules,
        )

    def _ramps(self) -> dict[str, Any]:
        """Both of PyPSA's ramp rows also hold at a switch, where the opposite one becomes a floor.

        At a start (shut_down − down)·P ≤ p ≤ start_up·P, and before a stop (start_up − up)·P ≤ p ≤
        shut_down·P. A row exists unless both its shares are NaN, and otherwise NaN counts as 1.
        That is no limit at all, unless output can exceed P.
        """
        widest_step = np.fmax(self.high.max(), self.row.p_init * self.sign)
        rules: dict[str, Any] = {}
        for ramp, switch, rate_field, limit_field, floor_field in (
            ("ramp_limit_up", "ramp_limit_start_up", "ramp_up", "startup_limit", "shutdown_minimum"),
            ("ramp_limit_down", "ramp_limit_shut_down", "ramp_down", "shutdown_limit", "startup_minimum"),
        ):
            shares = np.array([self._steady(ramp), self.row[switch]], float)
            if np.isnan(shares).all() or self.is_unlimited:
                continue
            rate, limit = np.nan_to_num(shares, nan=1.0) * self.size
            is_no_limit = np.isnan(shares) & (widest_step <= self.size)
            rules[rate_field] = math.inf if is_no_limit[0] else rate
            if self.row.committable:
                rules[limit_field] = math.inf if is_no_limit[1] else limit
                rules[floor_field] = max(limit - rate, 0.0)
                rules["switches_unramped"] = True
        return rules

    def _cost(self) -> Quadratic:
        """The stand-by and quadratic terms may vary together, as a factor; the linear one freely."""
        terms = np.stack([self.constant, self.quadratic], 1)
        base = terms[abs(terms).sum(1).argmax()]
        factor = terms @ base / (base @ base) if np.ptp(terms, axis=0).any() else np.ones(len(terms))
        if factor.min() < 0 or not np.allclose(factor[:, None] * base, terms, rtol=1e-9, atol=0):
            what = "stand_by_cost and marginal_cost_quadratic that vary apart (their first values then hold)"
            self.findings.cannot_express(what, self.name)
            base = terms[0]
            factor = np.ones(len(terms))
        if np.ptp(factor) > 0:
            self.series["cost_factor"] = factor
        linear = self.linear[0]
        if (adder := self.linear - factor * linear).any():
            self.series["cost_adder"] = adder
        return Quadratic(base[0], linear, base[1])
