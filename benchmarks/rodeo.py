"""Score the weekly issues of the Water Supply Forecast Rodeo: python benchmarks/rodeo.py FOLDER

FOLDER holds an INDEX.csv with `slug`, `season_first` and `season_last`, and for each site a file of
`month`, `flow` (KAF), `swe` (at the month's end) and `precip` (its sum). `day7_swe`, `day7_precip`
and so on are as known at the end of days 7, 14 and 21.

The season's volume is forecast on the 1st, 8th, 15th and 22nd of each month from January, in 2004 to
2023. Each year is left out in turn, by putting the later water years before the last two. The loss is
the Rodeo's: twice the pinball loss of the 10, 50 and 90% quantiles.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hydrostoch as hs

LEVELS = np.array([0.1, 0.5, 0.9])
DAYS = (7, 14, 21)


def known(table: pd.DataFrame, month: pd.Period) -> pd.DataFrame:
    """The rows up to this month, with the later water years moved before the last two."""
    later = table.reindex(pd.period_range(f"{month.year}-10", "2023-09", freq="M"))
    rows = pd.concat(
        [table[: f"{month.year - 2}-09"], later, table[f"{month.year - 2}-10" : month]]
    )
    return rows.set_axis(pd.period_range(end=month, periods=len(rows), freq="M"))


def readings(rows: pd.DataFrame) -> pd.DataFrame:
    """Four a month: the snow on the day, and the precipitation since the reading before."""
    prefixes, starts = [*(f"day{day}_" for day in DAYS), ""], rows.index.asfreq("D", "start")
    dates = [*(starts + day - 1 for day in DAYS), rows.index.asfreq("D", "end")]
    fallen = np.diff(rows[[f"{prefix}precip" for prefix in prefixes]], axis=1, prepend=0).clip(0)
    parts = [
        pd.DataFrame({"swe": rows[f"{prefix}swe"].to_numpy(), "precip": rain}, index)
        for prefix, index, rain in zip(prefixes, dates, fallen.T, strict=True)
    ]
    return pd.concat(parts).sort_index().dropna(how="all")


def site_cases(table: pd.DataFrame, first: int, last: int) -> list[dict[str, float]]:
    cases = []
    for year in range(2004, 2024):
        season = f"{year}-{first:02}", f"{year}-{last:02}"
        actual = table["flow"][season[0] : season[1]].sum()
        for month in pd.period_range(f"{year}-01", season[1], freq="M"):
            rows = known(table, month)
            record, weekly = hs.FlowRecord(rows["flow"][:-1], "TAF"), hs.Predictors(readings(rows))
            for day in (0, *DAYS):
                given = weekly.over(record.first, len(record), day)
                made = hs.forecast(record, horizon=1, predictors=given, season=" to ".join(season))
                error = actual - made.volumes(exceedance=1 - LEVELS)["volume"].to_numpy()
                loss = 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean()
                inside = error[0] >= 0 >= error[2]
                cases.append({"day": day + 1, "loss": loss, "inside 80%": inside})
    return cases


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", type=int, choices=(0, 1), help="take every other site")
    given, found = parser.parse_args(), []
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    for row in pd.read_csv(given.folder / "INDEX.csv").itertuples():
        if given.half in (None, row.Index % 2):
            table = pd.read_csv(given.folder / f"{row.slug}.csv")
            table.index = pd.PeriodIndex(table.pop("month"), freq="M")
            found.append(pd.DataFrame(site_cases(table, row.season_first, row.season_last)))
            print(f"{row.slug:32} {found[-1]['loss'].mean():7.2f}", flush=True)
    cases = pd.concat(found)
    print(cases.groupby("day").mean().round(3).to_string())
    print(f"Loss {cases['loss'].mean():.2f}, with {cases['inside 80%'].mean():.1%} inside.")


if __name__ == "__main__":
    main()
