"""The ways in which a study could mislead, or end in a dead end."""

import errno
import json
import shutil
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, command, unit, without_its_table
from matplotlib.figure import Figure

import uc_torch as uc
from uc_torch.report.latex import pages
from uc_torch.report.page import summary_text
from uc_torch.report.study_plots import draw_convergence, draw_distributions
from uc_torch.report.study_tables import summary
from uc_torch.study import statistics

MINE = """
import torch
import uc_torch as uc
from helper import LEVEL

class Mine(uc.Method):
    def init(self, batch):
        return batch.uniform(batch.shape[2:]) < LEVEL * 1.0

    def step(self, batch, state, iteration):
        return state

    def best(self, batch, state):
        return state, torch.zeros(batch.shape[:2])
"""
TINY = {"problems": [uc.Problem([unit()], [50, 60], name="tiny")], "methods": ["guided"], "runs": 2}


@pytest.mark.parametrize(
    ("file", "old", "new", "mixes"),
    [
        ("mine.py", "1.0", "0.5", True),
        ("helper.py", "0.9", "0.1", True),
        ("mine.py", "class Mine", "# A comment changes nothing.\n\nclass Mine", False),
    ],
)
def test_an_edited_method_does_not_extend_its_old_rows(tmp_path, monkeypatch, file, old, new, mixes):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("LEVEL = 0.9")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(runs):
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        return uc.run_study(TINY | {"methods": ["mine:Mine"], "runs": runs}, tmp_path / "out")

    run(2)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    if mixes:
        with pytest.raises(uc.InputError, match="method Mine has changed"):
            run(4)
    else:
        run(4)
    assert len(uc.Study(tmp_path / "out").runs) == (2 if mixes else 4)


def test_a_released_folder_reports_but_is_not_extended_by_a_later_algorithm(tmp_path):
    folder = shutil.copytree(SAMPLES / "study-v1", tmp_path / "study")
    study = uc.Study(folder)
    assert uc.write_report(study).exists()
    stored = json.loads((folder / "manifest.json").read_text())
    spec = stored["spec"] | {"problems": list(study.problems.values()), "runs": 9}
    spec.pop("scenarios", None)
    with pytest.raises(uc.InputError, match="guided 1; now: guided 4"):
        uc.run_study(spec, folder)


def test_a_stored_study_of_format_2_opens_whole(tmp_path):
    study, stored = without_its_table("study-v2", tmp_path)
    pd.testing.assert_frame_equal(study.runs, stored)
    assert stored.weight.tolist() == [0.75, 0.25]
    assert study.best("problem-v2", "guided", 1).cost == pytest.approx(stored.cost[1])


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
def test_impossible_scenarios_count_apart_and_means_use_the_weights(tmp_path):
    problem = uc.Problem([unit()], [[20], [500], [60], [700]])
    spec = TINY | {"problems": [problem], "scenarios": {"weights": [3, 1, 1, 1]}}
    study = uc.run_study(spec, tmp_path)
    (row,) = statistics.summary(study.runs).itertuples()
    assert (row.runs, row.impossible, row.n_possible, row.feasible, row.n) == (8, 4, 4, 1, 2)
    assert row.mean == pytest.approx((3 * 200 + 600) / 4)
    assert {"impossible", "n_possible", "n", "n_gap"} <= set(summary_text(study).splitlines()[0].split())
    axes = Figure().subplots()
    draw_distributions(axes, study.runs)
    assert axes.collections[0].get_offsets()[:, 0].tolist() == pytest.approx([row.mean] * 2)
    uc.write_report(study)
    assert pd.read_csv(next(tmp_path.glob("report/*chance-on.csv")))["1"].tolist() == [1]


def test_a_study_samples_outages_and_fuel_prices(tmp_path):
    drawn = {"outage_rate": 0.2, "repair_hours": 3, "fuel_error": 0.1}
    problem = uc.Problem([unit(), unit("B")], [50, 60], shedding_cost=99, name="p")
    study = uc.run_study(TINY | {"problems": [problem], "scenarios": {"count": 5, **drawn}}, tmp_path)
    sampled = uc.sample_scenarios(problem, 5, **drawn)
    assert uc.Study(tmp_path).problems["p"] == sampled
    assert study.runs.cost.tolist() == uc.solve(sampled, runs=2).cost.flatten().tolist()


def truncate(path):
    path.write_bytes(path.read_bytes()[:40])


def test_a_truncated_manifest_or_problem_is_restored(tmp_path):
    rows = uc.run_study(TINY, tmp_path).runs
    truncate(tmp_path / "manifest.json")
    with pytest.warns(uc.UCWarning, match="restored from its copy"):
        pd.testing.assert_frame_equal(uc.Study(tmp_path).runs, rows)
    truncate(next(tmp_path.glob("problems/*")))
    with pytest.raises(uc.InputError, match="run the study again with the same spec"):
        uc.Study(tmp_path).best("tiny", "guided")
    with pytest.warns(uc.UCWarning, match="restored from the study's spec"):
        assert uc.run_study(TINY, tmp_path).best("tiny", "guided").cost == 1100


def test_the_cure_for_a_manifest_without_a_copy_works(tmp_path):
    rows = uc.run_study(TINY, tmp_path / "out").runs
    for path in (tmp_path / "out").glob("manifest*"):
        truncate(path)
    done = command("report", tmp_path / "out")
    assert done.returncode == 2 and "start the same study with a new --out" in done.stderr
    uc.run_study(TINY, tmp_path / "new")
    shutil.copy(tmp_path / "new/manifest.json", tmp_path / "out")
    pd.testing.assert_frame_equal(uc.run_study(TINY, tmp_path / "out").runs, rows)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_refused(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    (tmp_path / "locks").mkdir()
    (tmp_path / "locks/folder.lock").write_text("1\na dead node\n")
    monkeypatch.setattr("fcntl.flock", flock)
    with warnings.catch_warnings(), pytest.raises(uc.InputError, match="file system with working locks"):
        warnings.simplefilter("error")
        uc.run_study(TINY, tmp_path)


def test_a_study_takes_method_objects(tmp_path):
    study = uc.run_study(TINY | {"methods": [uc.HPSO(iterations=3), uc.Guided()]}, tmp_path)
    assert study.methods == ["hpso(iterations=3)", "guided"]
    assert study.rerun("tiny", "hpso(iterations=3)").cost.item() == study.runs.cost[0]


def test_a_cost_of_zero_is_the_base_of_no_ratio_and_sales_stack_above_the_axis(tmp_path):
    """As in profit-based commitment, where sales just cover the fuel."""
    market = uc.Renewable("market", [0, 0], [-100, -100], price=10 + 1e-13)
    problem = uc.Problem([unit(must_run=True)], [0, 0], renewables=[market])
    study = uc.run_study({"problems": [problem], "methods": ["guided", "priority-list"], "runs": 2}, tmp_path)
    assert study.runs.cost.abs().max() < 1e-9 and study.runs.cost.any()
    assert study.comparisons().cost_change.isna().all() and (study.runs.gap == 0).all()
    stack = uc.plot_schedule(study.best("problem", "guided")).axes[0]
    assert min(patch.get_data().values.min() for patch in stack.patches) == 0 <= stack.get_ylim()[0]
    axes = Figure().subplots()
    draw_convergence(axes, {"guided": study.histories("problem", "guided")}, study.runs, "evaluations")
    assert "%" not in axes.get_ylabel() and axes.get_ylim()[1] < 1
    assert r"Median\\ gap" in pages(summary(study))[0]


def test_a_study_goes_on_though_its_folder_could_not_hold_a_ramp_of_pmax(tmp_path):
    def spec(ramp, runs):
        return {
            "problems": [uc.Problem([unit(ramp_up=ramp)], [50])],
            "methods": ["priority-list"],
            "runs": runs,
        }

    uc.run_study(spec(np.inf, 1), tmp_path)  # as problem JSON 2 stored both
    assert len(uc.run_study(spec(100, 2), tmp_path).runs) == 2
    with pytest.raises(uc.InputError, match="problem has changed"):
        uc.run_study(spec(99, 3), tmp_path)
