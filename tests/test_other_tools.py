"""UnitCommitment.jl files, and PyPSA networks against the real library."""

import json

import numpy as np
import pytest
from helpers import SAMPLES, command

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def sample():
    return json.loads((SAMPLES / "ucjl.json").read_text())


def test_a_ucjl_file_on_paper():
    problem = uc.load(SAMPLES / "ucjl.json")
    assert (problem.units[0].min_up, problem.units[0].startup, problem.period_hours) == (
        4,
        ((2, 5), (6, 50)),
        0.5,
    )
    # The first start is not ramped, so 80 MW at once; then 100 MW, and 5 MW shed.
    assert uc.solve(problem).cost.item() == pytest.approx(50 + 800 + 1000 + 5 * 500)
    assert any("can only raise the cost" in note for note in problem.notes)


def test_old_ucjl_keys_mean_the_same():
    old = sample()
    old["Parameters"]["Time (h)"] = old["Parameters"].pop("Time horizon (h)")
    old["Reserves"] = {"Spinning (MW)": [5, 0]}
    del old["Generators"]["coal"]["Reserve eligibility"], old["Generators"]["coal"]["Type"]
    assert uc.load(old) == uc.load(sample())


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("coal", "Production cost curve (MW)", [10, [100, 90]], "varies by step"),
        ("coal", "Commitment status", [True, None], "fixed commitments"),
        ("coal", "Reserve eligibility", [], "may not hold reserve"),
        ("coal", "Maximum daily starts", 2, "Maximum daily starts"),
        ("wind", "Cost ($/MW)", 3, "priced profiled"),
    ],
)
def test_ucjl_rules_we_lack_are_refused_by_name_or_dropped_on_record(name, key, value, message):
    document = sample()
    document["Generators"][name][key] = value
    with pytest.raises(uc.InputError, match=f"{message}.*: {name}"):
        uc.load(document)
    with pytest.warns(uc.UCWarning, match="dropped"):
        assert message in uc.load(document, drop_unsupported=True).dropped[0]


def test_what_was_dropped_reaches_the_result(shared, tmp_path):
    path = shared / "data/ucjl/case14-storage.json.gz"
    refused = command("solve", path)
    assert refused.returncode == 2
    assert all(
        word in refused.stderr
        for word in ("transmission lines", "storage", "price-sensitive", "--drop-unsupported")
    )
    assert command("convert", path, tmp_path / "p.json", "--drop-unsupported").returncode == 0
    assert (
        "storage units: su1, su2, su3, su4"
        in json.loads(command("solve", tmp_path / "p.json", "--json").stdout)["dropped"]
    )


@pytest.mark.parametrize(("name", "published"), [("20_0_1_w", 2_953_313), ("100_0_1_w", 17_044_572)])
def test_published_ucjl_costs(shared, name, published):
    best = uc.solve(uc.load(shared / f"data/ucjl/{name}.json.gz"), uc.Guided(polish=False)).best()
    assert best.feasible and best.cost == pytest.approx(published, rel=0.0015)


def test_the_week_long_case_solves(shared):
    best = uc.solve(uc.load(shared / "data/ucjl/UC_168h_105g.json.gz"), uc.Guided(iterations=32)).best()
    assert best.feasible and best.gap < 0.01


@pytest.fixture(scope="module")
def pypsa():
    module = pytest.importorskip("pypsa", minversion="1.4")
    module.options.general.allow_network_requests = False
    return module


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


@pytest.mark.parametrize("seed", range(12))
def test_our_optimum_equals_pypsas(pypsa, tmp_path, seed):
    n = network(pypsa, seed)
    problem = uc.load(n)
    n.export_to_csv_folder(tmp_path)
    assert n.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False})[1] == "optimal"
    for ours in (uc.solve(problem), uc.solve(uc.load(tmp_path), "milp")):
        assert ours.feasible.item() and ours.cost.item() == pytest.approx(n.objective, rel=3e-5)


def test_all_that_a_network_has_and_we_lack_is_listed(pypsa):
    n = network(pypsa, 0)
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="bus", bus1="far", x=0.1)
    n.add("StorageUnit", "battery", bus="bus", p_nom=5)
    n.add("Generator", "new", bus="far", p_nom_extendable=True)
    n.add("Generator", "quick", bus="bus", committable=True, p_nom=10, ramp_limit_up=0.2)
    n.snapshot_weightings.iloc[0] = 3
    with pytest.raises(uc.InputError) as error:
        uc.load(n)
    for part in (
        "lines: tie",
        "storage units: battery",
        "p_nom_extendable: new",
        "weightings",
        "ramp_limit_start_up",
        "several buses",
    ):
        assert part in str(error.value)
