"""Table 5.16 of the thesis: forecasts for June 1958 to May 1960."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray
from hydrostoch.forecasting.markov import MarkovChain
from hydrostoch.forecasting.result import forecast
from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, rihand
from hydrostoch.published.table_5_4 import matrix_powers
from hydrostoch.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORIGINS = ("1958-05", "1959-05")
_TREND = 7617.16  # cusec, held constant
_NOTES = (
    '"recomputed" follows the stated method with the printed trend, indices and matrix. It does '
    "not give the printed column, and no reading that was tried does. Both Junes agree. July 1959 "
    "is printed as 14640 where the method gives 26610, and March and April repeat unchanged in "
    "both years although the states differ.",
    "The printed parameters come from all 15 years, so both test years were in the fit. "
    '"refitted" uses only the flows before each origin, with the sloping trend.',
    "The thesis claims annual errors of -5.66% and +2.65%. Its annual means, 6825 and 7736, are "
    "sums of 13 and of 11 months, each divided by 12. Its second July mean, 15587, is a misprint "
    "of 18587.",
)


def _from_printed_parameters() -> tuple[FloatArray, list[int]]:
    """The forecasts, and the state (from 1) at each origin."""
    grid = MarkovChain(np.linspace(0.40, 1.84, 11), np.zeros((10, 10), dtype=np.int64))
    states = [
        grid.state_of(u) for u in printed_table("rihand/table_5_3").loc[[*_ORIGINS], "randomness"]
    ]
    usual = _TREND * printed_table("rihand/table_5_2")["seasonal_index"].to_numpy() / 100
    years = [usual * (matrix_powers()[:, state] @ grid.midpoints) for state in states]
    return np.concatenate(years), [state + 1 for state in states]


def reproduce() -> Reproduction:
    record, printed = rihand().record, printed_table("rihand/table_5_16")
    recomputed, states = _from_printed_parameters()
    refitted = pd.concat(forecast(record.between(end=o), "decomposition").mean for o in _ORIGINS)
    months = pd.DataFrame(
        {
            "observed": record.values[-24:, 0],
            "printed": printed["printed_forecast"].to_numpy(float),
            "recomputed": recomputed,
            "refitted": refitted,
        }
    )
    annual = months.groupby(np.repeat(["1958-59", "1959-60"], 12)).mean().rename_axis("year")
    errors = 100 * (annual.iloc[:, 1:].div(annual["observed"], axis=0) - 1)
    gap = months["recomputed"] / months["printed"] - 1
    years = record.water_years()[:, :, 0]
    checks = [
        Check("observed", months["observed"], printed["actual"], 0),
        Check("monthly means", np.tile(years.mean(axis=0), 2), printed["mean"], 1.5),
        Check("monthly sds", np.tile(years.std(axis=0), 2), printed["sd"], 1.5),
        Check("states at the origins", states, [3, 6], 0),
        Check("recomputed", recomputed, printed["recomputed_from_printed_parameters"], 0.1),
        Check("Junes against printed (share)", gap.iloc[::12], 0, 0.005),
        Check("months within 10% of printed", (gap.abs() <= 0.10).sum(), 16, 0),
        Check("months within 15% of printed", (gap.abs() <= 0.15).sum(), 19, 0),
        Check("median difference (%)", 100 * gap.abs().median(), 8, 0.5),
        Check("annual means, observed", annual["observed"], [7237, 7653], 1),
        Check("annual means, printed column", annual["printed"], [6476, 8087], 1),
        Check("annual errors, printed column (%)", errors["printed"], [-10.5, 5.7], 0.05),
        Check("annual means, refitted", annual["refitted"], [4784, 7214], 0.01, relative=True),
    ]

    def draw(ax: Axes) -> Axes:
        ax.bar(range(24), months["observed"], color="#CCCCCC", label="Observed")
        for name, style in (("printed", "o-"), ("recomputed", "s--"), ("refitted", "^:")):
            colour = {"printed": plotting.BLUE, "recomputed": plotting.RED}.get(
                name, plotting.GREEN
            )
            ax.plot(months[name].to_numpy(), style, ms=4, color=colour, label=name.capitalize())
        plotting.name_periods(ax, months.index)
        return plotting.finish(ax, "Forecasts of Rihand's inflow (Table 5.16)", "", "Flow (cusec)")

    shown = months.assign(**{"recomputed over printed (%)": 100 * gap})
    tables = {
        "months": Table("Flow (cusec)", shown, decimals=0),
        "annual": Table("Annual mean flow (cusec)", annual, decimals=0),
        "errors": Table("Error in the annual mean (%)", errors, decimals=1),
    }
    return Reproduction(f"Table 5.16 of {THESIS}: forecasts", checks, tables, _NOTES, draw)
