"""Change a month's coefficient of variation, and keep its mean, its zeros and its lower bound.

    q' = L + (m - L) x^b / mean(x^b),  with x = (q - L) / (m - L)

m is the month's mean. L is zero, or the lowest flow of a month that has negative ones. The power b
gives the sd that is wanted. For lognormal flows the result is the lognormal with that sd.
"""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, ratio

SAMPLE_TRACES, SAMPLE_YEARS = 256, 192  # on which b is found; the years are shared among the sites
MOST_POWER = 16.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """Arrays are (calendar month, site)."""

    bound: FloatArray
    mean: FloatArray
    power: FloatArray
    scale: FloatArray  # of x^b

    @classmethod
    def of(cls, sample: FloatArray, factor: float) -> "Stretch":
        """From `sample[case, calendar month, site]`. Zeros set a least cv, which is then given."""
        bound, mean = np.minimum(sample.min(axis=0), 0), sample.mean(axis=0)
        x = ratio(sample - bound, mean - bound, 1.0)
        power = np.transpose([_power(site, factor) for site in np.moveaxis(x, 2, 0)])
        return cls(bound, mean, power, (mean - bound) / _raised(x, power).mean(axis=0))

    def __call__(self, flows: FloatArray, months: IntArray) -> FloatArray:
        """Of `flows[trace, month, site]`, in these calendar `months`."""
        bound = self.bound[months]
        x = ratio(flows - bound, self.mean[months] - bound, 1.0)
        return np.asarray(bound + self.scale[months] * _raised(x, self.power[months]))


def _raised(x: FloatArray, power: FloatArray) -> FloatArray:
    """A flow at or under the bound keeps its place."""
    return np.power(x, power, out=x.copy(), where=x > 0)


def _power(x: FloatArray, factor: float) -> FloatArray:
    """For `x[case, month]`, by the secant method: log cv is nearly straight in log b."""

    def log_cv(log_power: FloatArray) -> FloatArray:
        raised = _raised(x, np.exp(log_power))
        cv: FloatArray = raised.std(axis=0) / raised.mean(axis=0)
        return np.log(np.maximum(cv, 1e-300))

    if factor == 0:
        return np.zeros(12)
    at, slope = np.zeros(12), np.ones(12)
    found = log_cv(at)
    wanted = found + np.log(factor)
    for _ in range(12):
        step = np.clip(at + np.clip((wanted - found) / slope, -2, 1), -20, np.log(MOST_POWER)) - at
        if np.abs(step).max() < 1e-4:
            break
        at, before, found = at + step, found, log_cv(at + step)
        slope = np.maximum(ratio(found - before, step, 1.0), 0.01)
    return np.exp(at)
