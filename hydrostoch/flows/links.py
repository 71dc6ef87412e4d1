"""How well an extended record's donors predict it: words, a table and a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.arrays import BoolArray
from hydrostoch.errors import listing
from hydrostoch.flows import months
from hydrostoch.flows.estimates import Estimates
from hydrostoch.flows.record import FlowRecord
from hydrostoch.summary import Drawing, Result, Summary, Table, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_SKILL = 0.1  # by month, under which a donor is said to tell nothing


@dataclass(frozen=True, eq=False, repr=False)
class DonorLinks(Result):
    record: FlowRecord

    @property
    def by_site(self) -> dict[str, Estimates]:
        """Of the sites that hold an estimate."""
        made = zip(self.record.sites, self.record.estimated.T, strict=True)
        return {site: self.record.estimates[site] for site, months in made if months.any()}

    def warnings(self) -> list[str]:
        poor = [site for site, link in self.by_site.items() if link.skill[0] < LEAST_SKILL]
        if not poor:
            return []
        whose = listing(poor) if len(self.record.sites) > 1 else "the record"
        return [
            f"The donor tells next to nothing about {whose}: it predicts unseen years hardly better "
            "than the season does. The estimates count for no years of record, and a generator "
            "leaves them out if enough years were observed. Find a closer donor."
        ]

    def to_frame(self) -> pd.DataFrame:
        record, rows = self.record, {}
        for site, link in self.by_site.items():
            i = record.sites.index(site)
            made = record.estimated[:, i].sum()
            rows[site] = {
                "donors": ", ".join(link.donors),
                "overlap": " to ".join(months.label(int(m)) for m in link.overlap[[0, -1]]),
                "years observed": (np.isfinite(record.values[:, i]).sum() - made) / 12,
                "years estimated": made / 12,
                "worth [years]": record.worth[i],
                "skill by month": link.skill[0],
                "skill by year": link.skill[1],
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("site")

    def summary(self) -> Summary:
        skill = (
            "Skill is the share of the variance that the link explains in years that it was not "
            "fitted on: 1 is perfect, and 0 is no better than the season. Estimated months have the "
            "river's scatter added, so they suit statistics, and are not the best guess of one month."
        )
        text = [" ".join([*self.record.estimate_notes(), skill])]
        tables = {"donors": Table("The link to the donor", self.to_frame(), 2)}
        return Summary("The record and its donor", text, tables, warnings=self.warnings())

    def plot(self, ax: Axes | None = None) -> Axes:
        """The overlap at the site that is worth least."""
        site = str(self.to_frame()["worth [years]"].idxmin())
        ax, link, record = plotting.axes(ax), self.by_site[site], self.record
        first = int(link.overlap[0])
        index = months.periods(first, int(link.overlap[-1]) - first + 1)
        expected = pd.Series(link.unseen, link.overlap - first).reindex(range(len(index)))
        years = plotting.decimal_years(index)
        ax.plot(years, record.to_frame()[site].reindex(index), lw=1.2, label="Observed")
        ax.plot(years, expected, "--", lw=1.2, label="From the donor, without that year")
        title = f"The overlap at {site}" if len(record.sites) > 1 else "The overlap"
        return plotting.finish(ax, title, "Year", f"Flow ({record.unit})")

    def figures(self) -> dict[str, Drawing]:
        return {"extended_record": self.record.plot, "overlap": self.plot}


def unscored(estimated: BoolArray) -> list[str]:
    """For whatever is judged against observations, given `estimated[month, ...]`."""
    count = int(estimated.reshape(len(estimated), -1).any(axis=1).sum())
    if count:
        return [
            f"The {counted(count, 'month')} that were estimated from a donor are left out: only "
            "observed flows are scored."
        ]
    return []


def start_warnings(record: FlowRecord) -> list[str]:
    """For whatever looks ahead from the record's end."""
    observed = np.flatnonzero(~record.estimated.any(axis=1))
    count = len(record) - 1 - int(observed.max(initial=-1))
    if count:
        return [
            f"The record ends in {counted(count, 'month')} estimated from a donor, so this starts "
            "from an estimate, and is surer than it should be. To start from the gaugings, end the "
            "donor with them."
        ]
    return []
