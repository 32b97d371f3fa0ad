"""Flights on their kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..schema import Kernel
from ..trajectory.launch import by_unit, rules_arguments, rules_schema
from .state import CAPACITY_MISS, Landscape, Swarm, Tuning

KERNEL = Kernel(
    "flight",
    reads={
        "keys": "int64 S R",
        "cuts": "float32 S R? N T L K",
        "exact": "float64 S R? N T L 4",
        "base_cuts": "float32 S R? T K",
        "base_exact": "float64 S R? T 4",
        "surplus_gap": "float64 S R? T",
        "shed_cuts": "float32 S R? T K",
        "shed_price": "float32 S R? T",
        "largest_share": "float32 S 3",
        "ramp_limited": "bool S? N",
        "size": "float32 N",
        "multipliers": "float32 S T 3",
        "kick_chance": "float32 S T N",
        "barrier": "float32 S?",
        "target": "float64 S R",
        **rules_schema("float32"),
        **dict.fromkeys(Tuning._fields, "float32"),
        **dict.fromkeys(("soft_rounds", "hard_rounds", "accepted", "first", "count"), "int64"),
    },
    writes={
        "pbest": "bool S R P N T",
        "cost": "float64 S R P",
        "miss": "float64 S R P",
        "leader": "int64 S R",
        "stale": "int64 S R",
        "trace": "float64 S R I",
    },
)
LANES = 8


def stepper(landscape: Landscape) -> Callable[[Swarm, int, int], tuple[Swarm, Tensor]]:
    """A function (swarm, first iteration, count). With a count of zero it scores every pbest again."""
    tables = landscape.tables
    assert tables.cuts.shape[-1] % LANES == 0
    shares = tables.exact[:, 0, ..., CAPACITY_MISS:].flatten(1, 3)
    plain = ("keys", "ramp_limited", "size", "multipliers", "kick_chance", "target")
    rounds = ("soft_rounds", "hard_rounds", "accepted")
    constants = {
        **{name: getattr(landscape, name) for name in (*plain, *rounds)},
        **tables._asdict(),
        **rules_arguments(landscape.rules),
        **landscape.tuning._asdict(),
        "largest_share": torch.maximum(shares.amax(1), -shares.amin(1)).float(),
        "barrier": landscape.barrier[:, 0, 0],
    }

    def advance(swarm: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
        turned = swarm._replace(pbest=by_unit(swarm.pbest))
        trace = swarm.cost.new_empty(*landscape.keys.shape, count)
        KERNEL.run(**constants, **turned._asdict(), trace=trace, first=first, count=count)
        return turned._replace(pbest=turned.pbest.mT), trace

    return advance
