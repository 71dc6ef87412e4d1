"""Computed values beside printed ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hydrostoch import plotting
from hydrostoch.errors import listing
from hydrostoch.io.datasets import DATASETS
from hydrostoch.io.study import Study, load_study
from hydrostoch.summary import Drawing, Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THESIS = "Yoganarasimhan (1976)"

Outcome = Literal["reproduced", "partly reproduced", "not reproduced", "no printed values"]
Basis = Literal["printed", "quoted", "recalculated", "constructed"]
_BASES: dict[Basis, str] = {
    "printed": "printed in the source",
    "quoted": "quoted in the literature",
    "recalculated": "recalculated independently of hydrostoch",
    "constructed": "constructed so that the answer is known",
}


def rihand() -> Study:
    return load_study(DATASETS / "rihand" / "study.toml")


def printed_table(name: str) -> pd.DataFrame:
    """A bundled table, indexed by its first column."""
    return pd.read_csv(DATASETS / f"{name}.csv", index_col=0)


@dataclass(frozen=True, eq=False)
class Check:
    """Values that hydrostoch computes, which must lie within `tolerance` of the expected ones.

    `against` says where those come from. Only a check against printed values reproduces the source.
    """

    name: str
    computed: ArrayLike
    expected: ArrayLike
    tolerance: float
    relative: bool = False
    against: Basis = "printed"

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


def checks_table(checks: Sequence[Check], detail: bool = False) -> Table:
    """A row for each check. Computed and expected values are shown where there is only one."""

    def single(values: ArrayLike) -> float:
        return float(np.ravel(values)[0]) if np.size(values) == 1 else np.nan

    rows = [
        {
            "quantity": f"{check.name} (relative)" if check.relative else check.name,
            "against": check.against,
            "computed": single(check.computed),
            "expected": single(check.expected) if np.size(check.computed) == 1 else np.nan,
            "largest difference": round(check.difference, 9),
            "tolerance": float(check.tolerance),
            "within": check.passed,
        }
        for check in checks
    ]
    frame = pd.DataFrame(rows).set_index("quantity")
    return Table("Checks", frame, digits=6, detail=detail)


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    """A published table, recomputed.

    `outcome` says how much of the printed result follows from its stated inputs and method, and
    `reproduced` and `not_reproduced` say which parts. `passed` says only that every check is within
    tolerance, which may be so of a table that is not reproduced.
    """

    title: str
    checks: Sequence[Check]
    tables: Mapping[str, Table] = field(default_factory=dict)
    notes: Sequence[str] = ()
    drawing: Drawing | None = None
    _: KW_ONLY
    outcome: Outcome
    reproduced: str
    not_reproduced: str = ""

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """The outcome, which is claimed only while the checks hold."""
        return self.outcome if self.passed else "out of tolerance"

    def _opening(self) -> list[str]:
        if not self.passed:
            failed = listing([check.name for check in self.checks if not check.passed])
            return [f"OUT OF TOLERANCE: {failed}. This installation does not reproduce the case."]
        parts = [self.reproduced, self.not_reproduced]
        if self.outcome == "not reproduced":
            parts.reverse()
        return [f"{self.outcome.capitalize()}. {' '.join(parts).strip()}", self._what_was_checked()]

    def _what_was_checked(self) -> str:
        bases = [check.against for check in self.checks]
        counts = [
            f"{bases.count(basis)} against values {words}"
            for basis, words in _BASES.items()
            if basis in bases
        ]
        return f"The checks are within tolerance: {'; '.join(counts)}."

    def summary(self) -> Summary:
        tables = {**self.tables, "checks": checks_table(self.checks)}
        facts = {"passed": self.passed, "outcome": self.verdict}
        return Summary(self.title, [*self._opening(), *self.notes], tables, facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = plotting.axes(ax)
        if self.drawing:
            return self.drawing(ax)
        used = [100 * c.difference / c.tolerance if c.tolerance else 0 for c in self.checks]
        ax.barh([check.name for check in self.checks], used)
        ax.set_xlim(0, max([100, *used]))
        ax.invert_yaxis()
        return plotting.finish(ax, "Checks", "Largest difference (% of tolerance)", "")
