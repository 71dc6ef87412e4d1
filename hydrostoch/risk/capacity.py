"""What the plants could give at a peak, in each month of some traces."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.layout import Basin, level_of
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.physics.slopes import passages
from hydrostoch.reservoir.engine.runtime.states import StateTable

STORAGES = 200  # at which a plant's output is worked out


def capacities_of(
    network: Network, ends: FloatArray, lowest: FloatArray, powers: FloatArray
) -> FloatArray:
    """(trace, month): the W that the plants in service could give at that month's lowest head.

    A plant draws on its own pool, or that which its link leaves, and on those above it. With no
    stored water to draw on, it gives only what it generated. The arguments are those of `Operating`.
    """
    basins, total = network.basins, np.zeros(ends.shape[:2])
    above: dict[int, FloatArray | float] = {}  # m3/s that the pools above a node could send it

    def starts(i: int) -> FloatArray:
        return np.insert(ends[:, :-1, i], 0, basins["initial"][i], axis=1)

    for i, (link, now) in enumerate(zip(network.reaches, network.conditions.T, strict=True)):
        pool, below = int(link["intake"]) if network.are_links[i] else i, int(link["below"])
        basin, hair = basins[pool], 1e-9 * basins["full"][pool]
        stored = np.where(lowest[..., pool] > basin["dead"] + hair, np.inf, above.get(pool, 0.0))
        if pool != i:  # what is not stored in plenty has been counted for the river
            stored = np.where(np.isinf(stored), np.inf, 0.0)
        flow = np.minimum(stored, now["max_release"])
        if pool <= i:  # water that goes round a loop adds nothing
            above[below] = above.get(below, 0.0) + flow * link["gain"]
        if network.plants["exists"][i]:
            least = basins["power_pool"][i]
            flow = np.where((least == 0) | (lowest[..., i] > least + hair), flow, 0.0)
            storage, far_level = np.minimum(starts(pool), lowest[..., pool]), None
            if pool != i and link["backwater"]:
                fullest = np.maximum(starts(below), ends[..., below])
                far_level = level_of(StateTable(Basin, basins)[below], fullest)
            total += _of_plant(network, (i, pool), storage, far_level, flow, powers[..., i])
    return total


def _of_plant(
    network: Network,
    nodes: tuple[int, int],
    storage: FloatArray,
    far_level: FloatArray | None,
    flow: FloatArray,
    generated: FloatArray,
) -> FloatArray:
    """The plant of the first of `nodes`, at each `storage` of the second, with m3/s to draw on.

    A link's plant may have the `far_level` of its other end as its tailwater.
    """
    i, pool = nodes
    basins, now = network.basins[[pool]], network.conditions[:, i]
    basins["power_pool"] = network.basins["power_pool"][i]
    basin = basins[0]
    usable = np.minimum(flow, now["max_discharge"])
    limited = np.isfinite(usable)
    widest = usable.max(initial=0.0, where=limited) or 1.0
    storages = np.linspace(max(basin["dead"], basin["power_pool"]), basin["full"], STORAGES)
    steady = Conditions(holds=1.0, held_before=1.0, kept=1.0).record
    case = {"start": storages, "end": storages, "inflow": widest, "release": widest, "seconds": 1.0}

    def over(tailwater: float) -> FloatArray:
        found = passages(basins, network.plants[[i]], 0, steady, backwater=tailwater, **case)
        return np.asarray(np.interp(storage[limited], storages, found["power"]))

    if far_level is None:
        at_widest = over(-np.inf)
    else:
        low, high = far_level.min(), far_level.max()
        share = (far_level[limited] - low) / (high - low or 1.0)
        at_widest = (1 - share) * over(low) + share * over(high)
    power = np.full(usable.shape, np.inf)
    power[limited] = usable[limited] / widest * at_widest
    lacks_water = flow < np.minimum(now["max_discharge"], now["max_release"])
    np.maximum(power, generated, out=power, where=lacks_water)
    return np.asarray(np.minimum(power, now["capacity"], out=power))
