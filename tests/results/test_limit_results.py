"""What schedules and results tell of limits, in frames, text and files."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch
from helpers import SAMPLES, triangle, unit

import uc_torch as uc
from uc_torch.engine.start import start_of
from uc_torch.report import study_tables
from uc_torch.report.text import schedule_text
from uc_torch.results.prices import price_fields

POWER = np.array([[60, 0], [80, 20], [50, 0], [70, 30]], float)
COAL = uc.Limit("coal", output={"A": 1}, per=2, at_most=140)
SPINNING = uc.Limit("=spinning", on={"B": 1}, per="horizon", at_least=3, price=50)
PRICES = np.array([[10, 20, 0], [30, 20, 0], [10, 0, 0], [30, 0, 0]], float)  # the system's, then the limits'


def limited(limits=(COAL, SPINNING), **options):
    return uc.Problem([unit("A"), unit("B", price=30)], POWER.sum(1), constraints=limits, **options)


def priced(**options):
    problem = limited(**options)
    return uc.Schedule(problem, POWER > 0, POWER, **price_fields(problem, PRICES))


def test_the_frame_has_a_row_for_each_limit_and_block():
    frame = priced().to_frame("limits")
    assert frame.index.names == ["limit", "hour"]
    assert frame.index.tolist() == [("coal", 1), ("coal", 3), ("=spinning", 1)]
    assert list(frame) == ["periods", "use", "at_least", "at_most", "excess", "cost", "shadow_price"]
    expected = [[2, 140, np.nan, 140, 0, 0, 20], [2, 120, np.nan, 140, 0, 0, 0], [4, 2, 3, np.nan, 1, 50, 0]]
    np.testing.assert_array_equal(frame.to_numpy(), expected)


def test_blocks_are_labelled_by_their_first_timestamp():
    times = pd.date_range("2030-01-01", periods=4, freq="h")
    assert priced(timestamps=times).to_frame("limits").loc["coal"].index.tolist() == [times[0], times[2]]


def test_without_limits_or_prices():
    by_hand = uc.Schedule(limited(), POWER > 0, POWER)
    assert by_hand.shadow_prices is None
    assert by_hand.to_frame("limits").shadow_price.isna().all()
    plain = uc.Schedule(limited([]), POWER > 0, POWER)
    assert plain.limit_use == {}
    assert "limits" not in plain.summary()
    with pytest.raises(uc.InputError, match="the problem has no limits"):
        plain.to_frame("limits")
    with pytest.raises(uc.InputError, match=r"limit_prices must be .* \(4, 2\)"):
        uc.Schedule(limited(), POWER > 0, POWER, limit_prices=[20, 0])


def test_on_a_network_the_limits_prices_come_after_the_lines():
    problem = replace(triangle(200), constraints=[uc.Limit("x", flow={"direct": 1}, at_most=100)])
    schedule = uc.Schedule(problem, [[1, 0]], [[150, 0]], **price_fields(problem, np.arange(8.0)[None]))
    assert schedule.bus_prices.tolist() == [[1, 2, 3]]
    assert schedule.line_prices.tolist() == [[4, 5, 6]]
    assert schedule.shadow_prices["x"].tolist() == [7]


def test_the_printed_summary_puts_what_is_passed_first():
    lines = schedule_text(priced()).splitlines()
    first = next(index for index, line in enumerate(lines) if line.startswith("Limit"))
    assert [line.split() for line in lines[first + 1 : first + 3]] == [
        ["=spinning", "1", "of", "1", "2", "3", "0", "1", "50.00"],
        ["coal", "1", "of", "2", "140", "140", "20", "0", "0.00"],
    ]
    assert "shortfalls 50.00" in lines[-2]
    assert lines[-1].endswith("holds, but the bounds of limit =spinning are passed, at their price.")
    assert "It pays for passing limit =spinning." in priced()._repr_html_()


def test_a_report_lists_the_limits_even_if_no_block_is_solved():
    table = study_tables.limits("case", uc.Schedule(limited(), POWER > 0, POWER, solved_periods=1))
    assert table.cells(9)[0].to_numpy().tolist()[0] == ["coal", "2", "0", "-", "-", "-", "0.00", "0.00", "no"]


def test_json_keeps_use_and_shadow_prices(tmp_path):
    priced().save(path := tmp_path / "schedule.json")
    document = json.loads(path.read_text())
    assert document["limit_use"] == {"coal": [140, 120], "=spinning": [2]}
    assert document["shadow_prices"] == {"coal": [20, 0], "=spinning": [0]}
    pd.testing.assert_frame_equal(
        uc.load_schedule(limited(), path).to_frame("limits"), priced().to_frame("limits")
    )
    other_blocks = limited([replace(COAL, per="horizon", at_most=300), SPINNING])
    assert uc.load_schedule(other_blocks, path).shadow_prices is None


def test_the_workbook_has_a_sheet_of_limits_whose_names_stay_text(tmp_path):
    priced().save(path := tmp_path / "schedule.xlsx")
    sheet = openpyxl.load_workbook(path)["Limits"]
    assert list(sheet.values)[1] == ("coal", 1, 2, 140, None, 140, 0, 0, 20)
    assert (sheet["A4"].value, sheet["A4"].data_type) == ("=spinning", "s")
    assert uc.load_schedule(limited(), path).cost == priced().cost


def on_water():
    """It sheds load while water is left, which the order of prices would not."""
    renewables = [uc.Renewable("hydro", [40, 40]), uc.Renewable("wind", [30, 30])]
    limit = uc.Limit("water", output={"hydro": 1}, per="horizon", at_most=25)
    problem = uc.Problem(
        [unit(high=50)], [100, 90], renewables=renewables, shedding_cost=99, constraints=[limit]
    )
    return uc.Schedule(problem, [[1], [1]], [[50], [50]], injections=[[15, 30, 5], [10, 30, 0]])


@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_stated_injections_on_one_bus_are_saved(tmp_path, ending):
    schedule = on_water()
    schedule.save(path := tmp_path / f"schedule.{ending}")
    for stored in (path, SAMPLES / f"schedule-v3.{ending}"):
        loaded = uc.load_schedule(schedule.problem, stored)
        assert loaded.injections.tolist() == schedule.injections.tolist()
        assert loaded.feasible and loaded.cost == 1000 + 5 * 99


def test_only_stated_injections_on_one_bus_need_format_3():
    assert on_water().to_dict() == json.loads((SAMPLES / "schedule-v3.json").read_text())
    assert [schedule.to_dict()["format_version"] for schedule in (priced(), on_water())] == [1, 3]


@pytest.mark.parametrize("ending", ["json", "csv"])
def test_a_schedule_saved_without_a_limit_can_be_checked_against_it(tmp_path, ending):
    problem = replace(on_water().problem, demand=[130, 120])
    uc.Schedule(replace(problem, constraints=[]), [[1], [1]], [[50], [50]]).save(tmp_path / f"s.{ending}")
    loaded = uc.load_schedule(problem, tmp_path / f"s.{ending}")
    assert loaded.injections.tolist() == [[40, 30, 10], [40, 30, 0]]
    assert [(x.unit, x.amount) for x in loaded.violations] == [("water", 55)]


def test_a_warm_start_keeps_its_injections():
    schedule = on_water()
    assert start_of(schedule.problem, schedule, 1).injections.tolist() == schedule.injections.tolist()


def test_a_result_gives_use_and_prices_by_scenario_run_and_block():
    found = uc.solve(limited([]), "milp", runs=2)
    cost = found.cost.clone()
    cost[0, 1] = torch.nan  # a run that never started
    power = torch.tensor(POWER).expand(1, 2, 4, 2)
    result = replace(found, problem=limited(), cost=cost, commitment=power > 0, power=power)
    vars(result)["_all_prices"] = torch.tensor(PRICES).expand(1, 2, 4, 3)
    np.testing.assert_array_equal(result.limit_use["coal"], [[[140, 120], [np.nan, np.nan]]])
    assert {name: x[0, 0].tolist() for name, x in result.shadow_prices.items()} == {
        "coal": [20, 0],
        "=spinning": [0],
    }
    assert result.best().shadow_prices["coal"].tolist() == [20, 0]
    assert found.limit_use == found.shadow_prices == {}
