"""Simulate a reservoir or a system, and keep every step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydrostoch.arrays import RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.limits import MAX_FLOWS
from hydrostoch.flows.record import FlowRecord, Record
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.reservoir.analysis.simulating.input_warnings import input_warnings
from hydrostoch.reservoir.analysis.simulating.performance import shortage_warnings
from hydrostoch.reservoir.analysis.simulating.run import Run
from hydrostoch.reservoir.analysis.simulating.targets import required_target
from hydrostoch.reservoir.analysis.simulating.time_step import step_warnings, stepped
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import (
    timeline_for,
    trace_array,
)
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.accounts.history import History
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.steps import step_index, steps_from


def _new_history(network: Network, traces: int) -> History:
    if (size := network.history_size(traces)) > MAX_FLOWS:
        raise InputError(
            f"The history would hold {size:,.0f} values; the limit is {MAX_FLOWS:,}. Use "
            "monte_carlo, which keeps only each trace's totals."
        )
    return network.new_history(traces)


def simulate(
    reservoir: Scheme,
    flows: Record | Ensemble,
    target_mw: float | None = None,
    *,
    target: Varying | None = None,
    workers: int | None = None,
) -> Run:
    """Run flows through a reservoir or a system, and keep every step.

    In each step, end storage = start + inflow - losses - withdrawals - release - spill.
    docs/reservoir.md has the balance in full, and the operating rules.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme.
    flows : FlowRecord, DailyRecord or Ensemble
        The inflows, with no gaps. The run begins at their first `operation.start_month`.
    target_mw : float, optional
        A constant power target in MW, in the place of the scheme's own.
    target : str, Monthly, Yearly, Dated, Staged or Formula, optional
        Or else any target with its unit, such as "85 MW", or "400 Mm3" a month.
    workers : int, optional
        The number of threads for an ensemble. By default, one for each core.

    Returns
    -------
    Run

    Examples
    --------
    The full pool spills a third of the wet months' inflow:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> run = hs.simulate(hs.Reservoir(full_storage="30 Mm3"), flows, target="20 Mm3")
    >>> run.to_frame().loc["2001-06":"2001-07", ["inflow", "release", "spill", "storage"]]
             inflow  release  spill  storage
    month
    2001-06    30.0     20.0   10.0     30.0
    2001-07    10.0     20.0    0.0     20.0
    """
    reservoir, flows = stepped(reservoir, flows)
    target, joint = required_target(reservoir, target_mw, target)
    time, many = timeline_for(reservoir, flows), isinstance(flows, Ensemble)
    network = resolve(reservoir, time, flows.sites, target, joint)
    traces = trace_array(flows, time)
    history = _new_history(network, len(traces))

    def run(block: range) -> RecordArray:
        return network.run(
            traces[block.start : block.stop], network.pattern, history=history.part(block)
        )

    todo = even_blocks(len(traces), network.block, workers)
    totals = np.concatenate(list(in_threads(run, todo, workers)))
    warnings = input_warnings(network, flows) + step_warnings(network, flows)
    result = run_result(
        network, history, totals, many, warnings + shortage_warnings(network, totals)
    )
    if isinstance(flows, FlowRecord) and flows.estimated.any():
        estimated = np.asarray(flows.estimated.any(axis=1))[time.first - flows.first :][: len(time)]
        return replace(
            result, estimated=estimated, warnings=result.warnings + flows.estimate_notes()
        )
    return result


def run_result(
    network: Network, history: History, totals: RecordArray, of_ensemble: bool, warnings: list[str]
) -> Run:
    index = step_index(network.timeline, network.steps)
    return Run(network, index, history, totals, of_ensemble, warnings)


def simulate_steps(
    system: Scheme, flows: pd.DataFrame, unit: str, *, target: Varying | None = None
) -> Run:
    """Simulate flows that are given for each step, such as by the hour.

    Parameters
    ----------
    system : Reservoir or System
        The scheme, whose `step` must be that of the flows.
    flows : pandas.DataFrame
        A row for each step, indexed by time, and a column for each site. The run begins at the
        first row, whatever the scheme's start month.
    unit : str
        Of the flows: a rate, such as "m3/s".
    target : str, Monthly, Yearly, Dated, Staged or Formula, optional
        A target with its unit, in the place of the scheme's own.

    Returns
    -------
    Run

    Examples
    --------
    With 5 m3/s more going out than coming in, the pond loses 18,000 m3 an hour:

    >>> hours = pd.date_range("2025-01-01", periods=3, freq="h")
    >>> pond = hs.Reservoir(full_storage="100000 m3", step="hour")
    >>> flows = pd.DataFrame({"river": 10.0}, hours)
    >>> hs.simulate_steps(pond, flows, "m3/s", target="15 m3/s")["storage"]
    array([[82000., 64000., 46000.]])
    """
    if not isinstance(flows, pd.DataFrame):
        raise InputError("simulate_steps takes its flows as a DataFrame, with a column a site.")
    target, joint = required_target(system, None, target)
    time, steps = steps_from(flows.index, unit, system.step)
    values = flows.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row, _ = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"There is no flow at {flows.index[row]}. Fill the gap.")
    network = resolve(system, time, [str(name) for name in flows], target, joint, steps)
    history = _new_history(network, 1)
    totals = network.run(values[None], network.pattern, history=history)
    return Run(network, flows.index, history, totals, False, input_warnings(network, values))
