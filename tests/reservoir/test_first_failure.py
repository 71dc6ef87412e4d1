"""Firm output holds, and so does every smaller output, whatever the rules that save water."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import dam, record, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from random_systems import local_flows, random_dams, system

import hydrostoch as hs
from hydrostoch.reservoir.analysis.firm.criteria import STRICT
from hydrostoch.reservoir.analysis.firm.gaps import Gaps, gaps_of
from hydrostoch.reservoir.description.timeline import timeline_for
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import resolve

TWO_DRY_MONTHS = record([200, 200, 200, 0, 0] + [200] * 7)
TWO_DRY_YEARS = record([5] * 48)


def beside_a_senior(usual, line, capacity=100, **stage_keys):
    """A farm, under a senior that is cut to nothing when the pool is below the line."""
    low = hs.Stages(name="low", below=[line], **stage_keys)
    demands = [
        hs.Demand(name="senior", flow=hs.Staged(by=low, values=[f"{usual} Mm3", "0 Mm3"])),
        hs.Demand(name="farm", flow="20 Mm3", priority=2),
    ]
    return tank(capacity).replace(demands=demands)


def test_the_search_does_not_jump_over_drafts_that_fail():
    """Two dry months from 100 leave 20 after the senior's 80: 10 a month.

    A draft over 25 takes the pool under the line in the first month, and holds again up to 30.
    """
    scheme = beside_a_senior(40, "35 Mm3")
    assert not hs.simulate(scheme, TWO_DRY_MONTHS, target="28 Mm3").failed.any()
    assert hs.firm_yield(scheme, TWO_DRY_MONTHS) == approx(10, rel=2e-5)
    traces = hs.Ensemble(np.tile(TWO_DRY_MONTHS.values.T, (40, 1)), "Mm3")
    assert hs.monte_carlo(traces, scheme).firm_yield(0.95) == approx(10, rel=2e-5)
    assert hs.outlook(scheme, traces).commitment() == approx(10, rel=2e-5)


def test_a_capacity_carries_every_smaller_draft_and_so_does_every_larger_one():
    """80 Mm3 meets the 20, by bringing on the cut. Without the cut it takes 2 x (40 + 20)."""
    scheme = beside_a_senior(40, "35 Mm3")
    assert not hs.simulate(scheme.replace(full_storage="80 Mm3"), TWO_DRY_MONTHS).failed.any()
    assert hs.required_capacity(scheme, TWO_DRY_MONTHS) == approx(120, rel=1e-5)


def test_a_stage_that_is_chosen_once_a_year_leaves_a_gap_too():
    """The senior takes the whole inflow of two years, and 60 Mm3 more in a year with none.

    The pool is judged in January. After one year at a draft d it holds 100 - 12 d, which is over
    the line of 60 if d < 3.33. It must then carry the dry year: 100 - 60 - 24 d >= 0.
    """
    flows = record([5] * 12 + [0] * 12 + [100] * 12)
    scheme = beside_a_senior(5, "60%", month="January")
    assert hs.firm_yield(scheme, flows) == approx(40 / 24, rel=2e-5)
    by_reliability = hs.size(scheme, flows).to_frame()["record"].unstack(0)
    assert (np.diff(by_reliability[[1.0, 0.95, 0.9]], axis=1) >= -1e-4).all()


def test_a_band_that_raises_the_release_leaves_a_gap():
    """Above 80 Mm3 the release is tripled, and there are 35 to draw in three dry months.

    A draft d under 20 / 3 is tripled twice, and needs 7 d. A larger one is tripled once, and needs 5 d.
    """
    bands = [{"above": "80 Mm3", "factor": 3}]
    scheme = tank(100, target="5 Mm3", bands=bands).replace(dead_storage="65 Mm3")
    flows = record([200, 0, 0, 0, 200, 200])
    assert not hs.simulate(scheme, flows, target="6.9 Mm3").failed.any()
    assert hs.firm_yield(scheme, flows) == approx(35 / 7, rel=2e-5)


def test_a_seniors_failure_is_excused_only_in_the_month_in_which_it_fails_anyway():
    """With no draft the senior fails in April. The stage moves its need to March, so a draft that
    brings on the stage spares April, and fails March. One failure does not buy another.
    """
    low = hs.Stages(name="low", storage_of=["own"], below=["50 Mm3"])
    nodes = [
        hs.Node(name="own", reservoir=tank(100), inflow="wet"),
        hs.Node(name="other", reservoir=tank(20), inflow="flow"),
    ]
    moved = hs.Staged(
        by=low,
        values=[
            hs.Monthly(unit="Mm3", monthly=[0, 0, 0, 30] + [0] * 8),
            hs.Monthly(unit="Mm3", monthly=[0, 0, 30, 0] + [0] * 8),
        ],
    )
    demands = [
        hs.Demand(name="senior", taken_from="other", flow=moved),
        hs.Demand(name="farm", taken_from="own", flow="1 Mm3", priority=2),
    ]
    scheme = hs.System(nodes=nodes, demands=demands, operation={"month_length": "30 day"})
    # Over 25 a month, the pool is under 50 as March begins, and the senior fails in March.
    flows = record([0, 0, 0, 0]).to_frame().assign(wet=[0, 0, 100, 100])
    flows = hs.FlowRecord(flows, "Mm3")
    assert hs.firm_yield(scheme, flows, demand="farm") == approx(25, rel=2e-5)


def awkward(seed):
    """A reservoir with stages, and perhaps bands or a shutdown; and 16 traces of five years."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(16, 60)).cumsum(axis=1) * 0.25 + rng.normal(size=(16, 60)) * 0.5
    flows = 100 * np.exp(np.sin(np.arange(60) * np.pi / 6) + noise - noise.mean(axis=1)[:, None])
    yearly = {"month": int(rng.integers(1, 13))} if rng.random() < 0.5 else {}
    lines = sorted(rng.choice(np.arange(20, 80), 2, replace=False), reverse=True)
    stages = hs.Stages(name="drought", below=[f"{line}%" for line in lines], **yearly)
    usual, cuts = rng.uniform(15, 40), sorted(rng.choice([0, 0.3, 0.6], 2), reverse=True)
    staged = hs.Staged(by=stages, values=[f"{usual * share} Mm3" for share in (1, *cuts)])
    full, rules = rng.uniform(200, 1200), {}
    if rng.random() < 0.4:
        rules["shortage"] = "shutdown"
    if rng.random() < 0.4:
        rules["bands"] = [{"above": f"{0.8 * full} Mm3", "factor": 1.5}]
    scheme = tank(full, target="30 Mm3", **rules)
    return scheme.replace(demands=[hs.Demand(name="senior", flow=staged)]), hs.Ensemble(
        flows, "Mm3"
    )


def network_of(scheme, flows, target="1 Mm3"):
    return resolve(scheme, timeline_for(scheme, flows), flows.sites, target)


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_late_cuts_leave_no_more_water_than_any_smaller_draft_does(seed):
    scheme, flows = awkward(seed)
    network, rows, draft = network_of(scheme, flows), np.arange(16), 20 + seed % 50

    def storages(scale, **purpose):
        history = network.new_history(16, ["end"])
        run = Simulator(network, flows.values, network.pattern, Purpose(**purpose), 16, history)
        run.run(rows, np.full(16, float(scale)))
        return history["end"]

    least = storages(draft, late_cuts=True)
    not_yet_dry = np.minimum.accumulate(least, axis=1) > 0
    for smaller in np.linspace(0, draft, 25):
        assert (storages(smaller) >= least - 1e-3)[not_yet_dry].all()


@pytest.mark.parametrize(("level", "measure"), [(1, "time"), (0.9, "time"), (0.6, "annual")])
def test_plain_simulation_seldom_finds_a_failure_under_the_firm_yield(level, measure):
    """A gap that is narrower than the search's grid can be missed: on 2% of traces at most."""
    count, chances = ("failed_years", 5) if measure == "annual" else ("failed_months", 60)
    shares, rows, missed = np.linspace(0.3, 0.98, 35).repeat(16), np.tile(np.arange(16), 35), []
    for scheme, flows in map(awkward, range(25)):
        firm = hs.firm_yield(scheme, flows, reliability=level, measure=measure)
        network = network_of(scheme, flows)
        totals = network.totals(flows.values, network.pattern, shares * firm[rows], rows)
        missed.append((totals[count] > (1 - level) * chances + 1e-9).reshape(35, 16).any(axis=0))
    assert np.mean(missed) <= 0.02


LOW = hs.Stages(name="low", below=["50%"])
WET = hs.Stages(name="wet", flow_of="flow", below=["5 Mm3"])


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        (dam(100), Gaps.NOWHERE),
        (dam(100, shortage="shutdown"), Gaps.NOWHERE),
        (dam(100, hedging={"trigger": "30 Mm3", "factor": 0.5}), Gaps.NOWHERE),
        (dam(100, withdrawal=hs.Staged(by=WET, values=["2 Mm3", "1 Mm3"])), Gaps.NOWHERE),
        (dam(100, withdrawal=hs.Staged(by=LOW, values=["2 Mm3", "1 Mm3"])), Gaps.ABOVE_LATE_CUTS),
        (dam(100, bands=[{"above": "80 Mm3", "factor": 2}]), Gaps.ABOVE_LATE_CUTS),
        (dam(100, withdrawal=hs.Staged(by=LOW, values=["1 Mm3", "2 Mm3"])), Gaps.ANYWHERE),
        (dam(100, target="1 MW", rule=lambda now: now.target), Gaps.ANYWHERE),
    ],
)
def test_the_quick_search_is_kept_where_failure_grows_with_the_draft(scheme, expected):
    assert gaps_of(network_of(scheme, TWO_DRY_YEARS, "1 MW"), STRICT) == expected


@pytest.mark.parametrize("seed", [221, 519, 953])
def test_near_the_plants_capacity_every_smaller_joint_target_holds(seed):
    """In these systems a target that is 1 or 2% under one that holds can fail."""
    dams, flows = random_dams(seed, varying_heads=seed % 2)
    rng = np.random.default_rng(seed)
    share = rng.uniform(0.35, 1)
    scheme = system([replace(each, turbines=each.turbines * share) for each in dams])
    values = [local_flows(rng, flows.values.mean(axis=0), 8).values for _ in range(8)]
    traces = hs.Ensemble(np.array(values), "m3/s", sites=flows.sites)
    network, firm = network_of(scheme, traces, "1 MW"), hs.firm_power(scheme, traces)
    for part in np.linspace(0.95, 0.995, 28):
        totals = network.totals(traces.values, network.pattern, part * firm)
        assert not totals["failed_months"].any()


@pytest.mark.parametrize(("town_rank", "exposed"), [(2, ["town"]), (1, ["fish", "town"])])
def test_a_senior_above_all_storage_is_harmed_only_through_one_that_ranks_as_high(
    town_rank, exposed
):
    """The pool holds 60 for six months, and the brook brings the 4 that its fish ask for.

    Whatever the farms take beyond 5 a month, the town must find in the brook or go without.
    """
    nodes = [
        hs.Node(name="brook", inflow="flow"),
        hs.Node(name="pool", inflow={"flow": 0}, reservoir=tank(60)),
    ]
    demands = [
        hs.Demand(name="fish", kept_at="brook", flow="4 Mm3"),
        hs.Demand(name="town", taken_from=["brook", "pool"], flow="5 Mm3", priority=town_rank),
        hs.Demand(name="farms", taken_from="pool", flow="1 Mm3", priority=3),
    ]
    scheme, flows = hs.System(nodes=nodes, demands=demands), record([4] * 6)
    network = hs.simulate(scheme, flows).network
    assert sorted(use.name for use in network.exposed_seniors) == exposed
    assert hs.firm_yield(scheme, flows) == pytest.approx(5, rel=2e-5)
