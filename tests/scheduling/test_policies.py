"""Operating policies, against brute force, hand derivations and the promises made of them."""

import dataclasses
import itertools
import json

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs
from hydrostoch.reservoir.description.policy import Aims, PolicyRule, Wetness
from hydrostoch.scheduling.policies.dynamic import DynamicProgramme
from hydrostoch.scheduling.policies.foresight import best_choices

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
QUICK = {"seed": 1, "traces": 32, "years": 15}


def record_of(flows, start="1951-01"):
    index = pd.period_range(start, periods=len(flows), freq="M")
    return hs.FlowRecord(pd.Series(np.asarray(flows, float), index), "Mm3")


def steady_river(pattern):
    """The same year again and again, to within a thousandth."""
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal(240)
    return record_of(np.tile(pattern, 20) * noise)


@pytest.fixture(scope="module")
def hedged(rihand):
    return hs.optimize(hs.fit(rihand.record), rihand.reservoir, "supply", **QUICK)


def test_the_programme_equals_the_best_of_every_policy():
    """Two months, two classes, two choices, two inflows and two storages: 256 policies."""
    rng = np.random.default_rng(1)
    place, gain = rng.uniform(0, 1, (2, 12, 2, 2, 2))
    chances = rng.dirichlet(np.ones(4), (12, 2)).reshape(12, 2, 2, 2)
    last = rng.uniform(0, 1, (2, 2))

    def worth(policy, m, c, s):
        if m == 2:
            return last[c, s]
        a, total = policy[m, c, s], 0.0
        for i, after, end in itertools.product(range(2), repeat=3):
            share = place[m, a, i, s] if end else 1 - place[m, a, i, s]
            total += (
                chances[m, c, i, after]
                * share
                * (gain[m, a, i, s] + worth(policy, m + 1, after, end))
            )
        return total

    every = [np.reshape(p, (2, 2, 2)) for p in itertools.product(range(2), repeat=8)]
    best = [[max(worth(p, 0, c, s) for p in every) for s in range(2)] for c in range(2)]
    programme = DynamicProgramme(place, chances)
    solution = programme.backwards(0, list(programme.expected(gain)[:2]), last)
    np.testing.assert_allclose(solution.values[0], best)
    assert worth(solution.choices, 0, 1, 0) == pytest.approx(best[1][0])


def test_foresight_equals_the_best_of_every_sequence():
    """A pool of 4, a demand of 2, and whole units of water."""
    inflows = np.array([0.0, 0, 1, 0, 3, 0, 0])
    aim, inflow, start = np.meshgrid(np.arange(3.0), np.arange(4.0), np.arange(5.0), indexing="ij")
    release = np.minimum(aim, start + inflow)
    end, loss = np.minimum(start + inflow - release, 4), (1 - release / 2) ** 2

    def total(choose):
        storage, lost = 4, 0.0
        for t, flow in enumerate(inflows.astype(int)):
            at = choose(t, storage), flow, storage
            storage, lost = int(end[at]), lost + loss[at]
        return lost

    by_month = (np.tile(part, (12, 1, 1, 1)) for part in (end, -loss))
    nodes = np.tile(np.arange(4.0), (12, 1))
    found = best_choices(*by_month, nodes, inflows, np.ones(7), 0, np.zeros(5))
    least = min(total(lambda t, _, s=s: s[t]) for s in itertools.product(range(3), repeat=7))
    assert total(lambda t, storage: found[t, storage]) == least


def test_a_known_drought_is_spread_evenly():
    """300 Mm3 must last six dry months of 100: half each, for a loss of 6 x 0.25 against 3 x 1."""
    record = steady_river([400] * 6 + [0.01] * 6)
    dam = hs.Reservoir(full_storage="300 Mm3", operation={"target": "100 Mm3"})
    policy = hs.optimize(record, dam, "supply", **QUICK)
    releases = hs.simulate(dam.operated(policy=policy), record)["release"][0, -12:]
    np.testing.assert_allclose(releases, [100] * 6 + [50] * 6, atol=3)
    losses = policy.scores.loc["record", "squared deficits a year"]
    np.testing.assert_allclose(losses, [3, 1.5, 1.5], rtol=0.01)
    # The loss 6 (1 - S / 600)^2 falls by 0.01 for each Mm3 at S = 300, and 1% is 3 Mm3.
    value = policy.to_frame().filter(like="value").loc["normal"].loc["Jul"].iloc[-4:, 0].mean()
    assert value == pytest.approx(0.03, rel=0.1)
    assert policy.tables["conditions"].loc["May", "normal [Mm3]"] == pytest.approx(1200, rel=0.01)


def plain_plant(**operation):
    return hs.Reservoir(
        full_storage="600 Mm3",
        plant=hs.Plant(head="100 m", efficiency=1.0, max_discharge=f"{200 / 2.592} m3/s"),
        operation={"month_length": "30 day", "target": "10 MW"} | operation,
    )


def test_revenue_is_earned_in_the_dear_months():
    """600 Mm3 a year fill the turbines for three months, at 272.5 MWh each."""
    prices = hs.Monthly(unit="EUR/MWh", monthly=[20] * 9 + [80] * 3)
    record, dam = steady_river([50] * 12), plain_plant(price=prices)
    policy = hs.optimize(record, dam, "revenue", **QUICK)
    releases = hs.simulate(dam.operated(policy=policy), record)["release"][0, -12:]
    assert releases[9:].sum() == pytest.approx(600, rel=0.02)
    revenue = policy.scores.loc[("record", "policy"), "revenue [EUR/year]"]
    assert revenue == pytest.approx(600 * 272.5 * 80, rel=0.03)
    assert "takes the months under the target from 0%" in " ".join(policy.warnings)


def test_dated_prices_are_followed_by_date():
    record = steady_river([50] * 12)
    prices = pd.Series(20.0, record.index)
    prices["1960-03"] = 500
    dam = plain_plant(price=hs.Dated(prices, "USD/MWh", on_traces="horizon"))
    policy = hs.optimize(record, dam, "revenue", **QUICK)
    run = hs.simulate(dam.operated(policy=policy), record).to_frame()
    assert run.loc["1960-03", "release"] == pytest.approx(200, rel=1e-3)
    assert run.loc["1965-03", "release"] < 190


def test_a_reliability_is_held_at_a_price(rihand):
    model, keys = hs.fit(rihand.record), QUICK | {"target": "50 MW", "traces": 64}
    free, held = (
        hs.optimize(model, rihand.reservoir, "energy", reliability=level, **keys).scores.loc[
            "fresh traces"
        ]
        for level in (None, 0.95)
    )
    assert free.loc["policy", "months short [%]"] > 40 > 5 > held.loc["policy", "months short [%]"]
    energy = "energy [GWh/year]"
    assert (
        held.loc["study's rule", energy] < held.loc["policy", energy] < free.loc["policy", energy]
    )
    assert free.loc["policy", energy] < free.loc["perfect foresight", energy]
    with pytest.raises(hs.InfeasibleError, match="the most is"):
        hs.optimize(model, rihand.reservoir, "energy", target="200 MW", reliability=0.99, **QUICK)


def test_hedging_has_more_months_short_but_none_as_badly(hedged):
    own, policy, best = (row for _, row in hedged.scores.loc["fresh traces"].iterrows())
    assert (
        best["squared deficits a year"]
        < policy["squared deficits a year"]
        < own["squared deficits a year"]
    )
    assert policy["months short [%]"] > own["months short [%]"]
    assert policy["worst deficit [%]"] < own["worst deficit [%]"]
    assert "The price" in str(hedged)


def aims_under(policy, rihand, flows, step="month"):
    dam = rihand.reservoir.operated(policy=policy, step=step, month_length=None)
    return hs.simulate(dam, rihand.record.with_values(flows)).to_frame()["power"]


@pytest.mark.parametrize("step", ["month", "ten days"])
def test_no_later_flow_changes_an_earlier_aim(hedged, rihand, step):
    flows, month = rihand.record.values.copy(), 100
    flows[month:] *= 3
    real, other = (aims_under(hedged, rihand, each, step) for each in (rihand.record.values, flows))
    known = (real.index.year * 12 + real.index.month - 1 <= rihand.record.first + month).sum()
    np.testing.assert_allclose(real[:known], other[:known], rtol=1e-8)  # the month's own, too
    assert abs(real - other)[known:].max() > 1


def test_the_months_own_inflow_is_seen_only_when_asked_for(hedged, rihand):
    seeing = hs.optimize(hs.fit(rihand.record), rihand.reservoir, sees_inflow=True, **QUICK)
    flows, month = rihand.record.values.copy(), 98
    flows[month] /= 5
    real, other = (aims_under(seeing, rihand, each) for each in (rihand.record.values, flows))
    when = rihand.record.index[month]
    assert real[: when - 1].equals(other[: when - 1]) and other[when] < real[when]
    assert seeing.gap_closed() > hedged.gap_closed()


def table_rule(table, wetness=None):
    aims = Aims(np.array(table, float), "10 Mm3", "10 Mm3", np.ones(1), wetness)
    return PolicyRule("supply", ("a",), np.array([[0, 100e6]]), aims, np.zeros(1), np.ones(1))


def test_the_engine_looks_up_the_table_by_storage_and_by_earlier_flows():
    """From the last month alone: wet above a score of 0, which is 4 m3/s."""
    weights = np.tile([1.0, 0, 0, 0, 0], (12, 1))
    wetness = Wetness(np.full(12, 2.0), np.ones(12), weights, np.zeros((12, 1)))
    rule = table_rule([[[0, 1], [2, 3]]] * 12, wetness)
    dam = hs.Reservoir(
        full_storage="100 Mm3", initial_storage="50 Mm3", operation={"target": "10 Mm3"}
    )
    releases = hs.simulate(dam.operated(policy=rule), record_of([25, 7, 0]))["release"][0]
    np.testing.assert_allclose(releases, [5, 27, 5])  # from 50 and dry, 70 and wet, 50 and dry


def test_a_policy_keeps_to_the_studys_other_rules():
    rules = {
        "bands": [{"below": "80 Mm3", "factor": 0.5}],
        "max_release": "25 Mm3",
        "lower_curve": "68 Mm3",
    }
    dam = hs.Reservoir(full_storage="100 Mm3", operation={"target": "10 Mm3"} | rules)
    run = hs.simulate(dam.operated(policy=table_rule([[[4, 4]]] * 12)), record_of([0, 0, 0, 0]))
    np.testing.assert_allclose(run["release"][0], [25, 5, 2, 0])


def test_the_firm_output_under_a_policy_is_the_least_that_it_gives(hedged, rihand):
    dam, traces = (
        rihand.reservoir.operated(policy=hedged),
        hs.fit(rihand.record).generate(20, 10, 3),
    )
    least = hs.simulate(dam, traces)["power"].min(axis=1)
    np.testing.assert_allclose(hs.firm_power(dam, traces), least, rtol=2e-5, atol=1e-6)
    risk = hs.monte_carlo(traces, dam, 60)
    assert "made for a target of 85 MW" in " ".join(risk.summary().warnings)


def test_an_outlook_tells_the_policy_of_the_records_flows(hedged, rihand):
    dam, start = rihand.reservoir.operated(policy=hedged), rihand.record.first + 4
    whole = hs.simulate(dam.operated(start_month=None), rihand.record).to_frame()
    for known in (start + 96, start + 121):
        past = rihand.record.with_values(rihand.record.values[: known - rihand.record.first])
        today = f"{whole['storage'].iloc[len(past) - 1]} MAF"
        outlook = hs.outlook(dam, past, today, traces=20, seed=1)
        np.testing.assert_allclose(outlook.paths["power"][:, 0], whole["power"].iloc[len(past)])


def test_a_saved_policy_runs_from_a_study(cli, tmp_path):
    cli("init", "dam")
    study = next(tmp_path.glob("dam/*.toml"))
    study.write_text(
        study.read_text().replace("[operation]", '[operation]\npolicy = "policy.json"')
    )
    assert "policy.json" in cli("simulate", study)[2]
    for _ in range(2):  # the study may name the file that is to be written
        code, said, _ = cli(
            "optimize",
            study,
            "--traces",
            32,
            "--years",
            10,
            "--seed",
            1,
            "--json",
            "--out",
            "dam/policy.json",
        )
        assert code == 0
    assert json.loads((tmp_path / "dam/policy.json").read_text())["hydrostoch_format"] == 2
    policy = hs.load_policy("dam/policy.json")
    assert policy.summary().to_dict()["tables"] == json.loads(said)["tables"]
    met = json.loads(cli("simulate", study, "--json")[1])["time_reliability"]
    assert 100 * (1 - met) == pytest.approx(
        policy.scores.loc[("record", "policy"), "months short [%]"]
    )
    assert (
        json.loads(cli("simulate", study, "--json", "--policy", "none")[1])["time_reliability"]
        > met
    )
    assert cli("reliability", study, "--traces", 64, "--years", 10)[0] == 0
    assert "set aside: policy" in cli("schedule", study, "--horizon", 3)[2]


def test_a_policy_that_does_not_suit_is_refused(hedged, rihand, tmp_path):
    dam = rihand.reservoir.operated(policy=hedged)
    with pytest.raises(hs.InputError, match="another full or dead storage"):
        hs.simulate(dam.replace(full_storage="7 MAF"), rihand.record)
    with pytest.raises(hs.InputError, match="chooses power"):
        hs.firm_yield(dam, rihand.record)
    hs.save(hedged, tmp_path / "p.json")
    stored = json.loads((tmp_path / "p.json").read_text())
    stored["rule"]["aims"]["table"].pop()
    (tmp_path / "p.json").write_text(json.dumps(stored))
    with pytest.raises(hs.InputError, match="damaged"):
        hs.load_policy(tmp_path / "p.json")


@pytest.mark.parametrize(
    ("objective", "said"),
    [("revenue", "needs a price"), ("firm", "One reservoir"), ("power", "Unknown objective")],
)
def test_a_question_with_no_answer_is_refused(rihand, objective, said):
    with pytest.raises(hs.InputError, match=said):
        hs.optimize(rihand.record, rihand.reservoir, objective)


@pytest.fixture(scope="module")
def cascade():
    return hs.load_study("cascade")


@pytest.mark.parametrize("objective", ["supply", "firm"])
def test_a_tuned_system_does_no_worse_on_fresh_traces(cascade, objective, tmp_path):
    system = cascade.reservoir.operated(target="115 MW")
    policy = hs.optimize(cascade.record, system, objective, **QUICK | {"years": 8})
    own, tuned = policy.scores.loc["fresh traces", policy.facts["measure"]][:2]
    assert tuned < 0.8 * own if objective == "supply" else tuned > 0.995 * own
    hs.save(policy, tmp_path / "out")
    dam = system.operated(policy=hs.load_policy(tmp_path / "out" / "policy.json"))
    failed = hs.simulate(dam, cascade.record).failed.mean()
    assert 100 * failed == pytest.approx(
        policy.scores.loc[("record", "policy"), "months short [%]"]
    )


def test_a_systems_aim_follows_its_fullness_and_its_drawdown_the_delays(cascade):
    nodes = [
        hs.Node(name=name, reservoir=hs.Reservoir(full_storage="100 Mm3"), inflow="flow")
        for name in "ab"
    ]
    system = hs.System(nodes=nodes, operation={"target": "40 Mm3"})
    aims = Aims(np.tile([0.0, 1], (12, 1, 1)), "40 Mm3", "40 Mm3", np.array([0.5, 0.5]))
    rule = PolicyRule(
        "supply", ("a", "b"), np.array([[0, 100e6]] * 2), aims, np.zeros(2), np.ones(2)
    )
    for delays, left in (([0.0, 0], [64, 64]), ([2.0, 0], [100, 28])):
        run = hs.simulate(
            system.operated(policy=dataclasses.replace(rule, delays=np.array(delays))),
            record_of([0, 0]),
        )
        ends = [run.to_frame(name)["storage"].iloc[-1] for name in "ab"]
        np.testing.assert_allclose(ends, left, rtol=1e-6)  # 40, and then 0.8 of it


def test_own_targets_never_become_a_joint_one_unsaid(cascade):
    first, *others = cascade.reservoir.nodes
    own = first.replace(reservoir=first.reservoir.operated(target="20 MW"))
    system = cascade.reservoir.replace(nodes=[own, *others]).operated(target=None)
    with pytest.raises(hs.InputError, match="one joint target"):
        hs.optimize(cascade.record, system, **QUICK)
    assert not hs.simulate(system, cascade.record).warnings
    assert "no water is released for them" in hs.simulate(system, cascade.record, 50).warnings[0]
