"""Which units have one commitment in all scenarios of a two-stage problem."""

import numpy as np

from ..model.problem import Problem
from ..tensors.sharing import Sharing
from ..tensors.tree import from_array
from .columns import column


def sharing_of(problem: Problem) -> Sharing | None:
    """None where nothing ties the scenarios together."""
    is_fast = column(problem, "fast_start", bool)
    if problem.scenarios == 1 or is_fast.all():
        return None
    return Sharing(*map(from_array, (problem.weights, np.flatnonzero(~is_fast), np.flatnonzero(is_fast))))
