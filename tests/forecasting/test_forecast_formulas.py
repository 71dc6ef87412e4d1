"""Each formula of the forecasters, against a hand calculation or plain least squares."""

import numpy as np
import pandas as pd
import pytest
from helpers import record, seasonal_river
from pytest import approx
from scipy import linalg, signal, special
from scipy import stats as distributions
from statsmodels.tsa.arima_process import arma_acovf

import hydrostoch as hs
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting import (
    cross_site,
    decomposition,
    evidence,
    hindcasting,
    methods,
    periodic_ar,
    prediction,
    result,
    scores,
    state_space,
)
from hydrostoch.forecasting.independence import IndependenceTest, _randomness
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.markov import MarkovChain
from hydrostoch.forecasting.prediction import SCORES, Prediction
from hydrostoch.forecasting.seasons import Season, volume_unit
from hydrostoch.forecasting.trend import Trend


def persistent(count, kept=0.8, seed=0):
    return signal.lfilter(
        [np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(seed).normal(size=count)
    )


def test_months_are_weighed_by_their_distance_in_the_year():
    assert prediction.season_weights(15, width=2)[[14, 13, 4, 2, 8]] == approx(
        [1, np.exp(-1 / 8), np.exp(-0.5), 1, 0.02]
    )


def test_a_prediction_is_scaled_to_a_mean_or_shifted_if_it_can_be_negative():
    made = Prediction(np.array([10 + SCORES, 1 + SCORES]), np.eye(2)).with_mean(np.array([20.0, 4]))
    assert made.at_scores(np.array([1.0])).ravel() == approx([22, 5])


def test_paths_have_the_correlation_of_their_prediction():
    made = Prediction(np.array([SCORES, SCORES]), np.array([[1, 0.6], [0.6, 1]]))
    root = made.paths(np.eye(2))
    assert root.T @ root == approx(made.correlation, abs=1e-6)
    assert np.diag(root.T @ root) == approx(1, abs=1e-9)
    errors, weights = np.array([[1.0, 2], [3, np.nan]]), np.array([4.0, 1])
    assert prediction.error_correlation(errors, weights)[0, 1] == approx(8 / np.sqrt(13 * 16))


def test_the_tails_of_a_sample_go_on_at_their_own_slopes():
    z = stats.plotting_scores(10)
    sample, beyond = np.where(z < 0, 2, 5) * z, np.array([z[0] - 1.5, z[-1] + 2])
    assert scores.from_scores(sample, beyond) == approx([sample[0] - 3, sample[-1] + 10])
    positive = sample - sample[0] + 4
    assert scores.from_scores(positive, beyond)[0] == approx(4 * np.exp(-3 / 4))


def test_the_regression_by_plain_weighted_least_squares():
    z = persistent(240)
    terms, penalties = [z, np.convolve(z, np.ones(3) / 3)[:240]], np.array([2.0, 15])
    assert periodic_ar._recent_mean(z, 3) == approx(terms[1])
    x = np.clip(np.transpose(terms) / np.std(terms, axis=1), -2.5, 2.5)
    made = periodic_ar._regress(z, terms, list(penalties), 2, ())
    for lead in (1, 2):
        w = (prediction.season_weights(240) * 2 ** (-np.arange(239, -1, -1) / 960))[:-lead]
        rows = np.r_[x[:-lead] * np.sqrt(w)[:, None], np.diag(np.sqrt(penalties * lead**1.3))]
        fitted = x @ np.linalg.lstsq(rows, np.r_[z[lead:] * np.sqrt(w), 0, 0])[0]
        errors = z[lead:] - fitted[:-lead]
        left = w @ errors**2 / (w @ z[lead:] ** 2)
        inflation = 1 + x[-1] @ np.linalg.inv(rows.T @ rows) @ x[-1] + 1 / 20
        size = np.abs(errors) / np.average(np.abs(errors), weights=w)
        slope = w @ (fitted[:-lead] * (size - 1)) / (w @ fitted[:-lead] ** 2 + 20)
        spread = np.sqrt(left * inflation) * np.exp(slope * fitted[-1])
        shape = periodic_ar._error_shape(errors, w, 1 - left)
        assert made.grid[lead - 1] == approx(fitted[-1] + spread * shape)


@pytest.mark.parametrize(("explained", "trust"), [(0.05, 0), (0.3, 0.4), (0.9, 1)])
def test_errors_take_their_own_shape_as_skill_rises(explained, trust):
    """Errors that are uniform, once they are weighed."""
    edges = np.linspace(0, 1, 201) ** 2
    shape = periodic_ar._error_shape(
        3 + (edges[1:] + edges[:-1]) / 2, 7 * np.diff(edges), explained
    )
    uniform = np.sqrt(12) * (special.ndtr(SCORES) - 0.5)
    assert shape[40:111] == approx((trust * uniform + (1 - trust) * SCORES)[40:111], abs=2e-3)


@pytest.mark.parametrize("shift", [0, 60])
def test_scores_of_logarithms_are_turned_back_to_flows(monkeypatch, shift):
    flows, seen = seasonal_river(20)[:-7] - shift, {}

    def regress(z, terms, *_):
        seen.update(z=z, terms=terms)
        return Prediction(SCORES[None], np.eye(1))

    monkeypatch.setattr(periodic_ar, "_regress", regress)
    made, june = periodic_ar.predict(flows, 1), flows[5::12]
    lowest = min(june.min(), 0)
    size = (june - lowest).mean()
    logs = np.log((june - lowest) / size + 0.03)
    assert seen["z"][5::12] == approx(distributions.zscore(logs, ddof=1))
    assert seen["terms"][3] == approx(seen["z"].clip(0) - seen["z"].clip(0).mean())
    usual, far = logs.mean() + logs.std(ddof=1) * np.array([0.5, 3.5])
    expected = np.array([np.exp(usual), np.exp(logs.max()) * (1 + far - logs.max())])
    assert made.at_scores(np.array([0.5, 3.5]))[0] == approx(lowest + size * (expected - 0.03))


@pytest.mark.parametrize(("years", "shared"), [(20, 0.2), (5, 0.35)])
def test_the_combined_forecast_is_a_quarter_ranks_with_an_error_that_all_leads_share(years, shared):
    flows = seasonal_river(years)
    logs, ranks = periodic_ar.predict(flows, 3), periodic_ar.predict_by_rank(flows, 3)
    made = methods.predict(flows, "combined", 3)
    assert made.grid == approx(0.75 * logs.grid + 0.25 * ranks.grid)
    own = 0.75 * logs.correlation + 0.25 * ranks.correlation
    assert made.correlation == approx(shared + (1 - shared) * own)


@pytest.mark.parametrize(("missing", "lead"), [(5, 5), (41, 29)])
def test_a_forecast_across_a_gap_is_one_of_a_longer_lead(missing, lead):
    flows = seasonal_river(20)
    made = methods.predict(np.r_[flows, np.full(missing, np.nan)], "periodic-ar", 1)
    assert made.grid[0] == approx(periodic_ar.predict(flows, lead + 1).grid[-1])


def test_errors_at_two_sites_keep_their_correlation():
    a, b = persistent(1200), persistent(1200, seed=1)
    flows = np.exp(np.c_[a, 0.6 * a + 0.8 * b])
    weights = prediction.season_weights(1200)
    errors = np.c_[tuple(cross_site._errors(site, weights, 1) for site in flows.T)]
    z = scores.monthly_scores(flows[:, 0])
    slope = np.linalg.lstsq((z * np.sqrt(weights))[:, None], np.r_[z[1:], 0] * np.sqrt(weights))[0]
    assert errors[:-1, 0] == approx(z[1:] - slope * z[:-1])
    root = cross_site.correlated(np.eye(2)[..., None], flows)[..., 0]
    expected = prediction.error_correlation(errors, weights)
    assert root.T @ root == approx(expected, abs=1e-5)
    assert expected[0, 1] == approx(0.6, abs=0.1)


def test_the_filter_gives_the_normal_conditional_of_its_own_covariances():
    y = persistent(60)
    lags = arma_acovf([1, -0.6, -0.2], [1], 63, 0.3) + arma_acovf(
        [1, *[0] * 11, -0.5], [1], 63, 0.1
    )
    whole = linalg.toeplitz(lags) + 0.2 * np.eye(63)
    weights = whole[60:, :60] @ np.linalg.inv(whole[:60, :60])
    mean, covariance = state_space.filtered(y, np.array([0.6, 0.2, 0.5, 0.3, 0.1, 0.2]), 3)
    assert mean == approx(weights @ y)
    assert covariance == approx(whole[60:, 60:] - weights @ whole[:60, 60:])


def test_whittles_likelihood_finds_the_spectrum_that_made_the_series():
    """A series with exactly the model's power at every frequency, but for an emptied season."""
    back = np.exp(-2j * np.pi * np.arange(601) / 1200)

    def spectrum(b1, b2, b3, trend, seasonal, irregular):
        slow = trend / np.abs(1 - b1 * back - b2 * back**2) ** 2
        return slow + seasonal / np.abs(1 - b3 * back**12) ** 2 + irregular

    true = spectrum(1.1, -0.35, 0.7, 0.2, 0.05, 0.1)
    y = np.fft.irfft(np.sqrt(1200 * true) * (np.arange(601) % 100 > 0))
    assert spectrum(*state_space.estimate(y)) == approx(true, rel=0.03)


def test_a_state_space_forecast_is_normal_in_the_scores(monkeypatch):
    filtered = np.array([0.5, 0.2]), np.array([[0.25, 0.2], [0.2, 0.64]])
    monkeypatch.setattr(state_space, "filtered", lambda *_: filtered)
    flows = np.repeat(10 + stats.plotting_scores(20), 12)
    made = state_space.predict(flows, 2)
    assert made.at_scores(np.array([1.0])).ravel() == approx([11, 11])
    assert made.correlation[0, 1] == approx(0.5)


def test_a_trends_errors_allow_for_the_overlap_of_its_averages():
    y, t = persistent(60) + np.arange(60) / 30, np.arange(1.0, 61)
    x, overlap = np.c_[t**0, t], linalg.toeplitz(np.maximum(1 - np.arange(60) / 4, 0))
    inverse = np.linalg.pinv(x)
    left = np.trace((np.eye(60) - x @ inverse) @ overlap)
    errors = np.sqrt(
        np.diag(inverse @ overlap @ inverse.T) * ((y - x @ inverse @ y) ** 2).sum() / left
    )
    trend = Trend.fit(y, 1, window=4)
    assert (trend.coefficients, trend.standard_errors) == (approx(inverse @ y), approx(errors))
    freedom = left / (1 + 2 * (9 + 4 + 1) / 16)
    assert trend.p_values == approx(2 * distributions.t.sf(np.abs(inverse @ y) / errors, freedom))


def test_a_falling_trend_stops_at_a_twentieth_of_the_mean():
    line = Trend.fit([30.0, 20, 10], 1, window=1)
    assert decomposition.floored(line, 5) == approx([30, 20, 10, 1, 1])


def test_past_errors_are_rescaled_to_todays_forecast():
    """Forecasts of 10 and 20 were followed by 12 and 8. Today's is 30, and the offset is 0.5."""
    made, flows = np.ones((25, 1)), np.ones(25)
    made[[0, 12, 24], 0], flows[[1, 13]] = (10, 20, 30), (12, 8)
    grid = scores.from_scores(np.array([12 * 30.5 / 10.5, 8 * 30.5 / 20.5]), SCORES)
    expected = 30 * grid / (grid @ prediction.WEIGHTS)
    assert decomposition._with_past_errors(made, flows).grid[0] == approx(expected)


def test_a_chain_by_hand():
    chain = MarkovChain(np.array([0.0, 2, 4, 6]), np.array([[6, 2, 0], [1, 1, 0], [0, 0, 0]]))
    assert chain.stationary() == approx([2 / 3, 1 / 3, 0])
    assert chain.expected_value(2, 1) == approx(2)  # it borrows the row beside it
    g = distributions.chi2_contingency([[6, 2], [1, 1]], False, "log-likelihood").statistic
    assert chain.likelihood_ratio() == approx(g)


def test_the_chances_of_independence_by_hand():
    test = IndependenceTest(3.0, 2, np.array([1.0, 2, 3, 4]), 0)
    assert (test.p_shuffle, test.p_chi_square) == approx((0.6, np.exp(-1.5)))
    assert hs.anderson_goodman([0, 1, 2, 3, 0, 2, 1, 3, 1], states=4, shuffles=1).freedom == 9


def test_the_scores_of_a_hindcast_by_hand():
    """Forecasts are uniform from 0 to 10, where CRPS is (y^2 + (10 - y)^2) / 20 - 10 / 6."""
    observed = np.array([0.2, 1, 4, 9, 9.8])
    members = np.tile(10 * hindcasting.MEMBERS, (5, 1, 1))
    judged = hindcasting.Hindcast(
        record([0, *observed]),
        np.arange(1, 6),
        {"m": np.full((5, 1), 5.0)},
        {"m": members},
        0 * members,
    )
    crps, squared = (
        np.mean((observed**2 + (10 - observed) ** 2) / 20) - 10 / 6,
        np.mean((5 - observed) ** 2),
    )
    expected = [crps, 1 - crps / 4.8, np.sqrt(squared), 1 - squared / observed.var(), 0.2, 0.2, 0.6]
    assert judged.scores().iloc[0].tolist() == approx(expected, abs=1e-3)
    assert list(hindcasting.usable_origins(np.ones(70), 3, 4)) == [64, 65, 66, 67]
    assert hindcasting.lead_list([3, 5, 6, 7]) == "3, 5 to 7"


def test_a_season_is_scored_from_the_flows_before_its_notice(monkeypatch):
    """Each year's flow is its number, and each forecast is a half too low."""
    known = []

    def predict_on(issue, whole, _, horizon, __):
        flows = whole.values[: issue.first - whole.first, 0]
        known.append((len(flows), horizon))
        return Prediction(np.full((horizon, len(SCORES)), flows[-1] - 0.5), np.eye(horizon))

    monkeypatch.setattr(hindcasting, "predict_on", predict_on)
    flows = record(np.repeat(np.arange(1.0, 8), 12))
    season, february = Season.of("Apr-May", flows.first + 84), Issue.opening(flows.first + 85)
    found = hindcasting.season_scores(flows, season, february, "any", None)
    usual = [hindcasting.crps(2.0 * np.arange(1, year), 2.0 * year) for year in (6, 7)]
    assert known == [(73, 4), (61, 4)]
    assert found == approx({"years": 2, "skill": 1 - 1 / np.mean(usual), "inside 10-90%": 0})


def test_a_seasons_volume_adds_what_was_observed_to_what_may_come():
    flows = record(np.repeat([1.0, 2, 3], 12)[:-7])  # to May 2003
    coming = Prediction(np.array([10 + SCORES, 20 + SCORES, 40 + SCORES]), np.ones((3, 3)))
    forecast = hs.Forecast(flows, "any", {}, (coming,), Issue.opening(flows.first + len(flows)))
    table = forecast.volumes("Apr-Jul", [0.5, 0.1587], "Mm3")
    assert table["volume"].tolist() == approx([36, 38], abs=0.03)
    assert table["share of usual"].iloc[0] == approx(36 / 6)
    assert forecast.volumes("2003-07 to 2003-08", [0.5])["volume"].iloc[0] == approx(60)
    assert Season.of("Nov-Feb", flows.first).span == "2000-11 to 2001-02"
    assert Season.of("Nov-Feb", flows.first).name == "November to February"
    assert forecast.usual().index[0] == pd.Period("2003-06")


def test_each_lead_is_of_its_own_calendar_month():
    flows = np.tile(np.arange(1.0, 13), 5)[:-7]
    assert scores.same_month(flows, 2) == approx(7)
    assert hs.forecast(record(flows), "climatology", 3).usual().tolist() == [6, 7, 8]
    assert hs.forecast(record(flows), "climatology", 1, season="Sep").index[-1] == pd.Period(
        "2005-09"
    )
    assert volume_unit(record(flows, "kcfs")).name == "TAF"
    assert Season.of("Jun-Jul", 12 * 2005 + 5).past(record(flows)).ravel() == approx([13e6] * 4)


def test_the_leads_of_a_regression_are_correlated_as_their_errors():
    """The second error of an AR(1) is phi e1 + e2."""
    z = persistent(6000)
    made = periodic_ar._regress(z, [z], [0.1], 2, ())
    assert made.correlation[0, 1] == approx(0.8 / np.sqrt(1.64), abs=0.04)


def test_a_month_that_is_missing_is_not_scored():
    members = np.tile(10 * hindcasting.MEMBERS, (2, 1, 1))
    judged = hindcasting.Hindcast(
        record([0, 4, np.nan]), np.arange(1, 3), {"m": np.ones((2, 1))}, {"m": members}, members
    )
    assert judged.scores()["inside_50"].tolist() == [1]


def test_a_season_that_has_begun_is_judged_on_its_months_to_come(monkeypatch):
    asked = []
    monkeypatch.setattr(
        result, "season_scores", lambda *given: asked.append(given[1:3]) or {"years": 0}
    )
    flows = record(seasonal_river(5)[:-7])  # to May
    for season in ("Apr-Jul", "Aug-Sep"):
        hs.forecast(flows, "climatology", season=season)._season_sentence(season)
    assert [(span.span, span.first - issue.first) for span, issue in asked] == [
        ("2005-06 to 2005-07", 0),
        ("2005-08 to 2005-09", 2),
    ]


def test_shuffles_are_decomposed_as_the_record_is():
    flows = seasonal_river(6) * np.maximum(
        np.linspace(3, -2, 72), 0.01
    )  # the trend meets its floor
    expected = hs.decompose(record(flows)).randomness.to_numpy()
    assert _randomness(flows)[6:-5] == approx(expected)


def test_the_seasonal_part_of_the_spectrum_remembers_the_same_month():
    assert state_space.estimate(signal.lfilter([1], [1, *[0] * 11, -0.7], persistent(2400, 0)))[
        2
    ] == approx(0.7, abs=0.05)


def test_a_chain_and_a_trend_refuse_what_is_just_beyond_them():
    chain = MarkovChain.fit(persistent(200), 3)
    with pytest.raises(hs.InputError, match="state"):
        chain.expected_value(3, 1)
    assert Trend.fit([1.0, 2, 3], window=1).coefficients == approx([0, 1])
    with pytest.raises(hs.InputError, match="needs 3 values"):
        Trend.fit([1.0, 2], window=1)


def test_the_errors_of_the_decomposition_correlate_as_the_past_ones_did():
    """Lead 2's error is made the opposite of lead 1's, while the flows and forecasts rise together."""
    flows, errors = 100 + 30 * persistent(600, 0.95), np.random.default_rng(1).normal(size=600)
    made = np.nan_to_num(prediction.ahead(flows, 2), nan=100) - np.outer(errors, [1, -1])
    found = decomposition._with_past_errors(made, flows)
    assert found.correlation[0, 1] == approx(-1, abs=0.02)


def test_with_no_past_forecast_the_spread_is_that_of_the_coming_month():
    flows = np.tile(np.arange(1.0, 13), 5)
    flows[::12] = [1, 2, 3, 4, 5]
    grid = decomposition._with_past_errors(np.array([[3.0, 2.0]]), flows).grid
    assert (np.interp(0, SCORES, grid[0]), np.ptp(grid[0]) > 2) == (approx(3, rel=0.02), True)
    assert grid[1] == approx(2)


def test_a_long_gap_is_forecast_across_as_two_years_and_its_odd_months(monkeypatch):
    def leads(flows, horizon):
        return Prediction(np.arange(1.0, horizon + 1)[:, None] + 0 * SCORES, np.eye(horizon))

    monkeypatch.setitem(methods.FORECASTERS, "leads", leads)
    for gap, lead in ((5, 6), (29, 30), (41, 30)):
        flows = np.r_[seasonal_river(7)[:-1], np.full(gap, np.nan)]
        assert methods.predict(flows, "leads", 1).grid[0, 0] == lead


def test_flows_are_measured_from_their_lowest_if_that_is_negative():
    """So a forecast moves with any shift that leaves each month some negative flow."""
    flows = seasonal_river(20) - 2000
    low, lower = (periodic_ar.predict(flows - shift, 3).grid for shift in (0, 500))
    assert lower == approx(low - 500)


def test_a_predictor_is_given_the_errors_and_its_least_relevance_weighs_their_correlation(
    monkeypatch,
):
    """Errors are what the terms left, so they do not correlate with them."""
    z, seen = persistent(1200, 0.5), {}

    def correction(errors, weights, x, signals):
        seen["errors"] = errors
        relevance = np.array([np.ones(len(z)), np.arange(len(z)) >= 1100])
        return evidence.ErrorForecast(np.zeros(errors.shape), np.ones(2), relevance, {})

    monkeypatch.setattr(periodic_ar, "correction", correction)
    monkeypatch.setattr(
        periodic_ar, "error_correlation", lambda _, w: seen.update(w=w) or np.eye(2)
    )
    periodic_ar._regress(z, [z], [1e-9], 2, ["any"])
    assert np.corrcoef(seen["errors"][0, :-1], z[:-1])[0, 1] == approx(0, abs=0.15)
    assert np.array_equal(seen["w"] > 0, np.arange(len(z)) >= 1100)


def test_the_spectrum_of_a_seasonal_memory_is_recovered():
    y = signal.lfilter([1], [1, *[0] * 11, -0.6], np.random.default_rng(0).normal(0, 0.8, 6000))
    *_, b3, _, seasonal, _ = state_space.estimate(y)
    assert (b3, seasonal) == approx((0.6, 0.64), abs=0.08)


def test_sites_errors_are_compared_over_the_months_that_they_share():
    """Twins for 20 years. Counting the 80 years of one alone would give sqrt(20 / 100) = 0.45."""
    flows = np.exp(persistent(1200, 0.3))[:, None].repeat(2, axis=1)
    flows[:960, 1] = np.nan
    normals = np.random.default_rng(0).normal(size=(2000, 2, 1))
    assert np.corrcoef(cross_site.correlated(normals, flows)[..., 0].T)[0, 1] > 0.9
