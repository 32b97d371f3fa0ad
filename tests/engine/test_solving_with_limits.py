"""Solving with limits: answers known from paper, brute force and finite differences."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from helpers import command, optimum, sample, triangle, unit
from random_limits import limited_problem, with_limits, with_limits_on_bits
from random_problems import random_problem, two_stage_problem
from search_quality import SEARCH_ALONE, assert_near_the_optimum

import uc_torch as uc

EXACT = [SEARCH_ALONE, "milp"]
BASELINES = [
    "priority-list",
    "lagrangian",
    uc.BPSO(iterations=20),
    uc.GA(iterations=20),
    uc.DE(iterations=20),
]


def town(*limits, demand=(80, 80, 80, 80), **options):
    """Gas costs 30 and oil 70, so a MWh of gas saves 40. The spare unit costs 100 to have on."""
    units = [
        unit("gas", 0, 100, 30),
        unit("oil", 0, 100, 70, fixed=1),
        unit("spare", 10, 50, 90, fixed=100, initially_on=False),
    ]
    return uc.Problem(units, demand, constraints=limits, **options)


def gas(**bounds):
    return uc.Limit("gas", output={"gas": 2}, **bounds)


ALL_GAS = 4 * 80 * 30
about = partial(pytest.approx, abs=4.01)  # the oil unit costs 1 for each hour that it is on


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("limit", "oil_mwh", "paid", "use", "prices"),
    [
        (gas(at_most=120), 80, 0, [120] * 4, [20] * 4),
        (gas(at_most=[200, 120, 200, 200]), 20, 0, [160, 120, 160, 160], [0, 20, 0, 0]),
        (gas(at_most=600, per="horizon"), 20, 0, [600], [20]),
        (gas(at_most=[440, 170], per=3), 20, 0, [440, 160], [20, 0]),
        (gas(at_most=600, per="horizon", price=5), 0, 200, [640], [5]),
        (gas(at_most=600, per="horizon", price=50), 20, 0, [600], [20]),
        (uc.Limit("gas", output={"oil": 1}, at_least=30, per=2), 60, 0, [30, 30], [40, 40]),
        (gas(at_least=500, at_most=500, per="day"), 70, 0, [500], [20]),
    ],
)
def test_a_limit_on_output(method, limit, oil_mwh, paid, use, prices):
    result = uc.solve(town(limit), method)
    best = result.best()
    assert best.feasible and best.cost == about(ALL_GAS + 40 * oil_mwh + paid)
    assert best.limit_use["gas"] == pytest.approx(use)
    assert best.shadow_prices["gas"] == pytest.approx(prices)
    assert best.cost * 0.999 < result.lower_bound.item() <= best.cost + 1e-6


@pytest.mark.parametrize("method", EXACT)
def test_over_several_periods_output_counts_mwh(method):
    best = uc.solve(town(gas(at_most=300, per="horizon"), period_hours=0.5), method).best()
    assert best.power[:, 0].sum() == pytest.approx(300)
    assert best.shadow_prices["gas"] == pytest.approx([40])  # costs are by the period


@pytest.mark.parametrize("method", EXACT)
def test_an_interface(method):
    """Two thirds of the cheap unit's output take the direct line, and a third of the dear one's."""
    limit = uc.Limit("tie", flow={"direct": 1}, at_most=80)
    best = uc.solve(replace(triangle(math.inf), constraints=[limit]), method).best()
    assert best.power[0] == pytest.approx([90, 60]) and best.shadow_prices["tie"] == pytest.approx([60])


@pytest.mark.parametrize("method", EXACT)
def test_a_capped_renewable_is_curtailed_though_it_is_free(method):
    limit = uc.Limit("wind", output={"wind": 1}, at_most=100, per="horizon")
    best = uc.solve(town(limit, renewables=[uc.Renewable("wind", [50] * 4)]), method).best()
    assert best.feasible and best.cost == pytest.approx(220 * 30)
    assert best.injections.sum() == pytest.approx(100) and best.shadow_prices["wind"] == pytest.approx([30])


@pytest.mark.parametrize("method", EXACT)
def test_a_stores_output_is_its_discharge_less_its_charge(method):
    store = uc.Storage("lake", 50, 500, initial_energy=200)
    limit = uc.Limit("water", output={"lake": 1}, at_most=70, per="horizon")
    best = uc.solve(town(limit, storage=[store]), method).best()
    assert best.cost == pytest.approx(250 * 30) and best.storage[-1, 0, 3] == pytest.approx(130)


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    "limit",
    [
        gas(at_most=120),
        gas(at_most=500, per="horizon"),
        uc.Limit("online", on={"gas": 1, "oil": 1, "spare": 1}, at_least=2),
        uc.Limit("take", output={"spare": 1}, at_least=60, per="horizon"),
    ],
)
def test_the_baselines_keep_a_limit(method, limit):
    best = uc.solve(town(limit), method).best()
    assert best.feasible and ALL_GAS < best.cost <= 1.1 * optimum(town(limit)).cost.item()


def test_hpso_refuses_a_limit():
    with pytest.raises(uc.InputError, match="limits"):
        uc.solve(town(gas(at_most=120)), "hpso")


def least_cost_by_brute_force(problem):
    """The limits count only bits, so each commitment keeps the dispatch that it has without them."""
    shape = (problem.periods, len(problem.units))
    plans = torch.tensor(list(itertools.product([False, True], repeat=math.prod(shape)))).reshape(-1, *shape)
    free = uc.evaluate(replace(problem, constraints=[]), plans[None])
    legal = zip(plans[free.feasible[0]], free.power[0, free.feasible[0]], strict=True)
    schedules = [uc.Schedule(problem, *plan) for plan in legal]
    return min((schedule.cost for schedule in schedules if schedule.feasible), default=None)


@pytest.mark.parametrize("seed", sample(range(30)))
def test_limits_on_bits_agree_with_brute_force(seed):
    sizes = {"fewest_units": 3, "most_units": 3, "fewest_periods": 4, "most_periods": 4}
    problem = with_limits_on_bits(random_problem(seed, ramps=seed % 2, **sizes), seed)
    least = least_cost_by_brute_force(problem)
    if least is None:
        assert optimum(problem) is None
        return
    assert optimum(problem).cost.item() == pytest.approx(least, rel=1e-5)
    searched = uc.solve(problem, SEARCH_ALONE)
    assert searched.best().feasible and searched.cost.item() == pytest.approx(least, rel=1e-5)
    assert searched.lower_bound.item() <= least + 1e-6 * abs(least)


@pytest.mark.parametrize("seed", sample(range(25)))
def test_a_shadow_price_is_what_more_room_saves(seed):
    """With the commitment held. Where the cost has a corner, it lies between the slopes on its two sides."""
    problem = limited_problem(seed, fewest_periods=3)
    if (result := optimum(problem)) is None:
        return
    best = result.best()
    held = uc.evaluate(problem, result.commitment).cost.item()
    step = 1e-2
    for limit in problem.limits:
        block = np.argmax(best.shadow_prices[limit.name])
        room = step * (np.arange(len(best.limit_use[limit.name])) == block)

        def saving(times, limit=limit, room=room):
            sides = {"at_most": times * room, "at_least": -times * room}
            bounds = {
                x: getattr(limit, x) + more for x, more in sides.items() if getattr(limit, x) is not None
            }
            if np.any(bounds.get("at_least", -math.inf) > bounds.get("at_most", math.inf)):
                return math.inf
            moved = uc.evaluate(problem.with_scenarios(limits={limit.name: bounds}), result.commitment)
            return times * (held - moved.cost.item()) / step if moved.feasible.item() else math.inf

        if limit.output or limit.flow:
            assert saving(1) - 0.02 <= best.shadow_prices[limit.name][block] <= saving(-1) + 0.02


@pytest.mark.parametrize("seed", sample(range(100, 125)))
def test_guided_ends_near_the_optimum_under_any_limits(seed):
    assert_near_the_optimum(limited_problem(seed))


@pytest.mark.parametrize("seed", sample(range(10)))
def test_and_in_two_stages(seed):
    assert_near_the_optimum(with_limits(two_stage_problem(seed, most_scenarios=3), seed), two_stage=True)


def test_each_scenario_of_two_stages_keeps_its_own_budget():
    """The dry scenario needs 20 MWh of oil, and so both have that unit on."""
    problem = town(gas(at_most=[[700], [600]], per="horizon"))
    result = uc.solve(problem, SEARCH_ALONE, two_stage=True)
    assert result.cost[:, 0].tolist() == about([ALL_GAS, ALL_GAS + 800])


@pytest.mark.parametrize("term", ["output", "on", "starts"])
def test_a_limit_that_never_binds_changes_nothing(term):
    problem = uc.load("kazarlis20")
    limit = uc.Limit("far", **{term: dict.fromkeys(problem.unit_names, 1)}, at_most=1e6, per="day")
    free, limited = (
        uc.solve(own, SEARCH_ALONE, runs=2) for own in (problem, replace(problem, constraints=[limit]))
    )
    assert torch.equal(limited.commitment, free.commitment)
    assert torch.allclose(limited.cost, free.cost) and torch.equal(limited.lower_bound, free.lower_bound)


def test_levels_of_a_cap_solve_in_one_batch_as_they_do_alone():
    problem = uc.load("kazarlis10", periods=12)
    cap = uc.Limit("coal", output={"G1": 1, "G2": 1}, at_most=[[2e4], [9900], [9300]], per="horizon")
    problem = replace(problem, constraints=[cap])
    together = uc.solve(problem, SEARCH_ALONE)
    assert together.feasible.all() and (together.cost.diff(dim=0) > 0).all()
    for index in range(3):
        alone = uc.solve(problem.scenario(index), SEARCH_ALONE)
        assert torch.equal(alone.commitment[0], together.commitment[index])
        assert alone.lower_bound.item() == pytest.approx(together.lower_bound[index].item(), rel=1e-12)


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize(
    "limit",
    [
        uc.Limit("too much", output={"spare": 1}, at_least=201, per="horizon"),
        uc.Limit("too much", on={"gas": 1, "oil": 1}, at_least=3),
        uc.Limit("too much", output={"gas": 1, "oil": 1}, at_most=100, per="horizon"),  # only beside demand
    ],
)
def test_an_impossible_limit_is_named(method, limit):
    with pytest.raises(uc.ImpossibleError, match="too much") as error:
        uc.solve(town(limit, uc.Limit("harmless", on={"gas": 1}, at_least=1)), method)
    assert "harmless" not in str(error.value)


def dry_week(**bounds):
    """Water is free. It saves 30 a MWh on the first four days, and 70 on the last two."""
    units = [unit("hydro", 0, 50, 0), unit("gas", 0, 100, 30), unit("oil", 0, 100, 70)]
    water = uc.Limit("water", output={"hydro": 1}, **{"at_most": 400, "per": "horizon"} | bounds)
    return uc.Problem(units, [90] * 16 + [150] * 8, constraints=[water])


@pytest.mark.parametrize("method", ["guided", "milp", "priority-list"])
def test_a_rolled_budget_is_spent_where_it_is_worth_most(method):
    result = uc.solve(dry_week(at_most=300), method, window=8, step=4)
    best = result.best()
    assert best.feasible and best.power[16:, 0].sum() == pytest.approx(300, abs=1)
    assert best.cost == pytest.approx(optimum(dry_week(at_most=300)).cost.item(), rel=1e-3)
    assert best.shadow_prices["water"] == pytest.approx([70])
    assert method != "guided" or 0 <= result.gap.item() < 0.01


@pytest.mark.parametrize(
    "bounds", [{"per": 10}, {"per": 3}, {"price": 50}, {"at_least": 400}, {"at_most": [[100], [900]]}]
)
def test_rolling_loses_little_under_any_blocks(bounds):
    problem = dry_week(**{"at_most": 400} | bounds)
    rolled = uc.solve(problem, SEARCH_ALONE, window=8, step=4)
    exact = optimum(problem).cost
    assert rolled.feasible.all() and (rolled.cost <= 1.002 * exact).all()
    assert (rolled.lower_bound <= exact[:, 0] + 1e-6).all()


def test_a_study_solves_each_level_of_a_cap(tmp_path):
    uc.save_problem(town(gas(at_most=600, per="horizon")), tmp_path / "town.json")
    spec = 'methods = ["guided"]\nproblems = ["town.json"]\nruns = 1\n'
    (tmp_path / "study.toml").write_text(spec + "[scenarios]\nlimits.gas.at_most = [600, 560]")
    done = command("study", "study.toml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert uc.Study(tmp_path / "out").runs.cost.tolist() == about([ALL_GAS + 800, ALL_GAS + 1600])


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("term", [{"output": {"gas": 1}, "at_most": 200}, {"on": {"gas": 1}, "at_most": 4}])
def test_a_window_leaves_what_later_demand_will_force(method, term):
    """Gas would be far cheaper than oil for the first hours' last MW, but the later hours need it all."""
    units = [unit("base", 0, 100, 10), unit("gas", 0, 50, 30), unit("oil", 0, 20, 70, fixed=20_000)]
    problem = uc.Problem(units, [101] * 4 + [170] * 4, constraints=[uc.Limit("gas", **term, per="horizon")])
    rolled = uc.solve(problem, method, window=4, step=2).best()
    assert rolled.feasible and rolled.cost == pytest.approx(optimum(problem).cost.item())


@pytest.mark.parametrize("method", EXACT)
def test_surplus_counts_as_reserve_while_a_limit_makes_wind_run(method):
    """The fixed unit gives 30 MW too much, which is all the reserve that is needed."""
    units = [unit("fixed", 80, 80, 10), unit("dear", 0, 100, 50, fixed=5000)]
    limit = uc.Limit("green", output={"wind": 1}, at_least=10)
    options = {"renewables": [uc.Renewable("wind", [40] * 2)], "allow_surplus": True, "constraints": [limit]}
    result = uc.solve(uc.Problem(units, [50] * 2, reserve=[20] * 2, **options), method)
    assert result.best().feasible and result.cost.item() == pytest.approx(1600)
    assert result.lower_bound.item() <= 1600 + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_scenario_in_which_no_limit_binds_is_not_searched_again_for_anothers_sake(seed):
    problem = uc.generate(10, periods=8, seed=seed)
    use = uc.solve(problem).best().power.sum(0)
    bounds = {"at_most": [[1e6], [0.8 * use.max()]], "per": "horizon"}
    limit = uc.Limit("cap", output={problem.unit_names[use.argmax()]: 1}, **bounds)
    problem = replace(problem, constraints=[limit])
    hasty = uc.Guided(particles=1, iterations=1)
    together, alone = (uc.solve(own, hasty) for own in (problem, problem.scenario(0)))
    assert torch.equal(together.commitment[0], alone.commitment[0])
    assert together.evaluations[0] == alone.evaluations[0]
