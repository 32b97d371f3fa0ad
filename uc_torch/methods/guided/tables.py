"""Dispatch cost and the requirements as sums over the running units.

At any prices, a period's dispatch costs at least what they charge for the rows plus each running
unit's net cost; at the right prices, exactly that. So the cost is the highest of K such sums, or cuts.
"""

import torch
from torch import Tensor

from ...compiled.reduce import total
from ...compiled.rows import BALANCE, RESERVE, Rows
from ...compiled.scale import Scale
from ...compiled.tree import lined_up
from ...kernels.ascent.definition import CAPACITY, Relaxation, system_value
from ...kernels.ascent.lines import Tolled, earnings
from ...kernels.cuts.definition import UnitCuts
from ...kernels.flight.state import Tables

FAR = 1e9  # a miss or gap that never matters, in units of the scale


def tables_for(
    problem: Relaxation, scale: Scale, prices: Tensor, of_units: UnitCuts, tolled: Tolled | None
) -> Tables:
    """Cuts at prices [S,R,K,T,J] of the rows, given the units' part in them."""
    central, cuts = of_units
    rows, money = lined_up((problem.rows, scale.money), 2)
    value = system_value(rows, prices) + (0.0 if tolled is None else _of_grid(problem.rows, prices, tolled))
    base = (value / money[..., 0]).mT  # [S,R,T,K]
    shares = shares_of(problem)[:, None].expand(*cuts.shape[:-1], -1) / scale.power
    needs = _needs(problem.rows, FAR * scale.power)[:, None].expand(*base.shape[:-1], -1) / scale.power

    # Shedding for lack of capacity raises the capacity price until energy costs as much as shedding.
    energy = prices[..., BALANCE] + prices[..., CAPACITY]
    shed = ((rows.price[..., BALANCE] - energy) / scale.price[:, None]).mT.float()
    spillable = (problem.rows.most - problem.rows.least)[:, None] / scale.power
    tables = Tables(
        cuts=cuts,
        exact=torch.cat([central, shares], -1),
        base_cuts=(base - base[..., :1]).float(),
        base_exact=torch.cat([base[..., :1], needs], -1),
        surplus_gap=spillable if rows.allows_surplus else torch.full_like(spillable, FAR),
        shed_cuts=shed if rows.prices_shedding else torch.zeros_like(shed),
        shed_price=shed[..., 0],
    )
    return Tables(*(table.contiguous() for table in tables))


def _of_grid(rows: Rows, prices: Tensor, tolled: Tolled) -> Tensor:
    """[S,R,K,T] what the headroom and the injectors add to each cut."""
    assert rows.grid is not None
    injectors = lined_up(rows.grid.injectors, 1)
    charged = tolled.injectors.expand(-1, -1, prices.shape[2], -1, -1)
    earned = [
        total(injectors.room * earnings(injectors, *cut).clamp_(min=0))
        for cut in zip(prices.unbind(2), charged.unbind(2), strict=True)
    ]
    return tolled.value - torch.stack(earned, 2)


def shares_of(problem: Relaxation) -> Tensor:
    """[S,N,T,L,3] the MW that a running unit adds to the misses of capacity, reserve and minimum."""
    levels = problem.levels
    p_min = problem.fleet.p_min[:, None]
    # At a steady output a unit holds no more reserve than its ramp; the first ceilings say so already.
    held = levels.ceiling - levels.floor
    held[:, :, 1:] = torch.minimum(held, levels.rise)[:, :, 1:].clamp(min=0)
    shares = (-(p_min + levels.ceiling), -held * problem.rows.reserve[RESERVE], p_min + levels.floor)
    return torch.stack(torch.broadcast_tensors(*shares), -1).transpose(1, 3)


def _needs(rows: Rows, far: float) -> Tensor:
    """[S,T,3] the misses with no unit running. A priced reserve is in the cuts instead."""
    never = torch.full_like(rows.most, -far)
    needs = (
        rows.least if rows.prices_reserve else rows.need[..., CAPACITY],
        never if rows.prices_reserve else rows.need[..., RESERVE],
        never if rows.allows_surplus else -rows.most,
    )
    return torch.stack(needs, -1) - rows.tolerance / 10
