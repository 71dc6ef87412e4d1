"""Score the forecasters and generators on a folder of monthly records.

    python benchmarks/rivers.py forecast FOLDER    skill from 120 rolling origins
    python benchmarks/rivers.py fidelity FOLDER    how well the whole record is kept
    python benchmarks/rivers.py risk FOLDER        fit on 20 years, judge on the next 20

FOLDER holds flow files. If it has an INDEX.csv with the columns `slug` and `unit`, the files
SLUG.csv are used. Records are cut to their longest run of whole calendar years.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import hydrostoch as hs
from hydrostoch.forecasting.methods import FORECASTERS

Rivers = dict[str, hs.FlowRecord]


def read_rivers(folder: Path, unit: str | None) -> Iterator[tuple[str, hs.FlowRecord]]:
    files = {path: unit for path in sorted(folder.iterdir()) if path.suffix != ".md"}
    if (folder / "INDEX.csv").exists():
        index = pd.read_csv(folder / "INDEX.csv")
        files = {folder / f"{row.slug}.csv": row.unit for row in index.itertuples()}
    for path, own_unit in files.items():
        record = hs.read_flows(path, unit=own_unit).longest_complete()
        months = record.index
        start, end = months[months.month == 1][0], months[months.month == 12][-1]
        yield path.stem, hs.FlowRecord(record.to_frame()[start:end], record.unit)


def forecast_scores(rivers: Rivers, method: str) -> dict[str, float]:
    rows = []
    for record in rivers.values():
        scores = hs.hindcast(record.between(end=str(record.index[-2])), method).scores()
        chosen = scores.loc[method].loc[[1, 3, 12]]
        rows.append([*chosen["skill"], chosen["inside_90"].mean()])
    names = ["skill, lead 1", "lead 3", "lead 12", "inside 90% band"]
    medians = dict(zip(names, np.median(rows, axis=0), strict=True))
    return medians | {"worst skill": np.min(np.array(rows)[:, :3])}


def main() -> None:
    jobs = {"forecast": (forecast_scores, FORECASTERS)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--unit", help="of files that do not give theirs")
    parser.add_argument("--method", action="append", help="by default, all")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    score, methods = jobs[arguments.job]
    rivers = dict(read_rivers(arguments.folder, arguments.unit))
    table = pd.DataFrame({name: score(rivers, name) for name in arguments.method or methods}).T
    print(f"{len(rivers)} rivers: {', '.join(rivers)}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
