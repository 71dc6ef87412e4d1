"""Dated series and growing demands."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, dated, record, seasonal_river, tank

import hydrostoch as hs


def test_every_monthly_quantity_may_be_dated():
    curve = hs.StorageCurve(storage=column("Mm3", [0, 200]), area=column("km2", [10, 10]))
    reservoir = tank(
        200,
        target=dated([99, 10, 20, 60], start="2000-12"),
        withdrawal=dated([1, 2, 3]),
        minimum_flow=dated([4, 0, 5]),
        upper_curve=dated([200, 150, 200]),
        lower_curve=dated([0, 0, 100]),
    ).replace(curve=curve, evaporation=dated([100, 200, 300], "mm"))
    run = hs.simulate(reservoir, record([0, 0, 0])).to_frame()
    assert run.storage.tolist() == pytest.approx([184, 150, 100])
    assert run.release.tolist() == pytest.approx([10, 20, 39])
    assert run.spill.tolist() == pytest.approx([0, 10, 0])


def test_days_and_years_become_months():
    plain, flows = hs.Reservoir(full_storage="9000 Mm3"), record([0, 0])
    days = pd.Series(np.arange(1.0, 60), pd.date_range("2001-01-01", periods=59))
    for series, unit, expected in [
        (days, "Mm3", [496, 1274]),
        (days, "m3/s", [496 * 0.0864, 1274 * 0.0864]),
        (days.resample("ME").last(), "Mm3", [31, 59]),
        (pd.Series([365], pd.period_range("2001", periods=1, freq="Y")), "Mm3", [31, 28]),
    ]:
        run = hs.simulate(plain, flows, target=hs.Dated(series, unit))
        assert run["release"][0] == pytest.approx(expected)
    held = plain.operated(upper_curve=hs.Dated(100 - days, "Mm3"), target="0 Mm3")
    assert hs.simulate(held, flows)["storage"][0] == pytest.approx([69, 41])


@pytest.mark.parametrize(
    ("series", "date"),
    [
        (dated([1, np.nan, 1]), "2001-02"),
        (dated([1, 1]), "2001-03"),
        (dated([1] * 9, start="2001-02"), "2001-01"),
        (dated([1] * 40, freq="D"), "2001-02-10"),
    ],
)
def test_a_series_that_does_not_cover_the_run_names_the_first_missing_date(series, date):
    with pytest.raises(hs.InputError, match=f"no value for {date} in"):
        hs.simulate(tank(10, target=series), record([1, 1, 1]))


def test_on_traces_a_dated_series_needs_a_stated_meaning():
    model, values = hs.fit(record(seasonal_river(20))), np.arange(36.0)
    traces = model.generate(3, 2, seed=1)
    with pytest.raises(hs.InputError, match='on_traces = "monthly means"'):
        hs.monte_carlo(model, tank(500, target=dated(values)), traces=10, seed=1)
    means = tank(500, target=dated(values, on_traces="monthly means"))
    assert hs.simulate(means, traces)["target"][0] == pytest.approx([*range(12, 24)] * 2)
    horizon = tank(500, target=dated(values, start="2030-01", on_traces="horizon"))
    assert hs.simulate(horizon, traces)["target"][0] == pytest.approx(values[:24])


def test_monte_carlo_keeps_to_a_horizon():
    model = hs.fit(record(seasonal_river(20)))
    plan = tank(500, target=dated(np.linspace(50, 90, 144), start="2030-04", on_traces="horizon"))
    with pytest.raises(hs.InputError, match=r"no value for 2042-04.*no more than 12 years"):
        hs.monte_carlo(model, plan, traces=10, seed=1)
    risk = hs.monte_carlo(model, plan, traces=100, years=12, seed=1)
    assert risk.sample.start_month == 4
    assert "does not span the record" in " ".join(risk.summary().warnings)
    least = hs.Dated(plan.operation.target.to_series() * risk.promised.values.min(), "Mm3")
    assert not hs.simulate(
        plan, risk.sample, target=least.replace(on_traces="horizon")
    ).failed.any()


def test_a_demand_grows_each_year():
    """Over two years it takes 12 x (1 + 1.1) = 25.2 times its first month's."""
    reservoir = tank(504, target={"value": "10 Mm3", "growth": "10%"})
    assert hs.simulate(reservoir, record([0] * 25))["release"][0, [0, 11, 12, 24]] == pytest.approx(
        [10, 10, 11, 12.1]
    )
    sizing = hs.size(reservoir, record([0] * 24)).summary()
    assert sizing.facts["firm_share"] == pytest.approx(2, rel=1e-4)
    assert "growing 10% a year" in sizing.text[1]


def test_the_own_targets_of_a_system_may_be_dated():
    nodes = [
        hs.Node(name="a", reservoir=tank(99, target=dated([1, 2])), inflow="flow"),
        hs.Node(name="b", reservoir=tank(99, target="5 Mm3"), inflow="flow"),
    ]
    assert hs.simulate(hs.System(nodes=nodes), record([0, 0]))["target"][0] == pytest.approx([6, 7])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hs.Dated([1, 2], "Mm3"), "takes a pandas Series"),
        (lambda: dated([1], ""), "unit: give one"),
        (lambda: dated([1], freq="Q"), "by calendar year, month, day or hour"),
        (
            lambda: hs.Dated(pd.Series(1, pd.date_range("2001", periods=2, freq="6h")), "MW"),
            "twice",
        ),
        (lambda: tank(9, target=dated([-1])), "cannot be negative"),
        (lambda: tank(9, target=dated([1], "m")), "is a unit of length"),
        (lambda: tank(9, upper_curve=dated([10])), "between dead and full"),
        (lambda: tank(9, upper_curve=dated([4]), lower_curve="5 Mm3"), "In 2001-01, lower_curve"),
        (lambda: tank(9, target={"value": "1 Mm3", "growth": 2}), "for 2% write"),
    ],
)
def test_a_faulty_series_is_refused(make, message):
    with pytest.raises(hs.InputError, match=message):
        hs.simulate(make(), record([1]), target="1 Mm3")
