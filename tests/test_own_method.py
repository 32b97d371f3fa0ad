"""The example in the docs, run as it stands."""

import re
import sys
import types

import pytest
import torch
from helpers import ROOT, command

import uc_torch as uc

SOURCE = re.search(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)[1]


@pytest.fixture(scope="module")
def climber():
    module = sys.modules["climber"] = types.ModuleType("climber")
    exec(SOURCE, vars(module))
    return module.HillClimber


def test_it_is_batched_checked_and_repeatable(climber, device):
    problem = uc.load("kazarlis10")
    result = uc.solve(problem, climber(iterations=60), runs=4, history=True, device=device)
    assert len(SOURCE.splitlines()) <= 35
    assert result.feasible.all()
    assert (result.history[..., -1] < result.history[..., 0]).all()
    assert result.best().cost == pytest.approx(result.cost.min().item())
    assert result.cost[0, 3] == uc.solve(problem, climber(iterations=60), first_run=3, device=device).cost


def test_it_compiles_once_for_any_number_of_runs(climber, device):
    problem, method = uc.generate(3, periods=2), climber(iterations=4)
    first = uc.solve(problem, method, runs=5, compile=True, device=device)
    with torch.compiler.set_stance("fail_on_recompile"):
        second = uc.solve(problem, method, runs=7, compile=True, device=device)
    assert first.compile_mode == "inductor"
    assert torch.equal(first.cost, second.cost[:, :5])
    assert torch.equal(first.commitment, uc.solve(problem, method, runs=5, device=device).commitment)


def test_the_command_takes_it_by_import_path(tmp_path):
    (tmp_path / "climber.py").write_text(SOURCE)
    done = command(
        "solve", "kazarlis10", "--method", "climber:HillClimber", "--iterations", 5, PYTHONPATH=str(tmp_path)
    )
    assert (done.returncode, "Method HillClimber" in done.stdout) == (0, True)


def test_an_unfinished_method_is_told_what_it_lacks():
    with pytest.raises(uc.InputError, match="has no init"):
        uc.solve(uc.load("kazarlis10"), uc.Method())
