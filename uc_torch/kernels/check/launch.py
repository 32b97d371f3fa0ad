"""The batched check on its kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.rows import Rows
from ...model.tolerances import MW_TOLERANCE
from ..packs import in_packs, interleaved
from ..schema import Kernel
from .definition import Evaluation

# The fields of the first four are the enums of kernel.cpp.
KERNEL = Kernel(
    "check",
    reads={
        "limits": "float64 S? T? V F 4",
        "ramps": "float64 S? T? V Q 4",
        "switching": "float64 S? V W 4",
        "coefficients": "float64 V C 4",
        "on": "bool S B T N",
        "power": "float64 S B T N",
        "stored": "float64 S? B? T?",
        "need": "float64 S T J",
        "shortfall_price": "float64 S? T? J",
        "row_tolerance": "float64 S? T?",
        "resource_room": "float64 S T K",
        "resource_price": "float64 S? T? K",
        "is_shedding": "bool S? T? K",
        "resource_cost": "float64 S? T?",
        "tolerance": "float64",
        **dict.fromkeys(("allows_surplus", "has_ramps"), "int64"),
    },
    writes={
        **dict.fromkeys(("cost", "violation"), "float64 S B"),
        **dict.fromkeys(("unserved", "reserve_short"), "float64 S B T"),
    },
)


def checker(fleet: Fleet, rows: Rows) -> Callable[..., Evaluation]:
    curves = fleet.curves
    switching = fleet.switching
    segments = interleaved(curves.start.T, curves.width.T, curves.slope.movedim(-1, 0))
    states = (
        switching.initially_on[:, 0],
        switching.initial_periods[:, 0],
        switching.min_up,
        switching.min_down,
    )
    tiers = interleaved(switching.tier_lag, switching.tier_cost)
    constants = {
        "limits": in_packs(
            fleet.p_min, fleet.span, fleet.out, fleet.must_run, fleet.must_rest, *curves[:3], *segments
        ),
        "ramps": in_packs(*fleet.ramps or [fleet.rating[None, None]]),
        "switching": in_packs(*states, switching.shutdown_cost, *tiers),
        "coefficients": in_packs(*interleaved(rows.output, rows.reserve)),
        "stored": rows.need.new_zeros(1, 1, 1),
        "need": rows.need,
        "shortfall_price": rows.price,
        "row_tolerance": rows.tolerance[..., 0],
        "resource_room": rows.resources.full_room,
        "resource_price": rows.resources.price,
        "is_shedding": rows.resources.is_shedding,
        "resource_cost": rows.resources.base_cost[..., 0],
        "tolerance": MW_TOLERANCE,
        "allows_surplus": rows.allows_surplus,
        "has_ramps": fleet.ramps is not None,
    }
    call = KERNEL.bind(**constants)

    def check(on: Tensor, power: Tensor, stored: Tensor | None = None) -> Evaluation:
        """For on and power [S,B,T,N], and what the stores supply [S,B,T]."""
        found = {name: rows.need.new_empty(on.shape[:2]) for name in ("cost", "violation")}
        found |= {name: rows.need.new_empty(on.shape[:3]) for name in ("unserved", "reserve_short")}
        call.run(**found, on=on, power=power, **({} if stored is None else {"stored": stored}))
        return Evaluation(**found, feasible=torch.eq(found["violation"], 0), power=power)

    return check
