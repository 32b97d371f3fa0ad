"""Demand as grid operators and other models save it."""

import numpy as np
import pandas as pd
import pytest
from helpers import draws, seeds
from hypothesis import given, settings

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("error::uc_torch.UCWarning")
FLEET = pd.DataFrame({"Pmax": [900], "Marginal cost": [20]})
SUM = {"demand_columns": "sum"}


@pytest.mark.parametrize(
    ("text", "options", "demand"),
    [
        ("Time Stamp|G|H|I;6/14/24 0:00|5|30|2;6/14/24 1:00|7|31|2", SUM, [37, 40]),
        ("H|I|J;30|5|1;33|7|2", SUM, [36, 42]),
        ("Hour|SE|NO|T;1|5|30|2;2|7|30|3", SUM, [37, 40]),
        ("Hour|P|Q|R|S;1|100|50|30|20;2|110|55|33|22", SUM, [200, 220]),
        ("Stunde|Nord|Süd;1|5|6;2|7|9;3|1|1", SUM, [11, 16, 2]),
        ("Hour|North|South|ISO;1|12.2|8.1|20.4;2|13|7|20", SUM, [20.3, 20]),
        ("Hour|North|South|Total;1|12|8|20;2|13|8|21", {}, [20, 21]),
        ("Hour|Load|Price|Temperature;1|50|31|7;2|60|35|8", {}, [50, 60]),
        ("Time_Index|Voll|Demand_MW_z1|Demand_MW_z2;1|9000|12|8;2||13|9", SUM, [20, 22]),
        ("t|L_1|L_2|x;1|12|8|1;2|13|9|5", {"demand_columns": "l_*"}, [20, 22]),
        ("t|a|b|c;1|12|8|1;2|13|9|5", {"demand_columns": "a, c"}, [13, 18]),
        ("t|a|b|c;1|12|8|1;2|13|9|5", {"demand_columns": ["b", "c"]}, [9, 14]),
        (
            "Time|Name|PTID|Load;1/1/24 0:00|A|7|5;1/1/24 0:00|B|9|6;1/1/24 1:00|A|7|7;1/1/24 1:00|B|9|9",
            SUM,
            [11, 16],
        ),
        ("Hour|kW load;1|50000;2|60000", {}, [50, 60]),
        ("Hour|LoadGW;1|0.05;2|0.06", {}, [50, 60]),
        ("Hour|load_kw_actual;1|50000;2|60000", {}, [50, 60]),
        ("Hour|Load [kW] (DE);1|50000;2|60000", {}, [50, 60]),
        ("Load in kW|;Hour|Load;1|50000;2|60000", {}, [50, 60]),
        ("Hour|Load|Unit;1|50000|kW;2|60000|kW", {}, [50, 60]),
        ("Time|Load (MWh);0:00|25;0:30|30", {}, [50, 60]),
        ("Time|Load (MWh/h);0:00|50;0:30|60", {}, [50, 60]),
        ("Period|Load (kWh);1|12500;2|15000", {"period_hours": 0.25}, [50, 60]),
        ("Created|2024-06-04;Version|3;Hour|Load;1|50;2|60", {}, [50, 60]),
        ('# Made in 2024;"Hour"|"Load";"1"|"50";"2"|"60"', {}, [50, 60]),
        ("Hour|Day 1|Day 2|Year 2030;1|20|22|30;2|21|23|31", SUM, [72, 75]),
        ("Hour|Weekday|Weekend;1|20|18;2|21|19", SUM, [38, 40]),
        ("Hour|Day|Night;1|20|18;2|26|19", SUM, [38, 45]),
        ("Hourly load|Day ahead;20|22;21|35", SUM, [42, 56]),
        ("Hour|Load;0-1|50;1-2|60", {}, [50, 60]),
        ("Year|Month|Day|Hour|Load;2024|Jun|4|1|50;2024|Jun|4|2|60", {"start": "2024-06-04"}, [50, 60]),
        ("Date|Hr_End|MW;2024-11-03|01|5;2024-11-03|02|6;2024-11-03|02X|7;2024-11-03|03|8", {}, [5, 6, 7, 8]),
        ("Hour|Load (scaled) (North) (our own);1|50;2|60", {}, [50, 60]),
    ],
)
def test_columns_and_measures(read, text, options, demand):
    problem = read(demand=text.replace(";", "\n").replace("|", ","), **options)
    assert problem.demand[0] == pytest.approx(demand)


@pytest.mark.parametrize("measure", ["(hp)", "[TJ]", "(MVA)", "(10 MW)", "(furlongs)", "BTU", "(MWh/year)"])
def test_an_unknown_measure_is_an_error(read, measure):
    with pytest.raises(uc.InputError, match="unit of measure in 'Load"):
        read(demand=f"Hour,Load {measure}\n1,50\n2,60")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Hour,North,South,R\n1,40,30,5\n2,50,30,6", SUM, "'R' is read as reserve"),
        ("Hour,North,South,Total\n1,40,30,90\n2,50,30,99", SUM, "'Total' looks like a total"),
        ("Hour,Load,Wind\n1,40,30\n2,50,30", {}, "'Wind' looks like supply"),
        ("Hour,Load\n1,40000\n2,50000", {}, "peaks at 50,000 MW"),
        ("Year,Month,Day,Hour,Load\n2016,2,28,24,40\n2016,3,1,1,50\n2016,3,1,2,60", {}, "dates jump"),
        ("Season,Period,Load\na,1,4\na,2,5\nb,1,6\nb,2,7", {}, "starts again for each 'Season'"),
        ("Hour,Industrial load,Exchange\n1,40,30\n2,50,30", {}, "'Industrial load' .* may be something else"),
        ("Hour,Wind\n1,40\n2,50", {}, "'Wind' is read as the demand"),
        ("Hour,Load,Load shed\n1,40,3\n2,50,3", SUM, "Load shed looks like supply or the like"),
    ],
)
def test_a_doubt_is_a_warning(read, text, options, message):
    with pytest.warns(uc.UCWarning, match=message):
        read(demand=text, **options)


def test_every_column_is_accounted_for(read):
    notes = " ".join(read(demand="Hour,N,S,Total,Who,Reserve\n1,4,3,7,x,1\n2,5,3,8,y,1", **SUM).notes)
    assert "'Hour' as time; 'N', 'S' as demand, added up; 'Reserve' as reserve" in notes
    assert "ignored in the demand table: 'Total', 'Who'" in notes


def minutes(count):
    return pd.Timedelta(minutes=count)


def ends_of(times, step):
    return [f"{m // 60:02}:{m % 60:02}" for m in times.hour * 60 + times.minute + step]


LAYOUTS = [
    lambda t, step: {"time": [x.isoformat() for x in t]},
    lambda t, step: {"datetime_beginning_ept": t.strftime("%m/%d/%Y %I:%M:%S %p")},
    lambda t, step: {"Zeit": t.strftime("%d.%m.%y %H:%M")},
    lambda t, step: {
        "MTU (CET)": t.strftime("%d.%m.%Y %H:%M - ") + (t + minutes(step)).strftime("%d.%m.%Y %H:%M")
    },
    lambda t, step: {"Date": t.strftime("%b %d, %Y"), "Start": t.strftime("%I:%M %p")},
    lambda t, step: {"Date": t.strftime("%Y/%m/%d"), "Time": t.strftime("%H:%M-") + ends_of(t, step)},
    lambda t, step: {"Hour Ending": t.strftime("%m/%d/%Y ") + ends_of(t, step)},
    lambda t, step: {"Year": t.year, "Month": t.month, "Day": t.day, "Hour": t.hour, "Minute": t.minute},
    lambda t, step: {
        "SETTLEMENT_DATE": t.strftime("%d-%b-%Y"),
        "SETTLEMENT_PERIOD": (t - t.normalize()) // minutes(step) + 1,
    },
    lambda t, step: (
        {"Delivery Date": t.strftime("%Y%m%d"), "Delivery Hour": t.hour + 1}
        | ({"Delivery Interval": t.minute // step + 1} if step < 60 else {})
    ),
]
CHANGES = [
    *(("America/Chicago", day) for day in ("2024-03-10", "2024-11-03", "2024-06-04")),
    *(("Europe/Berlin", day) for day in ("2023-03-26", "2023-10-29")),
    *(("Europe/London", day) for day in ("2022-03-27", "2022-10-30")),
]


@settings(max_examples=draws(120))
@given(seeds)
def test_a_day_comes_whole_from_any_layout_of_local_time(seed):
    draw = np.random.default_rng(seed)
    zone, day = CHANGES[draw.integers(len(CHANGES))]
    step = int(draw.choice([15, 30, 60]))
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-2, 3))
    times = pd.date_range(first, last, freq=f"{step}min", tz=zone, inclusive="left")
    columns = LAYOUTS[draw.integers(len(LAYOUTS))](times, step)
    load = 100.0 + np.arange(len(times))
    table = pd.DataFrame(columns | {"Load (MW)": load})
    whole = uc.load(FLEET, demand=table)
    assert whole.period_hours == step / 60 and whole.demand[0].tolist() == load.tolist()
    wanted = load[times.strftime("%Y-%m-%d") == day]
    window = uc.load(FLEET, demand=table, start=day, periods=len(wanted))
    assert window.demand[0].tolist() == wanted.tolist()


def test_the_start_is_in_the_files_own_time_unless_it_has_an_offset(read):
    text = "time,load\n" + "".join(f"2024-06-04T0{h}:00+02:00,{50 + h}\n" for h in range(6))
    assert read(demand=text, start="2024-06-04T01:00", periods=2).demand.tolist() == [[51, 52]]
    assert read(demand=text, start="2024-06-04T01:00Z", periods=2).demand.tolist() == [[53, 54]]
    with pytest.raises(uc.InputError, match="run from 2024-06-04T00:00 to 2024-06-04T05:00"):
        read(demand=text, start="2024-07-04")


def test_only_a_change_of_the_clocks_excuses_a_gap(read):
    rows = "time,mw\n{0} 0:00,50\n{0} 1:00,51\n{1}{0} 3:00,52\n{0} 4:00,53"
    for skipped in ("", "3/10/24 2:00,\n"):
        problem = read(demand=rows.format("3/10/24", skipped), start="2024-03-10")
        assert problem.demand.tolist() == [[50, 51, 52, 53]] and "clocks change" in " ".join(problem.notes)
    with pytest.raises(uc.InputError, match="cell A4 .*equal steps"):
        read(demand=rows.format("3/17/24", ""))
    with pytest.raises(uc.InputError, match="equal steps|no date"):  # pandas 2 has no dates after 2262
        read(demand=rows.format("3/17/2999", ""))
    with pytest.raises(uc.InputError, match="cell B4 .*must be a number"):
        read(demand=rows.format("3/17/24", "3/17/24 2:00,\n"))


def test_a_long_export_with_its_days_out_of_order(read):
    times = pd.date_range("2010-01-01 01:00", periods=24 * 400, freq="h")
    days = np.array([f"{t},{i % 89 + 1}" for i, t in enumerate(times)]).reshape(-1, 24)[::-1]
    text = "\n".join(["Some operator", "Datetime,PJME_MW", *days.ravel(), "Source: our own"])
    problem = read(demand=text, start="2010-07-01T12:00", periods=48)
    first = times.get_loc("2010-07-01 12:00")
    assert problem.demand[0].tolist() == [i % 89 + 1 for i in range(first, first + 48)]
    with pytest.raises(uc.InputError, match="cell C5000 .*beyond the last heading"):
        read(demand=text.replace(days.ravel()[4997], days.ravel()[4997] + ",500"))


def zones(header, times=(1, 2, 3), names=("Hill", "Vale")):
    loads = iter([50, 64, 71, 20, 35, 26])
    return "\n".join([header, *(f"{name},{time},{next(loads)}" for name in names for time in times)])


@pytest.mark.parametrize(
    "text",
    [
        zones("LOAD_ZONE,TIMEPOINT,zone_demand_mw"),
        zones("load_zone,timepoint,load_mw", (2030010106, 2030010112, 2030010118)),
        zones("Region,Timeslice,MW", ("night", "noon", "dusk")),
        zones("Zone,Hour,Load", names=(101, 205)),
        zones("LOAD_ZONE,time_index,demand", names=(7, 9)),
        "Zone,Period,Load\nHill,1,50\nHill,2,64\nHill,3,71\nVale,3,26\nVale,1,20\nVale,2,35",
        "Period,Zone,Load\n1,Hill,50\n1,Vale,20\n2,Hill,64\n2,Vale,35\n3,Hill,71\n3,Vale,26",
    ],
)
def test_zones_are_never_joined_end_to_end(read, text):
    assert read(demand=text, **SUM).demand.tolist() == [[70, 99, 97]]
    with pytest.raises(uc.InputError, match="several columns or zones .*--demand-columns"):
        read(demand=text)


@pytest.mark.parametrize("options", [{}, SUM])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (zones("Gebiet,Stunde,Last"), "a row for each 'Gebiet' and 'Stunde'; head the time Period"),
        (zones("place,k,Load", "abc", (4, 9)), "a row for each 'place' and 'k'"),
        ("Zone,Load\nHill,50\nHill,64\nVale,20\nVale,35", "several 'Zone', but no heading names the time"),
        (zones("Name,Period,Load").removesuffix("\nVale,3,26"), "each 'Name' must have each time once"),
        (zones("Name,Period,Load").replace("Hill,1", "HILL,1"), "each 'Name' must have each time once"),
        ("Timepoint,Load\n3,50\n2,60\n1,70\n2,80", "earlier than the one before"),
        ("Time,Price\n0:00,50\n1:00,64", "no column is the demand: 'Price'"),
        ("Time,Manual_Load_Reduction\n0:00,50\n1:00,64", "no column is the demand"),
    ],
)
def test_what_may_be_no_demand_is_refused(read, text, options, message):
    with pytest.raises(uc.InputError, match=message):
        read(demand=text, **options)


def test_a_column_that_is_no_demand_is_taken_only_by_name(read):
    text = "Time,Thermal_Generation,Manual_Load_Reduction,Wind\n0:00,150,90,12\n1:00,140,110,15"
    with pytest.raises(uc.InputError, match="none is the whole demand"):
        read(demand=text)
    assert read(demand=text, demand_columns="Thermal_Generation").demand.tolist() == [[150, 140]]
    with pytest.raises(uc.InputError, match="'Stunde' counts like a time"):
        read(demand="Nord,Süd,Stunde\n5,6,1\n7,9,2\n8,8,3", **SUM)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "form", "minutes"),
    [
        ("Time", "5/{}/30 {}:{:02}", 60),
        ("Time", "2030-05-{} {:02}:{:02}", 30),
        ("Date,Hour", "2030-05-{},{}", 60),
    ],
)
def test_a_midnight_after_the_last_time_of_its_date_ends_that_day(read, header, form, minutes, order):
    ends = [(day, at // 60 % 24, at % 60) for day in (13, 14, 15) for at in range(minutes, 1441, minutes)]
    rows = [f"{form.format(*end)},{count}" for count, end in enumerate(ends, 1)]
    text, day = "\n".join([f"{header},Load", *rows[::order]]), len(ends) // 3
    assert read(demand=text).demand[0].tolist() == list(range(1, 3 * day + 1))
    assert read(demand=text, start="2030-05-14", periods=day).demand[0].tolist() == list(
        range(day + 1, 2 * day + 1)
    )


@pytest.mark.parametrize(
    ("without", "twice", "message"),
    [
        (["2030-03-09 07:00"], [], "no row has the time 2030-03-09 07:00;"),
        (
            ["2030-03-11 07:00", "2030-03-11 08:00"],
            [],
            "time 2030-03-11 07:00, nor any up to 2030-03-11 08:00;",
        ),
        ([], ["2030-03-11 05:00"], "the time 2030-03-11 05:00 is there twice;"),
    ],
)
def test_the_true_fault_is_named_among_unsorted_days_and_a_change_of_the_clocks(
    read, without, twice, message
):
    times = [f"2030-03-{day:02} {hour:02}:00" for day in (11, 10, 9) for hour in range(24)]
    kept = [time for time in times if time not in (*without, "2030-03-10 02:00")]
    with pytest.raises(uc.InputError, match=message):
        read(demand="\n".join(["Datetime,Load", *(f"{time},50" for time in kept + twice)]))
