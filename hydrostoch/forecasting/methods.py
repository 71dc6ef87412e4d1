"""The forecasters, by name."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing, one_of
from hydrostoch.flows import statistics as stats
from hydrostoch.forecasting import climatology, decomposition, periodic_ar, state_space
from hydrostoch.forecasting.prediction import Prediction

MAX_HORIZON = 24
LEAST_YEARS = 3
RANK_SHARE = 0.25


def _combined(flows: FloatArray, horizon: int) -> Prediction:
    """The mean of the quantiles of the regressions on logarithms and on ranks."""
    logs, ranks = periodic_ar.predict(flows, horizon), periodic_ar.predict_by_rank(flows, horizon)
    return Prediction(
        logs.grid + RANK_SHARE * (ranks.grid - logs.grid),
        logs.correlation + RANK_SHARE * (ranks.correlation - logs.correlation),
    )


FORECASTERS: dict[str, Callable[..., Prediction]] = {
    "climatology": climatology.predict,
    "decomposition": decomposition.predict,
    "state-space": state_space.predict,
    "periodic-ar": periodic_ar.predict,
    "combined": _combined,
}
DEFAULT = "combined"


def checked_method(method: str | None, options: dict[str, Any]) -> str:
    name = one_of("forecaster", DEFAULT if method is None else method, FORECASTERS)
    known = list(inspect.signature(FORECASTERS[name]).parameters)[2:]
    for option in options.keys() - known:
        has = f"Its options are: {listing(known)}." if known else "It has none."
        raise InputError(f'{name} has no option "{option}". {has}')
    return name


def years_on_record(flows: FloatArray) -> int:
    """How often the scarcest calendar month was observed."""
    return int(stats.count(stats.by_year(flows, 0)).min())


def predict(flows: FloatArray, method: str, horizon: int, **options: Any) -> Prediction:
    """Forecast the months after `flows`. If the last are missing, forecast across them."""
    if (years := years_on_record(flows)) < LEAST_YEARS:
        raise InputError(
            f"The record is too short: a forecast needs at least {LEAST_YEARS} years of every "
            f"calendar month ({12 * LEAST_YEARS} months), and one has only {years}."
        )
    end = int(np.flatnonzero(np.isfinite(flows))[-1]) + 1
    # After years of silence, a further whole year makes no difference.
    missing = min(len(flows) - end, 24 + (len(flows) - end) % 12)
    return FORECASTERS[method](flows[:end], missing + horizon, **options).after(missing)
