"""No column or cell of a table of units, stores, lines or buses changes the answer in silence."""

import re
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import uc_torch as uc
from uc_torch.io.workbook import mapping_draft

pytestmark = pytest.mark.filterwarnings("error::uc_torch.UCWarning")
PLACED = "Name,Pmax,Marginal cost,Bus\nBase,150,20,n"
STORE = "Name,Power (MW),Energy (MWh),{}\nS,50,200,{}"
LINES = "From,To,X,Limit (MW),{}\nn,s,0.1,50,{}\nn,s,0.2,60,"
DISPA_SET = (
    "Unit,PowerCapacity,Efficiency,MinUpTime,RampUpRate,StartUpCost,PartLoadMin,STOCapacity,STOSelfDischarge\n"
    "S,50,1,0,1,0,0,200,0.024\nG,400,0.5,2,0.01,900,0.3,,"
)


@pytest.fixture
def files(tmp_path):
    """The options of `load` for the texts of some tables."""

    def save(**texts):
        for option, text in texts.items():
            (tmp_path / f"{option}.csv").write_text(text, "utf-8")
        return {option: tmp_path / f"{option}.csv" for option in texts}

    return save


@pytest.fixture
def network(read, files):
    def load(lines, buses="Bus,Load\nn,1\ns,3", **options):
        return read(PLACED, **files(lines=lines, buses=buses), **options).network

    return load


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("Initial state", "full"),
        ("End condition", "same as start"),
        ("Losses", "approx 2%/h"),
        ("Pump", "none"),
        ("Pump (yes/no)", "no"),
        ("Number", 3),
        ("Round-trip efficiency", "n/a"),
        ("Charge max", "none"),
    ],
)
def test_a_store_has_no_rule_that_is_passed_over(read, files, title, cell):
    with pytest.raises(uc.InputError, match=re.escape(f"'{title}'")):
        read(**files(storage=STORE.format(title, cell)))


def test_an_unknown_value_in_a_formula_is_a_question(read, files):
    mapping = {"storage": {"columns": {"round_trip": "k / 100"}}}
    with pytest.raises(uc.InputError, match="holds 'n/a': 'k' needs a value"):
        read(**files(storage=STORE.format("k", "n/a")), mapping=mapping)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MaximumPower,MaximumStorage\n200,2.4", "'MaximumStorage' has no unit.*0.012 h"),
        ("Power (MW),Energy\n5,20000", "'Energy' has no unit.*4000 h"),
        ("Power (MW),Energy (GWh),Initial energy\n500,12,6", "'Initial energy' has no unit.*beside 'Energy"),
        ("Power (kW),Charge max,Energy (MWh)\n5000,4000,20", "'Charge max' has no unit.*beside 'Power"),
        ("Power,Energy (kWh)\n50,20000", "'Power' has no unit.*beside 'Energy"),
        ("Power,Energy,min_soc,max_soc\n50,200,0.1,200", "'min_soc' looks like a share"),
        ("Power,Energy,Energy min,Initial SoC\n50,200,150,50", "'Initial SoC' looks like a share"),
        ("project,technology,rating_mw,size_mwh\nb,Battery,50,200", "(?s)'rating_mw'.*'size_mwh'"),
        ("kind,rating_mw,size_mwh\nBattery,50,200", "(?s)'rating_mw'.*'size_mwh'"),
    ],
)
def test_a_stores_unit_of_measure_that_may_be_another_is_a_question(read, files, text, message):
    with pytest.raises(uc.InputError, match=message):
        read(**files(storage=text))


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        (STORE.format("Energy min,Initial energy", "1,5"), {"energy_min": 1, "initial_energy": 5}),
        (STORE.format("Self-discharge (%/day)", 2.4), {"standing_loss": 0.001}),
        (STORE.format("Self-discharge (% per day)", "2.4%"), {"standing_loss": 0.001}),
        (STORE.format("Chemistry,Site,Cycles", "LFP,Hill,-"), {"charge_max": 50}),
        ("Name,Power,Energy\nS,50,200\nLake,50,200000", {"energy_max": 200}),
        (
            "name,bidding_EOM,max_power_charge,max_power_discharge,min_soc,max_soc,natural_inflow\n"
            "S,naive,40,50,1,200,1.2",
            {"charge_max": 40, "energy_min": 1, "energy_max": 200},
        ),
        (DISPA_SET, {"charge_max": 0, "energy_max": 200, "standing_loss": 0.001}),
    ],
)
def test_ordinary_stores_are_read(read, files, text, fields):
    store = read(**files(storage=text)).storage[0]
    assert {name: getattr(store, name) for name in fields} == pytest.approx(fields)


def test_a_mapped_name_settles_the_other_names(read, files):
    tables = files(storage="GEN UID,Storage,Power,Energy\nS,S_head,50,200")
    problem = read(**tables, mapping={"storage": {"columns": {"name": "GEN UID"}}})
    assert problem.storage == (uc.Storage("S", 50, 200),)


def test_a_lone_energy_of_one_is_a_doubt(read, files):
    with pytest.warns(uc.UCWarning, match="'Final energy' looks like a share.*for now it is MWh"):
        assert read(**files(storage=STORE.format("Final energy", 1))).storage[0].final_min == 1


def test_a_mapping_adds_to_a_tools_conventions_for_stores(read, files):
    mapping = {"storage": {"columns": {"discharge_cost": 5}}}
    (store,) = read(**files(storage=DISPA_SET), mapping=mapping).storage
    assert (store.energy_max, store.charge_max, store.discharge_cost) == (200, 0, 5)
    with pytest.raises(uc.InputError, match="a store's minimum load: S"):
        read(**files(storage=DISPA_SET.replace("0,200", "0.3,200")))


def test_a_note_tells_when_a_mapping_replaces_a_tools_conventions(read):
    problem = read("p_nom,p_min_pu\n100,0.3", mapping={"columns": {"linear": 5}})
    assert any("PyPSA's conventions do not apply" in note for note in problem.notes)


def test_costs_in_side_tables_count_as_often_as_the_problems_own(read, files):
    weighted = replace(read(PLACED, period_hours=0.5), period_weight=10)
    weighted = replace(weighted, units=[replace(weighted.units[0], bus="n")])
    tables = files(
        storage=STORE.format("Bus,Discharge cost,Final value", "n,3,7"),
        lines=LINES.format("Overflow cost", 100),
        buses="Bus,Load\nn,1\ns,3",
    )
    problem = uc.load(weighted, **tables)
    store, line = problem.storage[0], problem.network.lines[0]
    assert (store.discharge_cost, store.final_value, line.overflow_cost) == (15, 70, 500)


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        *((title, "yes") for title in ("Out of service", "Disabled", "Open", "Retired")),
        *((title, 0) for title in ("Enabled", "Online", "Connected", "Available", "Built")),
        *((title, "n/a") for title in ("In service", "Emergency limit")),
    ],
)
def test_a_line_that_may_be_out_or_limited_is_a_question(network, title, cell):
    with pytest.raises(uc.InputError, match=f"'{title}' (may say|needs a value)"):
        network(LINES.format(title, cell))


@pytest.mark.parametrize(
    ("title", "cell"), [("TTCBck", 20), ("SecurityFactor", 0.67), ("Backward (MW)", 20), ("carrier", "DC")]
)
def test_an_unknown_column_of_lines_is_a_doubt(network, title, cell):
    with pytest.warns(uc.UCWarning, match=re.escape(title)):
        network(LINES.format(title, cell))


def test_an_open_line_is_left_out_and_its_plain_data_pass(network):
    lines = "From,To,X,Limit,Status,R,Length,kV\nn,s,0.1,50,open,1,9,400\nn,s,0.2,60,Closed,1,9,132"
    assert network(lines).lines == (uc.Line("L2", "n", "s", 0.2, 60),)


def test_ohms_at_several_voltages_are_a_question(network):
    lines = "From,To,X (ohm),Limit,kV\nn,s,32,50,400\nn,s,32,50,200"
    with pytest.raises(uc.InputError, match="'kV' has several levels"):
        network(lines)
    one_level = lines.replace("200", "400")
    with pytest.raises(uc.InputError, match="'BaseKV' has several levels"):
        network(one_level, "Bus,Load,BaseKV\nn,1,400\ns,3,132")
    assert len(network(one_level).lines) == 2
    mapped = network(lines, mapping={"lines": {"columns": {"reactance": "[X (ohm)] / (kV * kV)"}}})
    assert [line.reactance for line in mapped.lines] == pytest.approx([0.0002, 0.0008])


def test_buses_without_loads_are_in_the_one_message(read, files, tmp_path):
    tables = files(lines=LINES.format("Note", ""), buses="Bus,Peak (MW)\nn,10\ns,30")
    with pytest.raises(uc.InputError, match=r"(?s)buses.csv: nothing says.*Not read: Peak \(MW\)") as error:
        read(PLACED, **tables)
    assert "units.csv" not in str(error.value)
    with pytest.raises(uc.InputError, match="(?s)storage.csv: 'Cycles'.*buses.csv: nothing says"):
        read(PLACED, **tables, **files(storage=STORE.format("Cycles", 1)))


@pytest.mark.parametrize(
    "title",
    ["No load fuel (MMBtu/h)", "No-load consumption (GJ/h)", "Fixed fuel", "Idle fuel", "Fuel use (t/h)"],
)
def test_fuel_that_is_not_read_is_a_question(read, title):
    text = f"Pmax,Heat rate,Fuel price,CO2 (kg/GJ),{title}\n200,8,3,56,100"
    with pytest.raises(uc.InputError, match=re.escape(f"units.csv: '{title}' counts fuel")):
        read(text)
    assert read(text, mapping={"ignore": [title]}).units[0].cost == uc.Quadratic(0, 24)


@pytest.mark.parametrize("title", ["Start fuel (GJ)", "Start fuel"])
def test_a_draft_does_not_offer_to_ignore_what_a_fuel_price_makes_known(read, files, title):
    text = f"Pmax,Heat rate (GJ/MWh),{title}\n200,8,100"
    draft = mapping_draft(files(table=text)["table"], None, None)
    assert "ignore = " not in draft
    assert read(text, mapping=tomllib.loads(draft), fuel_price=3).units[0].start_cost(9) == 300


def test_several_currencies_are_a_doubt(read, files):
    with pytest.warns(uc.UCWarning, match="euros in 'MC .euros/MWh.', dollars in 'Start cost"):
        read("Pmax,MC (euros/MWh),Start cost (dollars)\n200,20,500")
    with pytest.warns(uc.UCWarning, match="dollars in .*, pounds in 'Charge cost"):
        read("Pmax,MC ($/MWh)\n200,20", **files(storage=STORE.format("Charge cost (£/MWh)", 1)))
    read("Pmax,MC (USD/MWh),Start cost (k$)\n200,20,5")


@pytest.fixture
def windy(read, files):
    def load(titles, of_gas, of_wind):
        text = f"Name,Fuel,Pmax,{titles}\nA,gas,200,{of_gas}\nW,wind,50,{of_wind}"
        mapping = {"columns": {"renewable": "Fuel == 'wind'"}}
        return read(text, mapping=mapping, **files(series="Unit,Available (MW)\nW,20"))

    return load


@pytest.mark.parametrize(
    "table", [("a,b,c", "100,10,0.01", "0,7,0"), ("Heat rate,Fuel price,VOM", "8,3,2", "2,3,1")]
)
def test_a_renewable_keeps_its_cost_per_mwh(windy, table):
    assert windy(*table).renewables == (uc.Renewable("W", [20, 20], price=7),)


@pytest.mark.parametrize(
    ("title", "lost"),
    [("Pmin", "Pmin"), ("Must run", "must-run"), ("No load", "no-load cost"), ("Ramp (MW/h)", "ramp limit")],
)
def test_a_renewable_loses_no_rule(windy, title, lost):
    with pytest.raises(uc.InputError, match=f"unit W .*would lose its {lost}"):
        windy(f"MC,{title}", "10,", ",1")


def test_rts_gmlcs_hydro_is_sent_to_the_series(shared):
    with pytest.raises(uc.InputError, match=r"--series\): 122_HYDRO_1"):
        uc.load(shared / "data/tables/rts_gmlc/gen.csv", demand=[3000])


@pytest.mark.parametrize("other", [{}, {"Energy (MWh)": [200]}])
def test_the_sheet_named_units_wins_with_a_warning(tmp_path, other):
    units = pd.DataFrame({"Name": ["A"], "Pmax": [200], "Marginal cost": [20]})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        units.assign(Name="N", **other).to_excel(book, sheet_name="Candidates", index=False)
        units.to_excel(book, sheet_name="Units", index=False)
    with pytest.warns(uc.UCWarning, match="sheet 'Candidates' also has a Pmax and a cost"):
        assert list(uc.load(tmp_path / "book.xlsx", demand=[50]).unit_names) == ["A"]


@pytest.mark.parametrize(
    ("buses", "question"),
    [
        ("Bus,Share\nn,-0.2\ns,1.2", "cell A2: its Share is negative"),
        ("Bus,Load,Share\nn,50,\ns,,0.4", "some buses have a Load and others a Share"),
    ],
)
def test_shares_that_would_count_as_megawatts_are_a_question(network, buses, question):
    with pytest.raises(uc.InputError, match=f"buses.csv: .*{question}"):
        network(LINES.format("Note", ""), buses)


def test_a_negative_load_stays_as_it_is(read, files):
    problem = read(PLACED, **files(lines=LINES.format("Note", ""), buses="Bus,Load\nn,-10\ns,30"))
    assert problem.bus_loads.tolist() == [[[-10, 60], [-10, 70]]]


@pytest.mark.parametrize(
    ("titles", "cells", "question"),
    [
        *(("Type", kind, f"its Type is '{kind}'") for kind in ("HVDC link", "DC line", "VSC-HVDC", "dc_tie")),
        ("Type,Overflow cost", "link,300", "a link has one hard Limit"),
        ("Type,Emergency limit", "link,70", "a link has one hard Limit"),
    ],
)
def test_what_a_link_would_lose_is_a_question(network, titles, cells, question):
    with pytest.raises(uc.InputError, match=f"lines.csv: the row of cell A2: {question}"):
        network(LINES.format(titles, cells))


def test_plain_types_of_lines_and_links_pass(network):
    assert network(LINES.format("Type,Emergency limit", "HVDC,50")).links == (uc.Link("L1", "n", "s", 50),)
    assert len(network(LINES.format("Type", "AC cable")).lines) == 2


@pytest.mark.parametrize("value", [0, 1.2])
def test_an_emergency_limit_below_the_limit_is_a_doubt(network, value):
    with pytest.warns(uc.UCWarning, match=f"line L1 has an Emergency limit of {value} MW, below"):
        assert network(LINES.format("Emergency limit", value)).lines[0].emergency_limit == value


@pytest.mark.parametrize(
    ("title", "kept", "out"),
    [
        ("In service", "yes", "no"),
        ("Active", 1, 0),
        ("is_enabled", "TRUE", "FALSE"),
        ("Retired", "no", "yes"),
    ],
)
def test_a_unit_that_may_be_out_of_service_is_a_question(read, title, kept, out):
    units = f"Name,Pmax,Marginal cost,{title}\nA,100,20,{kept}\nB,50,5,{{}}"
    with pytest.raises(uc.InputError, match=f"units.csv: '{title}' may say which units are in service"):
        read(units.format(out))
    assert len(read(units.format(kept)).units) == 2
    assert len(read(units.format(out), mapping={"ignore": [title]}).units) == 2


def test_keep_answers_which_units_are_in_service(read):
    units = "Name,Pmax,Marginal cost,In service\nA,100,20,yes\nB,50,5,no"
    assert [u.name for u in read(units, mapping={"keep": "[In service] == 'yes'"}).units] == ["A"]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (STORE.format("Self discharge", 0.5), "(%/day)"),
        (STORE.format("Self discharge (/h)", 0.5), "(%/h)"),
        (STORE.format("Self discharge (%)", 3), "(%/day)"),
        (STORE.format("Loss", "3%"), "(%/day)"),
        ("Name,Power (MW),Duration\nS,50,240", "(h) or (min)"),
        ("Name,Power (MW),Discharge time\nS,50,30\nT,50,15", "(h) or (min)"),
    ],
)
def test_a_loss_or_duration_that_may_be_in_another_unit_is_a_question(read, files, text, cure):
    with pytest.raises(uc.InputError, match=re.escape(cure)):
        read(**files(storage=text))


def test_a_plausible_bare_loss_or_duration_is_read_with_a_doubt(read, files):
    with pytest.warns(uc.UCWarning, match="0.1% an hour"):
        assert read(**files(storage=STORE.format("Standing loss", 0.001))).storage[0].standing_loss == 0.001
    with pytest.warns(uc.UCWarning, match="hours or minutes"):
        stores = read(**files(storage="Name,Power,Duration\nS,50,4\nT,10,100")).storage
    assert [store.energy_max for store in stores] == [200, 1000]


@pytest.mark.parametrize(
    ("columns", "cells", "loss"),
    [
        ("Duration,Self discharge", "4,0", 0),
        ("Duration (min),Self discharge (%/h)", "240,0.5", 0.005),
        ("Duration (h),Self discharge (1/h)", "4,0.5", 0.5),
    ],
)
def test_a_clear_loss_and_duration_pass(read, files, columns, cells, loss):
    (store,) = read(**files(storage=f"Name,Power,{columns}\nS,50,{cells}")).storage
    assert (store.energy_max, store.standing_loss) == pytest.approx((200, loss))


@pytest.mark.parametrize("title", ["Limit (A)", "Limit (kA)", "Rating (pu)", "max_i_ka", "Imax", "Ampacity"])
def test_a_limit_that_cannot_be_read_is_a_question(network, title):
    lines = f"From,To,X,{title}\nn,s,0.1,500"
    with pytest.raises(uc.InputError, match=re.escape(f"'{title}' looks like a limit")):
        network(lines)
    assert network(lines, mapping={"lines": {"columns": {"limit": f"[{title}] / 4"}}}).lines[0].limit == 125
    with pytest.warns(uc.UCWarning, match="no line has a limit"):
        network(lines, mapping={"lines": {"ignore": [title]}})
    with pytest.warns(uc.UCWarning, match=re.escape(title)):
        assert network(LINES.format(title, 500)).lines[0].limit == 50


def test_an_emergency_limit_that_cannot_be_read_is_a_question(network):
    with pytest.raises(uc.InputError, match=re.escape("head it 'Emergency limit (MW)'")):
        network(LINES.format("Emergency limit (A)", 500))


@pytest.mark.parametrize(("on", "off"), [(1, 0), ("yes", "no")])
def test_a_bare_status_of_0_is_a_doubt(read, on, off):
    units = f"Name,Pmax,Marginal cost,{{}}\nA,150,20,{on}\nB,50,10,{off}"
    with pytest.warns(uc.UCWarning, match="unit B .* out of service; head it 'Initially on'"):
        problem = read(units.format("Status"))
    assert [unit.initially_on for unit in problem.units] == [True, False]
    for title in ("Initially on", "Initial status"):
        assert read(units.format(title)).units == problem.units
