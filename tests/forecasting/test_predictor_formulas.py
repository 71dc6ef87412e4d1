"""How predictors are weighed and prepared, against hand calculations and plain refits."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from pytest import approx
from scipy import special
from scipy import stats as distributions

import hydrostoch as hs
from hydrostoch.forecasting import catchment, evidence, periodic_ar, predictors
from hydrostoch.forecasting.influence import influence


def ridge(x, y, w, penalty=1.0):
    rows = np.r_[x * np.sqrt(w)[:, None], np.sqrt(penalty) * np.eye(x.shape[1])]
    return np.linalg.lstsq(rows, np.r_[y * np.sqrt(w), np.zeros(x.shape[1])])[0]


def left_out(x, y, w):
    """The share of the variance that is left, refitting without each case in turn."""
    errors = [y[i] - x[i] @ ridge(x, y, w * (np.arange(len(y)) != i)) for i in range(len(y))]
    return w @ np.square(errors) / (w @ y**2)


def log_bayes_factor(x, y, w):
    """Of normal coefficients, with the errors' variance unknown: from the marginal covariance."""
    x, y = x * np.sqrt(w)[:, None], y * np.sqrt(w)
    covariance = np.eye(len(y)) + x @ x.T
    kept = y @ np.linalg.solve(covariance, y) / (y @ y)
    return -(np.linalg.slogdet(covariance)[1] + w.sum() * np.log(kept)) / 2


def test_a_correction_by_plain_refits():
    rng = np.random.default_rng(0)
    told, term, noise = rng.normal(size=(3, 60))
    term, rows = term + told + 1, np.arange(60) >= 15
    errors = np.array([0.45 * term + noise, 0.2 * term + noise[::-1]]) * np.where(rows, 1, 2)
    weights = rng.uniform(0.5, 1, (2, 60))
    signal = evidence.Signal("snow", np.where(rows, term, np.nan)[None, :, None], 4.0)
    found = evidence.correction(errors, weights, told[:, None], [signal])

    known, own = np.c_[told, np.ones(60)], weights * rows
    news = [(term - known @ ridge(known, term, w, 10)) * rows for w in own]
    x = [news[lead][:, None] / (2 * (1 + lead) ** 0.25) for lead in (0, 1)]
    factors = [log_bayes_factor(*case) for case in zip(x, errors, own, strict=True)]
    for lead, (y, w) in enumerate(zip(errors, own, strict=True)):
        chance = special.expit(0.4 * (factors[lead] + np.exp(-2 / 9) * factors[1 - lead]) - 1.5)
        assert found.helps["snow"].evidence[lead] == approx(chance)
        assert found.helps["snow"].gain[lead] == approx(1 - left_out(x[lead], y, w))
        whole = np.c_[x[lead], rows / np.sqrt(10)] * np.sqrt(chance)
        assert found.shift[lead] == approx(whole @ ridge(whole, y, w))
        left = left_out(whole, y, w)
        in_own_years = np.average(y**2, weights=w) / np.average(y**2, weights=weights[lead])
        assert found.remaining[lead] == approx(left * (1 - chance + chance * in_own_years))
        assert found.relevance[lead, [0, -1]] == approx([min(2 * left - 1, 1), 1])


def test_a_correction_moves_the_forecast_and_narrows_it(monkeypatch):
    z = np.random.default_rng(0).normal(size=2400)  # with no skill, its errors are normal
    plain = periodic_ar._regress(z, [z], [2.0], 1, ())
    more = evidence.ErrorForecast(
        np.full((1, 2400), 0.01), np.array([0.95]), np.ones((1, 2400)), {}
    )
    monkeypatch.setattr(periodic_ar, "correction", lambda *_: more)
    helped = periodic_ar._regress(z, [z], [2.0], 1, ["any"])
    assert helped.mean == approx(plain.mean + 0.01)
    assert np.ptp(helped.grid) == approx(np.sqrt(0.95) * np.ptp(plain.grid), rel=1e-3)


def test_across_a_gap_each_origin_sees_as_far_ahead_as_todays():
    signal = evidence.Signal("snow", np.arange(8.0).reshape(1, 8, 1), 1.0)
    assert list(signal.across_gap(2, 4).terms.ravel()) == [2, 3, 4, 7]


def test_influence_names_the_best_lead():
    given = hs.Predictors(
        pd.Series([1.0], pd.period_range("2001-01", periods=1, freq="M"), name="a")
    )
    own = evidence.Help(np.array([0.2, 0.9, 0.6]), np.array([0.4, 0.3, 0.1]))
    assert influence(given, {"a": own}).iloc[0, :4].tolist() == ["2 to 3", 2, approx(30), 0.9]


def test_the_catchments_terms_are_in_sds_of_the_month_that_is_forecast():
    now = np.outer([1.0, 2, 3], np.arange(1, 13)).ravel()  # month m has an sd of m
    terms = predictors._catchment_terms(now, np.c_[now, now])
    assert terms[:, 26] == approx(np.array([[1.5 * 3 / 4, 0.5], [1.5 * 3 / 5, 0.5]]))


def test_the_forcing_by_hand():
    parameters = np.r_[np.log([4, 0.5, 2, 3]), 0.2, 0.7, 1.0, np.log(0.6)]
    weather = np.array([[1.5, 0.4, 0], [np.nan, np.nan, 1 + np.pi / 3]])
    forcing, soil, routing = catchment._forcing(parameters, weather)
    assert (soil, routing) == approx((4, 0.5))
    for found, rain, warmth in zip(forcing, (1.5, 0.6), (0.4, np.sqrt(0.5)), strict=True):
        snow = special.expit(-6 * (warmth - 0.2))
        evaporation = np.tanh(0.75 * np.exp(0.7 * (warmth - 1)))
        assert found == approx([rain, snow, -1.5 * np.log(snow), evaporation])


def test_weather_is_free_of_units_and_its_year_begins_after_the_flood():
    rain, temperature = np.tile(np.arange(1.0, 13), 4), np.random.default_rng(0).normal(9, 4, 48)
    rain[14] = np.nan
    weather = catchment._weather(rain, temperature, np.tile(np.eye(12)[4], 4))
    assert weather[14] == approx(
        [3 / 6.5, distributions.zscore(temperature, ddof=1)[14], -np.pi / 2]
    )


def test_calibration_follows_a_catchment_that_the_model_made():
    rng = np.random.default_rng(0)
    rain, warmth = (
        rng.gamma(3, 1, 360),
        np.sin(np.arange(360) * np.pi / 6) + rng.normal(0, 0.2, 360),
    )
    true = np.add(catchment.SNOW_FED, [0.3, 0.3, -0.3, 0.2, -0.3, 0.1, 0, 0])
    flows = catchment.run(*catchment._forcing(true, catchment._weather(rain, warmth, rain)))[:, 3]
    rain[:24] = np.nan
    now, coming = catchment.expected_logs(50 * flows, rain, warmth, 2)
    assert list(np.flatnonzero(np.isnan(now))) == list(range(30))
    assert np.isnan(coming[:30]).all() and np.isfinite(coming[30:]).all()
    errors = (now - np.log(flows + 0.03 * flows.mean()))[48:]
    assert errors.std() < 0.02
    assert catchment.expected_logs(flows[:108], rain[:108], warmth[:108], 1) is None


def test_calibration_minimises_its_stated_misfit(monkeypatch):
    """Log errors in 0.4 of their sd, and then each parameter's distance from its start."""
    rng, starts = np.random.default_rng(0), []
    table = np.c_[rng.uniform(1, 9, (48, 2)), np.sin(np.arange(48) * np.pi / 6)]
    weather = catchment._weather(table[:, 1], table[:, 2], table[:, 0])
    seen = catchment._logs(table[12:, 0])

    def least_squares(misfit, start, args, **_):
        made = catchment._logs(catchment.run(*catchment._forcing(start + 1, weather))[12:, 3])
        assert misfit(start + 1, *args) == approx(
            np.r_[2.5 * (made - seen) / seen.std(), [0.3] * 8]
        )
        starts.append(start)
        return SimpleNamespace(x=start, cost=1 / len(starts))

    monkeypatch.setattr(catchment.optimize, "least_squares", least_squares)
    assert tuple(catchment._calibrated.__wrapped__(table.tobytes())) == catchment.SNOW_FED


def test_a_useless_predictor_beside_a_good_one_changes_next_to_nothing():
    """The good one covers only the calmer half, and the spread must follow that half."""
    rng = np.random.default_rng(0)
    good, useless, noise = rng.normal(size=(3, 1, 800))
    errors = np.where(np.arange(800) < 400, 3 * noise, good + 0.3 * noise)
    good[:, :400] = np.nan
    signals = [evidence.Signal(n, x[..., None], 1.0) for n, x in (("a", good), ("b", useless))]
    given = errors, np.ones((1, 800)), np.zeros((800, 1))
    left = evidence.correction(*given, signals).remaining
    assert left == approx(np.mean(0.09 * noise[0, 400:] ** 2) / np.mean(errors**2), rel=0.1)
