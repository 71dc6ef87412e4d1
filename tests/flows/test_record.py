import numpy as np
import pandas as pd
import pytest
from helpers import record

import hydrostoch as hs


def test_rates_and_volumes_convert_by_calendar_days():
    frame = record([1, 1], "m3/s", "1900-02").to_frame("Mm3")
    assert list(frame["flow"]) == pytest.approx([28 * 0.0864, 31 * 0.0864])


def test_months_are_sorted_and_absent_ones_are_gaps():
    series = pd.Series([3.0, -1.0], pd.to_datetime(["2000-04-30", "2000-01-31"]))
    flows = hs.FlowRecord(series, "cfs")
    np.testing.assert_array_equal(flows.values[:, 0], [-1, np.nan, np.nan, 3])
    assert flows.gaps() == ["2000-02 to 2000-03"]


def test_water_years_start_in_any_month():
    annual = record(np.arange(30), year_start="April").annual()["flow"]
    assert annual.dropna().to_dict() == {2001: sum(range(3, 15)), 2002: sum(range(15, 27))}


def test_the_callers_data_is_neither_changed_nor_shared():
    series = pd.Series([1.0, 2.0], pd.period_range("2000-01", periods=2, freq="M"))
    flows = hs.FlowRecord(series, "cfs")
    series.iloc[0] = 9
    frame = flows.to_frame()
    frame.iloc[1] = 9
    assert list(flows.values[:, 0]) == [1, 2]


def test_a_bare_year_is_the_whole_year():
    assert record(np.arange(60)).between("2002", "2003").span == "2002-01 to 2003-12"


def test_gaps_fill_from_the_calendar_month():
    values = np.r_[np.full(12, 10.0), np.full(12, 30.0), np.full(12, 20.0)]
    values[18] = np.nan
    assert record(values).filled().values[18, 0] == 15
    assert record(values).filled("interpolate").values[18, 0] == pytest.approx(15 * 30 / 20)


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([1.0, 2.0]),
        pd.Series([1.0, 2.0], pd.date_range("2000-01-01", periods=2)),
        pd.Series([1.0, np.inf], ["2000-01", "2000-02"]),
        pd.Series(["a"], ["2000-01"]),
        pd.Series([], dtype=float),
        [1, 2],
    ],
)
def test_unusable_flows_are_refused(series):
    with pytest.raises(hs.HydrostochError):
        hs.FlowRecord(series, "cfs")


def test_traces_may_run_for_thousands_of_years(rihand):
    traces = hs.fit(rihand.record, "thomas-fiering").generate(1, 12_000, seed=1)
    run = hs.simulate(rihand.reservoir, traces).to_frame()
    assert len(run) == 12 * 12_000 - 4
    assert traces.to_frame("MAF").index[-1][1].year == 12_001
