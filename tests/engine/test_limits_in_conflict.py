"""Which limits are named as a cause. The plain checker, on every schedule, stands in for HiGHS."""

import itertools
from dataclasses import replace

import pytest
from helpers import batch_of, triangle, unit

import uc_torch as uc
from uc_torch.engine.diagnose import conflict

COAL = uc.Limit("coal", output={"cheap": 1}, at_most=50)
GAS = uc.Limit("gas", output={"dear": 1}, at_most=50)
IDLE = uc.Limit("idle", on={"cheap": 1, "dear": 1}, at_most=2)
PRICED = uc.Limit("priced", on={"cheap": 1}, at_most=0, price=5)
ONE_BUS = uc.Problem([unit("cheap", 0, 200), unit("dear", 0, 200, 30)], [150])


def no_schedule_passes(problem, clock, two_stage):
    outputs = ([[mw, 150 - mw]] for mw in range(0, 151, 25))
    commitments = ([bits] for bits in itertools.product((0, 1), repeat=2))
    return not any(uc.Schedule(problem, *pair).feasible for pair in itertools.product(commitments, outputs))


@pytest.mark.parametrize(
    ("problem", "limits", "cause"),
    [
        (ONE_BUS, [IDLE, COAL, PRICED, GAS], "limit coal; limit gas"),
        (triangle(200), [COAL, GAS], "limit coal; limit gas"),
        (triangle(60), [IDLE, GAS], "limit gas; the network's limits"),
        (
            triangle(200),
            [GAS, uc.Limit("tie", flow={"direct": 1}, at_most=60)],
            "limit gas; limit tie; the network's limits",
        ),
    ],
)
def test_only_the_limits_in_conflict_are_named(monkeypatch, problem, limits, cause):
    monkeypatch.setattr(conflict, "is_impossible", no_schedule_passes)
    found = conflict.conflict_in(replace(problem, constraints=limits), batch_of(ONE_BUS).clock)
    assert found == f"demand cannot be met under {cause}. So "
