"""The guided swarm's kernels, against their definitions in torch."""

from dataclasses import replace

import pytest
import torch
from helpers import batch_of, dual_of, estimate_of, sample
from random_limits import with_limits
from random_problems import grid_problem, random_problem, two_stage_problem, varied_problem, with_stores

import uc_torch as uc
from uc_torch.compiled.tree import map_tensors
from uc_torch.kernels.ascent import definition as ascent
from uc_torch.kernels.ascent import launch as ascent_kernel
from uc_torch.kernels.cuts import definition as cuts
from uc_torch.kernels.cuts import launch as cuts_kernel
from uc_torch.kernels.flight import definition as flight
from uc_torch.kernels.flight import launch as flight_kernel
from uc_torch.kernels.trajectory.definition import NO_STOP, has_trajectory, rules_of
from uc_torch.methods.guided.swarm import first_swarm


def prepared(seed, ramps, steps=12):
    sizes = {"ramps": ramps, "most_units": 12, "most_periods": 16}
    if seed % 2:
        problem = replace(varied_problem(seed, scenarios=2, **sizes), status={})
    else:
        problem = random_problem(seed, extras=True, **sizes)
    if seed % 8 > 4:
        problem = with_stores(problem, seed)
    batch = batch_of(with_limits(problem, seed, most=4) if seed % 3 == 0 else problem, runs=2)
    if batch.reach.stuck.any():
        return prepared(seed + 100, ramps, steps)
    dual = dual_of(batch)
    return dual, ascent_kernel.Stepper(dual.relaxation)(ascent.start(dual.relaxation), 0, steps)[0]


def sharing(seed):
    problem = replace(two_stage_problem(seed, most_scenarios=7, most_units=12, most_periods=16), status={})
    batch = batch_of(with_limits(problem, seed) if seed % 3 == 2 else problem, two_stage=True)
    if batch.sharing is None or not has_trajectory(rules_of(batch.fleet, batch.reach)).all():
        return sharing(seed + 100)
    return dual_of(batch).relaxation


@pytest.mark.parametrize("seed", sample(range(16)))
def test_the_ascent_of_a_shared_commitment_equals_its_definition(seed):
    relaxation = sharing(seed)
    expected = ascent.start(relaxation)
    expected = expected._replace(prices=ascent.admissible(relaxation.rows, expected.prices * 1.0123))
    state = copied(expected)
    advance = ascent_kernel.Stepper(relaxation)
    for first, count in ((0, 1), (1, 3), (4, 2)):
        state = advance(state._replace(bound=state.bound - 1e9), first, count)[0]
        expected = expected._replace(bound=expected.bound - 1e9)
        for iteration in range(first, first + count):
            expected = ascent.step(relaxation, expected, torch.tensor(iteration))
        torch.testing.assert_close(state.bound, expected.bound, rtol=1e-9, atol=1e-6)
        torch.testing.assert_close(state[:5], expected[:5], rtol=1e-7, atol=1e-6)
    shared = state.samples[..., relaxation.sharing.shared]
    assert (shared == shared[:1]).all()


@pytest.mark.parametrize("seed", sample(range(24)))
def test_the_ascent_on_a_network_equals_its_definition(seed):
    problem = replace(grid_problem(seed, scenarios=3, most_units=9, most_periods=8), status={})
    batch = batch_of(
        with_limits(problem, seed) if seed % 2 else problem, mode="native", two_stage=seed % 4 == 3
    )
    dual = dual_of(batch, 40)
    state = dual.ascended(40, batch.clock)
    advance = ascent_kernel.Stepper(dual.relaxation)
    for iteration in range(4):
        state = state._replace(bound=state.bound - 1e9)
        expected = ascent.step(dual.relaxation, state, torch.tensor(iteration))
        state = advance(copied(state), iteration, 1)[0]
        torch.testing.assert_close(state.bound, expected.bound, rtol=1e-9, atol=1e-6)
        torch.testing.assert_close(
            (*state[:5], state.output), (*expected[:5], expected.output), rtol=1e-7, atol=1e-6
        )


def copied(state):
    return map_tensors(torch.clone, state)


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("seed", sample(range(16)))
def test_the_ascent_kernel_equals_its_definition(seed, ramps):
    dual, state = prepared(seed, ramps, steps=0)
    if seed % 4 == 2:  # few problems bar a stop that a unit would choose
        rules = dual.relaxation.rules
        bars = NO_STOP * (torch.arange(rules.barred.shape[1]) % 3 > 0)[:, None].byte()
        dual.relaxation = dual.relaxation._replace(rules=rules._replace(barred=rules.barred | bars))
    advance = ascent_kernel.Stepper(dual.relaxation)
    for iteration in range(12):
        if iteration % 3 == 0:  # the bound is a running maximum, which would hide a later step's
            state = state._replace(bound=state.bound - 1e9)
        expected = ascent.step(dual.relaxation, state, torch.tensor(iteration))
        state = advance(copied(state), iteration, 1)[0]
        torch.testing.assert_close(state.bound, expected.bound, rtol=1e-9, atol=1e-6)
        if torch.equal(state.samples, expected.samples) or iteration == 11:  # else a tie fell the other way
            torch.testing.assert_close(tuple(state), tuple(expected), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("seed", sample(range(16)))
def test_the_cuts_kernel_equals_its_definition(seed, ramps):
    dual, raised = prepared(seed, ramps)
    centres = torch.stack([raised.prices, 1.3 * raised.prices], 1)
    around = estimate_of(dual, raised).cuts_around(raised, centres[..., : len(dual.batch.rows.output)])
    given = (dual.relaxation, around, raised, dual.scale.money)
    found, expected = cuts_kernel.unit_cuts(*given), cuts.unit_cuts(*given)
    torch.testing.assert_close(found.central, expected.central, rtol=1e-11, atol=1e-9)
    torch.testing.assert_close(found.beyond, expected.beyond, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("ramps", [False, True])
def test_the_flights_end_where_the_definition_says(ramps):
    """Rounding may break a near tie the other way, so a few particles may differ."""
    same = []
    for seed in range(10):
        dual, raised = prepared(seed, ramps)
        landscape = estimate_of(dual, raised).landscape(raised)
        state = first_swarm(raised.samples, dual.batch.keys, 12)
        advance = flight_kernel.stepper(landscape)
        for iteration in range(2):
            expected = flight.step(landscape, state, torch.tensor(iteration))
            found = advance(copied(state), iteration, 1)[0]
            same.append((found.pbest == expected.pbest).flatten(3).all(-1).flatten())
            scored = flight.rescore(landscape, found)
            rescored = advance(copied(found), 0, 0)[0]
            torch.testing.assert_close((found[1:3], rescored[1:3]), (scored[1:3],) * 2, rtol=1e-4, atol=1e-3)
            # Forget the scores, so that the next flight, wild or not, lands in pbest whatever it finds.
            state = expected._replace(cost=state.cost, miss=state.miss, stale=state.stale + 9)
    assert torch.cat(same).float().mean() > 0.95


@pytest.fixture(scope="module")
def under_way():
    """Six runs of a swarm in which some flights gain and others lose."""
    batch = batch_of(uc.generate(20, seed=1), runs=6)
    dual = dual_of(batch)
    raised = ascent_kernel.Stepper(dual.relaxation)(ascent.start(dual.relaxation), 0, 100)[0]
    landscape = estimate_of(dual, raised).landscape(raised)
    return landscape, flight_kernel.stepper(landscape)(first_swarm(raised.samples, batch.keys, 16), 0, 1)[0]


@pytest.mark.slow
def test_the_kernel_keeps_pbest_elects_gbest_and_counts_stale_iterations(under_way):
    landscape, state = under_way
    advance = flight_kernel.stepper(landscape)
    same = []
    stale = set()
    for iteration in range(1, 11):
        expected = flight.step(landscape, state, torch.tensor(iteration))
        found, trace = advance(copied(state), iteration, 1)
        agree = torch.isclose(found.cost, expected.cost, rtol=0, atol=1e-4)
        same.append(agree)
        assert (found.cost <= state.cost + 1e-4)[found.miss == state.miss].all()
        assert torch.equal(found.leader, flight.Fitness(found.cost, found.miss).leader())
        assert torch.equal(found.stale[agree.all(-1)], expected.stale[agree.all(-1)])
        torch.testing.assert_close(trace[..., 0], flight.objective(landscape, found))
        stale |= set(
            zip(state.stale[agree.all(-1)].tolist(), found.stale[agree.all(-1)].tolist(), strict=True)
        )
        state = found
    assert torch.cat(same).float().mean() > 0.95
    assert {(0, 1), (1, 2), (1, 0)} <= stale


def test_a_run_that_has_ended_stands_still(under_way):
    landscape, state = under_way
    best = flight.objective(landscape, state)
    target = torch.tensor([[torch.inf, best[0, 1] + 1, *[-torch.inf] * 4]], dtype=torch.float64)
    landscape = landscape._replace(target=target)
    state = state._replace(stale=torch.tensor([[0, 0, int(landscape.tuning.patience) + 1, 0, 0, 0]]))
    found = flight_kernel.stepper(landscape)(copied(state), 1, 2)[0]
    moved = (found.pbest != state.pbest).flatten(2).any(-1)
    assert moved.tolist() == flight.is_going(landscape, state).tolist() == [[False] * 3 + [True] * 3]


def test_no_kernel_reads_scratch_memory_that_it_has_not_written(monkeypatch):
    problem = uc.generate(5, periods=6)
    methods = (uc.Guided(particles=11, iterations=6), uc.HPSO(particles=11, iterations=6, case=2))
    results = []
    empty = torch.empty
    for byte in (0, 255):

        def dirty(*size, dtype=None, byte=byte, **options):
            made = empty(*size, dtype=dtype, **options)
            return made.fill_(byte) if dtype == torch.uint8 else made

        monkeypatch.setattr(torch, "empty", dirty)
        results.append([uc.solve(problem, method, runs=3, device="cpu").power for method in methods])
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("mode", ["native", "eager"])
def test_a_new_round_that_begins_on_a_subgradient_of_zero_takes_an_ordinary_step(mode):
    """On a network the ascent starts anew with its mean subgradient. Here the answer just meets demand."""
    batch = batch_of(uc.Problem([uc.Unit("A", 50, 50, uc.Quadratic(0, 10), must_run=True)], [50]), mode=mode)
    dual = dual_of(batch)
    state = ascent.start(dual.relaxation)
    state = state._replace(subgradient=state.subgradient + 1)
    state = dual._run(state, 100, (0.05, 0.01), range(1), batch.clock)[0]
    assert 10 < state.prices.abs().max() < 20
