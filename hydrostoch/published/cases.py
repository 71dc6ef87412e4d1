"""The published results that can be reproduced, by name."""

import importlib

import pandas as pd

from hydrostoch.errors import one_of
from hydrostoch.published.comparison import Check, Reproduction
from hydrostoch.summary import Table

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
    """Compute a published table from its inputs, and set it beside the printed values."""
    if case in [f"table-5-{number}" for number in range(5, 16)]:
        case = "table-5-4"  # its powers
    name = one_of("case", case, CASES).replace("-", "_")
    result: Reproduction = importlib.import_module(f"hydrostoch.published.{name}").reproduce()
    return result


def reproduce_all() -> Reproduction:
    """One line a case: how many of its checks are out of tolerance."""
    results = {case: reproduce(case) for case in CASES}
    rows = [(result.title, len(result.checks)) for result in results.values()]
    frame = pd.DataFrame(rows, pd.Index(CASES, name="case"), ["source", "checks"])
    failures = [
        Check(f"{case}: checks failed", sum(not check.passed for check in result.checks), 0, 0)
        for case, result in results.items()
    ]
    notes = ["For the table itself and its misprints, run: hydrostoch reproduce CASE"]
    return Reproduction("Published results", failures, {"cases": Table("Cases", frame)}, notes)
