"""HPSO iterations on their kernel."""

from typing import Any

import torch
from torch import Tensor

from ..schema import Kernel
from .definition import Constants, HybridSwarm, Scored, Subproblem

KERNEL = Kernel(
    "hpso",
    reads={
        "keys": "int64 S R",
        "demand": "float32 S T",
        "capacity_needed": "float32 S T",
        "initially_on": "bool S R N",
        "initial_periods": "int64 S R N",
        **dict.fromkeys(("p_min", "p_max", "constant", "linear", "quadratic"), "float32 N"),
        **dict.fromkeys(("start", "width", "slope"), "float32 N G"),
        **dict.fromkeys(("min_up", "min_down"), "int64 N"),
        "shutdown_cost": "float32 N",
        "tier_lag": "int64 J N",
        "tier_cost": "float32 J N",
        **dict.fromkeys(Constants._fields, "float32"),
        **dict.fromkeys(("laps", "mutates", "clamps", "forces_all", "first", "count"), "int64"),
    },
    writes={
        **dict.fromkeys(("power", "velocity", "bit_velocity", "best_power"), "float32 S R P T N"),
        **dict.fromkeys(("on", "best_on"), "bool S R P T N"),
        **dict.fromkeys(("best_cost", "best_miss"), "float32 S R P"),
        **dict.fromkeys(("answer_cost", "answer_miss"), "float32 S R 1"),
        "answer_power": "float32 S R 1 T N",
        "answer_on": "bool S R 1 T N",
        "leader": "int64 S R",
        "fitness": "float32 S R",
        "trace": "float32 S R I",
    },
)


def init(stage: Subproblem) -> HybridSwarm:
    rows = stage.keys.shape
    plane = (stage.demand.shape[-1], len(stage.p_min))

    def scored(particles: int) -> Scored:
        power = stage.demand.new_empty(*rows, particles, *plane)
        cost = stage.demand.new_empty(*rows, particles)
        return Scored(power, torch.empty_like(power, dtype=torch.bool), cost, torch.empty_like(cost))

    now = scored(stage.particles)
    blank = HybridSwarm(
        power=now.power,
        on=now.on,
        velocity=torch.empty_like(now.power),
        bit_velocity=torch.empty_like(now.power),
        pbest=scored(stage.particles),
        leader=torch.empty_like(stage.keys),
        answer=scored(1),
        fitness=stage.demand.new_empty(rows),
    )
    return advance(stage, blank, 0, 0)[0]


def advance(stage: Subproblem, swarm: HybridSwarm, first: int, count: int) -> tuple[HybridSwarm, Tensor]:
    """The swarm is updated in place."""
    state: dict[str, Any] = swarm._asdict()
    for field, prefix in (("pbest", "best"), ("answer", "answer")):
        state |= {f"{prefix}_{name}": values for name, values in state.pop(field)._asdict().items()}
    switching = stage.switching._replace(
        initially_on=stage.switching.initially_on[:, :, 0, 0],
        initial_periods=stage.switching.initial_periods[:, :, 0, 0],
    )
    plain = ("keys", "p_min", "p_max", "laps", "mutates", "clamps", "forces_all")
    trace = swarm.fitness.new_empty(*stage.keys.shape, count)
    KERNEL.run(
        **{name: getattr(stage, name) for name in plain},
        **{name: term for name, term in stage.curves._asdict().items() if term is not None},
        **switching._asdict(),
        **stage.constants._asdict(),
        **state,
        demand=stage.demand[:, 0, 0],
        capacity_needed=stage.capacity_needed[:, 0, 0],
        trace=trace,
        first=first,
        count=count,
    )
    return swarm, trace
