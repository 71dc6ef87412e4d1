import numpy as np
import pytest
from helpers import record
from scipy import stats
from statsmodels.datasets import nile

import hydrostoch as hs


@pytest.fixture(scope="module")
def aswan():
    return nile.load_pandas().data["volume"].to_numpy()


def monthly(annual):
    return record(np.repeat(annual / 12, 12), start="1871-01")


def test_mann_kendall_agrees_with_scipy(aswan):
    test = hs.mann_kendall(monthly(aswan))
    assert test.s == sum(np.sign(aswan[i + 1 :] - aswan[i]).sum() for i in range(100))
    uncorrected = stats.norm.ppf(stats.kendalltau(range(100), aswan).pvalue / 2)
    assert test.z == pytest.approx(uncorrected * (test.s + 1) / test.s)
    assert test.slope == pytest.approx(stats.theilslopes(aswan).slope)


def test_pettitt_finds_the_niles_change_of_1898(aswan):
    test = hs.pettitt(monthly(aswan))
    assert test.year == 1898
    assert test.k == 2 * stats.mannwhitneyu(aswan[:28], aswan[28:]).statistic - 28 * 72
    assert test.p_value < 1e-5


def test_periodogram_finds_the_harmonics_that_were_put_in():
    angle = np.arange(480) * np.pi / 6
    season, rng = 20 + 5 * np.sin(angle) + 2 * np.cos(3 * angle), np.random.default_rng(0)
    spectra = [hs.periodogram(record(season + rng.standard_normal(480))) for _ in range(300)]
    assert all({1, 3} <= set(spectrum.significant) for spectrum in spectra)
    # Four empty harmonics, each tested at 5% / 6.
    false_alarms = np.mean([len(spectrum.significant) > 2 for spectrum in spectra])
    assert false_alarms == pytest.approx(4 * 0.05 / 6, abs=0.03)
    amplitudes = np.mean([spectrum.harmonics["amplitude"][[1, 3]] for spectrum in spectra], axis=0)
    assert amplitudes == pytest.approx([5, 2], abs=0.02)
