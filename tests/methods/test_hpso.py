import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import batch_of, command, unit
from paper_loops import PaperIteration
from random_problems import Share, random_problem

import uc_torch as uc
from uc_torch.compiled.tree import map_tensors
from uc_torch.kernels.hpso import definition as swarm
from uc_torch.kernels.hpso import launch as kernel

VARIANTS = [{"case": 1}, {"case": 2}, {"case": 3}, {"case": 4}, {"bit_inertia": 1.0, "force_all": True}]


def arrays(state):
    tensors = (*state[:4], state.pbest.power, state.pbest.on)
    return [tensor[0, 1].double().cpu().numpy().copy() for tensor in tensors]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@pytest.mark.parametrize("path", ["torch", "kernel"])
@pytest.mark.parametrize("problem", [uc.load("ting2003"), random_problem(11)], ids=["paper", "mixed curves"])
def test_an_iteration_equals_the_paper_loop_by_loop(problem, path, variant, device):
    settings = uc.HPSO(particles=11, iterations=10, **variant)
    stage = settings._stage(batch_of(problem, runs=2, seed=3, device=device if path == "torch" else "cpu"))
    state = swarm.init(stage)
    for t in range(3):
        state = swarm.step(stage, state, torch.tensor(t, device=stage.keys.device))
    expected, paper = arrays(state), PaperIteration(problem, settings, stage.keys[0, 1].cpu(), 3)
    leader = paper.run(*expected, int(state.leader[0, 1]))

    if path == "torch":
        after = swarm.step(stage, state, torch.tensor(3, device=device))
    else:
        after = kernel.advance(stage, map_tensors(torch.Tensor.contiguous, state), 3, 1)[0]
    for ours, theirs in zip(arrays(after), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3)
    assert after.leader[0, 1] == leader
    fitness = after.pbest.cost + (100 + np.log(4)) / 2 * after.pbest.miss
    assert fitness[0, 1, leader].item() == pytest.approx(
        paper.fitness(expected[4][leader], expected[5][leader]), rel=1e-4
    )


@pytest.mark.parametrize("method", [uc.HPSO(iterations=3), uc.HPSOHourly(iterations=2, case=2)], ids=repr)
def test_the_kernel_starts_and_answers_as_the_definition_does(method):
    fast, plain = (
        uc.solve(uc.load("ting2003"), method, runs=3, compile=c, device="cpu", history=True)
        for c in (True, False)
    )
    assert (fast.compile_mode, plain.compile_mode) == ("native", "eager")
    assert torch.equal(fast.commitment, plain.commitment)
    torch.testing.assert_close(fast.history, plain.history, rtol=1e-4, atol=0)


def test_the_hourly_swarm_reproduces_the_paper():
    done = command("solve", "ting2003", "--method", "hpso-hourly", "--case", 1, "--runs", 16, "--json")
    assert done.returncode == 1
    assert json.loads(done.stdout)["runs"]["infeasible"]["median"] == pytest.approx(574_285, rel=0.01)


@pytest.mark.parametrize("method", [uc.HPSO, uc.HPSOHourly])
@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_answers_keep_minimum_times_and_limits(method, case, device):
    result = uc.solve(uc.load("ting2003"), method(case=case, iterations=30), runs=3, device=device)
    assert result.lower_bound is None
    for run in range(3):
        schedule = result.schedule(run=run)
        assert {violation.rule for violation in schedule.violations} <= {"reserve", "demand_short"}
        assert schedule.cost == pytest.approx(result.cost[0, run].item(), rel=1e-12)


def test_outputs_are_dispatched_only_where_surplus_is_forbidden():
    strict = uc.load("kazarlis10")
    for problem, dispatched in ((strict, True), (replace(strict, allow_surplus=True), False)):
        result = uc.solve(problem, uc.HPSO(iterations=50))
        assert torch.allclose(result.power, uc.evaluate(problem, result.commitment).power) is dispatched


@pytest.mark.parametrize("method", ["hpso", "hpso-hourly"])
@pytest.mark.parametrize(
    ("problem", "rule"),
    [
        (uc.Problem([unit(ramp_up=20)], [20]), "ramp_up_limit of unit A"),
        (uc.Problem([unit(must_run=True)], [20]), "must_run of unit A"),
        (uc.Problem([unit()], [20], shedding_cost=5), "shedding_cost"),
        (uc.Problem([unit()], [20], renewables=[uc.Renewable("wind", [3])]), "wind"),
        (uc.Problem([unit()], [20], available={"A": 50}), "available of unit A"),
        (uc.Problem([unit()], [20], status={"A": 1}), "status of unit A"),
        (uc.Problem([unit()], [20], p_min={"A": 15}), "p_min of unit A"),
        (uc.Problem([unit()], [20], cost_factor={"A": 2}), "cost_factor of unit A"),
        (uc.Problem([unit()], [20], cost_adder={"A": 2}), "cost_adder of unit A"),
        (uc.Problem([unit()], [20], reserve_shortfall_cost=5), "reserve_shortfall_cost"),
        (uc.Problem([unit(holds_reserve=False)], [20]), "holds_reserve of unit A"),
        (uc.Problem([unit()], [-1], allow_surplus=True), "negative demand"),
        (uc.Problem([unit()], [20], constraints=[Share(("A",), 5, 1, 9)]), "Share"),
    ],
)
def test_rules_it_cannot_honour_are_refused_by_name(method, problem, rule):
    with pytest.raises(uc.InputError, match=f"{rule}.*guided"):
        uc.solve(problem, method)


@pytest.mark.parametrize(
    "setting", [{"case": 5}, {"particles": 0}, {"particles": 2, "case": 2}, {"inertia": float("nan")}]
)
def test_bad_settings(setting):
    with pytest.raises(uc.InputError, match=next(iter(setting))):
        uc.HPSO(**setting)
