"""The rule-curve equations of the Nam Ngum-1 study, corrected."""

import pandas as pd

from hydrostoch.flows.record import FlowRecord
from hydrostoch.published.comparison import Check, Reproduction
from hydrostoch.reservoir.analysis.rule_curves import reserve
from hydrostoch.reservoir.analysis.simulation import simulate
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.summary import Table


def reproduce() -> Reproduction:
    upper, lower = 1000 - reserve([200, -50, 300, -400]), 100 + reserve([30, -10, 50, -80])
    weir = Reservoir(full_storage="0 Mm3", plant=Plant(efficiency=0.88, head="40 m"))
    run = simulate(
        weir, FlowRecord(pd.Series(100.0, pd.period_range("2001-01", "2001-12", freq="M")), "m3/s")
    )
    frame = pd.DataFrame({"upper": upper, "lower": lower}).rename_axis("month")
    return Reproduction(
        "Nam Ngum-1 study, chapter 2: rule curves",
        [
            Check("upper curve", upper, [550, 750, 700, 1000, 1000], 0),
            Check("lower curve", lower, [170, 140, 150, 100, 100], 0),
            Check("power at 100 m3/s, 40 m and 88% (kW)", 1000 * run["power"], 34_531.2, 1e-6),
            Check(
                "energy in a year (kWh)", 1e6 * run.performance()["mean_energy"], 302_493_312, 0.01
            ),
        ],
        {"curves": Table("End-of-month storage", frame, decimals=0)},
        [
            "The source has no worked numbers, so these are constructed: full storage 1000 with "
            "surpluses 200, -50, 300, -400; and dead storage 100 with deficits 30, -10, 50, -80.",
            "Misprints: equation 2.3 has its sign reversed, and would start the lower curve at 70, "
            "under dead storage. Both equations stop summing at the first change of sign, which "
            "would start the upper curve at 800.",
        ],
    )
