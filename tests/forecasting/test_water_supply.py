"""The water-supply regression, and records that lack whole seasons."""

import json

import numpy as np
import pandas as pd
import pytest
from forecasting.invented_snow import snow_fed
from pytest import approx

import hydrostoch as hs
from hydrostoch.forecasting import same_date, terms
from hydrostoch.forecasting.prediction import SCORES, Prediction
from hydrostoch.forecasting.readings import SameDayReadings


def volumes(flows, predictors, season="Apr-Jul"):
    made = hs.forecast(hs.FlowRecord(flows, "Mm3"), predictors=predictors, season=season)
    return made.volumes(exceedance=[0.9, 0.5, 0.1])["volume"].to_numpy()


def assert_is_280_within_8(found):
    low, middle, high = found
    assert middle == approx(280, abs=8) and low < 280 < high
    assert (high - low) / 2.563 == approx(8, abs=3.5)


def test_a_nearly_perfect_predictor_is_followed_all_the_way():
    assert_is_280_within_8(volumes(*snow_fed()))


def test_so_is_an_agencys_forecast_in_its_own_unit_beside_noise():
    flows, swe = snow_fed()
    march = (swe["swe"] * 0.81 + 100).where(swe.index.month == 3)
    noise = np.random.default_rng(0).standard_normal(len(swe))
    assert_is_280_within_8(volumes(flows, pd.DataFrame({"agency": march, "noise": noise})))


@pytest.mark.parametrize("winters", [0, 2, 5])
@pytest.mark.parametrize("has_empty_rows", [True, False])
def test_a_gauge_that_is_shut_in_winter_is_forecast_in_summer(winters, has_empty_rows):
    flows, swe = snow_fed()
    flows = flows.where(
        flows.index.month.isin(range(4, 11)) | (flows.index < flows.index[12 * winters])
    )
    assert_is_280_within_8(volumes(flows if has_empty_rows else flows.dropna(), swe))


@pytest.mark.parametrize("method", ["combined", "climatology", "state-space", "decomposition"])
def test_the_months_that_a_gauge_lacks_are_named_and_never_invented(method):
    flows, _ = snow_fed()
    record = hs.FlowRecord(flows.where(flows.index.month.isin(range(4, 11))), "Mm3")
    made = hs.forecast(record, method, season="Apr-Jul")
    assert made.mean.notna().tolist() == [True] * 7 + [False] * 5
    assert made.volumes()["volume"][0.5] == approx(500, rel=0.2)
    assert "November, December, January, February, March" in made.summary().warnings[0]
    with pytest.raises(hs.InputError, match="horizon of 7"):
        made.paths()
    with pytest.raises(hs.InputError, match=r"no forecast: November. Ask"):
        made.volumes("Oct-Nov")
    assert hs.forecast(record, method, 7).paths(5, 1).values.shape == (5, 7, 1)


def test_a_donor_cannot_fill_months_that_the_site_never_has():
    flows, _ = snow_fed()
    site = hs.FlowRecord(flows.where(flows.index.month.isin(range(3, 11)))["2005":], "Mm3")
    with pytest.raises(
        hs.InputError, match=r"any January, February, November, December.*estimates"
    ):
        hs.extend(site, hs.FlowRecord(2 * flows, "Mm3"))


def test_years_that_a_donor_gave_are_not_counted_as_past_skill():
    flows, _ = snow_fed()
    noise = np.exp(0.1 * np.random.default_rng(0).standard_normal(len(flows)))
    donor = hs.FlowRecord(flows * noise, "Mm3")

    def said(years):
        record = hs.extend(hs.FlowRecord(flows[-12 * years :], "Mm3"), donor)
        return hs.forecast(record, "climatology", 4, season="Apr-Jul").summary().text[0]

    assert "past years" not in said(4)
    assert "In 7 past years" in said(12)  # five are needed to forecast from


def test_each_season_is_given(cli):
    flows, _ = snow_fed()
    flows[-96:].rename("flow [Mm3]").rename_axis("month").to_csv("flows.csv")
    words = (
        "flows.csv",
        "--method",
        "climatology",
        "--season",
        "Apr-Jul",
        "--season",
        "May",
        "--json",
    )
    rows = json.loads(cli("forecast", *words)[1])["tables"]["volumes"]
    medians = {row["season"]: row["volume [Mm3]"] for row in rows if row["exceedance"] == 0.5}
    assert medians["2021-05"] / medians["2021-04 to 2021-07"] == approx(0.4, abs=0.04)
    rows = json.loads(cli("hindcast", *words, "--origins", 1, "--horizon", 1)[1])["tables"][
        "season"
    ]
    assert {row["season"] for row in rows} == {"April to July", "May"}
    code, _, error = cli("forecast", "flows.csv", "--predictors", "a.csv", "--predictors", "b.csv")
    assert code == 2 and "takes one file" in error


def test_an_early_or_late_melt_leaves_the_volume_sure():
    """Up to 60 Mm3 move between May and June, and their sum does not change."""
    flows, swe = snow_fed()
    moved = np.random.default_rng(3).uniform(-0.15, 0.15, 40) * swe["swe"][5:-1:12].to_numpy()
    flows[7::12] += moved
    flows[8::12] -= moved
    made = hs.forecast(hs.FlowRecord(flows, "Mm3"), predictors=swe)
    may, both = (np.ptp(made.volumes(s, [0.1, 0.9])["volume"]) for s in ("May", "May-Jun"))
    assert may > 50 and both < may / 2  # independent months would give 1.4 times May's range


def test_the_errors_are_those_of_plain_refits_without_later_precipitation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(201, 2))
    y = 5 + x @ [1.0, 2.0] + 0.1 * rng.normal(size=201)
    years = np.arange(201) > 0
    fit = same_date._YearlyFit(x[None], y[None], years, later=1)

    def without(i):
        kept = years & (np.arange(201) != i)
        slope = np.linalg.lstsq(np.c_[x[kept], np.ones(kept.sum())], y[kept])[0][0]
        return y[kept].mean() + slope * (x[i, 0] - x[kept, 0].mean())

    assert fit.centre[0] == approx(without(0), abs=1e-3)
    assert fit.errors[0, 1:] == approx([y[i] - without(i) for i in range(1, 201)], abs=2e-3)


@pytest.mark.parametrize(("told", "share"), [(0.0, 1.0), (0.8, 1.5 * 0.2), (1.0, 0.0)])
def test_a_longer_record_corrects_only_the_part_of_the_mean_that_is_unexplained(told, share):
    x, noise = np.random.default_rng(0).standard_normal((2, 20_001))
    y = 10 + np.sqrt(told) * x + np.sqrt(1 - told) * noise
    fit = same_date._YearlyFit(x[None, :, None], y[None], np.arange(len(y)) > 0)
    own, drier = (fit.quantiles(fit.mean - less)[0] for less in (0, 2))
    assert own - drier == approx(2 * share, abs=0.02)
    assert np.interp(1, SCORES, own) - fit.centre[0] == approx(np.sqrt(1 - told), abs=0.02)


def test_base_flow_is_the_lowest_month_and_the_opening_months_of_the_water_year():
    """Three years to March, of a river whose water year begins in September."""
    flows = np.tile([4.0, 4, 4, 30, 90, 90, 40, 4, 4, 4, 4, 4], 4)[:-9]
    flows[-7:-4] = 9, 16, 11  # this year opens with 36, and its lowest month is 4
    flows[-14] = 1  # last February; that year opened with 12, as the first did
    last_month, so_far, base_flow = terms.flow_terms(flows).values[:3].T
    assert last_month == approx([2, 2, 2]) and so_far**2 == approx([52, 25, 28])
    lowest, opening = np.sqrt([4, 1, 4]), np.sqrt([36, 12, 12])
    scores = [(each - each.mean()) / each.std(ddof=1) for each in (lowest, opening)]
    assert np.argsort(base_flow).tolist() == np.argsort(sum(scores)).tolist() == [1, 2, 0]
    assert base_flow[0] - base_flow[2] == approx(scores[1][0] - scores[1][2])


def test_last_months_precipitation_counts_for_more_than_the_autumns():
    """Each year has 70 mm from September to March: late, early, or evenly."""
    flows, rain = np.tile([1.0, 1, 1, 3, 9, 9, 4, 1, 1, 1, 1, 1], 4)[:-9], np.full(39, 10.0)
    rain[[-7, -1]], rain[[-19, -13]] = (0, 20), (20, 0)
    readings = SameDayReadings(rain, rain, "", adds_up=True)
    weighted, year = terms.precipitation_terms(readings, flows).values[:3, :2].T
    assert year == approx(70**0.8) and weighted[0] > weighted[2] > weighted[1]
    later = terms.later_terms(readings).values[:, 2] ** 2  # April to September
    assert later == approx([np.nan, 50, 70, 60], nan_ok=True)


def test_the_water_year_begins_a_month_after_the_high_season():
    flows = np.tile([1.0, 1, 1, 3, 9, 9, 4, 1, 1, 1, 1, 1], 5)  # from January: low from August
    spans = [terms.water_year_so_far(flows, 48 + month) for month in (3, 8, 9, 12)]
    # From September, to the ends of March, August, September and December
    assert spans == [7, 12, 3, 4]


def test_a_missing_month_counts_as_usual_in_a_sum():
    values = np.r_[np.arange(12.0), np.arange(12.0) + 2, np.nan, np.nan, 10]
    sums = terms.trailing_sums(values, 2)
    assert sums[[0, 1, 24, 25, 26]] == approx([np.nan, 1, 13 + 1, np.nan, 2 + 10], nan_ok=True)


def test_a_blend_takes_its_correlation_from_the_widest_leads():
    own = Prediction(np.outer([1, 3], SCORES), np.eye(2))
    other = Prediction(own.grid + 4, np.ones((2, 2)))
    both = own.blended(other, np.array([0.0, 0.5]))
    assert both.mean == approx([0, 2], abs=1e-9)
    assert both.correlation[0, 1] == approx(0.5 * 9 / 10)


@pytest.mark.parametrize("exact", [0.0, 1.0])
def test_a_change_of_timing_alone_is_followed_only_from_a_nearly_perfect_predictor(exact):
    """The direct regression moves 10 from one month to the next, and adds a tenth to both."""
    monthly = Prediction(np.outer([100.0, 100], 1 + SCORES / 10), np.eye(2))
    direct = monthly.with_mean(np.array([120.0, 100]))
    both = same_date.Blend(np.ones(2), np.full(2, exact)).of(monthly, direct)
    own_share = 1 if exact else 1 / (1 + np.exp(-1 / 8))  # by a normal curve, two months wide
    assert both.mean == approx([100 + 20 * own_share, 100 + 20 * (1 - own_share)])


def test_a_shorter_horizon_changes_nothing():
    flows, swe = snow_fed("2021-01")
    noisy = swe * np.random.default_rng(0).lognormal(0, 0.2, swe.shape)
    one, year = (
        hs.forecast(hs.FlowRecord(flows, "Mm3"), None, n, predictors=noisy) for n in (4, 12)
    )
    assert one.mean.to_numpy() == approx(year.mean.to_numpy()[:4])
