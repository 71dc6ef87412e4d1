"""Normal scores: each calendar month's flows, mapped by rank to a standard normal and back."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.flows.statistics import normal_scores, plotting_scores


def monthly_scores(flows: FloatArray) -> FloatArray:
    scores = np.empty(len(flows))
    for place in range(12):
        scores[place::12] = normal_scores(flows[place::12])
    return scores


def from_scores(sample: FloatArray, scores: FloatArray) -> FloatArray:
    """The sample's quantiles at `scores`.

    Beyond the sample each tail goes on at its own slope. Flows that were never negative fall
    towards zero without crossing it.
    """
    ordered = np.sort(sample[np.isfinite(sample)])
    z, tail = plotting_scores(len(ordered)), max(len(ordered) // 5, 1)
    if len(ordered) == 1:
        return np.full(scores.shape, ordered[0])
    rise = (ordered[-1] - ordered[-1 - tail]) / (z[-1] - z[-1 - tail])
    fall = (ordered[tail] - ordered[0]) / (z[tail] - z[0])
    below = fall * np.maximum(z[0] - scores, 0)
    if ordered[0] >= 0:
        below = -ordered[0] * np.expm1(-below / (ordered[0] or 1))
    return np.asarray(np.interp(scores, z, ordered) + rise * np.maximum(scores - z[-1], 0) - below)


def same_month(flows: FloatArray, lead: int) -> FloatArray:
    """Past flows of the calendar month that comes `lead` months after the last."""
    return flows[(len(flows) - 1 + lead) % 12 :: 12]


def flow_grid(flows: FloatArray, scores: FloatArray) -> FloatArray:
    """Turn predicted `scores[lead, :]` back into flows."""
    return np.array([from_scores(same_month(flows, h), row) for h, row in enumerate(scores, 1)])
