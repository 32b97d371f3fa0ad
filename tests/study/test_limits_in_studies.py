"""A study varies, stores and guards a problem's limits."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from helpers import unit

import uc_torch as uc
from uc_torch.study.extension import extended
from uc_torch.study.manifest import manifest_for
from uc_torch.study.spec import read_spec

GAS = uc.Limit("gas", output={"A": 1}, at_most=150, per=2)
PROBLEM = uc.Problem([unit("A", 0), unit("B", 0, price=30)], [80] * 4, constraints=[GAS], name="p")


def spec_of(scenarios="", problem=PROBLEM):
    return read_spec({"problems": [problem], "methods": ["milp"], **tomllib.loads(scenarios)})


@pytest.mark.parametrize(
    ("table", "bounds", "weights"),
    [
        ("limits.gas.at_most = [100, 120]", [[100], [120]], [0.5, 0.5]),  # though it also has two blocks
        ("limits.gas.at_most = [[100, 110], [120, 130]]", [[100, 110], [120, 130]], [0.5, 0.5]),
        ("limits.gas.at_most = [100, 120]\ncount = 2\nweights = [3, 1]", [[100], [120]], [0.75, 0.25]),
        ("limits.gas.at_most = 100\ncount = 2", 100, [0.5, 0.5]),
    ],
)
def test_scenarios_vary_a_bound(table, bounds, weights):
    problem = spec_of(f"[scenarios]\n{table}").problems[0]
    assert np.array(problem.limits[0].at_most).tolist() == bounds
    assert problem.weights.tolist() == weights


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("limits.gass.at_most = [1, 2]", "no limit 'gass'.*gas"),
        ("limits.gas.most = [1, 2]", "no series 'most'"),
        ("limits.gas = [1, 2]", "the changes to limit gas"),
        ("limits.gas.at_most = [1, 2]\ncount = 3", "at_most of limit gas has 2 scenarios"),
    ],
)
def test_a_bad_change_is_named(table, message):
    with pytest.raises(uc.InputError, match=rf"\[scenarios\]: .*{message}"):
        spec_of(f"[scenarios]\n{table}")


def test_a_problem_takes_its_limits_from_a_table_beside_the_spec(tmp_path):
    uc.save_problem(replace(PROBLEM, constraints=[]), tmp_path / "p.json")
    (tmp_path / "caps.csv").write_text("Limit,Term,Name,Coefficient,Per,At most\ngas,output,A,1,2,150\n")
    (tmp_path / "study.toml").write_text(
        'methods = ["milp"]\nproblems = [{path = "p.json", limits = "caps.csv"}]'
    )
    assert read_spec(tmp_path / "study.toml").problems == [PROBLEM]


@pytest.mark.parametrize("limits", [[], [replace(GAS, at_most=140)], [replace(GAS, price=5)]])
def test_a_study_does_not_go_on_with_other_limits(limits):
    stored = manifest_for(spec_of())
    assert extended(stored, manifest_for(spec_of())) == stored
    with pytest.raises(uc.InputError, match="p has changed"):
        extended(stored, manifest_for(spec_of(problem=replace(PROBLEM, constraints=limits))))


def test_the_report_page_lists_limits_and_their_names_stay_text(tmp_path):
    plain = replace(PROBLEM, constraints=[])
    study = uc.run_study({"problems": [plain], "methods": ["milp"], "history": False}, tmp_path)
    study.problems["p"] = replace(
        PROBLEM, constraints=[replace(GAS, name="<b>gas_1")]
    )  # which A's 160 MWh break
    page = uc.write_report(study).read_text()
    assert "&lt;b&gt;gas_1" in page and "<b>gas_1" not in page
    assert (tmp_path / "report/0-p-limits.csv").read_text().splitlines()[
        1
    ] == "<b>gas_1,2,2,160.0,150.0,,20.0,0.0,YES"
    assert r"gas\_1" in (tmp_path / "report/0-p-limits.tex").read_text()
