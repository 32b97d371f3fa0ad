"""The baselines are fair opponents, and their repair does what it says."""

import itertools
from dataclasses import replace

import pytest
import torch
from helpers import batch_of, command, draws, optimum, ramped, seeds, triangle, unit
from hypothesis import given, settings
from random_problems import stored_problem, varied_problem

import uc_torch as uc
from uc_torch.methods.baselines.candidates import Candidates

OPTIMUM = 563_937.69
SEARCHES = (uc.BPSO, uc.GA, uc.DE)
BRIEF = [
    *(kind(particles=6, iterations=3) for kind in SEARCHES),
    uc.PriorityList(),
    uc.Lagrangian(ascent_steps=40),
]
each_briefly = pytest.mark.parametrize("method", BRIEF, ids=lambda method: method.name)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SEARCHES)
def test_a_search_is_always_feasible_and_within_one_per_cent_on_ten_units(kind, device):
    result = uc.solve(uc.load("kazarlis10"), kind(iterations=60), runs=8, device=device, history=True)
    assert result.feasible.all() and result.cost.min() > OPTIMUM - 0.01
    assert result.cost.median() < 1.003 * OPTIMUM
    assert (result.history.diff() <= 0).all() and (result.history[..., -1] < result.history[..., 0]).all()
    assert result.history[..., -1].tolist() == result.cost.float().tolist()


def test_the_priority_list_on_paper():
    """Full-load costs are 10, 21 and 30. The middle unit must stay on for three hours, and needs two off."""
    units = [
        unit("dear", 0, 100, 30, fixed=1),
        unit("base", 0, 100, 10),
        unit("mid", 0, 100, 20, 100, min_down=2),
    ]
    problem = uc.Problem(units, [90, 150, 90, 150, 250, 80], reserve=[0, 0, 0, 0, 0, 20])
    result = uc.solve(problem, "priority-list", runs=2)
    assert result.commitment[0, 1].T.int().tolist() == [[0, 0, 0, 0, 1, 0], [1] * 6, [0, 1, 1, 1, 1, 0]]
    assert result.evaluations.tolist() == [[1, 1]]


def test_the_lagrangian_has_the_guided_swarms_bound_and_beats_the_list():
    problem = uc.load("kazarlis40")
    listed, relaxed, guided = (uc.solve(problem, name) for name in ("priority-list", "lagrangian", "guided"))
    assert relaxed.lower_bound == guided.lower_bound and listed.lower_bound is None
    assert listed.feasible and relaxed.feasible and guided.cost < relaxed.cost < listed.cost


@pytest.mark.parametrize("name", ["priority-list", "lagrangian"])
def test_under_ramps_they_commit_more_until_the_dispatch_is_feasible(name):
    problem = ramped(12, 24)
    first_round = uc.solve(problem, "priority-list", max_evaluations=1)
    assert not first_round.feasible and uc.solve(problem, name).best().feasible


def test_the_list_commits_more_where_that_spares_priced_shedding():
    problem = replace(ramped(12, 24), reserve=None, shedding_cost=5000)
    first_round = uc.solve(problem, "priority-list", max_evaluations=1)
    assert first_round.feasible and uc.solve(problem, "priority-list").cost < 0.99 * first_round.cost


@each_briefly
def test_a_run_is_what_it_is_alone(method, device):
    problem = uc.sample_scenarios(ramped(8, 12), 3, demand_error=0.01)
    together = uc.solve(problem, method, runs=3, device=device)
    alone = uc.solve(problem.scenario(2), method, first_run=1, device=device)
    assert torch.equal(together.commitment[2, 1], alone.commitment[0, 0])
    assert together.evaluations[2, 1] == alone.evaluations


@pytest.fixture(scope="module")
def solved_by_milp():
    problems = [triangle(), *(stored_problem(seed) for seed in range(8))]
    return [(problem, exact) for problem in problems if (exact := optimum(problem)) is not None]


@each_briefly
@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
def test_with_every_kind_of_rule_the_checker_agrees_and_no_cost_is_too_low(method, solved_by_milp):
    solved = 0
    for problem, exact in solved_by_milp:
        best = uc.solve(problem, method).best()
        solved += best.feasible
        assert not best.feasible or best.cost >= exact.cost.item() - 1e-5 * abs(best.cost)
        assert best.lower_bound is None or best.lower_bound <= exact.cost.item() + 1e-6 * abs(best.cost)
    assert solved >= 4


@each_briefly
def test_it_rolls_and_takes_a_start(method):
    problem = uc.generate(6, 24)
    start = uc.solve(problem).best()
    assert uc.solve(problem, method, start=start).cost.item() <= start.cost + 1e-6
    assert uc.solve(problem, method, window=16, step=8, runs=2).feasible.all()


@given(seeds)
@settings(max_examples=draws(25))
def test_the_repair_keeps_each_units_own_rules(seed):
    batch = batch_of(problem := varied_problem(seed, own_rules=False), runs=4, seed=seed)
    if batch.reach.stuck.any():
        return
    on = batch.repair(batch.uniform(batch.shape[2:]) < 0.4, decommit=torch.tensor([False, True] * 2))
    for own in on[0]:
        schedule = uc.Schedule(problem, own, uc.evaluate(problem, own).power.reshape(own.shape))
        assert [violation for violation in schedule.violations if violation.unit in problem.unit_names] == []


def test_the_repair_commits_the_cheapest_and_shuts_down_the_dearest():
    batch = batch_of(
        uc.Problem([unit(name, 0, 100, price) for name, price in (("b", 2), ("c", 3), ("a", 1))], [150])
    )
    repaired = {
        (bits, decommit): batch.repair(torch.tensor([[bits]]), decommit=decommit)[0, 0].int().tolist()
        for bits, decommit in itertools.product([(0, 0, 0), (0, 1, 0), (1, 1, 1)], (False, True))
    }
    assert list(repaired.values()) == [[1, 0, 1], [1, 0, 1], [0, 1, 1], [0, 1, 1], [1, 1, 1], [1, 0, 1]]
    assert batch.repair(torch.zeros(1, 1, 3), margin=51).all()
    with pytest.raises(uc.InputError, match="the margin given to repair has shape"):
        batch.repair(torch.zeros(1, 1, 3), margin=torch.zeros(5))


def test_a_feasible_candidate_beats_a_cheaper_infeasible_one():
    candidates = Candidates(
        torch.zeros(1, 1, 4, 1, 1), *torch.tensor([[[[1, 9, 2, 7]]], [[[3, 0, 1, 0]]]]).double()
    )
    assert candidates.ranked().tolist() == [[[3, 1, 2, 0]]] and candidates.best()[1].item() == 7


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (uc.DE, {"particles": 3}),
        (uc.GA, {"crossover": 1.5}),
        (uc.BPSO, {"social": -1}),
        (uc.GA, {"particles": 1}),
    ],
)
def test_a_bad_setting_is_named(kind, setting):
    with pytest.raises(uc.InputError, match=next(iter(setting))):
        kind(**setting)


def test_the_command():
    done = command(
        "solve", "kazarlis10", "--method", "de", "--max-evaluations", 100, "--compile", "on", "--json"
    )
    assert done.returncode == 0 and '"evaluations": 90' in done.stdout and '"eager"' in done.stdout
