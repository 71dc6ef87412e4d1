"""The additive model of the thesis's Appendix A2, on statsmodels' Kalman filter.

    y(t) = T(t) + S(t) + e3(t)
    T(t) = b1 T(t-1) + b2 T(t-2) + e1(t)
    S(t) = b3 S(t-12) + e2(t)

y is the flow's normal score within its calendar month, so S is the season's drift from year to
year. The parameters maximise Whittle's likelihood, which takes milliseconds where the filter's
own likelihood takes seconds; hindcasts need that.
"""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.forecasting.prediction import SCORES, Prediction
from hydrostoch.forecasting.scores import flow_grid, monthly_scores

STATES = 14  # two months of the trend, and twelve of the season


def estimate(y: FloatArray) -> FloatArray:
    """b1, b2, b3 and the variances of e1, e2 and e3."""
    from scipy.optimize import minimize

    power = np.abs(np.fft.rfft(np.nan_to_num(y))) ** 2 / np.isfinite(y).sum()
    harmonic = np.arange(len(power))
    # Scoring each month against its own past has emptied the annual harmonics.
    kept = np.abs((harmonic * 12 + len(y) / 2) % len(y) - len(y) / 2) > 6
    power, back = power[kept], np.exp(-2j * np.pi * harmonic[kept] / len(y))
    year_back = back**12

    def natural(x: FloatArray) -> FloatArray:
        """Partial autocorrelations within (-1, 1) keep the trend stationary."""
        return np.array([x[0] * (1 - x[1]), x[1], x[2], *np.exp(x[3:])])

    def deviance(x: FloatArray) -> float:
        b1, b2, b3, trend, seasonal, irregular = natural(x)
        spectrum = trend / np.abs(1 - b1 * back - b2 * back**2) ** 2 + irregular
        spectrum += seasonal / np.abs(1 - b3 * year_back) ** 2
        return float(np.mean(np.log(spectrum) + power / spectrum))

    bounds = [(-0.9, 0.99), (-0.9, 0.9), (0.0, 0.9), *[(-9.0, 1.0)] * 3]
    best = minimize(deviance, [0.7, 0.0, 0.2, -1.2, -3.0, -2.0], bounds=bounds, tol=1e-6)
    return natural(best.x)


def filtered(y: FloatArray, parameters: FloatArray, horizon: int) -> tuple[FloatArray, FloatArray]:
    """Mean and covariance of the next `horizon` values of y."""
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    b1, b2, b3, trend, seasonal, irregular = parameters
    transition = np.eye(STATES, k=-1)
    transition[0, :2], transition[2, 1], transition[2, -1] = (b1, b2), 0, b3
    selection = np.eye(STATES)[:, [0, 2]]
    design = selection.sum(axis=1)
    model = KalmanFilter(k_endog=1, k_states=STATES, k_posdef=2)
    model.bind(np.r_[y, np.full(horizon, np.nan)][:, None])
    model["design"], model["obs_cov"] = design[None], [[irregular]]
    model["transition"], model["selection"] = transition, selection
    model["state_cov"] = np.diag([trend, seasonal])
    model.initialize_stationary()
    result = model.filter()

    covariance = np.eye(horizon) * irregular
    for i in range(horizon):
        link = result.predicted_state_cov[:, :, len(y) + i] @ design
        for j in range(i, horizon):
            covariance[j, i] = covariance[i, j] = covariance[i, j] + design @ link
            link = transition @ link
    return result.forecasts[0, len(y) :], covariance


def predict(flows: FloatArray, horizon: int) -> Prediction:
    y = monthly_scores(flows)
    mean, covariance = filtered(y, estimate(y), horizon)
    sd = np.sqrt(np.diag(covariance))
    scores = mean[:, None] + sd[:, None] * SCORES
    return Prediction(flow_grid(flows, scores), covariance / np.outer(sd, sd))
