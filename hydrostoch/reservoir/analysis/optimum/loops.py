"""Keep a loop from making power, over many months as in one step.

river.py's constraint lets a pump carry back whatever stays in the loop's pools. In a month in which
the loop's plants are asked for power, that would still let them use the same water again and again.
So in such a month it may carry only what is taken from the loop, or leaves it.
"""

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray
from hydrostoch.reservoir.analysis.optimum.window import Trajectory
from hydrostoch.reservoir.programme import river
from hydrostoch.reservoir.programme.algebra import total
from hydrostoch.reservoir.programme.horizon import ONE, HorizonProgramme


def limit_pumping_back(
    programme: HorizonProgramme,
    now: Trajectory,
    promising: BoolArray,
    allowed: FloatArray | None = None,
) -> None:
    """`promising` are the months in which the promise asks for anything.

    Each link may carry the m3 that are `allowed`, by (node, month), whatever it is for.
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
        pools = sorted(loop - {link, place.intake})
        no_room = total(
            river.storage(i) * generating + ONE * (dead[i] * ~generating) for i in pools
        )
        least = 0.0 if allowed is None else -allowed[link] * place.gain
        programme.require(("pumping back", link), river.not_pumped(link) - no_room, least)
