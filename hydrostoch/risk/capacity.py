"""What the plants could give at a peak, in each month of some traces."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.slopes import passages

STORAGES = 200  # at which a plant's output is worked out


def capacities_of(
    network: Network, ends: FloatArray, lowest: FloatArray, powers: FloatArray
) -> FloatArray:
    """(trace, month): the W that the plants in service could give at that month's lowest head.

    A plant draws on its own pool and on those above it. With no stored water to draw on, it gives
    only what it generated. The arguments are those of `Operating`.
    """
    basins, total = network.basins, np.zeros(ends.shape[:2])
    above: dict[int, FloatArray | float] = {}  # m3/s that the pools above a node could send it
    for i, (basin, now) in enumerate(zip(basins, network.conditions.T, strict=True)):
        hair = 1e-9 * basin["full"]
        stored = np.where(lowest[..., i] > basin["dead"] + hair, np.inf, above.pop(i, 0.0))
        flow, below = np.minimum(stored, now["max_release"]), int(network.links["below"][i])
        above[below] = above.get(below, 0.0) + flow
        if network.plants["exists"][i]:
            starts = np.insert(ends[:, :-1, i], 0, basin["initial"], axis=1)
            runs = (basin["power_pool"] == 0) | (lowest[..., i] > basin["power_pool"] + hair)
            storage = np.minimum(starts, lowest[..., i])
            total += _of_plant(network, i, storage, np.where(runs, flow, 0.0), powers[..., i])
    return total


def _of_plant(
    network: Network, i: int, storage: FloatArray, flow: FloatArray, generated: FloatArray
) -> FloatArray:
    """At each `storage`, with a `flow` in m3/s to draw on."""
    basin, now = network.basins[i], network.conditions[:, i]
    usable = np.minimum(flow, now["max_discharge"])
    limited = np.isfinite(usable)
    widest = usable.max(initial=0.0, where=limited) or 1.0
    storages = np.linspace(max(basin["dead"], basin["power_pool"]), basin["full"], STORAGES)
    steady = Conditions(holds=1.0, held_before=1.0, kept=1.0).record
    case = {"start": storages, "end": storages, "inflow": widest, "release": widest, "seconds": 1.0}
    powers = passages(network.basins, network.plants, i, steady, **case)["power"]
    power = np.full(usable.shape, np.inf)
    power[limited] = usable[limited] / widest * np.interp(storage[limited], storages, powers)
    lacks_water = flow < np.minimum(now["max_discharge"], now["max_release"])
    np.maximum(power, generated, out=power, where=lacks_water)
    return np.asarray(np.minimum(power, now["capacity"], out=power))
