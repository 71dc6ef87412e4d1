"""Bands, gates, power pools, banks, sediment and rules of one's own: worked by hand."""

import pickle

import numpy as np
import pytest
from helpers import PER_MM3, box, column, megawatts, months_short, record, tank
from hypothesis import example, given, settings
from hypothesis import strategies as st
from slow_reservoir import described, random_case, random_rules

import hydrostoch as hs


def both_ways(reservoir, flows, **options):
    """The reservoir alone, and under a joint target beside an idle plant."""
    idle = hs.Reservoir(full_storage="0 Mm3", plant=hs.Plant(efficiency=0.9, head="1 m"))
    system = hs.System(
        nodes=[
            hs.Node(name="dam", reservoir=reservoir.operated(target=None), inflow="flow"),
            hs.Node(name="idle", reservoir=idle, inflow={"flow": 0}),
        ],
        operation=hs.Operation(target=reservoir.operation.target),
    )
    return hs.simulate(reservoir, flows).to_frame(), hs.simulate(system, flows).to_frame("dam")


BANDS = [
    {"below": "30 Mm3", "target": "4 Mm3"},
    {"below": "106.5 m", "factor": 0.5},
    {"above": "100 Mm3", "factor": 1.5},
]


def test_the_outermost_band_sets_the_release():
    for run in both_ways(box(target="20 Mm3", bands=BANDS), record([0] * 6)):
        assert run.release.tolist() == pytest.approx([30, 20, 10, 10, 10, 4], abs=1e-6)


def test_a_cut_is_a_failure_and_a_band_below_never_raises_the_release():
    reservoir = box(target="20 Mm3", bands=BANDS)
    assert hs.simulate(reservoir, record([0] * 4)).failed[0].tolist() == [False, False, True, True]
    low = reservoir.replace(initial_storage="20 Mm3")
    assert hs.simulate(low, record([0]), target="3 Mm3")["release"][0, 0] == pytest.approx(3)
    assert hs.firm_yield(low, record([0, 0])) == pytest.approx(4, rel=1e-4)


def test_bands_that_are_judged_once_a_year_hold_until_the_next():
    reservoir = box(
        target="10 Mm3", bands=[{"below": "85 Mm3", "factor": 0.5}], bands_month="April"
    )
    flows = record([0] * 4 + [100] * 12)
    assert hs.simulate(reservoir, flows)["release"][0] == pytest.approx([10] * 3 + [5] * 12 + [10])


def test_hedging_is_one_band():
    flows = record([5, 0, 0, 40, 0, 0, 0])
    hedged = box(target="9 MW", hedging={"trigger": "60 Mm3", "factor": 0.6})
    banded = box(target="9 MW", bands=[hs.Band(below="60 Mm3", factor=0.6)])
    assert hs.simulate(hedged, flows).failed.any()
    assert hs.simulate(hedged, flows).to_frame().equals(hs.simulate(banded, flows).to_frame())


@pytest.mark.parametrize("target", ["10 Mm3", "1 MW"])
def test_gates_draw_the_pool_to_the_upper_curve_up_to_their_flow(target):
    plant = {"max_discharge": f"{20 * PER_MM3} m3/s"}
    reservoir = box(200, target, plant, upper_curve="100 Mm3", flood_release="70 Mm3")
    for run in both_ways(reservoir.replace(initial_storage="100 Mm3"), record([50, 120, 40, 30])):
        assert run.storage.tolist() == pytest.approx([100, 150, 120, 100])
        assert run.release.tolist() == pytest.approx([20] * 4)
        assert run.spill.tolist() == pytest.approx([30, 50, 50, 30])


def test_a_pool_above_its_curve_is_warned_of():
    plant = {"max_discharge": f"{20 * PER_MM3} m3/s"}
    reservoir = box(200, "10 Mm3", plant, upper_curve="100 Mm3").replace(initial_storage="100 Mm3")
    flows = record([50, 30, 0, 0])  # it ends them at 130, 140, 120 and 100
    (warning,) = hs.simulate(reservoir, flows).warnings
    assert "in 3 months, by up to 40 Mm3" in warning
    assert "flood_release" in warning
    assert not hs.simulate(reservoir.operated(flood_release="90 Mm3"), flows).warnings


def test_without_a_plant_the_gates_are_limited_too():
    reservoir = tank(200, target="10 Mm3", upper_curve="100 Mm3", flood_release="40 Mm3")
    assert hs.simulate(reservoir, record([0] * 3))["storage"][0] == pytest.approx([160, 120, 100])


@pytest.mark.parametrize("target", ["30 Mm3", "20 MW"])
def test_the_greatest_release_holds_but_in_a_flood(target):
    reservoir = box(200, target, max_release="15 Mm3", upper_curve="170 Mm3")
    for run in both_ways(reservoir, record([0] * 3)):
        assert run.release.tolist() == pytest.approx([15, 15, 15])
    for run in both_ways(reservoir.operated(flood_release="25 Mm3"), record([0] * 3)):
        assert run.release.tolist() == pytest.approx([25, 15, 15])


def test_a_plant_does_not_shut_down_in_a_flood_that_meets_its_target():
    """The greatest release gives under 3 MW, but the flood of 40 passes at a head of 60 m."""
    rules = {"max_release": "15 Mm3", "flood_release": "50 Mm3", "upper_curve": "100 Mm3"}
    reservoir = box(200, "5 MW", shortage="shutdown", **rules).replace(initial_storage="100 Mm3")
    run = hs.simulate(reservoir, record([40, 0])).to_frame()
    assert run.power.tolist() == pytest.approx([megawatts(40, 60), 0])
    assert run.release.tolist() == pytest.approx([40, 0])


def test_the_plant_stops_under_its_least_level_while_water_passes():
    reservoir = box(target="30 Mm3", plant={"min_level": "105 m"})
    for run in both_ways(reservoir, record([0, 0, 60])):
        assert run.release.tolist() == pytest.approx([30, 30, 30])
        assert run.power.tolist() == pytest.approx([megawatts(30, 58.5), 0, megawatts(30, 55.5)])


def test_a_power_target_never_draws_under_the_least_level():
    reservoir = box(target="50 MW", plant={"min_level": "105 m"}, withdrawal="5 Mm3")
    reservoir = reservoir.operated(priority=["target", "withdrawal"])
    for run in both_ways(reservoir, record([0, 0])):
        assert run.storage.tolist() == pytest.approx([50, 45])
        assert run.power.tolist() == pytest.approx([megawatts(50, 57.5), 0])


def test_availability_scales_the_generator_and_the_turbines():
    months = [1, 0.5, 0] + [1] * 9
    flows = record([100] * 3)
    for run in both_ways(box(100, "8 MW", {"capacity": "10 MW", "availability": months}), flows):
        assert run.power.tolist() == pytest.approx([8, 5, 0], abs=1e-6)
    narrow = {"max_discharge": f"{40 * PER_MM3} m3/s", "availability": "75%"}
    assert hs.firm_power(box(plant=narrow), flows) == pytest.approx(megawatts(30, 60), rel=1e-4)


def test_head_loss_as_a_percentage_and_station_use():
    plant = {"head_loss": "2%", "station_use": "1%", "capacity": "10 MW"}
    run = hs.simulate(box(target="30 Mm3", plant=plant), record([30]))
    assert run["head"][0, 0] == pytest.approx(0.98 * 60)
    assert run["power"][0, 0] == pytest.approx(0.99 * megawatts(30, 0.98 * 60))
    assert hs.firm_power(box(plant=plant), record([500])) == pytest.approx(9.9)
    fixed = tank(0).replace(plant=hs.Plant(efficiency=0.9, head="40 m", head_loss="5%"))
    assert hs.simulate(fixed, record([30]))["power"][0, 0] == pytest.approx(megawatts(30, 38))


def test_the_banks_give_and_take_a_share_of_each_change():
    reservoir = box(target="25 Mm3").replace(bank_storage=0.25)
    for run in both_ways(reservoir, record([0, 0, 50])):
        assert run.storage.tolist() == pytest.approx([80, 60, 80])
        assert run.bank.tolist() == pytest.approx([-5, -5, 5])
    assert hs.firm_yield(reservoir, record([0] * 5)) == pytest.approx(25, rel=1e-4)


@pytest.mark.parametrize("sediment", ["12 Mm3", "12 Mm3/year", "12%"])
def test_sediment_displaces_water(sediment):
    """A full pool spills 1 Mm3 a month. In one half full, the level rises as if 50 were 50 / 0.99."""
    reservoir = box().replace(sediment=sediment)
    run = hs.simulate(reservoir, record([0] * 24)).to_frame()
    assert run.storage.tolist() == pytest.approx(99 - np.arange(24))
    assert run.spill.tolist() == pytest.approx([1] * 24)
    half = hs.simulate(reservoir.replace(initial_storage="50 Mm3"), record([0])).to_frame().iloc[0]
    assert (half.storage, half.level) == pytest.approx((50, 100 + 5 / 0.99))


def test_a_pool_that_silts_up_is_run_of_river_and_says_so():
    run = hs.simulate(box(target="10 Mm3").replace(sediment="50%"), record([10] * 30 + [4]))
    assert run["release"][0, -1] == pytest.approx(4, abs=1e-6)
    assert "Sediment fills the reservoir after 1.9 years" in run.warnings[0]


def test_a_rule_of_ones_own_sees_the_date_the_pool_and_past_inflows():
    def rule(now):
        if now.month == 3 and now.year == 2001:
            return now.level - 100
        return now.target / 2 + 0.1 * now.storage + now.inflows[:2].sum() / PER_MM3

    expected = [5 + 10 + 4, 5 + 8.3 + 4, 6.97, 5 + 6.873 + 10]
    for run in both_ways(box(target="10 Mm3", rule=rule), record([2, 4, 6, 8])):
        assert run.release.tolist() == pytest.approx(expected)


def test_a_rule_of_ones_own_runs_by_days_and_in_monte_carlo(rihand):
    def passing(now):
        return now.inflow * (now.day > 1)

    pond = hs.Reservoir(full_storage="1000 Mm3").operated(target="0 m3/s", rule=passing)
    daily = hs.System(nodes=[hs.Node(name="a", reservoir=pond)], step="day")
    run = hs.simulate(daily, record([10, 20], "m3/s")).to_frame("a")
    assert run.release.iloc[30:34].tolist() == pytest.approx(np.array([10, 0, 20, 20]) * 0.0864)

    edge = 4.0
    banded = rihand.reservoir.operated(bands=[{"below": "4 MAF", "factor": 0.5}])
    ruled = rihand.reservoir.operated(rule=lambda now: now.target / (1 + (now.storage < edge)))
    model = hs.fit(rihand.record)
    ours, theirs = (hs.monte_carlo(model, r, traces=200, seed=1) for r in (ruled, banded))
    assert ours.firm == pytest.approx(theirs.firm, rel=1e-4)
    assert ours.to_frame().failed_months.equals(theirs.to_frame().failed_months)


def test_a_checkpoint_notices_a_changed_rule(rihand, tmp_path):
    def run(cut):
        reservoir = rihand.reservoir.operated(rule=lambda now: cut * now.target)
        stop = lambda *_: (_ for _ in ()).throw(KeyboardInterrupt)  # noqa: E731
        hs.monte_carlo(hs.fit(rihand.record), reservoir, seed=1, checkpoint=tmp_path, progress=stop)

    with pytest.raises(KeyboardInterrupt):
        run(1.0)
    with pytest.raises(hs.InputError, match="other inputs"):
        run(1.1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda now: now.storrage, "cannot be compiled.*storrage"),
        (lambda now: pickle.dumps(now), "cannot be compiled"),
        (lambda now: -1.0 if now.month == 2 else 1.0, "negative or undefined answer, in 2001-02"),
        (lambda now: now.inflows[10 + now.month], "raised an error.*2001-02"),
    ],
)
def test_a_faulty_rule_is_refused(rule, message):
    with pytest.raises(hs.InputError, match=message):
        hs.simulate(box(target="1 Mm3", rule=rule), record([1, 1, 1]))


def test_an_area_may_be_a_polynomial_in_level():
    """A = 2 (H - 100) km2 is 10 km2 at 105 m."""
    keys = {"storage": column("Mm3", [0, 25, 100]), "level": column("m", [100, 105, 110])}
    area = hs.Column(unit="km2", polynomial=[-200, 2], of="level")
    assert hs.StorageCurve(**keys, area=area).table()[2] == pytest.approx([0, 10e6, 20e6])
    assert not hs.StorageCurve(**keys, area=area).warnings()
    (warning,) = hs.StorageCurve(**keys, area=column("ha", [0, 10, 20])).warnings()
    assert "averages 10 ha, but its storages and levels imply 1000" in warning


def test_a_small_dip_in_a_polynomial_is_flattened():
    """100 - 0.004 Q + 0.0001 Q^2 is 4 cm under its start at 20 m3/s, and back at 40."""
    flows = hs.Column(unit="m3/s", range=[0, 128])
    level = hs.Column(unit="m", polynomial=[100, -0.004, 0.0001])
    rating = hs.TailwaterCurve(discharge=flows, level=level)
    assert np.interp([20, 100], *rating.table()) == pytest.approx([100, 100.6])
    assert "dips by 0.04 m" in rating.warnings()[0]
    with pytest.raises(hs.InputError, match=r"falls by 0\.4 m"):
        rating.replace(level=level.replace(polynomial=[100, -0.04, 0.001]))


def test_none_gives_a_key_its_default(rihand):
    dry = rihand.reservoir.replace(evaporation=None)
    assert not hs.simulate(dry, rihand.record)["evaporation"].any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: box(flood_release="1 m3/s"), "flood_release: the gates draw the pool to upper"),
        (lambda: box(bands=[{"below": "1 Mm3"}]), r"bands\.1\.factor: give this or a target"),
        (lambda: box(bands=[{"below": "1 Mm3", "factor": 2}]), "at most 1 in a band below"),
        (lambda: box(bands=[{"below": "300 Mm3", "factor": 0.5}]), "between dead and full"),
        (lambda: box(bands=[{"below": "1 Mm3", "target": "1 MW"}]), "both be power"),
        (lambda: box(bands=[BANDS[1], {"above": "9 Mm3", "factor": 2}]), "inside a band below"),
        (lambda: box(bands_month=3), "no bands to judge"),
        (lambda: box(rule="import os"), "never runs code"),
        (lambda: box(max_release="1 m3/s", minimum_flow="2 m3/s"), "above max_release"),
        (
            lambda: box(upper_curve="9 Mm3", max_release="2 m3/s", flood_release="1 m3/s"),
            "under max_release",
        ),
        (lambda: box(plant={"min_level": "150 m"}), "min_level: this is above full storage"),
        (lambda: box(plant={"min_level": "15 m"}), "15 m lies beyond the curve"),
        (lambda: box(plant={"availability": 0.9}), "share of capacity and max_discharge"),
        (lambda: box(plant={"availability": 90, "capacity": "1 MW"}), "for 90% write 0.9"),
        (lambda: box(plant={"availability": "120%", "capacity": "1 MW"}), "cannot exceed 100%"),
        (lambda: box(plant={"head_loss": "100%"}), "leaves no head"),
        (lambda: box(plant={"station_use": 1}), "leaves no output"),
        (lambda: box().replace(bank_storage=8), "for 8% write 0.08"),
        (lambda: box().replace(sediment="100 Mm3"), "within a year"),
    ],
)
def test_what_is_impossible_is_refused(make, message):
    with pytest.raises(hs.InputError, match=message):
        hs.simulate(make(), record([1]))


def random_dam(seed):
    """Each of the newer keys is there half the time, beside the older rules."""
    case, rng = random_case(seed), np.random.default_rng([seed, 2])
    rules = random_rules(case, seed)
    rules.pop("hedging", None)

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.5}

    def pool(low, high):
        return f"{case.dead + rng.uniform(low, high) * (case.full - case.dead)} Mm3"

    bands = [
        {"below": pool(0, 0.5), "factor": 0.8},
        {"below": pool(0, 0.3), "target": "3 MW"},
        {"above": pool(0.6, 1), "factor": 1.2},
    ]
    rules |= some(bands=bands, max_release=f"{rng.uniform(20, 60)} m3/s")
    rules |= some(flood_release=f"{rng.uniform(60, 200)} m3/s") if "upper_curve" in rules else {}
    rules |= some(bands_month=4) if "bands" in rules else {}
    dam = described(case, **rules)
    plant = some(min_level=pool(0, 0.4), availability=rng.uniform(0.3, 1, 12), station_use=0.02)
    losses = some(bank_storage=0.1, sediment=f"{rng.uniform(0, 8)}%", seepage_share=0.01)
    return dam.replace(plant=dam.plant.replace(**plant), **losses), record(case.inflow)


OUT = ["evaporation", "seepage", "withdrawal", "release", "outlet", "spill", "outflow", "bank"]


@given(st.integers(0, 10**9))
@example(38865)  # a flood meets a target that is all or nothing
@settings(max_examples=80)
def test_every_key_conserves_water_and_keeps_its_limit(seed):
    dam, flows = random_dam(seed)
    run, rule = hs.simulate(dam, flows).to_frame(), dam.operation
    gain = np.diff(run.storage, prepend=dam.initial / 1e6)
    assert np.abs(run.inflow - run.filter(OUT).sum(axis=1) - gain).max() < 1e-9 * dam.full / 1e6
    least = np.interp(dam.power_pool, *dam.table()[:2])
    assert not run.power[run.level < least].any()
    if rule.max_release and not rule.flood_release:
        assert run.release.max() * PER_MM3 <= float(rule.max_release.split()[0]) * (1 + 1e-9)
    firm = hs.firm_power(dam, flows)
    assert not hs.simulate(dam, flows, firm).failed.any()
    idle, beyond = (hs.simulate(dam, flows, mw) for mw in (0, max(firm * (1 + 2e-5), 1e-6)))
    assert beyond.failed.any() or (months_short(beyond) > months_short(idle)).any()


@given(st.integers(0, 10**9), st.sampled_from(["month", "ten days"]), st.booleans())
@settings(max_examples=60)
def test_every_key_conserves_water_in_a_system(seed, step, joint):
    (upper, flows), (lower, _) = random_dam(seed), random_dam(seed + 1)
    upper, lower = (dam.operated(month_length=None) for dam in (upper, lower))
    nodes = [
        hs.Node(name="upper", reservoir=upper, inflow="flow", flows_to="lower"),
        hs.Node(name="lower", reservoir=lower, inflow={"flow": 0.3}),
    ]
    system = hs.System(nodes=nodes, step=step, operation={"target": "25 MW" if joint else None})
    run = hs.simulate(system, flows).to_frame()
    gain = np.diff(run.storage, prepend=system.initial / 1e6)
    assert np.abs(run.inflow - run.filter(OUT).sum(axis=1) - gain).max() < 1e-9 * system.full / 1e6


def test_sizing_names_what_limits_a_yield_that_has_stopped_rising():
    """Held to 60 Mm3, the pool gives 10 a month through six dry months, whatever its capacity."""
    reservoir = box(200, "20 Mm3", upper_curve="60 Mm3", flood_release="1000 Mm3")
    text = " ".join(hs.size(reservoir, record(([100] * 6 + [0] * 6) * 3)).summary().text)
    assert "does not rise from 100.0 to 400.0 Mm3. What limits it is the upper rule curve" in text
    assert "More storage would not help" in text
    assert "Extend the curve" not in text
    assert "rule curves and bands stay at their storages" in text
    small = box(500, "20 MW", {"capacity": "3 MW"})
    assert "the size of the plant" in " ".join(hs.size(small, record([50] * 24)).summary().text)


def test_the_critical_period_begins_at_the_last_refill_though_the_pool_silts():
    flows = record([50] * 30 + [0] * 6 + [50] * 12)
    risk = hs.monte_carlo(
        hs.Ensemble([flows.values], "Mm3"), box(target="9 Mm3").replace(sediment="5%"), record=flows
    )
    assert risk.baseline.critical_period == ("2003-07", "2003-12")
