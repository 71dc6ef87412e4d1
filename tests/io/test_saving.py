import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import record, seasonal_river

import hydrostoch as hs
from hydrostoch.generators.fitting import GENERATORS
from hydrostoch.io.datasets import DATASETS

SAMPLES = Path(__file__).parent / "samples"
every_format = pytest.mark.parametrize("suffix", [".csv", ".parquet", ".nc"])


@pytest.fixture(scope="module")
def traces():
    flows = np.c_[seasonal_river(8, 1), seasonal_river(8, 2)]
    sites = ["=SUM(A1), é", "Lower (dam) [x]"]
    return hs.fit(record(flows, "cfs", "1990-10", sites), "thomas-fiering").generate(3, 2, seed=5)


@every_format
def test_an_ensemble_reads_back_the_same(traces, suffix, tmp_path):
    hs.save(traces, tmp_path / f"e{suffix}")
    back = hs.read_ensemble(tmp_path / f"e{suffix}")
    pd.testing.assert_frame_equal(back.to_frame(), traces.to_frame(), check_exact=True)
    assert back.unit == "cfs"
    assert back.metadata == traces.metadata | {"hydrostoch_version": hs.__version__}


@every_format
def test_a_result_reads_back_the_same(rihand, suffix, tmp_path):
    risk = hs.monte_carlo(hs.fit(rihand.record), rihand.reservoir, traces=40, years=3, seed=2)
    for result in (
        hs.simulate(rihand.reservoir, risk.sample),
        hs.validate(rihand.record, "copula"),
        risk,
    ):
        hs.save(result, tmp_path / f"r{suffix}")
        back = hs.read_result(tmp_path / f"r{suffix}")
        pd.testing.assert_frame_equal(
            back, result.to_frame(), check_exact=True, check_dtype=False, check_index_type=False
        )
    assert (back.attrs["seed"], back.attrs["method"], back.attrs["units"]["firm"]) == (
        2,
        "copula",
        "MW",
    )


def test_netcdf_opens_as_cf(traces, tmp_path):
    hs.save(traces, tmp_path / "e.nc")
    flow = xarray.load_dataset(tmp_path / "e.nc", decode_times=False)["flow"]
    assert flow.dims == ("realization", "time", "site")
    assert flow.attrs["units"] == "ft3 s-1"
    assert flow.time.attrs["units"].startswith("days since 0001-10-01")


def test_no_cell_of_a_csv_is_a_formula(traces, tmp_path):
    hs.save(traces, tmp_path / "e.csv")
    hs.save(hs.inspect_flows(traces.trace(0)), tmp_path / "look")
    for path in tmp_path.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith("=")]


def test_a_saved_record_is_a_flow_file(traces, tmp_path):
    hs.save(traces.trace(1), tmp_path / "r.csv")
    pd.testing.assert_frame_equal(
        hs.read_flows(tmp_path / "r.csv").to_frame(), traces.trace(1).to_frame()
    )


@pytest.mark.parametrize("method", GENERATORS)
def test_a_loaded_model_generates_the_same_traces(method, rihand, tmp_path):
    model = hs.fit(rihand.record, method).stressed(0.9)
    hs.save(model, tmp_path / "m.json")
    for uncertain in (False, True):
        both = (
            m.generate(5, 3, 1, None, uncertain).values
            for m in (model, hs.load_model(tmp_path / "m.json"))
        )
        np.testing.assert_array_equal(*both)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(hydrostoch_format=99), "Upgrade"),
        (lambda m: m["parameters"].update(table=[1.0]), "damaged"),
        (lambda m: m.pop("record"), "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(change, message, rihand, tmp_path):
    hs.save(hs.fit(rihand.record), tmp_path / "m.json")
    stored = json.loads((tmp_path / "m.json").read_text())
    change(stored)
    (tmp_path / "m.json").write_text(json.dumps(stored))
    with pytest.raises(hs.HydrostochError, match=message):
        hs.load_model(tmp_path / "m.json")


@pytest.mark.parametrize("layout", ["long.csv", "wide.csv", "long.parquet", "other.nc"])
def test_a_users_own_ensemble_drives_reliability(cli, rihand, layout):
    values = hs.fit(rihand.record).generate(30, 4, seed=1, start_month=10).values[:, :, 0]
    dates = pd.date_range("2030-10-01", periods=48, freq="MS", name="time")
    wide = pd.DataFrame(values.T, dates).rename_axis(columns="realization")
    if layout == "wide.csv":
        wide.rename(columns="run {} (cfs)".format).to_csv(layout)
    elif layout == "other.nc":
        xarray.DataArray(wide, name="q", attrs={"units": "ft3 s-1"}).to_netcdf(layout)
    else:
        long = wide.stack().rename("q [cfs]").reset_index()
        long.to_csv(layout, index=False) if "csv" in layout else long.to_parquet(layout)
    answer = json.loads(cli("reliability", "rihand", "--ensemble", layout, "--json")[1])
    firm = hs.firm_power(
        rihand.reservoir, hs.Ensemble(values, "cfs", start_month=10, start_year=2030)
    )
    assert answer["firm_power"] == np.sort(firm)[1]


@pytest.mark.parametrize("trouble", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file_whole(traces, trouble, tmp_path, monkeypatch):
    path = tmp_path / "e.csv"
    path.write_text("earlier")

    def fail(*_, **__):
        raise trouble

    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises((hs.HydrostochError, KeyboardInterrupt)):
        hs.save(traces, path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("out", ["s/inflow.csv", "s/../s/curve.csv", "link.csv"])
def test_an_input_is_never_overwritten(cli, tmp_path, out):
    shutil.copytree(DATASETS / "rihand", "s")
    Path("link.csv").symlink_to(tmp_path / "s" / "inflow.csv")
    before = Path(out).read_bytes()
    code, _, err = cli("simulate", "s/study.toml", "--out", out)
    assert (code, Path(out).read_bytes()) == (2, before)
    assert "is an input" in err


@every_format
def test_format_1_ensembles_and_results_still_open(suffix):
    """The samples hold 0.5, 1.5, ... in order; and a tank of 10 drawn by 6 with no inflow."""
    ensemble = hs.read_ensemble(SAMPLES / f"ensemble-1{suffix}")
    np.testing.assert_array_equal(ensemble.values, np.arange(12).reshape(2, 3, 2) + 0.5)
    assert (ensemble.unit, ensemble.sites, ensemble.seed) == ("Mm3", ("=a", "b"), 7)
    assert str(ensemble.index[0]) == "1999-11"
    result = hs.read_result(SAMPLES / f"result-1{suffix}")
    assert result["release"].rename(str).to_dict() == {"2001-01": 6, "2001-02": 4}


@pytest.mark.parametrize("method", GENERATORS)
def test_format_1_models_still_give_the_traces_stored_with_them(method):
    stored = json.loads((SAMPLES / "model-1-traces.json").read_text())[method]
    model = hs.load_model(SAMPLES / f"model-1-{method}.json")
    np.testing.assert_allclose(model.generate(1, 1, seed=1).values.ravel(), stored, rtol=1e-9)


@pytest.mark.parametrize("name", ["copula", "copula-two-sites"])
def test_a_format_1_copula_keeps_its_uncertainty_even_if_saved_again(name, tmp_path):
    stored = json.loads((SAMPLES / "model-1-uncertain-traces.json").read_text())[name]
    model = hs.load_model(SAMPLES / f"model-1-{name}.json")
    hs.save(model, tmp_path / "again.json")
    for each in (model, hs.load_model(tmp_path / "again.json")):
        traces = each.generate(2, 1, seed=1, parameter_uncertainty=True)
        np.testing.assert_allclose(traces.values.ravel(), stored, rtol=1e-7)
        assert "Fit the record again" in str(each)


@pytest.mark.parametrize("number", [2, 3])
def test_a_stressed_copula_of_nested_gauges_keeps_its_traces(number, tmp_path):
    stored = json.loads((SAMPLES / f"model-{number}-uncertain-traces.json").read_text())
    model = hs.load_model(SAMPLES / f"model-{number}-copula-two-sites.json")
    hs.save(model, tmp_path / "again.json")
    for each in (model, hs.load_model(tmp_path / "again.json")):
        traces = each.generate(2, 1, seed=1, parameter_uncertainty=True)
        np.testing.assert_allclose(traces.values.ravel(), stored, rtol=1e-6)


def test_format_1_study_still_opens():
    study = hs.load_study(SAMPLES / "study-1.toml")
    assert hs.firm_power(study.reservoir, study.record) == pytest.approx(82.0, abs=0.1)
