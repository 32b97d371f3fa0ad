"""The best lower bound that any method of a study has proved."""

from functools import cached_property

import numpy as np
import torch

from ..engine.result import gap_of
from ..model.errors import listing, warn
from ..model.topology import Index
from ..model.values import Array, Mask


class Bounds:
    """Of the scenarios of one problem."""

    def __init__(self, problem: str, scenarios: int) -> None:
        self.problem = problem
        self.cheapest = np.full(scenarios, np.inf)  # feasible cost
        self.by_method: dict[str, Array] = {}

    def add(self, method: str, scenarios: Index, cheapest: Array, bound: Array) -> None:
        """A bound is NaN where the method has none."""
        self.cheapest[scenarios] = np.fmin(self.cheapest[scenarios], cheapest)
        if np.isnan(bound).all():
            return
        if method not in self.by_method:
            self.by_method[method] = np.full(len(self.cheapest), np.nan)
        self.by_method[method][scenarios] = np.fmax(self.by_method[method][scenarios], bound)

    @cached_property
    def best(self) -> Array:
        """[S] NaN where there is none. A schedule may use the checker's tolerance, hence the margin."""
        best = np.full(len(self.cheapest), np.nan)
        for method, bound in self.by_method.items():
            is_wrong = bound > self.cheapest + 1e-6 * abs(self.cheapest) + 1e-2
            if is_wrong.any():
                warn(
                    f"{self.problem}: the lower bound of method {method} exceeds a feasible cost in scenario "
                    f"{listing(np.flatnonzero(is_wrong).tolist())}, and is not used there"
                )
            best = np.fmax(best, np.where(is_wrong, np.nan, bound))
        return best


def gaps(cost: Array, feasible: Mask, bound: Array) -> Array:
    return gap_of(*(torch.from_numpy(values.copy()) for values in (cost, bound, feasible))).numpy()
