"""Dispatch cost and the requirements as sums over the running units.

At any prices, a period's dispatch costs at least what they charge for the rows plus each running
unit's net cost; at the right prices, exactly that. So the cost is the highest of K such sums, or cuts.
"""

import torch
from torch import Tensor

from ...compiled.levels import FIRST
from ...compiled.requirements import Requirements
from ...compiled.rows import BALANCE, CAPACITY, RESERVE, Duals, Rows
from ...compiled.scale import Scale
from ...compiled.tree import lined_up, side_by_side
from ...kernels.ascent.definition import Relaxation, system_value
from ...kernels.cuts.definition import UnitCuts, some_cuts
from ...kernels.flight.state import Tables

FAR = 1e9  # a miss or gap that never matters, in units of the scale
INJECTIONS_AT_ONCE = 64  # summed over the cuts that are priced together


def tables_for(
    problem: Relaxation, limits: Requirements, scale: Scale, duals: Duals, of_units: UnitCuts
) -> Tables:
    """Cuts at the prices [S,R,K,T,J] of `duals`, given the units' part in them."""
    central, cuts = of_units
    rows, money = lined_up((problem.rows, scale.money), 2)
    prices = duals.prices
    together = max(1, INJECTIONS_AT_ONCE // max(rows.injections.price.shape[-1], 1))
    some = (slice(first, first + together) for first in range(0, prices.shape[2], together))
    value = torch.cat([system_value(rows, some_cuts(duals, own)) for own in some], 2)
    base = (value / money[..., 0]).mT  # [S,R,T,K]
    shares = shares_of(problem, limits)[:, None].expand(*cuts.shape[:-1], -1) / scale.power
    needs = side_by_side(_system_needs(problem.rows, FAR * scale.power), limits.need)
    needs = needs[:, None].expand(*base.shape[:-1], -1) / scale.power

    # Shedding for lack of capacity raises the capacity price until energy costs as much as shedding.
    energy = prices[..., BALANCE] + prices[..., CAPACITY]
    shed = ((rows.injections.price_cap[..., 0] - energy) / scale.price[:, None]).mT.float()
    spillable = (problem.rows.net_demand - problem.rows.least_demand)[:, None] / scale.power
    tables = Tables(
        cuts=cuts,
        exact=torch.cat([central, shares], -1),
        base_cuts=(base - base[..., :1]).float(),
        base_exact=torch.cat([base[..., :1], needs], -1),
        surplus_gap=spillable if rows.allows_surplus else torch.full_like(spillable, FAR),
        shed_cuts=shed if rows.injections.sheds else torch.zeros_like(shed),
        shed_price=shed[..., 0],
    )
    return Tables(*(table.contiguous() for table in tables))


def shares_of(problem: Relaxation, limits: Requirements) -> Tensor:
    """[S,N,T,L,M] the MW that a running unit adds to the misses of capacity, reserve, minimum and limits."""
    levels = problem.levels
    lowest, highest, ceiling = (
        problem.fleet.p_min[:, None] + x for x in (levels.floor, levels.top, levels.ceiling)
    )
    # At a steady output a unit holds no more reserve than its ramp; the first ceilings say so already.
    held = levels.ceiling - levels.floor
    held[:, :, 1:] = torch.minimum(held, levels.rise)[:, :, 1:].clamp(min=0)
    shares = torch.stack(torch.broadcast_tensors(-ceiling, -held * problem.rows.reserve[RESERVE], lowest), -1)
    if len(limits.row):
        given = limits.best_case(lowest, highest, ceiling)
        given[:, FIRST : FIRST + 1] += limits.starts
        shares = torch.cat([shares, -given], -1)
    return shares.transpose(1, 3)


def _system_needs(rows: Rows, far: float) -> Tensor:
    """[S,T,3] the misses with no unit running. A priced reserve is in the cuts instead."""
    never = torch.full_like(rows.net_demand, -far)
    needs = (
        rows.least_demand if rows.prices_reserve else rows.need[..., CAPACITY],
        never if rows.prices_reserve else rows.need[..., RESERVE],
        never if rows.allows_surplus else -rows.net_demand,
    )
    return torch.stack(needs, -1) - rows.tolerance[..., BALANCE, None] / 10
