"""A plain, slow reservoir to check the kernel against, and random cases to run on both.

It shares no code with the product. Everything is in Mm3, m, km2 and MW, with 30-day months.
"""

from dataclasses import dataclass

import numpy as np
from helpers import MONTH, column

import hydrostoch as hs


@dataclass
class Case:
    storage: np.ndarray
    level: np.ndarray
    area: np.ndarray
    full: float
    dead: float
    initial: float
    evaporation: np.ndarray
    tailwater: tuple
    efficiency: tuple
    loss: float  # m at 50 m3/s
    max_flow: float
    weight: float
    shutdown: bool
    target: float
    inflow: np.ndarray


def random_case(seed, plain=None):
    rng = np.random.default_rng(seed)
    plain = rng.random() < 0.5 if plain is None else plain
    rows = rng.integers(2, 9)
    storage = np.cumsum(rng.uniform(40, 250, rows))
    full = rng.uniform(storage[0] + 0.6 * np.ptp(storage), storage[-1])
    dead = rng.uniform(storage[0], (storage[0] + full) / 2)
    inflow = rng.gamma(0.8, 150, 48) - 10
    inflow[rng.random(48) < 0.1] = 0
    return Case(
        storage,
        160 + np.cumsum(rng.uniform(1, 10, rows)),
        np.cumsum(rng.uniform(1, 12, rows)),
        full,
        dead,
        rng.uniform(0, full),
        rng.uniform(-0.05, 0.3, 12),
        ([0], [100]) if plain else ([0, 40, 200], [100, 102, 105]),
        ([0], [0.85]) if plain else ([55, 70, 110], [0.8, 0.88, 0.9]),
        0 if plain else rng.uniform(0, 3),
        rng.uniform(30, 120),
        rng.choice([0, 0.5, 1]),
        rng.random() < 0.3,
        rng.uniform(2, 35),
        inflow,
    )


def described(case, volume=("Mm3", 1), length=("m", 1), area=("km2", 1), **operation):
    """The case as a hydrostoch reservoir, in units given as (name, size in the case's unit)."""

    def q(value, unit):
        return f"{float(value) / unit[1]!r} {unit[0]}"

    def c(values, unit):
        return column(unit[0], np.divide(values, unit[1]))

    flows, levels = case.tailwater
    heads, efficiency = case.efficiency
    plant = hs.Plant(
        tailwater=q(levels[0], length)
        if len(flows) == 1
        else hs.TailwaterCurve(discharge=column("m3/s", flows), level=c(levels, length)),
        efficiency=efficiency[0]
        if len(heads) == 1
        else hs.EfficiencyCurve(head=c(heads, length), efficiency=efficiency),
        head_loss=q(case.loss, length),
        head_loss_at="50 m3/s",
        max_discharge=f"{case.max_flow} m3/s",
        capacity="60 MW",
    )
    return hs.Reservoir(
        curve=hs.StorageCurve(
            storage=c(case.storage, volume), level=c(case.level, length), area=c(case.area, area)
        ),
        full_storage=q(case.full, volume),
        dead_storage=q(case.dead, volume),
        initial_storage=q(case.initial, volume),
        evaporation=hs.Monthly(unit=length[0], monthly=case.evaporation / length[1]),
        plant=plant,
        operation=hs.Operation(
            target=f"{case.target} MW",
            head_at={0: "start", 0.5: "mean", 1: "end"}[case.weight],
            shortage="shutdown" if case.shutdown else "partial",
            month_length="30 day",
            **operation,
        ),
    )


def one_month(case, start, inflow, depth):
    """Iterate on the release and the end storage until neither moves."""

    def mean(values, end, origin):
        at = np.interp([start, end], np.r_[0, case.storage], np.r_[origin, values])
        return (1 - case.weight) * at[0] + case.weight * at[1]

    def settle(release):
        end = start
        for _ in range(200):
            water = start + inflow - depth * mean(case.area, end, 0) - release
            last, end = end, min(max(water, 0), case.full)
            if abs(end - last) < 1e-12:
                break
        spill, flow = max(water - case.full, 0), release * 1e6 / MONTH
        tailwater = np.interp(flow + spill * 1e6 / MONTH, *case.tailwater)
        head = mean(case.level, end, case.level[0]) - tailwater - case.loss * (flow / 50) ** 2
        return end, spill, 9810 * np.interp(head, *case.efficiency) * head / MONTH

    water = start + inflow - depth * mean(case.area, case.dead, 0) - case.dead
    most, release = min(max(water, 0), case.max_flow * MONTH / 1e6), 0
    for _ in range(500):
        last, release = release, min(case.target / settle(release)[2], most)
        if abs(release - last) < 1e-11:
            break
    if case.shutdown and release * settle(release)[2] < case.target * (1 - 1e-9):
        release = 0
    end, spill, power_per_volume = settle(release)
    return release, spill, end, release * power_per_volume


def slow_run(case):
    """Columns: release, spill, storage, power."""
    rows, storage = [], case.initial
    for t, inflow in enumerate(case.inflow):
        rows.append(one_month(case, storage, inflow, case.evaporation[t % 12]))
        storage = rows[-1][2]
    return np.array(rows)


def random_rules(case, seed):
    """Keys of an operation: each rule is there half the time."""
    rng = np.random.default_rng([seed, 1])

    def pool(low, high):
        shares = rng.uniform(low, high, 12)
        return hs.Monthly(unit="Mm3", monthly=case.dead + shares * (case.full - case.dead))

    rules = {
        "upper_curve": pool(0.6, 1),
        "lower_curve": pool(0, 0.3),
        "hedging": hs.Hedging(trigger=pool(0, 0.4), factor=0.7),
        "minimum_flow": f"{rng.uniform(0, 15)} m3/s",
        "withdrawal": f"{rng.uniform(0, 20)} Mm3",
        "secondary": True,
        "priority": [str(use) for use in rng.permutation(["minimum_flow", "withdrawal", "target"])],
    }
    return {key: value for key, value in rules.items() if rng.random() < 0.5}
