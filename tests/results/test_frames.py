"""Results as pandas frames, with the file's own times, and in a notebook."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import hedged, triangle, unit

import uc_torch as uc


def test_a_row_a_run():
    problem = uc.Problem([unit()], [[20], [500]], weights=[3, 1])
    frame = uc.solve(problem, runs=2, first_run=5).to_frame()
    assert frame[["scenario", "run"]].to_numpy().tolist() == [[0, 5], [0, 6], [1, 5], [1, 6]]
    assert (frame.cost[0], frame.weight[0]) == (200, 0.75)
    assert frame.feasible.tolist() == (~frame.impossible).tolist() == [True, True, False, False]
    assert uc.solve(hedged(), two_stage=True).to_frame().expected_cost.tolist() == pytest.approx([1100] * 2)


@pytest.mark.parametrize(
    ("times", "options", "index"),
    [
        (["2030-01-07 06:00", "2030-01-07 06:30"], {}, ["2030-01-07 06:00:00", "2030-01-07 06:30:00"]),
        (["2030-01-07 06:00", "2030-01-07 07:00"], {"start": 2}, ["2030-01-07 07:00:00"]),
        (["2030-01-07T06:00+01:00", "2030-01-07T07:00+01:00"], {"periods": 1}, ["2030-01-07 06:00:00+01:00"]),
        (
            ["2030-03-31T01:00+01:00", "2030-03-31T03:00+02:00"],
            {},
            ["2030-03-31 00:00:00+00:00", "2030-03-31 01:00:00+00:00"],
        ),
        (["1", "2"], {}, ["1", "2"]),
    ],
)
def test_the_index_is_the_files_own_time_and_survives_saving(read, tmp_path, times, options, index):
    problem = read(demand="time,demand\n" + "".join(f"{time},50\n" for time in times), **options)
    uc.save_problem(problem, tmp_path / "problem.json")
    assert json.loads((tmp_path / "problem.json").read_text())["format_version"] == (
        1 if index[0] == "1" else 2
    )
    for same in (
        problem,
        uc.load(tmp_path / "problem.json"),
        uc.sample_scenarios(problem, 2, demand_error=0),
    ):
        frame = uc.solve(same).best().to_frame()
        assert list(map(str, frame.index)) == index and frame["A"].tolist() == [50] * len(index)


def test_times_follow_a_window_and_never_label_another_demand():
    hours = pd.date_range("2030-01-07", periods=4, freq="h", tz="Europe/Berlin")
    problem = uc.Problem([unit()], [20, 30, 40, 50], timestamps=hours)
    assert uc.load(problem, start=2, periods=2).timestamps.equals(hours[1:3])
    assert uc.solve(problem, window=2, step=1).best().to_frame().index.equals(hours)
    assert uc.load(problem, demand=[20, 30]).timestamps is None
    with pytest.warns(uc.UCWarning, match="4 timestamps for 2 periods"):
        assert replace(problem, demand=[20, 30], reserve=None).timestamps is None
    for bad in (5, ["soon"] * 4, [None] * 4, [1, 2, 3, 4]):
        with pytest.raises(uc.InputError, match="timestamps must be"):
            replace(problem, timestamps=bad)


def test_each_table_on_paper():
    wind = uc.Renewable("wind", [30, 0])
    store = uc.Storage("battery", 10, 10)
    problem = uc.Problem([unit(low=0)], [20, 50], renewables=[wind], storage=[store], period_hours=0.5)
    best = uc.solve(problem).best()
    assert best.to_frame()["A"].tolist() == pytest.approx([0, 40], abs=1e-5)
    assert best.to_frame("commitment")["A"][2] is np.True_
    assert best.to_frame("renewables").wind.tolist() == pytest.approx([30, 0])
    assert best.to_frame("storage")["battery", "energy"].tolist() == pytest.approx([5, 0], abs=1e-5)
    system = best.to_frame("system")
    assert (system.cost.sum(), system.price[2], system.discharged[2]) == pytest.approx((400, 20, 10))
    on_grid = uc.solve(triangle()).best()
    assert (on_grid.to_frame("flow").direct[1], on_grid.to_frame("bus_prices").town[1]) == pytest.approx(
        (80, 50)
    )
    for what, message in (("flow", "no network"), ("powr", "did you mean 'power'")):
        with pytest.raises(uc.InputError, match=message):
            best.to_frame(what)


def test_an_infeasible_schedule_says_so_and_names_stay_text():
    problem = uc.Problem([unit("<script>")], [50], name="<b>p")
    broken = uc.Schedule(problem, [[1]], [[40]])
    with pytest.warns(uc.UCWarning, match="INFEASIBLE"):
        broken.to_frame()
    sound = uc.solve(problem)
    failed = uc.solve(problem.with_scenarios([[50], [500]]))
    pages = [shown._repr_html_() for shown in (broken, failed, sound, sound.best())]
    assert ["INFEASIBLE" in page for page in pages] == [True, True, False, False]
    assert all("&lt;b&gt;p" in page and "<script" not in page and "500.00" in page for page in pages[1:])


def test_a_big_result_has_a_short_display():
    result = uc.solve(uc.generate(300, 48), "priority-list", runs=40)
    assert max(len(result._repr_html_()), len(result.best()._repr_html_())) < 20_000


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_saved_table_has_the_times_and_the_prices_and_reads_back(zone, tmp_path):
    times = pd.date_range("2031-03-03", periods=2, freq="30min", tz=zone)
    grid = triangle()
    network = replace(grid.network, buses={"west": 0, "east": 0, "town": [90, 150]})
    clock = uc.Renewable("Time", [1, 2], bus="west")
    problem = uc.Problem(grid.units, network=network, renewables=[clock], period_hours=0.5, timestamps=times)
    best = uc.solve(replace(problem, status={"dear": 1})).best()
    for name in ("best.xlsx", "best.csv"):
        best.save(tmp_path / name)
        assert uc.load_schedule(problem, tmp_path / name).cost == pytest.approx(best.cost)
    table, by_bus = pd.read_excel(tmp_path / "best.xlsx", sheet_name=None).values()
    assert list(pd.to_datetime(table["Time.1"])) == list(pd.to_datetime(by_bus.Time)) == list(times)
    assert [*table["Price (per MWh)"], *by_bus.town] == pytest.approx([20, 100] * 2)


def test_prices_are_per_mwh_whatever_a_period_weighs():
    problem = uc.load(replace(triangle(), period_weight=5), period_hours=2)
    best = uc.solve(problem).best()
    assert best.to_frame("bus_prices").to_numpy().tolist() == [pytest.approx([2, 6, 10])]
    assert best.to_frame("system").price.tolist() == pytest.approx([10])


def test_months_count_only_the_periods_that_were_solved():
    problem = uc.Problem([unit()], [50] * 4)
    (month,) = uc.Schedule(problem, [[1], [0], [0], [1]], [[50], [0], [0], [50]], solved_periods=1).by_month()
    assert (month["demand"], month["thermal"], month["starts"]) == (50, 50, 1)
