"""The default sharing rule, and the bound of perfect foresight."""

import json

import numpy as np
import pytest
from helpers import record, seasonal_river, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from random_systems import MW, Dam, changed, random_dams, system
from slow_reservoir import described, random_case, random_rules

import hydrostoch as hs

seeds = st.integers(0, 10**9)
FLOWS = record(seasonal_river(12) / 3, "m3/s", sites=None)


def firm(dams, flows, **keys):
    return hs.firm_power(system(dams, **keys), flows, tolerance=1e-4)


def at_each_site(flows, *shares):
    values = np.outer(flows.values[:, 0], shares)
    return record(values, flows.unit, sites=[f"s{i}" for i in range(len(shares))])


def steady_flow(storage, flows):
    """The firm m3/s of a lossless pool: the least, over all spans, of (storage + inflow) / time."""
    seconds = np.r_[0, np.cumsum(flows.index.days_in_month * 86400.0)]
    volumes = np.r_[0, np.cumsum(flows.values[:, 0] * np.diff(seconds))]
    first, last = np.triu_indices(len(seconds), 1)
    return (
        (1e6 * storage + volumes[last] - volumes[first]) / (seconds[last] - seconds[first])
    ).min()


def bound(scheme, flows):
    facts = hs.size(
        scheme, flows, capacities=[scheme.nodes[0].reservoir.full_storage], vary="n0"
    ).facts
    return facts.get("foresight_firm_power") or facts["foresight_firm_yield"]


@given(seeds, st.booleans())
@settings(max_examples=40)
def test_together_they_carry_what_they_do_apart(seed, varying_heads):
    dams, flows = random_dams(seed, linked=0, varying_heads=varying_heads)
    apart = sum(hs.firm_power(d.reservoir(), flows.select(f"s{i}")) for i, d in enumerate(dams))
    assert firm(dams, flows) >= 0.995 * apart


@given(seeds, st.booleans())
@settings(max_examples=40)
def test_more_storage_a_larger_turbine_or_an_added_plant_does_no_harm(seed, varying_heads):
    dams, flows = random_dams(seed, varying_heads=varying_heads)
    i, base = seed % len(dams), firm(dams, flows)
    assert firm(changed(dams, 0, storage=1.3 * dams[0].storage), flows) >= 0.99 * base
    assert firm(changed(dams, i, turbines=2 * dams[i].turbines), flows) >= 0.99 * base
    if dams[i].below is not None:
        assert base >= 0.99 * firm(changed(dams, i, head=0), flows)


@given(seeds, st.sampled_from(["month", "day"]))
@settings(max_examples=4)
def test_there_is_no_cliff_in_travel_time(seed, step):
    """From no delay to a step and a half, by twentieths of a step."""
    dams, flows = random_dams(seed, linked=1, years=1 if step == "day" else 3)
    hours = np.linspace(0, 1.5, 31) * (24 if step == "day" else 730)
    outputs = [firm(changed(dams, 0, travel_hours=h), flows, step=step) for h in hours]
    assert np.abs(np.diff(outputs)).max() < 0.05 * outputs[0]


@given(seeds, st.sampled_from([None, "space", "effectiveness"]), st.sampled_from(["MW", "m3/s"]))
@settings(max_examples=30)
def test_later_flows_change_no_earlier_release(seed, sharing, unit):
    dams, flows = random_dams(seed, varying_heads=True, years=6)
    scheme = system(changed(dams, 0, travel_hours=200), sharing=sharing)
    target = (
        f"{0.9 * firm(dams, flows) if unit == 'MW' else 0.8 * flows.values.mean(0).sum()} {unit}"
    )
    other = flows.values.copy()
    other[40:] *= np.random.default_rng(seed).uniform(0, 4, len(dams))
    a, b = (hs.simulate(scheme, f, target=target) for f in (flows, flows.with_values(other)))
    for node in scheme.nodes:
        assert a.to_frame(node.name)[:40].equals(b.to_frame(node.name)[:40])


def ruled_system(seed):
    """Three reservoirs with every kind of plant and rule, and 70 traces."""
    rng, cases = np.random.default_rng(seed), [random_case(seed + k) for k in range(3)]
    nodes = [
        hs.Node(
            name=f"n{k}",
            reservoir=described(case, **random_rules(case, seed + k))
            .operated(shortage="partial", hedging=None)
            .replace(initial_storage="full"),
            inflow=f"s{k}",
            flows_to=None if k == 2 else f"n{rng.integers(k + 1, 3)}",
            travel_time=f"{rng.choice([0, 0, 1, 12])} day",
        )
        for k, case in enumerate(cases)
    ]
    return hs.System(nodes=nodes), hs.Ensemble(
        rng.gamma(2, 50, (70, 36, 3)), "Mm3", sites=["s0", "s1", "s2"]
    )


@given(seeds, st.sampled_from([None, "70 MW", "200 Mm3"]))
@settings(max_examples=25)
def test_a_trace_gives_the_same_bits_whatever_its_neighbours(seed, target):
    scheme, traces = ruled_system(seed)
    together = hs.simulate(scheme, traces, target=target)
    for k in (0, 37, 69):
        alone = hs.simulate(scheme, traces.with_values(traces.values[k : k + 1]), target=target)
        np.testing.assert_array_equal(alone.recorded.nodes[0], together.recorded.nodes[k])


@given(seeds)
@settings(max_examples=10)
def test_a_systems_firm_power_has_no_failure(seed):
    scheme, traces = ruled_system(seed)
    found = hs.firm_power(scheme, traces)
    for k in (0, 37, 69):
        assert hs.firm_power(scheme, traces.trace(k)) == found[k]
        assert not hs.simulate(scheme, traces.trace(k), found[k]).failed.any()


def test_gates_open_past_a_small_plant():
    """The small plant runs flat out, and the one below has the pool's whole firm flow."""
    dams = [Dam(below=1, storage=600, head=20, turbines=5), Dam(None, 0, head=300, turbines=60)]
    expected = MW * (20 * 5 + 300 * steady_flow(600, FLOWS))
    assert firm(dams, at_each_site(FLOWS, 1, 0)) == pytest.approx(expected, rel=2e-4)
    assert bound(system(dams), at_each_site(FLOWS, 1, 0)) == pytest.approx(expected, rel=1e-3)


def test_a_full_pool_is_drawn_although_its_water_passes_a_tiny_plant_by():
    """Six dry months need both pools' turbines throughout: neither alone can give the target."""
    flows = at_each_site(record([0] * 6, "m3/s"), 1, 0, 0)
    dams = [
        Dam(None, 400, head=100, turbines=100),
        Dam(below=2, storage=4000, head=100, turbines=50),
        Dam(None, 0, head=10, turbines=1),
    ]
    seconds = 181 * 86400
    expected = MW * (100 * 400e6 / seconds + 100 * 50 + 10 * 1)
    assert firm(dams, flows) == pytest.approx(expected, rel=0.02)


def test_a_minimum_flow_has_its_reserve_before_its_inflow_first_fails():
    """The small pool is not emptied for power while the great one has water, so its flow is kept."""
    flows = record([[20, 0]] * 8 + [[0, 0]] * 2, "m3/s", sites=["s0", "s1"])
    dams = [Dam(None, 60, 100, 100, minimum_flow=3), Dam(None, 3000, 100, 200)]
    expected = MW * 100 * (20 * 243 * 86400 + 3060e6) / (304 * 86400)
    assert firm(dams, flows) == pytest.approx(expected, rel=0.01)


def test_gates_stay_shut_where_no_plant_below_gains():
    dams = [Dam(below=1, storage=600, head=20, turbines=5), Dam(None, 0, head=300, turbines=3)]
    run = hs.simulate(system(dams), at_each_site(record([0, 0], "m3/s"), 1, 0), 100)
    assert run.to_frame("n0")["spill"].sum() == 0
    assert run["power"][0] == pytest.approx(MW * (20 * 5 + 300 * 3))


@pytest.mark.parametrize("hours", [0, 11, 13, 24, 60])
@pytest.mark.parametrize("pond", [0, 1, 20])
def test_water_is_released_ahead_of_its_travel_time(hours, pond):
    """Releasing the dam's own firm flow never fails, and an intake can at most add its side flow."""
    own = steady_flow(600, FLOWS)
    nodes = [
        hs.Node(
            name="dam",
            reservoir=hs.Reservoir(full_storage="600 Mm3"),
            inflow="flow",
            flows_to="intake",
            travel_time=f"{hours} h",
            initial_outflow="60 m3/s",
        ),
        hs.Node(
            name="intake", reservoir=hs.Reservoir(full_storage=f"{pond} Mm3"), inflow={"flow": 0.2}
        ),
    ]
    found = hs.firm_yield(hs.System(nodes=nodes, step="day"), FLOWS, "m3/s")
    assert 0.99 * own <= found <= 1.01 * 1.2 * steady_flow((600 + pond) / 1.2, FLOWS)


def test_a_rise_in_demand_is_sent_for_in_time():
    dams = [Dam(below=1, storage=600, head=0, turbines=0, travel_hours=48), Dam(None, 0, 0, 0)]
    target = hs.Monthly(unit="m3/s", monthly=[0, 10] + [0] * 10)
    run = hs.simulate(
        system(dams, step="day"), at_each_site(record([0, 0], "m3/s"), 1, 0), target=target
    )
    assert not run.failed.any()


def test_foresight_pools_two_supplies_with_the_same_river():
    dams = [Dam(None, 300, 0, 0), Dam(None, 600, 0, 0)]
    scheme = system(dams, operation=hs.Operation(target="1 m3/s"))
    expected = 3 * steady_flow(300, FLOWS)
    assert bound(scheme, at_each_site(FLOWS, 1, 2)) == pytest.approx(expected, rel=1e-3)


def test_foresight_shows_what_a_poor_rule_loses():
    """Drawn one after the other, neither plant can carry the load alone."""
    dams = [Dam(None, 600, 100, turbines=30, drawdown=0.01), Dam(None, 600, 100, 30, drawdown=0.02)]
    flows = at_each_site(FLOWS, 0.7, 0.7)
    apart = sum(hs.firm_power(dam.reservoir(), flows.select("s0")) for dam in dams)
    assert firm(dams, flows, sharing="effectiveness") < 0.9 * apart
    assert bound(system(dams, sharing="effectiveness"), flows) == pytest.approx(apart, rel=2e-3)


def test_size_varies_one_reservoir_of_a_system():
    """In series with no side flow, the two storages simply add."""
    nodes = [
        hs.Node(name="upper", reservoir=tank(100), inflow="flow", flows_to="lower"),
        hs.Node(name="lower", reservoir=tank(50)),
    ]
    scheme, flows = hs.System(nodes=nodes), record(seasonal_river(12))
    sizing = hs.size(scheme, flows, target="90 Mm3", vary="Lower")
    assert sizing.facts["capacity"] == pytest.approx(
        hs.sequent_peak(flows, "90 Mm3") - 100, rel=1e-5
    )
    with pytest.raises(hs.InputError, match=r"Say which reservoir.*upper, lower"):
        hs.size(scheme, flows)


def test_the_command_reports_the_bound(cli):
    words = "reliability cascade --traces 64 --years 5 --seed 1 --json"
    code, out, _ = cli(*words.split())
    facts = json.loads(out)
    assert code == 0
    assert (
        facts["record_firm_power"]
        <= facts["foresight_firm_power"]
        < 1.03 * facts["record_firm_power"]
    )


def test_the_rio_grande_keeps_its_firm_power(public_data):
    study = hs.load_study(public_data / "dams" / "rio-grande" / "study.toml")
    assert hs.firm_power(study.reservoir, study.record) >= 3313
