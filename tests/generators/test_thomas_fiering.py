"""Moments against theory. Means, sds and correlations all differ by month, so a shift shows."""

import numpy as np
import pytest
from helpers import record
from scipy import stats

import hydrostoch as hs

MEMORY = np.array([0.8, 0.1, 0.6, -0.3, 0.7, 0.2, 0.9, 0.0, 0.5, -0.2, 0.75, 0.3])


def river(shape):
    """100 years from January, far enough above zero that nothing is clipped."""
    rng = np.random.default_rng(5)
    z = shape(rng, 1200)
    for t in range(1, 1200):
        r = MEMORY[t % 12]
        z[t] = r * z[t - 1] + np.sqrt(1 - r * r) * z[t]
    month = np.arange(1200) % 12
    return 1000 + 100 * month + (10 + 5 * (month * 5 % 12)) * z


def moments(years):
    """Mean, sd and lag-1 correlation by month, of (trace, year, 12)."""
    flat = years.reshape(len(years), -1)
    pairs = [(flat[:, m or 12 :: 12], flat[:, (m or 12) - 1 : -1 : 12]) for m in range(12)]
    lag1 = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs]
    return years.mean(axis=(0, 1)), years.std(axis=(0, 1), ddof=1), np.array(lag1)


@pytest.mark.parametrize(
    ("method", "transform"),
    [
        ("thomas-fiering", np.array),
        ("thomas-fiering-log", np.log),
        ("thomas-fiering-gamma", np.array),
    ],
)
def test_moments_match_the_record(method, transform):
    flows = river(lambda rng, n: rng.gamma(4, 0.5, n) - 2)[4:-8]  # from May
    traces = hs.fit(record(flows, start="1901-05"), method).generate(2000, 40, 1, start_month=10)
    mean, sd, lag1 = (np.roll(m, -5) for m in moments(transform(flows).reshape(1, -1, 12)))
    years = transform(traces.values).reshape(2000, 40, 12)
    got = moments(years)
    assert np.abs((got[0] - mean) / sd).max() < 4 / np.sqrt(80_000)
    np.testing.assert_allclose(got[1], sd, rtol=0.02)
    np.testing.assert_allclose(got[2], lag1, atol=0.02)
    # Traces start in the stationary state.
    assert years[:, 0, 0].std() == pytest.approx(sd[0], rel=0.08)


@pytest.mark.parametrize("sign", [1, -1])
def test_gamma_keeps_skew_of_either_sign(sign):
    flows = river(lambda rng, n: sign * (rng.gamma(4, 0.5, n) - 2))
    traces = hs.fit(record(flows), "thomas-fiering-gamma").generate(4000, 50, seed=1)
    expected = stats.skew(flows.reshape(-1, 12), bias=False)
    np.testing.assert_allclose(stats.skew(traces.values.reshape(-1, 12)), expected, atol=0.1)


def test_clipping_on_rihand_is_reported(rihand):
    traces = hs.fit(rihand.record, "thomas-fiering").generate(4000, 50, seed=1)
    assert traces.clipped == (traces.values == 0).sum()
    assert traces.clipped_share == pytest.approx(0.129, abs=0.001)
    assert traces.mean_shift == pytest.approx(0.016, abs=0.001)
    assert "12.9%" in str(traces)


def test_wilson_hilferty_warns_and_is_right_for_small_skew():
    flows = river(lambda rng, n: rng.standard_normal(n))
    with pytest.warns(hs.HydrostochWarning, match="Wilson-Hilferty"):
        model = hs.fit(record(flows), "thomas-fiering-gamma", deviates="wilson-hilferty")
    sd = model.generate(1000, 50, seed=1).values.reshape(-1, 12).std(axis=0)
    np.testing.assert_allclose(sd, flows.reshape(-1, 12).std(axis=0, ddof=1), rtol=0.03)
