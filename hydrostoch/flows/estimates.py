"""Which months of a record were estimated from a donor, and what they are worth."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray

# Estimates that add this share to a record's worth are all fitted. A donor does so if it explains
# about a third of the variance of the years.
FULL_GAIN = 0.25


@dataclass(frozen=True, eq=False)
class Estimates:
    """Of one site. Months are serial numbers, so the marks outlast any cutting of the record."""

    months: IntArray
    flows: FloatArray  # a month that holds another flow by now is no longer an estimate
    credit: FloatArray  # the share of an observed month that each is worth
    donors: tuple[str, ...]
    overlap: IntArray  # the months to which the link was fitted
    unseen: FloatArray  # the flow that it expected in each, when fitted without that year
    skill: tuple[float, float]  # of those, over the season alone: by month, and by year

    def credit_of(self, first: int, flows: FloatArray) -> FloatArray:
        """For each of `flows`, from the month `first`: its credit, or NaN if it is no estimate."""
        found, places = np.full(len(flows), np.nan), self.months - first
        kept = (places >= 0) & (places < len(flows))
        kept[kept] = np.isclose(flows[places[kept]], self.flows[kept], rtol=1e-6, atol=0)
        found[places[kept]] = self.credit[kept]
        return found

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Estimates:
        months, flows, credit = np.array([stored[k] for k in ("months", "flows", "credit")], float)
        overlap, unseen = np.array([stored["overlap"], stored["unseen"]], float)
        monthly, annual = map(float, stored["skill"])
        return cls(
            months=months.astype(np.int64),
            flows=flows,
            credit=np.clip(credit, 0, 1),
            donors=tuple(map(str, stored["donors"])),
            overlap=overlap.astype(np.int64),
            unseen=unseen,
            skill=(monthly, annual),
        )


def beyond_reach(observed: BoolArray, estimated: BoolArray, gain: float) -> BoolArray:
    """Which of a site's `estimated` months a fit leaves out, if they add the share `gain` to its worth.

    A poor donor's estimates are mostly noise, and by their number would drown the observed years.
    So a fit reaches only the share (gain / FULL_GAIN)^2 of the way from the `observed` months to the
    farthest estimate, in whole years. With 10 years observed and 30 estimated, a worth of 10.3 takes
    none of them, 11 takes five years, and 12.5 takes all.
    """
    months_away = np.abs(np.arange(len(observed))[:, None] - np.flatnonzero(observed)).min(axis=1)
    years_away = np.ceil(months_away / 12)
    reach = round((gain / FULL_GAIN) ** 2 * years_away[estimated].max())
    return np.asarray(estimated & (years_away > reach))


def restored_estimates(facts: dict[str, Any]) -> dict[str, Estimates]:
    """By site, from what a record's `stored_estimates` put among a file's facts."""
    return {site: Estimates.restored(own) for site, own in facts.get("estimates", {}).items()}
