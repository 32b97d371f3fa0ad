import gzip
import io
import json
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, SAMPLES, command, draws, seeds, unit
from hypothesis import given, settings, strategies
from random_problems import random_problem

import uc_torch as uc
from uc_torch.cases.kazarlis import DEMAND, DESIGNS
from uc_torch.io.pglib import problem_document
from uc_torch.io.tables.export import write_template
from uc_torch.model import tolerances

KAZARLIS = uc.load("kazarlis10")
HEADERS = [
    "Name,Pmax,Pmin,a,b,c,Min Up (h),Min Down (h),Hot start cost ($),Cold start cost ($),Cold start "
    "hrs,Initial status",
    "UNIT,P_max (MW),P_min (MW),α,β,γ,MUT,MDT,HSC,CSC,CSH,IS",
    "id,max_output,min_output,a ($/h),b ($/MWh),c ($/MW²h),min_up_h,min_down_h,hot cost,cold "
    "cost,T_cold,ini state",
]
UNITS = "name,Pmax,Pmin,marginal cost\nA,100,10,20\n"


def grid(problem=KAZARLIS, header=0):
    return [HEADERS[header].split(",")] + [
        [
            *(
                u.name,
                u.p_max,
                u.p_min,
                u.cost.constant,
                u.cost.linear,
                u.cost.quadratic,
                u.min_up,
                u.min_down,
            ),
            *(u.startup[0][1], u.startup[1][1], u.startup[1][0] - u.min_down - 1),
            u.initial_periods * (1 if u.initially_on else -1),
        ]
        for u in problem.units
    ]


def spelt(value, decimal, thousands, minus):
    if isinstance(value, str):
        return value
    text = f"{value:,.12f}".rstrip("0").rstrip(".")
    return text.translate(str.maketrans({",": thousands, ".": decimal, "-": minus}))


@settings(max_examples=draws(200))
@given(seeds)
def test_a_table_written_in_any_way_reads_back_equal(tmp_path_factory, seed):
    draw = np.random.default_rng(seed)

    def pick(*choices):
        return choices[draw.integers(len(choices))]

    problem, folder = (
        uc.generate(int(draw.integers(1, 12)), periods=int(draw.integers(3, 30)), seed=seed),
        tmp_path_factory.mktemp("t"),
    )
    delimiter, decimal, thousands = pick(
        (",", ".", ""),
        (",", ".", ","),
        (";", ",", ""),
        (";", ",", "."),
        (";", ",", "\u00a0"),
        ("\t", ".", "'"),
    )
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    minus, ending, space = (
        "-" if encoding == "cp1252" else pick("-", "−"),
        pick("\n", "\r\n", "\r"),
        pick("", " "),
    )
    units = grid(problem, pick(0, 2) if encoding == "cp1252" else pick(0, 1, 2))
    if units[0][3] in "aα" and draw.random() < 0.5:
        units[1:] = [[*row[:3], *row[5:2:-1], *row[6:]] for row in units[1:]]
    series = [
        ["Hour", "Load (MW)", "Reserve"],
        *zip(range(1, 99), problem.demand[0], problem.reserve[0], strict=False),
    ]
    for name, rows in (("units", units), ("load", series)):
        rows = list(zip(*rows, strict=True)) if draw.random() < 0.3 else rows
        cells = [[spelt(value, decimal, thousands, minus) for value in row] for row in rows]
        lines = [
            delimiter.join(f'"{c}"' if delimiter in c else f"{space}{c}{space}" for c in row) for row in cells
        ]
        lines = [*pick([], ["Fleet of Zürich", ""]), lines[0], *pick([], [delimiter * 3]), *lines[1:], ""]
        (folder / name).write_bytes(ending.join(lines).encode(encoding))
    assert uc.load(folder / "units", demand=folder / "load") == problem


@given(seeds, strategies.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), strategies.booleans())
def test_json_reads_back_equal(tmp_path_factory, seed, encoding, zipped):
    problem, path = (
        random_problem(seed, ramps=True, extras=True, unknown_outputs=True),
        tmp_path_factory.mktemp("j") / "p.dat",
    )
    content = json.dumps(problem_document(problem), indent=1).replace("\n", "\r\n").encode(encoding)
    path.write_bytes(gzip.compress(content) if zipped else content)
    assert uc.load(path) == problem


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    paths = [*write_template(folder / "units.csv"), *write_template(folder / "book.xlsx")]
    return [
        path.read_bytes()
        for path in (
            *paths,
            SAMPLES / "problem-v1.json",
            SAMPLES / "ucjl.json",
            SAMPLES / "schedule-v1.csv",
            SAMPLES / "schedule-v1.json",
        )
    ]


@settings(max_examples=draws(600))
@given(seeds)
def test_damaged_input_gives_our_error_or_a_result(tmp_path_factory, originals, seed):
    draw, folder = np.random.default_rng(seed), tmp_path_factory.getbasetemp()
    kind = seed % len(originals)
    content = bytearray(originals[kind])
    scraps = [
        b"",
        b'"',
        b",",
        b"\n",
        b"-",
        b"null",
        b"[]",
        b"{}",
        b"1e999",
        b"NaN",
        b"true",
        b"\xff",
        b"\0",
        b"9" * 30,
        b'"x"',
        b":",
    ]
    for _ in range(draw.integers(1, 4)):
        at = draw.integers(len(content))
        if kind >= 3 and b": " in content[at:]:  # replace a whole value, so that the JSON stays valid
            at = content.index(b": ", at) + 2
            end = min((e for c in b",}" if (e := content.find(c, at)) > 0), default=at)
        else:
            end = at + draw.choice([0, 1, 5, 200])
        content[at:end] = scraps[draw.integers(len(scraps))]
    (path := folder / "damaged").write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uc.UCWarning)
        try:
            if kind >= 5:
                result = uc.load_schedule(uc.load(SAMPLES / "problem-v1.json"), path).problem
            else:
                result = (
                    uc.load("kazarlis10", demand=path)
                    if kind == 1
                    else uc.load(path, demand=None if kind else DEMAND)
                )
        except uc.InputError as error:
            assert "damaged" in str(error) or kind == 1
        else:
            assert np.isfinite(result.demand).all()


@pytest.mark.parametrize("name", ["fleet.xlsx", "fleet.csv"])
def test_the_template_solves_converts_and_is_never_overwritten(tmp_path, name):
    assert command("template", name, cwd=tmp_path).returncode == 0
    demand = ["--demand", "fleet-demand.csv"] * name.endswith("csv")
    assert "563,937.69" in command("solve", name, *demand, cwd=tmp_path).stdout
    done = command("convert", name, "out.json", *demand, cwd=tmp_path)
    assert "note: assumed: no ramp limits" in done.stderr and uc.load(tmp_path / "out.json") == KAZARLIS
    assert (
        command("template", name, cwd=tmp_path).returncode
        == command("convert", name, name, *demand, cwd=tmp_path).returncode
        == 2
    )


def test_pandas_frames():
    header, *rows = grid()
    units, load = (
        pd.DataFrame(rows, columns=header),
        pd.Series(DEMAND, pd.date_range("2024-01-01", periods=24, freq="h")),
    )
    for frame in (units, units.set_index("Name"), units.set_index("Name").T, units.drop(columns="Name")):
        assert uc.load(frame, demand=load, reserve="10%") == KAZARLIS


def test_the_order_of_cost_terms_is_said_or_asked_for(read):
    assert "a·P² + b·P + c (quadratic-first), from their sizes" in " ".join(
        read("Pmax,a,b,c\n100,0.002,16,700").notes
    )
    assert read("Pmax,a,b,c\n100,0,16,700").units[0].cost == uc.Quadratic(700, 16, 0)
    for unclear in ("0.5,16,0.2", "0.01,16,0"):
        with pytest.raises(uc.InputError, match="--cost-order"):
            read(f"Pmax,a,b,c\n100,{unclear}")
    assert read("Pmax,a,b,c\n100,0.5,16,0.2", cost_order="quadratic-first").units[0].cost == uc.Quadratic(
        0.2, 16, 0.5
    )


def test_ignored_columns_are_named_and_likely_rules_warned_of(read):
    with pytest.warns(uc.UCWarning, match="look like rules .*: Max starts per day;"):
        problem = read("Pmax,marginal cost,Owner,Max starts per day\n100,20,Acme,2")
    assert "ignored columns: Owner, Max starts per day" in problem.notes


@pytest.mark.parametrize("share", ["Pmin (%)", "Pmin %", "Pmin%", "p_min [%]"])
def test_units_of_measure_in_headings(read, share):
    (found,) = read(
        f"Pmax (GW),{share},Marginal cost ($/kWh),Ramp (MW/min),Min up (min),Start cost "
        "($/MW)\n0.2,25,0.03,1,150,4"
    ).units
    assert found == uc.Unit(
        "G1", 50, 200, uc.Quadratic(0, 30), ramp_up=60, ramp_down=60, min_up=3, startup=800
    )


@pytest.mark.parametrize(
    ("text", "options", "demand", "reserve", "hours"),
    [
        ("50,60,70", {}, [[50, 60, 70]], 0, 1),
        ("50\n60\n70", {"reserve": "10%"}, [[50, 60, 70]], 5, 1),
        ("1,50\n2,60\n3,70", {"reserve": "7MW"}, [[50, 60, 70]], 7, 1),
        ("hour,load\n-,kW\n1,50000\n2,60000", {}, [[50, 60]], 0, 1),
        ("h1,h2,h3\n50,60,70", {}, [[50, 60, 70]], 0, 1),
        ("Load\n50,5\n60\n70,25", {}, [[50.5, 60, 70.25]], 0, 1),
        ("time,kW load (kW),reserve (%)\n23:30,50000,10\n0:00,60000,10", {}, [[50, 60]], 5, 0.5),
        ("hour,n,s\n1,20,30\n2,25,35", {"demand_columns": "sum"}, [[50, 60]], 0, 1),
        ("hour,n,s\n1,20,30\n2,25,35", {"demand_columns": "scenarios"}, [[20, 25], [30, 35]], 0, 1),
        ("hour,n,s\n1,20,30\n2,25,35", {"demand_columns": "S"}, [[30, 35]], 0, 1),
        (
            "when;load\n01.02.2024 22:00;1\n02.02.2024 00:00;2\n02.02.2024 02:00;3",
            {"start": "2024-02-02"},
            [[2, 3]],
            0,
            2,
        ),
        (
            "Year,Month,Day,Period,load\n2020,1,1,23,5\n2020,1,1,24,6\n2020,1,2,1,7",
            {"start": 2, "periods": 2},
            [[6, 7]],
            0,
            1,
        ),
        (
            "date,time,load\n2024-03-01,23:00,5\n2024-03-02,00:00,6",
            {"start": "2024-03-02T00:00"},
            [[6]],
            0,
            1,
        ),
    ],
)
def test_demand_layouts(read, text, options, demand, reserve, hours):
    problem = read(demand=text, **options)
    assert (problem.demand.tolist(), problem.reserve[0, 0], problem.period_hours) == (demand, reserve, hours)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"demand": "hour,n,s\n1,20,30\n2,25,35"}, "load.csv: .*several columns .*--demand-columns"),
        ({"demand": "hour;load\n1;950\n2;1.100"}, "load.csv: cell B3 holds '1.100': .*--decimal"),
        ({"demand": "hour,load\n1,950\n2,1,100"}, "cell C3 .*beyond the last heading"),
        ({"demand": "hour,load\n1,50\n2,\n3,60"}, "cell B3 .*must be a number"),
        ({"demand": "load\n50\nabc\n60"}, "cell A3 holds 'abc'"),
        ({"demand": "hour,load\n1,50\n2,50\n3,50\n5,60"}, "cell A5 .*equal steps"),
        ({"periods": 9}, "window reaches period 9 of 2"),
        ({"reserve": "0.1"}, "10%"),
        ({"units": UNITS + "B,ten,1,20"}, "units.csv: cell B3 holds 'ten'"),
        ({"units": UNITS + "B,50,NaN,20"}, "cell C3 holds 'NaN'"),
        ({"units": "Pmax,constant,linear\n100,5,20\n50,5,"}, "cell A3 has no linear cost"),
        ({"units": UNITS + "B,5,10,20"}, "cell A3: unit B: p_min"),
        ({"units": "100,10,20"}, "--mapping"),
        ({"units": "Pmax (hp),marginal cost\n100,20"}, "unit of measure in 'Pmax .hp.'"),
        ({"units": "Pmax,Capacity,marginal cost\n1,2,3"}, "both 'Pmax' and 'Capacity'"),
        (
            {"units": "name,type,Pmax,marginal cost\nA,coal,9,1\nB,Battery,5,0"},
            "storage among the units.*: B",
        ),
        ({"mapping": {"columns": {"p_max": "Pmaxx * 2"}}}, "did you mean 'Pmax'"),
        ({"mapping": {"columns": {"p_max": "Pmax.real"}}}, "may use only"),
        ({"mapping": {"colums": {}}}, "did you mean 'columns'"),
    ],
)
def test_what_is_wrong_or_unclear_is_named(read, inputs, message):
    with pytest.raises(uc.InputError, match=message):
        read(**inputs)


def test_half_hours_cost_the_same_as_hours():
    halves = uc.load("kazarlis10", demand=DEMAND.repeat(2), reserve="10%", period_hours=0.5)
    assert halves.units[0].min_up == 2 * DESIGNS[0].min_up
    best = uc.solve(KAZARLIS).best()
    doubled = uc.Schedule(halves, best.commitment.repeat(2, 0), best.power.repeat(2, 0))
    assert doubled.feasible and doubled.costs["fuel"] == pytest.approx(best.costs["fuel"])


@pytest.mark.filterwarnings("ignore::uc_torch.UCWarning")
class TestRealTables:
    """Expected values are worked out from the raw cells."""

    def load(self, shared, name, units, **options):
        folder = shared / "data/tables" / name
        options = {
            key: folder / value if key == "demand" and isinstance(value, str) else value
            for key, value in options.items()
        }
        problem = uc.load(folder / units, mapping=ROOT / f"docs/mappings/{name}.toml", **options)
        return problem, {u.name: u for u in problem.units}

    def test_milp_uc(self, shared):
        problem, units = self.load(shared, "milp_uc", "u10_units.csv", demand="u10_demand.csv")
        assert problem.units[:10] == KAZARLIS.units and units["G11"] == replace(units["G1"], name="G11")
        assert problem.demand.tolist() == KAZARLIS.demand.tolist()

    def test_east_winds(self, shared):
        problem, units = self.load(
            shared, "east_winds", "Generators_data.csv", demand="Demand.csv", start=2, periods=2
        )
        assert problem.demand.tolist() == [[2581, 2576]] and "1" not in units
        big, small = units["3"], units["9#2"]
        assert (big.p_min, big.ramp_up, big.min_up) == pytest.approx((0.362 * 607.1, 0.4 * 607.1, 6))
        assert (big.cost.linear, big.start_cost(9)) == pytest.approx(
            (7.52 * 2.57 + 3.4, (80 + 2 * 2.57) * 607.1)
        )
        assert (small.p_max, small.p_min, small.cost.linear) == pytest.approx(
            (45.8, 0.8 * 45.8, 10.69 * 2.57 + 10.8)
        )

    def test_rts_gmlc(self, shared):
        problem, units = self.load(shared, "rts_gmlc", "gen.csv", demand=[3000.0])
        turbine, steam = units["101_CT_1"], units["101_STEAM_3"]
        assert len(problem.units) == 73
        assert (turbine.cost(8), turbine.cost(12), turbine.ramp_up) == pytest.approx(
            (8 * 13.114 * 10.3494, (8 * 13.114 + 4 * 9.456) * 10.3494, 180)
        )
        assert (steam.min_up, steam.min_down, steam.ramp_down) == (8, 4, 120)
        assert [steam.start_cost(h) for h in (4, 10, 12)] == pytest.approx(
            [heat * 2.11399 for heat in (3379.4, 4861.4, 5284.8)]
        )
        assert units["107_CC_1"].min_down == 5  # 4.5 hours

    def test_minpower(self, shared):
        problem, units = self.load(shared, "minpower", "generators.csv", demand="load-pattern.csv")
        first = units["g1"]
        assert (problem.period_hours, first.min_up, first.initial_periods, first.initial_power) == (
            2,
            4,
            2,
            250,
        )
        assert first.cost(100) == pytest.approx(2 * 1.4 * (220 + 990)) and not units["g2"].initially_on


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_schedules_export_and_read_back(tmp_path, suffix):
    problem = uc.Problem(
        [unit("=1+1", low=0, must_run=True, fixed=5), unit("Hour"), unit("Süd, 2", price=1)], [100 / 3, 150]
    )
    best = uc.solve(problem).best()
    best.save(path := tmp_path / f"s.{suffix}")
    again = uc.load_schedule(problem, path)
    assert again.feasible and again.commitment.tolist() == best.commitment.tolist()
    assert again.cost == pytest.approx(best.cost, rel=1e-13)
    if suffix == "xlsx":
        assert openpyxl.load_workbook(path).active["B1"].data_type == "s"
    assert suffix != "csv" or ",'=1+1," in path.read_text("utf-8-sig")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_stored_table_of_format_1_opens_whole(suffix):
    problem = uc.load(SAMPLES / "problem-v1.json")
    table, stored = (uc.load_schedule(problem, SAMPLES / f"schedule-v1.{kind}") for kind in (suffix, "json"))
    assert table.feasible and table.power == pytest.approx(stored.power)


@pytest.mark.parametrize(
    "header", ["Hour," + ",".join(f"Unit {n}" for n in range(1, 11)), "h,1,2,3,4,5,6,7,8,9,10", ""]
)
def test_check_reads_a_table_typed_from_a_paper(tmp_path, header):
    lines = [
        ",".join([str(t), *(f"{mw:g}" if mw else "–" for mw in row)])
        for t, row in enumerate(uc.solve(KAZARLIS).best().power, 1)
    ]
    (tmp_path / "typed.csv").write_text("\n".join(["Table 4: the best schedule", header, *lines]), "utf-8")
    done = command("check", "kazarlis10", tmp_path / "typed.csv")
    assert done.returncode == 0 and "Cost 563,937.69" in done.stdout


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    (tmp_path / "units.csv").write_bytes(f"{UNITS}Süd-Öl-Müßig,9,1,2\n".encode() + b"B\xff,9,1,2")
    with pytest.raises(uc.InputError, match="stray byte in line 4"):
        uc.load(tmp_path / "units.csv", demand=[50])


def test_nan_in_a_schedule_is_not_off(tmp_path):
    (tmp_path / "s.csv").write_text("hour,A\n1,NaN")
    with pytest.raises(uc.InputError, match="cell B2 holds 'NaN'"):
        uc.load_schedule(uc.Problem([unit()], [0]), tmp_path / "s.csv")


def test_a_formula_without_a_value_is_not_taken_for_a_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Pmax", "marginal cost", "Min up"], [100, 20, "=2+2"]):
        book.active.append(row)
    book.save(tmp_path / "units.xlsx")
    with pytest.raises(uc.InputError, match=r"cell C2 of sheet 'Sheet' holds '=2\+2'"):
        uc.load(tmp_path / "units.xlsx", demand=[50])


def test_input_past_the_limits_is_refused(tmp_path):
    zeros = bytes(tolerances.MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", zeros)
    document = json.dumps({**problem_document(KAZARLIS), "time_periods": 10**9}).encode()
    for content in (
        gzip.compress(zeros, 1),
        bomb.getvalue(),
        b"[" * 100_000,
        b'{"a":' * 40 + b"1" + b"}" * 40,
        document,
        b"1," * 13_000_000,
    ):
        (tmp_path / "big").write_bytes(content)
        with pytest.raises(uc.InputError, match="the limit of"):
            uc.load(tmp_path / "big")
    with pytest.raises(uc.InputError, match="the limit of"):
        uc.load("kazarlis1000000000")
    assert tolerances.MAX_UNITS >= 100_000 and uc.generate(2, periods=8784).periods == 8784
