"""CF NetCDF, and our own files after another program has saved them."""

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray
from helpers import record, tank
from helpers import series_rows as rows

import hydrostoch as hs
from hydrostoch.units import unit_from_cf

CFS = 0.3048**3
VALUES = 1.0 + np.arange(4 * 24 * 2).reshape(4, 24, 2)
TRACES = hs.Ensemble(
    VALUES, "cfs", start_month=10, sites=["a", "b"], metadata={"seed": 7, "clipped": 3}
)
RATE = {"units": "m3 s-1"}


def saved_again(tmp_path, change, result=TRACES):
    hs.save(result, tmp_path / "first.nc")
    change(xarray.load_dataset(tmp_path / "first.nc", decode_times=False)).to_netcdf(
        tmp_path / "again.nc"
    )
    return tmp_path / "again.nc"


def written(
    tmp_path, variables, times, units="days since 2001-01-01", form="NETCDF4", **attributes
):
    time = ("time", times, {"units": units, **attributes})
    xarray.Dataset(variables, {"time": time}).to_netcdf(tmp_path / "f.nc", format=form)
    return tmp_path / "f.nc"


def test_reordered_dimensions_give_the_same_traces(tmp_path):
    back = hs.read_ensemble(
        saved_again(tmp_path, lambda d: d.transpose("time", "site", "realization", ...))
    )
    np.testing.assert_array_equal(back.values, VALUES)
    assert (back.unit, back.sites, back.start_month, back.clipped) == ("cfs", ("a", "b"), 10, 3)


def test_a_converted_unit_is_believed(tmp_path):
    path = saved_again(tmp_path, lambda d: d.assign(flow=(d.flow * CFS).assign_attrs(RATE)))
    np.testing.assert_allclose(hs.read_ensemble(path).to_frame("cfs"), VALUES.reshape(-1, 2))
    with pytest.raises(hs.InputError, match='is in "m3 s-1", not "cfs"'):
        hs.read_ensemble(path, "cfs")


def test_a_lost_unit_is_asked_for(tmp_path):
    path = saved_again(tmp_path, lambda d: d.assign(flow=(d.flow.dims, d.flow.values * CFS)))
    with pytest.raises(hs.InputError, match="--unit"):
        hs.read_ensemble(path)
    np.testing.assert_array_equal(hs.read_ensemble(path, "m3/s").values, VALUES * CFS)


def test_a_subset_is_read_as_it_stands(tmp_path):
    path = saved_again(tmp_path, lambda d: d.isel(realization=[1, 3], time=slice(3, 15), site=1))
    with pytest.warns(hs.HydrostochWarning, match="2 traces of 12 months"):
        back = hs.read_ensemble(path)
    np.testing.assert_array_equal(back.values, VALUES[[1, 3], 3:15, 1:])
    assert (back.sites, back.start_year, back.start_month, back.seed) == (("b",), 2, 1, 7)
    assert "clipped" not in back.metadata
    with pytest.raises(hs.InputError, match="no flows in 0001-12"):
        hs.read_ensemble(saved_again(tmp_path, lambda d: d.isel(time=[0, 1, 3])))


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_tables_headings_outrank_our_stamp(tmp_path, suffix):
    path = tmp_path / f"e{suffix}"
    hs.save(TRACES, path)
    table = pd.read_csv(path, comment="#") if suffix == ".csv" else pd.read_parquet(path)
    table["c [m3/s]"] = table.pop("a [cfs]") * CFS
    table = table[table.trace > 0].iloc[::-1][["b [cfs]", "month", "c [m3/s]", "trace"]]
    if suffix == ".csv":
        stamp = [line for line in path.read_text().splitlines(True) if line.startswith("#")]
        path.write_text("".join(stamp) + table.to_csv(index=False))
    else:
        stamp = pyarrow.parquet.read_schema(path).metadata
        changed = pyarrow.Table.from_pandas(table, preserve_index=False)
        pyarrow.parquet.write_table(changed.replace_schema_metadata(stamp), path)
    back = hs.read_ensemble(path)
    assert (back.sites, back.unit) == (("b", "c"), "cfs")
    np.testing.assert_allclose(back.values, VALUES[1:, :, ::-1])


def test_a_csv_cut_inside_a_trace_is_refused(tmp_path):
    hs.save(TRACES, path := tmp_path / "e.csv")
    path.write_text("".join(path.read_text().splitlines(True)[:-5]))
    with pytest.raises(hs.InputError, match="trace 3 has no flow"):
        hs.read_ensemble(path)


def test_a_results_own_names_and_units_hold(tmp_path):
    """A full tank of 10 Mm3, drawn by 6 with no inflow, releases 6 and then 4."""
    run = hs.simulate(tank(10, target="6 Mm3"), record([0, 0]))

    def change(data):
        data["release"] = (data.release * 1e6).assign_attrs(units="m3")
        return data[list(data)[::-1]]

    back = hs.read_result(saved_again(tmp_path, change, run))
    assert (list(back["release"]), back.attrs["units"]["release"]) == (
        pytest.approx([6e6, 4e6], rel=1e-14),
        "m3",
    )
    hs.save(run, path := tmp_path / "r.csv")
    path.write_text(path.read_text().replace("release [Mm3]", "release [TAF]"))
    assert hs.read_result(path).attrs["units"]["release"] == "TAF"


@pytest.mark.parametrize(
    ("text", "size", "depth", "rate"),
    [
        ("m3 s-1", 1, False, True),
        ("m**3 s**-1", 1, False, True),
        ("m^3/s", 1, False, True),
        ("ft3 s-1", CFS, False, True),
        ("0.5 m3 s-1", 0.5, False, True),
        ("m3 h-1", 1 / 3600, False, True),
        ("1233.48 m3", 1233.48, False, False),
        ("kg m-2 s-1", 1e-3, True, True),
        ("kg/m2/s", 1e-3, True, True),
        ("mm d-1", 1e-3 / 86400, True, True),
        ("mm/month", 1e-3, True, False),
    ],
)
def test_units(text, size, depth, rate):
    unit = unit_from_cf(text)
    assert unit.size == pytest.approx(size)
    assert unit.kind == [["volume", "rate"], ["length", "depth rate"]][depth][rate]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_bounds_date_a_value_that_is_stamped_at_its_end(tmp_path, form):
    variables = {
        "q": ("time", [1.0, 2.0], RATE),
        "time_bnds": (("time", "nv"), [[0, 31], [31, 59]]),
    }
    path = written(tmp_path, variables, [31, 59], form=form, bounds="time_bnds")
    assert rows(path) == [["date", "q [m3/s]"], ["2001-01", "1.0"], ["2001-02", "2.0"]]


@pytest.mark.parametrize(
    ("times", "units", "calendar", "starts"),
    [
        ([58, 59], "days since 2001-01-01", "360_day", ["2001-02-29", "2001-02-30"]),
        ([58, 59], "days since 2004-01-01", "noleap", ["2004-02-28", "2004-03-01"]),
        ([0.5, 1.5], "months since 1661-12-01", "standard", ["1661-12", "1662-01"]),
        ([0, 31], "days since 2001-01-01 00:00:00 +05:30", "standard", ["2001-01", "2001-02"]),
        ([-1, 743], "hours since 2001-01-01", "standard", ["2001-01", "2001-02"]),
        ([0, 6], "hours since 2001-01-01", "standard", ["2001-01-01 00:00", "2001-01-01 06:00"]),
    ],
)
def test_calendars(tmp_path, times, units, calendar, starts):
    path = written(tmp_path, {"q": ("time", [1.0, np.nan], RATE)}, times, units, calendar=calendar)
    assert rows(path)[1:] == [[starts[0], "1.0"], [starts[1], ""]]


def test_only_flows_are_read_and_stations_have_their_names(tmp_path):
    dims, values = ("n", "time"), [[1.0, 2.0], [3.0, 9999.0]]
    variables = {
        "dis": (dims, values, RATE | {"valid_max": 100.0}),
        "stage": (dims, values, {"units": "m"}),
        "pr": (dims, values, {"units": "mm/day"}),
        "code": ("n", ["Upper", "Lower"], {"cf_role": "timeseries_id"}),
    }
    path = written(tmp_path, variables, [0, 31])
    assert rows(path)[::2] == [["date", "Upper [m3/s]", "Lower [m3/s]"], ["2001-02", "2.0", ""]]
    assert rows(path, site="lower")[:2] == [["date", "Lower [m3/s]"], ["2001-01", "3.0"]]


def test_what_is_unclear_is_refused_with_a_cure_that_works(tmp_path):
    variables = {name: ("time", [1.0, 2.0], {"units": "mm/day"}) for name in ("x", "pr")}
    with pytest.raises(hs.InputError, match=r"x \[mm/day\], pr \[mm/day\].*--site x"):
        rows(path := written(tmp_path, variables, [0, 1]))
    assert rows(path, site="x")[0] == ["date", "x [mm/day]"]
    grid = {"q": (("time", "lat", "lon"), np.ones((2, 2, 2)), RATE)}
    with pytest.raises(hs.InputError, match="runs along lat, lon"):
        rows(written(tmp_path, grid, [0, 1]))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    path = written(tmp_path, {"q": ("time", np.ones(900), RATE)}, np.arange(900), form=form)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(hs.InputError, match="damaged"):
        rows(path)


@pytest.mark.parametrize("times", [[0, 31], list(range(59))])
def test_a_depth_takes_an_area(tmp_path, times):
    """A kilogram on each square metre is a millimetre: 1e-5 of them a second on 350 km2 is 3.5 m3/s."""
    runoff = (("time", "member"), np.full((len(times), 2), 1e-5) * [1, 2], {"units": "kg m-2 s-1"})
    path = written(tmp_path, {"mrro": runoff}, times)
    with pytest.raises(hs.InputError, match="--area"):
        hs.read_ensemble(path)
    back = hs.read_ensemble(path, area="350 km2")
    np.testing.assert_allclose(back.to_frame("m3/s").to_numpy().ravel(), [3.5, 3.5, 7, 7])


@pytest.mark.parametrize("unit", ["cfs", "acre-ft"])
def test_a_saved_record_is_a_flow_file_and_a_result(tmp_path, unit):
    flows = record([[1, 2], [np.nan, 4], [5, 6]], unit, sites=["Río Alto", "Stagecoach"])
    hs.save(flows, tmp_path / "r.nc")
    assert str(xarray.load_dataset(tmp_path / "r.nc").time.values[2]).startswith("2001-03-01")
    np.testing.assert_array_equal(hs.read_result(tmp_path / "r.nc"), flows.values)
    pd.testing.assert_frame_equal(hs.read_flows(tmp_path / "r.nc").to_frame(unit), flows.to_frame())
