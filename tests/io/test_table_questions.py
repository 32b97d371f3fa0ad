"""A table is read rightly, or one message lists all that is open and a drafted mapping takes the answers."""

import io
import json
import re
import tomllib

import pandas as pd
import pytest
from helpers import SAMPLES, command

import uc_torch as uc
from uc_torch.io.workbook import mapping_draft

pytestmark = pytest.mark.filterwarnings("error::uc_torch.UCWarning")
PLACED = "Name,Pmax,Marginal cost,Bus\nBase,150,20,east"
WINDY = "Name,Type,Pmax,Marginal cost\nBase,gas,150,20\nHill,wind,40,0\nCape,wind,30,0"
CELL = {"charge_max": 40, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("name,control,p_nom,max_hours,unit_operator\nS,PQ,50,4,Acme", {}),
        (
            "name,bus,p_nom,p_min_pu,p_max_pu,capital_cost,max_hours,efficiency_store,efficiency_dispatch,"
            "state_of_charge_initial,cyclic_state_of_charge,p_nom_opt\nS,b,100,-0.4,0.5,7,2,0.9,0.8,5,True,100",
            CELL | {"cyclic": True},
        ),
        (
            "StorageUnit,p_nom,p_min_pu,max_hours,efficiency_store,state_of_charge_initial\nS,50,0,4,0,0.5",
            {"charge_max": 0, "initial_energy": 0.5},
        ),
        (
            "Resource,Zone,Model,New_Build,Existing_Cap_MW,Existing_Cap_MWh,Existing_Charge_Cap_MW,Max_Cap_MW,"
            "Inv_Cost_per_MWyr,Var_OM_Cost_per_MWh,Var_OM_Cost_per_MWh_In,Self_Disch,Eff_Up,Eff_Down,Max_Duration,"
            "Reg_Max,region,cluster\nS,1,2,1,50,200,40,-1,9,2,3,0,0.9,0.8,10,0,MA,0\nT,1,1,1,0,0,0,-1,9,2,3,0,1,1,9,0,MA,0",
            CELL | {"cyclic": True, "discharge_cost": 2, "charge_cost": 3},
        ),
        (
            "name,technology,bidding_EOM,max_power_charge,max_power_discharge,efficiency_charge,efficiency_discharge,"
            "min_soc,max_soc,capacity,additional_cost_charge,unit_operator\nS,PSPP,naive,-40,50,0.9,0.8,0.1,0.8,250,3,X",
            CELL | {"energy_min": 25, "charge_cost": 3},
        ),
        ("name,max_power_discharge,min_soc,max_soc\nS,50,1,200", {"energy_min": 1}),
        (
            "Unit,PowerCapacity,Nunits,Technology,Efficiency,STOCapacity,STOMaxChargingPower,STOChargingEfficiency\n"
            "S,25,2,HPHS,0.8,100,20,0.9\nG,400,1,COMC,0.5,,,",
            CELL,
        ),
        ("name,Power,Energy,min_soc (pu),max_soc (%),Inflow\nS,50,250,0.1,80,.", {"energy_min": 25}),
        ("name,Power,Max level (MWh),Initial SoC\nS,50,200,50%", {"initial_energy": 100}),
    ],
)
def test_tables_of_stores_and_their_drafts(read, saved, text, fields):
    path = saved(text, "storage.csv" if "PowerCapacity" in text else "table.csv")  # that has units too
    draft = tomllib.loads(mapping_draft(path, None, None))
    for mapping in (None, draft):
        assert read(storage=path, mapping=mapping).storage == (uc.Storage("S", 50, 200, **fields),)


@pytest.mark.parametrize(
    ("title", "value"),
    [
        *(
            ("min_soc", 0.1),
            ("initial_soc", 50),
            ("max_soc", 1),
            ("Final level", 0.5),
            ("Initial energy", 0.5),
        ),
        *(("Initial SoC (%)", 0.5), ("Min SoC (pu)", 10), ("max_charge_rate", 0.25), ("Efficiency", 85)),
    ],
)
def test_a_share_that_may_be_an_amount_is_a_question(read, saved, title, value):
    with pytest.raises(uc.InputError, match=re.escape(f"table.csv: '{title}' ")):
        read(storage=saved(f"name,Power (MW),Energy (MWh),{title}\nS,50,200,{value}"))


def test_words_that_may_be_a_rule_are_a_question(read, saved):
    with pytest.raises(uc.InputError, match="(?s)2 questions.*'Status'.*'cost_contract'.*Not read: Maker"):
        read(storage=saved("name,Power,Energy,Maker,Status,cost_contract\nS,50,200,Acme,retired,flat"))


def test_a_highest_share_is_no_energy(read, saved):
    with pytest.raises(uc.InputError, match="'max_soc' looks like a share"):
        read(storage=saved("name,Power (MW),max_soc\nS,50,1"))
    with pytest.raises(uc.InputError, match="a store needs an 'Energy"):
        read(storage=saved("name,Power (MW),max_soc (pu)\nS,50,1"))


def test_one_message_and_one_round_of_answers_for_all_tables(tmp_path, saved):
    saved("Name,Pmax,Heat rate,Bus,Ramp (hp)\nBase,150,7,east,90", "u.csv")
    saved("name,rating_mva,Energy,initial_soc,cycles,wear\nS,50,200,0.5,300,0", "s.csv")
    saved("id,head,tail,react\nl1,east,west,0.1", "l.csv")
    saved(
        "k,Load\n1,1\n2,3".replace("k,", "k,place,").replace("1,1", "1,east,1").replace("2,3", "2,west,3"),
        "b.csv",
    )
    files = {"storage": "s.csv", "lines": "l.csv", "buses": "b.csv"}
    tables = {key: tmp_path / name for key, name in files.items()}
    with pytest.raises(uc.InputError) as error:
        uc.load(tmp_path / "u.csv", demand=saved("Hour,N,S\n1,2,3\n2,4,5"), **tables)
    for words in (
        *("several columns", "'Ramp (hp)' is unknown", "no fuel price", "'rating_mva'", "'cycles'", "'wear'"),
        *("needs a 'Power", "'initial_soc' looks like", "begins (From)", "ends (To)", "a bus needs a name"),
    ):
        assert str(error.value).count(words) == 1, words

    flags = [word for key, name in files.items() for word in (f"--{key}", name)]
    assert command("mapping", "u.csv", "m.toml", *flags, cwd=tmp_path).returncode == 0
    with pytest.raises(uc.InputError, match="(?s)'cycles'.*'initial_soc' looks like"):
        uc.load(tmp_path / "u.csv", demand=[50], mapping=tmp_path / "m.toml", **tables)
    draft = re.sub(
        r'# ("cycles"|"wear"|ramp = .*as it is|initial_energy = .*if a share)',
        r"\1",
        (tmp_path / "m.toml").read_text(),
    )
    for section, answers in {
        "columns": "fuel_price = 3",
        "storage.columns": 'discharge_max = "rating_mva"',
        "lines.columns": 'source = "head"\ntarget = "tail"\nlimit = 99',
        "buses.columns": 'name = "place"',
    }.items():
        draft = draft.replace(f"[{section}]", f"[{section}]\n{answers}")
    problem = uc.load(
        tmp_path / "u.csv", demand=[50], mapping=saved(draft, "m.toml"), **tables | {"storage": None}
    )
    assert problem.network.lines == (uc.Line("l1", "east", "west", 0.1, 99),)
    assert (problem.units[0].cost.linear, problem.units[0].ramp_up) == (21, 90)
    stores = {"storage": tomllib.loads(draft)["storage"]}
    stored = uc.load("kazarlis10", storage=tables["storage"], mapping=stores)
    assert stored.storage == (uc.Storage("S", 50, 200, initial_energy=100),)


@pytest.mark.parametrize(
    "ends",
    [
        *("node_i,node_j", "From Zone,To Zone", "InitialNode,FinalNode", "Bus 1,Bus 2", "bus0,bus1"),
        *("transmission_line_from,transmission_line_to", "Start_Zone,End_Zone"),
    ],
)
def test_the_ends_of_a_line(read, saved, ends):
    lines = saved(f"index,{ends},x_pu,capacity\nl1,east,west,0.1,200")
    for mapping in (None, tomllib.loads(mapping_draft(lines, None, None))):
        problem = read(PLACED, lines=lines, buses=frame("Bus,Load\neast,1\nwest,3"), mapping=mapping)
        assert problem.network.lines == (uc.Line("l1", "east", "west", 0.1, 200),)


@pytest.mark.parametrize(
    ("titles", "cells", "price"),
    [
        ("A_MMBtu_per_MW2h,B_MMBtu_per_MWh,C_MMBtu_per_h", "0.002,6.5,210", 4),
        ("a (GJ/h),b_GJ_per_MWh,c (GJ/MW²h)", "210,6.5,0.002", 4),
        ("No load (MMBtu/h),Heat rate,Quadratic ($/MW2h)", "210,6.5,0.008", 4),
        ("No load (GJ/h),Heat rate (MMBtu/MWh),Quadratic ($/MW2h)", "221.5617,6.5,0.008", 4),
        ("a (MMBtu/h),b (MMBtu/MWh),c (MMBtu/MW2h),Fuel price ($/GJ)", "210,6.5,0.002,3.791268", None),
    ],
)
def test_cost_terms_in_fuel_are_paid_at_its_price(read, tmp_path, titles, cells, price):
    text = f"Pmax,startup_cost_USD,{titles}\n180,9000,{cells}"
    if price:
        with pytest.raises(uc.InputError, match="no fuel price"):
            read(text)
    units = read(text, fuel_price=price).units
    draft = tomllib.loads(mapping_draft(tmp_path / "units.csv", None, None))
    for unit in (*units, *read(text, fuel_price=price, mapping=draft).units):
        own = (unit.cost.constant, unit.cost.linear, unit.cost.quadratic, unit.start_cost(9))
        assert own == pytest.approx((840, 26, 0.008, 9000))


@pytest.mark.parametrize(
    ("titles", "message"),
    [("a (MMBtu/h),b,c", "'b' may be money, or fuel"), ("a_kg_per_h,b,c", "'a_kg_per_h' is unknown")],
)
def test_fuel_that_cannot_be_priced_is_a_question(read, titles, message):
    with pytest.raises(uc.InputError, match=message):
        read(f"Pmax,{titles}\n180,210,6.5,0.002", fuel_price=4)


@pytest.mark.parametrize(
    "text",
    [
        "Name,Pmax,MC,Start cost,Comment\nA,150,20,700,old; to close\nB,60,50,9,new",
        "Name,Pmax,MC,Start cost,Notes|more\nA,150,20,700,a|b\nB,60,50,9,c|d",
        "Name;Pmax;MC;Start cost;Comment\nA;150,0;20;700;old\tone\nB;60;50,0;9;new, clean",
        "Name,Pmax,MC,Start cost,Min up,Ramp\nA,150,20,700,.,inf\nB,60,50,9,n.a.,no limit",
        "Name,Pmax,Marginal cost (dollar/MWh),Start Cost (US dollars)\nA,150,20,700\nB,60,50,9",
        "Name,Pmax,marginal_cost_yuan_per_mwh,Start Cost (yuan/start)\nA,150,20,700\nB,60,50,9",
    ],
)
def test_delimiters_blanks_and_currencies(read, text):
    assert read(text) == read("Name,Pmax,MC,Start cost\nA,150,20,700\nB,60,50,9")


def test_a_ramp_is_kept_as_stated_and_no_limit_is_infinite(read):
    (unit,) = read("Pmax,MC,Ramp,Ramp up\n100,20,240,inf", period_hours=1 / 12).units
    assert (unit.ramp_up, unit.ramp_down) == (float("inf"), pytest.approx(20))


def test_the_units_sheet_is_told_by_its_name_or_asked_for(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as file:
            for name, text in sheets.items():
                frame(text).to_excel(file, sheet_name=name, index=False)
        return tmp_path / "book.xlsx"

    sizes, other = "index,p_max,p_min\n1,150,40", "index,pg_max,p_0\n1,40,15"
    with pytest.raises(uc.InputError, match="(?s)'units_data'.: it has no cost.*sheet 'ess_data'.*'p_0'"):
        uc.load(book(ess_data=other, units_data=sizes), demand=[50])
    with pytest.raises(uc.InputError, match="units may be on sheet 'one' or 'two'"):
        uc.load(book(one=other, two=sizes), demand=[50])
    mapping = {"join": [{"file": "prices", "on": "index"}], "columns": {"linear": "k1"}}
    problem = uc.load(book(one=other, units=sizes, prices="index,k1\n1,20"), demand=[50], mapping=mapping)
    assert problem.units == (uc.Unit("1", 40, 150, uc.Quadratic(0, 20)),)


@pytest.mark.parametrize(
    ("header", "times", "own_header", "own_times"),
    [
        ("Year,Month,Day,Period", "2030,1,1,{1}", "Year,Month,Day,Period", "2030,1,1,{1}"),
        ("Time", "2030-01-01 0{0}:00", "Year,Month,Day,Period", "2030,1,1,{1}"),
        ("Date,Hour ending", "2030-01-01,{1}", "Date,Hour ending", "2030-01-01,{1}"),
        ("Time", "2030-01-01 0{0}:00", "Date,Time", "2030-01-01,{0}:00"),
        ("Time", "2030-01-01 0{0}:00", "Zeit", "01.01.2030 {0}:00"),
        ("Time", "2030-01-01T0{1}:00+01:00", "Time", "2030-01-01T0{0}:00Z"),
    ],
)
def test_series_take_the_times_that_demand_takes(read, saved, header, times, own_header, own_times):
    demand = "\n".join([f"{header},Demand", *(times.format(h, h + 1) + ",100" for h in range(2))])
    rows = (f"{own_times.format(h, h + 1)},{mw}" for h, mw in enumerate(["12,7", "31,9", "2,2"]))
    problem = read(WINDY, demand, series=saved("\n".join([f"{own_header},Hill,Cape", *rows])))
    assert {name: mw.tolist() for name, mw in problem.available.items()} == {
        "Hill": [[12, 31]],
        "Cape": [[7, 9]],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Hour,Hill,Cape\n" + "".join(f"2030-01-01,{h},5,5\n" for h in range(1, 25)), "marks the ends"),
        ("Date,Period,Hill,Cape\n" + "".join(f"2030-01-01,{n},5,5\n" for n in range(1, 49)), "no period has"),
        ("Date,Hill,Cape\n2030-01-01,5,5", "do not name a date and a time of day"),
        ("Period,Hill,Cape\n1,0.3,5\n2,1,5", "cell B2, looks like a share"),
        ("Period,Hill,Cape,Base\n1,3,5,9\n2,4,5,9", "'Base' does not say what it holds"),
        ("Period,Hill,Cape,Dale,Fell\n1,3,5,9,9", "(?s)'Dale'.*'Fell'"),
    ],
)
def test_series_in_doubt_are_refused(read, saved, text, message):
    with pytest.raises(uc.InputError, match=message):
        read(WINDY, "Time,Load\n2030-01-01 00:00,50\n2030-01-01 01:00,60", series=saved(text))


def test_a_wind_row_without_costs_is_a_renewable(read):
    problem = read(WINDY.replace(",0", ","), series=frame("Period,Hill,Cape (pu)\n1,12,0.5\n2,41,1"))
    assert problem.renewables == (uc.Renewable("Hill", [12, 40]), uc.Renewable("Cape", [15, 30]))


def test_rts_gmlc_with_its_wind_and_sun(shared):
    table = pd.read_csv(path := shared / "data/tables/rts_gmlc/gen.csv")
    names = table["GEN UID"][table.Fuel.isin(["Wind", "Solar"])].tolist()
    series = pd.DataFrame({"Unit": names, "Available (MW)": 2})
    with pytest.warns(uc.UCWarning, match="dropped (storage|wind)"):
        problem = uc.load(path, demand=[3000], series=series, drop_unsupported=True)
        assert problem.units == uc.load(path, demand=[3000], drop_unsupported=True).units
    assert len(problem.units) == 73 and [own.name for own in problem.renewables] == names
    assert problem.renewables[-1] == uc.Renewable(names[-1], [2])


def test_the_old_formats_other_reserves_can_be_dropped():
    document = json.loads((SAMPLES / "ucjl.json").read_text()) | {"Reserves": {"Spinning (MW)": 4}}
    other = document | {"Reserves": {"Spinning (MW)": 4, "Non-spinning (MW)": 5}}
    with pytest.raises(uc.InputError, match=r"does not model:\n.*: Non-spinning \(MW\)"):
        uc.load(other)
    with pytest.warns(uc.UCWarning, match="Non-spinning"):
        assert uc.load(other, drop_unsupported=True) == uc.load(document)
