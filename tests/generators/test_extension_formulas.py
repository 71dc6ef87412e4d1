"""Each formula of record extension, against a hand calculation or plain least squares."""

import numpy as np
import pytest
from helpers import daily_river
from pytest import approx
from scipy import signal
from scipy import stats as distributions

from hydrostoch.generators.extension import estimating, extending, link, worth
from hydrostoch.generators.extension.link import DonorRegression

MONTH = np.arange(120) % 12


def anomalies(values):
    years = np.reshape(values, (-1, 12))
    return (years - years.mean(axis=0)).ravel()


def unbiased_lag1(errors):
    r = np.corrcoef(errors[1:], errors[:-1])[0, 1]
    return r + (1 + 3 * r) / len(errors)


@pytest.mark.parametrize(
    ("flows", "knee"),
    [([10, 20, 30, 40, 50, 60], 1), ([0, 10, 20, 30, 40, 50, 60], 20), ([-1, 11], 3), ([-5, 7], 5)],
)
def test_the_knee_of_the_scale(flows, knee):
    scale = estimating.Scale.of(np.array(flows, float))
    assert (scale(knee * np.sinh(2)), scale.back(2)) == approx((2, knee * np.sinh(2)))


def test_the_features_are_the_anomaly_by_season_and_slowly():
    donor = np.random.default_rng(0).normal(5, 2, 120)
    z = anomalies(donor) / anomalies(donor).std(ddof=1)
    slow = np.average(z[46:79], weights=distributions.norm.pdf(np.arange(-16, 17), scale=4))
    expected = [z[62], 0.15 * z[62] / 2, 0.15 * z[62] * np.sqrt(0.75), 0.3 * slow]
    assert link.features(donor, MONTH)[62] == approx(expected)


def test_a_link_by_plain_least_squares():
    rng = np.random.default_rng(1)
    x = rng.normal(size=120)
    y = 4 + x + signal.lfilter([1], [1, -0.6], rng.normal(size=120))
    design = np.c_[x, np.eye(12)[MONTH]]

    def fit(rows, ridge):
        penalised = np.r_[design[rows], np.sqrt(ridge) * np.eye(1, 13)]
        return design @ np.linalg.lstsq(penalised, np.r_[y[rows], 0])[0]

    year = np.arange(120) // 12
    errors = y - fit(year >= 0, 0)
    kept = unbiased_lag1(errors)
    ridge = errors.var() / anomalies(y).var() * (1 + kept) / (1 - kept)
    expected = fit(year >= 0, ridge)
    unseen = np.concatenate([fit(year != k, ridge)[year == k] for k in range(10)])
    squares = np.abs((y - expected) * (y - unseen)).reshape(10, 12).mean(axis=0)
    apart = np.arange(-6, 7)
    near = [
        np.average(squares[(m + apart) % 12], weights=np.exp(-(apart**2) / 4.5)) for m in range(12)
    ]
    scatter = np.sqrt(0.25 * squares + 0.75 * np.array(near))[MONTH]

    found = DonorRegression.of(y, x[:, None], MONTH)
    assert np.c_[found.expected, found.unseen, found.scatter] == approx(
        np.c_[expected, unseen, scatter]
    )
    assert found.persistence == approx(unbiased_lag1((y - expected) / scatter))
    assert found.usual[3] == approx(y[15::12].mean())


def test_skill_and_the_share_explained_by_hand():
    """Two years, at +1 and -1. Each year's twelve errors sum to 6 when fitted, and 9 when unseen."""
    month, signs = MONTH[:24], np.repeat([1.0, -1], 12)
    site = 5 + 1.5 * signs
    known = DonorRegression(5 + signs, 5 + 0.75 * signs, np.full(24, 5.0), np.full(24, 2.0), 0.5)
    assert worth.skill(site, known, month) == approx((0.75, 0.75))
    implied = 4 * (12 + 2 * sum((12 - lag) * 0.5**lag for lag in range(1, 12)))
    noise, swing = (2 * 54 + 5 * implied) / 7, np.mean(np.arange(-12, 13, 2) ** 2)
    assert worth.explained(site, known, month) == approx(swing / (swing + noise))


def test_years_that_no_donor_shares_do_not_strengthen_the_link():
    """Four years overlap, two more are observed, and six are estimated with rho^2 = 0.8."""
    year = np.arange(144) // 12
    unseen, explained = np.where(year < 4, 1.0, np.nan), np.where(year >= 6, 0.8, np.nan)
    estimate = estimating.Estimate(np.ones(144), explained, (0,), unseen, (0.5, 0.5))
    marks = extending._marks(estimate, np.ones(144), 100, ["donor"])
    gain = 4 / (1 - 8 / 12 * (0.8 - 0.2 / 4)) - 4
    assert marks.credit == approx(gain / 8)
    assert (marks.months[0], marks.overlap[-1]) == (172, 147)


def test_balanced_noise_moves_neither_the_mean_nor_the_variance():
    noise, expected = np.random.default_rng(0).normal(3, 2, (2, 120))
    made = estimating._balanced(noise, expected, MONTH >= 0, MONTH)
    assert made.reshape(10, 12).mean(axis=0) == approx(0, abs=1e-12)
    assert made @ expected == approx(0, abs=1e-9)
    assert made.reshape(10, 12).var(axis=0, ddof=1).mean() == approx(1)


def test_the_noise_is_the_draw_that_persists_most_nearly_as_it_should():
    of_a_year, rng = (
        sum(0.6 ** abs(i - j) for i in range(12) for j in range(12)),
        np.random.default_rng(3),
    )

    def miss(noise):
        z = distributions.zscore(noise, ddof=1)
        years = np.mean(np.convolve(z, np.ones(12), "valid") ** 2) / of_a_year
        return abs(np.corrcoef(z[1:], z[:-1])[0, 1] - 0.6) + abs(np.log(years)) / 5

    best = min((estimating._autoregression(120, 0.6, rng) for _ in range(32)), key=miss)
    assert estimating._typical_noise(MONTH >= 0, 0.6, np.random.default_rng(3)) == approx(best)


def test_estimates_bend_over_above_the_seasons_greatest_flow():
    """June's neighbours reach 3. Their donors have floods greater by 1 and by 0 than those gauged."""
    month = MONTH[:24]
    site, donors = np.r_[np.full(12, 2.0), np.full(12, np.nan)], np.ones((24, 2))
    site[6], donors[16, 0] = 3, 2
    made = estimating._tamed(np.where(month == 5, 5.0, 1), site, donors, month)
    room = 1 + np.log(1.5)
    assert made[16:18] == approx([1, 3 + room * np.tanh(2 / room)])


def test_the_dry_level_leaves_the_overlaps_share_under_it():
    site = np.repeat([0.0, 1, 1, 1], 12)
    known = DonorRegression(np.full(48, 3.0), site, site, np.full(48, 2.0), 0)
    assert estimating._dry_under(site, known, MONTH[:48]) == approx(3 - 2 * 0.67449, abs=1e-4)


@pytest.mark.parametrize(("years", "adds"), [(6, True), (5, False)])
def test_a_further_donor_may_cost_a_quarter_of_the_overlap(years, adds):
    site = np.where(np.arange(120) < 96, 1.0, np.nan)
    donors = np.c_[np.ones(120), np.where(np.arange(120) < 12 * years, 1.0, np.nan)]
    assert estimating._adds(site, donors, (0,), 1, MONTH) == adds


def test_the_closest_donor_is_judged_without_the_season():
    own, other = np.random.default_rng(0).normal(size=(2, 120))
    season = 10 * np.cos(MONTH * np.pi / 6)
    site = np.where(np.arange(120) < 96, season + own, np.nan)
    assert list(estimating._groups(site, np.c_[season + other, own], MONTH)) == [(1, 0)]


def test_an_estimate_carries_on_the_error_of_the_month_before():
    """The site is the donor times a factor that drifts slowly, so a gap lies between its neighbours."""
    rng = np.random.default_rng(0)
    donor, month = np.exp(rng.normal(size=480)), np.arange(480) % 12
    true = donor * np.exp(0.5 * np.sin(np.arange(480) / 7))
    gaps = np.arange(480) % 53 == 11
    made = estimating.estimate(np.where(gaps, np.nan, true), donor[:, None], month, 0)
    assert np.log(made.flows / true)[gaps] == approx(0, abs=0.2)
    assert np.corrcoef(np.log(made.unseen[~gaps]), np.log(donor[~gaps]))[0, 1] > 0.99


def test_a_link_without_skill_earns_nothing_and_the_chief_link_estimates_most():
    explained, unseen = (np.where(own, 0.8, np.nan) for own in (MONTH < 0, MONTH >= 0))
    explained[60:], unseen[60:] = 0.8, np.nan
    useless = estimating.Estimate(np.ones(120), explained, (0,), unseen, (0.05, 0.5))
    assert not extending._marks(useless, np.ones(120), 0, ["donor"]).credit.any()
    flows = np.exp(np.random.default_rng(0).normal(size=120))
    donors, site = np.c_[flows, flows], np.where(np.arange(120) < 48, flows, np.nan)
    donors[60:, 0] = donors[48:60, 1] = np.nan
    found = estimating.estimate(site, donors, MONTH, 0)
    assert found.donors == (1,)
    assert found.unseen[:48] == approx(site[:48], rel=0.01)


def test_the_unseen_flows_may_be_as_negative_as_the_gauged_ones():
    donor = 5 + np.random.default_rng(0).uniform(-4, 4, 120)
    flows = np.where(np.arange(120) < 96, donor - 3, np.nan)
    unseen = estimating.estimate(flows, donor[:, None], MONTH, 0).unseen[:96]
    assert np.nanmin(flows) <= unseen.min() < -1


def test_noise_is_left_alone_while_any_month_has_too_few_years():
    noise, expected = np.random.default_rng(0).normal(size=(2, 120))
    wanted = np.arange(120) < 95
    assert estimating._balanced(noise, expected, wanted, MONTH) is noise


def test_a_months_years_are_numbered_from_zero():
    assert list(link.years_of(np.arange(120) >= 12, MONTH)[12::12]) == list(range(9))


def test_a_regression_with_a_constant_for_each_month():
    x = np.random.default_rng(0).normal(size=120) + MONTH
    y = 2 * x + MONTH**2
    assert link._regression(y, x[:, None], MONTH, np.arange(120) < 60, 0.0) == approx(y)


def test_too_little_overlap_is_told_of_the_best_donor():
    flows, donors = np.where(np.arange(120) < 30, 1.0, np.nan), np.ones((120, 2))
    donors[:20, 0] = np.nan
    assert "X shares 30 months with its donor." in str(
        extending._too_little("X", flows, donors, MONTH)
    )


def test_an_extended_record_begins_with_its_first_flow_and_keeps_its_days_in_place():
    own = daily_river(1).monthly()
    flows = np.r_[np.nan, np.nan, 1.0, own.values[:, 0], 1.0, 1.0, np.nan][:, None]
    whole = extending._whole(own, flows, own.first - 3, {})
    assert (str(whole.index[0]), str(whole.index[-1])) == ("2000-12", "2002-02")
    assert list(np.isfinite(whole.days[:, 0])) == [False] * 31 + [True] * 365 + [False] * 59
