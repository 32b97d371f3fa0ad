"""Tables of units, series, stores and lines as people and other tools save them."""

import gzip
import io
import json
import tomllib
import warnings
from dataclasses import replace

import pandas as pd
import pytest
from helpers import ROOT, command

import uc_torch as uc
from uc_torch.io.tables.headers import heading
from uc_torch.io.workbook import mapping_draft

pytestmark = pytest.mark.filterwarnings("error::uc_torch.UCWarning")
TWO = "Unit,Pmin,Pmax,Marginal cost\nA,40,240,21\nB,20,160,34\n"
GENX = (
    "Resource,Existing_Cap_MW,Max_Cap_MW,Var_OM_Cost_per_MWh,Heat_Rate_MMBTU_per_MWh,Fuel,Cap_Size,"
    "Start_Cost_per_MW,Start_Fuel_MMBTU_per_MW,Up_Time,Down_Time,Ramp_Up_Percentage,Ramp_Dn_Percentage,Min_Power\n"
    "A,200,-1,2,7,MA_NG,200,4,2,3,2,0.3,0.3,0.25\nunbuilt,0,-1,2,7,MA_NG,200,4,2,3,2,0.3,0.3,0.25"
)
PLAIN = uc.Unit(
    "A", 50, 200, uc.Quadratic(0, 23), min_up=3, min_down=2, startup=[(2, 2000)], ramp_up=60, ramp_down=60
)
BUSY = replace(PLAIN, cost=uc.Quadratic(400, 23))
OTHER_TOOLS = [
    (GENX, {"fuel_price": "NG=3"}, PLAIN),
    (
        "Unit,PowerCapacity,Nunits,Zone,Technology,Fuel,Efficiency,MinUpTime,MinDownTime,RampUpRate,RampDownRate,"
        "StartUpCost,NoLoadCost,RampingCost,PartLoadMin,StartUpTime\nA,200,1,Z,COMC,GAS,0.5,3,2,0.005,0.005,2000,400,0,0.25,1",
        {"fuel_price": {"gas": 11.5}},
        BUSY,
    ),
    (
        "name,typ,node,maxcap,mincap,heat_rate,var_om,fix_om,st_cost,ramp,minup,mindn\nA,gas_cc,N,200,50,7,2,2,10,60,3,2",
        {"fuel_price": 3},
        BUSY,
    ),
    (
        "name,unit_type,fuel_type,max_capacity,min_capacity,heat_rate,operation_cost,fuel_cost,fixed_cost,"
        "startup_cost,ramp_rate,min_uptime,min_downtime\nA,gas_cc,gas,200,50,7,2,3,2,10,60,3,2",
        {},
        BUSY,
    ),
    (
        "gen_name,maxcap_kW,% min gen,c_var,c_fix,st_cost,t_min_up,t_min_down,"
        "max ramp MW per min\nA,200000,25,23,400,2000,3,2,1",
        {},
        BUSY,
    ),
    (
        "Name,Pmax [MW] net,Pmin,Heat rate (GJ/MWh),Fuel price (€/MWh),Start cost (k€),"
        "MUT,MDT,Ramp\nA,200,50,7.2,11.5,2,3,2,60",
        {},
        PLAIN,
    ),
]


def frame(text):
    return pd.read_csv(io.StringIO(text))


def numbers(unit):
    own = (unit.p_min, unit.p_max, unit.min_up, unit.min_down, unit.ramp_up, unit.ramp_down)
    return pytest.approx((*own, unit.cost(0), unit.cost(100), unit.start_cost(9)), rel=1e-6)


@pytest.mark.parametrize(("text", "options", "expected"), OTHER_TOOLS)
def test_other_tools_tables_and_their_drafts(read, tmp_path, text, options, expected):
    (found,) = read(text, **options).units
    assert found.name == "A" and numbers(found).expected == numbers(expected)
    draft = tomllib.loads(mapping_draft(tmp_path / "units.csv", None, None))
    assert numbers(read(text, mapping=draft, **options).units[0]).expected == numbers(expected)


@pytest.mark.parametrize(
    "title",
    ["Max starts per day", "QMax", "t_max_up", "Ramp cost", "Fixed_OM_Cost_per_MWyr", "Start time", "Ce"],
)
def test_a_heading_with_a_foreign_part_is_no_field(title):
    assert heading(title).field is None


def test_a_measure_in_a_name_from_code(read):
    (found,) = read("pmax_gw,var_cost_eur_kwh,ramp_mw_min\n0.2,0.03,1").units
    assert found == uc.Unit("G1", 0, 200, uc.Quadratic(0, 30), ramp_up=60, ramp_down=60)


def test_a_guess_is_stated_and_yields_to_a_name_and_to_the_values(read):
    with pytest.warns(uc.UCWarning, match="are ignored: Installed capacity"):
        problem = read("Pmax,Installed capacity,c_var,Unit size\n100,120,20,large")
    assert problem.units[0].p_max == 100
    assert {
        "guessed from their headings: c_var as linear",
        "ignored columns: Installed capacity, Unit size",
    } <= {*problem.notes}
    with pytest.raises(uc.InputError, match="(?s)both 'maxcap' and 'Installed capacity'.*uc-torch mapping"):
        read("maxcap,Installed capacity,c_var\n100,120,20")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Pmin,Pmax,MC\n0.3,240,21", r"'Pmin' looks like a share of Pmax.*'Pmin \(pu\)'"),
        ("Ramp,Pmax,MC\n3,240,21", "MW/min"),
        ("Pmax,C0,Ce\n240,90,21", r"energy is free.*ignored: Ce"),
        ("Pmax,MC\n240,0\n100,20", "gives free energy"),
        ("Pmin,Pmax,MC,initial\n40,240,21,180", r"could be MW or hours.*power \(MW\).*status \(h\)"),
        ("Name,Pmax,MC\nHill wind,240,1", "suggests wind"),
        ("Pmax,Heat rate,Fuel price\n240,9500,2", "BTU/kWh"),
    ],
)
def test_what_is_implausible_is_a_warning(read, text, message):
    with pytest.warns(uc.UCWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Pmin,Pmax,MC,initial\n40,240,21,180\n20,99,30,0", {}, "could be MW or hours"),
        (
            "name,fuel,Pmax,MC\nA,coal,240,21\nB,wind,9,0\nC,battery,9,0",
            {},
            r"(?s)wind and solar.*: B.*storage.*: C",
        ),
        ("name,Source,Pmax,MC\nA,coal,240,21\nB,Solar,9,0", {}, "wind and solar.*: B"),
        ("Pmax_hp,MC\n240,21", {}, "unit of measure in 'Pmax_hp'"),
        (GENX, {}, r"burns fuel \(MA_NG\).*--fuel-price"),
        (GENX, {"fuel_price": "coal=2"}, "no unit has the fuel coal"),
        (GENX, {"fuel_price": "2,5"}, "is unclear"),
        (TWO + "\nUnit,Colour,Age\nA,red,3\n", {}, "two tables share this sheet.*cell A5"),
    ],
)
def test_a_real_doubt_is_an_error(read, text, options, message):
    with pytest.raises(uc.InputError, match=message):
        read(text, **options)


def test_names_are_kept_and_twins_numbered(read):
    assert (
        read("Resource,Pmax,MC\nA,90,1\nA,90,1\nB,9,2").unit_names
        == read("Title,Pmax,MC\nA#1,90,1\nA#2,90,1\nB,9,2").unit_names
    )
    assert list(read("Resource,Pmax,MC\nA,90,1\nA,90,1\nB,9,2").unit_names) == ["A#1", "A#2", "B"]


def test_a_blank_fails_a_test_of_size(read):
    assert list(read(TWO + "C,,,\n", mapping={"keep": "Pmax > 0"}).unit_names) == ["A", "B"]


@pytest.mark.parametrize(
    "text",
    [
        f"GENERATORS\n{TWO}\nDEMANDS\nDemand,Period,Pd [MW]\n1,1,50\n1,2,60\n1,3,70",
        f"{TWO}Hour,Load\n1,50\n2,60\n3,70",
        f"{TWO}\nHour,1,2,3\nDemand,50,60,70",
        f"Hour,Load\n1,50\n2,60\n3,70\n\n{TWO}",
        "Unit,Pmin,Pmax,Marginal cost,Hours,Demand\nA,40,240,21,1,50\nB,20,160,34,2,60\n,,,,3,70",
        "Load,,Unit,Pmin,Pmax,Marginal cost\n50,,A,40,240,21\n60,,B,20,160,34\n70",
    ],
)
def test_two_tables_on_one_sheet(read, tmp_path, text):
    (tmp_path / "both.csv").write_text(text)
    draft = tomllib.loads(mapping_draft(tmp_path / "both.csv", None, None))
    for mapping in (None, draft):
        assert uc.load(tmp_path / "both.csv", mapping=mapping) == read(TWO, "load\n50\n60\n70")


def test_the_published_tables_need_no_mapping(shared):
    warnings.simplefilter("ignore")  # of the rows that are dropped

    def fleets(name, file, **options):
        path, mapping = shared / "data/tables" / name / file, ROOT / f"docs/mappings/{name}.toml"
        return uc.load(path, demand=[3000], drop_unsupported=True, **options), uc.load(
            path, demand=[3000], mapping=mapping
        )

    ours, mapped = fleets("rts_gmlc", "gen.csv")
    assert ours.units == mapped.units
    ours, mapped = fleets("east_winds", "Generators_data.csv", fuel_price=2.57)
    assert [numbers(u).expected for u in ours.units] == [numbers(u) for u in mapped.units]


def test_pypsas_table_of_generators_and_its_netcdf(pypsa, tmp_path):
    n = pypsa.Network(snapshots=range(6))
    n.add("Bus", "b")
    n.add("Load", "l", bus="b", p_set=(demand := [90, 190, 260, 70, 30, 170]))
    rules = {
        "committable": True,
        "p_min_pu": 0.3,
        "ramp_limit_up": 0.3,
        "ramp_limit_down": 0.4,
        "min_up_time": 3,
    }
    n.add("Generator", "a", bus="b", p_nom=150, marginal_cost=10, stand_by_cost=40, **rules)
    n.add("Generator", "b", bus="b", p_nom=120, marginal_cost=20, start_up_cost=99, up_time_before=0, **rules)
    n.add("Generator", "c", bus="b", p_nom=300, marginal_cost=90, p_min_pu=0.01)
    n.export_to_csv_folder(tmp_path / "n")
    n.export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "n.gz").write_bytes(gzip.compress((tmp_path / "n.nc").read_bytes()))
    assert uc.load(tmp_path / "n.nc") == uc.load(tmp_path / "n.gz") == uc.load(n)
    table = uc.load(tmp_path / "n/generators.csv", demand=demand)
    assert uc.solve(table, "milp").cost.item() == pytest.approx(uc.solve(uc.load(n), "milp").cost.item())
    (tmp_path / "cut.nc").write_bytes((tmp_path / "n.nc").read_bytes()[:999])
    with pytest.raises(uc.InputError, match="cut.nc: PyPSA cannot read it"):
        uc.load(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (json.dumps({"elements": {}, "system": {}}), "Egret"),
        ("% a case\nfunction mpc = x\nmpc.gen = [1 2];", "MATPOWER"),
        ("ProblemNum 0\nHorizonLen 2\n", "OR-Library"),
    ],
)
def test_a_foreign_format_is_named(read, text, name):
    with pytest.raises(uc.InputError, match=f"{name}.*uc-torch template"):
        read(text)


def test_the_command_drafts_a_mapping_and_overwrites_nothing(tmp_path):
    (tmp_path / "u.csv").write_text("Unit,Pmin,maxcap,Ce\nA,0.3,240,21")
    assert "3 open question" in command("mapping", "u.csv", "m.toml", cwd=tmp_path).stdout
    draft = (tmp_path / "m.toml").read_text()
    assert tomllib.loads(draft) == {"ignore": [], "columns": {"name": "Unit", "p_max": "maxcap"}}
    assert '# "Ce",  # 21' in draft
    assert command("mapping", "u.csv", "m.toml", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    "text",
    [
        "Unit,From,To,Available (%),Comment\nB,2,3,50,boiler",
        "Generator,Hour,Available\n,,kW\nB,2,80000\nB,3,80000",
        "Hour,B Available (pu)\n1,1\n2,0.5\n3,0.5",
        "Available (MW)\nTime,B\n2024-06-03 23:00,1\n2024-06-04 01:00,80\n2024-06-04 02:00,80",
    ],
)
def test_series_as_people_save_them(read, tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    demand = "time,load\n" + "".join(f"04.06.2024 0{h}:00,50\n" for h in range(4))
    problem = read(TWO, demand, series=tmp_path / "s.csv", start="2024-06-04")
    assert problem.available["B"].tolist() == [[160, 80, 80, 160]]


def test_a_range_without_an_end_is_open(read):
    problem = read(TWO, "load\n50\n50\n50", series=frame("Unit,From,To,Available\nA,2,,0\nB,,2,90"))
    assert (problem.available["A"].tolist(), problem.available["B"].tolist()) == (
        [[240, 0, 0]],
        [[90, 90, 160]],
    )


def test_a_units_own_load_and_hours_are_no_table_of_demand(read):
    with pytest.warns(uc.UCWarning, match="are ignored: Hours"):
        read("Pmax,MC,Load,Hours\n90,1,50,8\n90,2,0,3")


def test_a_wind_row_is_kept_once_it_has_its_series(read):
    text = "name,fuel,Pmax,MC\nA,coal,240,21\nW,wind,90,0"
    problem = read(text, series=frame("Hour,W Available\n1,20\n2,0"))
    assert uc.solve(problem).cost.item() == pytest.approx(21 * (30 + 60))
    with pytest.raises(uc.InputError, match="which have no profile.*: W\n"):
        read(text, series=frame("Unit,Available\nA,20"))
    with pytest.warns(uc.UCWarning, match="unit W has no profile in period 2"):
        read(text, series=frame("Unit,Hour,Available\nW,1,20"))


def test_stores_and_lines_as_people_save_them(read, tmp_path):
    (tmp_path / "s.csv").write_text(
        "Our stores\nbattery_id,rated_power,storage_cap,eta_charge,soc_init,Site notes\n"
        "-,kW,MWh,%,%,\nS,50000,200,90,50,new"
    )
    expected = uc.Storage("S", 50, 200, charge_efficiency=0.9, initial_energy=100)
    assert read(storage=tmp_path / "s.csv").storage == (expected,)
    lines = frame("line_name,from_node,to_node,x_pu,max_transfer_MW\nL,1.0,2.0,0.1,40\nL,1.0,2.0,0.2,30")
    problem = read("Pmax,MC,bus_number\n99,1,1", lines=lines, buses=frame("bus_number,max load\n1,0\n2,5"))
    assert problem.network.lines == (uc.Line("L#1", "1", "2", 0.1, 40), uc.Line("L#2", "1", "2", 0.2, 30))
