"""What a GPU needs of every step, checked on any machine."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import batch_of, dual_of, estimate_of
from random_problems import varied_problem
from torch.utils._python_dispatch import TorchDispatchMode

import uc_torch as uc
from uc_torch.compiled.reduce import running_total, total
from uc_torch.compiled.tree import map_tensors, to_device
from uc_torch.engine.backend.stepping import Graphs, repeated
from uc_torch.kernels import host
from uc_torch.kernels.ascent import definition as bound
from uc_torch.kernels.flight import definition as flight
from uc_torch.kernels.flight.launch import KERNEL as FLIGHT
from uc_torch.kernels.hpso import definition as swarm
from uc_torch.kernels.hpso.launch import KERNEL as HPSO
from uc_torch.methods.guided.swarm import first_swarm


def hpso(case, periods=3, **settings):
    def build(scenarios, runs, particles):
        problem = uc.generate(4, periods=periods)
        batch = batch_of(problem.with_scenarios(np.repeat(problem.demand, scenarios, 0)), runs)
        stage = uc.HPSO(case=case, particles=particles, repair_laps=2, **settings)._stage(batch)
        return swarm.step, stage, swarm.init(stage)

    return build


def guided(phase, ramps):
    def build(scenarios, runs, particles):
        problem = varied_problem(3, ramps=ramps, scenarios=2, most_units=4, most_periods=4)
        problem = problem.select([index % 2 for index in range(scenarios)])
        assert problem.has_ramps == ramps and problem.periods > 1
        fuel = uc.Limit("fuel", output={"U0": 1}, starts={"U1": 9}, at_most=99, per=2)
        batch = batch_of(replace(problem, constraints=[fuel] * ramps), runs)
        dual = dual_of(batch)
        ascent = bound.start(dual.relaxation)
        if phase == "ascent":
            return bound.step, dual.relaxation, ascent
        ascent = bound.step(dual.relaxation, ascent, torch.tensor(0))
        landscape = estimate_of(dual, ascent).landscape(ascent)._replace(soft_rounds=1, hard_rounds=1)
        return flight.step, landscape, first_swarm(ascent.samples, batch.keys, particles)

    return build


STEPS = {
    **{f"hpso case {case}": hpso(case) for case in (1, 2, 3, 4)},
    "hpso forcing all": hpso(1, force_all=True),
    "hpso-hourly": hpso(1, periods=1),
    **{
        f"{phase}, ramps {ramps}": guided(phase, ramps)
        for phase in ("ascent", "flight")
        for ramps in (False, True)
    },
}


class Counting(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += not function.is_view and "view" not in str(function) and "clone" not in str(function)
        return function(*args, **(kwargs or {}))


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_a_step_never_reads_a_value_and_its_operations_do_not_grow_with_the_batch(name):
    """Tensors on the meta device have no values, so any branch on one would raise."""
    counts = []
    for sizes in ((2, 2, 3), (5, 9, 16)):
        step, *inputs = STEPS[name](*sizes)
        context, state, iteration = to_device((*inputs, torch.tensor(1)), torch.device("meta"))
        with Counting() as counting:
            after = step(context, state, iteration)
        layouts = [map_tensors(lambda x: (x.shape, x.dtype, x.device), tree) for tree in (state, after)]
        assert layouts[0] == layouts[1]  # or a graph could not write it back
        counts.append(counting.count)
    assert counts[0] == counts[1] > 50


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_a_step_is_one_graph(name):
    torch.compiler.reset()
    step, context, state = STEPS[name](2, 2, 3)
    traced = torch.compile(step, fullgraph=True, backend="eager")(context, state, torch.tensor(1))
    torch.testing.assert_close(traced, step(context, state, torch.tensor(1)), rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_other_settings_and_iterations_compile_nothing_again():
    torch.compiler.reset()
    compiled = torch.compile(swarm.step, fullgraph=True, backend="eager")
    compiled(*hpso(1)(2, 2, 3)[1:], torch.tensor(0))
    step, stage, state = hpso(3, social=1.5, penalty=7)(2, 2, 3)
    with torch.compiler.set_stance("fail_on_recompile"):
        after = compiled(stage, state, torch.tensor(5))
    torch.testing.assert_close(after.velocity, step(stage, state, torch.tensor(5)).velocity)


@pytest.mark.parametrize("name", ["hpso case 2", "ascent, ramps True", "flight, ramps False"])
def test_replaying_in_place_equals_stepping(name, device):
    """On CUDA this captures a graph; on a CPU it runs the same in-place step."""
    step, *inputs = STEPS[name](2, 2, 3)
    context, start = to_device(tuple(inputs), torch.device(device))
    results = []
    for make in (Graphs().replayed, repeated):
        advance = make(step, context, lambda state: state[1].flatten(1)[:, :1])
        results.append(advance(advance(start, 0, 2)[0], 2, 3))
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("size", [1, 2, 7, 33])
def test_the_sums_that_a_gpu_uses(size, monkeypatch):
    values = torch.arange(3 * size, dtype=torch.float64).reshape(size, 3)
    monkeypatch.setattr("uc_torch.compiled.reduce._on_cpu", lambda _: False)
    assert torch.equal(total(values, 0), values.sum(0))
    assert torch.equal(running_total(values, 0), values.cumsum(0))


@pytest.mark.parametrize("kernel", [HPSO, FLIGHT], ids=["hpso", "flight"])
def test_the_cpu_kernels_compute_on_whole_vectors(kernel):
    if not shutil.which("objdump") or "-mavx2" not in host.flags():
        pytest.skip("needs objdump and an AVX2 processor")
    code = subprocess.check_output(["objdump", "-d", host.load(kernel.source)[0]._name], text=True)
    assert len(re.findall(r"vfn?m\w+ps .*ymm", code)) > 2 * len(re.findall(r"vfn?m\w+ss ", code))
