"""A policy that also reads predictors such as snow: its state is then a forecast from those.

Synthetic traces have no snow. So the record is asked how much the predictors tell, in each calendar
month, of the error r that a forecast from flows alone makes of the coming inflow. If they remove a
share g of its variance, then each trace is given news of its own future that is just as good:

    news = g r + sqrt(g (1 - g)) sd(r) e

where e is standard normal noise, which lingers from month to month. The policy is trained on that
news, and is operated on the regression's (Maurer and Lettenmaier, 2004, for forecasts of a set skill).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting.evidence import Ridge
from hydrostoch.forecasting.predictors import LEAST_YEARS, Predictors
from hydrostoch.reservoir.description.policy import MEMORIES, Aims, Informed, Wetness
from hydrostoch.scheduling.policies.dynamic import class_edges, coming_roots
from hydrostoch.scheduling.policies.news import reading

# Months, over which the coming inflow is discounted. With the whole reach of the storage, the snow's
# noise would drown what the long memories of flow tell of a lasting drought.
NEWS_REACH = 2.5
# Of a term in standard deviations. The flows' own weights come from many traces, and change little.
PENALTY, FLOW_PENALTY = 1.0, 30.0
LEAST_GAIN = 0.02  # of the variance: in a month with less, the predictors are not read
MOST_GAIN = 0.5  # that a policy counts on, since the runoff from a given snow drifts over the years
LINGERING = 0.8  # the correlation of the noise from one month to the next


@dataclass(frozen=True, eq=False)
class Regression:
    """Of the flow-only forecast's error, by calendar month."""

    predictors: Predictors
    weights: FloatArray  # (month, predictor, term of `Predictors.month_ends`)
    constants: FloatArray
    memory_weights: FloatArray  # (month, memory): what the predictors change of the flows' own
    gains: FloatArray  # the share of the variance that is removed, in years left out

    @classmethod
    def of(
        cls, predictors: Predictors, inflows: FloatArray, first: int, wetness: Wetness, reach: float
    ) -> "Regression":
        """From the record's `inflows[month]`, in m3/s from serial month `first`."""
        memories = wetness.terms(inflows[None], first)[0, :-1]
        month = months.months_of_year(first, len(inflows))
        usual = stats.mean(stats.by_year(inflows, first % 12))
        beyond = usual[months.months_of_year(first + len(inflows), 36)]
        coming = coming_roots(np.r_[inflows, beyond][None], reach)[0, : len(inflows)]
        errors = coming - (memories * wetness.weights[month]).sum(axis=1)
        has_future = np.arange(len(inflows)) < len(inflows) - reach
        known = predictors.over(first - 1, len(inflows)).month_ends()  # as each month opens

        weights, constants = np.zeros((12, *known.shape[1:])), np.zeros(12)
        memory_weights, gains = np.zeros((12, len(MEMORIES))), np.zeros(12)
        for m in range(12):
            rows = has_future & (month == m)
            read = stats.count(known[rows, :, 0]) >= LEAST_YEARS
            rows &= np.isfinite(known[:, read]).all(axis=(1, 2))
            if not read.any() or rows.sum() < LEAST_YEARS:
                continue
            x = np.hstack([memories[rows, :-1], known[rows][:, read].reshape(rows.sum(), -1)])
            penalties = np.full(x.shape[1], PENALTY * read.sum())
            penalties[: len(MEMORIES)] = FLOW_PENALTY
            scales = ratio(1, stats.sd(x) * np.sqrt(penalties))
            y = stats.deviations(errors[rows])[None]
            fit = Ridge((stats.deviations(x) * scales)[None], y, np.ones(y.shape))
            if (gain := 1 - fit.remaining[0]) >= LEAST_GAIN:
                slopes = fit.coefficients[0, :, 0] * scales
                memory_weights[m] = slopes[: len(MEMORIES)]
                weights[m, read] = slopes[len(MEMORIES) :].reshape(read.sum(), -1)
                constants[m], gains[m] = -slopes @ stats.mean(x), min(gain, MOST_GAIN)
        return cls(predictors, weights, constants, memory_weights, gains)

    def on_traces(
        self, inflows: FloatArray, first: int, wetness: Wetness, reach: float, seed: int
    ) -> tuple[FloatArray, Wetness]:
        """News (trace, month and one more) for `inflows[trace, month]`, and the classes with it."""
        month = months.months_of_year(first, inflows.shape[1])
        index = (wetness.terms(inflows, first)[:, :-1] * wetness.weights[month]).sum(axis=2)
        # The end of a trace has no future of its own, and borrows that of its beginning.
        coming = coming_roots(np.hstack([inflows, inflows]), reach)[:, : len(month)]
        shocks = np.random.default_rng(seed).standard_normal(inflows.shape)
        noise = signal.lfilter([np.sqrt(1 - LINGERING**2)], [1, -LINGERING], shocks)
        news, edges = np.zeros((len(inflows), len(month) + 1)), np.empty(wetness.edges.shape)
        for m, gain in enumerate(self.gains):
            at = np.flatnonzero(month == m)
            errors = (coming - index)[:, at]
            scatter = np.sqrt(gain * (1 - gain)) * errors.std()
            news[:, at] = gain * (errors - errors.mean()) + scatter * noise[:, at]
            edges[m] = class_edges(index[:, at] + news[:, at], len(edges[m]) + 1)
        return news, replace(wetness, edges=edges)

    def informing(self, aims: Aims) -> Informed:
        """With the `aims` that were trained on the news."""
        assert aims.wetness
        weights = aims.wetness.weights + np.pad(self.memory_weights, ((0, 0), (0, 1)))
        read = np.asarray(self.weights.any(axis=(0, 2)))
        unread = Informed(
            aims=replace(aims, wetness=replace(aims.wetness, weights=weights)),
            names=tuple(name for name, own in zip(self.predictors.names, read, strict=True) if own),
            weights=self.weights[:, read],
            constants=self.constants,
            first=0,
            news=np.empty(0),
        )
        return reading(unread, self.predictors)
