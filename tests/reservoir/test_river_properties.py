"""What holds on any river with demands, with plants, evaporation, routes and travel times."""

import numpy as np
import pytest
from helpers import months_short
from hypothesis import given, settings
from hypothesis import strategies as st
from random_rivers import arriving, months_of, outflows, random_river

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
SEEDS = st.integers(0, 10**6)
CLOSE = 1e-5  # Mm3


def with_power(system, priority=None):
    return system.operated(target="6 MW", priority=priority) if system.has_plant else system


def got_by(run, system):
    return run.deliveries()[[demand.name for demand in system.demands]].to_numpy()


@settings(max_examples=60)
@given(seed=SEEDS, delays=st.booleans(), power=st.sampled_from([0, 2, 4]))
def test_every_drop_is_accounted_for(seed, delays, power):
    system, flows = random_river(seed, delays=delays)
    system = with_power(system, power) if power else system
    run = hs.simulate(system, flows)
    inflows, got, taken = flows.values.T + sum(arriving(run, system)), run.deliveries(), 0.0
    for demand in system.demands:
        if demand.kept_at:
            node = system.node(demand.kept_at)
            assert (got[demand.name] <= outflows(run, node)[bool(node.spills_to)] + CLOSE).all()
            continue
        taken += got[demand.name].to_numpy()
        if demand.returns_to:
            inflows[int(demand.returns_to)] += demand.returned * got[demand.name].to_numpy()
    for node, inflow in zip(system.nodes, inflows, strict=True):
        frame, reservoir = run.to_frame(node.name), node.reservoir
        left = frame.filter(["evaporation", "withdrawal", "release", "outlet", "spill"]).sum(axis=1)
        gain = np.diff(frame.storage, prepend=reservoir.initial / 1e6)
        np.testing.assert_allclose(inflow - left, gain, atol=CLOSE)
        assert frame.storage.between(0, reservoir.full / 1e6 + CLOSE).all()
        if node.spills_to and (canal := reservoir.operation.max_release):
            assert outflows(run, node)[0].max() <= float(canal.split()[0]) + CLOSE
        taken -= np.asarray(frame.get("withdrawal", 0))
    np.testing.assert_allclose(taken, 0, atol=CLOSE)
    assert (
        got_by(run, system) <= run.deliveries(asked=True)[[d.name for d in system.demands]] + CLOSE
    ).all(axis=None)


@settings(max_examples=60)
@given(seed=SEEDS, delays=st.booleans(), power=st.booleans())
def test_a_demand_is_short_only_for_its_seniors_and_in_step_with_its_equals(seed, delays, power):
    """It could get no more, but from one ranked above it, or from an equal with no greater share."""
    system, flows = random_river(seed, delays=delays, months=18)
    run = hs.simulate(with_power(system) if power else system, flows)
    got, ranks = got_by(run, system), np.array([demand.priority for demand in system.demands])
    for t, month in months_of(run, system, flows).items():
        shares = got[t] / month.asked
        for k in np.flatnonzero(shares < 1 - 1e-6):
            ahead = (ranks < ranks[k]) | ((ranks == ranks[k]) & (shares <= shares[k] + 1e-6))
            most = month.most_for(k, np.maximum(got[t] - 1e-7, 0) * ahead)
            assert most is None or most <= got[t, k] + 1e-3, (t, system.demands[k].name)


@settings(max_examples=25)
@given(seed=SEEDS, delays=st.booleans())
def test_a_firm_yield_never_fails_and_costs_no_senior_a_month(seed, delays):
    system, flows = random_river(seed, delays=delays)
    *others, last = system.demands
    last = last.replace(priority=4)

    def run(flow):
        return hs.simulate(
            system.replace(demands=[*others, last.replace(flow=f"{flow} Mm3")]), flows
        )

    firm = hs.firm_yield(system.replace(demands=[*others, last]), flows, demand=last.name)
    assert (months_short(run(firm)) <= months_short(run(0))).all()


@settings(max_examples=15)
@given(seed=SEEDS, delays=st.booleans(), power=st.booleans())
def test_a_run_knows_neither_later_flows_nor_the_other_traces(seed, delays, power):
    system, flows = random_river(seed, delays=delays, months=24)
    system = with_power(system, 2) if power else system
    traces = flows.values * np.random.default_rng(seed).uniform(0.3, 2, (11, 24, 1))
    traces[0] = flows.values
    traces[1, :12] = flows.values[:12]
    together = hs.simulate(system, hs.Ensemble(traces, "Mm3", sites=flows.sites)).deliveries()
    alone = hs.simulate(system, flows).deliveries().to_numpy()
    assert (together.loc[0].to_numpy() == alone).all()
    assert (together.loc[1].to_numpy()[:12] == alone[:12]).all()
