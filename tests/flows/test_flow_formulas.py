"""Statistics of a record, against hand calculations, SciPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import record, seasonal_river
from pytest import approx
from scipy import stats as distributions

import hydrostoch as hs
from hydrostoch.flows import inspection, nesting, shifts
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.estimates import Estimates
from hydrostoch.flows.links import DonorLinks


def by_years(annual, **keys):
    return record(np.repeat(annual, 12) / 12, **keys)


def test_correlations_over_the_pairs_that_exist_are_those_of_pandas():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(40, 3)).cumsum(axis=1) + np.arange(40)[:, None] / 9
    table[:15, 0] = table[30:, 1] = np.nan
    assert stats.correlation_matrix(table) == approx(pd.DataFrame(table).corr().to_numpy())
    assert stats.skew(table) == approx(pd.DataFrame(table).skew().to_numpy())


def test_a_year_counts_if_it_holds_nine_tenths_of_the_variation():
    years = np.outer(np.arange(1.0, 8), [100, *[1] * 11])
    years[0, 0] = years[1, 5] = np.nan
    expected = [np.nan, 220 + 26 / 6, 333]
    assert stats.annual_totals(years)[:3] == approx(expected, nan_ok=True)


def test_mann_kendall_with_ties_by_hand():
    """Of 28 pairs, 4 tie and 1 falls. Ties of three and of two take 66 and 18 from 8 x 7 x 21."""
    test = hs.mann_kendall(by_years([1, 2, 2, 2, 4, 3, 5, 5]))
    z = 21 / np.sqrt((1176 - 66 - 18) / 18)
    assert (test.s, test.z, test.p_value) == approx((22, z, 2 * distributions.norm.sf(z)))


def test_pettitts_chance_by_hand():
    test = hs.pettitt(by_years([1, 2, 3, 2.5, 1.5, 7, 8, 9, 6, 7.5]))
    assert (test.k, test.year, test.p_value) == approx((25, 2005, 2 * np.exp(-6 * 625 / 1100)))


def test_the_periodogram_by_a_plain_fourier_sum():
    flows = np.random.default_rng(0).normal(10, 1, 96) + 0.5 * np.cos(np.arange(96) * np.pi / 3)
    power = np.abs(np.fft.fft(flows) / 96) ** 2
    table = hs.periodogram(record(flows)).harmonics
    assert list(table["months"]) == [12, 6, 4, 3, 2.4, 2]
    ratio = power[16] / np.r_[power[12:16], power[17:21]].mean()
    assert table.loc[2, "p"] == approx(distributions.f.sf(ratio, 2, 16))
    assert table.loc[2, "share of variance"] == approx(2 * power[16] / flows.var())
    last = power[48] / power[44:48].mean()  # it has no sine, and so one degree of freedom
    assert table.loc[6, ["amplitude", "p"]].tolist() == approx(
        [np.sqrt(power[48]), distributions.f.sf(last, 1, 8)]
    )


@pytest.mark.parametrize("cases", [1, 2])
def test_the_measures_of_a_step_by_hand(cases):
    series = np.array([2.0, 1, 4, 3, 7, 9, 6, 8])
    ranks = distributions.rankdata(series)
    across, lag1 = shifts._measures(np.tile(series[:, None], cases))
    signs = [np.sign(series[k:, None] - series[:k]).sum() for k in range(1, 8)]
    rest = ranks - np.repeat([2.5, 6.5], 4)
    assert list(across[:, 0]) == signs
    assert lag1 == approx(np.mean([np.corrcoef(x[1:], x[:-1])[0, 1] for x in (rest, ranks)]))


def test_the_stationary_rivers_persist_as_their_mixture_should():
    """The mean of kept x share: 0.325 x (0.7 x 0.65 + 0.3). Ranks correlate 3% less than normals."""
    _, lag1 = shifts._stationary(300)
    assert lag1.mean() == approx(0.97 * 0.325 * 0.755 - 0.011, abs=0.012)
    assert np.quantile(lag1, 0.99) == approx(0.79, abs=0.04)


def test_a_step_is_dated_by_least_squares_and_its_chance_is_a_share_of_the_alike():
    annual = np.random.default_rng(1).normal(100, 5, 60) + 12 * (np.arange(60) >= 45)
    squares = {k: k * annual[:k].var() + (60 - k) * annual[k:].var() for k in range(2, 59)}
    before, chance = shifts.chance_of_step(annual)
    assert before == min(squares, key=squares.get)
    across, own = shifts._measures(annual[:, None])
    nearest = sorted(zip(*shifts._stationary(60), strict=True), key=lambda k: abs(k[1] - own))[:800]
    assert chance == approx((1 + sum(k >= across.max() for k, _ in nearest)) / 801)


def test_a_shift_begins_with_its_water_year():
    annual = np.random.default_rng(0).normal(100, 5, 60) - 40 * (np.arange(60) >= 28)
    shift = shifts.find_shift(by_years(annual, start="1950-10"))
    assert (shift.year, shift.years, shift.first) == (1978, 32, 12 * 1978 + 9)
    assert shift.means == approx((annual[:28].mean(), annual[28:].mean()))


def test_surprise_is_against_the_season_and_the_neighbours():
    logs = np.tile(np.arange(12.0), 5)
    logs[24:36] += 1  # a wet year
    logs[30] += 2
    surprise, _ = inspection._surprise(10**logs)
    assert surprise[[5, 28, 30]] == approx([0, 0, 2], abs=1e-9)
    noise = np.random.default_rng(0).normal(0, 0.1, 6000)
    scatter = inspection._surprise(10**noise)[1]  # the median of four has 0.298 of the variance
    assert scatter == approx(0.1 * np.sqrt(1.298), rel=0.04)


@pytest.mark.parametrize("power", [1, -1])
@pytest.mark.parametrize(("other", "suspect"), [(6.0, True), (7.0, False)])
def test_a_tenfold_flow_is_suspect_unless_another_year_came_near_it(power, other, suspect):
    flows = np.exp(np.random.default_rng(0).normal(0, 0.001, 72))
    flows[[18, 42]] = 10.0**power, other**power
    assert (18 in inspection._suspects(flows)) == suspect


def test_a_wild_river_has_no_suspects():
    assert not inspection._suspects(10 ** np.random.default_rng(2).uniform(-1, 1, 240))


def test_rounding_leaves_no_local_inflow():
    flows = np.array([[1e6 + 1e-5, 1e6], [1e6 + 1, 1e6], [1e-3, 0]])
    assert nesting.weighed(flows, np.array([[1.0, -1]])).ravel() == approx([0, 1, 1e-3], abs=1e-9)


def test_a_declared_difference_is_scaled_to_its_largest_gauge():
    upper, own = seasonal_river(10), seasonal_river(10, 1)
    flows = record(np.c_[upper, 3 * own], sites=["upper", "lower"]).nested(np.array([[-1, 2.0]]))
    assert nesting.Nesting.of(flows, 5).weights[1] == approx([-0.5, 1])


@pytest.mark.parametrize(("missing", "nested"), [(24, True), (60, False)])
def test_a_gauge_is_nested_only_if_most_of_its_months_are_shared(missing, nested):
    upper = seasonal_river(20)
    flows = np.c_[upper, upper + 0.1 * seasonal_river(20, 1)]
    flows[:missing, 0] = np.nan
    found = record(flows)
    for each in (found, found.nested(np.array([[-1.0, 1]]))):
        assert nesting.Nesting.of(each, 5).any == nested


def test_the_table_of_links_counts_years():
    flows = record(np.ones(60))
    made, seen = flows.first + np.arange(24), flows.first + np.arange(24, 60)
    flows.estimates = {
        "flow": Estimates(
            months=made,
            flows=np.ones(24),
            credit=np.full(24, 0.25),
            donors=("near",),
            overlap=seen,
            unseen=np.ones(36),
            skill=(0.5, 0.4),
        )
    }
    row = DonorLinks(flows).to_frame().loc["flow"]
    assert row[["years observed", "years estimated", "worth [years]"]].tolist() == [3, 2, 3.5]


def test_days_are_scaled_to_their_month_or_shifted_if_its_sign_differs():
    days = np.r_[np.repeat([1.0, 3], 15), 2, np.repeat([1.0, 3], 14)][:, None]
    whole = record([6, -1], "m3/s").holding_days(days).whole_days()[:, 0]
    assert whole[[0, 29, 31, 58]] == approx([3, 9, -2, 0])


def test_gaps_are_filled_by_the_wetness_on_either_side():
    flows = np.repeat([10.0, 20, 30], 12)
    flows[29] = np.nan
    assert record(flows).filled("interpolate").values[29] == approx(15 * 1.5)


def test_water_years_are_labelled_by_their_start_and_weighed_by_their_days():
    flows = record(np.r_[np.ones(7), 366, np.zeros(11)], "m3/s", "2001-03", year_start=10)
    assert flows.annual()["flow"].to_dict() == approx(
        {2000: np.nan, 2001: 366 * 31 / 365}, nan_ok=True
    )
    assert flows.monthly_statistics()["max"].iloc[0] == 366
    assert flows.monthly_statistics().index[0] == "Oct"


def test_days_and_traces_change_their_unit_and_keep_their_counts():
    index = pd.date_range("2001-02-01", "2001-03-31")
    days = hs.DailyRecord(pd.Series(10.0, index), "m3/s")
    assert days.to_frame("Mm3")["flow"].tolist() == approx([0.864] * 59)
    assert record([28, 62], start="2001-02").whole_days()[[0, -1], 0] == approx([1, 2])
    traces = hs.Ensemble(np.full((2, 3, 4), 10.0), "m3/s", metadata={"clipped": 6})
    assert traces.to_frame("Mm3").iloc[1, 0] == approx(28 * 0.864)
    assert traces.clipped_share == 0.25
    with pytest.raises(hs.InputError, match="trace"):
        traces.trace(2)


def test_gaps_are_named_and_the_longest_stretch_lies_between_them():
    flows = record([1, np.nan, 1, 1, 1, np.nan, np.nan, 1])
    assert flows.gaps() == ["2001-02", "2001-06 to 2001-07"]
    assert flows.longest_complete().span == "2001-03 to 2001-05"


def test_tied_flows_share_their_mean_score_and_hurst_is_by_hand():
    z = stats.plotting_scores(4)
    assert stats.normal_scores(np.array([5.0, 0, 0, 0])) == approx([z[3], *[z[:3].mean()] * 3])
    # The departures sum to -3, -4, -3 and 0.
    assert hs.hurst([1, 3, 5, 7]) == approx(np.log(4 / np.sqrt(20 / 3)) / np.log(4))


def test_a_step_near_an_end_is_dated_there():
    annual = np.r_[np.linspace(10, 12, 37), 20, 20, 20]
    assert shifts.chance_of_step(annual)[0] == 37
    assert not shifts.signs_of_rise(np.array([0.1 + 0.2, 0.3, 0]))[0, 1]


def test_a_gauge_that_often_dries_or_lacks_one_calendar_month_is_not_nested():
    upper = np.maximum(seasonal_river(20) - 30, 0)
    assert not nesting.Nesting.of(record(np.c_[upper, 1.1 * upper]), 5).any
    flows = np.c_[seasonal_river(20), 1.1 * seasonal_river(20)]
    flows[:200:12, 0] = np.nan
    assert not nesting.Nesting.of(record(flows), 5).any


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_a_local_inflow_must_never_be_negative_by_more_than_an_error_of_gauging(share):
    upper = seasonal_river(20)
    lower = upper + share * seasonal_river(20, 1)
    for excess, nested in (0.0, True), (0.019, True), (0.021, False):
        lower[7] = upper[7] / (1 + excess)
        assert nesting.Nesting.of(record(np.c_[upper, lower]), 5).any == nested


@pytest.mark.parametrize(("times", "nested"), [(1.9, True), (2.1, False)])
def test_a_gauge_is_nested_only_if_those_above_give_half_of_its_sd(times, nested):
    upper = seasonal_river(20)
    assert nesting.Nesting.of(record(np.c_[upper, times * upper]), 5).any == nested
