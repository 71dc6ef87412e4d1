"""The answer is to the question that was asked, and says what it rests on."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import record, seasonal_river, tank

import hydrostoch as hs
from hydrostoch.risk.firm import known_digits

SAMPLES = Path(__file__).parents[1] / "io" / "samples"
IRRIGATION = hs.Monthly(unit="Mm3", monthly=[0] * 6 + [200] * 4 + [0] * 2)
# July to October bring 216, 400, 600 and 640 in turn; the other months refill any tank.
SEASONS = np.array([[300] * 6 + [q] * 4 + [300] * 2 for q in (54, 100, 150, 160)], float)
# A drought at each end, and a mean of 100.
TWO_ENDS = np.repeat([50, 50, 130, 130, 130, 130, 130, 130, 60, 60], 12)


def test_a_seasonal_target_is_promised_in_its_own_pattern():
    """Trace k lives on the 200 stored and its season's inflow, against a demand of 800."""
    traces = hs.Ensemble(np.tile(SEASONS, 3), "Mm3")
    risk = hs.monte_carlo(traces, tank(200, target=IRRIGATION), record=record(SEASONS.ravel()))
    np.testing.assert_allclose(risk.to_frame()["firm_share"], [0.52, 0.75, 1, 1.05], rtol=2e-5)
    assert risk.firm_share(0.95) == pytest.approx(0.52, rel=2e-5)
    facts = risk.summary().to_dict()
    assert facts["record_firm_share"] == pytest.approx(0.52, rel=2e-5)
    assert re.match(r"5[12]% of the target \(10\d Mm3/month at its peak\)", facts["text"][0])


def test_a_constant_targets_share_is_its_promise_over_it(rihand):
    risk = hs.monte_carlo(hs.fit(rihand.record), rihand.reservoir, 80, traces=200, years=5, seed=1)
    assert risk.firm_share(0.9) == pytest.approx(risk.firm_power(0.9) / 80)


def test_months_with_no_demand_are_neither_met_nor_failed():
    """The first season fails in 3 months (200 + 54 covers one), and the second in 2."""
    flows, reservoir = record(SEASONS.ravel()), tank(200, target=IRRIGATION)
    run = hs.simulate(reservoir, flows)
    assert run.performance()["time_reliability"] == pytest.approx(1 - 5 / 16)
    assert "5 of 16 months with a demand" in str(run)
    risk = hs.monte_carlo(hs.Ensemble(SEASONS, "Mm3"), reservoir)
    assert risk.performance().loc["time_reliability", "value"] == pytest.approx(1 - 5 / 16)
    assert risk.failure_by_month()["value"].isna().tolist() == [q == 0 for q in IRRIGATION.monthly]


def test_a_year_with_no_demand_does_not_count():
    run = hs.simulate(tank(200, target=IRRIGATION), record(SEASONS.ravel()[:18]))
    assert run.performance()["annual_reliability"] == 0


def test_size_and_outlook_keep_a_seasonal_pattern():
    reservoir = tank(200, target=IRRIGATION)
    sizing = hs.size(reservoir, record(SEASONS.ravel()), reliability=15 / 16)
    # One month of 16 may fail, so the driest season need carry only three: (200 + 3 x 54) / 600.
    assert sizing.facts["firm_share"] == pytest.approx(362 / 600, rel=2e-5)
    assert sizing.to_frame().loc[(1, 200), "record"] == pytest.approx(104, rel=2e-5)
    coming = hs.outlook(reservoir, hs.Ensemble(SEASONS, "Mm3"), reliability=0.75)
    assert coming.firm_share() == pytest.approx(0.75, rel=2e-5)
    assert "% of the target" in coming.summary().text[0]


def test_two_cycles_join_the_droughts_at_the_ends():
    assert hs.sequent_peak(record(TWO_ENDS), "90 Mm3") == pytest.approx(24 * 40)
    assert hs.sequent_peak(record(TWO_ENDS), "90 Mm3", cycles=2) == pytest.approx(24 * (30 + 40))
    assert (
        "two cycles of the record it is 1680 Mm3"
        in hs.size(tank(2000, target="90 Mm3"), record(TWO_ENDS)).summary().text[-1]
    )


def test_a_second_cycle_keeps_the_seasons_in_order():
    """The record stops in a dry season, and would run on into its wet one, not into January."""
    flows = record(np.tile([0, 0] + [300] * 10, 3)[:26])
    assert hs.sequent_peak(flows, "90 Mm3", cycles=2) == pytest.approx(180)


def test_an_unfinished_drought_and_an_unsustainable_yield_are_warned_of():
    with pytest.warns(hs.HydrostochWarning) as caught:
        assert hs.firm_yield(tank(2000), record(TWO_ENDS)) == pytest.approx(100 + 2000 / 120, 1e-4)
    sizing = hs.size(tank(2000), record(TWO_ENDS))
    for text in (" ".join(str(w.message) for w in caught), " ".join(sizing.warnings)):
        assert "has not ended" in text
        assert "1400 Mm3 a year, which exceeds the mean net inflow of 1200" in text


def test_a_drought_that_is_over_needs_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hs.firm_yield(tank(240), record(TWO_ENDS)) == pytest.approx(60, rel=1e-4)


def test_size_says_how_many_traces_reach_a_target():
    curve = hs.StorageCurve(
        storage=hs.Column(unit="Mm3", values=[0, 400]), level=hs.Column(unit="m", values=[0, 9])
    )
    reservoir = tank(200, target=IRRIGATION).replace(curve=curve)
    text = hs.size(reservoir, record(SEASONS.ravel()), hs.Ensemble(SEASONS, "Mm3")).summary().text
    assert "reached in only 75% of the traces, short of the 95% required" in text[2]


@pytest.mark.parametrize(
    ("measure", "level"), [("annual", 0.7), ("time", 0.8), ("volumetric", 0.8)]
)
def test_under_shutdown_every_lower_target_passes(rihand, measure, level):
    reservoir = rihand.reservoir.operated(shortage="shutdown")
    found = hs.firm_power(reservoir, rihand.record, reliability=level, measure=measure)
    name = {"volumetric": "energy"}.get(measure, measure) + "_reliability"

    def reliability(target):
        return hs.simulate(reservoir, rihand.record, target).performance()[name]

    assert min(map(reliability, np.linspace(0.85 * found, found, 120))) >= level - 1e-9
    assert reliability(found * 1.00002) < level


def test_under_shutdown_every_larger_capacity_passes(rihand):
    reservoir = rihand.reservoir.operated(shortage="shutdown", target="95 MW")
    found = hs.required_capacity(reservoir, rihand.record, reliability=0.7, measure="annual")
    for full in np.linspace(found, 8.598, 60):
        run = hs.simulate(reservoir.replace(full_storage=f"{full} MAF"), rihand.record)
        assert run.performance()["annual_reliability"] >= 0.7


def test_the_steps_and_spans_are_those_of_separate_runs(rihand):
    def run(**options):
        options = {"traces": 400, "years": 20, "seed": 2} | options
        return hs.monte_carlo(hs.fit(rihand.record), rihand.reservoir, **options)

    tables, plain = run().summary().to_dict()["tables"], run(parameter_uncertainty=False)
    expected = [80.9, plain.firm_power(0.5), plain.firm_power(0.95), run().firm_power(0.95)]
    assert [row["value"] for row in tables["steps"]] == pytest.approx(expected, rel=1e-3)
    assert {row["years"]: row["value"] for row in tables["promise_by_years"]} == pytest.approx(
        {years: run(years=years).firm_power(0.95) for years in (10, 20, 25, 50)}, rel=1e-3
    )


def test_the_answer_says_what_storage_the_futures_start_from(rihand):
    reservoir = rihand.reservoir.replace(initial_storage="4 MAF")
    risk = hs.monte_carlo(hs.fit(rihand.record), reservoir, traces=64, years=5, seed=1)
    assert "starts in October with 4 stored (of 8.598 MAF)" in risk.summary().text[0]


@pytest.mark.parametrize(
    ("estimate", "digits"), [((50.8, 50, 51.6), 2), ((50.8, 50.7, 50.9), 3), ((9, np.nan, 12), 2)]
)
def test_a_promise_has_no_more_digits_than_are_known(estimate, digits):
    assert known_digits(estimate) == digits


def test_a_verdict_does_not_turn_on_the_seed(rihand):
    a, b = (hs.validate(rihand.record, traces=40, seed=seed).ranking() for seed in (1, 2))
    assert a["fails to keep"].to_dict() == b["fails to keep"].to_dict()
    assert list(a.index) == list(b.index)


def test_a_true_model_fails_about_as_seldom_as_is_stated():
    """400 groups at 5% give 20 false verdicts, and more than 32 once in 250."""
    truth = hs.fit(record(seasonal_river(20)), "thomas-fiering-log")
    failed = 0
    for flows in truth.generate(40, 20, seed=5).values[..., 0]:
        model = hs.Model(truth.generator, record(flows), truth.parameters)
        failed += (hs.validate(model, traces=20, seed=1).tests["p_value"] <= 0.05).sum()
    assert failed <= 32
