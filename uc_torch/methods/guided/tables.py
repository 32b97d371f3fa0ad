"""Dispatch cost and the system rules as sums over the running units.

At any price, a period's dispatch costs at least the price of its load plus each running unit's
net cost; at the right price, exactly that. So the cost is the highest of K such sums, or cuts.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...model.limits import MW_TOLERANCE, RELATIVE_TOLERANCE
from ...ops.bound import Relaxation, system_value
from ...ops.levels import net_cost
from ..scale import Scale

# The last axis of `exact`: a cost, and the MW by which each rule is missed.
COST, CAPACITY_MISS, RESERVE_MISS, MINIMUM_MISS = range(4)
FAR = 1e9  # a miss or gap that never matters


class Prices(NamedTuple):
    """What the tables are centred on. The run axis may have length one."""

    system: Tensor  # [S,R,3,T] as in `Ascent`
    up: Tensor  # [S,R,T,N]
    down: Tensor  # [S,R,T,N]


class Tables(NamedTuple):
    """In the units of `Scale`. Cuts are relative to the central one, so that float32 is enough for them."""

    cuts: Tensor  # [S,R,N,T,L,K] what a unit adds to each cut, float32
    exact: Tensor  # [S,R,N,T,L,4] what it adds to the central cut and to each miss, float64
    base_cuts: Tensor  # [S,R,T,K] the sums with no unit running
    base_exact: Tensor  # [S,R,T,4]
    surplus_gap: Tensor  # [S,R,T] the reserve miss is at most the capacity miss plus this
    shed_cuts: Tensor  # [S,R,T,K] what shedding a MW to make reserve adds to each cut
    shed_price: Tensor  # [S,R,T] the same for the central cut; infinite where shedding is forbidden


def grid(ladder: Tensor, centre: Tensor, count: int) -> Tensor:
    """[...,K,T] prices: centre [...,T] first, then rungs that thin out towards both ends of the ladder."""
    if len(ladder) < count:
        rungs = torch.arange(count - 1, device=ladder.device).clamp(max=len(ladder) - 1)[:, None]
        rungs = rungs.expand(*centre.shape[:-1], -1, centre.shape[-1])
    else:
        above = torch.searchsorted(ladder, centre.contiguous()).unsqueeze(-2)
        up, down = (
            _offsets(len(ladder), side).to(ladder.device) for side in (count // 2, count - count // 2 - 1)
        )
        rungs = torch.cat([above + up, above - 1 - down], -2).clamp(0, len(ladder) - 1)
    return torch.cat([centre.unsqueeze(-2), ladder[rungs]], -2)


def _offsets(reach: int, count: int) -> Tensor:
    """[count,1] distinct steps from 0 that grow geometrically to `reach`."""
    return torch.tensor([max(k, round(reach ** (k / (count - 1))) - 1) for k in range(count)])[:, None]


def tables_for(
    problem: Relaxation, scale: Scale, ladder: Tensor, prices: Prices, count: int, runs: int
) -> Tables:
    fleet, levels, load = problem.fleet, problem.levels, problem.load.lined_up(3)
    balance, capacity, reserve = (price.unsqueeze(2) for price in prices.system.unbind(2))
    if fleet.has_ramps:  # ramp prices only make sense beside the reserve prices that they came with
        half = count // 2
        balance = torch.cat(
            [grid(ladder, balance[:, :, 0], half), grid(ladder, (balance - reserve)[:, :, 0], half)], 2
        )
        priced = (torch.arange(count, device=ladder.device) < half)[:, None]
        capacity, reserve = capacity * priced, reserve * priced
    else:
        balance = grid(ladder, (balance - reserve)[:, :, 0], count)
        capacity = reserve = torch.zeros_like(balance[:, :, :1])
    if fleet.allow_surplus:
        balance = balance.clamp(min=0)
    balance = torch.minimum(balance, fleet.shedding_cost - capacity)
    energy = balance + capacity
    cost = net_cost(
        fleet, levels, energy, capacity + reserve, prices.up.unsqueeze(2), prices.down.unsqueeze(2)
    )[0]
    cost = cost.permute(0, 1, 5, 4, 3, 2) / scale.money
    base = system_value(problem.load.lined_up(4), balance, capacity, reserve).mT / scale.money

    # At a steady output a unit holds no more reserve than its ramp; the first ceilings already say so.
    held = levels.ceiling - levels.floor
    held[:, 1:] = torch.minimum(held, levels.rise)[:, 1:]
    shares = torch.stack([-(fleet.p_min + levels.ceiling), -held, fleet.p_min + levels.floor], -1)
    shares = (shares.transpose(0, 2) / scale.power).expand(*cost.shape[:-1], -1)
    nowhere = torch.full_like(load.most, FAR * scale.power)
    needs = torch.stack(
        [load.least + load.reserve, load.reserve, -(nowhere if fleet.allow_surplus else load.most)], -1
    )
    forgiven = (RELATIVE_TOLERANCE * load.demand).clamp(min=MW_TOLERANCE).unsqueeze(-1) / 10
    needs = ((needs - forgiven) / scale.power).expand(*base.shape[:-1], -1)
    shed = ((fleet.shedding_cost - energy.mT) / scale.price).float()
    tables = Tables(
        cuts=(cost - cost[..., :1]).float(),
        exact=torch.cat([cost[..., :1], shares], -1),
        base_cuts=(base - base[..., :1]).float(),
        base_exact=torch.cat([base[..., :1], needs], -1),
        surplus_gap=(load.most - load.least if fleet.allow_surplus else nowhere) / scale.power,
        shed_cuts=shed if math.isfinite(fleet.shedding_cost) else torch.zeros_like(shed),
        shed_price=shed[..., 0],
    )
    return Tables(*(per_run(table, runs) for table in tables))


def per_run(values: Tensor, runs: int) -> Tensor:
    return values.expand(-1, runs, *values.shape[2:]).contiguous()
