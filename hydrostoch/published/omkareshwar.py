"""Mahor and Rangnekar's model of the Omkareshwar plant, on the Narmada."""

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.published.comparison import Check, Reproduction
from hydrostoch.reservoir.analysis.simulating.simulation import simulate_steps
from hydrostoch.reservoir.description.curves import Column, StorageCurve, TailwaterCurve
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, System
from hydrostoch.reservoir.description.turbine import Turbine

_LEVEL = (168.5, 9.487e-8, -1.718e-16, 1.711e-25, -6.601e-35)
_TAILRACE = (162.9, 7.019e-4, -1.556e-8, 2.212e-13, -1.117e-18)
_TURBINE = (-0.009331818, -0.00035529, 0.0140485215, 0.413454476, 0.140660308, -27.22095302)
_RATED = 8 * 237.25  # m3/s


def _turbine_refusal() -> str:
    try:
        Turbine(
            coefficients=_TURBINE, head_range_m=(31.99, 32), discharge_range_m3s=(237.2, 237.25)
        )
    except InputError as error:
        return str(error)
    return ""


def reproduce() -> Reproduction:
    curve = StorageCurve(
        storage=Column(unit="m3", range=(688e6, 987e6)), level=Column(unit="m", polynomial=_LEVEL)
    )
    tailrace = TailwaterCurve(
        discharge=Column(unit="m3/s", range=(0, 10_000)),
        level=Column(unit="m", polynomial=_TAILRACE),
    )
    plant = Plant(efficiency=0.87275, tailwater=tailrace, max_discharge=f"{_RATED} m3/s")
    dam = Reservoir(
        curve=curve, full_storage="987 Mm3", plant=plant, operation=Operation(secondary=True)
    )
    above = Node(
        name="Indira Sagar",
        reservoir=Reservoir(full_storage="0 Mm3"),
        inflow="release",
        flows_to="Omkareshwar",
        travel_time="5 h",
        initial_outflow="0 m3/s",
    )
    system = System(nodes=[above, Node(name="Omkareshwar", reservoir=dam)], step="hour")
    pulse = pd.DataFrame(
        {"release": _RATED * np.eye(12)[0]}, pd.date_range("2001-01-01", periods=12, freq="h")
    )
    run = simulate_steps(system, pulse, "m3/s", target="0 MW").to_frame("Omkareshwar")
    levels, refusal = curve.table()[1], _turbine_refusal()
    tailwater = np.interp([237.25, _RATED, 10_000], *tailrace.table())
    return Reproduction(
        "Mahor and Rangnekar: the Omkareshwar plant",
        [
            Check("level when full, against the stated (m)", levels[-1], 196.60, 0.05),
            Check(
                "levels at 688 and 987 Mm3 (m)",
                levels[[0, -1]],
                [193.381, 196.644],
                0.001,
                against="recalculated",
            ),
            Check(
                "tailrace at 237.25, 1898, 10000 m3/s (m)",
                tailwater,
                [163.066, 164.178, 168.573],
                0.001,
                against="recalculated",
            ),
            Check(
                "hour at which a pulse arrives", run["inflow"].argmax(), 5, 0, against="constructed"
            ),
            Check(
                "share of it that arrives then",
                run["inflow"].iloc[5] * 1e6 / (_RATED * 3600),
                1,
                1e-12,
                against="constructed",
            ),
            Check(
                "head with eight rated units (m)",
                run["head"].iloc[5],
                32.47,
                0.005,
                against="recalculated",
            ),
            Check("printed turbine is refused", bool(refusal), True, 0, against="constructed"),
        ],
        notes=[
            f"Unusable: the turbine's {refusal} With the sign of A5 reversed it gives 29.7 MW for a "
            "65 MW unit. A constant efficiency of 0.87275, implied by the rating, stands in.",
            "Unusable: the tailrace of the Narmada branch. C3 is printed twice and C4 not at all, "
            "and without it the level falls as the flow rises.",
            'Misprints: storages of 0.987 and 0.299 "MCM" mean 987 and 299 million m3. The stated '
            "highest tailrace, 162.76 m, is below the curve's value at zero flow. The level "
            "polynomial falls beyond 1004.8 million m3.",
        ],
        outcome="partly reproduced",
        reproduced="The level polynomial gives the stated full level, within 0.05 m. The "
        "polynomial of the whole tailrace and the travel time of five hours can be used as "
        "printed.",
        not_reproduced="The turbine's equation does not give the rated output, and the tailrace "
        "of the Narmada branch lacks a coefficient.",
    )
