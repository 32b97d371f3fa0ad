"""A result, its schedule, `evaluate` and `stress_test` say the same of a run, or say why they differ."""

import json
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from helpers import SAMPLES, hedged, triangle, unit

import uc_torch as uc
from uc_torch.report.text import result_summary, result_text

PAIR = uc.Problem([unit("A", 0, 100, 10, must_run=True), unit("B", 0, 100, 20, must_run=True)], [90, 60, 90])


@dataclass(frozen=True)
class Cap(uc.Rule):
    """Unit A gives at most so many MW: one number by the rows, and one by the check."""

    by_rows: float
    by_check: float
    price: float = math.inf

    def rows(self, problem):
        return [uc.Row({"A": -1.0}, at_least=-self.by_rows, price=self.price)]

    def shortfall(self, problem, period, output, reserve):
        return output["A"] - self.by_check


def everyones_word(problem, **options):
    result = uc.solve(problem, **options)
    best = result.best()
    others = (
        result,
        uc.evaluate(problem, best.commitment, best.power, storage=best.storage, injections=best.injections),
        uc.evaluate(problem, best.commitment),
        uc.stress_test(problem, best),
        *[uc.stress_test(problem, best.commitment)] * (problem.shedding_cost is None),
    )
    return {(best.feasible, round(best.cost, 2))} | {
        (x.feasible.item(), round(x.cost.item(), 2)) for x in others
    }


@pytest.mark.parametrize("options", [{}, {"method": "milp"}, {"window": 2, "step": 1}])
@pytest.mark.parametrize(
    ("rule", "word"), [(Cap(80, 70), (False, 2600)), (Cap(80, 70, price=50), (True, 2600 + 20 * 50))]
)
def test_where_a_rules_rows_and_check_differ_the_check_decides_everywhere(rule, word, options):
    with pytest.warns(uc.UCWarning, match="the rows and the shortfall of rule Cap differ"):
        assert everyones_word(replace(PAIR, constraints=[rule]), **options) == {word}


@pytest.mark.filterwarnings("error::uc_torch.UCWarning")
@pytest.mark.parametrize(("rule", "cost"), [(Cap(80, 80), 2600), (Cap(80, 80, price=5), 2500)])
def test_a_rule_that_states_one_thing_brings_no_warning(rule, cost):
    assert everyones_word(replace(PAIR, constraints=[rule])) == {(True, cost)}


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
def test_what_only_the_rows_forbid_is_feasible():
    problem = replace(PAIR, constraints=[Cap(70, 100)])
    assert uc.evaluate(problem, np.ones((3, 2)), [[90, 0], [60, 0], [90, 0]]).feasible
    alone = uc.solve(uc.Problem([unit()], [[50], [90]], constraints=problem.constraints))
    assert alone.feasible.all() and not alone.impossible and alone.lower_bound is None


def test_costs_that_only_the_checker_could_read_are_refused():
    class Valve(uc.Quadratic):
        def __call__(self, mw):
            return super().__call__(mw) + abs(math.sin(mw))

    class Warm(uc.Unit):
        def start_cost(self, periods_off):
            return periods_off

    with pytest.raises(uc.InputError, match="unit A: its cost is a Valve.*Piecewise"):
        uc.Unit("A", 0, 9, Valve())
    with pytest.raises(uc.InputError, match="unit A: .*start_cost"):
        Warm("A", 0, 9, uc.Quadratic())


@dataclass(frozen=True)
class OwnDispatch(uc.Method):
    iterations: int = 1
    mw: float | None = 30.0
    supports = ("non-convex costs", "storage")

    def init(self, batch):
        return torch.ones(batch.shape, dtype=torch.bool), torch.zeros(batch.shape[:2])

    def step(self, batch, state, iteration):
        return state

    def best(self, batch, state):
        return state

    def final_answer(self, batch, state):
        return uc.Answer(state[0], self.mw and self.mw * state[0])


@pytest.mark.parametrize(
    "curve", [uc.Piecewise([(10, 100), (30, 700), (50, 900)]), uc.Quadratic(10, 26, -0.1)]
)
def test_a_method_that_dispatches_for_itself_may_have_a_non_convex_curve(curve):
    problem = uc.Problem([uc.Unit("a", 10, 50, curve)], [30])
    result = uc.solve(problem, OwnDispatch())
    assert result.cost.item() == result.best().cost == pytest.approx(700)
    assert result.best().feasible and result.best().prices is None
    with pytest.raises(uc.InputError, match="it returned no power"):
        uc.solve(problem, OwnDispatch(mw=None))
    for refused, method in (
        (problem, "guided"),
        (replace(problem, storage=[uc.Storage("S", 1, 1)]), OwnDispatch()),
    ):
        with pytest.raises(uc.InputError, match="is not convex"):
            uc.solve(refused, method)


def test_a_method_of_ones_own_is_told_how_to_support_a_rule():
    with pytest.raises(uc.InputError, match="list 'must-run units' in its class's `supports`"):
        uc.solve(PAIR, OwnDispatch())


def test_no_expected_cost_takes_in_an_impossible_scenario():
    with pytest.warns(uc.UCWarning, match=r"2 impossible scenario\(s\) of 3"):
        result = uc.solve(hedged((50, 250, 300), (1, 1, 0)), runs=2)
    assert result.expected_cost.tolist() == [math.inf] * 2 and result.best().cost == 500
    assert uc.solve(hedged()).expected_cost.item() == pytest.approx(0.9 * 500 + 0.1 * 2900)


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
def test_a_plan_that_fails_in_one_scenario_shows_no_expected_cost():
    problem = uc.Problem([unit()], [[50, 50], [50, 500]])
    result = uc.solve(problem, two_stage=True, window=1, step=1)
    best = result.best()
    summary = json.loads(json.dumps(best.summary() | result_summary(result, best), allow_nan=False))
    assert summary["expected_cost"] is None and not summary["feasible"]
    assert "Expected cost" not in result_text(result, best)


@pytest.mark.parametrize("on_grid", [False, True])
def test_rounding_is_no_unserved_energy(on_grid):
    store = uc.Storage(
        "battery", 100, 400, charge_efficiency=0.9, cyclic=True, bus="town" if on_grid else None
    )
    problem = triangle().with_scenarios(reserve=[10]) if on_grid else uc.generate(20)
    best = uc.solve(replace(problem, storage=[store], shedding_cost=5000, reserve_shortfall_cost=900)).best()
    assert not any(period.unserved or period.reserve_short for period in best.periods)
    assert not any(best.to_dict()["shed"]) and not (on_grid and best.bus_shed.any())


def test_a_cost_of_zero_but_for_rounding_has_no_gap():
    problem = uc.Problem([unit(low=0, price=1e-12)], [50])
    result = replace(uc.solve(problem), lower_bound=torch.tensor([-1e-13], dtype=torch.float64))
    assert result.gap.item() == result.best().gap == 0


def warnings_of(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        returned = call(*arguments)
    return returned, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("min_down", "matters"), [(1, False), (2, False), (4, True)])
def test_an_outage_that_is_shorter_than_the_minimum_down_time_is_told(min_down, matters):
    coal = unit("coal", min_down=min_down, initially_on=True)
    problem = uc.Problem(
        [coal], [50] * 7, available={"coal": [100, 0, 0, 100, 100, 100, 100]}, shedding_cost=900
    )
    result, of_solve = warnings_of(uc.solve, problem)
    tested, of_test = warnings_of(uc.stress_test, problem, np.ones((7, 1)))
    assert sum(period.unserved for period in result.best().periods) == 50 * max(min_down, 2)
    assert tested.expected_unserved_energy == 100
    assert ("unit coal stays off beyond its outage" in of_solve) == matters
    assert ("unit coal stays committed through an outage" in of_test) == matters


def test_a_run_that_sheds_load_to_hold_the_reserve_stands_in_its_own_scenario():
    problem = uc.Problem([unit()], [95], [10], shedding_cost=900)
    assert everyones_word(problem) == {(True, 900 + 5 * 900)}
    with pytest.warns(uc.UCWarning, match=r"in 1 scenario\(s\), .* would shed load to hold the reserve"):
        tested = uc.stress_test(problem.with_scenarios([[95], [96], [95]]), uc.solve(problem).best())
    assert tested.unserved.tolist() == [[5], [0], [5]] and tested.feasible.tolist() == [True, False, True]


def test_evaluate_takes_a_two_stage_plan_through_an_outage():
    units = [unit("coal", min_up=3, min_down=3, must_run=True), unit("gas", 0, price=50, fast_start=True)]
    problem = uc.Problem(units, [50] * 3, available={"coal": [[100, 100, 100], [100, 0, 100]]})
    result = uc.solve(problem, two_stage=True)
    checked = uc.evaluate(problem, result.commitment, result.power, two_stage=True)
    assert checked.feasible.all() and checked.cost.tolist() == result.cost.tolist() == [[1500], [3500]]


@pytest.mark.parametrize(("beside", "is_warned"), [(True, True), (False, False)])
def test_a_limit_of_zero_does_not_open_a_line(beside, is_warned):
    lines = [uc.Line("old", "a", "b", 0.1, [50, 0]), *[uc.Line("new", "a", "b", 0.1, 50)] * beside]
    units = [unit("cheap", 0, bus="a"), unit("dear", 0, price=30, bus="b")]
    result, said = warnings_of(
        uc.solve, uc.Problem(units, network=uc.Network({"a": 0, "b": [40, 40]}, lines))
    )
    assert result.cost.item() == pytest.approx(400 + 1200)
    assert ("line old has a limit of 0, which does not open it" in said) == is_warned


def test_a_stress_test_stops_a_fast_start_unit_that_its_island_cannot_take():
    problem = uc.load(SAMPLES / "fast-start-on-an-island.json")
    result = uc.solve(problem, "milp", two_stage=True)
    for scenario in (0, 1):
        tested = uc.stress_test(problem, result.best(scenario))
        assert tested.feasible.all() and tested.cost.tolist() == pytest.approx([10_850, 41_950])


def test_a_two_stage_plan_is_stressed_as_it_was_solved():
    """Both scenarios shed load to hold their reserve."""
    demand = [[50, 95], [50, 96]]
    problem = uc.Problem([unit("A", 0, 100)], demand, reserve=[10, 10], shedding_cost=1000)
    result = uc.solve(problem, two_stage=True)
    assert result.cost[:, 0].tolist() == pytest.approx([1400 + 5000, 1400 + 6000])
    assert uc.stress_test(problem, result.best(0)).cost.flatten().tolist() == pytest.approx([6400, 7400])
