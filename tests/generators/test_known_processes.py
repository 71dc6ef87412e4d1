"""The copula and its parameter uncertainty, on processes whose truth is known."""

import numpy as np
import pytest
from helpers import record, seasonal_river
from scipy import signal, stats

import hydrostoch as hs
from hydrostoch.flows.seeds import stream
from hydrostoch.generators.base import DrawRequest
from hydrostoch.generators.copula import uncertainty


def ar1(r, shape, seed=0):
    """Of unit variance, along the last axis, and stationary from the start."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - r**2)
    return signal.lfilter([1], [1, -r], noise)


def two_memories(shape, share, years, seed=0):
    slow = ar1(np.exp(-1 / (12 * years)), shape, seed + 1000)
    return np.sqrt(1 - share) * ar1(0.4, shape, seed) + np.sqrt(share) * slow


def autocorrelation(series, lag):
    return np.corrcoef(series[..., lag:].ravel(), series[..., :-lag].ravel())[0, 1]


def annual(flows):
    return flows.reshape(*flows.shape[:-1], -1, 12).sum(axis=-1)


def traces_of(flows, *arguments):
    return hs.fit(record(flows)).generate(*arguments).values[..., 0]


@pytest.mark.parametrize("r", [0.0, 0.4])
def test_the_corrected_lag1_of_short_records_averages_to_the_truth(r):
    seen = np.array([autocorrelation(sample, 1) for sample in ar1(r, (4000, 25))])
    assert seen.mean() < r - 0.03
    assert uncertainty.unbiased_lag1(seen, 25).mean() == pytest.approx(r, abs=0.015)


@pytest.mark.parametrize("r", [-0.3, 0.0, 0.5])
def test_the_error_of_the_mean_is_that_of_persistent_years(r):
    means = 3 * ar1(r, (8000, 60)).mean(axis=1)
    assert uncertainty.error_of_mean(3, r, 60) == pytest.approx(means.std(), rel=0.04)


def test_a_memory_of_years_is_found_and_kept():
    """The slow part's correlation is w exp(-lag / time scale)."""
    model = hs.fit(record(100 + 10 * two_memories(12 * 3000, share=0.4, years=3)))
    assert 2 <= model.parameters["years"][0] <= 5
    made = model.generate(300, 100, seed=1).values[..., 0]
    for years in (1, 3):
        assert autocorrelation(made, 12 * years) == pytest.approx(
            0.4 / np.e ** (years / 3), abs=0.05
        )


@pytest.mark.parametrize(("share", "years"), [(0.05, 1), (0.5, 2)])
def test_a_long_record_overrules_the_prior(share, years):
    z = two_memories(12 * 1000, share, years)
    made = traces_of(100 + 10 * z, 1000, 50, 1, None, True)
    assert autocorrelation(annual(made), 1) == pytest.approx(
        autocorrelation(annual(z), 1), abs=0.08
    )
    assert annual(made).std() == pytest.approx(10 * annual(z).std(), rel=0.15)


def test_a_short_record_leaves_long_memory_to_the_prior():
    """The prior's median time scale is 0.6 years, and it keeps exp(-1 / 7.2) each month."""
    stacked = hs.fit(record(seasonal_river(5))).sampler(1, 1, 12, uncertain=True).stacked
    assert np.median(stacked["slow_memory"]) == pytest.approx(np.exp(-1 / 7.2), abs=0.015)


@pytest.fixture
def sampling_error_only(monkeypatch):
    """Leave out the allowance for real rivers' droughts, which these processes do not have."""
    monkeypatch.setattr(uncertainty, "DROUGHT_SD", 0.0)


def test_a_trace_is_as_unsure_of_the_mean_as_the_record_is(sampling_error_only):
    """A mean of 1,000 years shows the trace's own mean, and adds 40/1000 to its variance."""
    truth = 10 * two_memories((3000, 480), 0.3, 1.2)
    spreads = [
        traces_of(100 + sample, 128, 1000, 1, None, True).mean(axis=1).std()
        for sample in truth[:12]
    ]
    assert np.mean(spreads) == pytest.approx(truth.mean(axis=1).std() * np.sqrt(1.04), rel=0.15)


def test_the_cost_of_uncertainty_shrinks_with_a_longer_record():
    flows, costs = 100 * np.exp(0.5 * two_memories(12 * 400, 0.3, 1.2)), []
    for years in (10, 400):
        sure, unsure = (
            np.quantile(annual(traces_of(flows[: 12 * years], 1000, 30, 1, None, u)).min(1), 0.05)
            for u in (False, True)
        )
        costs.append(1 - unsure / sure)
    assert abs(costs[1]) < 0.1 < 0.2 < costs[0]


def test_a_promise_from_15_years_is_seldom_broken_by_the_true_river(sampling_error_only):
    """The promise is the driest three months in 30 years, as for a small reservoir."""

    def driest(flows):
        return np.lib.stride_tricks.sliding_window_view(flows, 3, axis=-1).sum(-1).min(axis=-1)

    rivers = 100 * np.exp(0.6 * two_memories((2000, 360), 0.3, 1.2))
    promises = [
        np.quantile(driest(traces_of(river[:180], 400, 30, 1, None, True)), 0.05)
        for river in rivers[:40]
    ]
    assert 0.002 < (driest(rivers)[:, None] < promises).mean() < 0.07


def test_years_may_persist_though_months_forget_fast():
    """Months two apart correlate negatively, so an AR(1) would overstate the annual sd."""
    noise = np.random.default_rng(0).standard_normal(12 * 300)
    z = signal.lfilter([1], [1, -0.7, 0.35], noise) + 0.3 * ar1(0.97, 12 * 300, seed=1)
    made = traces_of(100 + 5 * z, 300, 100, 1)
    assert annual(made).std() == pytest.approx(5 * annual(z).std(), rel=0.03)
    assert autocorrelation(annual(made), 1) == pytest.approx(
        autocorrelation(annual(z), 1), abs=0.04
    )
    assert autocorrelation(made, 1) == pytest.approx(autocorrelation(z, 1), abs=0.01)


def test_sites_that_forget_fast_keep_their_correlations():
    noise = np.random.default_rng(0).standard_normal((2, 12 * 300))
    a, b = signal.lfilter([1], [1, -0.7, 0.35], noise)
    z = np.c_[a, 0.8 * a + 0.6 * b]
    made = hs.fit(record(100 + 5 * z)).generate(200, 100, seed=1).values
    assert np.corrcoef(made.reshape(-1, 2).T)[0, 1] == pytest.approx(0.8, abs=0.02)
    np.testing.assert_allclose(made.std(axis=(0, 1)), 5 * z.std(axis=0), rtol=0.01)
    assert autocorrelation(made[..., 1], 2) == pytest.approx(autocorrelation(z[:, 1], 2), abs=0.06)


def test_the_lowest_month_of_a_year_follows_a_very_variable_river():
    flows = seasonal_river(70, memory=0.7, spread=1.5)
    made, seen = (
        stats.gmean(each.reshape(-1, 12).min(axis=1))
        for each in (traces_of(flows, 200, 50, 1), flows)
    )
    assert made == pytest.approx(seen, rel=0.2)


def test_the_compiled_normals_are_numpys():
    """Stored models give their own traces only while that holds."""
    request = DrawRequest(stream(5, 2), 0, 600, np.zeros(32, np.int64))
    np.testing.assert_allclose(
        request.normals(2), stream(5, 2).standard_normal((600, 32, 2)), 1e-14
    )
