"""Warm starts."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import command, unit

import uc_torch as uc

PROBLEM = uc.load("kazarlis10")
WEAK = [
    uc.Guided(iterations=1, particles=1, ascent_steps=1),
    uc.HPSO(iterations=1),
    uc.HPSOHourly(iterations=1),
]


@pytest.fixture(scope="module")
def optimum():
    return uc.solve(PROBLEM).best()


@pytest.mark.parametrize("method", WEAK, ids=lambda method: method.name)
def test_no_run_ends_worse_than_a_feasible_start(optimum, method, device):
    assert uc.solve(PROBLEM, method, device=device).cost.item() != pytest.approx(optimum.cost, rel=1e-6)
    for start in (optimum, optimum.commitment):
        result = uc.solve(PROBLEM, method, runs=2, start=start, device=device)
        assert result.feasible.all() and (result.cost <= optimum.cost + 1e-6).all()


def test_the_milp_has_the_start_even_with_no_time(optimum):
    assert uc.solve(PROBLEM, "milp", start=optimum, time_limit=0).cost.item() == pytest.approx(optimum.cost)


@pytest.mark.parametrize("ramps", [False, True])
def test_a_start_that_is_no_longer_feasible_still_helps(optimum, ramps):
    units = [replace(u, ramp_down=0.6 * u.p_max) for u in PROBLEM.units] if ramps else PROBLEM.units
    changed = replace(PROBLEM, units=units).with_scenarios(
        available={"G9": np.where(np.arange(24) == 10, 0, 55)}
    )
    assert not uc.evaluate(changed, optimum.commitment).feasible
    weak = replace(WEAK[0], polish=False)
    cold, warm = (uc.solve(changed, weak, start=start) for start in (None, optimum))
    assert warm.feasible.item() and (not cold.feasible.item() or warm.cost.item() < cold.cost.item())


def test_a_start_for_each_scenario_and_run():
    problem = uc.sample_scenarios(PROBLEM, 2, demand_error=0.005)
    first = uc.solve(problem, runs=3)
    for start in (first.commitment, first.commitment[:, 0]):
        again = uc.solve(problem, WEAK[0], runs=3, start=start)
        assert (again.cost[:, 0] <= first.cost[:, 0] + 1e-6).all()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (torch.full((24, 10), 0.5), "start must hold only 0 and 1"),
        (torch.ones(10, 24), "periods × units"),
        (torch.ones(3, 24, 10), "give one as"),
        ("schedule.json", "start is not an array"),
    ],
)
def test_bad_starts(start, message):
    with pytest.raises(uc.InputError, match=message):
        uc.solve(PROBLEM, start=start)


def test_the_command(optimum, tmp_path):
    optimum.save(tmp_path / "start.csv")
    done = command(
        "solve",
        "kazarlis10",
        "--method",
        "hpso",
        "--iterations",
        1,
        "--start-from",
        tmp_path / "start.csv",
        "--json",
    )
    assert json.loads(done.stdout)["cost"] == pytest.approx(optimum.cost)


def test_a_rolled_solve_that_is_as_good_as_its_start_stands():
    problem = uc.Problem([unit()], [50] * 8)
    rolled = uc.solve(problem, start=uc.solve(problem).best(), window=4).best()
    assert rolled.feasible and rolled.cost == pytest.approx(4000)
