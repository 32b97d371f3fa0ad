"""Checking each chunk's answer, and gathering the chunks into whole tensors."""

import os
import threading
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..methods.base import Answer
from ..methods.batch import Batch
from ..model.errors import InputError
from ..model.problem import Problem


def physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return float("inf")


class Collector:
    def __init__(self, problem: Problem, runs: int, has_bound: bool) -> None:
        shape = (problem.scenarios, runs, problem.periods, len(problem.units))
        if (
            needed := 9 * problem.scenarios * runs * problem.periods * len(problem.units)
        ) > physical_memory():
            raise InputError(
                f"the schedules of {problem.scenarios * runs:,} runs need {needed / 2**30:,.0f} GB, more "
                "than this machine has; ask for fewer, or use a study, whose memory does not grow"
            )

        def filled(axes: int, value: float) -> Tensor:
            return torch.full(shape[:axes], value, dtype=torch.float64)

        self.cost, self.violation, self.power = filled(2, torch.nan), filled(2, torch.inf), filled(4, 0)
        self.commitment = torch.zeros(shape, dtype=torch.bool)
        self.lower_bound = filled(1, -torch.inf) if has_bound else None
        self.prices = filled(3, torch.nan) if has_bound else None
        self._histories: list[tuple[list[int], slice, Tensor]] = []
        self._lock = threading.Lock()

    def add(
        self, scenarios: list[int], runs: slice, batch: Batch, answer: Answer, history: list[Tensor]
    ) -> None:
        if answer.commitment.shape != batch.shape:
            raise InputError(
                f"the method returned a commitment of shape {tuple(answer.commitment.shape)}; "
                f"best() must return [S,R,T,N], here {batch.shape}"
            )
        checked = batch.evaluate(answer.commitment, answer.power)
        with self._lock:
            self.cost[scenarios, runs] = checked.cost.cpu()
            self.violation[scenarios, runs] = checked.violation.cpu()
            self.commitment[scenarios, runs] = answer.commitment.bool().cpu()
            self.power[scenarios, runs] = checked.power.cpu()
            if self.lower_bound is not None and answer.lower_bound is not None:
                self.lower_bound[scenarios] = torch.maximum(
                    self.lower_bound[scenarios], answer.lower_bound.cpu()
                )
            if self.prices is not None and answer.prices is not None:
                self.prices[scenarios, runs] = answer.prices.cpu()
            if history:
                self._histories.append((scenarios, runs, torch.cat([part.float() for part in history], -1)))

    def history(self) -> Tensor:
        """[S,R,I]; a chunk that stopped early repeats its last value."""
        length = max((part.shape[-1] for *_, part in self._histories), default=1)
        whole = torch.full((*self.cost.shape, length), torch.nan, dtype=torch.float32)
        for scenarios, runs, part in self._histories:
            whole[scenarios, runs] = pad(part, (0, length - part.shape[-1]), mode="replicate")
        return whole

    def tensors(self) -> dict[str, Any]:
        names = ("cost", "violation", "commitment", "power", "lower_bound", "prices")
        return {"feasible": self.violation == 0, **{name: getattr(self, name) for name in names}}
