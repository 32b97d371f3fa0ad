"""Equal budgets, the best bound, extending a study, and doing without schedules."""

import json
import shutil
from dataclasses import dataclass, replace

import pandas as pd
import pytest
import torch
from helpers import SAMPLES, hedged, without_its_table

import uc_torch as uc
from uc_torch.report.page import summary_text

SMALL = [replace(uc.generate(units, 8), name=f"small{units}") for units in (4, 5, 6)]
GA = {"name": "ga", "iterations": 3, "particles": 4, "label": "ga"}
KEYS = ["problem", "method", "scenario", "run"]


def rows(study):
    table = study.runs.drop(columns="seconds").sort_values(KEYS).reset_index(drop=True)
    return table[sorted(table.columns)]


def test_every_search_spends_an_equal_budget_of_evaluations(tmp_path):
    methods = ["ga", "hpso", {"name": "hpso", "case": 2}, {"name": "de", "iterations": 2}, "priority-list"]
    spec = {"problems": SMALL[:1], "methods": methods, "runs": 2, "budget": {"evaluations": 400}}
    study = uc.run_study(spec, tmp_path)
    assert study.summary().evaluations.tolist() == [390, 399, 390, 90, 1]
    assert "over a tenth of it left: de(iterations=2), priority-list." in summary_text(study)
    assert study.rerun("small4", "ga", run=1).cost.item() == study.runs.cost[1]
    assert study.histories("small4", "ga").evaluations[0][[0, -1]].tolist() == [60, 390]
    with pytest.raises(uc.InputError, match="other budget"):
        uc.run_study(spec | {"budget": {"evaluations": 500}}, tmp_path)


def test_a_budget_in_seconds_is_each_runs_own_and_ends_the_searches(tmp_path):
    spec = {"problems": SMALL[:1], "methods": ["bpso", "hpso"], "runs": 2, "budget": {"seconds": 0.2}}
    runs = uc.run_study(spec, tmp_path).runs
    assert set(runs.status) == {"time_limit"} and len(list(tmp_path.glob("pieces/*"))) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": {"evaluations": 5, "seconds": 1}}, "one key"),
        ({"budget": 100}, "one key"),
        ({"budget": {"evals": 5}}, "evaluations"),
        ({"budget": {"seconds": 1}, "methods": [{"name": "ga", "time_limit": 2}]}, "remove one"),
        ({"control": "guide"}, "did you mean 'guided'"),
    ],
)
def test_a_bad_budget_or_control_is_named(tmp_path, change, message):
    with pytest.raises(uc.InputError, match=message):
        uc.run_study({"problems": SMALL[:1], "methods": ["guided"]} | change, tmp_path)


def test_every_gap_is_to_the_best_bound(tmp_path):
    spec = {"problems": ["kazarlis10"], "methods": ["priority-list", "guided", "milp"]}
    runs = uc.run_study(spec, tmp_path).runs.set_index("method")
    assert runs.best_bound.tolist() == [runs.lower_bound["milp"]] * 3
    assert runs.gap.tolist() == pytest.approx((runs.cost / 563_937.69 - 1).tolist(), abs=2e-6)
    assert runs.lower_bound["guided"] < 0.995 * runs.best_bound["guided"]


def test_two_stage_runs_have_a_bound_of_their_own(tmp_path):
    spec = {"problems": [hedged()], "methods": [{"name": "milp", "two_stage": [False, True]}]}
    runs = uc.run_study(spec, tmp_path).runs
    assert runs.best_bound.tolist() == pytest.approx([500, 2900, 1100, 1100])
    assert runs.gap.tolist() == pytest.approx([0] * 4, abs=1e-6)


@dataclass(frozen=True, kw_only=True)
class Boastful(uc.PriorityList):
    """It takes its own cost for a lower bound."""

    has_bound = True

    def final_answer(self, batch, state):
        on = torch.ones(batch.shape, dtype=torch.bool)
        return uc.Answer(on, lower_bound=batch.evaluate(on).cost[:, 0])


def test_a_bound_that_another_run_refutes_is_not_used(tmp_path):
    with pytest.warns(uc.UCWarning, match="bound of method Boastful exceeds a feasible cost"):
        runs = uc.run_study({"problems": [hedged()], "methods": [Boastful(), "milp"]}, tmp_path).runs
    assert runs.gap[0] == pytest.approx(400 / 500)


def test_added_methods_problems_and_runs_give_what_one_study_would_and_repeat_nothing(tmp_path):
    specs = [
        {"problems": SMALL[1:2], "methods": [GA], "runs": 2},
        {"problems": SMALL[1:2], "methods": ["guided", GA], "runs": 2},
        {"problems": SMALL, "methods": ["guided", GA], "runs": 2, "control": "ga"},
        {"problems": SMALL, "methods": ["priority-list", "guided", GA], "runs": 3},
    ]
    written = {}
    for spec in specs:
        study = uc.run_study(spec, tmp_path / "grown")
        assert {path: path.stat().st_mtime_ns for path in written} == written
        written = {path: path.stat().st_mtime_ns for path in (tmp_path / "grown").glob("pieces/*")}
    pd.testing.assert_frame_equal(rows(study), rows(uc.run_study(specs[-1], tmp_path / "whole")))
    assert study.best("small4", "guided").feasible and study.best("small5", "ga").problem == SMALL[1]
    for change, message in (
        ({"methods": ["guided", GA]}, "the spec lacks priority-list"),
        ({"methods": ["priority-list", "guided", GA | {"particles": 5}]}, "ga has changed"),
        ({"problems": [*SMALL[:2], replace(SMALL[0], name="small6")]}, "small6 has changed"),
    ):
        with pytest.raises(uc.InputError, match=message):
            uc.run_study(specs[-1] | change, tmp_path / "grown")


def test_a_released_folder_takes_a_new_method_and_keeps_its_rows(tmp_path):
    folder = shutil.copytree(SAMPLES / "study-v1", tmp_path / "study")
    old = uc.Study(folder)
    before = old.runs
    spec = json.loads((folder / "manifest.json").read_text())["spec"]
    spec.pop("scenarios", None)
    timed = [replace(p, timestamps=pd.date_range("2030", periods=p.periods)) for p in old.problems.values()]
    study = uc.run_study(spec | {"problems": timed, "methods": [*spec["methods"], "priority-list"]}, folder)
    pd.testing.assert_frame_equal(study.runs[: len(before)][[*KEYS, "cost"]], before[[*KEYS, "cost"]])
    assert study.runs.evaluations.isna().tolist() == [True] * len(before) + [False] * len(before)
    assert study.summary().gap.notna().all() and uc.write_report(study).exists()


def test_a_stored_study_of_format_3_opens_whole(tmp_path):
    study, stored = without_its_table("study-v3", tmp_path)
    pd.testing.assert_frame_equal(study.runs, stored)
    assert study.methods == ["lagrangian", "ga"] and study.histories("tiny", "ga").evaluations[0][-1] == 120
    assert str(study.best("tiny", "ga").to_frame().index[0]) == "2030-01-07 00:00:00"


def test_without_schedules_it_has_the_same_rows_and_a_report(tmp_path):
    spec = {"problems": SMALL[:1], "methods": ["guided"], "scenarios": {"count": 3, "demand_error": 0.01}}
    study = uc.run_study(spec | {"schedules": "none"}, tmp_path / "none")
    pd.testing.assert_frame_equal(rows(study), rows(uc.run_study(spec, tmp_path / "best")))
    assert not (study.folder / "schedules").exists() and "Convergence" in uc.write_report(study).read_text()
    with pytest.raises(uc.InputError, match="kept no schedules; rerun"):
        study.best("small4", "guided")
    assert study.rerun("small4", "guided", 2).best().cost == pytest.approx(study.runs.cost[2])
