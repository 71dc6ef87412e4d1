import numpy as np
import pytest
from helpers import record

import hydrostoch as hs


def test_rihand_forecast_from_may_1958(rihand):
    forecast = hs.forecast(rihand.record.between(end="1958-05"), "decomposition")
    assert str(forecast.mean.index[0]) == "1958-06"
    assert forecast.mean.mean() == pytest.approx(4784, rel=0.01)


def test_a_pure_season_is_recovered_and_forecast():
    season = np.arange(1.0, 13)
    flows = record(np.tile(season, 6))
    np.testing.assert_allclose(hs.decompose(flows).seasonal_index, 100 * season / 6.5)
    np.testing.assert_allclose(hs.forecast(flows, "decomposition", trend="constant").mean, season)


def test_a_falling_trend_gives_no_negative_flow():
    forecast = hs.forecast(record(np.linspace(100, 0.5, 96)), "decomposition", horizon=24)
    assert forecast.mean.min() > 0
    assert forecast.quantiles([0.001]).min(axis=None) >= 0


def test_trend_errors_match_the_scatter_of_slopes_in_noise():
    rng = np.random.default_rng(1)
    averages = [
        np.convolve(rng.standard_normal(180), np.ones(12) / 12, "valid") for _ in range(600)
    ]
    fits = [hs.Trend.fit(series) for series in averages]
    stated = np.sqrt(np.mean([fit.standard_errors[1] ** 2 for fit in fits]))
    assert stated == pytest.approx(np.std([fit.coefficients[1] for fit in fits]), rel=0.1)


def test_a_polynomial_trend_is_exact():
    t = np.arange(1, 101)
    trend = hs.Trend.fit(5 - 2 * t + 0.03 * t**2, degree=2)
    np.testing.assert_allclose(trend.coefficients, [5, -2, 0.03])


def test_chain_of_three_states_with_one_unvisited():
    chain = hs.MarkovChain.fit([0, 0, 0, 3, 0, np.nan, 3, 3, 0], states=3)
    np.testing.assert_array_equal(chain.counts, [[2, 0, 1], [0, 0, 0], [2, 0, 1]])
    np.testing.assert_allclose(chain.n_step(5), [[2 / 3, 0, 1 / 3]] * 3)
    np.testing.assert_allclose(chain.stationary(), [2 / 3, 0, 1 / 3])
    assert chain.expected_value(1, 1) == pytest.approx(0.5 * 2 / 3 + 2.5 / 3)


def test_stationary_distribution_of_a_cycle():
    np.testing.assert_allclose(hs.MarkovChain.fit([0, 1] * 5, 2).stationary(), [0.5, 0.5])


def test_chi_square_is_fooled_by_overlap_and_shuffles_are_not():
    noise = record(np.random.default_rng(3).gamma(2, 1, 240))
    test = hs.anderson_goodman(noise, shuffles=300, seed=1)
    assert test.p_chi_square < 1e-6
    assert test.p_shuffle > 0.05
