"""Keep a loop from making power, over many months as in one step.

river.py's constraint lets a pump carry back whatever stays in the loop's pools. In a month in which
the loop's plants are asked for power, that would still let them use the same water again and again.
So in such a month it may carry only its duty, and what is taken from the loop or leaves it; or else
the plants must rest. That is a choice of one or the other, which a linear programme must be given.
"""

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.optimum.window import Trajectory, Window
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import total
from hydrostoch.reservoir.programme.horizon import ONE, HorizonProgramme


def refilling_months(run: Trajectory, tolerance: float) -> BoolArray:
    """The (link, month)s in which a run carries over so many m3 back, while the loop's plants rest."""
    places, found = run.window.places, np.zeros(run.end.shape, bool)
    for link in range(len(places)):
        if plants := sorted(river.plants_in_loop(link, places)):
            rest = (run.release[plants] <= tolerance).all(axis=0)
            found[link] = rest & (run.outflow[link] > tolerance)
    return found


def _duty_of(link: int, window: Window) -> FloatArray:
    is_duty = [use.is_water and use.places == (link,) for use in window.uses]
    return np.asarray(window.least[is_duty].sum(axis=0))


def limit_pumping_back(
    programme: HorizonProgramme,
    now: Trajectory,
    promising: BoolArray,
    allowed: FloatArray | None = None,
    refilling: BoolArray | None = None,
) -> None:
    """`promising` are the months in which the promise asks for anything.

    Each link may carry the m3 that are `allowed`, by (node, month), whatever it is for.
    In the (link, month)s that are for `refilling`, it is free and the loop's plants rest.
    """
    window = now.window
    # Dead storage cannot go round, so it makes no room for water that does.
    dead = np.minimum(window.network.basins["dead"][:, None], now.end)
    for link, place in enumerate(window.places):
        if not (loop := river.loop_of(link, window.places)):
            continue
        plants = river.plants_in_loop(link, window.places)
        generating = np.zeros(programme.months, bool)
        for use, least in zip(window.uses, window.least, strict=True):
            if not use.is_water and plants.intersection(use.places):
                generating |= promising if use.promised else least > 0
        if refilling is not None and refilling[link].any():
            generating &= ~refilling[link]
            for i in plants:
                at_rest = river.release(i) * refilling[link]
                programme.require(("resting", link, i), at_rest, -np.inf, 0.0)
        pools = sorted(loop - {link, place.intake})
        no_room = total(
            river.storage(i) * generating + ONE * (dead[i] * ~generating) for i in pools
        )
        least = np.zeros(programme.months)
        for k in river.lifting_beside(link, window.places):
            free = _duty_of(k, window) * generating if allowed is None else allowed[k]
            least -= free * window.places[k].gain
        programme.require(("pumping back", link), river.not_pumped(link) - no_room, least)
