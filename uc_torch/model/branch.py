"""What joins two buses: a line, whose flow follows from the angles, or a link, whose flow is chosen."""

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .errors import InputError, located
from .series import common_shape, over_periods, shortest
from .values import Array, number, text

NO_LIMIT = 1e8  # MW, in a series, which must be finite


@dataclass(frozen=True, eq=False)
class Branch:
    name: str
    source: str
    target: str

    SERIES: ClassVar[tuple[str, ...]] = ()

    def _check_ends(self) -> None:
        if text(self.source, "source") == text(self.target, "target"):
            raise InputError(f"it joins bus {self.source} to itself; give two different buses")

    def _set(self, field: str, least: float = -math.inf, *, unlimited: bool = False) -> None:
        """One number stays one, and only that may be infinite."""
        given = getattr(self, field)
        if isinstance(given, float | numbers.Real):
            vars(self)[field] = number(given, field, least, unlimited=unlimited)
        else:
            vars(self)[field] = shortest(over_periods(given, field, 1, least))

    def _series(self, periods: int) -> dict[str, Array]:
        """The fields that vary, as [S|1,T]."""
        given = {key: x for key in self.SERIES if isinstance(x := getattr(self, key), np.ndarray)}
        return {key: over_periods(values, key, periods) for key, values in given.items()}

    def _each_series(self, change: Callable[[Array], Array], periods: int) -> Self:
        changed: dict[str, Any] = {key: change(values) for key, values in self._series(periods).items()}
        return replace(self, **changed) if changed else self

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        return all(np.array_equal(value, getattr(other, key)) for key, value in vars(self).items())


@dataclass(frozen=True, eq=False)
class Line(Branch):
    """A line or a transformer. It carries (angle at source − angle at target − phase_shift) / reactance.

    Only the ratios of reactances matter, unless there is a `phase_shift`, which is in MW × reactance.
    `limit` holds in either direction, and `emergency_limit`, by default the same, after an outage.
    With an `overflow_cost`, per MW and period, they may be exceeded. These three are a number, [T] or [S,T].
    """

    reactance: float
    limit: Any = math.inf
    _: KW_ONLY
    emergency_limit: Any = None
    overflow_cost: Any = None
    phase_shift: float = 0.0

    SERIES: ClassVar[tuple[str, ...]] = ("limit", "emergency_limit", "overflow_cost")

    def __post_init__(self) -> None:
        with located(f"line {text(self.name, 'the name of a line')}"):
            self._check_ends()
            fields = vars(self)
            for key in ("reactance", "phase_shift"):
                fields[key] = number(fields[key], key)
            if abs(self.reactance) < 1e-15:
                raise InputError(
                    "it has zero reactance, so its flow is undefined; give its reactance, merge its two "
                    "buses, or make it a link"
                )
            if self.emergency_limit is None:
                fields["emergency_limit"] = self.limit
            self._set("limit", 0, unlimited=True)
            self._set("emergency_limit", 0, unlimited=True)
            if self.overflow_cost is not None:
                self._set("overflow_cost", 0)


@dataclass(frozen=True, eq=False)
class Link(Branch):
    """A lossless flow from source to target, chosen between `minimum` and `maximum`, as on an HVDC line.

    By default `minimum` is −`maximum`. Each MW and period of signed flow costs `price`. These three are a
    number, [T] or [S,T]. The flow stays as it is after an outage.
    """

    maximum: Any
    minimum: Any = None
    price: Any = 0.0

    SERIES: ClassVar[tuple[str, ...]] = ("maximum", "minimum", "price")

    def __post_init__(self) -> None:
        with located(f"link {text(self.name, 'the name of a link')}"):
            self._check_ends()
            self._set("maximum")
            if self.minimum is None:
                vars(self)["minimum"] = 0.0 - self.maximum
            self._set("minimum")
            self._set("price")
            if given := self._series(max(np.shape(np.atleast_2d(getattr(self, k)))[1] for k in self.SERIES)):
                common_shape(given)
            if np.any(self.minimum > self.maximum + 1e-9):
                raise InputError("its minimum is above its maximum; lower it")
