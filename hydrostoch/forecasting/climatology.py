"""The forecast that ignores the present: each month's own past flows."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.forecasting.prediction import (
    SCORES,
    Prediction,
    ahead,
    error_correlation,
    season_weights,
)
from hydrostoch.forecasting.scores import flow_grid, monthly_scores, same_month


def predict(flows: FloatArray, horizon: int) -> Prediction:
    means = np.array([np.nanmean(same_month(flows, lead)) for lead in range(1, horizon + 1)])
    grid = flow_grid(flows, np.tile(SCORES, (horizon, 1)))
    return Prediction(grid, usual_correlation(flows, horizon)).with_mean(means)


def usual_correlation(flows: FloatArray, horizon: int) -> FloatArray:
    """How the coming months have moved together in past years."""
    weights = season_weights(len(flows))
    return error_correlation(ahead(monthly_scores(flows), horizon), weights)
