"""Results that are written back satisfy PyPSA's own equations."""

import numpy as np
import pandas as pd
import pytest
from random_networks import add_storage, random_grid, random_network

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


@pytest.mark.parametrize("seed", range(12))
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


def test_the_tables_equal_pypsas_own(pypsa):
    theirs, ours = (two_generators(pypsa) for _ in range(2))
    theirs.optimize(solver_options={"output_flag": False})
    uc.solve(uc.load(ours)).best().to_pypsa(ours)
    for table in (lambda n: n.generators_t.p, lambda n: n.buses_t.marginal_price, lambda n: n.loads_t.p):
        pd.testing.assert_frame_equal(
            table(ours), table(theirs), atol=1e-5, check_freq=False, check_column_type=False
        )
    assert ours.statistics.opex().sum() == pytest.approx(theirs.objective)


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
