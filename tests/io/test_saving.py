import csv
import itertools
import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import record, seasonal_river, tank

import hydrostoch as hs
from hydrostoch.generators.fitting import GENERATORS
from hydrostoch.io.datasets import DATASETS

SAMPLES = Path(__file__).parent / "samples"
CASES = Path(__file__).parents[1] / "cases"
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
    assert xarray.load_dataarray(tmp_path / "e.nc", decode_times=False).name == "flow"
    assert flow.time.attrs["units"].startswith("days since 0001-10-01")


def test_no_cell_of_a_csv_is_a_formula(traces, tmp_path):
    hs.save(traces, tmp_path / "e.csv")
    hs.save(hs.inspect_flows(traces.trace(0)), tmp_path / "look")
    for path in tmp_path.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith("=")]


@pytest.mark.parametrize("name", ["a;=8+8;", "a\t@b", 'a;"=1"', "a;'b", "a\n-1", " =1"])
def test_nor_is_one_for_a_reader_that_splits_elsewhere(name, tmp_path):
    flows = record(np.arange(48.0).reshape(24, 2), "m3/s", sites=[name, "b"])
    hs.save(flows, tmp_path / "flows.csv")
    hs.save(hs.inspect_flows(flows), tmp_path / "look")
    for path, mark in itertools.product(tmp_path.rglob("*.csv"), ";\t"):
        cells = [cell for line in path.read_text().splitlines() for cell in line.split(mark)]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(("=", "@", "-1 "))]
    assert hs.read_flows(tmp_path / "flows.csv").sites == (name, "b")


@pytest.mark.parametrize("kind", ["traces", "record", "table"])
def test_netcdf_has_only_the_types_of_cf_1_8_and_bounds_for_its_means(kind, tmp_path):
    flows = record(np.arange(36.0) + 1, "m3/s", "2004-01")
    traces = hs.Ensemble(np.ones((2, 36)), "m3/s", start_year=2004, metadata={"seed": 2**40})
    results = {
        "traces": traces,
        "record": flows,
        "table": hs.simulate(tank(9, target="1 Mm3"), flows),
    }
    hs.save(results[kind], tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        types = [variable.dtype for variable in file.variables.values()]
        types += [np.asarray(file.getncattr(name)).dtype for name in file.ncattrs()]
        assert np.dtype("int64") not in types
        if kind != "table":
            assert file[file["time"].bounds][:2].tolist() == [[0, 31], [31, 60]]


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
        (lambda m: m.update(revision=99), "Upgrade"),
        (lambda m: m.update(local_inflows=[3]), "damaged"),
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
        hs.save(traces, path, overwrite=True)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("out", ["s/inflow.csv", "s/../s/curve.csv", "link.csv"])
def test_an_input_is_never_overwritten(cli, tmp_path, out):
    shutil.copytree(DATASETS / "rihand", "s")
    Path("link.csv").symlink_to(tmp_path / "s" / "inflow.csv")
    before = Path(out).read_bytes()
    code, _, err = cli("simulate", "s/study.toml", "--out", out, "--overwrite")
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


@pytest.mark.parametrize("method", [name for name in GENERATORS if name != "copula"])
@pytest.mark.filterwarnings("error")
def test_format_1_models_still_give_the_traces_stored_with_them(method):
    stored = json.loads((SAMPLES / "model-1-traces.json").read_text())[method]
    model = hs.load_model(SAMPLES / f"model-1-{method}.json")
    np.testing.assert_allclose(model.generate(1, 1, seed=1).values.ravel(), stored, rtol=1e-9)


def futures(model):
    return model.generate(2, 1, seed=1, parameter_uncertainty=True).values


def stored_as(model, path, **changes):
    hs.save(model, path, overwrite=True)
    facts = json.loads(path.read_text())
    del facts["local_inflows"]
    path.write_text(json.dumps(facts | changes))
    return path


@pytest.mark.parametrize(
    ("name", "stress", "reason"),
    [
        ("1-copula", (1, 1), "revision 1 of copula could promise too much"),
        ("1-copula-two-sites", (1, 1), "revision 1 of copula"),
        ("2-copula-two-sites", (0.9, 1.1), "revision 2 of copula.*could dry a perennial river"),
        ("3-copula-two-sites", (0.9, 1.1), "depended on the sites beside them"),
    ],
)
def test_a_model_of_a_corrected_revision_is_fitted_again(name, stress, reason, tmp_path):
    path = SAMPLES / f"model-{name}.json"
    stored = json.loads(path.read_text())["record"]
    flows = record(stored["values"], stored["unit"], stored["first_month"], stored["sites"])
    with pytest.warns(hs.HydrostochWarning, match=f"has been fitted again.*{reason}"):
        model = hs.load_model(path)
    np.testing.assert_array_equal(futures(model), futures(hs.fit(flows).stressed(*stress)))
    hs.save(model, tmp_path / "again.json")
    with warnings.catch_warnings(action="error"):
        again = hs.load_model(tmp_path / "again.json")
    np.testing.assert_array_equal(futures(again), futures(model))


@pytest.mark.filterwarnings("error")
def test_a_format_3_copula_of_one_site_is_loaded_as_it_was_stored(rihand, tmp_path):
    model = hs.fit(rihand.record)
    model = replace(model, parameters=model.parameters | {"table": 2 * model.parameters["table"]})
    path = stored_as(model, tmp_path / "m.json", hydrostoch_format=3, revision=3)
    np.testing.assert_array_equal(futures(hs.load_model(path)), futures(model))


@pytest.mark.parametrize(
    "old", [{"hydrostoch_format": 2}, {"hydrostoch_format": 3, "linear_variability": True}]
)
def test_a_linear_change_of_variability_becomes_the_present_one(rihand, old, tmp_path):
    model = hs.fit(rihand.record, "periodic-ar", max_order=2).stressed(0.9, 1.3, [0.8, 1.1] * 6)
    with pytest.warns(hs.HydrostochWarning, match="could dry a perennial river"):
        loaded = hs.load_model(stored_as(model, tmp_path / "m.json", **old))
    np.testing.assert_array_equal(loaded.generate(2, 1, 1).values, model.generate(2, 1, 1).values)


def test_a_model_of_a_useless_donor_is_fitted_again_and_keeps_its_estimates(tmp_path):
    whole = hs.load_study(CASES / "useless-donor", donor="donor.csv").record
    model = hs.fit(whole, "thomas-fiering")
    with pytest.warns(hs.HydrostochWarning, match="estimates that tell next to nothing"):
        loaded = hs.load_model(stored_as(model, tmp_path / "m.json", hydrostoch_format=3))
    assert loaded.record.estimated.sum() == 360
    assert loaded.parameters["mean"] == pytest.approx(whole.values[360:].reshape(10, 12, 1).mean(0))


def test_a_format_3_model_keeps_only_the_nesting_that_is_sure(tmp_path):
    twins = hs.read_flows(CASES / "twin-rivers" / "flows.csv")

    def loaded(share):
        model = hs.fit(twins.nested(np.array([[-share, 1]])))
        path = tmp_path / f"{share}.json"
        return hs.load_model(stored_as(model, path, hydrostoch_format=3, revision=3))

    with pytest.warns(hs.HydrostochWarning, match="no longer takes B - A as a local inflow"):
        assert not loaded(1.0).nesting.any
    assert "B - 0.9 A" in str(loaded(0.9))


@pytest.mark.filterwarnings("error")
def test_a_format_4_copula_of_a_studys_nested_gauges_keeps_its_traces(tmp_path):
    stored = json.loads((SAMPLES / "model-4-uncertain-traces.json").read_text())
    model = hs.load_model(SAMPLES / "model-4-copula-two-sites.json")
    hs.save(model, tmp_path / "again.json")
    for each in (model, hs.load_model(tmp_path / "again.json")):
        np.testing.assert_allclose(futures(each).ravel(), stored, rtol=1e-6)
        assert each.record.local_inflows == ({"upper": -1, "lower": 1},)


def test_format_1_study_still_opens():
    study = hs.load_study(SAMPLES / "study-1.toml")
    assert hs.firm_power(study.reservoir, study.record) == pytest.approx(82.0, abs=0.1)
