"""Units that begin in another state in each scenario."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import SAMPLES, sample, unit
from random_problems import varied_problem

import uc_torch as uc
from uc_torch.cases.mean import mean_forecast

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")


def coal_and_gas(**coal):
    """In hour 1, coal gives 80, 50 and 0 MW in the three scenarios; in hour 2, 80, 70 and 30."""
    slow = unit("coal", 10, 100, 10, min_down=3, ramp_up=20, **coal)
    state = {"initially_on": [1, 1, 0], "initial_periods": [5, 5, 2], "initial_power": [80, 30, 0]}
    problem = uc.Problem([slow, unit("gas", 0, 100, 50)], [80, 80])
    return problem.with_scenarios(initial_state={"coal": state})


COSTS = [1600, 1200 + 40 * 50, 300 + 130 * 50]


@pytest.mark.parametrize(
    "options", [{}, {"method": "milp"}, {"window": 1, "step": 1}], ids=["guided", "milp", "rolling"]
)
def test_each_scenario_begins_in_its_own_state(options):
    result = uc.solve(coal_and_gas(), **options)
    assert result.cost[:, 0].tolist() == pytest.approx(COSTS)
    checked = [result.best(scenario) for scenario in range(3)]
    assert all(own.feasible for own in checked) and [own.cost for own in checked] == pytest.approx(COSTS)


def in_random_states(problem, seed):
    """The batch, and each of its scenarios as a problem that was stated alone."""
    draw = np.random.default_rng([seed, 9])
    count = problem.scenarios
    states = {}
    for own in problem.units:
        on = draw.random(count) < 0.6
        states[own.name] = {
            "initially_on": on,
            "initial_periods": draw.integers(1, 6, count),
            "initial_power": on * draw.uniform(own.p_min, own.p_max, count),
            "initial_power_known": draw.random(count) < 0.8,
        }

    def alone(index):
        units = [replace(u, **{key: x[index] for key, x in states[u.name].items()}) for u in problem.units]
        return replace(problem.scenario(index), units=units)

    return problem.with_scenarios(initial_state=states), [alone(index) for index in range(count)]


@pytest.mark.parametrize("seed", sample(range(8)))
def test_a_scenario_of_the_batch_is_priced_and_checked_as_it_is_alone(seed):
    batch, alone = in_random_states(varied_problem(seed, ramps=seed % 4 > 0, scenarios=3), seed)
    assert [batch.scenario(index) for index in range(3)] == alone
    on = np.random.default_rng(seed).random((batch.periods, len(batch.units))) < 0.8
    together = uc.evaluate(batch, on)
    for index, own in enumerate(alone):
        found = uc.evaluate(own, on)
        assert together.cost[index].item() == pytest.approx(found.cost.item())
        assert together.violation[index].item() == pytest.approx(found.violation.item(), abs=1e-5)


@pytest.mark.parametrize("method", ["guided", uc.HPSO(iterations=5), "priority-list", "lagrangian"])
def test_a_scenario_of_the_batch_is_solved_as_it_is_alone(method):
    units = [unit(f"U{n}", 5, 60, 10 + 5 * n, 50, min_up=3, min_down=3, startup=90) for n in range(6)]
    batch, alone = in_random_states(uc.Problem(units, [[70, 110, 160, 60]] * 3), 0)
    costs = uc.solve(batch, method).cost[:, 0].tolist()
    assert costs == pytest.approx([uc.solve(own, method).cost.item() for own in alone])
    assert len(set(costs)) == 3


def test_a_state_that_all_scenarios_share_is_the_units_own():
    problem = coal_and_gas()
    assert problem.scenarios == 3 and problem == coal_and_gas() != problem.select([0, 2, 1])
    resting = problem.select([2, 2])
    assert resting.initial_state == {} and (resting.units[0].initially_on, resting.scenarios) == (False, 2)
    lower = problem.with_scenarios(initial_state={"coal": {"initial_power": [60, 30, 0]}})
    assert lower.initial_state["coal"]["initial_periods"].tolist() == [5, 5, 2]
    afresh = problem.with_scenarios(initial_state={"coal": {"initially_on": [False, True, True]}})
    assert afresh.initial_state["coal"]["initial_periods"].tolist() == [3, 1, 1]
    assert afresh.initial_state["coal"]["initial_power"].tolist() == [0, 10, 10]


def test_a_ramp_that_binds_in_one_scenario_alone_is_kept():
    units = [unit("coal", 10, 100, 50, ramp_down=90, initially_on=True), unit("gas", 0, 100, 10)]
    problem = uc.Problem(units, [80], initial_state={"coal": {"initial_power": [50, 130]}})
    assert uc.solve(problem).cost[:, 0].tolist() == pytest.approx([800, 40 * 50 + 40 * 10])


def test_two_stages_need_one_past_for_each_shared_unit():
    with pytest.raises(uc.InputError, match=r"unit coal has one commitment.*fast_start"):
        uc.solve(coal_and_gas(), two_stage=True)
    for method in ("guided", "milp"):
        for problem, costs in (
            (coal_and_gas(fast_start=True), COSTS),
            (coal_and_gas().select([0, 1]), COSTS[:2]),
        ):
            assert uc.solve(problem, method, two_stage=True).cost[:, 0].tolist() == pytest.approx(costs)


def test_an_impossible_scenario_is_explained_by_its_own_state():
    result = uc.solve(coal_and_gas().with_scenarios([160, 80]))
    assert list(result.impossible) == [1, 2]
    assert "of 30 MW" in result.impossible[1] and "owes down time" in result.impossible[2]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"cole": {}}, "did you mean 'coal'"),
        ({"coal": {"on": 1}}, "unknown field 'on'"),
        ({"coal": {"initially_on": [1, 2, 0]}}, "initially_on of scenario 1 is 2"),
        ({"coal": {"initial_periods": [1, 1.5, 1]}}, "give a whole number"),
        ({"coal": {"initial_power": np.array([1, np.nan, 1])}}, "is NaN"),
        ({"coal": {"initial_power": [1, 2]}}, "number of scenarios"),
        ({"gas": {"initial_periods": [1, 2]}}, "unit gas has 2 scenarios"),
    ],
)
def test_a_bad_state_is_named(state, message):
    with pytest.raises(uc.InputError, match=message):
        coal_and_gas().with_scenarios(initial_state=state)


@pytest.mark.parametrize(
    ("rules", "is_assumed"),
    [({"ramp_down": 20}, True), ({"ramp_down": 20, "initial_power_known": False}, False), ({}, False)],
)
def test_a_message_tells_of_an_assumed_output_only_where_that_counts(rules, is_assumed):
    owing = unit("coal", 30, 100, min_up=4, initially_on=True, initial_periods=1, **rules)
    with pytest.raises(uc.ImpossibleError, match="owes up time") as error:
        uc.solve(uc.Problem([owing], [50, 10]))
    assert ("initial output is Pmin" in str(error.value)) == is_assumed


def test_a_file_keeps_the_states(tmp_path):
    assert uc.load(SAMPLES / "problem-v3-initial-state.json") == coal_and_gas()
    above_pmax = coal_and_gas().with_scenarios(initial_state={"coal": {"initial_power": [80, 130, 0]}})
    uc.save_problem(above_pmax, tmp_path / "all.json")
    again = uc.load(tmp_path / "all.json")
    assert again == above_pmax and again.units[0].shutdown_limit == math.inf
    assert json.loads((tmp_path / "all.json").read_text())["format_version"] == 3


def test_files_that_differ_in_their_initial_state_are_scenarios(tmp_path):
    problem = coal_and_gas().with_scenarios(initial_state={"coal": {"initial_power": [80, 130, 0]}})
    for index in range(3):
        uc.save_problem(problem.scenario(index), tmp_path / f"{index}.json")
    joined = uc.load(tmp_path / "?.json")
    assert joined == problem and joined.units[0].shutdown_limit >= 130


def test_a_change_of_step_counts_each_scenarios_time_anew():
    halves = uc.load(coal_and_gas(), period_hours=0.5)
    assert halves.initial_state["coal"]["initial_periods"].tolist() == [10, 10, 4]
    assert halves.scenario(2) == uc.load(coal_and_gas().scenario(2), period_hours=0.5)


def test_the_mean_forecast_begins_as_the_likeliest_scenario():
    mean = mean_forecast(coal_and_gas().with_scenarios(weights=[1, 2, 1]))
    assert (mean.scenarios, mean.units[0].initial_power) == (1, 30)
