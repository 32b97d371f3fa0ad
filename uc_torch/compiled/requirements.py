"""What the limits ask of a commitment alone.

No dispatch can keep a row unless it holds with every running asset at the output that helps it most.
For a row on bits, that is the row itself.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .reduce import total
from .rows import SYSTEM_ROWS, Rows, weighted_sums


class Requirements(NamedTuple):
    """Over each block, Σ what the running units give ≥ need. A row with two bounds makes two of the E."""

    row: Tensor  # [E] in the table
    sign: Tensor  # [E] −1 for its upper bound
    need: Tensor  # [S,T,E] beyond the best of the stores and injections, and less the checker's tolerance
    price: Tensor  # [S,T,E]
    closes: Tensor  # [1,T,E]
    output: Tensor  # [N,E]
    reserve: Tensor
    on: Tensor
    starts: Tensor

    def best_case(self, lowest: Tensor, highest: Tensor, ceiling: Tensor) -> Tensor:
        """[...,N,E] the most that each running unit gives, starts apart, from its limits [...,N] in MW."""
        lowest, highest, ceiling = (mw.unsqueeze(-1) for mw in (lowest, highest, ceiling))
        # A MW of output displaces a MW of reserve, so the larger coefficient wins.
        power = torch.where(self.output > self.reserve, highest, lowest)
        return self.on + self.output * power + self.reserve * (ceiling - power)

    def best_margin(self, lowest: Tensor, highest: Tensor, may_run: Tensor, may_rest: Tensor) -> Tensor:
        """[S,T,E] the most by which each period can exceed its need, from the units' limits [S,T,N]."""
        running = self.best_case(lowest, highest, highest) + self.starts.clamp(min=0)
        best = running.maximum(torch.where(may_rest.unsqueeze(-1), 0.0, running)) * may_run.unsqueeze(-1)
        return total(best, -2) - self.need


def requirements_of(rows: Rows) -> Requirements:
    lower = torch.arange(SYSTEM_ROWS, len(rows.output), device=rows.need.device)
    upper = lower[rows.spare[0, 0, lower].isfinite()] if len(lower) else lower
    row = torch.cat([lower, upper])
    sign = torch.cat([torch.ones_like(lower), -torch.ones_like(upper)]).double()
    own = rows.taken(row)
    # An upper bound is −Σ ≥ −(need + spare). Its spare counts once, as the block closes.
    need = torch.where(sign > 0, own.need, -own.need - own.spare.nan_to_num(posinf=0) * own.closes)
    units = rows.reserve.shape[1]
    output = sign[:, None] * own.output
    if len(row):
        need = need - weighted_sums(rows.room_beside_units(), output[:, units:].clamp(min=0))
    return Requirements(
        row=row,
        sign=sign,
        need=need - own.closes * own.tolerance / 2,
        price=own.price,
        closes=own.closes[:1],
        output=output[:, :units].T,
        reserve=sign * own.reserve.T,
        on=sign * own.on.T,
        starts=sign * own.starts.T,
    )
