"""An invented river whose April-July volume (Mm3) is the 31 March snow, with 5% noise a month.

Its last year is dry: that volume will be 280, with a standard deviation of 8.
"""

import numpy as np
import pandas as pd

PACK = np.array([0.05, 0.2, 0.45, 0.65, 0.85, 1, 0.7, 0.2, 0, 0, 0, 0])  # from October
MELT = np.array([0, 0, 0, 0, 0, 0, 0.15, 0.4, 0.35, 0.1, 0, 0])


def snow_fed(until="2021-03", seed=1):
    """The flows and the snow at each month's end."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("1980-10", periods=12 * 41, freq="M")
    snow = 500 * np.exp(0.35 * rng.standard_normal(41))
    snow[-1] = 280
    flows = (snow[:, None] * MELT + 10 * (MELT == 0)) * np.exp(0.05 * rng.standard_normal((41, 12)))
    swe = pd.DataFrame({"swe": (snow[:, None] * PACK).ravel()}, index)
    return pd.Series(flows.ravel(), index)[:until], swe[:until]
