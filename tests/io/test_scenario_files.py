"""One file a scenario."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import SAMPLES, command, sample
from random_problems import stored_problem

import uc_torch as uc

CURVE = ("Production cost curve (MW)", "Production cost curve ($)")


def files(folder, *changes, weights=None):
    """UnitCommitment.jl's, each with its changes to the coal unit."""
    paths = []
    for index, change in enumerate(changes):
        document = json.loads((SAMPLES / "ucjl.json").read_text())
        document["Generators"]["coal"] |= (
            dict(zip(CURVE, ([10, 50, 100], [100, 500, 1500]), strict=True)) | change
        )
        document["Buses"]["south"]["Load (MW)"] = 10 * index
        document["Parameters"]["Scenario weight"] = weights and weights[index]
        paths.append(folder / f"s{index + 1}.json")
        paths[-1].write_text(json.dumps(document))
    return paths


def test_weights_loads_and_the_first_files_first_stage(tmp_path):
    later = {"Startup costs ($)": [7, 70], "Minimum uptime (h)": 1, "Must run?": True}
    problem = uc.load(files(tmp_path, {}, later, weights=[3, 1]))
    assert problem.weights.tolist() == [0.75, 0.25] and problem.demand.tolist() == [[60, 150], [70, 160]]
    assert problem.units == uc.load(tmp_path / "s1.json").units
    assert any("first file alone" in note for note in problem.notes)


@pytest.mark.parametrize(
    ("curve", "above_minimum"),
    [
        (([10, 50, 100], [200, 1000, 3000]), 1600 + 2400),
        (([10, 50, 100], [100, 900, 2900]), 1600 + 2400),
        (([10, 50, 100], [130, 650, 1800]), 980 + 1440),
        (([10, 50, 80], [100, 500, 1100]), 800 + 1000 + 10 * 500),
    ],
    ids=["fuel price", "slopes alone", "carbon price", "derated"],
)
def test_the_expected_cost_is_that_of_unit_commitment_jl(curve, above_minimum, tmp_path):
    """The first scenario runs at 60 and 80 MW and sheds 5; the second would at 70 and 90, and sheds 5 too."""
    problem = uc.load(files(tmp_path, {}, dict(zip(CURVE, curve, strict=True))))
    expected = 50 + 2 * 100 + (600 + 1000 + above_minimum) / 2 + 5 * 500
    assert uc.solve(problem, "milp", two_stage=True).expected_cost.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Ramp up limit (MW)": 30}, "ramp_up that differs by scenario.*: coal"),
        ({CURVE[0]: [10, 30, 100], CURVE[1]: [100, 200, 1500]}, "cost curve of a shape that differs"),
        ({"Initial status (h)": 0}, r"s2\.json: unit coal"),
    ],
)
def test_what_cannot_differ_is_named(change, message, tmp_path):
    with pytest.raises(uc.InputError, match=message):
        uc.load(files(tmp_path, {}, change))


def test_files_that_do_not_belong_together(tmp_path):
    first = files(tmp_path, {})[0]
    (tmp_path / "other.json").write_text(first.read_text().replace("coal", "gas"))
    (tmp_path / "units.csv").write_text("Name,Pmax\nA,5\n")
    for other, message in (
        (tmp_path / "other.json", r"differ in their units \(coal, gas\)"),
        (tmp_path / "units.csv", "units.csv: it is no JSON"),
        (SAMPLES / "problem-v1.json", "one format"),
        (tmp_path / "absent.json", "absent.json"),
    ):
        with pytest.raises(uc.InputError, match=message):
            uc.load([first, other])


def test_a_pattern_counts_like_a_person_and_the_command_takes_several(tmp_path):
    files(tmp_path, *[{}] * 11)
    problem = uc.load(tmp_path / "s*.json")
    assert problem.demand[:, 0].tolist() == list(range(60, 170, 10))
    assert command("convert", "s1.json", "s2.json", "both.json", cwd=tmp_path).returncode == 0
    assert uc.load(tmp_path / "both.json") == problem.select([0, 1])
    before = (tmp_path / "s3.json").read_text()
    for arguments in (["s*.json", "s3.json"], ["s1.json", "s2.json", "s3.json"]):  # as a shell expands it
        assert command("convert", *arguments, cwd=tmp_path).returncode == 2
    assert (tmp_path / "s3.json").read_text() == before


@pytest.mark.parametrize("seed", sample(range(8)))
def test_our_own_files_come_together_again(seed, tmp_path):
    problem = stored_problem(seed, scenarios=3, own_rules=False)
    for index in range(3):
        uc.save_problem(problem.scenario(index), tmp_path / f"{index}.json")
    joined = uc.load(tmp_path / "?.json")
    on = np.ones((problem.periods, len(problem.units)))
    assert uc.evaluate(joined, on).cost.tolist() == pytest.approx(uc.evaluate(problem, on).cost.tolist())
    series = dict.fromkeys(("available", "status", "p_min", "cost_factor", "cost_adder"))
    assert replace(joined, **series) == replace(problem, **series)


def test_its_own_example(shared):
    with pytest.warns(uc.UCWarning, match="dropped"):
        problem = uc.load(shared / "data/ucjl/fixtures/stochastic_s*.json.gz", drop_unsupported=True)
    assert problem.scenarios == 2 and uc.solve(problem, two_stage=True).feasible.all()
