"""Monte Carlo: stream blocks of traces through a reservoir."""

from collections.abc import Callable

import numpy as np

from hydrostoch.errors import InputError, whole_number
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import serial
from hydrostoch.flows.seeds import chosen_seed
from hydrostoch.flows.stationarity import stationarity_warnings
from hydrostoch.generators.fidelity import drought_warnings
from hydrostoch.generators.model import Model, clipping
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.reservoir.description import Reservoir
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.simulator import ReservoirSimulator
from hydrostoch.reservoir.timeline import Timeline, chosen_target, target_unit
from hydrostoch.risk.baseline import baseline
from hydrostoch.risk.job import Design, Job
from hydrostoch.risk.result import Risk
from hydrostoch.units import flow_unit, parse_unit


def monte_carlo(
    model: Model,
    reservoir: Reservoir,
    target_mw: float | None = None,
    traces: int = 10_000,
    years: int = 50,
    seed: int | None = None,
    *,
    target: str | Monthly | None = None,
    parameter_uncertainty: bool = True,
    block_size: int = 512,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """Run synthetic traces through the reservoir, keeping only each trace's totals."""
    if not isinstance(model, Model):
        raise InputError("monte_carlo needs a fitted model: call fit(record) first.")
    traces, months = whole_number("traces", traces), 12 * whole_number("years", years)
    record, seed, rule = model.record, chosen_seed(seed), reservoir.operation
    start = rule.start_month or record.start_month
    target = chosen_target(rule, target_mw, target)
    if target:
        unit = target_unit(target)
    else:
        unit = parse_unit("MW", "power") if reservoir.plant else flow_unit(record.unit)
    time = Timeline.of(rule, record.unit, serial(1, start), months)
    simulator = ReservoirSimulator(reservoir, time, record.sites, unit.kind != "power")
    history = baseline(reservoir, record, unit)
    target = target or f"{history.firm:.4g} {unit.name}"
    sampler = model.sampler(seed, start, months, parameter_uncertainty)
    job = Job(sampler, [Design(simulator, [time.target(target)], time.rates(unit))])
    done = []
    for block in in_threads(job, blocks(traces, block_size), workers):
        done.append(block)
        if progress:
            progress(min(len(done) * block_size, traces), traces)
    whole = {name: np.concatenate([block[name] for block in done]) for name in done[0]}
    sample = sampler.draw(range(min(traces, max(300_000 // months, 2))))[0]
    return Risk(
        reservoir,
        target,
        simulator,
        whole["totals 0 0"],
        whole["firm 0"],
        Ensemble(sample, record.unit, start_month=start, sites=record.sites),
        history,
        model.provenance(seed, parameter_uncertainty) | clipping(whole["tally"].sum(axis=0)),
        (*model.cautions, *drought_warnings(model), *stationarity_warnings(record)),
    )
