"""The bridge from a description to the compiled kernel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray, RecordArray, frozen
from hydrostoch.errors import InputError, listing
from hydrostoch.reservoir.analysis.performance import performance
from hydrostoch.reservoir.description.fields import Monthly
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.engine.kernel import run_traces
from hydrostoch.reservoir.engine.layout import pack
from hydrostoch.reservoir.engine.timeline import Timeline
from hydrostoch.reservoir.engine.totals import HISTORY, new_totals
from hydrostoch.summary import Table
from hydrostoch.units import WATER_WEIGHT


class Simulator(ABC):
    """Runs blocks of traces, `flows[trace, month, site]`, over one timeline.

    A target is `scales[trace] * pattern[month]`, in W or, for `supply`, in m3/s.
    """

    scheme: Scheme
    timeline: Timeline
    packed: RecordArray
    supply: bool
    capacity: float  # the greatest target that the plant allows
    joint = True  # or else each node of a system follows its own target
    usual_traces = 10_000  # a Monte Carlo run of a few seconds

    @abstractmethod
    def run(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        searching: bool = False,
        history: FloatArray | None = None,
    ) -> RecordArray:
        """TOTALS as (trace of `rows`, the whole and then each node of a system).

        When `searching`, they tell only whether the target fails, and perhaps its headroom.
        """

    def totals(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        searching: bool = False,
    ) -> RecordArray:
        """TOTALS of the whole."""
        return self.run(flows, pattern, scales, rows, searching)[:, 0]

    @abstractmethod
    def history_shape(self, traces: int) -> tuple[int, ...]:
        """The shape of the array that `run` fills with every step."""

    @abstractmethod
    def monthly(
        self, flows: FloatArray, pattern: FloatArray, scales: FloatArray | None = None
    ) -> dict[str, FloatArray]:
        """The whole's end, release, spill, power, target and delivered, as (trace, month) in SI."""

    @property
    def monotone(self) -> bool:
        """Whether a higher target can only fail more. Shutdown and hedging save water by failing."""
        saves = self.packed["shutdown"] | (self.packed["hedge"] < 1)
        return not (saves.any() or self.scheme.operation.shortage == "shutdown")

    def performance(self, totals: RecordArray, target: str | Monthly) -> pd.DataFrame:
        """The measures of the whole, from its totals at `target`."""
        time = self.timeline
        return performance(totals, time, self.scheme, self.supply, time.target(target))

    def plant_tables(self, totals: RecordArray) -> dict[str, Table]:
        """The measures of each plant of a system, from `run`."""
        return {}

    @abstractmethod
    def sustainable(self, flows: FloatArray) -> FloatArray:
        """A first guess at the constant target of each trace: its mean flow and storage, used up."""


class ReservoirSimulator(Simulator):
    def __init__(
        self,
        reservoir: Reservoir,
        timeline: Timeline,
        sites: Sequence[str],
        supply: bool,
        packed: RecordArray | None = None,
    ) -> None:
        if len(sites) > 1:
            raise InputError(
                f"One reservoir takes one site's flows, and these have {len(sites)}: "
                f"{listing(sites)}. Choose one with select(name), --site or inflow.site."
            )
        if not supply:
            reservoir.require_plant("A power target")
        self.reservoir, self.timeline, self.supply = reservoir, timeline, supply
        self.scheme = reservoir
        self.packed = pack(reservoir, supply) if packed is None else packed
        self.capacity = np.inf if supply else float(self.packed["capacity"][0])

    def run(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        searching: bool = False,
        history: FloatArray | None = None,
    ) -> RecordArray:
        rows = np.arange(len(flows), dtype=np.int64) if rows is None else rows
        scales = np.ones(len(rows)) if scales is None else scales
        time, totals = self.timeline, new_totals(len(rows))
        traces = np.ascontiguousarray(flows[:, :, 0])
        traces.flags.writeable = False  # one signature, so one compilation
        run_traces(
            self.packed, traces, rows, time.skip, time.first % 12, time.to_volume, time.seconds,
            frozen(pattern), scales, totals, np.empty((0, 0, 0)) if history is None else history,
            searching,
        )  # fmt: skip
        return totals[:, None]

    def history_shape(self, traces: int) -> tuple[int, ...]:
        return traces, len(self.timeline), len(HISTORY)

    def monthly(
        self, flows: FloatArray, pattern: FloatArray, scales: FloatArray | None = None
    ) -> dict[str, FloatArray]:
        history = np.empty(self.history_shape(len(flows)))
        self.run(flows, pattern, scales, history=history)
        return dict(zip(HISTORY, np.moveaxis(history, -1, 0), strict=True))

    def sustainable(self, flows: FloatArray) -> FloatArray:
        time = self.timeline
        inflow = np.einsum("tm,m->t", flows[:, time.skip :, 0], time.to_volume)
        return usable(self.packed, inflow, time.seconds.sum(), self.supply)


def usable(packed: RecordArray, inflow: FloatArray, seconds: float, supply: bool) -> FloatArray:
    """Roughly the target (W or m3/s) that `inflow` m3 could sustain for `seconds`."""
    r = packed[0]
    flow = (np.maximum(inflow, 0) + r["full"] - r["dead"]) / seconds
    if supply:
        return np.asarray(flow)
    head = r["fixed_head"] or r["level"][r["rows"] - 1] - r["tailwater"][0]
    return np.asarray(flow * WATER_WEIGHT * r["efficiency"].max() * head)
