"""Judge forecasters by what they would have said in the past."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.errors import InputError, whole_number
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.methods import (
    FORECASTERS,
    MAX_HORIZON,
    checked_method,
    predict,
    years_on_record,
)
from hydrostoch.forecasting.prediction import ahead
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEMBERS = (np.arange(99) + 0.5) / 99  # equally likely quantiles that stand for a forecast
TRAINING_YEARS = 5
LEAST_SKILL = 0.02  # anything less is within the noise of ten years of forecasts


def crps(members: FloatArray, observed: FloatArray | float) -> FloatArray:
    """Continuous ranked probability score, E|X - y| - E|X - X'| / 2, over the last axis."""
    n = members.shape[-1]
    spread = np.sort(members) @ (2 * np.arange(n) - n + 1) / n**2
    return np.asarray(np.abs(members - np.asarray(observed)[..., None]).mean(axis=-1) - spread)


def lead_list(leads: Sequence[int]) -> str:
    """Leads in short: "3, 5 to 12"."""
    spans = stats.runs(np.isin(np.arange(max(leads) + 1), leads))
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast(Result):
    """Forecasts from rolling origins, each fitted only to the flows before it."""

    record: FlowRecord
    origins: IntArray  # how many months each forecast knew
    means: dict[str, FloatArray]  # by method: (origin, lead)
    members: dict[str, FloatArray]  # by method: (origin, lead, quantile at MEMBERS)
    climatology: FloatArray  # the same, of the forecast to beat

    @property
    def observed(self) -> FloatArray:
        horizon = next(iter(self.means.values())).shape[1]
        return ahead(self.record.values[:, 0], horizon)[self.origins - 1]

    def scores(self) -> pd.DataFrame:
        """By method and lead: CRPS, its skill over climatology, RMSE, NSE, bias and coverage."""
        observed = self.observed
        reference = crps(self.climatology, observed)
        tables, unknown = {}, 0 * observed
        for method, members in self.members.items():
            score, error = stats.mean(crps(members, observed)), self.means[method] - observed
            squared = stats.mean(error**2)
            columns = {
                "crps": score,
                "skill": 1 - ratio(score, stats.mean(reference), 1.0),
                "rmse": np.sqrt(squared),
                "nse": 1 - ratio(squared, stats.mean(stats.deviations(observed) ** 2), np.nan),
                "bias": stats.mean(error),
            }
            for width in (50, 90):
                levels = [0.5 - width / 200, 0.5 + width / 200]
                low, high = np.quantile(members, levels, axis=-1, method="hazen")
                inside = (low <= observed) & (observed <= high)
                columns[f"inside_{width}"] = stats.mean(inside + unknown)
            tables[method] = pd.DataFrame(columns, pd.RangeIndex(1, observed.shape[1] + 1))
        return pd.concat(tables, names=["method", "lead"])

    def to_frame(self) -> pd.DataFrame:
        return self.scores()

    def summary(self) -> Summary:
        scores, index, unit = self.scores(), self.record.index, self.record.unit
        skill = scores["skill"].unstack("method")[list(self.means)]
        text = [
            f"{len(self.origins)} forecasts, from {index[self.origins[0] - 1]} to "
            f"{index[self.origins[-1] - 1]}, each fitted only to earlier flows. "
            f"Over all leads, {skill.mean().idxmax()} does best."
        ]
        for method in skill.columns.drop("climatology", errors="ignore"):
            if leads := skill.index[skill[method] < LEAST_SKILL].tolist():
                text.append(f"{method} has no skill over climatology at lead {lead_list(leads)}.")
        some = scores[scores.index.isin([1, 3, 6, 12, 24], "lead")]
        tables = {
            "skill": Table("CRPS skill: 0 is climatology, 1 is perfect", skill, decimals=3),
            "main_leads": Table(f"Scores (CRPS, RMSE and bias in {unit})", some, 3),
            "scores": Table("Scores at every lead", scores, 3, detail=True),
        }
        return Summary("Hindcast", text, tables, {"unit": unit, "origins": len(self.origins)})

    def plot(self, ax: Axes | None = None) -> Axes:
        return self._by_lead(ax, "skill", 0, "Skill over climatology", "CRPS skill")

    def figures(self) -> dict[str, Drawing]:
        def coverage(ax: Axes) -> Axes:
            return self._by_lead(ax, "inside_90", 0.9, "Flows inside the 90% interval", "Share")

        return {"skill": self.plot, "coverage": coverage}

    def _by_lead(self, ax: Axes | None, score: str, mark: float, title: str, label: str) -> Axes:
        ax, scores = plotting.axes(ax), self.scores()[score]
        for method, marker in zip(self.means, "os^vD", strict=False):
            ax.plot(scores[method], marker=marker, markersize=4, label=method)
        ax.axhline(mark, color=plotting.GREY, linewidth=0.8)
        ax.locator_params(axis="x", integer=True)
        return plotting.finish(ax, title, "Lead (months)", label)


def usable_origins(flows: FloatArray, horizon: int, most: int) -> IntArray:
    """The latest origins that have enough before them, and a whole horizon after."""
    latest = range(max(len(flows) - horizon - most + 1, 1), len(flows) - horizon + 1)
    usable = [n for n in latest if years_on_record(flows[:n]) >= TRAINING_YEARS]
    return np.array(usable, dtype=np.int64)


def hindcast(
    record: FlowRecord,
    methods: str | Sequence[str] | None = None,
    horizon: int = 12,
    origins: int = 120,
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Hindcast:
    """Refit each method (all, by default) at the latest `origins` months, and score it."""
    record = monthly_record(record)
    flows = record.only_site("A hindcast")
    chosen = [methods] if isinstance(methods, str) else list(methods or FORECASTERS)
    chosen = [checked_method(method, options) for method in dict.fromkeys(chosen)]
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    starts = usable_origins(flows, horizon, whole_number("origins", origins))
    if not len(starts) or np.isnan(ahead(flows, horizon)[starts - 1]).all(axis=0).any():
        raise InputError(
            f"The record is too short: a hindcast needs {TRAINING_YEARS} years of every calendar "
            f"month to fit on, and {horizon} more months with flows to judge on."
        )
    means, members = {}, {}
    needed = list(dict.fromkeys([*chosen, "climatology"]))
    for done, method in enumerate(needed, 1):
        own = options if method in chosen else {}
        made = [predict(flows[:start], method, horizon, **own) for start in starts]
        means[method] = np.array([prediction.mean for prediction in made])
        members[method] = np.array([prediction.quantiles(MEMBERS) for prediction in made])
        if progress:
            progress(done, len(needed))
    asked = [{method: table[method] for method in chosen} for table in (means, members)]
    return Hindcast(record, starts, asked[0], asked[1], members["climatology"])
