"""One iteration of the guided swarm in torch: the definition that `ops/native/flight.cpp` repeats."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...ops.random import fold, logistic, uniform
from ...ops.reduce import choose, known_false, pick, total
from .answers import SMALLEST_GAIN, Penalty, Position, misses, play_round, position_of, switching
from .state import Course, Swarm
from .tables import COST

PLAN, NOISE, KICKS, JITTER = range(4)  # the random streams of one iteration
TEAM = 8  # particles that share a window, so that the kernel can skip the periods outside it
RIGID = 1e7  # a stiffness at which the penalty is at its cap at once
SAME_MISS = 1e-9


class Plan(NamedTuple):
    """A particle's velocity for one flight: a bias on each bit, and how firmly the rules hold."""

    start: Tensor  # [S,R,P,T,N]
    window: Tensor  # [S,R,P,T,1]
    fading: Tensor  # [S,R,P,T,N]
    lasting: Tensor  # [S,R,P,T,N]
    multiplier: Tensor  # [S,R,P,T,3]
    stiffness: Tensor  # [S,R,P,1,1]


def step(course: Course, swarm: Swarm, iteration: Tensor) -> Swarm:
    """Fly every particle to a local optimum, and update pbest and gbest of the runs still going."""
    plan, barrier = _plan(course, swarm, iteration), course.tuning.barrier
    at, shed_price = position_of(course, plan.start), course.tables.shed_price[:, :, None, :, None]
    priced = (torch.arange(3, device=barrier.device) == 0) & shed_price.isfinite()
    hard = Penalty(
        torch.zeros_like(plan.multiplier),
        torch.full_like(plan.stiffness, RIGID),
        ~priced * barrier,
        ~priced * barrier,
        torch.ones_like(plan.window),
    )
    multiplier, stiffness = plan.multiplier, plan.stiffness
    for count in range(course.soft_rounds):
        soft = Penalty(
            multiplier * plan.window,
            torch.where(plan.window, stiffness, RIGID),
            torch.where(priced & plan.window, shed_price, hard.cap),
            hard.jump * ~plan.window,
            ~plan.window,
        )
        at = play_round(course, at, soft, (1 - count / course.soft_rounds) * plan.fading + plan.lasting)
        multiplier = soft.force(misses(at.exact, course.tables.surplus_gap.unsqueeze(2)))
        stiffness = stiffness * course.tuning.stiffening
    for _ in range(course.hard_rounds):
        before, at = at, play_round(course, at, hard, torch.zeros_like(plan.fading))
        if known_false(at.on != before.on):
            break
    return _land(course, swarm, at)


def _plan(course: Course, swarm: Swarm, iteration: Tensor) -> Plan:
    c, keys, (particles, periods, units) = course.tuning, fold(course.keys, iteration), swarm.pbest.shape[2:]
    device, later = keys.device, iteration > 0  # the first flight is a plain descent over the whole horizon
    draws = uniform(fold(keys, PLAN), (particles, 9))[..., None, None]
    source, _, _, loudness, stiffness, crosses, kicks, wild, heat = draws.unbind(3)
    wild = wild < c.wild * (swarm.stale >= c.wild_after)[..., None, None, None]
    heat = torch.exp(wild * c.heat * heat)
    captains = draws[:, :, torch.arange(particles, device=device) // TEAM * TEAM]
    centre = (captains[:, :, :, 1] * periods).long()
    width = (c.narrowest + (captains[:, :, :, 2] * (c.widest + 1 - c.narrowest)).floor()).long()
    inside = torch.arange(periods, device=device)[:, None] - (centre - width // 2)
    window = ~later | ((inside >= 0) & (inside < width))

    gbest, social = pick(swarm.pbest, swarm.leader).unsqueeze(2), later & (source < c.social)
    start, other = torch.where(social, gbest, swarm.pbest), torch.where(social, swarm.pbest, gbest)
    noise = logistic(uniform(fold(keys, NOISE), (particles, periods, units)))
    noise = noise * c.noise * heat * torch.exp(c.noise_spread * (2 * loudness - 1))
    pull = (crosses < c.crossing) * torch.where(other, -c.crossing_pull, c.crossing_pull)

    at_centre = centre.expand(-1, -1, -1, 1, units)
    doubt = course.doubt.unsqueeze(2).expand_as(start).gather(3, at_centre)
    chance = torch.where(wild, 1.5 / units, (kicks < c.kicking) * doubt)
    kicked = uniform(fold(keys, KICKS), (particles, 1, units)) < chance
    kick = kicked * heat * torch.where(start.gather(3, at_centre), c.kick, -c.kick)
    jitter = torch.exp(later * c.jitter * logistic(uniform(fold(keys, JITTER), (particles, periods, 1))))
    reach = (later & window) * course.size
    stiffness = c.stiffness * heat * torch.exp(c.stiffness_spread * (2 * stiffness - 1))
    return Plan(
        start,
        window,
        (noise + pull) * reach,
        kick * reach,
        jitter * course.multipliers.unsqueeze(2),
        stiffness,
    )


def _fitness(course: Course, at: Position) -> tuple[Tensor, Tensor]:
    """Cost and miss, [S,R,P]. Where shedding is priced, lacking capacity is a cost and no miss."""
    tables = course.tables
    capacity, reserve, minimum = misses(at.exact, tables.surplus_gap.unsqueeze(2)).clamp(min=0).unbind(-1)
    highest = (at.cuts + capacity.unsqueeze(-1) * tables.shed_cuts.unsqueeze(2)).amax(-1)
    cost = total(at.exact[..., COST] + highest) + total(switching(course, at.on).double())
    return cost, total((capacity * tables.shed_price.isinf().unsqueeze(2) + reserve + minimum).double())


def _beats(cost: Tensor, miss: Tensor, other_cost: Tensor, other_miss: Tensor, margin: float) -> Tensor:
    return (miss < other_miss * (1 - SAME_MISS)) | (
        (miss <= other_miss * (1 + SAME_MISS)) & (cost < other_cost - margin)
    )


def _leader(cost: Tensor, miss: Tensor) -> Tensor:
    return torch.where(miss <= miss.amin(-1, keepdim=True) * (1 + SAME_MISS), cost, torch.inf).argmin(-1)


def _land(course: Course, swarm: Swarm, at: Position) -> Swarm:
    going, found = is_going(course, swarm), _fitness(course, at)
    # Ties replace pbest too, so that the swarm drifts along plateaus.
    keeps = going.unsqueeze(-1) & _beats(*found, swarm.cost, swarm.miss, -SMALLEST_GAIN)
    cost, miss = torch.where(keeps, found[0], swarm.cost), torch.where(keeps, found[1], swarm.miss)
    leader = torch.where(going, _leader(cost, miss), swarm.leader)
    before = pick(swarm.cost, swarm.leader), pick(swarm.miss, swarm.leader)
    improved = _beats(pick(cost, leader), pick(miss, leader), *before, 10 * SMALLEST_GAIN)
    return Swarm(
        choose(keeps, at.on, swarm.pbest), cost, miss, leader, torch.where(improved, 0, swarm.stale + going)
    )


def rescore(course: Course, swarm: Swarm) -> Swarm:
    """Score every pbest by new tables."""
    cost, miss = _fitness(course, position_of(course, swarm.pbest))
    return swarm._replace(cost=cost, miss=miss, leader=_leader(cost, miss))


def is_going(course: Course, swarm: Swarm) -> Tensor:
    """[S,R] whether a run goes on. One without a feasible schedule never loses patience."""
    hopeful = (swarm.stale < course.tuning.patience) & (pick(swarm.cost, swarm.leader) > course.target)
    return (hopeful | (pick(swarm.miss, swarm.leader) > 0)) & (course.target < torch.inf)


def objective(course: Course, swarm: Swarm) -> Tensor:
    return pick(swarm.cost + course.tuning.barrier * swarm.miss, swarm.leader)
