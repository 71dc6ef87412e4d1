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

LEAST_YEARS = 7
LEAST_LEADS = 12  # are always fitted, so that a shorter horizon changes nothing
FURTHEST = 4.0  # standard deviations: the regression is not followed beyond them
# Each term's prior variance, as a share of the variance of what is forecast. A span is in months.
FLOW_SPANS = {1: 0.04, 3: 0.02, 12: 0.01}
WATER_YEAR_VARIANCE = 0.04
DAY_VARIANCE = 0.05
PRIOR_LOG_ODDS, FLOWS_LOG_ODDS = (
    -1.5,
    5.0,
)  # that a predictor helps, and that the flows do beside it
LEAD_WIDTH = 1.0
FIRST_GUESS, LEAST_UNEXPLAINED = 0.5, 1e-4  # shares of the variance
# The weight of this regression rises with the share of the error's variance that the predictors
# remove. The monthly regression errs in other ways, so a blend beats both, until they tell nearly all.
SOME_GAIN, NEARLY_ALL = (0.02, 0.15), (0.85, 0.95)
LONGEST_SEASON = 6  # months
BLEND, BLEND_OF_PRECIPITATION = 0.65, 0.25  # the catchment model makes better use of that alone


@dataclass(frozen=True, eq=False)
class Terms:
    """What one source tells. The first row is today's, and each further one is a year earlier."""

    values: FloatArray  # (year, term), NaN where unknown
    variances: FloatArray  # by term: the prior variance of its coefficient
    is_precipitation: bool = False

    @classmethod
    def of(
        cls, series: Sequence[tuple[FloatArray, float]], is_precipitation: bool = False
    ) -> "Terms":
        """From monthly series that end today, each with its prior variance."""
        values = np.transpose([each[::-12] for each, _ in series])
        return cls(values, np.array([variance for _, variance in series]), is_precipitation)

    def known(self, years: int) -> BoolArray:
        return np.isfinite(self._rows(years)[:, 0])

    def scaled(self, years: BoolArray) -> FloatArray:
        """In prior standard deviations, about the mean of these years. What is unknown is usual."""
        values = self._rows(len(years))
        past = values[years]
        scores = np.nan_to_num(ratio(values - stats.mean(past), stats.sd(past)))
        return np.asarray(np.clip(scores, -FURTHEST, FURTHEST) * np.sqrt(self.variances))

    def _rows(self, years: int) -> FloatArray:
        lacking = max(years - len(self.values), 0)
        return np.pad(self.values[:years], ((0, lacking), (0, 0)), constant_values=np.nan)


def root(values: FloatArray) -> FloatArray:
    """The square root, with the sign kept: a net inflow may be negative."""
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def trailing_sums(values: FloatArray, span: int) -> FloatArray:
    """Over the last `span` months. One that is missing counts as usual, unless all of them are."""
    usual = np.nan_to_num(stats.mean(stats.by_year(values, 0)))[np.arange(len(values)) % 12]
    known, window = np.isfinite(values), np.ones(span)
    sums = np.convolve(np.where(known, values, usual), window)[: len(values)]
    whole = (np.convolve(known, window)[: len(values)] > 0) & (np.arange(len(values)) >= span - 1)
    return np.where(whole, sums, np.nan)


def water_year_so_far(flows: FloatArray, months: int) -> int:
    """How many of the last of so many `months` lie in the water year; at least three.

    That begins a month after the river's high season, when the last year's water has run off.
    """
    usual = np.nan_to_num(stats.mean(stats.by_year(flows, 0)))
    peak = int(usual.argmax())
    fallen = peak + int((np.roll(usual, -peak) < usual.mean()).argmax())
    return max((months - fallen - 2) % 12 + 1, 3)


def flow_terms(flows: FloatArray) -> Terms:
    """How wet the catchment is, and how much of the year's water has run off already."""
    spans = [*FLOW_SPANS.items(), (water_year_so_far(flows, len(flows)), WATER_YEAR_VARIANCE)]
    return Terms.of([(root(trailing_sums(flows, span)), prior) for span, prior in spans])


def day_terms(recent: FloatArray) -> Terms:
    """From the `recent[month, term]` flows of a daily record."""
    return Terms.of([(root(flows), DAY_VARIANCE) for flows in recent.T])


def predict(
    outcomes: FloatArray,
    flows: Sequence[Terms],
    predictors: Sequence[Terms],
    later: Sequence[Terms],
) -> tuple[Prediction, FloatArray]:
    """The prediction, and the weight that it deserves at each lead, from 0 to 1.

    `outcomes[lead, year]` are the flows that followed, with years as in `Terms`. `later` is the
    precipitation that followed.
    """
    y, count = root(outcomes), outcomes.shape[1]
    past = np.arange(count) > 0

    # Each predictor is weighed on its own years, and the best one's years are those of the fit.
    log_odds = []
    for each in predictors:
        years = past & each.known(count)
        base = np.hstack([terms.scaled(years) for terms in flows])
        both = np.hstack([base, each.scaled(years)])
        log_odds.append(_Fit(both, y, years).log_evidence - _Fit(base, y, years).log_evidence)
    shared = np.array(log_odds) @ nearby_leads(len(y), LEAD_WIDTH)
    chances = special.expit(shared + PRIOR_LOG_ODDS)
    years = past & predictors[int(shared[:, :LEAST_LEADS].max(axis=1).argmax())].known(count)

    base = np.hstack([terms.scaled(years) for terms in flows])
    told = [
        each.scaled(years) * np.sqrt(p)[:, None, None]
        for each, p in zip(predictors, chances, strict=True)
    ]
    unknown = [np.repeat(each.scaled(years)[None], len(y), axis=0) for each in later]

    def fitted(chance_of_flows: FloatArray) -> _Fit:
        x = np.concatenate(
            [base * np.sqrt(chance_of_flows)[:, None, None], *told, *unknown], axis=2
        )
        return _Fit(x, y, years, later=sum(each.shape[2] for each in unknown))

    # Beside a predictor that tells nearly all, the flows' terms would add only noise.
    of_flows = fitted(np.ones(len(y))).log_evidence - fitted(np.zeros(len(y))).log_evidence
    fit = fitted(special.expit(of_flows @ nearby_leads(len(y), LEAD_WIDTH) + FLOWS_LOG_ODDS))

    spread = np.sqrt(fit.variance * fit.widening) * fit.spread_factors()
    shapes = np.array([_student(max(int(cases) - 1, 3)) for cases in fit.cases])
    roots = fit.centre[:, None] + spread[:, None] * shapes
    grid = np.sign(roots) * roots**2
    grid = np.where((outcomes < 0).any(axis=1, keepdims=True), grid, np.maximum(grid, 0))
    of_states = (chances * [[not each.is_precipitation] for each in predictors]).max(axis=0)
    weights = _weights(fit, _Fit(base, y, years), of_states)
    return Prediction(grid, error_correlation(fit.errors.T)), weights


@cache
def _student(freedom: int) -> FloatArray:
    """Quantiles of the error, whose spread is itself estimated from few years."""
    return np.asarray(special.stdtrit(freedom, LEVELS))


def _weights(fit: "_Fit", flows_alone: "_Fit", chance_of_states: FloatArray) -> FloatArray:
    """By lead, given the chance that some predictor helps which is not precipitation."""
    leads, nearby = np.arange(len(fit.cases)), nearby_leads(len(fit.cases), LEAD_WIDTH)
    gain = 1 - ratio(nearby @ fit.variance, nearby @ flows_alone.variance, 1.0)
    blend = BLEND_OF_PRECIPITATION + (BLEND - BLEND_OF_PRECIPITATION) * chance_of_states

    # Predictors may tell a season's volume exactly, and not in which of its months it will come.
    lengths = range(1, LONGEST_SEASON + 1)
    seasons = np.array([(a <= leads) & (leads < a + n) for a in leads for n in lengths])
    own, others = (((seasons @ each.flow_errors) ** 2).sum(axis=1) for each in (fit, flows_alone))
    best = ((1 - ratio(own, others, 1.0))[:, None] * seasons).max(axis=0)

    weights = blend + (1 - blend) * np.interp(best, NEARLY_ALL, (0, 1))
    return np.asarray(weights * np.interp(gain, SOME_GAIN, (0, 1)) * (fit.cases >= LEAST_YEARS))


class _Fit:
    """A Bayesian regression for each lead. The last `later` terms are unknown on the day."""

    def __init__(self, x: FloatArray, y: FloatArray, years: BoolArray, later: int = 0) -> None:
        y = np.where(years, y, np.nan)
        w, mean = np.isfinite(y).astype(float), np.nan_to_num(stats.mean(y.T))
        self.cases: FloatArray = w.sum(axis=1)
        x = x - ratio((x * w[..., None]).sum(axis=1), self.cases[:, None])[:, None]
        y = np.nan_to_num(stats.deviations(y.T).T)

        # The penalty is the error's variance, which the fit itself must tell.
        unexplained = np.full(len(y), FIRST_GUESS)
        for _ in range(3):
            scaled = x / np.sqrt(unexplained)[:, None, None]
            ridge = Ridge(scaled, y, w)
            unexplained = np.clip(ridge.remaining, LEAST_UNEXPLAINED, 1)
        self.log_evidence = ridge.log_bayes_factor

        on_the_day = scaled * (np.arange(x.shape[2]) < x.shape[2] - later)
        forecasts = (on_the_day @ ridge.coefficients)[..., 0]
        pull = (on_the_day * ridge.hat).sum(
            axis=2
        ) * ridge.left_out  # of a year on its own forecast
        own_mean = ratio(self.cases, self.cases - 1, 1.0)[:, None]
        self.errors: FloatArray = w * (y - forecasts + pull) * own_mean  # of each year, left out
        self.variance = ratio((self.errors**2).sum(axis=1), self.cases)
        self.flow_errors: FloatArray = 2 * np.abs(mean)[:, None] * self.errors  # to first order
        self.centre: FloatArray = mean + forecasts[:, 0]
        # A year unlike the others is forecast less surely than they were.
        leverage = 1 + ((on_the_day @ ridge.inverse) * on_the_day).sum(axis=2)
        self.widening = ratio(leverage[:, 0] * self.cases, (w * leverage).sum(axis=1), 1.0)
        self.anomalies, self.used = (
            ratio(forecasts, np.sqrt(ratio((y**2).sum(axis=1), self.cases))[:, None]),
            w,
        )

    def spread_factors(self) -> FloatArray:
        """By lead: how much wider than usual the error is, in a year as wet as this one."""
        leads = zip(self.anomalies[:, ::-1], self.errors[:, ::-1], self.used[:, ::-1], strict=True)
        return np.array([spread_factor(*lead) for lead in leads])
