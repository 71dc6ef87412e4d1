"""The copula and the field's standard models."""

import numpy as np
import pandas as pd
import pytest
from helpers import record, seasonal_river
from scipy import signal

import hydrostoch as hs
from hydrostoch.generators.copula import nataf
from hydrostoch.generators.fitting import GENERATORS

MULTISITE = [name for name, kind in GENERATORS.items() if kind.multisite]


def persistent_river(years=100, seed=2):
    slow = signal.lfilter(
        [0.2], [1, -0.98], np.random.default_rng(seed).standard_normal(12 * years)
    )
    return seasonal_river(years, memory=0.4) * np.exp(0.25 * slow)


def annual_statistics(traces):
    annual = traces.reshape(len(traces), -1, 12).sum(axis=2)
    return annual.std(ddof=1), np.corrcoef(annual[:, 1:].ravel(), annual[:, :-1].ravel())[0, 1]


def lag1(flows):
    years = flows.reshape(-1, 12)
    return [np.corrcoef(years[:, m], years[:, m + 1])[0, 1] for m in range(11)]


def cross_errors(observed, traces):
    """Mean error of same-month, and of annual, correlations between sites."""
    sites = observed.shape[-1]
    a, b = observed.reshape(-1, 12, sites), traces.reshape(-1, 12, sites)

    def error(x, y):
        return np.abs(np.corrcoef(x.T) - np.corrcoef(y.T))[np.triu_indices(sites, 1)].mean()

    return np.mean([error(a[:, m], b[:, m]) for m in range(12)]), error(a.sum(1), b.sum(1))


def test_nataf_matches_the_closed_form_for_lognormals():
    a, b = (nataf.hermite(np.exp(s * nataf.SCORES)) for s in (0.5, 0.9))
    wanted = np.expm1(0.6 * 0.5 * 0.9) / np.sqrt(np.expm1(0.25) * np.expm1(0.81))
    assert nataf.score_correlation(a, b, wanted) == pytest.approx(0.6, abs=1e-4)


def test_copula_keeps_months_zeros_and_years():
    flows = np.maximum(persistent_river() - 30, 0)[5:-7]
    traces = hs.fit(record(flows, start="1901-06")).generate(1000, 99, seed=1).values[:, :, 0]
    seen, made = flows.reshape(-1, 12), traces.reshape(-1, 12)
    np.testing.assert_allclose(made.mean(axis=0), seen.mean(axis=0), rtol=0.02)
    np.testing.assert_allclose(made.std(axis=0), seen.std(axis=0, ddof=1), rtol=0.03)
    np.testing.assert_allclose((made == 0).mean(axis=0), (seen == 0).mean(axis=0), atol=0.01)
    np.testing.assert_allclose(lag1(traces), lag1(flows), atol=0.02)
    (sd, memory), expected = annual_statistics(traces), annual_statistics(flows[None])
    assert sd == pytest.approx(expected[0], rel=0.03)
    assert memory == pytest.approx(expected[1], abs=0.03)


def test_a_variable_perennial_river_does_not_nearly_run_dry():
    """A gamma with this sd would put a tenth of its months under the lognormal's 1% flow."""
    flows = seasonal_river(60, memory=0.3, spread=0.9)
    made = hs.fit(record(flows)).generate(200, 50, seed=1).values.reshape(-1, 12)
    one_percent = 100 * np.exp(np.sin(np.arange(12) * np.pi / 6) - 2.326 * 0.9)
    assert (made < one_percent).mean() < 0.03


def test_harms_campbell_keeps_annual_statistics_of_the_water_year():
    flows = persistent_river()[5:-7]
    model = hs.fit(record(flows, start="1901-06"), "harms-campbell")
    traces = model.generate(1000, 50, seed=1, start_month=3).values[:, 3:-9, 0]
    assert annual_statistics(traces) == pytest.approx(annual_statistics(flows[None]), rel=0.03)


def test_periodic_ar_finds_each_months_order():
    z = np.random.default_rng(0).standard_normal(12 * 500)
    for t in range(3, len(z)):
        z[t] += 0.5 * z[t - 1] + (0.6 * z[t - 3] if t % 12 == 4 else 0)
    flows = 100 + 5 * z
    model = hs.fit(record(flows), "periodic-ar")
    assert list(model.parameters["order"][:, 0]) == [1, 1, 1, 1, 3, 1, 1, 1, 1, 1, 1, 1]
    made = model.generate(400, 100, seed=1).values.reshape(-1, 12)
    for earlier in (1, 3):
        expected = np.corrcoef(flows[4::12], flows[earlier::12])[0, 1]
        assert np.corrcoef(made[:, 4], made[:, earlier])[0, 1] == pytest.approx(expected, abs=0.03)


def test_the_annual_term_adds_memory():
    flows = persistent_river()
    plain, annual = (
        annual_statistics(
            hs.fit(record(flows), "periodic-ar", annual=a).generate(300, 50, 1).values
        )[1]
        for a in (False, True)
    )
    seen = annual_statistics(flows[None])[1]
    assert abs(annual - seen) < abs(plain - seen) / 2


def test_kirsch_keeps_the_moments_and_correlations_of_logarithms():
    logs = np.log(seasonal_river(80))
    model = hs.fit(record(np.exp(logs)), "kirsch")
    made = np.log(model.generate(500, 61, 1, start_month=9).values[:, 4:-8, 0])
    np.testing.assert_allclose(
        made.reshape(-1, 12).mean(0), logs.reshape(-1, 12).mean(0), atol=0.01
    )
    np.testing.assert_allclose(
        made.reshape(-1, 12).std(0), logs.reshape(-1, 12).std(0, ddof=1), 0.02
    )
    np.testing.assert_allclose(lag1(made), lag1(logs), atol=0.05)
    december, january = made[:, 11:-1:12].ravel(), made[:, 12::12].ravel()
    expected = np.corrcoef(logs[11:-1:12], logs[12::12])[0, 1]
    assert np.corrcoef(december, january)[0, 1] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("method", GENERATORS)
def test_several_sites(method):
    a, b = seasonal_river(80, 1, spread=0.25), seasonal_river(80, 2, spread=0.25)
    flows = np.c_[a, 0.6 * a + 0.4 * b, b, a + b]  # the last is exactly dependent
    several = record(flows, sites=list("abcd"))
    if method not in MULTISITE:
        with pytest.raises(hs.HydrostochError, match="one site only"):
            hs.fit(several, method)
        return
    traces = hs.fit(several, method).generate(200, 50, seed=1).values
    assert cross_errors(flows, traces)[0] < 0.05
    np.testing.assert_allclose(traces.mean(axis=(0, 1)), flows.mean(axis=0), rtol=0.01)


@pytest.mark.parametrize("method", MULTISITE)
def test_sites_with_different_gaps_and_more_sites_than_years(method):
    rng = np.random.default_rng(0)
    flows = seasonal_river(10)[:, None] * rng.lognormal(0, 0.2, (120, 12))
    flows[:24, 0] = flows[-24:, 1] = np.nan
    traces = hs.fit(record(flows), method).generate(100, 100, seed=1).values
    np.testing.assert_allclose(traces.mean(axis=(0, 1)), np.nanmean(flows, axis=0), rtol=0.05)


@pytest.mark.parametrize("method", GENERATORS)
def test_parameter_uncertainty_widens_the_spread_of_means(method):
    """Twenty years' mean is as uncertain as the next twenty's, so the variance at least doubles."""
    model = hs.fit(record(seasonal_river(20)), method)
    sure, unsure = (
        model.generate(2000, 20, 1, None, u).values.mean(axis=(1, 2)) for u in (False, True)
    )
    assert unsure.var() / sure.var() > 1.7
    assert unsure.mean() == pytest.approx(sure.mean(), rel=0.02)


def test_a_change_of_the_mean_scales_every_flow():
    model = hs.fit(record(seasonal_river(40, spread=0.1)))
    base, dry = (
        m.generate(32, 5, 1).values for m in (model.stressed(1, 1.2), model.stressed(0.9, 1.2))
    )
    np.testing.assert_allclose(dry, 0.9 * base)


def test_validation_names_what_a_model_loses():
    result = hs.validate(record(persistent_river()), ["thomas-fiering", "copula"], seed=1)
    ranking = result.ranking()
    assert list(ranking.index) == ["copula", "thomas-fiering"]
    assert "annual statistics" in ranking.loc["thomas-fiering", "fails to keep"]
    assert "annual statistics" not in ranking.loc["copula", "fails to keep"]


def test_reliability_warns_of_kind_generators_and_trends(rihand):
    def warnings(flows, method):
        risk = hs.monte_carlo(hs.fit(flows, method), rihand.reservoir, traces=200, years=5, seed=1)
        assert risk.parameter_uncertainty
        return " ".join(risk.warnings)

    assert "understates" in warnings(rihand.record, "thomas-fiering")
    assert warnings(rihand.record, "copula") == ""
    falling = record(seasonal_river(40) * np.linspace(8, 3, 480))
    assert "a trend" in warnings(falling, "copula")


@pytest.mark.parametrize("name", ["colorado_29_sites", "delaware_4_sites"])
def test_copula_keeps_real_cross_correlations(public_data, name):
    table = pd.read_csv(public_data / "rivers" / f"{name}.csv", index_col=0)
    table = table.iloc[: len(table) // 12 * 12]
    traces = hs.fit(hs.FlowRecord(table, "m3")).generate(100, 100, seed=1).values
    assert max(cross_errors(table.to_numpy(), traces)) < 0.05
    never_negative = (table.to_numpy().reshape(-1, 12, table.shape[1]) >= 0).all(axis=0)
    assert (traces.reshape(-1, 12, table.shape[1])[:, never_negative] >= 0).all()
