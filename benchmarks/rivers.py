"""Score the forecasters and generators on a folder of monthly records.

    python benchmarks/rivers.py forecast FOLDER    skill from 120 rolling origins
    python benchmarks/rivers.py outlook FOLDER     how often an outlook's commitment held
    python benchmarks/rivers.py policy FOLDER      train on one half, operate the other
    python benchmarks/rivers.py fidelity FOLDER    how well the whole record is kept
    python benchmarks/rivers.py risk FOLDER        fit on 20 years, judge on the next 20
    python benchmarks/rivers.py promise FOLDER     fit on 15 years, judge the promise on 30 others

Each FOLDER, and there may be several, holds flow files.
If it has an INDEX.csv with the columns `slug` and `unit`, the files
SLUG.csv are used. Records are cut to their longest run of whole calendar years.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import hydrostoch as hs
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.droughts import storage_needed
from hydrostoch.forecasting.hindcasting import crps
from hydrostoch.forecasting.methods import FORECASTERS
from hydrostoch.generators.fitting import GENERATORS

Rivers = dict[str, hs.FlowRecord]
CONFIDENCES = (0.9, 0.95, 0.99)
STORAGES = (0.0, 0.02, 0.1, 0.5, 1.5)  # years of mean flow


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


def commitment_cases(record: hs.FlowRecord, method: str) -> Iterator[list[bool]]:
    """From every seventh month after 20 years: a year of storage, half full, to end at 30%."""
    for known in range(240, len(record) - 11, 7):
        flows = record.values / record.values[:known].mean()
        series = pd.Series(flows[:, 0], record.index)
        past, coming = (
            hs.FlowRecord(s, "Mm3") for s in (series[:known], series[known : known + 12])
        )
        paths = hs.forecast(past, method).paths(1000, known)
        pool = hs.Reservoir(full_storage="12 Mm3", operation={"target": "1 Mm3"})
        promised, possible = (
            hs.outlook(pool, each, "6 Mm3", end_storage="3.6 Mm3")
            for each in (paths, paths.with_values(coming.values[None]))
        )
        yield [possible.commitment(0.5) >= promised.commitment(level) for level in CONFIDENCES]


def outlook_scores(rivers: Rivers, method: str) -> dict[str, float]:
    cases = [np.array(list(commitment_cases(record, method))) for record in rivers.values()]
    held = np.concatenate(cases)
    shares = {
        f"held at {level:.0%}": share
        for level, share in zip(CONFIDENCES, held.mean(axis=0), strict=True)
    }
    return shares | {
        "worst river at 90%": min(own[:, 0].mean() for own in cases),
        "origins": len(held),
    }


def policy_cases(record: hs.FlowRecord, objective: str) -> Iterator[pd.Series]:
    """Half and one and a half years of storage, a draft of 0.85, and a head from 50 to 100 m."""
    volumes, half = record.to_frame("Mm3"), len(record) // 24 * 12
    volumes = 100 * volumes / volumes[:half].mean()
    past, later = (hs.FlowRecord(part, "Mm3") for part in (volumes[:half], volumes[half:]))
    model, depths = hs.fit(past), np.linspace(0, 1, 21)
    for full in (600, 1800):
        dam = hs.Reservoir(
            full_storage=f"{full} Mm3",
            curve={
                "storage": {"unit": "Mm3", "values": full * depths**2},
                "level": {"unit": "m", "values": 50 + 50 * depths},
            },
            plant={"efficiency": 0.9, "tailwater": "0 m", "max_discharge": "57 m3/s"},
            operation={"target": "85 Mm3", "secondary": True},
        )
        policy = hs.optimize(model, dam, objective, seed=1, record=later)
        yield policy.scores.loc["record", policy.facts["measure"]]


def policy_scores(rivers: Rivers, objective: str) -> dict[str, float]:
    own, policy, best = sum(case for r in rivers.values() for case in policy_cases(r, objective))
    return {"share of the gap closed": (policy - own) / (best - own)}


def generated(record: hs.FlowRecord, method: str, years: int, uncertain: bool) -> np.ndarray:
    """1,000 traces, as (month, trace)."""
    return hs.fit(record, method).generate(1000, years, 1, None, uncertain).values[:, :, 0].T


def pooled_statistics(flows: np.ndarray) -> dict[str, np.ndarray]:
    def pool(values: np.ndarray) -> np.ndarray:  # (year, ..., trace) to (case, ...)
        return np.concatenate(np.moveaxis(values, -1, 0))

    years = stats.by_year(flows, 0)
    months, annual = pool(years), years.sum(axis=1)
    return {
        "mean": stats.mean(months),
        "sd": stats.sd(months),
        "annual sd": stats.sd(pool(annual)),
        "zeros": (months == 0).mean(axis=0),
        "lag-1": stats.correlation(months, pool(stats.lagged(years))),
        "annual lag-1": stats.correlation(pool(annual[1:]), pool(annual[:-1])),
    }


def fidelity_scores(rivers: Rivers, method: str) -> dict[str, float]:
    """Errors of means and sds (relative) and zeros on the worst river; of correlations, on average."""
    rows = []
    for record in rivers.values():
        seen = pooled_statistics(record.values)
        made = pooled_statistics(generated(record, method, len(record) // 12, False))
        scale = {k: np.where(seen[k], seen[k], 1) for k in ("mean", "sd", "annual sd")}
        rows.append({k: np.abs((made[k] - seen[k]) / scale.get(k, 1)).mean() for k in seen})
    return {k: v.mean() if "lag" in k else v.max() for k, v in pd.DataFrame(rows).items()}


def risk_scores(rivers: Rivers, method: str) -> dict[str, float]:
    """Where the storage that the next 20 years needed fell among those predicted."""
    ranks, scores = [], []
    for record in rivers.values():
        for start in range(0, len(record) - 479, 120):
            past = record.between(str(record.index[start]), str(record.index[start + 239]))
            flows = np.c_[
                record.values[start + 240 : start + 480], generated(past, method, 20, True)
            ]
            for draft in (0.5, 0.7, 0.9):
                needed = storage_needed(draft - flows / past.values.mean()) / 12
                ranks.append(np.mean(np.sign(needed[0] - needed[1:]) + 1) / 2)
                scores.append(crps(needed[1:], needed[0]))
    return {
        "inside 5-95%": np.mean([0.05 <= rank <= 0.95 for rank in ranks]),
        "above 95%": np.mean(np.greater(ranks, 0.95)),
        "CRPS (years)": np.mean(scores),
    }


def judged_promises(
    past: hs.FlowRecord, later: np.ndarray, method: str, mean: float, dries: bool
) -> Iterator[dict[str, float]]:
    """The promise from `past` against 30 `later` years, for each storage in years of the `mean`."""
    traces = hs.Ensemble(np.c_[later, generated(past, method, 30, True)].T / mean, "Mm3")
    for years in STORAGES[dries:]:  # a dry river promises nothing without storage
        yields = hs.firm_yield(hs.Reservoir(full_storage=f"{12 * years} Mm3"), traces)
        actual, (low, high) = yields[0], np.quantile(yields[1:], [0.05, 0.95])
        loss = 100 * max(0.05 * (actual - low), 0.95 * (low - actual))
        yield {"storage": years, "broken": actual < low, "too low": actual > high, "loss": loss}


def promise_cases(record: hs.FlowRecord, method: str) -> Iterator[dict[str, float]]:
    """Each 45 years, five apart, are split both ways into 15 to fit and 30 to judge."""
    dries = bool(record.values.min() <= 0)
    for start in range(0, len(record) - 539, 60):
        for fitted, judged in ((start, start + 180), (start + 360, start)):
            past = record.between(str(record.index[fitted]), str(record.index[fitted + 179]))
            later = record.values[judged : judged + 360]
            yield from judged_promises(past, later, method, past.values.mean(), dries)


def promise_scores(rivers: Rivers, method: str) -> dict[str, float]:
    """How often the 95% promise was broken, by years of storage. Each river counts once."""
    cases = [{"river": n} | case for n in rivers for case in promise_cases(rivers[n], method)]
    sizes = pd.DataFrame(cases).groupby(["storage", "river"]).mean().groupby("storage").mean()
    return {f"broken at {k:g}": v for k, v in sizes["broken"].items()} | dict(sizes.mean())


def main() -> None:
    jobs = {
        "forecast": (forecast_scores, FORECASTERS),
        "outlook": (outlook_scores, ["combined"]),
        "policy": (policy_scores, ["supply", "energy"]),
        "fidelity": (fidelity_scores, GENERATORS),
        "risk": (risk_scores, GENERATORS),
        "promise": (promise_scores, GENERATORS),
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--unit", help="of files that do not give theirs")
    parser.add_argument("--method", action="append", help="by default, all")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    score, methods = jobs[arguments.job]
    rivers = dict(
        river for path in arguments.folders for river in read_rivers(path, arguments.unit)
    )
    table = pd.DataFrame({name: score(rivers, name) for name in arguments.method or methods}).T
    print(f"{len(rivers)} rivers: {', '.join(rivers)}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
