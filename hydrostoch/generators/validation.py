"""Does a generator keep the record? Each observed statistic is set against traces of its length."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import listing, one_of, whole_number
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.flows.seeds import chosen_seed
from hydrostoch.generators import verdicts
from hydrostoch.generators.fidelity import GROUPS, bands, statistics
from hydrostoch.generators.fitting import GENERATORS, fit_quietly
from hydrostoch.generators.model import Model
from hydrostoch.progress import tracked
from hydrostoch.summary import Drawing, Result, Summary, Table, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    record: FlowRecord
    bands: pd.DataFrame  # by generator, group, site and item: observed, low, median, high, inside
    tests: pd.DataFrame  # by generator and group: distance and p_value
    traces: int
    seed: int

    def kept(self) -> pd.DataFrame:
        """The share of each group of statistics inside its 5-95% band, best generator first."""
        shares = self.bands["inside"].groupby(["group", "generator"], sort=False).mean().unstack()
        return shares.loc[self.bands.index.unique("group"), self.ranking().index]

    def ranking(self) -> pd.DataFrame:
        """Generators, best first, by their mean distance from the record.

        Distance is from the traces' median, in half-widths of the band, with groups weighted alike.
        """
        inside = self.bands["inside"].groupby(["generator", "group"], sort=False).mean()
        groups = self.tests[["distance"]].assign(inside=inside)
        table = groups.groupby("generator").mean().sort_values("distance")
        lost = self.tests.index[self.tests["p_value"] <= verdicts.LEVEL]
        fails = [listing((g for m, g in lost if m == name), 20) or "-" for name in table.index]
        return table.assign(**{"fails to keep": fails})

    def to_frame(self) -> pd.DataFrame:
        return self.bands

    def summary(self) -> Summary:
        ranking = self.ranking()
        text = [
            f"Each statistic of the record ({self.record.span}) is set against its 5-95% band in "
            f"{self.traces} traces of the same length (seed {self.seed})."
        ]
        text += [f"{note} Its estimates are tested too." for note in self.record.estimate_notes()]
        if len(ranking) > 1:
            text.insert(0, f"{ranking.index[0]} keeps this record best.")
        found = [
            f"The generator {name} "
            + ("keeps every group of statistics." if lost == "-" else f"fails to keep {lost}.")
            for name, lost in ranking["fails to keep"].items()
        ]
        text.append(" ".join(found))
        text.append(
            f"A group fails when under {percent(verdicts.LEVEL)} of traces lie as far from the rest "
            "as the record does, so a true model fails each group at most that often. The verdicts "
            f"and the ranking come from {verdicts.TRACES} fixed traces, whatever the seed."
        )
        tables = {
            "ranking": Table(
                "Ranking: nearest to the record first", ranking.iloc[:, :2], decimals=2
            ),
            "kept": Table("Share of statistics inside their band", self.kept(), decimals=2),
            "tests": Table("The test of each group", self.tests, 2, detail=True),
            "bands": Table("Every statistic", self.bands, detail=True),
        }
        facts = {"best": ranking.index[0], "seed": self.seed, "traces": self.traces}
        return Summary("Validation", text, tables, facts)

    def _of_group(self, group: str) -> tuple[pd.DataFrame, list[str]]:
        chosen = self.bands.xs(
            one_of("group", group, self.bands.index.unique("group")), level="group"
        )
        return chosen, list(chosen.index.unique("site"))

    def plot(self, ax: Axes | None = None, group: str = "storage for yield") -> Axes:
        """One group of statistics at the first site: the record, and each generator's band."""
        ax, (chosen, (site, *others)) = plotting.axes(ax), self._of_group(group)
        _draw_bands(ax, chosen.xs(site, level="site"), group, room=80)
        x_label, y_label = GROUPS[group]
        where = f" at {site}" if others else ""
        title = f"{group.capitalize()}{where}: median and 5 to 95% of traces"
        return plotting.finish(ax, title, x_label, y_label.format(unit=self.record.unit))

    def plot_sites(self, ax: Axes | None = None, group: str = "storage for yield") -> Axes:
        """The same, with a panel for each site."""
        ax, (chosen, sites) = plotting.axes(ax), self._of_group(group)
        if len(sites) == 1:
            return self.plot(ax, group)
        title = group.capitalize()
        if len(sites) > MOST_PANELS:
            title += f" at the first {MOST_PANELS} sites"
        title += ": the record in black, and the median and 5 to 95% of traces"
        label = GROUPS[group][1].format(unit=self.record.unit).replace(" of mean flow", "")
        for site, panel in zip(
            sites, plotting.panels(ax, sites[:MOST_PANELS], title), strict=False
        ):
            _draw_bands(panel, chosen.xs(site, level="site"), group, room=24)
            plotting.finish_panel(panel, label)
        return ax

    def figures(self) -> dict[str, Drawing]:
        groups = self.bands.index.unique("group")
        return {group.replace(" ", "_"): partial(self.plot, group=group) for group in groups}


def _draw_bands(ax: Axes, bands: pd.DataFrame, group: str, room: int) -> None:
    """`room` is for the labels of the items, in letters."""
    names = bands.index.unique("generator")
    for place, name in enumerate(names):
        band = bands.loc[name].iloc[:12]
        x = np.arange(len(band)) + 0.7 * ((place + 0.5) / len(names) - 0.5)
        errors = np.abs(band[["low", "high"]].to_numpy().T - band["median"].to_numpy())
        ax.errorbar(x, band["median"], errors, fmt="osD^v<>"[place], ms=3, lw=1.2, label=name)
    x = np.arange(len(band), dtype=float)
    ax.hlines(band["observed"], x - 0.42, x + 0.42, color=plotting.BLACK, lw=2, label="Record")
    if group == "flow duration" and bands[["observed", "low"]].min(axis=None) > 0:
        ax.set_yscale("log")
    labels = list(band.index)
    if max(map(len, labels)) * len(labels) > room:
        by_month = len(labels) == 12 and group != "cross-site correlation"
        labels = [item[0] if by_month else str(i + 2) for i, item in enumerate(labels)]
    ax.set_xticks(x, labels, parse_math=False)


def validate(
    record: FlowRecord | Model,
    generators: str | Sequence[str] | None = None,
    traces: int = 200,
    seed: int | None = None,
) -> Validation:
    """Test how well generators keep the statistics of a record, and rank them.

    Each statistic of the record is set against its 5 to 95% band in synthetic traces of the same
    length. The statistics include monthly and annual moments, droughts, and the storage needed for
    a yield.

    Parameters
    ----------
    record : FlowRecord or Model
        A record, to which each generator is fitted; or one fitted model to check.
    generators : str or sequence of str, optional
        Their names. By default, all that can take the record.
    traces : int, default 200
        The number of traces behind the bands that are shown.
    seed : int, optional
        Of those traces. The ranking and the verdicts use fixed traces, and do not depend on it.

    Returns
    -------
    Validation
        `ranking()` lists the generators, best first, with what each fails to keep. `kept()` has the
        share of each group of statistics that is inside its band, and `to_frame()` every statistic.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> result = hs.validate(record, "thomas-fiering", traces=50, seed=1)
    >>> list(result.ranking().columns)
    ['distance', 'inside', 'fails to keep']
    """
    if isinstance(record, Model):
        models, record = [record.unstressed()], record.record
    else:
        record = monthly_record(record)
        able = [
            name for name, kind in GENERATORS.items() if kind.multisite or len(record.sites) == 1
        ]
        names = [generators] if isinstance(generators, str) else generators or able
        models = [fit_quietly(record, name) for name in names]
    traces, seed = whole_number("traces", traces, 20), chosen_seed(seed)
    drawn, tests = {}, {}
    for model in tracked("Validating the generator", models, len(models)):
        drawn[model.method] = bands(statistics(model, traces, seed))
        tests[model.method] = verdicts.judge(statistics(model, verdicts.TRACES, verdicts.SEED))
    return Validation(
        record=record,
        bands=pd.concat(drawn, names=["generator"]),
        tests=pd.concat(tests, names=["generator"]),
        traces=traces,
        seed=seed,
    )
