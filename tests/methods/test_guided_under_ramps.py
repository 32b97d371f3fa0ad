"""The guided swarm's own steps under ramps: the dive, the repair, the polish, and short time limits."""

import pytest
import torch
from helpers import change_settings, ramped

import uc_torch as uc
from uc_torch.methods.guided import polish

PROBLEM = ramped(40, 24, hours=3)


@pytest.fixture(scope="module")
def usual():
    return uc.solve(PROBLEM)


def test_diving_ends_as_well_and_leaves_the_bound_alone(usual, monkeypatch):
    change_settings(monkeypatch, "search", large_from=0)
    dived = uc.solve(PROBLEM, uc.Guided(iterations=8, polish=False))
    assert dived.feasible.item() and dived.cost.item() < 1.003 * usual.cost.item()
    assert dived.lower_bound.item() == usual.lower_bound.item()


@pytest.mark.parametrize(("setting", "is_called"), [("auto", False), (True, True)])
def test_by_default_highs_is_left_out_where_the_swarm_is_near_its_bound(setting, is_called, monkeypatch):
    calls = []
    monkeypatch.setattr(polish, "polish", lambda *arguments: calls.append(arguments) or True)
    assert uc.solve(PROBLEM, uc.Guided(polish=setting, iterations=28)).gap.item() < 0.01
    assert bool(calls) is is_called


@pytest.mark.parametrize("seconds", [0, 0.02, 0.2])
def test_a_short_time_limit_keeps_a_bound(seconds, usual):
    bound = uc.solve(PROBLEM, time_limit=seconds).lower_bound.item()
    assert 0.5 * usual.cost.item() < bound <= usual.cost.item()


@pytest.mark.slow
def test_a_fleet_that_can_only_just_follow_demand_is_repaired_without_highs(monkeypatch):
    problem = ramped(100, 24)
    method = uc.Guided(polish=False, iterations=28)
    together = uc.solve(problem, method, runs=2)
    assert together.feasible.all() and together.gap.max() < 0.02
    assert torch.equal(uc.solve(problem, method, runs=1).commitment[0, 0], together.commitment[0, 0])
    change_settings(monkeypatch, "repair", rounds=0)
    assert not uc.solve(problem, method, runs=2).feasible.all()
