"""Values by day of the year, daily series at their own step, and rules in percentages."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, daily_river, dated, monthly, months_short, record, seasonal_river, tank

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.simulating.time_step import stepped
from hydrostoch.reservoir.description.patterns import Pattern

LICENCE = {"04-01": 10.0, "05-01": 7.5, "09-15": 3.5}
PULSE = hs.Yearly({"04-10": 20, "04-15": 2}, "m3/s")


def steady(flow, start="2003-01-01", end="2004-12-31"):
    return hs.DailyRecord(pd.Series(float(flow), pd.date_range(start, end)), "m3/s")


def on_dates(dates, index):
    """The value of the latest date so far in the year, or else of the year's last."""
    found = []
    for day in index.strftime("%m-%d"):
        found.append(dates[max([date for date in dates if date <= day] or dates)])
    return pd.Series(found, index, dtype=float)


def town(flow, storage="9000 Mm3", step="day", **keys):
    demands = [hs.Demand(name="town", flow=flow)]
    return hs.Reservoir(full_storage=storage, demands=demands, step=step, **keys)


DAYS = pd.date_range("2003-01-01", "2004-12-31")


@pytest.mark.parametrize("step", ["month", "ten days", "day", "hour"])
@pytest.mark.parametrize("dates", [LICENCE, {"02-29": 9.0, "03-05": 1.0}, {"02-29": 9, "03-01": 1}])
@pytest.mark.parametrize("form", ["yearly", "dated"])
def test_a_flow_is_the_mean_of_its_days_over_each_step(step, dates, form):
    by_day = on_dates(dates, DAYS)
    flow = hs.Yearly(dates, "m3/s") if form == "yearly" else hs.Dated(by_day, "m3/s")
    got = hs.simulate(town(flow, step=step), steady(0)).deliveries()["town"].to_numpy()
    thirds = [np.minimum((DAYS.day - 1) // 10, 2)] if step == "ten days" else []
    expected = {"day": by_day, "hour": np.repeat(by_day, 24)}.get(
        step, by_day.groupby([DAYS.year, DAYS.month, *thirds]).mean()
    )
    assert got == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(("unit", "gathering"), [("m3/s", "mean"), ("ML", "sum")])
def test_an_hourly_series_is_followed_by_hours(unit, gathering):
    hours = pd.date_range("2002-12-31 05:00", "2003-02-28 23:00", freq="h")
    series = pd.Series(np.arange(len(hours)) % 31.0, hours)
    for step, rule in ("hour", "h"), ("day", "D"), ("month", "MS"):
        run = hs.simulate(town(hs.Dated(series, unit), step=step), steady(0, end="2003-02-28"))
        expected = series["2003":].resample(rule).agg(gathering).to_numpy()
        assert run.deliveries()["town"].to_numpy() == pytest.approx(expected)


def test_volumes_growth_and_months_of_fixed_length():
    flow = hs.Yearly({"01-01": 31, "01-11": 62}, "Mm3", growth="10%")  # a month
    got = hs.simulate(town(flow), steady(0)).deliveries()["town"]
    assert got[["2003-01-10", "2003-01-11", "2004-01-11"]].tolist() == pytest.approx([1, 2, 2.2])
    each_day = hs.Dated(pd.Series(np.arange(len(DAYS)) % 5.0, DAYS), "Mm3")
    got = hs.simulate(town(each_day), steady(0)).deliveries()["town"]
    assert got.to_numpy() == pytest.approx(np.arange(len(DAYS)) % 5)
    fixed = hs.simulate(
        tank(900, target=hs.Yearly({"01-01": 0, "01-22": 3.1}, "m3/s")), record([0])
    )
    assert fixed["release"][0] == pytest.approx([30 * 0.0864])  # 10 days of 31, for 30 days


def test_a_pulse_fails_on_its_own_days_and_days_that_ask_nothing_do_not_count():
    run = hs.simulate(town(PULSE, "0 Mm3"), steady(10))
    assert run.performance()["time_reliability"] == pytest.approx(1 - 10 / 731)
    only_then = hs.Yearly({"04-10": 20, "04-15": 2, "04-25": 0}, "m3/s")
    for scheme in town(only_then, "0 Mm3"), town("0 m3/s", "0 Mm3").operated(target=only_then):
        run = hs.simulate(scheme, steady(10))
        assert run.performance()["time_reliability"] == pytest.approx(10 / 15)


@pytest.mark.parametrize(
    ("step", "dates", "steps_under"),
    [
        ("day", {"06-01": 90, "07-01": 50}, 30),
        ("hour", {"06-05": 90, "06-07": 50}, 48),
        ("month", {"06-01": 90, "06-02": 50}, 1),  # a line is that of the step's first day
        ("month", {"06-02": 90, "07-01": 50}, 0),
        ("ten days", {"06-05": 90, "06-22": 50}, 2),
    ],
)
def test_a_line_steps_by_date(step, dates, steps_under):
    line, flows = hs.Yearly(dates, "%"), steady(0, end="2003-12-31")
    scheme = town("0 m3/s", "100 Mm3", step, initial_storage="60 Mm3")
    staged = scheme.replace(stages=[hs.Stages(name="ban", below=[line])])
    assert hs.simulate(staged, flows).stages()["ban"].sum() == steps_under
    hedged = scheme.operated(target="0.01 m3/s", hedging={"trigger": line, "factor": 0.5})
    assert hs.simulate(hedged, flows).failed.sum() == steps_under


@pytest.mark.parametrize("step", ["month", "ten days", "day"])
def test_a_curve_is_that_of_the_last_day_of_the_step(step):
    dates = {"01-01": 100, "01-15": 80, "06-30": 60, "10-11": 90}
    scheme = town("0 m3/s", "10 Mm3", step).operated(upper_curve=hs.Yearly(dates, "%"))
    last = DAYS.is_month_end | (step == "day") | ((step == "ten days") & DAYS.day.isin([10, 20]))
    storage = hs.simulate(scheme, steady(100))["storage"][0]
    assert storage == pytest.approx(on_dates(dates, DAYS)[last].to_numpy() / 10)


def test_limits_and_evaporation_follow_their_dates():
    dates, lake = {"03-10": 4.0, "03-20": 8.0}, {"area": column("km2", [10, 10])}
    expected = on_dates(dates, DAYS).to_numpy()
    curve = hs.StorageCurve(storage=column("Mm3", [0, 9000]), **lake)
    scheme = hs.Reservoir(
        full_storage="9000 Mm3", curve=curve, evaporation=hs.Yearly(dates, "mm/day")
    )
    scheme = scheme.operated(target="9 m3/s", max_release=hs.Yearly(dates, "m3/s"), step="day")
    run = hs.simulate(scheme, steady(0))
    assert run["evaporation"][0] == pytest.approx(expected / 100)
    assert run["release"][0] == pytest.approx(expected * 0.0864)
    plant = hs.Plant(
        efficiency=0.9, head="100 m", capacity="5 MW", availability=hs.Yearly(dates, "%")
    )
    river = hs.Reservoir(full_storage="0 Mm3", plant=plant).operated(target="5 MW", step="day")
    assert hs.simulate(river, steady(50))["power"][0] == pytest.approx(expected / 20)


def test_a_lower_curve_that_stands_for_some_days_holds_in_a_system():
    kept = hs.Yearly({"03-10": 100, "03-20": 0}, "%")
    upper = hs.Reservoir(full_storage="10 Mm3").operated(lower_curve=kept)
    lower = hs.Reservoir(full_storage="0 Mm3").operated(target="1 m3/s")
    nodes = [
        hs.Node(
            name="a", reservoir=upper.replace(full_storage="900 Mm3"), flows_to="b", inflow="flow"
        ),
        hs.Node(name="b", reservoir=lower),
    ]
    flows = hs.DailyRecord(pd.DataFrame({"flow": 0.0}, DAYS), "m3/s")
    assert hs.simulate(hs.System(nodes=nodes, step="day"), flows).failed.sum() == 20


@pytest.mark.parametrize("step", ["ten days", "day"])
def test_monthly_values_are_the_same_beside_one_that_goes_by_day(step):
    stages = hs.Stages(name="dry", below=[monthly("%", 70, 40, 55)])
    scheme = town(hs.Staged(by=stages, values=[monthly("Mm3", 9, 14), "4 Mm3"]), "90 Mm3", step)
    scheme = scheme.replace(sediment="2%").operated(
        target=monthly("m3/s", 6, 9),
        upper_curve=monthly("Mm3", 70, 90, 80),
        lower_curve=monthly("Mm3", 10, 30),
        bands=[{"below": monthly("Mm3", a, b), "factor": a / 100} for a, b in [(60, 30), (40, 50)]],
    )
    by_days = scheme.operated(max_release=hs.Yearly({"01-01": 1e6}, "m3/s"))
    runs = [hs.simulate(each, daily_river(3)) for each in (scheme, by_days)]
    assert runs[1]["storage"] == pytest.approx(runs[0]["storage"])


def test_the_firm_output_is_set_by_the_days_of_a_pulse():
    """With no storage, 10 m3/s meets half of a pulse of 20. April's mean is only 5."""
    scheme = hs.Reservoir(full_storage="0 Mm3").operated(target=PULSE, step="day")
    flows = steady(10, "2001-01-01", "2008-12-31")
    share = firm_output(*stepped(scheme, flows), Pattern.of(PULSE))
    assert share == pytest.approx([0.5], rel=1e-3)
    assert hs.sequent_peak(flows, PULSE, "Mm3") == pytest.approx(5 * 10 * 0.0864)


def test_monte_carlo_follows_the_days_and_resumes_from_its_checkpoint(tmp_path):
    """No trace has 10,000 m3/s, and every one has a litre a second."""
    target = hs.Yearly({"04-10": 1e4, "04-15": 1e-3}, "m3/s")
    scheme = hs.Reservoir(full_storage="0 Mm3").operated(target=target, step="day")
    model = hs.fit(daily_river(12))
    for _ in range(2):
        risk = hs.monte_carlo(model, scheme, traces=8, years=3, seed=1, checkpoint=tmp_path)
        assert risk.failure_by_month().iloc[:, 0].max() == pytest.approx(5 / 30)


def test_a_policy_follows_the_days_of_its_target(tmp_path):
    scheme, flows = hs.Reservoir(full_storage="900 Mm3").operated(target=PULSE), daily_river(12)
    found = hs.optimize(flows, scheme, traces=32, years=5, seed=1)
    hs.save(found, tmp_path / "policy.json")
    scheme = scheme.operated(policy=hs.load_policy(tmp_path / "policy.json"), step="day")
    expected = on_dates(dict(PULSE.yearly), DAYS).to_numpy() * 0.0864
    assert hs.simulate(scheme, steady(50))["release"][0] == pytest.approx(expected)


def test_traces_follow_the_dates_of_the_year_and_of_a_horizon():
    traces = hs.fit(daily_river(12)).generate(2, 4, seed=1, step="day")
    index = pd.date_range("2001-01-01", "2004-12-31")  # whose leap year is also the fourth
    by_day = on_dates(LICENCE | {"02-29": 1.0, "03-02": 2.0}, index)
    yearly = hs.Yearly(LICENCE | {"02-29": 1.0, "03-02": 2.0}, "m3/s")
    for flow in yearly, hs.Dated(by_day, "m3/s", on_traces="horizon"):
        asked = hs.simulate(town(flow), traces).deliveries(asked=True)["town"]
        assert asked[1].to_numpy() == pytest.approx(by_day.to_numpy())


def test_the_reservoirs_own_targets_add_up_by_day():
    by_day = on_dates(LICENCE, DAYS)
    for own in hs.Yearly(LICENCE, "m3/s"), hs.Dated(by_day, "m3/s"):
        nodes = [
            hs.Node(
                name=name,
                inflow="flow",
                reservoir=tank(9000).operated(month_length=None, target=target),
            )
            for name, target in [("a", own), ("b", "1 m3/s")]
        ]
        flows = hs.DailyRecord(pd.DataFrame({"flow": 0.0}, DAYS), "m3/s")
        run = hs.simulate(hs.System(nodes=nodes, step="day"), flows)
        assert run.network.spread(run.network.pattern) == pytest.approx(by_day.to_numpy() + 1)


def test_percentages_are_shares_of_full_storage_and_move_with_it():
    def ruled(full, unit, size):
        return tank(
            full,
            target="70 Mm3",
            upper_curve=monthly(unit, 70 * size, 95 * size),
            lower_curve=f"{5 * size} {unit}",
            bands=[{"below": f"{30 * size} {unit}", "factor": 0.8}],
        )

    flows, shares = record(seasonal_river(8)), ruled(400, "%", 1)
    for scheme, same in (shares, ruled(400, "Mm3", 4)), (shares.resized(2e8), ruled(200, "Mm3", 2)):
        expected = hs.simulate(same, flows)["storage"]
        assert hs.simulate(scheme, flows)["storage"] == pytest.approx(expected)
    with pytest.raises(hs.InputError, match="both as percentages, or neither"):
        shares.operated(lower_curve="9 Mm3").resized(2e8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": {"unit": "cfs", "yearly": {"15-09": 1}}}, "month and then the day"),
        ({"target": {"unit": "cfs", "yearly": {"02-30": 1}}}, "no date of the year"),
        ({"target": {"unit": "cfs", "yearly": {"4-1": 1, "04-01": 2}}}, "given twice"),
        ({"target": {"unit": "cfs", "yearly": {"04-01": "1 cfs"}}}, "needs a number"),
        ({"target": {"unit": "cfs", "yearly": {}}}, "a value from each date"),
        ({"target": {"unit": "cfs", "yearly": {"04-01": -1}}}, "negative"),
        ({"target": {"yearly": {"04-01": 1}}}, "target.unit"),
        ({"target": {"04-01": 1}}, "dates need their unit"),
        ({"target": {"unit": "ML", "yearly": {f"01-{d}": d for d in range(1, 32)}}}, "ML/day"),
        ({"upper_curve": "120%"}, "from 0 to 100%"),
        ({"upper_curve": {"unit": "%", "yearly": {"04-01": 9}, "growth": 0.1}}, "cannot grow"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(hs.InputError, match=message):
        tank(100, **keys)


def test_faults_of_some_days_are_found_on_those_days():
    curves = {"upper_curve": "50%", "lower_curve": hs.Yearly({"03-10": 60, "03-20": 0}, "%")}
    with pytest.raises(hs.InputError, match="2003-03, on day 10, lower_curve is above"):
        hs.simulate(town("1 m3/s").operated(**curves), steady(1))
    with pytest.raises(hs.InputError, match="on day 2, a dated flow or power is negative"):
        hs.simulate(town(dated([1, -1] + [1] * 729, "m3/s", "2003-01-01", "D")), steady(1))


def test_the_thames_with_lines_that_hold_through_each_month(public_data):
    """As pywr 1.31 counts them."""
    study = hs.load_study(public_data / "dams" / "thames")
    sloping, (hands_off, london) = study.reservoir.stages[0], study.reservoir.demands
    dates = [{f"{m}-01": v for m, v in enumerate(line.monthly, 1)} for line in sloping.below]
    stages = sloping.replace(below=[hs.Yearly(own, "%") for own in dates])
    demands = [hands_off, london.replace(flow=london.flow.replace(by=stages))]
    run = hs.simulate(study.reservoir.replace(stages=[stages], demands=demands), study.record)
    stage = run.stages()["restrictions"]
    assert [months_short(run)["London"], sum(stage > 0), sum(stage > 1)] == [43, 7025, 3006]


def test_conowingo_by_hours_with_the_dates_of_its_licence(public_data):
    """As a separate calculation counts them."""
    study = hs.load_study(public_data / "dams" / "conowingo")
    licence = hs.Yearly({"04-01": 10000, "05-01": 7500, "06-01": 5000, "09-15": 3500}, "cfs")
    run = hs.simulate(study.reservoir.operated(target=licence, step="hour"), study.record)
    assert (run.to_frame().deficit.resample("D").mean() > 1).sum() == 505
    assert run.performance()["mean_energy"] == pytest.approx(1642, abs=0.5)
