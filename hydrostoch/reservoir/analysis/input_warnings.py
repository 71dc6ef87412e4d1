"""Inputs that are possible, but more likely a slip."""

import numpy as np

from hydrostoch.flows.ensemble import Flows
from hydrostoch.reservoir.description.fields import Monthly
from hydrostoch.reservoir.description.system import System
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.units import MW


def input_warnings(network: Network, target: str | Monthly, flows: Flows) -> list[str]:
    found, scheme = [], network.scheme
    if network.timeline.target(target).max() > network.capacity:
        found.append(
            f"The target is above the installed capacity of {network.capacity / MW:g} MW, so no "
            "flow can meet it."
        )
    if scheme.initial < scheme.dead:
        found.append("Storage starts below dead storage. Was a level given as a storage?")
    if isinstance(scheme, System):
        means = np.nanmean(flows.values.reshape(-1, len(flows.sites)), axis=0)
        for node, inflow in zip(scheme.downstream_order(), network.weights @ means, strict=True):
            if inflow < 0:
                found.append(
                    f"The local inflow of {node.name} is negative on average. Check its weights."
                )
    return found
