"""Draws a model's traces by number: local inflows, in the model's climate, summed to the gauges."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows import days
from hydrostoch.flows.seeds import stream
from hydrostoch.generators.base import GROUP, DrawRequest, Generator, Parameters
from hydrostoch.generators.fragments import Splitter
from hydrostoch.generators.kernels import clip_into
from hydrostoch.generators.variability import Stretch


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws any range of a model's traces, always alike for one seed."""

    generator: Generator
    stacked: Parameters
    floor: FloatArray  # (calendar month, site)
    seed: int
    first_month: int
    months: int
    stretch: Stretch | None = None  # of the variability
    scales: FloatArray | None = None  # of each calendar month's flow
    sums: FloatArray | None = None  # of the local inflows, where gauges are nested
    splitter: Splitter | None = None  # into days

    @property
    def steps(self) -> int:
        return (
            int(days.edges(self.splitter.first, self.months)[-1]) if self.splitter else self.months
        )

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        """Flows (trace, step, site), and each trace's (flows clipped, added, total)."""
        values = np.empty((len(traces), self.steps, self.floor.shape[1]))
        tally = np.empty((len(traces), 3))
        self.fill(traces.start, values, tally)
        return values, tally

    def fill(self, first: int, values: FloatArray, tally: FloatArray) -> None:
        """Write the traces from number `first` on."""
        if self.splitter is None:
            return self._fill_months(first, values, tally)
        monthly = np.empty((len(values), self.months, values.shape[2]))
        self._fill_months(first, monthly, tally)
        return self.splitter.split(first, monthly, values)

    def _fill_months(self, first: int, values: FloatArray, tally: FloatArray) -> None:
        """Groups are always drawn whole."""
        count = max(len(array) for array in self.stacked.values())
        for group in range(first // GROUP, (first + len(values) - 1) // GROUP + 1):
            rng = stream(self.seed, group)
            sets = rng.integers(count, size=GROUP)
            request = DrawRequest(rng, self.first_month, self.months, sets)
            flows = self._at_gauges(self.generator.draw(self.stacked, request))
            offset = group * GROUP - first
            rows = slice(max(offset, 0), offset + GROUP)
            wanted = np.ascontiguousarray(flows[max(-offset, 0) :])
            clip_into(values[rows], tally[rows], wanted, self.floor, self.first_month)
        if not np.isfinite(tally).all():
            raise InputError(
                f"{self.generator.name} gives flows that are not finite for this record. "
                "Choose another generator."
            )

    def _at_gauges(self, flows: FloatArray) -> FloatArray:
        month = (self.first_month + np.arange(self.months)) % 12
        flows = flows if self.stretch is None else self.stretch(flows, month)
        flows = flows if self.scales is None else self.scales[month, None] * flows
        return flows if self.sums is None else flows @ self.sums
