"""Fuel cost per period as a function of output."""

from dataclasses import dataclass
from itertools import pairwise

from .errors import InputError
from .values import number, sequence

Point = tuple[float, float]

# Published curves are rounded. A dent this small, relative to the curve's top cost, counts as convex.
CONVEXITY_TOLERANCE = 1e-5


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
        hull, corners = self.hull(low, high), self._corners(low, high)
        allowed = CONVEXITY_TOLERANCE * max(abs(cost) for _, cost in corners)
        return all(cost - hull(mw) <= allowed for mw, cost in corners)


def pairs(value: object, field: str, shape: str) -> list[list[object]]:
    entries = [sequence(entry, f"an entry of {field}") for entry in sequence(value, field)]
    if any(len(entry) != 2 for entry in entries):
        raise InputError(f"{field} must be a list of {shape} pairs")
    return entries
