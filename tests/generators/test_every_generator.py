"""What all generators promise."""

import numpy as np
import pytest
from helpers import record, seasonal_river

import hydrostoch as hs
from hydrostoch.generators.fitting import GENERATORS

pytestmark = pytest.mark.parametrize("method", GENERATORS)


def monthly(flows, method, unit="Mm3"):
    return hs.fit(record(flows, unit), method).generate(400, 30, seed=1).values.reshape(-1, 12)


@pytest.mark.parametrize("uncertain", [False, True])
def test_trace_k_depends_only_on_the_seed_and_k(method, uncertain, rihand):
    model = hs.fit(rihand.record, method)
    many = model.generate(600, 6, 7, None, uncertain, workers=2).values
    few = model.generate(37, 4, 7, None, uncertain, workers=1).values
    np.testing.assert_array_equal(few, many[:37, :48])
    assert len(np.unique(many[:, :, 0].sum(axis=1))) == 600
    assert not np.array_equal(model.generate(37, 4, 8, None, uncertain).values, few)


def test_a_drawn_seed_is_reported(method, rihand):
    model = hs.fit(rihand.record, method)
    first = model.generate(2, 2)
    np.testing.assert_array_equal(model.generate(2, 2, first.seed).values, first.values)


def assert_means_move_with_the_record(got, flows, method):
    """Beside the fit to the clean record, so that a model's own known bias cancels."""
    clean = seasonal_river()
    change = np.nanmean(flows.reshape(-1, 12), axis=0) / clean.reshape(-1, 12).mean(axis=0)
    np.testing.assert_allclose(got.mean(axis=0), monthly(clean, method).mean(axis=0) * change, 0.02)


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_gap_or_one_zero_does_not_distort(method, value):
    flows = seasonal_river()
    flows[100] = value
    got, years = monthly(flows, method), flows.reshape(-1, 12)
    assert_means_move_with_the_record(got, flows, method)
    assert got[:, 4].std() == pytest.approx(np.nanstd(years[:, 4]), rel=0.15)


def test_an_always_dry_month_stays_dry(method):
    flows = seasonal_river()
    flows[7::12] = 0
    got = monthly(flows, method)
    assert not got[:, 7].any()
    assert_means_move_with_the_record(got, flows, method)


def test_negative_flows_stay_in_the_months_that_have_them(method):
    flows = seasonal_river()
    flows[9::12] -= 35
    got = monthly(flows, method)
    assert got[:, 9].min() < 0 <= np.delete(got, 9, axis=1).min()
    assert got[:, 9].mean() == pytest.approx(flows[9::12].mean(), abs=1.5)


def test_the_unit_does_not_matter(method):
    flows = seasonal_river(20)
    flows[[5, 29]] = 0
    np.testing.assert_allclose(
        monthly(flows * 1e6, method, "m3") / 1e6, monthly(flows, method), rtol=1e-5, atol=1e-4
    )


def test_a_short_record_is_told_how_much_is_needed(method):
    with pytest.raises(hs.HydrostochError, match=r"at least \d+ years.*has 2 of"):
        hs.fit(record(seasonal_river(2)), method)


def test_a_model_prints_its_parameters(method, rihand):
    text = str(hs.fit(rihand.record, method))
    assert method in text
    assert text.index("Jun") < text.index("May")
