"""How the errors of forecasts at several sites move together."""

import numpy as np
from scipy import linalg

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.forecasting.prediction import ahead, season_weights
from hydrostoch.forecasting.scores import monthly_scores

LEAST_COMMON = 120  # months at all sites, for the other months to be left out


def correlated(normals: FloatArray, flows: FloatArray) -> FloatArray:
    """Normals (trace, site, lead), still independent within a site, but alike between sites.

    They are drawn with the covariance of a plain forecast's past errors at all sites and leads.
    Each site's own part is then taken out again, to leave room for its forecaster's.
    """
    traces, sites, horizon = normals.shape
    if sites == 1:
        return normals
    weights, common = season_weights(len(flows)), np.isfinite(flows).all(axis=1)
    weights = weights * common if common.sum() >= LEAST_COMMON else weights
    errors = np.hstack([_errors(column, weights, horizon) for column in flows.T])
    covariance = errors.T @ (errors * weights[:, None]) / weights.sum()
    covariance[np.diag_indices_from(covariance)] += 1e-6  # sites may be copies, or constant
    joint = normals.reshape(traces, -1) @ np.linalg.cholesky(covariance).T
    found = np.empty_like(normals)
    for site in range(sites):
        own = slice(site * horizon, (site + 1) * horizon)
        root = np.linalg.cholesky(covariance[own, own])
        found[:, site] = linalg.solve_triangular(root, joint[:, own].T, lower=True).T
    return found


def _errors(flows: FloatArray, weights: FloatArray, horizon: int) -> FloatArray:
    """(origin, lead), of normal scores regressed on the last month's."""
    scores = np.nan_to_num(monthly_scores(flows))
    outcomes = np.nan_to_num(ahead(scores, horizon))
    slopes = ratio((weights * scores) @ outcomes, weights @ scores**2)
    return np.asarray(outcomes - np.outer(scores, slopes))
