"""A rolling horizon."""

import json
import os
import signal
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from helpers import command, draws, optimum, ramped, seeds, unit
from hypothesis import given, settings
from random_problems import stored_problem, varied_problem

import uc_torch as uc
from uc_torch.engine.rolling import bound
from uc_torch.io.pglib import problem_document

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
BACKUP = unit("backup", 0, 500, 100)
QUICK = uc.Guided(ascent_steps=200, iterations=12)


def rolled(problem, window, step, method="guided", **options):
    result = uc.solve(problem, method, window=window, step=step, **options)
    best = result.best()
    assert best.feasible == result.feasible[0].any() and best.cost == pytest.approx(
        result.cost[0].min().item()
    )
    return result, best


@pytest.mark.parametrize("method", ["guided", "milp"])
class TestWhatCrossesASeam:
    def test_time_in_a_state_and_the_tier_of_a_start(self, method):
        slow = unit("slow", 0, 100, 10, 50, min_up=5, startup=((1, 7), (4, 30)))
        problem = uc.Problem([slow, BACKUP], [80, *[0] * 8, 80])
        _, best = rolled(problem, 1, 1, method)
        assert best.commitment[:, 0].tolist() == [1] * 5 + [0] * 4 + [1]
        assert best.feasible and best.cost == pytest.approx(1600 + 6 * 50 + 30 + 30)

    def test_output(self, method):
        slow = unit("slow", 10, 100, ramp_up=20, initially_on=True, initial_power=10)
        _, best = rolled(uc.Problem([slow, BACKUP], [100] * 6), 2, 2, method)
        assert best.power[:, 0] == pytest.approx([30, 50, 70, 90, 100, 100])

    def test_the_way_down_to_an_outage_beyond_the_window(self, method):
        slow = unit("slow", 10, 100, ramp_down=25, shutdown_limit=10, initially_on=True, initial_power=100)
        problem = uc.Problem([slow, BACKUP], [100] * 7, available={"slow": [100] * 6 + [0]})
        _, best = rolled(problem, 1, 1, method)
        assert best.feasible and best.power[:, 0] == pytest.approx([100, 100, 85, 60, 35, 10, 0])

    def test_minimum_times_that_reach_a_fixed_status_beyond_it(self, method):
        units = [unit("A", min_up=4), unit("B", 0, 9, 0, 5000, min_down=4, initially_on=True), BACKUP]
        free = [np.nan] * 3
        problem = uc.Problem(units, [50] * 4, status={"A": [*free, 0], "B": [*free, 1]})
        _, best = rolled(problem, 2, 1, method)
        assert best.feasible and best.commitment[:, :2].tolist() == [[False, True]] * 4

    def test_reserve_that_a_stop_would_take_from_the_period_before(self, method):
        holder = unit("holder", 10, 100, 10, 900, shutdown_limit=10, initially_on=True)
        base = unit("base", 0, 100, 1, holds_reserve=False)
        _, best = rolled(uc.Problem([holder, base], [50] * 4, [40, 0, 0, 0]), 1, 1, method)
        assert best.feasible and best.commitment[:, 0].tolist() == [True, True, False, False]

    @pytest.mark.parametrize("cyclic", [False, True])
    def test_water_is_kept_for_a_peak_that_no_window_sees(self, method, cyclic):
        demand = [80] * 9 + [130] * 3
        level = {"cyclic": True, "inflow": 7.5} if cyclic else {"initial_energy": 90}
        lake = uc.Storage("lake", 30, 200, charge_max=0, **level)
        result, best = rolled(
            uc.Problem([unit("base", 0, 100), BACKUP], demand, storage=[lake]), 3, 3, method
        )
        assert best.feasible and best.cost == pytest.approx(10 * (9 * 80 + 300), rel=1e-6)
        assert 0.99 * best.cost < result.lower_bound.item() <= best.cost * (1 + 1e-9)


@settings(max_examples=draws(20))
@given(seeds)
def test_a_seam_breaks_no_rule_unless_a_window_has_said_so_and_the_bound_holds(seed):
    sizes = {"most_units": 5, "most_periods": 12}
    problem = stored_problem(seed, **sizes) if seed % 3 else varied_problem(seed, ramps=seed % 2, **sizes)
    window = 1 + seed % 4
    if window >= problem.periods:
        return
    result, best = rolled(problem, window, 1 + seed // 4 % window, QUICK)
    assert best.feasible or result.failed_windows
    if (exact := optimum(problem)) is not None:
        assert result.lower_bound.item() <= exact.cost.item() + 1e-6 * abs(exact.cost.item()) + 1e-4


@pytest.fixture(scope="module")
def week():
    return ramped(10, 168, hours=2)


@pytest.mark.slow
def test_a_week_is_about_as_good_as_in_one_piece(week, device):
    whole = uc.solve(week, device=device)
    result, best = rolled(week, 48, 24, device=device, history=True)
    assert best.feasible and best.cost < 1.003 * whole.cost.item()
    assert 0.999 * whole.lower_bound.item() < result.lower_bound.item() < whole.cost.item()
    assert result.history.shape == (1, 1, 1) and best.origin["window"] == 48
    same = uc.solve(week, uc.Guided(iterations=1, ascent_steps=1, polish=False), start=best, window=48)
    assert same.cost.item() <= best.cost * (1 + 1e-12)
    in_one_piece = replace(result, window=None, step=None, prices=None).prices[0, 0]
    assert np.isclose(best.prices, in_one_piece, rtol=1e-3).mean() > 0.9


def test_the_bound_is_the_same_however_the_units_are_grouped(week, monkeypatch):
    monkeypatch.setattr(bound, "STEPS", 3)
    expected = uc.solve(week, QUICK, window=96).lower_bound
    monkeypatch.setattr(bound, "UNIT_PERIODS_AT_ONCE", 1)
    torch.testing.assert_close(uc.solve(week, QUICK, window=96).lower_bound, expected, rtol=1e-9, atol=0)


def test_each_run_of_each_scenario_is_what_it_is_alone(device, monkeypatch):
    monkeypatch.setattr("uc_torch.engine.prepare.ELEMENTS_AT_ONCE", 1)
    problem = replace(
        ramped(8, 40, hours=2), shedding_cost=900, storage=[uc.Storage("S", 60, 200, cyclic=True)]
    )
    many = uc.sample_scenarios(problem, 3, outage_rate=0.1, repair_hours=6, fuel_error=0.2)
    options = {"window": 16, "step": 8, "device": device}
    method = replace(QUICK, polish=False)
    together = uc.solve(many, method, runs=2, **options)
    alone = uc.solve(many.scenario(2), method, first_run=1, **options)
    assert torch.equal(together.power[2, 1], alone.power[0, 0])
    assert together.schedule(2, 1).cost == pytest.approx(together.cost[2, 1].item())
    assert (together.lower_bound[:, None] <= together.cost).all()


def test_stores_roll_without_any_unit():
    grid = uc.Renewable("grid", [50] * 6, price=[1, 9] * 3)
    problem = uc.Problem([], [10] * 6, renewables=[grid], storage=[uc.Storage("S", 30, 6)])
    best = rolled(problem, 2, 1)[1]
    assert best.feasible and best.cost == pytest.approx(3 * (16 + 4 * 9))


def test_hpso_rolls_too():
    two_days = uc.load("kazarlis10", demand=np.tile(uc.load("kazarlis10").demand, 2), reserve="10%")
    result = uc.solve(two_days, uc.HPSO(iterations=30, force_all=True), window=12, step=7, runs=3)
    rules = {v.rule for run in range(3) for v in result.schedule(0, run).violations}
    assert result.lower_bound is None and not rules & {"time_up_minimum", "time_down_minimum"}


@pytest.mark.parametrize("method", ["guided", "milp"])
def test_a_window_without_a_schedule_is_reported_and_the_run_goes_on(method):
    units = [unit("A"), unit("B", 0, 100, 20, 5, min_down=4, initially_on=True)]
    problem = uc.Problem(units, [50, 50, 150, 50, 50, 50, 260, 50, 50, 50])
    with pytest.warns(uc.UCWarning, match="2 window.s. had no feasible"):
        result, best = rolled(problem, 2, 2, method)
    myopic, impossible = result.failed_windows
    assert myopic[:4] == (0, 0, 3, 4) and impossible[:4] == (0, 0, 7, 8)
    assert "in hour 3" in myopic.cause and "unit B still owes down time" in myopic.cause
    assert "in hour 7 demand plus reserve is 260 MW, 60 MW above" in impossible.cause
    assert [(v.period, round(v.amount)) for v in best.violations] == [(3, 50), (7, 60)]
    assert 0 in result.impossible and best.commitment[-1].tolist() == [True, False]


def test_a_unit_that_can_be_neither_on_nor_off_does_not_spoil_the_rest():
    torn = unit("torn", must_run=True, initially_on=True)
    problem = uc.Problem(
        [torn, unit("dear", fixed=999)], [50] * 6, status={"torn": [np.nan] * 3 + [0] + [np.nan] * 2}
    )
    result, best = rolled(problem, 2, 2)
    assert "in hour 4 unit torn must run" in result.failed_windows[0].cause
    assert not best.feasible and not best.commitment[:, 1].any()


def test_ctrl_c_keeps_the_finished_windows(week, request, tmp_path):
    begun = []

    @dataclass(frozen=True, kw_only=True)
    class Interrupted(uc.Guided):
        def init(self, batch):
            begun.append(1)
            if len(begun) == 3:
                os.kill(os.getpid(), signal.SIGINT)
            return super().init(batch)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    problem = replace(week, storage=[uc.Storage("S", 50, 400, energy_min=20, cyclic=True)])
    result, best = rolled(problem, 48, 24, Interrupted())
    assert (result.status, result.solved_periods, result.feasible.item()) == ("interrupted", 48, False)
    assert [str(v) for v in best.violations] == [
        "hour 49: the 120 period(s) from here on were not solved (not_solved)"
    ]
    assert best.lower_bound is None and not best.commitment[48:].any()


def test_a_time_limit_labels_what_it_leaves(week):
    result, best = rolled(week, 48, 24, time_limit=0)
    assert (result.status, best.solved_periods, best.violations[-1].rule) == ("time_limit", 24, "not_solved")


def test_one_window_is_an_ordinary_solve_and_a_long_horizon_gets_a_note():
    problem = uc.load("kazarlis10")
    assert torch.equal(uc.solve(problem, window=24).power, uc.solve(problem).power)
    with pytest.warns(uc.UCWarning, match="window=96 and step=48"):
        uc.solve(uc.Problem([unit()], [50] * 1001, period_hours=0.5), QUICK)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step": 3}, "without window"),
        ({"window": 4, "step": 5}, "skip periods"),
        ({"window": 0}, "window is 0"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(uc.InputError, match=words):
        uc.solve(uc.load("kazarlis10"), **options)


def test_the_command_sums_up_by_month(tmp_path):
    wind = uc.Renewable("wind", np.tile([0, 90], 70))
    units = [unit("A", 0, 50, 10, 1, startup=5)]
    uc.save_problem(
        uc.Problem(units, [60] * 140, renewables=[wind], shedding_cost=100, period_hours=12),
        tmp_path / "p.json",
    )
    given = ("solve", tmp_path / "p.json", "--window", 60, "--step", 40)
    january, february, march = json.loads(command(*given, "--json").stdout)["months"]
    assert (january["starts"], february["first_period"], march["solved_periods"]) == (1, 63, 22)
    totals = [february[key] for key in ("cost", "demand", "thermal", "curtailed", "shed")]
    assert totals == pytest.approx(28 * np.array([1502, 1440, 600, 360, 120]))
    text = command(*given, "--plot", tmp_path / "p.svg").stdout
    assert all(words in text for words in ("Month", "Curtailed", "Share of the time", "windows of 60"))
    assert all(words in (tmp_path / "p.svg").read_text() for words in ("daily mean", "Price per MWh"))


def test_a_study_rolls_and_sweeps_the_window(tmp_path):
    spec = {
        "problems": ["kazarlis10"],
        "window": 12,
        "methods": ["guided", {"name": "guided", "window": [8, 16], "step": 4}],
    }
    study = uc.run_study(spec, tmp_path)
    assert study.runs.window.tolist() == [12, 8, 16] and study.runs.step.tolist() == [6, 4, 4]
    direct = uc.solve(uc.load("kazarlis10"), window=16, step=4)
    assert study.best("kazarlis10", study.methods[2]).cost == pytest.approx(direct.cost.item())
    assert torch.equal(study.rerun("kazarlis10", study.methods[2]).power, direct.power)


def test_the_referee_accepts_four_days_of_the_year(shared, referee):
    problem = uc.load(shared / "data/rts_gmlc_year/rts_gmlc_2020.json.gz", periods=96)
    best = rolled(problem, 48, 24)[1]
    verdict = referee.judge(problem_document(problem), best.to_dict())
    assert verdict["feasible"] and verdict["stated_cost_is_right"] and best.gap < 0.02
