"""The plain checker, the batched evaluation and the referee all say the same."""

import json

import numpy as np
import pytest
import torch
from helpers import SAMPLES, command, draws, seeds, unit
from hypothesis import given, settings
from random_problems import random_problem, varied_problem

import uc_torch as uc
from uc_torch.io.pglib import problem_document

RESERVE_MISS = ("reserve", None, 20, 40.0)
PAPER = {
    1: (574_285.0, [RESERVE_MISS]),
    2: (574_153.1, [RESERVE_MISS, ("output_minimum", "G6", 22, 0.80), ("demand_short", None, 22, 0.43)]),
    3: (575_971.5, [("demand_short", None, 4, 0.35), RESERVE_MISS]),
    4: (647_045.5, [RESERVE_MISS]),
}


@pytest.mark.parametrize("case", PAPER)
def test_the_papers_schedules(shared, case):
    done = command("check", "ting2003", shared / f"data/paper/case{case}_schedule.json", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["feasible"]) == (1, False)
    assert report["cost"] == pytest.approx(PAPER[case][0], abs=0.06)
    assert [
        (v["rule"], v["unit"], v["period"], round(v["amount"], 2)) for v in report["violations"]
    ] == PAPER[case][1]


def random_schedule(problem, seed):
    draw, shape = np.random.default_rng(seed), (problem.periods, len(problem.units))
    low, high = np.array([(u.p_min, u.p_max) for u in problem.units]).T
    on = draw.random(shape) < 0.7
    return on, draw.uniform(low - 3, high + 3, shape) * (on | (draw.random(shape) < 0.05))


@settings(max_examples=draws(150))
@given(seeds)
def test_the_checker_agrees_with_the_referee(referee, seed):
    document = problem_document(random_problem(seed, ramps=seed % 2, extras=True))
    for entry in document["thermal_generators"].values():  # to the referee, a ramp of Pmax is a true limit
        entry["stated_ramps"] = ["ramp_up_limit", "ramp_down_limit"]
    problem = uc.load(document)
    schedule = uc.Schedule(problem, *random_schedule(problem, seed))
    verdict = referee.judge(problem_document(problem), schedule.to_dict())
    assert schedule.cost == pytest.approx(verdict["cost"], rel=1e-12)
    theirs = {(v["rule"], v["unit"], v["period"]): v["amount"] for v in verdict["violations"]}
    ours = {(v.rule, v.unit, v.period): v.amount for v in schedule.violations}
    if problem.shedding_cost is not None:  # the referee lets more be shed than there is load
        for period in np.flatnonzero(schedule.power.sum(1) < 0):
            ours.pop(("demand_short", None, period + 1), None)
    assert ours == pytest.approx(theirs)


@settings(max_examples=draws(150))
@given(seeds)
def test_the_batched_evaluation_agrees_with_the_checker(device, seed):
    problem = random_problem(seed, ramps=seed % 2, extras=True, unknown_outputs=True)
    on, power = random_schedule(problem, seed)
    schedule, batched = uc.Schedule(problem, on, power), uc.evaluate(problem, on, power, device=device)
    assert batched.cost.item() == pytest.approx(schedule.cost, rel=1e-12)
    assert batched.violation.item() == pytest.approx(sum(v.amount for v in schedule.violations))
    assert batched.feasible.item() == schedule.feasible


@settings(max_examples=draws(200))
@given(seeds)
def test_they_agree_where_units_differ_by_period(device, seed):
    problem = varied_problem(seed, ramps=seed % 2)
    on, power = random_schedule(problem, seed)
    schedule = uc.Schedule(problem, on, power.clip(0))
    batched = uc.evaluate(problem, on, power.clip(0), device=device)
    # Amounts that count one fault twice, or time owed beyond an outage, are left to the checker.
    counted_alike = not problem.p_min and not problem.available
    assert batched.cost.item() == pytest.approx(schedule.cost, rel=1e-9)
    assert batched.feasible.item() == schedule.feasible
    assert not counted_alike or batched.violation.item() == pytest.approx(
        sum(v.amount for v in schedule.violations)
    )


@pytest.mark.parametrize(("miss", "feasible"), [(0.9e-4, True), (1.1e-4, False)])
def test_the_tolerance(miss, feasible):
    problem = uc.Problem([unit()], [50])
    assert uc.Schedule(problem, [[1]], [[50 - miss]]).feasible is feasible
    assert uc.evaluate(problem, [[1]], [[50 - miss]]).feasible.item() is feasible


def test_evaluate_keeps_leading_axes_and_lines_up_scenarios():
    problem = uc.Problem([unit()], [50, 50]).with_scenarios(demand=[[20, 30], [40, 200]])
    checked = uc.evaluate(problem, torch.ones(1, 3, 2, 1))
    assert checked.cost.tolist() == [[500] * 3, [1400] * 3]
    assert checked.unserved[:, 0].tolist() == [[0, 0], [0, 100]]
    assert uc.evaluate(problem, [[1], [1]]).feasible.tolist() == [True, False]
    with pytest.raises(uc.InputError, match="periods × units"):
        uc.evaluate(problem, torch.ones(3, 1))


def test_a_stored_schedule_of_format_1_opens_whole():
    schedule = uc.load_schedule(uc.load(SAMPLES / "problem-v1.json"), SAMPLES / "schedule-v1.json")
    stored = json.loads((SAMPLES / "schedule-v1.json").read_text())
    assert schedule.feasible
    assert {key: schedule.to_dict()[key] for key in stored} == stored


def test_a_wrong_stated_cost_is_pointed_out(tmp_path):
    (tmp_path / "s.json").write_text('{"commitment": {"A": [1]}, "power": {"A": [50]}, "cost": 400}')
    with pytest.warns(uc.UCWarning, match="400.00, but it costs 500.00"):
        uc.load_schedule(uc.Problem([unit()], [50]), tmp_path / "s.json")
