"""How figures show a dam's pool."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.simulating.marks import level_at
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.summary import grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _only_pool(scheme: Scheme) -> Reservoir | None:
    """The sum of several has no level."""
    first, *others = nodes_of(scheme)
    return None if others else first.reservoir


def _with_levels(scheme: Scheme) -> Reservoir | None:
    pool = _only_pool(scheme)
    return pool if pool and pool.has_levels and pool.full > pool.dead else None


def shows_levels(scheme: Scheme) -> bool:
    return _with_levels(scheme) is not None


def as_pool(scheme: Scheme, storage: FloatArray | float, levels: bool = True) -> FloatArray:
    """From m3: a level wherever there is a curve, or else a storage in the scheme's unit."""
    if levels and (pool := _with_levels(scheme)):
        return level_at(pool, storage)
    return np.asarray(storage / scheme.volume_size)


def pool_label(scheme: Scheme, levels: bool = True) -> str:
    if levels and (pool := _with_levels(scheme)):
        return f"Level ({pool.level_unit})"
    return f"Storage ({scheme.volume_unit})"


def mark_pools(ax: Axes, scheme: Scheme, levels: bool = False, named: bool = True) -> None:
    """Draw the dam's own marks: full, the minimum power pool, and dead."""
    pool = only.power_pool if (only := _only_pool(scheme)) else 0.0
    marks = [("Full", scheme.full, plotting.GREY, "--"), ("Dead", scheme.dead, plotting.BLACK, ":")]
    if pool:
        marks.insert(1, ("Minimum power pool", pool, plotting.RED, "-."))
    shrinks = any(node.reservoir.sediment for node in nodes_of(scheme))
    when = " at the start" if shrinks and not (levels and shows_levels(scheme)) else ""
    for name, storage, colour, style in marks:
        height = float(as_pool(scheme, storage, levels))
        height = 0.0 if abs(height) < 1e-5 * abs(as_pool(scheme, scheme.full, levels)) else height
        label = f"{name}{when}: {grouped(height, 5)}" if named else None
        ax.axhline(height, color=colour, linestyle=style, linewidth=0.9, label=label)
    low, high = ax.dataLim.intervaly
    if high > low:  # a line across the axes does not make room for itself
        ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
