"""The published results that can be reproduced, by name."""

from __future__ import annotations

import importlib
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import one_of
from hydrostoch.published.comparison import Check, Reproduction, checks_table
from hydrostoch.summary import Result, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CASES = (
    "table-2-5",
    "firm-power",
    "table-3-1",
    "table-3-2",
    "table-4-1",
    "table-5-2",
    "table-5-3",
    "table-5-4",
    "table-5-16",
    "lecture",
    "drawdown",
    "rule-curves",
    "omkareshwar",
    "four-reservoirs",
)


def reproduce(case: str) -> Reproduction:
    """Compute a published table from its inputs, and set it beside the printed values.

    Parameters
    ----------
    case : str
        Such as "table-2-5", "table-5-16" or "lecture". docs/published.md lists them all, and so
        does the error for an unknown name.

    Returns
    -------
    Reproduction
        Print it for what is and is not reproduced, which `outcome` says in a word or two. `passed`
        says whether every check is within its tolerance. That can be so of a table that is not
        reproduced, where the check is against an independent calculation.

    Examples
    --------
    >>> hs.reproduce("table-5-2").passed
    True
    """
    if case in [f"table-5-{number}" for number in range(5, 16)]:
        case = "table-5-4"  # its powers
    name = one_of("case", case, CASES).replace("-", "_")
    result: Reproduction = importlib.import_module(f"hydrostoch.published.{name}").reproduce()
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Overview(Result):
    """The outcome of every case."""

    results: dict[str, Reproduction]

    @property
    def passed(self) -> bool:
        return all(result.passed for result in self.results.values())

    def _outcomes(self) -> Counter[str]:
        return Counter(result.verdict for result in self.results.values())

    def summary(self) -> Summary:
        rows, failures = [], []
        for case, result in self.results.items():
            rows.append((result.verdict, result.title, len(result.checks)))
            failed = sum(not check.passed for check in result.checks)
            failures.append(Check(f"{case}: checks failed", failed, 0, 0, against="constructed"))
        cases = pd.Index(list(self.results), name="case")
        counts = ", ".join(f"{outcome}: {count}" for outcome, count in self._outcomes().items())
        text = [
            f"There are {len(cases)} cases ({counts}).",
            "For what agrees in a case, what does not, and why, run: hydrostoch reproduce CASE",
        ]
        tables = {
            "cases": Table("Cases", pd.DataFrame(rows, cases, ["outcome", "source", "checks"])),
            "checks": checks_table(failures, detail=True),
        }
        return Summary("Published results", text, tables, {"passed": self.passed})

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, outcomes = plotting.axes(ax), self._outcomes()
        ax.barh(list(outcomes), list(outcomes.values()))
        ax.invert_yaxis()
        return plotting.finish(ax, "Published results", "Cases", "")


def reproduce_all() -> Overview:
    """Run every case."""
    return Overview({case: reproduce(case) for case in CASES})
