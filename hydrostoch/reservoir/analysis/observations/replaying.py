"""Replay history: release and spill what was observed, and see whether the model follows the dam."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.flows.links import unscored
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.reservoir.analysis.observations.comparison import Comparison, compare_as_read
from hydrostoch.reservoir.analysis.observations.observed_months import (
    AnyObserved,
    Observations,
    by_reservoir,
)
from hydrostoch.reservoir.analysis.observations.withdrawals import asked_of_pools, with_withdrawals
from hydrostoch.reservoir.analysis.simulating.run import Run
from hydrostoch.reservoir.analysis.simulating.simulation import run_result
from hydrostoch.reservoir.analysis.simulating.targets import output_unit, scheme_target
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import some_months
from hydrostoch.reservoir.description.stages import stages_in
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    inflow_weights,
    nodes_of,
    with_reservoirs,
)
from hydrostoch.reservoir.description.timeline import Timeline, trace_array
from hydrostoch.reservoir.description.uses import promised_demand
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.reservoir.engine.orders import Orders

Seen = dict[str, Observations]


def replay(reservoir: Scheme, record: FlowRecord, observed: AnyObserved | None) -> Comparison:
    """Run the observed releases and spills through the model, from the observed storage.

    This tests the description of the curve, the losses and the plant, whatever rule the operators
    followed. It covers the longest stretch of months in which inflow and outflow are known, or else
    `observed.start` to `observed.end`.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme. In a system, a reservoir with no observed outflow follows its own rule.
    record : FlowRecord
        The inflows.
    observed : Observed or dict
        What was measured; for a system, an `Observed` under each reservoir's name. It must have a
        release or an outflow. Given only the outflow, the turbines take all that they can of it.
        An observed withdrawal takes the place of the demands on that pool.

    Returns
    -------
    Comparison
        Its `scores()` are in the units of the observations.

    Examples
    --------
    Each month brings 10 Mm3 and 12 are released, so a full pool of 50 Mm3 falls by 2 a month:

    >>> months = pd.period_range("2001-01", periods=3, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months), "Mm3")
    >>> observed = hs.Observed(release=hs.Dated(pd.Series(12.0, months), "Mm3"))
    >>> hs.replay(hs.Reservoir(full_storage="50 Mm3"), flows, observed).run["storage"]
    array([[48., 46., 44.]])
    """
    left_out = unscored(monthly_record(record).estimated)
    record = monthly_record(record).observed()
    named, nodes = by_reservoir(reservoir, observed), nodes_of(reservoir)
    if not any(each.release or each.outflow for each in named.values()):
        raise InputError("A replay needs what was released. Name an observed release or outflow.")
    rule = reservoir.operation.replace(start_month=None)

    def observations(first: int, count: int) -> tuple[Timeline, Seen]:
        time = Timeline.of(rule, "m3", first, count)
        found = {
            n.name: Observations(n.reservoir, named[n.name], time) for n in nodes if n.name in named
        }
        return time, found

    ends = [d.by_months("mean").index[[0, -1]] for o in named.values() for d in o.series().values()]
    first, last = int(np.min(ends)), int(np.max(ends))
    whole, every = observations(first, last - first + 1)
    needed = _needed(reservoir, record, whole, every)
    time, seen = observations(*_span(needed, whole, every))
    scheme = with_reservoirs(reservoir, lambda node: _as_observed(node, seen.get(node.name)))
    scheme = scheme.replace(step="month").operated(policy=None)
    studied = _resolved(scheme, time, record)
    asked = dict(zip(studied.names, asked_of_pools(studied), strict=True))
    warnings = left_out + _unused(needed, time, seen) + scheme.warnings() + _starts(seen)
    warnings += _shared_plants(studied)
    inclusive = {name for name, own in named.items() if own.outflow_includes_withdrawal}
    # Where the study does not say what an outflow includes, the water balance does. That needs the
    # inflow, which depends on how the outflows above are read: so settle one dam at a time, downward.
    while True:
        seen = {
            name: replace(own, asked=asked[name], includes_withdrawal=name in inclusive)
            for name, own in seen.items()
        }
        comparison = compare_as_read(_run(studied, record, seen, warnings), observed, inclusive)
        found = [
            name
            for name, agreement in comparison.agreements.items()
            if agreement.seen.includes_withdrawal and name not in inclusive
        ]
        if not found:
            return replace(comparison, replayed=True)
        inclusive.add(found[0])


def _shared_plants(network: Network) -> list[str]:
    """Observations do not say for whom a plant generated."""
    powers = [each.use for each in network.served if not each.use.is_water]
    for first, second in itertools.combinations(powers, 2):
        if set(first.places) & set(second.places):
            return [
                f'"{first.name}" and "{second.name}" share a plant. Where its release is replayed, '
                "each is credited with all of its output."
            ]
    return []


def _resolved(scheme: Scheme, time: Timeline, record: FlowRecord) -> Network:
    target = scheme_target(scheme, None, None)[0] or f"0 {output_unit(scheme, None).name}"
    return resolve(scheme, time, record.sites, target, joint=promised_demand(scheme) is not None)


def _run(studied: Network, record: FlowRecord, seen: Seen, warnings: list[str]) -> Run:
    """Simulate the study's network with the inflows, outflows and withdrawals that were `seen`."""
    withdrawn = {
        studied.names.index(name): own.withdrawal()
        for name, own in seen.items()
        if own.knows_withdrawal
    }
    scheme, time = with_withdrawals(studied, withdrawn), studied.timeline
    network = _resolved(scheme, time, record) if withdrawn else studied
    by_flow = any(stages.flow_of for stages in stages_in(scheme)) or network.formulas.read("flow")
    # Each node gets an inflow of its own, after the sites that stages and formulas read.
    gauged = _volumes(scheme, record, time) if by_flow else np.zeros((len(time), 0))
    flows = np.c_[gauged, _local_inflows(studied.scheme, record, time, seen).T]
    network = replace(network, weights=np.eye(len(network.names), flows.shape[1], gauged.shape[1]))
    history = network.new_history(1)
    totals = network.run(
        flows[None], network.pattern, history=history, orders=_orders(network, seen)
    )
    return run_result(network, history, totals, False, warnings)


def _needed(scheme: Scheme, record: FlowRecord, time: Timeline, seen: Seen) -> pd.DataFrame:
    """Whether each thing that a replay needs is known in each month."""
    flows = record.to_frame().reindex(months.periods(time.first, len(time)))
    needed = {}
    for node in nodes_of(scheme):
        own = seen.get(node.name)
        if own and (own.observed.inflow or own.observed.net_inflow):
            needed[f"observed inflow of {node.name}"] = np.isfinite(own.inflow())
        else:
            needed["flow in the study's record"] = flows.notna().all(axis=1).to_numpy()
        if own and (own.observed.release or own.observed.outflow):
            needed[f"observed outflow of {node.name}"] = np.isfinite(own.outflow())
        if own and own.observed.withdrawal:
            needed[f"observed withdrawal of {node.name}"] = np.isfinite(own.withdrawal())
    return pd.DataFrame(needed, time.first + np.arange(len(time)))


def _unused(known: pd.DataFrame, time: Timeline, seen: Seen) -> list[str]:
    """A warning if the replay is of only a part of what was observed, and the user did not ask so."""
    whole = known.index[known.all(axis=1)]
    span = known.loc[whole[0] : whole[-1]]
    if len(span) <= len(time) or any(o.observed.start or o.observed.end for o in seen.values()):
        return []
    causes = [
        f"there is no {name} for {some_months(span.index[~given])}"
        for name, given in span.items()
        if not given.all()
    ]
    series = [dated for own in seen.values() for dated in own.observed.series().values()]
    days = "max_missing_days = 3, or " if any(dated.step == "day" for dated in series) else ""
    cure = f'To use them all, give [observed] {days}gaps = "interpolate". ' if causes else ""
    return [
        f"Only {len(time)} of {len(span)} months are replayed, since "
        f"{', and '.join(causes) or 'the storage before them is not known'}. {cure}To choose other "
        "months, give observed.start and observed.end."
    ]


def _span(known: pd.DataFrame, time: Timeline, seen: Seen) -> tuple[int, int]:
    """The first month to replay, and how many."""
    starts = [months.serial_of(o.observed.start) for o in seen.values() if o.observed.start]
    ends = [months.serial_of(o.observed.end, last=True) for o in seen.values() if o.observed.end]
    whole = known.index[known.all(axis=1)]
    if whole.empty:
        raise InputError(f"No month has all that a replay needs: {', and '.join(known)}.")
    if starts or ends:
        first, last = max(starts, default=whole[0]), min(ends, default=whole[-1])
        wanted = known.reindex(range(first, last + 1), fill_value=False)
        if not wanted.to_numpy().all():
            month, column = np.argwhere(~wanted.to_numpy())[0]
            raise InputError(
                f"There is no {wanted.columns[column]} for {months.label(first + month)}. Fill the "
                "gap, or change observed.start and observed.end."
            )
        return int(first), len(wanted)
    stretch = max(np.split(whole.to_numpy(), np.flatnonzero(np.diff(whole) > 1) + 1), key=len)
    # It is better to lose some months than to start from a storage that is guessed.
    levels = [own.storages()[stretch - time.first] for own in seen.values()]
    begun = np.all([np.isfinite(level) | np.isnan(level).all() for level in levels], axis=0)
    return int(stretch[begun.argmax()]), len(stretch) - int(begun.argmax())


def _as_observed(node: Node, seen: Observations | None) -> Reservoir:
    """The reservoir from its observed storage, and without the rules that observations replace."""
    reservoir = node.reservoir
    if seen is None:
        return reservoir
    if np.isfinite(start := seen.storages()[0]):
        reservoir = reservoir.replace(initial_storage=reservoir.stored(min(start, reservoir.full)))
    if seen.observed.net_inflow:
        reservoir = reservoir.replace(evaporation=None, seepage=None, seepage_share=None)
    if seen.observed.release or seen.observed.outflow:
        limits = dict.fromkeys(("lower_curve", "minimum_flow", "max_release"))
        reservoir = reservoir.replace(operation=reservoir.operation.unruled().replace(**limits))
    if seen.observed.release and reservoir.plant:
        reservoir = reservoir.replace(plant=reservoir.plant.replace(bypass=None))
    return reservoir


def _volumes(scheme: Scheme, record: FlowRecord, time: Timeline) -> FloatArray:
    """(month, site) in m3."""
    part = record.between(months.label(time.first), months.label(time.first + len(time) - 1))
    own = Timeline.of(scheme.operation.replace(start_month=None), part.unit, part.first, len(part))
    return np.asarray(trace_array(part)[0] * own.to_volume[:, None])


def _sent(node: Node, seen: Observations | None, to: str) -> FloatArray | float:
    """The m3 that a node was seen to send to one just below it."""
    if seen is None or not node.spills_apart:
        return seen.outflow() if seen else np.nan
    return seen.release() if node.flows_to == to else seen.outflow() - seen.release()


def _local_inflows(scheme: Scheme, record: FlowRecord, time: Timeline, seen: Seen) -> FloatArray:
    """(reservoir, month) in m3. An observed inflow includes what the dams above were seen to send."""
    nodes, rows = nodes_of(scheme), []
    returns = {demand.returns_to: demand.name for demand in scheme.demands if demand.returns_to}
    for i, node in enumerate(nodes):
        own = seen.get(node.name)
        if own and (own.observed.inflow or own.observed.net_inflow):
            sent = sum(
                _sent(other, seen.get(other.name), node.name)
                for other in nodes
                if node.name in other.routes.values()
            )
            if np.isnan(sent).any():
                raise InputError(
                    f"The observed inflow of {node.name} includes the outflow of the dams above it. "
                    "Name those outflows too, or leave this inflow out."
                )
            if node.name in returns:
                raise InputError(
                    f'The observed inflow of {node.name} includes what "{returns[node.name]}" '
                    "gives back. "
                    "Leave this inflow out, or that return."
                )
            rows.append(own.inflow() - sent)
        else:
            rows.append(_volumes(scheme, record, time) @ inflow_weights(scheme, record.sites)[i])
    return np.array(rows)


def _orders(network: Network, seen: Seen) -> Orders:
    """Flows that are given may draw a pool to dead storage."""
    releases, outflows = np.full((2, len(network.names), len(network.steps)), np.nan)
    for i, name in enumerate(network.names):
        if (own := seen.get(name)) and np.isfinite(outflow := own.outflow()).all():
            basin, now = network.basins[i], network.conditions[:, i]
            widest = (
                now["max_discharge"] * network.steps["seconds"]
                if network.plants["exists"][i]
                else np.inf
            )
            releases[i] = np.where(
                np.isnan(own.release()), np.minimum(outflow, widest), own.release()
            )
            outflows[i] = outflow
            now["lower"] = now["lower_before"] = basin["dead"]
            now["lower_area"] = basin["dead_area"]
    return Orders(releases, outflows)


def _starts(seen: Seen) -> list[str]:
    """A warning for each pool that does not start where it was observed."""
    found = []
    for name, own in seen.items():
        reservoir, start, when = own.reservoir, own.storages()[0], months.label(own.time.first - 1)
        if np.isnan(start) and reservoir.full > reservoir.dead:
            on_curve = " on the curve" if np.isfinite(own.given(own.pool_key, 1)[0]) else ""
            found.append(
                f"No level or storage of {name}{on_curve} is known for the end of {when}, so the "
                f"replay starts from its initial_storage, {reservoir.show(reservoir.initial)}."
            )
        elif start > reservoir.full * (1 + 1e-9):
            found.append(
                f"At the end of {when}, {name} stood {reservoir.show(start - reservoir.full)} above "
                "full storage. The replay starts full."
            )
    return found
