"""PyPSA's global constraints and energy budgets, against the real library."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from pypsa_optima import EXACTLY, pypsas_optimum
from random_networks import add_budgets, add_storage, random_grid, random_network
from search_quality import SEARCH_ALONE

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::uc_torch.UCWarning")


def town(pypsa, **cap):
    """Coal emits 0.75 a MWh, and gas 0.4."""
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=[80, 150, 130])
    n.add("Carrier", ["coal", "gas", "oil"], co2_emissions=[0.3, 0.2, 0])
    n.add("Generator", "coal", bus="b", carrier="coal", p_nom=100, efficiency=0.4, marginal_cost=20)
    n.add("Generator", "gas", bus="b", carrier="gas", p_nom=200, efficiency=0.5, marginal_cost=55)
    n.add("Generator", "oil", bus="b", carrier="oil", p_nom=200, marginal_cost=200)
    n.add("GlobalConstraint", "cap", **{"sense": "<=", "constant": 200} | cap)
    return n


def budget(output, name="cap", **bounds):
    return uc.Limit(name, output=output, per="horizon", **bounds)


def output_of(n):
    return pytest.approx(uc.load(n).limits[0].output)


@pytest.mark.parametrize(
    ("sense", "sides"), [("<=", ["at_most"]), (">=", ["at_least"]), ("==", ["at_least", "at_most"])]
)
def test_each_sense_and_both_kinds_of_file(pypsa, tmp_path, sense, sides):
    n = town(pypsa, type="operational_limit", carrier_attribute="gas", sense=sense)
    n.generators.loc["oil", ["e_sum_min", "e_sum_max"]] = [5, 40]
    n.generators.loc["coal", "e_sum_max"] = math.nan
    n.export_to_csv_folder(tmp_path / "folder")
    n.export_to_netcdf(tmp_path / "network.nc")
    for source in (n, tmp_path / "folder", tmp_path / "network.nc"):
        assert uc.load(source).constraints == (
            budget({"gas": 1}, **dict.fromkeys(sides, 200)),
            budget({"oil": 1}, "energy of oil", at_least=5, at_most=40),
        )


def test_weightings_signs_and_columns_of_ones_own(pypsa):
    n = town(pypsa)
    assert output_of(n) == {"coal": 0.75, "gas": 0.4}
    n.snapshot_weightings["objective"] = 2.0
    n.snapshot_weightings["generators"] = 3.0
    n.generators.loc["gas", "sign"] = 0.1
    assert uc.load(n).period_hours == 2 and output_of(n) == {"coal": 1.125, "gas": 6}
    n.carriers["nox"] = [math.nan, 0, 4]
    n.global_constraints["carrier_attribute"] = "nox"
    assert output_of(n) == {"oil": 6} and not any("nox" in note for note in uc.load(n).notes)


def test_a_stores_depletion_counts_unless_it_is_cyclic(pypsa):
    n = town(pypsa)
    store = {"bus": "b", "carrier": "gas", "p_nom": 10}
    n.add("StorageUnit", "lossless", **store)
    n.add("StorageUnit", "one way", **store, p_min_pu=0, efficiency_dispatch=0.8, efficiency_store=0.5)
    n.add("StorageUnit", "cyclic", **store, efficiency_store=0.5, cyclic_state_of_charge=True)
    n.add("Bus", "yard", carrier="coal")
    n.add("Store", "heap", bus="yard", e_nom=500, e_initial=500)
    n.add("Link", "boiler", bus0="yard", bus1="b", p_nom=50, efficiency=0.25)
    assert output_of(n) == {"coal": 0.75, "gas": 0.4, "lossless": 0.2, "one way": 0.25, "heap": 1.2}


@pytest.mark.parametrize("store", [{"efficiency_store": 0.9}, {"standing_loss": 0.01}, {"inflow": 2}])
def test_a_depletion_that_is_no_sum_of_outputs_is_refused(pypsa, store):
    n = town(pypsa)
    n.add("StorageUnit", "tank", bus="b", carrier="gas", p_nom=10, **store)
    with pytest.raises(uc.InputError, match="losses or inflow, under global constraint cap.*: tank"):
        uc.load(n)
    dropped = uc.load(n, drop_unsupported=True)
    assert not dropped.limits and "constraint is then left out" in dropped.dropped[0]


def test_an_efficiency_that_varies_is_refused_only_where_it_counts(pypsa):
    n = town(pypsa)
    n.generators_t.efficiency["oil"] = [0.3, 0.4, 0.3]
    assert output_of(n) == {"coal": 0.75, "gas": 0.4}
    n.generators_t.efficiency["gas"] = [0.3, 0.4, 0.3]
    with pytest.raises(uc.InputError, match="efficiency that varies.*: gas"):
        uc.load(n)


def test_a_piecewise_efficiency_is_refused(pypsa):
    n = town(pypsa)
    curve = pd.DataFrame({"p_pu": [0, 0.5, 1], "efficiency": [0.3, 0.35, 0.4]})
    n.add("Generator", "old", bus="b", carrier="coal", p_nom=10, efficiency=curve)
    with pytest.raises(uc.InputError, match="efficiency that varies.*: old"):
        uc.load(n)


@pytest.mark.parametrize(
    ("cap", "words"),
    [
        ({"type": "tech_capacity_expansion_limit"}, "of the type 'tech_capacity_expansion_limit': cap"),
        ({"investment_period": 2030}, "attribute investment_period: cap"),
        ({"bus": "b"}, "attribute bus: cap"),
        ({"sense": "<"}, "global constraint cap: its sense is '<'"),
        ({"constant": -math.inf}, "global constraint cap: its constant is too large"),
        ({"carrier_attribute": "co2_emission"}, "global constraint cap.*did you mean 'co2_emissions'"),
    ],
)
def test_a_constraint_that_cannot_be_read_is_named(pypsa, cap, words):
    with pytest.raises(uc.InputError, match=words):
        uc.load(town(pypsa, **cap))


def test_the_generators_weighting_may_vary_only_without_a_budget(pypsa):
    n = town(pypsa)
    n.snapshot_weightings["generators"] = [1.0, 2.0, 1.0]
    with pytest.raises(uc.InputError, match="weightings that vary"):
        uc.load(n)
    n.global_constraints["constant"] = math.inf
    assert not uc.load(n).limits


def test_a_constraint_that_counts_nothing_is_noted(pypsa):
    problem = uc.load(town(pypsa, type="operational_limit", carrier_attribute="lignite"))
    assert not problem.limits and any("cap, which counts nothing" in note for note in problem.notes)


def test_bounds_may_differ_by_scenario_but_not_what_is_counted(pypsa):
    n = town(pypsa)
    n.set_scenarios(["wet", "dry"])
    n.global_constraints.loc[("dry", "cap"), "constant"] = 180
    n.generators.loc[("dry", "coal"), "e_sum_max"] = 90
    cap, coal = uc.load(n).limits
    assert cap.at_most.tolist() == [[200], [180]] and cap.at_least is None
    assert coal.at_most[0] > 3 * 100 and coal.at_most[1] == 90
    n.generators.loc[("dry", "gas"), "efficiency"] = 0.45
    with pytest.raises(uc.InputError, match="differs by scenario.*: cap"):
        uc.load(n)


def test_a_window_has_the_whole_budget_and_a_longer_horizon_is_refused(pypsa):
    n = town(pypsa)
    window = uc.load(n, start=2)
    assert window.periods == 2 and window.limits == uc.load(n).limits
    assert any("whole of limit cap holds for these 2 h" in note for note in window.notes)
    assert uc.load(n, demand=[90] * 6, period_hours=0.5).limits == window.limits
    with pytest.raises(uc.InputError, match="budget for 3 h over a horizon of 6 h.*: cap"):
        uc.load(n, demand=[90] * 6)


SEEDS = range(1, 24)  # each kind of budget binds in some fifth one


def seeded(pypsa, seed):
    """A network with two budgets. From seed 8 it has stores, and from 16 lines in their place."""
    if seed >= 16:
        n = random_grid(pypsa, seed, buses=5, units=4, periods=6)
        n.add("Generator", n.buses.index, suffix=" diesel", bus=n.buses.index, p_nom=200, marginal_cost=500)
        return add_budgets(n, seed)
    n = random_network(pypsa, seed)
    return add_budgets(add_storage(n, seed) if seed >= 8 else n, seed)


@pytest.mark.parametrize("seed", sample(SEEDS))
def test_milp_equals_pypsa_and_the_search_comes_near(pypsa, seed):
    n = seeded(pypsa, seed)
    problem = uc.load(n)
    theirs = pypsas_optimum(n, "budgets", seed)
    assert uc.solve(problem, "milp").best().cost == pytest.approx(theirs, rel=1e-5)
    searched = uc.solve(problem, SEARCH_ALONE)
    assert searched.best().feasible and searched.cost.item() <= theirs + 0.005 * abs(theirs)
    assert searched.lower_bound.item() <= theirs + 1e-7 * abs(theirs)


def pypsas_schedule(n, problem, **prices):
    """The results that PyPSA has left in a network, for our checker."""
    power = n.generators_t.p
    on = n.generators_t.status.round().loc[:, lambda status: n.generators.committable[status.columns]]
    plans = []
    for store in problem.storage:
        if store.name in n.storage_units.index:
            keys = ("p_store", "p_dispatch", "spill", "state_of_charge")
            plans.append([n.storage_units_t[key].get(store.name, 0 * power.sum(axis=1)) for key in keys])
        else:
            ends = [n.links_t[f"p{end}"].loc[:, n.links[f"bus{end}"] == "bus"] for end in "01"]
            taken = pd.concat(ends, axis=1) if len(n.links) else -n.stores_t.p
            energy = n.stores_t.e[store.name]
            plans.append([taken.clip(0).sum(axis=1), (-taken).clip(0).sum(axis=1), 0 * energy, energy])
    injections = [power[renewable.name] for renewable in problem.renewables]
    injections += [n.links_t.p0[link.name] for link in problem.network.links] if problem.network else []
    return uc.Schedule(
        problem,
        on.reindex(columns=problem.unit_names, fill_value=1).to_numpy(),
        power[problem.unit_names].to_numpy(),
        storage=np.transpose(plans, (2, 0, 1)) if plans else None,
        injections=np.transpose(injections) if problem._states_injections else None,
        **prices,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[::5])
def test_pypsas_own_optimum_has_the_same_cost_and_room_under_our_checker(pypsa, seed):
    n = seeded(pypsa, seed)
    problem = uc.load(n)
    assert n.optimize(**EXACTLY)[1] == "optimal"
    schedule = pypsas_schedule(n, problem)
    assert schedule.violations == [] and schedule.cost == pytest.approx(n.objective)
    rooms = []
    for limit in problem.limits:
        is_global = limit.name in n.global_constraints.index
        side = "min" if limit.at_most is None else "max"
        row = n.model.constraints[
            f"GlobalConstraint-{limit.name}" if is_global else f"Generator-e_sum_{side}"
        ]
        bound = limit.at_least if limit.at_most is None else limit.at_most
        rooms.append(bound - schedule.limit_use[limit.name].item())
        assert rooms[-1] == pytest.approx((row.rhs - row.lhs.solution).item(), abs=1e-5)
    assert len(rooms) == 2 and min(map(abs, rooms)) < 1e-5


def at_a_price(n, saving, scenario=0):
    """A schedule of `town` that emits 200, whose cap has that shadow price."""
    problem = uc.load(n).scenario(scenario)
    power = [[80, 0, 0], [80, 70, 0], [0, 130, 0]]
    prices = {"limit_prices": np.full((3, 1), saving), "origin": {"scenario": scenario}}
    return uc.Schedule(problem, np.ones((3, 3)), power, **prices)


@pytest.mark.parametrize(
    ("sense", "saving", "mu"), [("<=", 100, -100), (">=", 100, 100), ("==", 0, 0), ("==", 100, math.nan)]
)
def test_mu_is_the_rise_in_cost_with_the_constant(pypsa, sense, saving, mu):
    n = town(pypsa, sense=sense, mu=7)
    at_a_price(n, saving).to_pypsa(n)
    assert n.global_constraints.mu["cap"] == pytest.approx(mu, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("scenarios", [None, {"wet": 0.75, "dry": 0.25}])
def test_mu_has_pypsas_sign_and_size(pypsa, scenarios):
    """Gas costs 35 more than coal and emits 0.35 less, so a unit of the cap saves 100."""
    ours, theirs = town(pypsa), town(pypsa)
    for n in (ours, theirs) if scenarios else ():
        n.set_scenarios(scenarios)
    theirs.optimize(**EXACTLY)
    for scenario in range(len(theirs.global_constraints)):
        at_a_price(ours, 100, scenario).to_pypsa(ours)
    # With scenarios, PyPSA leaves its own `mu` at 0, so the duals are taken from its model.
    duals = np.ravel(theirs.model.constraints["GlobalConstraint-cap"].dual)
    assert ours.global_constraints.mu.to_numpy() == pytest.approx(duals)


def test_mu_holds_its_scenarios_probability(pypsa):
    n = town(pypsa)
    n.set_scenarios({"wet": 0.75, "dry": 0.25})
    at_a_price(n, 100, scenario=1).to_pypsa(n)
    assert n.global_constraints.mu.to_dict() == {("wet", "cap"): 0, ("dry", "cap"): -25}
