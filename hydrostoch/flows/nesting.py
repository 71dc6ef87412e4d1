"""Nested gauges: the flow at one is that at others upstream, plus a local inflow.

A local inflow is a small difference of large flows. A model of the flows themselves can keep each
of them well and still make their difference wild, so the local inflows are modelled, and added up.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, ratio
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.record import FlowRecord

# Where no study says what is nested, the evidence is that the lower gauge always holds the upper.
# Correlation is none: twin rivers correlate as closely, but now one and now the other is the larger.
GAUGING_ERROR = 0.02  # of the lower gauge's flow: the most by which the upper may exceed it
EXPLAINS = 0.72  # of the sd: the most that is left by taking one gauge away, as one of two equals
MOST_LOCAL = 0.5  # of the sd: a local inflow beyond this is kept as well by fitting the gauges
MOST_DRY = 0.02  # of a gauge's months: a sum would not keep more zeros
LEAST_SHARED = 0.8  # of a gauge's months: a difference is known only where both are
ROUNDING = 1e-9  # of a gauge's flow


@dataclass(frozen=True, eq=False)
class Nesting:
    """Each local inflow as a weighted sum of gauges. A gauge with none above it is its own."""

    weights: FloatArray  # (local inflow, gauge)

    @classmethod
    def none(cls, record: FlowRecord) -> "Nesting":
        return cls(np.eye(len(record.sites)))

    @classmethod
    def of(cls, record: FlowRecord, least_years: int) -> "Nesting":
        """As the record's study says or, if it has none, as its flows show."""
        flows, weights = record.values, np.eye(len(record.sites))
        for row in detected(flows) if record.local_inflows is None else _declared(record):
            gauge = int(np.argmax(np.where(row > 0, row * np.abs(stats.mean(flows)), -1)))
            shared = np.isfinite(flows[:, row != 0]).all(axis=1)
            tried = weights.copy()
            tried[gauge] = row / row[gauge]
            is_free = np.count_nonzero(weights[gauge]) == 1  # it has no local inflow yet
            overlaps = shared.sum() >= LEAST_SHARED * np.isfinite(flows[:, gauge]).sum()
            shared_years = np.bincount(np.flatnonzero(shared) % 12, minlength=12).min()
            has_no_loop = np.isclose(np.linalg.det(tried), 1)  # no gauge lies above itself
            if is_free and overlaps and shared_years >= least_years and has_no_loop:
                weights = tried
        return cls(weights)

    @property
    def any(self) -> bool:
        return bool(np.count_nonzero(self.weights) > len(self.weights))

    def local(self, record: FlowRecord) -> FlowRecord:
        """The record of the local inflows, each named for its gauges."""
        if not self.any:
            return record
        names = [difference_name(row, record.sites) for row in self.weights]
        local = record.with_values(weighed(record.values, self.weights), sites=names)
        # A difference is worth no more than the shortest of its gauges.
        local.estimates, worth = {}, record.worth
        for name, row, flows in zip(names, self.weights, local.values.T, strict=True):
            gauge = int(np.where(row != 0, worth, np.inf).argmin())
            made = np.flatnonzero(record.estimated[:, gauge] & np.isfinite(flows))
            if len(made):
                own = record.estimates[record.sites[gauge]]
                credit = np.full(len(made), own.credit.mean())
                marks = replace(own, months=record.first + made, flows=flows[made], credit=credit)
                local.estimates = {**local.estimates, name: marks}
        return local

    @property
    def sums(self) -> FloatArray:
        """(local inflow, gauge): local inflows, times this, are the flows at the gauges."""
        return np.asarray(np.linalg.inv(self.weights).T.round(12), dtype=float)


def weighed(flows: FloatArray, weights: FloatArray) -> FloatArray:
    """`flows[..., gauge]` summed by each row of `weights`; NaN where a flow that counts is."""
    known = np.nan_to_num(flows)
    sums = known @ weights.T
    sums[np.abs(sums) <= ROUNDING * (np.abs(known) @ np.abs(weights.T))] = 0
    return np.where(np.isnan(flows) @ (weights.T != 0), np.nan, sums)


def difference_name(weights: FloatArray, sites: tuple[str, ...]) -> str:
    """Such as "lower - 1.1 upper"."""
    terms = []
    for i in np.argsort(-weights, kind="stable"):
        factor = "" if abs(weights[i]) == 1 else f"{abs(weights[i]):g} "
        terms += [f"{'-' if weights[i] < 0 else '+'} {factor}{sites[i]}"] if weights[i] else []
    return " ".join(terms).removeprefix("+ ")


def never_negative(local: FloatArray, gauge: FloatArray) -> BoolArray:
    """For each of `local[month, inflow]`, but for errors in the flow at its `gauge`."""
    return np.asarray(~(local < -GAUGING_ERROR * np.abs(gauge)).any(axis=0))


def _declared(record: FlowRecord) -> list[FloatArray]:
    return [
        np.array([parts.get(site, 0.0) for site in record.sites])
        for parts in record.local_inflows or ()
        if set(parts) <= set(record.sites)
    ]


def detected(flows: FloatArray) -> list[FloatArray]:
    """For each gauge, smaller ones are taken away in turn, while that leaves a local inflow."""
    order, rows = np.argsort(stats.mean(flows), kind="stable"), []
    drains = np.eye(len(order), dtype=bool)  # each gauge's basin holds these
    for rank, gauge in enumerate(order):
        row, left, smaller = np.eye(len(order))[gauge], flows[:, [gauge]], order[:rank][::-1]
        if (left == 0).sum() > MOST_DRY * stats.count(left)[0]:
            continue
        while (best := _upstream(flows[:, [gauge]], left, flows[:, smaller])) is not None:
            upstream = smaller[best]
            row[upstream], left = -1, left - flows[:, [upstream]]
            drains[gauge] |= drains[upstream]
            smaller = smaller[~(drains[smaller] & drains[gauge]).any(axis=1)]
        if row.min() < 0 and stats.sd(left)[0] <= MOST_LOCAL * stats.sd(flows[:, gauge]):
            rows.append(row)
    return rows


def _upstream(gauge: FloatArray, flow: FloatArray, others: FloatArray) -> int | None:
    """Which of `others[month, gauge]` is most likely a part of `flow[month, 1]`, if any is.

    `flow` is that of the `gauge`, less those that are already known to be above it.
    """
    left = flow - others
    kept = ratio(stats.sd(left), stats.sd(flow), 1.0)
    likely = (kept < EXPLAINS) & never_negative(left, gauge)
    likely &= stats.count(left) >= LEAST_SHARED * stats.count(flow)
    return int(np.where(likely, kept, np.inf).argmin()) if likely.any() else None
