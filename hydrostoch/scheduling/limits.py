"""What a plan leaves out, to be said beside it."""

from contextlib import suppress

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.input_warnings import beyond_dates, set_aside
from hydrostoch.reservoir.analysis.time_step import monthly_only
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import System, named, nodes_of
from hydrostoch.reservoir.engine.timeline import describe_target
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.summary import counted


def plan_warnings(horizon: Horizon, storages: FloatArray, *demands: object) -> list[str]:
    """For a plan that ends its months with `storages` (node, month), in m3."""
    scheme, time = horizon.described, horizon.time
    found = (
        horizon.warnings
        + scheme.warnings()
        + set_aside(scheme, "A plan chooses the release itself")
    )
    for node, ends, stopped in zip(nodes_of(scheme), storages, horizon.stopped, strict=True):
        reservoir, of = node.reservoir, named("of", node.name)
        own = reservoir.operation.target
        if own and (is_supply(own) or isinstance(scheme, System)):
            cure = " To keep it, make it the minimum_flow." if is_supply(own) else ""
            found.append(f"The plan does not hold to the target{of}, {describe_target(own)}.{cure}")
        if stopped.any():
            found.append(
                f"The plant{of} stops in {counted(stopped.sum(), 'month')}, first in "
                f"{months.label(time.first + int(stopped.argmax()))}: even with no generation, the "
                "pool is under min_level."
            )
        excess = ends - _upper_curve(horizon, reservoir)
        if (above := excess > 1e-6 * reservoir.full).any():
            found.append(
                f"The pool{of} stands above its upper curve in {counted(above.sum(), 'month')}, by "
                f"up to {reservoir.show(excess[above].max())}. To keep that room for floods, plan "
                "with a lower full_storage."
            )
    return found + monthly_only(scheme, "A plan") + beyond_dates(time, horizon.scheme, *demands)


def _upper_curve(horizon: Horizon, reservoir: Reservoir) -> FloatArray:
    """In m3; infinite where there is none. A plan does not need a dated one to cover its months."""
    if curve := reservoir.operation.upper_curve:
        with suppress(InputError):
            pool = horizon.time.values(curve, "volume", "length", state=True)
            return reservoir.storages("upper_curve", *pool)
    return np.full(len(horizon.time), np.inf)
