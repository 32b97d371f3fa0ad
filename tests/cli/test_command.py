"""The real command, on good input and bad."""

import json
import shutil
import subprocess
import sys
import sysconfig

import pytest
from helpers import ROOT, command, unit

import uc_torch as uc
from uc_torch.io.pglib import problem_document


def test_solve_prints_saves_and_check_agrees(tmp_path):
    done = command("solve", "ting2003", "--runs", 4, "--out", tmp_path / "best.json")
    assert (done.returncode, done.stderr) == (0, "")
    assert "  12  455.0  455.0  130.0  130.0  162.0" in done.stdout
    assert "Cost 563,977.68 = fuel 559,887.68 + starts 4,090.00" in done.stdout
    assert "4 run(s), 100.0% feasible" in done.stdout and "median 563,977.68" in done.stdout
    checked = command("check", "ting2003", tmp_path / "best.json")
    assert checked.returncode == 0 and "Cost 563,977.68" in checked.stdout


def test_a_big_fleet_gets_a_summary_and_json_has_the_bound():
    assert "Units on" in command("solve", "kazarlis40", "--iterations", 2).stdout
    report = json.loads(command("solve", "kazarlis40", "--gap", 0.01, "--json").stdout)
    assert report["feasible"] and report["violations"] == []
    assert report["lower_bound"] < report["cost"] <= 1.01 * report["lower_bound"]


def test_no_feasible_schedule_is_exit_1_with_the_hour_and_rule(tmp_path):
    uc.save_problem(uc.Problem([unit(low=50), unit("B", 0, 10)], [60, 30]), tmp_path / "p.json")
    done = command("solve", tmp_path / "p.json")
    assert done.returncode == 1
    assert "INFEASIBLE" in done.stdout and "hour 2: output is" in done.stdout


def test_cases_and_help_need_no_torch():
    for arguments in (["cases"], ["--help"], ["solve", "--help"]):
        done = command(*arguments, PYTHONPROFILEIMPORTTIME="1")
        assert done.returncode == 0 and "| torch" not in done.stderr.replace("  ", "")
    assert "kazarlis100" in command("cases").stdout


GOOD = json.dumps(problem_document(uc.load("kazarlis10")))
DAMAGE = {
    "malformed": ('"demand":', '"demand"', "line 1, column"),
    "missing": ('"time_up_minimum": 8, ', "", "unit G1: the field 'time_up_minimum' is missing"),
    "misspelt": ('"reserves"', '"reserve"', "did you mean 'reserves'"),
    "misspelt option": ('"reserves"', '"alow_surplus": true, "reserves"', "did you mean 'allow_surplus'"),
    "NaN": ("750.0", "NaN", "demand in period 2 is NaN"),
    "text": ('"linear": 16.19', '"linear": "16"', "unit G1: quadratic_production: the cost term 'linear'"),
    "Pmin above Pmax": ('"power_output_minimum": 150.0', '"power_output_minimum": 500', "unit G1: p_min"),
    "short series": ("70.0, 75.0, ", "70.0, ", "reserves has 23 values but time_periods is 24"),
    "duplicate": ('"G2": {', '"G1": {', "duplicate name G1"),
    "newer format": ('"format_version": 1', '"format_version": 99', "upgrade uc-torch"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_problem_is_one_message_and_exit_2(tmp_path, damage):
    good, bad, message = DAMAGE[damage]
    (tmp_path / "mine.json").write_text(GOOD.replace(good, bad, 1))
    done = command("solve", "mine.json", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith("error: mine.json: ") and message in done.stderr


def test_too_much_demand_names_the_hour_and_the_mw(tmp_path):
    (tmp_path / "mine.json").write_text(GOOD.replace("1500.0", "1600.0"))
    done = command("solve", tmp_path / "mine.json")
    assert done.returncode == 2
    assert "hour 12 demand plus reserve is 1,750 MW, 88 MW above" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "kazarlis1O"], "did you mean 'kazarlis10'"),
        (["solve", "ting2003", "--device", "cuda:99"], "is absent"),
        (["solve", "ting2003", "--case", 2], "no setting 'case'"),
        (["solve", "ting2003", "--runs", "many"], "--runs"),
        (
            ["solve", "ting2003", "--iterations", 10**9, "--out", "absent/s.json"],
            "cannot write absent/s.json",
        ),
        (["solve", "ting2003", "--iterations", 10**9, "--out", "."], "it is a folder"),
        (["check", "kazarlis10", "absent.json"], "absent.json: cannot read"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr


def test_without_a_compiler_there_is_one_warning_and_eager_mode(tmp_path):
    arguments = ["solve", "kazarlis10", "--iterations", 1, "--compile", "on", "--device", "cpu", "--json"]
    done = command(*arguments, CXX="no-such-compiler", UC_TORCH_CACHE=str(tmp_path))
    assert json.loads(done.stdout)["compile_mode"] == "eager"
    assert done.stderr.count("\n") == 1 and "no C++ compiler" in done.stderr


def test_a_short_time_limit_starts_no_compile(tmp_path):
    done = command(
        "solve", "kazarlis10", "--time-limit", 1, "--device", "cpu", "--json", UC_TORCH_CACHE=str(tmp_path)
    )
    assert json.loads(done.stdout)["compile_mode"] == "eager"
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_it_solves_from_any_folder(tmp_path, source):
    def run(*words, cwd=tmp_path):
        return subprocess.run(
            list(map(str, words)), cwd=cwd, check=True, capture_output=True, text=True
        ).stdout

    copy = tmp_path / "project"
    shutil.copytree(ROOT / "uc_torch", copy / "uc_torch", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if source == "git":
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "all"],
        ):
            run("git", *words, cwd=copy)
        target = f"git+{copy.as_uri()}"
    else:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", copy)
        target = next(tmp_path.glob("*.whl"))
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
        target,
    )
    shutil.rmtree(copy)
    # -S keeps out the editable install, whose hook lies in site-packages.
    path = f"PYTHONPATH={tmp_path / 'site'}:{sysconfig.get_path('purelib')}"
    printed = run(
        "env",
        path,
        sys.executable,
        "-S",
        "site/bin/uc-torch",
        "solve",
        "kazarlis10",
    )
    assert (
        "563,937.69" in printed and "native mode" in printed
    )  # a build's name depends on all of its sources
