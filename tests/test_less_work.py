"""The shortcuts of sizing, policies and reports, each against its definition."""

import numpy as np
import pytest
from helpers import record, seasonal_river, tank
from pytest import approx
from scipy import stats
from small_rivers import node, river, taken

import hydrostoch as hs
from hydrostoch import parallel
from hydrostoch.reservoir.analysis.sizing import capacity, storage_yield
from hydrostoch.risk import stress
from hydrostoch.scheduling.policies import system_bounds, tuning
from hydrostoch.scheduling.policies.goal import LOSS, SHORT, WORST, Goal


@pytest.fixture(scope="module")
def model():
    return hs.fit(record(seasonal_river(30)), "thomas-fiering-log")


def two_pools(target, **keys):
    nodes = [
        hs.Node(name="a", reservoir=tank(300), inflow="flow", flows_to="b", **keys),
        hs.Node(name="b", reservoir=tank(200)),
    ]
    scheme = hs.System(nodes=nodes, operation=hs.Operation(month_length="30 day"))
    return Goal(scheme, "supply", target, True, None, None, 0.95)


def test_the_capacity_for_traces_is_a_sequent_peak_and_takes_few_runs_of_each(model, monkeypatch):
    traces, met, runs = model.generate(200, 10, seed=1), capacity.CapacityTrial.met, []
    monkeypatch.setattr(
        capacity.CapacityTrial,
        "met",
        lambda own, full, rows: runs.append(len(rows)) or met(own, full, rows),
    )
    peaks = np.sort(hs.sequent_peak(traces, "90 Mm3", month_length="30 day"))
    assert hs.required_capacity(tank(300), traces, target="90 Mm3") == approx(peaks[189], rel=1e-6)
    assert sum(runs) < 3 * 200


def test_a_band_from_the_first_traces_says_so(model, monkeypatch):
    monkeypatch.setattr(storage_yield, "BAND_WORKLOAD", 0)
    traces = model.generate(200, 5, seed=1)
    sizing = hs.size(tank(300), model.record, traces, capacities=["100 Mm3", "300 Mm3"])
    first = hs.firm_yield(tank(100), traces.with_values(traces.values[:64]))
    band = sizing.to_frame().loc[(1.0, 100.0), ["5%", "50%", "95%"]]
    assert band.tolist() == approx(np.quantile(first, [0.05, 0.5, 0.95]), rel=1e-3)
    low, high = 100 * stats.beta.ppf([0.025, 0.975], 4.15, 60.85)  # 4.15 is the line's rank
    said = f"first 64 traces, so its 5% line may be that of {low:.0f} to {high:.0f}%"
    assert said in " ".join(sizing.text)


def test_threads_change_no_size_commitment_or_climate(model, monkeypatch):
    monkeypatch.setattr(stress, "MOST_WORKLOAD", 0)
    scheme, traces, found = tank(300, target="90 Mm3"), model.generate(200, 3, seed=1), []
    for count in (1, 3):
        monkeypatch.setattr(parallel, "threads", lambda workers=None, n=count: workers or n)
        sizing = hs.size(scheme, model.record, traces, capacities=["100 Mm3", "300 Mm3"])
        risk = hs.monte_carlo(model, scheme, traces=256, years=3, seed=1)
        found.append(
            [
                sizing.summary().to_dict(),
                hs.outlook(scheme, traces, "200 Mm3").commitment(),
                hs.stress_test(risk, [0.8, 1.2], [1]).to_frame().to_dict(),
            ]
        )
    assert found[0] == found[1]


def test_the_nearest_traces_give_the_promise_in_another_climate(model, monkeypatch):
    monkeypatch.setattr(stress, "MOST_WORKLOAD", 0)
    scheme, run = tank(300, target="90 Mm3"), {"traces": 2000, "years": 10, "seed": 1}
    tested = hs.stress_test(hs.monte_carlo(model, scheme, **run), [0.8], [1.1])
    whole = hs.monte_carlo(model.stressed(0.8, 1.1), scheme, **run).firm_yield(0.95)
    assert tested.to_frame().iloc[0, 0] == approx(whole, rel=0.02)
    assert "the 16 traces that are nearest to it" in tested.summary().text[0]


def test_traces_that_change_unalike_are_all_searched(model, monkeypatch):
    """Under a senior demand that a drier river barely meets, some traces lose far more than others."""
    monkeypatch.setattr(stress, "MOST_WORKLOAD", 0)
    scheme = tank(100, target="10 Mm3").replace(demands=[hs.Demand(name="town", flow="35 Mm3")])
    run = {"traces": 256, "years": 10, "seed": 1}
    risk = hs.monte_carlo(model, scheme, **run)
    drier = model.stressed(0.8, 1.3)
    assert np.isnan(stress.outcome_of(risk).shortcut(risk.futures.drawn_again(drier)))
    whole = hs.monte_carlo(drier, scheme, **run).firm_yield(0.95)
    assert hs.stress_test(risk, [0.8], [1.3]).to_frame().iloc[0, 0] == approx(whole, rel=1e-3)


def test_the_hardest_traces_stand_for_themselves_and_the_others_for_their_group():
    """Four groups of twelve traces end after 1, 2, 3 + 8 x 0.75^4 = 5 and 12 of them."""
    found = tuning.stand_ins(-np.arange(12.0), 4)
    assert found.tolist() == [3] * 7 + [8] * 3 + [10, 11]


@pytest.mark.parametrize("objective", ["supply", "firm"])
def test_thinned_traces_score_a_rule_as_all_do(model, objective, monkeypatch):
    monkeypatch.setattr(tuning, "SEARCH_WORKLOAD", 0)
    goal = Goal(two_pools("").scheme, objective, "100 Mm3", True, None, None, 0.95)
    training = model.generate(320, 10, seed=1)
    tuner = tuning._Tuner(goal, goal.trial(training))
    some, rule = tuner.thinned(training), tuner.rule(np.full(tuner.size, 0.5))
    assert some.traces == 96
    assert tuner.score(some, rule)[0] == approx(tuner.score(training, rule)[0], rel=0.02)


@pytest.mark.parametrize("growth", [0.0, 0.01])
def test_planning_only_the_droughts_gives_the_bound_of_the_whole_record(growth, monkeypatch):
    flows = np.full(240, 80.0)
    flows[30:48], flows[170:194] = 10, 20
    goal = two_pools(hs.Monthly(unit="Mm3", monthly=[50] * 12, growth=growth))
    trial = goal.trial(record(flows))
    ruled = trial.network.history(trial.flows, trial.network.pattern)
    assert [each.start for each in system_bounds._droughts(trial.network, ruled)] == [30, 170]
    by_droughts = system_bounds.bound_of(goal, record(flows), 0.0)
    if not growth:  # each lacks 220 Mm3, which is best spread evenly over its months
        assert by_droughts[LOSS] == approx((220 / 50) ** 2 * (1 / 18 + 1 / 24) / 20, rel=1e-4)
    monkeypatch.setattr(system_bounds, "LONG", 240)
    whole = system_bounds.bound_of(goal, record(flows), 0.0)
    assert by_droughts[[LOSS, SHORT, WORST]].tolist() == approx(whole.tolist(), rel=1e-3)


@pytest.mark.parametrize(("flood", "bound"), [(0, 10), (130, 20)])
def test_foresight_passes_no_more_than_the_outlet_unless_the_dam_overflows(flood, bound):
    """The outlet gives 10 a month. An empty pool below keeps 120 of the first month's flood."""
    scheme = river(
        node("dam", 1000, "pool", "flow", operation={"max_release": "10 Mm3"}),
        hs.Node(
            name="pool", reservoir=hs.Reservoir(full_storage="500 Mm3", initial_storage="0 Mm3")
        ),
        demands=[taken("town", 5, "pool")],
    )
    facts = hs.size(scheme, record([flood] + [0] * 11), vary="pool", capacities=["500 Mm3"]).facts
    assert facts["foresight_firm_yield"] == approx(bound, rel=1e-4)
