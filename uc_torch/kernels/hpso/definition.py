"""One HPSO iteration in torch: the definition that kernel.cpp repeats."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...compiled.cost import fuel_cost, switching_cost
from ...compiled.fleet import Curves, Switching
from ...compiled.random import fold, uniform_pair
from ...compiled.reduce import choose, known_false, pick, total
from ...compiled.spells import force_minimum_times, state_before
from .repair import repair_lap

# The random streams of one iteration.
OUTPUT_PULLS, BIT_PULLS, SAMPLES, REPAIR, MUTATION, PARTNERS, MUTANT_REPAIR = range(7)
# Repair aims this far above demand, so that float32 rounding leaves no shortfall in float64.
DEMAND_PADDING = 1 + 1e-6


class Constants(NamedTuple):
    """Settings as tensors without axes, so that changing one compiles nothing again."""

    inertia: Tensor
    inertia_slope: Tensor  # per iteration
    bit_inertia: Tensor
    bit_inertia_slope: Tensor
    social: Tensor
    cognitive: Tensor
    velocity_limit: Tensor
    bit_velocity_limit: Tensor
    penalty: Tensor
    penalty_growth: Tensor


class Subproblem(NamedTuple):
    """What a swarm solves: the whole horizon, or one hour from each run's own state. In float32."""

    p_min: Tensor  # [N]
    p_max: Tensor  # [N]
    curves: Curves  # without axes for scenarios and periods
    switching: Switching  # with an initial state [S,R,1,1,N]
    demand: Tensor  # [S,1,1,T]
    capacity_needed: Tensor  # [S,1,1,T]
    keys: Tensor  # [S,R]
    constants: Constants
    particles: int
    laps: int
    mutates: bool
    clamps: bool
    forces_all: bool
    # Compiles a part of the step. Whole, with ten laps and a scan unrolled, it is too much for Inductor.
    fused: Callable[[Any], Any] = lambda function: function  # noqa: E731


class Scored(NamedTuple):
    """Schedules with cost and penalty apart, since the penalty's weight grows."""

    power: Tensor  # [S,R,P,T,N]
    on: Tensor  # [S,R,P,T,N]
    cost: Tensor  # [S,R,P]
    miss: Tensor  # [S,R,P] squared shortfalls of demand and reserve


class HybridSwarm(NamedTuple):
    power: Tensor  # [S,R,P,T,N]
    on: Tensor  # [S,R,P,T,N]
    velocity: Tensor  # [S,R,P,T,N]
    bit_velocity: Tensor  # [S,R,P,T,N]
    pbest: Scored
    leader: Tensor  # [S,R] the particle whose pbest is gbest
    answer: Scored  # with P = 1: the fittest forced gbest so far
    fitness: Tensor  # [S,R] of the answer


def init(stage: Subproblem) -> HybridSwarm:
    shape = (stage.particles, stage.demand.shape[-1], stage.p_min.shape[0])
    coin, place = uniform_pair(fold(fold(stage.keys, -1), SAMPLES), shape)
    power = stage.p_min + place * (stage.p_max - stage.p_min)
    on = _forced(stage, coin < 0.5) if stage.forces_all else coin < 0.5
    first = _score(stage, power, on)
    weight = stage.constants.penalty / 2
    pbest, leader, gbest = _elect(stage, first, weight)
    fitness = _fitness(gbest, weight)[..., 0]
    return HybridSwarm(
        power, first.on, torch.zeros_like(power), torch.zeros_like(power), pbest, leader, gbest, fitness
    )


def step(stage: Subproblem, swarm: HybridSwarm, iteration: Tensor) -> HybridSwarm:
    keys = fold(stage.keys, iteration)
    c = stage.constants
    t = iteration.float()
    weight = (c.penalty + c.penalty_growth * torch.log(t + 1)) / 2
    power, on, velocity, bit_velocity = stage.fused(_move)(stage, swarm, keys, t)
    moved = _settle(stage, power, on, fold(keys, REPAIR))
    if stage.mutates:
        moved = _fitter(_mutants(stage, moved, keys), moved, weight)
    pbest, leader, gbest = _elect(stage, _fitter(moved, swarm.pbest, weight), weight)
    answer = _fitter(gbest, swarm.answer, weight)
    fitness = _fitness(answer, weight)[..., 0]
    return HybridSwarm(moved.power, moved.on, velocity, bit_velocity, pbest, leader, answer, fitness)


def _move(
    stage: Subproblem, swarm: HybridSwarm, keys: Tensor, t: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Outputs, bits and both velocities after steps 1 to 3 of the paper."""
    c = stage.constants

    def accelerate(velocity: Tensor, here: Tensor, pbest: Tensor, inertia: Tensor, stream: int) -> Tensor:
        r1, r2 = uniform_pair(fold(keys, stream), here.shape[2:])
        gbest = pick(pbest, swarm.leader).unsqueeze(2)
        return inertia * velocity + c.social * r1 * (gbest - here) + c.cognitive * r2 * (pbest - here)

    limit = c.velocity_limit * (stage.p_max - stage.p_min)
    inertia = c.inertia + c.inertia_slope * t
    bit_inertia = c.bit_inertia + c.bit_inertia_slope * t
    velocity = accelerate(swarm.velocity, swarm.power, swarm.pbest.power, inertia, OUTPUT_PULLS)
    velocity = velocity.clamp(-limit, limit)
    bit_velocity = accelerate(
        swarm.bit_velocity, swarm.on.float(), swarm.pbest.on.float(), bit_inertia, BIT_PULLS
    )
    bit_velocity = bit_velocity.clamp(-c.bit_velocity_limit, c.bit_velocity_limit)
    sample, redraw = uniform_pair(fold(keys, SAMPLES), velocity.shape[2:])
    on = sample * (1 + torch.exp(-bit_velocity)) < 1  # sample < sigmoid(velocity)
    return _within_limits(stage, swarm.power + velocity, redraw), on, velocity, bit_velocity


def _within_limits(stage: Subproblem, power: Tensor, redraw: Tensor) -> Tensor:
    low = stage.p_min
    high = stage.p_max
    if stage.clamps:
        return power.clamp(low, high)
    return torch.where((power < low) | (power > high), low + redraw * (high - low), power)


def _settle(stage: Subproblem, power: Tensor, on: Tensor, keys: Tensor) -> Scored:
    """Demand repair and fitness: steps 4 and 5 of the paper."""
    target = stage.demand * DEMAND_PADDING
    for lap in range(stage.laps):
        power, on, was_short = stage.fused(repair_lap)(power, on, stage.p_max, target, fold(keys, lap))
        if known_false(was_short):
            break
    return stage.fused(_score)(stage, power, _forced(stage, on) if stage.forces_all else on)


def _forced(stage: Subproblem, on: Tensor) -> Tensor:
    return force_minimum_times(stage.switching, on)


def _mutants(stage: Subproblem, moved: Scored, keys: Tensor) -> Scored:
    count = stage.particles
    first, second = uniform_pair(fold(keys, PARTNERS), (count,))
    first = 1 + (first * (count - 1)).long()
    second = 1 + (second * (count - 2)).long()
    second = second + (second >= first)

    def partner(offset: Tensor) -> Tensor:
        index = (torch.arange(count, device=keys.device) + offset) % count
        return moved.power.gather(2, index[..., None, None].expand_as(moved.power))

    scale, redraw = uniform_pair(fold(keys, MUTATION), moved.power.shape[2:])
    trial = moved.power + scale * (partner(first) - partner(second))
    return _settle(stage, _within_limits(stage, trial, redraw), moved.on, fold(keys, MUTANT_REPAIR))


def _score(stage: Subproblem, power: Tensor, on: Tensor) -> Scored:
    before = state_before(stage.switching, on)
    cost = fuel_cost(stage.curves, power) * on + switching_cost(stage.switching, on, *before)
    short = (stage.demand - total(power * on)).clamp(min=0)
    thin = (stage.capacity_needed - total(stage.p_max * on)).clamp(min=0)
    return Scored(power, on, total(total(cost)), total(short * short + thin * thin))


def _fitness(scored: Scored, weight: Tensor) -> Tensor:
    return scored.cost + weight * scored.miss


def _fitter(new: Scored, old: Scored, weight: Tensor) -> Scored:
    better = _fitness(new, weight) < _fitness(old, weight)
    return Scored(*(choose(better, a, b) for a, b in zip(new, old, strict=True)))


def _elect(stage: Subproblem, pbest: Scored, weight: Tensor) -> tuple[Scored, Tensor, Scored]:
    """Find the fittest pbest, force its minimum times in place, and evaluate it again."""
    leader = _fitness(pbest, weight).argmin(-1)
    gbest = _score(
        stage, pick(pbest.power, leader).unsqueeze(2), _forced(stage, pick(pbest.on, leader).unsqueeze(2))
    )
    leads = torch.arange(stage.particles, device=leader.device) == leader.unsqueeze(-1)
    forced = (choose(leads, new, old) for new, old in zip(gbest[1:], pbest[1:], strict=True))
    return Scored(pbest.power, *forced), leader, gbest
