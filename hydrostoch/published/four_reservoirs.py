"""The four-reservoir problem, a standard test of methods for planning a system.

Each release earns a benefit that depends on the reservoir and the period. Here a unit of water is a
Mm3, a period is a month, and each plant gives 1 MWh for a Mm3, so that a benefit is a price.
"""

import numpy as np
import pandas as pd

from hydrostoch.flows.record import FlowRecord
from hydrostoch.published.comparison import Check, Reproduction, printed_table
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.reservoir.description.system import Node, System
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.scheduling.planning import MWH, most_valuable
from hydrostoch.summary import Table
from hydrostoch.units import WATER_WEIGHT

OPTIMA = {"discrete": (401.3, 1e-4), "continuous": (308.29, 0.005)}  # with their tolerances
UNIT = 1e6  # m3


def _node(name: str, rows: pd.DataFrame) -> Node:
    def monthly(column: str) -> Monthly:
        return Monthly(unit="Mm3", monthly=rows[column].tolist())

    first = rows.iloc[0]
    reservoir = Reservoir(
        full_storage="100 Mm3",  # never reached: the upper curve is the limit
        initial_storage=f"{first['initial_storage']} Mm3",
        plant=Plant(efficiency=1.0, head=f"{MWH / (WATER_WEIGHT * UNIT)!r} m"),
        operation=Operation(
            lower_curve=monthly("min_end_storage"),
            upper_curve=monthly("max_end_storage"),
            minimum_flow=monthly("min_release"),
            max_release=monthly("max_release"),
        ),
    )
    below = str(int(first["downstream"])) if first["downstream"] else None
    return Node(name=name, reservoir=reservoir, inflow=name, flows_to=below)


def _solved(case: str) -> tuple[pd.DataFrame, list[Check]]:
    """The releases by period and reservoir, and the checks."""
    table = printed_table(f"four-reservoirs/{case}")
    parts = {str(name): rows for name, rows in table.groupby(level=0)}
    inflows = pd.DataFrame(
        {name: rows["inflow"].to_numpy(float) for name, rows in parts.items()},
        pd.period_range("2001-01", periods=12, freq="M"),
    )
    horizon = Horizon.of(
        System(nodes=[_node(name, rows) for name, rows in parts.items()]),
        FlowRecord(inflows, "Mm3"),
        {name: f"{rows['final_storage'].iloc[0]} Mm3" for name, rows in parts.items()},
        floods=True,
    )
    names = [node.name for node in horizon.nodes]
    benefits = np.array([parts[name]["benefit"] for name in names])
    history = most_valuable(horizon, benefits / MWH)
    release, spill, end = (history[k] / UNIT for k in ("release", "spill", "end"))
    excess = np.maximum(end - [parts[name]["max_end_storage"] for name in names], 0)
    checks = [
        Check(
            f"{case}: total benefit", (benefits * release).sum(), *OPTIMA[case], against="quoted"
        ),
        Check(
            f"{case}: end storages", end[:, -1], horizon.ends / UNIT, 1e-6, against="constructed"
        ),
        Check(
            f"{case}: spill and excess storage",
            spill.sum() + excess.sum(),
            0,
            1e-6,
            against="constructed",
        ),
    ]
    periods = pd.RangeIndex(1, 13, name="period")
    return pd.DataFrame(release.T, periods, [f"{case} {name}" for name in names]), checks


def reproduce() -> Reproduction:
    releases, checks = zip(*map(_solved, OPTIMA), strict=True)
    return Reproduction(
        "The four-reservoir problem",
        [check for some in checks for check in some],
        {
            "months": Table(
                "Release of each reservoir", pd.concat(releases, axis=1).round(6), decimals=3
            )
        },
        [
            "The discrete case is usually credited to Larson (1968) and Heidari and others (1971), "
            "and the continuous one to Chow and Cortes-Rivera (1974). Other releases may earn "
            "the same total."
        ],
        outcome="reproduced",
        reproduced="The plans reach the optima that are usually quoted, 401.3 and 308.29, "
        "and keep to every limit.",
        not_reproduced="The inputs and those optima were not checked against the original papers.",
    )
