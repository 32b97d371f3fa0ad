"""The search under ramp limits, where only a linear programme can tell what a commitment costs.

The tables price ramps but cannot enforce them. So after each stage of flights gbest is dispatched
exactly, and a period that falls short has its requirement raised for the next stage.
"""

import math
from itertools import product
from typing import Any

import torch
from torch import Tensor

from ...ops.bound import Ascent
from ...ops.fleet import from_array
from ..base import Answer, Control
from ..milp.formulation import scenarios_of
from .answers import position_of
from .incumbent import Incumbent
from .polish import polish
from .search import Search, gbest, share_on
from .tables import CAPACITY_MISS, COST, MINIMUM_MISS, RESERVE_MISS, Tables

STAGE = 8  # iterations between dispatches
# With ramp prices fixed, the tables rate many commitments alike that the ramps do not. So flights are
# tied to what the units chose in the ascent, by (strength, threshold). After the swarm's first stage,
# a fresh scout swarm tries each of some firmer ties.
ANCHOR = (0.003, 0.5)
SCOUTS = ((0.03, 0.25), (0.03, 0.5), (0.01, 0.1))
SWARM_TIME = 0.5  # of a time limit, where a polish follows
MARGIN_DECAY = 0.8  # after each feasible dispatch, since a margin may have been more than was needed
DISPATCH_SECONDS = 3e-5  # per unit-period, until one has been timed


def search_with_ramps(
    search: Search, ascent: Ascent, enough: Tensor, control: Control, polishes: bool
) -> Answer:
    batch, bound = search.batch, ascent.bound.clone()
    incumbents = [
        Incumbent(batch, index, scenario, float(enough[index]))
        for (index, scenario), _ in product(enumerate(scenarios_of(batch)), range(batch.shape[1]))
    ]
    pbest = _fly(search, ascent, incumbents, control.part(0.5, SWARM_TIME) if polishes else control)
    if polishes:
        votes = ((pbest.float().mean(2) + share_on(ascent)[:, None]) / 2).flatten(0, 1).cpu().numpy()
        for row, (incumbent, key) in enumerate(zip(incumbents, batch.keys.flatten().tolist(), strict=True)):
            if not polish(incumbent, votes[row], key, control.part(0.5 / len(votes), 1 / (len(votes) - row))):
                bound[incumbent.index] = math.inf
        control.record(_objective(incumbents, search))
    on, power, prices = (
        _stacked([getattr(one, f) for one in incumbents], search) for f in ("on", "power", "prices")
    )
    return Answer(on, power, bound, prices)


def _stacked(rows: list[Any], search: Search) -> Tensor:
    return from_array(rows).unflatten(0, search.batch.shape[:2]).to(search.batch.device)


def _objective(incumbents: list[Incumbent], search: Search) -> Tensor:
    """[S,R,1] checked costs, with what they miss priced as in a flight."""
    price = search.scale.barrier * search.scale.price
    return _stacked([one.cost + price * one.violation for one in incumbents], search).unsqueeze(-1)


def _fly(search: Search, ascent: Ascent, incumbents: list[Incumbent], control: Control) -> Tensor:
    """Improve the incumbents by flights alone, and return the final pbests [S,R,P,T,N]."""
    budget, runs = search.budget, search.batch.shape[1]
    course, swarm = search.course(ascent), search.first_swarm(ascent)
    plain, margin = course.tables, torch.zeros_like(course.tables.base_exact)
    share, weight = share_on(ascent), search.batch.fleet.p_max / search.scale.power
    going, idle = [True] * len(incumbents), [0] * len(incumbents)
    last_resort = search.batch.fleet.shedding_cost > float(search.ladder[-1])
    dispatching = DISPATCH_SECONDS * math.prod(search.batch.shape)
    for first in range(0, budget.iterations, STAGE):
        stage = range(first, min(first + STAGE, budget.iterations))
        target = torch.where(_stacked(going, search), -math.inf, math.inf).double()
        scouting = 0 < first // STAGE <= len(SCOUTS)
        exact = _anchored(plain, share, weight, *(SCOUTS[first // STAGE - 1] if scouting else ANCHOR))
        course = course._replace(
            tables=plain._replace(exact=exact, base_exact=plain.base_exact + margin), target=target
        )
        flying = control.part(len(stage) / budget.iterations).leaving(dispatching)
        if scouting:
            on = gbest(search.fly(course, search.first_swarm(ascent), range(len(stage)), flying))
        else:
            swarm = search.fly(course, swarm._replace(stale=torch.zeros_like(swarm.stale)), stage, flying)
            on = gbest(swarm)
        slack = -position_of(course, on.unsqueeze(2)).exact[:, :, 0]
        for row, (incumbent, plan) in enumerate(zip(incumbents, on.flatten(0, 1).cpu().numpy(), strict=True)):
            if not going[row]:
                continue
            before, at = incumbent.rank, divmod(row, runs)
            if (found := incumbent.consider(plan)) is not None:
                misses = (found.lacking, found.shed * last_resort, found.surplus)
                margin[at] = _raised(
                    margin[at], slack[at], *(from_array(x / search.scale.power).to(on.device) for x in misses)
                )
            idle[row] = 0 if incumbent.improved_on(before) else idle[row] + len(stage) * (not scouting)
            going[row] = not incumbent.is_enough and (idle[row] < budget.patience or incumbent.violation > 0)
        control.record(_objective(incumbents, search).expand(-1, -1, len(stage)))
        dispatching = 1.2 * sum(
            one.dispatch_seconds for one, goes in zip(incumbents, going, strict=True) if goes
        )
        if not any(going) or stage.stop == budget.iterations or control.should_stop(margin=1.3 * dispatching):
            break
    return swarm.pbest


def _anchored(tables: Tables, share: Tensor, weight: Tensor, strength: float, threshold: float) -> Tensor:
    """`tables.exact`, with a reward for running where the ascent's share [S,T,N] is above `threshold`."""
    exact = tables.exact.clone()
    exact[..., COST] += (2 * strength * (threshold - share) * weight).mT[:, None, :, :, None]
    return exact


def _raised(margin: Tensor, slack: Tensor, lacking: Tensor, shed: Tensor, surplus: Tensor) -> Tensor:
    """Margins [T,4] that rule out a commitment with this slack [T,4] where it falls short [T]."""
    foreseen = (-slack - margin)[:, CAPACITY_MISS].clamp(min=0)
    lacking = lacking + (shed - foreseen - 1e-5).clamp(min=0)  # shedding that ramps caused is a shortfall too
    capacity_binds = slack[:, CAPACITY_MISS] <= slack[:, RESERVE_MISS]
    shortfall = torch.zeros_like(margin)
    shortfall[:, CAPACITY_MISS], shortfall[:, RESERVE_MISS] = (
        lacking * capacity_binds,
        lacking * ~capacity_binds,
    )
    shortfall[:, MINIMUM_MISS] = surplus
    if not (broken := shortfall > 1e-8).any():
        return MARGIN_DECAY * margin
    return margin + broken * (shortfall + slack.clamp(min=0))
