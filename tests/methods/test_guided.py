"""The guided swarm as a whole. `test_guided_search.py` judges its search with the polish off."""

from dataclasses import replace

import pytest
import torch
from helpers import command, sample
from random_problems import awkward_problem, random_problem, varied_problem
from search_quality import assert_near_the_optimum

import uc_torch as uc
from uc_torch.io.pglib import problem_document


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: random_problem(seed, extras=seed % 2),
        lambda seed: random_problem(seed, ramps=True, extras=True, unknown_outputs=seed % 3 == 0),
        lambda seed: awkward_problem(seed, ramps=seed % 5 == 0),
        lambda seed: varied_problem(seed, ramps=seed % 3 == 0),
    ],
    ids=["plain", "ramps", "awkward", "varied"],
)
def test_tiny_problems_with_the_polish_end_near_the_optimum(make, seed, device):
    assert_near_the_optimum(make(seed), device=device)


@pytest.mark.parametrize(
    ("name", "median", "worst"),
    [
        ("paper/ting2003", 2e-8, 3e-4),
        ("fleets/kazarlis20", 2e-8, 3e-4),
        pytest.param("fleets/kazarlis60", 1e-4, 3e-4, marks=pytest.mark.slow),
        pytest.param("fleets/mixed30", 2e-4, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_quality_against_the_best_known(shared, references, device, name, median, worst):
    result = uc.solve(uc.load(shared / f"data/{name}.json"), runs=16, device=device)
    excess = result.cost / references[name]["cost"] - 1
    assert result.feasible.all()
    assert excess.quantile(0.5) <= median
    assert excess.max() <= worst
    assert 0.99 * references[name]["cost"] < result.lower_bound < references[name]["cost"]


def test_a_large_fleet_comes_close_to_its_own_bound(device):
    assert uc.solve(uc.generate(1000, seed=3), device=device).gap.item() < 2e-4


@pytest.mark.parametrize(
    ("name", "allowed"), [("rts_gmlc/2020-04-03", 8e-3), ("ca/2014-09-01_reserves_3", 5e-4)]
)
def test_real_fleets_without_the_polish(shared, references, referee, name, allowed):
    problem = uc.load(shared / f"data/pglib/{name}.json")
    best, known = uc.solve(problem, uc.Guided(polish=False)).best(), references[f"pglib/{name}"]
    verdict = referee.judge(problem_document(problem), best.to_dict())
    assert verdict["feasible"] and verdict["stated_cost_is_right"]
    assert best.cost <= (1 + allowed) * known["cost"]
    assert 0.995 * known["cost"] < best.lower_bound < known["highs"]["cost"]


@pytest.mark.slow
def test_the_polish_improves_on_the_swarm():
    plain = uc.generate(20, seed=4)
    problem = replace(
        plain,
        units=[
            replace(
                u, ramp_up=u.p_max / 4, ramp_down=u.p_max / 4, initial_power=0.7 * u.p_max * u.initially_on
            )
            for u in plain.units
        ],
    )
    rough, polished = (
        uc.solve(problem, uc.Guided(iterations=1, polish=polish), gap=0.004).best()
        for polish in (False, True)
    )
    assert polished.feasible
    assert not rough.feasible or rough.gap > 0.004  # or the polish would have nothing to do
    assert not rough.feasible or polished.cost < rough.cost


@pytest.mark.parametrize(("money", "power"), [(1000, 1), (1, 1000), (0.001, 1)])
def test_quality_does_not_depend_on_the_units_of_measure(money, power):
    def scaled(u):
        cost = uc.Quadratic(
            money * u.cost.constant, money * u.cost.linear / power, money * u.cost.quadratic / power**2
        )
        limits = {
            "p_min": power * u.p_min,
            "p_max": power * u.p_max,
            "initial_power": power * u.initial_power,
        }
        return replace(u, cost=cost, startup=[(lag, money * price) for lag, price in u.startup], **limits)

    plain = uc.load("kazarlis20")
    result = uc.solve(
        uc.Problem(list(map(scaled, plain.units)), power * plain.demand, power * plain.reserve), runs=8
    )
    assert result.feasible.all()
    assert result.cost.median().item() == pytest.approx(money * 1_123_297.43, rel=1e-7)


def test_gap_stops_the_search_once_it_is_met():
    problem = uc.load("kazarlis100")
    quick, full = (
        uc.solve(problem, uc.Guided(iterations=40), gap=gap, history=True) for gap in (0.002, None)
    )
    assert quick.gap.item() <= 0.002
    assert quick.history.shape[-1] <= 4 and full.history.shape[-1] == 40


def test_prices_are_the_marginal_units_cost():
    assert uc.solve(uc.load("kazarlis10")).best().prices[0] == pytest.approx(17.26 + 2 * 0.00031 * 245)


def test_without_ramps_no_outside_solver_is_loaded():
    done = command("solve", "kazarlis10", PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0
    assert "uc_torch.kernels.ascent" in done.stderr and "highspy" not in done.stderr


@pytest.mark.parametrize("size", [1e4, 1e6, 1e9, 1e12])
def test_an_unused_backstop_does_not_change_the_optimum(size):
    plain = replace(uc.load("kazarlis10"), reserve=None)
    backstop = uc.Unit("shed", 0, size, uc.Quadratic(0, 1e5), must_run=True, initially_on=True)
    result = uc.solve(replace(plain, units=[*plain.units, backstop]), runs=4)
    assert result.cost.tolist() == [pytest.approx([550_834.75] * 4, abs=0.01)]


@pytest.mark.parametrize("polish", [False, True])
def test_a_unit_whose_minimum_is_above_demand_is_switched_off(polish):
    problem = uc.Problem([uc.Unit("a", 20, 100, uc.Quadratic(0, 20))], [10], shedding_cost=3000)
    result = uc.solve(problem, uc.Guided(polish=polish), runs=8)
    assert result.feasible.all() and (result.cost == 30_000).all()


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
@pytest.mark.parametrize("seed", sample(range(6)))
def test_each_scenario_equals_that_scenario_solved_alone(seed):
    problem = varied_problem(
        seed, ramps=seed == 5, scenarios=4, own_rules=False, most_units=9, most_periods=12
    )
    problem = replace(problem, shedding_cost=400, allow_surplus=seed % 2, status={})
    method = uc.Guided(polish=False, iterations=40)
    together = uc.solve(problem, method, runs=2)
    assert len(together.impossible) < 4
    for index in set(range(4)) - set(together.impossible):
        alone = uc.solve(problem.scenario(index), method, runs=2)
        assert torch.equal(alone.commitment[0], together.commitment[index])
        assert torch.equal(alone.cost[0], together.cost[index])
        assert alone.lower_bound[0] == together.lower_bound[index]


def test_outages_and_fuel_prices_on_a_large_fleet():
    tight = uc.load("synthetic100")
    problem = uc.sample_scenarios(
        tight.with_scenarios(0.9 * tight.demand), 3, outage_rate=0.02, fuel_error=0.1
    )
    result = uc.solve(problem)
    assert result.feasible.all() and result.gap.median() < 1e-3
    assert result.cost[2] == uc.solve(problem.scenario(2)).cost[0]
    assert result.best(2).feasible
