"""The figures of a Monte Carlo result."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.flows.months import months_of_year, periods
from hydrostoch.plotting import BLACK, BLUE, GREY, ORANGE, RED
from hydrostoch.reservoir.analysis.simulating.diagrams import (
    as_pool,
    mark_pools,
    pool_label,
    shows_levels,
)
from hydrostoch.reservoir.analysis.simulating.river_map import is_worth_drawing, network_diagram
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.operating import EXCEEDED, Operating
from hydrostoch.risk.tables import at_target
from hydrostoch.summary import Drawing, counted, grouped, number, percent
from hydrostoch.units import DAY, MW, YEAR, flow_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def all_figures(
    risk: RiskEstimates, operating: Operating, curve: pd.DataFrame
) -> dict[str, Drawing]:
    scheme = risk.reservoir
    stores, several = scheme.full > scheme.dead, len(nodes_of(scheme)) > 1
    yearly_power = scheme.has_plant and risk.years >= 1
    drawings: dict[str, tuple[Drawing, object]] = {
        "reliability": (partial(reliability_curves, risk, curve), True),
        "firm_spread": (partial(firm_spread, risk), True),
        "network": (partial(network_diagram, scheme), is_worth_drawing(scheme)),
        "flow_duration": (partial(flow_duration, risk), risk.run_of_river and not several),
        "total_output": (
            partial(total_output, risk, operating),
            scheme.has_plant and not risk.network.supply,
        ),
        "each_plant": (partial(each_plant, risk, operating), several and scheme.has_plant),
        "annual_energy": (partial(annual_energy, risk, operating), yearly_power),
        "dependable_capacity": (partial(dependable_capacity, risk, operating), yearly_power),
        "usual_year": (partial(usual_year, risk, operating), stores),
        "each_pool": (partial(each_pool, risk, operating), several and stores),
        "storage_fan": (partial(yearly_low, risk, operating), stores and risk.years >= 1),
        "critical_drought": (
            partial(critical_drought, risk),
            scheme.full and risk.promised.baseline,
        ),
        "failure_by_month": (partial(failure_by_month, risk), True),
    }
    return {name: draw for name, (draw, applies) in drawings.items() if applies}


def telling_figures(risk: RiskEstimates, figures: dict[str, Drawing]) -> dict[str, Drawing]:
    """Without those that would show nothing for this run."""
    past = risk.promised.baseline
    empty = {
        "reliability": not risk.promises,
        "firm_spread": risk.promised.lacking or not risk.promises,
        "storage_fan": risk.years < 2,
        "critical_drought": not (past and past.firm > 0 and risk.promises and risk.standard.strict)
        or risk.run_of_river,
        "failure_by_month": risk.aimless
        or not (risk.promises and risk.totals["failed_months"][:, 0].any()),
    }
    return {name: draw for name, draw in figures.items() if not empty.get(name)}


def _output_label(risk: RiskEstimates) -> str:
    return f"{risk.promised.pattern.output.capitalize()} ({risk.promised.pattern.label})"


def reliability_curves(risk: RiskEstimates, curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    firm = risk.promised.distribution(tuple(np.linspace(0.5, 0.995, 100)))
    label = f"Futures with no failure in {counted(risk.years, 'year')}"
    if not risk.standard.strict:
        label = f'Futures that meet "{risk.standard.text(risk.period)}"'
    ax.plot(100 * firm.index, firm["value"], color=BLUE, label=label)
    ax.fill_between(100 * firm.index, firm["low"], firm["high"], color=BLUE, alpha=0.25, lw=0)
    ax.plot(
        100 * curve["value"], curve.index, "--", color=RED, label=f"Share of {risk.period}s met"
    )
    ends = (100 * curve["low"], 100 * curve["high"])
    ax.fill_betweenx(curve.index, *ends, color=RED, alpha=0.25, lw=0)
    promise = risk.promised.promise(risk.confidence)[0]
    if promise > 0:
        ax.plot(100 * risk.confidence, promise, "o", color=BLACK, label="The promise")
    what = risk.promised.pattern.output.capitalize()
    ax.set_xlim(min(50, 100 * risk.confidence - 2), 100.5)
    title = f"{what} against reliability, with 95% Monte Carlo intervals"
    return plotting.finish(ax, title, "Reliability (%)", _output_label(risk))


def firm_spread(risk: RiskEstimates, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    weights = np.full(len(risk.promised.searched), 100 / len(risk.promised.searched))
    pad = 1e-3 * risk.promised.searched.max() or 1.0  # every trace may reach the plant's capacity
    ends = (risk.promised.searched.min() - pad, risk.promised.searched.max() + pad)
    ax.hist(risk.promised.searched, bins=50, range=ends, weights=weights, color=plotting.SKY)
    promise = risk.promised.promise(risk.confidence)[0]
    ax.axvline(promise, color=RED, label=f"{percent(risk.confidence)} of futures reach this")
    if risk.promised.baseline:
        label = f"The record's own: {number(risk.promised.baseline.firm, 3)}"
        ax.axvline(risk.promised.baseline.firm, color=BLACK, linestyle="--", label=label)
    what, span = risk.promised.pattern.output, counted(risk.years, "year")
    title = f"Firm {what} over {span}"
    if not risk.standard.strict:
        title = f'The {what} that meets "{risk.standard.text(risk.period)}" over {span}'
    return plotting.finish(ax, title, _output_label(risk), "Share of futures (%)")


def flow_duration(risk: RiskEstimates, ax: Axes | None = None) -> Axes:
    """Of the steps that the plant was run by, beside the flows that its turbines take."""
    ax, sample, record = plotting.axes(ax), risk.sample, risk.futures.record
    chances, unit = np.linspace(0.005, 0.995, 199), flow_unit(sample.unit)
    size = unit.size / (1 if unit.kind == "rate" else DAY if sample.step == "day" else YEAR / 12)
    series = {"The futures": sample.values[:64, :, 0]}
    if record is not None:
        series["The record"] = (
            record.days if sample.step == "day" and record.days is not None else record.values
        )
    for (name, flows), style in zip(series.items(), ("-", "--"), strict=False):
        ax.plot(100 * chances, size * np.nanquantile(flows, 1 - chances), style, label=name)
    plant = risk.network.plants[0]
    for name, key, colour in (
        ("Greatest", "max_discharge", BLACK),
        ("Least", "min_discharge", GREY),
    ):
        if 0 < plant[key] < np.inf:
            label = f"{name} discharge: {grouped(plant[key])}"
            ax.axhline(plant[key], color=colour, linestyle=":", label=label)
    ax.set_ylim(bottom=0)
    x = f"Share of {sample.step}s in which it is exceeded (%)"
    return plotting.finish(ax, "The flow-duration curve", x, "Flow (m3/s)")


def _seasons(operating: Operating, ax: Axes, values: FloatArray) -> None:
    """A fan of (trace, month), by calendar month."""
    months = operating.months
    plotting.fan(ax, range(len(months)), operating.by_calendar_month(values, plotting.FAN_LEVELS))
    plotting.name_months(ax, months)


def _whole_pool(risk: RiskEstimates, storages: FloatArray) -> FloatArray:
    """From (trace, month, reservoir). As a storage, it is the water without the sediment."""
    scheme = risk.reservoir
    kept = 1.0 if shows_levels(scheme) else risk.network.conditions["kept"]
    return as_pool(scheme, (storages * kept).sum(axis=2))


def _at(risk: RiskEstimates) -> str:
    return (
        "" if risk.aimless or risk.unasked else f", at a target of {describe_target(risk.target)}"
    )


def usual_year(risk: RiskEstimates, operating: Operating, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    _seasons(operating, ax, _whole_pool(risk, operating.ends))
    mark_pools(ax, risk.reservoir, levels=True)
    title = f"The pool at the end of each month{_at(risk)}"
    return plotting.finish(ax, title, "", pool_label(risk.reservoir))


def yearly_low(risk: RiskEstimates, operating: Operating, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    lows = operating.by_year(_whole_pool(risk, operating.lowest)).min(axis=2)
    # Later years are much alike, so each is pooled with its neighbours.
    years = np.arange(lows.shape[1])
    bands = [np.quantile(lows[:, abs(years - y) <= y // 4], plotting.FAN_LEVELS) for y in years]
    plotting.fan(ax, 1 + years, np.transpose(bands))
    mark_pools(ax, risk.reservoir, levels=True)
    title = f"The lowest pool of each year{_at(risk)}"
    return plotting.finish(ax, title, "Years from the start", pool_label(risk.reservoir))


def total_output(risk: RiskEstimates, operating: Operating, ax: Axes | None = None) -> Axes:
    ax = plotting.axes(ax)
    _seasons(operating, ax, operating.powers.sum(axis=2) / MW)
    if not (risk.aimless or has_formula(risk.target)):
        target = risk.network.pattern[None] / MW
        ax.plot(operating.by_calendar_month(target, (0.5,))[0], "--", color=RED, label="Target")
    ax.set_ylim(bottom=0)
    return plotting.finish(ax, "Mean power in each month", "", "Power (MW)")


def _panels(
    risk: RiskEstimates, operating: Operating, ax: Axes | None = None, *, pools: bool
) -> Axes:
    ax = plotting.axes(ax)
    chosen = [
        (j, node.name, node.reservoir)
        for j, node in enumerate(nodes_of(risk.reservoir))
        if (node.reservoir.full > node.reservoir.dead if pools else node.reservoir.plant)
    ]
    title = f"Each {'pool' if pools else 'plant'} by month: the median, 25 to 75% and 5 to 95%"
    drawn = plotting.panels(ax, [name for _, name, _ in chosen], title)
    for panel, (j, _, reservoir) in zip(drawn, chosen, strict=True):
        values = (
            as_pool(reservoir, operating.ends[..., j]) if pools else operating.powers[..., j] / MW
        )
        _seasons(operating, panel, values)
        plotting.name_months(panel, operating.months, most=4)
        if pools:
            mark_pools(panel, reservoir, levels=True, named=False)
        else:
            panel.set_ylim(bottom=0)
        plotting.finish_panel(panel, pool_label(reservoir) if pools else "Power (MW)")
    return ax


each_plant, each_pool = partial(_panels, pools=False), partial(_panels, pools=True)


def annual_energy(risk: RiskEstimates, operating: Operating, ax: Axes | None = None) -> Axes:
    ax, chances = plotting.axes(ax), np.linspace(0.01, 0.99, 99)
    curves = operating.annual_energy(tuple(chances)).iloc[:-1, :2]
    marked = operating.annual_energy(EXCEEDED).iloc[:-1]
    for (_, curve), name, style in zip(
        curves.items(), ("One year", "Ten-year mean"), ("-", "--"), strict=True
    ):
        if curve.notna().all():
            ax.plot(100 * chances, curve, style, label=name)
    ax.plot(
        100 * np.array(EXCEEDED), marked.iloc[:, 0], "o", color=BLACK, label="P50, P75, P90, P99"
    )
    ax.set_ylim(0, 1.1 * curves.max().max() or 1)
    return plotting.finish(
        ax, f"Annual energy{at_target(risk)}", "Chance of being exceeded (%)", "Energy (GWh)"
    )


def dependable_capacity(risk: RiskEstimates, operating: Operating, ax: Axes | None = None) -> Axes:
    ax, table = plotting.axes(ax), operating.dependable_capacity(risk.confidence)
    for (name, column), marker in zip(table.items(), "os", strict=False):
        ax.plot(column.to_numpy(), marker=marker, label=name.removesuffix(" [MW]").capitalize())
    if np.isfinite(installed := risk.network.plants["capacity"].sum() / MW):
        ax.axhline(
            installed, color=GREY, linestyle="--", label=f"Installed: {grouped(installed)} MW"
        )
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    plotting.name_months(ax, operating.months)
    return plotting.finish(
        ax, f"What is reached in {percent(risk.confidence)} of years", "", "Power (MW)"
    )


def critical_drought(risk: RiskEstimates, ax: Axes | None = None) -> Axes:
    ax, past, scheme = plotting.axes(ax), risk.promised.baseline, risk.reservoir
    assert past is not None
    years = plotting.decimal_years(periods(past.first, len(past.storage)))
    levels = shows_levels(scheme) and bool((risk.network.conditions["kept"] == 1).all())
    ax.plot(years, as_pool(scheme, past.storage * scheme.volume_size, levels), linewidth=1)
    start, end = years[past.critical[0]] - 1 / 12, years[past.critical[-1]]
    ax.axvspan(start, end, color=ORANGE, alpha=0.25, lw=0, label="Critical period")
    mark_pools(ax, scheme, levels)
    firm = risk.promised.pattern.say(past.firm)
    title = f"The record at its own firm {risk.promised.pattern.output}, {firm}"
    return plotting.finish(ax, title, "Year", pool_label(scheme, levels))


def failure_by_month(risk: RiskEstimates, ax: Axes | None = None) -> Axes:
    ax, chance = plotting.axes(ax), 100 * risk.failure_by_month()
    errors = np.abs(chance[["low", "high"]].to_numpy().T - chance["value"].to_numpy())
    ax.bar(range(12), chance["value"], yerr=errors, color=BLUE, ecolor=GREY, capsize=3)
    plotting.name_months(ax, months_of_year(risk.network.timeline.first, 12))
    title = f"Failures by month at {describe_target(risk.target)}"
    return plotting.finish(ax, title, "", "Chance of failure (%)")
