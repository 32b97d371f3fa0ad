"""Flights on their kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..packs import listed_blocks
from ..schema import Kernel
from ..trajectory.definition import Rules
from .state import FIRST_LIMIT, FlightTuning, Landscape, Swarm

# Of the M requirements, the last E are the limits'. X is 1 + M.
KERNEL = Kernel(
    "flight",
    reads={
        "keys": "int64 S R",
        "cuts": "float32 S R? N T L K",
        "exact": "float64 S R? N T L X",
        "base_cuts": "float32 S R? T K",
        "base_exact": "float64 S R? T X",
        "surplus_gap": "float64 S R? T",
        "shed_cuts": "float32 S R? T K",
        "shed_price": "float32 S R? T",
        "largest_share": "float32 S M",
        "ramp_limited": "bool S? N",
        "size": "float32 N",
        "multipliers": "float32 S T M",
        "limit_price": "float32 S? T? E",
        "counts": "bool N E",  # whether a limit's requirement counts a unit
        "blocks": "int64 Z 3",
        "first_block": "int64 Y",  # of each requirement, and then their number
        "kick_chance": "float32 S T N",
        "barrier": "float32 S?",
        "target": "float64 S R",
        "first_switch": "float32 S? N U",  # U is T + 1
        "warm_start": "float32 S? N W",
        **dict.fromkeys(("cold_start", "stop_cost"), "float32 S? N"),
        "barred": "uint8 S? N T",
        **dict.fromkeys(("min_up", "min_down", "cold_rest"), "int64 N"),
        "initially_on": "bool S? N",
        **dict.fromkeys(FlightTuning._fields, "float32"),
        **dict.fromkeys(("soft_rounds", "hard_rounds", "accepted", "first", "count"), "int64"),
    },
    writes={
        "pbest": "bool S R P N T",
        "cost": "float64 S R P",
        "miss": "float64 S R P",
        "leader": "int64 S R",
        "stale": "int64 S R",
        "flown": "int64 S R",
        "trace": "float64 S R I",
    },
)
LANES = 8


def _of_rules(rules: Rules) -> dict[str, Tensor]:
    """With the unit before the period."""
    fields = rules._asdict()
    fields |= {name: fields[name].mT.contiguous() for name in ("first_switch", "warm_start", "barred")}
    fields |= {name: fields[name][:, 0] for name in ("cold_start", "initially_on")}
    fields["stop_cost"] = fields.pop("stop")[:, 0]
    return fields


def stepper(landscape: Landscape) -> Callable[[Swarm, int, int], tuple[Swarm, Tensor]]:
    """A function (swarm, first iteration, count). With a count of zero it scores every pbest again."""
    tables = landscape.tables
    assert tables.cuts.shape[-1] % LANES == 0
    limits = torch.arange(landscape.closes.shape[-1] + 1, device=tables.cuts.device)
    plain = ("keys", "ramp_limited", "size", "largest_share", "multipliers", "kick_chance", "target")
    rounds = ("soft_rounds", "hard_rounds", "accepted")
    constants = {
        **{name: getattr(landscape, name) for name in (*plain, *rounds)},
        **tables._asdict(),
        **_of_rules(landscape.rules),
        **landscape.tuning._asdict(),
        "limit_price": landscape.limit_price,
        "counts": tables.exact[..., FIRST_LIMIT:].any(4).any(3).flatten(0, 1).any(0),
        "blocks": (blocks := listed_blocks(landscape.closes)),
        "first_block": torch.searchsorted(blocks[:, 0].contiguous(), limits),
        "barrier": landscape.barrier[:, 0, 0],
    }
    call = KERNEL.bind(**constants)

    def advance(swarm: Swarm, first: int, count: int) -> tuple[Swarm, Tensor]:
        turned = swarm._replace(pbest=swarm.pbest.mT.contiguous())
        trace = swarm.cost.new_empty(*landscape.keys.shape, count)
        call.run(**turned._asdict(), trace=trace, first=first, count=count)
        return turned._replace(pbest=turned.pbest.mT), trace

    return advance
