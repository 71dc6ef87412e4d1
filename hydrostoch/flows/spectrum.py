"""The periodogram of a record, and which harmonics of the year stand out in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, listing
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HARMONICS = 6  # of the year, that monthly flows can show
SIGNIFICANT = 0.05 / HARMONICS  # for each, so that all the tests together err one time in twenty
MOST_NEIGHBOURS = 10  # frequencies on each side of a harmonic, that give its background


@dataclass(frozen=True, eq=False, repr=False)
class Periodogram(Result):
    frequencies: FloatArray  # cycles a year
    variance: FloatArray  # the part of the record's variance at each
    harmonics: pd.DataFrame
    unit: str

    @property
    def significant(self) -> list[int]:
        """Harmonics that are significant at 5%, allowing for six tests."""
        return list(self.harmonics.index[self.harmonics["significant"]])

    def summary(self) -> Summary:
        periods = listing(f"{12 / k:g}" for k in self.significant)
        text = f"Significant cycles: {periods} months." if periods else "No cycle is significant."
        table = Table(f"Harmonics of the year (amplitude in {self.unit})", self.harmonics, 3)
        return Summary(
            "Periodogram", [text], {"harmonics": table}, {"significant": self.significant}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        shares = np.maximum(ratio(100 * self.variance, self.variance.sum()), 1e-6)
        ax.semilogy(self.frequencies, shares, linewidth=0.9, label="Periodogram")
        peaks = np.interp(self.significant, self.frequencies, shares)
        ax.plot(self.significant, peaks, "o", label="Significant harmonic")
        return plotting.finish(ax, "Periodogram", "Cycles a year", "Share of variance (%)")


def periodogram(record: FlowRecord) -> Periodogram:
    """The spectrum of a record, and which harmonics of the year stand out in it.

    Each of the six harmonics has an F test against the frequencies around it. A test against white
    noise would find too many, since a river has more variance at low frequencies anyway.

    Parameters
    ----------
    record : FlowRecord
        Of one site, with at least 3 years. Whole years are used, and a gap takes its month's mean.

    Returns
    -------
    Periodogram
        `frequencies` are in cycles a year, and `variance` is the part of the variance at each.
        `harmonics` is a DataFrame with amplitudes in the record's unit. `significant` lists the
        harmonics that pass at 5%.

    Examples
    --------
    The monsoon gives Rihand a strong yearly cycle, which is harmonic 1:

    >>> spectrum = hs.periodogram(hs.load_study("rihand").record)
    >>> 1 in spectrum.significant
    True
    """
    from scipy import signal

    record = monthly_record(record)
    record.only_site("A periodogram")
    years = len(record) // 12
    if years < 3:
        raise InputError("A periodogram needs at least 3 years.")
    flows = record.filled().values[: 12 * years, 0]
    frequencies, variance = signal.periodogram(flows, fs=12, scaling="spectrum")
    reach, rows = max(min(years // 2, MOST_NEIGHBOURS), 1), []
    for k in range(1, HARMONICS + 1):
        # Each has a sine and a cosine, but for the last: its sine is zero in every month.
        at, freedom = k * years, 1 if k == HARMONICS else 2
        around = np.setdiff1d(np.arange(at - reach, min(at + reach + 1, HARMONICS * years)), at)
        noise = max(variance[around].mean(), 1e-20 * variance.sum())
        p = special.fdtrc(freedom, 2 * len(around), ratio(variance[at] * 2 / freedom, noise))
        part = float(ratio(variance[at], variance.sum()))
        rows.append((12 / k, np.sqrt(freedom * variance[at]), part, p, p < SIGNIFICANT))
    columns = ["months", "amplitude", "share of variance", "p", "significant"]
    harmonics = pd.DataFrame(rows, pd.RangeIndex(1, HARMONICS + 1, name="harmonic"), columns)
    return Periodogram(frequencies[1:], variance[1:], harmonics, record.unit)
