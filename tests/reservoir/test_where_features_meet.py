"""Short steps, part years, gaps and cached rules, each against a value worked out by hand."""

import types

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import column, dam, dated, record, tank

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
STEPS = pytest.mark.parametrize("step", ["month", "ten days", "day"])


def storages(*values):
    return hs.Monthly(unit="Mm3", monthly=values)


@STEPS
def test_a_lower_curve_is_reached_gradually(step):
    """The pool must gain 200 Mm3 in the 59 days of January and February."""
    curve = storages(200, 300, 400, 500, 600, 700, 600, 500, 400, 300, 200, 100)
    dam = hs.Reservoir(
        full_storage="1000 Mm3",
        initial_storage="100 Mm3",
        operation={"target": "20 m3/s", "lower_curve": curve},
    )
    firm = hs.firm_yield(dam.replace(step=step), record([100] * 12, "m3/s"))
    assert firm == pytest.approx(100 - 200 / (59 * 0.0864), rel=2e-5)


@STEPS
def test_an_upper_curve_is_followed_without_a_spill(step):
    curve = storages(900, 800, 700, 600, 500, 400, 500, 600, 700, 800, 900, 1000)
    dam = hs.Reservoir(
        full_storage="1000 Mm3",
        plant=hs.Plant(efficiency=1, head="100 m", max_discharge="100 m3/s"),
        operation={"target": "5 MW", "flood_release": "1000 m3/s", "upper_curve": curve},
    )
    measures = hs.simulate(dam.replace(step=step), record([50] * 12, "m3/s")).performance()
    assert measures["mean_energy"] == pytest.approx(0.981 * 50 * 8.76)
    assert measures["mean_spill"] == 0


@STEPS
def test_a_pool_that_stays_over_a_falling_line_is_never_cut(step):
    line = storages(*range(950, 300, -55))
    rule = {"target": "55 Mm3", "hedging": {"trigger": line, "factor": 0.5}}
    dam = hs.Reservoir(full_storage="1000 Mm3", operation=rule, step=step)
    assert not hs.simulate(dam.replace(initial_storage="951 Mm3"), record([0] * 11)).failed.any()


def test_sediment_settles_evenly_through_a_month():
    dam = hs.Reservoir(full_storage="100 Mm3", step="day", sediment="36.5 Mm3/year")
    assert hs.simulate(dam, record([0]), target="0 Mm3")["spill"][0] == pytest.approx(
        [36.5 / 12 / 31] * 31
    )


def test_annual_figures_are_of_whole_years():
    flows = record(([20] * 4 + [4] * 8) * 2 + [20] * 4, "m3/s")
    plant = hs.Plant(efficiency=1, head="100 m", max_discharge="15 m3/s")
    rule = {"target": "4.905 MW", "month_length": "30 day"}
    run = hs.simulate(hs.Reservoir(plant=plant, operation=rule), flows)
    got, gwh = run.performance(), 0.981 * 0.72  # from one m3/s for a month
    assert got["mean_energy"] == pytest.approx((4 * 15 + 8 * 4) * gwh)
    assert got["firm_energy"] == pytest.approx((4 * 5 + 8 * 4) * gwh)
    assert got["secondary_energy"] == pytest.approx(4 * 10 * gwh)
    assert got["spill_energy"] == pytest.approx(4 * 5 * gwh)
    assert got["mean_spill"] == pytest.approx(4 * 5 * 2.592)
    assert (got["annual_reliability"], got["time_reliability"]) == pytest.approx((0, 12 / 28))
    assert "of the 2 whole years, without the last 4 months" in run.summary().text[0]
    sized = hs.size_plant(run.reservoir, flows, discharges=["15 m3/s"]).to_frame().iloc[0]
    assert (sized["energy"], sized["exceeded"]) == pytest.approx((92 * gwh, 1 / 3))
    assert sized["capacity factor"] == pytest.approx(92 / 180)


def capacities(scheme, months):
    flows = hs.Ensemble(np.tile(months, (3, 1)).astype(float), "Mm3")
    return hs.monte_carlo(flows, scheme).dependable_capacity()["capacity [MW]"]


@STEPS
def test_a_filling_pool_has_its_lowest_head_at_the_start(step):
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [0, 100]))
    plant = hs.Plant(efficiency=1.0, tailwater="0 m", capacity="100 MW", max_discharge="100 m3/s")
    dam = hs.Reservoir(
        full_storage="100 Mm3", curve=curve, plant=plant, operation={"target": "10 Mm3"}, step=step
    )
    found = capacities(dam.replace(initial_storage="50 Mm3"), [50, 10, 0] + [10] * 9)
    assert list(found[:3]) == pytest.approx([0.981 * head for head in (50, 90, 80)])


@pytest.mark.parametrize(("canal", "megawatts"), [(None, 50), ("30 m3/s", 30 * 0.981)])
def test_a_lake_above_is_the_storage_of_a_plant(canal, megawatts):
    plant = hs.Reservoir(plant=hs.Plant(efficiency=1, head="100 m", capacity="50 MW"))
    lake = hs.Reservoir(full_storage="500 Mm3", operation={"max_release": canal})
    nodes = [
        hs.Node(name="lake", inflow="flow", reservoir=lake, flows_to="plant"),
        hs.Node(name="plant", reservoir=plant),
    ]
    system = hs.System(nodes=nodes, operation={"target": "10 MW"})
    assert list(capacities(system, [20] * 12)) == pytest.approx([megawatts] * 12)


def test_the_marks_say_whether_the_pool_is_under_or_at_them():
    flows = hs.Ensemble(np.tile([0.0, 0, 0, 200] + [10] * 8, (3, 1)), "Mm3")
    table = hs.monte_carlo(flows, tank(30, target="10 Mm3")).summary().tables["marks"].cells()
    assert table.iloc[:, :2].values.tolist() == [
        ["under full", "25"],
        ["down to dead storage", "8.33"],
    ]


def test_one_bad_month_is_named_and_is_not_called_typical():
    outflow = [10] * 33 + [100] + [10] * 26
    observed = hs.Observed(storage=dated([50] * 61, start="2000-12"), outflow=dated(outflow))
    summary = hs.replay(tank(100), record([10] * 60), observed).summary()
    assert "typically 0 Mm3 (the median). The worst, 2003-10, is out by 90." in summary.text[1]
    assert summary.facts["unbalanced_a_year"] == pytest.approx(-18)
    assert summary.facts["unbalanced_rms"] == pytest.approx(90 / np.sqrt(60))


@pytest.fixture
def gappy(tmp_path):
    """Loads a study whose observed days lack three outflows."""
    days = pd.period_range("2000-12-31", "2005-12-31", freq="D", name="date")
    table = pd.DataFrame({"storage [Mm3]": 50.0, "outflow [m3/s]": 10.0}, days)
    table.loc[
        pd.PeriodIndex(["2002-03-09", "2003-07-01", "2004-10-20"], freq="D"), "outflow [m3/s]"
    ] = None
    table.to_csv(tmp_path / "seen.csv")
    hs.save(record([10] * 60, "m3/s"), tmp_path / "flows.csv")

    def load(more):
        (tmp_path / "study.toml").write_text(
            'format = 1\n[inflow]\nfile = "flows.csv"\n[reservoir]\nfull_storage = "100 Mm3"\n'
            f'[observed]\nfile = "seen.csv"\nstorage = "storage"\noutflow = "outflow"\n{more}'
        )
        return hs.load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize(
    ("more", "months", "words"),
    [
        ("", 15, "Only 15 of 60 months are replayed"),
        ("max_missing_days = 3", 60, None),
        ('gaps = "interpolate"', 60, "lacks 3 months (2002-03, 2003-07, 2004-10). They are filled"),
    ],
)
def test_a_replay_says_what_it_drops_and_its_cures_work(gappy, more, months, words):
    study = gappy(more)
    summary = hs.replay(study.reservoir, study.record, study.observed).summary()
    assert summary.facts["months"] == months
    assert [words in warning for warning in summary.warnings] == [True] * bool(words)


def test_a_comparison_says_which_months_it_leaves_out(gappy):
    study = gappy("")
    run = hs.simulate(study.reservoir, study.record, target="10 m3/s")
    assert "They are left out" in hs.compare(run, study.observed).summary().warnings[-1]


def test_missing_days_of_an_amount_a_rate_and_a_state():
    days = dated(
        [*range(1, 29), np.nan, np.nan, 5], start="2001-04-01", freq="D", max_missing_days=2
    )
    april = [days.by_months(how).iloc[0] for how in ("mean", "total", "last")]
    assert april == pytest.approx([14.5, 30 * 14.5, 28])
    assert days.replace(max_missing_days=1).by_months("last").isna().all()


@pytest.mark.parametrize(("gaps", "filled"), [("mean", 2), ("interpolate", 5), ("longest", np.nan)])
def test_a_missing_month_is_filled_as_asked(gaps, filled):
    """The months beside the gap are each 3 over their calendar month's mean."""
    series = dated([*range(1, 13), 7, np.nan, 9], gaps=gaps).by_months("mean")
    assert series.iloc[13] == pytest.approx(filled, nan_ok=True)
    assert series.count() == (13 if gaps == "longest" else 15)


def test_monthly_means_say_which_months_they_lack():
    demand = dated([5] * 14 + [np.nan] + [5] * 9, on_traces="monthly means")
    run = hs.simulate(tank(100, target=demand), hs.Ensemble(np.full((2, 12), 9.0), "Mm3"))
    assert "for 1 month (2002-03). Its monthly means are made without it" in run.warnings[0]


def test_a_predictor_says_which_months_have_too_few_days():
    rain = pd.Series(1.0, pd.date_range("2001-01-01", "2001-12-31"), name="rain")
    rain["2001-03-01":"2001-03-10"] = np.nan
    flows = record([1] * 12)
    assert "too few readings in 1 month (2001-03)" in hs.Predictors(rain).unused(flows)[-1]
    assert hs.Predictors(rain, max_missing_days=10).to_frame()["rain"].count() == 12
    assert hs.Predictors(rain, max_missing_days=9).to_frame()["rain"].count() == 11


settings = types.ModuleType("settings")
CUTS = np.ones(2)


@numba.njit
def cut_of_helper():
    return settings.CUT


def from_everywhere():
    """Each of its three factors is reached in another way."""
    pair = (CUTS, CUTS)
    return lambda now: now.target * settings.CUT * cut_of_helper() * max([c[1] for c in pair])


def test_a_rule_is_compiled_again_when_what_it_refers_to_changes():
    settings.CUT = CUTS[1] = 1.0
    dam = tank(1000, target="64 Mm3", rule=from_everywhere())
    flows = hs.Ensemble(np.zeros((2, 12)), "Mm3")
    assert cut_of_helper() == 1
    risk = hs.monte_carlo(flows, dam)
    settings.CUT = CUTS[1] = 0.5
    assert hs.simulate(dam, flows)["release"][0, 0] == pytest.approx(8)
    assert risk.operating.ends[0, 0, 0] == pytest.approx(936e6)  # asked for after the change


def test_a_pool_above_its_curve_sends_nothing_to_an_intake_that_spills():
    """From 60, a flood of 100 less the turbines' 20 fills the pool and spills 40."""
    flooded = dam(plant={"max_discharge": f"{20 / 2.592} m3/s"}, upper_curve="60 Mm3")
    nodes = [
        hs.Node(
            name="dam",
            reservoir=flooded.replace(initial_storage="60 Mm3"),
            inflow="flow",
            flows_to="weir",
        ),
        hs.Node(name="weir"),
    ]
    system = hs.System(nodes=nodes, operation={"target": "10 Mm3", "month_length": "30 day"})
    month = hs.simulate(system, record([100])).to_frame("dam").iloc[0]
    assert month[["release", "spill", "storage"]].tolist() == pytest.approx([20, 40, 100])
