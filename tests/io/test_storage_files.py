"""Stores in our own files, in tables and in UnitCommitment.jl's."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from helpers import SAMPLES, command, seeds
from hypothesis import given
from random_problems import stored_problem

import uc_torch as uc
from uc_torch.io.pglib import problem_document

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
BATTERY = uc.Storage(
    "Battery", 50, 200, charge_efficiency=0.9, discharge_efficiency=0.9, standing_loss=0.001, cyclic=True
)
LAKE = uc.Storage(
    "Lake", 120, 5000, charge_max=0, inflow=35.5, initial_energy=2500, final_min=2000, discharge_cost=1.5
)


@pytest.fixture(scope="module")
def problem():
    return uc.load("kazarlis10", storage=SAMPLES / "storage.csv")


@given(seeds)
def test_a_problem_comes_back_from_json(seed):
    problem = stored_problem(seed, scenarios=2, own_rules=False)
    assert uc.load(json.loads(json.dumps(problem_document(problem)))) == problem
    assert problem != replace(problem, period_hours=7) and problem != replace(problem, storage=[BATTERY])


def test_another_tools_storage_is_still_refused():
    document = problem_document(uc.load("kazarlis10")) | {"storage": {"b": {"energy_capacity": 5}}}
    with pytest.raises(uc.InputError, match="the field: storage"):
        uc.load(document)
    assert uc.load(document, drop_unsupported=True) == uc.load("kazarlis10")


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_schedules_of_format_2(problem, suffix, tmp_path):
    stored = uc.load_schedule(problem, SAMPLES / f"schedule-v2.{suffix}")
    assert stored.feasible and stored.cost == pytest.approx(523_154.44, abs=0.01)
    part = uc.Schedule(problem, stored.commitment, stored.power, storage=stored.storage, solved_periods=9)
    part.save(tmp_path / f"s.{suffix}")
    again = uc.load_schedule(problem, tmp_path / f"s.{suffix}")
    assert [(v.rule, v.period, v.amount) for v in again.violations] == [("not_solved", 10, 15)]
    assert again.cost == pytest.approx(sum(period.cost for period in stored.periods[:9]))
    for other in (
        replace(problem, storage=[BATTERY]),
        replace(problem, storage=[replace(LAKE, name="Tarn")]),
    ):
        with pytest.raises(uc.InputError, match="Battery|Lake|Tarn"):
            uc.load_schedule(other, SAMPLES / f"schedule-v2.{suffix}")


def test_a_table_of_stores(problem):
    assert problem.storage == (BATTERY, LAKE)


def test_a_schedules_headings_may_be_in_capitals(problem, tmp_path):
    head, rest = (SAMPLES / "schedule-v2.csv").read_text(encoding="utf-8-sig").split("\n", 1)
    (tmp_path / "s.csv").write_text(f"{head.upper()}\n{rest}")
    assert uc.load_schedule(problem, tmp_path / "s.csv").feasible


def table(tmp_path, text, **options):
    (tmp_path / "stores.csv").write_text(text)
    (store,) = uc.load("kazarlis10", storage=tmp_path / "stores.csv", **options).storage
    return store


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("Name,Power (kW),Energy (GWh)\nS,50000,0.2", {}),
        ("Name,Capacity (MW),Capacity (MWh),Bus\nS,50,200,north", {}),
        ("Name,Power,Energy\nS,50,200\nTotal,50,200\nSource: our own,,", {}),
        ("Name,S\nPower,50\nDuration (h),4", {}),
        ("name;p_nom;max_hours;Initial SoC (%)\nS;50;4;12,5", {"initial_energy": 25}),
        ("Name,Power,Energy,Final energy\nS,50,200,50%", {"final_min": 100, "final_max": 100}),
        ("Name,Power,Energy,Charge efficiency\nS,50,200,75%", {"charge_efficiency": 0.75}),
    ],
)
def test_measures_are_honoured(tmp_path, text, fields):
    assert table(tmp_path, text) == uc.Storage("S", 50, 200, **fields)


def test_a_table_is_in_hours_whatever_the_step(tmp_path):
    text = "Name,Power,Energy,Standing loss (%/h),Charge cost ($/MWh),Final value\nS,50,200,19,4,7"
    store = table(tmp_path, text, period_hours=0.5)
    assert (store.standing_loss, store.charge_cost, store.final_value) == pytest.approx((0.1, 2, 7))
    hourly = uc.load(replace(uc.load("kazarlis10", period_hours=0.5), storage=[store]), period_hours=1)
    assert (hourly.storage[0].standing_loss, hourly.storage[0].charge_cost) == pytest.approx((0.19, 4))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Name,Power\nS,50", "stores.csv: a store needs an 'Energy"),
        ("Name,Power,Energy,Min charge (MW)\nS,50,200,5", "'Min charge .MW.', above cell D2, is no heading"),
        ("Name,Power (hp),Energy\nS,50,200", "known unit of measure"),
        ("Name,Power,Energy,Duration\nS,50,200,4", "both a Duration and a"),
        ("Name,Power,Energy,Charge efficiency\nS,50,200,90", "0.9 for 90%"),
        ("Name,Power,Energy,Efficiency (%)\nS,50,200,0.9", "give 90 for 90%"),
        ("Name,Power,Energy\nS,50,lots", "cell C2 holds 'lots'"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, words):
    with pytest.raises(uc.InputError, match=words):
        table(tmp_path, text)


def test_a_sheet_of_stores_and_a_table_of_series(tmp_path):
    assert command("template", tmp_path / "book.xlsx").returncode == 0
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    sheet = book.create_sheet("Storage")
    sheet.append(["Name", "Power (MW)", "Energy (MWh)", "Inflow (MW)"])
    sheet.append(["Lake", 50, 200, 3])
    book.save(tmp_path / "book.xlsx")
    (tmp_path / "series.csv").write_text("Store,Scenario,Hour,Inflow (MW)\nLake,1,2,40")
    (store,) = uc.load(tmp_path / "book.xlsx", series=tmp_path / "series.csv").storage
    assert store.inflow[:, :3].tolist() == [[3, 3, 3], [3, 40, 3]]
    sheet["E1"], sheet["E2"] = "Degradation", 2
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(uc.InputError, match="Degradation"):
        uc.load(tmp_path / "book.xlsx")
    assert not uc.load(tmp_path / "book.xlsx", drop_unsupported=True).storage


def test_unitcommitment_jl_takes_its_loss_and_costs_per_step():
    store = {
        "Maximum level (MWh)": 100,
        "Initial level (MWh)": 40,
        "Loss factor": 0.5,
        "Last period minimum level (MWh)": 1,
        "Charge cost ($/MW)": 1e3,
        "Discharge cost ($/MW)": [2, 3],
        "Discharge efficiency": 0.8,
        "Maximum charge rate (MW)": 10,
        "Maximum discharge rate (MW)": 50,
    }
    grid = {"Type": "Profiled", "Cost ($/MW)": 20, "Maximum power (MW)": 99}
    document = {
        "Parameters": {"Time horizon (h)": 1, "Time step (min)": 30},
        "Buses": {"b": {"Load (MW)": 60}},
        "Generators": {"grid": grid},
        "Storage units": {"s": store},
    }
    best = uc.solve(uc.load(document)).best()
    first = (40 / 2 - 2) * 0.8 / 0.5  # MW
    np.testing.assert_allclose(best.storage[:, 0, 1], [first, 0], atol=1e-5)
    assert best.cost == pytest.approx(120 * 20 - first * 18)
    store["Minimum charge rate (MW)"] = 5
    with pytest.raises(uc.InputError, match=r"Minimum charge rate.*: s"):
        uc.load(document)


def test_the_command_and_a_study_keep_the_stores(tmp_path):
    stores = ("--storage", SAMPLES / "storage.csv")
    done = command("solve", "kazarlis10", *stores, "--out", "s.csv", "--plot", "s.svg", cwd=tmp_path)
    assert done.returncode == 0 and "Stored (MWh)" in done.stdout and " + storage " in done.stdout
    assert "MWh stored" in (tmp_path / "s.svg").read_text()
    assert command("check", "kazarlis10", "s.csv", *stores, cwd=tmp_path).returncode == 0
    spec = {"problems": [{"path": "kazarlis10", "storage": SAMPLES / "storage.csv"}], "methods": ["guided"]}
    best = uc.run_study(spec, tmp_path / "study").best("kazarlis10", "guided")
    assert best.feasible and best.storage[..., 1].max() > 100
