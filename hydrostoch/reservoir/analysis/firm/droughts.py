"""Search only each trace's critical drought, which is a small part of it.

A stretch of years that starts full carries at least what the whole trace does. So its firm output is
a ceiling, and one run of the whole trace shows whether that is the answer.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.engine.network import Network

CYCLE = 48  # months, after which the calendar repeats
STRETCHES = (3 * CYCLE, 6 * CYCLE)
BEFORE, AFTER = 6, 3  # months beside the drawdown, which grows with the target


def has_stretches(network: Network, pattern: FloatArray) -> bool:
    """Whether more water at the start never harms, and every CYCLE is like the first."""
    time = network.timeline
    if network.weights.size > 1 or network.has_policy or network.stages or not network.monotone:
        return False
    if time.daily or len(network.steps) != len(time) or len(time) < 2 * STRETCHES[0]:
        return False
    by_month = [pattern, time.seconds, network.conditions, *(own.amounts for own in network.asked)]
    return all((values[CYCLE:] == values[:-CYCLE]).all() for values in by_month)


def stretches(
    network: Network, flows: FloatArray, rows: IntArray, totals: RecordArray
) -> Iterator[tuple[IntArray, Network, FloatArray]]:
    """The traces whose critical drawdown fits in each length, with its network and their flows.

    The `totals` are those of a search's run of these `rows`.
    """
    months, skipped = len(network.timeline), network.timeline.skipped_columns
    basins, waiting, last = network.basins.copy(), np.ones(len(rows), bool), totals["last_failed"]
    basins["initial"] = basins["full"]
    for length in (length for length in STRETCHES if 2 * length <= months):
        first = np.clip(last - totals["longest"] - BEFORE, 0, months - length) // CYCLE * CYCLE
        fit = waiting & (last + AFTER < first + length)
        waiting[fit], steps = False, network.steps[:length].copy()
        steps["column"] -= skipped
        own = sliding_window_view(flows[..., 0], length, axis=1)[rows[fit], skipped + first[fit]]
        if fit.any():
            yield rows[fit], replace(network, basins=basins, steps=steps), own[..., None]
