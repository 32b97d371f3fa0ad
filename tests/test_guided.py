import warnings
from dataclasses import replace

import pytest
import torch
from helpers import batch_of, command, optimum, seeds
from random_problems import random_problem
from hypothesis import given, settings
from uc_torch.methods.milp.formulation import Formulation, scenarios_of
from uc_torch.ops import bound
from uc_torch.ops.fleet import map_tensors

import uc_torch as uc
from uc_torch.io.pglib import problem_document
from uc_torch.methods.guided import flight, kernel
from uc_torch.methods.guided.search import Search


def check_against_the_milp(problem, device):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uc.UCWarning)
        if (exact := optimum(problem)) is None:
            try:
                assert not uc.solve(problem, device=device).best().feasible
            except uc.ImpossibleError:
                return
            return
        result = uc.solve(problem, device=device)
    assert exact.best().feasible and result.best().feasible
    best = exact.cost.item()
    assert result.lower_bound.item() <= best + 1e-6
    assert exact.lower_bound.item() - 1e-4 <= result.cost.item() <= 1.005 * best + 1e-6


@settings(max_examples=80)
@given(seeds)
def test_random_small_problems(device, seed):
    check_against_the_milp(random_problem(seed, extras=seed % 2), device)


@settings(max_examples=60)
@given(seeds)
def test_random_small_problems_with_every_rule(device, seed):
    check_against_the_milp(
        random_problem(seed, ramps=True, extras=True, unknown_outputs=seed % 3 == 0), device
    )


@pytest.mark.parametrize(
    ("name", "median", "worst"),
    [
        ("paper/ting2003", 2e-8, 3e-4),
        ("fleets/kazarlis20", 2e-8, 3e-4),
        ("fleets/kazarlis60", 1e-4, 3e-4),
        ("fleets/mixed30", 2e-4, 1e-3),
    ],
)
def test_quality_against_the_best_known(shared, references, device, name, median, worst):
    result = uc.solve(uc.load(shared / f"data/{name}.json"), runs=16, device=device)
    excess = result.cost / references[name]["cost"] - 1
    assert result.feasible.all()
    assert excess.quantile(0.5) <= median
    assert excess.max() <= worst
    assert 0.99 * references[name]["cost"] < result.lower_bound < references[name]["cost"]


def test_a_large_fleet_comes_close_to_its_own_bound(device):
    assert uc.solve(uc.generate(1000, seed=3), device=device).gap.item() < 2e-4


@pytest.mark.parametrize(
    ("name", "allowed"), [("rts_gmlc/2020-04-03", 8e-3), ("ca/2014-09-01_reserves_3", 5e-4)]
)
def test_real_fleets_without_the_polish(shared, references, referee, name, allowed):
    problem = uc.load(shared / f"data/pglib/{name}.json")
    best, known = uc.solve(problem, uc.Guided(polish=False)).best(), references[f"pglib/{name}"]
    verdict = referee.judge(problem_document(problem), best.to_dict())
    assert verdict["feasible"] and verdict["stated_cost_is_right"]
    assert best.cost <= (1 + allowed) * known["cost"]
    assert 0.995 * known["cost"] < best.lower_bound < known["highs"]["cost"]


def test_the_polish_improves_on_the_swarm():
    plain = uc.generate(20, seed=4)
    problem = replace(
        plain,
        units=[
            replace(
                u, ramp_up=u.p_max / 4, ramp_down=u.p_max / 4, initial_power=0.7 * u.p_max * u.initially_on
            )
            for u in plain.units
        ],
    )
    rough, polished = (
        uc.solve(problem, uc.Guided(iterations=1, polish=polish), gap=0.012).best()
        for polish in (False, True)
    )
    assert polished.feasible
    assert not rough.feasible or polished.cost < rough.cost


@pytest.mark.parametrize(("money", "power"), [(1000, 1), (1, 1000), (0.001, 1)])
def test_quality_does_not_depend_on_the_units_of_measure(money, power):
    def scaled(u):
        cost = uc.Quadratic(
            money * u.cost.constant, money * u.cost.linear / power, money * u.cost.quadratic / power**2
        )
        limits = {
            "p_min": power * u.p_min,
            "p_max": power * u.p_max,
            "initial_power": power * u.initial_power,
        }
        return replace(u, cost=cost, startup=[(lag, money * price) for lag, price in u.startup], **limits)

    plain = uc.load("kazarlis20")
    result = uc.solve(
        uc.Problem(list(map(scaled, plain.units)), power * plain.demand, power * plain.reserve), runs=8
    )
    assert result.feasible.all()
    assert result.cost.median().item() == pytest.approx(money * 1_123_297.43, rel=1e-7)


def test_gap_stops_the_search_once_it_is_met():
    problem = uc.load("kazarlis100")
    quick, full = (
        uc.solve(problem, uc.Guided(iterations=40), gap=gap, history=True) for gap in (0.002, None)
    )
    assert quick.gap.item() <= 0.002
    assert quick.history.shape[-1] <= 4 and full.history.shape[-1] == 40


def test_prices_are_the_marginal_units_cost():
    assert uc.solve(uc.load("kazarlis10")).best().prices[0] == pytest.approx(17.26 + 2 * 0.00031 * 245)


def test_without_ramps_no_outside_solver_is_loaded():
    done = command("solve", "kazarlis10", PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0
    assert "uc_torch.ops.bound" in done.stderr and "highspy" not in done.stderr


def prepared(seed, ramps):
    problem = random_problem(seed, ramps=ramps, extras=True, most_units=12, most_periods=16)
    search = Search(batch_of(problem, runs=2), uc.Guided(particles=12)._budget(problem), native=True)
    return search, kernel.ascent(search.relaxation)(
        bound.start(search.batch.fleet, search.batch.load), 0, 12
    )[0]


@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_ascent_kernel_equals_its_definition(seed, ramps):
    search, state = prepared(seed, ramps)
    expected = bound.step(search.relaxation, state._replace(bound=state.bound - 1e9), torch.tensor(12))
    found = kernel.ascent(search.relaxation)(state._replace(bound=state.bound - 1e9), 12, 1)[0]
    torch.testing.assert_close(tuple(found), tuple(expected), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("ramps", [False, True])
def test_the_flight_kernel_equals_its_definition(ramps):
    """Rounding may break a near tie the other way, so a few particles may differ."""
    same = []
    for seed in range(8):
        search, ascent = prepared(seed, ramps)
        course, state = search.course(ascent), search.first_swarm(ascent)
        advance = kernel.flights(course)
        for iteration in range(2):
            expected = flight.step(course, state, torch.tensor(iteration))
            found = advance(map_tensors(torch.clone, state), iteration, 1)[0]
            same.append((found.pbest == expected.pbest).flatten(3).all(-1))
            scored, rescored = (
                flight.rescore(course, found),
                advance(map_tensors(torch.clone, found), 0, 0)[0],
            )
            torch.testing.assert_close((found[1:3], rescored[1:3]), (scored[1:3],) * 2, rtol=1e-5, atol=1e-4)
            # Forget the scores, so that the next flight, wild ones included, lands in pbest whatever it
            # finds.
            state = expected._replace(cost=state.cost, miss=state.miss, stale=state.stale + 9)
    assert torch.cat(same).float().mean() > 0.95


@pytest.mark.parametrize("name", ["fleets/kazarlis10", "fleets/mixed30", "pglib/rts_gmlc/2020-07-06"])
def test_the_milps_relaxation_is_as_tight_as_the_peers(shared, peer, name):
    problem = uc.load(shared / f"data/{name}.json")
    (scenario,) = scenarios_of(batch_of(problem))
    highs = Formulation(
        scenario, scenario.reach.must_run, scenario.reach.may_run, elastic=False
    ).model.for_highs(relaxed=True)
    highs.run()
    highs.resetGlobalScheduler(True)  # the peer asks for its own number of threads
    theirs = peer.solve(problem_document(problem), relax=True)[0]["bound"]
    assert highs.getObjectiveValue() * scenario.price >= theirs * (1 - 1e-8) > 0


def test_the_milp_proves_the_papers_optimum():
    result = uc.solve(uc.load("ting2003"), "milp")
    assert result.cost.item() == pytest.approx(563_977.68, abs=0.01)
    assert result.gap.item() <= 1e-6
