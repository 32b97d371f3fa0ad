"""The best-trajectory programme and the exact dispatch, against brute force and HiGHS."""

from itertools import product

import numpy as np
import pytest
import torch
from helpers import batch_of, seeds
from random_problems import random_problem
from hypothesis import given, settings
from uc_torch.methods.milp.dispatch import dispatch_with_ramps
from uc_torch.ops.trajectory import at_level, best_trajectory, level_of, rules_of

import uc_torch as uc


def level(bits, t, initially_on, levels):
    states = [initially_on] * 2 + list(bits) + [True] * 2
    neighbours = [states[t + 1], states[t + 3], states[t], states[t + 4]][: levels - 1]
    return neighbours.index(False) + 1 if False in neighbours else 0


def brute_force(unit, cost):
    """Each legal trajectory's cost, with legality and switching costs from the plain checker."""
    levels, periods = cost.shape
    alone, found = uc.Problem([unit], np.zeros(periods), allow_surplus=True), {}
    for bits in product([False, True], repeat=periods):
        column = np.array(bits)[:, None]
        if (schedule := uc.Schedule(alone, column, column * unit.p_min)).feasible:
            running = sum(
                cost[level(bits, t, unit.initially_on, levels), t] for t in range(periods) if bits[t]
            )
            found[bits] = running + schedule.costs["startup"] + schedule.costs["shutdown"]
    return found


@settings(max_examples=60)
@given(seeds)
def test_the_programme_equals_brute_force(device, seed):
    draw, problem = (
        np.random.default_rng(seed),
        random_problem(seed, extras=True, most_units=3, most_periods=7),
    )
    tiers = tuple(
        zip(draw.integers(1, 3, 3).cumsum(), draw.uniform(0, 300, 3), strict=True)
    )  # in any order of cost
    odd = uc.Unit(
        "odd", 0, 1, uc.Quadratic(), startup=tiers, min_up=draw.integers(9), initial_periods=draw.integers(3)
    )
    problem = uc.Problem([*problem.units, odd], problem.demand)
    batch, levels = batch_of(problem, device=device), [1, 5][seed % 2]
    cost = torch.tensor(draw.normal(-50, 400, (levels, problem.periods, len(problem.units))), device=device)
    on, value = best_trajectory(rules_of(batch.fleet, batch.reach), cost)
    for i, unit in enumerate(problem.units):
        costs = brute_force(unit, cost[..., i].cpu().numpy())
        assert value[i].item() == pytest.approx(min(costs.values()))
        assert costs[tuple(on[:, i].tolist())] == pytest.approx(min(costs.values()))
    picked = at_level(cost, level_of(on, batch.fleet.initially_on, levels))
    for t, i in on.nonzero().tolist():
        assert picked[t, i] == cost[level(on[:, i].tolist(), t, problem.units[i].initially_on, levels), t, i]


@settings(max_examples=60)
@given(seeds)
def test_batched_dispatch_equals_the_linear_programme(device, seed):
    problem = random_problem(seed, extras=True)
    batch = batch_of(problem, device=device)
    on = batch.force_minimum_times(batch.uniform((3, *batch.shape[2:])) < 0.8)
    ours, theirs = batch.evaluate(on), batch.evaluate(on, dispatch_with_ramps(batch, on))
    assert torch.equal(ours.feasible, theirs.feasible)
    torch.testing.assert_close(ours.cost[ours.feasible], theirs.cost[ours.feasible], rtol=1e-7, atol=1e-4)


def test_dispatch_of_mixed_curves_on_paper():
    units = [
        uc.Unit("quadratic", 0, 100, uc.Quadratic(0, 10, 0.1)),  # marginal cost 10 + 0.2 P
        uc.Unit("linear", 0, 30, uc.Quadratic(0, 14)),
        uc.Unit("piecewise", 10, 50, uc.Piecewise([(10, 0), (30, 240), (50, 640)])),  # 12, then 20
    ]
    power = uc.evaluate(uc.Problem(units, [15, 60, 100, 120]), torch.ones(4, 3)).power
    np.testing.assert_allclose(power, [[5, 0, 10], [20, 10, 30], [40, 30, 30], [50, 30, 40]], atol=1e-9)
