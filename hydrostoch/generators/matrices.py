"""Correlation matrices that may be singular, as those of nested gauges nearly are."""

import numpy as np

from hydrostoch.arrays import FloatArray, ratio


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
