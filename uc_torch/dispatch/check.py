"""The batched check: the units' own accounts, with the stores, the injections, the rows and the lines."""

import torch
from torch import Tensor

from ..compiled.grid import Grid
from ..compiled.reduce import total
from ..compiled.rows import BALANCE, RESERVE, Duals, Rows, weighted_sums
from ..compiled.solution import Solution, no_duals
from ..compiled.tree import some_periods, some_scenarios
from ..kernels.check.definition import UnitAccounts, beyond

FLOWS_AT_ONCE = 2**22


def checked(
    rows: Rows,
    units: UnitAccounts,
    of_bits: Tensor | None,
    on: Tensor,
    power: Tensor,
    plan: Tensor | None,
    injections: Tensor | None,
    overflow: Tensor | None,
    duals: Duals | None,
) -> Solution:
    """For schedules [S,B,T,...], with which the rows are lined up. `System.check` explains the defaults."""
    cost, violation, given = units
    lacking = rows.net_demand - given[..., BALANCE]
    if rows.stores is None:
        plan = power.new_zeros(*power.shape[:-1], 0, 4)
    else:
        plan = rows.stores.idle(on) if plan is None else plan
        cost = cost + rows.stores.cost_of(plan)
        violation = violation + rows.stores.misses(plan)
        lacking = lacking - rows.stores.supply(plan)

    offers = rows.injections
    if injections is None or not offers.are_stated:
        used = offers.cheapest_use(lacking)
        injections = used + offers.lowest
    else:
        used = injections - offers.lowest
        violation = violation + _whole(beyond(torch.maximum(-used, used - offers.full_room)))
    if (others := rows.beside_units(plan, used)).shape[-1]:
        cost = cost + _whole(used * offers.price) + _whole(offers.base_cost.expand(-1, -1, on.shape[2], -1))
        given = given + weighted_sums(others, rows.output[:, on.shape[-1] :])

    short = rows.block_total(rows.need - (given if of_bits is None else given + of_bits))
    if rows.allows_surplus:  # it counts as reserve, unless it comes from the injections
        short[..., RESERVE] += lacking.clamp(max=0)
    below = short.clamp(min=0)  # need − sum
    above = (-short - rows.spare).clamp(min=0)  # sum − (need + spare)
    miss = (below - above) * rows.closes
    size = miss.abs()
    cost = cost + _whole(size * rows.price.nan_to_num(posinf=0))
    if offers.sheds and not offers.are_stated:  # all that is lacking is paid for, even beyond the load
        cost = cost + total(miss[..., BALANCE].clamp(min=0) * offers.price[..., -1])
    miss = miss.masked_fill(size <= rows.tolerance, 0.0)
    violation = violation + _whole(miss.abs() * (rows.unit * rows.price.isinf()))

    over = overloaded = torch.zeros_like(lacking)
    if rows.grid is not None:
        overflow = _overflows_of(rows.grid, torch.cat([power, others], -1)) if overflow is None else overflow
        overflow_cost, over, overloaded = overflow.unbind(-1)
        cost = cost + total(overflow_cost)
        violation = violation + total(overloaded)
    shed = beyond(total(used[..., offers.first_shed :]), rows.tolerance[..., BALANCE])
    duals = duals or no_duals(lacking, rows)
    return Solution(on, power, plan, injections, cost, violation, miss, shed, over, overloaded, duals)


def _whole(values: Tensor) -> Tensor:
    """[S,B] the sum of values [S,B,T,*]."""
    return total(values.flatten(2))


def overflows(grid: Grid, excess: Tensor) -> Tensor:
    """[S,T,3] from the lines' excess [S,T,L]: its cost, its MW, and the MW that break a rule."""
    over = excess.clamp(min=0)
    is_hard = grid.overflow_price.isinf()
    noticed = beyond(over)
    parts = (
        over * grid.overflow_price.masked_fill(is_hard, 0),
        noticed * (grid.shifts.line >= 0),
        noticed * is_hard,
    )
    return torch.stack([total(part) for part in parts], -1)


def _overflows_of(lined_up: Grid, output: Tensor) -> Tensor:
    """`overflows` for output [S,B,T,C], under every outage."""
    grid = Grid(lined_up.factors, *(table[:, 0] for table in lined_up[1:]))
    jobs = output.flatten(0, 1)
    found = output.new_zeros(*jobs.shape[:2], 3)
    at_once = max(1, FLOWS_AT_ONCE // max(grid.base_flow.shape[-1], 1))
    scenario = torch.arange(len(jobs)) // output.shape[1]
    together = max(1, at_once // jobs.shape[1])
    for some in (slice(first, first + together) for first in range(0, len(jobs), together)):
        for first in range(0, jobs.shape[1], at_once):
            periods = slice(first, first + at_once)
            own = some_scenarios(some_periods(grid, periods), scenario[some].tolist())
            found[some, periods] = overflows(own, own.screened(own.flows(jobs[some, periods]))[0])
    return found.unflatten(0, output.shape[:2])
