"""Whether a generator fails to keep a group of statistics: a Monte Carlo test of each group.

If the generator were the truth, the record would be one more of its traces. So each trace is
measured as the record is, and a group fails only if hardly any trace lies as far from the rest.
"""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, ratio

LEVEL = 0.05  # chance that a true model is said to fail one group
# The test has traces of its own, so that no verdict turns on the user's seed.
TRACES, SEED = 500, 0
FARTHEST = 10.0  # half-widths; also the distance from a band that has no width


def distances(values: FloatArray) -> FloatArray:
    """Of `values[statistic, series]` from their median, in half-widths of their 5-95% band."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    miss = np.maximum(np.abs(values - median) - 1e-9 * np.abs(median), 0)
    half_width = np.where(values > median, high - median, median - low)
    return np.where(miss > 0, np.minimum(ratio(miss, half_width, FARTHEST), FARTHEST), 0)


def judge(statistics: pd.DataFrame) -> pd.DataFrame:
    """By group: the record's mean distance, and the share of series that lie as far out.

    The first column of `statistics` is the record's, and the others are the traces'.
    """
    far = pd.DataFrame(distances(statistics.to_numpy()), statistics.index)
    squares = (far**2).groupby("group", sort=False).sum()
    columns = {
        "distance": far[0].clip(upper=3).groupby("group", sort=False).mean(),
        "p_value": squares.ge(squares[0] * (1 - 1e-12), axis=0).mean(axis=1),
    }
    return pd.DataFrame(columns)
