"""A forecast of the months after a record."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, flag, share, warn, whole_number
from hydrostoch.flows import months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.links import start_warnings
from hydrostoch.flows.record import FlowRecord, monthly_record, site_columns
from hydrostoch.flows.seeds import chosen_seed, stream
from hydrostoch.flows.shifts import shift_warnings
from hydrostoch.forecasting.cross_site import correlated
from hydrostoch.forecasting.hindcasting import (
    ALONE,
    LEAST_SKILL,
    hindcast,
    lead_list,
    season_scores,
)
from hydrostoch.forecasting.influence import influence, influence_sentence, influence_table
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.methods import MAX_HORIZON, checked_method, predict_on
from hydrostoch.forecasting.prediction import Prediction
from hydrostoch.forecasting.predictors import Predictors, PredictorsLike, beside, checked_predictors
from hydrostoch.forecasting.seasons import (
    EXCEEDANCE,
    Season,
    named_seasons,
    ungauged_sentence,
    volume_unit,
)
from hydrostoch.forecasting.today import latest_issue
from hydrostoch.summary import Result, Summary, Table, counted, number, percent
from hydrostoch.units import flow_unit, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_SCORED_SEASONS = 5  # the skill of fewer years is mostly chance


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """The coming months' flows, as `forecast` returns them.

    Flows are in the record's unit. With several sites, tables gain a column or a level for them.

    Attributes
    ----------
    mean : pandas.Series
        The expected flow of each month.
    index : pandas.PeriodIndex
        The months that are forecast.
    issued : pandas.Period
        The day after the last of the data.
    skill : pandas.Series
        For each month, the method's CRPS skill at that lead in the record's last ten years: 0 is
        climatology, and 1 is perfect. It is NaN if the record is too short.
    warnings : list of str
        What weakens the forecast, such as a missing reading.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> coming = hs.forecast(record, horizon=6)
    >>> len(coming.mean)
    6
    >>> coming.paths(100, seed=1).values.shape
    (100, 6, 1)
    """

    record: FlowRecord
    method: str
    options: dict[str, Any]
    predictions: tuple[Prediction, ...]  # by site
    issue: Issue
    predictors: Predictors | None = None
    seasons: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # warnings of data that were not used

    @property
    def season(self) -> str | None:
        """The first that was asked for."""
        return self.seasons[0] if self.seasons else None

    @property
    def issued(self) -> pd.Period:
        """The day after the last of the data."""
        return self.issue.date

    @property
    def prediction(self) -> Prediction:
        self.record.only_site("This")
        return self.predictions[0]

    @property
    def first(self) -> int:
        return self.record.first + len(self.record)

    @property
    def index(self) -> pd.PeriodIndex:
        return months.periods(self.first, len(self.predictions[0].grid))

    def select(self, *sites: str) -> Forecast:
        """Take the forecast at some of the sites.

        Parameters
        ----------
        *sites : str
            Their names.

        Returns
        -------
        Forecast
        """
        own = tuple(self.predictions[at] for at in site_columns(self.record.sites, sites))
        return replace(self, record=self.record.select(*sites), predictions=own)

    def _by_site(self, table: Callable[[Forecast], Any]) -> Any:
        """Series stand side by side, and tables under one another."""
        if len(self.predictions) == 1:
            return table(self)
        parts = {site: table(self.select(site)) for site in self.record.sites}
        if isinstance(first := parts[self.record.sites[0]], pd.Series):
            return pd.DataFrame(parts)
        whole = pd.concat(parts, names=["site"])
        whole.attrs = first.attrs
        return whole

    @property
    def mean(self) -> pd.Series | pd.DataFrame:
        return self._by_site(lambda one: pd.Series(one.prediction.mean, self.index, name="mean"))

    def mean_flows(self) -> FlowRecord:
        """The mean, as a record of the coming months."""
        self._require_gauged()
        return self.record.with_values(np.transpose([p.mean for p in self.predictions]), self.first)

    def _ungauged(self) -> list[int]:
        return sorted({month for own in self.predictions for month in own.ungauged(self.first)})

    def _require_gauged(self) -> None:
        if lacking := self._ungauged():
            usable = lacking[0] - self.first
            shorter = f"Forecast with a horizon of {usable}, or add" if usable else "Add"
            raise InputError(
                f"{ungauged_sentence(lacking)} {shorter} estimates of them to the record."
            )

    def quantiles(self, levels: ArrayLike = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Find the flows that each month stays under with given chances.

        Parameters
        ----------
        levels : float or sequence of float
            The chances, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each month and a column for each level, in the record's unit.
        """
        checked = np.array([share("A level", level) for level in np.atleast_1d(levels)])
        return self._by_site(
            lambda one: pd.DataFrame(one.prediction.quantiles(checked), self.index, checked)
        )

    def paths(self, traces: int = 1000, seed: int | None = None) -> Ensemble:
        """Draw possible futures, in which months and sites move together as their past errors did.

        Parameters
        ----------
        traces : int
            How many to draw.
        seed : int, optional
            The same seed gives the same paths.

        Returns
        -------
        Ensemble
            Whole months, in the record's unit. Each month has the forecast's quantiles.
        """
        seed, horizon, sites = chosen_seed(seed), len(self.index), len(self.predictions)
        self._require_gauged()
        check_size(whole_number("traces", traces), horizon, sites)
        normals = stream(seed, 0).standard_normal((traces, sites, horizon))
        normals = correlated(normals, self.record.values)
        each = [own.paths(normals[:, at]) for at, own in enumerate(self.predictions)]
        return self._ensemble(np.stack(each, axis=2), seed=seed)

    def mean_path(self) -> Ensemble:
        """The mean, as the only path."""
        return self._ensemble(self.mean_flows().values[None])

    def _ensemble(self, values: FloatArray, **facts: Any) -> Ensemble:
        return Ensemble(
            values,
            self.record.unit,
            start_month=self.first % 12 + 1,
            start_year=self.first // 12,
            sites=self.record.sites,
            metadata={"method": f"{self.method} forecast", **facts},
        )

    def record_to_issue(self) -> FlowRecord:
        """The record up to the month of the issue. Months in arrears stand at their forecast means."""
        if not (arrears := self.issue.month - self.first):
            return self.record
        means = self.mean_flows().values[:arrears]
        return self.record.with_values(np.vstack([self.record.values, means]))

    def from_issue(self, paths: Ensemble) -> Ensemble:
        """Its own paths, without what had flowed by the day of the issue."""
        issue, values = self.issue, paths.values.copy()
        if gauged := issue.gauged_share:
            assert self.record.days_after is not None
            so_far = stats.mean(self.record.days_after)
            if flow_unit(self.record.unit).kind == "volume":
                so_far *= issue.flow_days / gauged
            values[:, 0] = (values[:, 0] - gauged * so_far) / (1 - gauged)
        return paths.starting(issue.month, issue.day, values[:, issue.month - self.first :])

    def volumes(
        self, season: str | None = None, exceedance: ArrayLike = EXCEEDANCE, unit: str | None = None
    ) -> pd.DataFrame:
        """Find the volume of a season that is exceeded with each chance.

        A season that has begun includes what was observed.

        Parameters
        ----------
        season : str, optional
            As "Apr-Jul" or "2021-04 to 2021-07". By default the forecast's own, or else all its months.
        exceedance : float or sequence of float
            The chances, between 0 and 1.
        unit : str, optional
            Of volume. By default, the one that goes with the record's.

        Returns
        -------
        pandas.DataFrame
            By chance: the `volume`, and its `share of usual`. That is of the record's mean, and NaN
            where the mean is not above zero.
        """
        span, size = self._span(season), volume_unit(self.record, unit)
        chances = np.array([share("An exceedance", each) for each in np.atleast_1d(exceedance)])

        def table(one: Forecast) -> pd.DataFrame:
            volumes = np.quantile(span.volumes(one.record, one.prediction), 1 - chances)
            usual = stats.mean(span.past(one.record))[0]
            columns = {
                "volume": volumes / size.size,
                "share of usual": ratio(volumes, np.maximum(usual, 0), np.nan),
            }
            frame = pd.DataFrame(columns, pd.Index(chances, name="exceedance"))
            frame.attrs["units"] = {"volume": size.name}
            return frame

        return self._by_site(table)

    def _span(self, season: str | None = None) -> Season:
        named = self.season if season is None else season
        return (
            Season(self.first, len(self.index)) if named is None else Season.of(named, self.first)
        )

    @cached_property
    def skill(self) -> pd.Series | pd.DataFrame:
        """CRPS skill over climatology in this record's last ten years; NaN if it is too short."""
        return self._by_site(lambda one: one._skills["skill"])

    @cached_property
    def _skills(self) -> pd.DataFrame:
        """At one site: the skill and, with predictors, that from flows alone."""
        names = {self.method: "skill", ALONE.format(self.method): "skill, flows alone"}
        try:
            past = hindcast(
                self.record,
                self.method,
                len(self.index),
                predictors=self.predictors,
                **self.options,
            )
        except InputError:
            past = None
        if past is None or len(past.origins) < 24:
            return pd.DataFrame({"skill": np.nan}, self.index)
        skills = past.scores()["skill"].unstack("method")[list(past.means)]
        return skills.rename(columns=names).set_axis(self.index)

    def influence(self) -> pd.DataFrame:
        """Tell what each predictor adds to a forecast from the flows alone.

        Returns
        -------
        pandas.DataFrame
            By predictor: the leads that it helps, the share of the error's variance that it removes
            at its best lead, the chance that this is real, and its latest and usual values.
        """
        if (predictors := self.predictors) is None:
            raise InputError("This forecast has no predictors. Give some with predictors=.")
        return self._by_site(lambda one: influence(predictors, one.prediction.helps))

    def usual(self) -> pd.Series | pd.DataFrame:
        """The record's mean for each forecast month."""

        def means(one: Forecast) -> pd.Series:
            whole = stats.mean(one.record.calendar_years())[:, 0]
            return pd.Series(whole[self.index.month - 1], self.index)

        return self._by_site(means)

    def to_frame(self) -> pd.DataFrame:
        def table(one: Forecast) -> pd.DataFrame:
            bands = one.quantiles(plotting.FAN_LEVELS).rename(columns="{:.0%}".format)
            frame = pd.concat([one.mean, bands], axis=1)
            frame.attrs["units"] = dict.fromkeys(frame.columns, self.record.unit)
            return frame

        return self._by_site(table)

    @property
    def warnings(self) -> list[str]:
        """Of the data. Whatever is planned on this forecast repeats them."""
        found = [
            *self.left_out,
            *(self.predictors.warnings(self.record) if self.predictors else ()),
        ]
        return [*found, ungauged_sentence(lacking)] if (lacking := self._ungauged()) else found

    def _issue_sentence(self) -> list[str]:
        """Where the data reach beyond the last whole month of the flows."""
        issue = self.issue
        if issue == Issue.opening(self.first):
            return []
        text = f"The forecast is that of {issue}, from the latest data."
        if issue.flow_days:
            gauged = counted(issue.flow_days, "day")
            text += f" {self.index[0]} includes the flow of its first {gauged}."
        return [text]

    def summary(self) -> Summary:
        unit, several = self.record.unit, len(self.predictions) > 1
        text, tables, leads = self._of_sites() if several else self._of_one_site()
        facts: dict[str, Any] = {"method": self.method, "unit": unit, "leads_without_skill": leads}
        facts["issued"], text = str(self.issued), text + self._issue_sentence()
        if self.seasons:
            text = [*map(self._season_sentence, self.seasons), *text]
            tables = {"volumes": self._volume_table()} | tables
            facts["season"] = self._span().span
        if self.predictors:
            frame = self.influence()
            text.append(influence_sentence(frame))
            tables["predictors"] = influence_table(frame)
        warnings = self.warnings + shift_warnings(self.record)
        text += self.record.estimate_notes()
        warnings += start_warnings(self.record)
        return Summary(f"Forecast by {self.method}", text, tables, facts, warnings)

    def _of_one_site(self) -> tuple[list[str], dict[str, Table], list[int]]:
        unit, usual, index = self.record.unit, self.usual(), self.index
        text = [
            f"From {index[0]} to {index[-1]}, flow is expected to average {number(self.mean.mean())} "
            f"{unit_label(flow_unit(unit))}, against a usual {number(usual.mean())}."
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
        frame = self.to_frame().assign(usual=usual, **self._skills)
        caption = f"Flow ({unit}), and past CRPS skill over climatology"
        return text, {"forecast": Table(caption, frame, 3)}, leads

    def _of_sites(self) -> tuple[list[str], dict[str, Table], list[int]]:
        unit, index, mean, usual = self.record.unit, self.index, self.mean, self.usual()
        columns = {"first month": mean.iloc[0], "all months": mean.mean(), "usual": usual.mean()}
        frame = pd.DataFrame(columns).rename_axis("site")
        frame["share of usual"] = ratio(frame["all months"], frame["usual"].clip(lower=0), np.nan)
        expected, normal = frame["all months"].sum(), frame["usual"].sum()
        if normal > 0:
            outlook = f"bring {percent(expected / normal)} of their usual flow"
        else:
            outlook = (
                f"average {number(expected)} {unit_label(flow_unit(unit))}, against a usual "
                f"{number(normal)}"
            )
        text = (
            f"From {index[0]} to {index[-1]}, the {len(frame)} sites together are expected to "
            f"{outlook}. Skill on the past is given for one site at a time: choose it with "
            f"{flag('site', python='forecast.select(name)')}."
        )
        tables = {
            "sites": Table(f"Mean forecast ({unit})", frame, 3),
            "forecast": Table(f"Flow ({unit})", self.to_frame(), 3, detail=True),
        }
        return [text], tables, []

    def _season_sentence(self, season: str) -> str:
        span = self._span(season)
        text = f"The volumes are those of {span.span}."
        if len(self.predictions) == 1:
            text = self._volume_sentence(span, self.volumes(season))
            text += self._season_skill_sentence(span)
        if span.first < self.first:
            text += f" The flows up to {months.label(self.first - 1)} are included as observed."
        return text

    def _volume_table(self) -> Table:
        """With several seasons, it gains a level for them."""
        frames = {self._span(season).span: self.volumes(season) for season in self.seasons}
        frame = frames[self._span().span]
        unit = frame.attrs["units"]["volume"]
        if len(frames) > 1:
            frame = pd.concat(frames, names=["season"])
        shown = frame.rename(columns={"volume": f"volume [{unit}]"})
        texts = {"exceedance": list(map(percent, shown.index.get_level_values("exceedance")))}
        caption = f"Volume of {' and of '.join(frames)}, by the chance that it is exceeded"
        return Table(caption, shown, 3, leads=True, texts=texts)

    def _volume_sentence(self, span: Season, volumes: pd.DataFrame) -> str:
        unit = volumes.attrs["units"]["volume"]
        (median, of_usual), low = volumes.loc[0.5], volumes["volume"][0.9]
        if (years := span.dry_years(self.record)) and not volumes["volume"].any():
            return (
                f"The season {span.name} is always dry: it had no flow in the "
                f"{counted(years, 'year')} on record, and none is expected in {span.span}."
            )
        usual = f" which is {100 * of_usual:.0f}% of the usual," if np.isfinite(of_usual) else ""
        return (
            f"The volume of {span.span} has an even chance of exceeding {number(median, 3)} "
            f"{unit},{usual} and a 90% chance of exceeding {number(low, 3)}."
        )

    def _season_skill_sentence(self, span: Season) -> str:
        """Of the months that are still to come. Where those are always dry, skill means nothing."""
        coming = Season(max(span.first, self.first), span.stop - max(span.first, self.first))
        if coming.dry_years(self.record):
            return ""
        past = season_scores(
            self.record, coming, self.issue, self.method, self.predictors, **self.options
        )
        if past["years"] < LEAST_SCORED_SEASONS:
            return ""
        return (
            f" In {past['years']} past years, the forecast of {coming.name} from this date had "
            f"a skill of {past['skill']:.2f} (0 is climatology, 1 is perfect)."
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """A fan chart, after the last year of the record. Several sites are added together."""
        ax, past = plotting.axes(ax), self.record.values[-12:].sum(axis=1)
        x, title = len(past) + np.arange(len(self.index)), f"Forecast by {self.method}"
        if len(self.predictions) == 1:
            bands = self.quantiles(plotting.FAN_LEVELS).to_numpy().T
        else:
            bands = np.quantile(self.paths(4000, 0).values.sum(axis=2), plotting.FAN_LEVELS, axis=0)
            title += f": the sum of {len(self.predictions)} sites"
        ax.plot(past, ".-", color=plotting.BLACK, label="Observed")
        plotting.fan(ax, x, bands)
        years = pd.DataFrame(self.record.calendar_years().sum(axis=2))
        usual = years.median().to_numpy()[self.index.month - 1]
        ax.plot(x, usual, "--", color=plotting.RED, linewidth=1, label="Median of the record")
        plotting.name_periods(ax, months.periods(self.first - len(past), x[-1] + 1))
        return plotting.finish(ax, title, "", f"Flow ({self.record.unit})")


def forecast(
    record: FlowRecord,
    method: str | None = None,
    horizon: int = 12,
    *,
    predictors: PredictorsLike = None,
    season: str | Sequence[str] | None = None,
    **options: Any,
) -> Forecast:
    """Forecast the coming months, each with its range, at all of a record's sites.

    The forecast starts from the last day of the data: with the days of a month that has begun, and
    with predictors that are newer than the flows. After `record.between(end=...)`, nothing later is
    used. A month in which the gauge is always shut is NaN.

    Parameters
    ----------
    record : FlowRecord or DailyRecord
        The flows so far. Three years are the fewest.
    method : str, optional
        "combined" (the default), "periodic-ar", "state-space", "decomposition" or "climatology".
    horizon : int
        The months to forecast, from 1 to 24.
    predictors : Predictors or pandas.DataFrame, optional
        Snow, precipitation or other series, by month or by day.
    season : str or sequence of str, optional
        Months whose volume is wanted, such as "Apr-Jul". The forecast then reaches to their end.
    **options
        Of the method. "decomposition" takes `trend` ("sloping" or "constant") and `states`.

    Returns
    -------
    Forecast
        In the record's unit.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> coming = hs.forecast(record, horizon=3)
    >>> coming.index[0] == record.index[-1] + 1
    True
    >>> list(coming.to_frame())
    ['mean', '5%', '25%', '50%', '75%', '95%']
    """
    predictors = checked_predictors(predictors)
    record, issue, left_out = latest_issue(monthly_record(record), predictors)
    given, seasons = beside(record, predictors, issue), named_seasons(season)
    method = checked_method(method, options, given)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    horizon = min(horizon + issue.month - issue.first, MAX_HORIZON)  # months in arrears come on top
    horizon = max([horizon, *(Season.of(each, issue.first).stop - issue.first for each in seasons)])
    predictions = []
    for site in record.sites:
        try:
            one = record.select(site)
            predictions.append(predict_on(issue, one, method, horizon, given, **options))
        except InputError as error:
            raise InputError(f"{site}: {error}") if len(record.sites) > 1 else error from None
    result = Forecast(
        record, method, options, tuple(predictions), issue, given, seasons, tuple(left_out)
    )
    for warning in result.warnings:
        warn(warning)
    return result
