"""A forecast of the months after a record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.errors import InputError, share, whole_number
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.flows.seeds import chosen_seed, stream
from hydrostoch.flows.stationarity import stationarity_warnings
from hydrostoch.forecasting.hindcasting import LEAST_SKILL, hindcast, lead_list
from hydrostoch.forecasting.methods import MAX_HORIZON, checked_method, predict
from hydrostoch.forecasting.prediction import Prediction
from hydrostoch.summary import Result, Summary, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Flows are in the record's unit."""

    record: FlowRecord
    method: str
    options: dict[str, Any]
    prediction: Prediction

    @property
    def first(self) -> int:
        return self.record.first + len(self.record)

    @property
    def index(self) -> pd.PeriodIndex:
        return months.periods(self.first, len(self.prediction.grid))

    @property
    def mean(self) -> pd.Series:
        return pd.Series(self.prediction.mean, self.index, name="mean")

    def quantiles(self, levels: ArrayLike = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """A row a month, and a column a level."""
        checked = np.array([share("A level", level) for level in np.atleast_1d(levels)])
        return pd.DataFrame(self.prediction.quantiles(checked), self.index, checked)

    def paths(self, traces: int = 1000, seed: int | None = None) -> Ensemble:
        """Sample paths for the simulator: each month has its quantiles, and dry spells persist."""
        seed, horizon = chosen_seed(seed), len(self.index)
        check_size(whole_number("traces", traces), horizon, 1)
        # A trace of independence keeps a matrix from few years positive definite.
        root = np.linalg.cholesky((self.prediction.correlation + 1e-6 * np.eye(horizon)) / 1.000001)
        scores = np.einsum("ij,kj->ik", root, stream(seed, 0).standard_normal((traces, horizon)))
        return Ensemble(
            self.prediction.at_scores(scores).T,
            self.record.unit,
            start_month=self.first % 12 + 1,
            start_year=self.first // 12,
            sites=self.record.sites,
            metadata={"method": f"{self.method} forecast", "seed": seed},
        )

    @cached_property
    def skill(self) -> pd.Series:
        """CRPS skill over climatology in this record's last ten years; NaN if it is too short."""
        try:
            past = hindcast(self.record, self.method, len(self.index), **self.options)
        except InputError:
            return pd.Series(np.nan, self.index)
        enough = len(past.origins) >= 24
        return pd.Series(past.scores()["skill"].to_numpy() if enough else np.nan, self.index)

    def usual(self) -> pd.Series:
        """The record's mean for each forecast month."""
        means = stats.mean(self.record.calendar_years())[:, 0]
        return pd.Series(means[self.index.month - 1], self.index)

    def to_frame(self) -> pd.DataFrame:
        bands = self.quantiles(plotting.FAN_LEVELS).rename(columns="{:.0%}".format)
        frame = pd.concat([self.mean, bands], axis=1)
        frame.attrs["units"] = dict.fromkeys(frame.columns, self.record.unit)
        return frame

    def summary(self) -> Summary:
        unit, usual, index = self.record.unit, self.usual(), self.index
        text = [
            f"From {index[0]} to {index[-1]}, flow is expected to average {number(self.mean.mean())} "
            f"{unit}, against a usual {number(usual.mean())}."
        ]
        leads = (np.flatnonzero(self.skill < LEAST_SKILL) + 1).tolist()
        if self.method == "climatology":
            text.append("Climatology has no skill by definition: it is what others must beat.")
        elif self.skill.isna().all():
            text.append("The record is too short to tell whether this forecast has any skill.")
        elif leads:
            text.append(
                f"On this record's past, the method has no skill at lead {lead_list(leads)}: "
                "there it tells no more than the usual flows of the month do."
            )
        frame = self.to_frame().assign(usual=usual, skill=self.skill)
        return Summary(
            f"Forecast by {self.method}",
            text,
            {"forecast": Table(f"Flow ({unit}), and past CRPS skill over climatology", frame, 3)},
            {"method": self.method, "unit": unit, "leads_without_skill": leads},
            stationarity_warnings(self.record),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """A fan chart, after the last year of the record."""
        ax, past = plotting.axes(ax), self.record.values[-12:, 0]
        x = len(past) + np.arange(len(self.index))
        ax.plot(past, ".-", color=plotting.BLACK, label="Observed")
        plotting.fan(ax, x, self.quantiles(plotting.FAN_LEVELS).to_numpy().T)
        usual = np.nanmedian(self.record.calendar_years()[:, self.index.month - 1, 0], axis=0)
        ax.plot(x, usual, "--", color=plotting.RED, linewidth=1, label="Median of the record")
        plotting.name_periods(ax, months.periods(self.first - len(past), x[-1] + 1))
        return plotting.finish(ax, f"Forecast by {self.method}", "", f"Flow ({self.record.unit})")


def forecast(
    record: FlowRecord, method: str | None = None, horizon: int = 12, **options: Any
) -> Forecast:
    """Forecast 1 to 24 months after the record's last.

    `decomposition` takes `trend` ("sloping" or "constant") and `states`.
    """
    record = monthly_record(record)
    method, flows = checked_method(method, options), record.only_site("A forecast")
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    return Forecast(record, method, options, predict(flows, method, horizon, **options))
