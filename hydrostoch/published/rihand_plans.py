"""What the thesis's three schedules share: Rihand at 84% efficiency, from October to September."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch.flows.record import FlowRecord
from hydrostoch.published.comparison import rihand
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Monthly
from hydrostoch.reservoir.description.system import require_reservoir


def from_october(unit: str, values: ArrayLike) -> Monthly:
    return Monthly(unit=unit, monthly=list(np.roll(values, 9)))


def inflows(maf: ArrayLike) -> FlowRecord:
    return FlowRecord(
        pd.Series(np.asarray(maf), pd.period_range("1946-10", periods=12, freq="M")), "MAF"
    )


def reservoir(days: float, evaporation: str | Monthly = "0 in") -> Reservoir:
    base = require_reservoir(rihand().reservoir, "Rihand")
    plant = base.require_plant("Rihand").replace(efficiency=0.84)
    return base.replace(plant=plant, evaporation=evaporation).operated(month_length=f"{days} day")
