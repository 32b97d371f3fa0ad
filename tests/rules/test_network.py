"""Lines, outages, links and islands: against paper, a power flow for each outage, and the MILP."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import batch_of, optimum, plans_of, ramped, sample, triangle, unit
from random_problems import grid_problem, two_stage_problem, with_network
from search_quality import assert_near_the_optimum

import uc_torch as uc
from uc_torch.compiled import grid
from uc_torch.dispatch import system

pytestmark = pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
METHODS = ["guided", "milp"]
CABLE = uc.Link("cable", "west", "town", 15, price=2)
SHIFTED = {"phase_shift": 3.0}  # drives 10 MW around the loop, against the direct line


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "cost", "direct", "prices", "value"),
    [
        (triangle(120), 1500, 100, [10, 10, 10], 0),
        (triangle(), 90 * 10 + 60 * 30, 80, [10, 30, 50], 60),
        (triangle(overflow_cost=30), 1500 + 20 * 30, 100, [10, 20, 30], 30),
        (replace(triangle(), shedding_cost=40), 120 * 10 + 30 * 40, 80, [10, 25, 40], 45),
        (
            triangle(emergency_limit=160, across=70, outages=["direct"]),
            700 + 80 * 30,
            220 / 3,
            [10, 30, 30],
            0,
        ),
        (triangle(links=[CABLE]), 120 * 10 + 30 * 30 + 15 * 2, 80, [10, 30, 50], 60),
        (triangle(**SHIFTED), 120 * 10 + 30 * 30, 80, [10, 30, 50], 60),
    ],
    ids=["free", "hard", "priced", "shedding", "outage", "link", "phase shift"],
)
def test_on_paper(problem, cost, direct, prices, value, method):
    result = uc.solve(problem, method)
    best = result.best()
    assert best.feasible and best.cost == pytest.approx(cost) == result.cost.item()
    assert result.lower_bound.item() <= cost + 1e-6 and result.gap.item() < 2e-3
    assert best.flow[0, 0] == pytest.approx(direct) == result.flow[0, 0, 0, 0].item()
    assert best.bus_prices[0] == pytest.approx(prices) == result.bus_prices[0, 0, 0].tolist()
    assert best.prices[0] == pytest.approx(prices[2]) and best.line_prices[0, 0] == pytest.approx(value)


def test_priced_overflow_is_shown():
    with pytest.warns(uc.UCWarning, match="20.00 MWh over"):
        result = uc.solve(triangle(overflow_cost=30))
    best = result.best()
    assert result.overflow.item() == pytest.approx(20) and best.costs["overflow"] == pytest.approx(600)
    (line,) = best.binding_lines
    expected = {"line": "direct", "periods": [1], "outages": []}
    assert line == expected | {
        key: pytest.approx(x) for key, x in (("value_of_a_mw", 30), ("overflow", 20), ("overflow_cost", 600))
    }


@pytest.mark.parametrize("method", METHODS)
def test_a_line_pays_once_for_its_worst_outage(method):
    """Three in parallel carry 50 MW each, and 75 MW after the loss of either other one."""
    lines = [uc.Line(name, "a", "b", 1.0, 40, emergency_limit=60, overflow_cost=2) for name in "xyz"]
    network = uc.Network({"a": 0, "b": [150]}, lines, outages="all")
    units = [unit(name, 0, 90, 10, bus="a") for name in "AB"]
    result = uc.solve(uc.Problem(units, network=network), method)
    assert result.best().cost == pytest.approx(1500 + 3 * 15 * 2) == result.cost.item()
    assert 0.999 * 1590 < result.lower_bound.item() <= 1590 + 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("price", "outputs"), [(100, [70, 40, 40]), (4, [100] * 3)])
def test_a_unit_behind_its_own_lines(method, price, outputs):
    """It must ramp down from 100 MW. Two lines in a row charge for the same MW."""
    slow = unit("slow", 0, 100, 10, bus="plant", ramp_down=30, initially_on=True, initial_power=100)
    lines = [
        uc.Line("first", "plant", "yard", 0.1, 40, overflow_cost=price),
        uc.Line("second", "town", "yard", 0.1, 50, overflow_cost=price),
    ]
    network = uc.Network({"town": [120] * 3, "yard": 0, "plant": 0}, lines)
    problem = uc.Problem([slow, unit("local", 0, 200, 20, bus="town")], network=network)
    assert batch_of(problem).system.export_limits.output[0, :, 0].tolist() == pytest.approx([40] * 3)
    result = uc.solve(problem, method)
    cost = sum(2400 - 10 * mw + price * (max(mw - 40, 0) + max(mw - 50, 0)) for mw in outputs)
    assert result.power[0, 0, :, 0].tolist() == pytest.approx(outputs)
    assert result.lower_bound.item() - 1e-6 <= result.best().cost == pytest.approx(cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("links", "cost"), [([], 500 + 1800), ([uc.Link("tie", "a", "b", 25)], 750 + 1050)])
def test_each_island_keeps_its_own_balance(method, links, cost):
    units = [unit("cheap", 0, 200, 10, bus="a"), unit("dear", 0, 200, 30, bus="b")]
    problem = uc.Problem(units, network=uc.Network({"a": [50], "b": [60], "empty": 0}, links=links))
    best = uc.solve(problem, method).best()
    assert (
        best.feasible
        and best.cost == pytest.approx(cost)
        and best.bus_prices[0, :2] == pytest.approx([10, 30])
    )
    wrong = uc.Schedule(problem, [[1, 1]], [[110, 0]], injections=np.zeros((1, len(links))))
    assert [str(violation) for violation in wrong.violations] == [
        "hour 1, bus b: its island is 60 MW out of balance (island_balance)"
    ]


def flows_without(network, lost, injection):
    """A dense power flow of its own for the grid without one line."""
    lines = [line for line in network.lines if line is not lost]
    ends = np.array([[(bus == x.source) - (bus == x.target) for bus in network.buses] for x in lines], float)
    ends = ends.reshape(len(lines), len(network.buses))
    b, shift = np.array([(1 / line.reactance, line.phase_shift) for line in lines]).reshape(-1, 2).T
    angle = np.linalg.pinv(ends.T @ (b[:, None] * ends)) @ (injection + ends.T @ (b * shift))
    return zip(lines, b * (ends @ angle - shift), strict=True)


@pytest.mark.parametrize("seed", sample(range(24)))
def test_both_checks_equal_a_power_flow_for_each_outage(seed, monkeypatch):
    monkeypatch.setattr(grid, "ENTRIES_AT_ONCE", 64)
    draw = np.random.default_rng(seed)
    count = int(draw.integers(4, 40))
    names = [f"B{bus}" for bus in range(count)]
    ends = [(draw.integers(bus), bus) for bus in range(1, count)]
    ends += [draw.choice(count, 2, replace=False) for _ in range(count // 2)]
    lines = [
        uc.Line(
            f"L{index}",
            *(names[bus] for bus in pair),
            draw.uniform(0.02, 0.5),
            limit := draw.uniform(10, 120),
            emergency_limit=limit * draw.choice([1, 1.2]),
            overflow_cost=1 + index,
            phase_shift=draw.choice([0, 0, 2.0]),
        )
        for index, pair in enumerate(ends)
    ]
    loads, power = draw.uniform(0, 60, (2, 3, count))
    power *= (loads.sum(1) / power.sum(1))[:, None]
    network = uc.Network(dict(zip(names, loads.T, strict=True)), lines, outages="all")
    problem = uc.Problem([unit(name, 0, 500, 0, bus=name) for name in names], network=network)
    cost = 0
    for injection in power - loads:
        worst = dict.fromkeys(network.branch_names, 0.0)
        for lost in (None, *(line for line in lines if line.name in network.outages)):
            for line, mw in flows_without(network, lost, injection):
                worst[line.name] = max(
                    worst[line.name], abs(mw) - (line.emergency_limit if lost else line.limit)
                )
        cost += sum(line.overflow_cost * worst[line.name] for line in lines)
    on = np.ones_like(power)
    assert uc.Schedule(problem, on, power).cost == pytest.approx(cost, rel=1e-8)
    assert uc.evaluate(problem, on, power).cost.item() == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize("seed", sample(range(20)))
def test_all_outages_are_those_that_leave_the_grid_whole(seed):
    from scipy.sparse.csgraph import connected_components

    draw = np.random.default_rng(seed)
    pairs = [draw.choice(12, 2, replace=False) for _ in range(13)]

    def islands(without):
        graph = np.zeros((12, 12))
        for index, pair in enumerate(pairs):
            graph[tuple(pair)] += index != without
        return connected_components(graph, directed=False)[0]

    lines = [uc.Line(str(index), *map(str, pair), 1.0) for index, pair in enumerate(pairs)]
    network = uc.Network(dict.fromkeys(map(str, range(12)), 0), lines, outages="all")
    assert network.outages == tuple(str(index) for index in range(13) if islands(index) == islands(None))


def test_a_hard_limit_that_is_broken_is_named():
    problem = triangle(across=70, emergency_limit=160, outages=["direct"])
    found = uc.Schedule(problem, [[1, 1]], [[120, 30]]).violations
    assert [(v.rule, v.unit, round(v.amount)) for v in found] == [
        ("line_limit", "direct", 10),
        ("line_limit_after_outage", "across", 50),
    ]
    assert uc.evaluate(problem, [[1, 1]], [[120.0, 30.0]]).violation.item() == pytest.approx(60)


def test_what_a_schedule_states_of_renewables_links_and_shedding_is_checked():
    problem = triangle(200, links=[CABLE])
    problem = replace(problem, renewables=[uc.Renewable("sun", [10], bus="east")], shedding_cost=99)
    injections = [[12, -18, 0, 3, 0]]
    schedule = uc.Schedule(problem, [[1, 1]], [[135, 0]], injections=injections)
    assert [(v.rule, v.unit) for v in schedule.violations] == [
        ("renewable", "sun"),
        ("link_limit", "cable"),
        ("bus_shed", "east"),
    ]
    checked = uc.evaluate(problem, [[1, 1]], [[135.0, 0]], injections=injections)
    assert checked.violation.item() == pytest.approx(2 + 3 + 3) and checked.cost.item() == pytest.approx(
        schedule.cost
    )
    for stating in (uc.Schedule, uc.evaluate):
        with pytest.raises(uc.InputError, match="injections"):
            stating(problem, [[1, 1]], [[150.0, 0]])


@pytest.mark.slow
def test_the_dispatch_equals_highs_and_seldom_needs_it(monkeypatch):
    monkeypatch.setattr(system, "FEW_BUSES", 3)
    feasible = unconverged = 0
    for seed in range(60):
        problem = grid_problem(seed)
        batch = batch_of(problem, mode="native")
        on = plans_of(batch, 3)
        ours, theirs = (own.system.dispatch(on) for own in (batch, batch_of(problem)))
        assert torch.equal(ours.feasible, theirs.feasible), seed
        torch.testing.assert_close(ours.cost[ours.feasible], theirs.cost[ours.feasible], rtol=1e-6, atol=1e-3)
        plan = ours.storage[0, 0] if problem.storage else None
        plain = uc.Schedule(
            problem, on[0, 0], ours.power[0, 0], storage=plan, injections=ours.injections[0, 0]
        )
        assert plain.feasible == ours.feasible[0, 0]
        assert not plain.feasible or plain.cost == pytest.approx(ours.cost[0, 0].item())
        feasible += int(ours.feasible.sum())
        unconverged += batch.system.counts["unconverged"]
    assert feasible > 40 and unconverged <= 2


def assert_near(result, best):
    assert result.feasible.all() and result.best().feasible
    assert result.expected_lower_bound <= best + 1e-7 * abs(best)
    assert best - 2e-6 * abs(best) <= result.expected_cost.min() <= best + 0.005 * abs(best)


@pytest.mark.parametrize("seed", sample(range(6)))
def test_tiny_problems_with_the_polish_end_near_the_optimum(seed):
    assert_near_the_optimum(grid_problem(seed, most_units=5, most_periods=6))


def congested(seed, units=6, periods=10):
    plain = ramped(units, periods)
    brief = [replace(u, min_up=2, min_down=2, fast_start=index == 1) for index, u in enumerate(plain.units)]
    problem = with_network(replace(plain, units=brief, shedding_cost=300, reserve=None), seed)
    lines = [
        replace(line, limit=0.2 * plain.demand.max(), emergency_limit=None, overflow_cost=500)
        for line in problem.network.lines
    ]
    problem = replace(problem, network=replace(problem.network, lines=lines))
    assert uc.solve(problem, gap=1).best().binding_lines
    return problem


@pytest.mark.parametrize(("seed", "milps_optimum"), [(1, 211_669.922), (13, 188_878.022)])
def test_the_swarm_learns_what_the_tolls_cannot_tell(seed, milps_optimum):
    assert_near(uc.solve(congested(seed), uc.Guided(polish=False)), milps_optimum)


@pytest.mark.slow
def test_a_scenario_in_a_batch_is_what_it_is_alone():
    problem = uc.sample_scenarios(congested(13), 3, demand_error=0.15, outage_rate=0.05, repair_hours=3)
    method = uc.Guided(polish=False)
    together = uc.solve(problem, method, runs=2)
    assert together.feasible.all()
    for index in range(3):
        alone = uc.solve(problem.scenario(index), method, first_run=1)
        assert alone.cost.item() == pytest.approx(together.cost[index, 1].item(), rel=1e-7)
        assert alone.lower_bound.item() == pytest.approx(together.lower_bound[index].item(), rel=1e-7)
    assert_near(uc.solve(problem), optimum(problem).expected_cost.item())


@pytest.mark.parametrize("seed", range(200, 204))
def test_tiny_problems_with_two_stages_and_the_polish_end_near_the_optimum(seed):
    problem = two_stage_problem(seed, most_units=4, most_periods=5, most_scenarios=3)
    assert_near_the_optimum(with_network(replace(problem, shedding_cost=400), seed), two_stage=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "stores", "two_stage"), [("guided", 0, False), ("guided", 1, True), ("milp", 1, False)]
)
def test_it_rolls(method, stores, two_stage):
    problem = uc.sample_scenarios(congested(13, units=3, periods=7), 2, demand_error=0.1)
    problem = replace(problem, storage=[uc.Storage("battery", 40, 90, cyclic=True, bus="B1")] * stores)
    best = uc.solve(problem, "milp", two_stage=two_stage, gap=1e-3).expected_cost.item()
    result = uc.solve(problem, method, runs=2, two_stage=two_stage, window=5, step=2)
    assert result.feasible.all() and not result.failed_windows
    assert 0.85 * best <= result.expected_lower_bound <= best
    # With the cyclic store, the MILP's own windows end 3.7% above the optimum.
    assert result.expected_cost.max() <= (1.04 if stores else 1.02) * best
    schedule = result.schedule(1, 1)
    assert schedule.cost == pytest.approx(result.cost[1, 1].item()) and np.isfinite(schedule.bus_prices).all()


@pytest.mark.slow
def test_the_torch_definitions_solve_it_too():
    problem = replace(triangle(links=[CABLE]), storage=[uc.Storage("b", 5, 9, initial_energy=4, bus="town")])
    result = uc.solve(problem, uc.Guided(ascent_steps=80, polish=False), compile=False)
    assert_near(result, optimum(problem).cost.item())


def test_a_start_and_a_stress_test_keep_the_network():
    problem = congested(13)
    good = uc.solve(problem).best()
    brief = uc.Guided(particles=1, iterations=1, ascent_steps=1, polish=False)
    assert uc.solve(problem, brief, start=good).cost.item() <= good.cost + 1e-6
    many = triangle(overflow_cost=30).with_scenarios([[90], [150], [180]])
    tested = uc.stress_test(many, [[1, 0]])
    assert tested.overflow[:, 0].tolist() == pytest.approx([0, 20, 40])
    assert tested.cost.tolist() == pytest.approx([900, 2100, 3000])


def test_without_units_and_under_a_time_limit():
    offers = [uc.Renewable(u.name, [200], price=u.cost.linear, bus=u.bus) for u in triangle().units]
    assert uc.solve(replace(triangle(), units=[], renewables=offers)).best().cost == pytest.approx(2700)
    result = uc.solve(congested(13, 30, 24), time_limit=0.001)
    assert result.status == "time_limit" and result.lower_bound.item() <= result.best().cost


def test_demand_is_shared_among_the_buses_and_their_loads_add_up_to_it():
    problem = replace(
        triangle(), network=replace(triangle().network, buses={"west": -10, "east": 40, "town": 120})
    )
    assert problem.with_scenarios([[150], [190]]).bus_loads.tolist() == [[[-10, 40, 120]], [[-10, 50, 150]]]
    changed = problem.with_scenarios([190]).with_scenarios(bus_loads={"east": [[0], [5]]})
    assert changed.demand.tolist() == [[140], [145]] and changed.scenario(1).bus_loads.tolist() == [
        [[-10, 5, 150]]
    ]


@pytest.mark.parametrize("method", METHODS)
def test_a_network_that_cannot_carry_the_load_is_named(method):
    with pytest.raises(uc.ImpossibleError, match="the network's limits.*line direct"):
        uc.solve(triangle(40), method)


LINE = uc.Line("x", "a", "b", 0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: uc.Network({"a": 0, "bb": 0}, [LINE]),
            "line x is at the unknown bus 'b'; did you mean 'bb'",
        ),
        (lambda: replace(triangle(), units=[unit(bus="wets")]), "unit A is at the unknown bus 'wets'"),
        (lambda: replace(triangle(), units=[unit()]), "unit A has no bus"),
        (lambda: uc.Line("x", "a", "b", 0), "line x: it has zero reactance"),
        (lambda: uc.Line("x", "a", "a", 1), "joins bus a to itself"),
        (lambda: uc.Line("x", "a", "b", 1, -5), "line x: limit is -5"),
        (lambda: uc.Link("x", "a", "b", 5, 6), "link x: its minimum is above"),
        (lambda: uc.Network({"a": 0, "b": 0}, [LINE], outages=["x"]), "outage of line x splits the grid"),
        (lambda: uc.Network({"a": 0, "b": 0}, [LINE], outages=["y"]), "outage 'y' is of no line"),
        (lambda: uc.Network({"a": 0, "b": 0}, [LINE], outages="x"), "a list of lines' names, or 'all'"),
        (lambda: uc.Network({"a": 0, "b": 0}, [LINE, LINE]), "duplicate line name x"),
        (lambda: uc.Network({"a": [1, 2], "b": [1, 2, 3]}), "bus b has 3 periods"),
        (lambda: uc.Network(dict.fromkeys(range(10_001))), "10,001 buses are more than the limit of 10,000"),
        (
            lambda: uc.Problem([unit(bus="a")], network=uc.Network({"a": 0, "b": 5})),
            "island of bus b has load but no supply",
        ),
        (
            lambda: uc.Problem([unit(bus="a")], [5], network=uc.Network({"a": 0})),
            "no bus has a load in period 1",
        ),
        (lambda: triangle([80, 90]), "the limit of direct has 2 periods"),
        (lambda: replace(triangle(), allow_surplus=True), "allow_surplus does not say at which bus"),
        (lambda: uc.solve(triangle(), "hpso"), "hpso cannot honour network"),
        (
            lambda: uc.solve(
                uc.Problem(
                    [unit(bus="a")],
                    network=uc.Network({"a": 0, "b": 50}, [LINE, uc.Line("y", "a", "b", -0.1)]),
                )
            ),
            "reactances cancel",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(uc.InputError, match=message):
        make()
