"""Series in JSON and in tables, windows, and other lengths of period."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from math import ceil

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, command, seeds, unit
from hypothesis import given, strategies
from random_problems import varied_problem

import uc_torch as uc
from uc_torch.io.pglib import problem_document
from uc_torch.io.steps import periods_in, periods_served


@given(seeds)
def test_everything_comes_back_from_json(seed):
    problem = varied_problem(seed, ramps=seed % 2, scenarios=3, own_rules=False).with_scenarios(
        weights=[1, 2, 5]
    )
    assert uc.load(json.loads(json.dumps(problem_document(problem), allow_nan=False))) == problem


def test_only_a_problem_that_needs_format_2_is_written_in_it():
    plain = uc.load("kazarlis10")
    assert problem_document(plain)["format_version"] == 1
    assert problem_document(plain.with_scenarios(available={"G1": 400}))["format_version"] == 2


def test_a_stored_problem_of_format_2_opens_whole():
    stored = json.loads((SAMPLES / "problem-v2.json").read_text())
    problem = uc.load(SAMPLES / "problem-v2.json")
    assert problem_document(problem) == stored
    assert problem.weights.tolist() == [0.75, 0.25] and len(problem.rules) == 9


def test_a_table_of_series(tmp_path):
    done = command("convert", "kazarlis10", tmp_path / "p.json", "--series", SAMPLES / "series.csv")
    expected = uc.load("kazarlis10").with_scenarios(
        available={"G3": [[130] * 24, [130] * 4 + [0, 65.5] + [130] * 18]},
        status={"G4": [1] + [np.nan] * 23},
        cost_factor={"G1": [[1], [1.25]]},
        weights=[3, 1],
    )
    assert done.returncode == 0 and uc.load(tmp_path / "p.json") == expected


def test_a_row_of_series_without_a_value_gets_a_warning(tmp_path):
    (tmp_path / "s.csv").write_text("Unit,Period,Available\nG3,5,0\nG4,6,n/a\n")
    with pytest.warns(uc.UCWarning, match="change nothing; the first is at cell A3"):
        assert list(uc.load("kazarlis10", series=tmp_path / "s.csv").available) == ["G3"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Unit": ["G11"], "Available": [5]}, "cell A2 holds 'G11'.*no such unit"),
        ({"Unit": [], "Available": []}, "no rows"),
        ({"Unit": ["G1"], "Availble": [5]}, "did you mean 'Available'"),
        ({"Unit": ["G1"], "Available (hp)": [5]}, "no heading"),
        ({"Unit": ["G1"], "Period": [25], "Available": [5]}, "give 1 to 24"),
        ({"Period": [2], "Available": [5]}, "names no unit"),
        ({"Scenario": [1], "Weight": [5]}, "scenario 0 has no weight"),
        ({"Unit": ["G1"], "Scenario": [10**9], "Status": [1]}, "would not fit"),
    ],
)
def test_a_bad_table_of_series(columns, message):
    with pytest.raises(uc.InputError, match=f"series: .*{message}"):
        uc.load("kazarlis10", series=pd.DataFrame(columns))


def test_a_table_of_units_can_bar_one_from_reserve():
    table = pd.DataFrame({"Pmax": [90, 90], "Marginal cost": [9, 9], "Holds reserve": ["yes", "no"]})
    assert [u.holds_reserve for u in uc.load(table, demand=[50]).units] == [True, False]


def test_a_window_cuts_every_series_and_says_what_it_assumed():
    problem = varied_problem(8, scenarios=2, own_rules=False).with_scenarios(available={"U0": 40})
    window = uc.load(problem, start=2, periods=2)
    assert window == replace(problem, **problem._each_series(lambda values: values[:, 1:3]))
    assert "assumed: the initial state before hour 2" in window.notes[0]
    assert not uc.load(problem, periods=2).notes


def test_a_longer_step_scales_every_price():
    tie = uc.Renewable("tie", [20], price=3)
    prices = {"shedding_cost": 100, "reserve_shortfall_cost": 7, "cost_adder": {"A": 2}}
    problem = uc.Problem([unit(fixed=5)], [130], [10], renewables=[tie], **prices)
    costs = [uc.solve(uc.load(problem, period_hours=hours)).cost.item() for hours in (1, 2)]
    assert costs == [2335, 4670]


quarters = strategies.integers(0, 60).map(lambda count: Fraction(count, 4))


@given(
    quarters, quarters, strategies.sampled_from([Fraction(1, 12), Fraction(1, 4), Fraction(2, 3), 1, 2, 3])
)
def test_time_served_is_never_owed_again(minimum, served, step):
    owed = periods_in(float(minimum), float(step)) - periods_served(
        float(served), float(step), float(minimum)
    )
    assert max(owed, 0) == max(ceil((minimum - served) / step), 0)


@pytest.mark.parametrize("method", ["guided", "milp"])
def test_served_time_in_a_table_and_after_a_change_of_step(method):
    columns = {"Pmin": [20, 0], "Pmax": [100, 200], "Marginal cost": [10, 60]}
    table = pd.DataFrame(columns | {"Min down (h)": [4.5, 1], "Initial status (h)": [-4.5, 5]})
    assert uc.solve(uc.load(table, demand=[80, 80]), method).cost.item() == 1600
    assert uc.solve(uc.load(uc.Problem([unit()], [80, 80]), period_hours=2), method).cost.item() == 3200


FIVE_MINUTES = pd.Series(
    [30.0, 100, 100, 100], pd.date_range("2031-07-05", periods=4, freq="5min"), name="demand"
)


def coal_and_peaker(**ramps):
    coal = unit("coal", 30, 100, 10, initially_on=True, initial_power=30, **ramps)
    return uc.Problem([coal, unit("peaker", 0, 100, 100, initially_on=True)], [30, 100])


@pytest.mark.parametrize(("ramp", "cost"), [(96, 1490), (100, 1475), (120, 1400), (math.inf, 275)])
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_ramp_that_cannot_bind_in_an_hour_binds_in_five_minutes(ramp, cost, is_saved, tmp_path):
    source = coal_and_peaker(ramp_up=ramp, ramp_down=ramp)
    if is_saved:
        uc.save_problem(source, tmp_path / "saved.json")
        source = tmp_path / "saved.json"
    assert uc.solve(uc.load(source, demand=FIVE_MINUTES)).best().cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("limits", "version", "ramp"),
    [
        ({}, None, math.inf),  # all four at Pmax are pglib-uc's way to state none
        ({"ramp_startup_limit": 30}, None, 25),
        ({"ramp_up_limit": 120}, None, 30),
        ({"ramp_startup_limit": 30}, 1, math.inf),
        ({"ramp_up_limit": 120}, 2, 30),
    ],
)
def test_a_ramp_of_pmax_in_a_file(limits, version, ramp):
    document = problem_document(coal_and_peaker())
    document["thermal_generators"]["coal"] |= limits
    del document["format_version"]
    document |= {"format_version": version} if version else {}
    assert uc.load(document, period_hours=0.25).units[0].ramp_up == ramp


def test_format_3_opens_whole():
    stored = json.loads((SAMPLES / "problem-v3.json").read_text())
    problem = uc.load(SAMPLES / "problem-v3.json")
    assert problem_document(problem) == stored and stored["format_version"] == 3
    assert (problem.units[0].ramp_up, problem.units[0].ramp_down) == (100, math.inf)
    assert uc.solve(problem).best().to_frame("system").price.tolist() == [pytest.approx(10 / 5)] * 2
    stored["thermal_generators"]["coal"]["stated_ramps"] = ["up"]
    with pytest.raises(uc.InputError, match="unit coal: stated_ramps .* list only ramp_up_limit"):
        uc.load(stored)


def timed(zone=None):
    times = pd.date_range("2031-03-03", periods=4, freq="h", tz=zone)
    return uc.Problem([unit()], [10, 20, 30, 40], timestamps=times)


def test_timestamps_follow_the_step_that_is_asked_for():
    table = pd.DataFrame({"Pmax": [90], "Marginal cost": [9]})
    hourly = pd.Series([10.0, 20, 30, 40], timed().timestamps, name="demand")
    for problem in (
        uc.load(timed(), period_hours=1 / 12),
        uc.load(table, demand=hourly, period_hours=1 / 12),
    ):
        assert problem.timestamps.equals(pd.date_range("2031-03-03", periods=4, freq="5min"))
    assert not uc.load(timed(), period_hours=1).notes


def test_a_demand_at_another_step_than_the_other_series_is_warned_of():
    windy = replace(timed(), renewables=[uc.Renewable("wind", [1, 2, 3, 4])])
    with pytest.warns(uc.UCWarning, match="steps by 0.0833333 h, and the series of wind by 1 h"):
        uc.load(windy, demand=FIVE_MINUTES)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        (None, "2031-03-03T02:00"),
        (None, pd.Timestamp("2031-03-03 02:00")),
        ("Europe/Berlin", "2031-03-03 02:00"),
        ("Europe/Berlin", "2031-03-03T01:00Z"),
    ],
)
def test_a_window_starts_at_any_problems_timestamp(zone, start):
    assert uc.load(timed(zone), start=start, periods=2).demand.tolist() == [[30, 40]]
    with pytest.raises(uc.InputError, match="no single row has the time.*run from 2031-03-03 00:00"):
        uc.load(timed(zone), start="2031-03-03T02:30")


@pytest.mark.parametrize(("weighting", "spacing"), [(365, "h"), (1, "15min")])
def test_a_demand_at_the_problems_own_times_changes_no_step(weighting, spacing):
    times = pd.date_range("2031-03-03", periods=2, freq=spacing)
    problem = replace(coal_and_peaker(ramp_up=50, min_up=2), period_hours=weighting, timestamps=times)
    loaded = uc.load(problem, demand=pd.Series([40.0, 50], times, name="demand"))
    assert loaded.units == problem.units and loaded.period_hours == weighting


def test_a_window_of_a_new_demand_cuts_the_problems_own_series_too():
    problem = timed().with_scenarios(reserve=[1, 2, 3, 4], available={"A": [90, 80, 70, 60]})
    demand = pd.Series([50.0, 51, 52, 53], problem.timestamps, name="demand")
    for start in (2, "2031-03-03T01:00"):
        window = uc.load(problem, demand=demand, start=start, periods=2)
        found = (window.demand, window.reserve, window.available["A"])
        assert [x.tolist() for x in found] == [[[51, 52]], [[2, 3]], [[80, 70]]]


def test_a_start_without_an_offset_says_when_it_is_read_in_utc():
    with pytest.warns(uc.UCWarning, match="start is read as 2031-03-03 02:00:00 UTC"):
        uc.load(timed("UTC"), start="2031-03-03T02:00")
