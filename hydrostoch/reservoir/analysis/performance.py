"""Reliability, resilience and vulnerability from the totals of many traces."""

import numpy as np
import pandas as pd
from scipy import special

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.system import Scheme, System, named, nodes_of
from hydrostoch.reservoir.engine.layout import MINIMUM_FLOW
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.timeline import Timeline
from hydrostoch.summary import Table, percent
from hydrostoch.units import GWH

CONFIDENCE = 0.95
Z = float(special.ndtri((1 + CONFIDENCE) / 2))
Estimate = tuple[float, float, float]  # value, and the ends of its Monte Carlo interval


def ratio_estimate(top: FloatArray, bottom: FloatArray | float, most: float = np.inf) -> Estimate:
    """sum(top) / sum(bottom) over independent traces, with a delta-method interval."""
    bottom = np.broadcast_to(np.asarray(bottom, dtype=float), top.shape)
    if not bottom.any():
        return np.nan, np.nan, np.nan
    value = float(top.sum() / bottom.sum())
    if np.count_nonzero(bottom) < 2:
        return value, np.nan, np.nan
    error = Z * float(np.std(top - value * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean())
    return value, max(value - error, 0.0), min(value + error, most)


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


def quantile_estimate(values: FloatArray, level: float) -> Estimate:
    """The value that a share 1 - `level` of traces reach, with an interval from order statistics.

    An end is NaN where there are too few traces to bound it.
    """
    ordered, n = np.sort(values), len(values)
    spread = Z * np.sqrt(n * level * (1 - level))
    low, high = int(np.floor(n * level - spread)) - 1, int(np.ceil(n * level + spread))
    value = float(ordered[min(int(n * level + 1e-9), n - 1)])
    return value, ordered[low] if low >= 0 else np.nan, ordered[high] if high < n else np.nan


def demanding(demand: FloatArray, time: Timeline) -> tuple[int, int]:
    """How many periods, and how many operating years, ask for anything. Only these can be met."""
    months = np.flatnonzero(demand)
    return int(time.periods_by_month[months].sum()), len(np.unique(months // 12))


def performance(
    totals: RecordArray, time: Timeline, reservoir: Scheme, supply: bool, demand: FloatArray
) -> pd.DataFrame:
    """Each measure's value, 95% Monte Carlo interval (low, high) and unit, at each month's `demand`."""
    months, operating_years = demanding(demand, time)
    failed, years = totals["failed_months"], len(time) / 12
    sound = share_estimate(int((failed == 0).sum()), len(totals))
    delivery = "volumetric_reliability" if supply else "energy_reliability"
    rows: dict[str, tuple[Estimate, str]] = {
        "no_failure": (sound, "of traces"),
        "time_reliability": (reliability_estimate(failed, months), f"of {time.period}s"),
        "annual_reliability": (
            reliability_estimate(totals["failed_years"], operating_years),
            "of years",
        ),
        delivery: (reliability_estimate(totals["shortfall"], totals["demanded"]), "of demand"),
        "resilience": (ratio_estimate(totals["events"], failed, 1), f"per failed {time.period}"),
        "vulnerability": (
            ratio_estimate(totals["worst_deficits"], totals["events"], 1),
            "of target",
        ),
        "longest_failure": (ratio_estimate(totals["longest"], 1), f"{time.period}s"),
    }
    for use, name in enumerate(("minimum_flow", "withdrawal")):
        if asked := getattr(reservoir.operation, name):
            chances = demanding(time.target(asked), time)[0]
            estimate = reliability_estimate(totals["use_failures"][:, use], chances)
            rows[f"{name}_reliability"] = (estimate, f"of {time.period}s")
    if reservoir.has_plant:
        energies = {"mean_energy": totals["energy"]}
        if not supply:
            firm = totals["demanded"] - totals["shortfall"]
            extra = totals["energy"] - firm
            energies["firm_energy"] = firm
            energies["secondary_energy"] = np.where(extra > 1e-9 * firm, extra, 0.0)
        for name, energy in (energies | {"spill_energy": totals["spill_energy"]}).items():
            rows[name] = (ratio_estimate(energy, years * GWH), "GWh/year")
    spill = ratio_estimate(totals["spill"], years * reservoir.volume_size)
    rows["mean_spill"] = (spill, f"{reservoir.volume_unit}/year")
    if len(totals) == 1:
        del rows["no_failure"]
    return pd.DataFrame(
        [(*estimate, unit) for estimate, unit in rows.values()],
        pd.Index(list(rows), name="measure"),
        ["value", "low", "high", "unit"],
    )


def whole_performance(network: Network, totals: RecordArray, demand: FloatArray) -> pd.DataFrame:
    """The measures of the whole, from the totals of `network.run`."""
    return performance(totals[:, 0], network.timeline, network.scheme, network.supply, demand)


def minimum_flow_warnings(network: Network, totals: RecordArray) -> list[str]:
    """The target may empty a pool, since no rule looks ahead to the river's later needs."""
    nodes, time, found = nodes_of(network.scheme), network.timeline, []
    for node, own in zip(nodes, totals.T[-len(nodes) :], strict=True):
        dam, missed = node.reservoir, own["use_failures"][:, MINIMUM_FLOW].mean()
        if dam.operation.minimum_flow and missed and dam.full > dam.dead:
            chances = demanding(time.target(dam.operation.minimum_flow), time)[0]
            found.append(
                f"The minimum flow{named('at', node.name)} is missed in {percent(missed / chances)} "
                f"of the {time.period}s. A higher lower_curve would keep more water for it."
            )
    return found


def plant_tables(network: Network, totals: RecordArray) -> dict[str, Table]:
    """The measures of each reservoir of a system."""
    system, columns = network.scheme, {}
    if not isinstance(system, System):
        return {}
    units: dict[str, str] = {}
    for i, (node, own) in enumerate(
        zip(system.downstream_order(), network.own_targets, strict=True)
    ):
        table = performance(totals[:, i + 1], network.timeline, node.reservoir, network.supply, own)
        if not own.any():  # reliability means nothing without a target
            table = table.filter(regex="^(mean|spill|minimum_flow|withdrawal)_", axis=0)
        table.loc["mean_spill", "value"] *= node.reservoir.volume_size / system.volume_size
        columns[node.name] = table["value"]
        units |= dict(table["unit"]) | {"mean_spill": f"{system.volume_unit}/year"}
    frame = pd.DataFrame(columns).reindex(list(units)).rename_axis("measure")
    by_plant = frame.rename(lambda name: f"{name.replace('_', ' ')} [{units[name]}]").T
    frame.insert(len(columns), "unit", list(units.values()), allow_duplicates=True)
    caption = "Each reservoir, against any target of its own"
    if len(columns) <= len(units):
        return {"plants": Table(caption, frame)}
    # A column for each of many reservoirs would not fit a page.
    by_plant = by_plant.rename_axis(index="reservoir", columns=None)
    return {"plants": Table(caption, frame, shown=by_plant)}
