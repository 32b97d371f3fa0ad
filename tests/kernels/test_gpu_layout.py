"""The GPU's own code and thread layout against the torch definitions.

Without a GPU it runs on the emulator. test_gpu_builds.py runs this file again under sanitizers.
"""

from dataclasses import replace

import pytest
import torch
from helpers import batch_of, dual_of, estimate_of, plans_of, ramped
from random_limits import with_limits
from random_problems import grid_problem, random_problem, varied_problem, with_stores

import uc_torch as uc
from uc_torch.compiled.tree import map_tensors, to_device
from uc_torch.engine.backend.paths import ALL_KERNELS
from uc_torch.engine.backend.selfcheck import equals_its_definition
from uc_torch.kernels.ascent import definition as ascent
from uc_torch.kernels.ascent import launch as ascent_kernel
from uc_torch.kernels.cuts import definition as cuts
from uc_torch.kernels.cuts import launch as cuts_kernel
from uc_torch.kernels.flight import definition as flight
from uc_torch.kernels.flight import launch as flight_kernel
from uc_torch.kernels.hpso import definition as hpso
from uc_torch.kernels.hpso import launch as hpso_kernel
from uc_torch.kernels.interior import definition as interior
from uc_torch.kernels.interior import launch as interior_kernel
from uc_torch.methods.guided.swarm import first_swarm

SMALL = {"most_units": 9, "most_periods": 10, "scenarios": 2}
PROBLEMS = {
    "varied": lambda: replace(varied_problem(5, ramps=False, **SMALL), status={}),
    "varied, ramps": lambda: replace(varied_problem(11, ramps=True, own_rules=True, **SMALL), status={}),
    "extras": lambda: random_problem(14, extras=True),
    "extras, ramps": lambda: random_problem(8, ramps=True, extras=True),
    "stores": lambda: with_stores(ramped(4, 9), 6, most=7),
    "limits": lambda: with_limits(with_stores(ramped(5, 35), 6), 9, most=7),
    "more units than threads": lambda: ramped(270, 3),
    "more periods than threads": lambda: uc.generate(3, 260),
    "longer than a warp, ramps": lambda: ramped(4, 37),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]()


def copy_on(device, tree):
    return map_tensors(lambda x: x.to(device, copy=True).contiguous(), tree)


def assert_close(found, expected, **tolerances):
    torch.testing.assert_close(list(to_device(tuple(found), "cpu")), list(expected), **tolerances)


@pytest.mark.parametrize("kernel", ALL_KERNELS, ids=lambda kernel: kernel.name)
def test_the_self_check_passes(kernel, gpu):
    assert equals_its_definition(kernel, gpu)


@pytest.mark.parametrize(
    "settings",
    [
        {"case": 1},
        {"case": 2, "particles": 37},
        {"case": 3, "particles": 260},
        {"case": 4, "force_all": True},
    ],
    ids=str,
)
def test_hpso(settings, gpu):
    stage = uc.HPSO(**settings)._stage(batch_of(random_problem(11), runs=2))
    there = to_device(stage, gpu)
    expected = hpso.init(stage)
    assert_close(hpso_kernel.init(there), expected, rtol=1e-4, atol=2e-3)
    found, trace = hpso_kernel.advance(there, copy_on(gpu, expected), 0, 4)
    for iteration in range(4):
        expected = hpso.step(stage, expected, torch.tensor(iteration))
        assert_close([trace[..., iteration]], [expected.fitness], rtol=1e-4, atol=0)
    assert_close(found, expected, rtol=1e-3, atol=0.02)


def cuts_at(dual, raised, factors):
    """The ascent's prices times some factors [R,K]."""
    duals = dual.relaxation.rows.duals(raised.prices)
    return map_tensors(
        lambda x: x[:, None, None] * factors.reshape(*factors.shape, *[1] * (x.ndim - 1)), duals
    )


@pytest.mark.parametrize("two_stage", [False, True])
def test_the_ascent(problem, gpu, two_stage):
    if two_stage:
        units = [replace(unit, fast_start=index % 3 == 1) for index, unit in enumerate(problem.units)]
        problem = uc.sample_scenarios(replace(problem.scenario(0), units=units), 19)
    relaxation = dual_of(batch_of(problem, two_stage=two_stage)).relaxation
    expected = ascent.start(relaxation)
    # At the first prices some unit is exactly on the margin, and rounding would pick its answer.
    expected = expected._replace(prices=expected.prices * 1.0123)
    found = ascent_kernel.Stepper(to_device(relaxation, gpu))(copy_on(gpu, expected), 0, 3)[0]
    for iteration in range(3):
        expected = ascent.step(relaxation, expected, torch.tensor(iteration))
    assert_close(found, expected, rtol=1e-8, atol=1e-6)


def test_the_cuts(problem, gpu):
    dual = dual_of(batch_of(problem))
    raised = ascent_kernel.Stepper(dual.relaxation)(ascent.start(dual.relaxation), 0, 12)[0]
    prices = cuts_at(dual, raised, torch.linspace(0.31, 1.93, 24).reshape(2, 12))
    given = (dual.relaxation, prices, raised, dual.scale.money)
    found = cuts_kernel.unit_cuts(*to_device(given, gpu))
    assert_close(found, cuts.unit_cuts(*given), rtol=1e-6, atol=1e-7)


def test_a_flight(problem, gpu):
    dual = dual_of(batch_of(problem))
    raised = ascent_kernel.Stepper(dual.relaxation)(ascent.start(dual.relaxation), 0, 12)[0]
    landscape = estimate_of(dual, raised).landscape(raised)._replace(soft_rounds=2, hard_rounds=1, accepted=5)
    advance = flight_kernel.stepper(to_device(landscape, gpu))
    first = first_swarm(raised.samples, dual.batch.keys, 9)
    scored = flight.rescore(landscape, first)
    assert_close(advance(copy_on(gpu, first), 0, 0)[0][:3], scored[:3], rtol=1e-4, atol=1e-3)

    expected = flight.step(landscape, scored, torch.tensor(1))
    found, trace = to_device(advance(copy_on(gpu, scored), 1, 1), "cpu")
    same = (found.pbest == expected.pbest).flatten(3).all(-1)
    assert same.float().mean() > 0.85  # rounding may break a near tie the other way
    assert_close(
        [found.cost[same], found.miss[same]], [expected.cost[same], expected.miss[same]], rtol=1e-4, atol=1e-3
    )
    assert torch.equal(found.stale, expected.stale)
    assert_close([trace[..., 0]], [flight.objective(landscape, expected)], rtol=1e-4, atol=1e-3)


def test_the_merit_order_and_the_check(problem, gpu):
    plain = batch_of(problem)
    there = batch_of(problem, device=gpu, mode="native").system
    on = plans_of(plain)
    power = plain.system.merit_order(on).power
    assert_close([there.merit_order(on.to(gpu)).power], [power], rtol=1e-9, atol=1e-6)
    assert_close(
        there.check(on.to(gpu), power.to(gpu)),
        plain.system.check(on, power),
        rtol=1e-10,
        atol=1e-6,
        equal_nan=True,
    )


def assert_same_dispatch(problem, gpu, native):
    """Against the definition; or, where that is slow, against the CPU's kernel, which equals it."""
    here = batch_of(problem, mode="native" if native else "eager")
    there = batch_of(problem, device=gpu, mode="native").system
    on = plans_of(here, 2) & ~here.fleet.out[:, None]
    expected = here.system.interior(rough=False).solve(on, wanted := on.new_ones(on.shape[:2]), 1e-9)
    found = to_device(there.interior(rough=False).solve(on.to(gpu), wanted.to(gpu), 1e-9), "cpu")
    assert found.converged.all() and expected.converged.all()
    assert_close([found.objective], [expected.objective], rtol=1e-7, atol=1e-3)
    assert_close(
        [here.system.check(on, found.power, found.storage).cost],
        [here.system.check(on, expected.power, expected.storage).cost],
        rtol=1e-6,
        atol=1e-2,
    )


@pytest.mark.parametrize(
    "name", [name for name in PROBLEMS if name not in ("varied", "more periods than threads")]
)
def test_the_interior_point(name, gpu):
    assert_same_dispatch(PROBLEMS[name](), gpu, native="longer" in name or name == "limits")


@pytest.mark.parametrize("seed", [1, 15, 21])
def test_on_a_network(seed, gpu):
    problem = replace(grid_problem(seed, scenarios=2, most_units=8, most_periods=5), status={})
    batch = batch_of(problem, mode="native")
    dual = dual_of(batch, 40)
    raised = dual.ascended(40, batch.clock)
    assert raised.prices[..., dual.relaxation.rows.added_places].any()
    expected = raised._replace(bound=raised.bound - 1e9)
    found = ascent_kernel.Stepper(to_device(dual.relaxation, gpu))(copy_on(gpu, expected), 0, 2)[0]
    for iteration in range(2):
        expected = ascent.step(dual.relaxation, expected, torch.tensor(iteration))
    assert_close(found, expected, rtol=1e-8, atol=1e-6)

    prices = cuts_at(dual, raised, torch.linspace(0.31, 1.93, 4)[None])
    given = (dual.relaxation, prices, raised, dual.scale.money)
    assert_close(cuts_kernel.unit_cuts(*to_device(given, gpu)), cuts.unit_cuts(*given), rtol=1e-6, atol=1e-7)

    programme = batch.system.interior(rough=False).programme
    on = plans_of(batch, 2) & ~batch.fleet.out[:, None]
    expected = interior.solve(programme, on)
    found = to_device(
        interior_kernel.solver(to_device(programme, gpu))(on.to(gpu), on.new_ones(1, 1).to(gpu), 1e-9), "cpu"
    )
    assert found.converged.all() and expected.converged.all() and programme.rows.added.form.any()
    assert_close([found.objective], [expected.objective], rtol=1e-7, atol=1e-3)


def test_the_interior_point_beyond_its_band(gpu, monkeypatch):
    monkeypatch.setattr(interior_kernel, "BAND_PERIODS", 12)
    assert_same_dispatch(ramped(4, 30), gpu, native=True)
