import json
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import COMMAND, SAMPLES, command, unit

import uc_torch as uc

EXAMPLE = """
problems = ["kazarlis10", "fleets/mine.json"]   # paths are relative to this file
runs = 3
seed = 0

[[methods]]
name = "guided"

[[methods]]
name = "hpso"
case = [1, 2, 3, 4]     # a list sweeps a setting
iterations = 20
"""
MANY_PIECES = (
    'problems = ["kazarlis10"]\nruns = 160\npiece_runs = 4\n[[methods]]\nname = "hpso"\niterations = 1000\n'
)
SMALL = {
    "problems": ["synthetic5"],
    "runs": 4,
    "piece_runs": 3,
    "methods": [{"name": "guided"}, {"name": "hpso", "iterations": 9}],
}


def rows(folder):
    return pd.read_parquet(folder / "runs.parquet").drop(columns="seconds")


def pieces(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("pieces/*.npz")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "study.toml").write_text(MANY_PIECES)
    uc.run_study(folder / "study.toml", folder / "out")
    return folder / "study.toml", rows(folder / "out")


def test_the_example_from_spec_to_rerun(tmp_path):
    (tmp_path / "specs/fleets").mkdir(parents=True)
    uc.save_problem(uc.generate(6), tmp_path / "specs/fleets/mine.json")
    (tmp_path / "specs/study.toml").write_text(EXAMPLE.replace("\n", "\r\n"), "utf-16")
    assert (
        "30 runs in all"
        in command("study", "specs/study.toml", "--out", "out", "--dry-run", cwd=tmp_path).stdout
    )
    assert not (tmp_path / "out").exists()
    assert command("study", "specs/study.toml", "--out", "out", cwd=tmp_path).returncode == 0
    shutil.rmtree(tmp_path / "specs")

    study, table = uc.Study(tmp_path / "out"), rows(tmp_path / "out")
    assert table.groupby(["problem", "method"]).size().tolist() == [3] * 10
    assert table.lower_bound.notna().tolist() == (table.method == "guided").tolist()
    cell = table[(table.problem == "mine") & (table.case == 2)]
    assert (
        cell.cost.tolist()
        == uc.solve(uc.generate(6), uc.HPSO(case=2, iterations=20), runs=3).cost[0].tolist()
    )
    for row in table.iloc[::7].itertuples():
        assert study.rerun(row.problem, row.method, row.scenario, row.run).cost.item() == row.cost
    assert study.best("kazarlis10", "guided").cost == pytest.approx(563_937.69, abs=0.01)
    assert study.histories("mine", cell.method.iloc[0]).iteration.iloc[0][-1] == 20
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert torch.__version__.startswith(manifest["versions"]["torch"]) and manifest["spec"]["runs"] == 3


@pytest.mark.slow
def test_after_kill_9_it_finishes_the_same_and_repeats_nothing(tmp_path, unbroken):
    arguments = ["study", unbroken[0], "--out", tmp_path]
    with subprocess.Popen([*COMMAND, *arguments]) as first:
        wait_until(lambda: len(pieces(tmp_path)) >= 2)
        first.send_signal(19)  # stopped, it still holds its pieces
        with pytest.raises(uc.InputError, match="another process is writing"):
            uc.run_study(unbroken[0], tmp_path, shard="1/2")
        first.kill()
    before = pieces(tmp_path)
    assert len(before) < 40
    with pytest.warns(uc.UCWarning, match="unfinished"):
        assert len(uc.Study(tmp_path).runs) == 4 * len(before)
    assert command(*arguments).returncode == 0
    assert before.items() <= pieces(tmp_path).items()
    pd.testing.assert_frame_equal(rows(tmp_path), unbroken[1])


@pytest.mark.parametrize("room", [4000, 5500, 9000])
def test_after_a_full_disk_it_finishes_the_same(tmp_path, room):
    import resource

    spec = tmp_path / "study.toml"
    spec.write_text(
        'problems = ["synthetic5"]\nruns = 40\npiece_runs = 4\n[[methods]]\nname = "hpso"\niterations = 5\n'
    )
    uc.run_study(spec, tmp_path / "unbroken")
    full = command("study", spec, "--out", tmp_path / "out", limits={resource.RLIMIT_FSIZE: room})
    assert full.returncode == 2 and full.stderr.startswith("error: cannot write")
    assert not list(tmp_path.rglob("*.partial"))
    uc.run_study(spec, tmp_path / "out")
    pd.testing.assert_frame_equal(rows(tmp_path / "out"), rows(tmp_path / "unbroken"))


def test_raising_runs_extends_and_any_other_change_is_refused(tmp_path):
    uc.run_study(SMALL, tmp_path / "grown")
    before = pieces(tmp_path / "grown")
    changes = [
        {"runs": 3},
        {"seed": 1},
        {"problems": ["synthetic6"]},
        {"methods": ["guided"]},
        {"scenarios": {"count": 2}},
    ]
    for change in changes:
        with pytest.raises(uc.InputError, match=r"may be raised|may only be added"):
            uc.run_study({**SMALL, **change}, tmp_path / "grown")
    assert pieces(tmp_path / "grown") == before
    for name in ("grown", "whole"):
        uc.run_study({**SMALL, "runs": 9}, tmp_path / name)
    assert before.items() < pieces(tmp_path / "grown").items()
    pd.testing.assert_frame_equal(rows(tmp_path / "grown"), rows(tmp_path / "whole"))


@pytest.mark.parametrize("first", [0, 1])
def test_shards_merge_into_the_same_table(tmp_path, first):
    uc.run_study(SMALL, tmp_path / "whole")
    done = [uc.run_study(SMALL, tmp_path / "shared", shard=f"{first + i}/3").complete for i in (2, 0, 1)]
    assert done == [False, False, True]
    pd.testing.assert_frame_equal(rows(tmp_path / "shared"), rows(tmp_path / "whole"))


@pytest.mark.slow
def test_shards_at_the_same_time(tmp_path, unbroken):
    shards = [
        subprocess.Popen([*COMMAND, "study", unbroken[0], "--out", tmp_path, "--shard", f"{i}/2"])
        for i in (1, 2)
    ]
    assert [shard.wait() for shard in shards] == [0, 0]
    pd.testing.assert_frame_equal(rows(tmp_path), unbroken[1])


@pytest.mark.slow
def test_on_a_real_dask_cluster_that_loses_a_worker(tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )

    def dask(name, *words):
        (tmp_path / name).mkdir()
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local], cwd=tmp_path / name, stderr=subprocess.DEVNULL
        )

    processes = [dask("scheduler", "scheduler", "--port", str(port))]
    processes += [dask(name, "worker", address, "--nthreads", "1", "--no-nanny") for name in ("one", "two")]
    try:
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        processes.append(
            subprocess.Popen(
                [*COMMAND, "study", unbroken[0], "--out", tmp_path / "out", "--scheduler", address]
            )
        )
        wait_until(lambda: len(pieces(tmp_path / "out")) >= 4)
        processes[1].kill()
        assert len(pieces(tmp_path / "out")) < 40
        assert processes[-1].wait(timeout=200) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(rows(tmp_path / "out"), unbroken[1])


def test_scenarios_from_a_file_with_an_impossible_one_and_all_schedules(tmp_path):
    (tmp_path / "load.csv").write_text("hour,low,huge,high\n1,20,20,60\n2,30,500,70\n")
    spec = {
        "problems": [uc.Problem([unit()], [1, 1])],
        "methods": ["guided"],
        "runs": 2,
        "piece_runs": 1,
        "schedules": "all",
    }
    with pytest.warns(uc.UCWarning, match="1 impossible scenario"):
        study = uc.run_study({**spec, "scenarios": {"demand": tmp_path / "load.csv"}}, tmp_path / "out")
    assert study.runs.cost[study.runs.feasible].tolist() == [500, 500, 1300, 1300]
    assert study.runs.status[~study.runs.feasible].tolist() == ["impossible"] * 2
    assert len(list(study.folder.glob("schedules/*/*/*-run-*.json"))) == 6
    files = (
        next(study.folder.glob("problems/*")),
        next(study.folder.glob("schedules/*/*/scenario-2-best.json")),
    )
    assert "Cost 1,300.00" in command("check", *files).stdout


def test_sampled_errors_have_the_spread_and_correlation_asked_for():
    problem = uc.Problem([unit()], [50] * 6, renewables=[uc.Renewable("wind", [10] * 5 + [99])])
    many = uc.sample_scenarios(problem, 4000, demand_error=0.05, renewable_error=0.2, correlation=0.8, seed=1)
    for values, spread in ((many.demand / 50, 0.05), (many.renewables[0].maximum / 10, 0.2)):
        assert values[:, :5].std(0) == pytest.approx([spread] * 5, rel=0.05)
        assert np.corrcoef(values[:, 1], values[:, 2])[0, 1] == pytest.approx(0.8, abs=0.03)
    assert many.renewables[0].maximum.max() == 99
    assert many.scenario(2) == uc.sample_scenarios(
        problem, 3, demand_error=0.05, renewable_error=0.2, correlation=0.8, seed=1
    ).scenario(2)


def test_a_users_own_method_by_import_path(tmp_path, monkeypatch):
    source = "import uc_torch as uc\nclass Mine(uc.HPSO):\n    pass\n"
    (tmp_path / "my_methods.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    study = uc.run_study(
        {"problems": ["synthetic3"], "methods": [{"name": "my_methods:Mine", "iterations": 2}]},
        tmp_path / "out",
    )
    assert study.runs.method.tolist() == ["Mine(iterations=2)"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rnus": 3}, "did you mean 'runs'"),
        ({"methods": [{"name": "hpso", "iteratons": 5}]}, "did you mean 'iterations'"),
        ({"methods": [{"name": "hpso", "case": []}]}, "at least one entry"),
        ({"methods": ["guided", "guided"]}, "give each a 'label'"),
        ({"scenarios": {"count": 3, "corelation": 0.5}}, "did you mean 'correlation'"),
        ({"problems": ["absent.json"]}, "absent.json: there is no such file"),
        ({"schedules": "al"}, "did you mean 'all'"),
    ],
)
def test_a_bad_spec_leaves_nothing_behind(tmp_path, change, message):
    with pytest.raises(uc.InputError, match=message):
        uc.run_study({**SMALL, **change}, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_folder_with_other_work_in_it_is_left_alone(tmp_path):
    (tmp_path / "runs.parquet").write_text("mine")
    with pytest.raises(uc.InputError, match="no study"):
        uc.run_study(SMALL, tmp_path)
    assert (tmp_path / "runs.parquet").read_text() == "mine"


def test_a_stored_study_of_format_1_opens_whole_and_merges_again(tmp_path):
    folder = shutil.copytree(SAMPLES / "study-v1", tmp_path / "study")
    stored, study = pd.read_parquet(folder / "runs.parquet"), uc.Study(folder)
    assert study.best("tiny", "guided", 1).cost == pytest.approx(stored.cost[stored.scenario == 1].min())
    assert len(study.histories("tiny", "guided")) == 4
    (folder / "runs.parquet").unlink()
    pd.testing.assert_frame_equal(uc.Study(folder).runs, stored)


@pytest.mark.parametrize("ramp", [np.inf, 60])
def test_a_stress_test_on_paper(ramp, device):
    fleet = [unit(ramp_up=ramp, initially_on=True, initial_power=50), unit("B")]
    problem = uc.Problem(fleet, [[50, 80], [50, 95], [50, 120], [104, 130]], [0, 10], period_hours=0.5)
    tested = uc.stress_test(problem, [[1, 0], [1, 0]], device=device)
    assert tested.cost.tolist() == pytest.approx([1300, 1450, 1500, 2000])
    assert tested.feasible.tolist() == [True, False, False, False]
    assert tested.shortfall_probability.tolist() == [0.25, 0.5]
    assert tested.reserve_shortfall_probability.tolist() == [0, 0.75]
    assert tested.expected_unserved_energy == pytest.approx(0.5 * (20 + 4 + 30) / 4)
