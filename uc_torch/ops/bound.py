"""The Lagrangian lower bound, and the ascent that raises it. Everything here is float64.

Three system rules are relaxed, each with a price per period: the balance of output and demand;
capacity for demand plus reserve; and the reserve itself, which binds where renewables are
curtailed. Ramps in the middle of a run are relaxed too, with a price per unit and period. The
units then separate, and any prices at all give a valid bound.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .cost import fuel_cost
from .fleet import Fleet, Load
from .levels import Levels, net_cost
from .reduce import total
from .trajectory import Rules, at_level, best_trajectory, delayed, level_of

BALANCE, CAPACITY, RESERVE = range(3)
SAMPLES = 32  # of the units' answers, kept from the later part of the ascent
ROUNDING = 1e-13  # of the size of the terms, taken off the bound


class Schedule(NamedTuple):
    """How the ascent steps; tensors without axes."""

    price_scale: Tensor
    first_rate: Tensor
    decay: Tensor  # the logarithm of the factor by which the rate falls each iteration
    momentum: Tensor
    memory: Tensor  # of the squared slopes
    ramp_rate: Tensor  # relative to the rate of the system prices
    sample_stride: Tensor


class Relaxation(NamedTuple):
    fleet: Fleet
    load: Load
    rules: Rules
    levels: Levels
    schedule: Schedule
    keys: Tensor  # [S,R]; the ascent draws nothing, but the engine reads its device here


class Ascent(NamedTuple):
    prices: Tensor  # [S,3,T]
    slope: Tensor  # [S,3,T] running mean
    square: Tensor  # [S,3,T] running mean
    up: Tensor  # [S,T,N], or [S,T,1] without ramps
    down: Tensor
    bound: Tensor  # [S] the best so far
    samples: Tensor  # [S,SAMPLES,T,N]


def full_load_cost(fleet: Fleet) -> Tensor:
    """[N] cost per MW at Pmax."""
    return fuel_cost(fleet.convex, fleet.p_max) / fleet.p_max.clamp(min=1e-9)


def start(fleet: Fleet, load: Load) -> Ascent:
    """Begin at the price of the last unit that a merit order needs."""
    merit, order = full_load_cost(fleet).cpu().sort(stable=True)
    stacked = fleet.p_max.cpu()[order].cumsum(0).to(load.least.device)
    last = torch.searchsorted(stacked, load.least).clamp(max=len(merit) - 1)
    price = torch.where(load.least > 0, merit.to(last.device)[last], 0.0).clamp(0, fleet.shedding_cost)
    prices = torch.stack([price, torch.zeros_like(price), torch.zeros_like(price)], 1)
    ramps = price.new_zeros(*price.shape, len(merit) if fleet.has_ramps else 1)
    samples = price.new_zeros(len(price), SAMPLES, price.shape[1], len(merit), dtype=torch.bool)
    bound = torch.full_like(price[:, 0], -math.inf)
    return Ascent(
        prices, torch.zeros_like(prices), torch.zeros_like(prices), ramps, ramps.clone(), bound, samples
    )


def system_value(load: Load, balance: Tensor, capacity: Tensor, reserve: Tensor) -> Tensor:
    """What the prices [...,T] charge for the load."""
    served = torch.where(balance < 0, load.most, load.least)
    return balance * served + capacity * (load.least + load.reserve) + reserve * load.reserve


def step(problem: Relaxation, state: Ascent, iteration: Tensor) -> Ascent:
    """Let every unit answer the prices, note the bound, and move the prices as Adam would."""
    fleet, load, rules, levels, schedule, _ = problem
    balance, capacity, reserve = state.prices.unbind(1)
    cost, lift = net_cost(fleet, levels, balance + capacity, capacity + reserve, state.up, state.down)
    on, value = best_trajectory(rules, cost)
    charged = system_value(load, balance, capacity, reserve)
    bound = total(value) + total(charged) - ROUNDING * (total(value.abs()) + total(charged.abs()))

    level = level_of(on, rules.initially_on, len(levels.top))
    lift, ceiling = at_level(lift, level), at_level(levels.ceiling, level)
    rate = schedule.first_rate * torch.exp(schedule.decay * iteration)
    size = rate * (schedule.price_scale + balance.abs() + capacity + reserve)
    up, down = state.up, state.down
    if fleet.has_ramps:
        ceiling, up, down = _ramp_step(problem, state, level, lift, ceiling, schedule.ramp_rate * size)
    output = total(lift + fleet.p_min * on)
    served = torch.where(
        balance > 0, load.least, torch.where(balance < 0, load.most, output.clamp(load.least, load.most))
    )
    held = total(ceiling - lift)
    slope = torch.stack([served - output, load.least + load.reserve - output - held, load.reserve - held], 1)

    mean = schedule.momentum * state.slope + (1 - schedule.momentum) * slope
    square = torch.where(
        iteration == 0, slope * slope, schedule.memory * state.square + (1 - schedule.memory) * slope * slope
    )
    prices = _feasible(
        fleet, load, state.prices + size.unsqueeze(1) * mean / (square.sqrt() + 1e-30), balance
    )
    slot = torch.arange(SAMPLES, device=on.device) == iteration // schedule.sample_stride.long() % SAMPLES
    samples = torch.where((slot | (iteration == 0))[:, None, None], on.unsqueeze(1), state.samples)
    return Ascent(prices, mean, square, up, down, torch.maximum(state.bound, bound), samples)


def _feasible(fleet: Fleet, load: Load, prices: Tensor, before: Tensor) -> Tensor:
    """The nearest prices [S,3,T] for which the relaxed problem is bounded."""
    balance, capacity, reserve = prices.unbind(1)
    # Renewables put a kink at a price of zero, and the optimum often lies on it.
    balance = torch.where((balance * before < 0) & (load.most > load.least), 0.0, balance)
    capacity, reserve = capacity.clamp(min=0), reserve.clamp(min=0)
    if math.isfinite(fleet.shedding_cost):
        balance = (balance - (balance + capacity - fleet.shedding_cost).clamp(min=0) / 2).clamp(
            max=fleet.shedding_cost
        )
    if fleet.allow_surplus:  # surplus is free, and counts as reserve
        balance, reserve = balance.clamp(min=0), torch.zeros_like(reserve)
    return torch.stack([balance, torch.minimum(capacity, fleet.shedding_cost - balance), reserve], 1)


def _ramp_step(
    problem: Relaxation, state: Ascent, level: Tensor, lift: Tensor, ceiling: Tensor, size: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The ceilings that the units offer at these prices, and the next ramp prices, each [S,T,N]."""
    fleet, levels = problem.fleet, problem.levels
    span, later = fleet.p_max - fleet.p_min, torch.arange(lift.shape[1], device=lift.device)[:, None] > 0
    rises, falls = later & (fleet.ramp_up < span), later & (fleet.ramp_down < span)
    reachable = delayed(lift, 1) + at_level(levels.rise, level)
    earning = (state.prices[:, CAPACITY] + state.prices[:, RESERVE]).unsqueeze(-1) - state.up
    indifferent = torch.where(rises, reachable.clamp(lift, ceiling), ceiling)
    ceiling = torch.where(earning > 0, ceiling, torch.where(earning < 0, lift, indifferent))
    size = size.unsqueeze(-1) / span.clamp(min=1e-9)
    up = (state.up + size * (ceiling - reachable)).clamp(min=0)
    down = (state.down + size * (delayed(lift - at_level(levels.fall, level), 1) - lift)).clamp(min=0)
    return ceiling, up * rises, down * falls
