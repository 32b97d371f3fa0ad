"""Operating a plan that was made beforehand: only fast-start units are committed in each scenario."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ..compiled.tree import from_array
from ..dispatch.evaluation import Evaluation
from ..methods.guided import Guided
from ..methods.guided.two_stage.held import held_to
from ..model.problem import Problem
from ..results.schedule import Schedule
from ..rules.columns import column
from .backend.devices import chunk_bytes, without_default_device
from .backend.paths import choose_path
from .chunks import Chunk
from .control import ChunkClock, Session, progress_bar
from .drive import drive
from .evaluate import evaluate_prepared
from .prepare import Prepared


@without_default_device()
def operated(
    problem: Problem, on: Tensor, device: Any, *, recommits: bool = True
) -> tuple[Tensor, Evaluation]:
    """The commitment [S,T,N] that each scenario makes of a plan [S,T,N], and its cheapest dispatch."""
    on = with_fast_starts(problem, on, device) if recommits else on
    return on, evaluate_prepared(Prepared(problem, keeps_commitment=True), on, (), device)


def in_every_scenario(problem: Problem, plan: Schedule) -> Iterator[Schedule]:
    """A two-stage schedule of one of the problem's scenarios, and what its plan gives in each other."""
    on, found = operated(problem, from_array(plan.commitment).expand(problem.scenarios, -1, -1), "auto")
    for index in range(problem.scenarios):
        if index == plan.origin.get("scenario"):
            yield plan
            continue
        storage, injections = (None if x is None else x[index] for x in (found.storage, found.injections))
        alone = problem.scenario(index)
        yield Schedule(
            alone, on[index], found.power[index], storage=storage, injections=injections, two_stage=True
        )


@torch.no_grad()
def with_fast_starts(problem: Problem, on: Tensor, device: Any) -> Tensor:
    """on [S,T,N], with the bits of the fast-start units searched for afresh."""
    is_fast = from_array(column(problem, "fast_start", bool))
    if not is_fast.any():
        return on
    method = Guided()
    prepared = Prepared(problem, keeps_commitment=True)
    (where, *_), mode, prepared.native = choose_path(device, "auto", method, problem)
    clock = ChunkClock(
        Session(progress_bar("", 1, False)), mode, None, math.inf, 0, None, keeps_history=False
    )
    fitting = max(1, chunk_bytes(where) // method._bytes_per_run(problem, mode))
    on = on.clone()
    for chunk in Chunk(range(problem.scenarios), range(1)).split(fitting):
        own = on[chunk.scenarios.start : chunk.scenarios.stop]
        batch = held_to(prepared.batch(chunk.scenarios, range(1), 0, where, clock), own, ~is_fast)
        found = drive(method, batch, clock).commitment[:, 0].cpu()
        own.copy_(torch.where(is_fast, found, own))
    return on
