"""What every generator is, and what they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.normals import fill_normals

Parameters = dict[str, FloatArray]

GROUP = 32  # traces that share one random stream; changing this changes every seeded result
REFITS = 256
MANY_SITES = 12  # from which even a small piece of the work is worth a thread


@dataclass(frozen=True)
class DrawRequest:
    """One group of traces to draw."""

    rng: np.random.Generator
    first_month: int  # 0 is January
    months: int
    sets: IntArray  # which stacked set of parameters each trace uses

    def normals(self, width: int, before: int = 0) -> FloatArray:
        """Standard normals (month, trace, width). Longer traces extend shorter ones."""
        normals = np.empty((before + self.months, len(self.sets), width))
        fill_normals(self.rng, normals.ravel())
        return normals


class Generator(ABC):
    """A method of generating flows. Subclasses are frozen dataclasses of their options.

    Parameters are plain arrays, by calendar month from January, so that they stack and save.
    """

    name: ClassVar[str]
    revision: ClassVar[int] = 1  # raised when a seed no longer gives the same traces
    multisite: ClassVar[bool] = True
    nests: ClassVar[bool] = False  # it is fitted to the local inflows of nested gauges
    least_years: ClassVar[int] = 5
    most_uncertain_sites: ClassVar[int] = 150  # so that the stacked sets stay within 4 GB
    fits_negatives: ClassVar[bool] = False  # so that refits need not be clipped, which biases them

    @abstractmethod
    def estimate(self, record: FlowRecord) -> Parameters:
        """Fit the months that exist."""

    @abstractmethod
    def draw(self, stacked: Parameters, request: DrawRequest) -> FloatArray:
        """Flows (trace, month, site), not yet clipped. Each parameter has a leading axis of sets."""

    @abstractmethod
    def describe(self, parameters: Parameters) -> dict[str, Any]:
        """Parameters worth printing, each of shape (12, site)."""

    def cautions(self, parameters: Parameters, record: FlowRecord) -> list[str]:
        """What the user should know about this fit."""
        return []

    def uncertain(self, parameters: Parameters, record: FlowRecord) -> Parameters:
        """Stacked sets of parameters that the record could not tell from the fitted ones.

        This is a parametric bootstrap: refits to the model's own records, with the same gaps.
        """
        rng, fitted = np.random.default_rng(0), stack([parameters])
        request = DrawRequest(rng, record.first % 12, len(record), np.zeros(GROUP, dtype=np.int64))
        floor = flow_floor(record)[(record.first + np.arange(len(record))) % 12]
        # Estimated months count for what they are worth, but a refit needs its least years.
        known = np.isfinite(record.values)
        known &= (
            known.cumsum(axis=0) <= np.maximum(12 * record.worth, 12 * self.least_years).round()
        )
        refits = []
        for _ in range(REFITS // GROUP):
            for trace in self.draw(fitted, request):
                flows = trace if self.fits_negatives else np.maximum(trace, floor)
                flows = np.where(known, flows, np.nan)
                refits.append(self.estimate(record.with_values(flows)))
        return stack(refits)


def discount(record: FlowRecord) -> FloatArray:
    """The years by which each site is worth less than its length, as some were estimated."""
    return np.asarray(np.isfinite(record.values).sum(axis=0) / 12 - record.worth)


def stack(sets: list[Parameters]) -> Parameters:
    return {name: np.array([each[name] for each in sets], dtype=float) for name in sets[0]}


def flow_floor(record: FlowRecord) -> FloatArray:
    """Least flow of each (month, site): zero, unless the record has negative flows there."""
    return np.where(np.fmin.reduce(record.calendar_years()) < 0, -np.inf, 0.0)
