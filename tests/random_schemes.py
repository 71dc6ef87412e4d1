"""Seeded, invented reservoirs with their features mixed, and every answer that the verbs give."""

import numpy as np
import pandas as pd
import pytest
from helpers import seasonal_river

import hydrostoch as hs

METRIC = {"Mm3": ("Mm3", 1), "m": ("m", 1), "km2": ("km2", 1), "m3/s": ("m3/s", 1), "MW": ("MW", 1)}
OTHER = {
    "Mm3": ("TAF", 1.23348183754752),
    "m": ("ft", 0.3048),
    "km2": ("acre", 4.0468564224e-3),
    "m3/s": ("cfs", 0.3048**3),
    "MW": ("kW", 1e-3),
}


def random_reservoir(seed, units=METRIC, without=()):
    """For a river of about 130 Mm3 a month. A feature in `without` is left out."""
    rng = np.random.default_rng(seed)

    def amount(size, unit):
        return f"{float(size / units[unit][1])!r} {units[unit][0]}"

    def listed(sizes, unit, key="monthly", **others):
        return {"unit": units[unit][0], key: list(np.divide(sizes, units[unit][1])), **others}

    def some(**features):
        return {k: v for k, v in features.items() if rng.random() < 0.5 and k not in without}

    full, season = rng.uniform(300, 1200), np.sin(np.arange(12) * np.pi / 6 - 1.5)
    power = rng.random() < 0.6
    unit, size = ("MW", 13) if power else ("m3/s", 30)
    sizes = size * rng.uniform(0.7, 1.4) * (1 + 0.2 * rng.uniform(-1, 1, 12))
    operation = some(
        upper_curve=listed(full * (0.9 + 0.05 * season), "Mm3"),
        lower_curve=listed(full * (0.2 + 0.04 * season), "Mm3"),
        hedging={"trigger": listed(full * (0.45 + 0.1 * season), "Mm3"), "factor": 0.8},
        minimum_flow=amount(rng.uniform(2, 8), "m3/s"),
        withdrawal=listed(rng.uniform(1, 5, 12), "m3/s", growth=0.02),
        secondary=True,
        max_release=amount(rng.uniform(50, 90), "m3/s"),
        start_month=int(rng.integers(1, 13)),
    )
    operation["target"] = listed(sizes, unit) if rng.random() < 0.5 else amount(sizes[0], unit)
    keys = some(
        curve={
            "storage": listed([0, full / 3, full], "Mm3", "values"),
            "level": listed([100, 115, 130], "m", "values"),
            "area": listed([0, full / 30, full / 18], "km2", "values"),
        },
        dead_storage=amount(full / 10, "Mm3"),
        seepage=amount(rng.uniform(0, 1), "m3/s"),
        bank_storage=0.05,
        sediment="0.5%",
    )
    keys |= some(evaporation=listed(rng.uniform(0, 0.2, 12), "m")) if "curve" in keys else {}
    limits = some(
        max_discharge=amount(rng.uniform(50, 90), "m3/s"),
        availability={"unit": "%", "monthly": list(rng.uniform(80, 100, 12))},
    )
    sloping = "curve" in keys and "tailwater" not in without
    head = {"tailwater": amount(70, "m")} if sloping else {"head": amount(50, "m")}
    if power:
        keys["plant"] = {"efficiency": 0.9, "capacity": amount(35, "MW"), **head, **limits}
    else:
        operation.pop("secondary", None)
    return hs.Reservoir(
        full_storage=amount(full, "Mm3"),
        initial_storage=amount(0.7 * full, "Mm3"),
        operation=operation,
        **keys,
    )


def random_flows(seed, months=60, traces=8):
    """In m3/s."""
    values = [seasonal_river(7, 100 * seed + k)[:months] / 2.63 for k in range(traces)]
    return hs.Ensemble(np.array(values), "m3/s")


def answers(scheme, flows):
    """Volumes in Mm3, and flows in m3/s."""
    risk = hs.monte_carlo(flows, scheme)
    run, volume = hs.simulate(scheme, flows), scheme.volume_size / 1e6
    found = run.performance()
    found["mean_spill"] *= volume
    found = found[~found.index.str.match("minimum_flow|withdrawal")].to_dict()
    found["last storage"] = run["storage"][:, -1].mean() * volume
    unit = risk.unit.size / (1e6 if risk.unit.kind == "power" else 1)
    found |= {"promise": risk.promise(0.8)[0] * unit}
    for name, row in risk.chances_below().filter(like="%").iterrows():
        found |= {f"{name.partition(' at ')[0]} {k}": v for k, v in row.items()}
    if scheme.has_plant:
        tables = risk.annual_energy().dropna(axis=1), risk.dependable_capacity()
        found |= {str(k): v for table in tables for k, v in table.stack().items()}
    return pd.Series(found)


def assert_alike(got, wanted, rtol=1e-4):
    assert got.to_dict() == pytest.approx(wanted.to_dict(), rel=rtol, abs=1e-6, nan_ok=True)
