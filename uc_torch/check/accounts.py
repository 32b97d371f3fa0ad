"""What the checker finds: each period's costs and MW, and the rules that are broken."""

from dataclasses import InitVar, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.tolerances import MW_TOLERANCE, RELATIVE_TOLERANCE
from ..model.values import Array

WORDING = {
    "demand_short": "output is {:.6g} MW short of demand",
    "demand_surplus": "output is {:.6g} MW above demand",
    "reserve": "reserve is {:.6g} MW short",
    "output_minimum": "output is {:.6g} MW under its minimum",
    "output_ceiling": "output is {:.6g} MW above its maximum, ramp-up, start-up or shut-down limit",
    "output_while_off": "it gives {:.6g} MW while off",
    "ramp_down": "output falls {:.6g} MW more than its ramp-down limit",
    "shutdown_ramp": "it stops from {:.6g} MW above its shut-down limit",
    "shutdown_minimum": "it stops from {:.6g} MW under its shut-down minimum",
    "time_up_minimum": "it stops {:.6g} period(s) before its minimum up time is served",
    "time_down_minimum": "it starts {:.6g} period(s) before its minimum down time is served",
    "must_run": "it must run but is off",
    "outage": "it is out but committed",
    "status": "it is not in the state that its status fixes",
    "storage_charge": "its charge is {:.6g} MW outside its limits",
    "storage_discharge": "its discharge is {:.6g} MW outside its limits",
    "storage_spill": "its spill is {:.6g} MW outside the range from zero to its inflow",
    "storage_balance": "its energy is {:.6g} MWh off what its flows leave",
    "storage_energy": "its energy is {:.6g} MWh outside its limits",
    "storage_final": "its energy is {:.6g} MWh outside its final limits",
    "line_limit": "its flow is {:.6g} MW above its limit",
    "line_limit_after_outage": "after an outage, its flow would be {:.6g} MW above its emergency limit",
    "link_limit": "its flow is {:.6g} MW outside its limits",
    "renewable": "its output is {:.6g} MW outside its limits",
    "bus_shed": "shedding is {:.6g} MW outside the range from zero to the load",
    "island_balance": "its island is {:.6g} MW out of balance",
    "not_solved": "the {:.0f} period(s) from here on were not solved",
}
# What a violation's `unit` names, where that is no unit.
OWNERS = {
    **dict.fromkeys(("line_limit", "line_limit_after_outage"), "line"),
    **dict.fromkeys(("bus_shed", "island_balance"), "bus"),
    "link_limit": "link",
    "limit": "limit",
}


@dataclass(frozen=True)
class Violation:
    """A broken rule. `period` counts from 1; `amount` is in MW, MWh, periods, or a limit's own units."""

    rule: str
    unit: str | None
    period: int
    amount: float
    period_name: InitVar[str] = "hour"
    wording: InitVar[str] = ""

    def __post_init__(self, period_name: str, wording: str) -> None:
        usual = WORDING.get(self.rule, "the rule is missed by {:.6g} MW")
        vars(self)["_when"] = f"{period_name} {self.period}"
        vars(self)["_what"] = wording or usual.format(self.amount)

    def __str__(self) -> str:
        unit = "" if self.unit is None else f", {OWNERS.get(self.rule, 'unit')} {self.unit}"
        return f"{vars(self)['_when']}{unit}: {vars(self)['_what']} ({self.rule})"


@dataclass
class PeriodAccount:
    """One period's costs, and its MW."""

    fuel: float = 0.0
    startup: float = 0.0
    shutdown: float = 0.0
    shedding: float = 0.0
    output: float = 0.0
    renewable: float = 0.0
    reserve: float = 0.0
    unserved: float = 0.0
    reserve_short: float = 0.0
    resources: float = 0.0  # the cost of priced renewables, less what those that draw power earn
    shortfalls: float = 0.0  # the cost of missing the reserve, or another rule that has a price
    stored: float = 0.0  # MW of charge, less discharge
    storage: float = 0.0  # what the stores cost, less the value of what is left at the end
    overflow: float = 0.0  # the cost of flows beyond the lines' limits

    @property
    def cost(self) -> float:
        of_units = self.fuel + self.startup + self.shutdown
        return of_units + self.shedding + self.resources + self.shortfalls + self.storage + self.overflow


class Loading(NamedTuple):
    """Of a network."""

    flow: Array  # [T,lines+links] MW from source to target
    excess: Array  # [T,lines] the most MW over any limit, and negative while there is room
    lost: Array  # [T,lines] the line whose outage brings that about, or −1


class LimitAccount(NamedTuple):
    """One limit's blocks of periods, each [B] and in the limit's own units."""

    first: NDArray[np.int64]  # the block's first period, from 0
    periods: NDArray[np.int64]
    use: Array  # the sum, or NaN in a block that is not wholly solved
    at_least: Array  # −inf without that bound
    at_most: Array  # inf without that bound
    excess: Array  # how far the sum is outside its bounds
    cost: Array


@dataclass
class Audit:
    periods: list[PeriodAccount]
    period_name: str
    violations: list[Violation] = field(default_factory=list)
    renewable_power: dict[str, list[float]] = field(default_factory=dict)
    loading: Loading | None = None
    limits: dict[str, LimitAccount] = field(default_factory=dict)

    def require(self, rule: str, unit: str | None, period: int, miss: float, scale: float = 0.0) -> None:
        if beyond_rounding(miss, scale):
            self.violations.append(Violation(rule, unit, period + 1, float(miss), self.period_name))

    def require_within(
        self, rule: str, name: str | None, mw: Array, least: Array | float, most: Array
    ) -> None:
        """Require a series [T] to lie within a range."""
        outside = np.maximum(least - mw, mw - most)
        for period in np.flatnonzero(outside > 0).tolist():
            self.require(rule, name, period, outside[period])


def beyond_rounding(miss: float, scale: float = 0.0) -> float:
    """The miss, or 0 if it is within the tolerance of a rule on so many MW. NaN stays."""
    return 0.0 if miss <= MW_TOLERANCE or miss <= RELATIVE_TOLERANCE * abs(scale) else miss
