"""Two-stage plans through the command, in files and in studies."""

import json
from dataclasses import replace

import pytest
from helpers import SAMPLES, command, hedged, unit

import uc_torch as uc

# The base unit is out in the first scenario, which is the one that is saved.
OUT = hedged((50, 150, 20), (2, 1, 1)).with_scenarios(available={"base": [[0], [100], [100]]})
OUT = replace(OUT, units=[replace(OUT.units[0], p_min=10), OUT.units[1]])
COSTS = [1900, 2900, 600]


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_saved_plan_stays_one(suffix, tmp_path):
    uc.solve(OUT, two_stage=True).best().save(tmp_path / f"plan.{suffix}")
    for path in (tmp_path / f"plan.{suffix}", SAMPLES / f"schedule-v2-two-stage.{suffix}"):
        plan = uc.load_schedule(OUT, path)
        assert plan.two_stage and plan.feasible and plan.commitment.all()
        assert plan.to_dict()["format_version"] == 2
        assert uc.stress_test(OUT, plan).cost.tolist() == pytest.approx(COSTS)
    assert not uc.Schedule(plan.problem, plan.commitment, plan.power).feasible


def test_solve_and_check_tell_of_every_scenario(tmp_path):
    uc.save_problem(OUT, tmp_path / "day.json")
    solved = command("solve", "day.json", "--two-stage", "--out", "plan.json", cwd=tmp_path)
    assert solved.returncode == 0 and "Expected cost 1,825.00" in solved.stdout and "gap" in solved.stdout
    checked = json.loads(command("check", "day.json", "plan.json", "--json", cwd=tmp_path).stdout)
    assert [own["cost"] for own in checked["scenarios"]] == pytest.approx(COSTS)
    assert checked["expected_cost"] == pytest.approx(1825) and "expected_lower_bound" not in checked

    uc.save_problem(OUT.with_scenarios([[50], [150], [230]]), tmp_path / "day.json")
    checked = command("check", "day.json", "plan.json", cwd=tmp_path)
    assert checked.returncode == 1 and "scenario 2, hour 1: output is 30 MW short" in checked.stdout


def test_fast_start_has_a_place_in_json_and_tables(tmp_path):
    uc.save_problem(hedged(fast_start=True), tmp_path / "day.json")
    assert [u.fast_start for u in uc.load(tmp_path / "day.json").units] == [False, True]
    (tmp_path / "units.csv").write_text("Name,Pmax,Marginal cost,Fast start\nA,100,10,no\nB,50,30,yes\n")
    assert [u.fast_start for u in uc.load(tmp_path / "units.csv", demand=[50]).units] == [False, True]


@pytest.mark.slow
def test_a_study_keeps_the_scenarios_together(tmp_path):
    problem = uc.sample_scenarios(
        replace(uc.generate(30, 8), shedding_cost=300, name="day"), 5, outage_rate=0.05
    )
    brief = {"name": "guided", "particles": 1, "iterations": 1, "ascent_steps": 9, "polish": False}
    methods = [{**brief, "label": "shared"}, {**brief, "label": "apart", "two_stage": False}]
    spec = {"problems": [problem], "methods": methods, "runs": 3, "two_stage": True, "piece_runs": 2}
    uc.run_study(spec, tmp_path)
    study = uc.run_study({**spec, "runs": 6}, tmp_path)
    method = uc.Guided(**{key: value for key, value in brief.items() if key != "name"})
    direct = uc.solve(problem, method, runs=6, two_stage=True)
    assert len(set(direct.cost.argmin(1).tolist())) > 1  # so that the best run has to be chosen over all

    rows = study.runs[study.runs.two_stage].sort_values(["scenario", "run"])
    assert rows.cost.tolist() == direct.cost.flatten().tolist()
    assert rows.expected_cost.tolist() == direct.expected_cost.tolist() * 5
    assert set(rows.expected_lower_bound) == {direct.expected_lower_bound} and rows.lower_bound.isna().all()
    assert study.runs[~study.runs.two_stage].expected_cost.isna().all()
    for scenario in range(5):
        best = study.best("day", "shared", scenario)
        assert best.two_stage and (best.commitment == direct.best().commitment).all()
    assert study.rerun("day", "shared", run=4).cost[:, 0].tolist() == direct.cost[:, 4].tolist()
    assert uc.write_report(study).exists()


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
def test_a_study_of_scenarios_that_clash(tmp_path):
    spec = {"problems": [hedged((50, 250))], "methods": [{"name": "milp", "two_stage": [True, False]}]}
    with pytest.raises(uc.ImpossibleError, match="serves scenario 1"):
        uc.run_study(spec, tmp_path)
    clash = uc.Problem([unit("small", 0, 60), unit("big", 70, 100)], [[40], [120]])
    study = uc.run_study({**spec, "problems": [clash]}, tmp_path)
    assert study.runs.status.tolist() == ["impossible"] * 2 + ["finished"] * 2
    table = (uc.write_report(study).parent / "summary.csv").read_text().splitlines()
    assert [line.split(",")[3] for line in table[1:]] == ["2", "0"]
