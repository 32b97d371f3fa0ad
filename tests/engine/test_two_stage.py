"""One commitment for many scenarios."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import (
    batch_of,
    change_settings,
    dual_of,
    estimate_of,
    hedged,
    optimum,
    plans_of,
    ramped,
    sample,
    unit,
)
from random_problems import two_stage_problem
from search_quality import assert_near_the_optimum

import uc_torch as uc
from uc_torch.engine import job
from uc_torch.methods.guided.two_stage import estimate, mending, recourse

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
METHODS = ["guided", "milp"]


def is_shared(result):
    slow = result.commitment[..., [not unit.fast_start for unit in result.problem.units]]
    return bool((slow == slow[:1]).all())


def uncertain(count=4, fast=(), **sampling):
    plain = ramped(12, 16)
    units = [replace(u, fast_start=index in fast) for index, u in enumerate(plain.units)]
    return uc.sample_scenarios(replace(plain, units=units, demand=0.85 * plain.demand), count, **sampling)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "costs"),
    [
        (hedged(), [900, 2900]),
        (hedged(fast_start=True), [500, 2900]),
        (replace(hedged(), shedding_cost=100), [500, 6000]),  # 0.1 · 50 · (100 − 30) is less than 400
        (replace(hedged(), shedding_cost=120), [900, 2900]),
        (hedged(weights=(1, 0)), [900, 2900]),
    ],
    ids=["hard", "fast start", "cheap shedding", "dear shedding", "no weight"],
)
def test_on_paper(problem, costs, method):
    result = uc.solve(problem, method, two_stage=True)
    assert result.feasible.all() and is_shared(result)
    assert result.cost[:, 0].tolist() == pytest.approx(costs)
    assert result.expected_cost.item() == pytest.approx(problem.weights @ costs)
    assert result.lower_bound is None and result.expected_lower_bound <= result.expected_cost.item()
    assert result.gap[0, 0] == pytest.approx(result.expected_cost.item() / result.expected_lower_bound - 1)
    assert result.prices[0, 0, 0] == 10


def test_an_ordinary_solve_has_the_expected_cost_of_perfect_foresight():
    result = uc.solve(hedged(), "milp")
    assert result.expected_cost.item() == result.expected_lower_bound == pytest.approx(0.9 * 500 + 0.1 * 2900)


@pytest.mark.parametrize("method", METHODS)
def test_a_committed_unit_that_is_out_gives_nothing_and_burns_nothing(method):
    coal = unit("coal", 40, 100, 10, fixed=100, min_up=3, startup=50, startup_limit=60, shutdown_limit=40)
    problem = uc.Problem(
        [coal], [60, 90, 90], shedding_cost=100, available={"coal": [[100] * 3, [100, 0, 100]]}
    )
    result = uc.solve(problem, method, two_stage=True)
    assert result.commitment.all() and result.best(1).feasible
    assert result.power[:, 0, :, 0].tolist() == [pytest.approx([60, 90, 90]), pytest.approx([60, 0, 60])]
    assert result.cost[:, 0].tolist() == pytest.approx([50 + 300 + 2400, 50 + 200 + 1200 + 120 * 100])
    assert result.prices[1, 0].tolist() == pytest.approx([100] * 3)


def by_brute_force(problem):
    """The least expected cost over every commitment of every scenario."""
    shape = (problem.periods, len(problem.units))
    on = torch.tensor(list(itertools.product([False, True], repeat=shape[0] * shape[1]))).reshape(-1, *shape)
    checked = batch_of(problem, mode="native", two_stage=True).evaluate(on[None])
    cost = checked.cost.masked_fill(~checked.feasible, torch.inf)
    slow = (on & torch.tensor([not u.fast_start for u in problem.units])).flatten(1)
    plan = slow.unique(dim=0, return_inverse=True)[1]
    best = torch.stack([cost[:, plan == index].amin(1) for index in plan.unique()])
    return (best.numpy()[best.isfinite().all(1).numpy()] @ problem.weights).min(initial=np.inf)


@pytest.mark.parametrize("seed", sample(range(32)))
def test_the_extensive_form_equals_brute_force(seed):
    problem = two_stage_problem(seed, most_units=3, most_periods=3)
    found = optimum(problem, two_stage=True)
    cost = np.inf if found is None else found.expected_cost.item()
    assert cost == pytest.approx(by_brute_force(problem), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("seed", range(100, 106))
def test_tiny_problems_with_the_polish_end_near_the_optimum(seed):
    assert_near_the_optimum(two_stage_problem(seed), two_stage=True)


@pytest.mark.parametrize("seed", sample(range(1, 160, 2)))
def test_the_plain_checker_agrees_on_plans_that_run_through_outages(seed):
    problem = two_stage_problem(seed)
    draw = np.random.default_rng(seed)
    available = {u.name: u.p_max * (draw.random(problem.demand.shape) < 0.7) for u in problem.units}
    problem = replace(problem, available=available, shedding_cost=500, allow_surplus=True, storage=())
    batch = batch_of(replace(problem, reserve_shortfall_cost=30), mode="native", two_stage=True)
    on = plans_of(batch, 3)
    dispatched = batch.evaluate(on).power
    for power in (dispatched, dispatched * (1 + 0.4 * (batch.uniform(dispatched.shape[1:])[:, 0] < 0.1))):
        checked = batch.evaluate(on, power)
        for at in np.ndindex(*on.shape[:2]):
            plain = uc.Schedule(batch.problem.scenario(at[0]), on[at], power[at], two_stage=True)
            assert plain.feasible == checked.feasible[at], plain.violations
            assert not plain.feasible or plain.cost == pytest.approx(checked.cost[at].item())


@pytest.mark.parametrize(
    ("problem", "milps_bound"),
    [
        (uncertain(), 496_588),
        (uncertain(fast=range(0, 12, 3)), 496_555),
        (replace(uncertain(outage_rate=0.05, repair_hours=4, fuel_error=0.1), shedding_cost=500), 529_985),
        (uc.sample_scenarios(uc.generate(10, 12), 3, demand_error=0.01), 293_935),
    ],
    ids=["ramps", "fast start", "outages", "no ramps"],
)
def test_the_swarm_needs_no_polish_on_a_usual_fleet(problem, milps_bound):
    """The bounds are those of `milp` at a gap of 0.4%."""
    result = uc.solve(problem, uc.Guided(polish=False), two_stage=True)
    assert result.feasible.all()
    assert milps_bound <= result.expected_cost.item() <= (1.005 + 0.004) * milps_bound


@pytest.mark.parametrize(
    "problem", [uncertain(1), uncertain(2, fast=range(12))], ids=["one scenario", "all fast"]
)
def test_with_nothing_to_share_it_is_an_ordinary_solve(problem):
    ordinary, result = (uc.solve(problem, two_stage=two_stage) for two_stage in (False, True))
    assert torch.equal(result.cost, ordinary.cost)
    assert result.expected_lower_bound == pytest.approx(ordinary.lower_bound.mean().item())


def test_a_run_depends_on_neither_its_batch_nor_the_threads(monkeypatch):
    problem = replace(uncertain(5, fast=[1, 7], outage_rate=0.05), shedding_cost=500)
    method = uc.Guided(particles=8, iterations=41, ascent_steps=100, polish=False)
    together = uc.solve(problem, method, runs=3, two_stage=True, history=True)
    assert together.history.shape[:2] == (5, 3) and (together.history == together.history[:1]).all()
    monkeypatch.setattr(job, "TIED_CHUNK_BYTES", 1)
    monkeypatch.setattr(recourse, "KEPT_UNIT_PERIODS", 0)
    threads = torch.get_num_threads()
    torch.set_num_threads(3 - min(threads, 2))
    try:
        apart = uc.solve(problem, method, runs=2, first_run=1, two_stage=True)
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(apart.cost, together.cost[:, 1:])
    assert apart.expected_lower_bound == together.expected_lower_bound
    assert {together.best(index).origin["run"] for index in range(5)} == {
        together.expected_cost.argmin().item()
    }


def test_the_pooled_tables_are_the_same_in_any_groups(monkeypatch):
    problem = replace(uncertain(5, fast=[1], outage_rate=0.1), shedding_cost=500)
    problem = replace(problem, storage=[uc.Storage("battery", 30, 90, cyclic=True)])
    batch = batch_of(problem, mode="native", two_stage=True)
    found = []
    for size in (10**6, 2 * 12 * 16):
        monkeypatch.setattr(estimate, "UNIT_PERIODS_A_GROUP", size)
        dual = dual_of(batch)
        ascent = dual.ascended(50, batch.clock)
        found.append(estimate_of(dual, ascent, estimate.SharedEstimate).landscape(ascent).tables)
    torch.testing.assert_close(*found)


@pytest.mark.slow
def test_the_torch_definitions_find_it_too():
    result = uc.solve(hedged(), uc.Guided(ascent_steps=60, polish=False), two_stage=True, compile=False)
    assert (result.compile_mode, result.expected_cost.item()) == ("eager", pytest.approx(1100))


def test_scenarios_that_the_polish_did_not_see_are_served_too(monkeypatch):
    change_settings(monkeypatch, "two_stage", mended_unit_periods=1, mended_scenarios=1)
    units = [unit(f"U{index}", 0, 100, fixed=100) for index in range(6)]
    only_one = {u.name: 100 * np.eye(6)[:, index, None] for index, u in enumerate(units)}
    problem = uc.Problem(units, [50], available=only_one)
    batch = batch_of(problem, mode="native", two_stage=True)
    off = torch.zeros(batch.shape, dtype=torch.bool)
    mended = mending.Mending(dual_of(batch), 0, off[:, 0].float(), batch.clock, in_full=False)
    found = mended.best_from(batch.system.dispatch(off), 0.0)
    assert not mended.is_impossible and found.feasible.all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (hedged((50, 250, 90, 300), None), r"serves scenario 1, 3\. In scenario 1, .* 50 MW above"),
        (
            uc.Problem([unit("small", 0, 60), unit("big", 70, 100)], [[65], [40], [120]], [0]).select(
                [1, 1, 2, 2]
            ),
            r"serves scenario [01], [23] together",
        ),
        (
            hedged((50, 50, 50), None).with_scenarios(status={"peaker": [[1], [np.nan], [0]]}),
            r"unit peaker .* scenario 0, 2 together",
        ),
        (
            uc.Problem([unit("small", 0, 60), unit("big", 70, 100)], [[80], [65]]),
            r"serves scenario 1: .*p_min",
        ),
    ],
    ids=["alone", "together", "by status", "alone by search"],
)
def test_what_is_impossible_is_named(problem, message, method):
    with pytest.raises(uc.ImpossibleError, match=message):
        uc.solve(problem, method, two_stage=True)


def test_without_a_proof_the_closest_plan_is_labelled():
    problem = uc.Problem([unit("small", 0, 60), unit("big", 70, 100)], [[40], [120]])
    with pytest.warns(uc.UCWarning, match="fails scenario 1"):
        result = uc.solve(problem, uc.Guided(polish=False), two_stage=True)
    assert result.feasible[:, 0].tolist() == [True, False] and result.gap.isnan().all() and is_shared(result)


def test_a_method_that_cannot_share_is_refused():
    with pytest.raises(uc.InputError, match="hpso cannot find one commitment"):
        uc.solve(hedged(), "hpso", two_stage=True)


def test_a_start_stands_only_if_it_is_one_plan(monkeypatch):
    change_settings(monkeypatch, "repair", rounds=0)
    problem = uncertain(3)
    brief = uc.Guided(particles=1, iterations=1, ascent_steps=1, polish=False)
    good = uc.solve(problem, uc.Guided(polish=False), two_stage=True)
    assert uc.solve(problem, brief, two_stage=True).expected_cost > good.expected_cost
    assert (
        uc.solve(problem, brief, two_stage=True, start=good.best()).expected_cost <= good.expected_cost + 1e-3
    )
    assert is_shared(uc.solve(problem, brief, two_stage=True, start=uc.solve(problem).commitment))


def test_a_time_limit_leaves_one_plan():
    result = uc.solve(uncertain(40, fast=[2]), two_stage=True, time_limit=0.01)
    assert result.status == "time_limit" and is_shared(result) and result.cost.isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seed"), [("guided", 0), ("guided", 1), ("milp", 2)])
def test_it_rolls(method, seed):
    plain = ramped(3, 8)
    brief = {"min_up": 3, "min_down": 3}  # so that a window sees what a stop costs
    units = [replace(u, fast_start=index == seed, **brief) for index, u in enumerate(plain.units)]
    stores = [uc.Storage("battery", 30, 90)] * seed
    plain = replace(plain, units=units, shedding_cost=300, reserve=None, storage=stores[:1])
    problem = uc.sample_scenarios(plain, 3, outage_rate=0.1, repair_hours=3, seed=seed)
    best = uc.solve(problem, "milp", two_stage=True, gap=1e-3).expected_cost.item()
    result = uc.solve(problem, method, runs=2, two_stage=True, window=6, step=2)
    assert result.feasible.all() and is_shared(result) and not result.failed_windows
    assert 0.8 * best <= result.expected_lower_bound <= best
    assert result.expected_cost.max() <= 1.03 * best
    assert result.best(2).feasible and result.best(2).prices is not None


def test_a_window_in_which_the_scenarios_tear_a_unit_apart_is_reported():
    units = [unit("slow", 0, 100, 1, ramp_down=10), unit("dear", 0, 100, 50)]
    status = {"slow": [[np.nan] * 4, [np.nan, np.nan, 0, np.nan]]}
    problem = uc.Problem(units, [[100] * 4, [5] * 4], status=status)
    assert uc.solve(problem, two_stage=True).feasible.all()
    result = uc.solve(problem, two_stage=True, window=1, step=1)
    assert is_shared(result) and not result.feasible.all()
    assert "unit slow is legal in every scenario" in result.failed_windows[0].cause


def test_a_stress_test_gives_the_plans_own_costs_and_commits_fast_units_anew():
    problem = replace(uncertain(outage_rate=0.05), shedding_cost=500, reserve=None)
    result = uc.solve(problem, uc.Guided(iterations=6, polish=False), two_stage=True)
    assert uc.stress_test(problem, result.best(2)).cost.tolist() == pytest.approx(result.cost[:, 0].tolist())
    plan = uc.solve(hedged(fast_start=True), two_stage=True).best()
    tested = uc.stress_test(hedged((150, 20, 260), None, fast_start=True), plan)
    assert tested.cost.tolist() == pytest.approx([2900, 200, 4400])
    assert tested.unserved[:, 0].tolist() == pytest.approx([0, 0, 60])


@pytest.mark.parametrize(("count", "published"), [(3, 64_142.07), (10, 61_384.06)])
def test_wecc240(shared, count, published):
    result = uc.solve(uc.load(shared / f"data/wecc240/wecc240_{count}.json.gz"), two_stage=True)
    assert result.expected_cost.item() == pytest.approx(published, rel=1e-4)
    assert result.gap.max() <= 2e-4
