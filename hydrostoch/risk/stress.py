"""A climate stress test: the promise over a grid of changes in the mean and the variability."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, finite_number
from hydrostoch.parallel import blocks, even_blocks, in_threads
from hydrostoch.progress import listening, tracked
from hydrostoch.reservoir.analysis.firm.search import firm_targets
from hydrostoch.reservoir.analysis.simulating.performance import (
    quantile_estimate,
    whole_performance,
)
from hydrostoch.risk.firm import FirmOutput, known_digits
from hydrostoch.risk.follow_up import TOLERANCE
from hydrostoch.risk.futures import Futures
from hydrostoch.risk.result import Risk
from hydrostoch.risk.tables import gigawatt_hours
from hydrostoch.summary import Result, Summary, Table, percent, rounded_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEANS, VARIABILITIES = (0.8, 0.9, 1.0, 1.1, 1.2), (0.9, 1.0, 1.1)
MOST_TRACES, LEAST_TRACES = 2000, 64
MOST_WORKLOAD = 1_500_000  # of all the traces, in each climate
LEAST_FOR_A_PROMISE = 256  # traces, since only the weakest of them tell
NEAREST = 16  # of those, that are searched where all would cost too much
NEAREST_TOLERANCE = 1e-3
ALIKE = 0.1  # the greatest standard deviation of their changes, as a share of the mean change
LENIENT_TOLERANCE = 3e-3  # of a search that no headroom steers; the grid shows two or three digits


def _change(factor: float) -> str:
    return f"{100 * (factor - 1):+.3g}%" if factor != 1 else "0%"


class Outcome(NamedTuple):
    """What a stress test shows of each climate."""

    title: str
    of: Callable[[Futures, int], float]  # from so many first traces of some futures
    most: float  # that it can be
    shown: Callable[[float], str]  # rounded as the answer itself is
    said: Callable[[float], str]
    least_traces: int = LEAST_TRACES
    # The factor by which other futures change it, for less work; or NaN if that cannot tell
    shortcut: Callable[[Futures], float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class StressTest(Result):
    risk: Risk
    frame: pd.DataFrame  # a row for each scale of the variability, and a column for the mean
    traces: int
    outcome: Outcome
    by_nearest: bool = False  # only the traces nearest to the promise were searched

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def summary(self) -> Summary:
        text = []
        for place, words in (((1, 0.9), "10% less water"), ((1.1, 1), "flows that vary 10% more")):
            if place[0] in self.frame.index and place[1] in self.frame:
                text.append(f"With {words}, {self.outcome.said(self.frame.loc[place])}.")
        text.append(
            "Each climate scales every month's mean flow, and its coefficient of variation, in the "
            "same traces. These are changes to test against, not predictions."
        )
        if self.by_nearest:
            text.append(
                f"The promise is scaled by the change in the {NEAREST} traces that are nearest to "
                f"it, of the first {self.traces:,}. That is good to about 1% of it."
            )
        elif self.traces < self.risk.traces:
            text.append(f"The result is scaled by the change in the first {self.traces:,} traces.")
        shown = self.frame.rename(index=_change, columns=lambda mean: f"mean {_change(mean)}")
        texts = {name: [self.outcome.shown(value) for value in shown[name]] for name in shown}
        table = Table(
            f"{self.outcome.title}, by climate", shown.rename_axis(columns=None), texts=texts
        )
        return Summary("Climate stress test", [" ".join(text)], {"stress_test": table})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, frame = plotting.axes(ax), self.frame
        ax.imshow(frame, cmap="YlGnBu", origin="lower", aspect="auto", alpha=0.6)
        for (row, column), value in np.ndenumerate(frame.to_numpy()):
            today = frame.index[row] == frame.columns[column] == 1
            words = self.outcome.shown(value) + "\n(no change)" * bool(today)
            ax.text(column, row, words, ha="center", va="center", fontsize=11)
        ax.set_xticks(range(frame.shape[1]), list(map(_change, frame.columns)))
        ax.set_yticks(range(frame.shape[0]), list(map(_change, frame.index)))
        plotting.finish(
            ax, self.outcome.title, "Change in the mean flow", "Change in the variability"
        )
        ax.grid(False)
        return ax


def _change_of_nearest(firm: FirmOutput, confidence: float, futures: Futures) -> float:
    """The factor by which other futures, from the same seed, change a promise.

    A quantile moves as the traces that stand at it do (Hong, 2009, Operations Research 57, 118-130).
    That needs the traces to keep their order, roughly. So it is NaN unless they all change alike.
    """
    before = firm.values[:LEAST_FOR_A_PROMISE]
    ranks = np.argsort(np.argsort(before, kind="stable"))
    nearest = np.argsort(np.abs(ranks - int(len(before) * (1 - confidence))), kind="stable")
    rows = np.sort(nearest[np.isfinite(before[nearest])][:NEAREST])
    if len(rows) < NEAREST / 2 or not before[rows].all():
        return np.nan
    flows = np.concatenate(
        [
            futures.draw(block)[rows[np.isin(rows, block)] - block.start]
            for block in blocks(rows[-1] + 1, futures.block_limit)
        ]
    )
    tolerance = NEAREST_TOLERANCE if firm.standard.strict else LENIENT_TOLERANCE
    after = firm_targets(firm.network, flows, firm.criterion, tolerance)
    change = float(after.sum() / before[rows].sum())
    return change if np.std(after / before[rows]) < ALIKE * change else np.nan


def _promise(risk: Risk) -> Outcome:
    firm, sure = risk.more.headline, percent(risk.confidence)
    digits = known_digits(firm.promise(risk.confidence))

    def of(futures: Futures, traces: int) -> float:
        if futures is risk.futures:
            values = firm.search.for_promise(firm.values[:traces], risk.confidence)
            return quantile_estimate(values, 1 - risk.confidence)[0]
        tolerance = TOLERANCE if firm.standard.strict else LENIENT_TOLERANCE
        return risk.more.firm(futures, traces, tolerance=tolerance).promise(risk.confidence)[0]

    service = "" if firm.standard.strict else f", {firm.standard.text(risk.period)}"
    return Outcome(
        title=f"The promise ({firm.pattern.label}{service}) at {sure} confidence",
        of=of,
        most=firm.ceiling,
        shown=lambda value: rounded_down(value, digits),
        said=lambda value: f"the promise is {firm.pattern.say(value, digits, rounded_down)}",
        least_traces=LEAST_FOR_A_PROMISE,
        shortcut=partial(_change_of_nearest, firm, risk.confidence),
    )


def _energy(risk: Risk) -> Outcome:
    def of(futures: Futures, traces: int) -> float:
        months = risk.more.operating
        if futures is not risk.futures or traces < months.traces:
            with listening(lambda *_: None):  # the whole test is one stage
                months = risk.more.followed(futures, traces)
        return float(months.annual_energy((0.9,)).iloc[0, 0])

    return Outcome(
        title="The P90 of a year's energy (GWh)",
        of=of,
        most=np.inf,
        shown=gigawatt_hours,
        said=lambda value: f"the P90 of a year's energy is {gigawatt_hours(value)} GWh",
    )


def _delivery(risk: Risk) -> Outcome:
    network = risk.network

    def of(futures: Futures, traces: int) -> float:
        totals = risk.totals[:traces]
        if futures is not risk.futures:
            todo = even_blocks(traces, min(futures.block_limit, network.block))
            runs = in_threads(lambda block: network.run(futures.draw(block), network.pattern), todo)
            totals = np.concatenate(list(runs))
        measures = whole_performance(network, totals)["value"]
        return 100 * float(measures.get("volumetric_reliability", np.nan))

    return Outcome(
        title="The share of all demand for water that is delivered (%)",
        of=of,
        most=100.0,
        shown=lambda value: percent(value / 100).removesuffix("%"),
        said=lambda value: f"{percent(value / 100)} of all demand for water is delivered",
    )


def outcome_of(risk: Risk) -> Outcome:
    """The promise, where the answer rests on one. Otherwise the deliveries, or the energy."""
    if risk.by_energy and not risk.unasked:
        return _energy(risk)
    if risk.promises and risk.more.headline.promise(risk.confidence)[0] > 0:
        return _promise(risk)
    return _energy(risk) if risk.has_energy and not risk.unasked else _delivery(risk)


def stress_test(
    risk: Risk, means: Sequence[float] = MEANS, variabilities: Sequence[float] = VARIABILITIES
) -> StressTest:
    """Repeat a run's promise in other climates, on the same traces.

    The changes come on top of any that the run's model has, such as factors by month.

    Parameters
    ----------
    risk : Risk
        What `monte_carlo` returned for a fitted model.
    means : sequence of float, optional
        Factors on the mean flow: 0.9 is 10% drier. By default they run from 0.8 to 1.2.
    variabilities : sequence of float, optional
        Factors on each month's coefficient of variation. By default they run from 0.9 to 1.1.

    Returns
    -------
    StressTest
        `to_frame()` has a row for each variability and a column for each mean. It holds the
        promise, in the target's unit or for a seasonal target as a share of it. Where the run makes
        no promise, it holds the P90 of annual energy in GWh, or else the percentage of demand that
        is delivered.

    Examples
    --------
    With no storage, a river that is 10% drier gives 10% less:

    >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering-log")
    >>> risk = hs.monte_carlo(
    ...     model,
    ...     hs.Reservoir(full_storage="0 MAF"),
    ...     target="10 cusec",
    ...     traces=100,
    ...     years=5,
    ...     seed=1,
    ...     parameter_uncertainty=False,
    ... )
    >>> promises = hs.stress_test(risk, means=[0.9, 1], variabilities=[1]).to_frame()
    >>> print(f"{promises.loc[1, 0.9] / promises.loc[1, 1]:.2f}")
    0.90
    """
    if not isinstance(risk, Risk) or risk.model is None:
        raise InputError("A stress test takes what monte_carlo returns for a fitted model.")
    rows, columns = (
        sorted({finite_number("A scale", scale, 0, 10) for scale in np.atleast_1d(given)})
        for given in (variabilities, means)
    )
    model, outcome = risk.model, outcome_of(risk)
    affordable = MOST_WORKLOAD // risk.promised.network.workload
    traces = min(risk.traces, int(np.clip(affordable, outcome.least_traces, MOST_TRACES)))
    shortcut = outcome.shortcut if max(affordable, LEAST_TRACES) < traces else None
    whole, some = (outcome.of(risk.futures, count) for count in (risk.traces, traces))
    scale = whole / some if some else 1

    def in_climate(scales: tuple[float, float]) -> float:
        futures = risk.futures.drawn_again(model.stressed(mean=scales[1], variability=scales[0]))
        value = whole * shortcut(futures) if shortcut else np.nan
        return min(scale * outcome.of(futures, traces) if np.isnan(value) else value, outcome.most)

    frame = pd.DataFrame(whole, pd.Index(rows, name="variability"), pd.Index(columns, name="mean"))
    climates = [scales for scales in itertools.product(rows, columns) if scales != (1, 1)]
    # The traces of one climate keep every core busy, unless they are few.
    found = in_threads(in_climate, climates, 1 if traces > LEAST_FOR_A_PROMISE else None)
    values = list(tracked("Testing other climates", found, len(climates)))
    for scales, value in zip(climates, values, strict=True):
        frame.loc[scales] = value
    return StressTest(risk, frame, traces, outcome, by_nearest=shortcut is not None)
