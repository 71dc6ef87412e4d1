"""The one figure style. It is set on each axes, so Matplotlib's global settings stay as found."""

from __future__ import annotations

import calendar
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
BLACK, GREY = "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY)
SIZE = (7.5, 4.2)  # inches
FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    ax.set_prop_cycle(color=COLOURS)
    return ax


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Label the axes, and put any legend under them, where it can hide no data."""
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    for axis in (ax.xaxis, ax.yaxis):  # an offset in the corner hides what the numbers are
        if hide_offset := getattr(axis.get_major_formatter(), "set_useOffset", None):
            hide_offset(False)
    if x.startswith(("Year", "Water year")):
        ax.locator_params(axis="x", integer=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E5E5E5", linewidth=0.6)
    ax.set_axisbelow(True)
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        one_row = sum(len(label) + 7 for label in labels) <= 100
        columns = len(labels) if one_row else max(90 // (max(map(len, labels)) + 7), 1)
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.2,
            ncols=columns,
            frameon=False,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def fan(ax: Axes, x: Any, bands: FloatArray) -> None:
    """Draw the rows of `bands`, which are the quantiles at FAN_LEVELS."""
    ax.fill_between(x, bands[0], bands[4], color=BLUE, alpha=0.15, linewidth=0, label="5 to 95%")
    ax.fill_between(x, bands[1], bands[3], color=BLUE, alpha=0.3, linewidth=0, label="25 to 75%")
    ax.plot(x, bands[2], color=BLUE, label="Median")


def name_months(ax: Axes, months: IntArray) -> None:
    """Label positions 0, 1, ... with calendar months (0 is January)."""
    ticks = np.arange(0, len(months), -(-len(months) // 13))
    ax.set_xticks(ticks, [calendar.month_abbr[months[i] + 1] for i in ticks])


def name_periods(ax: Axes, periods: Any) -> None:
    """Label positions 0, 1, ... with months, and with the year where it changes."""
    ticks = range(0, len(periods), -(-len(periods) // 13))
    labels, year = [], None
    for i in ticks:
        name = calendar.month_abbr[periods[i].month]
        labels.append(name if periods[i].year == year else f"{name}\n{periods[i].year}")
        year = periods[i].year
    ax.set_xticks(list(ticks), labels)


def decimal_years(periods: Any) -> FloatArray:
    """Months, days or times as years, since Matplotlib's dates end in 9999."""
    if periods.freqstr != "M":
        return np.asarray(periods.year + (periods.day_of_year - 0.5) / 366, dtype=float)
    return np.asarray(periods.year + (periods.month - 0.5) / 12, dtype=float)
