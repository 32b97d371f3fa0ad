"""PyPSA networks, against the real library."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from pypsa_optima import EXACTLY, pypsas_optimum
from random_networks import add_storage, catalogue_grid, random_network

import uc_torch as uc
from uc_torch.io.pypsa.attributes import KNOWN, PASSIVE

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::uc_torch.UCWarning")


def network(pypsa, seed):
    draw, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(6))
    n.snapshot_weightings = n.snapshot_weightings * [1.0, 2.0, 0.5][seed % 3]
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=draw.uniform(70, 220, 6).round())
    n.add("Load", "works", bus="bus", p_set=15)
    n.add("Generator", "peak", bus="bus", p_nom=300, marginal_cost=90)
    n.add(
        "Generator",
        "base",
        bus="bus",
        p_nom=40,
        p_min_pu=0.25,
        marginal_cost=45,
        ramp_limit_up=0.2,
        ramp_limit_down=0.2,
    )
    n.add("Generator", "wind", bus="bus", p_nom=80, p_max_pu=draw.random(6))
    for index in range(3):
        state = [
            {},
            {"up_time_before": 0},
            {"up_time_before": 0, "down_time_before": 1},
            {"up_time_before": 5, "p_init": 30},
        ]
        ramps = {
            "ramp_limit_up": 0.3,
            "ramp_limit_down": 0.25,
            "ramp_limit_start_up": 0.5,
            "ramp_limit_shut_down": 0.4,
        }
        rules = [{}, ramps, {"ramp_limit_start_up": 0.5}][draw.integers(3)] | state[draw.integers(4)]
        if "p_init" in rules and len(rules) == 2:
            del rules["p_init"]
        costs = {
            "marginal_cost": draw.uniform(10, 60),
            "start_up_cost": draw.uniform(0, 900),
            "shut_down_cost": 40,
            "stand_by_cost": draw.uniform(0, 500),
        }
        times = {"min_up_time": int(draw.integers(4)), "min_down_time": int(draw.integers(4))}
        n.add(
            "Generator",
            f"unit {index}",
            bus="bus",
            committable=True,
            p_nom=70,
            p_min_pu=0.25,
            **costs,
            **times,
            **rules,
        )
    return n


@pytest.mark.parametrize("seed", sample(range(6)))
def test_our_optimum_equals_pypsas(pypsa, tmp_path, seed):
    n = network(pypsa, seed)
    problem = uc.load(n)
    n.export_to_csv_folder(tmp_path)
    optimum = pypsas_optimum(n, "plain", seed)
    for ours in (uc.solve(problem), uc.solve(uc.load(tmp_path), "milp")):
        assert ours.feasible.item() and ours.cost.item() == pytest.approx(optimum, rel=3e-5)


def test_all_that_a_network_has_and_we_lack_is_listed(pypsa):
    n = network(pypsa, 0)
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="bus", bus1="far", x=0.1)
    n.add("StorageUnit", "battery", bus="bus", p_nom=5, p_set=1)
    n.add("Bus", "cavern")
    n.add("Store", "gas", bus="cavern", e_nom=5)
    n.add("Generator", "new", bus="far", p_nom_extendable=True)
    n.add("Generator", "quick", bus="bus", committable=True, p_nom=10, start_up_cost=range(6))
    n.snapshot_weightings.iloc[0] = 3
    with pytest.raises(uc.InputError, match="p_nom_extendable: new"):
        uc.load(n)
    dropped = "\n".join(uc.load(n, drop_unsupported=True).dropped)
    for part in (
        "lines: tie",
        "storageunit attribute p_set: battery",
        "without generators or loads: gas",
        "p_nom_extendable: new",
        "weightings",
        "start_up_cost that varies",
        "several buses",
    ):
        assert part in dropped


@pytest.mark.parametrize("seed", sample(range(30)))
def test_deratings_outages_changing_costs_priced_wind_ramps_and_storage(pypsa, seed):
    n = random_network(pypsa, seed) if seed < 12 else add_storage(random_network(pypsa, seed), seed)
    problem = uc.load(n)
    optimum = pypsas_optimum(n, "random", seed)
    exact = uc.solve(problem, "milp").best()
    ours = uc.solve(problem).best()
    assert exact.feasible and exact.cost == pytest.approx(optimum, rel=2e-6)
    assert ours.feasible and ours.lower_bound <= optimum + 1e-6 and ours.cost <= 1.005 * optimum


def small(pypsa, load, **generator):
    n = pypsa.Network()
    n.set_snapshots(range(len(load)))
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=load)
    n.add("Generator", "g", bus="b", **generator)
    n.add("Generator", "peak", bus="b", p_nom=200, marginal_cost=90)
    return n


COAL = {"committable": True, "p_nom": 100, "p_min_pu": 0.3, "marginal_cost": 12}


@pytest.mark.parametrize(
    ("load", "generator", "cost"),
    [
        ([50, 95, 95, 60], COAL | {"ramp_limit_up": 0.3, "ramp_limit_down": 0.3}, 5160),
        ([80, 150], COAL | {"p_max_pu": 0}, 20_700),
        ([80, 150], {"p_nom": 100, "p_max_pu": [0.3, 0.9], "marginal_cost": 0.01}, 9901.2),
        ([80, 150], {"p_nom": 0, "p_max_pu": [0.3, 0.9], "marginal_cost": 1}, 20_700),
        ([80, 250], {"p_nom": math.inf, "marginal_cost": 5000}, 275_200),
        ([80, 250], {"p_nom": 1e9, "sign": 1e-3, "marginal_cost": 5}, 275_200),
        ([80, -20], {"p_nom": 50, "sign": -1, "marginal_cost": -30}, 7200 - 600),
    ],
)
def test_ordinary_networks(pypsa, load, generator, cost):
    assert uc.solve(uc.load(small(pypsa, load, **generator))).best().cost == pytest.approx(cost)


def inputs_of(component):
    return set(component.defaults.index[~component.defaults.status.astype(str).str.startswith("Output")])


def test_every_attribute_of_the_installed_pypsa_is_accounted_for(pypsa):
    n = pypsa.Network()
    for name, known in KNOWN.items():
        assert sorted(" ".join(known).split()) == sorted(inputs_of(n.components[name]))
    assert all(n.components[name].name == name for name in PASSIVE)


def other_value(attribute):
    if attribute.dtype == np.dtype(bool):
        return not attribute.default
    return (
        {"control": "PV", "bus": "b"}.get(attribute.name, "x") if attribute.typ is str else attribute.typ(3)
    )


@pytest.mark.parametrize("attribute", KNOWN["Generator"].refused.split())
def test_a_refused_attribute_is_named_when_it_is_set(pypsa, attribute):
    value = other_value(pypsa.Network().components["Generator"].defaults.loc[attribute])
    n = small(pypsa, [80, 150], **COAL, **{attribute: value})
    with pytest.raises(uc.InputError, match=f"attribute {attribute}: g"):
        uc.load(n)
    n.generators.loc["g", "active"] = False
    assert uc.load(n).unit_names == ["peak"]


@pytest.mark.slow
def test_the_irrelevant_attributes_do_not_move_pypsas_optimum(pypsa):
    n = small(pypsa, [80, 150], **COAL)
    n.add("Carrier", "x")
    n.add("ShuntImpedance", "shunt", bus="b")
    for name, known in KNOWN.items():
        component = n.components[name]
        for attribute in set(known.irrelevant.split()) - {"name", "active"}:
            component.static[attribute] = other_value(component.defaults.loc[attribute])
    cost = uc.solve(uc.load(n)).cost.item()
    n.optimize(**EXACTLY)
    assert cost == pytest.approx(n.objective) == 180 * 12 + 50 * 90


def test_an_attribute_that_a_later_pypsa_adds_is_refused(pypsa, monkeypatch):
    known = KNOWN["Generator"]
    monkeypatch.setitem(
        KNOWN, "Generator", known._replace(irrelevant=known.irrelevant.replace("efficiency", ""))
    )
    with pytest.raises(uc.InputError, match="unknown generator attribute efficiency: g"):
        uc.load(small(pypsa, [80, 150], **COAL, efficiency=[1, 0.4]))


@pytest.mark.slow
def test_a_window_continues_from_the_stored_results_or_says_what_it_assumed(pypsa):
    slow = COAL | {"up_time_before": 0, "start_up_cost": 3000, "min_up_time": 5, "ramp_limit_down": 0.1}
    n = small(pypsa, [90, 90, 90, 95, 95, 95], **slow)
    assert any("assumed: the initial state before hour 4" in note for note in uc.load(n, start=4).notes)
    n.optimize(n.snapshots[:3], **EXACTLY)
    assert any("assumed" in note for note in uc.load(n, start=5).notes)
    problem = uc.load(n, start=4, periods=3)
    coal = problem.units[0]
    assert (coal.initially_on, coal.initial_periods, coal.initial_power) == (True, 3, 90)
    n.optimize(n.snapshots[3:], **EXACTLY)
    assert uc.solve(problem).cost.item() == pytest.approx(n.objective) == 3 * 95 * 12


def test_a_window_takes_each_stores_energy_from_the_stored_results(pypsa):
    n = small(pypsa, [90] * 4, **COAL)
    bus = n.buses.index[0]
    n.add("StorageUnit", "twin", bus=bus, p_nom=5, max_hours=10)
    n.add("Store", "twin", bus=bus, e_nom=50)
    uc.solve(uc.load(n)).best().to_pypsa(n)
    n.storage_units_t.state_of_charge["twin"] = [1.0, 2.0, 3.0, 4.0]
    n.stores_t.e["twin"] = [10.0, 20.0, 30.0, 40.0]
    levels = {store.name: store.initial_energy for store in uc.load(n, start=3).storage}
    assert levels == {"twin": 2, "store twin": 20}


@pytest.mark.parametrize("seed", range(3))
def test_scenarios_are_an_ordinary_batch(pypsa, seed):
    n = network(pypsa, seed)
    n.add("StorageUnit", "battery", bus="bus", p_nom=20, max_hours=2, efficiency_store=0.9)
    n.set_scenarios({"calm": 0.7, "cold": 0.3})
    n.loads_t.p_set["cold", "town"] *= 1.2
    n.generators_t.p_max_pu["calm", "wind"] = 0.1
    n.generators.loc[("cold", "peak"), ["marginal_cost", "p_nom"]] = [130, 340]
    n.storage_units.loc[("cold", "battery"), "state_of_charge_initial"] = 30
    problem = uc.load(n)
    assert problem.weights.tolist() == [0.7, 0.3]
    result = uc.solve(problem, "milp")
    alone = [pypsas_optimum(n.get_scenario(name), name, seed) for name in n.scenarios]
    assert result.cost[:, 0].tolist() == pytest.approx(alone, rel=1e-6)
    n.set_risk_preference(0.9, 0.5)
    with pytest.raises(uc.InputError, match="risk preference"):
        uc.load(n)


@pytest.mark.parametrize("seed", sample([0, 1, 3]))
def test_types_carriers_infinite_ratings_and_lines_without_circuits(pypsa, seed):
    n = catalogue_grid(pypsa, seed)
    assert uc.solve(uc.load(n)).best().cost == pytest.approx(pypsas_optimum(n, "catalogue", seed), rel=1e-6)


def two_buses(pypsa, carrier="AC", **lines):
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["a", "b"], v_nom=380, carrier=carrier)
    n.add("Generator", "base", bus="a", p_nom=100, marginal_cost=20)
    n.add("Generator", "peak", bus="b", p_nom=200, marginal_cost=70)
    n.add("Load", "l", bus="b", p_set=[50, 150])
    n.add("Line", ["1", "2"], bus0="a", bus1="b", **lines)
    return n


@pytest.mark.parametrize(
    ("carriers", "shares"), [("AC", [0.8, 0.2]), ("DC", [0.2, 0.8]), (["electricity", "AC"], [0.2, 0.8])]
)
def test_resistance_shares_the_flows_unless_the_islands_first_bus_is_ac(pypsa, carriers, shares):
    n = two_buses(pypsa, carriers, x=[1, 4], r=[4, 1], s_nom=100)
    assert (uc.solve(uc.load(n)).best().flow[0] / 50).tolist() == pytest.approx(shares)


TYPED = {"type": "Al/St 240/40 4-bundle 380.0", "length": 50}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"s_nom": 80, "x": [0, 1]}, r"line 1 lies on a loop and has zero reactance \(x\)"),
        ({"s_nom": 80, "x": 1, "carrier": "electricity"}, r"zero resistance \(r\)"),
        (TYPED | {"s_nom": 80, "num_parallel": [1, 0]}, "a rating but no circuits.*: 2"),
    ],
)
def test_a_line_whose_flow_is_undefined_is_named(pypsa, lines, message):
    with pytest.raises(uc.InputError, match=message):
        uc.load(two_buses(pypsa, **lines))


def test_a_double_circuit_that_is_not_secured_is_noted(pypsa):
    n = two_buses(pypsa, **TYPED, s_nom=[80, 0], num_parallel=[2, 0])
    assert not any("circuits" in note for note in uc.load(n).notes)
    problem = uc.load(n, outages="all")
    assert any("outage of line 1 takes all its circuits" in note for note in problem.notes)
    assert problem.network.outages == () and uc.solve(problem).best().cost == pytest.approx(7500)


@pytest.mark.parametrize(
    ("generator", "change", "costs"),
    [
        (COAL, {"p_nom": 80}, [6300, 7860]),
        (COAL | {"ramp_limit_start_up": 1}, {"p_nom": 80}, [6300, 7860]),
        (COAL | {"ramp_limit_up": 0.4, "ramp_limit_start_up": 0.6}, {"p_min_pu": 0.1}, [7080, 7080]),
        (COAL | {"min_down_time": 2}, {"up_time_before": 0, "down_time_before": 1}, [6300, 10_200]),
        (COAL | {"ramp_limit_down": 0.5, "ramp_limit_up": 0.1}, {"p_init": 30}, [9420, 10_980]),
        ({"p_nom": 100, "p_max_pu": [1, 0.5]}, {"marginal_cost_quadratic": 0.1}, [9000, 9500]),
    ],
)
def test_a_generator_may_differ_by_scenario(pypsa, generator, change, costs):
    n = small(pypsa, [50, 150], **generator)
    n.set_scenarios(["usual", "odd"])
    for attribute, value in change.items():
        n.generators.loc[("odd", "g"), attribute] = value
    assert uc.solve(uc.load(n)).cost[:, 0].tolist() == pytest.approx(costs)


def test_every_stated_ramp_is_kept_and_no_other(pypsa):
    n = small(pypsa, [50, 150], **COAL, ramp_limit_start_up=0.5, ramp_limit_down=1)
    n.add("Generator", "river", bus="b", p_nom=60, p_max_pu=[1, 0.5], ramp_limit_up=1.5)
    n.add("Generator", "wind", bus="b", p_nom=60, p_max_pu=[1, 0.5], ramp_limit_up=1)
    n.add("Generator", "sink", bus="b", p_nom=60, p_min_pu=-1, p_max_pu=0, ramp_limit_up=1)
    problem = uc.load(n)
    ramps = {unit.name: (unit.ramp_up, unit.ramp_down) for unit in problem.units}
    assert ramps == {"g": (math.inf, 100), "peak": (math.inf, math.inf), "river": (90, math.inf)}
    assert any("ramp limits of generator sink" in note for note in problem.notes)


def test_what_is_unsupported_is_named_before_an_error_that_follows_from_it(pypsa):
    n = small(pypsa, [70, 70], **COAL)
    n.add("StorageUnit", "cell", bus="b", p_nom_extendable=True, state_of_charge_set=[np.nan, 30])
    n.set_scenarios(["u", "v"])
    with pytest.raises(uc.InputError, match="p_nom_extendable: cell") as error:
        uc.load(n)
    assert "energy_min" not in str(error.value)
    with pytest.raises(uc.InputError, match=r"energy_min.*may follow from dropping.*p_nom_extendable"):
        uc.load(n, drop_unsupported=True)


def test_a_series_that_only_one_scenario_has(pypsa, tmp_path):
    n = small(pypsa, [50, 150], p_nom=100, marginal_cost=20)
    n.set_scenarios(["usual", "outage"])
    n.generators_t.p_max_pu["outage", "g"] = [1.0, 0.0]
    n.export_to_netcdf(tmp_path / "network.nc")
    problem = uc.load(n)
    assert uc.solve(problem).cost[:, 0].tolist() == pytest.approx([3000 + 50 * 90, 1000 + 150 * 90])
    assert uc.load(tmp_path / "network.nc") == problem


def hourly(pypsa, load):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-07", periods=len(load), freq="h"))
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=load)
    return n


def at_five_minutes(n, by_demand, **options):
    if not by_demand:
        return uc.load(n, period_hours=1 / 12, **options)
    times = pd.date_range("2030-01-07", periods=len(n.snapshots), freq="5min")
    return uc.load(n, demand=pd.Series(n.loads_t.p_set.l.to_numpy(), times, name="demand"), **options)


@pytest.mark.parametrize("by_demand", [False, True])
@pytest.mark.parametrize("links", [0, 1, 2])
def test_a_store_has_no_limit_on_power_at_a_shorter_step(pypsa, by_demand, links):
    n = hourly(pypsa, [10, 10, 100, 10])
    n.add("Generator", ["g", "peak"], bus="b", p_nom=[20, 200], marginal_cost=[10, 100])
    if links:
        n.add("Bus", "cell")
        n.add("Link", "out", bus0="cell", bus1="b", p_nom=np.inf)
    if links == 2:  # which makes a grid of it
        n.add("Load", "idle", bus="cell")
    n.add("Store", "s", bus="cell" if links else "b", e_nom=10, e_initial=10)
    assert uc.solve(at_five_minutes(n, by_demand)).best().cost == pytest.approx(100 / 12, abs=1e-3)


def test_a_store_has_no_limit_on_power_under_a_higher_demand(pypsa):
    n = hourly(pypsa, [10, 10])
    n.add("Generator", "g", bus="b", p_nom=20, marginal_cost=10)
    n.add("Store", "s", bus="b", e_nom=500, e_initial=500)
    assert uc.solve(uc.load(n, demand=[10, 500])).best().cost == pytest.approx(100, abs=1e-3)


def test_a_later_change_of_step_tells_that_a_stores_limit_stays(pypsa):
    n = hourly(pypsa, [10, 10])
    n.add("Generator", "g", bus="b", p_nom=20, marginal_cost=10)
    n.add("Store", "s", bus="b", e_nom=10)
    assert "store s keeps its limit" in str(uc.load(uc.load(n), period_hours=0.25).notes)
    assert "store s keeps its limit" not in str(uc.load(n, period_hours=0.25).notes)


@pytest.mark.parametrize("by_demand", [False, True])
def test_a_ramp_of_the_whole_rating_binds_at_a_shorter_step(pypsa, by_demand):
    n = hourly(pypsa, [10, 90, 90, 90])
    ramps = {"ramp_limit_up": 1, "ramp_limit_down": 1}
    n.add("Generator", "g", bus="b", p_nom=100, p_max_pu=[1, 1, 1, 0.95], marginal_cost=10, **ramps)
    n.add("Generator", "peak", bus="b", p_nom=200, marginal_cost=100)
    problem = at_five_minutes(n, by_demand)
    assert uc.solve(problem).best().power[:, 0] == pytest.approx(10 + np.arange(4) * 100 / 12, abs=1e-3)
    assert "left out" not in str(problem.notes)
    assert [x.name for x in uc.load(n, period_hours=2).renewables] == ["g"]
    n.add("Generator", "sink", bus="b", p_nom=60, p_min_pu=-1, p_max_pu=0, **ramps)
    with pytest.raises(uc.InputError, match="ramps .* draws power: sink"):
        at_five_minutes(n, by_demand)
