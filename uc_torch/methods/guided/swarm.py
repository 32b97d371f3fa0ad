"""Making swarms and flying them, on the kernel or on its definition."""

import math
from functools import partial

import torch
from torch import Tensor

from ...compiled.random import fold, words
from ...compiled.reduce import pick
from ...kernels.ascent.definition import SAMPLES
from ...kernels.flight import definition, launch
from ...kernels.flight.state import Landscape, Swarm
from ..clock import Advance, Clock


def first_swarm(samples: Tensor, keys: Tensor, particles: int) -> Swarm:
    """Each unit of each particle takes one of its own answers from the ascent: a legal rounding."""
    scenarios, *_, units = samples.shape
    sample = words(fold(keys, -1), (particles, units)) % SAMPLES
    scenario = torch.arange(scenarios, device=keys.device)[:, None, None, None]
    pbest = samples.mT[scenario, sample, torch.arange(units, device=keys.device)].mT
    unscored = torch.full(sample.shape[:3], math.inf, dtype=torch.float64, device=keys.device)
    return Swarm(pbest, unscored, unscored.clone(), *(torch.zeros_like(keys) for _ in range(3)))


def gbest(swarm: Swarm) -> Tensor:
    """[S,R,T,N]."""
    return pick(swarm.pbest.mT, swarm.leader).mT.contiguous()


def stepper(landscape: Landscape, clock: Clock) -> Advance[Swarm]:
    if clock.mode == "native":
        return launch.stepper(landscape)
    return clock.stepper(definition.step, landscape, partial(definition.objective, landscape))


def rescored(
    landscape: Landscape, swarm: Swarm, clock: Clock, advance: Advance[Swarm] | None = None
) -> Swarm:
    """The swarm with every pbest scored by new tables. The kernel's `advance` does that in place."""
    if clock.mode != "native":
        return definition.rescore(landscape, swarm)
    return (advance or launch.stepper(landscape))(swarm, 0, 0)[0]


def flown(landscape: Landscape, swarm: Swarm, iterations: range, clock: Clock) -> tuple[Swarm, Tensor]:
    """Flights on new tables, and gbest's objective in money after each, [S,R,I]."""
    advance = stepper(landscape, clock)
    traces: list[Tensor] = []
    swarm = clock.iterate(
        advance,
        rescored(landscape, swarm, clock, advance) if iterations.start else swarm,
        iterations,
        finished=lambda swarm: not definition.is_going(landscape, swarm).any(),
        record=traces.append,
    )
    return swarm, torch.cat(traces, -1) * landscape.money
