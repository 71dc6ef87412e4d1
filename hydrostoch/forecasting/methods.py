"""The forecasters, by name."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.errors import InputError, listing, one_of
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting import climatology, decomposition, periodic_ar, same_date, state_space
from hydrostoch.forecasting.evidence import Signal
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.last_days import LastDays
from hydrostoch.forecasting.prediction import Prediction, ahead
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.forecasting.terms import day_terms, flow_terms

MAX_HORIZON = 24  # months
LEAST_YEARS = 3  # of a calendar month, for it to have a mean and a spread
RANK_SHARE = 0.25  # of the regression on ranks, in the combined forecast
# The share of the error that all leads have in common, beyond what past errors show: that of the
# river's slow swings, and that of a mean from n years, which is SHORT_RECORD / n.
SLOW_SWINGS, SHORT_RECORD, MOST_SHARED = 0.10, 2.0, 0.35


def _combined(
    flows: FloatArray,
    horizon: int,
    *,
    signals: Sequence[Signal] = (),
    target: FloatArray | None = None,
) -> Prediction:
    """The mean of the quantiles of the regressions on logarithms and on ranks."""
    logs = periodic_ar.predict(flows, horizon, signals=signals, target=target)
    ranks = periodic_ar.predict_by_rank(flows, horizon, signals=signals, target=target)
    return Prediction(
        logs.grid + RANK_SHARE * (ranks.grid - logs.grid),
        logs.correlation + RANK_SHARE * (ranks.correlation - logs.correlation),
        logs.helps,
    )


FORECASTERS: dict[str, Callable[..., Prediction]] = {
    "climatology": climatology.predict,
    "decomposition": decomposition.predict,
    "state-space": state_space.predict,
    "periodic-ar": periodic_ar.predict,
    "combined": _combined,
}
DEFAULT = "combined"
TAKE_PREDICTORS = ("combined", "periodic-ar")


def checked_method(
    method: str | None, options: dict[str, Any], predictors: Predictors | None = None
) -> str:
    name = one_of("forecaster", DEFAULT if method is None else method, FORECASTERS)
    if predictors and name not in TAKE_PREDICTORS:
        raise InputError(f"{name} takes no predictors. Choose {' or '.join(TAKE_PREDICTORS)}.")
    parameters = list(inspect.signature(FORECASTERS[name]).parameters)[2:]
    known = [parameter for parameter in parameters if parameter not in ("signals", "target")]
    if unknown := [option for option in options if option not in known]:
        has = f"Its options are: {listing(known)}." if known else "It has none."
        raise InputError(f'{name} has no option "{unknown[0]}". {has}')
    return name


def years_on_record(flows: FloatArray) -> int:
    """How often the scarcest calendar month was observed, of those in which the gauge is open."""
    counts = stats.count(stats.by_year(flows, 0))
    return int(counts[~seldom_gauged(flows)].min(initial=counts.max(initial=0)))


def seldom_gauged(flows: FloatArray) -> BoolArray:
    """For each of the first twelve months: whether it has half as many years as the best, or fewer."""
    counts = stats.count(stats.by_year(flows, 0))
    return np.asarray(2 * counts <= counts.max(initial=0))


def predict_on(
    issue: Issue,
    record: FlowRecord,
    method: str,
    horizon: int,
    predictors: Predictors | None = None,
    **options: Any,
) -> Prediction:
    """Forecast a record of one site from the month `issue.first`, with what was known on that day.

    All later flows and predictors are cut off here.
    """
    flows, days = record.values[: issue.first - record.first, 0], LastDays.of(record, issue)
    known = predictors and predictors.over(record.first, issue.month - record.first, issue.day)
    return predict(flows, method, horizon, known, days, **options)


def predict(
    flows: FloatArray,
    method: str,
    horizon: int,
    predictors: Predictors | None = None,
    days: LastDays | None = None,
    /,
    **options: Any,
) -> Prediction:
    """Forecast the months after `flows`. The predictors begin with them, and may go on further.

    A calendar month that has too few flows on record is NaN.
    """
    if (years := years_on_record(flows)) < LEAST_YEARS:
        raise InputError(
            f"The record is too short: a forecast needs at least {LEAST_YEARS} years of each "
            f"calendar month that is gauged ({12 * LEAST_YEARS} months, if all are), and one has "
            f"only {years}."
        )
    informed, gauged = method in TAKE_PREDICTORS, days.gauged_share if days else 0.0
    known = predictors if informed else None
    telling = days if informed and days and days.has_a_past else None

    leads = max(horizon, same_date.LEAST_LEADS) if known else horizon
    made = _by_months(flows, method, leads, known, telling, options)
    if telling and gauged:
        rest = _by_months(flows, method, 1, known, telling, options, telling.rest)
        made = replace(made, grid=np.vstack([rest.grid, made.grid[1:]]))
    shared = min(SLOW_SWINGS + SHORT_RECORD / years, MOST_SHARED)
    made = replace(made, correlation=shared + (1 - shared) * made.correlation)
    if known:
        made = _with_same_date(made, flows, known, telling).leads(0, horizon)

    grid = made.grid.copy()
    if days and gauged:  # so far, the first lead has been the rest of its month
        grid[0] += gauged * (days.so_far - grid[0])
    grid[_too_few(flows)[(len(flows) + np.arange(horizon)) % 12]] = np.nan
    return replace(made, grid=grid)


def _too_few(flows: FloatArray) -> BoolArray:
    return np.asarray(stats.count(stats.by_year(flows, 0)) < LEAST_YEARS)


def _steady_where_too_few(flows: FloatArray) -> FloatArray:
    """A steady flow in the months that cannot be forecast, which then tell nothing of the others."""
    return np.where(_too_few(flows)[np.arange(len(flows)) % 12], np.nanmean(flows), flows)


def _by_months(
    flows: FloatArray,
    method: str,
    horizon: int,
    predictors: Predictors | None,
    days: LastDays | None,
    options: dict[str, Any],
    target: FloatArray | None = None,
) -> Prediction:
    """By one of FORECASTERS. If the last flows are missing, it forecasts across them."""
    usable = np.isfinite(flows) & ~_too_few(flows)[np.arange(len(flows)) % 12]
    end = int(np.flatnonzero(usable)[-1]) + 1
    # After years of silence, a further whole year makes no difference.
    missing = min(len(flows) - end, 24 + (len(flows) - end) % 12)
    signals = (predictors.signals(flows, horizon) if predictors else []) + (
        [days.signal()] if days else []
    )
    if signals:
        options = options | {"signals": [each.across_gap(missing, end) for each in signals]}
    if target is not None:
        options = options | {"target": _steady_where_too_few(target)[:end]}
    given = _steady_where_too_few(flows)[:end]
    return FORECASTERS[method](given, missing + horizon, **options).leads(missing)


def _with_same_date(
    made: Prediction,
    flows: FloatArray,
    predictors: Predictors,
    days: LastDays | None,
) -> Prediction:
    """Turn to the water-supply regression, at the leads of which the predictors tell much."""
    if not (terms := predictors.same_date_terms(flows)):
        return made
    outcomes = ahead(flows, len(made.grid))[::-12].T.copy()
    recent = [flow_terms(flows)]
    if days:
        recent.append(day_terms(days.recent))
    if days and days.gauged_share:
        outcomes[0] = ahead(days.rest, 1)[::-12, 0]
    direct, blend = same_date.predict(outcomes, recent, terms, predictors.later_terms())
    return blend.of(made, direct)
