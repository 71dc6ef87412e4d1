"""Score daily traces against daily records: `python benchmarks/days.py FOLDER`.

FOLDER has an INDEX.csv of `slug` and `unit`, and a file for each slug. Each score is of the worst site.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hydrostoch as hs

EXCEEDED = np.array([1, 5, 10, 20, 30, 50, 70, 80, 90, 95, 99]) / 100


def measures(flows: pd.DataFrame, floor: float, design: float) -> dict[str, np.ndarray]:
    """Of a column of days for each trace. `floor` is added before a logarithm."""
    logs, years = np.log(flows + floor), flows.index.year
    change, opens = logs.diff().abs(), flows.index.day == 1
    today, tomorrow = flows.to_numpy()[:-1].ravel(), flows.to_numpy()[1:].ravel()
    return {
        "flow duration": np.quantile(logs, 1 - EXCEEDED),
        "lag-1": np.corrcoef(today, tomorrow)[0, 1],
        "month ends": np.nanmean(change[opens]) / np.nanmean(change[~opens]),
        "greatest day": flows.groupby(years).max().mean(axis=None),
        "least week": flows.rolling(7).mean().shift(-6).groupby(years).min().mean(axis=None)
        + floor,
        "run-of-river": flows.clip(upper=design).mean(axis=None),
    }


def errors(record: hs.DailyRecord) -> pd.Series:
    traces, rows = hs.fit(record).generate(100, 50, seed=1, step="day"), []
    for site, (_, seen) in enumerate(record.to_frame().items()):
        scale = 0.01 * seen.mean(), seen.quantile(0.7)
        ours = measures(pd.DataFrame(traces.values[:, :, site].T, traces.index), *scale)
        theirs = measures(seen.to_frame(), *scale)
        differences = {name: ours.pop(name) - theirs[name] for name in ("flow duration", "lag-1")}
        differences |= {name: ours[name] / theirs[name] - 1 for name in ours}
        rows.append({name: np.abs(values).mean() for name, values in differences.items()})
    return pd.DataFrame(rows).max()


def main(folder: Path) -> None:
    table = pd.DataFrame(
        {
            row.slug: errors(hs.read_flows(folder / f"{row.slug}.csv", row.unit, step="day"))
            for row in pd.read_csv(folder / "INDEX.csv").itertuples()
        }
    )
    print(table.assign(median=table.median(axis=1), worst=table.max(axis=1)).T.round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
