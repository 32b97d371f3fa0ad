"""The usual repair of a commitment: by the priority list, and then for minimum times.

Its steps are those of Yuan, Nie, Su, Wang and Yuan, "An improved binary particle swarm optimization
for unit commitment problem", Expert Systems with Applications 36 (2009). Here spare units are shut
down before minimum times are mended, so that each step treats all periods at once.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..compiled.cost import fuel_cost
from ..compiled.fleet import Fleet
from ..compiled.reach import Reach, unlimited
from ..compiled.reduce import known_false, running_total, total
from ..compiled.requirements import requirements_of
from ..compiled.rows import RESERVE, Rows, block_total
from ..compiled.spells import delayed, shifted
from ..compiled.tree import lined_up
from ..kernels.trajectory.definition import Rules, best_trajectory, rules_of

PASSES = 3  # after the first, for what ramps and minimum times have taken from the capacity
ROUNDING = 1e-6  # MW


class Priorities(NamedTuple):
    """[S,T,N] unless stated. Capacities are MW of output plus reserve."""

    order: Tensor  # the units of each period, by full-load average cost
    capacity: Tensor
    first_capacity: Tensor  # in the first period of a run
    last_capacity: Tensor
    may_run: Tensor
    may_rest: Tensor
    needed: Tensor  # [S,T,1] net demand plus reserve
    contribution: Tensor  # [S,T,N,E] the most that each running unit gives to the hard limits, where it helps
    need_per_period: Tensor  # [S,T,E] an even share of what each needs of its block
    rules: Rules  # with every legal switch free


def priorities_of(fleet: Fleet, rows: Rows, reach: Reach) -> Priorities:
    average = fuel_cost(fleet.convex, fleet.p_max) / fleet.p_max.clamp(min=1e-9)
    # A renewable counts unless it is dearer than every unit.
    is_used = rows.injections.price <= average.masked_fill(fleet.p_max == 0, 0).amax(-1, keepdim=True)
    renewable = (rows.injections.room * is_used)[..., : rows.injections.renewables]
    net_demand = (rows.net_demand_at_idle - total(renewable)).clamp(min=0)
    ramps = fleet.ramps or unlimited(fleet)
    capacity, first, last = (
        (fleet.p_min + torch.minimum(reach.ceiling, limit)) * (reach.may_run & ~fleet.out)
        for limit in (reach.ceiling, ramps.start_ceiling, ramps.stop_ceiling)
    )
    limits = requirements_of(rows)
    is_hard = (limits.row >= len(rows.output) - rows.limit_count) & limits.price[0, 0].isinf()
    contribution = limits.best_case(fleet.p_min, capacity, capacity).clamp(min=0) * reach.may_run.unsqueeze(
        -1
    )
    need_per_period = block_total(limits.closes, limits.need) / block_total(
        limits.closes, torch.ones_like(limits.need)
    )
    return Priorities(
        order=average.argsort(dim=-1, stable=True),
        capacity=capacity,
        first_capacity=first,
        last_capacity=last,
        may_run=reach.may_run,
        may_rest=reach.may_rest,
        needed=(net_demand + rows.need[..., RESERVE]).unsqueeze(-1),
        contribution=contribution[..., is_hard],
        need_per_period=need_per_period[..., is_hard],
        rules=rules_of(fleet, reach).with_costs(lambda cost: cost.where(cost.isinf(), 0.0)),
    )


def repaired(priorities: Priorities, on: Tensor, decommit: Tensor, margin: Tensor) -> Tensor:
    """For on [S,...,T,N], decommit [S,...] and margin [S,...,T]."""
    fleet = lined_up(priorities, on.ndim - 3)
    needed = fleet.needed + margin.unsqueeze(-1)

    def lacking(capacity: Tensor) -> Tensor:
        return needed - total(capacity).unsqueeze(-1) - ROUNDING

    on = (on & fleet.may_run) | ~fleet.may_rest
    on = on | _cheapest(fleet, ~on * fleet.capacity, lacking(on * fleet.capacity))
    # The cheapest of those that are on stay on, as far as they are needed.
    fixed = ~fleet.may_rest
    kept = fixed | _cheapest(fleet, (on & ~fixed) * fleet.capacity, lacking(fixed * fleet.capacity))
    on = torch.where(decommit[..., None, None], kept, on)
    for gift, need_per_period in zip(
        fleet.contribution.unbind(-1), fleet.need_per_period.unbind(-1), strict=True
    ):
        on = on | _cheapest(fleet, ~on * gift, (need_per_period - total(on * gift)).unsqueeze(-1) - ROUNDING)
    on = _legal(fleet, on)
    for _ in range(PASSES):
        more = _cheapest(fleet, ~on * fleet.first_capacity, lacking(_capacity_in(fleet, on)))
        if known_false(more):
            break
        on = _legal(fleet, on | more)
    return on


def _cheapest(fleet: Priorities, offered: Tensor, lacking: Tensor) -> Tensor:
    """Down the list, the units whose MW on offer [...,T,N] are taken to cover what is lacking [...,T,1]."""
    order = fleet.order.expand_as(offered)
    listed = offered.gather(-1, order)
    taken = (listed > 0) & (running_total(listed) - listed < lacking)
    return taken.scatter(-1, order, taken)


def _capacity_in(fleet: Priorities, on: Tensor) -> Tensor:
    is_first = ~shifted(on, fleet.rules.initially_on)
    is_last = delayed(~on, -1)
    capacity = torch.where(is_first, fleet.first_capacity, fleet.capacity)
    return on * torch.where(is_last, torch.minimum(capacity, fleet.last_capacity), capacity)


def _legal(fleet: Priorities, on: Tensor) -> Tensor:
    """Each unit stays on wherever it is on and may be, and for as few other periods as its rules allow."""
    price_of_on = torch.where(on, -float(on.shape[-2]), 1.0).double()
    return best_trajectory(fleet.rules, price_of_on.unsqueeze(-3))[0]
