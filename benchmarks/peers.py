"""Time pywr and SynHydro. speed.py runs this in an environment of their own.

    python peers.py FOLDER

FOLDER holds case.npz. The times, and results to check against ours, go to peers.npz.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import synhydro
from pywr import parameters
from pywr.core import Input, Link, Model, Output, Scenario, Storage
from pywr.nodes import AggregatedStorage, AnnualVirtualStorage, PiecewiseLink
from pywr.parameters.control_curves import ControlCurveInterpolatedParameter, ControlCurveParameter
from pywr.recorders import NumpyArrayNodeRecorder, NumpyArrayStorageRecorder

DAYS = 30


def new_model(inflows: np.ndarray, days: int = DAYS) -> tuple[Model, Scenario]:
    """With the fastest settings, and a scenario for each trace."""
    once = {f"set_fixed_{name}_once": True for name in ("flows", "costs", "factors")}
    start = pd.Timestamp("2001-01-01")
    model = Model(solver="glpk-edge", solver_args={"use_unsafe_api": True, **once})
    model.timestepper.start, model.timestepper.delta = start, days
    model.timestepper.end = start + pd.Timedelta(days=days * inflows.shape[1] - 1)
    return model, Scenario(model, "traces", size=len(inflows))


def pywr_city(case) -> tuple[np.ndarray, float]:
    """The city's Mm3 as (trace, month), and the seconds of the run. The fullest pool gives first."""
    inflows = case["city inflows"]
    model, traces = new_model(inflows)

    def river(site: int) -> Input:
        flow = parameters.ArrayIndexedScenarioParameter(model, traces, inflows[..., site].T / DAYS)
        return Input(model, f"river {site}", min_flow=flow, max_flow=flow)

    def kept(name: str, volume: float, cost: float) -> PiecewiseLink:
        return PiecewiseLink(
            model, name=name, nsteps=2, max_flows=[volume / DAYS, None], costs=[cost, 0]
        )

    city, gauge = Output(model, "city", cost=-100), kept("gauge", case["city gauge"], -1000)
    river(3).connect(gauge)
    gauge.connect(Output(model, "sea"))
    pools = []
    for i, (full, release) in enumerate(
        zip(case["city pools"], case["city releases"], strict=True)
    ):
        pool = Storage(model, f"pool {i}", max_volume=full, initial_volume=full)
        pool.cost = ControlCurveInterpolatedParameter(model, pool, [0.5], [-1.0, -5.0, -9.0])
        below = kept(f"release {i}", release, -10_000)
        for upper, lower in ((river(i), pool), (pool, city), (pool, below), (below, gauge)):
            upper.connect(lower)
        pools.append(pool)
    combined = AggregatedStorage(model, "combined", pools)
    drafts = list(case["city drafts"] / DAYS)
    city.max_flow = ControlCurveParameter(model, combined, list(case["city lines"]), values=drafts)
    recorder = NumpyArrayNodeRecorder(model, city)
    model.setup()
    seconds = min(timed(model.run)[1] for _ in range(3))
    return recorder.data.T * DAYS, seconds


def pywr_storages(case) -> tuple[np.ndarray, float]:
    """Storage in Mm3 as (trace, month), and the seconds of the run alone.

    pywr takes head and area at the start of a step, and evaporation as a demand on the pool.
    """
    inflows, full, dead = case["inflows"], float(case["full"]), float(case["dead"])
    model, traces = new_model(inflows)
    pool = Storage(model, "pool", max_volume=full, min_volume=dead, initial_volume=full, cost=-1)

    def curve(values: np.ndarray) -> ControlCurveInterpolatedParameter:
        shares = case["storage"] / full
        inner = shares[(shares > 0) & (shares < 1)][::-1]
        at_shares = np.interp([1, *inner, 0], shares, values)
        return ControlCurveInterpolatedParameter(model, pool, list(inner), list(at_shares))

    flow = parameters.ArrayIndexedScenarioParameter(model, traces, inflows.T / DAYS)
    release = parameters.HydropowerTargetParameter(
        model,
        parameters.ConstantParameter(model, float(case["target_mw"]) * 86_400),  # MJ a day
        water_elevation_parameter=curve(case["level"]),
        turbine_elevation=float(case["tailwater"]),
        efficiency=float(case["efficiency"]),
        flow_unit_conversion=1e6,
    )
    depth = parameters.ArrayIndexedParameter(model, case["evaporation"] / DAYS)
    loss = parameters.AggregatedParameter(model, [depth, curve(case["area"])], agg_func="product")
    Input(model, "river", min_flow=flow, max_flow=flow).connect(pool)
    pool.connect(Output(model, "turbines", max_flow=release, cost=-100))
    pool.connect(Output(model, "air", max_flow=loss, cost=-1000))
    pool.connect(Output(model, "spillway"))
    recorder = NumpyArrayStorageRecorder(model, pool)
    model.setup()
    seconds = min(timed(model.run)[1] for _ in range(3))
    return recorder.data.T, seconds


def pywr_pumped_store(case) -> tuple[np.ndarray, float]:
    """Storage in Mm3 as (trace, day), and the CPU seconds of the run alone."""
    inflows, full, licence = (case[f"store {part}"] for part in ("inflows", "full", "licence"))
    model, traces = new_model(inflows, days=1)
    flow = parameters.ArrayIndexedScenarioParameter(model, traces, inflows.T)
    # Worked out beforehand, which is the fastest way to give pywr the hands-off flow.
    allowed = np.clip(inflows - case["store hands_off"], 0, case["store pump"])
    pump = Link(
        model, "pump", max_flow=parameters.ArrayIndexedScenarioParameter(model, traces, allowed.T)
    )
    river = Input(model, "river", min_flow=flow, max_flow=flow)
    store = Storage(model, "store", max_volume=float(full), initial_volume=float(full), cost=-1)
    town = Output(model, "town", max_flow=float(case["store town"]), cost=-100)
    for upper, lower in (
        (river, Output(model, "sea")),
        (river, pump),
        (pump, store),
        (store, town),
    ):
        upper.connect(lower)
    AnnualVirtualStorage(
        model, "licence", nodes=[pump], max_volume=float(licence), initial_volume=float(licence)
    )
    recorder = NumpyArrayStorageRecorder(model, store)
    model.setup()
    seconds = min(timed(model.run, time.process_time)[1] for _ in range(3))
    return recorder.data.T, seconds


def timed(work, clock=time.perf_counter):
    start = clock()
    return work(), clock() - start


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    case = dict(np.load(folder / "case.npz"))
    results = dict(zip(("pywr storage", "pywr seconds"), pywr_storages(case), strict=True))
    results["pywr city"], results["pywr city seconds"] = pywr_city(case)
    results["pywr store"], results["pywr store seconds"] = pywr_pumped_store(case)
    months = pd.date_range("1946-01-01", periods=len(case["record"]), freq="MS")
    for name in ("ThomasFiering", "Kirsch", "SPARTA"):
        generator = getattr(synhydro, f"{name}Generator")()
        generator.fit(pd.DataFrame({"flow": case["record"]}, months))
        ensemble, seconds = timed(
            lambda g=generator: g.generate(n_years=50, n_realizations=1000, seed=1)
        )
        results[f"{name} seconds"] = seconds
        results[f"{name} median year"] = np.median(
            ensemble.data_by_site["flow"].to_numpy().reshape(50, 12, -1).sum(axis=1)
        )
    days = pd.DataFrame(
        {"flow": case["days"]}, pd.date_range("2001-01-01", periods=len(case["days"]))
    )
    monthly, splitter = synhydro.ThomasFieringGenerator(), synhydro.NowakDisaggregator()
    monthly.fit(days.resample("MS").sum())
    splitter.fit(days)
    traces = monthly.generate(n_years=50, n_realizations=100, seed=1)
    results["Nowak seconds"] = timed(lambda: splitter.disaggregate(traces, seed=1))[1]
    np.savez(folder / "peers.npz", **results)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
