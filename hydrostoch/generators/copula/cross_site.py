"""The copula's two processes at all sites. Arrays are (month of the water year, site, site).

The slow process remembers only its own site, and its noise is correlated across sites. The fast
one is Matalas's model, and supplies whatever same-month and lag-1 correlation is still lacking.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.generators.copula.nataf import Correlations, flow_covariance
from hydrostoch.generators.matrices import recursion, square_root, valid_correlation

ROUNDS = 6  # of correcting the slow noise for the annual cross-correlations
OVERSHOOT = 1.5  # of each correction, since the slow process makes only a part of them
RECONCILING_ROUNDS = 8  # of making the correlations of all pairs into one valid matrix
# The share of the fast process that is each site's own. It keeps the matrices regular where two
# sites are one, as flows that were shared out by area are.
RIDGE = 1e-5


def _outer(values: FloatArray) -> FloatArray:
    return values[..., :, None] * values[..., None, :]


@dataclass(frozen=True)
class Process:
    """x(t) = memory x(t-1) + second x(t-2) + mixing e(t), for independent standard normal e."""

    memory: FloatArray
    second: FloatArray
    mixing: FloatArray
    start: FloatArray  # a root of `same`
    lagged: FloatArray  # covariance with the month before

    @classmethod
    def of_order_1(cls, memory: FloatArray, mixing: FloatArray, start: FloatArray) -> "Process":
        lagged = memory @ np.roll(start @ start.mT, 1, axis=0)
        return cls(memory=memory, second=0 * memory, mixing=mixing, start=start, lagged=lagged)

    @property
    def same(self) -> FloatArray:
        """Covariance within the month."""
        return np.asarray(self.start @ self.start.mT)

    def scaled(self, share: FloatArray) -> "Process":
        """A process of unit variance, cut to `share` of each site's variance."""
        sd = np.sqrt(share)[:, None]
        return Process(
            memory=self.memory * ratio(sd, sd.T),
            second=self.second * ratio(sd, sd.T),
            mixing=sd * self.mixing,
            start=sd * self.start,
            lagged=sd * sd.T * self.lagged,
        )

    def with_partial(self, partial: FloatArray) -> "Process":
        """An AR(1) given each site's lag-2 partial correlation, with `same` and `lagged` as they were.

        A part of the noise is replaced by r = x(t-2) - back x(t-1), the residual of x(t-2) on x(t-1).
        That is independent of x(t-1), just as the noise is.
        """
        if not np.any(partial):
            return self
        lagged = np.roll(self.lagged, 1, axis=0)
        back = lagged.mT @ np.linalg.pinv(np.roll(self.same, 1, axis=0), 1e-6, hermitian=True)
        residual = square_root(np.roll(self.same, 2, axis=0) - back @ lagged)
        noise = self.mixing @ self.mixing.mT
        second = (square_root(noise) * partial) @ np.linalg.pinv(residual, 1e-3, hermitian=True)
        mixing = square_root(noise - second @ residual @ residual @ second.mT)
        return replace(self, memory=self.memory - second @ back, second=second, mixing=mixing)


def own_memory(lag1: FloatArray, noise: FloatArray) -> Process:
    """AR(1)s with coefficients `lag1[month, site]`, whose noises correlate by `noise`."""
    fresh = np.sqrt(1 - lag1**2)
    carried, added = _outer(lag1), _outer(fresh) * noise
    state = np.zeros_like(noise)
    for month in range(12):
        state = carried[month] * state + added[month]
    states = [state / (1 - carried.prod(axis=0))]  # the last month's, in the steady state
    for month in range(12):
        states.append(carried[month] * states[-1] + added[month])
    return Process.of_order_1(
        memory=lag1[..., None] * np.eye(len(noise)),
        mixing=fresh[..., None] * square_root(noise),
        start=square_root(np.array(states[1:])),
    )


@dataclass(frozen=True)
class Split:
    """The correlations that the scores should have, and how each site divides them."""

    wanted: Correlations
    share: FloatArray  # of each site's variance that is slow
    fast_lag1: FloatArray  # (month, site)
    slow_lag1: FloatArray
    partial: FloatArray

    def processes(self, slow_noise: FloatArray) -> tuple[Process, Process]:
        """The fast and the slow process, for this correlation of the slow one's noise."""
        slow = own_memory(self.slow_lag1, slow_noise).scaled(self.share)
        if len(self.share) == 1:
            fast = own_memory(self.fast_lag1, np.eye(1))
        else:
            rest, wanted = _outer(np.sqrt(1 - self.share)), self.wanted
            fast = _matalas((wanted.same - slow.same) / rest, (wanted.lagged - slow.lagged) / rest)
        return fast.with_partial(self.partial).scaled(1 - self.share), slow

    def keeping_annual(self, terms: FloatArray, annual: FloatArray) -> tuple[Process, Process]:
        """The two processes, with the slow noise moved towards the flows' `annual` correlations."""
        noise, best_miss = valid_correlation(annual), np.inf
        for _ in range(ROUNDS if len(annual) > 1 else 1):
            fast, slow = self.processes(noise)
            gap = annual - _annual_correlation(terms, [fast, slow])
            miss = np.abs(gap).mean() + np.abs(fast.same + slow.same - self.wanted.same).mean()
            if miss < best_miss:
                best_miss, best = miss, (fast, slow)
            noise = valid_correlation(np.clip(noise + OVERSHOOT * gap, -1, 1))
        return best


def _matalas(same: FloatArray, lagged: FloatArray) -> Process:
    """Correlations solved pair by pair need not fit together, so they are first made to."""
    sites = same.shape[1]
    wanted = np.block([[same, lagged], [lagged.mT, np.roll(same, 1, axis=0)]])
    own = np.tile(np.eye(sites, dtype=bool), (2, 2))  # each site's variance and lag-1
    joint = wanted
    for _ in range(RECONCILING_ROUNDS):
        # A site's links to the others' last month move with its own, or else twin sites would part.
        lost = np.diagonal((wanted - joint)[:, :sites, sites:], axis1=1, axis2=2)
        moved = np.zeros_like(joint)
        moved[:, :sites, sites:] = lost[..., None] * joint[:, sites:, sites:]
        joint = joint + moved + moved.mT
        joint = valid_correlation(np.where(own, wanted, joint))
        agreed = (joint[:, :sites, :sites] + np.roll(joint[:, sites:, sites:], -1, axis=0)) / 2
        joint[:, :sites, :sites], joint[:, sites:, sites:] = agreed, np.roll(agreed, 1, axis=0)
    ridged = agreed * (1 - RIDGE) + RIDGE * np.eye(sites)
    return Process.of_order_1(**recursion(ridged, joint[:, :sites, sites:]))


def _score_covariances(process: Process, early: int) -> FloatArray:
    """Of each month from `early` to the year's end, with month `early`."""
    links = [process.lagged[early].T, process.same[early]]
    for late in range(early + 1, 12):
        links.append(process.memory[late] @ links[-1] + process.second[late] @ links[-2])
    return np.array(links[1:])


def _annual_correlation(terms: FloatArray, processes: list[Process]) -> FloatArray:
    covariance = np.zeros_like(processes[0].start[0])
    for early in range(12):
        links = np.sum([_score_covariances(process, early) for process in processes], axis=0)
        for late, link in enumerate(links, early):
            pair = flow_covariance(terms[late][:, None] * terms[early], link)
            covariance += pair + pair.T if late > early else pair
    return ratio(covariance, _outer(np.sqrt(np.maximum(np.diag(covariance), 0))))
