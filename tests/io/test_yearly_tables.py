"""Tables without years, and studies whose values go by the calendar."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs
from hydrostoch.io.dated_files import DatedFile, read_dated

CASES = Path(__file__).parents[1] / "cases"
LEAP = pd.date_range("2004-01-01", "2004-12-31")
LICENCE = hs.Yearly({"04-01": 100, "09-15": 35}, "cfs")
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = ",".join(map(str, range(1, 13)))


@pytest.fixture
def read(tmp_path):
    def reading(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        return read_dated(tmp_path / "t.csv", DatedFile(file="t.csv", **keys))

    return reading


def simulated(folder):
    study = hs.load_study(folder)
    return hs.simulate(study.reservoir, study.record)


@pytest.mark.parametrize(
    "text",
    [
        "date,flow [cfs]\n04-01,100\n09-15,35",
        "from,flow [cfs]\n15/9,35\n1/4,100",
        "Licence of 1989\nfrom;flow [cfs]\n1 April;100\n15th Sep;35",
        "from,flow [cfs]\n1 Apr,100\n15 Sep,35",
        "from\tflow [cfs]\n1st April\t100\n15 Sep\t35",
        "flow [cfs], from\n100, Apr 1\n35, Sep 15",
        "day,flow [cfs]\nApr 1,100\nSep-15,35",
        "from,flow [cfs],remarks\n04-01,100,fish\n09-15,35,\nTotal,135,\nSee the licence",
        "day of year,flow [cfs]\n91,100\n258,35",
        "month,day,flow [cfs]\n4,1,100\nSep,15,35",
    ],
)
def test_the_dates_on_which_a_value_changes(read, text):
    assert read(text) == LICENCE


def test_firsts_of_months_beside_another_day_are_not_months_of_2001(read):
    dates = {"04-01": 100, "05-01": 75, "06-01": 50, "09-15": 35}
    rows = [f"{date},{flow}" for date, flow in dates.items()]
    assert read("\n".join(["date,flow [cfs]", *rows])) == hs.Yearly(dates, "cfs")


@pytest.mark.parametrize("form", ["%m-%d", "%d/%m", "%d-%b", "%b-%d", "%j"])
@pytest.mark.parametrize("year", [LEAP, pd.date_range("2003-01-01", "2003-12-31")])
def test_a_row_for_every_day(read, form, year):
    rows = [f"{day:{form}},{100 * day.month + day.day}" for day in year]
    heading = "day" if form == "%j" else "date"
    found = read("\n".join([f"{heading},upper [Mm3]", *rows])).on_days()
    expected = (100 * LEAP.month + LEAP.day).to_numpy().copy()
    expected[59] -= len(year) == 365  # 29 February keeps the value of the 28th
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"user,{MONTHS}\nfarms{',0' * 12}\ntown,{TWELVE}", {"column": "town", "unit": "Mm3"}),
        (f"user,{MONTHS}\nfarms [cfs]{',0' * 12}\ntown [Mm3],{TWELVE}", {"column": "Town"}),
        (f"no,user,unit,{MONTHS},total\n1,town,Mm3,{TWELVE},78", {}),
        (f"user (Mm3),{MONTHS[36:]},{MONTHS[:35]}\ntown,{TWELVE[18:]},{TWELVE[:17]}", {}),
        (f"{MONTHS},user\n{TWELVE},town", {"column": "town", "unit": "Mm3"}),
        (f"{MONTHS}\n{TWELVE}", {"unit": "Mm3"}),
    ],
)
def test_a_row_for_each_user(read, text, keys):
    assert read(text, **keys) == hs.Monthly(unit="Mm3", monthly=range(1, 13))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,q [cfs]\n04/02,1\n06/10,2", "day or its month first"),
        ("from,q [cfs]\n04-01,1\n09-15,2\n09-31,3", "line 4: this is no day of the year"),
        ("from,q [cfs]\n04-01,1\n09-15,2\n9-15,3", "15 September appears twice"),
        ("from,q [cfs]\n04-01,1\n09-15,", "line 3: .* has no value"),
        ("from,q [cfs]\n04-01,1\n09-15,2\nautumn,3", "line 4: this is no day of the year"),
        ("day,q [cfs]\n0,1\n100,2", "number the days from 1"),
        ("day,a [cfs],b [cfs]\n1,1,1\n100,2,2", "name one of its columns"),
        (f"user,{MONTHS}\na,{TWELVE}\nb,{TWELVE}", r"name one .*\(a, b\)"),
        (f"user,{MONTHS}\na [cfs],{TWELVE[:-2]}", "no value for December"),
    ],
)
def test_doubts_are_refused(read, text, message):
    with pytest.raises(hs.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("date,q [cfs]\nJan-01,1\nFeb-01,2\nMar-01,3", "2001-01"),
        ("date,q [cfs]\nJan-01,1\nFeb-01,2\nMar-01,3\nJan-09,4\nFeb-09,5\nMar-09,6", "2001-01"),
        ("day,date,q [cfs]\n40,2001-02-09,1\n41,2001-02-10,2", "2001-02-09"),
        ("year,month,day,q [cfs]\n2001,2,9,1\n2001,2,10,2", "2001-02-09"),
        (f"site,,{MONTHS}\nq,2001,{TWELVE}\nq,2002,{TWELVE}", "2001-01"),
    ],
)
def test_what_has_years_is_still_dated(read, text, start):
    assert read(text, unit="cfs").start == start


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_study_keeps_the_hours_of_a_series(tmp_path, minutes):
    shutil.copytree(CASES / "daily-rule-averaged", tmp_path, dirs_exist_ok=True)
    times = pd.date_range("2001-01-01", "2002-01-01", freq=f"{minutes}min", inclusive="left")
    peak = pd.Series(np.where(times.hour == 18, 26, 2), times.rename("date"), name="flow [m3/s]")
    peak.to_csv(tmp_path / "rule.csv")
    study = hs.load_study(tmp_path)
    for step, met in ("hour", 23 / 24), ("day", 1):
        run = hs.simulate(study.reservoir.replace(step=step), study.record)
        assert run.performance()["time_reliability"] == pytest.approx(met)
    assert run.deliveries()["pulse"].to_numpy() == pytest.approx(3)


def test_a_steady_column_is_not_passed_over_but_a_stations_code_is(read):
    with pytest.raises(hs.InputError, match=r"name one of its columns \(town, farms\)"):
        hs.load_study(CASES / "constant-column")
    for cells in ("40,210", "40,220"), ("40,210", "40,210"):
        with pytest.raises(hs.InputError, match="name one of its columns"):
            read("date,town,farms\n2010-01,{}\n2010-02,{}".format(*cells), unit="cfs")
    found = read("date,station,lat,use\n2010-01,7,51.5,1\n2010-02,7,51.5,2", unit="cfs")
    assert found.values == (1, 2)


def test_a_line_that_steps_by_date_holds_for_june_alone(tmp_path):
    shutil.copytree(CASES / "stage-lines-slope", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "study.toml"
    sloping = "monthly = [50, 50, 50, 50, 50, 90, 50, 50, 50, 50, 50, 50]"
    study.write_text(study.read_text().replace(sloping, "yearly = { 06-01 = 90, 07-01 = 50 }"))
    assert simulated(tmp_path).stages()["ban"].sum() == 30


def test_a_daily_rule_is_not_averaged():
    run = simulated(CASES / "daily-rule-averaged")
    assert run.performance()["time_reliability"] == pytest.approx(360 / 365)


def test_curves_in_percent_and_by_day():
    """The river fills the pool in January, to the curve of the month's last day."""
    assert simulated(CASES / "percent-curve")["storage"][0, :4] == pytest.approx([42, 42, 45, 51])
    curve = pd.read_csv(CASES / "profile-by-day/curve.csv", index_col=0).iloc[:, 0]
    storage = simulated(CASES / "profile-by-day")["storage"][0]
    assert storage[:3] == pytest.approx(curve[[31, 59, 91]].to_numpy())


def test_a_users_row_holds_in_every_year():
    asked = simulated(CASES / "profile-months-across").deliveries(asked=True)["town"]
    assert asked.to_numpy() == pytest.approx(np.tile([3, 3, 3, 4, 4, 5, 5, 5, 4, 3, 3, 3], 2))
