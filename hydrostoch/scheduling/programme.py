"""Forward dynamic programming over one reservoir's storage, coarse to fine."""

from collections.abc import Callable

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.uses import power_demands
from hydrostoch.scheduling.horizon import Horizon, Operated

# The cost of a month, given the most power (W) that is at hand. It never rises with that power.
Cost = Callable[[int, FloatArray], FloatArray]


def powers_between(horizon: Horizon, t: slice, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """The most power that a passage between two storages gives; NaN if there is not the water."""
    passage = horizon.passage(starts, ends, -1.0, t)
    possible = (
        passage["outflow"] >= horizon.duties[1, t] - 1e-10 * horizon.network.basins["full"][0]
    )
    return np.where(
        possible, np.minimum(passage["power"], horizon.conditions["capacity"][0, t]), np.nan
    )


def best_path(horizon: Horizon, cost: Cost, grids: FloatArray) -> tuple[FloatArray, float]:
    """The cheapest choice of one end storage from each of `grids[month]`, and its cost."""
    ends = np.transpose(grids)  # (storage, month)
    starts = np.c_[np.full(len(ends), horizon.network.basins["initial"][0]), ends[:, :-1]]
    so_far, choices = np.zeros(len(ends)), []
    for first in range(0, len(grids), 12):  # a year at once is quick, and needs little memory
        year = slice(first, first + 12)
        powers = powers_between(horizon, year, starts[:, None, year], ends[:, year])
        barred, powers = np.where(np.isnan(powers), np.inf, 0.0), np.nan_to_num(powers)
        for k in range(powers.shape[2]):
            totals = so_far[:, None] + barred[..., k] + cost(first + k, powers[..., k])
            choices.append(totals.argmin(axis=0))
            so_far = totals.min(axis=0)
    at, path = int(so_far.argmin()), np.empty(len(grids))
    for t in reversed(range(len(grids))):
        path[t], at = grids[t][at], choices[t][at]
    return path, float(so_far.min())


def optimal_powers(
    horizon: Horizon, cost: Cost, precision: float = 1e-7
) -> tuple[FloatArray, FloatArray]:
    """The power at hand in each month of the best path, and the path.

    The first grid spans all storages up to those of no generation; each later one is a narrower
    corridor about the best path, down to `precision` of the live storage.
    """
    highest, floors = horizon.idle["end"][0], horizon.floors()[0]
    span = float(horizon.network.live[0])
    path, least = best_path(horizon, cost, np.linspace(highest, floors, 48).T)
    width, offsets = span / 24, np.linspace(1, -1, 17)
    for _ in range(200):
        if width <= precision * span:
            break
        grids = np.clip(path[:, None] + width * offsets, floors[:, None], highest[:, None])
        better, total = best_path(horizon, cost, grids)
        # Narrow the corridor only when the path no longer presses on its sides.
        if total >= least or np.abs(better - path).max() < 0.9 * width:
            width /= 3
        path, least = better, total
    starts = np.r_[horizon.network.basins["initial"][0], path[:-1]]
    return np.nan_to_num(powers_between(horizon, slice(None), starts, path)), path


def coarse_optimum(
    horizon: Horizon, cost: Cost, most: FloatArray | float = np.inf
) -> Operated | None:
    """Where a linear programme should start, with no more than `most` W.

    A varying head makes local optima. For one reservoir, a grid of storages finds the best of them.
    """
    if len(horizon.nodes) > 1 or horizon.network.plants["fixed_head"][0]:
        return None
    if power_demands(horizon.scheme):  # of which the grid knows nothing
        return None
    return horizon.simulate(np.minimum(optimal_powers(horizon, cost, precision=1e-3)[0], most))
