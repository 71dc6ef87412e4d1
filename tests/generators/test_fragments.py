"""Daily traces from monthly ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import daily_river, record, seasonal_river

import hydrostoch as hs


@pytest.fixture(scope="module")
def model():
    return hs.fit(daily_river(12, sites=2))


@pytest.mark.parametrize("method", ["copula", "thomas-fiering", "kirsch"])
@pytest.mark.parametrize(("unit", "gather"), [("m3/s", "mean"), ("ML", "sum")])
def test_days_keep_the_months_of_the_same_seed(method, unit, gather):
    model = hs.fit(daily_river(8, unit=unit), method)
    daily = model.generate(3, 5, seed=1, start_month=10, step="day")
    assert daily.values.shape == (3, 5 * 365 + 1, 1)  # year 4 is a leap year
    months = daily.index.asfreq("M")
    by_month = pd.DataFrame(daily.values[:, :, 0].T).groupby(months).agg(gather).T
    assert by_month.to_numpy() == pytest.approx(
        model.generate(3, 5, 1, 10).values[:, :, 0], rel=1e-12
    )


def test_a_trace_depends_only_on_the_seed_and_its_number(model):
    few = model.generate(40, 3, seed=1, step="day", workers=1).values
    assert (model.generate(70, 3, seed=1, step="day", workers=2).values[:40] == few).all()
    assert (model.sampler(1, 1, 36, False, "day").draw(range(30, 35))[0] == few[30:35]).all()


def test_days_are_like_the_records_and_join_at_the_ends_of_months(model):
    daily = model.generate(40, 12, seed=1, step="day")
    ours, theirs = (np.diff(np.log(v), axis=-2) for v in (daily.values, model.record.days))
    edge = daily.index.day[1:] == 1
    assert np.abs(ours[:, ~edge]).mean() == pytest.approx(np.abs(theirs).mean(), rel=0.1)
    assert np.abs(ours[:, edge]).mean() < 1.5 * np.abs(theirs).mean()
    together = [np.corrcoef(change.reshape(-1, 2).T)[0, 1] for change in (ours, theirs)]
    assert together[0] == pytest.approx(together[1], abs=0.03)


def test_zeros_gaps_and_a_short_daily_record():
    days = daily_river(7).to_frame().clip(lower=8) - 8
    days.iloc[400:420] = np.nan
    short = hs.DailyRecord(days, "m3/s")
    whole = record(seasonal_river(30) / 20, "m3/s", "1980-01").with_days(short)
    assert len(whole) == 360
    for flows in (short, whole):
        model = hs.fit(flows)
        daily = model.generate(20, 10, seed=1, step="day")
        assert daily.values.min() == 0
        assert daily.monthly().values == pytest.approx(model.generate(20, 10, seed=1).values)


def test_too_few_days_are_refused():
    monthly = record(seasonal_river(30), "m3/s", "1980-01")
    with pytest.raises(hs.InputError, match="need daily flows"):
        hs.fit(monthly).generate(1, 1, step="day")
    with pytest.raises(hs.InputError, match=r"need 5 years of days.*has 4 whole"):
        hs.fit(monthly.with_days(daily_river(4))).generate(1, 1, step="day")
    assert hs.fit(daily_river(5)).generate(1, 1, step="day").values.shape == (1, 365, 1)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".nc", ".dss"])
@pytest.mark.parametrize("unit", ["m3/s", "ML"])
def test_daily_traces_and_records_are_saved_and_read_back(tmp_path, suffix, unit):
    river = daily_river(5, sites=2, unit=unit)
    daily = hs.fit(river).generate(2, 4, seed=1, start_month=10, step="day")
    hs.save(daily, tmp_path / f"traces{suffix}")
    back = hs.read_ensemble(tmp_path / f"traces{suffix}")
    assert (back.step, back.unit, back.sites, back.seed) == ("day", unit, daily.sites, 1)
    assert back.index.equals(daily.index)
    assert back.values == pytest.approx(daily.values, rel=1e-12)
    assert hs.read_ensemble(tmp_path / f"traces{suffix}", step="month").values.shape == (2, 48, 2)
    hs.save(river, tmp_path / f"record{suffix}")
    again = hs.read_flows(tmp_path / f"record{suffix}", step="day").to_frame(unit)
    assert again.index.equals(river.index)
    assert again.to_numpy() == pytest.approx(river.values, rel=1e-9)


def test_a_saved_model_keeps_its_days(model, tmp_path):
    hs.save(model, tmp_path / "model.json")
    traces = (
        m.generate(2, 2, seed=1, step="day")
        for m in (model, hs.load_model(tmp_path / "model.json"))
    )
    assert np.array_equal(*(each.values for each in traces))
