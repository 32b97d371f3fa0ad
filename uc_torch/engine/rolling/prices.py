"""The prices of schedules that were rolled, a piece at a time."""

import math

import torch
from torch import Tensor

from ...compiled.stores import ENERGY
from ...compiled.tree import from_array
from ...dispatch.pricing import prices_of, with_system_price
from ...dispatch.system import system_of
from ...model.problem import Problem
from ...rules.storage import reopened
from ..backend.devices import CPU, without_default_device
from ..prepare import Prepared
from .budgets import net_of, with_rest_fixed
from .horizon import Horizon, cuts_of
from .past import Past, past_after


@without_default_device()
@torch.no_grad()
def rolled_prices(
    problem: Problem,
    window: int,
    step: int,
    on: Tensor,
    power: Tensor,
    plan: Tensor | None,
    injections: Tensor | None,
    *,
    two_stage: bool,
) -> Tensor:
    """[T,P] for one feasible schedule [1,T,...]. In each window, stores and limits end where it has them."""
    horizon = Horizon(Prepared(problem, keeps_commitment=two_stage))
    if plan is not None:
        horizon.open_cycles(plan[:, -1:, :, ENERGY])
    highest = math.inf if problem.shedding_cost is None else problem.shedding_cost
    prices = torch.empty(problem.periods, problem._price_count, dtype=torch.float64)
    past: Past | None = None
    whole = horizon.rows
    net = (
        net_of(whole, horizon.fleet.switching.initially_on, on, power, plan, injections)
        if whole.has_blocks
        else None
    )
    for cut in cuts_of(problem.periods, window, step):
        fleet, rows = horizon.window(cut, [0], past)
        if net is not None:
            rows = with_rest_fixed(whole, rows, net, cut)
        part = None if plan is None else plan[:, cut.periods]
        if rows.stores is not None and part is not None and cut.end < problem.periods:
            level = part[:, -1:, :, ENERGY]
            rows = rows._replace(
                stores=reopened(rows.stores, part.shape[1], rows.stores.initial, level, level)
            )
        system = system_of(fleet, rows, CPU, native=False)
        kept = cut.kept - cut.first
        found = prices_of(system, on[:, None, cut.periods], on.new_ones(1, 1), highest, kept)
        prices[cut.first : cut.kept] = found[0, 0, :kept]
        past = past_after(fleet, rows, kept, on[:, cut.periods], power[:, cut.periods], part)
    # One more unit of a limit's room would go to the window in which it saves most.
    for place, limit in enumerate(problem.limits, -len(problem.limits)):
        block = from_array(limit._blocks(problem.periods, problem.period_hours))
        prices[:, place] = torch.zeros_like(prices[:, place]).scatter_reduce(
            0, block, prices[:, place], "amax"
        )[block]
    return (
        with_system_price(prices[None, None], from_array(problem.bus_loads))[0, 0]
        if problem.network
        else prices
    )
