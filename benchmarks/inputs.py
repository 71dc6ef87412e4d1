"""Invented inputs of any size, as a user's files. Each maker takes a folder and a size."""

from pathlib import Path

import numpy as np
import pandas as pd
import schemes
import tomlkit
from scipy import signal


def _study(folder: Path, **keys: object) -> None:
    keys = {"format": 1, "inflow": {"file": "flows.csv", "unit": "m3/s"}} | keys
    (folder / "study.toml").write_text(tomlkit.dumps(keys))


def _one_pool(folder: Path, **operation: str) -> None:
    """It draws on the site s0, whose mean flow is about 10 m3/s."""
    pool = {"name": "n0", "inflow": "s0", "full_storage": "150 Mm3"}
    _study(folder, reservoirs=[pool], operation={"target": "6 m3/s"} | operation)


def sites(folder: Path, count: int) -> None:
    """Sixty years of months at each."""
    schemes.river(*[10] * count).to_frame().round(3).to_csv(folder / "flows.csv")
    _one_pool(folder)


def dams(folder: Path, count: int) -> None:
    """A tree of reservoirs, each with its own gauge, a flow to keep and a town.

    A town draws on its own reservoir and on the one before. The one at the mouth ranks last,
    and is promised.
    """
    sites(folder, count)
    reservoirs, demands = [], []
    for i in range(count):
        below = {"flows_to": f"n{(i - 1) // 2}"} if i else {}
        reservoirs.append({"name": f"n{i}", "inflow": f"s{i}", "full_storage": "150 Mm3"} | below)
        sources = [f"n{k}" for k in range(max(i - 1, 0), i + 1)]
        town = {"flow": "6 m3/s", "taken_from": sources, "priority": 2 + i % 3 if i else 5}
        demands += [{"name": f"town {i}"} | town]
        demands += [{"name": f"fish {i}", "flow": "1 m3/s", "kept_at": f"n{i}"}]
    _study(folder, reservoirs=reservoirs, demands=demands, operation={"demand": "town 0"})


def _readings(folder: Path, times: pd.DatetimeIndex | pd.PeriodIndex, count: int) -> None:
    noise = np.random.default_rng(1).standard_normal((len(times), count))
    scores = signal.lfilter([0.44], [1, -0.9], noise, axis=0)
    season = np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)[:, None]
    names = [f"s{i}" for i in range(count)]
    flows = pd.DataFrame(8 * np.exp(0.5 * season + 0.6 * scores), times.rename("date"), names)
    flows.round(2).to_csv(folder / "flows.csv")


def years(folder: Path, count: int) -> None:
    """Months at one site."""
    _readings(folder, pd.period_range("1701-01", periods=12 * count, freq="M"), 1)
    _one_pool(folder)


def steps(folder: Path, step: str) -> None:
    """One reservoir on fifty years of days, run by this step."""
    _readings(folder, pd.date_range("1971", "2020-12-31"), 1)
    _one_pool(folder, step=step)


def wide_file(folder: Path, megabytes: float) -> None:
    """Days, at more sites for a larger file."""
    days = 36_525 if megabytes > 1 else 6209
    _readings(folder, pd.date_range("1921", periods=days), max(round(5.2 * megabytes), 1))
    _one_pool(folder)


def long_file(folder: Path, megabytes: float) -> None:
    """One gauge, which is read more often for a larger file: each day, hour or six minutes."""
    minutes = {0.1: 1440, 5: 60, 50: 6}[megabytes]
    _readings(folder, pd.date_range("1998", "2020-12-31 23:59", freq=f"{minutes}min"), 1)
    _one_pool(folder)
