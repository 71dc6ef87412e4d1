"""The water-supply regression: the coming flows, on what was known on the same date in other years.

For each lead, with a case for each year,

    sqrt(flow) = a + b . (the predictors and the recent flows, in standard deviations) + error

Every lead has the same terms and years, and the errors of the leads keep their correlation. So
the sum of any months is forecast as a regression of that volume would forecast it: an early melt,
which raises May and lowers June, leaves the season's volume as sure as it was.

The coefficients have normal priors. So they are shrunk in proportion to the error's variance, and a
predictor that leaves no error is followed all the way. The precipitation that fell *after* the
date is a term of the fit, and is taken as usual in the forecast: it explains much of each past
year's error, which makes the other coefficients surer (a control variate).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from hydrostoch.arrays import BoolArray, FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting.evidence import Ridge, nearby_leads
from hydrostoch.forecasting.prediction import LEVELS, Prediction, error_correlation, spread_factor
from hydrostoch.forecasting.terms import Regressors, root

LEAST_YEARS = 7  # earlier ones: with fewer, this regression has no weight
LEAST_LEADS = 12  # are always forecast, so that a shorter horizon changes nothing
PREDICTOR_LOG_ODDS = -1.5  # that a predictor helps, before the record is seen
FLOWS_LOG_ODDS = 5.0  # that the flows help beside the predictors
LEAD_WIDTH = 1.5  # months, over which leads share their evidence
# The share of the variance that is left unexplained is found by repeating the fit.
FIRST_GUESS, LEAST_UNEXPLAINED, REPEATS = 0.5, 1e-4, 3
# The flows may begin long before the predictors. So many of their years correct the mean, and with
# this weight on the share of the variance that is unexplained.
LONG_YEARS, LONG_MEAN_WEIGHT = 80, 1.5
# The weight of this regression rises with the share of the error's variance that the predictors
# remove. The monthly regression errs in other ways, so a blend beats both, until they tell nearly all.
SOME_GAIN, NEARLY_ALL = (0.0, 0.08), (0.85, 0.95)
BLEND, BLEND_OF_PRECIPITATION = 0.8, 0.15  # the catchment model makes better use of that alone
LONGEST_SEASON = 6  # months
SHARING_WIDTH = 2.0  # months, over which a change of the mean is shared out


@dataclass(frozen=True, eq=False)
class Blend:
    """How far to turn from the monthly regression to this one. Arrays are by lead, from 0 to 1."""

    weights: FloatArray
    exact: FloatArray  # 1 where the predictors tell nearly all

    def of(self, monthly: Prediction, direct: Prediction) -> Prediction:
        """The blend of the two.

        This regression knows better how much water will come, but from so few years it knows less
        well in which month. So its change to each month's mean is shared among the months nearby,
        in proportion to their flows. The volume of a season hardly changes by that.
        """
        both = monthly.blended(direct, self.weights)
        size, change = np.abs(monthly.mean), both.mean - monthly.mean
        nearby = nearby_leads(len(size), SHARING_WIDTH)
        shared = size * ratio(nearby @ change, nearby @ size)
        return both.with_mean(both.mean + (1 - self.exact) * (shared - change))


def predict(
    outcomes: FloatArray,
    flows: Sequence[Regressors],
    predictors: Sequence[Regressors],
    later: Sequence[Regressors],
) -> tuple[Prediction, Blend]:
    """The prediction, and how it should be blended with the monthly regression's.

    `outcomes[lead, year]` are the flows that followed, with years as in `Regressors`. `later` is the
    precipitation that followed.
    """
    roots = root(outcomes)
    nearby = nearby_leads(len(roots), LEAD_WIDTH)

    # Each predictor is weighed on its own years, and the best one's years are those of the fit.
    tests = [_PredictorTest(each, flows, later, roots) for each in predictors]
    log_odds = np.array([test.log_bayes_factor for test in tests]) @ nearby
    chances = special.expit(log_odds + PREDICTOR_LOG_ODDS)  # (predictor, lead)
    best = tests[int(log_odds[:, :LEAST_LEADS].max(axis=1).argmax())]

    # A term's prior variance is in proportion to the chance that its source helps.
    known = [
        each.scaled(best.years) * np.sqrt(chance)[:, None, None]
        for each, chance in zip(predictors, chances, strict=True)
    ]
    unknown = [np.repeat(each.scaled(best.years)[None], len(roots), axis=0) for each in later]

    def fitted(chance_of_flows: FloatArray) -> _YearlyFit:
        of_flows = best.flow_terms * np.sqrt(chance_of_flows)[:, None, None]
        terms = np.concatenate([of_flows, *known, *unknown], axis=2)
        return _YearlyFit(terms, roots, best.years, best.later)

    # Beside a predictor that tells nearly all, the flows' terms would add only noise.
    with_flows, without = fitted(np.ones(len(roots))), fitted(np.zeros(len(roots)))
    flows_log_odds = (with_flows.log_evidence - without.log_evidence) @ nearby + FLOWS_LOG_ODDS
    fit = fitted(special.expit(flows_log_odds))

    quantiles = fit.quantiles(long_mean=np.nan_to_num(stats.mean(roots[:, :LONG_YEARS].T)))
    grid = np.sign(quantiles) * quantiles**2
    may_be_negative = (outcomes < 0).any(axis=1, keepdims=True)
    prediction = Prediction(
        np.where(may_be_negative, grid, np.maximum(grid, 0)), error_correlation(fit.errors.T)
    )
    is_state = np.array([not each.is_precipitation for each in predictors])
    return prediction, _blend(fit, best.flows_alone, (chances * is_state[:, None]).max(axis=0))


class _PredictorTest:
    """The evidence that one predictor adds to the flows, in the earlier years that it covers.

    Both fits have the later precipitation, whose noise would hide a weak predictor in early winter.
    """

    def __init__(
        self,
        predictor: Regressors,
        flows: Sequence[Regressors],
        later: Sequence[Regressors],
        roots: FloatArray,
    ) -> None:
        count = roots.shape[1]
        self.years = years = predictor.known(count) & (np.arange(count) > 0)
        self.flow_terms = np.hstack([terms.scaled(years) for terms in flows])
        unknown = [terms.scaled(years) for terms in later]
        self.later = sum(terms.shape[1] for terms in unknown)
        alone = np.hstack([self.flow_terms, *unknown])
        self.flows_alone = _YearlyFit(alone, roots, years, self.later)
        both = _YearlyFit(np.hstack([predictor.scaled(years), alone]), roots, years, self.later)
        self.log_bayes_factor = both.log_evidence - self.flows_alone.log_evidence


def _blend(fit: "_YearlyFit", flows_alone: "_YearlyFit", chance_of_states: FloatArray) -> Blend:
    """The blend, given the chance that some predictor helps which is not precipitation."""
    leads, nearby = np.arange(len(fit.cases)), nearby_leads(len(fit.cases), LEAD_WIDTH)
    gain = 1 - ratio(nearby @ fit.variance, nearby @ flows_alone.variance, 1.0)
    blend = BLEND_OF_PRECIPITATION + (BLEND - BLEND_OF_PRECIPITATION) * chance_of_states

    # Predictors may tell a season's volume exactly, and not in which of its months it will come.
    lengths = range(1, LONGEST_SEASON + 1)
    seasons = np.array([(a <= leads) & (leads < a + n) for a in leads for n in lengths])
    own, others = (((seasons @ each.flow_errors) ** 2).sum(axis=1) for each in (fit, flows_alone))
    best = ((1 - ratio(own, others, 1.0))[:, None] * seasons).max(axis=0)

    exact = np.interp(best, NEARLY_ALL, (0, 1))
    weights = blend + (1 - blend) * exact
    weights *= np.interp(gain, SOME_GAIN, (0, 1)) * (fit.cases >= LEAST_YEARS)
    return Blend(weights, exact)


class _YearlyFit:
    """A Bayesian regression of `y[lead, year]` on `x[year, term]` or `x[lead, year, term]`.

    It is fitted to the `years` that are marked, and forecasts the first, which is today's. The
    last `later` terms are unknown on the day.
    """

    def __init__(self, x: FloatArray, y: FloatArray, years: BoolArray, later: int = 0) -> None:
        y = np.where(years, y, np.nan)
        self.used = used = np.isfinite(y).astype(float)
        self.cases: FloatArray = used.sum(axis=1)
        self.mean = np.nan_to_num(stats.mean(y.T))
        x = x - ratio((x * used[..., None]).sum(axis=1), self.cases[:, None])[:, None]
        y = np.nan_to_num(y - self.mean[:, None])
        self.total_variance = ratio((y**2).sum(axis=1), self.cases)

        # The penalty is the error's variance, which the fit itself must tell.
        unexplained = np.full(len(y), FIRST_GUESS)
        for _ in range(REPEATS):
            scaled = x / np.sqrt(unexplained)[:, None, None]
            ridge = Ridge(scaled, y, used)
            unexplained = np.clip(ridge.remaining, LEAST_UNEXPLAINED, 1)
        self.log_evidence = ridge.log_bayes_factor

        on_the_day = scaled * (np.arange(x.shape[2]) < x.shape[2] - later)
        self.anomalies: FloatArray = (on_the_day @ ridge.coefficients)[..., 0]
        # Each year's error when it is left out: without its pull on the slopes, and on the mean.
        own_pull = (on_the_day * ridge.hat).sum(axis=2) * ridge.left_out
        own_mean = ratio(self.cases, self.cases - 1, 1.0)[:, None]
        self.errors: FloatArray = used * (y - self.anomalies + own_pull) * own_mean
        self.variance = ratio((self.errors**2).sum(axis=1), self.cases)
        # A year unlike the others is forecast less surely than they were.
        leverage = 1 + ((on_the_day @ ridge.inverse) * on_the_day).sum(axis=2)
        self.widening = ratio(leverage[:, 0] * self.cases, (used * leverage).sum(axis=1), 1.0)

    @property
    def centre(self) -> FloatArray:
        """Today's forecast, by lead."""
        return np.asarray(self.mean + self.anomalies[:, 0])

    @property
    def flow_errors(self) -> FloatArray:
        """The errors as flows, to first order: d(root^2) = 2 root d(root)."""
        return np.asarray(2 * np.abs(self.mean)[:, None] * self.errors)

    def quantiles(self, long_mean: FloatArray) -> FloatArray:
        """(lead, level of LEVELS), given the mean of y over a longer record.

        The years of the fit may have been wetter than those of the long record. So far as the terms
        do not explain the flows, that was chance, and it is taken off the forecast.
        """
        unexplained = ratio(self.variance, self.total_variance)
        by_chance = np.minimum(LONG_MEAN_WEIGHT * unexplained, 1) * (self.mean - long_mean)
        wetness = ratio(self.anomalies, np.sqrt(self.total_variance)[:, None])
        oldest_first = zip(wetness[:, ::-1], self.errors[:, ::-1], self.used[:, ::-1], strict=True)
        spread = np.sqrt(self.variance * self.widening)
        spread *= [spread_factor(*lead) for lead in oldest_first]
        shapes = np.array([_student(max(int(cases) - 1, 3)) for cases in self.cases])
        return np.asarray((self.centre - by_chance)[:, None] + spread[:, None] * shapes)


@cache
def _student(freedom: int) -> FloatArray:
    """Quantiles of the error, whose spread is itself estimated from few years."""
    return np.asarray(special.stdtrit(freedom, LEVELS))
