"""Limits from a table or a sheet."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, command, triangle, unit

import uc_torch as uc
from uc_torch.io.findings import Findings
from uc_torch.io.stacking import stacked
from uc_torch.io.tables.export import write_template

HEADER = "Limit,Term,Name,Coefficient,Per,At least,At most,Price,Block,Scenario,Note\n"
CAP = "cap,output,G1,1,12,,900\n"
(EXAMPLE,) = re.findall(r"```text\n(Limit,.*?)```", (ROOT / "docs/tables.md").read_text(), re.S)
STATED = (
    uc.Limit("gas", output={"G3": 7.1, "G4": 9.4}, at_most=[9000, 7500], per=12),
    uc.Limit("inertia", on={"G1": 4, "G2": 2.5}, at_least=6),
    uc.Limit("wear", starts={"G8": 1}, at_most=[[2], [1]], per="day", price=500),
)


@pytest.fixture
def load(tmp_path):
    def with_table(text, problem="kazarlis10", **options):
        (tmp_path / "limits.csv").write_text(text, "utf-8")
        return uc.load(problem, limits=tmp_path / "limits.csv", **options)

    return with_table


def test_the_manuals_table_as_a_file_and_as_a_frame(load, tmp_path):
    problem = load(EXAMPLE)
    assert problem.constraints == STATED and problem.scenarios == 2
    frame = pd.read_csv(tmp_path / "limits.csv")
    assert uc.load("kazarlis10", limits=frame) == problem
    assert load(frame.to_csv(index=False)) == problem


def test_the_order_of_rows_and_columns_and_the_case_of_headings_do_not_matter(load, tmp_path):
    load(EXAMPLE)
    frame = pd.read_csv(tmp_path / "limits.csv").iloc[::-1, ::-1]
    frame.columns = frame.columns.str.upper().str.replace(" ", "_")
    assert uc.load("kazarlis10", limits=frame).constraints == STATED[::-1]


def test_the_templates_sheet_is_filled_in_and_read_back(tmp_path):
    (path,) = write_template(tmp_path / "fleet.xlsx")
    assert uc.load(path) == uc.load("kazarlis10")
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in book["Limits"][1]] == HEADER.strip().split(",")
    for line in EXAMPLE.splitlines()[1:]:
        book["Limits"].append([float(x) if x[:1].isdigit() else x or None for x in line.split(",")])
    book.save(path)
    assert uc.load(path).constraints == STATED
    book["Limits"]["C5"] = "G33"
    book.save(path)
    with pytest.raises(uc.InputError, match=r"fleet.xlsx: cell C5 of sheet 'Limits' holds 'G33'.*'G3'"):
        uc.load(path)


def test_a_sheet_of_units_may_be_named_limits(tmp_path):
    (path,) = write_template(tmp_path / "fleet.xlsx")
    book = openpyxl.load_workbook(path)
    del book["Limits"]
    book["Units"].title = "Limits"
    book.save(path)
    assert uc.load(path) == uc.load("kazarlis10")


def test_limits_below_the_units_are_refused(read):
    with pytest.raises(uc.InputError, match="two tables share this sheet"):
        read("name,Pmax,Pmin,marginal cost\nG1,100,10,20\n\nLimits\n" + HEADER + CAP)


def test_flows_stores_and_a_problems_own_limits(load):
    own = uc.Limit("own", on={"dear": 1}, at_least=1)
    problem = replace(triangle(), storage=[uc.Storage("lake", 5, 10, bus="west")], constraints=[own])
    table = (
        HEADER + "tie,flow,direct,1,period,-50,50,,,,since 2019\ntie,flow,across,-1\ntie,output,lake,0.5\n"
    )
    tie = uc.Limit("tie", flow={"direct": 1, "across": -1}, output={"lake": 0.5}, at_least=-50, at_most=50)
    assert load(table, problem).constraints == (own, tie)


def test_an_accent_may_be_saved_apart_from_its_letter(load):
    problem = uc.Problem([unit("Süd"), unit("Nord")], [50])
    table = HEADER + "Kohle für 2030,on,Nord,1,period,,1\nKohle fu\u0308r 2030,on,Su\u0308d,1\n"
    assert load(table, problem).limits == (uc.Limit("Kohle für 2030", on={"Nord": 1, "Süd": 1}, at_most=1),)


def test_columns_of_remarks_are_not_read(load):
    table = HEADER.replace("Note", "Remarks,Source") + CAP.strip() + ",,,,until May,the permit\n"
    assert load(table) == load(HEADER + CAP)


def test_a_table_without_rows_is_warned_of(load):
    with pytest.warns(uc.UCWarning, match="limits.csv: it adds no limit"):
        assert not load(HEADER).limits


def test_a_narrower_value_overrules_a_wider_one(load):
    rows = "cap,,,,,,1,,2,1\ncap,,,,,,2,,,1\ncap,,,,,,3,,,2\n"
    (limit,) = load(HEADER + rows + CAP).limits
    assert limit.at_most.tolist() == [[900, 900], [2, 1], [3, 3]]


def test_blocks_count_within_the_window(load):
    table = HEADER + "cap,output,G1,1,period,,400\ncap,,,,,,300,,2\n"
    (limit,) = load(table, start=5, periods=3).limits
    assert limit == uc.Limit("cap", output={"G1": 1}, at_most=[400, 300, 400])


def test_a_horizons_bound_by_scenario(load):
    three = uc.sample_scenarios(uc.load("kazarlis10"), 3)
    problem = load(HEADER + "cap,output,G1,1,horizon,,9000\ncap,,,,,,8000,,,1\n", three)
    assert [problem.scenario(index).limits[0].at_most for index in range(3)] == [9000, 8000, 9000]
    with pytest.raises(uc.InputError, match=r"cell J3 holds '3'.*scenarios 0 to 2"):
        load(HEADER + CAP + "cap,,,,,,8000,,,3\n", three)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (CAP + ",output,G2,1\n", "cell A3 is blank"),
        ("cap,power,G1,1,day,,9\n", "cell B2 holds 'power'.*output, on, starts, flow"),
        ("cap,output,G11,1,day,,9\n", "cell C2 holds 'G11'.*did you mean 'G1'"),
        ("cap,flow,G1,1,day,,9\n", "cell C2 holds 'G1'.*'flow'; remove the row"),
        ("cap,output,G1,,day,,9\n", "cell B2.*has no Coefficient"),
        ("cap,output,G1,n/a,day,,9\n", "cell D2 holds 'n/a'.*must be a number"),
        (CAP + "cap,output,G1,2\n", "cell C3.*has this term already"),
        ("cap,output,G1,1,,,9\n", "cell A2: limit cap has no Per"),
        ("cap,output,G1,1,24h,,9\n", "cell E2 holds '24h'.*whole number of periods"),
        ("cap,output,G1,1,0,,9\n", "cell E2 holds '0'"),
        (CAP + "cap,output,G2,1,day\n", "cell E3.*cell E2 says otherwise"),
        (CAP + "cap,output,G2,1,,,800\n", "cell G3.*cell G2 says otherwise"),
        ("cap,output,G1,1,day\n", "cell A2: limit cap: it has no bound"),
        ("cap,output,G1,1,day,10,9\n", "cell A2: limit cap: at_least is above at_most"),
        ("cap,output,G1,1,day,,9,-1\n", "cell A2: limit cap: price.*at least 0"),
        (CAP + "cop,,,,day,,800,,1\n", "cell A3: limit cop: it has no terms"),
        (CAP + "Cap,output,G2,1,12,,900\n", "cell A3 holds 'Cap': cell A2 has nearly the same name"),
        (CAP + "cap.,output,G2,1,12,,900\n", "cell A3 holds 'cap.': cell A2 has nearly the same name"),
        (CAP + "cap,output,G2,1,,,800,,2\n", "cell I3.*a row that has no term"),
        (CAP + "cap,,,,,,,,2\n", "cell I3.*only bounds and prices"),
        (CAP + "cap,,,,,,800,,3\n", r"cell I3 holds '3'.*2 block\(s\)"),
        (CAP + "cap,,,,,,800,,0\n", "cell I3 holds '0'.*from 1"),
        (CAP + "cap,,,,,,800,,,dry\n", "cell J3 holds 'dry'.*from 0"),
        (CAP + "cap,,,,,,800,,,2030\n", "cell J3 holds '2030'.*leave none out"),
        (CAP + "cap,,,,,100,,,2\n", "cell F3.*no At least in block 1"),
        ("cap,output,G1,1,day\ncap,,,,,,800,,,1\n", "cell G3.*no At most in scenario 0"),
        (CAP + "cap,,,,,,800,,2\ncap,,,,,,700,,,1\n", "cell G3.*cell G4 for a scenario"),
    ],
)
def test_a_faulty_row_is_named(load, rows, words):
    with pytest.raises(uc.InputError, match=f"^[^:]*limits.csv: {words}"):
        load(HEADER + rows)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("At most", "At most (GWh)", r"cell G1 holds 'At most \(GWh\)'.*At least, At most"),
        ("At least", "At most", "cell G1.*each once"),
        ("At most", "", "cell G1 holds ''"),
        ("Per", "Per,Until", "cell F1 holds 'Until'"),
    ],
)
def test_no_heading_is_guessed(load, old, new, words):
    with pytest.raises(uc.InputError, match=words):
        load(HEADER.replace(old, new) + CAP)


def test_a_missing_column_is_named(load):
    with pytest.raises(uc.InputError, match="add the column Per$"):
        load("Limit,Term,Name,Coefficient,At most\ncap,output,G1,1,900\n")


def test_the_command_reads_the_table_and_never_overwrites_it(tmp_path):
    (tmp_path / "limits.csv").write_text(table := HEADER + CAP.replace("G1", "G11"))
    done = command("solve", "kazarlis10", "--limits", "limits.csv", cwd=tmp_path)
    assert done.returncode == 2 and "limits.csv: cell C2 holds 'G11'" in done.stderr
    done = command("solve", "kazarlis10", "--limits", "limits.csv", "--out", "limits.csv", cwd=tmp_path)
    assert done.returncode == 2 and "C2" not in done.stderr and (tmp_path / "limits.csv").read_text() == table


def test_stacked_scenarios_may_differ_in_bounds_but_not_in_terms():
    def stack(*limits):
        findings = Findings()
        problems = [replace(uc.load("kazarlis10"), constraints=own) for own in limits]
        return findings.applied_to(stacked(problems, ["a", "b"], None, findings), drop=False)

    gas = STATED[0]
    assert stack([gas], [replace(gas, at_most=10)]).limits[0].at_most.tolist() == [[9000, 7500], [10, 10]]
    for other in ([], [replace(gas, output={"G3": 7.1})], [replace(gas, price=5)], [replace(gas, per=13)]):
        for pair in (([gas], other), (other, [gas])):
            with pytest.raises(uc.InputError, match="a limit.*differs by scenario.*: gas"):
                stack(*pair)
