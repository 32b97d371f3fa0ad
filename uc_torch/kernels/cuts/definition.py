"""Each unit's net cost at each level, at several prices of the rows."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.levels import net_cost
from ...compiled.rows import Duals
from ...compiled.tree import lined_up, map_tensors
from ..ascent.definition import Ascent, Relaxation, unit_prices

ELEMENTS_AT_ONCE = 200_000


class UnitCuts(NamedTuple):
    """In units of money. Differences are small, and so keep their digits in float32."""

    central: Tensor  # [S,R,N,T,L,1] float64, at the first prices
    beyond: Tensor  # [S,R,N,T,L,K] float32, above that


def some_cuts(duals: Duals, cuts: slice) -> Duals:
    return map_tensors(lambda x: x[:, :, cuts] if x.shape[2] > 1 else x, duals)


def unit_cuts(problem: Relaxation, duals: Duals, ascent: Ascent, money: Tensor) -> UnitCuts:
    """At the prices [S,R,K,T,J] of `duals`, with ramps at the ascent's prices. `money` is [S,1,1].

    The duals' congestion may be the same for all runs and cuts.
    """
    prices = duals.prices
    fleet, rows, levels, up, down, money = lined_up(
        (problem.fleet, problem.rows, problem.levels, ascent.up, ascent.down, money), 2
    )

    # A few cuts at a time, so that the temporaries stay in the cache.
    scenarios, runs, count, periods, _ = prices.shape
    plane = (levels.top.shape[-3], periods, len(fleet.rating))
    beyond = prices.new_empty((scenarios, runs, count, *plane), dtype=torch.float32)
    together = max(1, ELEMENTS_AT_ONCE // beyond[:, :, 0].numel()) if prices.is_cpu else count
    for first in range(0, count, together):
        some = slice(first, first + together)
        paid = unit_prices(rows, some_cuts(duals, some), up, down)
        cost = net_cost(fleet, levels, paid)[0]
        cost = cost / money.unsqueeze(-1)
        if first == 0:
            central = cost[:, :, :1]
        beyond[:, :, some] = cost - central
    return UnitCuts(*(table.permute(0, 1, 5, 4, 3, 2) for table in (central, beyond)))
