"""A promise takes few runs of each trace, and what is left out changes no answer."""

import numpy as np
import pytest
from helpers import record, seasonal_river, tank
from pytest import approx

import hydrostoch as hs
from hydrostoch.generators.sampler import Sampler
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.firm.weakest import TraceSubset, level_failing
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.risk import question
from hydrostoch.risk.firm import as_printed

LEAST = np.random.default_rng(5).uniform(5, 25, 4000)  # with no storage, each trace's firm yield


def steady(flows):
    return hs.Ensemble(np.outer(flows, np.ones(12)), "Mm3")


@pytest.fixture
def runs(monkeypatch):
    """The number of traces in each run."""
    counts, run = [], Simulator.run
    monkeypatch.setattr(
        Simulator, "run", lambda self, rows, at: counts.append(len(rows)) or run(self, rows, at)
    )
    return counts


def test_a_trace_takes_one_run_at_the_target_and_at_most_one_to_clear_it(runs):
    """A tenth at most are searched, in 20 runs or fewer. The 85% that hold at 8 need no clearing."""
    each = {}
    for target in 1, 8:
        runs.clear()
        risk = hs.monte_carlo(steady(LEAST), tank(0, target=f"{target} Mm3"))
        assert risk.firm_yield(0.95) == approx(np.sort(LEAST)[200], rel=2e-5)
        each[target] = sum(runs) / len(LEAST)
    assert each[1] < 2 + 20 / 10
    assert each[1] - each[8] == approx(0.85 * (4000 - 1024) / 4000, abs=0.02)


def test_a_few_traces_are_not_all_searched_either():
    risk = hs.monte_carlo(steady(LEAST[:64]), tank(0, target="9 Mm3"))
    assert risk.firm_yield(0.95) == approx(np.sort(LEAST[:64])[3], rel=2e-5)
    assert np.isfinite(risk.promised.values).sum() < 12
    assert risk.firm == approx(LEAST[:64], rel=2e-5)


def test_traces_that_give_nothing_are_counted_without_a_search(runs):
    flows = steady(LEAST).values.copy()
    flows[::2, 5] = 0
    risk = hs.monte_carlo(hs.Ensemble(flows, "Mm3"), tank(0, target="9 Mm3"))
    assert risk.firm_yield(0.95) == 0
    assert np.flatnonzero(risk.promised.values == 0).tolist() == list(range(0, 4000, 2))
    assert sum(runs) < 2.5 * len(LEAST)


def test_the_level_fails_as_many_as_were_asked_for_however_the_traces_are_parted():
    flows = steady(LEAST[:500])
    network = hs.monte_carlo(flows, tank(0, target="9 Mm3")).promised.network
    levels = {
        level_failing(
            [TraceSubset(Trials(network, part)) for part in np.split(flows.values, cuts)], 40
        )
        for cuts in ([], [5, 300])
    }
    assert len(levels) == 1
    assert 40 <= np.count_nonzero(LEAST[:500] < levels.pop()) <= 45


@pytest.mark.parametrize("share_short", [0.1, 0.9])
def test_a_senior_that_is_short_anyway_is_excused_whether_that_is_rare_or_usual(share_short):
    """The town takes 3. A December of 2 leaves it short, although nothing is promised then."""
    flows = steady(LEAST[:2000]).values.copy()
    flows[np.random.default_rng(1).random(2000) < share_short, 11] = 2
    scheme = tank(0, target={"unit": "Mm3", "monthly": [9] * 11 + [0]}).replace(
        demands=[hs.Demand(name="town", flow="3 Mm3")]
    )
    risk = hs.monte_carlo(hs.Ensemble(flows, "Mm3", start_month=1), scheme)
    assert 9 * risk.firm_share(0.95) == approx(np.sort(LEAST[:2000])[100] - 3, rel=2e-5)
    assert min(risk.more.headline.check.held.values()) == 0.95


def test_a_constant_beside_the_promise_has_fewer_traces_until_it_is_asked_for(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(question, "CONSTANT_WORKLOAD", 0)
    scheme = tank(0, target={"unit": "Mm3", "monthly": [9] * 11 + [3]})
    risk = hs.monte_carlo(steady(LEAST), scheme, checkpoint=tmp_path)
    summary = risk.summary()
    assert summary.facts["firm_yield"] == approx(np.sort(LEAST[:800])[40], rel=2e-5)
    assert "from the first 800 traces" in summary.tables["firm_yield"].caption
    assert 9 * summary.facts["firm_share"] == approx(np.sort(LEAST)[200], rel=2e-5)
    assert risk.firm_yield(0.95) == approx(np.sort(LEAST)[200], rel=2e-5)
    assert risk.firm == approx(LEAST, rel=2e-5)
    resumed = hs.monte_carlo(steady(LEAST), scheme, checkpoint=tmp_path, precision=1e-9)
    assert resumed.firm_yield(0.95) == risk.firm_yield(0.95)


def test_a_summary_draws_each_trace_once_and_an_earlier_run_can_still_be_followed(monkeypatch):
    model, dam = hs.fit(record(seasonal_river())), tank(300, target="90 Mm3")
    earlier, again = (hs.monte_carlo(model, dam, traces=640, seed=1) for _ in range(2))
    drawn, draw = [], Sampler.draw
    monkeypatch.setattr(
        Sampler, "draw", lambda self, k: drawn.append((self, len(k))) or draw(self, k)
    )
    said = str(again)
    assert not [n for sampler, n in drawn if sampler is again.futures.source.sampler]
    assert str(earlier) == said


def test_the_curve_by_months_spares_only_the_traces_that_would_not_fail():
    """With no storage, a month is met just where its flow reaches the target."""
    flows = np.random.default_rng(2).uniform(5, 25, (200, 12)) + LEAST[:200, None]
    risk = hs.monte_carlo(hs.Ensemble(flows, "Mm3"), tank(0, target="9 Mm3"))
    curve = risk.more.curves[risk.constant.pattern]
    assert curve["value"].tolist() == approx([(flows >= at).mean() for at in curve.index])


def test_a_share_from_the_first_traces_never_lies_under_the_promise():
    """The first 1,024 are the driest, so by themselves they would give far less at 90%."""
    least = np.r_[np.sort(LEAST)[:150], np.random.default_rng(1).permutation(np.sort(LEAST)[150:])]
    firm = hs.monte_carlo(steady(least), tank(0, target="9 Mm3")).promised
    table = firm.distribution((0.5, 0.8, 0.85, 0.9, 0.95))
    assert table.notna().all(axis=None)
    assert (table.diff().iloc[1:] <= 0).all(axis=None)


def test_a_third_digit_is_kept_where_two_would_lose_more_than_the_error():
    assert as_printed((1.099, 1.055, 1.133)) == 1.09
    assert as_printed((5.09, 4.9, 5.3)) == 5.0
