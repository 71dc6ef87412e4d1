"""Hold the water that passes a dam to its outlet's capacity, unless the pool is full and overflows.

That is a choice between two constraints, which no linear programme can make:

    river flow <= capacity,    or else    storage >= upper curve

So each round takes the one that the last answer kept. Where it kept both, rounds try each in turn.
"""

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.optimum.rounds import SETTLED
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.horizon import HorizonProgramme


def limit_outlets(
    programme: HorizonProgramme, now: Trajectory, allowed: FloatArray, turn: int
) -> BoolArray:
    """Returns the (node, month)s that overflow, in which the caller must keep the pool full.

    An outlet may pass the m3 that are `allowed`, by (node, month), whatever its capacity.
    """
    window, near = now.window, 10 * SETTLED * programme.volume
    capacity = window.conditions["max_release"] * window.seconds
    is_full = now.end >= window.conditions["upper"] - near
    overflows = np.zeros(capacity.shape, dtype=bool)
    for i, place in enumerate(window.network.places(window.turbines)):
        if place.is_limited and place.spillway is None:
            flow = now.chosen.get(river.river_flow(i), now.outflow[i])
            overflows[i] = is_full[i] & (flow > capacity[i] + (near if turn % 2 else -near))
            most = np.where(overflows[i], np.inf, np.maximum(capacity[i], allowed[i]))
            programme.bound(river.river_flow(i), most=most)
    return overflows
