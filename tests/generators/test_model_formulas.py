"""The standard generators' formulas and the statistics that judge them, each against a known value."""

import numpy as np
import pandas as pd
import pytest
from helpers import daily_river, record, seasonal_river
from matplotlib.figure import Figure
from pytest import approx
from scipy import signal, special
from scipy import stats as distributions

import hydrostoch as hs
from hydrostoch.flows import statistics as stats
from hydrostoch.generators import (
    fidelity,
    fragments,
    kirsch,
    lognormal,
    periodic_ar,
    variability,
    verdicts,
)
from hydrostoch.generators.base import DrawRequest
from hydrostoch.generators.fragments import Fragments
from hydrostoch.generators.model import clipping
from hydrostoch.generators.thomas_fiering import ThomasFieringGamma

NORMALS = special.ndtri((np.arange(4000) + 0.5) / 4000)


def test_the_statistics_of_a_record_by_hand():
    """Four years of steady flows: 10, 2, 4 and 8, with a mean of 6."""
    flows = np.repeat([10.0, 2, 4, 8], 12)
    found = {key: v[0] for key, v in fidelity._measure(flows[:, None], record(flows)).items()}
    assert found["annual statistics", "mean / record's"] == approx(1)
    assert found["annual statistics", "sd / record's mean"] == approx(np.sqrt(40 / 3) / 6)
    assert (found["flow duration", "5%"], found["flow duration", "95%"]) == (10, 2)
    assert found["drought runs", "years below the mean"] == 2
    assert found["drought runs", "months below their median"] == 2
    assert found["storage for yield", "90%"] == approx((3.4 + 1.4) / 6)
    dry = np.repeat([0.0, 2, 4, 8], 12)
    assert fidelity._measure(dry[:, None], record(dry))["zero share", "Mar"] == 0.25
    april = record(np.tile(np.arange(1.0, 13), 4), start="2001-04", year_start=6)
    assert fidelity._measure(april.values, april)["monthly mean", "Jun"] == 3


def test_the_cross_site_statistic_is_the_mean_over_the_months():
    a, b = seasonal_river(10), seasonal_river(10) * seasonal_river(10, 1)
    found = fidelity.statistics(
        hs.fit(record(np.c_[a, b], sites=["a", "b"]), "thomas-fiering"), 2, 1
    )
    expected = np.mean([np.corrcoef(a[m::12], b[m::12])[0, 1] for m in range(12)])
    assert found.loc[("cross-site correlation", "a", "b"), 0] == approx(expected)


def test_distances_are_in_half_widths_of_each_side():
    values = np.r_[np.arange(-10.0, 0), 0, 2 * np.arange(1.0, 11)][None] + 50
    assert verdicts.distances(values)[0, [0, 7, 10, 13]] == approx([10 / 9, 3 / 9, 0, 6 / 18])
    table = pd.DataFrame(
        np.c_[[[44], [90]], values.repeat(2, 0)], pd.Index(["a", "b"], name="group")
    )
    assert list(fidelity.bands(table)["inside"]) == [True, False]
    assert verdicts.judge(table)["p_value"]["b"] == 1 / 22


def test_what_clipping_added_is_a_share_of_the_flow_before_it():
    assert clipping(np.array([3, 10, 110])) == {"clipped": 3, "mean_shift": approx(0.1)}


def test_stresses_multiply():
    model = (
        hs.fit(record(seasonal_river(10)), "thomas-fiering").stressed(0.8, 1.5).stressed(0.5, 1.2)
    )
    assert (model.mean_scale, model.variability_scale) == approx((0.4, 1.8))


@pytest.mark.parametrize("factor", [0.3, 1.1, 3])
@pytest.mark.parametrize("bound", [0, -7])
def test_a_stretched_lognormal_is_the_lognormal_with_that_cv(factor, bound):
    z = np.r_[-40, NORMALS]  # the first is at the bound
    sample = (bound + 20 * np.exp(0.2 * z))[:, None, None].repeat(12, axis=1)
    stretch = variability.Stretch.of(sample, factor)
    made = stretch(sample, np.arange(12))
    assert np.corrcoef(np.log(made[1:, 0, 0] - bound), NORMALS)[0, 1] == approx(1)
    assert (made.mean(), made.std()) == approx((sample.mean(), factor * sample.std()), rel=2e-4)


def test_the_secant_method_needs_few_steps_where_the_line_is_nearly_straight(monkeypatch):
    calls, raised = [], variability._raised
    monkeypatch.setattr(variability, "_raised", lambda *given: calls.append(1) or raised(*given))
    variability._power(np.exp(NORMALS)[:, None].repeat(12, axis=1), 1.5)
    assert len(calls) <= 5


def test_a_month_with_zeros_keeps_the_moments_of_its_wet_years():
    years = np.array([-1.0, 1, 3, 5])[:, None, None].repeat(12, axis=1)
    found, _ = lognormal.fit_lognormal(years)
    wet = distributions.lognorm(found["log_sd"][0, 0], scale=np.exp(found["log_mean"][0, 0]))
    assert (found["lowest"][0, 0], found["dry"][0, 0], wet.mean(), wet.std()) == approx(
        (-1, 0.25, 4, 2)
    )
    request = DrawRequest(np.random.default_rng(0), 0, 2, np.zeros(1, np.int64))
    z = special.ndtri(np.array([[[0.2], [0.625]]]))
    flows = lognormal.lognormal_flows(z, {k: v[None] for k, v in found.items()}, request)
    assert flows.ravel() == approx([-1, wet.median() - 1])


def test_a_lognormal_fit_that_loses_the_mean_says_by_how_much():
    """The mean is -1 + 0.5 exp(log 8 + 0.5), where the record's is 4."""
    given = {"lowest": -1, "dry": 0.5, "log_mean": np.log(8), "log_sd": 1}
    parameters = {name: np.full((12, 1), value) for name, value in given.items()}
    (said,) = kirsch.Kirsch().cautions(parameters, record([4] * 60))
    assert f"{(4 * np.exp(0.5) - 5) / 4:+.0%}" in said


@pytest.mark.parametrize("deviates", ["pearson", "wilson-hilferty"])
def test_gamma_deviates_have_their_months_skew(deviates):
    skews = np.linspace(-1.1, 1.1, 12)[None, :, None]
    request = DrawRequest(np.random.default_rng(0), 11, 2, np.zeros(100_000, np.int64))
    noise = ThomasFieringGamma(deviates).noise(
        {"noise_skew": skews, "skew": 0 * skews + 0.5}, request
    )
    assert noise.mean(axis=1).ravel() == approx([0, 0, 0], abs=0.01)
    assert noise.std(axis=1).ravel() == approx([1, 1, 1], abs=0.01)
    assert distributions.skew(noise, axis=1).ravel() == approx([0.5, 1.1, -1.1], abs=0.05)


def test_a_recursion_is_rescaled_to_unit_variance():
    """With phi = 0.99 in every month, a year keeps 0.886 and the steady variance takes decades."""
    weights = np.zeros((12, 1, 12))
    weights[..., 0], noise = 0.99, np.linspace(1, 2, 12)
    variance = np.zeros(12)
    for t in range(2400):
        variance[t % 12] = 0.99**2 * variance[(t - 1) % 12] + noise[t % 12] ** 2
    found, noise_sd = periodic_ar._unit_variance(weights, noise[:, None])
    assert found[:, 0, 0] == approx(0.99 * np.sqrt(np.roll(variance, 1) / variance))
    assert noise_sd[:, 0] == approx(noise / np.sqrt(variance))
    weights[..., 0] = 1.02  # once is enough: 0.969^12 is under 0.9
    assert periodic_ar._unit_variance(weights, np.ones((12, 1)))[0][0, 0, 0] == approx(1.02 * 0.95)


def test_periodic_ar_of_order_one_is_thomas_fiering():
    flows = seasonal_river(200, spread=0.1)
    found = hs.fit(record(flows), "periodic-ar", max_order=1).parameters
    r = np.corrcoef(flows[3::12], flows[4::12])[0, 1]
    assert (found["weights"][4, 0, 0], found["noise_sd"][4, 0]) == approx(
        (r, np.sqrt(1 - r**2)), 1e-3
    )


def test_kirschs_factor_gives_the_correlations_of_the_months():
    z = np.random.default_rng(0).normal(size=(40, 12, 1)).cumsum(axis=1)
    (factor,) = kirsch._factor(z)
    assert factor @ factor.T == approx(np.corrcoef(z[..., 0].T), abs=2e-6)
    assert np.linalg.norm(factor, axis=1) == approx(1, abs=1e-12)


def test_harms_campbell_scales_what_lies_above_the_lowest_flow():
    flows = seasonal_river(40, spread=0.2) - 45
    made = hs.fit(record(flows), "harms-campbell").generate(300, 20, 1).values.reshape(-1, 12)
    years = flows.reshape(-1, 12)
    assert made.mean(axis=0) == approx(years.mean(axis=0), abs=2)
    assert made.sum(axis=1).std() == approx(years.sum(axis=1).std(ddof=1), rel=0.03)


def test_a_fragment_knows_its_mean_its_yesterday_and_the_month_after():
    days = daily_river(6)
    parts, flows = Fragments.of(days.by_month), days.to_frame()["flow"]
    shares = flows / flows.mean()
    june = slice(parts.first[5], parts.first[6])
    assert june.stop - june.start == 6 * 31
    at = shares.index.get_loc("2003-06-16")  # the last that starts within 15 days of the month
    (own,) = np.flatnonzero(parts.starts[june] == at + 62)
    expected = [
        shares.iloc[at : at + 30].mean(),
        shares.iloc[at - 1],
        shares.iloc[at + 30 : at + 60].mean(),
    ]
    assert parts.features[:, june][:, own] == approx(np.log(np.add(expected, 0.01)))


def test_a_months_change_factor_falls_on_that_month_from_any_start():
    model = hs.fit(record(seasonal_river(10)), "thomas-fiering-log")
    drier = model.stressed(0.5, by_month=np.arange(1, 13) / 4)
    plain, scaled = (
        each.generate(1, 1, 1, start_month=4).values.ravel() for each in (model, drier)
    )
    assert scaled / plain == approx(np.roll(np.arange(1, 13), -3) / 8)


def test_any_range_of_traces_is_a_part_of_the_whole():
    sampler = hs.fit(daily_river(6), "thomas-fiering-log").sampler(1, 1, 2, False, "day")
    assert (sampler.draw(range(30, 65))[0] == sampler.draw(range(96))[0][30:65]).all()


def test_the_skew_of_the_noise_by_hand():
    flows = seasonal_river(30)
    g, before = (distributions.skew(flows[m::12], bias=False) for m in (4, 3))
    r = np.corrcoef(flows[3::12], flows[4::12])[0, 1]
    found = hs.fit(record(flows), "thomas-fiering-gamma").parameters["noise_skew"][4]
    assert found == approx((g - r**3 * before) / (1 - r**2) ** 1.5)


def test_refits_see_as_many_months_as_the_record_is_worth_and_no_negative_flow(monkeypatch):
    """Twenty years from April, worth eight. Only April can be negative."""
    flows = np.random.default_rng(0).gamma(0.5, size=240)
    flows[0] = -1
    model, seen = hs.fit(record(flows, start="2001-04"), "periodic-ar"), []
    monkeypatch.setattr(hs.FlowRecord, "worth", np.array([8.0]))
    monkeypatch.setattr(
        type(model.generator), "estimate", lambda _, own: seen.append(own.values) or {}
    )
    monkeypatch.setattr(type(model.generator), "draw", lambda *_: np.full((1, 240, 1), -2.0))
    model.generator.uncertain(model.parameters, model.record)
    assert seen[0][:, 0] == approx(np.r_[np.tile([-2] + [0] * 11, 8), [np.nan] * 144], nan_ok=True)


def test_one_scarce_calendar_month_is_too_few():
    flows = seasonal_river(8)
    flows[3:60:12] = np.nan
    with pytest.raises(hs.InputError, match="has 3 of April"):
        hs.fit(record(flows))


def test_the_bands_are_drawn_where_they_lie():
    checked = hs.validate(record(seasonal_river(6)), ["kirsch", "thomas-fiering"], 20, 1)
    ax = checked.plot(Figure().subplots())
    band = checked.bands.xs("thomas-fiering").xs("storage for yield")
    _, second, observed = (np.array(each.get_segments()) for each in ax.collections)
    assert second[..., 1] == approx(band[["low", "high"]].to_numpy())
    assert second[:, 0, 0] == approx(np.arange(3) + 0.175)
    assert observed[1, :, 0] == approx([0.58, 1.42])


def test_a_statistic_on_the_edge_of_its_band_is_inside_and_a_distance_stops_at_three():
    traces = np.linspace(0, 100, 101)
    table = pd.DataFrame([[x, *traces] for x in (5 - 1e-12, 95 + 1e-12, 96, 50, 1000)])
    found = fidelity.bands(table)
    assert list(found["inside"]) == [True, True, False, True, False]
    assert list(found["distance"])[3:] == [0, 3]


def test_kirsch_needs_its_years_in_every_month_at_all_sites_together():
    flows = np.c_[seasonal_river(12), seasonal_river(12, seed=1)]
    flows[:72:12, 0] = flows[72::12, 1] = np.nan
    with pytest.raises(hs.InputError, match="one month has 0"):
        hs.fit(record(flows, sites=["a", "b"]), "kirsch")


def test_daily_traces_need_their_years_of_days_in_every_month():
    monthly = daily_river(6).monthly()
    daily = monthly.days.copy()
    daily[10:1500:365] = np.nan
    with pytest.raises(hs.InputError, match="1 whole Januarys"):
        fragments._check_length(monthly, daily)


def test_the_scarcest_month_bounds_the_order_of_an_autoregression():
    """Four years for each coefficient: seven years of one month allow one, though lag 2 is all."""
    z = signal.lfilter([1], [1, 0, -0.9], np.random.default_rng(0).normal(size=480)).reshape(
        40, 12, 1
    )
    past = np.nan_to_num(np.stack([stats.lagged(z, lag) for lag in range(1, 13)], axis=-1))
    generator = periodic_ar.PeriodicAR(annual=False)
    assert generator._regress(z, past, None)[1].max() >= 2
    z[7:, 0] = np.nan
    assert generator._regress(z, past, None)[1].max() == 1


def test_a_refit_is_floored_by_its_own_calendar_month(monkeypatch):
    """Only March has had a negative flow, so only March may have one in a refit."""
    flows = seasonal_river(8)
    flows[2] = -7
    kind = ThomasFieringGamma
    monkeypatch.setattr(kind, "draw", lambda _, __, asked: np.full((1, asked.months, 1), -99.0))
    monkeypatch.setattr(kind, "estimate", lambda _, made: {"flows": made.values[:12, 0]})
    monkeypatch.setattr(kind, "fits_negatives", False)
    refit = kind().uncertain({"flows": np.zeros(1)}, record(flows))["flows"][0]
    assert list(np.flatnonzero(refit < 0)) == [2]


def test_the_normals_are_those_of_numpy_to_the_last_bit():
    """So many that about 250 come from the tail, beyond 3.65."""
    ours = DrawRequest(np.random.default_rng(3), 0, 1000, np.zeros(1000, dtype=int)).normals(1)
    np.testing.assert_array_equal(ours.ravel(), np.random.default_rng(3).standard_normal(10**6))
