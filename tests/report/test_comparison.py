"""Was it worth it?"""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import command, hedged, unit
from scipy import stats

import uc_torch as uc
from uc_torch.cases.mean import mean_forecast

PRICED = replace(hedged((50, 150, 60, 70), None), shedding_cost=200)


def test_on_paper():
    compared = uc.compare_plans(PRICED, fresh=PRICED.with_scenarios([[40], [120], [130]]))
    costs = {name: own.cost.tolist() for name, own in compared.given.plans.items()}
    assert costs == {
        "two-stage": pytest.approx([900, 2900, 1000, 1100]),
        "mean forecast": pytest.approx([500, 11_000, 600, 700]),
        "perfect foresight": pytest.approx([500, 2900, 600, 700]),
    }
    saved = [-400, 8100, -400, -400]
    interval = stats.ttest_1samp(saved, 0).confidence_interval()
    assert compared.given.value_of_two_stage == pytest.approx((1725, *interval, 4))
    assert compared.given.value_of_foresight.mean == pytest.approx(300)
    assert compared.fresh.value_of_two_stage.mean == pytest.approx((-400 + 3000 + 4700) / 3)
    assert compared.result.expected_cost.item() == pytest.approx(1475)
    assert "saves 1,725 ± 6,763, which may be chance" in str(compared)


def test_a_held_out_scenario_meets_a_plan_that_was_made_without_it():
    held_out = uc.compare_plans(PRICED, "milp").fresh
    assert held_out.plans["two-stage"].cost.tolist() == pytest.approx([900, 11_000, 1000, 1100])
    many = replace(hedged(range(10, 80, 10), None), shedding_cost=200)
    assert uc.compare_plans(many, "milp").fresh.plans["two-stage"].cost == pytest.approx(range(100, 800, 100))


def test_a_plan_that_fails_never_looks_cheap():
    compared = uc.compare_plans(replace(PRICED, shedding_cost=None))
    given = compared.given
    assert np.isnan(given.expected_cost("mean forecast").mean)
    assert given.failure_rate("mean forecast")[:3] == pytest.approx(
        (0.25, *stats.binomtest(1, 4).proportion_ci(method="wilson"))
    )
    assert given.value_of_two_stage == pytest.approx((-400, -400, -400, 3))
    assert all(
        words in str(compared) for words in ("INFEASIBLE", "mean forecast in 25.0%", "costs an extra 400")
    )
    json.dumps(compared.summary(), allow_nan=False)
    assert "feasible in 3 of 4" in [text.get_text() for text in compared.plot().axes[0].texts]


def test_weights_count():
    given = uc.compare_plans(replace(hedged(), shedding_cost=200)).given
    assert given.value_of_two_stage.mean == pytest.approx(0.9 * -400 + 0.1 * 8100)


def test_the_mean_forecast_derates_a_unit_until_it_is_likely_out():
    units = [unit("A", 90, 100), unit("B", 10, 100, fast_start=True)]
    status = [[np.nan, 1, 0], [0, np.nan, 0]]
    problem = uc.Problem(units, [[10, 20, 30], [50, 20, 30]], weights=[3, 1]).with_scenarios(
        available=dict.fromkeys("AB", [[100, 0, 1e9], [0, 100, 60]]), status=dict.fromkeys("AB", status)
    )
    mean = mean_forecast(problem)
    assert mean.demand.tolist() == [[20, 20, 30]]
    assert [mean.available[name][0].tolist() for name in "AB"] == [[90, 0, 90], [75, 0, 90]]
    np.testing.assert_equal([mean.status[name][0] for name in "AB"], [[0, 1, 0], [np.nan, np.nan, 0]])


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (PRICED.scenario(0), {}, "has one scenario"),
        (PRICED, {"fresh": uc.Problem([unit()], [5])}, "other units"),
        (PRICED, {"fresh": uc.Problem(PRICED.units, [5, 5])}, "2 periods"),
        (PRICED, {"fresh": 100}, "fresh is 100"),
        (PRICED, {"sed": 1}, "seed"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises(uc.InputError, match=message):
        uc.compare_plans(problem, **options)


def test_one_flag(tmp_path):
    uc.save_problem(PRICED, tmp_path / "day.json")
    uc.save_problem(PRICED.with_scenarios([[40], [120], [130]]), tmp_path / "fresh.json")
    flags = ["--compare-plans", "--fresh", "fresh.json", "--plot", "worth.svg", "--json"]
    told = json.loads(command("solve", "day.json", *flags, cwd=tmp_path).stdout)
    assert told["expected_cost"] == pytest.approx(1475)
    assert told["comparison"]["fresh"]["value_of_two_stage"]["mean"] == pytest.approx(7300 / 3)
    assert "3 fresh scenarios" in (tmp_path / "worth.svg").read_text()
