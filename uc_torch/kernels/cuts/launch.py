"""The units' cuts on their kernel."""

import torch
from torch import Tensor

from ...compiled.levels import Levels
from ...compiled.rows import Duals
from ..ascent.definition import Ascent, Relaxation
from ..packs import PACK
from ..schema import Kernel
from .definition import UnitCuts

KERNEL = Kernel(
    "cuts",
    reads={
        "prices": "float64 S R T J K",
        "coefficients": "float64 N J 4",  # `Counted` in kernel.cpp
        **dict.fromkeys(("up", "down"), "float64 S? T? N?"),
        **dict.fromkeys(("p_min", "p_max", "constant", "linear", "quadratic"), "float64 S? T? N"),
        **dict.fromkeys(("start", "width"), "float64 N G"),
        "slope": "float64 S? T? N G",
        **dict.fromkeys(Levels._fields, "float64 S? L T? N"),
        **dict.fromkeys(("export_limit", "surcharge"), "float64 S? T? N?"),
        "congestion": "float64 S? R? T? N? X",  # X is K, or one
        "money": "float64 S?",
        **dict.fromkeys(("has_ramps", "counts_bits"), "int64"),
    },
    writes={"central": "float64 S R N T L 1", "beyond": "float32 S R N T L K"},
)


def unit_cuts(problem: Relaxation, duals: Duals, ascent: Ascent, money: Tensor) -> UnitCuts:
    """As in definition.py."""
    fleet = problem.fleet
    rows = problem.rows
    prices = duals.prices
    scenarios, runs, count, periods, _ = prices.shape
    assert count % PACK == 0
    shape = (scenarios, runs, len(fleet.rating), periods, problem.levels.top.shape[1])
    found = UnitCuts(prices.new_empty(*shape, 1), prices.new_empty(*shape, count, dtype=torch.float32))
    none = prices.new_zeros(1, 1, 1)
    convex = fleet.convex
    if convex.export_limit is None:
        convex = convex._replace(export_limit=none, surcharge=none)
    congestion = none[None, None] if rows.grid is None else rows.by_kind(duals.congestion)[0]
    KERNEL.run(
        **found._asdict(),
        **convex._asdict(),
        **problem.levels._asdict(),
        prices=prices.movedim(2, -1),
        congestion=congestion.movedim(2, -1),
        coefficients=torch.stack(
            [rows.by_kind(rows.output)[0].T, rows.reserve.T, rows.on.T, rows.starts.T], -1
        ),
        counts_bits=rows.counts_bits,
        up=ascent.up,
        down=ascent.down,
        p_min=fleet.p_min,
        p_max=fleet.p_max,
        money=money[:, 0, 0],
        has_ramps=fleet.ramps is not None,
    )
    return found
