"""The copula's memory: how its score is split between a fast and a slow process.

    z(t) = sqrt(1 - w) x(t) + sqrt(w) s(t)

s is an AR(1) with a time scale of years. x is a periodic AR(2), whose lag-1 correlations are those
that give z the record's. That leaves three numbers to give the annual sd and annual lag-1
correlation: the slow share w, the time scale, and the lag-2 partial correlation of x.
"""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.generators.copula.nataf import MOST_LAG1, Correlations, flow_covariance

TOGETHER = 0.6  # the correlation of scores from which two sites look for a memory in common
ROUNDS = 4  # in which they draw together; they have nearly always settled by then
# What a site may give up for that, as a miss: 2% of its annual sd, or 0.07 of its annual lag-1.
# Both are less than the sampling error of a hundred years.
GIVEN_UP = 6.0
# Errors that each count as a miss of one: a share of the annual sd, and of the annual lag-1
# correlation. The sd is the better known of the two, and matters more to storage.
SD_ERROR, LAG1_ERROR = 0.015, 0.03
PARTIAL_PENALTY = 0.3  # a partial correlation of this size counts as a miss of one too
LEAST_FAST_LAG1 = -0.5  # unless the score's own is lower
_FIRST, _SECOND = np.triu_indices(12, 1)  # pairs of months within a year

# The memories among which a fit chooses: each share, with each time scale and partial correlation.
_SHARES = np.linspace(0.0, 0.9, 28) ** 2
_TIME_SCALES = np.r_[np.geomspace(0.25, 8.0, 9), -0.4, -1.0, -4.0]
_PARTIALS = np.linspace(-0.6, 0.1, 11)
_PARTS = 12  # in which they are tried, so that the arrays stay in the processor's cache


@dataclass(frozen=True)
class Persistence:
    """Arrays with an entry for each case, be it a candidate or a site.

    A negative time scale is for wet and dry years that alternate: the slow process then holds all
    through the water year, and changes its sign as it fades.
    """

    share: FloatArray  # of the score's variance that is slow
    years: FloatArray  # in which the slow process's correlation falls to 1/e
    partial: FloatArray  # negative where the fast process forgets sooner than its lag-1 implies

    def __getitem__(self, cases: IntArray | int | tuple[slice, int]) -> "Persistence":
        return Persistence(self.share[cases], self.years[cases], self.partial[cases])

    def lag1(self, whole: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The fast and slow lag-1 correlations (case, month) that give the score `whole`."""
        w, years, whole = self.share[:, None], self.years[:, None], np.minimum(whole, MOST_LAG1)
        alternating = np.where(np.arange(12) == 0, -np.exp(-1 / np.abs(years)), MOST_LAG1)
        slow = np.where(years > 0, np.exp(-1 / (12 * np.abs(years))), alternating)
        fast = np.clip((whole - w * slow) / (1 - w), np.minimum(whole, LEAST_FAST_LAG1), MOST_LAG1)
        # Where the fast process cannot make up the difference, the slow one gives way.
        return fast, np.where(w > 0, ratio(whole - (1 - w) * fast, w), slow)


def _decay(lag1: FloatArray, partial: FloatArray) -> FloatArray:
    """`result[case, m, k]`: a periodic AR(2)'s correlation of month m with the month k + 1 later.

    With r(m) its lag-1 correlations and p its partial one, x(t) = a1 x(t-1) + a2 x(t-2) + noise,
    where a2 = p sqrt((1 - r(m)^2) / (1 - r(m-1)^2)) and a1 = r(m) - a2 r(m-1).
    """
    before = np.roll(lag1, 1, axis=1)
    second = partial[:, None] * np.sqrt(ratio(1 - lag1**2, 1 - before**2))
    a1, a2 = (np.tile(a.T, (3, 1)) for a in (lag1 - second * before, second))  # three years
    lags = np.ones((25, *lag1.T.shape))  # from -1 to 23
    lags[0] = lag1.T
    for lag in range(1, 24):
        lags[lag + 1] = a1[lag : lag + 12] * lags[lag] + a2[lag : lag + 12] * lags[lag - 1]
    return lags[2:].T


def score_decay(memory: Persistence, lag1: FloatArray) -> FloatArray:
    """`result[case, m, k]`: the score's correlation of month m with the month k + 1 later."""
    (fast, slow), w = memory.lag1(lag1), memory.share[:, None, None]
    return (1 - w) * _decay(fast, memory.partial) + w * _decay(slow, 0 * memory.partial)


def annual_moments(terms: FloatArray, decay: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sd and lag-1 correlation of the water year's total, for each case of `decay`.

    `terms[month]` are the months' Hermite expansions.
    """
    within = flow_covariance(terms[_FIRST] * terms[_SECOND], decay[:, _FIRST, _SECOND - _FIRST - 1])
    i, j = np.indices((12, 12)).reshape(2, -1)
    across = flow_covariance(terms[i] * terms[j], decay[:, i, 11 + j - i])
    variance = np.maximum((terms**2).sum() + 2 * within.sum(axis=1), 0)
    return np.sqrt(variance), ratio(across.sum(axis=1), variance)


def fitted_memory(
    terms: FloatArray, wanted: Correlations, annual_sd: FloatArray, annual_lag1: FloatArray
) -> Persistence:
    """The memory of each site that comes nearest to its annual sd and annual lag-1 correlation.

    Many memories come about as near. Sites that rise and fall together can only do so if they
    remember alike, so among those each takes in turn the most like its partners'.
    Other sites have no say.
    """
    years, partial, share = np.meshgrid(_TIME_SCALES, _PARTIALS, _SHARES)
    grid = Persistence(share.ravel(), years.ravel(), partial.ravel())
    misses, parts = [], [grid[cases] for cases in np.array_split(np.arange(share.size), _PARTS)]
    for site, (sd, r) in enumerate(zip(annual_sd, annual_lag1, strict=True)):
        decays = (score_decay(part, wanted.lag1[:, site]) for part in parts)
        sds, lag1s = np.hstack([annual_moments(terms[:, site], decay) for decay in decays])
        sd_miss = ((ratio(sds, sd, 1.0) - 1) / SD_ERROR) ** 2
        miss = sd_miss + sd_miss**2 / 4 + ((lag1s - r) / LAG1_ERROR) ** 2
        # Among equals, the plainest model wins.
        alternates = grid.years < 0
        misses.append(miss + grid.share**2 + (grid.partial / PARTIAL_PENALTY) ** 2 + alternates)
    chosen = np.argmin(misses, axis=1)
    partners = (wanted.same.mean(axis=0) >= TOGETHER) & ~np.eye(len(chosen), dtype=bool)
    for site in np.tile(np.flatnonzero(partners.any(axis=1)), ROUNDS):
        suitable = np.flatnonzero(misses[site] <= misses[site].min() + GIVEN_UP)
        likeness = _likeness(grid[suitable[:, None]], grid[chosen[partners[site]]])
        chosen[site] = suitable[likeness.mean(axis=1).argmax()]
    return grid[chosen]


def _likeness(one: Persistence, other: Persistence) -> FloatArray:
    """About how closely two scores with these memories correlate, if the same noise drives both.

        sqrt((1 - w) (1 - w')) (1 - (p - p')^2 / 2) + sqrt(w w') 2 sqrt(T T') / (T + T')

    w is the slow share, T its time scale, and p the partial correlation. A slow process that
    alternates has nothing in common with one that persists.
    """
    fast = 1 - (one.partial - other.partial) ** 2 / 2
    same_sign = np.maximum(one.years * other.years, 0)
    slow = 2 * np.sqrt(same_sign) / (np.abs(one.years) + np.abs(other.years))
    fast_part = np.sqrt((1 - one.share) * (1 - other.share)) * fast
    return np.asarray(fast_part + np.sqrt(one.share * other.share) * slow)
