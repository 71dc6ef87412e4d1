"""Every question that can be asked honours demands, stages and routes, or refuses by name."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import PER_MM3, daily_river, dated, record, seasonal_river, tank
from small_rivers import DROUGHT, kept, node, plant, river, staged_pair, taken

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
DRY = record(np.zeros(12))
# Of 120 Mm3 in a dry year, the fish need 12 x 3, of which the town gives back a half of its own.
TOWN = taken("town", 5, "dam", 2, returns_to="weir", returned=0.5)
VALLEY = river(
    node("dam", 120, "weir", "flow"), node("weir"), demands=[kept("fish", 3, "weir"), TOWN]
)
SLOWER = VALLEY.replace(demands=[kept("fish", 8, "weir"), TOWN])  # x + (8 - x / 2) = 10


def test_reliability_promises_the_demand_that_is_named():
    traces = hs.Ensemble(np.zeros((4, 12)), "Mm3")
    risk = hs.monte_carlo(traces, SLOWER)
    assert risk.firm_yield(0.5) == pytest.approx(4, rel=2e-5)
    # At 5 they need 10.5 a month, and the last has only 4.5.
    assert risk.demands()["time_reliability"].to_dict() == pytest.approx(
        {"fish": 11 / 12, "town": 11 / 12}
    )
    # The town goes on taking 5 and giving back 2.5, until the fish need it all.
    fish = hs.monte_carlo(traces, SLOWER.operated(demand="fish")).firm_yield(0.5)
    assert fish == pytest.approx((120 - 11 * 2.5) / 12, rel=2e-5)


def test_sizing_holds_water_for_the_demands_above():
    assert hs.required_capacity(SLOWER, DRY, vary="dam") == pytest.approx(12 * 10.5, rel=1e-4)


def test_a_reservoir_with_stages_can_be_sized():
    """Under half full it gives 5 and not 10. Of 75, that is four months at 10, and seven at 5."""
    low = hs.Stages(name="low", below=["50%"])
    dam = tank(100).replace(demands=[taken("town", hs.Staged(by=low, values=["10 Mm3", "5 Mm3"]))])
    assert hs.required_capacity(dam, record(np.zeros(11))) == pytest.approx(75, rel=1e-4)


def test_the_bound_of_foresight_keeps_the_demands_above():
    risk = hs.monte_carlo(hs.Ensemble(np.zeros((4, 12)), "Mm3"), SLOWER, record=DRY)
    assert risk.summary().facts["foresight_firm_yield"] == pytest.approx(4, rel=1e-4)


def test_an_outlook_commits_what_the_demands_above_leave():
    seen = hs.outlook(SLOWER, hs.Ensemble(np.zeros((40, 12)), "Mm3"), {"dam": "108 Mm3"})
    assert seen.commitment() == pytest.approx(2, rel=1e-4)
    assert list(seen.summary().tables["demands"].frame.index) == ["fish", "town"]


def test_a_plan_shares_out_what_the_demands_above_leave():
    got = hs.plan(SLOWER, DRY, "supply", end_storage={"dam": "0 Mm3"}).deliveries()
    assert got.mean().to_dict() == pytest.approx({"fish": 8, "town": 4}, abs=1e-3)
    assert got.town.to_numpy() == pytest.approx(4, abs=0.02)


def test_a_plan_provides_for_the_stages_that_it_brings():
    got = hs.plan(
        staged_pair(), record(np.zeros(6)), "supply", end_storage={"A": "0 Mm3", "B": "0 Mm3"}
    )
    assert got.deliveries().city.tolist() == pytest.approx([20, 20, 20, 10, 5, 5], abs=1e-3)


def test_a_plan_for_energy_keeps_to_the_canal():
    lake = node(
        "lake", 100, "station", "flow", spills_to="end", operation={"max_release": "20 Mm3"}
    )
    system = river(lake, node("station", to="end", plant=plant(100)), node("end"))
    best = hs.plan(system, record([50, 50]), "energy")
    assert best.to_frame("station")["power"].to_numpy() == pytest.approx(20 * PER_MM3 * 0.981)


def test_a_policy_hedges_the_promised_demand_and_no_other():
    dam = tank(300).replace(demands=[kept("fish", 10, "dam"), taken("town", 110, priority=2)])
    flows = record(seasonal_river(30))
    policy = hs.optimize(flows, dam, seed=1, traces=32, years=10)
    plain, hedged = (
        hs.simulate(each, flows).deliveries() for each in (dam, dam.operated(policy=policy))
    )
    assert ((110 - hedged.town) ** 2).sum() < ((110 - plain.town) ** 2).sum()
    assert (hedged.fish >= plain.fish - 1e-6).all()


def test_a_replay_serves_the_demands_from_what_was_released():
    seen = {"dam": hs.Observed(outflow=dated([1, 0, 4]), storage=dated([114, 109, 100]))}
    got = hs.replay(SLOWER, record(np.zeros(3)), seen).run.deliveries()
    assert got.fish.tolist() == pytest.approx([2.5, 6.5])  # it starts from the first storage


def test_daily_steps_meet_a_flow_two_days_below():
    fish = hs.Demand(name="fish", kept_at="weir", flow="6 m3/s")
    nodes = [
        node("dam", 300, "weir", "flow", travel_time="2 day", initial_outflow="6 m3/s"),
        node("weir"),
    ]
    run = hs.simulate(hs.System(nodes=nodes, demands=[fish], step="day"), daily_river(2))
    assert run.deliveries().fish.to_numpy() == pytest.approx(np.full(730, 6))


def test_a_checkpoint_is_of_one_set_of_demands(tmp_path):
    model, options = hs.fit(record(seasonal_river(20) / 10)), {"traces": 64, "years": 3, "seed": 1}

    def stop(done, _):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hs.monte_carlo(model, VALLEY, checkpoint=tmp_path, block_size=32, progress=stop, **options)
    with pytest.raises(hs.InputError, match="reservoir"):
        hs.monte_carlo(model, SLOWER, checkpoint=tmp_path, **options)
    resumed, fresh = (
        hs.monte_carlo(model, VALLEY, checkpoint=c, **options) for c in (tmp_path, None)
    )
    assert resumed.demands().equals(fresh.demands())


def test_rule_curves_refuse_stages_by_name():
    low = hs.Stages(name="low", below=["50%"])
    dam = tank(100, target=hs.Staged(by=low, values=["10 Mm3", "5 Mm3"]))
    with pytest.raises(hs.InputError, match='stages "low"'):
        hs.derive_rule_curves(dam, record(seasonal_river(20)), 10, greatest="200 Mm3")


@pytest.fixture
def valley(cli):
    """The example, with one piece of its text changed."""
    cli("init", "valley", "--example", "valley")

    def run(old="", new="", *words):
        path = Path("valley/study.toml")
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        return cli("simulate", path, *words)

    return run


def test_the_command_names_the_demand_in_its_answer(valley):
    answer = json.loads(valley("", "", "--demand", "Farms", "--json")[1])
    assert 'The demand "farms"' in answer["text"][0]


FISH = '[[demands]]\nname = "fish"'
MANY = "".join(f'[[demands]]\nname = "{k}"\n' for k in range(2001))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('kept_at = "Gauge"', 'kept_at = "Guage"', ["demands.fish.kept_at", 'mean "Gauge"']),
        ('kept_at = "Gauge"', "", ["demands.fish.taken_from", "kept_at"]),
        ('name = "farms"', 'name = "town"', ['"town" is used twice', "name of its own"]),
        ('name = "Weir"', 'name = "Gauge"', ['"Gauge" is used twice']),
        ('returns_to = "Gauge"', 'returns_to = "Guage"', ["farms.returns_to", 'mean "Gauge"']),
        ('returned = "30%"', 'returned = "130%"', ["farms.returned"]),
        ('name = "Weir"', 'name = "Weir"\nspills_to = "High dam"', ["Weir.spills_to", "loop"]),
        ('name = "Weir"', 'name = "Weir"\nspills_to = "Sea"', ["Weir.spills_to", 'no "Sea"']),
        ('["50%", "30%"]', '["30%", "50%"]', ["stages.drought.below", "highest down"]),
        ('["50%", "30%"]', '["30%", "100 Mm3"]', ["stages.drought.below", "cross"]),
        ('["50%", "30%"]', '["50%"]', ["town.flow.values", "give 2 values, not 3"]),
        ('of = ["High dam", "Brook dam"]', 'of = ["Weir"]', ["storage_of", "Name a reservoir"]),
        ('storage_of = ["High dam", "Brook dam"]', 'flow_of = "Upper"', ["stages.drought.below"]),
        ('by = "drought"', 'by = "dry"', ["demands.town.flow.by", '"dry"']),
        ("[[stages]]", "[stages]", ["stages", "double brackets"]),
        ("priority = 1", "priority = 0", ["demands.fish.priority"]),
        ('flow = "5 m3/s"', 'flow = "5 MW"', ["demands.fish.flow"]),
        pytest.param(FISH, MANY + FISH, ["demands", "the limit is 2,000"], id="too many"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(valley, old, new, said):
    code, _, errors = valley(old, new)
    assert code == 2
    assert [words for words in said if words not in errors] == []


def test_the_tables_give_each_demands_means_and_each_stages_share():
    """The town asks 5 in each of four months and gets 5, 5, 0 and 0. The last two begin under 50%."""
    low = hs.Stages(name="low", below=["50%"])
    dam = tank(12, target="1 Mm3").replace(demands=[taken("town", 5)], stages=[low])
    tables = hs.simulate(dam, record(np.zeros(4))).summary().tables
    demands = tables["demands"].frame
    assert demands.loc["town", ["asked", "delivered"]].tolist() == pytest.approx([5, 2.5])
    assert demands["priority"].to_dict() == {"town": 1, "target": 3}
    assert tables["stages"].frame["of months [%]"].tolist() == pytest.approx([50])


def test_a_plan_holds_a_yearly_stage_from_its_month():
    """As May begins the pools hold 20%, and until then the first stage holds."""
    yearly, ends = staged_pair(DROUGHT.replace(month="May")), {"A": "0 Mm3", "B": "0 Mm3"}
    got = hs.plan(yearly, record(np.zeros(7)), "supply", end_storage=ends).deliveries()
    assert got.city.tolist() == pytest.approx([20, 20, 20, 20, 5, 5, 5], abs=1e-3)


def test_a_hydro_thermal_plan_leaves_the_bypass_its_water():
    dam = tank(100).replace(plant=plant(100, bypass="10 Mm3"))
    thermal = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 0], cost=[0, 0, 1])
    frame = hs.hydro_thermal(dam, record([0, 60]), thermal).to_frame()
    assert frame["release"].tolist() == pytest.approx([20, 20], abs=0.05)
