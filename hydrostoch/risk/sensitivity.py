"""How far does the promise move with the choice of generator?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError
from hydrostoch.generators.fitting import GENERATORS, fit_quietly
from hydrostoch.risk.firm import known_digits
from hydrostoch.risk.futures import USUAL_TRACES
from hydrostoch.risk.result import Risk
from hydrostoch.summary import Result, Summary, Table, percent, rounded_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GeneratorComparison(Result):
    risk: Risk
    frame: pd.DataFrame  # by generator: the promise, its Monte Carlo interval, and the traces

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def summary(self) -> Summary:
        unit, promise = self.risk.promised.pattern.label, self.frame["promise"]
        digits = known_digits(self.risk.more.headline.promise(self.risk.confidence))
        least, most = (rounded_down(value, digits) for value in (promise.min(), promise.max()))
        text = (
            f"At {percent(self.risk.confidence)} confidence the promise ({unit}) runs from "
            f"{least} with {promise.idxmin()} to {most} "
            f"with {promise.idxmax()}. A higher figure is not a better one: generators that forget "
            "dry years quickly have promised more than real rivers went on to give."
        )
        return Summary(
            "Choice of generator", [text], {"generators": Table(f"Promise ({unit})", self.frame, 3)}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, frame = plotting.axes(ax), self.frame
        errors = np.nan_to_num(
            np.abs(frame[["low", "high"]].to_numpy().T - frame["promise"].to_numpy())
        )
        colours = [plotting.BLUE] + [plotting.SKY] * (len(frame) - 1)
        ax.barh(frame.index, frame["promise"], xerr=errors, color=colours, ecolor=plotting.BLACK)
        ax.invert_yaxis()
        label = self.risk.promised.pattern.label
        x = f"Promise at {percent(self.risk.confidence)} confidence ({label})"
        return plotting.finish(ax, "The promise by generator", x, "")


def compare_generators(risk: Risk) -> GeneratorComparison:
    """Repeat a run's promise with each other generator, to show how much rests on that choice.

    Parameters
    ----------
    risk : Risk
        What `monte_carlo` returned for a fitted model.

    Returns
    -------
    GeneratorComparison
        `to_frame()` has a row for each generator that can take the record: the `promise`, its
        interval `low` to `high`, and the number of `traces`. The promise is in the target's unit,
        or for a seasonal target a share of it.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> model = hs.fit(study.record, "thomas-fiering")
    >>> risk = hs.monte_carlo(
    ...     model, study.reservoir, traces=100, years=10, seed=1, parameter_uncertainty=False
    ... )
    >>> len(hs.compare_generators(risk).to_frame())
    7
    """
    model = risk.model
    if model is None:
        raise InputError("This run used an ensemble, so it has no generator to vary.")
    firms = {model.method: risk.more.headline}
    traces = min(risk.more.fewer_traces, USUAL_TRACES // 5)
    for name in GENERATORS:
        try:
            if name not in firms:
                other = fit_quietly(model.record, name).stressed_like(model)
                firms[name] = risk.more.firm(
                    risk.futures.drawn_again(other), traces, f"Comparing {name}"
                )
        except InputError:
            continue  # it cannot take this record, as with several sites
    rows = [(*firm.promise(risk.confidence), len(firm.values)) for firm in firms.values()]
    index = pd.Index(list(firms), name="generator")
    return GeneratorComparison(
        risk, pd.DataFrame(rows, index, ["promise", "low", "high", "traces"])
    )
