"""Correlations between the copula's sites. Arrays are (month of the water year, site, site).

The slow process remembers only its own site, and its noise is correlated across sites. The fast
one is Matalas's model, and supplies whatever same-month and lag-1 correlation is still lacking.
"""

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.generators.base import Parameters
from hydrostoch.generators.marginals import flow_covariance
from hydrostoch.generators.matrices import recursion, square_root, valid_correlation

ROUNDS = 6
RIDGE = 0.003  # keeps nested gauges from being exactly dependent


def _outer(values: FloatArray) -> FloatArray:
    return values[..., :, None] * values[..., None, :]


def scaled(process: Parameters, share: FloatArray) -> Parameters:
    """A process of unit variance, cut to `share` of each site's variance."""
    sd = np.sqrt(share)[:, None]
    memory = process["memory"] * ratio(sd, sd.T)
    return {"memory": memory, "mixing": sd * process["mixing"], "start": sd * process["start"]}


def own_memory(kept: FloatArray, noise: FloatArray) -> Parameters:
    """AR(1)s with coefficients `kept[month, site]`, whose noises correlate by `noise`."""
    fresh = np.sqrt(1 - kept**2)
    carried, added = _outer(kept), _outer(fresh) * noise
    state = np.zeros_like(noise)
    for month in range(12):
        state = carried[month] * state + added[month]
    states = [state / (1 - carried.prod(axis=0))]  # the last month's, in the steady state
    for month in range(12):
        states.append(carried[month] * states[-1] + added[month])
    return {
        "memory": kept[..., None] * np.eye(len(noise)),
        "mixing": fresh[..., None] * square_root(noise),
        "start": square_root(np.array(states[1:])),
    }


def _covariance(process: Parameters) -> FloatArray:
    return np.asarray(process["start"] @ process["start"].swapaxes(1, 2))


def link_sites(
    terms: FloatArray,
    same: FloatArray,
    lagged: FloatArray,
    annual: FloatArray,
    share: FloatArray,
    slow_kept: FloatArray,
) -> tuple[Parameters, Parameters]:
    """The fast and slow processes for the scores' `same`-month and `lagged` correlations.

    The slow noise is moved, round by round, towards the flows' `annual` correlations.
    """
    noise, rest = valid_correlation(annual), _outer(np.sqrt(1 - share))
    best_miss = np.inf
    for _ in range(ROUNDS):
        slow = scaled(own_memory(slow_kept, noise), share)
        slow_same = _covariance(slow)
        slow_lagged = slow["memory"] @ np.roll(slow_same, 1, axis=0)
        fast = scaled(_fast((same - slow_same) / rest, (lagged - slow_lagged) / rest), 1 - share)
        gap = annual - _annual_correlation(terms, [fast, slow])
        miss = np.abs(gap).mean() + np.abs(_covariance(fast) + slow_same - same).mean()
        if miss < best_miss:
            best_miss, best = miss, (fast, slow)
        noise = valid_correlation(np.clip(noise + 1.5 * gap, -1, 1))
    return best


def _fast(same: FloatArray, lagged: FloatArray) -> Parameters:
    """Correlations solved pair by pair need not fit together, so they are first made to."""
    sites = same.shape[1]
    wanted = np.block([[same, lagged], [lagged.swapaxes(1, 2), np.roll(same, 1, axis=0)]])
    own = np.tile(np.eye(sites, dtype=bool), (2, 2))  # each site's variance and lag-1
    joint = wanted
    for _ in range(8):
        joint = valid_correlation(np.where(own, wanted, joint))
        agreed = (joint[:, :sites, :sites] + np.roll(joint[:, sites:, sites:], -1, axis=0)) / 2
        joint[:, :sites, :sites], joint[:, sites:, sites:] = agreed, np.roll(agreed, 1, axis=0)
    return recursion(agreed * (1 - RIDGE) + RIDGE * np.eye(sites), joint[:, :sites, sites:])


def _annual_correlation(terms: FloatArray, processes: list[Parameters]) -> FloatArray:
    same = [_covariance(process) for process in processes]
    covariance = np.zeros_like(same[0][0])
    for early in range(12):
        links = [each[early] for each in same]
        for late in range(early, 12):
            if late > early:
                links = [p["memory"][late] @ r for p, r in zip(processes, links, strict=True)]
            pair = flow_covariance(terms[late][:, None] * terms[early], links[0] + links[1])
            covariance += pair + pair.T if late > early else pair
    return ratio(covariance, _outer(np.sqrt(np.maximum(np.diag(covariance), 0))))
