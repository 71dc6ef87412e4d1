"""The result of a Monte Carlo run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError, share
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import month_index, months_of_year
from hydrostoch.generators.model import Model
from hydrostoch.reservoir import performance as measures
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.simulator import Simulator
from hydrostoch.reservoir.system import Scheme
from hydrostoch.reservoir.timeline import target_unit
from hydrostoch.risk import figures, wording
from hydrostoch.risk.baseline import Baseline
from hydrostoch.summary import Drawing, Result, Summary
from hydrostoch.units import MW, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
_INTERVAL = ["value", "low", "high"]


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Result):
    """What a reservoir can promise. `low` and `high` in its tables are 95% Monte Carlo intervals."""

    reservoir: Scheme
    target: str | Monthly
    simulator: Simulator
    totals: RecordArray  # (trace, the whole and then each plant of a system)
    firm: FloatArray  # firm power or yield of each trace, in the target's unit
    sample: Ensemble  # the first few hundred traces, for curves and figures
    baseline: Baseline | None
    provenance: dict[str, Any]
    warnings: tuple[str, ...] = ()
    confidence: float = 0.95  # of the promise that the summary opens with
    model: Model | None = None

    @property
    def unit(self) -> Unit:
        return target_unit(self.target)

    @property
    def traces(self) -> int:
        return len(self.firm)

    @property
    def years(self) -> float:
        return len(self.simulator.timeline) / 12

    @property
    def seed(self) -> int | None:
        return self.provenance.get("seed")

    @property
    def parameter_uncertainty(self) -> bool:
        return bool(self.provenance.get("parameter_uncertainty"))

    def firm_power(self, reliability: float = 0.95) -> float:
        """MW that this share of traces carry without one failure."""
        if self.simulator.supply:
            raise InputError("This run had a water-supply target. Use firm_yield.")
        return self.promise(reliability)[0] * self.unit.size / MW

    def firm_yield(self, reliability: float = 0.95) -> float:
        """Draft, in the target's unit, that this share of traces supply without one failure."""
        if not self.simulator.supply:
            raise InputError("This run had a power target. Use firm_power.")
        return self.promise(reliability)[0]

    def promise(self, reliability: float) -> measures.Estimate:
        """Firm power or yield in the target's unit, and the ends of its interval."""
        return measures.quantile_estimate(self.firm, 1 - share("reliability", reliability))

    def performance(self) -> pd.DataFrame:
        """Reliability, resilience, vulnerability, energy and spill at the target."""
        return self.simulator.performance(self.totals[:, 0])

    def firm_distribution(self, levels: tuple[float, ...] = LEVELS) -> pd.DataFrame:
        """The output that each share of traces carries without one failure."""
        rows = [self.promise(level) for level in levels]
        return pd.DataFrame(rows, pd.Index(levels, name="share of traces"), _INTERVAL)

    @cached_property
    def time_reliability_curve(self) -> pd.DataFrame:
        """The share of months met, against a constant target, on the sample of traces."""
        flows, time = self.sample.values[: self.traces], self.simulator.timeline
        firm, pattern = self.firm[: len(flows)], time.rates(self.unit)
        usable = float(self.simulator.sustainable(flows).mean() / pattern.mean())
        ceiling = self.simulator.capacity / pattern.max()
        target, step = float(firm.min()), usable / 80 or 1.0
        rows: dict[float, measures.Estimate] = {}
        while len(rows) < 60:
            failed = self.simulator.totals(flows, pattern, np.full(len(flows), target))[
                "failed_months"
            ]
            rows[target] = (
                measures.reliability_estimate(failed, len(time)) if failed.any() else (1, 1, 1)
            )
            if rows[target][2] < 0.78 or rows[target][0] < 0.7 or target >= ceiling:
                break
            # Stride where little changes, and go finely through the range that is tabulated.
            target = min(target + step * (1 if 0.89 < rows[target][0] < 0.997 else 3), ceiling)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="target"), _INTERVAL)

    def time_reliability_levels(self, levels: tuple[float, ...] = LEVELS[1:]) -> pd.DataFrame:
        """The constant target that is met in each share of all months."""
        curve = self.time_reliability_curve
        capped = curve.index[-1] * self.unit.size >= self.simulator.capacity * (1 - 1e-9)
        beyond = curve.index[-1] if capped else np.nan
        columns = {
            name: np.interp(np.negative(levels), -curve[name].cummin(), curve.index, right=beyond)
            for name in _INTERVAL
        }
        return pd.DataFrame(columns, pd.Index(levels, name="share of months"))

    def failure_by_month(self) -> pd.DataFrame:
        """The chance that each calendar month fails, in operating-year order."""
        time = self.simulator.timeline
        chances = np.bincount(months_of_year(time.first, len(time)), minlength=12)
        failures = self.totals["by_month"][:, 0]
        rows = [
            measures.failure_estimate(failures[:, month], chances[month])
            for month in months_of_year(time.first, 12)
        ]
        return pd.DataFrame(rows, month_index(time.first), _INTERVAL)

    def to_frame(self) -> pd.DataFrame:
        """A row a trace: its firm output, and how it fared at the target."""
        whole = self.totals[:, 0]
        counts = {
            name: whole[name] for name in ("failed_months", "failed_years", "events", "longest")
        }
        frame = pd.DataFrame({"firm": self.firm} | counts).rename_axis("trace")
        frame.attrs["units"] = {"firm": self.unit.name, "longest": "months"}
        return frame

    def summary(self) -> Summary:
        return wording.summarise(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Output against reliability, in both senses."""
        return figures.reliability_curves(self, ax)

    def figures(self) -> dict[str, Drawing]:
        return figures.all_figures(self)
