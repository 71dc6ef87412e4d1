"""Observed outflows that do or do not include what canals took, and observed withdrawals."""

import numpy as np
import pytest
from helpers import dated, record

import hydrostoch as hs

MONTHS = 24
INFLOW = record([10] * MONTHS)
LEVEL = dated([50] * (MONTHS + 1), start="2000-12")
POOL = hs.Reservoir(full_storage="100 Mm3", initial_storage="50 Mm3")
DAM = POOL.replace(demands=[hs.Demand(name="canal", flow="6 Mm3")])


def steady(volume):
    return dated([volume] * MONTHS)


def compared(scheme, flows, observed):
    return hs.compare(hs.simulate(scheme, flows), observed)


@pytest.mark.parametrize("check", [compared, hs.replay])
@pytest.mark.parametrize("dam", [DAM, POOL.operated(withdrawal="6 Mm3")])
@pytest.mark.parametrize("key", ["outflow", "release"])
@pytest.mark.parametrize(("outflow", "includes"), [(10, True), (4, False)])
def test_either_kind_of_outflow_balances_by_default(check, dam, key, outflow, includes):
    summary = check(dam, INFLOW, hs.Observed(storage=LEVEL, **{key: steady(outflow)})).summary()
    assert summary.facts["unbalanced_worst"] == 0
    assert summary.facts["outflow_includes_withdrawal"] is includes
    assert f"outflow_includes_withdrawal = {str(not includes).lower()}" in " ".join(summary.text)


@pytest.mark.parametrize(("outflow", "includes", "share"), [(10, False, -0.6), (4, True, 0.6)])
def test_what_the_study_says_holds_even_if_it_does_not_balance(outflow, includes, share):
    observed = hs.Observed(
        storage=LEVEL, outflow=steady(outflow), outflow_includes_withdrawal=includes
    )
    summary = compared(DAM, INFLOW, observed).summary()
    assert summary.facts["unbalanced_share"] == pytest.approx(share)
    assert "is taken" not in " ".join(summary.text)


def test_an_imbalance_that_neither_reading_explains_is_reported_of_the_river():
    facts = compared(DAM, INFLOW, hs.Observed(storage=LEVEL, outflow=steady(7.5))).summary().facts
    assert facts["unbalanced_share"] == pytest.approx((10 - 6 - 7.5) / 10)


@pytest.mark.parametrize(("months", "includes"), [(24, True), (6, False)])
def test_without_storages_only_more_than_the_pool_holds_is_evidence(months, includes):
    # Apart from the canal, 6 too much leaves in each month, and the pool holds 100.
    replay = hs.replay(DAM, INFLOW, hs.Observed(outflow=dated([10] * months)))
    assert replay.summary().facts["outflow_includes_withdrawal"] is includes


def test_the_canals_part_of_an_outflow_passes_no_turbine():
    dam = DAM.replace(plant=hs.Plant(efficiency=0.9, head="50 m"))
    replay = hs.replay(dam, INFLOW, hs.Observed(storage=LEVEL, outflow=steady(10)))
    means = replay.run.to_frame()[["storage", "withdrawal", "release"]].mean()
    assert means.tolist() == pytest.approx([50, 6, 4])
    assert replay.scores().loc["outflow", "rmse"] == 0


@pytest.mark.parametrize("dam", [DAM, POOL])
@pytest.mark.parametrize("includes", [True, False])
def test_an_observed_withdrawal_stands_in_for_the_demands(dam, includes):
    taken = np.tile([0.0, 8.0, 3.0], MONTHS // 3)
    outflow = steady(10) if includes else dated(10 - taken)
    observed = hs.Observed(storage=LEVEL, outflow=outflow, withdrawal=dated(taken))
    replay = hs.replay(dam, INFLOW, observed)
    assert replay.run["withdrawal"][0] == pytest.approx(taken)
    assert replay.run["storage"][0] == pytest.approx(50)
    assert replay.summary().facts["unbalanced_worst"] == 0
    comparison = compared(DAM, INFLOW, observed)
    assert comparison.summary().facts["unbalanced_worst"] == 0
    assert comparison.scores().loc["withdrawal", "bias"] == pytest.approx(6 - 11 / 3)


def cascade(*demands):
    nodes = [
        hs.Node(name="Upper", reservoir=POOL, inflow="flow", flows_to="Lower"),
        hs.Node(name="Lower", reservoir=POOL),
    ]
    return hs.System(nodes=nodes, demands=demands)


def test_each_dam_of_a_cascade_is_read_after_those_above():
    # Of Upper's 10, the farms take 6 and give back 3. Lower gets 7, of which the town takes 2.
    system = cascade(
        hs.Demand(name="farms", flow="6 Mm3", taken_from="Upper", returns_to="Lower", returned=0.5),
        hs.Demand(name="town", flow="2 Mm3", taken_from="Lower"),
    )
    observed = {
        "Upper": hs.Observed(storage=LEVEL, outflow=steady(10)),
        "Lower": hs.Observed(storage=LEVEL, outflow=steady(7)),
    }
    replay = hs.replay(system, INFLOW, observed)
    assert replay.run["storage"][0] == pytest.approx(100)
    assert replay.run["outflow"][0] == pytest.approx(5)
    for facts in replay.summary().facts["observed"].values():
        assert facts["outflow_includes_withdrawal"]
        assert facts["unbalanced_worst"] == 0


def test_a_demand_asks_its_other_intake_for_the_rest():
    system = cascade(hs.Demand(name="city", flow="6 Mm3", taken_from=["Upper", "Lower"]))
    observed = {"Upper": hs.Observed(storage=LEVEL, outflow=steady(9), withdrawal=steady(1))}
    run = hs.replay(system, INFLOW, observed).run
    assert run.to_frame("Upper")["withdrawal"].to_numpy() == pytest.approx(1)
    assert run.to_frame("Lower")["withdrawal"].to_numpy() == pytest.approx(5)


def test_a_study_names_its_withdrawal(tmp_path):
    rows = "".join(f"2001-{month:02},10,10,5,50\n" for month in range(1, 13))
    heading = "date,inflow [Mm3],total [Mm3],canal [Mm3],storage [Mm3]\n"
    (tmp_path / "seen.csv").write_text(heading + rows)
    (tmp_path / "flows.csv").write_text(
        "date,A [Mm3]\n" + "".join(f"2001-{month:02},10\n" for month in range(1, 13))
    )
    (tmp_path / "study.toml").write_text(
        'format = 1\n[inflow]\nfile = "flows.csv"\n[reservoir]\nfull_storage = "100 Mm3"\n'
        '[observed]\nfile = "seen.csv"\noutflow = "total"\nwithdrawal = "canal"\n'
        'storage = "storage"\noutflow_includes_withdrawal = true\n'
    )
    study = hs.load_study(tmp_path / "study.toml")
    run = hs.replay(study.reservoir, study.record, study.observed).run
    assert run["storage"][0] == pytest.approx(50)
    assert run["withdrawal"][0] == pytest.approx(5)


def test_impossible_observations_are_refused():
    with pytest.raises(hs.InputError, match="no outflow is named"):
        hs.Observed(storage=LEVEL, outflow_includes_withdrawal=True)
    with pytest.raises(hs.InputError, match="withdrawal"):
        hs.Observed(withdrawal=steady(-1))


def test_one_missing_month_is_spoken_of_in_the_singular():
    gappy = dated([4, np.nan] + [4] * (MONTHS - 2))
    warnings = compared(DAM, INFLOW, hs.Observed(outflow=gappy)).summary().warnings
    assert any("(2001-02). It is left out. To use it," in text for text in warnings)
    filled = POOL.operated(withdrawal=gappy.replace(gaps="interpolate"))
    assert any("(2001-02). It is filled" in text for text in hs.simulate(filled, INFLOW).warnings)
