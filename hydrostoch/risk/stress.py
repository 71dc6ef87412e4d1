"""A climate stress test: the promise over a grid of changes in the mean and the variability."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, finite_number
from hydrostoch.progress import listening, tracked
from hydrostoch.reservoir.analysis.simulating.performance import quantile_estimate
from hydrostoch.risk.futures import Futures
from hydrostoch.risk.result import Risk
from hydrostoch.risk.wording import gigawatt_hours, known_digits
from hydrostoch.summary import Result, Summary, Table, percent, rounded_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEANS, VARIABILITIES = (0.8, 0.9, 1.0, 1.1, 1.2), (0.9, 1.0, 1.1)
MOST_TRACES, LEAST_TRACES = 2000, 256
MOST_STEPS = 1_500_000  # of all reservoirs and traces, in each climate


def _change(factor: float) -> str:
    return f"{100 * (factor - 1):+.3g}%" if factor != 1 else "0%"


@dataclass(frozen=True, eq=False, repr=False)
class StressTest(Result):
    risk: Risk
    frame: pd.DataFrame  # a row for each scale of the variability, and a column for the mean
    traces: int

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    @property
    def _digits(self) -> int:
        return known_digits(self.risk.promised.promise(self.risk.confidence))

    @property
    def _title(self) -> str:
        if self.risk.by_energy:
            return "The P90 of a year's energy (GWh)"
        label = self.risk.promised.pattern.label
        return f"The promise ({label}) at {percent(self.risk.confidence)} confidence"

    def _shown(self, value: float) -> str:
        """Rounded as the answer itself is."""
        return gigawatt_hours(value) if self.risk.by_energy else rounded_down(value, self._digits)

    def _say(self, value: float) -> str:
        if self.risk.by_energy:
            return f"the P90 of a year's energy is {self._shown(value)} GWh"
        return f"the promise is {self.risk.promised.pattern.say(value, self._digits, rounded_down)}"

    def summary(self) -> Summary:
        text = []
        for place, words in (((1, 0.9), "10% less water"), ((1.1, 1), "flows that vary 10% more")):
            if place[0] in self.frame.index and place[1] in self.frame:
                text.append(f"With {words}, {self._say(self.frame.loc[place])}.")
        text.append(
            "Each climate scales every month's mean flow, and its coefficient of variation, in the "
            "same traces. These are changes to test against, not predictions."
        )
        if self.traces < self.risk.traces:
            text.append(f"The result is scaled by the change in the first {self.traces:,} traces.")
        shown = self.frame.rename(index=_change, columns=lambda mean: f"mean {_change(mean)}")
        texts = {name: [self._shown(value) for value in shown[name]] for name in shown}
        table = Table(f"{self._title}, by climate", shown.rename_axis(columns=None), texts=texts)
        return Summary("Climate stress test", [" ".join(text)], {"stress_test": table})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, frame = plotting.axes(ax), self.frame
        ax.imshow(frame, cmap="YlGnBu", origin="lower", aspect="auto", alpha=0.6)
        for (row, column), value in np.ndenumerate(frame.to_numpy()):
            today = frame.index[row] == frame.columns[column] == 1
            words = self._shown(value) + "\n(no change)" * bool(today)
            ax.text(column, row, words, ha="center", va="center", fontsize=11)
        ax.set_xticks(range(frame.shape[1]), list(map(_change, frame.columns)))
        ax.set_yticks(range(frame.shape[0]), list(map(_change, frame.index)))
        plotting.finish(ax, self._title, "Change in the mean flow", "Change in the variability")
        ax.grid(False)
        return ax


def _outcome(risk: Risk, futures: Futures, traces: int) -> float:
    """The promise, or else the P90 of annual energy, of the first `traces` of these futures."""
    known = futures is risk.futures
    if risk.by_energy:
        months = risk.more.operating
        if not known or traces < months.traces:
            with listening(lambda *_: None):  # the whole test is one stage
                months = risk.more.followed(futures, traces)
        return float(months.annual_energy((0.9,)).iloc[0, 0])
    firm = risk.promised.values[:traces] if known else risk.more.firm(futures, traces)
    return quantile_estimate(firm, 1 - risk.confidence)[0]


def stress_test(
    risk: Risk, means: Sequence[float] = MEANS, variabilities: Sequence[float] = VARIABILITIES
) -> StressTest:
    """A run's promise in other climates, on the same traces: a `mean` of 0.9 is 10% drier.

    The changes come on top of any that the run's model has, such as factors by month. For a plant
    with no firm power, the P90 of its annual energy in GWh stands in for the promise.
    """
    if not isinstance(risk, Risk) or risk.model is None:
        raise InputError("A stress test takes what monte_carlo returns for a fitted model.")
    model, network = risk.model, risk.promised.network
    affordable = MOST_STEPS // (len(network.steps) * len(network.names))
    traces = min(risk.traces, int(np.clip(affordable, LEAST_TRACES, MOST_TRACES)))
    rows, columns = (
        sorted({finite_number("A scale", scale, 0, 10) for scale in np.atleast_1d(given)})
        for given in (variabilities, means)
    )
    whole, some = (_outcome(risk, risk.futures, count) for count in (risk.traces, traces))
    scale, most = whole / some if some else 1, np.inf if risk.by_energy else risk.promised.ceiling
    frame = pd.DataFrame(whole, pd.Index(rows, name="variability"), pd.Index(columns, name="mean"))
    climates = [scales for scales in itertools.product(rows, columns) if scales != (1, 1)]
    for variability, mean in tracked("Testing other climates", climates, len(climates)):
        futures = risk.futures.drawn_again(model.stressed(mean, variability))
        frame.loc[variability, mean] = min(scale * _outcome(risk, futures, traces), most)
    return StressTest(risk, frame, traces)
