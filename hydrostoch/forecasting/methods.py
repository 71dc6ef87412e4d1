"""The forecasters, by name."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing, one_of
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting import climatology, decomposition, periodic_ar, state_space
from hydrostoch.forecasting.evidence import Signal
from hydrostoch.forecasting.prediction import Prediction
from hydrostoch.forecasting.predictors import Predictors

MAX_HORIZON = 24
LEAST_YEARS = 3
RANK_SHARE = 0.25
# The share of the error that all leads have in common, beyond what past errors show: that of the
# river's slow swings, and that of a mean from n years, which is SHORT_RECORD / n.
SLOW_SWINGS, SHORT_RECORD, MOST_SHARED = 0.10, 2.0, 0.35


def _combined(flows: FloatArray, horizon: int, *, signals: Sequence[Signal] = ()) -> Prediction:
    """The mean of the quantiles of the regressions on logarithms and on ranks."""
    logs = periodic_ar.predict(flows, horizon, signals=signals)
    ranks = periodic_ar.predict_by_rank(flows, horizon, signals=signals)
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
    known = [p for p in inspect.signature(FORECASTERS[name]).parameters if p != "signals"][2:]
    for option in options.keys() - known:
        has = f"Its options are: {listing(known)}." if known else "It has none."
        raise InputError(f'{name} has no option "{option}". {has}')
    return name


def years_on_record(flows: FloatArray) -> int:
    """How often the scarcest calendar month was observed."""
    return int(stats.count(stats.by_year(flows, 0)).min())


def predict(
    flows: FloatArray,
    method: str,
    horizon: int,
    predictors: Predictors | None = None,
    **options: Any,
) -> Prediction:
    """Forecast the months after `flows`. If the last are missing, forecast across them.

    The predictors must begin with the flows. Their later values are cut off here.
    """
    if (years := years_on_record(flows)) < LEAST_YEARS:
        raise InputError(
            f"The record is too short: a forecast needs at least {LEAST_YEARS} years of every "
            f"calendar month ({12 * LEAST_YEARS} months), and one has only {years}."
        )
    end = int(np.flatnonzero(np.isfinite(flows))[-1]) + 1
    # After years of silence, a further whole year makes no difference.
    missing = min(len(flows) - end, 24 + (len(flows) - end) % 12)
    if predictors and method in TAKE_PREDICTORS:
        signals = predictors.over(predictors.first, len(flows)).signals(flows, horizon)
        options["signals"] = [signal.across_gap(missing, end) for signal in signals]
    made = FORECASTERS[method](flows[:end], missing + horizon, **options).leads(missing)
    shared = min(SLOW_SWINGS + SHORT_RECORD / years, MOST_SHARED)
    return replace(made, correlation=shared + (1 - shared) * made.correlation)
