"""A monthly catchment model, run from each month's state on the weather of other years.

It is GR2M (Mouelhi, Michel, Perrin and Andreassian, 2006) under a snow store. Precipitation is in
shares of its monthly mean, warmth in standard deviations, and flow is scaled to the record's mean,
so that neither their units nor the catchment's area need be known.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.compiled import inlined, kernel
from hydrostoch.flows import statistics as stats

LEAST_YEARS = 10  # of precipitation beside the flows, to calibrate eight parameters
WEATHER_YEARS = 30  # the latest, which stand for what may come
OFFSET = 0.03  # of the mean flow, so that zeros have a logarithm
PRIOR_WEIGHT = 0.3  # of each parameter's start, against one month's error in standard deviations
# The logarithms of the soil store, routing store, evaporation and melt; the warmth at which half
# falls as snow; the swing of evaporation with warmth; the warmest month, where there is no
# temperature; and the precipitation of months that are never measured.
RAIN_FED = (1.4, -0.3, 0.0, 1.0, -2.5, 0.7, 0.0, 0.0)
SNOW_FED = (1.0, -0.3, -0.7, 0.7, 0.3, 0.7, 0.0, -0.5)


@inlined
def _month(
    snow: float,
    soil: float,
    routed: float,
    rain: float,
    frozen: float,
    melt: float,
    dry: float,
    soil_size: float,
    routing_size: float,
) -> tuple[float, float, float, float]:
    """The three stores after a month, and its flow. `dry` is tanh(evaporation / soil_size)."""
    snow += frozen * rain
    melt = snow * melt / (snow + melt + 1e-12) if snow > 0 else 0.0
    water = (1 - frozen) * rain + melt
    wet = math.tanh(water / soil_size)
    wetted = (soil + soil_size * wet) / (1 + wet * soil / soil_size)
    dried = wetted * (1 - dry) / (1 + dry * (1 - wetted / soil_size))
    left = dried / (1 + (dried / soil_size) ** 3) ** (1 / 3)
    routed += water + soil - wetted + dried - left
    flow = routed * routed / (routed + routing_size)
    return snow - melt, left, routed - flow, flow


@kernel
def run(forcing: FloatArray, soil_size: float, routing_size: float) -> FloatArray:
    """(month, snow, soil and routing stores and flow), from (month, rain, frozen, melt and dry)."""
    found = np.empty((len(forcing), 4))
    snow, soil, routed = 0.0, soil_size / 2, routing_size / 2
    for t in range(len(forcing)):
        rain, frozen, melt, dry = forcing[t]
        snow, soil, routed, flow = _month(
            snow, soil, routed, rain, frozen, melt, dry, soil_size, routing_size
        )
        found[t, 0], found[t, 1], found[t, 2], found[t, 3] = snow, soil, routed, flow
    return found


@kernel
def _mean_logs(
    forcing: FloatArray, soil_size: float, routing_size: float, horizon: int, offset: float
) -> FloatArray:
    """(origin, lead): the mean log flow over the weather of other years."""
    states, count = run(forcing, soil_size, routing_size), len(forcing)
    sums = np.zeros((count, horizon))
    for origin in range(count):
        years, latest = 0, count - 1 - horizon
        for start in range(latest - (latest - origin) % 12, -1, -12):
            if start == origin or years == WEATHER_YEARS:
                continue  # a past origin may not see its own weather
            years += 1
            snow, soil, routed = states[origin, 0], states[origin, 1], states[origin, 2]
            for lead in range(horizon):
                rain, frozen, melt, dry = forcing[start + 1 + lead]
                snow, soil, routed, flow = _month(
                    snow, soil, routed, rain, frozen, melt, dry, soil_size, routing_size
                )
                sums[origin, lead] += math.log(flow + offset)
        sums[origin] /= max(years, 1)
    return sums


def _forcing(parameters: FloatArray, weather: FloatArray) -> tuple[FloatArray, float, float]:
    """What `run` takes, from `weather`: precipitation, warmth and the angle of the year."""
    soil, routing, evaporation, melt = np.exp(np.clip(parameters[:4], -6, 6))
    threshold, swing, peak, unmeasured = parameters[4:]
    rain, warmth, angle = weather.T
    warmth = np.where(np.isnan(warmth), np.sqrt(2) * np.cos(angle - peak), warmth)
    above = 3 * (warmth - threshold)
    columns = [
        np.where(np.isnan(rain), np.exp(min(unmeasured, 2)), rain),
        (1 - np.tanh(above)) / 2,
        melt * np.logaddexp(0, 2 * above) / 2,
        np.tanh(evaporation * np.exp(np.clip(swing, 0, 2) * (warmth - 1)) * 1.5 / soil),
    ]
    return np.column_stack(columns), soil, routing


def _logs(flows: FloatArray) -> FloatArray:
    return np.asarray(np.log(ratio(flows, np.nanmean(flows), 1.0) + OFFSET))


@lru_cache(maxsize=32)
def _calibrated(table: bytes) -> FloatArray:
    """The parameters that best follow the log flows of a table of flow, rain and temperature."""
    columns = np.frombuffer(table).reshape(-1, 3)
    flows, weather = columns[:, 0], _weather(columns[:, 1], columns[:, 2], columns[:, 0])
    judged = np.isfinite(flows) & (np.arange(len(flows)) >= 12)  # a year to fill the stores
    seen = _logs(flows[judged])

    def misfit(parameters: FloatArray, start: FloatArray) -> FloatArray:
        made = _logs(run(*_forcing(parameters, weather))[judged, 3])
        errors = (made - seen) / (0.4 * seen.std() or 1)
        return np.concatenate([errors, PRIOR_WEIGHT * (parameters - start)])

    fits = [
        optimize.least_squares(misfit, start, args=(start,), method="lm", ftol=1e-4, max_nfev=300)
        for start in map(np.array, (RAIN_FED, SNOW_FED))
    ]
    return np.asarray(min(fits, key=lambda fit: fit.cost).x)


def _weather(rain: FloatArray, temperature: FloatArray, flows: FloatArray) -> FloatArray:
    """Weather free of units. A missing month is a usual one, if its season is ever measured."""
    places = np.arange(len(rain)) % 12
    filled = []
    for values in (rain, temperature):
        years = stats.by_year(values, 0)
        usual = np.where(stats.count(years) >= 3, stats.mean(years), np.nan)
        filled.append(np.where(np.isnan(values), usual[places], values))
    # Without temperature, the thaw is sought near the season of the highest flows.
    highest = np.argmax(np.nan_to_num(stats.mean(stats.by_year(flows, 0))))
    angle = 2 * np.pi * (places - highest - 1) / 12
    return np.column_stack(
        [ratio(filled[0], stats.mean(filled[0])), stats.standardised(filled[1]), angle]
    )


def expected_logs(
    flows: FloatArray, rain: FloatArray, temperature: FloatArray, horizon: int
) -> tuple[FloatArray, FloatArray] | None:
    """The model's log flow in each month, and its forecasts from each as (origin, lead).

    Both are NaN before the precipitation begins. There is no answer for too short an overlap.
    """
    measured = np.flatnonzero(np.isfinite(rain))
    if not len(measured) or (rain < 0).any():
        return None
    first = measured[0]
    table = np.column_stack([np.maximum(flows, 0), rain, temperature])[first:]
    whole = table[: len(table) // 12 * 12]  # so that the origins of one year share a calibration
    if np.isfinite(whole[:, :2]).all(axis=1).sum() < 9 * LEAST_YEARS:
        return None
    weather = _weather(table[:, 1], table[:, 2], whole[:, 0])
    model = _forcing(_calibrated(whole.tobytes()), weather)
    made = run(*model)[:, 3]
    now, coming = np.full(len(flows), np.nan), np.full((len(flows), horizon), np.nan)
    offset = OFFSET * made.mean() + 1e-12
    now[first + 6 :] = np.log(made + offset)[6:]
    coming[first + 6 :] = _mean_logs(*model, horizon, offset)[6:]
    return now, coming
