"""Limits keep their meaning in files, windows, other steps and scenarios."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, seeds, triangle, unit
from hypothesis import given
from hypothesis import strategies as st

import uc_torch as uc
from uc_torch.cases.mean import mean_forecast
from uc_torch.io.findings import Findings
from uc_torch.io.pglib import problem_document
from uc_torch.io.steps import in_periods_of, warn_of_unstretched_series

SAMPLE = SAMPLES / "problem-v3-limits.json"
LIMITS = (
    uc.Limit("gas", output={"A": 7.1}, at_most=[[9000, 8000], [7000, 6000]], price=[3, 4], per="day"),
    uc.Limit("water", output={"hydro": 1}, at_least=100, at_most=[900, 600], per="horizon"),
    uc.Limit("inertia", on={"A": 4}, at_least=[4, 4, 0, 4]),
    uc.Limit("wear", starts={"A": 1}, at_most=1, per=3),
)


def test_the_stored_sample_opens_whole():
    problem = uc.load(SAMPLE)
    assert problem.limits == LIMITS
    assert problem_document(problem) == json.loads(SAMPLE.read_text())


def test_an_interface_is_saved_in_format_3(tmp_path):
    limit = uc.Limit("tie", flow={"direct": 1, "around": -1}, at_most=400, price=500)
    uc.save_problem(problem := replace(triangle(), constraints=[limit]), path := tmp_path / "problem.json")
    assert uc.load(path) == problem != triangle()
    assert json.loads(path.read_text())["format_version"] == 3
    assert problem_document(triangle())["format_version"] == 2


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([{"name": "x"}], "limits"),
        ({"x": 5}, "limit x: the limit"),
        ({"x": {"on": {"A": 1}, "atmost": 1}}, "limit x: .*atmost.*at_most"),
        ({"x": {"on": {"a": 1}, "at_most": 1}}, "limit x: on names 'a', which is no unit"),
        ({"x": {"on": ["A"], "at_most": 1}}, "limit x: on"),
        ({"x": {"on": {"A": 1}, "at_most": None}}, "limit x: it has no bound"),
        ({"x": {"on": {"A": 1}, "at_most": "many"}}, "limit x: at_most"),
        ({"x": {"on": {"A": 1}, "at_most": [1, None, 1, 1]}}, "limit x: at_most"),
        ({"x": {"on": {"A": 1}, "at_most": 1, "per": "week"}}, "limit x: per is"),
        ({"x": {"on": {"A": 1}, "at_most": 1, "per": None}}, "limit x: per"),
        ({"x": {"on": {"A": 1}, "at_most": [1, 2, 3], "per": "day"}}, "limit x: at_most has 3 values"),
        ({"x": {"on": {"A": 1}, "at_most": [[1], [2], [3]]}}, "3 scenarios|has 3"),
    ],
)
def test_a_bad_limit_in_a_file_is_named(limits, message):
    with pytest.raises(uc.InputError, match=message):
        uc.load(json.loads(SAMPLE.read_text()) | {"limits": limits})


def test_a_block_longer_than_any_horizon_is_one_block():
    limit = uc.Limit("x", on={"A": 1}, at_most=9, per=10**15)
    schedule = uc.Schedule(uc.Problem([unit()], [50, 50], constraints=[limit]), [[1], [1]], [[50], [50]])
    assert schedule.limit_use["x"].tolist() == [2]


def test_a_window_of_whole_blocks_takes_their_bounds():
    problem = replace(uc.load(SAMPLE), constraints=[LIMITS[0], LIMITS[2]])
    gas, inertia = uc.load(problem, start=3, periods=2).limits
    assert (gas.at_most.tolist(), gas.price) == ([[8000], [6000]], 4)
    assert inertia.at_least.tolist() == [[0, 4]]


@pytest.mark.parametrize(
    ("window", "torn", "kept"),
    [
        ({"periods": 2}, "water, wear", ["gas", "inertia"]),
        ({"periods": 3}, "gas, water", ["inertia", "wear"]),
        ({"start": 2, "periods": 2}, "gas, water, wear", ["inertia"]),
    ],
)
def test_a_window_that_cuts_a_block_is_refused_unless_the_limit_may_be_dropped(window, torn, kept):
    with pytest.raises(uc.InputError, match=f"(?s)cuts in two.*: {torn}\n.*--drop-unsupported"):
        uc.load(SAMPLE, **window)
    with pytest.warns(uc.UCWarning, match="dropped a limit"):
        problem = uc.load(SAMPLE, **window, drop_unsupported=True)
    assert [limit.name for limit in problem.limits] == kept
    assert problem.dropped[0].endswith(torn)


def test_a_window_with_a_new_demand_does_not_get_the_whole_budget():
    budget = uc.Limit("budget", output={"A": 1}, at_most=200, per="horizon")
    with pytest.raises(uc.InputError, match="cuts in two.*budget"):
        uc.load(uc.Problem([unit()], [50] * 4, constraints=[budget]), demand=np.full(4, 60.0), periods=2)


def test_on_one_bus_a_limit_on_flows_is_dropped_openly():
    limits = [uc.Limit("tie", flow={"direct": 1}, at_most=9), uc.Limit("coal", on={"cheap": 1}, at_most=1)]
    with pytest.warns(uc.UCWarning, match="dropped a limit on flows.*tie"):
        problem = uc.load(replace(triangle(), constraints=limits), one_bus=True)
    assert problem.limits == (limits[1],)
    assert problem.dropped[0].endswith("tie")


def at_step(limit, old, new, periods=48):
    problem = uc.Problem([unit()], [50] * periods, constraints=[limit], period_hours=old)
    return in_periods_of(problem, new, Findings())


@given(seeds, st.sampled_from(["period", 2, 3, "day", "horizon"]), st.sampled_from([2, 4]), st.booleans())
def test_at_another_step_the_same_operation_uses_and_pays_the_same(seed, per, parts, is_shortened):
    """Two days in periods of 4 h, and the same with each period in so many parts."""
    rng = np.random.default_rng(seed)
    power = (rng.random((12, 1)) < 0.6) * rng.uniform(10, 100, (12, 1))
    long, short = (4.0, power), (4.0 / parts, power.repeat(parts, 0))
    (old, old_power), (new, new_power) = (long, short) if is_shortened else (short, long)
    terms = {term: {"A": rng.uniform(1, 2)} for term in ("output", "on", "starts")[: 2 + (per != "period")]}
    span = per * parts if isinstance(per, int) and not is_shortened else per
    limit = uc.Limit("x", **terms, per=span, at_most=40, price=3)

    def checked(limit, hours, power):
        problem = uc.Problem([unit(initially_on=False)], power[:, 0], constraints=[limit], period_hours=hours)
        return uc.Schedule(problem, power > 0, power)

    before = checked(limit, old, old_power)
    after = checked(at_step(limit, old, new).limits[0], new, new_power)
    assert after.costs["shortfalls"] == pytest.approx(before.costs["shortfalls"])
    assert after.limit_use["x"].max() == pytest.approx(before.limit_use["x"].max())


def test_a_block_that_becomes_one_period_still_counts_its_mwh():
    limit = at_step(uc.Limit("x", output={"A": 1}, at_most=300, price=5, per=4), 1, 4).limits[0]
    assert limit == uc.Limit("x", output={"A": 4}, at_most=300, price=5)


def test_starts_in_an_hour_stay_starts_in_an_hour():
    limit = uc.Limit("crew", starts={"A": 1}, at_most=1, price=70)
    assert at_step(limit, 1, 0.25).limits == (replace(limit, per=4),)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"per": 3}, "its blocks last 3 h, which is no whole number of periods of 2 h"),
        ({"starts": {"A": 1}}, "in each period it adds starts to other terms"),
        ({"per": "day", "at_most": [1, 2]}, "at_most has 2 values, but in periods of 2 h the horizon has 4"),
    ],
)
def test_a_step_at_which_a_limit_has_no_equal_is_refused(fields, message):
    with pytest.raises(uc.InputError, match=f"limit x: {message}"):
        at_step(uc.Limit("x", **{"output": {"A": 1}, "at_most": 9} | fields), 1, 2)


def test_a_change_of_step_tells_what_stays_as_it_was():
    problem = replace(uc.load(SAMPLE), constraints=LIMITS[1:3])
    note = "limit water keeps its bounds, for a horizon of 4 h in place of 48 h"
    assert note in uc.load(problem, period_hours=1).notes
    with pytest.warns(uc.UCWarning, match="the series of inertia by 12 h"):
        warn_of_unstretched_series(problem, 1)


def two_days(**fields):
    return uc.Problem([unit()], [50] * 48, constraints=[uc.Limit("gas", output={"A": 1}, **fields)])


@pytest.mark.parametrize("hours", [0.25, 2])
@pytest.mark.parametrize("per", ["day", 24])
def test_daily_bounds_fit_a_new_demand_of_as_many_days_at_another_step(per, hours):
    problem = two_days(at_most=[[900, 800], [700, 600]], per=per)
    times = pd.date_range("2030-01-01", periods=int(48 / hours), freq=pd.Timedelta(hours=hours))
    demand = pd.DataFrame({"Time": times, "Load": 60.0})
    expected = replace(problem.limits[0], per=per if per == "day" else int(24 / hours))
    assert uc.load(problem, demand=demand).limits == (expected,)
    assert uc.load(problem, demand=demand.Load.to_numpy(), period_hours=hours).limits == (expected,)


def test_daily_bounds_that_miss_a_day_are_refused_with_the_true_count():
    with pytest.raises(
        uc.InputError, match="limit gas: at_most has 2 values.* 0.5 h the horizon has 3 block"
    ):
        uc.load(two_days(at_most=[900, 800], per="day"), demand=[60] * 144, period_hours=0.5)


@pytest.mark.parametrize(("periods", "hours", "duration"), [(72, 1, 72), (24, 1, 24), (96, 0.5, None)])
def test_a_budget_that_a_new_demand_stretches_or_shortens_is_noted(periods, hours, duration):
    problem = uc.load(two_days(at_most=900, per="horizon"), demand=[60] * periods, period_hours=hours)
    note = f"limit gas keeps its bounds, for a horizon of {duration} h in place of 48 h"
    assert [x for x in problem.notes if "limit gas" in x] == ([note] if duration else [])


def test_the_mean_forecast_has_the_weighted_mean_of_each_bound():
    gas, water, *others = mean_forecast(uc.load(SAMPLE).with_scenarios(weights=[3, 1])).limits
    assert (gas.at_most.tolist(), water.at_most) == ([[8500, 7500]], 825)
    assert tuple(others) == LIMITS[2:]


def test_sampled_scenarios_keep_the_limits():
    second = uc.load(SAMPLE).scenario(1)
    assert second.limits[1].at_most == 600
    assert uc.sample_scenarios(second, 3).scenario(2).limits == second.limits
