"""Seeded, invented systems of two to five reservoirs, for property tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import signal

import hydrostoch as hs

MM3_A_YEAR = 31.56  # for each m3/s
MW = 9810 * 0.9 / 1e6  # for each m3/s and m


@dataclass(frozen=True)
class Dam:
    below: int | None
    storage: float  # Mm3
    head: float  # m when full; none without a plant
    turbines: float  # m3/s at that head
    drawdown: float = 0.0  # share of the head that an empty pool loses
    travel_hours: float = 0.0
    upper_curve: tuple[float, ...] = ()  # shares of the storage, by month
    minimum_flow: float = 0.0  # m3/s

    def reservoir(self):
        rules = {"minimum_flow": f"{self.minimum_flow} m3/s"} if self.minimum_flow else {}
        if self.upper_curve:
            curve = np.multiply(self.upper_curve, self.storage)
            rules["upper_curve"] = hs.Monthly(unit="Mm3", monthly=curve)
            rules["flood_release"] = "1e6 m3/s"
        return self._unruled().operated(**rules)

    def _unruled(self):
        if not self.head:
            return hs.Reservoir(full_storage=f"{self.storage} Mm3")
        keys, head = {}, {"head": f"{self.head} m"}
        if self.drawdown and self.storage:
            head = {"tailwater": "0 m"}
            keys["curve"] = hs.StorageCurve(
                storage=hs.Column(unit="Mm3", values=[0, self.storage]),
                level=hs.Column(unit="m", values=[self.head * (1 - self.drawdown), self.head]),
            )
        plant = hs.Plant(efficiency=0.9, capacity=f"{MW * self.head * self.turbines} MW", **head)
        return hs.Reservoir(full_storage=f"{self.storage} Mm3", plant=plant, **keys)


def system(dams, **keys):
    nodes = [
        hs.Node(
            name=f"n{i}",
            reservoir=dam.reservoir(),
            inflow=f"s{i}",
            flows_to=None if dam.below is None else f"n{dam.below}",
            travel_time=f"{dam.travel_hours} h",
        )
        for i, dam in enumerate(dams)
    ]
    return hs.System(nodes=nodes, **keys)


def changed(dams, i, **changes):
    return [replace(dam, **changes) if k == i else dam for k, dam in enumerate(dams)]


def local_flows(rng, means, years):
    """Lognormal, seasonal and persistent, and correlated by 0.5 to 1 between sites."""
    noise = rng.standard_normal((len(means) + 1, 12 * years))
    scores, shared = signal.lfilter([0.71], [1, -0.7], noise), rng.uniform(0.5, 1)
    scores = np.sqrt(shared) * scores[0] + np.sqrt(1 - shared) * scores[1:]
    phases = rng.uniform(0, 12) + rng.normal(0, 0.7, (len(means), 1))
    season = rng.uniform(0.3, 1.1) * np.sin((np.arange(12 * years) + phases) * np.pi / 6)
    flows = np.exp(season + rng.uniform(0.3, 0.7) * scores)
    flows *= np.reshape(means, (-1, 1)) / flows.mean(axis=1, keepdims=True)
    index = pd.period_range("1951-01", periods=12 * years, freq="M")
    return hs.FlowRecord(pd.DataFrame(flows.T, index, [f"s{i}" for i in range(len(means))]), "m3/s")


def random_dams(seed, linked=0.7, varying_heads=False, years=20):
    """Dams in downstream order, and their local flows.

    The first always has storage, and the last a plant. Of the others, a quarter have no storage, a
    tenth no plant and a tenth a very small one.
    """
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 6)
    means, dams = rng.uniform(10, 60, count), []
    natural = means.copy()
    for i in range(count):
        below = int(rng.integers(i + 1, count)) if i < count - 1 and rng.random() < linked else None
        years_stored = np.exp(rng.uniform(np.log(0.1), np.log(1.5))) * (
            i == 0 or rng.random() < 0.75
        )
        kind, drawdown = rng.random(), rng.uniform(0.05, 0.35)
        dams.append(
            Dam(
                below=below,
                storage=float(years_stored * MM3_A_YEAR * natural[i]),
                head=float(rng.uniform(20, 200) * (below is None or kind > 0.1)),
                turbines=float(natural[i] * (0.3 if kind > 0.9 else rng.uniform(0.9, 2.5))),
                drawdown=float(drawdown * varying_heads),
            )
        )
        if below is not None:
            natural[below] += natural[i]
    return dams, local_flows(rng, means, years)


def with_rules(seed, dams, flows, most_days=15):
    """About half the dams get each of: a travel time, an upper curve, and a minimum flow.

    The curve makes room for 10 to 40% of the storage, in any season. The minimum flow is 5 to 20% of
    the mean, or without storage at most the least inflow of the dam's own catchment.
    """
    rng, natural, found = np.random.default_rng([seed, 1]), flows.values.mean(axis=0), []
    for i, dam in enumerate(dams):
        travels, has_curve, keeps_flow = rng.random(3) < 0.5
        season = (1 + np.cos((np.arange(12) + rng.uniform(0, 12)) * np.pi / 6)) / 2
        curve = 1 - rng.uniform(0.1, 0.4) * season
        least = rng.uniform(0.05, 0.2) * natural[i]
        found.append(
            replace(
                dam,
                travel_hours=24 * rng.uniform(0, most_days) * (travels and dam.below is not None),
                upper_curve=tuple(curve) if has_curve and dam.storage else (),
                minimum_flow=keeps_flow
                * (least if dam.storage else min(least, flows.values[:, i].min())),
            )
        )
        if dam.below is not None:
            natural[dam.below] += natural[i]
    return found
