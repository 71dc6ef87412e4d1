"""Forecasts and outlooks that start from the last day of the data."""

import json

import numpy as np
import pandas as pd
import pytest
from forecasting.invented_snow import snow_fed
from pytest import approx
from scipy import signal

import hydrostoch as hs
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.methods import predict_on

DAY = 0.0864  # Mm3 in a day of 1 m3/s


def median(made):
    return made.volumes("Apr-Jul")["volume"][0.5]


def late_storms(until):
    """Daily snow. Half of each year's comes on 10 April, and all of it flows in June."""
    rng = np.random.default_rng(0)
    days, months = pd.date_range("1990-10-01", until), pd.period_range("1990-10", until, freq="M")
    early, late = (
        dict(zip(range(1990, 2022), rng.uniform(100, 300, 32), strict=True)) for _ in "ab"
    )
    early[2021], late[2021] = 200, 280
    swe = np.where(days.month < 6, days.year.map(early), 0.0)
    swe += np.where((days.month < 6) & (days.day_of_year >= 100), days.year.map(late), 0.0)
    melt = np.where(months.month == 6, months.year.map(early) + months.year.map(late), 10.0)
    flows = pd.Series(melt * np.exp(0.02 * rng.standard_normal(len(months))), months)
    return hs.FlowRecord(flows[:"2021-03"], "Mm3"), pd.DataFrame({"swe": swe}, days)


def test_snow_within_the_month_is_set_against_the_same_day_of_other_years():
    before, after = (
        hs.forecast(record, predictors=swe)
        for record, swe in map(late_storms, ("2021-04-05", "2021-04-14"))
    )
    assert median(before) == approx(30 + 200 + 200, abs=35)
    assert median(after) == approx(30 + 200 + 280, abs=12)
    assert (str(after.issued), str(after.index[0])) == ("2021-04-15", "2021-04")
    assert after.influence().loc["swe", ["month", "latest"]].tolist() == ["2021-04-14", 480]
    assert "that of 15 April 2021" in " ".join(after.summary().text)


def test_no_later_day_changes_the_forecast_of_a_past_day():
    record, swe = late_storms("2021-04-14")
    changed = swe.mask(pd.DataFrame({"swe": swe.index > "2015-04-12"}, swe.index), 999.0)
    issue = Issue(12 * 2015 + 3, 12 * 2015 + 3, 12)
    one, other = (
        predict_on(issue, record, "combined", 4, hs.Predictors(s)) for s in (swe, changed)
    )
    np.testing.assert_array_equal(one.grid, other.grid)


@pytest.mark.parametrize("day", [1, 28])
def test_one_report_within_the_month_follows_a_monthly_series(day):
    """Half way from the end of March (1) to that of April (0.7), 400 stands for a pack of 470."""
    flows, swe = snow_fed()
    swe.index = swe.index.to_timestamp() + pd.Timedelta(days=day - 1)
    swe.iloc[-6:] *= 470 / 280
    swe.loc[pd.Timestamp("2021-04-15")] = 400
    made = hs.forecast(hs.FlowRecord(flows, "Mm3"), predictors=swe)
    assert median(made) == approx(470, abs=14) and str(made.issued) == "2021-04-16"
    assert "interpolated" in made.warnings[0]


def test_snow_that_is_newer_than_the_flows_is_used():
    flows, swe = snow_fed()
    swe = swe.where(pd.DataFrame({"swe": swe.index.month == 3}, swe.index))
    made = hs.forecast(hs.FlowRecord(flows[:-2], "Mm3"), predictors=swe)
    assert median(made) == approx(280, abs=8)
    assert [str(each) for each in (made.index[0], made.issued, made.index[-1])] == [
        "2021-02", "2021-04-01", "2022-03",
    ]  # fmt: skip
    dam = hs.Reservoir(full_storage="900 Mm3")
    ahead = hs.outlook(dam, made, "100 Mm3", target="0.001 Mm3", traces=400, seed=1)
    assert (str(ahead.index[0]), len(ahead.index)) == ("2021-04", 12)
    assert np.median(ahead.paths["storage"][:, 3]) == approx(100 + 280, abs=9)


def test_a_monthly_value_that_is_a_month_ahead_of_the_flows_is_pointed_out():
    flows, swe = snow_fed()
    ahead, level = (
        hs.forecast(hs.FlowRecord(own, "Mm3"), predictors=swe) for own in (flows[:-1], flows)
    )
    assert any("starts on 1 April 2021" in each and "survey" in each for each in ahead.warnings)
    assert not any("survey" in each for each in level.warnings)


def test_a_forecast_of_the_past_sees_no_later_snow():
    flows, swe = snow_fed()
    whole = hs.FlowRecord(flows, "Mm3")
    for record, warns in (
        (whole.between(end="2021-01"), False),
        (hs.FlowRecord(flows[:-6], "Mm3"), True),
    ):
        given, cut = (hs.forecast(record, predictors=s) for s in (swe, swe[: len(record)]))
        np.testing.assert_array_equal(given.mean, cut.mean)
        assert any("long after the flows" in each for each in given.warnings) == warns


def slow_river(until, years=40):
    """Log flow is a daily AR(1) with a coefficient of 0.97, and a standard deviation of 0.5."""
    days = pd.date_range(end=until, periods=365 * years)
    shocks = 0.5 * np.sqrt(1 - 0.97**2) * np.random.default_rng(2).standard_normal(len(days))
    return pd.Series(10 * np.exp(signal.lfilter([1], [1, -0.97], shocks)), days, name="flow")


def expected_days(last, count):
    kept = 0.97 ** np.arange(1, count + 1)
    return 10 * np.exp(kept * np.log(last / 10) + 0.125 * (1 - kept**2))


@pytest.mark.parametrize("last", [6.0, 18.0])
def test_the_last_days_tell_more_than_the_last_month(last):
    flows = slow_river("2021-03-31")
    flows.iloc[-31:] = np.r_[[10.0] * 21, np.geomspace(10, last, 10)]
    made = hs.forecast(hs.DailyRecord(flows, "m3/s"), horizon=1)
    assert made.mean.iloc[0] == approx(expected_days(last, 30).mean(), rel=0.12)


@pytest.mark.parametrize(("unit", "per_month"), [("m3/s", 1), ("Mm3", 30)])
@pytest.mark.parametrize("from_file", [True, False])
def test_a_month_that_has_begun_is_its_flow_so_far_and_a_forecast_of_the_rest(
    unit, per_month, from_file, tmp_path
):
    flows = slow_river("2021-04-20")
    flows.iloc[-20:] = np.r_[[30.0] * 8, [15.0] * 12]
    flows.rename(f"flow [{unit}]").rename_axis("date").to_csv(tmp_path / "days.csv")
    record = hs.read_flows(tmp_path / "days.csv") if from_file else hs.DailyRecord(flows, unit)
    made, rest = hs.forecast(record, horizon=2), expected_days(15, 10).sum()
    assert (str(made.issued), str(made.index[0])) == ("2021-04-21", "2021-04")
    assert 30 * made.mean.iloc[0] / per_month - 420 == approx(rest, rel=0.12)
    assert 30 * made.quantiles(0.001).iloc[0, 0] / per_month > 420

    dam, size = hs.Reservoir(full_storage="9000 Mm3"), DAY if unit == "m3/s" else 1
    ahead = hs.outlook(dam, made, "50 Mm3", target="3 Mm3", seed=1)
    gained = ahead.paths["storage"][:, 0].mean() - 50 + 1  # ten days' draft is 1
    assert gained == approx(size * (30 * made.mean.iloc[0] / per_month - 420), rel=0.02)
    assert "from 2021-04-21 to 2021-05" in ahead.summary().text[0]
    assert str(hs.forecast(record.between(end="2021-03")).issued) == "2021-04-01"


def test_this_months_days_count_without_any_of_other_years():
    monthly = hs.DailyRecord(slow_river("2021-03-31"), "m3/s").monthly().holding_days(None)
    days = pd.Series(40.0, pd.date_range("2021-03-01", "2021-04-15"))
    days[:31] = monthly.values[-1, 0]
    made = hs.forecast(monthly.with_days(hs.DailyRecord(days, "m3/s")), horizon=1)
    assert made.mean.iloc[0] == approx((40 + hs.forecast(monthly, horizon=1).mean.iloc[0]) / 2)


STUDY = """format = 1
[inflow]
file = "flows.csv"
[reservoir]
full_storage = "2000 Mm3"
curve.storage = {{ unit = "Mm3", values = [0, 2000] }}
curve.area = {{ unit = "km2", values = [100, 100] }}
curve.level = {{ unit = "m", values = [0, 20] }}
evaporation = "300 mm"
step = "{step}"
[operation]
target = "{target}"
"""


def write_traces(first, unit="m3/s"):
    days = pd.date_range(first, "2021-05-31", name="date")
    flows = np.where(days < "2021-05-01", 200, 20)[:, None] * np.array([0.8, 1, 1.2])
    flows = flows * (1 if unit == "m3/s" else DAY)
    pd.DataFrame(flows, days, [f"t{i} [{unit}]" for i in range(3)]).to_csv("esp.csv")


@pytest.fixture
def study(cli, tmp_path):
    snow_fed()[0].rename("flow [Mm3]").rename_axis("month").to_csv("flows.csv")

    def write(step="month", target="60 Mm3"):
        (tmp_path / "study.toml").write_text(STUDY.format(step=step, target=target))

    write()
    return write


@pytest.mark.parametrize(
    ("step", "target", "unit"),
    [("month", "60 Mm3", "m3/s"), ("ten days", "60 Mm3", "Mm3"), ("day", "2000 ML/day", "m3/s")],
)
def test_traces_from_the_15th_bring_their_16_days(cli, study, step, target, unit):
    """They bring 276.5 Mm3. The draft takes 2 Mm3 a day, and evaporation 1."""
    study(step, target), write_traces("2021-04-15", unit)
    said = json.loads(
        cli("outlook", "study.toml", "--storage", 500, "--ensemble", "esp.csv", "--json")[1]
    )
    april = said["tables"]["months"][0]
    assert said["begins"] == "2021-04-15" and april["month"] == "2021-04"
    assert april["storage 50%"] == approx(500 + 16 * (200 * DAY - 2 - 1))
    assert april["release 50%"] == approx(32)


def test_a_plan_begins_on_the_15th_too(cli, study):
    write_traces("2021-04-15")
    words = "study.toml", "--storage", 500, "--ensemble", "esp.csv", "--json"
    said = json.loads(cli("schedule", *words)[1])
    april = said["tables"]["schedule"][0]
    assert april["storage [Mm3]"] == approx(500 + 16 * (200 * DAY - 2 - 1))
    assert "From 2021-04-15 to the month's end, release 32" in " ".join(said["text"])


@pytest.mark.parametrize("verb", ["outlook", "schedule"])
def test_stale_traces_are_refused(cli, study, verb):
    write_traces("2020-10-01")
    words = verb, "study.toml", "--storage", 500, "--ensemble", "esp.csv"
    code, _, error = cli(*words)
    assert code == 2 and "known up to 2021-03-31" in " ".join(error.split())
    assert cli(*words, "--until", "2020-09")[0] == 0


def test_a_verb_of_whole_months_says_that_it_drops_the_first_days(study):
    write_traces("2021-04-15")
    with pytest.warns(hs.HydrostochWarning, match="begins within 2021-04"):
        assert hs.load_study("study.toml").traces_from("esp.csv").month_count == 1
