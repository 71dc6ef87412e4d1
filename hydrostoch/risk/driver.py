"""Monte Carlo: stream blocks of traces through a reservoir."""

from collections.abc import Callable

import numpy as np

from hydrostoch.errors import share, whole_number
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.model import Model
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.simulation import output_unit, scheme_target
from hydrostoch.reservoir.system import Scheme
from hydrostoch.reservoir.system_simulator import simulator_for
from hydrostoch.risk.baseline import baseline
from hydrostoch.risk.futures import Futures
from hydrostoch.risk.job import Design, Job
from hydrostoch.risk.result import Risk


def monte_carlo(
    model: Model | Ensemble,
    reservoir: Scheme,
    target_mw: float | None = None,
    traces: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    *,
    target: str | Monthly | None = None,
    parameter_uncertainty: bool = True,
    confidence: float = 0.95,
    record: FlowRecord | None = None,
    block_size: int = 512,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """Run traces through the reservoir, keeping only each one's totals.

    A model gives 10,000 traces of 50 years unless told otherwise; an ensemble is used as it is.
    Without a target here or in the reservoir, the record's own firm output is taken.
    `record`, by default the model's, is simulated beside the traces for comparison.
    """
    confidence = share("The reliability", confidence)
    target, joint = scheme_target(reservoir, target_mw, target)
    futures = Futures.of(model, reservoir, traces, years, seed, parameter_uncertainty)
    record, unit = record or futures.record, output_unit(reservoir, target)
    time = futures.timeline(reservoir.operation)
    simulator = simulator_for(reservoir, time, futures.sample.sites, unit.kind != "power", joint)
    past = baseline(reservoir, record, unit) if record else None
    target = target or f"{past.firm if past else 0:.4g} {unit.name}"
    job = Job(futures.source, [Design(simulator, [time.target(target)], time.rates(unit))])
    done = []
    for block in in_threads(
        job, blocks(futures.traces, whole_number("block_size", block_size)), workers
    ):
        done.append(block)
        if progress:
            progress(min(len(done) * block_size, futures.traces), futures.traces)
    whole = {name: np.concatenate([block[name] for block in done]) for name in done[0]}
    return Risk(
        reservoir,
        target,
        simulator,
        whole["totals 0 0"],
        whole["firm 0"],
        futures.sample,
        past,
        futures.provenance(whole["tally"]),
        (*futures.warnings(), *(past.warnings if past else ())),
        confidence,
    )
