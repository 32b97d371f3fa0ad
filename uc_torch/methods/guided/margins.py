"""Raising the tables' requirements where an exact dispatch has fallen short of them."""

import torch
from torch import Tensor

from ...compiled.reduce import choose
from ...compiled.rows import Rows
from ...kernels.flight.state import CAPACITY_MISS, RESERVE_MISS
from .verdict import Verdict

DECAY = 0.8  # after each feasible dispatch, since a margin may have been more than was needed


def raised(
    margin: Tensor, slack: Tensor, verdict: Verdict, rows: Rows, power: float, is_last_resort: Tensor
) -> Tensor:
    """Margins [S,R,T,4] that rule out a commitment wherever its dispatch falls short.

    `slack` [S,R,T,4] is what the tables, with the present margins, say that it has to spare.
    `is_last_resort` [S,T] is where shedding that the tables did not foresee counts as a shortfall too.
    """
    lacking = verdict.unserved / power
    if rows.prices_shedding:
        foreseen = (-slack - margin)[..., CAPACITY_MISS].clamp(min=0)
        lacking = (lacking * is_last_resort[:, None] - foreseen - 1e-5).clamp(min=0)
    lacking = lacking + verdict.reserve_short * (not rows.prices_reserve) / power
    surplus = verdict.surplus / power

    capacity_binds = slack[..., CAPACITY_MISS] <= slack[..., RESERVE_MISS]
    shortfall = torch.stack([0 * lacking, lacking * capacity_binds, lacking * ~capacity_binds, surplus], -1)
    broken = shortfall > 1e-8
    higher = margin + torch.where(broken, shortfall + slack.clamp(min=0), 0.0)
    return choose(broken.flatten(2).any(-1), higher, DECAY * margin)
