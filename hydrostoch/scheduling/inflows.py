"""The one series of inflows that a plan is made for: known flows, a mean, or a cautious forecast."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, confidence_level
from hydrostoch.flows import months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.forecasting.result import Forecast
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.timeline import Basis, timeline_of
from hydrostoch.summary import counted, percent

Inflows = FlowRecord | Forecast | Ensemble
PATHS, SEED = 10_000, 0  # always the same draws from a forecast, so that a plan needs no seed


@dataclass(frozen=True, eq=False)
class Planned:
    record: FlowRecord
    basis: Basis | None = None
    passed_days: int = 0  # of the first month, before the plan begins
    confidence: float | None = None
    warnings: list[str] = field(default_factory=list)


def exceeded(paths: Ensemble, confidence: float) -> FloatArray:
    """(month, site): flows whose total, up to any month, is exceeded on that share of the paths.

    A storage depends on the total inflow so far. So in each month, a plan for these flows keeps
    its storage with that confidence: the linear form of a chance constraint (ReVelle, Joeres and
    Kirby, 1969). Each month's own dry flow would be far too cautious, since few years are dry
    in every month.
    """
    to_volume = timeline_of(Operation(), paths).to_volume[:, None]
    totals = np.quantile(np.cumsum(paths.values * to_volume, axis=1), 1 - confidence, axis=0)
    return np.asarray(np.diff(totals, axis=0, prepend=0.0) / to_volume)


def planned(inflows: Inflows | Planned, confidence: float | None = None) -> Planned:
    """Of a forecast or an ensemble, the mean; or else the flows that are exceeded with `confidence`."""
    if isinstance(inflows, Planned):
        return inflows
    if not isinstance(inflows, Forecast | Ensemble):
        if confidence is not None:
            raise InputError(
                "A confidence needs a forecast or an ensemble. These inflows are taken as known."
            )
        return Planned(monthly_record(inflows))
    if isinstance(inflows, Ensemble):
        paths, warnings = inflows.from_first_day(), []
    else:
        whole = inflows.mean_path() if confidence is None else inflows.paths(PATHS, SEED)
        paths, warnings = inflows.from_issue(whole), inflows.warnings
    if confidence is None:
        flows = paths.values.mean(axis=0)
    else:
        flows = exceeded(paths, confidence := confidence_level(confidence))
        if paths.traces * (1 - confidence) < 1 - 1e-9:
            warnings = [
                *warnings,
                f"With {counted(paths.traces, 'trace')}, the flows at {percent(confidence)} "
                "confidence are little more than the driest. Give more, or a lower confidence.",
            ]
    frame = pd.DataFrame(flows, months.periods(paths.first, len(flows)), list(paths.sites))
    basis = timeline_of(Operation(), paths).basis
    return Planned(FlowRecord(frame, paths.unit), basis, paths.passed_days, confidence, warnings)
