"""UnitCommitment.jl's cost curves, whose points may differ by step, as one curve with series."""

from typing import NamedTuple

import numpy as np

from ..model.curves import Piecewise, Quadratic
from ..model.values import Array


class Fitted(NamedTuple):
    """In step t the cost is factor[t] · curve(P) + adder[t] · P."""

    curve: Piecewise | Quadratic
    factor: Array
    adder: Array


def convexified(mw: Array, cost: Array) -> Array:
    """Points [T,G] with each falling slope raised to the one before, unless only rounding made it fall."""
    cost = cost.copy()
    slopes = _slopes(mw, cost)
    raised = np.maximum.accumulate(slopes, 1)
    for step in np.flatnonzero((raised > slopes).any(1)).tolist():
        if not _curve(mw[step], cost[step]).is_convex(mw[step, 0], mw[step, -1]):
            rises = np.nan_to_num(raised[step], neginf=0) * np.diff(mw[step])
            cost[step, 1:] = cost[step, 0] + rises.cumsum()
    return cost


def _slopes(mw: Array, cost: Array) -> Array:
    width = np.diff(mw)
    return np.divide(np.diff(cost), width, out=np.full(width.shape, -np.inf), where=width > 0)


def _curve(mw: Array, cost: Array) -> Piecewise:
    return Piecewise(tuple(zip(mw.tolist(), cost.tolist(), strict=True)))


def fitted(mw: Array, cost: Array) -> Fitted | None:
    """For points [T,G]; None if the steps' curves differ by more than a factor and an adder."""
    if not np.ptp(mw, axis=0).any() and not np.ptp(cost, axis=0).any():
        return Fitted(_curve(mw[0], cost[0]), np.ones(len(mw)), np.zeros(len(mw)))
    widest = (mw[:, -1] - mw[:, 0]).argmax()
    widened = stretched(mw[widest], cost[widest], mw.min(), mw.max())
    # A straight line through the origin has no factor of its own; a constant stands in for it.
    size = abs(cost).max() or 1.0
    for curve in (widened, Quadratic(size), Quadratic(-size)):
        terms = [
            terms_of(curve, _curve(own, paid), own[0], own[-1]) for own, paid in zip(mw, cost, strict=True)
        ]
        if None not in terms:
            return Fitted(curve, *np.array(terms).T)
    return None


def stretched(mw: Array, cost: Array, lowest: float, highest: float) -> Piecewise:
    """The curve with its end segments drawn out."""
    points = list(zip(mw.tolist(), cost.tolist(), strict=True))
    slopes = [slope for slope in _slopes(mw, cost) if np.isfinite(slope)] or [0.0]
    if lowest < mw[0]:
        points.insert(0, (lowest, cost[0] - slopes[0] * (mw[0] - lowest)))
    if highest > mw[-1]:
        points.append((highest, cost[-1] + slopes[-1] * (highest - mw[-1])))
    return Piecewise(tuple(points))


def terms_of(
    curve: Piecewise | Quadratic,
    wanted: Piecewise | Quadratic,
    low: float,
    high: float,
    *,
    any_constant: bool = False,
) -> tuple[float, float] | None:
    """The factor and adder that make one curve of the other between two outputs, maybe but for a constant."""
    corners = [mw for own in (curve, wanted) if isinstance(own, Piecewise) for mw, _ in own.points]
    mw = np.array([*np.linspace(low, high, 4), *(power for power in corners if low < power < high)])
    table = np.array([[curve(power), power, wanted(power)] for power in mw])
    rounding = 1e-9 * abs(table[:, 2]).max() + 1e-9
    table = table - any_constant * table[0]
    basis, target = table[:, :2], table[:, 2]
    only_adder = (1.0, np.linalg.lstsq(basis[:, 1:], target - basis[:, 0], rcond=None)[0][0])
    for factor, adder in ((1.0, 0.0), only_adder, np.linalg.lstsq(basis, target, rcond=None)[0]):
        terms = (max(float(factor), 0.0), float(adder))
        if abs(basis @ terms - target).max() <= rounding:
            return terms
    return None
