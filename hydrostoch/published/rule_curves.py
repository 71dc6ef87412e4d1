"""The rule-curve equations of the Nam Ngum-1 study, corrected.

The source has no worked numbers, so a case is constructed whose curves follow by hand. From January
to April, the wet year brings `_SURPLUSES` more than can be released, and the dry year `_DEFICITS`
less than must be. The other months have water, and room, to spare.
"""

import numpy as np
import pandas as pd
from scipy import stats

from hydrostoch.flows.record import FlowRecord
from hydrostoch.published.comparison import Check, Reproduction
from hydrostoch.reservoir.analysis.rules.rule_curves import derive_rule_curves
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.summary import Table

_INFLOWS = np.array([400.0, 450, 500, 550, 600])  # Mm3 in every month, for each of five years
_SURPLUSES = np.array([200, -50, 300, -400, *[-500] * 8])
_DEFICITS = np.array([30, -10, 50, -80, *[-80] * 8])
# By hand, for the ends of January to December, between 100 and 1000 Mm3.
_UPPER = [750, 700, *[1000] * 9, 550]
_LOWER = [140, 150, *[100] * 9, 170]


def _curve_checks() -> tuple[pd.DataFrame, list[Check]]:
    """The curves for the 10-year wet and dry years, and their checks."""
    mean, variance = _INFLOWS.mean(), _INFLOWS.var(ddof=1)
    dry, wet = stats.gamma.ppf([0.1, 0.9], mean**2 / variance, scale=variance / mean)
    months = pd.period_range("2001-01", periods=12 * len(_INFLOWS), freq="M")
    curves = derive_rule_curves(
        Reservoir(full_storage="1000 Mm3", dead_storage="100 Mm3"),
        FlowRecord(pd.Series(np.repeat(_INFLOWS, 12), months), "Mm3"),
        return_period=10,
        least=Monthly(unit="Mm3", monthly=list(dry + _DEFICITS)),
        greatest=Monthly(unit="Mm3", monthly=list(wet - _SURPLUSES)),
    ).to_frame()
    expected = {"wet inflow": wet, "dry inflow": dry, "upper": _UPPER, "lower": _LOWER}
    return curves, [
        Check(f"{name} (Mm3)", curves[name], values, 1e-6, against="constructed")
        for name, values in expected.items()
    ]


def _power_checks() -> list[Check]:
    weir = Reservoir(full_storage="0 Mm3", plant=Plant(efficiency=0.88, head="40 m"))
    months = pd.period_range("2001-01", "2001-12", freq="M")
    run = simulate(weir, FlowRecord(pd.Series(100.0, months), "m3/s"))
    power, energy = 1000 * run["power"], 1e6 * run.performance()["mean_energy"]
    return [
        Check("power at 100 m3/s, 40 m and 88% (kW)", power, 34_531.2, 1e-6, against="constructed"),
        Check("energy in a year (kWh)", energy, 302_493_312, 0.01, against="constructed"),
    ]


def reproduce() -> Reproduction:
    curves, checks = _curve_checks()
    return Reproduction(
        "Nam Ngum-1 study, chapter 2: rule curves",
        [*checks, *_power_checks()],
        {
            "curves": Table(
                "Volumes, and storage at the end of each month (Mm3)", curves, decimals=1
            )
        },
        [
            "The case has a full storage of 1000 and a dead storage of 100. From January to April, "
            "the wet year has surpluses of 200, -50, 300 and -400, and the dry year has deficits of "
            "30, -10, 50 and -80. So the year must begin between 170 and 550.",
            "Misprints: equation 2.3 has its sign reversed, and would start the lower curve at 70, "
            "under dead storage. Both equations stop summing at the first change of sign, which "
            "would start the upper curve at 800.",
        ],
        outcome="no printed values",
        reproduced="The source gives equations but no worked numbers. On a constructed case, "
        "derive_rule_curves gives the curves that follow by hand from the corrected equations.",
        not_reproduced="The equations as printed give other curves, which are wrong.",
    )
