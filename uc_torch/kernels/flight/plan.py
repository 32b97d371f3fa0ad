"""A particle's velocity: the random plan of one flight."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.random import fold, logistic, uniform
from ...compiled.reduce import pick
from .state import FlightTuning, Landscape, Swarm

PLAN, NOISE, KICKS, JITTER = range(4)  # the random streams of one iteration
TEAM = 8  # particles that share a window, so that the kernel can skip the periods outside it


class Plan(NamedTuple):
    """Where a flight starts, a bias on each bit, and how firmly the requirements hold."""

    start: Tensor  # [S,R,P,T,N]
    window: Tensor  # [S,R,P,T,1] the periods in which requirements are soft at first
    fading: Tensor  # [S,R,P,T,N] a bias that falls to nothing over the soft rounds
    lasting: Tensor  # [S,R,P,T,N] one that holds through them
    multiplier: Tensor  # [S,R,P,T,M]
    stiffness: Tensor  # [S,R,P,1,1]


class _Draws(NamedTuple):
    """Uniform draws, each [S,R,P,1,1]."""

    source: Tensor
    centre: Tensor
    width: Tensor
    loudness: Tensor
    stiffness: Tensor
    crosses: Tensor
    kicks: Tensor
    wild: Tensor
    heat: Tensor


def plan_of(landscape: Landscape, swarm: Swarm, iteration: Tensor) -> Plan:
    """The first flight is a plain descent over the whole horizon."""
    tuning = landscape.tuning
    keys = fold(landscape.keys, iteration)
    particles, periods, units = swarm.pbest.shape[2:]
    draws = uniform(fold(keys, PLAN), (particles, len(_Draws._fields)))
    draw = _Draws(*draws[..., None, None].unbind(3))
    later = iteration > 0
    centre, window = _window(tuning, draw, periods)
    window = window | ~later
    is_wild = draw.wild < tuning.wild * (swarm.stale >= tuning.wild_after)[..., None, None, None]
    heat = torch.exp(is_wild * tuning.heat * draw.heat)

    # Start from gbest or pbest, with noise, and at times with a pull towards the other.
    gbest = pick(swarm.pbest, swarm.leader).unsqueeze(2)
    is_social = later & (draw.source < tuning.social)
    start = torch.where(is_social, gbest, swarm.pbest)
    other = torch.where(is_social, swarm.pbest, gbest)
    noise = logistic(uniform(fold(keys, NOISE), (particles, periods, units)))
    noise = noise * tuning.noise * heat * _spread(draw.loudness, tuning.noise_spread)
    pull = (draw.crosses < tuning.crossing) * torch.where(other, -1, 1) * tuning.crossing_pull

    # A kick pushes a unit away from its state at the window's centre.
    at_centre = centre.expand(-1, -1, -1, 1, units)
    chance = landscape.kick_chance[:, None, None].expand_as(start).gather(3, at_centre)
    chance = torch.where(is_wild, 1.5 / units, (draw.kicks < tuning.kicking) * chance)
    is_kicked = uniform(fold(keys, KICKS), (particles, 1, units)) < chance
    kick = is_kicked * heat * torch.where(start.gather(3, at_centre), tuning.kick, -tuning.kick)

    jitter = logistic(uniform(fold(keys, JITTER), (particles, periods, 1)))
    strength = (later & window) * landscape.size
    multiplier = torch.exp(later * tuning.jitter * jitter) * landscape.multipliers[:, None, None]
    return Plan(
        start=start,
        window=window,
        fading=(noise + pull) * strength,
        lasting=kick * strength,
        multiplier=landscape.over_blocks(multiplier * landscape.ends_block),
        stiffness=tuning.stiffness * heat * _spread(draw.stiffness, tuning.stiffness_spread),
    )


def _spread(draw: Tensor, spread: Tensor) -> Tensor:
    return torch.exp(spread * (2 * draw - 1))


def _window(tuning: FlightTuning, draw: _Draws, periods: int) -> tuple[Tensor, Tensor]:
    """Its centre [S,R,P,1,1] and its periods [S,R,P,T,1], as each team's first particle drew them."""
    device = draw.centre.device
    first_of_team = torch.arange(draw.centre.shape[2], device=device) // TEAM * TEAM
    centre = (draw.centre[:, :, first_of_team] * periods).long()
    choices = tuning.widest + 1 - tuning.narrowest
    width = (tuning.narrowest + (draw.width[:, :, first_of_team] * choices).floor()).long()
    inside = torch.arange(periods, device=device)[:, None] - (centre - width // 2)
    return centre, (inside >= 0) & (inside < width)
