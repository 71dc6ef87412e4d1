"""Forecasts of months whose usual flow is nothing."""

import numpy as np
import pytest
from helpers import record

import hydrostoch as hs


def river(in_season, months=14 * 12):
    """With the same flow in every July, August and September."""
    flows = np.random.default_rng(0).lognormal(2, 0.3, months)
    flows[np.isin(np.arange(months) % 12, [6, 7, 8])] = in_season
    return flows


def words(forecast):
    text = " ".join(forecast.summary().text)
    assert "nan" not in text
    return text


@pytest.mark.parametrize("months", [14 * 12, 14 * 12 + 7])
def test_a_season_that_never_had_flow_is_always_dry(months):
    text = words(hs.forecast(record(river(0, months)), season="Jul-Sep"))
    assert "July to September is always dry: it had no flow in the 14 years" in text
    assert "had a skill" not in text


def test_the_first_flow_in_a_dry_season_has_no_share_of_the_usual():
    flows = river(0, 14 * 12 + 7)
    flows[-1] = 3
    text = words(hs.forecast(record(flows), season="Jul-Sep"))
    assert "an even chance of exceeding 3.00 Mm3, and a 90% chance" in text


def test_sites_that_are_all_dry_have_no_share_of_the_usual():
    flows = river(0, 14 * 12 + 6)
    both = record(np.column_stack([flows, flows * 2]), sites=["A", "B"])
    assert "against a usual 0." in words(hs.forecast(both, horizon=3))
