"""Results that are written back satisfy PyPSA's own equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from pypsa_optima import EXACTLY
from random_networks import add_storage, catalogue_grid, random_grid, random_network

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::uc_torch.UCWarning")


def injections(n):
    """[T,buses] from the results alone; a branch takes p0 and p1 from its ends."""
    total = pd.DataFrame(0.0, n.snapshots, n.buses.index)
    for kind in ("Generator", "Load", "StorageUnit", "Store"):
        component = n.components[kind]
        for name, power in component.dynamic["p"].items():
            total[component.static.bus[name]] += power * component.static.sign[name]
    for kind in ("Line", "Transformer", "Link"):
        component = n.components[kind]
        for end in "01":
            for name, power in component.dynamic[f"p{end}"].items():
                total[component.static[f"bus{end}"][name]] -= power
    return total


@pytest.mark.parametrize("seed", sample(range(12)))
def test_every_bus_balances_and_each_store_keeps_its_books(pypsa, seed):
    n = random_grid(pypsa, seed, periods=4) if seed < 4 else add_storage(random_network(pypsa, seed), seed)
    best = uc.solve(uc.load(n)).best()
    best.to_pypsa(n)
    assert abs(injections(n).to_numpy()).max() < 1e-3 < n.generators_t.p.to_numpy().sum()
    hours = n.snapshot_weightings.stores.iloc[0]
    for name, energy in n.stores_t.e.items():
        kept = (1 - n.stores.standing_loss[name]) ** hours * energy.shift()
        assert (kept - hours * n.stores_t.p[name])[1:].tolist() == pytest.approx(
            energy[1:].tolist(), abs=1e-3
        )


def two_generators(pypsa, periods=4, **coal):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-07", periods=periods, freq="2h"))
    n.snapshot_weightings *= 2
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=[80, 150, 20, 90][:periods])
    n.add("Generator", "coal", bus="b", p_nom=100, marginal_cost=20, **coal)
    n.add("Generator", "gas", bus="b", p_nom=200, marginal_cost=50)
    return n


@pytest.mark.slow
def test_the_results_and_statistics_equal_pypsas_own(pypsa):
    theirs = catalogue_grid(pypsa, 2)
    theirs.set_scenarios({"usual": 0.3, "odd": 0.7})
    theirs.loads_t.p_set["odd", "a"] *= 1.5
    theirs.generators_t.p_max_pu["odd", "b"] = [1, 0, 0.1, 1]
    theirs.transformers.loc[("odd", "plain"), "s_nom"] = 50
    ours = theirs.copy()
    theirs.optimize(**EXACTLY)
    result = uc.solve(uc.load(ours), "milp")
    for scenario in (0, 1):
        result.best(scenario).to_pypsa(ours)
    assert result.expected_cost.item() == pytest.approx(theirs.objective)
    for component in theirs.components:
        for attribute in {"p", "p0", "p1", "e", "state_of_charge", "marginal_price"} & {*component.dynamic}:
            if (component.name, attribute) != ("Bus", "p"):  # which PyPSA leaves at 0 under scenarios
                written = ours.components[component.name].dynamic[attribute]
                assert written.columns.tolist() == component.dynamic[attribute].columns.tolist()
                assert np.allclose(written, component.dynamic[attribute], atol=1e-3), (
                    component.name,
                    attribute,
                )
    for name in ("curtailment", "capacity_factor", "opex", "revenue"):
        pd.testing.assert_series_equal(*(getattr(n.statistics, name)() for n in (ours, theirs)), atol=1e-3)


@pytest.mark.parametrize("seed", [1, 4])
def test_the_price_at_a_stores_own_bus_explains_its_plan(pypsa, seed):
    n = catalogue_grid(pypsa, seed)
    uc.solve(uc.load(n)).best().to_pypsa(n)
    price = n.buses_t.marginal_price
    for name, link in n.links.loc[["in", "out"]].iterrows():
        margin = link.efficiency * price[link.bus1] - price[link.bus0] - link.marginal_cost
        flow = n.links_t.p0[name]
        assert (margin[flow > 1e-3] > -1e-4).all() and (margin[flow < link.p_nom - 1e-3] < 1e-4).all()
    store = n.stores.loc["cell"]
    hours = n.snapshot_weightings.stores.iloc[0]
    value = (price.cell - store.marginal_cost).to_numpy() / hours
    later = np.r_[value[1:], value[0] * store.e_cyclic]
    gain = (1 - store.standing_loss) ** hours * later - value - store.marginal_cost_storage
    level = n.stores_t.e.cell.to_numpy()
    assert (gain[level > 1e-3] > -1e-4).all() and (gain[level < store.e_nom - 1e-3] < 1e-4).all()


def slow_coal_and_a_battery(pypsa, load):
    n = pypsa.Network(snapshots=pd.date_range("2031-03-03", periods=len(load), freq="h"))
    n.add("Bus", "a")
    n.add("Load", "l", bus="a", p_set=load)
    rules = {"p_min_pu": 0.3, "min_down_time": 3, "ramp_limit_up": 0.2, "ramp_limit_start_up": 0.3}
    n.add("Generator", "coal", bus="a", p_nom=100, marginal_cost=10, committable=True, **rules)
    n.add("Generator", "oil", bus="a", p_nom=100, marginal_cost=90)
    n.add("StorageUnit", "s", bus="a", p_nom=10, state_of_charge_initial=10, p_min_pu=0)
    return n


def solve_window(n, start, periods):
    """Write it back, and return each scenario's cost."""
    result = uc.solve(uc.load(n, start=start, periods=periods))
    for scenario in range(result.problem.scenarios):
        result.best(scenario).to_pypsa(n)
    return result.cost[:, 0].tolist()


@pytest.mark.parametrize("load", [[60, 10, 60, 60], [60, 0, 60, 60], [10, 0, 60, 60]])
def test_a_window_continues_from_one_whose_generators_were_idle(pypsa, load):
    n = slow_coal_and_a_battery(pypsa, load)
    solve_window(n, 1, 2)
    assert solve_window(n, 3, 2) == pytest.approx([120 * 90 if load[0] == 60 else 90 * 90 + 30 * 10])


def test_a_snapshot_without_load_is_not_taken_for_solved(pypsa):
    n = slow_coal_and_a_battery(pypsa, [60, 0, 60])
    solve_window(n, 1, 1)
    assert any("assumed: the initial state before hour 3" in note for note in uc.load(n, start=3).notes)


def test_each_scenario_continues_from_its_own_state(pypsa):
    n = slow_coal_and_a_battery(pypsa, [60, 60, 90, 90])
    n.set_scenarios({"busy": 0.5, "dip": 0.25, "low": 0.25})
    n.loads_t.p_set["dip", "l"] = [60.0, 10, 90, 90]
    n.loads_t.p_set["low", "l"] = [30.0, 30, 90, 90]
    n.generators.loc[("busy", "coal"), "p_init"] = 20
    uc.solve(uc.load(n, periods=2)).best(0).to_pypsa(n)
    assert any("stored there in scenario 1, 2" in note for note in uc.load(n, start=3).notes)
    solve_window(n, 1, 2)
    second = uc.load(n, start=3)
    coal = second.initial_state["coal"]
    assert (coal["initially_on"].tolist(), coal["initial_periods"].tolist()) == ([1, 0, 1], [3, 1, 3])
    assert coal["initial_power"].tolist() == pytest.approx([60, 0, 30], abs=1e-4)
    assert second.storage[0].initial_energy.ravel().tolist() == pytest.approx([0, 0, 10], abs=1e-4)
    assert solve_window(n, 3, 2) == pytest.approx(
        [170 * 10 + 10 * 90, 180 * 90, 120 * 10 + 50 * 90], abs=0.01
    )


def test_results_that_begin_in_mid_horizon_still_owe_their_minimum_time(pypsa):
    n = slow_coal_and_a_battery(pypsa, [60, 60, 10, 60])
    solve_window(n, 3, 1)
    assert solve_window(n, 4, 1) == pytest.approx([60 * 90])


def test_a_saved_network_continues_though_its_file_leaves_out_results_that_never_change(pypsa, tmp_path):
    n = slow_coal_and_a_battery(pypsa, [5, 5, 60])
    n.add("Store", "tank", bus="a", e_nom=5, e_initial=5, marginal_cost_storage=50)
    uc.solve(uc.load(n, periods=2), "milp").best().to_pypsa(n)
    n.export_to_csv_folder(tmp_path)
    assert not (tmp_path / "generators-p.csv").exists()
    assert uc.load(tmp_path, start=3) == uc.load(n, start=3)
    assert not uc.load(n, start=3).units[0].initially_on


def test_windows_go_to_their_own_snapshots_and_the_next_begins_from_them(pypsa, tmp_path):
    n = two_generators(pypsa, committable=True, p_min_pu=0.3, min_down_time=2)
    for start, periods in ((1, 3), (4, 1)):
        uc.solve(uc.load(n, start=start, periods=periods)).best().to_pypsa(n)
    assert n.generators_t.status.coal.tolist() == [1, 1, 0, 0]
    assert n.generators_t.shut_down.coal.tolist() == [0, 0, 1, 0]
    n.export_to_csv_folder(tmp_path)
    assert pypsa.Network(tmp_path).generators_t.p.gas.tolist() == pytest.approx([0, 50, 20, 90])


def test_each_scenario_goes_to_its_own(pypsa):
    n = two_generators(pypsa, periods=1)
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads_t.p_set["high", "l"] = 130.0
    result = uc.solve(uc.load(n))
    for scenario in (0, 1):
        result.best(scenario).to_pypsa(n)
    assert np.allclose(
        [n.get_scenario(name).generators_t.p.iloc[0] for name in ("low", "high")], [[80, 0], [100, 30]]
    )


def test_what_does_not_belong_there_is_refused_and_changes_nothing(pypsa):
    n = two_generators(pypsa)
    best = uc.solve(uc.load(n)).best()
    with pytest.raises(uc.InputError, match="infeasible"):
        uc.Schedule(best.problem, best.commitment, best.power / 2).to_pypsa(n)
    with pytest.raises(uc.InputError, match="not among the network's 2 snapshots"):
        best.to_pypsa(two_generators(pypsa, 2))
    n.add("Generator", "new", bus="b")
    with pytest.raises(uc.InputError, match=r"other generators \(new\)"):
        best.to_pypsa(n)
    assert n.generators_t.p.empty


def test_an_empty_stores_own_bus_has_the_cost_of_one_more_mw(pypsa):
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", ["a", "cell"])
    n.add("Generator", "base", bus="a", p_nom=100, marginal_cost=20)
    n.add("Load", "l", bus="a", p_set=30)
    n.add("Store", "s", bus="cell", e_nom=200)
    n.add("Link", ["in", "out"], bus0=["a", "cell"], bus1=["cell", "a"], p_nom=50, efficiency=0.8)
    uc.solve(uc.load(n)).best().to_pypsa(n)
    assert n.buses_t.marginal_price.cell.tolist() == pytest.approx([20 / 0.8] * 3)


def test_a_schedule_at_another_step_is_refused(pypsa):
    n = slow_coal_and_a_battery(pypsa, [20, 40, 60, 80])
    with pytest.raises(uc.InputError, match="another step than the snapshots"):
        uc.solve(uc.load(n, period_hours=2, periods=2)).best().to_pypsa(n)


def test_a_schedule_for_another_load_is_warned_of(pypsa):
    n = slow_coal_and_a_battery(pypsa, [20, 40])
    with pytest.warns(uc.UCWarning, match="demand is not the network's load"):
        uc.solve(uc.load(n, demand=[20, 45])).best().to_pypsa(n)


@pytest.mark.parametrize("snapshots", [range(3), pd.date_range("2030-01-07", periods=3, freq="15min")])
@pytest.mark.parametrize("objective", [1, 7])
def test_prices_are_per_mwh_after_a_change_of_step(pypsa, snapshots, objective):
    n = pypsa.Network(snapshots=snapshots)
    n.snapshot_weightings["objective"] = objective
    n.add("Bus", ["a", "cell"])
    n.add("Generator", "base", bus="a", p_nom=100, marginal_cost=20)
    n.add("Load", "l", bus="a", p_set=30)
    n.add("Store", "s", bus="cell", e_nom=200)
    n.add("Link", ["in", "out"], bus0=["a", "cell"], bus1=["cell", "a"], p_nom=50, efficiency=0.8)
    best = uc.solve(uc.load(n, period_hours=0.25)).best()
    with pytest.warns(uc.UCWarning, match="multiply its snapshot_weightings by 0.25"):
        best.to_pypsa(n)
    assert np.allclose(n.buses_t.marginal_price, [20, 20 / 0.8])
    n.snapshot_weightings *= 0.25
    best.to_pypsa(n)
    assert np.allclose(n.buses_t.marginal_price, [20, 20 / 0.8])


def two_towns(pypsa):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-07", periods=2, freq="h"))
    n.add("Bus", ["a", "b"])
    n.add("Line", "line", bus0="a", bus1="b", x=0.1, s_nom=30)
    n.add("Link", "link", bus0="a", bus1="b", p_nom=10)
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], p_nom=[100, 20], marginal_cost=[10, 100])
    n.add("Load", ["farm", "homes", "works"], bus=["a", "b", "b"], p_set=[10, 45, 15])
    return n


def test_a_schedule_on_one_bus_clears_the_flows_of_its_window(pypsa):
    n = two_towns(pypsa)
    uc.solve(uc.load(n)).best().to_pypsa(n)
    with pytest.warns(uc.UCWarning, match="for one bus"):
        uc.solve(uc.load(n, one_bus=True, periods=1)).best().to_pypsa(n)
    flows = [n.lines_t.p0, -n.lines_t.p1, n.links_t.p, n.links_t.p0, -n.links_t.p1]
    assert np.allclose(pd.concat(flows, axis=1), [[0] * 5, [30, 30, 10, 10, 10]], atol=1e-3)


@pytest.mark.parametrize(("one_bus", "served"), [(False, [10, 45, 15]), (True, [7.5, 84.375, 28.125])])
def test_load_that_is_shed_comes_off_the_loads(pypsa, one_bus, served):
    n = two_towns(pypsa)
    n.loads["p_set"] = [10, 112.5, 37.5]
    best = uc.solve(replace(uc.load(n, one_bus=one_bus), shedding_cost=1000)).best()
    with pytest.warns(uc.UCWarning, match=f"sheds {2 * (160 - sum(served)):g} MWh"):
        best.to_pypsa(n)
    assert np.allclose(n.loads_t.p, served, atol=1e-3)
    assert np.allclose(injections(n).sum(axis=1) if one_bus else injections(n), 0, atol=1e-3)
