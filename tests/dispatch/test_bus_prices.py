"""Each bus's price is the cost of one more MW there: on every island, and at corners too."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import draws, sample, triangle, unit
from random_problems import grid_problem

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
COAL = unit("coal", 0, 200, 10, bus="main", must_run=True)
DIESEL = unit("diesel", 0, 40, 200, bus="isle", must_run=True)


def two_buses(loads, lines=(), units=(COAL, DIESEL), **rules):
    return uc.Problem(units, network=uc.Network(loads, lines), **rules)


TIE = [uc.Line("tie", "main", "isle", 0.1, 30)]


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize(
    ("problem", "prices"),
    [
        (two_buses({"main": 50, "isle": [0, 30, 40]}), [[10, 200]] * 3),
        (two_buses({"isle": [0, 30], "main": [0, 200]}), [[200, 10]] * 2),
        (two_buses({"main": 50, "isle": [40]}, shedding_cost=900), [[10, 900]]),
        (two_buses({"main": 50, "isle": [20, 30, 35]}, TIE), [[10, 10], [10, 200], [10, 200]]),
        (two_buses({"main": 50, "isle": [0, 7]}, units=[COAL], shedding_cost=900), [[10, 900]] * 2),
        (two_buses({"main": 50, "isle": [0]}, units=[COAL]), [[10, 0]]),
        (
            two_buses(
                {"main": 50, "isle": [40]}, units=[COAL, replace(DIESEL, p_min=40, cost=uc.Quadratic(0, 3))]
            ),
            [[10, 3]],
        ),
    ],
)
def test_on_paper(problem, prices, method):
    np.testing.assert_allclose(uc.solve(problem, method).best().bus_prices, prices)


def test_a_line_that_is_just_full():
    """One more MW in the town takes two more from the east and one less from the west."""
    problem = replace(triangle(limit=100), status={"dear": 1})
    np.testing.assert_allclose(uc.solve(problem).best().bus_prices, [[10, 30, 50]])


@pytest.mark.parametrize("method", ["guided", "milp"])
def test_an_island_without_supply_sheds_its_load(method):
    problem = two_buses({"main": 50, "isle": [7]}, units=[COAL], shedding_cost=1000)
    assert uc.solve(problem, method).best().cost == pytest.approx(50 * 10 + 7 * 1000)


def cornered_problem(seed):
    """Round numbers, so that many lines and units stand just at their limits. It may be in islands."""
    draw = np.random.default_rng(seed)
    buses = [f"b{index}" for index in range(draw.integers(3, 7))]
    lines = [
        uc.Line(f"l{index}", *draw.choice(buses, 2, replace=False), 0.1, 10 * draw.integers(1, 4))
        for index in range(draw.integers(2, 9))
    ]
    lines = [replace(line, overflow_cost=70) if draw.random() < 0.2 else line for line in lines]
    ramps = {"ramp_up": 10, "ramp_down": 10, "initially_on": True, "initial_power_known": False}
    units = [
        unit(bus, 0, 10 * draw.integers(2, 6), draw.integers(5, 60), bus=bus, **(ramps if seed % 2 else {}))
        for bus in buses
    ]
    network = uc.Network(
        {bus: 10 * draw.integers(0, 4, 3) for bus in buses}, lines, outages="all" if seed % 3 == 0 else ()
    )
    shedding_cost = 500 if seed % 4 == 0 else None
    return uc.Problem(
        [replace(u, must_run=True) for u in units], network=network, shedding_cost=shedding_cost
    )


def compare_with_finite_differences(problem, step=2e-3):
    """It gives how many buses and periods lie at a corner."""
    try:
        best = uc.solve(problem).best()
    except uc.ImpossibleError:
        return 0
    loads = problem.bus_loads[0]
    nudges = step * np.vstack([np.eye(loads.size), -np.eye(loads.size)]).reshape(-1, *loads.shape)
    by_bus = dict(zip(problem.network.buses, np.moveaxis(loads + nudges, -1, 0), strict=True))
    nudged = uc.evaluate(problem.with_scenarios(bus_loads=by_bus), best.commitment)
    more, less = ((nudged.cost.numpy() - best.cost) / step).reshape(2, *loads.shape)
    can_rise, can_fall = nudged.feasible.numpy().reshape(2, *loads.shape)
    expected = np.where(can_rise, more, -less).clip(-np.inf, problem.shedding_cost)
    can_move = (can_rise | can_fall) & ((loads >= 0) | (problem.shedding_cost is None))
    np.testing.assert_allclose(best.bus_prices[can_move], expected[can_move], atol=0.1, rtol=1e-3)
    return (can_rise & can_fall & (abs(more + less) > 1)).sum()


def test_at_corners_by_finite_differences():
    assert sum(compare_with_finite_differences(cornered_problem(seed)) for seed in sample(range(40))) > draws(
        40
    )


def test_with_every_rule_by_finite_differences():
    for seed in sample(range(15)):
        compare_with_finite_differences(grid_problem(seed))
