"""Monte Carlo intervals are the 95% ones that they are called."""

import numpy as np
import pytest
from scipy import stats

from hydrostoch.reservoir.analysis.simulating.performance import (
    quantile_estimate,
    ratio_estimate,
    share_estimate,
)


def test_a_share_has_wilsons_interval():
    expected = stats.binomtest(81, 263).proportion_ci(0.95, "wilson")
    assert share_estimate(81, 263)[1:] == pytest.approx(tuple(expected))


def test_a_mean_has_the_normal_interval():
    values = np.random.default_rng(0).gamma(9, size=500)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert ratio_estimate(values, 1)[1:] == pytest.approx(expected)


def test_a_quantile_lies_between_its_order_statistics_95_times_in_100():
    """The count of traces under the true quantile is binomial."""
    _, low, high = quantile_estimate(np.arange(1.0, 10_001), 0.05)
    under = stats.binom(10_000, 0.05)
    assert 0.95 <= under.cdf(high - 1) - under.cdf(low - 1) < 0.96
