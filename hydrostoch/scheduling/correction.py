"""The rule of the thesis's Appendix A1 for correcting a plan, with its sign mended."""

from collections.abc import Sequence

import numpy as np

from hydrostoch.errors import finite_number, share
from hydrostoch.reservoir.engine.layout import Basin, Powerhouse, level_of
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.runtime.states import StateTable


def correction(
    actual: float,
    planned: float,
    pending: Sequence[float] = (),
    gain: float = 0.5,
    dead_band: float = 0.0,
) -> float:
    """Find the change to a later month's generation that brings a reservoir back to its plan.

    It is gain x (actual - planned - the changes already pending), by the thesis's Appendix A1. The
    sign is mended: as printed, the rule would generate more when short of water.

    Parameters
    ----------
    actual, planned : float
        The stored energy, in any one unit.
    pending : sequence of float
        Changes that have been ordered, and not yet made.
    gain : float
        The share of the error to correct, from 0 to 1.
    dead_band : float
        A change of this size or less is not made.

    Returns
    -------
    float
        In the unit of the stored energy. A negative change is a cut.

    Examples
    --------
    >>> hs.correction(actual=80, planned=100, pending=[-4])
    -8.0
    """
    change = share("gain", gain) * (actual - planned - sum(pending))
    return change if abs(change) > finite_number("dead_band", dead_band) else 0.0


def stored_energy(network: Network, storage: float) -> float:
    """Joules from drawing `storage` down to dead, at the least tailwater and the best efficiency."""
    basin, house = StateTable(Basin, network.basins)[0], StateTable(Powerhouse, network.plants)[0]
    volumes = np.linspace(basin.dead, storage, 50)
    heads = house.level_weight * (level_of(basin, volumes) - house.tailwater[0]) + house.head_offset
    return float(house.best_weight * np.trapezoid(heads, volumes))
