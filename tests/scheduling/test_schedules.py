import itertools
import json

import numpy as np
import pytest
from helpers import MONTH, column, dam, record, seasonal_river, tank
from slow_reservoir import described, random_case

import hydrostoch as hs
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.scheduling.programme import best_path, optimal_powers

MW_PER_MM3 = 9810 * 0.9 * 100 / MONTH
THERMAL = hs.Thermal(peak="100 MW", time=[0, 0.4, 1], load=[1, 0.65, 0.45], cost=[5, 3, 0.1])


def loads(*values):
    return hs.Monthly(unit="MW", monthly=np.resize(values, 12) * MW_PER_MM3)


def cascade(seed):
    upper, lower = (described(random_case(seed + k, plain=False)) for k in (0, 1))
    hill = hs.Turbine(
        coefficients=[0, -2e-4, 0.0085, 0, 0, -0.3],
        head_range_m=[40, 150],
        discharge_range_m3s=[5, 80],
    )
    plant = lower.plant.replace(efficiency=None, turbine=hill)
    high = upper.plant.replace(
        tailwater="161 m" if seed % 2 else upper.plant.tailwater, head_loss="0.01 m"
    )
    link = {"flows_to": "b", "travel_time": "4 day", "backwater": bool(seed % 2)}
    return [
        hs.Node(
            name="a", reservoir=upper.replace(plant=high, seepage_share=0.02), inflow="flow", **link
        ),
        hs.Node(name="b", reservoir=lower.replace(plant=plant), inflow="flow"),
    ]


@pytest.mark.parametrize("seed", range(0, 12))
def test_gradients_agree_with_finite_differences(seed):
    reservoir = cascade(seed)[seed % 2].reservoir
    horizon = Horizon.of(reservoir, record([200, 90, 300, 150]), None)
    rng, live = np.random.default_rng(seed), reservoir.full - reservoir.dead
    start = reservoir.dead + live * rng.uniform(0.6, 0.95, 4)
    point = np.array([start, start - live * rng.uniform(0.01, 0.1, 4), rng.uniform(3e7, 6e7, 4)])
    at = horizon.passage(*point)
    analytic = {
        "outflow": [at["outflow_start"], at["outflow_end"], np.zeros(4)],
        "power": [
            at["power_start"] + at["power_outflow"] * at["outflow_start"],
            at["power_end"] + at["power_outflow"] * at["outflow_end"],
            at["power_release"],
        ],
    }
    for name, slopes in analytic.items():
        numeric = [
            (horizon.passage(*point + step)[name] - horizon.passage(*point - step)[name]) / 200
            for step in 100 * np.eye(3)[..., None]
        ]
        np.testing.assert_allclose(slopes, numeric, rtol=1e-5, atol=1e-9)


def test_with_a_fixed_head_the_shortfall_is_shared_equally():
    plan = hs.follow_load(dam(), record([0, 0, 30]), loads(20, 40, 30), end_storage="70 Mm3")
    assert plan.to_frame()["release"].tolist() == pytest.approx([10, 30, 20], abs=1e-4)


def test_an_empty_reservoir_splits_the_year():
    plan = hs.follow_load(dam(20), record([0, 0, 100, 0]), loads(30), end_storage="0 Mm3")
    frame = plan.to_frame()
    assert frame["release"].tolist() == pytest.approx([10, 10, 30, 20], abs=1e-4)
    assert frame["spill"].tolist() == pytest.approx([0, 0, 50, 0], abs=1e-4)


def test_a_uniform_surplus_is_power_to_sell():
    plan = hs.follow_load(dam(), record([0, 60]), loads(10, 20), uniform=True)
    assert plan.facts["deficit_mw"] == pytest.approx(-15 * MW_PER_MM3)


@pytest.mark.parametrize("size", [1e-5, 1, 1e4])
def test_with_no_load_all_the_water_is_for_sale(size):
    plan = hs.follow_load(dam(100 * size), record([0, 60 * size]), "0 MW", uniform=True)
    assert plan.facts["deficit_mw"] == pytest.approx(-30 * size * MW_PER_MM3)


def test_a_plan_keeps_the_head_where_drawing_down_loses_power():
    """Full, 100 Mm3 fall 30 m. Empty, 200 Mm3 fall 10 m: a local optimum, and a third less."""
    curve = hs.StorageCurve(storage=column("Mm3", [60, 100]), level=column("m", [10, 30]))
    reservoir = tank(100, head_at="end").replace(
        curve=curve, dead_storage="0 Mm3", plant=hs.Plant(efficiency=0.9, tailwater="0 m")
    )
    flows, best = record([100]), 100 * 0.3 * MW_PER_MM3
    for plan in (
        hs.follow_load(reservoir, flows, "50 MW", end_storage="5 Mm3"),
        hs.follow_load(reservoir, flows, "50 MW", end_storage="5 Mm3", uniform=True),
        hs.hydro_thermal(reservoir, flows, THERMAL, end_storage="5 Mm3"),
    ):
        assert plan.power.tolist() == pytest.approx([best])


@pytest.mark.parametrize("uniform", [False, True])
def test_a_system_uses_its_water_twice(uniform):
    nodes = [
        hs.Node(name="a", reservoir=dam(minimum_flow="2 Mm3"), inflow="flow", flows_to="b"),
        hs.Node(name="b", reservoir=dam(0)),
    ]
    plan = hs.follow_load(hs.System(nodes=nodes), record([0, 30]), loads(40, 60), uniform=uniform)
    assert plan.to_frame("a")["release"].tolist() == pytest.approx([10, 20], abs=0.01)
    assert plan.to_frame()["gap"].tolist() == pytest.approx([20 * MW_PER_MM3] * 2, abs=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_the_optimiser_and_the_programme_agree(seed):
    case = random_case(seed)
    case.initial, case.evaporation = case.full, case.evaporation / 10
    reservoir, flows = described(case), record(np.abs(case.inflow[:12]) + 5)
    end = f"{(case.full + case.dead) / 2} Mm3"
    plan = hs.follow_load(reservoir, flows, "45 MW", end_storage=end)
    horizon = Horizon.of(reservoir, flows, end)
    powers, _ = optimal_powers(horizon, lambda t, p: np.maximum(45e6 - p, 0) ** 2)
    assert plan.objective == pytest.approx(
        (np.maximum(45 - powers / 1e6, 0) ** 2).sum(), rel=2e-3, abs=0.01
    )


def test_the_programme_agrees_with_brute_force():
    inflow, grid, prices = np.array([10, 50, 5, 30]), np.linspace(0, 100, 9), np.array([1, 3, 2, 4])
    horizon = Horizon.of(dam(), record(inflow), "0 Mm3")

    def total(path):
        releases = np.r_[100, path[:-1]] + inflow - path
        return np.inf if releases.min() < 0 else prices @ (200 - releases * MW_PER_MM3) ** 2

    best = min(map(np.array, itertools.product(grid, repeat=4)), key=total)
    path, cost = best_path(horizon, lambda t, p: prices[t] * (200 - p / 1e6) ** 2, [grid * 1e6] * 4)
    assert (list(path / 1e6), cost) == (list(best), pytest.approx(total(best)))


def test_thermal_cost_matches_numerical_integration():
    thermal = THERMAL.replace(time=[0, 0.2, 0.5, 1], load=[1, 0.7, 0.7, 0.3])
    curve = thermal.month(0, capacity=25)
    load = 100 * np.interp((np.arange(200_000) + 0.5) / 200_000, thermal.time, thermal.load)
    for base in np.array([0.0, 40, 60, 70, 90]):
        hydro = np.clip(load - base, 0, 25)
        assert curve.hydro(base) == pytest.approx(hydro.mean())
        assert curve.hourly_cost(base) == pytest.approx(
            np.polyval([0.1, 3, 5], load - hydro).mean()
        )


def test_the_value_of_water_is_what_a_little_more_saves(rihand):
    flows, thermal = (
        rihand.record.between("1946-10", "1947-09").to_frame("MAF"),
        rihand.schedule.thermal,
    )
    plan = hs.hydro_thermal(rihand.reservoir, hs.FlowRecord(flows, "MAF"), thermal)
    for month in (0, 7):
        wetter = flows.copy()
        wetter.iloc[month] += 0.002
        saved = (
            plan.objective
            - hs.hydro_thermal(rihand.reservoir, hs.FlowRecord(wetter, "MAF"), thermal).objective
        )
        assert plan.to_frame()["water value"].iloc[month] == pytest.approx(saved / 0.002, rel=0.01)


@pytest.mark.parametrize(
    ("reservoir", "end", "message"),
    [
        (
            dam().replace(initial_storage="10 Mm3"),
            "50 Mm3",
            "end storage.*2001-03: 13 Mm3 against 50",
        ),
        (dam(minimum_flow="60 Mm3"), "0 Mm3", "minimum flow.*2001-02"),
        (dam(withdrawal="45 Mm3"), "0 Mm3", "withdrawal.*2001-03"),
    ],
)
def test_infeasible_problems_name_the_constraint_and_month(reservoir, end, message):
    with pytest.raises(hs.InfeasibleError, match=message):
        hs.follow_load(reservoir, record([1, 1, 1]), "5 MW", end_storage=end)
    with pytest.raises(hs.InfeasibleError, match=message):
        hs.hydro_thermal(reservoir, record([1, 1, 1]), THERMAL, end_storage=end)


def test_appendix_a1_with_its_sign_mended():
    assert hs.correction(90, 100) == -5
    assert hs.correction(90, 100, pending=[-4]) == -3
    assert hs.correction(90, 100, dead_band=5) == 0


@pytest.mark.parametrize("demand", ["55 MW", THERMAL])
def test_foresight_is_best_and_correction_helps(demand):
    flows = record(seasonal_river(14, memory=0.9, spread=0.5))
    cost = hs.backtest(dam(900).replace(initial_storage="500 Mm3"), flows, demand).to_frame()[
        "cost a year"
    ]
    assert cost.idxmin() == "perfect foresight"
    assert cost["replanned on forecasts"] < cost["fixed plan"]


def test_a_backtest_never_sees_the_future():
    flows = seasonal_river(7)
    runs = (
        hs.backtest(dam(600), record(q), "35 MW").months
        for q in (flows, np.r_[flows[:70], 3 * flows[70:]])
    )
    a, b = (run["power"].unstack("policy").drop(columns="perfect foresight") for run in runs)
    np.testing.assert_array_equal(a[:10], b[:10])
    assert not np.array_equal(a[10:], b[10:])


def test_outlook_by_hand():
    """Ten paths bring 0 to 9 in each of two months to a store of 20."""
    paths = hs.Ensemble(np.repeat(np.arange(10.0), 2).reshape(10, 2), "Mm3", start_month=5)
    ahead = hs.outlook(
        tank(22, start_month=1),
        paths,
        "20 Mm3",
        target="12.5 Mm3",
        end_storage="10 Mm3",
        reliability=0.8,
    )
    assert ahead.commitment() == pytest.approx(2 + (20 - 10) / 2, rel=2e-5)
    assert ahead.to_frame()["chance of failure"].tolist() == [0, 0.3]
    assert np.isnan(
        hs.outlook(tank(22), paths, "1 Mm3", target="1 Mm3", end_storage="22 Mm3").commitment()
    )


@pytest.mark.parametrize(
    "words",
    [
        "outlook rihand --level 840 --traces 200 --seed 1",
        "schedule rihand",
        "schedule rihand --objective thermal --storage 4",
        "schedule cascade --load 160",
    ],
)
def test_planning_verbs_run_on_bundled_studies_with_a_figure(cli, tmp_path, words):
    code, out, _ = cli(*words.split(), "--json", "--out", "plan.png")
    assert code == 0
    assert len(next(reversed(json.loads(out)["tables"].values()))) == 12
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
