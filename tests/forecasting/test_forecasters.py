import numpy as np
import pytest
from helpers import record, seasonal_river
from scipy import stats

import hydrostoch as hs
from hydrostoch.forecasting import state_space
from hydrostoch.forecasting.hindcasting import crps
from hydrostoch.forecasting.methods import FORECASTERS

every_method = pytest.mark.parametrize("method", FORECASTERS)


@every_method
def test_a_hindcast_never_sees_past_its_origin(method):
    flows = seasonal_river(12)
    changed = np.r_[flows[:127], 9 * flows[127:][::-1]]
    a, b = (hs.hindcast(record(values), method, 12, 10) for values in (flows, changed))
    earlier = a.origins <= 127
    assert earlier.sum() == 5
    np.testing.assert_array_equal(a.members[method][earlier], b.members[method][earlier])
    np.testing.assert_array_equal(a.means[method][earlier], b.means[method][earlier])
    assert not np.array_equal(a.members[method][~earlier], b.members[method][~earlier])


@every_method
def test_paths_have_the_forecasts_mean_and_quantiles(method):
    forecast = hs.forecast(record(seasonal_river(30)[:-3]), method, horizon=24)
    paths = forecast.paths(20_000, seed=1)
    assert paths.index.equals(forecast.mean.index)
    flows = paths.values[:, :, 0]
    np.testing.assert_allclose(flows.mean(axis=0), forecast.mean, rtol=0.02)
    below = (flows < forecast.quantiles([0.1]).to_numpy().T).mean(axis=0)
    np.testing.assert_allclose(below, 0.1, atol=0.01)
    assert stats.spearmanr(flows[:, 5], flows[:, 6]).statistic == pytest.approx(0.58, abs=0.2)


@every_method
@pytest.mark.parametrize("years", [4, 25])
def test_zeros_and_gaps(method, years):
    flows = np.maximum(seasonal_river(years) - 40, 0)
    flows[8::12] = 0
    flows[[15, 16, -1, -2]] = np.nan
    forecast = hs.forecast(record(flows), method, horizon=24)
    bands = forecast.quantiles([0.01, 0.5, 0.99]).to_numpy()
    assert str(forecast.mean.index[0]) == f"{2001 + years}-01"
    assert (np.diff(bands, prepend=0) >= 0).all()
    assert not bands[8].any()
    assert forecast.mean.iloc[3] == pytest.approx(np.nanmean(flows[3::12]), rel=0.5)


@every_method
def test_the_unit_does_not_matter(method):
    flows = seasonal_river(15)
    small, large = (hs.forecast(record(flows * k), method).mean for k in (1, 1e6))
    np.testing.assert_allclose(large / 1e6, small, rtol=1e-6)


@pytest.mark.parametrize("method", ["periodic-ar", "state-space", "combined"])
def test_forecast_of_a_lognormal_ar1_matches_theory(method):
    flows = seasonal_river(400, memory=0.7)
    flows[-1] = 100 * np.exp(np.sin(11 * np.pi / 6) - 0.4 * 1.5)
    got = hs.forecast(record(flows), method, 3).quantiles([0.1, 0.5, 0.9])
    lead = np.arange(1, 4)[:, None]
    z = -1.5 * 0.7**lead + np.sqrt(1 - 0.49**lead) * stats.norm.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(
        got, 100 * np.exp(np.sin((lead - 1) * np.pi / 6) + 0.4 * z), rtol=0.12
    )


def test_kalman_forecast_equals_gaussian_conditioning():
    """With b2 = 0 the autocovariances are simple, so the forecast can be had without a filter."""
    y = np.random.default_rng(0).standard_normal(40)
    lag = np.abs(np.subtract.outer(np.arange(54), np.arange(54)))
    cov = (
        0.3 * 0.8**lag / 0.36 + 0.1 * (lag % 12 == 0) * 0.5 ** (lag / 12) / 0.75 + 0.2 * (lag == 0)
    )
    gain = cov[40:, :40] @ np.linalg.inv(cov[:40, :40])
    mean, covariance = state_space.filtered(y, np.array([0.8, 0, 0.5, 0.3, 0.1, 0.2]), 14)
    np.testing.assert_allclose(mean, gain @ y, atol=1e-8)
    np.testing.assert_allclose(covariance, cov[40:, 40:] - gain @ cov[:40, 40:], atol=1e-8)


def test_crps_by_hand():
    assert crps(np.array([3.0, 1.0]), 2.0) == pytest.approx(1 - 0.5)


def test_no_skill_is_said_and_skill_is_found():
    text = hs.forecast(record(seasonal_river(40, memory=0)), horizon=2).summary().text[1]
    assert "no skill at lead 1 to 2" in text
    scores = hs.hindcast(record(seasonal_river(40, memory=0.8)), "combined", 1).scores().iloc[0]
    assert scores.skill == pytest.approx(1 - 0.6, abs=0.12)  # the spread falls to sqrt(1 - 0.8^2)
    assert scores.inside_90 == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 25}, "1 to 24"), ({"method": "arima"}, "Unknown"), ({"states": 3}, "no option")],
)
def test_bad_arguments(rihand, options, message):
    with pytest.raises(hs.HydrostochError, match=message):
        hs.forecast(rihand.record, **options)
