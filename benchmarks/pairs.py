"""Score the promise from an extended record: python benchmarks/pairs.py FOLDER

FOLDER holds files of `month,flow,donor`, and an INDEX.csv with the columns `slug` and `unit`.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from rivers import judged_promises

import hydrostoch as hs

KEPT = (10, 5, 3)  # years of the gauge


def records(known: pd.DataFrame, forwards: bool, unit: str) -> Iterator[tuple[str, hs.FlowRecord]]:
    """The years that are kept are those beside the ones that are judged."""
    yield "all years, observed", hs.FlowRecord(known["flow"], unit)
    for years in KEPT:
        own = known.tail(12 * years) if forwards else known.head(12 * years)
        short = hs.FlowRecord(own["flow"], unit)
        if years >= 5:
            yield f"{years} years alone", short
        yield f"{years} years, extended", hs.extend(short, hs.FlowRecord(known["donor"], unit))


def cases(pair: pd.DataFrame, unit: str) -> Iterator[dict[str, object]]:
    """Each 70 years, ten apart, are split both ways into 40 that are known and 30 to judge."""
    length = min(len(pair), 840)
    for stop in range(len(pair), length - 1, -120):
        span = pair[stop - length : stop]
        dries = bool(span["flow"].min() <= 0)
        for forwards, known, later in (
            (True, span[:-360], span[-360:]),
            (False, span[360:], span[:360]),
        ):
            for name, record in records(known, forwards, unit):
                flows, mean = later["flow"].to_numpy(), known["flow"].mean()
                for case in judged_promises(record, flows, "copula", mean, dries):
                    yield {"record": name, **case}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    rows = []
    for row in pd.read_csv(folder / "INDEX.csv").itertuples():
        pair = pd.read_csv(folder / f"{row.slug}.csv", index_col="month")
        januaries = [at for at, month in enumerate(pair.index[:-11]) if month.endswith("-01")]
        whole_years = pair[januaries[0] : januaries[-1] + 12]
        rows += [{"river": row.slug} | case for case in cases(whole_years, row.unit)]
    by_river = pd.DataFrame(rows).groupby(["record", "storage", "river"], sort=False).mean()
    by_storage = by_river.groupby(["record", "storage"], sort=False).mean()
    print(by_storage.groupby("record", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
