"""A real Dask scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from helpers import dated

import hydrostoch as hs
from hydrostoch.io.datasets import examples

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", folder / "scheduler.json"]

    def start(program, *words):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, *words]
        return subprocess.Popen(command, cwd=folder)  # pytest shows what they said, if a test fails

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(
            scheduler_file=str(folder / "scheduler.json"), timeout=60
        ) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_command_gives_the_local_result(cluster, cli):
    line = "reliability rihand --traces 1500 --years 5 --seed 1 --target 80 --target 99 --json"
    words = line.split()
    there = cli(*words, "--scheduler", cluster[0].scheduler.address)
    assert json.loads(there[1]) == json.loads(cli(*words)[1])


def test_a_licensed_pump_gives_the_same_on_the_workers_and_from_a_checkpoint(cluster, tmp_path):
    study = hs.load_study(examples()["pumped-store"])
    run = partial(hs.monte_carlo, hs.fit(study.record), study.reservoir, traces=96, years=2, seed=1)

    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, block_size=32, progress=stop)
    here = run()
    for other in (run(client=cluster[0]), run(checkpoint=tmp_path)):
        assert other.firm_yield() == here.firm_yield()
        assert other.demands().equals(here.demands())


def test_a_dated_target_and_a_rule_of_ones_own_travel_to_the_workers(cluster, rihand):
    demand = dated(np.linspace(60, 90, 60), "MW", "2030-10", on_traces="horizon")
    reservoir = rihand.reservoir.operated(
        target=demand, rule=lambda now: now.target / (1 + (now.level < 830))
    )
    model, options = hs.fit(rihand.record), {"traces": 300, "years": 5, "seed": 2}
    there = hs.monte_carlo(model, reservoir, client=cluster[0], **options).to_frame()
    assert there.failed_months.any()
    assert there.equals(hs.monte_carlo(model, reservoir, **options).to_frame())


def test_a_policy_travels_to_the_workers(cluster, rihand):
    model, options = hs.fit(rihand.record), {"traces": 128, "years": 10, "seed": 1}
    dam = rihand.reservoir.operated(policy=hs.optimize(model, rihand.reservoir, **options))
    there = hs.monte_carlo(model, dam, client=cluster[0], **options).to_frame()
    assert there.equals(hs.monte_carlo(model, dam, **options).to_frame())


def test_results_are_equal_bit_for_bit_though_a_worker_is_ended_midway(cluster, rihand):
    client, workers = cluster
    model, options = (
        hs.fit(rihand.record),
        {"traces": 4000, "years": 10, "seed": 2, "block_size": 100},
    )

    def end_a_worker(done, _):
        if done == 1000:
            assert workers[0].poll() is None
            workers[0].kill()

    there = hs.monte_carlo(model, rihand.reservoir, client=client, progress=end_a_worker, **options)
    here = hs.monte_carlo(model, rihand.reservoir, **options)
    assert workers[0].wait(5) != 0
    np.testing.assert_array_equal(there.firm, here.firm)
    assert there.summary().to_dict() == here.summary().to_dict()


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("hydrostoch.risk.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound, so nothing else is there, but not listening
        ours.bind(("127.0.0.1", 0))
        code, _, err = cli(
            "reliability", "rihand", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        )
    assert code == 2
    assert "No Dask scheduler answers" in err


def test_a_lost_scheduler_is_one_message(tmp_path):
    """The command's own process ends the scheduler, as soon as a block has come back."""
    script = """
import sys, distributed
from hydrostoch import cli, progress
from hydrostoch.risk import cluster
cluster.CONNECT_SECONDS = 1
local = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
)
progress.report = lambda stage, done=0, total=1: done and local.sync(local.scheduler.close)
sys.argv[1:] = ["reliability", "rihand", "--traces", "90000", "--scheduler", local.scheduler_address]
cli.main()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 2
    assert "Error: The Dask cluster failed" in done.stderr
    assert "Traceback" not in done.stderr
