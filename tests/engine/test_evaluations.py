"""Fitness evaluations are counted, and a limit on them holds."""

from dataclasses import dataclass, replace

import pytest
import torch
from helpers import hedged, ramped, triangle

import uc_torch as uc

TEN = uc.load("kazarlis10")


@dataclass(frozen=True)
class Counting(uc.Method):
    """Each step evaluates five commitments a run, and every third counts ten more of its own."""

    def init(self, batch):
        on = torch.ones(batch.shape, dtype=torch.bool)
        batch.evaluate(on[:, 0])  # one for all runs
        return on

    def step(self, batch, state, iteration):
        batch.evaluate(state.unsqueeze(2).expand(-1, -1, 5, -1, -1))
        batch.count_evaluations(10 * (int(iteration) % 3 == 0))
        return state

    def best(self, batch, state):
        return state, torch.zeros(batch.shape[:2])


@pytest.mark.parametrize(
    ("method", "count"),
    [
        (Counting(iterations=4), 1 + 4 * 5 + 2 * 10),
        (uc.HPSO(iterations=7, particles=5), 8 * 6),
        (uc.HPSO(iterations=7, particles=5, case=2), 6 + 7 * 11),
        (uc.HPSOHourly(iterations=7, particles=5), 8 * 6),
        (uc.GA(iterations=7, particles=5), 8 * 5),
        (uc.Lagrangian(ascent_steps=50), 50 + 32),
        (uc.MILP(), 1),
        # Two stages, of 4 and 2 iterations. The second scores pbest again, and each dispatches gbest.
        (uc.Guided(iterations=6, particles=5, ascent_steps=50), 50 + 6 * 5 * 12 + 5 + 2),
    ],
)
def test_the_count_on_paper(method, count):
    uc.solve(TEN, method)  # a first solve spends most of its time on imports
    result = uc.solve(TEN, method, runs=3, history=True)
    assert result.evaluations.tolist() == [[count] * 3]
    assert result.history_evaluations[..., -1].round().tolist() == [[count] * 3]
    for spent in (result.history_evaluations, result.history_seconds):
        assert spent.shape == result.history.shape and (spent.diff() >= 0).all() and (spent > 0).all()
    assert (
        0.2 * result.seconds - result.compile_seconds < result.history_seconds[..., -1].sum() < result.seconds
    )


def test_the_kernels_count_as_the_definitions_do(device):
    method = uc.Guided(iterations=5, particles=3, ascent_steps=10)
    counts = [
        uc.solve(uc.generate(4, 6), method, device=device, compile=mode).evaluations for mode in (True, False)
    ]
    assert counts[0] == counts[1] > 10


def test_a_run_that_stops_early_pays_for_no_more_than_alone():
    together = uc.solve(TEN, runs=6, history=True)
    assert len(together.evaluations.unique()) > 1
    for run in range(6):
        alone = uc.solve(TEN, first_run=run, history=True)
        assert alone.evaluations == together.evaluations[0, run]
        assert (
            alone.history_evaluations[0, 0, :20].tolist()
            == together.history_evaluations[0, run, :20].tolist()
        )


@pytest.mark.parametrize("name", ["guided", "hpso", "hpso-hourly", "bpso", "ga", "de"])
@pytest.mark.parametrize("limit", [500, 1234])
def test_a_limit_is_spent_and_not_exceeded(name, limit):
    result = uc.solve(TEN, name, runs=2, max_evaluations=limit)
    assert (result.evaluations <= limit).all() and result.status == "finished"
    assert (result.evaluations > limit - (210 if name == "guided" else 30)).all()


def test_steps_that_differ_stop_in_time():
    assert [uc.solve(TEN, Counting(), max_evaluations=n).evaluations.item() for n in (40, 41)] == [26, 41]


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (ramped(12, 24), {}),
        (ramped(12, 24), {"start": torch.ones(24, 12)}),
        (ramped(12, 24), {"window": 12, "step": 6}),
        (uc.sample_scenarios(replace(ramped(12, 24), shedding_cost=500), 3), {"two_stage": True}),
        (hedged(fast_start=True), {"two_stage": True}),
        (triangle(), {}),
    ],
)
def test_the_guided_swarm_keeps_a_limit_with_each_feature(problem, options):
    method = uc.Guided(iterations=400)
    result = uc.solve(problem, method, runs=2, max_evaluations=6000, **options)
    assert (result.evaluations <= 6000).all() and result.feasible.all()
    assert (result.evaluations > (3000 if len(problem.units) > 2 else 1000)).all()
    alone = uc.solve(problem, method, first_run=1, max_evaluations=6000, **options)
    assert torch.equal(alone.evaluations[:, 0], result.evaluations[:, 1])


def test_a_run_that_stays_infeasible_spends_the_rest_on_its_repair():
    """The search spends 500 + 192 + 1, a look at its result one more, and each round 41."""
    result = uc.solve(ramped(12, 24), runs=4, max_evaluations=1000)
    assert result.feasible.all() and set(result.evaluations[0].tolist()) <= set(range(735, 1001, 41))


def test_a_limit_that_is_too_low_is_said():
    with pytest.warns(uc.UCWarning, match="could not stop before 60 evaluations"):
        uc.solve(TEN, "ga", max_evaluations=10)
    with pytest.raises(uc.InputError, match="max_evaluations"):
        uc.solve(TEN, max_evaluations=0)
