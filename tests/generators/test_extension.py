"""A short record and its donor, on a process whose truth is known."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import dated, tank
from scipy import signal

import hydrostoch as hs
from hydrostoch.flows.estimates import beyond_reach
from hydrostoch.generators.extension import estimating, link, worth
from hydrostoch.generators.fitting import GENERATORS

SEASON = 3 + np.sin(np.arange(12) * np.pi / 6)


def pair(seed, rho=0.9, years=40, kept=0.6):
    """Lognormal flows at a site and its donor, whose logarithms correlate by `rho`."""
    noise = np.random.default_rng(seed).normal(size=(2, 12 * years + 60))
    donor, own = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise)[:, 60:]
    site = rho * donor + np.sqrt(1 - rho**2) * own
    index, season = pd.period_range("1961-01", periods=12 * years, freq="M"), np.tile(SEASON, years)
    return pd.Series(np.exp(season + 0.5 * site), index), pd.Series(
        np.exp(2 * season + 0.3 * donor), index
    )


def extended(site, donor, **keys):
    return hs.extend(hs.FlowRecord(site, "m3/s", **keys), donor=hs.FlowRecord(donor, "cfs"))


def anomalies(flows):
    return np.log(np.asarray(flows)).reshape(-1, 12) - SEASON


def test_the_regression_is_least_squares_with_a_constant_for_each_month():
    rng, month = np.random.default_rng(0), np.arange(120) % 12
    x, y, fitted = rng.normal(size=(120, 2)), rng.normal(size=120), np.arange(120) >= 53
    design = np.c_[x, np.eye(12)[month]]
    penalty = np.sqrt(3) * np.eye(2, 14)
    weights = np.linalg.lstsq(np.r_[design[fitted], penalty], np.r_[y[fitted], 0, 0])[0]
    assert link._regression(y, x, month, fitted, 3) == pytest.approx(design @ weights)


def test_the_mean_and_variance_are_those_of_matalas_and_jacobs():
    """Their estimators, on the anomalies of the logarithms (Hirsch 1982, equations 9 and 10)."""
    site, donor = pair(1, years=60)
    x, y = np.log(donor.to_numpy()).reshape(-1, 12), np.log(site.to_numpy()).reshape(-1, 12)
    x1, y1 = x[40:] - x[40:].mean(axis=0), y[40:] - y[40:].mean(axis=0)
    slope = (x1 * y1).sum() / (x1**2).sum()
    mean = y[40:].mean(axis=0) + slope * (x.mean(axis=0) - x[40:].mean(axis=0))
    variance = slope**2 * x.var(axis=0, ddof=1).mean() + ((y1 - slope * x1) ** 2).sum() / (12 * 19)
    made = np.log(extended(site["2001":], donor).values).reshape(-1, 12)
    assert made.mean(axis=0) == pytest.approx(mean, abs=0.02)
    assert made.var(axis=0, ddof=1).mean() == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.9])
def test_estimates_keep_the_variance_and_the_persistence(rho):
    made = [
        anomalies(extended(s["1991":], d).values[:360])
        for s, d in (pair(k, rho) for k in range(40))
    ]
    made = [(each - each.mean(axis=0)).ravel() for each in made]
    assert np.mean([each.std() for each in made]) == pytest.approx(0.5, rel=0.06)
    assert np.mean([np.corrcoef(e[1:], e[:-1])[0, 1] for e in made]) == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("rho", [0.7, 0.9])
def test_the_stated_worth_is_that_of_the_error_of_the_mean(rho):
    lags = np.abs(np.subtract.outer(np.arange(480), np.arange(480)))
    of_a_year = 40 * 0.25 * (0.6**lags).mean()  # years, times the variance of their mean
    records = [extended(s["1991":], d) for s, d in (pair(k, rho) for k in range(100))]
    true_worth = of_a_year / np.mean([anomalies(each.values).mean() ** 2 for each in records])
    assert np.mean([each.worth[0] for each in records]) == pytest.approx(true_worth, rel=0.25)
    by_theory = 10 / (1 - 0.75 * (rho**2 - (1 - rho**2) / 7))
    assert np.mean([each.worth[0] for each in records]) == pytest.approx(by_theory, rel=0.08)


def test_equivalent_years_by_hand():
    assert worth.equivalent_years(10, 30, 0.8) == pytest.approx(10 / (1 - 0.75 * 0.78))
    assert worth.equivalent_years(10, 30, 1) == pytest.approx(40)
    assert worth.equivalent_years(4, 30, 0.1) == 4


def test_skill_is_the_share_explained_in_unseen_years():
    site, donor = pair(2, 0.8, years=100)
    assert extended(site["1971":], donor).estimates["flow"].skill == pytest.approx(
        (0.64, 0.64), abs=0.07
    )


def test_noise_joins_the_observed_months_as_an_ar1_does():
    """Between 2 and 1, the mean is k (2 + 1) / (1 + k^2). After the last, it fades by k."""
    errors, rng = np.array([2, np.nan, 1, np.nan, np.nan]), np.random.default_rng(0)
    drawn = np.array(
        [
            estimating._through(errors, estimating._autoregression(5, 0.8, rng), 0.8)
            for _ in range(1500)
        ]
    )
    assert drawn.mean(axis=0) == pytest.approx([2, 2.4 / 1.64, 1, 0.8, 0.64], abs=0.05)
    assert drawn.var(axis=0) == pytest.approx([0, 0.36 / 1.64, 0, 0.36, 1 - 0.8**4], abs=0.05)


def test_months_are_estimated_before_within_and_after_and_observed_ones_stay():
    site, donor = pair(3)
    short = site["1981-04":"1990"].drop(pd.Period("1985-06"))
    whole = extended(short, donor.drop(pd.Period("1965-02")))
    flows, made = whole.to_frame()["flow"], pd.Series(whole.estimated[:, 0], whole.index)
    assert (flows[short.index] == short).all()
    assert not made[short.index].any()
    assert made.sum() == 480 - len(short) - 1
    assert (whole.gaps(), whole.year_start) == (["1965-02"], 4)
    assert (
        whole.observed()
        .to_frame()["flow"]
        .dropna()
        .equals(short.rename("flow").rename_axis("month"))
    )
    assert whole.between("1981", "1985").estimated.sum() == 4
    assert "9.7 years observed and 30.2 estimated, worth about" in str(whole)


def test_a_second_donor_covers_the_years_that_the_first_lacks():
    site, near = pair(4, 0.95)
    far = near * np.exp(0.3 * np.random.default_rng(0).normal(size=480))
    donors = pd.DataFrame({"near": near["1976":], "far": far})
    both, alone = extended(site["1991":], donors), extended(site["1991":], donors[["far"]])
    assert both.span == "1961-01 to 2000-12"
    assert both.worth > alone.worth + 2


def test_a_steep_link_makes_no_flood_far_beyond_the_donors():
    """The site is a third of the donor, but dries up faster in the drought that was gauged."""
    donor = pair(1)[1] ** 0.5
    donor["1997":] *= np.repeat([0.6, 0.8, 0.6, 0.85], 12)
    site = (donor / 3 * np.repeat([1] * 36 + [0.1, 1, 0.1, 1], 12))["1997":]
    assert extended(site, donor).values.max() < 1.5 * 1.1 * donor.max() / 3


def test_a_dry_river_stays_about_as_dry():
    site, donor = pair(5)
    site = np.maximum(site - 10, 0)
    made = extended(site["1981":], donor).values[:240, 0]
    assert made.min() == 0
    assert (made == 0).mean() == pytest.approx((site[:240] == 0).mean(), abs=0.07)


def test_negative_local_inflows_stay_possible():
    site, donor = pair(5)
    made = extended(site["1981":] - 15, donor).values[:240, 0]
    assert (made < 0).mean() == pytest.approx((site[:240] < 15).mean(), abs=0.07)


def test_sites_that_begin_in_different_years_stay_in_step():
    upper, donor = pair(6, 0.7)
    lower = upper * (1.1 + 0.01 * np.random.default_rng(0).normal(size=480))
    whole = extended(pd.DataFrame({"lower": lower["1991":], "upper": upper["1981":]}), donor)
    ratios = whole.values[:, 0] / whole.values[:, 1]
    assert (ratios.mean(), ratios.std()) == pytest.approx((1.1, 0.01), abs=0.004)
    assert list(whole.estimated.sum(axis=0)) == [360, 240]
    assert whole.worth[0] < whole.worth[1] + 1 < 35
    years = hs.fit(whole).sampler(1, 1, 12, True).stacked["record_years"]
    assert years.max() == pytest.approx(whole.worth[1])


def test_a_daily_record_keeps_its_days():
    site, donor = pair(7)
    days = site["1991":].resample("D").ffill()
    whole = hs.extend(hs.DailyRecord(days, "m3/s"), donor=hs.FlowRecord(donor, "cfs"))
    assert whole.to_frame()["flow"].dropna().to_numpy() == pytest.approx(days.to_numpy())
    assert hs.fit(whole).generate(1, 1, 1, step="day").values.shape == (1, 365, 1)


def test_too_little_overlap_is_refused_with_the_counts():
    site, donor = pair(8)
    with pytest.raises(hs.InputError, match=r"shares 30 months with its donor.*needs 36"):
        extended(site["1991":], donor[:"1993-06"])


@pytest.mark.parametrize("method", GENERATORS)
def test_a_donor_that_tells_nothing_is_warned_of_and_leaves_the_fit_as_it_was(method):
    site, donor = pair(9, 0.0)
    short = site["1985-10":"1995-09"].drop(pd.Period("1990-03"))
    with pytest.warns(hs.HydrostochWarning, match="tells next to nothing"):
        whole = extended(short, donor)
    assert whole.worth == pytest.approx(119 / 12)
    alone, helped = (
        hs.fit(each, method).generate(4, 3, 1, parameter_uncertainty=True)
        for each in (hs.FlowRecord(short, "m3/s"), whole)
    )
    pd.testing.assert_frame_equal(helped.to_frame(), alone.to_frame(), check_exact=True)


def test_a_donor_of_noise_leaves_the_promise_at_45(cli):
    case = Path(__file__).parents[1] / "cases" / "useless-donor"
    alone, helped = (
        json.loads(cli("reliability", case, *donor, "--seed", 1, "--json")[1])["firm_yield"]
        for donor in ([], ["--donor", case / "donor.csv"])
    )
    assert helped == pytest.approx(alone, rel=1e-4)
    assert helped == pytest.approx(45, abs=1)


@pytest.mark.parametrize(("worth", "years"), [(10, 0), (10.3, 0), (11, 5), (12, 19), (12.5, 30)])
def test_a_fit_takes_more_of_the_estimates_as_they_are_worth_more(worth, years):
    """30 (0.4 (worth - 10))^2 years: 0, 0.43, 4.8, 19.2 and 30, from those beside the observed."""
    observed = np.arange(480) >= 360
    left_out = beyond_reach(observed, ~observed, worth / 10 - 1)
    assert (left_out == (np.arange(480) < 12 * (30 - years))).all()


def test_each_site_is_fitted_to_the_estimates_that_its_own_worth_earns():
    site, donor = pair(9, 0.95)
    other = pair(1)[0]
    whole = extended(pd.DataFrame({"near": site, "far": other})["1991":], donor)
    assert hs.fit(whole).fitted_record.estimated.sum(axis=0).tolist() == [360, 0]
    marks = whole.estimates["near"]
    whole.estimates = {"near": replace(marks, credit=np.full(360, 1 / 30))}  # worth 11 years
    assert whole.select("near").worth_fitting(5).span == "1986-01 to 2000-12"


def test_a_record_too_short_to_fit_alone_keeps_all_its_estimates():
    site, donor = pair(9, 0.0)
    assert len(hs.fit(extended(site["1997":], donor)).fitted_record) == 480


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc", "dss", "json"])
def test_the_marks_are_saved(tmp_path, suffix):
    site, donor = pair(10)
    whole, path = extended(site["1991-04":], donor), tmp_path / f"saved.{suffix}"
    hs.save(hs.fit(whole) if suffix == "json" else whole, path)
    back = hs.load_model(path).record if suffix == "json" else hs.read_flows(path)
    assert (back.estimated == whole.estimated).all()
    assert (back.worth, back.year_start) == (pytest.approx(whole.worth), 4)


def test_nothing_is_scored_against_estimates():
    site, donor = pair(11)
    whole = extended(site["1981":"1995"], donor)
    scored = hs.hindcast(whole, "climatology", 1, 12)
    assert scored.scores().equals(hs.hindcast(whole.observed(), "climatology", 1, 12).scores())
    assert "300 months that were estimated" in scored.warnings[0]
    dam, seen = tank(100, target="10 Mm3"), hs.Observed(outflow=dated([9] * 480, start="1961-01"))
    assert "300 months that were" in " ".join(
        hs.compare(hs.simulate(dam, whole), seen).summary().warnings
    )
    assert hs.replay(dam, whole, seen).summary().facts["months"] == 180


def test_from_four_years_and_a_donor_to_a_report(cli, tmp_path):
    site, donor = pair(12)
    site["1997":].rename("flow [m3/s]").rename_axis("month").to_csv("site.csv")
    donor.rename("flow").rename_axis("month").to_csv("near.csv")  # with no unit
    assert "--donor" in cli("generate", "site.csv")[2]
    facts = json.loads(cli("inspect", "site.csv", "--donor", "near.csv", "--json")[1])
    assert (facts["estimated"], facts["tables"]["donors"][0]["donors"]) == (432, "near")
    (tmp_path / "study.toml").write_text(
        'format = 1\n[inflow]\nfile = "site.csv"\ndonor = "near.csv"\n'
        '[reservoir]\nfull_storage = "300 Mm3"\n[operation]\ntarget = "10 m3/s"\n'
    )
    few = ["--traces", 32, "--years", 5, "--seed", 1, "--no-comparison"]
    assert "4 years observed and 36 estimated" in " ".join(
        cli("reliability", ".", *few, "--out", "r.html")[1].split()
    )
    assert "skill by year" in (tmp_path / "r.html").read_text()
