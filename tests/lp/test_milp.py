"""The formulation, against brute force, a peer and the paper."""

from dataclasses import replace
from itertools import product

import pytest
import torch
from helpers import batch_of, draws, optimum, seeds, unit
from hypothesis import given, settings
from random_problems import awkward_problem, varied_problem

import uc_torch as uc
from uc_torch.io.pglib import problem_document
from uc_torch.lp.extensive import alone
from uc_torch.lp.formulation import Formulation
from uc_torch.lp.scenario import scenarios_of


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
@settings(max_examples=draws(30))
@given(seeds)
def test_the_optimum_equals_brute_force(seed):
    problem = varied_problem(seed, ramps=seed % 2, most_units=2, most_periods=3)
    if seed % 3:
        problem = replace(problem, shedding_cost=80, allow_surplus=seed % 3 == 1)
    every = torch.tensor(list(product([0, 1], repeat=2 * problem.periods))).reshape(-1, problem.periods, 2)
    checked = uc.evaluate(problem, every)
    assert [
        uc.Schedule(problem, *plan).feasible for plan in zip(every, checked.power, strict=True)
    ] == checked.feasible.tolist()
    result = optimum(problem)
    assert (result is not None) == checked.feasible.any()
    if result is not None:
        assert result.best().feasible
        assert result.cost.item() == pytest.approx(
            checked.cost[checked.feasible].min().item(), rel=1e-5, abs=1e-3
        )


@pytest.mark.parametrize("method", ["milp", "guided"])
def test_a_start_cannot_claim_a_longer_rest_that_is_cheaper(method):
    falling = unit(startup=((1, 900), (3, 5)), initial_periods=9)
    assert uc.solve(uc.Problem([falling], [50, 0, 50, 0, 0, 0, 50]), method).cost.item() == 1500 + 5 + 900 + 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fleets/kazarlis10", "fleets/mixed30", "pglib/rts_gmlc/2020-07-06"])
def test_the_milps_relaxation_is_as_tight_as_the_peers(shared, peer, name):
    problem = uc.load(shared / f"data/{name}.json")
    batch = batch_of(problem)
    (scenario,) = scenarios_of(batch.fleet, batch.rows, batch.reach)
    formulation = Formulation(
        alone(scenario), ~scenario.reach.may_rest, scenario.reach.may_run, elastic=False
    )
    highs = formulation.model.for_highs(relaxed=True)
    highs.run()
    highs.resetGlobalScheduler(True)  # the peer asks for its own number of threads
    theirs = peer.solve(problem_document(problem), relax=True)[0]["bound"]
    assert highs.getObjectiveValue() * scenario.price >= theirs * (1 - 1e-8) > 0


def test_the_milp_proves_the_papers_optimum():
    result = uc.solve(uc.load("ting2003"), "milp")
    assert result.cost.item() == pytest.approx(563_977.68, abs=0.01)
    assert result.gap.item() <= 1e-6


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
@pytest.mark.parametrize("seed", [138, 468])
def test_a_huge_unit_cannot_give_reserve_through_the_solvers_tolerance(seed):
    problem = awkward_problem(seed, ramps=True)
    assert problem.allow_surplus and problem.units[-1].p_max == 1e8
    assert uc.solve(problem, "milp").best().feasible
