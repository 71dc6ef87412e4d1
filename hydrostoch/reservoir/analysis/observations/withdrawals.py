"""What the study's demands ask of each pool, and the withdrawals that take their place in a replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.description.demands import Demand
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Dated
from hydrostoch.reservoir.description.system import Node, Scheme, named, with_reservoirs
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.reservoir.engine.network import Network


def _asked(network: Network) -> dict[Use, FloatArray]:
    """The m3 in each month of each demand that takes water out, before any cut by stages."""
    return {
        each.use: each.amounts * network.timeline.seconds
        for each in network.demands
        if each.use.way == Way.TAKEN
    }


def asked_of_pools(network: Network) -> FloatArray:
    """(node, month) in m3. A demand with several intakes is taken to ask equally of each."""
    asked = np.zeros((len(network.names), len(network.timeline)))
    for use, volumes in _asked(network).items():
        asked[list(use.places)] += volumes / len(use.places)
    return asked


def with_withdrawals(network: Network, withdrawn: Mapping[int, FloatArray]) -> Scheme:
    """The network's scheme, where the m3 `withdrawn` in each month are taken from some nodes.

    A node's demands share its withdrawal in proportion to what they ask, and each gives back its own
    share as before. One that has other intakes asks them for the rest.
    """
    scheme, names, time = network.scheme, network.names, network.timeline
    if not withdrawn:
        return scheme

    def demand(name: str, volumes: FloatArray, places: list[int], **keys: Any) -> Demand:
        flow = Dated(pd.Series(volumes, months.periods(time.first, len(time))), "m3")
        intakes = tuple(names[i] for i in places) if len(names) > 1 else ()
        return Demand(name=name, flow=flow, taken_from=intakes, **keys)

    def without_withdrawal(node: Node) -> Reservoir:
        given = names.index(node.name) in withdrawn
        return node.reservoir.operated(withdrawal=None) if given else node.reservoir

    of_pools, demands, replaced = asked_of_pools(network), [], set()
    for use, volumes in _asked(network).items():
        others = [i for i in use.places if i not in withdrawn]
        if len(others) == len(use.places):
            continue
        beside = [each for each in _asked(network) if set(each.places) & set(use.places)]
        if (others or len(beside) > 1) and (has_formula(use.amount) or use.limit):
            raise InputError(
                f'A replay cannot tell how much of the observed withdrawal went to "{use.name}", '
                "which has a formula or a limit. Leave out observed.withdrawal, or give that demand "
                "a flow by date."
            )
        replaced.add(use.name)
        returns = {}
        if use.returns_to is not None:
            returns = {"returns_to": names[use.returns_to], "returned": use.returned}
        rest = volumes
        for i in sorted(withdrawn.keys() & use.places):
            taken = withdrawn[i] * ratio(volumes / len(use.places), of_pools[i])
            name = use.name if len(use.places) == 1 else f"{use.name} from {names[i]}"
            demands.append(demand(name, taken, [i], **returns))
            rest = np.maximum(rest - taken, 0)
        if others:
            demands.append(demand(use.name, rest, others, priority=int(use.rank), **returns))
    for i, volumes in withdrawn.items():
        if (unasked := np.where(of_pools[i] > 0, 0.0, volumes)).any():
            demands.append(demand(f"other withdrawal{named('at', names[i])}", unasked, [i]))
    kept = [each for each in scheme.demands if each.name not in replaced]
    scheme = with_reservoirs(scheme.operated(demand=None), without_withdrawal)
    return scheme.replace(demands=kept + demands)
