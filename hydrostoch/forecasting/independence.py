"""Anderson and Goodman's test: does the randomness component remember its last state?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import whole_number
from hydrostoch.flows.record import FlowRecord
from hydrostoch.flows.seeds import chosen_seed, stream
from hydrostoch.forecasting.decomposition import TREND_FLOOR, decompose, moving_average
from hydrostoch.forecasting.markov import MarkovChain
from hydrostoch.summary import Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class IndependenceTest(Result):
    statistic: float
    freedom: int  # over the states that were visited
    shuffled: FloatArray  # the statistic of each shuffle
    seed: int

    @property
    def p_chi_square(self) -> float:
        return float(special.chdtrc(self.freedom, self.statistic)) if self.freedom else 1.0

    @property
    def p_shuffle(self) -> float:
        return float((1 + (self.shuffled >= self.statistic).sum()) / (1 + len(self.shuffled)))

    def summary(self) -> Summary:
        names = ("statistic", "freedom", "p_chi_square", "p_shuffle", "seed")
        text = [
            f"The statistic is {self.statistic:.2f} on {self.freedom} degrees of freedom: by "
            f"chi-square, p = {self.p_chi_square:.2g}. Against {len(self.shuffled):,} shuffles "
            f"(median {np.median(self.shuffled):.0f}, seed {self.seed}), p = {self.p_shuffle:.2g}.",
            "For moving averages, trust the shuffles. Neighbouring averages share 11 of their 12 "
            "months, so chi-square finds memory even in a river that has none.",
        ]
        return Summary("Anderson-Goodman test", text, {}, {n: getattr(self, n) for n in names})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        ax.hist(self.shuffled, bins=40, color=plotting.SKY, label="Shuffled, so without memory")
        ax.axvline(self.statistic, color=plotting.RED, label="Observed")
        return plotting.finish(ax, "Anderson-Goodman test", "Statistic", "Shuffles")


def anderson_goodman(
    data: FlowRecord | ArrayLike, states: int = 10, shuffles: int = 2000, seed: int | None = None
) -> IndependenceTest:
    """Test whether a series remembers its last state, by Anderson and Goodman's likelihood ratio.

    The statistic is 2 sum n(i,j) ln(p(i,j) / p(j)), where n(i,j) counts the steps from state i to
    state j. It is set against chi-square, and against shuffles of the series.

    Parameters
    ----------
    data : FlowRecord or array_like
        Of a record, the randomness component is tested. It is shuffled across years, each calendar
        month on its own, and decomposed afresh.
    states : int
        How many states of equal width to use.
    shuffles : int
        How many shuffles to make.
    seed : int, optional
        The same seed gives the same shuffles.

    Returns
    -------
    IndependenceTest
        With the `statistic`, its degrees of `freedom`, `p_chi_square` and `p_shuffle`.

    Examples
    --------
    A series that always changes its state has a memory:

    >>> hs.anderson_goodman([0, 1] * 20, states=2, shuffles=99, seed=1).p_shuffle
    0.01
    """
    seed, shuffles = chosen_seed(seed), whole_number("shuffles", shuffles)
    if isinstance(data, FlowRecord):
        chain, values, period = decompose(data).chain(states), data.values[:, 0].copy(), 12
    else:
        chain, values, period = MarkovChain.fit(data, states), np.array(data, float).ravel(), 1
    known = np.flatnonzero(np.isfinite(values))
    rng, groups = stream(seed, 0), [known[known % period == place] for place in range(period)]
    shuffled = np.empty(shuffles)
    for k in range(shuffles):
        for group in groups:
            values[group] = rng.permutation(values[group])
        series = _randomness(values) if period == 12 else values
        shuffled[k] = MarkovChain.fit(series, states).likelihood_ratio()
    reached = np.count_nonzero(chain.counts.sum(axis=0))
    freedom = (len(chain.visited) - 1) * (int(reached) - 1)
    return IndependenceTest(chain.likelihood_ratio(), freedom, shuffled, seed)


def _randomness(flows: FloatArray) -> FloatArray:
    """As `decompose` finds it, without the cost of standard errors."""
    average, t = moving_average(flows), np.arange(len(flows))
    known = np.isfinite(average)
    line = Polynomial.fit(t[known], average[known], 1)(t)
    return ratio(average, np.maximum(line, TREND_FLOOR * max(average[known].mean(), 0)), 1.0)
