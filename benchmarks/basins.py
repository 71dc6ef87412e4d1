"""Score forecasts with and without predictors: python benchmarks/basins.py FOLDER

FOLDER holds files of `month,flow` and then predictors, and an INDEX.csv with the columns `slug` and
`unit`. A basin with a predictor `swe` counts as snow-fed.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import hydrostoch as hs


def skills(path: Path, unit: str) -> pd.DataFrame:
    table = pd.read_csv(path)
    table.index = pd.PeriodIndex(table.pop("month"), freq="M")
    record, snow = hs.FlowRecord(table.pop("flow"), unit), "swe" in table
    season = "Apr-Jul" if snow else None
    past = hs.hindcast(record, "combined", 3, predictors=table, season=season)
    found = past.scores()["skill"].unstack("lead")[[1, 3]].add_prefix("lead ")
    found["inside 90%"] = past.scores()["inside_90"].groupby("method").mean()
    if snow:
        found["April-July, on 1 April"] = past.seasons["skill"].xs("1 April", level="issued")
    return found.assign(basins="with snow data" if snow else "without")


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    index = pd.read_csv(folder / "INDEX.csv")
    found = pd.concat(skills(folder / f"{row.slug}.csv", row.unit) for row in index.itertuples())
    print(found.groupby(["basins", "method"]).median().round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
