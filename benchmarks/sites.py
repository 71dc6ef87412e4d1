"""How far the sites beside one move its promise: python benchmarks/sites.py FILE...

Each FILE is a monthly record of several sites, with a column for each and no gaps.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hydrostoch as hs

STORAGES = (0.02, 0.1, 0.5, 1.5)  # years of mean flow
TRACES, YEARS = 4000, 30


def futures(record: hs.FlowRecord) -> hs.Ensemble:
    return hs.fit(record).generate(TRACES, YEARS, seed=1, parameter_uncertainty=True)


def promises(traces: hs.Ensemble, mean: float) -> np.ndarray:
    """At 95% from each storage, in percent of the `mean` monthly flow (Mm3)."""
    rule = hs.Operation(month_length="30 day", target=f"{mean} Mm3")
    dams = [hs.Reservoir(full_storage=f"{12 * s * mean} Mm3", operation=rule) for s in STORAGES]
    return 100 * np.quantile([hs.firm_yield(dam, traces) for dam in dams], 0.05, axis=1) / mean


def changes(path: str) -> dict[str, float]:
    table = pd.read_csv(path, index_col=0)
    record = hs.FlowRecord(table, "Mm3")  # every figure is relative, so any unit will do
    together = futures(record)
    moved = [
        promises(together.select(site), mean) - promises(futures(record.select(site)), mean)
        for site, mean in table.mean().items()
    ]
    return {"root mean square": np.sqrt(np.mean(np.square(moved))), "worst": np.abs(moved).max()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    print(pd.DataFrame({path: changes(path) for path in sys.argv[1:]}).T.round(1).to_string())
