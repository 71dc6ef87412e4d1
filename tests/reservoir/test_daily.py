"""Runs on daily flows. A run-of-river plant gives 9,810 x 0.9 x 100 m x min(flow, 15 m3/s)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import daily_river

import hydrostoch as hs
from hydrostoch.risk.figures import telling_figures

RIVER = daily_river(10)
FLOWS = RIVER.to_frame()["flow"]
PLANT = hs.Reservoir(
    full_storage="0 Mm3",
    plant=hs.Plant(efficiency=0.9, head="100 m", max_discharge="15 m3/s"),
    operation=hs.Operation(target="5 MW"),
)
PER_FLOW = 0.8829  # MW for each m3/s


def power(flows, design=15.0, least=0.0):
    return PER_FLOW * np.minimum(flows, design) * (flows >= least)


def test_a_daily_record_is_run_by_days_and_its_measures_count_days():
    run = hs.simulate(PLANT, RIVER)
    assert run["power"][0] == pytest.approx(power(FLOWS).to_numpy())
    failed, table = power(FLOWS) < 5, run.summary().tables["performance"].frame
    assert tuple(table.loc["time_reliability"]) == (pytest.approx(1 - failed.mean()), "of days")
    years = failed.groupby(FLOWS.index.year).any()
    assert table.value["annual_reliability"] == pytest.approx(1 - years.mean())
    assert table.value["longest_failure"] == failed.groupby((~failed).cumsum()).sum().max()
    assert hs.firm_power(PLANT, RIVER) == pytest.approx(power(FLOWS).min(), rel=1e-4)
    level = np.sort(power(FLOWS))[len(FLOWS) // 10]
    assert hs.firm_power(PLANT, RIVER, reliability=0.9) == pytest.approx(level, rel=1e-4)


def test_ten_day_steps_and_systems_use_the_days():
    thirds = FLOWS.groupby(
        [FLOWS.index.asfreq("M"), np.minimum((FLOWS.index.day - 1) // 10, 2)]
    ).mean()
    run = hs.simulate(PLANT.operated(step="ten days", start_month=3), RIVER.monthly())
    assert run["power"][0] == pytest.approx(power(thirds).to_numpy()[6:])
    system = hs.System(nodes=[hs.Node(name="a", reservoir=PLANT)], step="hour")
    run = hs.simulate(system, RIVER.between("2001-01", "2001-02"))
    assert run["power"][0] == pytest.approx(np.repeat(power(FLOWS)[:59], 24).to_numpy())


def test_a_small_pond_follows_a_plain_daily_balance():
    storage, failures = 2.0, 0
    for flow in FLOWS:
        storage += (flow - 7) * 0.0864
        failures, storage = failures + (storage < 0), np.clip(storage, 0, 2)
    pond = hs.Reservoir(full_storage="2 Mm3").operated(target="7 m3/s")
    run = hs.simulate(pond, RIVER)
    assert (run.failed.sum(), run["storage"][0, -1]) == (failures, pytest.approx(storage))
    needed = hs.sequent_peak(RIVER, "7 m3/s")
    deficit = ((7 - FLOWS) * 0.0864).cumsum()
    assert needed == pytest.approx((deficit - deficit.cummin().clip(upper=0)).max())
    assert hs.required_capacity(pond, RIVER) == pytest.approx(needed, rel=1e-5)


def test_a_monthly_run_says_what_it_misses():
    means = FLOWS.groupby(FLOWS.index.asfreq("M")).transform("mean")
    excess = power(means).sum() / power(FLOWS).sum() - 1
    (warning,) = hs.simulate(PLANT, RIVER.monthly()).warnings
    assert f"{100 * excess:.3g}% more energy" in warning
    assert 'step = "day"' in warning
    monthly = hs.FlowRecord(RIVER.monthly().to_frame(), "m3/s")
    assert "overstates" in hs.simulate(PLANT, monthly).warnings[0]
    assert not hs.simulate(PLANT.replace(full_storage="500 Mm3"), monthly).warnings


def test_missing_days_are_bridged_and_months_without_days_are_steady(tmp_path):
    (tmp_path / "q.csv").write_text(
        "date,q [m3/s]\n"
        + "".join(f"2001-01-{d:02},{d if d != 16 else ''}\n" for d in range(1, 32))
    )
    january = hs.read_flows(tmp_path / "q.csv", step="day", max_missing_days=1)
    assert np.isnan(january.values[15, 0])
    index = pd.period_range("2001-01", periods=2, freq="M")
    both = hs.FlowRecord(pd.Series([16.0, 4.0], index), "m3/s").with_days(january)
    run = hs.simulate(PLANT.replace(step="day"), both)
    assert run["inflow"][0] / 0.0864 == pytest.approx([*range(1, 32)] + [4] * 28)
    assert "no days in 1 month" in run.warnings[0]


def test_the_plant_stops_under_its_least_flow():
    stopping = PLANT.replace(plant=PLANT.plant.replace(min_discharge="6 m3/s"))
    for target in ("5 MW", "1 MW", "2 m3/s"):
        run = hs.simulate(stopping, RIVER, target=target).to_frame()
        assert run.power.to_numpy() == pytest.approx(power(FLOWS, least=6).to_numpy())
        assert (run.release + run.spill).to_numpy() == pytest.approx(run.inflow.to_numpy())
    pond = stopping.replace(full_storage="1 Mm3").operated(minimum_flow="1 m3/s")
    dry = hs.DailyRecord(pd.Series(0.0, FLOWS.index[:31]), "m3/s")
    run = hs.simulate(pond, dry, 1.0).to_frame()
    assert (run.release / 0.0864)[:2].tolist() == pytest.approx([6, 0])
    assert (run.outlet / 0.0864)[:2].tolist() == pytest.approx([0, 1])
    with pytest.raises(hs.InputError, match="min_discharge: this is above max_discharge"):
        PLANT.plant.replace(min_discharge="20 m3/s")


def test_monte_carlo_streams_the_days_that_generate_gives():
    model = hs.fit(RIVER)
    risk = hs.monte_carlo(model, PLANT, traces=70, years=3, seed=1, block_size=20)
    days = model.generate(70, 3, 1, parameter_uncertainty=True, step="day").values[:, :, 0]
    assert risk.firm == pytest.approx(power(days).min(axis=1), rel=1e-4)
    assert risk.to_frame().failed_days.tolist() == (power(days) < 5).sum(axis=1).tolist()
    januaries = power(days[:, np.r_[0:31, 365:396, 730:761]]) < 5
    assert risk.failure_by_month()["value"]["Jan"] == pytest.approx(januaries.mean())
    assert "without one failed day" in risk.summary().text[0]


def test_a_plant_is_sized_by_its_design_discharge():
    plant = PLANT.replace(plant=PLANT.plant.replace(min_discharge="3 m3/s"))
    table = hs.size_plant(plant, RIVER, discharges=["30 m3/s"]).to_frame()
    assert table.index.tolist() == [15, 30]
    for design, row in table.iterrows():
        output = power(FLOWS, design, design / 5)
        years = (output * 0.024).groupby(FLOWS.index.year).sum()
        assert row["energy"] == pytest.approx(output.sum() * 0.024 / 10)
        assert row["90% dependable energy"] == pytest.approx(years.quantile(0.1))
        assert row["capacity factor"] == pytest.approx(output.mean() / (PER_FLOW * design))
        assert row["exceeded"] == pytest.approx((design < FLOWS).mean())
    rated = PLANT.replace(plant=hs.Plant(efficiency=0.9, head="100 m", capacity="8.829 MW"))
    assert hs.size_plant(rated, RIVER).summary().facts["design_discharge"] == pytest.approx(10)


def test_the_waterway_grows_with_the_plant():
    """At any design, the loss is 10 m at full flow and falls with the square of the flow."""
    plant = PLANT.replace(plant=PLANT.plant.replace(head_loss="10 m", head_loss_at="15 m3/s"))
    row = hs.size_plant(plant, RIVER, discharges=["30 m3/s"]).to_frame().loc[30]
    output = power(FLOWS, 30) * (1 - 0.1 * np.minimum(FLOWS / 30, 1) ** 2)
    assert row["energy"] == pytest.approx(output.sum() * 0.024 / 10)


def test_a_bare_discharge_is_in_the_plants_unit(cli):
    hs.save(RIVER, "flows.csv")
    Path("study.toml").write_text(
        'format = 1\ninflow.file = "flows.csv"\noperation.step = "day"\n'
        'plant = { efficiency = 0.9, head = "100 m", max_discharge = "500 cfs" }\n'
    )
    out = cli("size", "study.toml", "--discharge", 300, "--traces", 0, "--json")[1]
    energy = json.loads(out)["tables"]["design"][0]["energy [GWh/year]"]
    assert energy == pytest.approx(power(FLOWS, 300 * 0.3048**3).sum() * 0.024 / 10)


def test_a_plant_with_no_firm_power_is_reported_by_its_energy():
    plant = PLANT.replace(plant=PLANT.plant.replace(min_discharge="6 m3/s"))
    model = hs.fit(RIVER)
    risk = hs.monte_carlo(model, plant, traces=8, years=3, seed=1)
    assert risk.summary().text[0].startswith("At the target, a year's energy exceeds")
    assert "firm_spread" not in telling_figures(risk, risk.figures())
    drier = model.stressed(0.8).generate(8, 3, 1, step="day", parameter_uncertainty=True)
    years = 0.024 * power(drier.values, least=6).reshape(8, 3, 365).sum(axis=2)
    tested = hs.stress_test(risk, [0.8], [1]).to_frame()
    assert tested.iloc[0, 0] == pytest.approx(np.quantile(years, 0.1))


def test_the_commands_take_the_step_from_the_study(cli):
    hs.save(RIVER, "flows.csv")
    Path("study.toml").write_text(
        'format = 1\ninflow.file = "flows.csv"\n'
        'plant = { efficiency = 0.9, head = "100 m", max_discharge = "15 m3/s" }\n'
        'operation = { target = "5 MW", step = "day" }\n'
    )
    energy = power(FLOWS).mean() * 8.766
    for verb in (["simulate"], ["size", "--traces", 4]):
        code, out, _ = cli(*verb, "study.toml", "--json", "--out", verb[0])
        assert (code, json.loads(out)["mean_energy"]) == (0, pytest.approx(energy, rel=1e-3))
    assert Path("size/flow_duration.png").exists()
    code, out, _ = cli("reliability", "study.toml", "--traces", 40, "--years", 2, "--json")
    assert json.loads(out)["record_firm_power"] == pytest.approx(power(FLOWS).min(), rel=1e-4)
    assert "more energy" in cli("simulate", "study.toml", "--step", "month")[2]


def test_the_critical_month_holds_the_driest_day():
    days = pd.date_range("2001-01-01", "2006-12-31")
    flows = FLOWS.to_numpy()[: len(days)] + 5
    flows[days.get_loc("2003-06-17")] = 1
    model = hs.fit(hs.DailyRecord(pd.Series(flows, days), "m3/s"))
    risk = hs.monte_carlo(model, PLANT, traces=4, years=1, seed=1)
    assert risk.baseline.critical_period == ("2003-06", "2003-06")


def test_sizing_tries_ponds_and_names_its_traces():
    capacities = hs.size(PLANT, RIVER).curves.index.get_level_values(-1)
    a_week = 7 * 86400 * FLOWS.mean() / 1e6
    assert len({capacity for capacity in capacities if 0 < capacity < a_week}) >= 3
    traces = hs.fit(RIVER).generate(traces=2, years=3, seed=7, step="day")
    summary = hs.size_plant(PLANT, RIVER, traces, discharges=["10 m3/s"]).summary()
    assert "The traces are 2 of 3 years, from copula, seed 7." in summary.text


def test_a_plant_that_stops_for_a_trickle_gives_nothing_on_those_days():
    """One day in five has 1 m3/s, under the least discharge. The others give 9.81 MW."""
    flows = np.tile([1.0, 10, 10, 10, 10], (4, 146))
    plant = hs.Plant(head="100 m", efficiency=1.0, min_discharge="4 m3/s", max_discharge="20 m3/s")
    dam = hs.Reservoir(full_storage="0 Mm3", plant=plant)
    risk = hs.monte_carlo(hs.Ensemble(flows, "m3/s", step="day"), dam, 5)
    assert (risk.time_reliability_levels().loc[[0.9, 0.95, 0.99]] == 0).all().all()
    drawn = risk.more.curves[risk.promised.pattern]["value"]
    assert np.interp([0.01, 5], drawn.index, drawn) == pytest.approx(0.8)
