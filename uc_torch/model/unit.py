"""One thermal unit."""

import dataclasses
import math
import numbers
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from .curves import Piecewise, Quadratic, pairs
from .errors import InputError, located
from .tolerances import MW_TOLERANCE
from .values import check_bus, flag, number, text, whole

# Each field's name in a pglib-uc file, so that one message serves users of Python and of files.
FILE_NAMES = {
    "p_min": "power_output_minimum",
    "p_max": "power_output_maximum",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "ramp_startup_limit",
    "shutdown_limit": "ramp_shutdown_limit",
    "initially_on": "unit_on_t0",
    "initial_power": "power_output_t0",
    "must_run": "must_run",
}
RAMP_RATES = ("ramp_up", "ramp_down")  # in MW a period, so they change with the step
RAMP_FIELDS = (*RAMP_RATES, "startup_limit", "shutdown_limit")
SWITCH_MINIMA = ("startup_minimum", "shutdown_minimum")
AT_MINIMUM = "its initial output is Pmin; give initial_power, or set initial_power_known=False"


def label_of(field: str) -> str:
    return f"{field} ({FILE_NAMES[field]})" if FILE_NAMES.get(field, field) != field else field


@dataclass(frozen=True)
class Unit:
    """A unit that can be switched on and off. Power is in MW, times are in periods.

    `startup` lists (lag, cost) tiers: a start pays the last tier whose lag its rest has reached,
    or else the first. `initial_periods` is how long the unit has been in its initial state; by
    default, long enough to owe nothing. `initial_power` defaults to `p_min` for a unit that is on.
    Without `initial_power_known`, a unit that is on may take any output in the first period, or stop.

    Ramps limit the change of output from one period to the next. A start ramps up from `p_min`, and a
    stop down to it, unless `switches_unramped`. Output in the first period of a run lies between
    `startup_minimum` and `startup_limit`; in the last, between `shutdown_minimum` and `shutdown_limit`.
    In a two-stage solve, a unit with `fast_start` is committed in each scenario on its own.
    `assumption` says what was assumed about the initial state, for messages.
    """

    name: str
    p_min: float
    p_max: float
    cost: Quadratic | Piecewise
    _: KW_ONLY
    min_up: int = 1
    min_down: int = 1
    startup: tuple[tuple[int, float], ...] = ((1, 0.0),)
    shutdown_cost: float = 0.0
    initially_on: bool = False
    initial_periods: int = None  # type: ignore[assignment]
    initial_power: float = None  # type: ignore[assignment]
    initial_power_known: bool = True
    ramp_up: float = math.inf
    ramp_down: float = math.inf
    startup_limit: float = math.inf
    shutdown_limit: float = math.inf
    must_run: bool = False
    holds_reserve: bool = True
    switches_unramped: bool = False
    startup_minimum: float = 0.0
    shutdown_minimum: float = 0.0
    fast_start: bool = False
    bus: str | None = None
    assumption: str = dataclasses.field(default="", repr=False)

    def __post_init__(self) -> None:
        with located(f"unit {text(self.name, 'the name of a unit')}"):
            self._check_types()
            self._check_tiers()
            self._check_initial_state()
            self._check_range()

    def _identity(self) -> tuple[Any, ...]:
        """The fields, where all limits that cannot bind at the present step count as one."""
        return tuple(
            min(value, self.never_binding) if key in RAMP_FIELDS else value
            for key, value in vars(self).items()
            if key != "assumption"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Unit) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def never_binding(self) -> float:
        """The MW from which a ramp, start-up or shut-down limit cannot bind, at the present step."""
        return max(self.p_max, self.initial_power)

    def _set(self, field: str, value: Any) -> None:
        object.__setattr__(self, field, value)

    def _check_types(self) -> None:
        for field in ("p_min", "p_max", "shutdown_cost", *RAMP_FIELDS, *SWITCH_MINIMA):
            self._set(field, number(getattr(self, field), label_of(field), 0, unlimited=field in RAMP_FIELDS))
        for field in ("min_up", "min_down"):
            self._set(field, whole(getattr(self, field), label_of(field)))
        for field in (
            "initially_on",
            "must_run",
            "initial_power_known",
            "holds_reserve",
            "switches_unramped",
            "fast_start",
        ):
            self._set(field, flag(getattr(self, field), label_of(field)))
        check_bus(self.bus)
        if not isinstance(self.cost, Quadratic | Piecewise):
            raise InputError("cost must be a Quadratic(constant, linear, quadratic) or a Piecewise(points)")
        # The solvers read only the fields, so the checker alone would see what such a method adds.
        if type(self.cost).__call__ not in (Quadratic.__call__, Piecewise.__call__):
            raise InputError(
                f"its cost is a {type(self.cost).__name__}, whose own __call__ no solver can read; "
                "sample it at some outputs, and give those as a Piecewise"
            )
        if type(self).start_cost is not Unit.start_cost:
            raise InputError("no solver can read its own start_cost; give the costs as tiers in startup")

    def _check_tiers(self) -> None:
        given = [(1, self.startup)] if isinstance(self.startup, numbers.Real) else self.startup
        tiers = tuple(
            (whole(lag, "a startup lag"), number(cost, "a startup cost", 0))
            for lag, cost in pairs(given, "startup", "(lag, cost)")
        )
        if any(later < earlier for (earlier, _), (later, _) in pairwise(tiers)):
            raise InputError("the startup lags are out of order; list the tiers from hot to cold")
        self._set("startup", tiers)

    def _settled_after(self, on: bool) -> int:
        """The periods on, or off, after which the unit owes nothing and further ones change nothing."""
        return max(1, self.min_up) if on else max(1, self.min_down, self.startup[-1][0])

    def _check_initial_state(self) -> None:
        if self.initial_periods is None:
            self._set("initial_periods", self._settled_after(self.initially_on))
        if self.initial_power is None and not self.assumption:
            self._set("assumption", AT_MINIMUM)
        ramps_from_it = self.initially_on and self.initial_power_known
        if self.assumption == AT_MINIMUM and not (ramps_from_it and self.initial_power in (None, self.p_min)):
            self._set("assumption", "")  # nothing rests on it, or a copy has since been given its output
        if self.initial_power is None or not self.initial_power_known:
            self._set("initial_power", self.p_min * self.initially_on)
        name = "initial_periods (time_up_t0 or time_down_t0)"
        self._set("initial_periods", whole(self.initial_periods, name))
        self._set("initial_power", number(self.initial_power, label_of("initial_power"), 0))

    def _check_range(self) -> None:
        if self.p_min > self.p_max:
            raise InputError(
                f"{label_of('p_min')} is {self.p_min:g} MW, above {label_of('p_max')} of {self.p_max:g} MW; "
                "lower Pmin or raise Pmax"
            )
        if isinstance(self.cost, Piecewise):
            first, last = self.cost.points[0][0], self.cost.points[-1][0]
            rounding = max(10 * MW_TOLERANCE, 1e-5 * self.p_max)
            if first > self.p_min + rounding or last < self.p_max - rounding:
                raise InputError(
                    f"the cost curve (piecewise_production) spans {first:g} to {last:g} MW, but the unit "
                    f"runs from {self.p_min:g} to {self.p_max:g} MW; give points at Pmin and at Pmax"
                )

    def start_cost(self, periods_off: int) -> float:
        for lag, cost in reversed(self.startup):
            if lag <= periods_off:
                return cost
        return self.startup[0][1]

    def binding_ramps(self, lowest: float | None = None) -> list[str]:
        """The ramp fields that can bind in some schedule, if Pmin may fall to `lowest`."""
        lowest = self.p_min if lowest is None else lowest
        initial = self.initial_power if self.initially_on else lowest
        slack_from = {
            "ramp_up": self.p_max - min(lowest, initial),
            "ramp_down": max(self.p_max, initial) - lowest,
            "startup_limit": self.p_max,
            "shutdown_limit": max(self.p_max, initial),
        }
        limits = [field for field, slack in slack_from.items() if getattr(self, field) < slack - 1e-9]
        minima = [field for field in SWITCH_MINIMA if getattr(self, field) > lowest + 1e-9]
        return limits + minima
