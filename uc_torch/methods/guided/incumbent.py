"""One run's best exactly dispatched schedule, under ramp limits."""

import math
import time

import numpy as np
import torch

from ...model.reach import Mask
from ...ops.dispatch import dispatch
from ...ops.evaluate import evaluate
from ...ops.fleet import Load, from_array, to_device
from ..batch import Batch
from ..milp.dispatch import Dispatch, dispatch_one
from ..milp.formulation import Scenario

PROGRESS = 0.03  # of the remaining gap


class Incumbent:
    def __init__(self, batch: Batch, index: int, scenario: Scenario, enough: float) -> None:
        self.index, self.scenario, self.enough = index, scenario, enough
        load = Load(*(series[index : index + 1] for series in batch.load))
        self._fleet, self._load = to_device((batch.fleet, load), torch.device("cpu"))
        self.cost = self.violation = math.inf
        self.on, self.power = np.zeros(batch.shape[2:], bool), np.zeros(batch.shape[2:])
        self.prices = np.full(batch.shape[2], np.nan)
        self.broken_periods = np.zeros(batch.shape[2], bool)
        self.tried: list[Mask] = []
        self.dispatch_seconds = 0.0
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
        power = dispatch(self._fleet, self._load, bits)[0] if found is None else from_array(found.power[None])
        checked = evaluate(self._fleet, self._load, bits, power)
        if (rank := (float(checked.violation), float(checked.cost))) < self.rank:
            (self.violation, self.cost), self.on, self.power = rank, on, power[0].numpy()
            if found is not None:
                self.broken_periods = found.lacking + found.surplus > 1e-6
            self.prices = np.full(len(on), np.nan) if found is None or self.violation else found.energy_price
        self.dispatch_seconds = time.perf_counter() - started
        return found
