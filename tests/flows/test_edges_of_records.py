"""Calendars, limits and thresholds, each tried on both of its sides."""

import calendar

import numpy as np
import pandas as pd
import pytest
from helpers import record
from pytest import approx

import hydrostoch as hs
from hydrostoch.flows import days, limits, months, nesting, seeds, shifts


def test_months_have_the_calendars_days():
    for year in (1900, 2000, 2023, 2024):
        lengths = [calendar.monthrange(year, month)[1] for month in range(1, 13)]
        assert list(months.month_seconds(12 * year, 12) / 86400) == lengths
    february = 12 * 2023 + 1
    assert [days.months_in(february, n) for n in (27, 28, 59, 60)] == [None, 1, 2, None]


def test_the_limits_count_years_and_flows():
    limits.check_size(1, 365 * 100_000, 1, "day")
    limits.check_size(1000, 1000, 500)
    with pytest.raises(hs.InputError, match="101,000 years exceed"):
        limits.check_size(1, round(365.25 * 101_000) - 600, 1, "day")
    with pytest.raises(hs.InputError, match="501,000,000 flows"):
        limits.check_size(1000, 1000, 501)


def test_the_greatest_seed_fits_64_bits_with_a_sign():
    assert seeds.chosen_seed(np.iinfo(np.int64).max) == 9223372036854775807
    with pytest.raises(hs.InputError, match="seed"):
        seeds.chosen_seed(9223372036854775808)


def test_one_month_given_twice_among_others_is_refused():
    index = pd.PeriodIndex(["2001-01", "2001-02", "2001-02"], freq="M")
    with pytest.raises(hs.InputError, match="2001-02 appears more than once"):
        hs.FlowRecord(pd.Series([1.0, 2, 3], index), "Mm3")


def test_rounding_breaks_no_tie_however_large_the_flows():
    annual = 1e9 * np.array([0.3, 0.1 + 0.2, 0.4])
    assert shifts.signs_of_rise(annual)[0].tolist() == [0, 0, 1]


def test_pettitts_k_of_unpersistent_years_has_its_published_tail():
    """Pettitt (1979): P(K > k) is 2 exp(-6 k^2 / (n^3 + n^2)), and a little less for few years."""
    n = 60
    greatest, lag1 = shifts._stationary.__wrapped__(n)
    k = np.sqrt(np.log(2 / 0.2) * (n**3 + n**2) / 6)
    assert 0.08 < (greatest[np.abs(lag1) < 0.1] > k).mean() < 0.25


@pytest.mark.parametrize(
    ("dry", "missing", "nested"), [(2, 0, 1), (3, 0, 0), (0, 20, 1), (0, 21, 0)]
)
def test_gauges_are_nested_if_seldom_dry_and_mostly_measured_together(dry, missing, nested):
    upper, local = np.random.default_rng(0).uniform(1, [9, 2], (100, 2)).T
    flows = np.c_[upper, upper + local]
    flows[:dry], flows[100 - missing :, 0] = 0, np.nan
    assert [list(row) for row in nesting.detected(flows)] == [[-1, 1]] * nested


def test_a_local_inflow_belongs_to_the_gauge_that_gives_most_of_it():
    flows = record(np.tile([1.0, 10, 4], (60, 1)), sites=["brook", "main", "upper"])
    weights = nesting.Nesting.of(flows.nested(np.array([[1.0, 1, -1]])), 5).weights
    assert weights == approx(np.array([[1, 0, 0], [1, 1, -1], [0, 0, 1]]))
