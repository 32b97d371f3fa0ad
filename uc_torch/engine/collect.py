"""Gathering the checked chunks into whole tensors."""

import math
import threading
from typing import Any

import torch
from torch import Tensor

from ..compiled.solution import Solution
from ..compiled.tree import from_array
from ..model.problem import Problem
from .backend.memory import check_fits

HISTORIES = ("history", "history_evaluations", "history_seconds")  # in the order of `Meter.stamped`
BYTES_PER_ELEMENT = 9  # a bit and its output
BYTES_PER_STORE = 32
BYTES_PER_RUN = 80


class Collector:
    def __init__(self, problem: Problem, runs: int, has_bound: bool) -> None:
        shape = (problem.scenarios, runs, problem.periods, len(problem.units))
        each_period = BYTES_PER_ELEMENT * len(problem.units) + BYTES_PER_STORE * len(problem.storage)
        each_period += 8 * problem._injection_count
        check_fits(
            math.prod(shape[:2]) * (BYTES_PER_RUN + problem.periods * each_period),
            f"the schedules of {problem.scenarios * runs:,} runs",
            "ask for fewer, or use a study, whose memory does not grow",
        )

        def filled(axes: int, value: float) -> Tensor:
            return torch.full(shape[:axes], value, dtype=torch.float64)

        self.weights = from_array(problem.weights)
        self.cost = filled(2, torch.nan)
        self.violation = filled(2, torch.inf)
        self.evaluations = filled(2, 0)
        self.power = filled(4, 0)
        plans = (*shape[:3], len(problem.storage), 4)
        self.storage = torch.zeros(plans, dtype=torch.float64) if problem.storage else None
        of_grid = (*shape[:3], problem._injection_count)
        self.injections = torch.zeros(of_grid, dtype=torch.float64) if problem._states_injections else None
        self.overflow = filled(2, torch.nan) if problem.network else None
        self.hours = problem.period_hours
        self.commitment = torch.zeros(shape, dtype=torch.bool)
        self.lower_bound = filled(1, -torch.inf) if has_bound else None
        self._histories: list[tuple[list[int], slice, Tensor]] = []
        self._lock = threading.Lock()

    @property
    def schedules(self) -> tuple[Tensor, Tensor, Tensor | None, Tensor | None]:
        return self.commitment, self.power, self.storage, self.injections

    def add(
        self,
        scenarios: list[int],
        runs: slice,
        checked: Solution,
        bound: Tensor | None,
        history: list[Tensor],
    ) -> None:
        with self._lock:
            self.cost[scenarios, runs] = checked.cost.cpu()
            self.violation[scenarios, runs] = checked.violation.cpu()
            self.commitment[scenarios, runs] = checked.on.cpu()
            self.power[scenarios, runs] = checked.power.cpu()
            if self.storage is not None:
                self.storage[scenarios, runs] = checked.storage.cpu()
            if self.injections is not None:
                self.injections[scenarios, runs] = checked.injections.cpu()
            self.note_overflow((scenarios, runs), checked)
            if self.lower_bound is not None and bound is not None:
                self.lower_bound[scenarios] = torch.maximum(self.lower_bound[scenarios], bound.cpu())
            if history:
                self._histories.append((scenarios, runs, torch.cat(history, 2)))

    def note_overflow(self, place: Any, checked: Solution) -> None:
        if self.overflow is not None:
            self.overflow[place] = self.hours * checked.overflow.sum(-1).cpu()

    def end_history_with_costs(self, seconds: float) -> None:
        """`seconds` are those of all runs."""
        point = [self.cost, self.evaluations, torch.full_like(self.cost, seconds / self.cost.numel())]
        self._histories.append(
            (list(range(len(self.cost))), slice(None), torch.stack(point, -1)[:, :, None].float())
        )

    def histories(self) -> dict[str, Any]:
        """The fields of a result, each [S,R,I]. A chunk that stopped early repeats its last values."""
        length = max((part.shape[2] for *_, part in self._histories), default=1)
        whole = torch.full((*self.cost.shape, length, len(HISTORIES)), torch.nan, dtype=torch.float32)
        for scenarios, runs, part in self._histories:
            whole[scenarios, runs] = part[:, :, torch.arange(length).clamp(max=part.shape[2] - 1)]
        return {name: values.contiguous() for name, values in zip(HISTORIES, whole.unbind(-1), strict=True)}

    def tensors(self, two_stage: bool) -> dict[str, Any]:
        """The fields of a result. Under a shared commitment, only the mean has a bound."""
        names = ("cost", "violation", "commitment", "power", "storage", "injections", "overflow")
        bound = self.lower_bound
        return {
            **{name: getattr(self, name) for name in names},
            "evaluations": self.evaluations.round().long(),
            "feasible": self.violation == 0,
            "lower_bound": None if two_stage else bound,
            "expected_lower_bound": None if bound is None else _mean_bound(bound, self.weights),
        }


def _mean_bound(bound: Tensor, weights: Tensor) -> float:
    """One impossible scenario makes it infinite, even one without weight."""
    if bound.isposinf().any() or (bound == bound[0]).all():
        return float(bound.max())
    return float((weights * bound)[weights > 0].sum())
