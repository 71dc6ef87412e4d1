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
    """The change to make in a later period's generation, in the unit of the stored energies.

    It is gain x (actual - planned stored energy - the changes already `pending`), or zero if that
    lies within the dead band. As printed, the rule would generate more when short of water.
    """
    change = share("gain", gain) * (actual - planned - sum(pending))
    return change if abs(change) > finite_number("dead_band", dead_band) else 0.0


def stored_energy(network: Network, storage: float) -> float:
    """Joules from drawing `storage` down to dead, at the least tailwater and the best efficiency."""
    basin, house = StateTable(Basin, network.basins)[0], StateTable(Powerhouse, network.plants)[0]
    volumes = np.linspace(basin.dead, storage, 50)
    heads = house.level_weight * (level_of(basin, volumes) - house.tailwater[0]) + house.head_offset
    return float(house.best_weight * np.trapezoid(heads, volumes))
