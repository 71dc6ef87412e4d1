"""The constraints that every schedule must be seen to keep in the simulator."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.optimum.window import uses_served
from hydrostoch.reservoir.description.uses import power_demands
from hydrostoch.reservoir.engine.physics.hydraulics import MET
from hydrostoch.scheduling.horizon import Horizon, Operated
from hydrostoch.summary import short
from hydrostoch.units import MW


def _breach(horizon: Horizon, history: Operated) -> str | None:
    """The first constraint that a history fails, and its month.

    The simulator itself lets no plan draw a pool under its lower curve.
    """
    network, scheme, slack, found = horizon.network, horizon.scheme, horizon.slack, []
    for use, asked, got in zip(uses_served(network), history.asked, history.got, strict=True):
        if use.promised:
            continue
        name = f"{use.key.replace('_', ' ')} of {network.names[use.places[0]]}"
        name = {"demands": f'demand "{use.name}"', "links": f'duty of "{use.name}"'}.get(
            use.key, name
        )
        fails = np.flatnonzero(got < (asked - slack.max() if use.is_water else asked * MET))
        found += [(t, name, use.is_water, got[t], asked[t]) for t in fails[:1]]
    last, ends, wanted = len(horizon.time) - 1, history["end"][:, -1], horizon.ends
    lacking = (wanted > network.basins["dead"]) & (ends < wanted - slack)
    for j in np.flatnonzero(horizon.must_end & lacking):
        found.append((last, f"end storage of {network.names[j]}", True, ends[j], wanted[j]))
    if not found:
        return None
    t, name, is_water, *amounts = min(found, key=lambda fault: fault[0])
    size, unit = (scheme.volume_size, scheme.volume_unit) if is_water else (MW, "MW")
    got, needed = (f"{short(amount / size, 5)} {unit}" for amount in amounts)
    return f"the {name} fails in {months.label(horizon.time.first + t)}: {got} against {needed}"


def require_feasible(horizon: Horizon) -> None:
    if problem := _breach(horizon, horizon.idle):
        but = " but for the demands" if power_demands(horizon.scheme) else ""
        raise InfeasibleError(
            f"No schedule exists: even with no generation{but}, {problem}. Lower that requirement "
            "(--end-storage, for the end), or start with more water."
        )


def confirmed(horizon: Horizon, history: Operated, powers: FloatArray) -> Operated:
    """The history of a plan, once it is seen to keep the constraints and give the planned W."""
    problem = _breach(horizon, history)
    for _, t in np.argwhere(history["power"] < powers - 1e-4 * max(powers.max(), 1.0))[:1]:
        problem = problem or f"the planned power fails in {months.label(horizon.time.first + t)}"
    if problem:
        require_feasible(horizon)
        raise InfeasibleError(f"No schedule was found that holds in the simulator: {problem}.")
    return history
