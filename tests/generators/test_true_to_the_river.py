"""Memory, local inflows, variability and steps, on processes whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import record, tank
from scipy import signal, special

import hydrostoch as hs
from hydrostoch.flows.nesting import Nesting
from hydrostoch.flows.shifts import chance_of_step, find_shift
from hydrostoch.generators.copula.uncertainty import Prior
from hydrostoch.generators.variability import Stretch


def ar1(rng, kept, shape):
    *cases, steps = np.atleast_1d(shape)
    noise = rng.normal(size=(*cases, steps + 600))
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise)[..., 600:]


def gauges(**flows):
    frame = pd.DataFrame(flows)
    return hs.FlowRecord(
        frame.set_axis(pd.period_range("1961-01", periods=len(frame), freq="M")), "Mm3"
    )


def annual_cv(flows):
    years = flows.reshape(len(flows), -1, 12).sum(axis=2)
    return np.median(years.std(axis=1, ddof=1) / years.mean(axis=1))


@pytest.mark.parametrize("slow", [0.85, 0.0])
def test_uncertainty_widens_a_long_records_memory_and_does_not_replace_it(slow):
    rng = np.random.default_rng(0)
    z = np.sqrt(slow) * ar1(rng, np.exp(-1 / 12), 1080) + np.sqrt(1 - slow) * ar1(rng, 0, 1080)
    flows = 100 * np.exp(0.35 * z)
    model, dam = hs.fit(record(flows)), tank(600, target="80 Mm3")
    sure, unsure = (model.generate(512, 90, 1, parameter_uncertainty=k) for k in (False, True))
    assert annual_cv(unsure.values) == pytest.approx(annual_cv(flows[None]), rel=0.07)
    (low, median), (lower, middle) = (
        np.quantile(hs.firm_yield(dam, t), [0.05, 0.5]) for t in (sure, unsure)
    )
    assert middle == pytest.approx(median, rel=0.03)
    assert lower < low


def test_the_prior_gives_way():
    assert [Prior().trust(n) for n in (25, 50, 100)] == pytest.approx([1 / 257, 1 / 2, 256 / 257])


@pytest.fixture(scope="module")
def nested():
    rng = np.random.default_rng(0)
    upper = 1000 * np.exp(0.5 * ar1(rng, 0.8, 720))
    return gauges(lower=upper * (1 + 0.01 * np.exp(0.2 * rng.normal(size=720))), upper=upper)


@pytest.mark.parametrize(("variability", "unsure"), [(1, False), (1, True), (1.2, False)])
def test_nested_gauges_keep_their_local_inflow(nested, variability, unsure):
    model = hs.fit(nested).stressed(1, variability)
    flows = model.generate(200, 50, 1, parameter_uncertainty=unsure).values
    local, own = flows[..., 0] - flows[..., 1], nested.values[:, 0] - nested.values[:, 1]
    assert local.min() > 0
    assert local.std() == pytest.approx(variability * own.std(), rel=0.08)
    assert flows.mean(axis=(0, 1)) == pytest.approx(nested.values.mean(axis=0), rel=0.02)
    assert "lower - upper" in str(model)


def test_a_confluence_is_found_and_a_neighbour_is_left_alone():
    rng = np.random.default_rng(1)
    wet = ar1(rng, 0.7, 480)
    a, b, rest, other = (
        k * np.exp(0.4 * wet + 0.2 * rng.normal(size=480)) for k in (100, 60, 5, 90)
    )
    flows = gauges(a=a, mouth=a + b + rest, b=b, other=other)
    assert Nesting.of(flows, 5).local(flows).sites == ("a", "mouth - a - b", "b", "other")


def test_a_studys_weights_say_what_the_flows_cannot():
    rng = np.random.default_rng(2)
    upper, local = np.exp(0.3 * rng.normal(size=(2, 360)))
    flows = gauges(upper=upper, lower=1.5 * upper + 4 * local)
    assert not Nesting.of(flows, 5).any
    halves = np.array([[1, 0], [-0.75, 0.5], [-0.75, 0.5], [1.5, -1]])  # and one that is circular
    found = Nesting.of(flows.nested(halves), 5).local(flows)
    assert found.sites == ("upper", "lower - 1.5 upper")
    assert found.values[:, 1] == pytest.approx(4 * local)


def test_a_generator_that_spoils_a_local_inflow_says_so(nested):
    nodes = [
        hs.Node(name="a", inflow="upper", flows_to="b", reservoir=hs.Reservoir()),
        hs.Node(name="b", inflow={"lower": 1, "upper": -1}, reservoir=tank(100, target="9 Mm3")),
    ]

    def said(method):
        model = hs.fit(nested, method)
        run = {"traces": 32, "years": 5, "seed": 1, "parameter_uncertainty": False}
        return " ".join(hs.monte_carlo(model, hs.System(nodes=nodes), **run).warnings)

    assert "is negative" not in said("copula")
    assert "lower - upper is negative" in said("periodic-ar")


def test_flows_that_were_shared_out_by_area_stay_together():
    rng = np.random.default_rng(3)
    wet = ar1(rng, 0.6, 480)
    a, b, c = (np.exp(0.5 * wet + 0.25 * rng.normal(size=480)) for _ in range(3))
    flows = hs.fit(gauges(a=a, b=b, c=c, part=0.1 * c)).generate(64, 20, 1).values
    assert np.corrcoef(flows[..., 2].ravel(), flows[..., 3].ravel())[0, 1] > 0.9999


@pytest.mark.parametrize("scheme", ["waitaki", "rio-grande"])
def test_copula_keeps_the_cross_site_correlation_of_real_cascades(public_data, scheme):
    flows = hs.load_study(public_data / "dams" / scheme).record
    assert hs.validate(flows, "copula", 20, 1).ranking().iloc[0]["fails to keep"] == "-"


def test_a_lognormal_stays_lognormal_when_it_varies_more():
    z = special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    sample = np.tile(np.exp(0.5 * z)[:, None, None], (1, 12, 1))
    wider = np.sqrt(np.log1p(1.21 * np.expm1(0.25)))
    got = Stretch.of(sample, 1.1)(sample[::5000], np.arange(12))[:, 0, 0]
    assert got == pytest.approx(np.exp(wider * z[::5000] + (0.25 - wider**2) / 2), rel=2e-3)


@pytest.mark.parametrize("factor", [0.8, 1.1, 1.5])
@pytest.mark.parametrize("less", ["nothing", "dry", "negative"])
def test_variability_keeps_the_mean_and_the_zeros(factor, less):
    flows = np.exp(0.6 * ar1(np.random.default_rng(4), 0.6, 600))
    flows = {"nothing": flows, "dry": np.maximum(flows - 0.5, 0), "negative": flows - 0.7}[less]
    model = hs.fit(record(flows))
    plain, varied = (
        m.generate(1024, 50, 1).values.reshape(-1, 12) for m in (model, model.stressed(1, factor))
    )
    assert varied.mean(axis=0) == pytest.approx(plain.mean(axis=0), abs=0.015)
    assert varied.std(axis=0) / plain.std(axis=0) == pytest.approx(factor, rel=0.04)
    assert ((varied == 0) == (plain == 0)).all()
    assert (varied.min() < 0) == (less == "negative")


def test_more_variability_costs_a_perennial_river_about_what_it_costs_a_lognormal():
    z = ar1(np.random.default_rng(0), 0.8, 960)

    def promise(spread, variability=1):
        model = hs.fit(record(100 * np.exp(spread * z) / np.exp(spread * z).mean()))
        traces = model.stressed(1, variability).generate(512, 30, 1, parameter_uncertainty=True)
        return np.quantile(hs.firm_yield(tank(120, target="10 Mm3"), traces), 0.05)

    assert promise(1, 1.1) == pytest.approx(
        promise(np.sqrt(np.log1p(1.21 * np.expm1(1)))), rel=0.05
    )


def test_a_stored_model_keeps_its_nesting_its_prior_and_its_stress(nested, tmp_path):
    model, path = hs.fit(nested).stressed(0.9, 1.1), tmp_path / "model.json"
    hs.save(model, path)
    draw = {"traces": 4, "years": 3, "seed": 1, "parameter_uncertainty": True}
    assert (hs.load_model(path).generate(**draw).values == model.generate(**draw).values).all()
    facts = json.loads(path.read_text())
    facts["parameters"]["prior"][2] *= 4
    path.write_text(json.dumps(facts))
    assert (hs.load_model(path).generate(**draw).values != model.generate(**draw).values).any()


@pytest.mark.parametrize("kept", [0.0, 0.3, 0.6])
def test_persistence_alone_makes_a_step_about_as_often_as_stated(kept):
    series = ar1(np.random.default_rng(6), kept, (1000, 50))
    assert np.mean([chance_of_step(s)[1] <= 0.05 for s in series]) == pytest.approx(
        0.045, abs=0.025
    )


def stepped(before, since, seed=7):
    level = np.repeat([100.0] * before + [50.0] * since, 12)
    return level * np.exp(0.15 * ar1(np.random.default_rng(seed), 0.5, len(level)))


def test_the_years_since_a_step_have_their_own_promise():
    flows, dam = gauges(flow=stepped(35, 20)), tank(200, target="40 Mm3")
    run = {"traces": 256, "years": 20, "seed": 1}
    summary = hs.monte_carlo(hs.fit(flows), dam, **run).summary()
    alone = hs.monte_carlo(hs.fit(flows.between("1996")), dam, **run).promise(0.95)[0]
    assert summary.facts["promise_since_shift"] == pytest.approx(alone, rel=2e-4)
    assert summary.facts["firm_share_since_shift"] == pytest.approx(alone / 40, rel=2e-4)
    assert (summary.facts["shift_year"], summary.facts["years_since_shift"]) == (1996, 20)
    assert "drier in 1996: from the 20 years since then alone, the promise is" in summary.text[0]


def test_a_step_too_recent_to_fit_is_said_to_be(monkeypatch):
    monkeypatch.setattr(
        "hydrostoch.flows.shifts.chance_of_step", lambda annual: (len(annual) - 3, 0.01)
    )
    model = hs.fit(gauges(flow=stepped(27, 3)))
    summary = hs.monte_carlo(model, tank(200, target="40 Mm3"), traces=32, years=5).summary()
    assert "the 3 years since then are too few" in summary.text[0]
    assert summary.facts["promise_since_shift"] is None


def test_several_sites_have_one_finding():
    flows = gauges(a=stepped(30, 20), b=stepped(30, 20, 8))
    shift = find_shift(flows, np.array([1, 0.5]))
    total = flows.values @ [1, 0.5]
    assert shift.means == pytest.approx((total[:360].sum() / 30, total[360:].sum() / 20))
    assert (shift.year, shift.first, shift.several) == (1991, 1991 * 12, True)
