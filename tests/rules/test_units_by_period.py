"""Outages, status, Pmin and costs by period and scenario, on paper."""

import numpy as np
import pytest
from helpers import unit

import uc_torch as uc

NAN = np.nan
DEAR = unit("dear", low=0, high=200, price=50)
both = pytest.mark.parametrize("method", ["guided", "milp"])


def outputs(method, first, demand, reserve=None, **series):
    """The first unit's, with a dear one beside it."""
    problem = uc.Problem([first, DEAR], demand, reserve, **{kind: {"A": x} for kind, x in series.items()})
    result = uc.solve(problem, method)
    best = result.best()
    assert best.feasible and best.cost == pytest.approx(result.cost.item())
    assert result.lower_bound.item() <= best.cost + 1e-6
    return pytest.approx(best.power[:, 0].tolist(), abs=1e-6)


@both
def test_availability_caps_output_and_below_pmin_is_an_outage(method):
    assert outputs(method, unit(), [80] * 4, available=[100, 60, 9, 500]) == [80, 60, 0, 80]


@both
def test_availability_caps_reserve_too(method):
    problem = uc.Problem([unit()], [50], [20], available={"A": 60}, shedding_cost=99)
    assert uc.solve(problem, method).best().power.tolist() == [[40]]


@both
def test_an_outage_wins_over_must_run_and_minimum_times_still_hold(method):
    forced = unit(price=90, must_run=True, initially_on=True, min_down=2)
    assert outputs(method, forced, [50] * 4, available=[100, 0, 100, 100]) == [10, 0, 0, 10]


@both
def test_an_outage_wins_over_the_up_time_that_the_initial_state_owes(method):
    owing = unit(price=90, initially_on=True, min_up=9, initial_periods=1)
    assert outputs(method, owing, [50] * 4, available=[100, 100, 0, 100]) == [10, 10, 0, 0]


@both
def test_no_unit_starts_a_run_that_an_outage_would_cut_short(method):
    assert outputs(method, unit(min_up=3), [50] * 5, available=[100, 100, 0, 100, 100]) == [0, 0, 0, 50, 50]


@both
def test_a_unit_ramps_down_to_an_outage_if_it_can_and_else_trips(method):
    slow = unit(initially_on=True, initial_power=60, ramp_down=20)
    assert outputs(method, slow, [90] * 4, available=[100, 100, 100, 0]) == [70, 50, 30, 0]
    assert outputs(method, slow, [90] * 2, available=[100, 0]) == [90, 0]
    assert outputs(method, slow, [90] * 2, available=[15, 100]) == [15, 90]


@both
def test_status_fixes_a_unit_and_its_minimum_times_follow(method):
    assert outputs(method, unit(price=90, min_up=2), [50] * 3, status=[1, NAN, NAN]) == [10, 10, 0]
    assert outputs(method, unit(min_down=2, initially_on=True), [50] * 3, status=[0, None, None]) == [
        0,
        0,
        50,
    ]


@both
def test_pmin_changes_and_ramps_act_on_whole_output(method):
    assert outputs(method, unit(), [30, 30], p_min=[40, 5]) == [0, 30]
    slow = unit(price=90, must_run=True, initially_on=True, ramp_up=20, ramp_down=30)
    assert outputs(method, slow, [90] * 4, p_min=[10, 10, 50, 10]) == [10, 30, 50, 20]


@both
def test_the_factor_multiplies_running_cost_alone_and_the_adder_comes_after(method):
    problem = uc.Problem([unit(fixed=100, startup=7)], [50, 50])
    changed = problem.with_scenarios(cost_factor={"A": [[2, 3], [1, 1]]}, cost_adder={"A": [4, -1]})
    assert uc.solve(changed, method).cost.flatten().tolist() == [7 + 5 * 600 + 150, 7 + 1200 + 150]


def test_the_checker_names_what_is_broken():
    problem = uc.Problem([unit()], [0, 50], available={"A": [0, 100]}, status={"A": [NAN, 0]})
    schedule = uc.Schedule(problem, [[1], [1]], [[0], [50]])
    assert [(v.rule, v.period) for v in schedule.violations] == [("outage", 1), ("status", 2)]
    assert uc.evaluate(problem, [[1], [1]]).violation.item() == 2


def test_a_stress_test_keeps_the_plan_through_outages_and_uses_the_weights():
    slow = unit(fixed=100, initially_on=True, initial_power=50, ramp_up=20, ramp_down=20, min_down=5)
    problem = uc.Problem([slow], [50, 50, 50], period_hours=2).with_scenarios(
        available={"A": [[100, 100, 100], [100, 0, 100]]}, weights=[3, 1]
    )
    stressed = uc.stress_test(problem, np.ones((3, 1)))
    assert stressed.cost.tolist() == pytest.approx([1800, 600 + 400])
    assert stressed.shortfall_probability.tolist() == [0, 0.25, 0.25]
    assert stressed.expected_unserved_energy == pytest.approx(0.25 * (50 + 20) * 2)
    assert uc.stress_test(uc.load(problem, periods=1), np.ones((1, 1))).feasible.all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"available": {"B": 5}}, "names 'B'"),
        ({"available": {"A": -1}}, "available of unit A.*at least 0"),
        ({"available": {"A": [1, 2, 3]}}, "3 periods"),
        ({"status": {"A": 0.5}}, "status of unit A holds 0.5"),
        ({"p_min": {"A": 101}}, "above its Pmax"),
        ({"cost_factor": {"A": [[1], [2]]}, "cost_adder": {"A": [[1], [2], [3]]}}, "scenarios"),
        ({"weights": [1, 2]}, "one weight for each"),
        ({"weights": [0]}, "not all zero"),
    ],
)
def test_bad_series(change, message):
    with pytest.raises(uc.InputError, match=message):
        uc.Problem([unit()], [50, 50]).with_scenarios(**change)
