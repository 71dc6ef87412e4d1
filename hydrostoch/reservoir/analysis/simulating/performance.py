"""Reliability, resilience and vulnerability from the totals of many traces."""

import numpy as np
import pandas as pd
from scipy import special

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.analysis.simulating.link_tables import link_tables
from hydrostoch.reservoir.description.system import named, named_nodes, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.uses import TARGET, power_demands
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.resolved import Asked
from hydrostoch.summary import Table, counted, percent
from hydrostoch.units import GWH

CONFIDENCE = 0.95
Z = float(special.ndtri((1 + CONFIDENCE) / 2))
Estimate = tuple[float, float, float]  # value, and the ends of its Monte Carlo interval
Measures = dict[str, tuple[Estimate, str]]  # by name, each with its unit


def ratio_estimate(
    top: FloatArray, bottom: FloatArray | float, most: float = np.inf, least: float = 0.0
) -> Estimate:
    """sum(top) / sum(bottom) over independent traces, with a delta-method interval."""
    bottom = np.broadcast_to(np.asarray(bottom, dtype=float), top.shape)
    if not bottom.any():
        return np.nan, np.nan, np.nan
    value = float(top.sum() / bottom.sum())
    if np.count_nonzero(bottom) < 2:
        return value, np.nan, np.nan
    error = Z * float(np.std(top - value * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean())
    return value, max(value - error, least), min(value + error, most)


def share_estimate(hits: int, cases: int) -> Estimate:
    """A share of traces, with Wilson's interval, which stays honest at 0 and 1."""
    p, k = hits / cases, Z * Z / cases
    centre, error = (p + k / 2) / (1 + k), np.sqrt(k * p * (1 - p) + k * k / 4) / (1 + k)
    return p, min(float(centre - error), p), max(float(centre + error), p)


def failure_estimate(failed: FloatArray, chances: FloatArray | float) -> Estimate:
    """The share of `chances` that failed. With none seen, whole traces bound it."""
    if not np.any(chances):
        return np.nan, np.nan, np.nan
    if not failed.any() and len(failed) > 1:
        return share_estimate(0, len(failed))
    return ratio_estimate(failed, chances, 1.0)


def reliability_estimate(failed: FloatArray, chances: FloatArray | float) -> Estimate:
    value, low, high = failure_estimate(failed, chances)
    return 1 - value, 1 - high, 1 - low


def interval_ranks(count: int, level: float) -> tuple[int, int]:
    """Where, among so many sorted values, the interval of a quantile begins and ends."""
    spread = Z * np.sqrt(count * level * (1 - level))
    return int(np.floor(count * level - spread)) - 1, int(np.ceil(count * level + spread))


def quantile_estimate(values: FloatArray, level: float) -> Estimate:
    """The value that a share 1 - `level` of traces reach, with an interval from order statistics.

    An end is NaN where there are too few traces to bound it.
    """
    ordered, n = np.sort(values), len(values)
    low, high = interval_ranks(n, level)
    value = float(ordered[min(int(n * level + 1e-9), n - 1)])
    return value, ordered[low] if low >= 0 else np.nan, ordered[high] if high < n else np.nan


def demanding(demand: FloatArray, time: Timeline) -> tuple[int, int]:
    """How many periods, and how many whole years, ask for anything. Only these can be met."""
    months = np.flatnonzero(demand)
    years = np.unique(months[months < time.annual_months] // 12)
    return int(time.periods_by_month[months].sum()), len(years)


def chances_of(
    totals: RecordArray, demand: FloatArray, time: Timeline
) -> tuple[FloatArray, FloatArray]:
    """As `demanding`, for each trace: a stage may ask for nothing."""
    counted = totals["asked_months"], totals["asked_years"]
    months, years = (
        np.where(np.isnan(own), usual, own)
        for own, usual in zip(counted, demanding(demand, time), strict=True)
    )
    return months, years


def time_reliability(network: Network, totals: RecordArray, asked: Asked) -> Estimate:
    own = totals[:, asked.column]
    return reliability_estimate(
        own["failed_months"], chances_of(own, asked.amounts, network.timeline)[0]
    )


def _delivery_name(of_water: bool) -> str:
    return "volumetric_reliability" if of_water else "energy_reliability"


def _service(
    network: Network,
    every: RecordArray,
    column: int,
    demand: FloatArray,
    deliveries: dict[str, list[int]] | None = None,
) -> Measures:
    """How reliably one `column` of the totals is met, in the months that have a `demand`.

    `deliveries` names the columns that are added for each share delivered; by default, that one.
    """
    totals, time = every[:, column], network.timeline
    months, operating_years = chances_of(totals, demand, time)
    failed = totals["failed_months"]
    sound = share_estimate(int((failed == 0).sum()), len(totals))
    delivered: Measures = {}
    for name, columns in (deliveries or {_delivery_name(network.supply): [column]}).items():
        lacking, asked = (every[key][:, columns].sum(axis=1) for key in ("shortfall", "demanded"))
        delivered[name] = reliability_estimate(lacking, asked), "of demand"
    rows: Measures = {
        "no_failure": (sound, "of traces"),
        "time_reliability": (reliability_estimate(failed, months), f"of {time.period}s"),
        "annual_reliability": (
            reliability_estimate(totals["failed_years"], operating_years),
            "of years",
        ),
        **delivered,
        "resilience": (ratio_estimate(totals["events"], failed, 1), f"per failed {time.period}"),
        "vulnerability": (
            ratio_estimate(totals["worst_deficits"], totals["events"], 1),
            "of target",
        ),
        "longest_failure": (ratio_estimate(totals["longest"], 1), f"{time.period}s"),
    }
    if len(totals) == 1:
        del rows["no_failure"]
    return rows


def _power_columns(network: Network, node: int | None) -> list[int]:
    """Those of the totals whose deliveries make up the firm energy of a node, or else of the whole."""
    if node is not None:
        return [] if network.supply else [network.node_columns[node]]
    if network.supply and not power_demands(network.scheme):
        return []
    others = [network.of(use).column for use in network.uses.powers if not use.promised]
    return others if network.supply else [0, *others]


def _performance(
    network: Network, every: RecordArray, node: int | None, service: Measures
) -> pd.DataFrame:
    """The measures of `service`, and the energy and spill of one node, or else of the whole."""
    totals, rows = every[:, 0 if node is None else network.node_columns[node]], dict(service)
    time, years = network.timeline, network.timeline.years
    reservoir = network.scheme if node is None else nodes_of(network.scheme)[node].reservoir
    for asked in network.demands if node is not None or len(network.names) == 1 else ():
        if asked.use.key in ("minimum_flow", "withdrawal") and asked.use.places == (node or 0,):
            rows[f"{asked.use.key}_reliability"] = (
                time_reliability(network, every, asked),
                f"of {time.period}s",
            )
    if reservoir.has_plant:
        energies = {"mean_energy": totals["energy"]}
        if columns := _power_columns(network, node):
            powers = every[:, columns]
            firm = (powers["demanded_in_years"] - powers["shortfall_in_years"]).sum(axis=1)
            extra = totals["energy"] - firm
            energies["firm_energy"] = firm
            energies["secondary_energy"] = np.where(extra > 1e-9 * firm, extra, 0.0)
        for name, energy in (energies | {"spill_energy": totals["spill_energy"]}).items():
            rows[name] = (ratio_estimate(energy, years * GWH), "GWh/year")
    if node is None and network.reaches["pump_weight"].any():
        rows["pumping_energy"] = (ratio_estimate(totals["pumping"], years * GWH), "GWh/year")
        if reservoir.has_plant:
            net = ratio_estimate(totals["energy"] - totals["pumping"], years * GWH, least=-np.inf)
            rows["net_energy"] = (net, "GWh/year")
    spill = ratio_estimate(totals["spill"], years * network.scheme.volume_size)
    rows["mean_spill"] = (spill, f"{network.scheme.volume_unit}/year")
    return pd.DataFrame(
        [(*estimate, unit) for estimate, unit in rows.values()],
        pd.Index(list(rows), name="measure"),
        ["value", "low", "high", "unit"],
    )


def whole_performance(network: Network, totals: RecordArray) -> pd.DataFrame:
    """Each measure's value, 95% Monte Carlo interval (low, high) and unit, from `network.run`.

    They are of all demands and targets together: a period fails if any of them does. The volumetric
    reliability is all water delivered over all that is demanded, and that of energy is apart.
    """
    if not network.all_uses_column:
        return promised_performance(network, totals)
    deliveries: dict[str, list[int]] = {_delivery_name(network.supply): []}
    for each in network.served:
        deliveries.setdefault(_delivery_name(each.use.is_water), []).append(each.column)
    any_asks = np.any([each.amounts for each in network.served], axis=0)
    service = _service(network, totals, network.all_uses_column, any_asks, deliveries)
    return _performance(network, totals, None, service)


def promised_performance(network: Network, totals: RecordArray) -> pd.DataFrame:
    """As `whole_performance`, but the reliabilities are of the promised target or demand alone."""
    return _performance(network, totals, None, _service(network, totals, 0, network.pattern))


def years_sentence(time: Timeline) -> str:
    """What the annual figures are made of, where that is not simply the run."""
    if len(time) < 12:
        return (
            "The run is shorter than a year, so its annual figures are scaled up from its months."
        )
    if rest := len(time) - time.annual_months:
        whole = counted(len(time) // 12, "whole year")
        return f"Annual figures are of the {whole}, without the last {counted(rest, 'month')}."
    return ""


def shortage_warnings(network: Network, totals: RecordArray) -> list[str]:
    """No rule looks ahead to the river's later needs, or knows the inflows that are to come."""
    found = []
    for asked in network.demands:
        i, missed = asked.use.places[0], 1 - time_reliability(network, totals, asked)[0]
        if asked.use.key == "minimum_flow" and missed > 0 and network.live[i] > 0:
            cure = "Deeper cuts by stages" if network.scheme.demands else "A higher lower_curve"
            found.append(
                f"The minimum flow{named('at', network.names[i])} is missed in {percent(missed)} "
                f"of the {network.timeline.period}s. {cure} would keep more water for it."
            )
    return found


def plant_tables(network: Network, totals: RecordArray) -> dict[str, Table]:
    """The measures of each reservoir of a system, and of each link."""
    columns, units = {}, dict[str, str]()
    own = {asked.column: asked.amounts for asked in network.asked if asked.use.key == TARGET}
    for i, node in enumerate(named_nodes(network.scheme)):
        if network.are_links[i]:
            continue
        column, nothing = network.node_columns[i], 0 * network.pattern
        target = own.get(column, nothing) if node.reservoir.operation.target else nothing
        table = _performance(network, totals, i, _service(network, totals, column, target))
        if not target.any():  # reliability means nothing without a target
            table = table.filter(regex="^(mean|spill|minimum_flow|withdrawal)_", axis=0)
        columns[node.name] = table["value"]
        units |= dict(table["unit"])
    if not columns:
        return {}
    frame = pd.DataFrame(columns).reindex(list(units)).rename_axis("measure")
    by_plant = frame.rename(lambda name: f"{name.replace('_', ' ')} [{units[name]}]").T
    frame.insert(len(columns), "unit", list(units.values()), allow_duplicates=True)
    caption = "Each reservoir, against any target of its own"
    if len(columns) <= len(units):
        return {"plants": Table(caption, frame)} | link_tables(network, totals)
    # A column for each of many reservoirs would not fit a page.
    by_plant = by_plant.rename_axis(index="reservoir", columns=None)
    return {"plants": Table(caption, frame, shown=by_plant)} | link_tables(network, totals)
