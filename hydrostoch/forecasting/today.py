"""How far the data reach: a forecast starts from their last day."""

import numpy as np

from hydrostoch.flows import days, months
from hydrostoch.flows.record import FlowRecord
from hydrostoch.forecasting.issue import Issue
from hydrostoch.forecasting.methods import seldom_gauged
from hydrostoch.forecasting.predictors import Predictors

# Flows may be this many months in arrears. Predictors that go on for longer were not yet known
# at the record's end: someone is trying a forecast of the past.
MOST_ARREARS = 3


def latest_issue(
    record: FlowRecord, predictors: Predictors | None
) -> tuple[FlowRecord, Issue, list[str]]:
    """The record up to any month that has begun, the day of its forecast, and what is left out."""
    record, flow_days = _to_last_day(record)
    first = record.first + len(record)
    issue = Issue(first, first, flow_days, flow_days)
    if predictors is None or record.cut_short or predictors.end <= (first, flow_days):
        return record, issue, []
    month, day = predictors.end
    is_open = ~np.all([seldom_gauged(flows) for flows in record.values.T], axis=0)
    arrears = is_open[(np.arange(first, month) - record.first) % 12].sum()
    if arrears <= MOST_ARREARS and month - first < 12:
        issue = Issue(first, month, day, flow_days)
        # Only its date says whether a monthly value is of the month's end or of its first day.
        is_ambiguous = not (day or flow_days) and month == first + 1 and arrears
        return record, issue, [_month_ahead(issue)] if is_ambiguous else []
    warning = (
        f"The predictors go on to {months.label(month - (not day))}, long after the flows, so those "
        f"after {months.label(first - 1)} are not used. To forecast from the later date, add the "
        "months between to the record as missing."
    )
    return record, issue, [warning]


def _month_ahead(issue: Issue) -> str:
    ahead, before = months.label(issue.first), months.label(issue.first - 1)
    return (
        f"The predictors have a value for {ahead}, and the flows end in {before}. So this starts on "
        f"{issue}, and the flow of {ahead} is estimated. If that value is a survey of the month's "
        f"first day, date each survey by the month that had just ended: this one {before}."
    )


def end_of_flows(record: FlowRecord) -> tuple[int, int]:
    """The serial month after the last whole one that has a flow, and how many of its days have."""
    record, day = _to_last_day(record)
    if day:
        return record.first + len(record), day
    return record.first + int(np.flatnonzero(np.isfinite(record.values).any(axis=1))[-1]) + 1, 0


def _to_last_day(record: FlowRecord) -> tuple[FlowRecord, int]:
    """The record, ending before a month of which only the first days are known; and their number."""
    flows = record.every_day()
    known = np.asarray(np.isfinite(flows).all(axis=1))
    month, day = days.month_and_day(record.first, int(np.flatnonzero(known).max(initial=-1)) + 1)
    count = month - record.first
    start = days.edges(record.first, count)[-1]
    is_last = count >= len(record) - 1 and np.isnan(record.values[count:]).all()
    if not (day and is_last and known[start : start + day].mean() >= 0.5):
        return record, 0
    values = np.full((count, len(record.sites)), np.nan)
    values[: len(record)] = record.values[:count]
    return record.with_values(values).holding_days(flows[:start], flows[start : start + day]), day
