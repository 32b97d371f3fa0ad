"""UnitCommitment.jl files."""

import json

import pytest
from helpers import SAMPLES, command

import uc_torch as uc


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
    assert any("can raise the cost" in note and "can lower it" in note for note in problem.notes)


def test_old_ucjl_keys_mean_the_same():
    old = sample()
    old["Parameters"]["Time (h)"] = old["Parameters"].pop("Time horizon (h)")
    old["Reserves"] = {"Spinning (MW)": [5, 0]}
    del old["Generators"]["coal"]["Reserve eligibility"], old["Generators"]["coal"]["Type"]
    assert uc.load(old) == uc.load(sample())


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("coal", "Production cost curve ($)", [[50, 150], 1000], "varies by step"),
        ("coal", "Ramp up limit (MW)", [20, 30], "varies by step"),
        ("coal", "Maximum daily starts", 2, "Maximum daily starts"),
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
    assert all(word in refused.stderr for word in ("simultaneous", "storage", "--drop-unsupported"))
    assert command("convert", path, tmp_path / "p.json", "--drop-unsupported").returncode == 0
    assert (
        "a bar on simultaneous charging and discharging (it is lifted): su2, su4"
        in json.loads(command("solve", tmp_path / "p.json", "--json").stdout)["dropped"]
    )


@pytest.mark.parametrize(("name", "published"), [("20_0_1_w", 2_953_313), ("100_0_1_w", 17_044_572)])
def test_published_ucjl_costs(shared, name, published):
    best = uc.solve(uc.load(shared / f"data/ucjl/{name}.json.gz"), uc.Guided(polish=False)).best()
    assert best.feasible and best.cost == pytest.approx(published, rel=0.0015)


def test_the_week_long_case_solves(shared):
    best = uc.solve(uc.load(shared / "data/ucjl/UC_168h_105g.json.gz"), uc.Guided(iterations=32)).best()
    assert best.feasible and best.gap < 0.01


def changed(**fields):
    """The sample without wind or reserve, so that coal meets 80 MW and then 170 MW."""
    document = sample()
    del document["Reserves"], document["Generators"]["wind"]
    names = {key.split(" (")[0].strip("?").replace(" ", "_").lower(): key for key in FIELDS}
    document["Generators"]["coal"] |= {names[name]: value for name, value in fields.items() if name in names}
    if "curve" in fields:
        document["Generators"]["coal"] |= dict(zip(CURVE, fields["curve"], strict=True))
    return document


CURVE = ("Production cost curve (MW)", "Production cost curve ($)")
FIELDS = (
    "Startup limit (MW)",
    "Initial status (h)",
    "Commitment status",
    "Must run?",
    "Startup delays (h)",
    "Startup costs ($)",
    "Minimum downtime (h)",
)
SHED = 70 * 500


@pytest.mark.parametrize("method", ["guided", "milp"])
@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({}, 50 + 1800 + SHED),
        ({"initial_status": -1}, 5 + 1800 + SHED),
        ({"initial_status": -1, "startup_delays": [2, 3]}, 50 + 1800 + SHED),
        ({"initial_status": -1, "startup_costs": [70, 50]}, 50 + 1800 + SHED),
        ({"initial_status": -0.75, "minimum_downtime": 0.75, "startup_delays": [0.5, 3]}, 5 + 1800 + SHED),
        ({"startup_limit": 4}, 50 + 400 + (70 + 140) * 500),
        ({"commitment_status": [False, None]}, 50 + 300 + (80 + 140) * 500),
        ({"must_run": [False, True], "curve": ([10, 100], [1e5, 1e5])}, 50 + 1e5 + (80 + 140) * 500),
        ({"curve": ([10, [100, 90]], [100, [1000, 900]])}, 50 + 1700 + 80 * 500),
        ({"curve": ([10, [100, 90]], [100, 1000])}, 50 + 1800 + 80 * 500),
        ({"curve": ([10, 50, 100], [[100, 200], [500, 1000], [1500, 3000]])}, 50 + 1100 + 3000 + SHED),
        ({"curve": ([[0, 10], [0, 100]], [[0, 100], [0, 1000]])}, 50 + 1000 + (80 + 70) * 500),
        ({"curve": ([10, 50, 100], [100, 900, 1000])}, 50 + 1500 + 1900 + SHED),
    ],
    ids=str,
)
def test_its_rules_on_paper(fields, cost, method):
    assert uc.solve(uc.load(changed(**fields)), method).best().cost == pytest.approx(cost)


def test_prices_on_resources_loads_and_reserve():
    document = sample()
    document["Generators"]["wind"]["Cost ($/MW)"] = 3
    document["Generators"]["coal"]["Reserve eligibility"] = []
    document["Reserves"]["spin"]["Shortfall penalty ($/MW)"] = 7
    document["Price-sensitive loads"] = {"mill": {"Bus": "north", "Demand (MW)": 15, "Revenue ($/MW)": 40}}
    best = uc.solve(uc.load(document)).best()
    assert best.renewable_power == {"wind": pytest.approx([0, 65]), "mill": pytest.approx([-15, 0], abs=1e-7)}
    assert best.cost == pytest.approx(50 + 1950 + 5 * 500 + 65 * 3 - 15 * 40 + 5 * 7)
