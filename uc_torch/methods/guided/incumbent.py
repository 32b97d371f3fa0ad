"""One run's best exactly dispatched schedule, where dispatch is a linear programme."""

import math
import time

import numpy as np

from ...dispatch import merit
from ...dispatch.evaluation import evaluate
from ...lp.dispatch import Dispatch, dispatch_one
from ...lp.scenario import Scenario
from ...model.values import Mask
from ...tensors.tree import from_array, some_scenarios, to_device
from ..batch import Batch

PROGRESS = 0.03  # of the remaining gap


class Incumbent:
    def __init__(self, batch: Batch, index: int, scenario: Scenario, enough: float) -> None:
        self.index = index
        self.scenario = scenario
        self.enough = enough
        self.cost = self.violation = math.inf
        self.on = np.zeros(batch.shape[2:], bool)
        self.power = np.zeros(batch.shape[2:])
        self.broken_periods = np.zeros(batch.shape[2], bool)
        self.tried: list[Mask] = []
        self.dispatch_seconds = 0.0
        self._system = to_device(some_scenarios(batch.system, slice(index, index + 1)), "cpu")
        self._last: Dispatch | None = None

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

    def consider(self, on: Mask) -> Dispatch | None:
        """Dispatch and check a commitment [T,N], and keep it if it is the best so far."""
        if self.tried and np.array_equal(on, self.tried[-1]):
            return self._last
        started = time.perf_counter()
        self.tried.append(on)
        self._last = found = dispatch_one(self.scenario, on)
        bits = from_array(on[None])
        power = merit.dispatch(*self._system, bits).power if found is None else from_array(found.power[None])
        checked = evaluate(self._system.fleet, self._system.rows, bits, power)
        if (rank := (float(checked.violation), float(checked.cost))) < self.rank:
            self.violation, self.cost = rank
            self.on = on
            self.power = power[0].numpy()
            if found is not None:
                self.broken_periods = found.lacking + found.surplus > 1e-6
        self.dispatch_seconds = time.perf_counter() - started
        return found
