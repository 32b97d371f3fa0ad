"""Counting fitness evaluations."""

import math
from dataclasses import dataclass

from torch import Tensor

ENDLESS = 10**9  # iterations, for a search that only a time limit ends


@dataclass
class Tally:
    """One evaluation prices one commitment of the whole fleet over the whole horizon."""

    spent: Tensor  # [S,R] float64, since an hour alone is a fraction of one
    limit: float = math.inf  # of each run
    # The evaluations in one iteration of the latest steps, where runs may have stopped partway.
    # Without it, the history spreads their evaluations evenly.
    pace: float | None = None

    def add(self, number: Tensor | float) -> None:
        self.spent += number

    @property
    def is_limited(self) -> bool:
        return self.limit < math.inf
