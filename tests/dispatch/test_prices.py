"""Prices: the cost of one more MW, else of one less, else the dearest running unit's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import draws, optimum, seeds, unit
from hypothesis import given, settings
from random_problems import random_problem, varied_problem

import uc_torch as uc
from uc_torch.report.text import schedule_text

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
ALONE = unit("a", 20, price=20)
IDLE = unit("idle", 10, 50, price=2000, fixed=100)
RAMPED = replace(ALONE, ramp_up=30, ramp_down=30, initially_on=True, initial_power=50)
FIXED = [unit("x", 30, 30, price=7), unit("y", 20, 20, price=9), IDLE]


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize(
    ("problem", "prices"),
    [
        (uc.Problem([RAMPED], [80, 100, 70, 40, 20]), [20] * 5),
        (uc.Problem([ALONE, IDLE], [60, 100, 20]), [20] * 3),
        (uc.Problem([ALONE, IDLE], [60, 100, 20], shedding_cost=500), [20, 500, 20]),
        (uc.Problem([ALONE], [60, 20]), [20, 20]),
        (uc.Problem(FIXED, [50]), [9]),
        (uc.Problem([ALONE], [90], [10]), [20]),
        (uc.Problem([ALONE], [90], [10], reserve_shortfall_cost=7), [27]),
        (uc.Problem([replace(ALONE, must_run=True)], [50], shedding_cost=5), [5]),
        (uc.Problem([ALONE], [10], allow_surplus=True), [0]),
        (uc.Problem([ALONE], [30, 50], renewables=[uc.Renewable("wind", [40, 30], price=1)]), [1, 20]),
    ],
)
def test_on_paper(problem, prices, method):
    assert uc.solve(problem, method).best().prices == pytest.approx(prices)


@settings(max_examples=draws(40))
@given(seeds)
def test_by_finite_differences(seed):
    ramps = seed % 2
    problem = (
        varied_problem(seed, ramps=ramps) if seed % 4 < 2 else random_problem(seed, ramps=ramps, extras=True)
    )
    if (result := optimum(problem)) is None:
        return
    step = 1e-3
    nudges = step * np.vstack([np.eye(problem.periods), -np.eye(problem.periods)])
    nudged = uc.evaluate(problem.with_scenarios(problem.demand + nudges), result.commitment[0, 0])
    more, less = ((nudged.cost - uc.evaluate(problem, result.commitment[0, 0]).cost) / step).reshape(2, -1)
    can_rise, can_fall = nudged.feasible.reshape(2, -1)
    expected = more.where(can_rise, -less).clamp(max=problem.shedding_cost or np.inf)
    assert result.prices.isfinite().all()
    np.testing.assert_allclose(
        result.prices[0, 0][can_rise | can_fall], expected[can_rise | can_fall], atol=0.02
    )


def test_every_method_gives_the_same_prices_for_the_same_commitment():
    problem = uc.Problem([unit(price=20), unit("B", price=30, fixed=50)], [60, 150, 100])
    for method in ("guided", "milp", uc.HPSO(iterations=50), uc.HPSOHourly(iterations=50)):
        assert uc.solve(problem, method, runs=2).prices.tolist() == [[[20, 30, 20]] * 2]


def test_an_infeasible_run_has_no_prices():
    result = uc.solve(uc.Problem([unit()], [[50], [500]]))
    assert result.prices.isnan().flatten().tolist() == [False, True]
    assert result.best(1).prices is None


def test_people_read_prices_per_mwh_and_periods_by_their_name():
    units = pd.DataFrame({"Unit": ["A"], "Pmax": [200], "Marginal cost ($/MWh)": [30]})
    result = uc.solve(uc.load(units, demand=[80, 90], period_hours=0.25))
    header, first = schedule_text(result.best()).splitlines()[:2]
    assert result.prices.tolist() == [[[7.5, 7.5]]]
    assert header.startswith("Period") and header.endswith("Price (per MWh)") and first.endswith(" 30")
