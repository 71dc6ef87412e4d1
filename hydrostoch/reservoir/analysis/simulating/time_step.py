"""Which step a run takes, and what a monthly one misses."""

import numpy as np

from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord, Record
from hydrostoch.reservoir.description.system import Scheme, require_scheme
from hydrostoch.reservoir.description.timeline import MissingDateError, timeline_for, trace_array
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.summary import counted, percent

SMALL = 0.05  # years of mean inflow: with less live storage, days matter
NOTICEABLE = 0.01  # share of the output
ASK = 'Set step = "day" in [operation], or give --step day.'


def with_step(scheme: Scheme, flows: object) -> Scheme:
    """A scheme that names no step is run by days on daily flows."""
    record = getattr(flows, "by_month", flows)
    daily = getattr(record, "by_day", False) and getattr(record, "days", None) is not None
    daily |= isinstance(flows, Ensemble) and flows.step == "day"
    is_free = "step" not in require_scheme(scheme).model_fields_set
    return (
        scheme.replace(step="day")
        if daily and is_free and not scheme.operation.month_length
        else scheme
    )


def stepped(scheme: Scheme, flows: Record | Ensemble) -> tuple[Scheme, Flows]:
    """The scheme with its step, and the flows as the engine takes them."""
    scheme = with_step(scheme, flows)
    if isinstance(flows, Ensemble):
        return scheme, flows.monthly() if scheme.step == "month" else flows
    own: FlowRecord = getattr(flows, "by_month", flows)  # type: ignore[arg-type]
    return scheme, own


def step_warnings(network: Network, flows: Flows) -> list[str]:
    """How far a run on months errs, or may err; or which months of a daily run have no days."""
    time = network.timeline
    if time.daily:
        return _months_without_days(flows) if isinstance(flows, FlowRecord) else []
    if isinstance(flows, FlowRecord) and flows.days is not None:
        return _beside_days(network, flows)
    inflow = network.weights.sum(axis=0) @ np.nanmean(flows.values.reshape(-1, len(flows.sites)), 0)
    live = (network.scheme.full - network.scheme.dead) / 12 / time.to_volume.mean()
    if live >= SMALL * inflow:
        return []
    harm = "its firm yield"
    if network.scheme.has_plant:
        harm = "its firm power, and on real rivers its energy by up to about 14%"
    return [
        "The flows are monthly, and there is too little storage to even out the days. That hides "
        f"floods and dry spells, and so overstates {harm}. If there are daily flows, "
        'simulate, reliability and size can use them, with step = "day".'
    ]


def monthly_only(scheme: Scheme, what: str) -> list[str]:
    """For work that has no daily flows, whatever the step."""
    if scheme.step != "month":
        return [
            f"{what} takes monthly flows, and holds them steady through each month. It misses the "
            f'floods and dry spells that the step "{scheme.step}" would meet.'
        ]
    return []


def _months_without_days(record: FlowRecord) -> list[str]:
    lacking = record.months_without_days().sum()
    if lacking:
        return [
            f"The record has no days in {counted(lacking, 'month')}, whose flows are held steady."
        ]
    return []


def _beside_days(network: Network, whole: FlowRecord) -> list[str]:
    """Run the longest stretch that has days both ways."""
    absent = whole.months_without_days()[:, None]
    if absent.all() or network.scheme.operation.month_length:
        return []
    record = whole.with_values(np.where(absent, np.nan, whole.values)).holding_days(whole.days)
    record, outputs = record.longest_complete(), []
    if len(record) < 12:
        return []
    for step in ("month", "day"):
        scheme = network.scheme.replace(step=step)
        try:
            time = timeline_for(scheme, record, network.timeline.basis)
            run = resolve(scheme, time, record.sites, network.target, network.joint)
            totals = run.totals(trace_array(record, time), run.pattern)[0]
        except MissingDateError:
            return []
        supplied = totals["demanded_in_years"] - totals["shortfall_in_years"]
        outputs.append(totals["energy"] if scheme.has_plant else supplied)
    if abs(outputs[0] - outputs[1]) <= NOTICEABLE * outputs[1] or not outputs[1]:
        return []
    supply = f'supply to "{network.demand.name}"' if network.demand else "supply"
    what, excess = "energy" if scheme.has_plant else supply, outputs[0] / outputs[1] - 1
    return [
        f"This ran on monthly flows. On the record they give {percent(abs(excess))} "
        f"{'more' if excess > 0 else 'less'} {what} than its days do. {ASK}"
    ]
