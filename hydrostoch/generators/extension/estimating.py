"""One site's missing months: what the donors lead one to expect, and the scatter about it.

Regression alone would shrink the variance, and so make droughts mild. The scatter is put back as
noise that persists as the link's errors do, and that joins the observed months on either side.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.generators.extension import worth
from hydrostoch.generators.extension.link import DonorRegression, features, month_means

LEAST_YEARS = 3  # of each calendar month, in the overlap
FLOOD_MARGIN = 1.5  # by which an estimate may pass the greatest flood that the donors suggest
LEAST_FLOW = 0.01  # of the lowest gauged flow: an estimate stays above it
LEAST_OVERLAP = 0.75  # the share of the overlap that must be left when a further donor is taken
WARM_UP = 120  # months of noise, drawn and thrown away
YEARS_DISCOUNT = 5  # the annual variance of some noise is less sure than its lag-1, and counts less
DRAWS = 32  # of noise
MOST_DONORS = 3  # in one link
BALANCED_YEARS = 8  # from so many estimated years on, the noise has exactly its mean and sd


@dataclass(frozen=True)
class Scale:
    """asinh(flow / knee): logarithmic far above the knee, and straight through zero."""

    knee: float

    @classmethod
    def of(cls, flows: FloatArray) -> "Scale":
        """The knee is far under the low flows; or among them, if the river dries or turns negative."""
        known = flows[np.isfinite(flows)]
        size = np.abs(known).mean() or 1.0
        if known.min() < 0:
            return cls(float(max(size / 2, -known.min())))
        low = np.quantile(known[known > 0], 0.2) if known.max() > 0 else size
        return cls(float(low if known.min() == 0 else low / 20))

    def __call__(self, flows: FloatArray) -> FloatArray:
        return np.arcsinh(flows / self.knee)

    def back(self, values: FloatArray) -> FloatArray:
        return self.knee * np.sinh(values)


@dataclass(frozen=True, eq=False)
class Estimate:
    flows: FloatArray  # observed, estimated, or still NaN
    explained: FloatArray  # rho^2 of the link behind each estimated month
    donors: tuple[int, ...]  # those of the link that estimated most; the rest is of that link
    unseen: FloatArray  # the flow expected of each month of the overlap, without its year
    skill: tuple[float, float]  # of months and of years


def shared_years(site: FloatArray, donors: FloatArray, month: IntArray) -> int:
    """Of the calendar month that the site and all of `donors[month, donor]` share least often."""
    both = np.isfinite(site) & np.isfinite(donors).all(axis=1)
    return int(np.bincount(month[both], minlength=12).min())


def estimate(flows: FloatArray, donors: FloatArray, month: IntArray, seed: int) -> Estimate | None:
    """Each missing month is taken from the best `donors[month, donor]` that it has, if any."""
    scale = Scale.of(flows)
    site, scaled = scale(flows), np.transpose([Scale.of(d)(d) for d in donors.T])
    groups = _groups(site, scaled, month)
    if not groups:
        return None
    links = {
        chosen: DonorRegression.of(
            site, np.hstack([features(scaled[:, k], month) for k in chosen]), month
        )
        for chosen in groups
    }
    chief = max(groups, key=lambda chosen: groups[chosen].sum())
    main = links[chief]
    errors = np.where(np.isfinite(main.unseen), ratio(site - main.expected, main.scatter), np.nan)
    wanted = np.any(list(groups.values()), axis=0)
    free = _typical_noise(wanted, main.persistence, np.random.default_rng(seed))
    noise = _through(errors, _balanced(free, main.expected, wanted, month), main.persistence)
    least = -np.inf if np.nanmin(flows) < 0 else LEAST_FLOW * np.nanmin(flows)
    whole, explained = flows.copy(), np.full(len(flows), np.nan)
    for chosen, months in groups.items():
        link = links[chosen]
        made = _tamed(link.expected + link.scatter * noise, site, scaled[:, chosen], month)
        made = np.where(made < _dry_under(site, link, month), 0, scale.back(made))
        whole[months] = np.maximum(made, least)[months]
        explained[months] = worth.explained(site, link, month)
    unseen = np.maximum(scale.back(main.unseen), min(np.nanmin(flows), 0))
    return Estimate(whole, explained, chief, unseen, worth.skill(site, main, month))


def _groups(
    site: FloatArray, donors: FloatArray, month: IntArray
) -> dict[tuple[int, ...], BoolArray]:
    """The missing months, by the donors that will estimate them: the closest that they have."""
    both = np.c_[site, donors]
    closeness = np.abs(stats.correlation_matrix(both - month_means(both, month)[month])[0, 1:])
    patterns, which = np.unique(np.isfinite(donors), axis=0, return_inverse=True)
    groups: dict[tuple[int, ...], BoolArray] = {}
    for number, present in enumerate(patterns):
        months = (which.ravel() == number) & np.isnan(site)
        chosen: tuple[int, ...] = ()
        if not months.any():
            continue
        for donor in np.argsort(-closeness, kind="stable").tolist():
            is_candidate = present[donor] and len(chosen) < MOST_DONORS
            if is_candidate and _adds(site, donors, chosen, donor, month):
                chosen = (*chosen, donor)
        if chosen:
            groups[chosen] = months | groups.get(chosen, False)
    return groups


def _adds(
    site: FloatArray, donors: FloatArray, chosen: tuple[int, ...], donor: int, month: IntArray
) -> bool:
    """A further donor must not cost much of the overlap."""
    least = LEAST_OVERLAP * shared_years(site, donors[:, chosen], month) if chosen else 0
    return shared_years(site, donors[:, [*chosen, donor]], month) >= max(least, LEAST_YEARS)


def _typical_noise(wanted: BoolArray, lag1: float, rng: np.random.Generator) -> FloatArray:
    """Of several AR(1)s, the one that persists most nearly as it should: by months, and by years."""
    drawn = np.transpose([_autoregression(len(wanted), lag1, rng) for _ in range(DRAWS)])
    if wanted.sum() < 12 * BALANCED_YEARS:
        return drawn[:, 0]
    own = stats.standardised(drawn[wanted])
    of_a_year = (lag1 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))).sum()
    years = (sliding_window_view(own, 12, axis=0).sum(axis=-1) ** 2).mean(axis=0) / of_a_year
    misses = (
        np.abs(stats.correlation(own[1:], own[:-1]) - lag1) + np.abs(np.log(years)) / YEARS_DISCOUNT
    )
    return drawn[:, misses.argmin()]


def _autoregression(months: int, lag1: float, rng: np.random.Generator) -> FloatArray:
    from scipy import signal  # slow to import, and every study loads this module

    fresh = rng.standard_normal(months + WARM_UP)
    return np.asarray(signal.lfilter([np.sqrt(1 - lag1**2)], [1, -lag1], fresh)[WARM_UP:])


def _balanced(
    noise: FloatArray, expected: FloatArray, wanted: BoolArray, month: IntArray
) -> FloatArray:
    """So that luck moves neither the record's mean nor its variance, where there is enough noise."""
    own = wanted & np.isfinite(expected)
    if np.bincount(month[own], minlength=12).min() < BALANCED_YEARS:
        return noise
    both = np.where(own[:, None], np.c_[noise, expected], np.nan)
    free, signals = (both - month_means(both, month)[month])[own].T
    free = free - signals * ratio(free @ signals, signals @ signals)
    balanced = noise.copy()
    balanced[own] = free * np.sqrt((len(free) - 12) / (free @ free))
    return balanced


def _through(errors: FloatArray, free: FloatArray, lag1: float) -> FloatArray:
    """A `free` AR(1), bent to pass through the `errors` that are known."""
    # What is added is x(t) = lag1 (x(t-1) + x(t+1)) / (1 + lag1^2), between its known values.
    known = np.isfinite(errors)
    beside = np.where(known, 0, -lag1)
    diagonal = np.where(known, 1, 1 + lag1**2)
    diagonal[[0, -1]] = 1
    bands = [np.roll(beside, 1), diagonal, np.roll(beside, -1)]
    return np.asarray(free + linalg.solve_banded((1, 1), bands, np.nan_to_num(errors - free)))


def _tamed(made: FloatArray, site: FloatArray, donors: FloatArray, month: IntArray) -> FloatArray:
    """A few years cannot vouch for a line far beyond their floods, and logarithms magnify its error.

    So above the season's greatest gauged flow, an estimate bends over. It can pass that flow by as
    much as the donors' greatest passes theirs of the same years, and by FLOOD_MARGIN more.
    """

    def greatest(values: FloatArray) -> FloatArray:
        seasons = [np.isin(month, (m + np.arange(-1, 2)) % 12) for m in range(12)]
        return np.array([np.fmax.reduce(values[season]) for season in seasons])[month]

    beside = np.where(np.isfinite(site)[:, None], donors, np.nan)
    room = np.log(FLOOD_MARGIN) + (greatest(donors) - greatest(beside)).max(axis=1)
    top = greatest(site)
    return np.where(made > top, top + room * np.tanh((made - top) / room), made)


def _dry_under(site: FloatArray, link: DonorRegression, month: IntArray) -> FloatArray:
    """The level under which a month is dry: that which would make the overlap as dry as it was."""
    if np.nanmin(site) != 0:
        return np.full(len(site), -np.inf)
    overlap = np.isfinite(link.unseen)
    dry, level = month_means(np.where(overlap, site == 0, np.nan), month), np.zeros(12)
    for halving in range(24):  # bisection, from steps of 16 on the logarithmic scale
        under = special.ndtr(ratio(level[month] - link.expected, link.scatter, np.inf))
        too_wet = month_means(np.where(overlap, under, np.nan), month) < dry
        level += np.where(too_wet, 16, -16) * 0.5**halving
    return np.where(dry == 0, -np.inf, np.where(dry == 1, np.inf, level))[month]
