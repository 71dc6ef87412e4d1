"""Plans at a confidence, and policies that read predictors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from forecasting.invented_snow import snow_fed
from pytest import approx

import hydrostoch as hs
from hydrostoch.reservoir.description.policy import Wetness
from hydrostoch.scheduling.inflows import exceeded
from hydrostoch.scheduling.policies.dynamic import coming_roots
from hydrostoch.scheduling.policies.informed import Regression


def independent_months(traces=20_000):
    flows = np.random.default_rng(0).normal(100, 20, (traces, 4))
    return hs.Ensemble(flows, "Mm3", start_month=4, start_year=2021)


def test_the_cautious_inflow_is_a_quantile_of_the_running_total():
    totals = exceeded(independent_months(), 0.9)[:, 0].cumsum()
    months = np.arange(1, 5)
    assert totals == approx(100 * months - 1.2816 * 20 * np.sqrt(months), abs=1.5)


@pytest.mark.parametrize(("confidence", "held"), [(None, 0.5), (0.9, 0.9)])
def test_a_plan_ends_with_its_storage_as_often_as_it_says(confidence, held):
    paths = independent_months()
    dam = hs.Reservoir(full_storage="2000 Mm3", initial_storage="500 Mm3").operated(
        target="150 Mm3"
    )
    plan = hs.plan(dam, paths, confidence=confidence)
    released = plan.to_frame()["release"]
    assert (paths.values.sum(axis=1) >= released.sum()).mean() == approx(held, abs=0.01)
    said = plan.summary().text[1].removeprefix("In 2021-04, release ").split()[0]
    assert float(said) == approx(released.iloc[0], abs=0.5)


def test_a_system_is_told_what_to_supply_this_month():
    """At 90%, the four months bring 400 - 1.2816 x 40 = 349 Mm3, which are shared evenly."""
    upper = hs.Node(
        name="upper",
        reservoir=hs.Reservoir(full_storage="2000 Mm3", initial_storage="500 Mm3"),
        inflow="flow",
        flows_to="town",
    )
    system = hs.System(nodes=[upper, hs.Node(name="town")]).operated(target="150 Mm3")
    said = hs.plan(system, independent_months(), confidence=0.9).summary().text[1]
    assert float(said.removeprefix("In 2021-04, supply ").split()[0]) == approx(349 / 4, abs=0.5)


def test_every_kind_of_plan_takes_a_forecast_at_a_confidence():
    flows, _ = snow_fed()
    made = hs.forecast(hs.FlowRecord(flows, "Mm3"), horizon=4)
    dam = hs.Reservoir(
        full_storage="2000 Mm3",
        initial_storage="900 Mm3",
        plant=hs.Plant(head="100 m", efficiency=1),
    )
    dry = made.volumes("Apr-Jul", 0.9).iloc[0, 0]
    for plan in (
        hs.plan(dam, made, confidence=0.9),
        hs.follow_load(dam, made, "90 MW", confidence=0.9),
    ):
        assert plan.to_frame()["release"].sum() == approx(dry, rel=0.02)
    with pytest.raises(hs.InputError, match="needs a forecast or an ensemble"):
        hs.plan(dam, made.mean_flows(), confidence=0.9)


def test_the_back_test_shows_what_caution_costs_and_keeps():
    record = hs.FlowRecord(snow_fed("2020-09")[0][-120:], "Mm3")
    dam = hs.Reservoir(
        full_storage="2000 Mm3",
        initial_storage="900 Mm3",
        plant=hs.Plant(head="100 m", efficiency=1),
    )
    found = hs.backtest(dam, record, "40 MW", years=1, confidence=0.9)
    first = found.months["power"].groupby("policy").first()
    assert first["replanned at 90% confidence"] < 0.9 * first["replanned on forecasts"]
    assert "replanned at 90% confidence" in found.summary().text[1]


def test_the_news_on_traces_is_as_good_as_on_the_record():
    inflows = np.random.default_rng(0).gamma(4, 1, (400, 120))
    wetness = Wetness(np.ones(12), np.ones(12), np.zeros((12, 5)), np.zeros((12, 8)))
    gains = np.linspace(0, 0.88, 12)
    fit = Regression(None, np.empty(0), np.empty(0), np.empty(0), gains)
    news, classes = fit.on_traces(inflows, 0, wetness, 4.0, 1)
    coming = coming_roots(inflows, 4.0)
    for m in (3, 11):
        told, came = news[:, m:96:12].ravel(), coming[:, m:96:12].ravel()
        assert np.corrcoef(told, came)[0, 1] ** 2 == approx(gains[m], abs=0.04)
        assert np.polyfit(told, came, 1)[0] == approx(1, abs=0.07)  # it is unbiased
        assert (told > classes.edges[m, 3:5].mean()).mean() == approx(0.5, abs=0.04)


DAM = hs.Reservoir(full_storage="350 Mm3").operated(target="45 Mm3")
QUICK = {"seed": 1, "traces": 64, "years": 20}


@pytest.fixture(scope="module")
def policies():
    flows, swe = snow_fed("2020-09")
    model = hs.fit(hs.FlowRecord(flows, "Mm3"))
    return hs.optimize(model, DAM, **QUICK), hs.optimize(model, DAM, predictors=swe, **QUICK)


def releases(policy, flows):
    return hs.simulate(DAM.operated(policy=policy), hs.FlowRecord(flows, "Mm3")).to_frame()[
        "release"
    ]


def test_snow_lessens_the_deficits_of_years_that_the_policy_has_not_seen(policies):
    flows, swe = snow_fed(seed=5)
    alone, informed = (
        ((1 - releases(policy, flows) / 45).clip(lower=0) ** 2).sum()
        for policy in (policies[0], policies[1].reading(swe))
    )
    assert informed < 0.95 * alone
    assert "a forecast from flows and swe" in " ".join(policies[1].summary().text)


def test_a_policy_reads_only_earlier_snow_and_does_without_any(policies):
    flows, swe = snow_fed(seed=5)
    drier = swe.copy()
    drier["2001-01":] *= 0.4
    real, other = (releases(policies[1].reading(each), flows) for each in (swe, drier))
    assert real[:"2001-01"].equals(other[:"2001-01"]) and other["2001-02"] < real["2001-02"]
    traces = hs.Ensemble(flows.to_numpy()[None], "Mm3", start_month=10)
    assert releases(policies[0], traces.trace(0).to_frame()).iloc[:4].tolist() == approx(
        releases(policies[1], traces.trace(0).to_frame()).iloc[:4].tolist()
    )
    run = hs.simulate(DAM.operated(policy=policies[1]), traces.trace(0))
    assert "no reading of swe" in " ".join(run.summary().warnings)


def test_a_saved_policy_reads_the_studys_snow(policies, cli, tmp_path):
    flows, swe = snow_fed(seed=5)
    flows.rename("flow [Mm3]").rename_axis("month").to_csv("flows.csv")
    swe.rename_axis("month").to_csv("snow.csv")
    hs.save(policies[1], "policy.json")
    assert releases(hs.load_policy("policy.json"), flows).equals(releases(policies[1], flows))
    text = (
        'format = 1\n[inflow]\nfile = "flows.csv"\n[reservoir]\nfull_storage = "350 Mm3"\n'
        '[operation]\ntarget = "45 Mm3"\npolicy = "policy.json"\n[forecast]\npredictors = "snow.csv"\n'
    )
    (tmp_path / "study.toml").write_text(text)
    study = hs.load_study("study.toml")
    found = hs.simulate(study.reservoir, study.record).to_frame()["release"]
    assert found.to_numpy() == approx(releases(policies[1].reading(swe), flows).to_numpy())
    said = json.loads(cli("optimize", "study.toml", "--traces", 32, "--years", 5, "--json")[1])
    assert "swe" in said["decides_from"]
    swe.rename(columns={"swe": "snow"}).rename_axis("month").to_csv("snow.csv")
    with pytest.raises(hs.InputError, match='reads the predictor "swe"'):
        hs.load_study("study.toml")


def test_an_outlooks_first_release_follows_the_snow(policies):
    flows, swe = snow_fed()

    def april(factor):
        latest = swe.copy()
        latest.iloc[-6:] *= factor
        record, dam = hs.FlowRecord(flows, "Mm3"), DAM.operated(policy=policies[1])
        return hs.outlook(dam, record, "60 Mm3", predictors=latest, traces=32, seed=1).paths[
            "release"
        ][:, 0]

    assert april(1).max() < 0.9 * april(2.5).min()


def test_predictors_that_a_policy_does_not_read_are_named():
    flows, swe = snow_fed("2020-09")
    policy = hs.optimize(
        hs.FlowRecord(flows, "Mm3"), DAM, predictors=swe[-48:], traces=32, years=5, seed=1
    )
    assert "does not read these predictors: swe" in " ".join(policy.warnings)


def test_a_policy_of_format_1_operates_as_it_did():
    """The sample aims at half of its target of 6 Mm3, whatever the month and the storage."""
    policy = hs.load_policy(Path(__file__).parents[1] / "io" / "samples" / "policy-1.json")
    tank = hs.Reservoir(full_storage="10 Mm3").operated(target="6 Mm3", policy=policy)
    dry = hs.FlowRecord(pd.Series(0.0, pd.period_range("2001-01", periods=4, freq="M")), "Mm3")
    assert hs.simulate(tank, dry).to_frame()["release"].tolist() == approx([3, 3, 3, 1])
