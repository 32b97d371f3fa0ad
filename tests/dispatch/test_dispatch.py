"""The merit order, against the linear programme and paper."""

import numpy as np
import pytest
import torch
from helpers import batch_of, draws, seeds, unit
from hypothesis import given, settings
from random_problems import random_problem, varied_problem

import uc_torch as uc
from uc_torch.lp.dispatch import dispatch_one
from uc_torch.lp.scenario import scenarios_of


@settings(max_examples=draws(80))
@given(seeds)
def test_batched_dispatch_equals_the_linear_programme(device, seed):
    problem = varied_problem(seed, own_rules=False) if seed % 3 else random_problem(seed, extras=True)
    batch = batch_of(problem, device=device)
    on = batch.force_minimum_times(batch.uniform((3, *batch.shape[2:])) < 0.8)[:, 0] & ~batch.fleet.out
    (scenario,) = scenarios_of(batch.fleet, batch.rows)
    power = np.array([[dispatch_one(scenario, plan.cpu().numpy())[0] for plan in on[0]]])
    ours = batch.evaluate(on)
    theirs = batch.evaluate(on, torch.tensor(power, device=device))
    assert torch.equal(ours.feasible, theirs.feasible)
    torch.testing.assert_close(ours.cost[ours.feasible], theirs.cost[ours.feasible], rtol=1e-7, atol=1e-4)


@pytest.mark.parametrize(("price", "power"), [(None, [70, 30]), (25, [70, 30]), (15, [100, 0])])
def test_the_unit_that_holds_reserve_gives_way_while_that_is_cheaper_than_missing_it(price, power):
    units = [unit("cheap", low=0), unit("barred", low=0, price=30, holds_reserve=False)]
    problem = uc.Problem(units, [100], [30], reserve_shortfall_cost=price)
    assert uc.evaluate(problem, [[1, 1]]).power.tolist() == [power]


def test_dispatch_of_mixed_curves_on_paper():
    units = [
        uc.Unit("quadratic", 0, 100, uc.Quadratic(0, 10, 0.1)),  # marginal cost 10 + 0.2 P
        uc.Unit("linear", 0, 30, uc.Quadratic(0, 14)),
        uc.Unit("piecewise", 10, 50, uc.Piecewise([(10, 0), (30, 240), (50, 640)])),  # 12, then 20
    ]
    power = uc.evaluate(uc.Problem(units, [15, 60, 100, 120]), torch.ones(4, 3)).power
    np.testing.assert_allclose(power, [[5, 0, 10], [20, 10, 30], [40, 30, 30], [50, 30, 40]], atol=1e-9)
