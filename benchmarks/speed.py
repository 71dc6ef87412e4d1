"""Measure speed and scale, each as a ratio within this one run: `make bench`.

    python benchmarks/speed.py PYTHON

PYTHON is an interpreter that has the packages of peers.txt. Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import schemes

import hydrostoch as hs

Row = tuple[str, str, float, str, float]  # work, detail, ratio, and its target as "<=" or ">="
ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
STUDY = hs.load_study("rihand")
MODEL = hs.fit(STUDY.record)
CITY, CITY_RIVERS = schemes.city_supply()
CITY_TRACES = hs.fit(CITY_RIVERS).generate(1024, 50, seed=1)
CITY_FIRST = CITY_TRACES.with_values(CITY_TRACES.values[:200])
STORE = schemes.pumped_store()
STORE_TRACES = hs.fit(schemes.daily_river()).generate(1024, 10, seed=1, step="day")
STORE_FIRST = STORE_TRACES.with_values(STORE_TRACES.values[:100])
YEARS = STUDY.record.between("1946-01", "1959-12")  # whole calendar years, for the peers' sake


def best(
    *works: Callable[[], object], repeats: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least seconds of each work. They take turns, so a busy spell slows all alike."""
    times = np.empty((repeats + 1, len(works)))
    for repeat, place in np.ndindex(times.shape):
        start = clock()
        works[place]()
        times[repeat, place] = clock() - start
    return list(times[1:].min(axis=0))


def agree(what: str, ours: object, theirs: object, tolerance: float) -> None:
    if not np.allclose(ours, theirs, rtol=tolerance, atol=0):
        raise SystemExit(f"{what} differs by {np.abs(np.divide(ours, theirs) - 1).max():.2g}.")


def totals_only(reservoir: hs.Reservoir | hs.System, traces: hs.Ensemble) -> Callable[[], object]:
    """The simulation that a reliability run makes of each block, on one core."""
    risk = hs.monte_carlo(traces, reservoir)
    pattern = risk.network.timeline.target(risk.target)
    return lambda: risk.network.totals(traces.values, pattern)


def pumped_store_case() -> dict[str, object]:
    parts = "full", "licence", "pump", "hands_off", "town"
    case = {f"store {part}": getattr(schemes, f"STORE_{part.upper()}") for part in parts}
    return case | {"store inflows": STORE_FIRST.values.reshape(100, -1) * 86400 / 1e6}


def run_peers(python: str, reservoir: hs.Reservoir, traces: hs.Ensemble) -> dict[str, np.ndarray]:
    storage, level, area = reservoir.table()
    depths = np.roll(reservoir.evaporation.monthly, -9) * 0.0254
    case = {
        "inflows": hs.simulate(reservoir, traces)["inflow"] * reservoir.volume_size / 1e6,
        "evaporation": np.tile(depths, 50),
        "record": YEARS.values[:, 0],
        "days": schemes.daily_river().values[:, 0],
        "target_mw": 85,
        "efficiency": reservoir.plant.efficiency,
        "tailwater": reservoir.plant.tailwater_table()[1][0],
        "city inflows": CITY_FIRST.values * 30 * 86400 / 1e6,
    }
    for part in ("pools", "releases", "gauge", "lines", "drafts"):
        case[f"city {part}"] = getattr(schemes, f"CITY_{part.upper()}")
    case |= pumped_store_case()
    volumes = {"storage": storage, "area": area, "full": reservoir.full, "dead": reservoir.dead}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            Path(folder) / "case.npz",
            level=level,
            **case,
            **{k: v / 1e6 for k, v in volumes.items()},
        )
        script = Path(__file__).with_name("peers.py")
        subprocess.run([python, script, folder], check=True, env=os.environ | ONE_CORE)
        return dict(np.load(Path(folder) / "peers.npz"))


def beside_pywr(peers: dict[str, np.ndarray]) -> Row:
    """The two choose differently among the pools, so only the city's outcomes can agree."""
    ours, theirs = hs.simulate(CITY, CITY_FIRST).deliveries().city, peers["pywr city"]
    agree("The city's mean supply", ours.mean(), theirs.mean(), 0.005)
    in_full = [(np.asarray(got) > 0.999 * schemes.CITY_DRAFTS[0]).mean() for got in (ours, theirs)]
    agree("The share of months without a cut", *in_full, 0.02)
    (seconds,) = best(totals_only(CITY, CITY_TRACES))
    rates = len(CITY_TRACES.values) * 600 / seconds, theirs.size / peers["pywr city seconds"]
    detail = "{:,.0f} and {:,.0f} months/s; uncut in {:.1%} and {:.1%}".format(*rates, *in_full)
    return "Three dams and a city / pywr", detail, rates[0] / rates[1], ">=", 200


def pumped_store_beside_pywr(peers: dict[str, np.ndarray]) -> Row:
    """The two must agree on each day of each trace, to a billionth of the store."""
    ours, theirs = hs.simulate(STORE, STORE_FIRST)["storage"], peers["pywr store"]
    agree("The pumped store", ours + schemes.STORE_FULL, theirs + schemes.STORE_FULL, 1e-9)
    (seconds,) = best(totals_only(STORE, STORE_TRACES), clock=time.process_time)
    rates = STORE_TRACES.values.size / seconds, theirs.size / peers["pywr store seconds"]
    detail = "{:,.0f} and {:,.0f} days in a CPU second".format(*rates)
    return "A pumped store with a licence / pywr", detail, rates[0] / rates[1], ">=", 200


def against_peers(python: str) -> Iterator[Row]:
    traces = MODEL.generate(2000, 50, 1, 10, parameter_uncertainty=True)
    some = traces.with_values(traces.values[:200])
    as_pywr = STUDY.reservoir.operated(head_at="start", month_length="30 day")
    peers = run_peers(python, as_pywr, some)
    # pywr stops evaporation at dead storage, so only traces that stay above it can be compared.
    ours = hs.simulate(as_pywr, some)
    sound = ~ours.failed.any(axis=1)
    agree(
        "Storage",
        ours["storage"][sound] * as_pywr.volume_size / 1e6,
        peers["pywr storage"][sound],
        1e-5,
    )

    simulation = totals_only(STUDY.reservoir, traces)
    one, firm = best(
        simulation, lambda: hs.firm_power(STUDY.reservoir, traces, tolerance=5e-5, workers=1)
    )
    rates = traces.values.size / one, some.values.size / peers["pywr seconds"]
    yield (
        "Simulation / pywr",
        "{:,.0f} and {:,.0f} months/s".format(*rates),
        rates[0] / rates[1],
        ">=",
        400,
    )
    yield beside_pywr(peers)
    yield pumped_store_beside_pywr(peers)
    yield "Firm power / simulation", f"{firm:.3f} and {one:.3f} s", firm / one, "<=", 8

    rivals = {
        "thomas-fiering": ("ThomasFiering", 500),
        "kirsch": ("Kirsch", 20),
        "copula": ("SPARTA", 50),
    }
    for method, (rival, target) in rivals.items():
        model = hs.fit(YEARS, method)
        (seconds,) = best(lambda model=model: model.generate(1000, 50, seed=1, workers=1))
        years = model.generate(1000, 50, seed=1).values.reshape(-1, 12).sum(axis=1)
        agree(f"The median year of {method}", np.median(years), peers[f"{rival} median year"], 0.1)
        theirs = peers[f"{rival} seconds"]
        yield (
            f"SynHydro {rival} / {method}",
            f"{theirs:.2f} and {seconds:.4f} s",
            theirs / seconds,
            ">=",
            target,
        )

    model = hs.fit(schemes.daily_river())
    (seconds,) = best(lambda: model.generate(100, 50, seed=1, workers=1, step="day"))
    theirs = peers["Nowak seconds"]
    yield (
        "SynHydro Nowak / daily traces",
        f"{theirs:.1f} and {seconds:.3f} s",
        theirs / seconds,
        ">=",
        100,
    )


def by_days() -> Iterator[Row]:
    model = hs.fit(schemes.daily_river())
    for name, years in (("run-of-river", 0), ("small reservoir", 0.05)):
        plant = schemes.dam(400, years=years, head=24).operated(target="25 MW")
        days, months = best(
            partial(
                hs.monte_carlo, model, plant.replace(step="day"), traces=500, seed=1, workers=1
            ),
            partial(
                hs.monte_carlo, model, plant.replace(step="month"), traces=10_000, seed=1, workers=1
            ),
            repeats=2,
        )
        yield f"Daily / monthly trace, {name}", "invented", 20 * days / months, "<=", 60


def against_ourselves() -> Iterator[Row]:
    model = hs.fit(STUDY.record, "thomas-fiering")
    ours, normals = best(
        lambda: model.generate(1000, 50, seed=1, workers=1),
        lambda: np.random.default_rng(1).standard_normal(600_000),
        repeats=30,
    )
    yield (
        "thomas-fiering / NumPy's normals",
        f"{ours:.4f} and {normals:.4f} s",
        ours / normals,
        "<=",
        2,
    )

    def risk(workers: int) -> np.ndarray:
        return hs.monte_carlo(MODEL, STUDY.reservoir, traces=30_000, seed=1, workers=workers).firm

    agree("Firm power on two cores", risk(2), risk(1), 0)
    one, two = best(lambda: risk(1), lambda: risk(2))
    yield "One core / two", f"{one:.2f} and {two:.2f} s", one / two, ">=", 1.7


def under_a_policy() -> Iterator[Row]:
    traces = MODEL.generate(2000, 50, 1, 10)
    dam = STUDY.reservoir.operated(policy=hs.optimize(MODEL, STUDY.reservoir, seed=1))
    ruled, plain = best(totals_only(dam, traces), totals_only(STUDY.reservoir, traces))
    yield (
        "Under a policy / the plain rule",
        f"{ruled:.3f} and {plain:.3f} s",
        ruled / plain,
        "<=",
        3,
    )


def beyond_rihand() -> Iterator[Row]:
    """The time of a Monte Carlo trace for each reservoir, on one core."""

    def monte_carlo(
        scheme: hs.Reservoir | hs.System, record: hs.FlowRecord, traces: int
    ) -> Callable[[], object]:
        model = hs.fit(record)
        return lambda: hs.monte_carlo(model, scheme, traces=traces, seed=1, workers=1)

    rihand, supply, low_head, ruled, twelve = best(
        monte_carlo(STUDY.reservoir, STUDY.record, 10_000),
        monte_carlo(*schemes.supply_with_plant(), 10_000),
        monte_carlo(*schemes.low_head_plant(), 10_000),
        monte_carlo(*schemes.dam_with_rules(), 10_000),
        monte_carlo(*schemes.cascade(12), 2000),
        repeats=2,
    )
    yield "Supply with a plant / Rihand", "invented", supply / rihand, "<=", 3
    yield "Low-head plant / Rihand", "invented", low_head / rihand, "<=", 3
    yield "Bands, gates, power pool, silt / Rihand", "invented", ruled / rihand, "<=", 4
    yield "Each of 12 plants / Rihand", "invented", twelve * 5 / 12 / rihand, "<=", 5

    def firm_power(plants: int) -> Callable[[], object]:
        system, record = schemes.cascade(plants)
        traces = hs.fit(record).generate(512, 50, seed=1)
        return lambda: hs.firm_power(system, traces, workers=1)

    two, twenty = best(firm_power(2), firm_power(20), repeats=4)
    yield "Firm power of 20 plants / of 2", f"{twenty:.2f} and {two:.2f} s", twenty / two, "<=", 15


def scale() -> Iterator[Row]:
    def run(traces: int) -> list[float]:
        code = (
            "import hydrostoch as hs, resource, time; s = hs.load_study('rihand');"
            "m = hs.fit(s.record);"
            "run = lambda n: hs.monte_carlo(m, s.reservoir, traces=n, seed=1); run(64);"
            f"t = time.perf_counter(); r = run({traces}); r.summary();"
            "print(time.perf_counter() - t, resource.getrusage(0).ru_maxrss, r.firm_power())"
        )
        return [
            float(word) for word in subprocess.check_output([sys.executable, "-c", code]).split()
        ]

    (few, _, rough), (many, peak, fine) = run(100_000), run(1_000_000)
    agree("The promise of a million traces", fine, rough, 0.01)
    yield "1,000,000 / 100,000 traces", f"{many:.1f} and {few:.1f} s", many / few, "<=", 11
    yield (
        "Their peak memory, GB",
        "",
        peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "<=",
        1,
    )


def commands() -> Iterator[Row]:
    def command(*words: object) -> Callable[[], object]:
        return lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True)

    program = Path(sys.executable).with_name("hydrostoch")
    pandas, helped, whole, policy = best(
        command(sys.executable, "-c", "import pandas"),
        command(program, "--help"),
        command(program, "reliability", "rihand"),
        command(program, "optimize", "rihand"),
        repeats=5,
    )
    yield "--help / import pandas", f"{helped:.2f} and {pandas:.2f} s", helped / pandas, "<=", 1
    yield "reliability rihand / the same", f"{whole:.2f} s", whole / pandas, "<=", 20
    yield "optimize rihand / reliability", f"{policy:.2f} s", policy / whole, "<=", 2

    plan = (
        f"import sys; sys.path.append({str(Path(__file__).parent)!r});"
        "import hydrostoch as hs, schemes; system, record = schemes.cascade(12);"
        "print(hs.follow_load(system, hs.forecast(record)))"
    )
    one, twelve = best(
        command(program, "schedule", "rihand"), command(sys.executable, "-c", plan), repeats=3
    )
    yield "Schedule of 12 plants / Rihand", f"{twelve:.2f} and {one:.2f} s", twelve / one, "<=", 3


def main(python: str) -> int:
    missed = 0
    for group in (
        against_peers(python),
        against_ourselves(),
        under_a_policy(),
        beyond_rihand(),
        by_days(),
        scale(),
        commands(),
    ):
        for work, detail, ratio, sign, target in group:
            met = ratio >= target if sign == ">=" else ratio <= target
            missed += not met
            print(
                f"{work:40}{ratio:9.2f}  {sign} {target:<5}{'' if met else 'MISSED':7}{detail}",
                flush=True,
            )
    return min(missed, 1)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
