"""The figures of a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.simulating.diagrams import (
    as_pool,
    mark_pools,
    pool_label,
    shows_levels,
)
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.engine.accounts.history import History
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.units import DAY, MW

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12
MANY_STEPS = 2000  # over which a line is drawn thinner
_RULE_LINES = {
    "upper_curve": ("Upper curve", plotting.GREEN),
    "lower_curve": ("Lower curve", plotting.ORANGE),
    "hedging": ("Hedging trigger", plotting.PURPLE),
    "bands": ("Bands", plotting.PURPLE),
}


def time_axis(network: Network, index: pd.Index) -> tuple[FloatArray, str]:
    """The time of each step, and its label: in days for short steps through a year at most."""
    if len(network.timeline) > 12 or network.scheme.step == "month":
        return plotting.decimal_years(index), "Year"
    return (network.steps["start"] + network.steps["seconds"]) / DAY, "Days"


def draw_column(ax: Axes, x: FloatArray, values: FloatArray, failed: BoolArray, label: str) -> None:
    """Arrays are (trace, step). One trace has its failures marked, and several make a fan."""
    if len(values) > 1:
        plotting.fan(ax, x, np.quantile(values, plotting.FAN_LEVELS, axis=0))
        return
    ax.plot(x, values[0], label=label, linewidth=None if len(x) < MANY_STEPS else 0.5)
    if (short := failed[0]).any():
        ax.plot(x[short], values[0, short], "v", color=plotting.RED, markersize=4, label="Failure")


def mark_storage(ax: Axes, network: Network, x: FloatArray, levels: bool) -> None:
    """Full and dead storage; and where there is only one pool, its rules."""
    if levels and not shows_levels(network.scheme):
        return
    mark_pools(ax, network.scheme, levels)
    if len(network.names) == 1:
        _mark_rules(ax, network, x, levels)


def _mark_rules(ax: Axes, network: Network, x: FloatArray, levels: bool) -> None:
    reservoir, spans, steps = nodes_of(network.scheme)[0].reservoir, network.spans, network.steps
    for key, pool in reservoir.operation.pools().items():
        name, colour = _RULE_LINES[key.partition(".")[0]]
        course = spans.curve(pool) if key.endswith("_curve") else spans.line(pool)
        start, end = (
            reservoir.storages(key, sizes[steps["span"]], course.kind)
            for sizes in (course.start, course.end)
        )
        is_judged_once = reservoir.step == "month" and not key.endswith("_curve")
        storages = start if is_judged_once else start + steps["through"] * (end - start)
        line = as_pool(reservoir, storages, levels)
        ax.plot(x, line, color=colour, linewidth=0.8, label=name, zorder=1.5)


def duration_curve(ax: Axes | None, values: FloatArray, name: str, unit: str) -> Axes:
    ax, shares = plotting.axes(ax), np.linspace(0, 100, 401)
    ax.plot(shares, np.percentile(values, 100 - shares))
    ax.set_ylim(bottom=0)
    label = f"{name.capitalize()} ({unit})"
    return plotting.finish(ax, f"Duration of the {name}", "Share of the time exceeded (%)", label)


def node_panels(
    network: Network, history: History, x: FloatArray, column: str, ax: Axes | None = None
) -> Axes:
    """The power of each plant, or each pool that has live storage; for an ensemble, the median."""
    ax, pools = plotting.axes(ax), column == "end"
    chosen = [
        (j, node.name, node.reservoir)
        for j, node in enumerate(nodes_of(network.scheme))
        if (node.reservoir.full > node.reservoir.dead if pools else node.reservoir.plant)
    ]
    title = "Each pool, between full and dead" if pools else "The power of each plant"
    drawn = plotting.panels(ax, [name for _, name, _ in chosen], title)
    for panel, (j, _, reservoir) in zip(drawn, chosen, strict=True):
        values = np.median(history[column][:, :, j], axis=0)
        panel.plot(x, as_pool(reservoir, values) if pools else values / MW, linewidth=0.5)
        if pools:
            mark_pools(panel, reservoir, levels=True, named=False)
        else:
            panel.set_ylim(bottom=0)
        panel.locator_params(axis="x", nbins=4, integer=True)
        plotting.finish_panel(panel, pool_label(reservoir) if pools else "Power (MW)")
    return ax


def delivery_panels(ax: Axes | None, x: FloatArray, asked: pd.DataFrame, got: pd.DataFrame) -> Axes:
    ax = plotting.axes(ax)
    names, units = list(got)[:MOST_PANELS], got.attrs["units"]
    first = f" (the first {MOST_PANELS})" if got.shape[1] > MOST_PANELS else ""
    panels = plotting.panels(ax, names, f"What each demand got, and in red what it lacked{first}")
    for panel, name in zip(panels, names, strict=True):
        most, given = (
            frame[name].to_numpy().reshape(-1, len(x)).mean(axis=0) for frame in (asked, got)
        )
        panel.fill_between(x, given, np.maximum(most, given), color=plotting.RED, linewidth=0)
        panel.plot(x, given, linewidth=0.6)
        panel.set_ylim(0, 1.08 * max(most.max(), given.max()) or 1)
        panel.locator_params(axis="x", nbins=4, integer=True)
        plotting.finish_panel(panel, units[name])
    return ax


def link_panels(ax: Axes | None, x: FloatArray, carried: pd.DataFrame) -> Axes:
    ax, names = plotting.axes(ax), list(carried)[:MOST_PANELS]
    first = f" (the first {MOST_PANELS})" if carried.shape[1] > MOST_PANELS else ""
    panels = plotting.panels(ax, names, f"What each link carried{first}")
    for panel, name in zip(panels, names, strict=True):
        panel.plot(x, carried[name].to_numpy().reshape(-1, len(x)).mean(axis=0), linewidth=0.6)
        panel.set_ylim(bottom=0)
        panel.locator_params(axis="x", nbins=4, integer=True)
        plotting.finish_panel(panel, carried.attrs["units"][name])
    return ax
