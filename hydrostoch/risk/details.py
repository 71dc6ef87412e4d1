"""What a report says beyond a run's own totals. follow_up.py finds it."""

from dataclasses import dataclass

import pandas as pd

from hydrostoch.flows.shifts import Shift
from hydrostoch.reservoir.analysis.simulating.performance import Estimate
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.risk.firm import FirmOutput
from hydrostoch.risk.obstacles import Obstacle
from hydrostoch.risk.operating import Operating


@dataclass(frozen=True)
class SinceShift:
    shift: Shift
    promise: Estimate | None  # from the years since; None if they are too few to fit
    constant: float | None  # the same in the target's unit, where the promise is a share of it


@dataclass(frozen=True)
class LaterDecade:
    """What holds through ten years that begin with whatever the years before have left."""

    after_years: int
    promise: Estimate


@dataclass(frozen=True, eq=False)
class Promise:
    """The promise that the answer gives, and what it rests on."""

    firm: FirmOutput  # the run's own; or by a weaker standard, where that gives nothing
    obstacle: Obstacle | None  # where it gives nothing
    curves: dict[Pattern, pd.DataFrame]  # the share of months that are met, against the output
    plain_median: Estimate  # of the firm output, if the record's statistics were the truth
    plain_promise: Estimate
    plain_traces: int  # that it comes from
    by_span: dict[float, Estimate]  # over the first so many years
    later_decade: LaterDecade | None
    foresight: float | None  # the bound on the record's firm output
    since_shift: SinceShift | None


@dataclass(frozen=True, eq=False)
class Details:
    operating: Operating
    with_surplus: Operating | None  # if the plants also generated with what they spill
    promise: Promise | None  # none for a study that does not say which demand it asks about
