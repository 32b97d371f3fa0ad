"""Fuel cost per period as a function of output."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from .errors import InputError
from .values import number, sequence

Point = tuple[float, float]

# Published curves are rounded. As shares of a curve's top cost: the dent that always counts as
# convex, and the largest that the last printed digit may excuse.
SMALL_DENT = 1e-4
LARGE_DENT = 1e-2
CENT = 0.01


@dataclass(frozen=True)
class Quadratic:
    """constant + linear·P + quadratic·P², paid in each period that the unit is on."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0

    def __post_init__(self) -> None:
        for term in ("constant", "linear", "quadratic"):
            object.__setattr__(self, term, number(getattr(self, term), f"the cost term '{term}'"))

    def __call__(self, power: float) -> float:
        return self.constant + self.linear * power + self.quadratic * power * power

    def is_convex(self, low: float, high: float) -> bool:
        return self.quadratic >= 0 or low == high

    def _scaled(self, factor: float) -> "Quadratic":
        return Quadratic(factor * self.constant, factor * self.linear, factor * self.quadratic)


@dataclass(frozen=True)
class Piecewise:
    """Straight lines between (MW, cost) points that run from the unit's minimum to its maximum."""

    points: tuple[Point, ...]

    def __post_init__(self) -> None:
        points = tuple(
            (number(mw, "a cost point's mw"), number(cost, "a cost point's cost"))
            for mw, cost in pairs(self.points, "the cost curve", "(MW, cost)")
        )
        for (left, left_cost), (right, right_cost) in pairwise(points):
            if right < left - 1e-9 * abs(left):
                raise InputError(f"the cost curve goes back from {left:g} to {right:g} MW; sort its points")
            if right <= left and abs(right_cost - left_cost) > 1e-6 * abs(left_cost):
                raise InputError(f"the cost curve has two costs at {left:g} MW; keep one of them")
        object.__setattr__(self, "points", points)

    def __call__(self, power: float) -> float:
        cost = self.points[0][1]
        for (left, left_cost), (right, right_cost) in pairwise(self.points):
            if power > left and right > left:
                cost += (right_cost - left_cost) * (min(power, right) - left) / (right - left)
        return cost

    def _corners(self, low: float, high: float) -> list[Point]:
        return [(mw, self(mw)) for mw in sorted({low, high, *(p for p, _ in self.points if low < p < high)})]

    def hull(self, low: float, high: float) -> "Piecewise":
        """The highest convex curve on [low, high] that is nowhere above this one."""
        kept: list[Point] = []
        for mw, cost in self._corners(low, high):
            while len(kept) > 1:
                (mw0, cost0), (mw1, cost1) = kept[-2:]
                if (cost1 - cost0) / (mw1 - mw0) < (cost - cost1) / (mw - mw1):
                    break
                kept.pop()
            kept.append((mw, cost))
        return Piecewise(tuple(kept))

    def is_convex(self, low: float, high: float) -> bool:
        """Whether it is convex but for the rounding of its printed points."""
        hull = self.hull(low, high)
        corners = self._corners(low, high)
        dent = max(cost - hull(mw) for mw, cost in corners)
        top = max(abs(cost) for _, cost in corners)
        return dent <= SMALL_DENT * top or dent <= min(self._rounding(hull), LARGE_DENT * top)

    def _rounding(self, hull: "Piecewise") -> float:
        """The dent left by half a digit up at one point and half a digit down at its neighbours."""
        cost_digit = max(_last_digit(cost for _, cost in self.points), CENT)
        mw_digit = _last_digit(mw for mw, _ in self.points) % 1  # whole MW are taken as exact
        steepest = max(abs((b[1] - a[1]) / (b[0] - a[0])) for a, b in pairwise(hull.points))
        return (cost_digit + steepest * mw_digit) * (1 + 1e-9)

    def _scaled(self, factor: float, per_mw: float = 0.0) -> "Piecewise":
        """factor · (cost + per_mw · P). That hides the printed digits, so a dent that they excused goes."""
        scaled = Piecewise(tuple((mw, factor * (cost + per_mw * mw)) for mw, cost in self.points))
        ends = (self.points[0][0], self.points[-1][0])
        return scaled.hull(*ends) if not scaled.is_convex(*ends) and self.is_convex(*ends) else scaled


def _last_digit(values: Iterable[float]) -> float:
    """The last decimal place that any of the values uses: 1, 0.1, 0.01 and so on."""
    numbers = list(values)
    places = (n for n in range(7) if all(abs(round(x, n) - x) <= 1e-12 * abs(x) for x in numbers))
    return 10.0 ** -next(places, 7)


def pairs(value: object, field: str, shape: str) -> list[list[object]]:
    entries = [sequence(entry, f"an entry of {field}") for entry in sequence(value, field)]
    if any(len(entry) != 2 for entry in entries):
        raise InputError(f"{field} must be a list of {shape} pairs")
    return entries
