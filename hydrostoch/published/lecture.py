"""Mujumdar's NPTEL lecture 26: a run-of-river plant, and a year of a hydropower reservoir."""

from typing import Literal

import numpy as np
import pandas as pd

from hydrostoch.flows.record import FlowRecord
from hydrostoch.published.comparison import Check, Reproduction, printed_table, side_by_side
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.reservoir.description.curves import Column, StorageCurve
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.summary import Table

_ROUNDED = 0.003785  # the lecture's MW for each Mm3 a month and metre of head
_EXACT = 2725 / 720_000
_COLUMNS = {
    "head": "net_head_m",
    "release": "release_million_m3",
    "evaporation": "evaporation_million_m3",
    "spill": "spill_million_m3",
    "storage": "end_storage_million_m3",
}


def _year(head_at: Literal["mean", "end"], june_cm: float, constant: float) -> pd.DataFrame:
    curve, inputs = printed_table("lecture/curve"), printed_table("lecture/inputs")
    depths = np.roll([june_cm, *inputs["evaporation_cm"].iloc[1:]], 5)  # from June to January first
    reservoir = Reservoir(
        curve=StorageCurve(
            storage=Column(unit="Mm3", values=curve.index),
            level=Column(unit="m", values=curve["elevation_m"]),
            area=Column(unit="km2", values=curve["area_km2"]),
        ),
        full_storage="1226 Mm3",
        initial_storage="824.63 Mm3",
        evaporation=Monthly(unit="cm", monthly=list(depths)),
        plant=Plant(efficiency=0.8154 * constant / _EXACT, tailwater="47 m"),
        operation=Operation(target="73.5 MW", head_at=head_at, month_length="30 day"),
    )
    return simulate(reservoir, _from_june(inputs["inflow_million_m3"].tolist())).to_frame()


def _from_june(volumes: list[float]) -> FlowRecord:
    months = pd.period_range("2001-06", periods=len(volumes), freq="M")
    return FlowRecord(pd.Series(volumes, months), "Mm3")


def reproduce() -> Reproduction:
    printed, stated = printed_table("lecture/printed"), printed_table("lecture/recomputed")
    printed.loc["Jul", "spill_million_m3"] = 51.12
    as_printed, as_stated = _year("end", 9, _ROUNDED), _year("mean", 11, _EXACT)
    checks = [Check(name, as_printed[name], printed[key], 0.01) for name, key in _COLUMNS.items()]
    table = Table("Head (m) and volumes (Mm3)", side_by_side(printed.index, checks), decimals=2)
    for name, tolerance in (("head", 0.3), ("release", 0.1), ("storage", 0.1)):
        expected = stated.loc["average_storage_june_11cm", _COLUMNS[name]]
        checks.append(
            Check(
                f"{name}, by the stated method",
                as_stated[name],
                expected,
                tolerance,
                against="recalculated",
            )
        )
    head_gap = np.abs(as_stated["head"].to_numpy() - printed[_COLUMNS["head"]].to_numpy()).max()
    weir = Reservoir(
        full_storage="0 Mm3",
        plant=Plant(efficiency=0.75, head="50 m"),
        operation=Operation(month_length="30 day"),
    )
    power = simulate(weir, _from_june([20.0]))["power"][0, 0]
    checks.append(Check("run-of-river energy (kWh)", power * 720_000, 2_043_750, 0.5))
    return Reproduction(
        "Mujumdar, NPTEL Water Resources Systems, lecture 26",
        checks,
        {"months": table},
        [
            "The lecture states that head and area follow the mean storage, and lists 11 cm of "
            "evaporation for June. Its table also uses a rounded constant.",
            "Misprints: July's spill of 47.32 breaks the balance, and is corrected here to 51.12. "
            "The first level, 320.84, should be 320.94. The run-of-river energy is labelled power.",
        ],
        outcome="partly reproduced",
        reproduced="The run-of-river energy agrees. So does the reservoir's table, to 0.01 "
        "and but for July's spill, if head and area are taken at the end of each month and "
        "June's evaporation is 9 cm.",
        not_reproduced="The method and the inputs that the lecture states do not give its table: "
        f"the head then differs by up to {head_gap:.1f} m.",
    )
