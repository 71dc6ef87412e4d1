"""Correlation matrices that may be singular, as those of nested gauges nearly are."""

import numpy as np

from hydrostoch.arrays import FloatArray, ratio

NEGLIGIBLE_SD = 1e-3  # of the greatest: a combination of sites that varies less counts as constant
MOST_CANONICAL = 0.999  # correlation with the month before


def square_root(covariance: FloatArray) -> FloatArray:
    """Symmetric B with B B' = `covariance`, over the last two axes; negative variance is dropped."""
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(values, 0))
    return np.asarray((vectors * roots[..., None, :]) @ vectors.swapaxes(-1, -2))


def unit_root(correlation: FloatArray) -> FloatArray:
    """A square root whose rows have length one, even if `correlation` was not quite a valid one."""
    root = square_root(correlation)
    return ratio(root, np.linalg.norm(root, axis=-1, keepdims=True))


def valid_correlation(correlation: FloatArray) -> FloatArray:
    """A positive semi-definite correlation matrix near the given one."""
    root = unit_root(correlation)
    return np.asarray(root @ root.swapaxes(-1, -2))


def recursion(same: FloatArray, lagged: FloatArray) -> dict[str, FloatArray]:
    """Matalas's z(t) = memory z(t-1) + mixing e(t), and a root of z's correlations to `start` it.

    With C(j) = `same` the correlations in month j, and M(j) = `lagged` those with the month
    before, memory is A = M(j) C(j-1)^-1 and the noise has covariance C(j) - A M(j)'.
    """
    same = valid_correlation(same)
    root = square_root(same)
    whiten = np.linalg.pinv(root, rcond=NEGLIGIBLE_SD, hermitian=True)
    whiten_before = np.roll(whiten, 1, axis=0)
    # In whitened terms M holds canonical correlations. Gaps can push them past 1, where the
    # recursion would explode, so they are capped.
    left, canonical, right = np.linalg.svd(whiten @ lagged @ whiten_before)
    link = root @ (left * np.minimum(canonical, MOST_CANONICAL)[:, None, :]) @ right
    mixing = square_root(same - link @ link.swapaxes(1, 2))
    return {"memory": link @ whiten_before, "mixing": mixing, "start": root}
