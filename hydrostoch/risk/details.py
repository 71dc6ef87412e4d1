"""What a report says beyond a run's own totals. follow_up.py finds it."""

from dataclasses import dataclass

import pandas as pd

from hydrostoch.reservoir.analysis.simulating.performance import Estimate
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.risk.operating import Operating


@dataclass(frozen=True, eq=False)
class Details:
    operating: Operating
    curves: dict[Pattern, pd.DataFrame]  # the share of months that are met, against the output
    plain_median: Estimate  # of the firm output, if the record's statistics were the truth
    plain_promise: Estimate
    by_span: dict[float, Estimate]  # the promise over so many years
    foresight: float | None  # the bound on the record's firm output
