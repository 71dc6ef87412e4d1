"""The one figure style. It is set on each axes, so Matplotlib's global settings stay as found."""

from __future__ import annotations

import calendar
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.fonts import families_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK, GREY = "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY)
SIZE = (7.5, 4.2)  # inches
PANEL_HEIGHT = 1.75  # inches
_UNNAMED = re.compile(
    r"_(child|container|line|collection)\d+|_nolegend_|"
)  # Matplotlib's own labels
FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    ax.set_prop_cycle(color=COLOURS)
    return ax


def make_room(ax: Axes, height: float) -> None:
    """Give the figure this height in inches, unless the caller has other axes on it."""
    if len(ax.figure.axes) == 1 and (resize := getattr(ax.figure, "set_size_inches", None)):
        resize(SIZE[0], height)


def panels(ax: Axes | None, names: Sequence[str], title: str) -> list[Axes]:
    """Small axes in the place of `ax`, one for each name. Finish each with `finish_panel`."""
    ax, columns = axes(ax), min(len(names), 3 if len(names) != 4 else 2)
    rows, place = -(-len(names) // columns), ax.get_subplotspec()
    assert place is not None
    make_room(ax, max(PANEL_HEIGHT * rows + 0.5, 2.8))
    ax.set_axis_off()
    grid = place.subgridspec(rows, columns)
    ax.figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False)
    found = [axes(ax.figure.add_subplot(grid[at])) for at in range(len(names))]
    for panel, name in zip(found, names, strict=True):
        panel.set_title(name, loc="left", fontsize=9, parse_math=False)
    return found


def finish_panel(ax: Axes, unit: str) -> None:
    ax.set_ylabel(unit, fontsize=8, parse_math=False)
    ax.tick_params(labelsize=8)
    _tidy(ax)


def finish(ax: Axes, title: str, x: str, y: str, gap: float = 4.2) -> Axes:
    """Label the axes, and put any legend under them, where it can hide no data."""
    ax.set_title(textwrap.fill(title, 84), loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if x.startswith(("Year", "Water year")):
        ax.locator_params(axis="x", integer=True)
    _legend(ax, gap)
    _tidy(ax)
    return ax


def _legend(ax: Axes, gap: float) -> None:
    """Matplotlib would leave out a name that starts with an underscore."""
    drawn: list[Any] = [*ax.get_children(), *ax.containers]
    named = {
        str(each.get_label()): each
        for each in drawn
        if each not in (ax.xaxis, ax.yaxis) and not _UNNAMED.fullmatch(str(each.get_label() or ""))
    }
    if not named:
        return
    one_row = sum(len(label) + 7 for label in named) <= 100
    legend = ax.legend(
        list(named.values()),
        ["name"] * len(named),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=gap,
        ncols=len(named) if one_row else max(90 // (max(map(len, named)) + 7), 1),
        frameon=False,
        fontsize=9,
    )
    for text, label in zip(legend.get_texts(), named, strict=True):
        text.set(text=label, parse_math=False)


def _tidy(ax: Axes) -> None:
    """Write numbers out in full, and draw every name in a font that has its script."""
    from matplotlib.text import Text
    from matplotlib.ticker import ScalarFormatter

    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(numbers := axis.get_major_formatter(), ScalarFormatter):
            numbers.set_useOffset(False)  # a factor in the corner hides what the numbers are
            numbers.set_scientific(False)
            if np.abs(axis.get_view_interval()).max() >= 1e4 and axis.get_label_text() != "Year":
                axis.set_major_formatter(
                    lambda value, _: f"{value:,.10g}" if abs(value) < 1e10 else f"{value:,.0f}"
                )
    if np.abs(ax.get_xlim()).max() >= 1e6 and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)  # such long numbers would run into each other
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E5E5E5", linewidth=0.6)
    ax.set_axisbelow(True)
    ticks = [*ax.get_xticklabels(), *ax.get_yticklabels()]
    texts = [*ax.findobj(Text), *ticks]
    if families := families_for("".join(text.get_text() for text in texts)):
        ax.tick_params(labelfontfamily=families)
        for text in texts:
            text.set_fontfamily(families)


def fan(ax: Axes, x: Any, bands: FloatArray) -> None:
    """Draw the rows of `bands`, which are the quantiles at FAN_LEVELS."""
    if len(x) == 1:  # one month has no width to fill
        x, bands = [x[0] - 0.04, x[0] + 0.04], np.repeat(bands, 2, axis=1)
    ax.fill_between(x, bands[0], bands[4], color=BLUE, alpha=0.15, linewidth=0, label="5 to 95%")
    ax.fill_between(x, bands[1], bands[3], color=BLUE, alpha=0.3, linewidth=0, label="25 to 75%")
    ax.plot(x, bands[2], color=BLUE, label="Median")


def name_months(ax: Axes, months: IntArray, most: int = 13) -> None:
    """Label positions 0, 1, ... with calendar months (0 is January)."""
    ticks = np.arange(0, len(months), -(-len(months) // most))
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
