"""What a daily record adds to its months: the last days' flow, and the month's flow so far."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.flows import days
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.evidence import Signal, by_season
from hydrostoch.forecasting.issue import Issue
from hydrostoch.units import flow_unit

NAME = "last days' flow"
WEEK = 7
LEAST_YEARS = 3  # of days, at the date of the forecast
PENALTY = 1.0  # of a term in standard deviations: low, since the last days always matter
OFFSET = 0.03  # of the mean flow, so that zeros have a logarithm
FURTHEST = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class LastDays:
    """By month of the record, as it stood on the issue's day of the month after.

    Flows are in the record's unit: a volume is that of a whole month of such days.
    """

    recent: FloatArray  # (month, term): the last day, the last week's least and mean, and so far
    so_far: float  # the mean of the known days of the month that is forecast first
    gauged_share: float  # of that month, which they make up
    rest: FloatArray  # each month's mean after as many days

    @classmethod
    def of(cls, record: FlowRecord, issue: Issue) -> "LastDays | None":
        """From a record of one site. No day after the issue's is read."""
        count = issue.first - record.first
        lengths, edges = days.lengths(record.first, count + 1), days.edges(record.first, count + 1)
        flows = np.full(edges[-1], np.nan)
        given = record.every_day()[: edges[count] + issue.flow_days, 0]
        flows[: len(given)] = given
        if np.isnan(flows).all():
            return None
        if flow_unit(record.unit).kind == "volume":
            flows *= np.repeat(lengths, lengths)
        today = edges[:-1] + np.minimum(issue.flow_days, lengths - 1)
        week = flows[today[1:, None] - np.arange(1, WEEK + 1)]
        so_far = days.means_between(flows, edges[:-1], today)[1:]
        terms = [week[:, 0], np.fmin.reduce(week, axis=1), stats.mean(week.T)]
        return cls(
            recent=np.transpose([*terms, so_far] if issue.flow_days else terms),
            so_far=float(so_far[-1]),
            gauged_share=issue.gauged_share,
            rest=days.means_between(flows, today, edges[1:])[:-1],
        )

    @property
    def has_a_past(self) -> bool:
        """Whether today's days are known, and those of enough other years to learn from."""
        known = np.asarray(np.isfinite(self.recent).all(axis=1))
        rests = stats.count(stats.by_year(self.rest, 0))[len(self.rest) % 12]
        return bool(known[-1] and min(known[::-12].sum() - 1, rests) >= LEAST_YEARS)

    def signal(self) -> Signal:
        """Logarithms, in standard deviations of their date."""
        above = self.recent - min(np.nanmin(self.recent), 0)
        logs = np.log(above / (np.nanmean(above) or 1) + OFFSET)
        return Signal(NAME, np.clip(by_season(logs), -FURTHEST, FURTHEST)[None], PENALTY)
