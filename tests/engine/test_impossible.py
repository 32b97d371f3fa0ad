"""What is impossible is explained by its units and rules."""

import pandas as pd
import pytest
from helpers import unit

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
BYSTANDER = unit("bystander", 0, 1, min_up=3)


def alone(demand, series=None, period_hours=1, **rules):
    units = [unit("a", 50, 300, **rules), BYSTANDER]
    return uc.Problem(
        units, demand, period_hours=period_hours, **{k: {"a": x} for k, x in (series or {}).items()}
    )


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (alone([200], ramp_up=20, initially_on=True), ["hour 1", "ramp_up", "assumed", "Pmin"]),
        (alone([0, 0, 200], period_hours=0.25, min_down=4, initial_periods=1), ["period 3", "min_down"]),
        (alone([80, 0], shutdown_limit=20, initially_on=True), ["hour 2", "shut-down limit"]),
        (alone([100, 100, 290], ramp_up=60, initially_on=True, initial_power=200), ["hour 3", "ramp_up"]),
        (alone([80, 0], min_up=3, initially_on=True, initial_periods=1), ["hour 2", "min_up"]),
        (alone([80, 10], must_run=True), ["hour 2", "must_run"]),
        (alone([80], startup_limit=20), ["start-up limit"]),
        (alone([80, 80], {"available": [300, 0]}), ["hour 2", "is out"]),
        (alone([80, 80], {"available": [300, 60]}), ["derated to 60"]),
        (alone([80, 80], {"status": [1, 0]}, min_up=2), ["hour 2", "min_up", "status"]),
        (alone([60], initially_on=True, initial_power=300, ramp_down=30), ["ramp_down", "270 MW"]),
    ],
)
def test_the_unit_and_its_rule_are_named(problem, words, method):
    with pytest.raises(uc.ImpossibleError) as error:
        uc.solve(problem, method)
    assert [word for word in ["unit a", *words] if word not in str(error.value)] == []
    assert "bystander" not in str(error.value)


def test_a_conflict_between_periods_is_found_by_search():
    with pytest.raises(uc.ImpossibleError, match=r"min_down \(time_down_minimum\) of unit a") as error:
        uc.solve(alone([80, 0, 80], min_down=2, min_up=1, ramp_up=240), "milp")
    assert "ramp_up" not in str(error.value) and "bystander" not in str(error.value)


def test_a_readers_assumption_is_named_with_its_cure():
    table = pd.DataFrame({"Unit": ["A"], "Pmin": [20], "Pmax": [200], "Marginal cost": [9], "Ramp up": [30]})
    with pytest.raises(uc.ImpossibleError, match="assumed that it is initially off; add the columns"):
        uc.solve(uc.load(table, demand=[150]))


def test_one_scenario_with_a_stuck_unit_leaves_the_others_solved():
    result = uc.solve(alone([80], {"status": [[0], [1]]}, must_run=True))
    assert result.feasible.flatten().tolist() == [False, True]
    assert "must_run" in result.impossible[0] and "status" in result.impossible[0]


@pytest.mark.parametrize(
    ("rules", "switch"),
    [
        ({"startup_limit": 20}, "start"),
        ({"startup_minimum": 90, "ramp_up": 10}, "start"),
        ({"shutdown_limit": 20}, "stop"),
        ({"ramp_down": 0, "initial_power": 80}, "stop"),
    ],
)
def test_a_unit_that_can_never_switch_gets_a_warning(rules, switch):
    with pytest.warns(uc.UCWarning, match=f"unit a can never {switch}"):
        uc.solve(alone([80], initially_on=True, **{"initial_power": 80} | rules))
