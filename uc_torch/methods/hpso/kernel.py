"""HPSO iterations on the CPU kernel."""

import torch
from torch import Tensor

from ...ops import native
from .swarm import Scored, Stage, Swarm


def blank(stage: Stage) -> Swarm:
    """Room for a swarm, which the kernel fills before iteration 0."""
    rows, plane = stage.keys.shape, (stage.demand.shape[-1], stage.fleet.p_min.shape[0])

    def scored(particles: int) -> Scored:
        power, cost = (
            torch.empty(*rows, particles, *plane, dtype=torch.float32),
            torch.empty(*rows, particles, dtype=torch.float32),
        )
        return Scored(power, torch.empty_like(power, dtype=torch.bool), cost, torch.empty_like(cost))

    now, leader = scored(stage.particles), torch.empty(rows, dtype=torch.int64)
    velocities = torch.empty_like(now.power), torch.empty_like(now.power)
    return Swarm(now.power, now.on, *velocities, scored(stage.particles), leader, scored(1), leader.float())


def advance(stage: Stage, swarm: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
    fleet, trace = stage.fleet, swarm.fitness.new_empty(*stage.keys.shape, count)
    inputs = [
        *(stage.keys, stage.demand, stage.capacity_needed, stage.initially_on, stage.initial_periods),
        *(fleet.p_min, fleet.p_max, fleet.min_up, fleet.min_down, fleet.shutdown_cost),
        *(fleet.tier_lag, fleet.tier_cost, *fleet.curves, torch.stack(stage.constants)),
    ]
    state = [*swarm[:4], *swarm.pbest, swarm.leader, *swarm.answer, trace]
    native.run(
        "hpso", inputs, state, [first, count, stage.laps, stage.mutates, stage.clamps, stage.forces_all]
    )
    return swarm._replace(fitness=trace[..., -1]), trace
