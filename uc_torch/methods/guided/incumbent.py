"""One run's best exactly dispatched schedule, while HiGHS works on it."""

import math
import time

import numpy as np

from ...compiled.sharing import Sharing
from ...compiled.tree import from_array
from ...dispatch.system import System
from ...lp.extensive import Extensive
from ...model.values import Mask
from .verdict import verdict_on

PROGRESS = 0.03  # of the remaining gap


class Incumbent:
    def __init__(
        self, system: System, form: Extensive, enough: float, on: Mask, sharing: Sharing | None = None
    ) -> None:
        """`system` holds the scenarios of `form`: one, unless there is `sharing`."""
        self.system = system
        self.form = form
        self.sharing = sharing
        self.enough = enough
        self.on = on
        self.cost = self.violation = math.inf
        self.broken_periods = np.zeros(len(on), bool)
        self.dispatch_seconds = 0.0
        self.consider(on)

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    @property
    def is_enough(self) -> bool:
        return self.violation == 0 and self.cost <= self.enough

    def improved_on(self, rank: tuple[float, float]) -> bool:
        """Whether it is better than an earlier rank by enough to be worth another try."""
        step = max(1e-5 * abs(self.cost), PROGRESS * (self.cost - self.enough))
        return self.rank < (rank[0], rank[1] - step)

    def consider(self, on: Mask) -> None:
        """Dispatch and check a commitment [T,C], and keep it if it is the best so far."""
        started = time.perf_counter()
        rows = self.system.rows
        verdict = verdict_on(self.system, from_array(on[None]).to(rows.need.device), self.sharing)
        if (rank := (float(verdict.violation), float(verdict.cost))) < self.rank:
            self.violation, self.cost = rank
            self.on = on
            self.broken_periods = verdict.broken(rows)[0].cpu().numpy()
        self.dispatch_seconds = time.perf_counter() - started
