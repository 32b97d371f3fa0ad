"""Resources without commitment, the reserve, and rules of one's own."""

import re
import sys
import types
from dataclasses import replace

import pytest
from helpers import ROOT, unit

import uc_torch as uc

both = pytest.mark.parametrize("method", ["guided", "milp"])


@both
def test_imports_exports_and_price_sensitive_load(method):
    tie = uc.Renewable("tie", [40, 40], [-30, -30], price=[5, 25])
    smelter = uc.Renewable("smelter", [0, 0], [-10, -10], price=[8, 50])
    best = uc.solve(uc.Problem([unit()], [55, 50], renewables=[tie, smelter]), method).best()
    assert best.power.tolist() == [[15], [90]]
    assert best.renewable_power == {"tie": [40, -30], "smelter": [0, -10]}
    assert best.costs["resources"] == 200 - 750 - 500


@both
def test_no_committable_unit_and_negative_demand(method, tmp_path):
    problem = uc.Problem([], [30, -20], renewables=[uc.Renewable("tie", [40, 40], [-30, -30], price=4)])
    result = uc.solve(problem, method, runs=2)
    assert result.cost.tolist() == [[40, 40]] and result.lower_bound.tolist() == [40]
    assert result.prices[0, 0].tolist() == [4, 4]
    for name in ("schedule.json", "schedule.csv"):
        result.best().save(tmp_path / name)
        assert uc.load_schedule(problem, tmp_path / name).cost == 40
    with pytest.raises(uc.ImpossibleError, match="hour 1"):
        uc.solve(problem.with_scenarios([50, 0]), method)


@both
def test_no_more_than_the_load_is_shed(method):
    export = uc.Renewable("export", [0], [-500], price=900)
    best = uc.solve(uc.Problem([unit()], [50], renewables=[export], shedding_cost=100), method).best()
    assert (best.renewable_power, best.periods[0].unserved) == ({"export": [-100]}, 50)


@both
@pytest.mark.parametrize(("price", "cost"), [(None, 900 + 300), (1, 900 + 20), (50, 900 + 300)])
def test_reserve_from_the_units_that_may_hold_it_or_at_its_price(method, price, cost):
    units = [
        unit(),
        unit("barred", 0, fixed=1, holds_reserve=False, price=99),
        unit("spare", 0, fixed=300, price=99),
    ]
    assert uc.solve(uc.Problem(units, [90], [30], reserve_shortfall_cost=price), method).cost.item() == cost


@pytest.fixture(scope="module")
def example():
    """The module in the docs, run as it stands."""
    page = (ROOT / "docs/constraints.md").read_text()
    module = sys.modules["group_cap"] = types.ModuleType("group_cap")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], vars(module))
    return module


def test_the_rule_in_the_docs_holds_in_every_method(example):
    (cap,) = example.problem.constraints
    capped = [example.problem.unit_names.index(name) for name in cap.names]
    free = uc.solve(replace(example.problem, constraints=[])).best()
    exact = uc.solve(example.problem, "milp").best()
    for best in (example.best, exact):
        assert best.feasible and best.power[:, capped].sum(1).max() == pytest.approx(cap.mw)
    assert free.cost < exact.cost == pytest.approx(example.best.cost, rel=1e-4)
    assert free.lower_bound < example.best.lower_bound <= exact.cost
    assert {v.rule for v in uc.Schedule(example.problem, free.commitment, free.power).violations} == {
        "GroupCap"
    }
    assert not uc.evaluate(example.problem, free.commitment, free.power).feasible


def test_a_rule_is_refused_where_it_would_be_lost(example, tmp_path):
    with pytest.raises(uc.InputError, match="cannot honour GroupCap"):
        uc.solve(example.problem, "hpso")
    with pytest.raises(uc.InputError, match="GroupCap is code"):
        uc.save_problem(example.problem, tmp_path / "p.json")
    with pytest.raises(uc.InputError, match="rule GroupCap: output names 'G0'"):
        uc.solve(replace(example.problem, constraints=[example.GroupCap(("G0",), 5)]))
