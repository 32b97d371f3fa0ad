"""Networks in JSON, tables, UnitCommitment.jl and PyPSA, and schedules on them."""

import gzip
import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, command, sample, triangle
from pypsa_optima import EXACTLY, pypsas_optimum
from random_networks import random_grid
from random_problems import grid_problem

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::uc_torch.UCWarning")
FULL = replace(
    triangle(
        60, overflow_cost=30, emergency_limit=200, outages="all", links=[uc.Link("cable", "west", "town", 15)]
    ),
    renewables=[uc.Renewable("sun", [5], bus="town")],
    shedding_cost=25,
)
UNITS = "Name,Bus,Pmax,Marginal cost\ncheap,west,200,10\ndear,east,200,30\n"
LINES = """Line,From bus,To bus,X (pu),Rating (MW)
direct,west,town,0.1,80
across,west,east,0.1,
around,east,town,0.1,
"""


@pytest.mark.parametrize("seed", sample(range(12)))
def test_a_problem_comes_back_from_json_whole(seed, tmp_path):
    problem = replace(grid_problem(seed, scenarios=1 + seed % 2), constraints=())
    uc.save_problem(problem, tmp_path / "p.json")
    assert uc.load(tmp_path / "p.json") == problem != uc.load(tmp_path / "p.json", one_bus=True)
    assert uc.load(tmp_path / "p.json", drop_unsupported=True) == problem


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_schedule_comes_back_whole(suffix, tmp_path):
    assert uc.load(SAMPLES / "problem-v2-network.json") == FULL
    uc.solve(FULL).best().save(tmp_path / f"s.{suffix}")
    for path in (tmp_path / f"s.{suffix}", SAMPLES / f"schedule-v2-network.{suffix}"):
        schedule = uc.load_schedule(FULL, path)
        assert schedule.feasible and schedule.cost == pytest.approx(105 * 10 + 40 * 25)
        assert schedule.injections[0] == pytest.approx([5, 15, 0, 0, 40], abs=1e-6)
        assert suffix != "json" or schedule.bus_prices[0] == pytest.approx([10, 17.5, 25])
    document = json.loads((SAMPLES / "schedule-v2-network.json").read_text())
    assert [
        document[key][name]
        for key, name in (("flow", "direct"), ("bus_shed", "town"), ("bus_prices", "town"))
    ] == [pytest.approx([x]) for x in (60, 40, 25)]


def test_files_of_one_scenario_each_keep_their_loads_and_limits(tmp_path):
    for index, (limit, load) in enumerate([(80, 150), (90, 160)]):
        uc.save_problem(triangle(limit).with_scenarios(bus_loads={"town": load}), tmp_path / f"s{index}.json")
    assert uc.solve(uc.load(tmp_path / "s*.json")).cost[:, 0].tolist() == pytest.approx([2700, 1100 + 1500])


def test_tables_through_the_command(tmp_path):
    files = {
        "units": UNITS,
        "lines": LINES,
        "buses": "Bus,Share\nwest,0\neast,\ntown,100%\n",
        "load": "Demand\n150\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    given = ["units.csv", "--demand", "load.csv", "--lines", "lines.csv", "--buses", "buses.csv"]
    done = command("solve", *given, "--out", "s.xlsx", "--plot", "s.png", cwd=tmp_path)
    assert done.returncode == 0 and "Cost 2,700.00" in done.stdout and (tmp_path / "s.png").exists()
    assert ["direct", "-", "1", "60.00", "0.00", "0.00"] in [
        line.split() for line in done.stdout.splitlines()
    ]
    checked = command("check", *given, "--outages", "all", "s.xlsx", cwd=tmp_path)
    assert (
        checked.returncode == 1 and "line direct: after an outage, its flow would be 70 MW" in checked.stdout
    )
    assert json.loads(command("solve", *given, "--one-bus", "--json", cwd=tmp_path).stdout)["cost"] == 1500


def frame(text):
    return pd.DataFrame(
        [line.split(",") for line in text.split("\n")[1:-1]], columns=text.split("\n")[0].split(",")
    )


def test_a_workbook_with_a_column_of_demand_for_each_bus(tmp_path):
    sheets = {
        "Units": frame(UNITS),
        "Lines": frame(LINES).assign(Type=["line", "line", "line"], Outage=["no", "yes", "no"]),
        "Demand": pd.DataFrame({"Hour": [1, 2], "town (MW)": [150, 60], "east": [0, 30]}),
        "Storage": pd.DataFrame({"Name": ["b"], "Bus": ["town"], "Power": [5], "Energy": [5]}),
    }
    with pd.ExcelWriter(tmp_path / "grid.xlsx") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
    problem = uc.load(tmp_path / "grid.xlsx", demand_columns="buses")
    assert problem.bus_loads.tolist() == [[[0, 150, 0], [0, 60, 30]]] and problem.storage[0].bus == "town"
    assert problem.network.outages == ("across",) and problem.network.lines[0].limit == 80
    dropped = uc.load(tmp_path / "grid.xlsx", demand_columns="sum", drop_unsupported=True)
    assert dropped.network is None and dropped.dropped == ("the sheet: Lines",)
    with pytest.raises(uc.InputError, match="nothing says at which buses the demand is"):
        uc.load(tmp_path / "grid.xlsx", demand_columns="sum")


def test_matpowers_columns_links_and_series():
    lines = pd.DataFrame(
        {"fbus": ["west", "west", "east", "west"], "tbus": ["town", "east", "town", "town"], "r": 0.01}
        | {
            "x": [0.05, 0.1, 0.1, 0.1],
            "b": 0.3,
            "rateA": [80, 0, 0, 9],
            "ratio": [2, 0, 0, 0],
            "status": [1, 1, 1, 0],
        }
    )
    buses = pd.DataFrame({"bus_i": ["west", "east", "town"], "Pd": [0, 0, 7]})
    tables = {"demand": [150, 150], "buses": buses}
    assert uc.solve(uc.load(frame(UNITS), lines=lines, **tables)).cost.item() == pytest.approx(2 * 2700)
    linked = frame(LINES + "cable,west,town,,15\n").assign(Type=["", "", "", "HVDC"])
    series = pd.DataFrame({"Name": ["direct", "east"], "Period": 2, "Limit": [95, None], "Load": [None, 10]})
    problem = uc.load(frame(UNITS), lines=linked, series=series, **tables)
    assert uc.solve(problem).cost.item() == pytest.approx(120 * 10 + 30 * 30 + 160 * 10)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES.replace("0.1,80", "0,80"), "lines: the row of cell A2: line direct: it has zero reactance"),
        (LINES.replace("0.1,80", ",80"), "needs a Reactance"),
        (
            LINES.replace("west,town", "west,twon"),
            "line direct is at the unknown bus 'twon'; did you mean 'town'",
        ),
        (LINES.replace("From bus", "Where"), r"(?s)begins \(From\), but no heading.*Not read: Where"),
    ],
)
def test_a_fault_in_a_table_of_lines_is_named(lines, message):
    buses = pd.DataFrame({"Bus": ["west", "east", "town"], "Load": [0, 0, 1]})
    with pytest.raises(uc.InputError, match=message):
        uc.load(frame(UNITS), demand=[150], lines=frame(lines), buses=buses)


def test_a_study_keeps_flows_and_prices_and_its_page_shows_them(tmp_path):
    study = uc.run_study(
        {"problems": [replace(FULL, name="grid")], "methods": ["guided"], "runs": 2}, tmp_path
    )
    best = study.best("grid", "guided")
    assert best.cost == pytest.approx(2050) and best.bus_prices[0] == pytest.approx([10, 17.5, 25])
    assert "Binding lines" in uc.write_report(tmp_path).read_text()


@pytest.mark.parametrize("seed", sample([0, 2, 4, 5, 8, 9, 11, 15]))
def test_pypsas_optimum_with_and_without_its_security_constraints(pypsa, seed):
    n = random_grid(pypsa, seed, periods=5)
    problem = uc.load(n, outages="all" if seed % 2 else None)
    optimum = pypsas_optimum(n, "grid", seed, secure=seed % 2)
    exact, ours = uc.solve(problem, "milp").best(), uc.solve(problem).best()
    assert exact.feasible and exact.cost == pytest.approx(optimum, rel=2e-6)
    assert ours.feasible and ours.lower_bound <= optimum + 1e-6 and ours.cost <= 1.005 * optimum


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 5, 9])
def test_pypsas_flows_and_prices_where_nothing_is_committed(pypsa, seed):
    n = random_grid(pypsa, seed, periods=4)
    n.remove("StorageUnit", n.storage_units.index)
    n.generators[["committable", "p_min_pu", "ramp_limit_up", "ramp_limit_down"]] = [False, 0, np.nan, np.nan]
    problem = uc.load(n, outages="all" if seed % 2 else None)
    (n.optimize.optimize_security_constrained if seed % 2 else n.optimize)(**EXACTLY)
    best = uc.solve(problem).best()
    assert best.cost == pytest.approx(n.objective, rel=1e-7) and np.ptp(best.bus_prices, axis=1).max() > 1
    assert best.bus_prices == pytest.approx(n.buses_t.marginal_price.to_numpy(), abs=1e-4)
    assert best.flow[:, : len(n.lines)] == pytest.approx(n.lines_t.p0[n.lines.index].to_numpy(), abs=1e-3)


def test_what_a_pypsa_grid_has_and_we_lack_is_named(pypsa):
    n = random_grid(pypsa, 0)
    n.add("Link", "lossy", bus0="bus 0", bus1="bus 1", p_nom=5, efficiency=0.9)
    n.add("Link", "chp", bus0="bus 0", bus1="bus 1", bus2="bus 2", p_nom=5)
    n.lines.loc[n.lines.index[0], "s_nom_extendable"] = True
    with pytest.raises(
        uc.InputError, match=r"(?s)more than two ends: chp.*s_nom_extendable.*losses.*: lossy"
    ):
        uc.load(n)
    assert uc.load(n, drop_unsupported=True, one_bus=False).network.links
    assert (
        uc.load(n, one_bus=True) == uc.load(n, drop_unsupported=True) and not uc.load(n, one_bus=True).dropped
    )


@pytest.mark.parametrize(("case", "published"), sample([("89pegase", None), ("1354pegase", 19_112_529.57)]))
def test_the_grid_referee_accepts_matpower_cases(shared, case, published, monkeypatch):
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import grid_referee

    path = shared / f"data/ucjl/matpower/case{case}_2017-02-01.json.gz"
    result = uc.solve(uc.load(path))
    verdict = grid_referee.judge(json.loads(gzip.decompress(path.read_bytes())), result.best().to_dict())
    assert verdict["feasible"] and verdict["cost"] == pytest.approx(result.cost.item(), rel=1e-9)
    assert published is None or (verdict["cost"] <= 1.0005 * published and result.gap.item() <= 0.0015)


def test_unitcommitments_lines_outages_and_cut_offs(tmp_path):
    document = json.loads((SAMPLES / "ucjl.json").read_text())
    first = next(iter(document["Buses"]))
    document["Buses"]["far"] = {"Load (MW)": 10}
    ends = {"Source bus": first, "Target bus": "far"}
    document["Transmission lines"] = {
        "strong": ends | {"Susceptance (S)": 999, "Normal flow limit (MW)": 4},
        "weak": ends | {"Susceptance (S)": 1, "Emergency flow limit (MW)": 7, "Flow limit penalty ($/MW)": 3},
    }
    document["Contingencies"] = {"c": {"Affected lines": ["strong"]}}
    document["Buses"] = {bus: document["Buses"][bus] for bus in (first, "far")}
    for section in ("Generators", "Price-sensitive loads", "Storage units"):
        for member in document.get(section, {}).values():
            member["Bus"] = first
    document["Parameters"]["Power balance penalty ($/MW)"] = 1e5
    (tmp_path / "day.json").write_text(json.dumps(document))
    best = uc.solve(uc.load(tmp_path / "day.json")).best()
    assert best.flow[0] == pytest.approx([9.99, 0])
    assert best.periods[0].overflow == pytest.approx(5.99 * 5000 + 2.99 * 3)
    dropped = uc.load(tmp_path / "day.json", drop_unsupported=True)
    assert dropped.dropped == ("transmission lines (all buses become one): strong, weak", "contingencies: c")
    assert dropped == uc.load(tmp_path / "day.json", one_bus=True) and dropped.network is None
