"""Whole solves through the real launch code, on two stand-in GPUs."""

import sys
import warnings
from dataclasses import dataclass, replace

import pytest
import torch
from helpers import batch_of, change_settings, plans_of, ramped, triangle
from random_problems import varied_problem

import uc_torch as uc
from uc_torch.engine import control, doctor, job
from uc_torch.engine.backend import paths, selfcheck
from uc_torch.kernels.cache import CompilerError
from uc_torch.kernels.cuda import launch, nvrtc

PLAIN = uc.sample_scenarios(uc.generate(6, 8), 3, demand_error=0.01)
RAMPED = uc.sample_scenarios(ramped(6, 6), 3, demand_error=0.01)
GUIDED = uc.Guided(particles=3, iterations=6, ascent_steps=30)
HPSO = uc.HPSO(particles=5, iterations=6, case=2, repair_laps=2)


@dataclass(frozen=True)
class Guesser(uc.Method):
    iterations: int = 2

    def init(self, batch):
        on = torch.ones(batch.shape, dtype=torch.bool, device=batch.device)
        return on, batch.evaluate(on).cost

    def step(self, batch, state, iteration):
        trial = batch.force_minimum_times(batch.uniform(batch.shape[2:], iteration) < 0.97)
        checked = batch.evaluate(trial)
        better = checked.feasible & (checked.cost < state[1])
        return torch.where(better[..., None, None], trial, state[0]), torch.where(
            better, checked.cost, state[1]
        )

    def best(self, batch, state):
        return state


@pytest.fixture
def first_use(stand_in, monkeypatch):
    """Nothing has been loaded, checked or said yet."""
    monkeypatch.setattr(selfcheck, "_troubles", {})
    monkeypatch.setattr(launch, "_loaded", {})
    monkeypatch.setattr(paths, "_said", set())
    return stand_in


def launches(driver, kernel):
    return [one for one in driver.tally.launches if one.kernel == kernel]


CASES = {
    "guided": (PLAIN, GUIDED),
    "ramps": (RAMPED, uc.Guided(particles=3, iterations=30, ascent_steps=30, polish=True)),
    "every rule": (varied_problem(19, ramps=True, own_rules=True, scenarios=3), GUIDED),
    "hpso": (PLAIN, HPSO),
    "hourly": (PLAIN, uc.HPSOHourly(iterations=3)),
    "own": (RAMPED, Guesser()),
    "milp": (PLAIN, uc.MILP()),
}


@pytest.mark.filterwarnings("ignore:.*can never")
@pytest.mark.parametrize("name", CASES)
def test_a_solve_on_two_gpus_equals_the_cpus(name, stand_in):
    problem, method = CASES[name]
    expected = uc.solve(problem, method, runs=2, device="cpu")
    found = uc.solve(problem, method, runs=2, device="cuda:0,cuda:1", history=True)
    assert (found.device, found.compile_mode) == ("cuda", expected.compile_mode)
    assert torch.equal(found.feasible, expected.feasible) and found.feasible.any()
    torch.testing.assert_close(found.cost, expected.cost, rtol=1e-4, atol=0)
    assert found.schedule(2, 1).cost == pytest.approx(found.cost[2, 1].item(), rel=1e-9)
    if method.has_bound:
        assert (found.lower_bound[:, None] <= found.cost + 1e-6)[found.feasible].all()
    assert stand_in.tally["captures"] == 0


def test_a_two_stage_solve_there_is_as_good_as_the_cpus(stand_in):
    units = [replace(unit, fast_start=index > 3) for index, unit in enumerate(RAMPED.units)]
    problem = replace(RAMPED.scenario(0), units=units, shedding_cost=900)
    problem = uc.sample_scenarios(problem, 3, outage_rate=0.1, repair_hours=2)
    method = uc.Guided(particles=3, iterations=2, ascent_steps=20, polish=False)
    expected, found = (uc.solve(problem, method, two_stage=True, device=device) for device in ("cpu", "cuda"))
    assert found.device == "cuda" and found.feasible.all()
    assert found.expected_lower_bound == pytest.approx(expected.expected_lower_bound, rel=1e-6)
    assert found.expected_cost.item() == pytest.approx(expected.expected_cost.item(), rel=1e-3)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_solve_on_a_network_there_is_as_good_as_the_cpus(stand_in, compiled):
    problem = replace(triangle(), shedding_cost=90).with_scenarios([[150], [170]])
    method = uc.Guided(particles=3, iterations=2, ascent_steps=24, polish=False)
    expected, found = (uc.solve(problem, method, device=x, compile=compiled) for x in ("cpu", "cuda"))
    assert found.device == "cuda" and found.feasible.all()
    torch.testing.assert_close((found.cost, found.lower_bound), (expected.cost, expected.lower_bound))


@pytest.mark.parametrize("method", [GUIDED, HPSO], ids=["guided", "hpso"])
def test_a_run_does_not_depend_on_its_chunk_device_or_block(method, stand_in, monkeypatch):
    whole = uc.solve(RAMPED if method is GUIDED else PLAIN, method, runs=2, device="cuda:1")
    kernel = method._kernels[-1].name
    assert launches(stand_in, kernel)[-2].blocks == (18 if method is GUIDED else 6)
    stand_in.tally.launches.clear()
    monkeypatch.setattr(job, "chunk_bytes", lambda device: 2 * method._bytes_per_run(whole.problem, "native"))
    monkeypatch.setattr(launch, "SCRATCH_SHARE", 0)  # one block then takes every job in turn
    parts = uc.solve(whole.problem, method, runs=2)
    assert torch.equal(parts.power, whole.power)
    assert {one.device for one in launches(stand_in, kernel)} == {0, 1}
    assert max(one.blocks for one in launches(stand_in, kernel)) <= 2


def test_it_launches_on_the_current_stream(stand_in):
    with torch.cuda.stream(torch.cuda.Stream("cuda:1")):  # the driver refuses any other
        assert uc.solve(PLAIN, HPSO, device="cuda:1").compile_mode == "native"


@pytest.mark.parametrize("problem", [PLAIN, RAMPED], ids=["plain", "ramps"])
def test_evaluate_stress_test_and_a_warm_start(problem, stand_in):
    on = plans_of(batch_of(problem))
    for function, plans in ((uc.evaluate, on), (uc.stress_test, on[0, 0])):
        torch.testing.assert_close(function(problem, plans).cost, function(problem, plans, device="cpu").cost)
    assert launches(stand_in, "interior" if problem.has_ramps else "merit")
    start = uc.solve(problem, device="cpu")
    assert (uc.solve(problem, GUIDED, start=start.commitment).cost <= start.cost + 1e-3).all()


def test_only_the_answers_come_back_from_the_gpu(stand_in):
    uc.solve(RAMPED, GUIDED, device="cuda")
    moved = []
    for iterations in (6, 30):
        stand_in.tally.clear()
        uc.solve(
            RAMPED,
            uc.Guided(particles=3, iterations=iterations, ascent_steps=30, polish=False),
            device="cuda",
        )
        moved.append(stand_in.tally["bytes to the host"])
    assert 0 < moved[0] == moved[1]


def test_a_study_runs_there_and_one_begun_on_the_cpu_stays_there(stand_in, tmp_path, monkeypatch):
    spec = {"problems": [PLAIN], "methods": [HPSO, "milp"], "runs": 1}
    uc.run_study(spec, tmp_path / "gpu")
    assert launches(stand_in, "hpso")
    with monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "is_available", lambda: False)
        uc.run_study(spec, tmp_path / "cpu")
    stand_in.tally.launches.clear()
    assert uc.run_study(spec | {"runs": 2}, tmp_path / "cpu").complete
    assert not stand_in.tally.launches


def paths_taken(problem, method, devices, **options):
    """And the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [uc.solve(problem, method, device=device, **options) for device in devices]
    return [(result.device, result.compile_mode) for result in results], [str(w.message) for w in caught]


def test_a_kernel_that_fails_its_self_check_is_not_used_and_that_is_said_once(first_use, monkeypatch):
    execute = first_use.execute
    monkeypatch.setattr(
        first_use, "execute", lambda kernel, name, *rest: name == b"work" or execute(kernel, name, *rest)
    )
    taken, said = paths_taken(PLAIN, HPSO, ["auto", "auto", "cuda", "cuda"])
    assert taken == [("cpu", "native")] * 2 + [("cuda", "eager")] * 2
    assert len(said) == 2 and all("hpso kernel fails its self-check" in message for message in said)
    assert "using the CPU" in said[0] and "torch definitions" in said[1]
    assert [row["passed"] for row in doctor.self_checks()] == [True] * 7 + [False] * 14


def test_without_nvrtc_auto_takes_the_cpu_and_names_the_cure(first_use, monkeypatch):
    nvrtc.library.cache_clear()
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    taken, said = paths_taken(PLAIN, GUIDED, ["auto"])
    assert taken == [("cpu", "native")] and "pip install" in said[0]
    assert uc.evaluate(PLAIN, torch.ones(8, 6)).cost.shape == (3,)
    assert not first_use.tally.launches


def test_auto_leaves_out_a_gpu_that_is_too_old(first_use, monkeypatch):
    monkeypatch.setattr(
        torch.cuda, "get_device_capability", lambda device: (8, 0) if device.index else (3, 5)
    )
    taken, said = paths_taken(PLAIN, HPSO, ["auto"])
    assert taken == [("cuda", "native")] and "sm_35" in said[0]
    assert {one.device for one in first_use.tally.launches} == {1}


def test_a_gpu_serves_where_the_cpu_has_no_compiler(first_use, monkeypatch):
    def refuse(*_):
        raise CompilerError("no C++ compiler was found")

    monkeypatch.setattr(paths.host, "load", refuse)
    assert paths_taken(RAMPED, GUIDED, ["auto"]) == ([("cuda", "native")], [])


def test_auto_keeps_highs_on_the_cpu(stand_in):
    assert uc.solve(PLAIN, "milp").device == "cpu"


def test_what_does_not_fit_takes_fewer_blocks_and_at_last_the_cpu(first_use):
    expected = uc.solve(PLAIN, HPSO, runs=8, device="cuda")
    uc.evaluate(RAMPED, torch.ones(6, 6))  # the self-checks
    first_use.tally.most_bytes = 30_000
    assert torch.equal(uc.solve(PLAIN, HPSO, runs=8, device="cuda").power, expected.power)
    assert launches(first_use, "hpso")[-1].blocks < 4
    first_use.tally.most_bytes = 5_000
    taken, said = paths_taken(PLAIN, HPSO, ["cuda", "cuda"])
    assert taken == [("cpu", "native")] * 2
    assert said == ["one run of hpso does not fit on cuda:0; using the CPU instead"]
    with pytest.warns(uc.UCWarning, match="do not fit on cuda:0"):
        assert uc.evaluate(RAMPED, torch.ones(3, 40, 6, 6)).cost.shape == (3, 40)


@pytest.mark.parametrize(
    ("problem", "method", "captures"),
    [
        (PLAIN, uc.HPSOHourly(iterations=2, repair_laps=1), 1),
        # The ascent; and flights on shared tables, and on each run's own.
        (PLAIN, uc.Guided(particles=2, iterations=34, ascent_steps=5), 3),
        (
            uc.sample_scenarios(ramped(3, 3), 2),
            uc.Guided(particles=2, iterations=25, ascent_steps=5, polish=False),
            3,
        ),
    ],
    ids=["hourly", "guided", "ramps"],
)
def test_the_definitions_are_captured_once_a_chunk(problem, method, captures, stand_in, monkeypatch):
    change_settings(monkeypatch, "flight", soft_rounds=1, hard_rounds=0)
    found = uc.solve(problem, method, runs=2, device="cuda", compile=False, history=True)
    expected = uc.solve(problem, method, runs=2, device="cpu", compile=False, history=True)
    assert stand_in.tally["captures"] == captures and not stand_in.tally.launches
    torch.testing.assert_close(found.history, expected.history, rtol=1e-4, atol=0)


@pytest.mark.parametrize("method", [uc.HPSO(iterations=100), uc.Guided()], ids=["hpso", "guided"])
def test_a_solve_takes_few_launches(method, stand_in):
    from stand_in.counting import counted

    counts = counted(stand_in, uc.load("kazarlis10"), method, runs=4)
    assert counts.result.compile_mode == "native"
    launched, iterations = (
        sum(phase[key] for phase in counts.phases.values()) for key in ("launches", "iterations")
    )
    assert iterations >= 100 and launched <= 10 * iterations


def test_no_setting_is_fetched_from_the_gpu_between_bursts(stand_in, monkeypatch):
    from stand_in.counting import counted

    few = counted(stand_in, uc.load("kazarlis10"), uc.HPSO(iterations=20)).waits
    monkeypatch.setattr(control, "BURST_SECONDS", 0)
    assert counted(stand_in, uc.load("kazarlis10"), uc.HPSO(iterations=20)).waits == few
