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
    'The column "recomputed" follows the stated method, with the printed trend, indices and matrix. '
    "No other reading that was tried gives the printed column either. The printed March and April "
    "are the same in both years, although the states differ.",
    "The printed parameters come from all 15 years, so both test years were in the fit. "
    '"refitted" uses only the flows before each origin, with the sloping trend.',
    "The thesis claims annual errors of -5.66% and +2.65%. Its annual means, 6825 and 7736, are "
    "sums of 13 and of 11 months, each divided by 12. Its second July mean, 15587, is a misprint "
    "of 18587.",
)


def _from_printed_parameters() -> FloatArray:
    """Trend x seasonal index x the expected randomness, from the state at each origin."""
    grid = MarkovChain(np.linspace(0.40, 1.84, 11), np.zeros((10, 10), dtype=np.int64))
    states = [
        grid.state_of(u) for u in printed_table("rihand/table_5_3").loc[[*_ORIGINS], "randomness"]
    ]
    usual = _TREND * printed_table("rihand/table_5_2")["seasonal_index"].to_numpy() / 100
    years = [usual * (matrix_powers()[:, state] @ grid.midpoints) for state in states]
    return np.concatenate(years)


def reproduce() -> Reproduction:
    record, printed = rihand().record, printed_table("rihand/table_5_16")
    recomputed = _from_printed_parameters()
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
    worst = gap.abs().idxmax()
    years = record.water_years()[:, :, 0]
    junes = months.iloc[::12]
    checks = [
        Check("monthly means", np.tile(years.mean(axis=0), 2), printed["mean"], 1.5),
        Check("monthly sds", np.tile(years.std(axis=0), 2), printed["sd"], 1.5),
        Check("forecasts for June", junes["recomputed"], junes["printed"], 0.005, relative=True),
        Check(
            "forecasts by the stated method",
            recomputed,
            printed["recomputed_from_printed_parameters"],
            0.1,
            against="recalculated",
        ),
        Check(
            "annual means, refitted",
            annual["refitted"],
            [4784, 7214],
            0.01,
            relative=True,
            against="recalculated",
        ),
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
    return Reproduction(
        f"Table 5.16 of {THESIS}: forecasts",
        checks,
        tables,
        _NOTES,
        draw,
        outcome="not reproduced",
        reproduced="Both Junes agree within 0.5%, and the columns of monthly means and "
        "standard deviations agree.",
        not_reproduced="The stated method does not give the printed forecasts. It differs from "
        f"them by a median of {gap.abs().median():.0%}, and by {abs(gap[worst]):.0%} in "
        f"{worst.strftime('%B %Y')}. Of the 24 months, {(gap.abs() <= 0.1).sum()} are within "
        "10%.",
    )
