"""Score the default sharing rule on seeded random systems: `python benchmarks/systems.py [COUNT]`.

The rule's constants were chosen on the even seeds, so the odd ones are used here.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.baseline import baseline, with_foresight
from hydrostoch.reservoir.description.patterns import Pattern

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_systems import random_dams, system, with_rules


def gap_to_foresight(seed: int, varying_heads: bool, most_days: float = 0) -> float:
    """With `most_days` of travel, the dams also have upper curves and minimum flows."""
    dams, flows = random_dams(seed + 10_000 * varying_heads, varying_heads=varying_heads)
    dams = with_rules(seed, dams, flows, most_days) if most_days else dams
    past = baseline(system(dams), flows, Pattern.of("1 MW"))
    return 1 - past.firm / with_foresight(past)


def gap_to_apart(seed: int) -> float:
    dams, flows = random_dams(seed + 20_000, linked=0, varying_heads=True)
    apart = sum(hs.firm_power(dam.reservoir(), flows.select(f"s{i}")) for i, dam in enumerate(dams))
    return max(1 - hs.firm_power(system(dams), flows) / apart, 0)


def main(count: int) -> int:
    warnings.simplefilter("ignore", hs.HydrostochWarning)
    seeds = range(1, 2 * count, 2)
    fixed = np.array([gap_to_foresight(seed, False) for seed in seeds])
    ruled = np.array([gap_to_foresight(seed, seed % 4 == 1, 15) for seed in seeds])
    for name, gaps in {
        "Perfect foresight, fixed heads": fixed,
        "Perfect foresight, varying heads": [gap_to_foresight(seed, True) for seed in seeds],
        "With rules, and 0 to 15 days of travel": ruled,
        "With rules, and 0 to 60 days of travel": [
            gap_to_foresight(seed, seed % 4 == 1, 60) for seed in seeds
        ],
        "The dams run apart, varying heads": [gap_to_apart(seed) for seed in seeds],
    }.items():
        mean, high, worst = np.mean(gaps), np.quantile(gaps, 0.95), np.max(gaps)
        print(
            f"{name:40} short by {mean:.2%} on average, {high:.2%} in 19 of 20, at worst {worst:.2%}"
        )
    plain_is_close = fixed.mean() < 0.01 and fixed.max() < 0.05
    return int(not (plain_is_close and ruled.mean() < 0.03 and ruled.max() < 0.1))


if __name__ == "__main__":
    raise SystemExit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 400))
