"""What cannot fit is refused quickly, under a cap on memory and time."""

import resource
import subprocess
import sys

import pytest
from helpers import command

STUDY = 'problems = ["kazarlis10"]\nmethods = ["guided"]\n'
GB = 2**30
CAPS = {resource.RLIMIT_DATA: 4 * GB, resource.RLIMIT_CPU: 40}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a" + ".a" * 30_000 + " = 1", "nested"),
        ("seed = " + "9" * 5000, "digits"),
        (f"runs = {10**12}", "lower 'runs'"),
    ],
    ids=["dotted key", "long integer", "runs"],
)
def test_a_study(tmp_path, line, message):
    (tmp_path / "study.toml").write_text(STUDY + line)
    done = command("study", "study.toml", "--out", "out", cwd=tmp_path, limits=CAPS)
    assert done.returncode == 2 and message in done.stderr and "study.toml" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [
        ("kazarlis10", "--runs", 5_000_000),
        ("kazarlis100", "--particles", 3_000_000),
        ("kazarlis10", "--particles", 3_000_000, "--method", "hpso"),
    ],
    ids=str,
)
def test_a_solve(options):
    done = command("solve", *options, limits=CAPS)
    assert done.returncode == 2 and "would not fit in memory" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["uc.HPSO(particles=150_000, iterations=1)", "uc.Guided(particles=4_000_000)"]
)
def test_an_allocation_that_fails_in_spite_of_the_estimate(method):
    script = f"""
import resource
resource.setrlimit(resource.RLIMIT_DATA, ({3 * GB // 2},) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
import uc_torch as uc, uc_torch.engine.job
uc_torch.engine.job.check_fits = lambda *_: None
try:
    uc.solve(uc.load("kazarlis10"), {method})
except uc.InputError as error:
    print(error)
"""
    assert "does not fit in memory" in subprocess.check_output([sys.executable, "-c", script], text=True)
