"""One iteration of the guided swarm in torch: the definition that kernel.cpp repeats."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...compiled.reduce import choose, known_false, pick, total
from .answers import SMALLEST_GAIN, Penalty, Position, misses, play_round, position_of, switching
from .plan import plan_of
from .state import CAPACITY_MISS, COST, FIRST_LIMIT, RESERVE_MISS, Landscape, Swarm

RIGID = 1e7  # a stiffness at which the penalty is at its cap at once
SAME_MISS = 1e-9


class Fitness(NamedTuple):
    cost: Tensor
    miss: Tensor

    def beats(self, other: "Fitness", margin: float) -> Tensor:
        """By missing less, or else by costing less."""
        no_worse = self.miss <= other.miss * (1 + SAME_MISS)
        return (self.miss < other.miss * (1 - SAME_MISS)) | (no_worse & (self.cost < other.cost - margin))

    def leader(self) -> Tensor:
        least = self.miss <= self.miss.amin(-1, keepdim=True) * (1 + SAME_MISS)
        return torch.where(least, self.cost, torch.inf).argmin(-1)


def step(landscape: Landscape, swarm: Swarm, iteration: Tensor) -> Swarm:
    """Fly every particle to a local optimum, and update pbest and gbest of the runs still going.

    In the soft rounds the requirements inside the window are an augmented Lagrangian, whose
    multipliers follow the misses as it stiffens. In the hard rounds they are a barrier.
    """
    plan = plan_of(landscape, swarm, iteration)
    tables = landscape.tables
    price = _miss_price(landscape)
    is_hard = price.isinf()
    barrier = is_hard * landscape.barrier[:, None, None]
    is_limit = torch.arange(price.shape[-1], device=price.device) >= FIRST_LIMIT - CAPACITY_MISS
    hard = Penalty(
        multiplier=torch.zeros_like(plan.multiplier),
        stiffness=torch.full_like(plan.stiffness, RIGID),
        cap=torch.where(is_limit & ~is_hard, price, barrier),  # shedding is then priced through the cuts
        jump=barrier,
        sheds=torch.ones_like(plan.window),
    )
    is_soft = landscape.over_blocks(plan.window.expand_as(plan.multiplier).float()) > 0
    at = position_of(landscape, plan.start)
    multiplier = plan.multiplier
    stiffness = plan.stiffness
    for count in range(landscape.soft_rounds):
        soft = Penalty(
            multiplier=multiplier * is_soft,
            stiffness=torch.where(is_soft, stiffness, RIGID),
            cap=torch.where(is_soft & ~is_hard, price, hard.cap),
            jump=barrier * ~is_soft,
            sheds=~plan.window,
        )
        bias = (1 - count / landscape.soft_rounds) * plan.fading + plan.lasting
        at = play_round(landscape, at, soft, bias)
        multiplier = soft.force(misses(at.exact, tables.surplus_gap.unsqueeze(2)))
        stiffness = stiffness * landscape.tuning.stiffening
    for _ in range(landscape.hard_rounds):
        before = at.on
        at = play_round(landscape, at, hard, torch.zeros_like(plan.fading))
        if known_false(at.on != before):
            break
    return _land(landscape, swarm, at)


def _miss_price(landscape: Landscape) -> Tensor:
    """[S,R,1,T,M] of each requirement; infinite where it is hard."""
    shed_price = landscape.tables.shed_price[:, :, None, :, None]
    of_system = pad(shed_price, (0, FIRST_LIMIT - RESERVE_MISS), value=torch.inf)
    return torch.cat([of_system, landscape.limit_price[:, None, None].expand(*shed_price.shape[:-1], -1)], -1)


def _fitness(landscape: Landscape, at: Position) -> Fitness:
    """[S,R,P]. A priced requirement's miss is a cost, and that of capacity is in the cuts."""
    tables = landscape.tables
    missed = misses(at.exact, tables.surplus_gap.unsqueeze(2)).clamp(min=0) * landscape.ends_block
    price = _miss_price(landscape)
    highest = (at.cuts + missed[..., :1] * tables.shed_cuts.unsqueeze(2)).amax(-1)
    paid = total((missed * price.nan_to_num(posinf=0))[..., 1:].double())
    cost = total(at.exact[..., COST] + highest + paid) + total(switching(landscape, at.on).double())
    return Fitness(cost, total((missed * price.isinf()).double().flatten(-2)))


def _gbest(swarm: Swarm) -> Fitness:
    return Fitness(pick(swarm.cost, swarm.leader), pick(swarm.miss, swarm.leader))


def _land(landscape: Landscape, swarm: Swarm, at: Position) -> Swarm:
    going = is_going(landscape, swarm)
    found = _fitness(landscape, at)
    # Ties replace pbest too, so that the swarm drifts along plateaus.
    keeps = going.unsqueeze(-1) & found.beats(Fitness(swarm.cost, swarm.miss), -SMALLEST_GAIN)
    best = Fitness(torch.where(keeps, found.cost, swarm.cost), torch.where(keeps, found.miss, swarm.miss))
    leader = torch.where(going, best.leader(), swarm.leader)
    landed = Swarm(
        choose(keeps, at.on, swarm.pbest), best.cost, best.miss, leader, swarm.stale, swarm.flown + going
    )
    improved = _gbest(landed).beats(_gbest(swarm), 10 * SMALLEST_GAIN)
    return landed._replace(stale=torch.where(improved, 0, swarm.stale + going))


def rescore(landscape: Landscape, swarm: Swarm) -> Swarm:
    """Score every pbest by new tables."""
    found = _fitness(landscape, position_of(landscape, swarm.pbest))
    return swarm._replace(cost=found.cost, miss=found.miss, leader=found.leader())


def is_going(landscape: Landscape, swarm: Swarm) -> Tensor:
    """[S,R] whether a run goes on. One without a feasible schedule never loses patience."""
    best = _gbest(swarm)
    hopeful = (swarm.stale < landscape.tuning.patience) & (best.cost > landscape.target)
    return (hopeful | (best.miss > 0)) & (landscape.target < torch.inf)


def objective(landscape: Landscape, swarm: Swarm) -> Tensor:
    best = _gbest(swarm)
    return best.cost + landscape.barrier[:, 0] * best.miss
