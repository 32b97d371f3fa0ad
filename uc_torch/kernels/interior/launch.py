"""The interior-point dispatch on its kernel."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...compiled.cost import fuel_cost
from ...compiled.rows import RESERVE
from ...compiled.scale import highest_price
from ...compiled.watch import LineRows
from ..packs import of_stores
from ..room import room_for
from ..schema import Kernel
from .programme import MOST_ITERATIONS, POWER_TOLERANCE, TOLERANCE, Programme, Solution, store_count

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
        "on_output": "float64 E J",  # of the units, and then of the others
        "on_reserve": "float64 E J",
        "other_room": "float64 S T M",
        "other_price": "float64 S? T? M",
        "is_penalty": "bool M",
        "stores": "float64 S? K T? 14",  # `StoreData` in stores.hpp
        "initial_energy": "float64 S? K",
        "cyclic": "bool K",
        "need": "float64 S T J",
        "wants_reserve": "bool S T",
        "price_scale": "float64 S?",
        "dearest": "float64 S?",
        "watched": "int64 S T W",  # `LineRows` in compiled/watch.py
        "shift": "float64 Q C",
        "headroom": "float64 S T W",
        "first_of_line": "int64 S T W",
        "kinks": "float64 S? N? T? 2",
        "overflow_price": "float64 S?",  # the highest that is not a penalty
        **dict.fromkeys(("power_scale", "tolerance", "power_tolerance"), "float64"),
        **dict.fromkeys(("most_iterations", "band_periods", "has_cycles", "first_injector"), "int64"),
    },
    writes={
        "power": "float64 S B T N",
        "others": "float64 S B T M",
        "prices": "float64 S B T J",
        "objective": "float64 S B",
        "iterations": "int64 S B",
        "converged": "bool S B",
        "storage": "float64 S B T K 4",
        "values": "float64 S B T K",
        "tolls": "float64 S B T W",
    },
)


def _constants(programme: Programme) -> dict[str, object]:
    fleet, ramps, rows, others = programme[:4]
    convex = fleet.convex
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
        "holds_reserve": (rows.reserve[RESERVE:] > 0).any(0),
        "enough": programme.enough[:, 0].expand(len(rows.need), len(fleet.rating)).contiguous(),
        "on_output": torch.cat([rows.output.T, others.rows]),
        "on_reserve": torch.cat([rows.reserve.T, torch.zeros_like(others.rows)]),
        "other_room": others.room,
        "other_price": others.price,
        "is_penalty": others.is_penalty,
        "need": rows.need,
        "wants_reserve": programme.wants_reserve[..., 0],
        "price_scale": programme.price_scale[:, 0, 0],
        "dearest": others.price.abs().amax((1, 2)),
        "power_scale": programme.power_scale,
        "most_iterations": MOST_ITERATIONS,
        "band_periods": BAND_PERIODS,
        "has_cycles": rows.stores is not None and rows.stores.has_cycles,
        **of_stores(rows, "floor", "top"),
        **_of_lines(programme),
    }


def _of_lines(programme: Programme) -> dict[str, object]:
    none = programme.rows.need[..., :0]
    zero = none.new_zeros(1, 1, 1)
    rows = LineRows._make([none.long(), none.long(), zero[0], none, none, none.long(), none])
    kinks = (zero, zero)
    if programme.lines is not None:
        rows, _, *kinks = programme.lines  # type: ignore[assignment]
    grid = programme.rows.grid
    return {
        "watched": rows.row,
        "shift": rows.shift,
        "headroom": rows.headroom,
        "first_of_line": rows.first,
        "kinks": torch.stack(kinks, -1).transpose(1, 2),
        "overflow_price": (zero if grid is None else highest_price(grid.overflow_price))[:, 0, 0],
        "first_injector": programme.place_of_injectors.start,
    }


def blank(programme: Programme, running: Tensor) -> Solution:
    """Room for the solutions of running [S,B,T,N], of which none has converged."""
    zeros = programme.rows.need.new_zeros
    return Solution(
        power=room_for(running.shape, running),
        others=zeros(*running.shape[:3], len(programme.others.rows)),
        prices=zeros(*running.shape[:3], len(programme.rows.output)),
        objective=zeros(running.shape[:2]),
        iterations=running.new_zeros(running.shape[:2], dtype=torch.int64),
        converged=running.new_zeros(running.shape[:2]),
        storage=zeros(*running.shape[:3], store_count(programme), 4),
        values=zeros(*running.shape[:3], store_count(programme)),
        tolls=zeros(*running.shape[:3], programme.places),
    )


def solver(programme: Programme) -> Callable[..., Solution]:
    call = KERNEL.bind(**_constants(programme))

    def solve(running: Tensor, wanted: Tensor | None = None, tolerance: float = TOLERANCE) -> Solution:
        """For running [S,B,T,N]. What is not `wanted` [S,B] is left unconverged, with any values."""
        found = blank(programme, running)
        call.run(
            **found._asdict(),
            on=running,
            wanted=running.new_ones(1, 1) if wanted is None else wanted,
            tolerance=tolerance,
            power_tolerance=POWER_TOLERANCE * (tolerance / TOLERANCE) ** 0.5,
        )
        return found

    return solve
