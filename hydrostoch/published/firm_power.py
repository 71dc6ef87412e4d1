"""Rihand's firm power: on the record, and on Thomas-Fiering flows."""

import warnings

import numpy as np

from hydrostoch.errors import HydrostochWarning
from hydrostoch.generators.fitting import fit
from hydrostoch.io.datasets import DATASETS
from hydrostoch.io.study import load_study
from hydrostoch.published.comparison import THESIS, Check, Reproduction, rihand
from hydrostoch.reservoir.analysis.firm.outputs import firm_power

# Recomputed with 20,000 traces: firm power at 5%, 50% and 95%, and the share that carries 85 MW.
_EXPECTED = {
    ("thomas-fiering", 14): (79.5, 94.9, 110.0, 0.86),
    ("thomas-fiering", 50): (73.6, 84.8, 94.6, 0.49),
    ("thomas-fiering-gamma", 50): (74.6, 84.6, 93.4, 0.47),
    ("thomas-fiering-log", 50): (72.2, 82.0, 91.5, 0.31),
}


def reproduce() -> Reproduction:
    study, table = rihand(), load_study(DATASETS / "table-2-5")
    recorded = firm_power(study.reservoir, study.record)
    with warnings.catch_warnings(action="ignore", category=HydrostochWarning):  # it is in the notes
        misprinted = firm_power(table.reservoir, table.record)
    checks = [
        Check(
            "Table 2.5's inflows (MW)",
            misprinted,
            82.0,
            0.1,
            against="recalculated",
        ),
        Check("corrected record (MW)", recorded, 80.9, 0.1, against="recalculated"),
    ]
    for (method, years), (*powers, carried) in _EXPECTED.items():
        traces = fit(study.record, method).generate(20_000, years, seed=1, start_month=10)
        firm, name = firm_power(study.reservoir, traces), f"{method}, {years} years"
        for level, power in zip((5, 50, 95), powers, strict=True):
            checks.append(
                Check(
                    f"{name}, {level}% (MW)",
                    np.percentile(firm, level),
                    power,
                    1,
                    against="recalculated",
                )
            )
        checks.append(
            Check(
                f"{name}, share at 85 MW",
                (firm >= 85).mean(),
                carried,
                0.02,
                against="recalculated",
            )
        )
    return Reproduction(
        f"Firm power of Rihand, after {THESIS}",
        checks,
        notes=[
            "Table 2.5's inflows hold two tenfold misprints in the critical drought, which add "
            "1.1 MW. That table also ends before the reservoir has recovered from the drought."
        ],
        outcome="not reproduced",
        reproduced="The figure is plausible: about half of the 50-year Thomas-Fiering traces "
        f"carry 85 MW. The corrected record carries {recorded:.1f} MW.",
        not_reproduced="The thesis prints one figure, 85 MW. It comes from Thomas-Fiering flows "
        "of unstated length and seed, so it cannot be repeated.",
    )
