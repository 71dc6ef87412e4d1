"""A site's own distribution and droughts do not depend on the sites beside it."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import record, tank
from scipy import signal

import hydrostoch as hs

TWINS = Path(__file__).parents[1] / "cases" / "twin-rivers"
# The low quantiles of so many traces have a standard error of about 1%, and two are compared.
TRACES, SAMPLING_ERROR = 12_000, 0.04
AS_A_SUM = 0.05  # a gauge that truly holds another is a sum, and is kept only within this


def ar1(rng, kept, months):
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=months + 600))[600:]


def river_and_neighbours(years):
    """A river with long droughts, and the flows of each kind of site that may stand beside it."""
    rng, months = np.random.default_rng(years), 12 * years
    season = 0.8 * np.sin(np.arange(months) * np.pi / 6)
    score = np.sqrt(0.6) * ar1(rng, 0.96, months) + np.sqrt(0.4) * ar1(rng, 0.3, months)
    river, own = 100 * np.exp(season + 0.5 * score), [ar1(rng, 0.2, months) for _ in range(2)]
    return river, {
        "twin": [0.98 * river * np.exp(0.08 * own[0])],
        "smaller twin": [0.85 * river * np.exp(0.08 * own[0])],
        "upstream": [river / (1 + 0.2 * np.exp(0.3 * own[0]))],
        "flashy neighbours": [150 * np.exp(season + 0.25 * score + 0.4 * z) for z in own],
        "strangers": [150 * np.exp(0.5 * z) for z in own],
        "short record": [np.where(np.arange(months) < 120, 150 * np.exp(0.5 * own[0]), np.nan)],
    }


def own_statistics(flows):
    """Of the first site: low, middle and high flows, and the promise from three storages."""
    model = hs.fit(record(np.transpose(flows), sites=list("abc"[: len(flows)])))
    traces = model.generate(TRACES, 20, 1, parameter_uncertainty=True).select("a")
    yields = [hs.firm_yield(tank(size, target="1 Mm3"), traces) for size in (30, 300, 1500)]
    return np.r_[np.quantile(traces.values, [0.01, 0.5, 0.99]), np.quantile(yields, 0.05, axis=1)]


@functools.cache
def alone(years):
    return own_statistics([river_and_neighbours(years)[0]])


@pytest.mark.parametrize("years", [25, 80])
@pytest.mark.parametrize("kind", river_and_neighbours(1)[1])
def test_a_site_is_the_same_whatever_stands_beside_it(kind, years):
    river, neighbours = river_and_neighbours(years)
    beside = own_statistics([river, *neighbours[kind]])
    tolerance = SAMPLING_ERROR + (AS_A_SUM if kind == "upstream" else 0)
    assert beside == pytest.approx(alone(years), rel=tolerance)


def test_a_gauge_that_is_joined_to_nothing_leaves_the_promise_at_12(cli):
    for name in ("study.toml", "alone.toml"):
        by_command = json.loads(cli("reliability", TWINS / name, "--seed", 1, "--json")[1])
        study = hs.load_study(TWINS / name)
        by_library = hs.monte_carlo(hs.fit(study.record), study.reservoir, seed=1).firm_yield()
        assert (by_command["firm_yield"], by_library) == pytest.approx((12, 12), rel=0.02)


def test_twin_rivers_are_not_nested_in_a_bare_record():
    assert not hs.fit(hs.read_flows(TWINS / "flows.csv")).nesting.any


@pytest.mark.parametrize(("inflow", "nested"), [('"B"', False), ("{ B = 1, A = -1 }", True)])
@pytest.mark.parametrize("holds_the_other", [False, True])
def test_a_studys_river_says_what_is_nested_whatever_the_flows_suggest(
    inflow, nested, holds_the_other, tmp_path
):
    flows = hs.read_flows(TWINS / "flows.csv").to_frame()
    if holds_the_other:
        flows["B"] = flows["A"] + 0.1 * flows["B"]
    hs.save(hs.FlowRecord(flows, "Mm3"), tmp_path / "flows.csv")
    text = (TWINS / "study.toml").read_text().replace('inflow = "B"', f"inflow = {inflow}")
    (tmp_path / "study.toml").write_text(text)
    study = hs.load_study(tmp_path).without_spare_sites().between("1972", None)
    hs.save(hs.fit(study.record), tmp_path / "model.json")
    for each in (study.record, hs.load_model(tmp_path / "model.json").record):
        assert hs.fit(each).nesting.any == nested


@pytest.mark.parametrize("from_study", [True, False])
def test_the_rio_grande_keeps_its_local_inflows(public_data, from_study):
    study = hs.load_study(public_data / "dams" / "rio-grande")
    flows = study.record if from_study else hs.FlowRecord(study.record.to_frame(), "m3/s")
    weights = study.reservoir.inflow_weights(flows.sites).T
    seen = flows.values @ weights
    made = hs.fit(flows).generate(200, 50, 1).values.reshape(-1, len(weights)) @ weights
    assert made.std(axis=0) == pytest.approx(seen.std(axis=0), rel=0.1, abs=1e-6)
    assert (made < -1e-6).mean(axis=0) == pytest.approx((seen < 0).mean(axis=0), abs=0.02)
