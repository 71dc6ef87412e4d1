"""Write the invented flows and snow of the examples: `python datasets/examples/invent.py`.

None of these rivers exists. Each is a simple catchment under random weather, from a fixed seed.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

HERE = Path(__file__).parent
WARM_UP = 3  # years that are left out, while the catchment fills


def days_of(first: str, last: str) -> pd.DatetimeIndex:
    return pd.date_range(pd.Timestamp(first) - pd.DateOffset(years=WARM_UP), last, name="date")


def season(days: pd.DatetimeIndex, peak: int) -> NDArray[np.float64]:
    """A wave from -1 to 1, which is highest on this day of the year."""
    return np.cos(2 * np.pi * (days.day_of_year.to_numpy() - peak) / 365.25)


def swings(random: Generator, count: int, memory: float) -> NDArray[np.float64]:
    """A standard normal AR(1), whose time scale is `memory` days."""
    kept = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))


def storms(random: Generator, days: pd.DatetimeIndex, peak: int, wet: float) -> pd.Series:
    """Daily precipitation in mm. `wet` says how much wet and dry years differ."""
    chance = 0.33 + 0.22 * season(days, peak)
    depth = random.gamma(0.8, 11, len(days)) * np.exp(wet * swings(random, len(days), 300))
    return pd.Series(depth * (random.random(len(days)) < chance), days)


def runoff(water: pd.Series, quick_share: float) -> pd.Series:
    """The outflow of a quick and a slow linear store, side by side."""

    def store(days: float) -> pd.Series:
        return water.ewm(alpha=1 / days).mean()

    return quick_share * store(4) + (1 - quick_share) * store(50)


def by_month(daily: pd.DataFrame) -> pd.DataFrame:
    return daily.resample("MS").mean().to_period("M").rename_axis("month")


def run_of_river() -> None:
    rain = storms(np.random.default_rng(1), days_of("2010-01-01", "2024-12-31"), 200, 0.15)
    flow = 4 * runoff(rain, 0.55)["2010":]
    flow.rename("flow [m3/s]").to_csv(HERE / "run-of-river/flows.csv", float_format="%.2f")


def water_supply() -> None:
    rain = storms(np.random.default_rng(2), days_of("1994-10-01", "2024-09-30"), 20, 0.2)
    flow = pd.DataFrame({"inflow [m3/s]": 0.45 * runoff(rain, 0.6) ** 1.5})
    by_month(flow)["1994-10":].to_csv(HERE / "water-supply/flows.csv", float_format="%.3f")


def three_dams() -> None:
    random, days = np.random.default_rng(3), days_of("1995-05-01", "2025-04-30")
    shared = storms(random, days, 30, 0.22)
    sizes = {"North [m3/s]": 22, "East [m3/s]": 13}
    flows = pd.DataFrame(
        {
            site: size * runoff(0.7 * shared + 0.3 * storms(random, days, 30, 0.22), 0.5)
            for site, size in sizes.items()
        }
    )
    by_month(flows)["1995-05":].to_csv(HERE / "three-dams/flows.csv", float_format="%.1f")


def snowmelt() -> None:
    """Precipitation under 1 degree C is snow, and each degree above 0 melts 3 mm a day."""
    random, days = np.random.default_rng(4), days_of("1989-10-01", "2025-03-31")
    falling = storms(random, days, 15, 0.25)
    warmth = 2 + 12 * season(days, 205) + 2.5 * swings(random, len(days), 6)
    pack, packs, water = 0.0, [], []
    for depth, degrees in zip(falling, warmth, strict=True):
        snow = depth if degrees < 1 else 0.0
        melt = min(pack + snow, 3 * max(degrees, 0))
        pack += snow - melt
        packs.append(pack)
        water.append(depth - snow + melt)
    flow = pd.DataFrame({"inflow [m3/s]": 12 * runoff(pd.Series(water, days), 0.45)})
    by_month(flow)["1989-10":].to_csv(HERE / "snowmelt/flows.csv", float_format="%.2f")
    at_month_end = pd.Series(packs, days).resample("MS").last().to_period("M").rename_axis("month")
    measured = at_month_end * random.lognormal(0, 0.1, len(at_month_end))  # with a gauge's error
    snow_water = measured["1989-10":]

    # There is one more survey on each 14th, up to a report after storms in April 2025.
    by_day = pd.Series(packs, days)["1989-10":]
    middle = by_day[by_day.index.day == 14]
    middle *= random.lognormal(0, 0.1, len(middle))
    middle[pd.Timestamp("2025-04-14")] = snow_water.iloc[-1] + 120
    ends = snow_water.set_axis(snow_water.index.to_timestamp(how="end").normalize())
    reports = pd.concat([middle, ends]).sort_index().rename("snow [mm]").rename_axis("date")
    reports.to_csv(HERE / "snowmelt/snow.csv", float_format="%.0f")


def valley() -> None:
    random, days = np.random.default_rng(5), days_of("1984-10-01", "2024-09-30")
    shared = storms(random, days, 20, 0.18)
    sizes = {"Upper [m3/s]": 4.0, "Brook [m3/s]": 1.2, "Side [m3/s]": 0.8}
    flows = pd.DataFrame(
        {
            site: size * runoff(0.7 * shared + 0.3 * storms(random, days, 20, 0.18), 0.6)
            for site, size in sizes.items()
        }
    )
    by_month(flows)["1984-10":].to_csv(HERE / "valley/flows.csv", float_format="%.2f")


def new_site() -> None:
    random, days = np.random.default_rng(6), days_of("1984-10-01", "2024-09-30")
    shared = storms(random, days, 20, 0.2)
    site, near = (runoff(0.8 * shared + 0.2 * storms(random, days, 20, 0.2), 0.6) for _ in range(2))
    gauged = by_month(pd.DataFrame({"inflow [m3/s]": 0.5 * site**1.3}))["2020-10":]
    gauged.to_csv(HERE / "new-site/gaugings.csv", float_format="%.3f")
    neighbour = by_month(pd.DataFrame({"Old bridge [cfs]": 140 * near}))["1984-10":]
    neighbour.to_csv(HERE / "new-site/neighbour.csv", float_format="%.1f")


def pumped_store() -> None:
    rain = storms(np.random.default_rng(7), days_of("2004-04-01", "2024-03-31"), 15, 0.18)
    flow = 75 * runoff(rain, 0.5)["2004-04":] ** 1.3
    flow.rename("River [ML/day]").to_csv(HERE / "pumped-store/flows.csv", float_format="%.0f")


if __name__ == "__main__":
    run_of_river()
    water_supply()
    three_dams()
    snowmelt()
    valley()
    new_site()
    pumped_store()
