"""The columns of a result, step by step: those of one node, and those of the whole river."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, named_nodes, nodes_of
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.engine.accounts.history import HISTORY, History, stored
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.units import MW, parse_unit


class Readout(NamedTuple):
    """One column. An ensemble's may be large, so it is worked out only when it is wanted."""

    unit: str
    values: Callable[[], FloatArray]  # (trace, step)


def traces_frame(
    columns: dict[str, FloatArray], units: dict[str, str], index: pd.Index, by_trace: bool
) -> pd.DataFrame:
    """Arrays of (trace, step) as a table."""
    if by_trace:
        traces = range(len(next(iter(columns.values()))))
        index = pd.MultiIndex.from_product([traces, index], names=["trace", index.name])
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    frame.attrs["units"] = units
    return frame


def frame_of(columns: Mapping[str, Readout], index: pd.Index, by_trace: bool) -> pd.DataFrame:
    values = {name: column.values() for name, column in columns.items()}
    return traces_frame(values, {name: own.unit for name, own in columns.items()}, index, by_trace)


def with_each_node(scheme: Scheme, to_frame: Callable[[str | None], pd.DataFrame]) -> pd.DataFrame:
    """The whole's columns, and then each node's under its name, as in "Furnas storage"."""
    frames = [to_frame(None)]
    units = dict(frames[0].attrs["units"])
    for node in named_nodes(scheme):
        own = to_frame(node.name).dropna(axis=1, how="all")
        units |= {f"{node.name} {name}": own.attrs["units"][name] for name in own}
        frames.append(own.add_prefix(f"{node.name} "))
    whole = pd.concat(frames, axis=1)
    whole.attrs = {"units": units}
    return whole


def column_units(network: Network, i: int, power_unit: str = "MW") -> dict[str, str]:
    """The columns that a node's results show, each with its unit."""
    reservoir, demands = nodes_of(network.scheme)[i].reservoir, network.uses.demands
    volume = (reservoir if reservoir.full else network.scheme).volume_unit
    here = {use.way for use in demands if i in use.places}
    feeds = min(network.reaches["below"][i], network.reaches["spills_to"][i]) < len(network.names)
    apart = network.spills_apart[i]
    # Water may pass the node outside its release: for a use at the node, or for one below it.
    passes_for_here = here & {Way.KEPT, Way.BYPASS} or (
        Way.SUPPLIED in here and network.uses.powers
    )
    passes_for_below = feeds and (reservoir.plant or network.live[i] > 0 or apart)
    optional = {
        "seepage": reservoir.seepage_share or reservoir.seepage != "0 m3/s",
        "withdrawal": Way.TAKEN in here,
        "outlet": not reservoir.is_dam or passes_for_here or passes_for_below,
        "bank": reservoir.bank_storage,
        "bypass": Way.BYPASS in here,
        "diverted": apart,
        "returned": any(use.returns_to == i for use in demands),
        "seeped_in": (network.reaches["seeps_to"] == i).any(),
        "into_links": (network.reaches["intake"] == i).any(),
    }
    names = ["inflow", "evaporation", "release", "spill", "storage"]
    units = dict.fromkeys(names, volume) | dict.fromkeys(["level", "head"], reservoir.level_unit)
    powers = ["power", "pumping"] if network.reaches["pump_weight"][i] else ["power"]
    return (
        units
        | dict.fromkeys(powers, power_unit)
        | {name: volume for name in optional if optional[name]}
    )


def history_column(reservoir: Reservoir, history: FloatArray, name: str, unit: str) -> FloatArray:
    """One column of a history, in `unit`; NaN where the reservoir has no such thing.

    What passes a gauge or an intake unasked is shown with the outlet's flow, since it is not spill.
    """
    values = stored(history) if name == "storage" else history[..., HISTORY.index(name)]
    if name == "outlet" and not reservoir.is_dam:
        values = values + history[..., HISTORY.index("spill")]
    if name == "spill" and not reservoir.is_dam:
        values = np.zeros_like(values)
    no_level = name == "level" and not (reservoir.has_levels or reservoir.level)
    if no_level or (name in ("head", "power") and not reservoir.plant):
        return np.full_like(values, np.nan)
    return values / parse_unit(unit, "volume", "length", "power").size


def node_columns(
    network: Network, history: History, i: int, power_unit: str = "MW"
) -> dict[str, Readout]:
    """In the node's own units."""
    reservoir, own = nodes_of(network.scheme)[i].reservoir, history.nodes[:, :, i]
    return {
        name: Readout(unit, partial(history_column, reservoir, own, name, unit))
        for name, unit in column_units(network, i, power_unit).items()
    }


def whole_columns(network: Network, history: History) -> dict[str, Readout]:
    """The river's balance. Its "withdrawal" is net of what the demands give back.

    Its "seepage" is what leaves the system in that way, with the losses of links.
    """
    scheme = network.scheme
    volumes: dict[str, Callable[[], FloatArray]] = {
        "inflow": lambda: _from_outside(network, history),
        "evaporation": lambda: history["evaporation"],
        "seepage": lambda: (
            history["seepage"] - history["seeped_in"] + _lost_in_links(network, history)
        ),
        "withdrawal": lambda: history["withdrawal"] - history["returned"],
        "outflow": lambda: _sent(network, history, to_sea=True),
        "storage": lambda: stored(history.nodes),
        "in_transit": lambda: history["transit"],
    }
    if any(node.reservoir.bank_storage for node in nodes_of(scheme)):
        volumes["bank"] = lambda: history["bank"]

    def summed(by_node: Callable[[], FloatArray], unit: str, size: float) -> Readout:
        return Readout(unit, lambda: by_node().sum(axis=2) / size)

    unit, size = scheme.volume_unit, scheme.volume_size
    columns = {name: summed(by_node, unit, size) for name, by_node in volumes.items()}
    columns["power"] = summed(lambda: history["power"], "MW", MW)
    if network.reaches["pump_weight"].any():
        columns["pumping"] = summed(lambda: history["pumping"], "MW", MW)
    return columns


def _sent(network: Network, history: History, to_sea: bool) -> FloatArray:
    """What each node sent out of the system, or else to other nodes."""
    links = network.reaches
    by_main = history["release"] + history["outlet"] + history["spill"] - history["diverted"]
    main, side = ((links[route] == len(links)) == to_sea for route in ("below", "spills_to"))
    return np.asarray(by_main * main + history["diverted"] * side)


def _lost_in_links(network: Network, history: History) -> FloatArray:
    return np.asarray(_sent(network, history, to_sea=False) * (1 - network.reaches["gain"]))


def _from_outside(network: Network, history: History) -> FloatArray:
    """What the nodes received, less what others sent them."""
    links = network.reaches
    first = history["release"] + history["outlet"] + history["spill"]
    steady = links["gain"] * first[:, :1] / network.steps["seconds"][0]
    before = np.where(links["steady"], steady, links["initial_outflow"]) * links["delay"]
    sent_on = np.diff(history["transit"], axis=1, prepend=before)
    arrived = _sent(network, history, to_sea=False) - _lost_in_links(network, history) - sent_on
    beside = history["returned"] + history["seeped_in"] + history["into_links"]
    return np.asarray(history["inflow"] - arrived - beside)


def monthly_history(history: FloatArray, steps: RecordArray) -> FloatArray:
    """A history by month: volumes are summed, rates are averaged, and states are the last."""
    rates = np.isin(HISTORY, ("head", "power", "pumping", "target", "delivered"))
    states = np.isin(HISTORY, ("end", "sediment", "level", "transit"))
    weights = np.where(rates, steps["share"][:, None], 1.0)
    weights = np.where(states, steps["closes_month"][:, None], weights)[:, None]
    return np.add.reduceat(history * weights, np.flatnonzero(steps["opens_month"]), axis=1)
