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
    stretched = _stretched(mw[widest], cost[widest], mw.min(), mw.max())
    # A straight line through the origin has no factor of its own; a constant stands in for it.
    size = abs(cost).max() or 1.0
    for curve in (stretched, Quadratic(size), Quadratic(-size)):
        terms = [_terms(curve, _curve(*step)) for step in zip(mw, cost, strict=True)]
        if None not in terms:
            return Fitted(curve, *np.array(terms).T)
    return None


def _stretched(mw: Array, cost: Array, lowest: float, highest: float) -> Piecewise:
    """The curve with its end segments drawn out."""
    points = list(zip(mw.tolist(), cost.tolist(), strict=True))
    slopes = [slope for slope in _slopes(mw, cost) if np.isfinite(slope)] or [0.0]
    if lowest < mw[0]:
        points.insert(0, (lowest, cost[0] - slopes[0] * (mw[0] - lowest)))
    if highest > mw[-1]:
        points.append((highest, cost[-1] + slopes[-1] * (highest - mw[-1])))
    return Piecewise(tuple(points))


def _terms(curve: Piecewise | Quadratic, wanted: Piecewise) -> tuple[float, float] | None:
    """The factor and adder that make one curve of the other, wherever the wanted one is defined."""
    low = wanted.points[0][0]
    high = wanted.points[-1][0]
    corners = [*wanted.points, *(curve.points if isinstance(curve, Piecewise) else ())]
    mw = np.array([power for power, _ in corners if low <= power <= high])
    basis = np.stack([[curve(power) for power in mw], mw], 1)
    target = np.array([wanted(power) for power in mw])
    for factor, adder in ((1.0, 0.0), np.linalg.lstsq(basis, target, rcond=None)[0]):
        terms = (max(float(factor), 0.0), float(adder))
        if abs(basis @ terms - target).max() <= 1e-9 * abs(target).max() + 1e-9:
            return terms
    return None
