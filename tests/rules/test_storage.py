"""Stores, against answers on paper and the MILP."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import batch_of, change_settings, optimum, seeds, unit
from hypothesis import given
from random_problems import stored_problem
from search_quality import assert_near_the_optimum

import uc_torch as uc
from uc_torch.kernels.ascent.stores import best_plans

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
FLEET = [unit("base", 0, 100, 10), unit("peak", 0, 100, 50)]


def shifting(demand=(60, 140), hours=1, **store):
    """Without the store, two periods cost 600 + 3,000."""
    return uc.Problem(FLEET, demand, storage=[uc.Storage("S", 30, 100, **store)], period_hours=hours)


ON_PAPER = {
    "lossless": (shifting(), 3600 - 30 * 40),
    "both efficiencies": (shifting(charge_efficiency=0.8, discharge_efficiency=0.5), 3600 + 300 - 12 * 50),
    "standing loss, from the first period": (
        shifting(standing_loss=0.5, initial_energy=20),
        3600 + 300 - (10 + 30) / 2 * 50,
    ),
    "hours turn MW into MWh": (shifting(hours=10), 3600 - 10 * 40),
    "costs": (shifting(charge_cost=1, discharge_cost=2, holding_cost=4), 3600 - 30 * 33),
    "inflow and spill": (shifting(inflow=[150, 0], spill_cost=2, charge_max=0), 3600 - 300 - 1500 + 20 * 2),
    "a final level": (shifting(final_min=20), 3600 + 300 - 10 * 50),
    "a final value": (shifting(final_value=60), 3600 - 30 * 50 - 30 * 10),
    "the peak comes first": (shifting((140, 60)), 3600),
    "and the store is cyclic": (shifting((140, 60), cyclic=True), 3600 - 30 * 40),
    "no units": (
        uc.Problem(
            [],
            [10, 10],
            renewables=[uc.Renewable("grid", [50, 50], price=[1, 9])],
            storage=[uc.Storage("S", 30, 6)],
        ),
        16 + 4 * 9,
    ),
    "shed load cannot charge": (
        uc.Problem(
            [unit("A", 0, 50, 200)], [10], shedding_cost=100, storage=[uc.Storage("S", 30, 30, final_min=30)]
        ),
        10 * 100 + 30 * 200,
    ),
}


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize("name", ON_PAPER)
def test_answers_on_paper(name, method, device):
    problem, cost = ON_PAPER[name]
    result = uc.solve(problem, method, device=device)
    best = result.best()
    assert best.feasible and not best.simultaneous_use
    assert (best.cost, result.cost.item()) == pytest.approx((cost, cost), rel=1e-7)
    assert result.lower_bound.item() <= cost + 1e-6


def test_without_kernels():
    problem, cost = ON_PAPER["and the store is cyclic"]
    result = uc.solve(problem, uc.Guided(ascent_steps=150), compile=False)
    assert result.cost.item() == pytest.approx(cost) and 0.99 * cost < result.lower_bound.item() <= cost


def test_a_store_carries_a_price_from_one_period_to_the_next():
    problem = shifting((60, 110), charge_efficiency=0.8)
    assert uc.solve(problem).best().prices == pytest.approx([10, 12.5])


def test_charging_while_discharging_is_reported_where_it_pays():
    paid = uc.Renewable("wind", [50, 0], price=-20)
    lossy = uc.Storage("S", 20, 0, charge_efficiency=0.5)
    best = uc.solve(uc.Problem(FLEET, [10, 10], renewables=[paid], storage=[lossy])).best()
    assert best.cost == pytest.approx(-20 * 20 + 100) and best.summary()["simultaneous_use"] == {"S": [1]}
    free = uc.Problem(FLEET, [10, 10], renewables=[replace(paid, price=None)], storage=[lossy])
    assert uc.solve(free).best().simultaneous_use == {}


@pytest.mark.parametrize(
    ("plan", "rule", "amount"),
    [
        ([[35, 0, 0, 35], [0, 30, 0, 5]], "storage_charge", 5),
        ([[30, 0, 0, 30], [6, 36, 0, 0]], "storage_discharge", 6),
        ([[30, 0, 2, 28], [0, 28, 0, 0]], "storage_spill", 2),
        ([[20, 0, 0, 27], [0, 27, 0, 0]], "storage_balance", 7),
        ([[0, 4, 0, -4], [4, 0, 0, 0]], "storage_energy", 4),
        ([[30, 0, 0, 30], [0, 17, 0, 13]], "storage_final", 3),
    ],
)
def test_each_broken_rule_is_named(plan, rule, amount):
    problem = shifting(final_max=10)
    plan = np.array(plan, float)[:, None]
    needed = problem.demand[0] + plan[:, 0, 0] - plan[:, 0, 1]
    power = np.stack([needed.clip(max=100), (needed - 100).clip(0)], 1)
    schedule = uc.Schedule(problem, np.ones((2, 2)), power, storage=plan)
    assert [(v.rule, v.unit, v.amount) for v in schedule.violations] == [(rule, "S", amount)]
    assert uc.evaluate(problem, np.ones((2, 2)), power, storage=plan).violation.item() == amount


@given(seeds)
def test_the_batched_check_agrees_with_the_plain_one(seed):
    problem = stored_problem(seed)
    on = batch_of(problem).all_on()[0, 0]
    found = uc.evaluate(problem, on)
    draw = np.random.default_rng(seed)
    nudged = found.storage + torch.tensor(draw.normal(size=found.storage.shape) * (draw.random() < 0.5))
    checked = uc.evaluate(problem, on, found.power, storage=nudged)
    plain = uc.Schedule(problem, on, found.power, storage=nudged)
    assert plain.feasible == checked.feasible.item()
    assert plain.cost == pytest.approx(checked.cost.item(), rel=1e-9, abs=1e-6)


@given(seeds)
def test_a_stores_answer_to_prices_is_the_linear_programmes(seed):
    problem = stored_problem(seed, most=1, most_periods=20)
    price = np.random.default_rng(seed).uniform(-10, 60, problem.periods)
    ample = np.full(problem.periods, 1e4)
    store = replace(problem.storage[0], cyclic=False)
    market = uc.Problem(
        [], 0 * ample, renewables=[uc.Renewable("market", ample, -ample, price)], storage=[store]
    )
    if (exact := optimum(market)) is not None:
        stores = batch_of(market).rows.stores
        answer = best_plans(
            stores, torch.tensor(price[None, :, None]), torch.zeros(1, 1, dtype=torch.float64)
        )
        for_all_charging = (price * np.ravel(store.charge_max)).sum()
        assert answer.cost.item() + for_all_charging == pytest.approx(exact.cost.item(), rel=1e-7, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_tiny_problems_with_the_polish_end_near_the_optimum(seed):
    assert_near_the_optimum(stored_problem(seed))


def test_a_fleet_on_which_every_flight_ends_nearly_one_per_cent_too_dear():
    problem = stored_problem(167, most_units=10, most_periods=30)
    assert uc.solve(problem).best().cost == pytest.approx(75_895.54, rel=1e-3)  # the MILP's optimum


def test_series_by_scenario_give_what_each_gives_alone(device):
    lake = uc.Storage("lake", 120, 900, charge_max=0, inflow=20, final_min=100)
    problem = replace(uc.load("kazarlis10"), storage=[lake, uc.Storage("cell", 60, 120, cyclic=True)])
    wet = {"inflow": np.outer([0.5, 1, 4], np.linspace(10, 30, 24)), "initial_energy": [0, 300, 900]}
    many = problem.with_scenarios(storage={"lake": wet})
    method = uc.Guided(iterations=30, polish=False)
    together = uc.solve(many, method, runs=2, device=device)
    assert together.feasible.all() and (together.cost[:-1] > together.cost[1:]).all()
    alone = uc.solve(many.scenario(1), method, first_run=1, device=device)
    assert torch.equal(alone.storage[0, 0], together.storage[1, 1])
    assert uc.stress_test(many, together.best(0)).feasible[0]


def test_a_stress_test_finds_the_dispatch_that_holds_the_reserve():
    fleet = [unit("base", 0, 100, 10)]
    problem = uc.Problem(fleet, [50, 100], [0, 20], storage=[uc.Storage("S", 30, 30, charge_efficiency=0.8)])
    found = uc.stress_test(problem, np.ones((2, 1)))
    assert found.feasible.item() and found.cost.item() == pytest.approx(10 * (75 + 80))


def test_a_feasible_start_is_never_made_worse(monkeypatch):
    change_settings(monkeypatch, "repair", rounds=0)
    problem = replace(uc.load("kazarlis10"), storage=[uc.Storage("cell", 100, 300)])
    good = uc.solve(problem).best()
    hasty = uc.Guided(iterations=1, ascent_steps=1, polish=False)
    assert uc.solve(problem, hasty).cost.item() > good.cost + 1
    assert uc.solve(problem, hasty, start=good).best().cost <= good.cost + 1e-6


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (shifting(final_min=70), "in hour 2 store S stays 10 MWh from its energy limits"),
        (shifting(cyclic=True, inflow=-35), "store S stays 10 MWh from the energy that it began with"),
        (shifting((60, 240)), "10 MW above all that the fleet can give, with every store discharging"),
        (shifting((220, 220), initial_energy=25), "under the energy limits of store S"),
    ],
)
def test_what_is_impossible_is_named(problem, words):
    with pytest.raises(uc.ImpossibleError, match=words):
        uc.solve(problem)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: shifting(charge_efficiency=90), "store S: charge_efficiency is 90; give a share"),
        (lambda: shifting(standing_loss=1), "standing_loss is 1"),
        (lambda: shifting(energy_min=[0, 101]), "above energy_max in period 2"),
        (lambda: shifting(final_min=101), "final_min is above energy_max"),
        (lambda: shifting(cyclic=True, initial_energy=5), "chooses its own initial_energy"),
        (lambda: shifting(inflow=[1, 2, 3]), "inflow of store S has 3 periods"),
        (lambda: shifting().with_scenarios(storage={"S": {"inflo": 1}}), "did you mean 'inflow'"),
        (lambda: uc.solve(shifting(), "hpso"), "cannot honour storage"),
        (lambda: uc.evaluate(shifting(), np.ones((2, 2)), np.ones((2, 2))), "power and storage together"),
        (lambda: uc.Schedule(shifting(), np.ones((2, 2)), np.ones((2, 2))), "periods × stores × 4"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(uc.InputError, match=words):
        mistake()
