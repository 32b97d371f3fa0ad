"""What a user may have told torch before a solve."""

from dataclasses import dataclass

import pytest
import torch
from helpers import ramped

import uc_torch as uc
from uc_torch.engine.backend import compiling


def everything(folder):
    """Numbers from each public function."""
    folder.mkdir()
    found = []
    for problem in (uc.generate(4, 5), ramped(4, 5)):
        problem = uc.sample_scenarios(problem, 2, demand_error=0.01)
        methods = [
            uc.Guided(iterations=5, polish=True),
            "milp",
            *[uc.HPSO(iterations=5)] * (not problem.has_ramps),
        ]
        for method in methods:
            result = uc.solve(problem, method, runs=2, device="cpu", history=True)
            found += [result.cost, result.prices, result.best(1).cost]
        best = uc.solve(problem.scenario(0), device="cpu", start=result.best()).best()
        best.save(folder / "best.json")
        found.append(uc.load_schedule(problem.scenario(0), folder / "best.json").cost)
        found.append(uc.evaluate(problem, best.commitment, device="cpu").cost)
        found.append(uc.stress_test(problem, best, device="cpu").cost)
    study = uc.run_study({"problems": [problem], "methods": methods[:1], "device": "cpu"}, folder / "study")
    return [*found, study.runs.cost.tolist(), uc.write_report(study).exists()]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return everything(tmp_path_factory.mktemp("usual") / "results")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "setting", "usual"),
    [(torch.set_default_device, "meta", None), (torch.set_default_dtype, torch.float64, torch.float32)],
    ids=["device", "dtype"],
)
def test_a_default_changes_nothing(change, setting, usual, expected, tmp_path):
    change(setting)
    try:
        found = everything(tmp_path / "after")
        assert torch.empty(0).device.type == setting or torch.get_default_dtype() == setting
    finally:
        change(usual)
    torch.testing.assert_close(found, expected, rtol=1e-9, atol=0, equal_nan=True)


@dataclass(frozen=True)
class Counter(uc.Method):
    iterations: int = 2
    word: str = ""

    def init(self, batch):
        return torch.zeros(batch.shape[:2])

    def step(self, batch, state, iteration):
        return state + len(self.word)

    def best(self, batch, state):
        return torch.ones(batch.shape, dtype=torch.bool), state


@pytest.mark.slow
def test_the_limit_on_recompiles_is_not_met_in_silence(monkeypatch):
    monkeypatch.setattr(compiling, "_inductor", lambda step: torch.compile(step, backend="eager"))
    monkeypatch.setattr(compiling, "MOST_COMPILES", 10)

    def solve(count):
        return uc.solve(
            uc.generate(2, 2), Counter(word="x" * count), compile=True, device="cpu", history=True
        )

    assert [solve(count).compile_mode for count in range(10)] == ["inductor"] * 10  # torch's own limit is 8
    with pytest.warns(uc.UCWarning, match="now runs in eager mode"):
        result = solve(10)
    assert (result.compile_mode, result.history.tolist()) == ("eager", [[[10, 20]]])
