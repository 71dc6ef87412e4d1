"""The figures of a Monte Carlo result."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hydrostoch import plotting
from hydrostoch.flows.months import months_of_year, periods
from hydrostoch.plotting import BLACK, BLUE, GREY, ORANGE, RED
from hydrostoch.reservoir.analysis.run import mark_pools
from hydrostoch.reservoir.engine.timeline import describe_target
from hydrostoch.risk.estimates import Estimates
from hydrostoch.summary import Drawing, number, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def all_figures(risk: Estimates) -> dict[str, Drawing]:
    drawings = {
        "reliability": reliability_curves,
        "firm_spread": firm_spread,
        "storage_fan": storage_fan,
        "critical_drought": critical_drought,
        "failure_by_month": failure_by_month,
    }
    if risk.promised.baseline is None or not risk.reservoir.full:
        del drawings["critical_drought"]
    if not risk.reservoir.full:
        del drawings["storage_fan"]
    return {name: partial(draw, risk) for name, draw in drawings.items()}


def _output_label(risk: Estimates) -> str:
    return f"{risk.promised.pattern.output.capitalize()} ({risk.promised.pattern.label})"


def reliability_curves(risk: Estimates, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    firm = risk.promised.distribution(tuple(np.linspace(0.5, 0.995, 100)))
    label = f"Futures with no failure in {risk.years:.4g} years"
    ax.plot(100 * firm.index, firm["value"], color=BLUE, label=label)
    ax.fill_between(100 * firm.index, firm["low"], firm["high"], color=BLUE, alpha=0.25, lw=0)
    curve = risk.promised.time_reliability_curve
    ax.plot(
        100 * curve["value"], curve.index, "--", color=RED, label=f"Share of {risk.period}s met"
    )
    ends = (100 * curve["low"], 100 * curve["high"])
    ax.fill_betweenx(curve.index, *ends, color=RED, alpha=0.25, lw=0)
    promise = risk.promised.promise(risk.confidence)[0]
    ax.plot(100 * risk.confidence, promise, "o", color=BLACK, label="The promise")
    what = risk.promised.pattern.output.capitalize()
    ax.set_xlim(min(50, 100 * risk.confidence - 2), 100.5)
    title = f"{what} against reliability, with 95% Monte Carlo intervals"
    return plotting.finish(ax, title, "Reliability (%)", _output_label(risk))


def firm_spread(risk: Estimates, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    weights = np.full(risk.traces, 100 / risk.traces)
    pad = 1e-3 * risk.promised.values.max() or 1.0  # every trace may reach the plant's capacity
    span = (risk.promised.values.min() - pad, risk.promised.values.max() + pad)
    ax.hist(risk.promised.values, bins=50, range=span, weights=weights, color=plotting.SKY)
    promise = risk.promised.promise(risk.confidence)[0]
    ax.axvline(promise, color=RED, label=f"{percent(risk.confidence)} of futures reach this")
    if risk.promised.baseline:
        label = f"The record's own: {number(risk.promised.baseline.firm, 3)}"
        ax.axvline(risk.promised.baseline.firm, color=BLACK, linestyle="--", label=label)
    title = f"Firm {risk.promised.pattern.output} over {risk.years:.4g} years"
    return plotting.finish(ax, title, _output_label(risk), "Share of futures (%)")


def storage_fan(risk: Estimates, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    pattern = risk.network.timeline.target(risk.target)
    storage = risk.network.monthly(risk.sample.values, pattern)["end"] / risk.reservoir.volume_size
    years = np.arange(1, storage.shape[1] + 1) / 12
    plotting.fan(ax, years, np.quantile(storage, plotting.FAN_LEVELS, axis=0))
    mark_pools(ax, risk.reservoir)
    title = f"Storage at a target of {describe_target(risk.target)}"
    return plotting.finish(ax, title, "Years from the start", _storage_label(risk))


def _storage_label(risk: Estimates) -> str:
    return f"Storage ({risk.reservoir.volume_unit})"


def critical_drought(risk: Estimates, ax: Axes | None = None) -> Axes:
    ax, past = plotting.axes(ax), risk.promised.baseline
    assert past is not None
    years = plotting.decimal_years(periods(past.first, len(past.storage)))
    ax.plot(years, past.storage, label="Storage")
    start, end = years[past.critical[0]] - 1 / 12, years[past.critical[-1]]
    ax.axvspan(start, end, color=ORANGE, alpha=0.25, lw=0, label="Critical period")
    mark_pools(ax, risk.reservoir)
    firm = risk.promised.pattern.say(past.firm)
    title = f"The record at its own firm {risk.promised.pattern.output}, {firm}"
    return plotting.finish(ax, title, "Year", _storage_label(risk))


def failure_by_month(risk: Estimates, ax: Axes | None = None) -> Axes:
    ax, chance = plotting.axes(ax), 100 * risk.failure_by_month()
    errors = np.abs(chance[["low", "high"]].to_numpy().T - chance["value"].to_numpy())
    ax.bar(range(12), chance["value"], yerr=errors, color=BLUE, ecolor=GREY, capsize=3)
    plotting.name_months(ax, months_of_year(risk.network.timeline.first, 12))
    title = f"Failures by month at {describe_target(risk.target)}"
    return plotting.finish(ax, title, "", "Chance of failure (%)")
