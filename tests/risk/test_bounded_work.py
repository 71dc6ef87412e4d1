"""A run keeps to its memory and to the traces that it was given. No answer would show that."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import record, seasonal_river, tank

import hydrostoch as hs
from hydrostoch.risk import cluster, driver, execution, follow_up, question
from hydrostoch.risk.futures import Futures


@pytest.fixture(scope="module")
def model():
    return hs.fit(record(seasonal_river(20)), "thomas-fiering")


def test_a_block_holds_four_million_flows_and_a_sample_300_000_months():
    for months, block, sample in ((120, 33_312, 2500), (600_000, 32, 2)):
        flows = hs.Ensemble(np.ones((min(sample + 1, 2501), months)), "Mm3")
        found = Futures.of(flows, None, None, None, None, False, "month")
        assert (found.block_limit, found.sample.traces) == (block, sample)


def test_a_models_sample_has_no_more_traces_than_were_asked_for(model):
    sizes = [Futures.of(model, None, n, 100, 1, False, "month").sample.traces for n in (5, 400)]
    assert sizes == [5, 250]


def test_every_follow_up_keeps_to_the_limit_of_a_block(model, monkeypatch):
    monkeypatch.setattr(Futures, "block_limit", 32)
    risk = hs.monte_carlo(model, tank(300, target="50 Mm3"), None, 320, 30, 1)
    source, drawn = type(risk.futures.source), []
    draw = source.draw
    monkeypatch.setattr(
        source, "draw", lambda self, block: drawn.append(block) or draw(self, block)
    )
    more, own = risk.more, risk.more.run.futures
    assert len(more.firm(own, 320).values) == 320
    monkeypatch.setattr(follow_up, "MOST_WORKLOAD", 360 * 300)
    assert len(more.followed(own, 320).ends) == 300
    assert max(map(len, drawn)) == 32


def test_a_run_that_may_stop_early_takes_small_blocks(model, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        driver,
        "Execution",
        lambda size, *rest: sizes.append(size) or execution.Execution(size, *rest),
    )
    hs.monte_carlo(model, tank(300, target="50 Mm3"), None, 64, 1, 1, precision=0.5)
    assert sizes[0] == 1024


def test_the_limit_on_traces_counts_every_design_and_target(model, monkeypatch):
    monkeypatch.setattr(question, "MAX_TRACES", 127)
    with pytest.raises(hs.InputError, match="Traces times designs"):
        question.Question.of(
            SimpleNamespace(traces=32), None, [tank(1)] * 2, ["5 Mm3", "6 Mm3"], False
        )


def test_a_cluster_without_workers_is_waited_for_a_while(monkeypatch):
    clock = iter(1000 + cluster.PATIENCE_SECONDS * np.array([0, 0.4, 0.8, 1.2, 1.6]))

    def result(timeout):
        raise TimeoutError

    monkeypatch.setattr(cluster, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(cluster, "_threads", lambda _: 0)
    with pytest.raises(hs.InputError, match="no worker"):
        cluster._result(None, SimpleNamespace(result=result))
    assert len(list(clock)) == 1


def test_one_worker_means_one_thread_for_the_pilot_and_the_check_too(model, monkeypatch):
    monkeypatch.setattr("hydrostoch.parallel.ThreadPoolExecutor", None)
    scheme = tank(300, target="50 Mm3", bands=[{"above": "250 Mm3", "factor": 1.5}])
    risk = hs.monte_carlo(model, scheme, None, 2100, 1, 1, workers=1)
    assert risk.promised.check and np.isfinite(risk.firm).all()
