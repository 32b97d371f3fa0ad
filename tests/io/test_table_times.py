"""Times, zones and profiles in the tables of demand and series: read rightly, or refused with the cure."""

import io
from dataclasses import replace

import pandas as pd
import pytest

import uc_torch as uc

pytestmark = pytest.mark.filterwarnings("error::uc_torch.UCWarning")
SUM = {"demand_columns": "sum"}
WINDY = "Name,Type,Pmax,Marginal cost\nA,gas,200,20\nW,wind,50,\nP,solar,40,0"
AUTUMN = pd.date_range("2023-11-04 22:00", periods=8, freq="h", tz="America/New_York")


def table(header, rows):
    return "\n".join([header, *rows])


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def two_days(header, form, hours):
    return table(header, (f"{form.format(day, hour)},{50 + hour}" for day in (2, 3) for hour in hours))


BY_PERIOD = two_days("Year,Month,Day,Period,Load", "2030,1,{},{}", range(1, 25))
HOUR_ENDING = two_days("Date,Hour ending,Load", "2030-01-0{},{}", range(1, 25))
STAMP = "2030-01-0{} {:02}:00"


@pytest.mark.parametrize("is_by_zone", [False, True])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Time,Zone,Load (MW)", "{0:%Y-%m-%d %H:%M},Z{1},{2}"),
        ("Time,Bus,Load (MW)", "{0:%Y-%m-%d %H:%M},{1},{2}"),
        ("Time Stamp,Time Zone,Name,PTID,Integrated Load", "{0:%m/%d/%Y %H:%M:%S},{0:%Z},Z{1},6175{1},{2}"),
    ],
)
def test_zones_span_the_hour_that_comes_twice(read, header, form, is_by_zone):
    rows = [(time, zone, zone * (10 + n)) for n, time in enumerate(AUTUMN) for zone in (1, 2, 4)]
    rows = sorted(rows, key=lambda row: row[1] * is_by_zone)
    text = table(header, (form.format(*row) for row in rows))
    assert read(demand=text, **SUM).demand.tolist() == [list(range(70, 126, 7))]
    assert read(demand=text, periods=2, **SUM).demand.tolist() == [[70, 77]]


@pytest.mark.parametrize("heading", ["Time Zone", "time_zone", "TZ", "Zone"])
def test_a_time_zone_is_no_zone_of_load(read, heading):
    rows = (f"{time:%Y-%m-%d %H:%M,%Z},{50 + n}" for n, time in enumerate(AUTUMN))
    assert read(demand=table(f"Time,{heading},Load", rows)).demand.tolist() == [list(range(50, 58))]


def test_days_under_a_foreign_heading(read):
    rows = "Mo,1,51\nMo,2,52\nDi,1,61\nDi,2,62"
    with pytest.warns(uc.UCWarning, match="joined end to end"):
        assert read(demand=f"Tag,Period,Load\n{rows}").demand.tolist() == [[51, 52, 61, 62]]
    with pytest.raises(uc.InputError, match="head it Day if they follow each other"):
        read(demand=f"Päivä,Period,Load\n{rows}")
    assert read(demand=f"Day,Period,Load\n{rows}").demand.tolist() == [[51, 52, 61, 62]]


@pytest.mark.parametrize("heading", ["Demand before curtailment", "Demand + loss (MW)", "Load incl. loss"])
def test_the_only_demand_is_taken_whatever_follows_in_its_heading(read, heading):
    with pytest.warns(uc.UCWarning, match="is read as the demand"):
        assert read(demand=f"Hour,{heading},Temp\n1,55,3\n2,66,4").demand.tolist() == [[55, 66]]


@pytest.mark.parametrize(
    "index",
    [(0, 15, 30, 45), (15, 30, 45, 60), (101, 102, 103), (0, 0.5, 1), (0, 30, 0, 30), range(7, 30, 3)],
)
def test_an_index_is_not_added_to_the_load(read, index):
    text = table("k,North,South", (f"{k},50,{20 + n % 2}" for n, k in enumerate(index)))
    with pytest.raises(uc.InputError, match="'k' counts like a time"):
        read(demand=text, **SUM)
    assert read(demand=text, demand_columns="North,South", period_hours=1).demand[0, 0] == 70


def test_a_load_that_happens_to_rise_evenly_is_added(read):
    assert read(demand="N,S\n50,5\n60,6\n70,7", **SUM).demand.tolist() == [[55, 66, 77]]
    assert read(demand="Hour,N,S\n1,0,5\n2,10,6\n3,20,7", **SUM).demand.tolist() == [[5, 16, 27]]


def periods_of_dates(dates, count):
    return table("Date,Period,Load", (f"2030-01-1{d},{n + 1},50" for d in range(dates) for n in range(count)))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Jahr,Hour,N,S\n2030,1,5,6\n2030,2,7,9", SUM, "'Jahr' counts like a time, or stands before it"),
        ("Land,Load\nDE,50\nDE,60\nFR,20\nFR,30", {}, "several 'Land'"),
        ("Utility,Load\nPGE,50\nSCE,60\nPGE,20\nSCE,30", SUM, "several 'Utility'"),
        ("Feeder,Load\n7,50\n7,60\n9,20\n9,30", SUM, "several 'Feeder'"),
        ("Hour,Load shed\n1,5\n2,6", {}, "no column is the demand"),
        ("Date,Load\n14 juin 2030 00:00,50\n14 juin 2030 01:00,60", {}, "cell A2 .*must be English"),
        ("Fecha,Hora,Load\n14-ene-2030,00:00,50\n14-ene-2030,01:00,60", {}, "cell A2 .*must be English"),
    ],
)
def test_demand_in_doubt_is_refused(read, text, options, message):
    with pytest.raises(uc.InputError, match=message):
        read(demand=text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Heure,Load (MWh)\n00h00,25\n00h30,26",
        "时间,Load\n2030年5月14日 00:00,50\n2030年5月14日 00:30,52",
        periods_of_dates(1, 36),
    ],
)
def test_an_hour_is_not_assumed_against_the_table(read, text):
    with pytest.raises(uc.InputError, match="give --period-hours"):
        read(demand=text)
    assert read(demand=text, period_hours=0.5).demand[0, 0] == 50
    assert read(demand=text, period_hours=1).period_hours == 1


@pytest.mark.parametrize(
    "text", ["Heure,Load\n00h00,50\n02h00,60", "Minuten,Load\n0,50\n15,60\n30,55", periods_of_dates(2, 12)]
)
def test_an_assumed_hour_in_doubt_is_warned_of(read, text):
    with pytest.warns(uc.UCWarning, match="give --period-hours"):
        assert read(demand=text).period_hours == 1


def timed(heading, offset="", column="A Available (MW)"):
    return two_days(f"{heading},{column}", STAMP + offset, range(24))


def loads(heading, offset=""):
    return timed(heading, offset, "Load")


MIDNIGHT_LAST = two_days("Time,A Available (MW)", STAMP, [*range(1, 24), 0])
UP_TO_24 = two_days("Time,A Available (MW)", STAMP, range(1, 25))
NEXT_MIDNIGHT = table(
    "Time,A Available (MW)",
    (f"{time},50" for time in pd.date_range("2030-01-02 01:00", periods=48, freq="h")),
)
FIVE_MINUTES = "Time,Load\n2030-01-02 00:00,50\n2030-01-02 00:05,60"
RANGE = "Unit,From,To,Available (MW)\nA,"


@pytest.mark.parametrize(
    ("demand", "series", "message"),
    [
        (loads("Time", "+01:00"), timed("Time (UTC)"), "one is in UTC"),
        (loads("utc_timestamp"), timed("Time", "+01:00"), "one is in UTC"),
        (loads("Time (CET)"), timed("Time", "Z"), "one is in UTC"),
        (BY_PERIOD, MIDNIGHT_LAST, "marks the ends"),
        (BY_PERIOD, UP_TO_24, "marks the ends"),
        (BY_PERIOD, NEXT_MIDNIGHT, "marks the ends"),
        (BY_PERIOD, "Date,Hour ending,A Available\n2030-01-02,3,50", "marks the ends"),
        (HOUR_ENDING, timed("Time"), "marks the ends"),
        (HOUR_ENDING, "Date,Time,A Available\n2030-01-03,0:00,50\n2030-01-03,1:00,50", "marks the ends"),
        (BY_PERIOD, RANGE + "2030-01-02,2030-01-03,0", "cell C2 .*whole day or its midnight"),
        (HOUR_ENDING, RANGE + "2030-01-03,,0", "cell B2 .*whole day or its midnight"),
        (BY_PERIOD, "Unit,Time,Available\nA,2030-01-03,0", "whole day or its midnight"),
        (BY_PERIOD, "Unit,Out,Back,Available\nA,2030-01-02 01:00,2030-01-02 05:00,0", "both hold dates"),
        (FIVE_MINUTES, "Unit,Hour,Available\nA,2,0", "counts hours"),
        (FIVE_MINUTES, RANGE + "H1,H2,0", "counts hours"),
        (BY_PERIOD, FIVE_MINUTES.replace("Load", "A Available"), "step by 5 minutes and the demand by 60"),
        (BY_PERIOD, RANGE + "2 janv 2030 01:00,,0", "must be English"),
    ],
    ids=lambda text: text.splitlines()[0],
)
def test_times_of_series_in_doubt_are_refused(read, demand, series, message):
    with pytest.raises(uc.InputError, match=message):
        read(demand=demand, series=frame(series))


@pytest.mark.parametrize(
    ("demand", "series"),
    [
        (loads("Time", "Z"), timed("Time (UTC)")),
        (loads("Time", "+01:00"), timed("Time (CET)")),
        (BY_PERIOD, timed("Time").replace(" 00:00", "")),
        (HOUR_ENDING, MIDNIGHT_LAST),
        (HOUR_ENDING, UP_TO_24),
    ],
    ids=lambda text: text.splitlines()[0],
)
def test_times_that_agree_are_matched(read, demand, series):
    own = frame(series)
    assert read(demand=demand, series=own).available["A"].tolist() == [list(map(float, own.iloc[:, 1]))]


def test_series_in_utc_beside_demand_of_no_time_zone_are_warned_of(read):
    with pytest.warns(uc.UCWarning, match="series are in UTC"):
        read(demand=loads("Time"), series=frame(timed("Time (UTC)")))


def test_whole_days_of_outage(read):
    for last in ("2030-01-03 23:00", "2030-01-09"):
        problem = read(demand=BY_PERIOD, series=frame(f"{RANGE}2030-01-03,{last},0"))
        assert problem.available["A"].tolist() == [[100] * 24 + [0] * 24]
    dates = frame(f"{RANGE}2030-01-02,2030-01-03,0").astype(dict.fromkeys(("From", "To"), "datetime64[s]"))
    with pytest.warns(uc.UCWarning, match="ends with the period of 0:00"):
        read(demand=BY_PERIOD, series=dates)


def test_a_wind_row_is_in_the_series_only_by_its_name(read):
    units = "Name,Pmax,Marginal cost,Fuel\n1,200,10,gas\n2,50,0,wind"
    with pytest.warns(uc.UCWarning, match="dropped wind"):
        problem = read(units, series=frame("Unit,Period,Available\n1,2,180"), drop_unsupported=True)
    assert list(problem.unit_names) == ["1"]


def test_only_a_units_profile_may_have_gaps(read):
    with pytest.warns(uc.UCWarning, match="P has no profile in period 2, and has its whole Pmax"):
        problem = read(WINDY, series=frame("Unit,Period,Available\nW,,9\nP,1,5"))
    assert problem.available["P"].tolist() == [[5, 40]]
    with pytest.raises(uc.InputError, match="W has no profile in period 2"):
        read(WINDY, series=frame("Unit,Period,Available\nW,1,9\nP,,5"))
    with pytest.raises(uc.InputError, match="P has no profile in period 1"):
        read(WINDY, series=frame("Period,W,P Cost factor\n1,9,2\n2,8,2"))


def test_a_profile_far_above_pmax(read):
    with pytest.raises(uc.InputError, match=r"cell C3 .*far above the 40 MW of P.*\(%\)"):
        read(WINDY, series=frame("Period,W,P\n1,45,30\n2,20,100"))
    assert read(WINDY, series=frame("Period,W,P (%)\n1,45,30\n2,20,100")).available["P"].tolist() == [
        [12, 40]
    ]
    with pytest.warns(uc.UCWarning, match="W reaches 80 MW, and is cut at its Pmax of 50"):
        problem = read(WINDY, series=frame("Period,W (MW),P\n1,45,30\n2,80,10"))
    assert problem.renewables[0].maximum.tolist() == [[45, 50]]


@pytest.mark.parametrize("name", ["P", "Max", "Power"])
def test_a_units_name_may_be_a_word_of_headings(read, name):
    series = frame(f"Period,{name} Available (MW)\n1,5\n2,7")
    assert read(f"Name,Pmax,MC\n{name},90,9", series=series).available[name].tolist() == [[5, 7]]


def test_a_cost_per_mwh_counts_as_often_as_its_period(read):
    problem = replace(read(period_hours=2), period_weight=365)
    added = uc.load(problem, series=frame("Unit,Cost adder ($/MWh)\nA,30")).cost_adder["A"]
    assert added.tolist() == [[30 * 2 * 365] * 2]


@pytest.mark.parametrize(
    ("header", "form"),
    [("Time", "04.06.2024 0{}:00"), ("Time", "6/4/24 {}:00"), ("Date,Hour", "04/06/2024,{}")],
)
def test_a_date_that_reads_both_ways_is_refused_until_the_start_tells(read, header, form):
    demand = table(f"{header},Load", (f"{form.format(hour)},50" for hour in range(3)))
    series = frame("Unit,Time,Available (MW)\nA,2024-06-04 01:00,70")
    with pytest.raises(uc.InputError, match=r"load.csv.*2024-04-06T00:00 or 2024-06-04T00:00.*--start"):
        read(demand=demand, series=series)
    problem = read(demand=demand, series=series, start="2024-06-04T00:00")
    assert problem.available["A"].tolist() == [[100, 70, 100]]


@pytest.mark.parametrize(("date", "meant"), [("04.04.2024", "2024-04-04"), ("14/06/2024", "2024-06-14")])
def test_a_date_with_one_reading_needs_no_start(read, date, meant):
    problem = read(demand=f"Time,Load\n{date} 00:00,50\n{date} 01:00,60")
    assert problem.timestamps[0] == pd.Timestamp(meant)


@pytest.mark.parametrize(
    ("heading", "times", "order"),
    [
        ("Hour", [3, 1, 2], [1, 2, 0]),
        ("Hour", [3, 2, 1], [2, 1, 0]),
        ("Period", [1, 3, 2], [0, 2, 1]),
        ("Time", ["02:00", "00:00", "01:00"], [1, 2, 0]),
        ("Hour", [23, 24, 1, 2], range(4)),
        ("Hour", [*range(13, 25), *range(1, 13)], range(24)),
        ("Time", ["23:00", "00:00"], range(2)),
    ],
)
def test_rows_without_dates_are_put_in_the_order_of_time(read, heading, times, order):
    text = table(f"{heading},Load", (f"{time},{100 + row}" for row, time in enumerate(times)))
    problem = read(demand=text)
    assert (problem.demand[0].tolist(), problem.period_hours) == ([100 + row for row in order], 1)
    assert read(demand=text, start=2, periods=1).demand.item() == 100 + order[1]
