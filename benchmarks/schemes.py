"""Schemes like real ones, for measuring speed. EVERY NUMBER HERE IS INVENTED."""

import numpy as np
import pandas as pd
from scipy import signal

import hydrostoch as hs

MM3_A_YEAR = 31.56  # for each m3/s
EVAPORATION = hs.Monthly(unit="mm", monthly=[30, 35, 50, 70, 90, 110, 120, 110, 80, 60, 40, 30])


def river(*means: float) -> hs.FlowRecord:
    """Sixty seasonal and persistent years at sites that share most of their weather, in m3/s."""
    noise = np.random.default_rng(1).standard_normal((len(means) + 1, 720))
    scores = signal.lfilter([0.6], [1, -0.8], noise)
    flows = np.exp(0.7 * np.cos(np.arange(720) * np.pi / 6) + 0.36 * scores[0] + 0.12 * scores[1:])
    flows *= np.reshape(means, (-1, 1)) / flows.mean(axis=1, keepdims=True)
    index = pd.period_range("1951-01", periods=720, freq="M")
    return hs.FlowRecord(pd.DataFrame(flows.T, index, [f"s{i}" for i in range(len(means))]), "m3/s")


def daily_river(years: int = 50) -> hs.DailyRecord:
    """Seasonal days with a memory of about a week, in m3/s."""
    days = pd.date_range("2001-01-01", f"{2000 + years}-12-31")
    scores = signal.lfilter([0.44], [1, -0.9], np.random.default_rng(1).standard_normal(len(days)))
    season = np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    return hs.DailyRecord(pd.Series(300 * np.exp(0.5 * season + 0.6 * scores), days), "m3/s")


def dam(flow: float, years: float, head: float, rows: int = 11) -> hs.Reservoir:
    """Storage of so many `years` of the mean `flow`, a tailwater rating and secondary power."""
    turbines, full = 2 * flow, years * MM3_A_YEAR * flow
    discharge = np.linspace(0, 2.5 * turbines, 11)
    rating = hs.TailwaterCurve(
        discharge=hs.Column(unit="m3/s", values=discharge),
        level=hs.Column(unit="m", values=2 * (discharge / discharge[-1]) ** 0.8),
    )
    plant = hs.Plant(
        capacity=f"{0.008 * turbines * head} MW",
        max_discharge=f"{turbines} m3/s",
        efficiency=0.88,
        head_loss="0.5 m",
        tailwater=rating,
    )
    keys = {"plant": plant, "operation": hs.Operation(secondary=True)}
    if not years:
        return hs.Reservoir(full_storage="0 Mm3", level=f"{head} m", **keys)
    shares = np.linspace(0.2, 1, rows)
    curve = hs.StorageCurve(
        storage=hs.Column(unit="Mm3", values=full * shares),
        level=hs.Column(unit="m", values=head * shares**0.25),
        area=hs.Column(unit="km2", values=full / (0.25 * head) * shares**0.75),
    )
    return hs.Reservoir(full_storage=f"{full} Mm3", curve=curve, evaporation=EVAPORATION, **keys)


def supply_with_plant() -> tuple[hs.Reservoir, hs.FlowRecord]:
    return dam(400, years=2.5, head=170, rows=300).operated(target="330 m3/s"), river(400)


def low_head_plant() -> tuple[hs.Reservoir, hs.FlowRecord]:
    return dam(400, years=0.25, head=24).operated(target="45 MW"), river(400)


def dam_with_rules() -> tuple[hs.Reservoir, hs.FlowRecord]:
    """Bands, flood gates, a minimum power pool and sediment, for a power target."""
    reservoir = dam(400, years=1, head=100)
    flood_curve = hs.Monthly(
        unit="m", monthly=[95, 95, 97, 100, 100, 100, 100, 100, 100, 98, 96, 95]
    )
    return reservoir.replace(
        plant=reservoir.plant.replace(min_level="72 m"), sediment="0.3%"
    ).operated(
        target="230 MW",
        upper_curve=flood_curve,
        flood_release="3000 m3/s",
        bands=[hs.Band(below="80 m", factor=0.85), hs.Band(below="76 m", target="150 MW")],
    ), river(400)


def cascade(plants: int) -> tuple[hs.System, hs.FlowRecord]:
    """In series. The first has storage, and so do two in every five."""
    means = [200.0] + [100.0] * (plants - 1)
    flows, heads = np.cumsum(means), [40.0 + 25 * (i % 3) for i in range(plants)]
    nodes = [
        hs.Node(
            name=f"n{i}",
            reservoir=dam(flows[i], years=(0.7, 0, 0, 0.25, 0)[i % 5], head=heads[i]),
            inflow=f"s{i}",
            flows_to=f"n{i + 1}" if i + 1 < plants else None,
        )
        for i in range(plants)
    ]
    target = f"{0.0055 * flows @ heads} MW"
    return hs.System(nodes=nodes, operation=hs.Operation(target=target)), river(*means)


# Mm3, in months of 30 days
CITY_POOLS, CITY_RELEASES, CITY_GAUGE = (360.0, 530.0, 130.0), (14.0, 7.0, 5.0), 110.0
CITY_LINES, CITY_DRAFTS = (0.6, 0.45, 0.3), (80.0, 68.0, 56.0, 52.0)


def city_supply() -> tuple[hs.System, hs.FlowRecord]:
    """Three dams side by side keep their own releases and a flow below, and then supply a city."""
    names = [f"s{i}" for i in range(3)]
    drought = hs.Stages(name="drought", storage_of=names, below=[f"{s:.0%}" for s in CITY_LINES])
    drafts = hs.Staged(by=drought, values=[f"{draft} Mm3" for draft in CITY_DRAFTS])
    dams = [
        hs.Node(name=n, inflow=n, flows_to="gauge", reservoir=hs.Reservoir(full_storage=f"{s} Mm3"))
        for n, s in zip(names, CITY_POOLS, strict=True)
    ]
    demands = [
        *(
            hs.Demand(name=n, kept_at=n, flow=f"{q} Mm3")
            for n, q in zip(names, CITY_RELEASES, strict=True)
        ),
        hs.Demand(name="gauge", kept_at="gauge", flow=f"{CITY_GAUGE} Mm3", priority=2),
        hs.Demand(name="city", taken_from=names, flow=drafts, priority=3),
    ]
    system = hs.System(nodes=[*dams, hs.Node(name="gauge", inflow="s3")], demands=demands)
    return system.operated(month_length="30 day"), river(21, 21, 8, 50)


# Mm3; the licence is for a calendar year, and the flows for a day
STORE_FULL, STORE_LICENCE = 2500.0, 4300.0
STORE_PUMP, STORE_HANDS_OFF, STORE_TOWN = 25.0, 12.0, 11.0


def pumped_store() -> hs.System:
    """Beside the daily river. Its pump has a hands-off flow and an annual licence."""
    site = daily_river().sites[0]
    capacity = hs.Formula(
        f"min('{STORE_PUMP} Mm3/day', flow('{site}') - '{STORE_HANDS_OFF} Mm3/day',"
        f" ('{STORE_LICENCE} Mm3' - so_far(carried('pump'), 'January')) / step)"
    )
    return hs.System(
        nodes=[
            hs.Node(name="intake", inflow=site),
            hs.Node(name="store", reservoir=hs.Reservoir(full_storage=f"{STORE_FULL} Mm3")),
        ],
        links=[hs.Link(name="pump", taken_from="intake", flows_to="store", capacity=capacity)],
        demands=[hs.Demand(name="town", taken_from="store", flow=f"{STORE_TOWN} Mm3/day")],
        step="day",
    )
