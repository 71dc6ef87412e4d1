"""The copula's memory: how its score is split between a fast and a slow process.

    z(t) = sqrt(1 - w) x(t) + sqrt(w) s(t)

Both are periodic AR(1). Whatever the slow share w and the slow pace, their coefficients keep each
month's lag-1 correlation. That leaves these two to give the annual sd and annual lag-1 correlation.
"""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.generators.copula.nataf import flow_covariance

ALIKE = 0.1  # radians by which a site's fast-slow mix may differ from the common one
_FIRST, _SECOND = np.triu_indices(12, 1)  # pairs of months within a year


def components(
    lag1: FloatArray, share: FloatArray, pace: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The slow share, and the fast and slow coefficients as (case, month of the water year).

    The slow process forgets `pace` times as much each month as the whole does. A negative pace
    is for wet and dry years that alternate: the process holds all year, and then flips by it.
    A negative share is for less memory than lag-1 implies: lag-1 is then cut by that share.
    """
    share, pace, opens_year = share[:, None], pace[:, None], np.arange(12) == 0
    lag1, w = lag1 * (1 + np.minimum(share, 0)), np.maximum(share, 0)
    slow = np.where(pace > 0, 1 - pace * (1 - lag1), np.where(opens_year, pace, 0.998))
    fast = np.clip((lag1 - w * slow) / (1 - w), np.minimum(lag1, -0.3), 0.998)
    slow = np.where(w > 0, ratio(lag1 - (1 - w) * fast, w), slow)
    return w, fast, slow


def _decay(coefficients: FloatArray) -> FloatArray:
    """`result[..., m, k]`: correlation of month m with the month k + 1 later, for 23 lags."""
    later = (np.arange(12)[:, None] + np.arange(1, 24)) % 12
    return np.cumprod(coefficients[..., later], axis=-1, dtype=np.float64)


def _annual_moments(
    terms: FloatArray, lag1: FloatArray, share: FloatArray, pace: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Annual sd and lag-1 correlation for each candidate. Months are in water-year order."""
    w, fast, slow = components(lag1, share, pace)
    r = (1 - w[..., None]) * _decay(fast) + w[..., None] * _decay(slow)
    within = flow_covariance(terms[_FIRST] * terms[_SECOND], r[:, _FIRST, _SECOND - _FIRST - 1])
    i, j = np.indices((12, 12)).reshape(2, -1)
    across = flow_covariance(terms[i] * terms[j], r[:, i, 11 + j - i])
    variance = np.maximum((terms**2).sum() + 2 * within.sum(axis=1), 0)
    return np.sqrt(variance), ratio(across.sum(axis=1), variance)


@dataclass(frozen=True)
class Candidates:
    """A grid of shares and paces for one site, with the annual statistics that each gives."""

    share: FloatArray
    pace: FloatArray
    sd: FloatArray
    lag1: FloatArray

    @classmethod
    def of(cls, terms: FloatArray, lag1: FloatArray) -> "Candidates":
        shares, paces = np.meshgrid(
            np.linspace(0.1, 0.92, 60) ** 2,
            np.r_[np.geomspace(0.02, 0.8, 20), -0.9, -0.6, -0.35, -0.1],
        )
        share = np.r_[np.linspace(-0.6, 0, 49), shares.ravel()]
        pace = np.r_[np.full(49, 0.1), paces.ravel()]
        return cls(share, pace, *_annual_moments(terms, lag1, share, pace))

    def misses(self, sd: float, lag1: float) -> FloatArray:
        """How far each candidate is from an annual sd and lag-1 correlation."""
        # The sd is the better known of the two, and matters more to storage.
        sd_miss = ((ratio(self.sd, sd, 1.0) - 1) / 0.015) ** 2
        miss = sd_miss + sd_miss**2 / 4 + ((self.lag1 - lag1) / 0.03) ** 2
        # Cutting the monthly lag-1 is a last resort. Among equals, the plainest model wins.
        return miss + (np.minimum(self.share, 0) / 0.07) ** 2 + self.share**2 + (self.pace < 0)


def choose(
    sites: list[Candidates], sds: FloatArray, lag1s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The share and pace of each site.

    All take one pace and similar shares: scores mixed at angles a and b can correlate by no
    more than cos(a - b), so sites that rise and fall together must remember alike.
    """
    misses = np.array([s.misses(sd, lag1) for s, sd, lag1 in zip(sites, sds, lag1s, strict=True)])
    share, pace = sites[0].share, sites[0].pace
    angle = np.arcsin(np.sqrt(np.maximum(share, 0)))
    centres = np.unique(angle)[::2, None]
    least = np.inf
    for one in np.unique(pace):
        (own,) = np.nonzero((pace == one) | (share <= 0))
        near = np.abs(angle[own] - centres) <= ALIKE  # (centre, candidate)
        options = np.where(near[:, None], misses[:, own], np.inf)
        totals = np.sqrt(options.min(axis=2)).sum(axis=1)
        if totals.min() < least:
            least, best = totals.min(), own[options[totals.argmin()].argmin(axis=1)]
    return share[best], pace[best]
