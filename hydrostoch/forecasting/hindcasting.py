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
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.links import unscored
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.methods import (
    FORECASTERS,
    LEAST_YEARS,
    MAX_HORIZON,
    TAKE_PREDICTORS,
    checked_method,
    predict_on,
    years_on_record,
)
from hydrostoch.forecasting.prediction import ahead
from hydrostoch.forecasting.predictors import Predictors, PredictorsLike, beside
from hydrostoch.forecasting.seasons import Season, named_seasons
from hydrostoch.progress import tracked
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEMBERS = (np.arange(99) + 0.5) / 99  # equally likely quantiles that stand for a forecast
TRAINING_YEARS = 5  # before the first forecast that is scored
SEASON_YEARS, SEASON_PATHS = 20, 1000  # the years that are scored, and the paths of each
ALONE = "{}, flows alone"
LEAST_SKILL = 0.02  # anything less is within the noise of ten years of forecasts

Runs = dict[str, tuple[str, Predictors | None]]  # by name: the method and its predictors


def crps(members: FloatArray, observed: FloatArray | float) -> FloatArray:
    """Continuous ranked probability score, E|X - y| - E|X - X'| / 2, over the last axis."""
    n = members.shape[-1]
    spread = np.sort(members) @ (2 * np.arange(n) - n + 1) / n**2
    return np.asarray(np.abs(members - np.asarray(observed)[..., None]).mean(axis=-1) - spread)


def lead_list(leads: Sequence[int] | IntArray) -> str:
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
    seasons: pd.DataFrame | None = None  # the scores of a season's volume
    warnings: Sequence[str] = ()

    @property
    def observed(self) -> FloatArray:
        horizon = next(iter(self.means.values())).shape[1]
        return ahead(self.record.values[:, 0], horizon)[self.origins - 1]

    def scores(self) -> pd.DataFrame:
        """By method and lead: CRPS, its skill over climatology, RMSE, NSE, bias and coverage."""
        observed = self.observed
        reference = crps(self.climatology, observed)
        tables = {}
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
                columns[f"inside_{width}"] = stats.mean(
                    np.where(np.isnan(observed), np.nan, inside)
                )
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
        for method in skill.columns:
            if (alone := ALONE.format(method)) in skill:
                gain = skill[method] - skill[alone]
                text.append(
                    f"Predictors change the skill of {method} by {gain.mean():+.2f} over all leads, "
                    f"and by {gain.max():+.2f} at their best, lead {gain.idxmax()}."
                )
        some = scores[scores.index.isin([1, 3, 6, 12, 24], "lead")]
        tables = {
            "skill": Table("CRPS skill: 0 is climatology, 1 is perfect", skill, decimals=3),
            "main_leads": Table(f"Scores (CRPS, RMSE and bias in {unit})", some, 3),
            "scores": Table("Scores at every lead", scores, 3, detail=True),
        }
        if self.seasons is not None:
            caption = f"The volume of {self.seasons.attrs['season']}, by the day of the forecast"
            tables["season"] = Table(caption, self.seasons, decimals=2)
        facts = {"unit": unit, "origins": len(self.origins)}
        return Summary("Hindcast", text, tables, facts, self.warnings)

    def plot(self, ax: Axes | None = None) -> Axes:
        return self._by_lead(ax, "skill", 0, "Skill over climatology", "CRPS skill")

    def figures(self) -> dict[str, Drawing]:
        def coverage(ax: Axes) -> Axes:
            return self._by_lead(ax, "inside_90", 0.9, "Flows inside the 90% interval", "Share")

        return {"skill": self.plot, "coverage": coverage}

    def _by_lead(self, ax: Axes | None, score: str, mark: float, title: str, label: str) -> Axes:
        ax, scores = plotting.axes(ax), self.scores()[score]
        for method, marker in zip(self.means, "os^vDPX", strict=False):
            ax.plot(scores[method], marker=marker, markersize=4, label=method)
        ax.axhline(mark, color=plotting.GREY, linewidth=0.8)
        ax.locator_params(axis="x", integer=True)
        return plotting.finish(ax, title, "Lead (months)", label)


def usable_origins(flows: FloatArray, horizon: int, most: int) -> IntArray:
    """The latest origins that have enough before them, and a whole horizon after."""
    latest = range(max(len(flows) - horizon - most + 1, 1), len(flows) - horizon + 1)
    usable = [n for n in latest if years_on_record(flows[:n]) >= TRAINING_YEARS]
    return np.array(usable, dtype=np.int64)


def season_scores(
    record: FlowRecord,
    season: Season,
    issue: Issue,
    method: str,
    predictors: Predictors | None,
    **options: Any,
) -> dict[str, float]:
    """Of the season's volume, as forecast on the date of `issue` in the record's latest years.

    Skill is that of the CRPS, over the volumes of all earlier years. Only observed flows count.
    """
    cases: list[list[float]] = []
    record = record.observed()
    for years in range(1, (issue.first - record.first) // 12 + 1):
        past, then = season.earlier(years), issue.earlier(years)
        flows = record.values[: then.first - record.first]
        if len(cases) == SEASON_YEARS or years_on_record(flows[:, 0]) < TRAINING_YEARS:
            break
        known, actual = record.with_values(flows), past.observed(record)[0]
        climate = past.past(known)[:, 0]
        is_over = past.stop <= record.first + len(record)
        if np.isfinite(actual) and is_over and stats.count(climate) >= LEAST_YEARS:
            made = predict_on(then, record, method, past.stop - then.first, predictors, **options)
            volumes = past.volumes(known, made, SEASON_PATHS)
            low, high = np.quantile(volumes, [0.1, 0.9])
            scores = crps(volumes, actual), crps(climate[np.isfinite(climate)], actual)
            cases.append([*map(float, scores), float(low <= actual <= high)])
    own, usual, inside = np.mean(cases, axis=0) if cases else np.full(3, np.nan)
    return {"years": len(cases), "skill": 1 - float(ratio(own, usual, 1)), "inside 10-90%": inside}


def hindcast(
    record: FlowRecord,
    methods: str | Sequence[str] | None = None,
    horizon: int = 12,
    origins: int = 120,
    *,
    predictors: PredictorsLike = None,
    season: str | Sequence[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Hindcast:
    """Score forecasters by what they would have said in the past, from earlier data alone.

    Parameters
    ----------
    record : FlowRecord or DailyRecord
        The flows of one site. Months that a donor gave are not scored.
    methods : str or sequence of str, optional
        As for `forecast`. By default, all of them.
    horizon : int
        The months ahead to score, from 1 to 24.
    origins : int
        How many forecasts to make: one from each of the latest months.
    predictors : Predictors or pandas.DataFrame, optional
        A method that takes them is scored with and without them.
    season : str or sequence of str, optional
        Months such as "Apr-Jul". Their volume is scored over 20 years, as forecast on their first
        day and 1 to 3 months before.
    progress : callable, optional
        Called with the number of methods that are done, and the number in all.
    **options
        Of the method, as for `forecast`.

    Returns
    -------
    Hindcast
        Its `scores()` are by method and lead: CRPS, RMSE and bias in the record's unit, the skill
        over climatology, NSE, and the shares inside the 50% and 90% intervals.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> past = hs.hindcast(record, "combined", horizon=2, origins=12)
    >>> past.scores().index.tolist()
    [('combined', 1), ('combined', 2)]
    """
    left_out = unscored(monthly_record(record).estimated)
    record = monthly_record(record).observed()
    flows = record.only_site("A hindcast")
    chosen = [methods] if isinstance(methods, str) else list(methods or FORECASTERS)
    chosen = [checked_method(method, options) for method in dict.fromkeys(chosen)]
    if (given := beside(record, predictors)) and not set(chosen) & set(TAKE_PREDICTORS):
        checked_method(chosen[0], options, given)
    runs: Runs = {}
    for method in chosen:
        runs[method] = method, given
        if given and method in TAKE_PREDICTORS:
            runs[ALONE.format(method)] = method, None
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    spans = [Season.of(each, record.first + len(record)) for each in named_seasons(season)]
    starts = usable_origins(flows, horizon, whole_number("origins", origins))
    if not len(starts) or np.isnan(ahead(flows, horizon)[starts - 1]).all(axis=0).any():
        raise InputError(
            f"The record is too short: a hindcast needs {TRAINING_YEARS} years of each calendar "
            f"month to fit on, and {horizon} more months with flows to judge on."
            + "".join(f" {text}" for text in left_out)
        )
    means, members = {}, {}
    needed = runs | {"climatology": ("climatology", None)}
    for done, (name, (method, own)) in enumerate(needed.items(), 1):
        keys = options if name in runs else {}
        counted = tracked(f"Refitting {name}", starts, len(starts))
        issues = (Issue.opening(record.first + start) for start in counted)
        made = [predict_on(issue, record, method, horizon, own, **keys) for issue in issues]
        means[name] = np.array([prediction.mean for prediction in made])
        members[name] = np.array([prediction.quantiles(MEMBERS) for prediction in made])
        if progress:
            progress(done, len(needed))
    return Hindcast(
        record=record,
        origins=starts,
        means={name: means[name] for name in runs},
        members={name: members[name] for name in runs},
        climatology=members["climatology"],
        seasons=_season_tables(record, spans, runs, options),
        warnings=(*left_out, *(given.unused(record) if given else ())),
    )


def _season_tables(
    record: FlowRecord, seasons: Sequence[Season], runs: Runs, options: dict[str, Any]
) -> pd.DataFrame | None:
    """With several seasons, the table gains a level for them."""
    tables = {season.name: _season_table(record, season, runs, options) for season in seasons}
    if not tables:
        return None
    frame = pd.concat(tables, names=["season"]) if len(tables) > 1 else tables[seasons[0].name]
    frame.attrs["season"] = " and of ".join(tables)
    return frame


def _season_table(
    record: FlowRecord, season: Season, runs: Runs, options: dict[str, Any]
) -> pd.DataFrame:
    cases = [(name, notice) for name in runs for notice in (3, 2, 1, 0)]
    rows = {
        (name, f"1 {months.MONTH_NAMES[(season.first - notice) % 12]}"): season_scores(
            record, season, Issue.opening(season.first - notice), *runs[name], **options
        )
        for name, notice in tracked("Refitting for the season", cases, len(cases))
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["method", "issued"])
