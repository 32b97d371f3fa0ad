"""The best-trajectory programme, against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from helpers import batch_of, draws, seeds
from hypothesis import given, settings
from random_problems import random_problem

import uc_torch as uc
from uc_torch.compiled.levels import at_level, level_of
from uc_torch.kernels.trajectory.definition import best_trajectory, rules_of


def level(bits, t, initially_on, levels):
    states = [initially_on] * 2 + list(bits) + [True] * 2
    neighbours = [states[t + 1], states[t + 3], states[t], states[t + 4]][: levels - 1]
    return neighbours.index(False) + 1 if False in neighbours else 0


def brute_force(problem, index, cost):
    """Each legal trajectory's cost, with legality and switching costs from the plain checker."""
    unit = problem.units[index]
    levels, periods = cost.shape
    own = {kind: {unit.name: getattr(problem, kind)[unit.name]} for kind in ("available", "status")}
    alone = uc.Problem([unit], np.zeros(periods), allow_surplus=True, **own)
    found = {}
    for bits in product([False, True], repeat=periods):
        column = np.array(bits)[:, None]
        if (schedule := uc.Schedule(alone, column, column * unit.p_min)).feasible:
            running = sum(
                cost[level(bits, t, unit.initially_on, levels), t] for t in range(periods) if bits[t]
            )
            found[bits] = running + schedule.costs["startup"] + schedule.costs["shutdown"]
    return found


@settings(max_examples=draws(60))
@given(seeds)
def test_the_programme_equals_brute_force(device, seed):
    draw = np.random.default_rng(seed)
    problem = random_problem(seed, extras=True, most_units=3, most_periods=7)
    in_any_order = tuple(zip(draw.integers(1, 3, 3).cumsum(), draw.uniform(0, 300, 3), strict=True))
    odd = uc.Unit(
        "odd",
        1,
        1,
        uc.Quadratic(),
        startup=in_any_order,
        min_up=draw.integers(9),
        initial_periods=draw.integers(3),
    )
    units = [*problem.units, odd]
    often = draw.choice([0, 0.1, 0.25])
    problem = replace(
        problem,
        units=units,
        available={u.name: u.p_max * (draw.random(problem.periods) >= often) for u in units},
        status={
            u.name: draw.choice([0, 1, np.nan], problem.periods, p=[often / 2, often / 2, 1 - often])
            for u in units
        },
    )
    batch = batch_of(problem, device=device)
    levels = [1, 5][seed % 2]
    cost = torch.tensor(draw.normal(-50, 400, (levels, problem.periods, len(units))), device=device)
    on, value = (x[0] for x in best_trajectory(rules_of(batch.fleet, batch.reach), cost[None]))
    for i in range(len(units)):
        costs = brute_force(problem, i, cost[..., i].cpu().numpy())
        assert batch.reach.stuck[0, :, i].any() == (not costs)
        assert value[i].item() == pytest.approx(min(costs.values(), default=np.inf))
        assert not costs or costs[tuple(on[:, i].tolist())] == pytest.approx(min(costs.values()))
    picked = at_level(cost, level_of(on, batch.fleet.switching.initially_on[0], levels))
    for t, i in on.nonzero().tolist():
        assert picked[t, i] == cost[level(on[:, i].tolist(), t, units[i].initially_on, levels), t, i]
