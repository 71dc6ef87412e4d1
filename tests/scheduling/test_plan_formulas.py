"""The parts of a plan, each against a hand calculation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import MONTH, box, column, dam, megawatts, monthly, record, tank
from pytest import approx

import hydrostoch as hs
from hydrostoch.reservoir.analysis.optimum.rounds import best_from
from hydrostoch.reservoir.analysis.optimum.tangents import power, programme_about
from hydrostoch.reservoir.programme import river
from hydrostoch.scheduling import (
    backtesting,
    dispatch,
    linear,
    load_following,
    objectives,
    planning,
)
from hydrostoch.scheduling.correction import stored_energy
from hydrostoch.scheduling.feasibility import _breach, confirmed
from hydrostoch.scheduling.horizon import Horizon
from hydrostoch.scheduling.hydro_thermal import ThermalCosts, _water_values
from hydrostoch.scheduling.programme import best_path, optimal_powers

MW_PER_MM3 = megawatts(1, 100)
FLAT = hs.Thermal(peak="100 MW", time=[0, 1], load=[1, 1], cost=[0, 3, 0.1])


def pair(upper, lower, **keys):
    nodes = [
        hs.Node(name="a", reservoir=upper, inflow="flow", flows_to="b"),
        hs.Node(name="b", reservoir=lower),
    ]
    return hs.System(nodes=nodes, **keys)


def programme_of(scheme, flows, end=None, **keys):
    return linear.PlanProblem(
        Horizon.of(scheme, record(flows), end, **keys), objectives.MostValue(1.0)
    )


def test_stored_energy_is_the_integral_of_the_head():
    """From 60 Mm3 to empty, the mean head is 53 m, less a loss of 2."""
    network = Horizon.of(box(plant={"head_loss": "2 m"}), record([0]), None).network
    assert stored_energy(network, 60e6) == approx(9810 * 0.9 * 60e6 * 51)


def test_a_square_is_a_chain_of_its_chords():
    """Demands of 2 and 6: the usual is 4, and the deficits are 1 and 0."""
    squares = objectives.LeastSquares(np.ones((1, 1)), np.array([[2.0, 6]]), True)
    (widths,), (slopes,) = squares.pieces(np.array([[1.0, 7]]))
    for own, width, demand, now in zip(slopes - 1e-4, widths, (2, 6), (1, 0), strict=True):
        corners = np.cumsum(width[:-1])
        assert np.cumsum(own[:-1] * width[:-1]) == approx(2 * (corners / demand) ** 2, abs=1e-12)
        assert np.abs(corners - now - demand * 2.0**-21).min() < 1e-12


def test_power_is_valued_against_the_dearest_month_and_never_under_nothing():
    now = programme_of(dam(), [0, 0, 0]).idle
    cost = objectives.MostValue(np.array([-1.0, 2, 8])).cost(programme_about(now, 1, 1), now, 1)
    assert cost.terms[power(0)] == approx([0, -0.25, -1])


def test_water_is_worth_the_heads_below_it():
    programme = programme_of(pair(dam(head=100), dam(140, head=25)), [4, 20], {"b": "50 Mm3"})
    assert (programme.volume, *programme.worth) == approx((12e6, 1, 0.2))
    assert programme.size == approx(1e6 * megawatts(12, 125))
    assert programme_of(dam(240), [4, 2]).volume == approx(10e6)
    costs = programme._storage_cost(programme_about(programme.idle, 12e6, 1), 2.0).terms
    keeping, sinking, spared = (
        12e6 * np.ravel([costs[each(0)], costs[each(1)]])
        for each in (river.storage, linear.sunk, linear.spared)
    )
    assert keeping == approx([-5e-7, -1e-7], abs=1e-12)
    # A m3 from above can pass two dams. An end that was asked for outweighs any other floor.
    assert (sinking, spared) == (approx([400, 400, 200, 800]), approx(3200))


@pytest.mark.parametrize(
    ("end", "outflow", "flood", "overflow", "least", "most"),
    [
        (50, 20, True, False, (0, 5), (60, 50)),  # under the curve
        (80, 50, False, False, (0, 5), (60, 50)),
        (80, 50, True, False, (0, 50), (100, 50)),  # above it, with the gates wide open
        (100, 70, True, False, (100, 50), (100, np.inf)),  # over the top
        (100, 50, True, False, (0, 50), (100, 50)),
        (100, 50, True, True, (100, 50), (100, np.inf)),
        (60 + 1e-6, 50, True, True, (0, 5), (60, 50)),  # within rounding of the curve
        (100 - 1e-6, 70, True, False, (100, 50), (100, np.inf)),
    ],
)
def test_the_limits_of_a_gated_pool(end, outflow, flood, overflow, least, most):
    gated = dam(upper_curve="60 Mm3", flood_release="50 Mm3", minimum_flow="5 Mm3")
    programme = programme_of(gated.replace(initial_storage="60 Mm3"), [20], floods=True)
    now = replace(programme.idle, end=np.array([[end * 1e6]]), outflow=np.array([[outflow * 1e6]]))
    limits = programme.limits(now, overflow, flood)
    assert tuple(np.hstack([limits.storage, limits.leaving])[..., 0] / 1e6) == (
        approx(least),
        approx(most),
    )


def test_a_supplys_minimum_flow_passes_beside_the_gates():
    gated = tank(100, target="10 Mm3", max_release="30 Mm3", minimum_flow="5 Mm3")
    programme = programme_of(
        gated.replace(initial_storage="60 Mm3"), [20], supply=True, floods=True
    )
    assert programme.limits(programme.idle, False, True).leaving.most == approx(35e6)
    assert programme.horizon.most_output == approx(30e6)


def test_a_storage_moves_no_further_than_its_reach_and_a_plant_than_its_capacity():
    programme = programme_of(dam(plant={"capacity": f"{30 * MW_PER_MM3} MW"}), [0], "0 Mm3")
    limits = programme.limits(programme.idle, False, True)
    ends = [
        programme.solved(programme.idle, limits, np.array([[r]])).end.item() for r in (20e6, 90e6)
    ]
    assert ends == approx([80e6, 70e6])


def test_a_reach_grows_while_it_is_pressed_and_halves_when_the_pool_turns_back(monkeypatch):
    programme, reaches = programme_of(dam(), [10]), []
    moves = iter([0, -1, -1, -0.5, 1, 0, -1, 0, 0])  # in reaches

    def improved(now, reach, turn):
        reaches.append(reach.item() / 1e6)
        return replace(now, end=now.end + next(moves) * reach)

    monkeypatch.setattr(programme, "improved", improved)
    best_from(programme, programme.idle, 0.2, linear.PATIENCE)
    assert reaches == approx([20, 10, 10, 15, 15, 7.5, 7.5, 3.75, 3.75])


def test_a_reach_that_is_always_pressed_shrinks_in_the_end(monkeypatch):
    programme, reaches = programme_of(dam(), [10]), []

    def improved(now, reach, turn):
        reaches.append(reach.item() / 1e6)
        return replace(now, end=now.end - reach)

    monkeypatch.setattr(programme, "improved", improved)
    best_from(programme, programme.idle, 0.5, linear.PATIENCE)
    assert (reaches[26], reaches[36]) == approx((50, 50 / 2**7))


@pytest.mark.parametrize(("left", "expected"), [(43, [0, 40]), (45, [8, 37])])
def test_a_trickle_goes_to_the_nearer_of_nothing_and_the_least_discharge(left, expected):
    limits = {"max_discharge": f"{40 / 2.592} m3/s", "min_discharge": f"{8 / 2.592} m3/s"}
    horizon = Horizon.of(dam(plant=limits), record([0, 0]), f"{100 - left} Mm3")
    programme = linear.PlanProblem(horizon, objectives.MostValue(np.array([4.0, 5])))
    found = programme.improved(programme.idle, np.full((1, 2), np.inf), 0)
    assert found.release[0] / 1e6 == approx(expected, abs=1e-4)
    assert programme._sunk(replace(found, end=np.array([[-2e6, (97 - left) * 1e6]]))) == approx(5e6)


def test_the_turbines_share_a_load_after_those_that_take_a_surplus():
    horizon = Horizon.of(pair(dam(), dam(0, head=50)), record([40]), None)
    now = horizon.trajectory(horizon.idle)
    release = dispatch.release_for_load(horizon, now, np.array([30e6 * MW_PER_MM3]))
    assert release.ravel() / 1e6 == approx([10, 40])
    history = dispatch.replayed(horizon, now, release)
    assert history["spill"].ravel() / 1e6 == approx([30, 0], abs=1e-6)
    surplus = dispatch.surplus_column(history, np.array([26e6 * MW_PER_MM3]))
    assert surplus["secondary"][0] == approx(4 * MW_PER_MM3)
    assert not dispatch.surplus_column(history, np.array([29.9999e6 * MW_PER_MM3]))


def test_what_bypasses_the_turbines_gives_no_power():
    plan = hs.plan(dam(0, plant={"bypass": "5 Mm3"}), record([40]), "energy")
    assert plan.power.tolist() == approx([35 * MW_PER_MM3])
    assert plan.facts["energy_gwh"] == approx(35 * MW_PER_MM3 * 0.72)
    assert f"a mean of {35 * MW_PER_MM3:.2f} MW" in plan.text


def test_a_replay_may_miss_by_a_millionth_of_the_storage():
    horizon = Horizon.of(dam(minimum_flow="5 Mm3"), record([5, 200]), "100 Mm3")
    assert horizon.slack == approx(200)
    missing = [
        _breach(horizon, replace(horizon.idle, got=horizon.idle.got - m3)) for m3 in (100, 1e6)
    ]
    assert missing[0] is None
    assert missing[1].endswith("fails in 2001-01: 4 Mm3 against 5 Mm3")
    history = horizon.simulate(np.array([0, 1e6]))
    confirmed(horizon, history, history["power"] * (1 + 1e-5))
    with pytest.raises(hs.InfeasibleError, match="planned power fails in 2001-02"):
        confirmed(horizon, history, history["power"] * [1, 1.001])


def test_thermal_costs_and_water_values_by_hand():
    """A flat load of 100 MW. The plant takes 30 Mm3 a month, and the flood of the last one spills."""
    reservoir = dam(plant={"max_discharge": f"{30 / 2.592} m3/s"})
    plan = hs.hydro_thermal(reservoir.replace(initial_storage="10 Mm3"), record([0, 20, 500]), FLAT)
    thermal = 100 - MW_PER_MM3 * np.array([10, 20, 30])
    cost = 720 * (3 * thermal + 0.1 * thermal**2)
    assert plan.to_frame()["cost"].tolist() == approx(cost, rel=1e-5)
    assert plan.facts["saving"] == approx(3 * 720 * 1300 - cost.sum(), rel=1e-4)
    values = (3 + 0.2 * thermal) * 720 * MW_PER_MM3 * [1, 1, 0]
    assert plan.to_frame()["water value"].tolist() == approx(values, rel=1e-4)


@pytest.mark.parametrize(
    ("peaks", "plant", "thermal"),
    [
        ((200, 100), {"max_discharge": f"{30 / 2.592} m3/s"}, 100 - 20 * MW_PER_MM3),
        ((200, 100), {"capacity": f"{30 * MW_PER_MM3} MW"}, 100 - 20 * MW_PER_MM3),
        ((10, 100), {}, 100 - 50 * MW_PER_MM3),
    ],
)
def test_at_its_limit_or_idle_a_plants_water_is_worth_what_the_next_months_is(
    peaks, plant, thermal
):
    reservoir = dam(plant=plant).replace(initial_storage="50 Mm3")
    system = FLAT.replace(peak=monthly("MW", *peaks))
    plan = hs.hydro_thermal(reservoir, record([0, 0]), system, end_storage="0 Mm3")
    value = (3 + 0.2 * thermal) * 720 * MW_PER_MM3
    assert plan.to_frame()["water value"].tolist() == approx([value] * 2, rel=1e-4)


def test_water_loses_worth_as_it_raises_the_tailwater():
    """The head is 100 m less 0.5 m for each Mm3 a month, so 40 Mm3 fall 80 m, and the next one 60."""
    rating = {"discharge": column("m3/s", [0, 100 / 2.592]), "level": column("m", [0, 50])}
    reservoir = tank(0).replace(level="100 m", plant=hs.Plant(efficiency=0.9, tailwater=rating))
    plan = hs.hydro_thermal(reservoir, record([39.99]), FLAT.replace(cost=[0, 3, 0]))
    assert plan.power.tolist() == approx([megawatts(40, 80)], rel=1e-3)


def test_a_load_plan_states_its_gaps():
    loads = monthly("MW", *MW_PER_MM3 * np.array([20, 40]))
    plan = hs.follow_load(dam(), record([0, 0]), loads, end_storage="60 Mm3")
    assert plan.objective == approx(2 * (10 * MW_PER_MM3) ** 2)
    assert plan.to_frame()["load"].tolist() == approx([20 * MW_PER_MM3, 40 * MW_PER_MM3])
    spilling = hs.follow_load(dam(0, secondary=True), record([10, 70]), loads)
    assert spilling.to_frame()["gap"].tolist() == approx([10 * MW_PER_MM3, 0], abs=1e-6)
    assert spilling.objective == approx((10 * MW_PER_MM3) ** 2)


def test_a_plans_columns_are_in_their_units():
    plan = hs.plan(dam(0), record([10]), prices="40 USD/MWh")
    assert plan.to_frame()["price"].tolist() == approx([40])
    assert plan.facts["energy_gwh"] == approx(7.2 * MW_PER_MM3)
    supply = hs.plan(tank(0, target="30 Mm3", minimum_flow="1 m3/s"), record([12.592]))
    assert supply.to_frame().iloc[0][["target", "supplied", "deficit"]].tolist() == approx(
        [30, 10, 20]
    )
    assert supply.deliveries().iloc[0, 0] == approx(1)
    both = hs.plan(pair(dam(), dam(40)), record([0]), "energy")
    assert both.to_frame()["storage"].tolist() == approx([140])
    power = hs.plan(dam(0, target=f"{20 * MW_PER_MM3} MW", secondary=True), record([10, 50]))
    assert power.load == approx(20 * MW_PER_MM3)
    assert power.to_frame()["secondary"].tolist() == approx([0, 30 * MW_PER_MM3], abs=1e-6)


@pytest.fixture
def operator():
    """Five years of 10 Mm3 a month, and then a year of 4, from a half-full pool."""
    reservoir, flows = dam(400).replace(initial_storage="200 Mm3"), record([10] * 60 + [4] * 12)
    past = Horizon.of(reservoir, flows.between("2006"), None)
    return lambda demand: backtesting._Operator(past, flows, demand, None)


def test_a_fixed_plan_releases_what_it_expected(operator):
    load = operator(f"{15 * MW_PER_MM3} MW")
    table = load.table(load.by_yearly_plan("climatology", 0, 0, 0))
    assert table["storage"].tolist() == approx(200 - 6 * np.arange(1, 13), abs=0.3)
    assert table["power"].tolist() == approx([10 * MW_PER_MM3] * 12, rel=0.01)
    assert table["cost"].mean() == approx((5 * MW_PER_MM3) ** 2, rel=0.01)
    thermal = operator(FLAT)
    assert thermal.cost(thermal.past, 0, np.array(20e6)) == approx(720 * (240 + 640))


@pytest.mark.parametrize(("lead", "dead_band"), [(0, 0), (1, 0), (2, 4)])
def test_the_rule_corrects_a_later_month_by_its_share_of_the_error(operator, lead, dead_band):
    """Appendix A1 in volumes, which at a fixed head stand for energies."""
    changes, error = np.zeros(14), 0.0
    for month in range(12):
        change = 0.5 * (error - changes[month : month + lead].sum())
        changes[month + lead] = change * (abs(change) > dead_band)
        error += 4 - 10 - changes[month]
    load = operator(f"{15 * MW_PER_MM3} MW")
    run = load.by_yearly_plan("climatology", 0.5, lead, dead_band * MW_PER_MM3 * 1e6)
    assert run[:, 1] / 1e6 / MW_PER_MM3 == approx(10 + changes[:12], abs=0.15)


def test_replanning_spreads_the_error_over_the_next_twelve_months():
    """A usual year fills the pool by 30 and empties it again. The last one starts 12 short."""
    usual = np.repeat([15.0, 5], 6)
    flows = record(np.r_[np.tile(usual, 40), usual - 12 * np.eye(12)[0]])
    past = Horizon.of(dam(400).replace(initial_storage="200 Mm3"), flows.between("2041"), None)
    run = backtesting._Operator(past, flows, "20 MW", None).by_replanning("climatology")
    assert run[:3, 1] / 1e6 / MW_PER_MM3 == approx([10, 9, 9 + 1 / 12], abs=0.1)


def test_a_backtest_takes_the_last_whole_years_and_states_a_years_cost():
    flows = record([10] * 100)
    found = hs.backtest(
        dam(0, start_month=3), flows, f"{15 * MW_PER_MM3} MW", method="climatology", years=1
    )
    months = found.months.loc["fixed plan"].index
    assert (str(months[0]), str(months[-1])) == ("2008-03", "2009-02")
    assert found.to_frame()["cost a year"].tolist() == approx(
        [12 * (5 * MW_PER_MM3) ** 2] * 5, rel=1e-4
    )
    assert found.to_frame()["mean power"].iloc[0] * MONTH == approx(9810 * 0.9 * 1000, rel=1e-4)


def test_a_uniform_deficit_is_that_of_the_hardest_month():
    loads = monthly("MW", *MW_PER_MM3 * np.array([20, 40]))
    plan = hs.follow_load(dam(0, secondary=False), record([30, 10]), loads, uniform=True)
    assert plan.facts["deficit_mw"] == approx(30 * MW_PER_MM3)
    assert plan.power.tolist() == approx([0, 10 * MW_PER_MM3], abs=1e-5)
    spilling = hs.follow_load(dam(0, secondary=True), record([30, 35]), loads, uniform=True)
    assert spilling.to_frame()["secondary"].tolist() == approx([15 * MW_PER_MM3, 0], abs=1e-5)
    assert "falls short" in hs.follow_load(dam(0), record([20, 10]), loads).text


def test_a_plan_for_supply_states_its_worst_month_and_its_end():
    plan = hs.plan(tank(40, target=monthly("Mm3", 20, 40)), record([0, 0]), end_storage="5 Mm3")
    assert plan.facts["worst_deficit"] == approx(0.5, abs=1e-4)
    assert "aims to end with 5.000 Mm3" in plan.text
    ample = hs.plan(dam(0, target=f"{20 * MW_PER_MM3} MW", secondary=False), record([10, 50]))
    assert ample.to_frame()["release"].tolist() == approx([10, 20])
    own = [
        hs.Node(
            name=name,
            reservoir=dam(0, target=f"{size * MW_PER_MM3} MW", secondary=False),
            inflow="flow",
        )
        for name, size in (("a", 20), ("b", 5))
    ]
    assert hs.plan(hs.System(nodes=own), record([30])).power.tolist() == approx([25 * MW_PER_MM3])


def test_revenue_counts_the_hours_of_each_month():
    """One price, and a generator that limits: February's 28 days take less than January's 31."""
    plant = hs.Plant(efficiency=0.9, head="100 m", capacity="2 MW")
    prices = monthly("USD/MWh", 50, 49)
    reservoir = hs.Reservoir(full_storage="7 Mm3", plant=plant)
    plan = hs.plan(reservoir, record([0, 0]), prices=prices, end_storage="0 Mm3")
    whole = 7 * 720 * MW_PER_MM3
    assert plan.objective == approx(1488 * 50 + (whole - 1488) * 49)


def test_the_turbines_pass_no_more_than_their_most_and_stop_under_their_least():
    limits = {"max_discharge": f"{40 / 2.592} m3/s", "min_discharge": f"{8 / 2.592} m3/s"}
    horizon = Horizon.of(dam(0, limits), record([50, 50, 50]), None)
    powers = dispatch.power_of(horizon.trajectory(horizon.idle), np.array([[7e6, 9e6, 50e6]]))
    assert powers[0] / 1e6 / MW_PER_MM3 == approx([0, 9, 40])


def test_the_first_fault_of_a_plan_is_the_one_that_is_named():
    reservoir = dam(10, minimum_flow="6 Mm3")
    with pytest.raises(hs.InfeasibleError, match=r"minimum flow.*2001-02"):
        hs.plan(reservoir, record([0, 0, 0]), "energy", end_storage="5 Mm3")
    with pytest.raises(hs.InfeasibleError, match=r"end storage.*2001-03"):
        hs.plan(dam(10, minimum_flow="3 Mm3"), record([0, 0, 0]), "energy", end_storage="5 Mm3")


def test_a_horizon_takes_out_the_withdrawal_and_follows_stages_of_flow():
    dry = hs.Stages(name="dry", flow_of="flow", below=["15 Mm3"])
    horizon = Horizon.of(dam(withdrawal="2 Mm3"), record([10 / 2.592, 20 / 2.592], "m3/s"), None)
    assert horizon.passage(50e6, 45e6, 0.0)["outflow"] == approx([13e6, 23e6])
    assert horizon.load(hs.Staged(by=dry, values=["9 MW", "4 MW"])) == approx([4e6, 9e6])
    low = hs.Staged(by=hs.Stages(name="low", below=["50 Mm3"]), values=["9 MW", "4 MW"])
    paths = np.array([[40e6, 0]]), np.array([[60e6, 0]])
    assert horizon.along(paths[0], *horizon.along(paths[1]).paths).load(low) == approx([9e6, 9e6])
    assert horizon.along(paths[0]).load(low) == approx([9e6, 4e6])


@pytest.mark.parametrize(
    "keys",
    [
        {"time": [0, 0.6, 0.4, 1], "load": [1, 0.9, 0.8, 0.7]},
        {"load": [1, -0.1]},
        {"load": [1.1, 0.5]},
        {"cost": [1, -1, 1]},
    ],
)
def test_an_impossible_thermal_system_is_refused(keys):
    with pytest.raises(hs.InputError, match=next(iter(keys))):
        FLAT.replace(**keys)


def test_hydro_shaves_the_peak_of_a_sloping_load_with_the_lesser_capacity():
    """The load runs from 100 to 50. A band of 10 above 70 serves 10 x 0.4 + 10 x 0.2 / 2."""
    thermal = FLAT.replace(time=[0, 0.5, 1], load=[1, 0.75, 0.5], hydro_capacity="10 MW")
    curve = ThermalCosts(thermal, dam(plant={"capacity": "30 MW"})).curves[0]
    assert (curve.hydro(np.array(70.0)), curve.mean_load) == approx((5, 75))


def test_a_backtest_keeps_to_the_calendar():
    """Without storage, each way of operating gives the month's flow, against the month's load."""
    flows = np.tile(np.arange(10.0, 22), 8)
    thermal = FLAT.replace(peak=monthly("MW", *range(100, 220, 10)))
    found = hs.backtest(dam(0, start_month=4), record(flows), thermal, method="climatology")
    months = found.months.loc["perfect foresight"]
    assert (str(months.index[0]), len(months)) == ("2006-04", 24)
    rest = np.arange(100, 220, 10) - MW_PER_MM3 * flows[:12]
    cost = 720 * (3 * rest + 0.1 * rest**2)
    assert months["cost"][:12].tolist() == approx(np.roll(cost, -3), rel=1e-4)
    assert found.to_frame()["cost a year"].tolist() == approx([cost.sum()] * 5, rel=1e-2)


def test_an_operator_forecasts_from_the_months_before_its_own():
    flows = record(np.tile(np.arange(10.0, 22), 7))
    operator = backtesting._Operator(
        Horizon.of(dam(), flows.between("2007"), None), flows, "1 MW", None
    )
    assert operator.expected(3, "climatology") == approx(np.roll(np.arange(10, 22), -3), rel=1e-3)
    assert list(operator.horizon(3, np.ones(2), 0, 0).months) == [3, 4]


def test_the_corridor_closes_on_an_optimum_that_lies_between_the_first_grids_points():
    """Squared gaps of 100 - r and 100 - 1.7 (100 - r) are least at r = 219 / 3.89."""
    horizon, weights = Horizon.of(dam(), record([0, 0]), "0 Mm3"), (1, 1.7)

    def cost(t, power):
        return (100 - weights[t] * power / 1e6 / MW_PER_MM3).clip(0) ** 2

    powers, _ = optimal_powers(horizon, cost)
    assert powers[0] / 1e6 / MW_PER_MM3 == approx(219 / 3.89, abs=1e-4)


def test_the_best_path_gives_the_least_cost_of_its_ends():
    """From 100, to 90 or to 70: 10 or 30 Mm3, against a load of 25."""
    horizon = Horizon.of(dam(), record([0]), None)
    load = 25e6 * MW_PER_MM3
    path, cost = best_path(horizon, lambda t, power: abs(power - load), [np.array([90e6, 70e6])])
    assert (*path, cost) == approx((70e6, load / 5))


def test_the_first_guess_of_a_load_gives_no_more_than_the_load_and_shares_a_lack():
    for flow, given in ((40, 20), (10, 10)):
        horizon = Horizon.of(box(1000), record([flow] * 2), "full")
        load = np.full(2, 1e6 * megawatts(20, 150))
        guess = load_following._first_guess(horizon, load, uniform=False)
        assert guess["power"][0] == approx(load * given / 20, rel=0.15)


def test_the_first_guess_of_a_uniform_surplus_puts_all_the_water_to_use():
    horizon = Horizon.of(box(1000), record([40] * 2), "full")
    guess = load_following._first_guess(horizon, np.full(2, 1e6 * megawatts(20, 150)), uniform=True)
    assert guess["release"].sum() == approx(80e6, rel=0.02)


def test_of_two_starts_the_plan_of_more_value_is_kept(monkeypatch):
    powers = iter([1.0, 3.0])
    monkeypatch.setattr(
        dispatch, "replayed", lambda *_: SimpleNamespace(net_power=np.full(2, next(powers)))
    )
    horizon = Horizon.of(box(), record([5, 5]), None)
    assert list(planning.most_valuable(horizon, np.ones(2)).net_power) == [3, 3]


def test_only_positive_prices_steer_the_first_guess(monkeypatch):
    costs = []
    monkeypatch.setattr(planning, "coarse_optimum", lambda _, f: costs.extend([f(0, 1), f(1, 1)]))
    planning.most_valuable(Horizon.of(box(), record([5, 5]), None), np.array([-1.0, 2]))
    assert costs == approx([0, -2 * MONTH])


def test_water_is_valued_by_release_and_head_unless_the_plant_is_at_a_limit_or_idle():
    """At 1 a MWh and more in the third month, where the plant is free. Before it, water is kept."""
    reservoir = dam(200, plant={"capacity": f"{30 * MW_PER_MM3} MW"}).replace(
        initial_storage="100 Mm3"
    )
    horizon = Horizon.of(reservoir, record([0] * 4), None)
    history = horizon.simulate(1e6 * MW_PER_MM3 * np.array([5.0, 30, 0, 10]))
    values = _water_values(horizon, history, np.array([1.0, 9, 1, 2]), np.full(4, np.inf))
    assert values * 1e6 / (720 * MW_PER_MM3) == approx([1, 2, 2, 2], rel=1e-5)


def test_a_full_pool_cannot_keep_water_for_a_dearer_month():
    horizon = Horizon.of(dam(plant={"capacity": f"{30 * MW_PER_MM3} MW"}), record([0, 0]), None)
    history = horizon.simulate(1e6 * MW_PER_MM3 * np.array([0.0, 10]))
    values = _water_values(horizon, history, np.array([1.0, 2]), np.full(2, np.inf))
    assert values * 1e6 / (720 * MW_PER_MM3) == approx([1, 2], rel=1e-5)


def test_a_plan_asks_a_hair_under_its_power():
    horizon = Horizon.of(dam(), record([0]), None)
    assert 1 - 1e-6 < horizon.simulate(np.array([1e6]))["power"][0, 0] / 1e6 < 1


def test_losses_that_an_empty_pool_cannot_give_count_as_inflow():
    """100 mm would take 1 Mm3 from 10 km2, and only 0.25 comes."""
    dry = box().replace(evaporation="100 mm", initial_storage="0 Mm3")
    assert Horizon.of(dry, record([0.25]), None).local[0] == approx([1e6])


def test_a_replay_sends_a_supply_and_its_minimum_flow_and_opens_gates_only_for_more():
    """A supply of 10 and a minimum of 5 leave 15 of an outflow of 30 for the gates."""
    horizon = Horizon.of(
        tank(100, target="10 Mm3", minimum_flow="5 Mm3"), record([0, 0]), None, supply=True
    )
    now = horizon.trajectory(horizon.idle)
    now = replace(now, outflow=np.array([[30e6, 15e6]]), end=np.array([[70e6, 55e6]]))
    history = dispatch.replayed(horizon, now, np.full((1, 2), 10e6))
    assert history["end"][0] == approx([70e6, 55e6])
    assert history["spill"][0] == approx([15e6, 0], abs=1)


def test_a_plan_for_a_power_target_counts_only_what_is_beyond_it_as_secondary():
    plan = hs.plan(
        dam(0, target=f"{20 * MW_PER_MM3} MW", secondary=True), record([10, 30]), "supply"
    )
    assert plan.to_frame()["secondary"].tolist() == approx([0, 10 * MW_PER_MM3], abs=1e-4)


def test_foresight_in_a_backtest_may_end_as_low_as_the_lowest_of_the_others(monkeypatch):
    ends, runs = [], iter([40e6, 20e6, 60e6, 80e6])

    def run(storage):
        return np.tile([storage, 1e6], (36, 1))

    monkeypatch.setattr(backtesting._Operator, "by_yearly_plan", lambda *_: run(next(runs)))
    monkeypatch.setattr(backtesting._Operator, "by_replanning", lambda *_: run(next(runs)))
    monkeypatch.setattr(
        backtesting._Operator, "with_foresight", lambda _, end: ends.append(end) or run(end)
    )
    hs.backtest(dam(), record([10] * 96), "1 MW", years=3)
    assert ends == [20e6]
