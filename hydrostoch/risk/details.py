"""What a report says beyond a run's own totals. follow_up.py finds it."""

from dataclasses import dataclass

import pandas as pd

from hydrostoch.flows.shifts import Shift
from hydrostoch.reservoir.analysis.simulating.performance import Estimate
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.risk.operating import Operating


@dataclass(frozen=True)
class SinceShift:
    shift: Shift
    promise: Estimate | None  # from the years since; None if they are too few to fit
    constant: float | None  # the same in the target's unit, where the promise is a share of it


@dataclass(frozen=True, eq=False)
class Details:
    operating: Operating
    curves: dict[Pattern, pd.DataFrame]  # the share of months that are met, against the output
    plain_median: Estimate  # of the firm output, if the record's statistics were the truth
    plain_promise: Estimate
    by_span: dict[float, Estimate]  # the promise over so many years
    foresight: float | None  # the bound on the record's firm output
    since_shift: SinceShift | None
