"""Figures of a dam's pool, and of a system's network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.marks import level_at
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, Scheme, System, nodes_of
from hydrostoch.summary import grouped, short
from hydrostoch.units import MW, to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROW = 0.42  # inches, for each reservoir of a network


def shows_levels(scheme: Scheme) -> bool:
    return isinstance(scheme, Reservoir) and scheme.has_levels and scheme.full > scheme.dead


def as_pool(scheme: Scheme, storage: FloatArray | float, levels: bool = True) -> FloatArray:
    """From m3: a level wherever there is a curve, or else a storage in the scheme's unit."""
    if levels and isinstance(scheme, Reservoir) and shows_levels(scheme):
        return level_at(scheme, storage)
    return np.asarray(storage / scheme.volume_size)


def pool_label(scheme: Scheme, levels: bool = True) -> str:
    if levels and isinstance(scheme, Reservoir) and shows_levels(scheme):
        return f"Level ({scheme.level_unit})"
    return f"Storage ({scheme.volume_unit})"


def mark_pools(ax: Axes, scheme: Scheme, levels: bool = False, named: bool = True) -> None:
    """Draw the dam's own marks: full, the minimum power pool, and dead."""
    pool = scheme.power_pool if isinstance(scheme, Reservoir) else 0.0
    marks = [("Full", scheme.full, plotting.GREY, "--"), ("Dead", scheme.dead, plotting.BLACK, ":")]
    marks[1:1] = [("Minimum power pool", pool, plotting.RED, "-.")] * bool(pool)
    shrinks = any(node.reservoir.sediment for node in nodes_of(scheme))
    when = " at the start" * (shrinks and not (levels and shows_levels(scheme)))
    for name, storage, colour, style in marks:
        height = float(as_pool(scheme, storage, levels))
        label = f"{name}{when}: {grouped(height, 5)}" if named else None
        ax.axhline(height, color=colour, linestyle=style, linewidth=0.9, label=label)
    low, high = ax.dataLim.intervaly
    if high > low:  # a line across the axes does not make room for itself
        ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def _rows(system: System) -> list[tuple[Node, int]]:
    """Each node with its column. The longest river runs straight down; others join from the right."""

    def above(node: Node | None, column: int) -> list[tuple[Node, int]]:
        feeders = [n for n in system.nodes if n.flows_to == (node.name if node else None)]
        branches = sorted((above(n, 0) for n in feeders), key=len, reverse=True)
        rows = [
            (each, column + own + (place > 0))
            for place, branch in enumerate(branches)
            for each, own in branch
        ]
        return rows + ([(node, column)] if node else [])

    return above(None, 0)


def _facts(reservoir: Reservoir) -> str:
    live, plant = reservoir.full - reservoir.dead, reservoir.plant
    parts = [f"{grouped(live / reservoir.volume_size)} {reservoir.volume_unit} live"] * (live > 0)
    if plant:
        parts.append(
            f"{short(to_si(plant.capacity, 'power') / MW, 4)} MW" if plant.capacity else "plant"
        )
    return ", ".join(parts) or "junction"


def network_diagram(system: System, ax: Axes | None = None) -> Axes:
    """The river runs down the page. A reservoir's triangle grows with its live storage."""
    ax, rows = plotting.axes(ax), _rows(system)
    plotting.make_room(ax, max(ROW * len(rows) + 1.6, 2.6))
    places = {node.name: (column, -row) for row, (node, column) in enumerate(rows)}
    width = max(column for _, column in rows) + 1
    largest = max(node.reservoir.full - node.reservoir.dead for node in system.nodes)
    for node, _ in rows:
        (x, y), live = places[node.name], node.reservoir.full - node.reservoir.dead
        to_x, to_y = places.get(node.flows_to or "", (x, y - 0.5))
        ax.plot([x, x, to_x], [y, to_y + 0.5, to_y], color=plotting.SKY, linewidth=2, zorder=1)
        if live > 0:
            ax.scatter(
                x, y, 60 + 340 * np.sqrt(live / largest), plotting.BLUE, marker="v", zorder=2
            )
        else:
            ax.scatter(x, y, 45, plotting.ORANGE, zorder=2)
        ax.text(width, y, f"{node.name}: {_facts(node.reservoir)}", va="center", parse_math=False)
    ax.scatter([], [], 90, plotting.BLUE, marker="v", label="Storage")
    ax.scatter([], [], 45, plotting.ORANGE, label="No live storage")
    ax.set(xlim=(-1, width + max(8, 1.5 * width)), ylim=(0.2 - len(rows), 0.7))
    ax.set_axis_off()
    return plotting.finish(ax, "The network, from upstream down", "", "", gap=0.5)
