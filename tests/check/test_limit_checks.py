"""The plain checker on limits, with schedules whose sums are known by hand."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import seeds, triangle, unit
from hypothesis import given
from hypothesis import strategies as st

import uc_torch as uc

#                 A   B
POWER = np.array([[60, 0], [80, 20], [50, 0], [70, 30], [40, 10]], float)


def checked(*limits, hours=1.0, b_was_on=False, **options):
    state = {"initially_on": True, "initial_power": 10} if b_was_on else {"initially_on": False}
    units = [unit("A", 10, 100, 10, initially_on=False), unit("B", 10, 100, 30, **state)]
    problem = uc.Problem(units, POWER.sum(1), constraints=limits, period_hours=hours)
    return uc.Schedule(problem, POWER > 0, POWER, **options)


def broken(schedule):
    return [(x.rule, x.unit, x.period, pytest.approx(x.amount)) for x in schedule.violations]


@pytest.mark.parametrize(
    ("terms", "per", "hours", "use"),
    [
        ({"output": {"A": 2, "B": -1}}, "period", 0.5, [120, 140, 100, 110, 70]),  # MW
        ({"output": {"A": 1}}, 2, 0.5, [70, 60, 20]),  # MWh, and a shorter last block
        ({"output": {"B": 1}}, "day", 12, [240, 360, 120]),
        ({"output": {"B": 1}}, "day", 10, [200, 400]),  # the third period begins on the first day
        ({"output": {"A": 1, "B": 1}}, "horizon", 2, [720]),
        ({"on": {"A": 4, "B": 2.5}}, "period", 1, [4, 6.5, 4, 6.5, 6.5]),
        ({"on": {"B": 1}}, "horizon", 0.5, [3]),  # periods
        ({"starts": {"A": 1, "B": 10}}, "period", 1, [1, 10, 0, 10, 0]),
        ({"output": {"B": 1}, "on": {"B": 100}, "starts": {"B": 1000}}, "horizon", 2, [2420]),
    ],
)
def test_the_sum_in_each_block(terms, per, hours, use):
    schedule = checked(uc.Limit("x", **terms, per=per, at_most=1e4), hours=hours)
    assert schedule.limit_use["x"].tolist() == use
    assert schedule.feasible


@pytest.mark.parametrize(("was_on", "starts"), [(False, 1), (True, 0)])
def test_the_first_period_is_a_start_only_after_a_rest(was_on, starts):
    units = [unit(initially_on=was_on, initial_power=10 * was_on)]
    problem = uc.Problem(units, [50, 50], constraints=[uc.Limit("x", starts={"A": 1}, at_most=1)])
    assert uc.Schedule(problem, [[1], [1]], [[50], [50]]).limit_use["x"].tolist() == [starts, 0]


def test_a_violation_falls_in_the_last_period_of_its_block():
    schedule = checked(uc.Limit("coal", output={"A": 1}, per=2, at_least=45, at_most=[130, 120, 50]))
    assert broken(schedule) == [("limit", "coal", 2, 10), ("limit", "coal", 5, 5)]
    assert list(map(str, schedule.violations)) == [
        "hour 2, limit coal: its sum over hours 1 to 2 is 10 above the most allowed, 130 (limit)",
        "hour 5, limit coal: its sum is 5 under the least allowed, 45 (limit)",
    ]
    assert schedule.cost == checked().cost


def test_a_priced_limit_costs_its_excess_and_breaks_nothing():
    schedule = checked(uc.Limit("coal", output={"A": 1}, per=2, at_least=45, at_most=130, price=[3, 5, 7]))
    assert schedule.feasible
    assert [period.shortfalls for period in schedule.periods] == [0, 30, 0, 0, 35]
    assert schedule.costs["shortfalls"] == 65
    assert schedule.cost == checked().cost + 65


@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
def test_the_tolerance_follows_the_limits_own_units(weight):
    def is_feasible(megawatts_over):
        return checked(uc.Limit("x", output={"A": weight}, at_most=weight * (80 - megawatts_over))).feasible

    assert is_feasible(1e-6)
    assert not is_feasible(1e-2)


def test_a_block_that_is_not_wholly_solved_is_ignored():
    hard = uc.Limit("hard", output={"A": 1}, per=2, at_most=0)
    schedule = checked(hard, replace(hard, name="soft", price=2), solved_periods=3)
    assert broken(schedule) == [("limit", "hard", 2, 140), ("not_solved", None, 4, 2)]
    assert schedule.costs["shortfalls"] == 280
    np.testing.assert_array_equal(schedule.limit_use["hard"], [140, np.nan, np.nan])


def test_a_store_counts_its_discharge_less_its_charge():
    limit = uc.Limit("x", output={"battery": 1}, at_least=-15)
    store = uc.Storage("battery", 50, 100)
    problem = uc.Problem([unit()], [40, 70], storage=[store], constraints=[limit])
    schedule = uc.Schedule(problem, [[1], [1]], [[60], [50]], storage=[[[20, 0, 0, 20]], [[0, 20, 0, 0]]])
    assert schedule.limit_use["x"].tolist() == [-20, 20]
    assert broken(schedule) == [("limit", "x", 1, 5)]


def test_an_interface_sums_lines_and_links_from_source_to_target():
    grid = triangle(200, links=[uc.Link("cable", "town", "west", 50, -50)])
    limit = uc.Limit("export", flow={"direct": 1, "across": 1, "cable": -1}, at_most=100)
    schedule = uc.Schedule(replace(grid, constraints=[limit]), [[1, 1]], [[120, 30]], injections=[[-30]])
    assert schedule.limit_use["export"] == pytest.approx([120])
    assert broken(schedule) == [("limit", "export", 1, 20)]


def with_hydro(**options):
    """Two free renewables on one bus. A limit names one of them, so the schedule says which one runs."""
    renewables = [uc.Renewable("hydro", [40], [5]), uc.Renewable("wind", [40])]
    limit = uc.Limit("water", output={"hydro": 1}, at_most=10)
    return uc.Problem([unit(high=60)], [100], renewables=renewables, constraints=[limit], **options)


@pytest.mark.parametrize(
    ("injections", "violations"),
    [
        ([10, 40, 0], []),
        ([10, 30, 10], []),
        ([25, 25, 0], [("limit", "water", 1, 15)]),
        ([5, 45, 0], [("renewable", "wind", 1, 5)]),
        ([10, 30, 0], [("demand_short", None, 1, 10)]),
        ([10, 40, 3], [("demand_surplus", None, 1, 3)]),
        ([10, 40, -2], [("bus_shed", None, 1, 2), ("demand_short", None, 1, 2)]),
    ],
)
def test_on_one_bus_the_stated_injections_are_checked(injections, violations):
    schedule = uc.Schedule(with_hydro(shedding_cost=100), [[1]], [[50]], injections=[injections])
    assert broken(schedule) == violations
    assert schedule.renewable_power == {"hydro": injections[:1], "wind": injections[1:2]}
    assert schedule.costs["shedding"] == 100 * injections[2]


def test_injections_are_asked_for_only_where_they_matter():
    with pytest.raises(uc.InputError, match="where a limit names a renewable, give"):
        uc.Schedule(with_hydro(), [[1]], [[50]])
    with pytest.raises(uc.InputError, match="leave them out"):
        uc.Schedule(replace(with_hydro(), constraints=[]), [[1]], [[50]], injections=[[10, 40]])


@pytest.mark.parametrize(("injections", "held"), [([5, 0, 0], 25), ([10, 30, 0], 25), ([5, 0, 20], 25)])
def test_spilling_renewables_or_shed_load_makes_no_reserve(injections, held):
    """The unit is at Pmax, so its reserve is the 25 MW by which it and the hydro's minimum pass demand."""
    problem = replace(with_hydro(allow_surplus=True, shedding_cost=100), demand=[40], reserve=[30])
    schedule = uc.Schedule(problem, [[1]], [[60]], injections=[injections])
    assert schedule.periods[0].reserve == held
    assert broken(schedule) == [("reserve", None, 1, 5)]


@given(seeds, st.integers(1, 9), st.sampled_from([0.25, 1.0, 5.0]))
def test_any_limit_agrees_with_a_sum_term_by_term(seed, per, hours):
    rng = np.random.default_rng(seed)
    names, periods = ["A", "B", "C"], 8
    on = rng.random((periods + 1, 3)) < 0.6  # the first row is the initial state
    power = on[1:] * rng.uniform(10, 100, (periods, 3))
    weights = rng.normal(size=(3, 3))
    output, is_on, starts = (dict(zip(names, row, strict=True)) for row in weights)
    limit = uc.Limit("x", output=output, on=is_on, starts=starts, per=per, at_least=-20, at_most=30, price=2)
    units = [
        unit(x, initially_on=bool(bit), initial_power=10 * bit) for x, bit in zip(names, on[0], strict=True)
    ]
    problem = uc.Problem(units, power.sum(1), constraints=[limit], period_hours=hours)

    use = [0.0] * -(-periods // per)
    for t, n in itertools.product(range(periods), range(3)):
        use[t // per] += weights[0, n] * power[t, n] * (hours if per > 1 else 1)
        use[t // per] += weights[1, n] * on[t + 1, n] + weights[2, n] * (on[t + 1, n] and not on[t, n])
    schedule = uc.Schedule(problem, on[1:], power)
    assert schedule.limit_use["x"] == pytest.approx(use)
    assert schedule.costs["shortfalls"] == pytest.approx(2 * sum(max(x - 30, -20 - x, 0) for x in use))
