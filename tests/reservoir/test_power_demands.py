"""Power as a demand on a group of plants, worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import PER_MM3, box, dated, monthly, record, seasonal_river
from small_rivers import node, plant, river, taken

import hydrostoch as hs

ONE = 9810 * 100 * PER_MM3 / 1e6  # the MW that 1 Mm3 a month gives through 100 m
DRY = record(np.zeros(10))


def power(name, units, plants=(), priority=1):
    return hs.Demand(name=name, power=f"{units * ONE!r} MW", plants=plants, priority=priority)


def cascade(*demands, **operation):
    """A store of 100 Mm3 above two plants. Each Mm3 gives 1 unit at A, and 0.5 at B."""
    nodes = (
        node("store", 100, "A", "flow"),
        node("A", 0, "B", plant=plant(100)),
        node("B", 0, plant=plant(50)),
    )
    return river(*nodes, demands=demands, **operation)


def alone(*demands, **operation):
    return node(
        "A", 100, plant=plant(100), operation={"month_length": "30 day"} | operation
    ).reservoir.replace(demands=demands)


@pytest.mark.parametrize(("plants", "worth"), [("A", 1), ("B", 0.5), (["B", "A"], 1.5), ((), 1.5)])
def test_storage_upstream_is_released_for_the_plants_that_are_named(plants, worth):
    scheme = cascade(power("grid", 3, plants))
    run = hs.simulate(scheme, DRY)
    assert run["storage"][0] == pytest.approx(100 - 3 / worth * np.arange(1, 11))
    assert run.deliveries()["grid"].to_numpy() == pytest.approx(3 * ONE)
    assert run.deliveries().attrs["units"] == {"grid": "MW"}
    assert hs.firm_power(scheme, DRY, demand="grid") == pytest.approx(10 * worth * ONE, rel=1e-3)


def test_a_plant_divides_its_output_by_priority_and_among_equals_in_proportion():
    # 15 a month for six months leaves 10 for the seventh.
    ranked = hs.simulate(alone(power("a", 9), power("b", 6, priority=2)), DRY)
    assert ranked.deliveries().iloc[5:8].to_numpy() / ONE == pytest.approx(
        np.array([[9, 6], [9, 1], [0, 0]]), abs=1e-6
    )
    equal = hs.simulate(alone(power("a", 9), power("b", 6)), DRY)
    assert equal.deliveries().iloc[6].to_numpy() / ONE == pytest.approx([6, 4])
    measures = ranked.performance()
    assert measures["energy_reliability"] == pytest.approx(100 / 150)
    assert measures["firm_energy"] == pytest.approx(measures["mean_energy"])


def test_a_promise_costs_no_senior_its_power():
    # The smelter needs 4 Mm3 a month through B. All 10 give 15 units, of which it takes 2.
    scheme = cascade(power("smelter", 2, "B"), power("grid", 1, priority=2))
    assert hs.firm_power(scheme, DRY, demand="grid") == pytest.approx(13 * ONE, rel=1e-3)
    # What the town takes passes no plant, so it may have the 60 Mm3 that the smelter leaves.
    scheme = cascade(power("smelter", 2, "B"), taken("town", 1, "store", 2))
    assert hs.firm_yield(scheme, DRY) == pytest.approx(6, rel=1e-3)
    # The town takes 9 Mm3 before the last month, which leaves 91 to pass B.
    assert hs.firm_power(scheme, DRY) == pytest.approx(4.55 * ONE, rel=1e-3)


def test_a_senior_power_that_asks_only_later_still_limits_a_promise():
    late = hs.Demand(name="pumps", power=monthly("MW", *[0] * 9, 40 * ONE, 0, 0))
    scheme = alone(late, taken("town", 1, priority=2))
    # Nine drafts must leave the 40 Mm3, and the tenth must be met too.
    assert hs.firm_yield(scheme, DRY, demand="town") == pytest.approx(6, rel=1e-3)


def test_foresight_leaves_a_senior_its_power():
    """The flood at the end cannot help, so the bound is again 15 units, less 2."""
    scheme = cascade(power("smelter", 2, "B"), power("grid", 1, priority=2))
    flows = record([0] * 10 + [500] * 2)
    sizing = hs.size(scheme, flows, capacities=["100 Mm3"])
    assert sizing.summary().facts["foresight_firm_power"] == pytest.approx(13 * ONE, rel=2e-3)


def test_a_target_is_asked_for_on_top_of_the_demands():
    assert hs.firm_power(alone(power("a", 4), target="1 MW"), DRY) == pytest.approx(
        6 * ONE, rel=1e-3
    )


def test_targets_are_short_ways_to_write_demands():
    flows = record(0.3 * seasonal_river(6))

    def pair(own=(None, None), **keys):
        nodes = [
            hs.Node(name="A", reservoir=box(200, own[0]), inflow="flow", flows_to="B"),
            hs.Node(name="B", reservoir=box(80, own[1]), flows_to="gauge"),
            hs.Node(name="gauge"),
        ]
        return hs.System(nodes=nodes, **keys)

    town = taken("town", 5, "B")
    grid = hs.Demand(name="grid", power="13 MW", priority=2)
    own = [grid.replace(name=n, power=p, plants=n) for n, p in (("A", "8 MW"), ("B", "5 MW"))]
    for short, long in (
        (pair(demands=[town], operation={"target": "13 MW"}), pair(demands=[town, grid])),
        (pair(("8 MW", "5 MW"), demands=[town]), pair(demands=[town, *own])),
    ):
        first, second = (hs.simulate(each, flows) for each in (short, long))
        assert 0 < first.performance()["time_reliability"] < 1
        pd.testing.assert_series_equal(first.performance(), second.performance(), rtol=1e-12)
        for name in "AB":
            pd.testing.assert_frame_equal(
                first.to_frame(name), second.to_frame(name), check_exact=True
            )
    one = box(200, None).replace(demands=[grid])
    pd.testing.assert_frame_equal(
        hs.simulate(one, flows).to_frame(), hs.simulate(box(200, "13 MW"), flows).to_frame()
    )
    assert hs.firm_power(one, flows) == hs.firm_power(box(200), flows)


def test_a_power_may_be_dated_or_staged():
    by_date = hs.Demand(name="grid", power=dated(ONE * np.arange(10), "MW"))
    assert hs.simulate(alone(by_date), DRY)["release"][0] == pytest.approx(np.arange(10))
    low = hs.Stages(name="low", below=["50%"])
    staged = hs.Demand(name="grid", power=hs.Staged(by=low, values=[f"{20 * ONE} MW", f"{ONE} MW"]))
    run = hs.simulate(alone(staged), DRY)
    assert run["release"][0] == pytest.approx([20] * 3 + [1] * 7)
    assert not run.failed.any()


@pytest.mark.parametrize("inflow", [0, 200])
def test_a_limit_holds_although_the_plants_give_a_surplus(inflow):
    grid = hs.Demand(name="grid", power="3 MW", limit="2 MW")
    for scheme in (alone(grid, secondary=True), cascade(grid)):
        run = hs.simulate(scheme, record([inflow] * 3))
        assert run.deliveries()["grid"].to_numpy() == pytest.approx(2)
        assert run.failed.all()


def test_only_a_pool_that_serves_a_power_is_kept_at_its_least_level():
    # The plants stop under 40 Mm3. B serves no power, so its supply may empty it.
    dam = box(100, None, {"min_level": "104 m"})
    nodes = [
        hs.Node(name="A", reservoir=dam, inflow="flow"),
        hs.Node(name="B", reservoir=dam.operated(target="20 Mm3"), inflow="flow"),
    ]
    grid = hs.Demand(name="grid", power="5 MW", plants="A")
    run = hs.simulate(hs.System(nodes=nodes, demands=[grid]), DRY)
    assert [run.to_frame(n)["storage"].iloc[-1] for n in "AB"] == pytest.approx([40, 0], abs=1e-6)
    held = dam.replace(demands=[grid.replace(priority=2)]).operated(target="20 Mm3", priority=1)
    with pytest.raises(hs.InputError, match=r'ranks above "grid".*min_level'):
        hs.simulate(held, DRY)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "flow: give this, .* or a power"),
        ({"power": "1 MW", "flow": "1 m3/s"}, "power: give this or flow"),
        ({"power": "1 m3/s"}, "power: "),
        ({"flow": "1 m3/s", "plants": "A"}, "plants: this goes with a power"),
        ({"power": "1 MW", "taken_from": "A"}, "taken_from: this goes with a flow"),
        ({"power": "1 MW", "plants": ["A", "A"]}, 'plants: "A" is named twice'),
        ({"power": "1 MW", "plants": "C"}, 'demands.grid.plants: there is no "C"'),
        ({"power": "1 MW", "plants": "store"}, 'demands.grid.plants: "store" has no plant'),
    ],
)
def test_a_fault_names_its_key(keys, message):
    with pytest.raises(hs.InputError, match=message):
        cascade(hs.Demand(name="grid", **keys))


def test_a_question_of_the_wrong_kind_is_refused():
    scheme = alone(power("grid", 1), taken("town", 1))
    for ask, message in (
        (lambda: scheme.replace(plant=None), "grid.power: a power needs a plant"),
        (lambda: hs.firm_yield(scheme, DRY, demand="grid"), "Use firm_power"),
        (lambda: hs.firm_power(scheme, DRY, demand="town"), "Use firm_yield"),
        (lambda: hs.simulate(scheme.operated(demand="grid"), DRY, target="1 Mm3"), "not a flow"),
        (lambda: hs.derive_rule_curves(scheme, DRY), 'a demand for power: "grid"'),
    ):
        with pytest.raises(hs.InputError, match=message):
            ask()


def test_a_checkpoint_knows_the_plants(tmp_path, monkeypatch):
    monkeypatch.setattr("hydrostoch.risk.execution.SAVE_SECONDS", -1)
    model = hs.fit(record(seasonal_river(20)))

    def risk(plants):
        scheme = cascade(power("grid", 20, plants))
        return hs.monte_carlo(model, scheme, traces=32, years=2, seed=1, checkpoint=tmp_path / "c")

    assert risk("A").firm_power() == risk("A").firm_power()
    with pytest.raises(hs.InputError, match="reservoir"):
        risk("B")


STUDY = """
format = 1
[inflow]
file = "flows.csv"
unit = "Mm3"
[[reservoirs]]
name = "A"
full_storage = "400 Mm3"
inflow = "flow"
flows_to = "B"
plant = { efficiency = 0.9, head = "100 m" }
[[reservoirs]]
name = "B"
plant = { efficiency = 0.9, head = "50 m" }
[[demands]]
name = "town"
flow = "5 Mm3"
taken_from = "A"
[[demands]]
name = "grid"
power = { unit = "MW", monthly = [30, 30, 30, 30, 30, 30, 35, 35, 35, 35, 35, 35] }
plants = ["A", "B"]
priority = 2
"""


def test_the_verbs_take_a_demand_for_power(cli, tmp_path):
    record(seasonal_river(20)).to_frame().to_csv(tmp_path / "flows.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    few = "--traces", "40", "--seed", "1"

    def answer(verb, *words):
        code, out, error = cli(verb, "study.toml", *words)
        assert code == 0, error
        return out

    assert "firm_power" not in json.loads(answer("reliability", *few, "--years", "5", "--json"))
    named = "--demand", "grid", *few
    assert 'promised to "grid"' in answer("reliability", *named, "--years", "5")
    assert 'to "grid"' in answer("size", "--demand", "grid", "--traces", "0", "--vary", "A")
    assert 'committed to "grid"' in answer("outlook", *named, "--storage", "A=300")
    assert 'The demand "grid" is' in answer("schedule")
