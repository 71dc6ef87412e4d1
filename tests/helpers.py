"""Small builders that many tests share."""

import numpy as np
import pandas as pd
from scipy import signal

import hydrostoch as hs
from hydrostoch.io.opening import series_of
from hydrostoch.io.tables.sheet import FlowOptions

MONTH = 30 * 86400.0
PER_MM3 = 1e6 / MONTH  # m3/s


def record(values, unit="Mm3", start="2001-01", sites=None, **options):
    values = np.asarray(values, dtype=float)
    index = pd.period_range(start, periods=len(values), freq="M")
    if values.ndim == 1:
        return hs.FlowRecord(pd.Series(values, index), unit, **options)
    return hs.FlowRecord(pd.DataFrame(values, index, sites), unit, **options)


def seasonal_river(years=60, seed=0, memory=0.6, spread=0.4):
    """Lognormal flows with a season and a lag-1 memory, from January."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(12 * years)
    for t in range(1, len(z)):
        z[t] = memory * z[t - 1] + np.sqrt(1 - memory**2) * z[t]
    return 100 * np.exp(np.sin(np.arange(len(z)) * np.pi / 6) + spread * z)


def tank(capacity, **operation):
    """A water-supply reservoir in Mm3, with 30-day months."""
    rule = hs.Operation(month_length="30 day", **operation)
    return hs.Reservoir(full_storage=f"{capacity} Mm3", operation=rule)


def column(unit, values):
    return hs.Column(unit=unit, values=values)


def dated(values, unit="Mm3", start="2001-01", freq="M", **keys):
    index = pd.period_range(start, periods=len(values), freq=freq)
    return hs.Dated(pd.Series(values, index), unit, **keys)


def box(capacity=100, target="0 Mm3", plant=None, **operation):
    """The level is 100 m when empty, and rises by 0.1 m for each Mm3. The tailwater is at 50 m."""
    curve = hs.StorageCurve(
        storage=column("Mm3", [0, 1000]),
        level=column("m", [100, 200]),
        area=column("km2", [10, 10]),
    )
    plant = hs.Plant(efficiency=0.9, tailwater="50 m", **plant or {})
    return tank(capacity).replace(curve=curve, plant=plant).operated(target=target, **operation)


def megawatts(volume, head):
    return 9810 * 0.9 * volume * PER_MM3 * head / 1e6


def daily_river(years, sites=1, unit="m3/s"):
    """Lognormal days with a season and a memory of about a week, from 2001."""
    index = pd.date_range("2001-01-01", f"{2000 + years}-12-31")
    noise = np.random.default_rng(0).standard_normal((len(index), sites + 1))
    scores = signal.lfilter([0.44], [1, -0.9], 0.8 * noise[:, :1] + 0.6 * noise[:, 1:], axis=0)
    season = np.sin(index.day_of_year.to_numpy() / 58.1)[:, None]
    names = ["flow", "b", "c"][:sites]
    return hs.DailyRecord(
        pd.DataFrame(12 * np.exp(0.5 * season + 0.7 * scores), index, names), unit
    )


def months_short(run):
    """Of each demand."""
    return (run.deliveries() < run.deliveries(asked=True) * (1 - 1e-9)).sum()


def dam(capacity=100, plant=None, head=100, **operation):
    """A tank with a plant at a fixed head in m."""
    fixed = hs.Plant(efficiency=0.9, head=f"{head} m", **plant or {})
    return tank(capacity).replace(plant=fixed).operated(**operation)


def monthly(unit, *values):
    return hs.Monthly(unit=unit, monthly=np.resize(values, 12))


def series_rows(path, **options):
    """What a NetCDF or HEC-DSS file holds, as the rows of a table."""
    series = series_of(path.read_bytes(), path.name, FlowOptions(**options))
    many = len(series.values) > 1
    headings = [f"{site} [{unit}]" for site, unit in zip(series.sites, series.units, strict=True)]
    return [["trace"] * many + ["date", *headings]] + [
        [str(number)] * many + [start, *("" if np.isnan(flow) else repr(flow) for flow in flows)]
        for number, trace in enumerate(series.values.tolist())
        for start, flows in zip(series.starts, trace, strict=True)
    ]
