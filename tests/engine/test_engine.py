import os
import random
import signal
import threading
import time

import numpy as np
import pytest
import torch
from helpers import unit
from random_problems import random_problem

import uc_torch as uc
from uc_torch.engine.backend import devices

METHODS = [
    uc.HPSO(iterations=12, case=2),
    uc.HPSOHourly(iterations=3),
    uc.Guided(iterations=5, ascent_steps=10, particles=9),
]


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def scenarios(name="synthetic12", scales=(1.0, 0.9, 0.8)):
    problem = uc.load(name)
    return problem.with_scenarios(demand=problem.demand * np.array(scales)[:, None])


@pytest.mark.parametrize("compile", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_run_does_not_depend_on_its_batch_chunk_or_threads(method, compile, device, threads, monkeypatch):
    problem, options = scenarios(scales=(1.0, 0.9)), {"seed": 7, "compile": compile, "history": True}
    threads(2)
    whole = uc.solve(problem, method, runs=3, device=device, **options)
    assert len(whole.cost.unique()) > 2
    alone = uc.solve(problem.scenario(1), method, first_run=2, device=device, **options)
    threads(1)
    monkeypatch.setattr(devices, "CPU_CHUNK_BYTES", 1)
    chunked = uc.solve(problem, method, runs=2, device=[device, device], **options)
    for field in ("cost", "commitment", "power", "history"):
        assert torch.equal(getattr(alone, field)[0, 0], getattr(whole, field)[1, 2])
        assert torch.equal(getattr(chunked, field), getattr(whole, field)[:, :2])


@pytest.mark.parametrize("options", [{}, {"gap": 0.009}])
def test_runs_that_stop_early_do_so_whatever_their_batch(options, device):
    problem = scenarios()
    whole = uc.solve(problem, runs=3, device=device, **options)
    for scenario in range(3):
        alone = uc.solve(problem.scenario(scenario), first_run=1, device=device, **options)
        assert torch.equal(alone.power[0, 0], whole.power[scenario, 1])
        assert alone.lower_bound[0] == whole.lower_bound[scenario]


def test_ramp_limited_runs_do_not_depend_on_their_batch():
    problem = random_problem(5, ramps=True, extras=True)
    assert torch.equal(uc.solve(problem, runs=3).power[0, 2], uc.solve(problem, first_run=2).power[0, 0])


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_global_random_state_and_default_dtype_play_no_part(method):
    problem = uc.load("kazarlis10")
    first = uc.solve(problem, method, seed=2**70)
    torch.manual_seed(1), np.random.seed(1), random.seed(1)
    torch.set_default_dtype(torch.float64)
    try:
        second = uc.solve(problem, method, seed=2**70)
    finally:
        torch.set_default_dtype(torch.float32)
    after = torch.rand(1).item(), np.random.rand(), random.random()
    torch.manual_seed(1), np.random.seed(1), random.seed(1)
    assert after == (torch.rand(1).item(), np.random.rand(), random.random())
    assert torch.equal(first.power, second.power)


def test_seeds_differ():
    costs = [uc.solve(uc.load("ting2003"), uc.HPSO(iterations=5), runs=4, seed=seed).cost for seed in (0, 1)]
    assert len(torch.cat(costs).unique()) == 8


@pytest.mark.parametrize("method", [uc.HPSO, uc.HPSOHourly, uc.Guided])
def test_a_time_limit_ends_endless_work_with_an_answer_for_every_run(method, device):
    uc.solve(uc.load("kazarlis10"), method(iterations=1))  # builds the kernels
    result = uc.solve(uc.load("kazarlis20"), method(iterations=10**9), runs=60, time_limit=2, device=device)
    assert result.status == "time_limit"
    assert result.cost.isfinite().all()


@pytest.mark.parametrize("method", [uc.HPSO(iterations=10**9), uc.Guided(iterations=10**9), "milp"], ids=str)
def test_ctrl_c_returns_the_best_so_far(method, request):
    def interrupt_once_searching():
        while signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            time.sleep(0.01)
        time.sleep(0.3)
        os.kill(os.getpid(), signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    # A test run in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    threading.Thread(target=interrupt_once_searching, daemon=True).start()
    result = uc.solve(uc.load("kazarlis100"), method, time_limit=60)
    assert result.status == "interrupted"
    assert result.best().cost == pytest.approx(result.cost.item())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_chunk_that_runs_out_of_memory_is_halved():
    sizes = []

    class Greedy(uc.HPSO):
        def init(self, batch):
            sizes.append(batch.keys.numel())
            if sizes[-1] > 2:
                raise torch.OutOfMemoryError
            return super().init(batch)

    problem = uc.load("kazarlis10")
    result = uc.solve(problem, Greedy(iterations=3), runs=8, device="cpu")
    assert sizes == [8, 4, 2, 2, 2, 2]
    assert torch.equal(result.cost, uc.solve(problem, uc.HPSO(iterations=3), runs=8, device="cpu").cost)


def test_best_prefers_feasible_and_then_least_violating():
    problem = uc.load("ting2003")
    mixed = uc.solve(problem, uc.HPSO(iterations=100), runs=32)
    assert mixed.feasible.any() and not mixed.feasible.all()
    assert mixed.best().cost == pytest.approx(mixed.cost[mixed.feasible].min().item())
    broken = uc.solve(problem, uc.HPSOHourly(iterations=300), runs=4)
    assert not broken.feasible.any()
    assert broken.violation[0, broken.best().origin["run"]] == broken.violation.min() < broken.violation.max()


@pytest.mark.parametrize("method", ["guided", "hpso", "milp"])
def test_an_impossible_scenario_does_not_spoil_the_others(method):
    problem = uc.Problem([unit()], [[50, 50], [50, 120], [20, 30]])
    result = uc.solve(problem, method, runs=2)
    assert result.feasible.tolist() == [[True] * 2, [False] * 2, [True] * 2]
    assert result.cost[[0, 2], 0].tolist() == pytest.approx([1000, 500])
    assert "hour 2" in result.impossible[1]
    assert [(v.rule, v.period) for v in result.best(1).violations] == [("demand_short", 2)]
    with pytest.raises(uc.ImpossibleError, match="hour 2 .* 20 MW above"):
        uc.solve(problem.scenario(1), method)


@pytest.mark.parametrize(
    "options",
    [{"runs": 0}, {"runs": 10**12}, {"seed": 0.5}, {"time_limit": -1}, {"gap": float("nan")},
     {"compile": "yes"}, {"device": "cuda:99"}, {"device": "gpu"}, {"method": "hspo"}, {"method": uc.HPSO}],
    ids=str,
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises(uc.InputError, match=next(iter(options))):
        uc.solve(uc.load("kazarlis10"), **options)


def test_the_progress_bar_goes_to_stderr_and_only_if_wanted(capsys):
    for progress, shown in ((True, True), (None, False)):
        uc.solve(uc.load("kazarlis10"), progress=progress)
        out, err = capsys.readouterr()
        assert (out, "%|" in err) == ("", shown)
