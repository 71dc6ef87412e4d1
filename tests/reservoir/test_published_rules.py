"""The published rules of two schemes as study files, on invented flows, against the rules by hand."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import seasonal_river

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def simulated(name, flows, folder):
    flows.add_suffix(" [cfs]").rename_axis("date").to_csv(folder / "flows.csv")
    study = hs.load_study(shutil.copy(Path(__file__).parent / "schemes" / f"{name}.toml", folder))
    return hs.simulate(study.reservoir, study.record)


def test_niagara_keeps_the_falls_by_the_hour_and_shares_the_rest(tmp_path):
    days = pd.date_range("2001-01-01", "2001-12-31")
    flows = pd.DataFrame({"Niagara": np.resize([180e3, 200e3, 240e3], len(days))}, days)
    run = simulated("niagara", flows, tmp_path)
    carried = run.link_flows()
    date, hour = carried.index.strftime("%m-%d"), carried.index.hour
    summer = (date >= "04-01") & (date <= "09-15") & (hour >= 8) & (hour < 22)
    autumn = (date >= "09-16") & (date <= "10-31") & (hour >= 8) & (hour < 20)
    excess = np.repeat(flows.Niagara.to_numpy(), 24) - np.where(summer | autumn, 100e3, 50e3)
    canada = np.minimum(excess / 2, 65e3)
    assert carried["Canada"].to_numpy() == pytest.approx(canada)
    assert carried["United States"].to_numpy() == pytest.approx(np.minimum(excess - canada, 100e3))
    assert carried["pumping"].to_numpy() == pytest.approx(30e3 * (hour < 6), abs=1e-3)
    assert run.performance()["time_reliability"] == 1
    assert not any("carries nothing" in warning for warning in run.warnings)


def test_mono_lakes_level_in_april_sets_the_years_export(tmp_path):
    months = pd.period_range("1971-04", periods=480, freq="M")
    river = seasonal_river(40) * np.repeat([1.0, 0.75, 1.2, 1.0], 120)
    flows = pd.DataFrame({"Lee Vining": 0.55 * river, "Rush": 0.65 * river}, months)
    run = simulated("mono-lake", flows, tmp_path)
    at_start = np.r_[6382, run.to_frame("Mono Lake").level[:-1]].reshape(40, 12)
    expected = np.zeros((40, 12))
    for year, month in np.ndindex(40, 12):
        unused = (16000 if at_start[year, 0] >= 6380 else 4500) - expected[year].sum()
        expected[year, month] = min(2000, unused) if at_start[year, month] >= 6377 else 0
    assert {0, 4500, 16000} <= set(expected.sum(axis=1))
    assert run.deliveries()["Los Angeles"].to_numpy() == pytest.approx(expected.ravel(), abs=1e-6)
