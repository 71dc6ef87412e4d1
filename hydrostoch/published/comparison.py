"""Computed values beside printed ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.io.datasets import DATASETS
from hydrostoch.io.study import Study, load_study
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THESIS = "Yoganarasimhan (1976)"


def rihand() -> Study:
    return load_study(DATASETS / "rihand" / "study.toml")


def printed_table(name: str) -> pd.DataFrame:
    """A bundled table, indexed by its first column."""
    return pd.read_csv(DATASETS / f"{name}.csv", index_col=0)


@dataclass(frozen=True, eq=False)
class Check:
    """Computed values that must lie within `tolerance` of the expected ones."""

    name: str
    computed: ArrayLike
    expected: ArrayLike
    tolerance: float
    relative: bool = False

    @property
    def difference(self) -> float:
        computed, expected = np.asarray(self.computed, float), np.asarray(self.expected, float)
        return float(np.max(np.abs((computed - expected) / (expected if self.relative else 1))))

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance


def side_by_side(index: pd.Index, checks: Sequence[Check]) -> pd.DataFrame:
    """Three columns for each check: computed, printed, and the difference."""
    parts = []
    for check in checks:
        computed, printed = np.asarray(check.computed, float), np.asarray(check.expected, float)
        difference = np.round(computed - printed, 9)
        columns = [check.name, f"{check.name} printed", f"{check.name} diff"]
        parts.append(pd.DataFrame(np.c_[computed, printed, difference], index, columns))
    return pd.concat(parts, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    """A published table, recomputed. `passed` says whether every check is within tolerance."""

    title: str
    checks: Sequence[Check]
    tables: Mapping[str, Table] = field(default_factory=dict)
    notes: Sequence[str] = ()
    drawing: Drawing | None = None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def summary(self) -> Summary:
        rows = []
        for check in self.checks:
            single = np.size(check.computed) == 1
            pair = [
                float(np.ravel(v)[0]) if single else np.nan
                for v in (check.computed, check.expected)
            ]
            rows.append((*pair, round(check.difference, 9), float(check.tolerance), check.passed))
        columns = ["computed", "expected", "largest difference", "tolerance", "within"]
        frame = pd.DataFrame(
            rows,
            pd.Index([c.name + " (relative)" * c.relative for c in self.checks], name="quantity"),
            columns,
        )
        verdict = "Every value is within tolerance." if self.passed else "OUT OF TOLERANCE."
        tables = {**self.tables, "checks": Table("Checks", frame.dropna(axis=1, how="all"), 6)}
        return Summary(self.title, [verdict, *self.notes], tables, {"passed": self.passed})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        if self.drawing:
            return self.drawing(ax)
        used = [100 * c.difference / c.tolerance if c.tolerance else 0 for c in self.checks]
        ax.barh([check.name for check in self.checks], used)
        ax.set_xlim(0, max([100, *used]))
        ax.invert_yaxis()
        return plotting.finish(ax, "Checks", "Largest difference (% of tolerance)", "")
