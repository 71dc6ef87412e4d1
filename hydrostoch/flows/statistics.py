"""Statistics of monthly flows. NaN is a missing month, and is left out."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hydrostoch.arrays import FloatArray, IntArray, ratio

ROUNDING = 1e-13  # of the mean: a smaller departure from it is none
LEAST_PAIRS = 3  # for a correlation, since two points always lie on a line
# A year's total counts if the months that it has hold this share of the monthly sds, provided that
# so many years do.
MOST_OF_A_YEAR, LEAST_YEARS = 0.9, 4


def by_year(values: FloatArray, offset: int) -> FloatArray:
    """Fold (month, ...) into (year, 12, ...), the first value at place `offset` of its year."""
    years = -(-(offset + len(values)) // 12)
    folded = np.full((12 * years, *values.shape[1:]), np.nan)
    folded[offset : offset + len(values)] = values
    return folded.reshape(years, 12, *values.shape[1:])


def lagged(years: FloatArray, lag: int = 1) -> FloatArray:
    """For each entry of (year, 12, ...), the value `lag` months earlier."""
    flat = years.reshape(-1, *years.shape[2:])
    earlier = np.full_like(flat, np.nan)
    earlier[lag:] = flat[: len(flat) - lag]
    return earlier.reshape(years.shape)


def count(values: FloatArray) -> IntArray:
    return np.asarray(np.isfinite(values).sum(axis=0), dtype=np.int64)


def mean(values: FloatArray) -> FloatArray:
    """Mean along the first axis."""
    return ratio(np.nansum(values, axis=0), count(values), np.nan)


def deviations(values: FloatArray) -> FloatArray:
    """Departures from the mean; exactly zero for a constant, whatever rounding does."""
    centre = mean(values)
    departures = values - centre
    return np.where(np.abs(departures) <= ROUNDING * np.abs(centre), 0.0, departures)


def sd(values: FloatArray) -> FloatArray:
    """Standard deviation along the first axis, with divisor n - 1."""
    squares = np.nansum(deviations(values) ** 2, axis=0)
    return np.sqrt(ratio(squares, np.maximum(count(values) - 1, 0), np.nan))


def standardised(values: FloatArray) -> FloatArray:
    """(x - mean) / sd along the first axis; zero for a constant."""
    return np.where(np.isnan(values), np.nan, ratio(deviations(values), sd(values)))


def skew(values: FloatArray) -> FloatArray:
    """Bias-corrected skew: n / ((n - 1)(n - 2)) times the sum of z^3."""
    n, z = count(values), standardised(values)
    return ratio(n * np.nansum(z * z * z, axis=0), (n - 1) * (n - 2))


def annual_totals(years: FloatArray) -> FloatArray:
    """Sums of (year, 12, ...), so that scattered gaps do not cost whole years.

    A year counts if the months it has hold nine tenths of the variation; the others then stand
    at their means. If too few years pass that test, any with a flow counts.
    """
    present, spread = np.isfinite(years), np.nan_to_num(sd(years))
    totals = np.where(present, years, mean(years)).sum(axis=1)
    some = present.any(axis=1)
    enough = some & ((present * spread).sum(axis=1) >= MOST_OF_A_YEAR * spread.sum(axis=0))
    return np.where(np.where(enough.sum(axis=0) >= LEAST_YEARS, enough, some), totals, np.nan)


def correlation(a: FloatArray, b: FloatArray) -> FloatArray:
    """Pearson's r along the first axis, over the pairs that exist; zero if either is constant."""
    missing = np.isnan(a) | np.isnan(b)
    x, y = (np.nan_to_num(deviations(np.where(missing, np.nan, v))) for v in (a, b))
    r = ratio((x * y).sum(axis=0), np.sqrt((x * x).sum(axis=0) * (y * y).sum(axis=0)))
    return np.where((~missing).sum(axis=0) < LEAST_PAIRS, 0.0, np.clip(r, -1, 1))


def correlation_matrix(columns: FloatArray) -> FloatArray:
    """Correlations between the columns of (case, ..., column), each over the pairs that exist."""

    def flipped(matrices: FloatArray) -> FloatArray:
        return matrices.swapaxes(-1, -2)

    present = np.moveaxis(np.isfinite(columns).astype(float), 0, -2)
    z = np.moveaxis(np.nan_to_num(standardised(columns)), 0, -2)
    pairs, sums = flipped(present) @ present, flipped(z) @ present
    spread = np.maximum(flipped(z * z) @ present - ratio(sums**2, pairs), 0)
    r = ratio(
        flipped(z) @ z - ratio(sums * flipped(sums), pairs), np.sqrt(spread * flipped(spread))
    )
    r = np.where(pairs < LEAST_PAIRS, 0.0, np.clip(r, -1, 1))
    return np.where(np.eye(columns.shape[-1], dtype=bool), 1.0, r)


def plotting_scores(count: int) -> FloatArray:
    """Blom's plotting positions (i - 3/8) / (n + 1/4), as normal scores."""
    return np.asarray(special.ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25)))


def normal_scores(sample: FloatArray) -> FloatArray:
    """The score of each value, NaN for NaN. Ties, such as dry months, share their mean score."""
    scores, known = np.full(len(sample), np.nan), np.isfinite(sample)
    _, group, sizes = np.unique(sample[known], return_inverse=True, return_counts=True)
    sums = np.add.reduceat(plotting_scores(int(sizes.sum())), np.cumsum(sizes) - sizes)
    scores[known] = (sums / sizes)[group]
    return scores


def runs(mask: ArrayLike) -> list[range]:
    """Each unbroken run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
