"""Redraw the pictures of the README and the docs: `make figures`."""

from pathlib import Path

import hydrostoch as hs

CASES = {
    "levels-at-105-mw": "table-2-5",
    "load-following": "table-3-1",
    "uniform-deficit": "table-3-2",
    "hydro-thermal": "table-4-1",
    "seasonal-indices": "table-5-2",
    "randomness": "table-5-3",
    "table-5-16": "table-5-16",
}


def main() -> None:
    study = hs.load_study("rihand")
    results = {name: hs.reproduce(case) for name, case in CASES.items()} | {
        "reliability": hs.monte_carlo(hs.fit(study.record), study.reservoir, seed=1),
        "forecast": hs.forecast(study.record),
        "outlook": hs.outlook(study.reservoir, study.record, "4 MAF", seed=1),
        "policy": hs.optimize(study.record, study.reservoir, seed=1),
    }
    for name, result in results.items():
        hs.save(result, Path(__file__).with_name(f"{name}.png"))


if __name__ == "__main__":
    main()
