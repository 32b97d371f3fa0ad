"""The interior-point dispatch on its kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...compiled.cost import fuel_cost
from ...compiled.scale import highest_price
from ..packs import listed_blocks, of_stores
from ..room import room_for
from ..schema import Kernel
from .programme import MOST_ITERATIONS, POWER_TOLERANCE, TOLERANCE, Optimum, Programme

BAND_PERIODS = 64  # how far apart in time two rows may still be tied in the Cholesky factor
KERNEL = Kernel(
    "interior",
    reads={
        "on": "bool S B T N",
        "wanted": "bool S? B?",
        "units": "float64 S? N T? 12",  # `UnitData` in limits.hpp
        "segment_count": "int64 N",
        "segment_start": "float64 N G",
        "segment_width": "float64 N G",
        "segment_slope": "float64 S? N T? G",
        "initially_on": "bool S? N",
        "holds_reserve": "bool N",
        "enough": "float64 S N",
        "export_limits": "float64 S? N? T? 2",
        "need": "float64 S B? T P",
        **dict.fromkeys(("form", "owner"), "int64 S? T? P"),  # `Equations` in programme.py
        "output": "float64 Q C",
        "reserve": "float64 J N",
        "blocks": "int64 Z 3",  # of the border
        **dict.fromkeys(("other_room", "other_price"), "float64 S? T? M"),
        "is_penalty": "bool M",
        "slack_place": "int64 E",
        "stores": "float64 S? K T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? K",
        "cyclic": "bool K",
        "wants_reserve": "bool S T",
        "price_scale": "float64 S?",
        "dearest": "float64 S?",
        "dearest_miss": "float64 S?",  # of the sparse rows, penalties apart
        **dict.fromkeys(("power_scale", "tolerance", "power_tolerance"), "float64"),
        **dict.fromkeys(("band", "injections", "most_iterations", "band_periods"), "int64"),
        **dict.fromkeys(("has_cycles", "allows_surplus"), "int64"),
    },
    writes={
        "power": "float64 S B T N",
        "others": "float64 S B T M",
        "prices": "float64 S B T P",
        "objective": "float64 S B",
        "iterations": "int64 S B",
        "converged": "bool S B",
        "storage": "float64 S B T K 4",
        "values": "float64 S B T K",
    },
)


def _constants(programme: Programme) -> dict[str, object]:
    fleet, ramps, rows, equations, others, *_ = programme
    convex = fleet.convex._replace(export_limit=None)
    export_limits = rows.need.new_zeros(1, 1, 1, 2)
    if fleet.convex.export_limit is not None:
        export_limits = torch.stack(torch.broadcast_tensors(fleet.convex.export_limit, convex.surcharge), -1)
    blocks = listed_blocks(equations.closes[..., equations.band :])
    blocks[:, 0] += equations.band
    data = (
        *(fleet.p_min, fleet.span, ramps.rise, ramps.fall, ramps.start_floor, ramps.start_ceiling),
        *(ramps.stop_floor, ramps.stop_top, ramps.stop_ceiling, fuel_cost(convex, fleet.p_min)),
        *(convex.linear + 2 * convex.quadratic * fleet.p_min, convex.quadratic),
    )
    return {
        "units": torch.stack(torch.broadcast_tensors(*data), -1).transpose(1, 2).contiguous(),
        "segment_count": (convex.width > 0).sum(1),
        "segment_start": convex.start,
        "segment_width": convex.width,
        "segment_slope": convex.slope.transpose(1, 2).contiguous(),
        "initially_on": fleet.switching.initially_on[:, 0],
        "holds_reserve": (equations.reserve > 0).any(0),
        "enough": programme.enough[:, 0].expand(len(rows.need), len(fleet.rating)).contiguous(),
        "export_limits": export_limits.transpose(1, 2),
        "form": equations.form,
        "owner": equations.owner,
        "output": equations.output,
        "reserve": equations.reserve,
        "band": equations.band,
        "blocks": blocks,
        "other_room": others.room,
        "other_price": others.price,
        "is_penalty": others.is_penalty,
        "slack_place": others.slack_place,
        "injections": len(others.injections),
        "wants_reserve": programme.wants_reserve[..., 0],
        "price_scale": programme.price_scale[:, 0, 0],
        "dearest": others.price.abs().amax((1, 2)),
        "dearest_miss": highest_price(rows.price[..., equations.place[equations.dense :]])[:, 0, 0],
        "power_scale": programme.power_scale,
        "most_iterations": MOST_ITERATIONS,
        "band_periods": BAND_PERIODS,
        "has_cycles": rows.stores is not None and rows.stores.has_cycles,
        "allows_surplus": rows.allows_surplus,
        **of_stores(rows, "floor", "top"),
    }


def blank(programme: Programme, running: Tensor) -> Optimum:
    """Room for the solutions of running [S,B,T,N], of which none has converged."""
    zeros = programme.rows.need.new_zeros
    return Optimum(
        power=room_for(running.shape, running),
        others=zeros(*running.shape[:3], len(programme.others.is_penalty)),
        prices=zeros(*running.shape[:3], len(programme.equations.place)),
        objective=zeros(running.shape[:2]),
        iterations=running.new_zeros(running.shape[:2], dtype=torch.int64),
        converged=running.new_zeros(running.shape[:2]),
        storage=zeros(*running.shape[:3], programme.store_count, 4),
        values=zeros(*running.shape[:3], programme.store_count),
    )


def solver(programme: Programme) -> Callable[[Tensor, Tensor, float], Optimum]:
    call = KERNEL.bind(**_constants(programme))

    def solve(running: Tensor, wanted: Tensor, tolerance: float) -> Optimum:
        """For running [S,B,T,N]. What is not `wanted` [S,B] is left unconverged, with any values."""
        found = blank(programme, running)
        call.run(
            **found._asdict(),
            on=running,
            need=programme.need_of(running),
            wanted=wanted,
            tolerance=tolerance,
            power_tolerance=POWER_TOLERANCE * (tolerance / TOLERANCE) ** 0.5,
        )
        return found

    return solve
