"""Each unit's output above Pmin, and what it costs."""

import numpy as np

from ..model.values import Array, Mask
from .algebra import Constraints, Model, Term, Variables
from .scenario import Scenario

FIRST_TANGENTS = 5  # to each quadratic cost; more are added where a solution shows the need


class Output:
    """The lift as a sum of segments [G,T,N], each between 0 and its share of `top` [T,N].

    A quadratic cost is one segment at its slope at Pmin, plus a variable held above its tangents.
    """

    def __init__(
        self, model: Model, scenario: Scenario, on: Variables, top: Array, floor: Array | float = 0.0
    ) -> None:
        self.model = model
        self.on = on
        self.p_min = p_min = scenario.fleet.p_min
        curves = scenario.fleet.convex
        span = scenario.fleet.span
        ends = np.stack([curves.start.T, (curves.start + curves.width).T])[:, :, None] - p_min
        begin, end = ends.clip(0, span)
        smooth = curves.width.sum(1) == 0
        width = np.concatenate([[span * smooth], end - begin])
        first_slope = curves.linear + 2 * curves.quadratic * p_min
        slope = np.concatenate([[first_slope], np.moveaxis(curves.slope, -1, 0)])

        self.below = width.cumsum(0) - width  # the lift at which each segment begins
        self.limit = (top - self.below).clip(0, width)
        least = (floor - self.below).clip(0, self.limit)
        self.lift = model.variables(least * on.low, self.limit * on.high, slope / scenario.price)

        curved = (curves.quadratic * top > 0) & (on.high > 0)
        self.curvature = np.where(curved, curves.quadratic / scenario.price, 0.0)
        self.square = model.variables(0, self.curvature * top**2, 1.0)
        for share in np.linspace(0, 1, FIRST_TANGENTS)[1:]:
            model.require(curved, self._tangent(share * top), low=0)

    def _tangent(self, lift: Array) -> list[Term]:
        """square ≥ c·(2·lift·q − lift²·on): the perspective cut of Frangioni and Gentile (2006)."""
        return [
            (self.square, 1),
            (self.lift, -2 * self.curvature * lift),
            (self.on, self.curvature * lift**2),
        ]

    def understated(self, solution: Array) -> Array:
        """[T,N] by how much the tangents fall short of the quadratic costs."""
        return self.curvature * self.lift.value(solution).sum(0) ** 2 - self.square.value(solution)

    def missing_tangents(self, solution: Array, allowed: float) -> Constraints | None:
        """Tangents at a solution whose quadratic costs are understated by more than `allowed`."""
        error = self.understated(solution)
        where = error > max(allowed / max(error.size, 1), 2e-7)
        if error.sum() <= allowed or not where.any():
            return None
        return self.model.rows(where, self._tangent(self.lift.value(solution).sum(0)), low=0)

    def schedule(self, solution: Array) -> tuple[Mask, Array]:
        on = self.on.value(solution) > 0.5
        return on, on * (self.p_min + self.lift.value(solution).sum(0).clip(0))
