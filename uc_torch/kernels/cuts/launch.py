"""The units' cuts on their kernel."""

import torch
from torch import Tensor

from ...compiled.levels import Levels
from ..ascent.definition import Ascent, Relaxation
from ..packs import PACK
from ..schema import Kernel
from .definition import UnitCuts

KERNEL = Kernel(
    "cuts",
    reads={
        "prices": "float64 S R T J K",
        **dict.fromkeys(("on_output", "on_reserve"), "float64 J N"),
        **dict.fromkeys(("up", "down"), "float64 S? T? N?"),
        **dict.fromkeys(("p_min", "p_max", "constant", "linear", "quadratic"), "float64 S? T? N"),
        **dict.fromkeys(("start", "width"), "float64 N G"),
        "slope": "float64 S? T? N G",
        **dict.fromkeys(Levels._fields, "float64 S? L T? N"),
        **dict.fromkeys(("kink", "surcharge"), "float64 S? T? N?"),
        "tolled": "float64 S? R? T? N? X",  # X is K, or one
        "money": "float64 S?",
        "has_ramps": "int64",
    },
    writes={"central": "float64 S R N T L 1", "beyond": "float32 S R N T L K"},
)


def unit_cuts(
    problem: Relaxation, prices: Tensor, ascent: Ascent, money: Tensor, tolled: Tensor | None = None
) -> UnitCuts:
    """As in definition.py."""
    fleet = problem.fleet
    scenarios, runs, count, periods, _ = prices.shape
    assert count % PACK == 0
    shape = (scenarios, runs, len(fleet.rating), periods, problem.levels.top.shape[1])
    found = UnitCuts(prices.new_empty(*shape, 1), prices.new_empty(*shape, count, dtype=torch.float32))
    none = prices.new_zeros(1, 1, 1)
    convex = (
        fleet.convex if fleet.convex.kink is not None else fleet.convex._replace(kink=none, surcharge=none)
    )
    KERNEL.run(
        **found._asdict(),
        **convex._asdict(),
        tolled=none[None, None] if tolled is None else tolled.movedim(2, -1),
        **problem.levels._asdict(),
        prices=prices.movedim(2, -1),
        on_output=problem.rows.output,
        on_reserve=problem.rows.reserve,
        up=ascent.up,
        down=ascent.down,
        p_min=fleet.p_min,
        p_max=fleet.p_max,
        money=money[:, 0, 0],
        has_ramps=fleet.ramps is not None,
    )
    return found
