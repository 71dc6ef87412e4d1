"""HEC-DSS. The library itself writes what we read, and reads what we write."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import record
from helpers import series_rows as rows

import hydrostoch as hs

hecdss = pytest.importorskip("hecdss")


def written(path, *series):
    with hecdss.HecDss(str(path)) as file:
        for name, values, end, units, kind in series:
            create = hecdss.RegularTimeSeries.create
            file.put(create(values, start_date=end, units=units, data_type=kind, path=name))
    return path


def monthly(name, values=(1.0, 2.0), units="CFS", kind="PER-AVER"):
    return name, list(values), datetime(1990, 2, 1), units, kind


def test_traces_become_a_collection_with_their_volumes(tmp_path):
    """Year 4 is a leap year, as 2004 is: 29 days of 1 m3/s are 2.5056 Mm3."""
    values = np.full((3, 48, 2), 2.5056) * [1, 2] * np.array([1, 2, 3])[:, None, None]
    traces = hs.Ensemble(values, "Mm3", sites=["Río/Alto", "b"], metadata={"seed": 4})
    hs.save(traces, path := tmp_path / "é.dss")
    with hecdss.HecDss(str(path.rename(path := tmp_path / "e.dss"))) as file:
        series = file.get("/HYDROSTOCH/RIO_ALTO/FLOW//1Month/C:000002|TRACES/")
    assert (series.units, series.data_type) == ("CMS", "PER-AVER")
    assert (series.times[37], series.values[37]) == (datetime(2004, 3, 1), pytest.approx(2))
    back = hs.read_ensemble(path)
    assert (back.sites, back.unit, back.start_year, back.seed) == (traces.sites, "Mm3", 1, 4)
    np.testing.assert_allclose(back.values, values, rtol=1e-14)


def test_a_record_keeps_its_dates_and_gaps(tmp_path):
    flows = record([[1, 2], [np.nan, 4], [5, 6]], "acre-ft", "1899-12", ["a", "b"])
    hs.save(flows, tmp_path / "r.dss")
    pd.testing.assert_frame_equal(hs.read_flows(tmp_path / "r.dss").to_frame(), flows.to_frame())


@pytest.mark.parametrize(
    ("interval", "end", "start"),
    [
        ("1Month", datetime(1990, 2, 1), "1990-01"),
        ("1Day", datetime(1990, 2, 1), "1990-01-31"),
        ("6Hour", datetime(1990, 2, 1), "1990-01-31 18:00"),
    ],
)
def test_a_value_belongs_to_the_period_that_ends_at_its_stamp(tmp_path, interval, end, start):
    flow = (f"/R/DAM/FLOW//{interval}/OBS/", [7.0, -901.0, 9.0], end, "CFS", "PER-AVER")
    found = rows(
        written(tmp_path / "f.dss", flow, monthly("/R/DAM/STAGE//1Month/OBS/", units="FT"))
    )
    assert (found[0], found[1], found[2][1]) == (["date", "DAM [cfs]"], [start, "7.0"], "")


def test_several_flows_at_one_location_must_be_chosen_from(tmp_path):
    path = written(
        tmp_path / "f.dss",
        monthly("/R/DAM/FLOW-IN//1Month/OBS/"),
        monthly("/R/DAM/FLOW-OUT//1Month/OBS/", [3, 4]),
        monthly("/R/DAM/VOLUME//1Month/OBS/", [5, 6], "AC-FT", "PER-CUM"),
    )
    with pytest.raises(hs.InputError, match=r"DAM FLOW-IN, DAM FLOW-OUT|DAM FLOW-OUT, DAM FLOW-IN"):
        rows(path)
    assert rows(path, site="dam flow-out")[1] == ["1990-01", "3.0"]
    assert rows(path, site="/R/DAM/VOLUME//1MONTH/OBS/")[:2] == [
        ["date", "DAM [acre-ft]"],
        ["1990-01", "5.0"],
    ]


def test_a_daily_collection_is_read_as_months(tmp_path):
    members = [
        (
            f"/R/DAM/FLOW//1Day/C:00{year}|ESP/",
            np.arange(31.0) + year,
            datetime(2030, 1, 2),
            "CMS",
            "PER-AVER",
        )
        for year in (1961, 1960)
    ]
    back = hs.read_ensemble(written(tmp_path / "f.dss", *members))
    np.testing.assert_allclose(back.values.ravel(), [1975, 1976])
    assert str(back.index[0]) == "2030-01"


def test_a_users_database_is_never_replaced(cli, tmp_path):
    before = written(tmp_path / "model.dss", monthly("/R/DAM/FLOW//1Month/OBS/")).read_bytes()
    words = ("generate", "rihand", "--traces", 2, "--years", 2, "--out")
    code, _, err = cli(*words, "model.dss")
    assert (code, (tmp_path / "model.dss").read_bytes()) == (2, before)
    assert "did not write" in err
    assert [cli(*words, "new.dss")[0] for _ in range(2)] == [0, 0]
    assert "only records and traces" in cli("reliability", "rihand", "--out", "new.dss")[2]


def test_what_does_not_fit_or_is_damaged_is_refused(tmp_path):
    with pytest.raises(hs.InputError, match="would end in 11000"):
        hs.save(hs.Ensemble(np.ones((1, 12 * 9000)), "m3/s"), tmp_path / "e.dss")
    hs.save(hs.Ensemble(np.ones((40, 600)), "m3/s"), path := tmp_path / "e.dss")
    path.write_bytes(path.read_bytes()[:200_000])
    with pytest.raises(hs.InputError, match=r"damaged|failed"):
        hs.read_ensemble(path)
