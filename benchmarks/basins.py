"""Score forecasts and policies with and without predictors.

    python benchmarks/basins.py forecast FOLDER    skill from 120 rolling origins
    python benchmarks/basins.py policy FOLDER      squared deficits of supply, in years not trained on
    python benchmarks/basins.py daily FOLDER       skill with and without the days of `date,flow` files

FOLDER holds files of `month,flow` and then predictors, and an INDEX.csv with the columns `slug` and
`unit`. A basin with a predictor `swe` counts as snow-fed.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import hydrostoch as hs

SCHEMES = ((0.5, 0.8), (1.0, 0.9))  # years of storage, and the demand's share of the mean flow


def read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table.set_index(pd.PeriodIndex(table.pop("month"), freq="M"))


def skills(path: Path, unit: str) -> pd.DataFrame:
    table = read(path)
    record, snow = hs.FlowRecord(table.pop("flow"), unit), "swe" in table
    season = "Apr-Jul" if snow else None
    past = hs.hindcast(record, "combined", 3, predictors=table, season=season)
    found = past.scores()["skill"].unstack("lead")[[1, 3]].add_prefix("lead ")
    found["inside 90%"] = past.scores()["inside_90"].groupby("method").mean()
    if snow:
        found["April-July, on 1 April"] = past.seasons["skill"].xs("1 April", level="issued")
    return found.assign(basins="with snow data" if snow else "without")


def deficits(path: Path, unit: str) -> pd.DataFrame:
    """Train on the record up to the middle of its snow data, and operate the rest."""
    table, rows = read(path), []
    if "swe" not in table:
        return pd.DataFrame()
    flows = hs.FlowRecord(table["flow"], unit).to_frame("Mm3").iloc[:, 0]
    middle = (table["swe"].first_valid_index().year + table.index[-1].year) // 2
    past = hs.FlowRecord(flows[: f"{middle}-09"], "Mm3")
    later, mean = flows[f"{middle}-10" :], past.values.mean()
    model = hs.fit(past)
    for years, share in SCHEMES:
        dam = hs.Reservoir(full_storage=f"{12 * years * mean} Mm3")
        dam, row = dam.operated(target=f"{share * mean} Mm3"), {}
        for name, given in (("flows alone", None), ("with snow", table[["swe", "precip"]])):
            policy = hs.optimize(model, dam, seed=1, predictors=given)
            run = hs.simulate(dam.operated(policy=policy), hs.FlowRecord(later, "Mm3"))
            short = (1 - run.to_frame()["release"] / (share * mean)).clip(lower=0)
            row[name] = (short**2).sum()
        rows.append(row | {"cut [%]": 100 * (1 - row["with snow"] / row["flows alone"])})
    return pd.DataFrame(rows, pd.MultiIndex.from_product([[path.stem], [s for s, _ in SCHEMES]]))


def daily_skills(path: Path, unit: str) -> pd.DataFrame:
    """Of next month's flow, at the file's first site."""
    record = hs.read_flows(path, unit)
    record = record.select(record.sites[0])
    records = {"months alone": record.holding_days(None), "with days": record}
    found = {
        name: hs.hindcast(own, "combined", 1).scores().iloc[0] for name, own in records.items()
    }
    row = {
        f"{name}: {key}": own[key] for key in ("skill", "inside_90") for name, own in found.items()
    }
    return pd.DataFrame([row], [path.stem])


def main() -> None:
    scorers = {"forecast": skills, "policy": deficits, "daily": daily_skills}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("what", choices=scorers)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    index = pd.read_csv(given.folder / "INDEX.csv").itertuples()
    found = pd.concat(scorers[given.what](given.folder / f"{r.slug}.csv", r.unit) for r in index)
    if given.what == "forecast":
        print(found.groupby(["basins", "method"]).median().round(2).to_string())
    else:
        print(found.round(3).to_string(), "Medians:", found.median().round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
