"""The dispatch and check kernels against their definitions, and the interior point against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import batch_of, draws, plans_of, ramped, seeds, unit
from hypothesis import given, settings
from random_limits import limited_problem, with_limits
from random_problems import awkward_problem, random_problem, stored_problem, varied_problem, with_stores

import uc_torch as uc
from uc_torch.compiled.rows import BALANCE
from uc_torch.compiled.tree import map_tensors
from uc_torch.dispatch import interior
from uc_torch.kernels import room
from uc_torch.kernels.interior import launch
from uc_torch.lp.dispatch import dispatch_one
from uc_torch.lp.scenario import scenarios_of


def any_problem(seed, ramps, scenarios=1):
    sizes = {"ramps": ramps, "most_units": 9, "most_periods": 12}
    if seed % 3 == 0:
        return varied_problem(seed, scenarios=scenarios, own_rules=ramps, **sizes)
    return random_problem(seed, extras=True, **sizes) if seed % 3 == 1 else awkward_problem(seed, ramps=ramps)


@settings(max_examples=draws(150))
@given(seeds)
def test_the_merit_kernel_equals_its_definition(seed):
    batch = batch_of(any_problem(seed, ramps=False, scenarios=2), mode="native")
    on = plans_of(batch)
    found = batch.system.merit_order(on)
    expected = replace(batch.system, native=False).merit_order(on)
    torch.testing.assert_close(found.power, expected.power, rtol=1e-9, atol=1e-6)
    same_prices = torch.isclose(torch.stack(found[1:]), torch.stack(expected[1:]))
    assert same_prices.double().mean() > 0.7  # at a corner, rounding picks the side


@settings(max_examples=draws(200))
@given(seeds)
def test_the_check_kernel_equals_its_definition(seed):
    problem = any_problem(seed, ramps=seed % 2, scenarios=2)
    batch = batch_of(with_limits(problem, seed) if seed % 5 == 0 else problem, mode="native")
    on = plans_of(batch, 6) ^ (batch.uniform((6, *batch.shape[2:]), stream=1)[:, 0] < 0.03)
    noise = batch.uniform(on.shape[1:], stream=2)[:, 0].double()
    power = batch.system.dispatch(on).power + 60 * (noise - 0.5) * (noise * 1000 % 1 < 0.1)
    power[:, -1, 0, 0] = torch.nan
    found = batch.system.check(on, power)
    expected = replace(batch.system, native=False).check(on, power)
    torch.testing.assert_close(
        *(map_tensors(lambda x: x[:, :-1], own) for own in (found, expected)),
        rtol=1e-10,
        atol=1e-6,
        equal_nan=True,
    )
    assert not found.feasible[:, -1].any()


@pytest.mark.parametrize("ramps", [False, True])
def test_a_batch_on_huge_pages_equals_a_small_one(ramps, monkeypatch):
    problem = random_problem(3, ramps=ramps)
    on = plans_of(batch_of(problem, mode="native"))[0]
    expected = uc.evaluate(problem, on)
    monkeypatch.setattr(room, "HUGE_PAGES_FROM", 8)
    found = uc.evaluate(problem, on)
    torch.testing.assert_close(found, expected, rtol=0, atol=0)
    assert torch.equal(found.power.share_memory_(), expected.power)  # as `multiprocessing` sends it


def penalised(found, rows):
    """The misses that the dispatch minimises, in MW. Those of the balance count twice."""
    misses = (found.miss.abs() * rows.price[:, None].isinf()).sum(2)
    return misses.sum(-1) + misses[..., BALANCE] + found.overloaded.sum(-1)


def compare_with_highs(problem, solver):
    """Returns how many dispatches there were, and how many of them did not converge."""
    batch = batch_of(problem, mode="native")
    system = batch.system
    on = plans_of(batch)
    (scenario,) = scenarios_of(batch.fleet, batch.rows)
    exact = [dispatch_one(scenario, plan.numpy()) for plan in on[0]]
    followed = [index for index, power in enumerate(exact) if power is not None]
    if not followed:
        return 0, 0
    on = on[:, followed]
    system._interiors[False] = interior.InteriorDispatch(
        system.interior(rough=False).given, 1e-9, solver is kernel
    )
    ours = system._by_programme(on, on.new_ones(on.shape[:2]), rough=False)
    by_highs = zip(*(exact[index] for index in followed), strict=True)
    theirs = system.check(on, *(torch.tensor(np.array([x])) for x in by_highs))
    assert torch.equal(ours.feasible, theirs.feasible)
    torch.testing.assert_close(
        penalised(ours, batch.rows), penalised(theirs, batch.rows), rtol=1e-6, atol=1e-3
    )
    torch.testing.assert_close(ours.cost, theirs.cost, rtol=1e-6, atol=1e-3)
    return system.counts["interior point"], system.counts["unconverged"]


kernel, definition = "kernel", "definition"


def optimum_by(solver, batch, on):
    programme = batch.system.interior(rough=False).programme
    return interior.solver(programme, solver is kernel)(on, on.new_ones(on.shape[:2]), 1e-9)


@pytest.mark.parametrize(("solver", "count"), [(kernel, draws(150)), (definition, draws(15))])
def test_the_interior_point_equals_highs_and_seldom_needs_it(solver, count):
    done, taken_over = np.sum(
        [compare_with_highs(any_problem(seed, ramps=True), solver) for seed in range(count)], 0
    )
    assert done > count and taken_over <= max(0.01 * done, 1)


@pytest.mark.parametrize(("solver", "count"), [(kernel, draws(100)), (definition, draws(12))])
def test_it_does_so_with_stores(solver, count):
    sizes = {"most": 6, "most_periods": 30 if solver is kernel else 8}
    done, taken_over = np.sum(
        [compare_with_highs(stored_problem(s, **sizes), solver) for s in range(count)], 0
    )
    assert done > count and taken_over <= max(0.01 * done, 1)


@pytest.mark.parametrize(("solver", "count"), [(kernel, draws(150)), (definition, draws(15))])
def test_it_does_so_with_limits(solver, count):
    sizes = {"fewest_units": 4, "fewest_periods": 4, "most_periods": 12 if solver is kernel else 7}
    done, taken_over = np.sum(
        [compare_with_highs(limited_problem(s, **sizes), solver) for s in range(count)], 0
    )
    assert done > count and taken_over <= max(0.01 * done, 1)


def test_many_budgets_that_outlast_the_band(monkeypatch):
    monkeypatch.setattr(launch, "BAND_PERIODS", 24)
    problem = with_stores(ramped(6, 100), 2)
    budgets = [
        uc.Limit(
            own.name,
            output={own.name: 1},
            at_most=0.5 * own.p_max * per * problem.period_hours,
            per=per,
            price=9,
        )
        for own, per in zip(problem.units, (7, 24, 50, 100, 100, 3), strict=True)
    ]
    assert compare_with_highs(replace(problem, constraints=budgets), kernel) == (4, 0)


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_reservoir_ties_periods_beyond_the_band(cyclic, monkeypatch):
    monkeypatch.setattr(launch, "BAND_PERIODS", 24)
    problem = with_stores(ramped(6, 150), 2)
    lake = uc.Storage("lake", 150, 1e5, inflow=30, charge_efficiency=0.8, cyclic=cyclic)
    assert compare_with_highs(replace(problem, storage=[*problem.storage, lake]), kernel) == (4, 0)


@pytest.mark.parametrize(("solver", "runs"), [(kernel, 100), (definition, 20)])
def test_it_converges_where_shortfalls_tie_along_a_ramp(solver, runs):
    """There a ramp's dual is as large as the penalty."""
    batch = batch_of(ramped(6, 6), runs=runs, mode="native")
    found = optimum_by(solver, batch, batch.force_minimum_times(batch.uniform((6, 6)) < 0.9))
    assert found.converged.all() and found.iterations.max() < 40


def test_a_horizon_longer_than_the_band(monkeypatch):
    monkeypatch.setattr(launch, "BAND_PERIODS", 24)
    assert compare_with_highs(ramped(6, 100), kernel) == (4, 0)


def test_highs_takes_over_where_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(launch, "MOST_ITERATIONS", 2)
    assert compare_with_highs(ramped(6, 12), kernel) == (4, 4)


def test_a_dispatch_does_not_depend_on_its_batch(device):
    problem = uc.sample_scenarios(ramped(9, 24), 3)
    on = plans_of(batch_of(problem))
    together = uc.evaluate(problem, on, device=device)
    alone = uc.evaluate(problem.scenario(2), on[2, 1], device=device)
    torch.testing.assert_close(together.power[2, 1], alone.power, rtol=0, atol=0 if device == "cpu" else 1e-6)


def test_it_says_what_a_commitment_lacks_and_gives_prices():
    slow = unit(ramp_up=20, initially_on=True, initial_power=50)
    batch = batch_of(uc.Problem([slow, unit("B", 0, 10, price=30)], [70, 95, 130]), mode="native")
    for solver in (kernel, definition):
        found = optimum_by(solver, batch, torch.ones(1, 1, 3, 2, dtype=torch.bool))
        assert found.converged.item()
        np.testing.assert_allclose(found.power[0, 0], [[70, 0], [90, 5], [100, 10]], atol=1e-5)
        np.testing.assert_allclose(found.others[0, 0, :, BALANCE], [0, 0, 20], atol=1e-5)
        assert found.prices[0, 0, 1, BALANCE] == pytest.approx(30, abs=1e-3)
