"""The statistics that a generator should keep, and their bands over traces."""

import itertools

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import listing
from hydrostoch.flows import droughts
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.months import month_index
from hydrostoch.flows.nesting import difference_name, weighed
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.model import Model
from hydrostoch.generators.verdicts import distances
from hydrostoch.parallel import in_threads

GROUPS = {  # the axis labels of each
    "monthly mean": ("", "Flow ({unit})"),
    "monthly sd": ("", "Standard deviation ({unit})"),
    "monthly skew": ("", "Skew"),
    "lag-1 correlation": ("", "Correlation with the month before"),
    "zero share": ("", "Share of years"),
    "annual statistics": ("", "Ratio"),
    "Hurst": ("", "Coefficient"),
    "flow duration": ("Share of months that exceed the flow", "Flow ({unit})"),
    "drought runs": ("", "Longest run (years)"),
    "storage for yield": ("Yield, as a share of the mean flow", "Storage (years of mean flow)"),
    "cross-site correlation": ("Other site", "Mean same-month correlation"),
}
_EXCEEDED = (0.05, 0.25, 0.5, 0.75, 0.95)
_YIELDS = (0.5, 0.7, 0.9)
MOST_DISTANCE = 3  # half-widths of the band, so that one wild statistic cannot decide the ranking
MORE_NEGATIVE = 0.05  # of all months

Measured = dict[tuple[str, str], FloatArray]


def _measure(flows: FloatArray, record: FlowRecord) -> Measured:
    """Statistics by (group, item) of `flows[month, series]`, whose first series is the record."""
    years = stats.by_year(flows, (record.start_month - record.year_start) % 12)
    annual, mean = stats.annual_totals(years), stats.mean(years[..., 0]).mean()
    by_month = {
        "monthly mean": stats.mean(years),
        "monthly sd": stats.sd(years),
        "monthly skew": stats.skew(years),
        "lag-1 correlation": stats.correlation(years, stats.lagged(years)),
        "zero share": (years == 0).sum(axis=0) / stats.count(years),
    }
    names = month_index(record.year_start - 1)
    found = {(g, m): v for g, rows in by_month.items() for m, v in zip(names, rows, strict=True)}
    found["annual statistics", "mean / record's"] = ratio(stats.mean(annual), 12 * mean)
    found["annual statistics", "sd / record's mean"] = ratio(stats.sd(annual), 12 * mean)
    found["annual statistics", "lag-1"] = stats.correlation(annual[1:], annual[:-1])
    found["Hurst", "annual flows"] = np.nan_to_num(droughts.rescaled_range_slope(annual))
    known = flows[np.isfinite(flows[:, 0])]
    for level, flow in zip(_EXCEEDED, np.quantile(known, 1 - np.array(_EXCEEDED), 0), strict=True):
        found["flow duration", f"{level:.0%}"] = flow
    median = np.nanmedian(years[..., :1], axis=0)
    found["drought runs", "years below the mean"] = droughts.longest_run(annual < 12 * mean)
    low_months = (years < median).reshape(-1, flows.shape[1])
    found["drought runs", "months below their median"] = droughts.longest_run(low_months) / 12
    return found | {("storage for yield", k): v for k, v in _storages(flows, mean).items()}


def _storages(flows: FloatArray, mean: FloatArray) -> dict[str, FloatArray]:
    """The years of `mean` flow that each series must store, by the share of it that is yielded."""
    known, found = np.isfinite(flows), {}
    for share in _YIELDS:  # a missing month neither draws nor refills
        needed = droughts.storage_needed(np.where(known, share * mean - flows, 0.0))
        found[f"{share:.0%}"] = ratio(needed, 12 * abs(mean))
    return found


def beside_record(model: Model, traces: int, seed: int, uncertain: bool = False) -> FloatArray:
    """The record and then traces with its gaps, as (month, series, site)."""
    record = model.fitted_record
    drawn = model.generate(traces, -(-len(record) // 12), seed, None, uncertain).values
    series = np.concatenate([record.values[None], drawn[:, : len(record)]]).swapaxes(0, 1)
    return np.where(np.isnan(record.values[:, None]), np.nan, series)


def statistics(model: Model, traces: int, seed: int) -> pd.DataFrame:
    """By group, site and item: a column for the record, and then one for each trace."""
    record, series = model.fitted_record, beside_record(model, traces, seed)
    rows: dict[tuple[str, str, str], FloatArray] = {}
    by_site = in_threads(
        lambda i: _measure(np.ascontiguousarray(series[..., i]), record), range(len(record.sites))
    )
    for site, measured in zip(record.sites, by_site, strict=True):
        rows |= {(group, site, item): values for (group, item), values in measured.items()}
    if len(record.sites) > 1:
        months = [series[month::12] for month in range(12)]
        cross = sum(in_threads(stats.correlation_matrix, months))
        for i, j in itertools.combinations(range(len(record.sites)), 2):
            key = ("cross-site correlation", record.sites[i], record.sites[j])
            rows[key] = np.asarray(cross)[:, i, j] / 12
    index = pd.MultiIndex.from_tuples(rows, names=["group", "site", "item"])
    return pd.DataFrame(np.array(list(rows.values())), index)


def bands(measured: pd.DataFrame) -> pd.DataFrame:
    """Each of the record's `statistics` against its 5-95% band in the traces."""
    values = measured.to_numpy()
    observed, (low, median, high) = values[:, 0], np.quantile(values[:, 1:], [0.05, 0.5, 0.95], 1)
    slack = 1e-9 * np.abs(observed)
    columns = {"observed": observed, "low": low, "median": median, "high": high}
    columns["inside"] = (low - slack <= observed) & (observed <= high + slack)
    columns["distance"] = np.minimum(distances(values)[:, 0], MOST_DISTANCE)
    return pd.DataFrame(columns, measured.index)


def drought_warnings(model: Model, uncertain: bool, weights: FloatArray | None = None) -> list[str]:
    """Warn where the traces that are used are kinder than the record.

    The sites count as one flow, each times its weight.
    """
    series = beside_record(model.unstressed(), 400, seed=0, uncertain=uncertain)
    total = series.sum(axis=2) if weights is None else weighed(series, weights[None])[..., 0]
    record, signs = model.fitted_record, []
    years = stats.by_year(total, (record.start_month - record.year_start) % 12)
    spread, mean = stats.sd(stats.annual_totals(years)), stats.mean(years[..., 0]).mean()
    if (kept := ratio(np.sqrt(np.mean(spread[1:] ** 2)), spread[0], 1.0)) < 0.88:
        signs.append(f"its annual flows vary {1 - kept:.0%} less")
    needs = _storages(total, mean)
    if yields := [
        item for item, v in needs.items() if v[0] > np.quantile(v[1:], 0.95) * (1 + 1e-9)
    ]:
        signs.append(f"95% of its traces need less storage to yield {listing(yields)} of the mean")
    if not signs:
        return []
    return [
        f"{model.method} understates the record's droughts: {', and '.join(signs)}. The promise may "
        "be too generous. `hydrostoch validate` compares the generators."
    ]


def local_inflow_warnings(model: Model, traces: FloatArray, weights: FloatArray) -> list[str]:
    """Warn where `weights[inflow, site]` take a difference that `traces[trace, month, site]` spoil."""
    record, differences = model.fitted_record, weights[weights.min(axis=1) < 0]
    if not len(differences):
        return []
    own, made = weighed(record.values, differences), weighed(traces, differences)
    negative = (made < 0).mean(axis=(0, 1)) - (own < 0).sum(axis=0) / np.maximum(
        stats.count(own), 1
    )
    wild = [difference_name(row, record.sites) for row in differences[negative > MORE_NEGATIVE]]
    if not wild:
        return []
    return [
        f"In the traces, {listing(wild)} is negative far more often than in the record, which takes "
        "water from the river. Fit copula to the study's own record, with the same months at each "
        "gauge, or give local inflows in place of the gauges."
    ]
