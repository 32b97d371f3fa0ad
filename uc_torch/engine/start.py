"""Warm starts."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..compiled.sharing import Sharing
from ..compiled.solution import Solution
from ..compiled.tree import from_array, map_tensors, to_device
from ..dispatch.system import System
from ..model.errors import InputError, listing
from ..model.problem import Problem
from ..results.injections import injection_names
from ..results.schedule import Schedule
from .evaluate import as_schedules


class Start(NamedTuple):
    on: Tensor  # [S,R,T,N]; the run axis may have length one
    power: Tensor | None  # [T,N] a schedule's own outputs
    storage: Tensor | None  # [T,K,4] and its stores' plan
    injections: Tensor | None  # [T,I]

    def of(self, scenarios: list[int], runs: range, device: torch.device) -> "Start":
        on = self.on[scenarios] if self.on.shape[1] == 1 else self.on[scenarios, runs.start : runs.stop]
        return to_device(self._replace(on=on), device)


def start_of(problem: Problem, given: Any, runs: int) -> Start:
    """From a Schedule, or a commitment [T,N], [S,T,N] or [S,R,T,N]."""
    power = storage = injections = None
    if isinstance(given, Schedule):
        order = unit_order(problem, given, "start")
        power = from_array(given.power[:, order])
        names = [store.name for store in given.problem.storage]
        if problem.storage and {store.name for store in problem.storage} == set(names):
            storage = from_array(given.storage[:, [names.index(store.name) for store in problem.storage]])
        elif problem.storage:
            power = None
        if problem._states_injections and injection_names(given.problem) == injection_names(problem):
            injections = from_array(given.injections)
        given = given.commitment[:, order]
    on = as_schedules(problem, given, "start", bits=True)
    on = on.reshape(*on.shape[:-2], *[1] * (4 - on.ndim), *on.shape[-2:])
    if on.ndim > 4 or len(on) != problem.scenarios or on.shape[1] not in (1, runs):
        raise InputError(
            f"start holds {tuple(on.shape[:-2])} commitments; give one as [T,N], one a scenario as "
            "[S,T,N], or one a run as [S,R,T,N]"
        )
    return Start(on, power, storage, injections)


def unit_order(problem: Problem, schedule: Schedule, what: str) -> list[int]:
    """Where each of the problem's units stands in the schedule."""
    position = {name: index for index, name in enumerate(schedule.problem.unit_names)}
    if odd := sorted(position.keys() ^ set(problem.unit_names)):
        raise InputError(
            f"{what} is for other units than the problem's ({listing(odd)}); use one made for this fleet"
        )
    return [position[name] for name in problem.unit_names]


def no_worse_than(start: Start, system: System, found: Solution, sharing: Sharing | None = None) -> Solution:
    """Whatever the method, a feasible start stands unless it was beaten."""
    candidates = [system.dispatch(start.on)]
    if start.power is not None:
        own = (start.power, start.storage, start.injections)
        own = map_tensors(lambda x: x.expand(*start.on.shape[:2], *x.shape), own)
        candidates.append(system.check(start.on, *own))
    for checked in candidates:
        ours, theirs = (x if sharing is None else x.pooled(sharing) for x in (checked, found))
        stands = ours.feasible & ours.better_than(theirs)
        if sharing is not None:  # it must be one plan for all
            stands &= (start.on == start.on[:1])[..., sharing.shared].flatten(2).all(-1).all(0)
        found = found.replace_where(stands, checked)
    return found
