"""What each link carried, and the energy that it gave or took."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.links import Link
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.varying import unit_in
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.summary import Table
from hydrostoch.units import Unit, parse_unit

JOULES_IN_A_GWH = 3.6e12


def links_of(network: Network) -> dict[int, Link]:
    """By their numbers among the nodes."""
    nodes = nodes_of(network.scheme)
    return {i: node.link for i, node in enumerate(nodes) if isinstance(node, LinkNode)}


def flow_unit_of(link: Link, network: Network) -> Unit:
    """That of its capacity or its duty; or else the unit of storage, a month."""
    given = link.capacity or link.flow
    if given is None:
        return parse_unit(network.scheme.volume_unit, "volume")
    return unit_in(given, "rate", "volume")


def link_flows(
    network: Network, inflows: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, str]]:
    """What enters each link, from the m3 that come to each (..., step, node); and the units."""
    flows, units, steps = {}, {}, network.steps
    for i, link in links_of(network).items():
        unit = flow_unit_of(link, network)
        per_step = steps["seconds"] if unit.kind == "rate" else 1.0
        flows[link.name] = inflows[..., i] / (unit.size * per_step)
        units[link.name] = unit.name
    return flows, units


def link_tables(network: Network, totals: RecordArray) -> dict[str, Table]:
    """The means of the whole years, over all the traces."""
    if not (links := links_of(network)):
        return {}
    scheme, years = network.scheme, network.timeline.annual_months / 12
    own = totals[:, [network.node_columns[i] for i in links]]

    def a_year(name: str, size: float) -> FloatArray:
        return np.asarray(own[name].mean(axis=0) / (size * years))

    columns: dict[str, object] = {
        "from": [link.taken_from for link in links.values()],
        "to": [link.flows_to for link in links.values()],
        f"carried [{scheme.volume_unit}/year]": a_year("carried", scheme.volume_size),
    }
    if any(link.plant for link in links.values()):
        columns["generated [GWh/year]"] = a_year("energy", JOULES_IN_A_GWH)
    if any(link.pump for link in links.values()):
        columns["pumped [GWh/year]"] = a_year("pumping", JOULES_IN_A_GWH)
    names = pd.Index([link.name for link in links.values()], name="link")
    return {"links": Table("Each link", pd.DataFrame(columns, names))}
