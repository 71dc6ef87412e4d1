"""The bridge from a system's description to its kernel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray, RecordArray, frozen
from hydrostoch.errors import InputError
from hydrostoch.reservoir.analysis.performance import performance
from hydrostoch.reservoir.description.fields import Monthly, by_month
from hydrostoch.reservoir.description.reservoir import TARGET_KINDS
from hydrostoch.reservoir.description.system import Node, Scheme, System
from hydrostoch.reservoir.engine.layout import WITHDRAWAL, pack
from hydrostoch.reservoir.engine.sharing import NODE
from hydrostoch.reservoir.engine.simulator import ReservoirSimulator, Simulator, usable
from hydrostoch.reservoir.engine.steps import steps_of
from hydrostoch.reservoir.engine.system_kernel import Rule, run_system
from hydrostoch.reservoir.engine.timeline import Timeline, target_unit
from hydrostoch.reservoir.engine.totals import HISTORY, new_totals
from hydrostoch.summary import Table
from hydrostoch.units import DAY, WATER_WEIGHT, to_si


def summed_target(system: System) -> Monthly | None:
    """What the nodes ask for together, when each follows its own target."""
    targets = [t for node in system.nodes if (t := node.reservoir.operation.target)]
    if not targets:
        return None
    unit = target_unit(targets[0])
    if any(target_unit(target).kind != unit.kind for target in targets):
        raise InputError(
            "The reservoirs' targets must all be power, all rates or all volumes. Beside power "
            "targets, describe a supply as a withdrawal or a minimum flow."
        )
    total = np.sum([by_month(target, *TARGET_KINDS)[0] for target in targets], axis=0)
    return Monthly(unit=unit.name, monthly=list(total / unit.size))


class SystemSimulator(Simulator):
    """Unless `joint`, nodes follow their own targets; but a search always shares one."""

    usual_traces = 1000

    def __init__(
        self, system: System, timeline: Timeline, sites: Sequence[str], supply: bool, joint: bool
    ) -> None:
        if not (supply or system.has_plant):
            raise InputError("A power target needs a plant, and the system has none. Describe one.")
        self.system, self.timeline, self.supply, self.joint = system, timeline, supply, joint
        self.scheme = system
        self.nodes, self.weights = system.downstream_order(), system.inflow_weights(sites)
        self.steps = steps_of(timeline, system.step)
        self.own_targets = np.array([self._own_target(node) for node in self.nodes])
        # Above the outlet a supply release stays in the river, and so serves the minimum flow.
        self.packed = np.concatenate(
            [pack(n.reservoir, supply and not (joint and n.flows_to)) for n in self.nodes]
        )
        if "shortage" in system.operation.model_fields_set and not joint:
            unset = ["shortage" not in n.reservoir.operation.model_fields_set for n in self.nodes]
            self.packed["shutdown"][unset] = system.operation.shortage == "shutdown"
        self.layout, self.orders = self._layout(), np.empty((0, 0, 0))
        self.capacity = np.inf if supply else float(self.packed["capacity"].sum())

    def _own_target(self, node: Node) -> FloatArray:
        target = node.reservoir.operation.target
        if target and (target_unit(target).kind != "power") == self.supply:
            return self.timeline.target(target)
        return np.zeros(len(self.timeline))

    def _layout(self) -> RecordArray:
        names, layout = [node.name for node in self.nodes], np.zeros(len(self.nodes), NODE)
        most = np.zeros(len(names))  # flow that the plants at and below each node can use
        for j, node in reversed(list(enumerate(self.nodes))):
            r, row = self.packed[j], layout[j]
            below = row["below"] = names.index(node.flows_to) if node.flows_to else -1
            row["links"] = 0 if below < 0 else layout["links"][below] + 1
            row["delay"], row["backwater"] = to_si(node.travel_time, "time"), node.backwater
            row["initial_outflow"] = to_si(node.initial_outflow, "rate")
            most[j] = 0 if below < 0 else most[below]
            row["useful_flow"] = np.inf if self.supply else most[j]
            if r["has_plant"]:
                lowest = np.interp(r["dead"], r["storage"][: r["rows"]], r["level"][: r["rows"]])
                head = max(r["fixed_head"] or lowest - r["tailwater"][0], 1e-3)
                at_capacity = r["capacity"] / (WATER_WEIGHT * r["efficiency"][0] * head)
                most[j] = max(most[j], min(r["max_discharge"], at_capacity))
            if most[j] > 0:  # water from above must also cover what is taken out here
                taken = r["use_rate"][WITHDRAWAL] + r["use_volume"][WITHDRAWAL] / (28 * DAY)
                most[j] += taken.max() + r["seepage"]
        return layout

    def run(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        searching: bool = False,
        history: FloatArray | None = None,
    ) -> RecordArray:
        system, joint = self.system, self.joint or scales is not None
        rows = np.arange(len(flows), dtype=np.int64) if rows is None else rows
        totals = new_totals(len(rows), len(self.nodes) + 1)
        flows = np.ascontiguousarray(flows).view()
        flows.flags.writeable = False  # one signature, so one compilation
        sharing = system.sharing or ("space" if self.supply else "effectiveness")
        rule = Rule(
            joint=joint,
            supply=self.supply,
            by_effectiveness=sharing == "effectiveness",
            shutdown=system.operation.shortage == "shutdown",
            stop_at_failure=searching,
        )
        run_system(
            self.packed, self.layout, self.weights, self.steps, flows, rows, frozen(pattern),
            np.ones(len(rows)) if scales is None else scales, self.own_targets, self.orders, rule,
            totals, np.empty((0, 0, 0, 0)) if history is None else history,
        )  # fmt: skip
        return totals

    def history_shape(self, traces: int) -> tuple[int, ...]:
        return traces, len(self.steps), len(self.nodes), len(HISTORY) + 1

    def monthly(
        self, flows: FloatArray, pattern: FloatArray, scales: FloatArray | None = None
    ) -> dict[str, FloatArray]:
        starts = np.flatnonzero(np.diff(self.steps["place"], prepend=-1))
        ends, outlets = np.r_[starts[1:], len(self.steps)] - 1, self.layout["below"] < 0
        history, months = np.empty(self.history_shape(1)), []
        for k in range(len(flows)):  # one at a time, since an hourly history is long
            self.run(
                flows[k : k + 1],
                pattern,
                scales if scales is None else scales[k : k + 1],
                history=history,
            )
            step = dict(zip(HISTORY, history[0].transpose(2, 0, 1), strict=False))
            sums = {name: step[name][:, outlets].sum(axis=1) for name in ("release", "spill")}
            sums["power"] = step["power"].sum(axis=1) * self.steps["share"]
            sums |= {
                name: step[name][:, 0] * self.steps["share"] for name in ("target", "delivered")
            }
            month = {name: np.add.reduceat(values, starts) for name, values in sums.items()}
            months.append(month | {"end": step["end"][ends].sum(axis=1)})
        return {name: np.array([month[name] for month in months]) for name in months[0]}

    def plant_tables(self, totals: RecordArray) -> dict[str, Table]:
        units: dict[str, str] = {}
        columns = {}
        for j, node in enumerate(self.nodes):
            table = performance(
                totals[:, j + 1], self.timeline, node.reservoir, self.supply, self.own_targets[j]
            )
            if not self.own_targets[j].any():  # reliability means nothing without a target
                table = table.filter(regex="^(mean|spill|minimum_flow|withdrawal)_", axis=0)
            if "mean_spill" in table.index:
                table.loc["mean_spill", "value"] *= (
                    node.reservoir.volume_size / self.system.volume_size
                )
            columns[node.name] = table["value"]
            units |= dict(table["unit"]) | {"mean_spill": f"{self.system.volume_unit}/year"}
        frame = pd.DataFrame(columns).reindex(list(units)).rename_axis("measure")
        frame.insert(len(columns), "unit", list(units.values()), allow_duplicates=True)
        return {"plants": Table("Each reservoir, against any target of its own", frame)}

    def sustainable(self, flows: FloatArray) -> FloatArray:
        time, duration = self.timeline, self.timeline.seconds.sum()
        volumes = np.einsum("tms,m->ts", flows[:, time.skip :], time.to_volume)
        natural, total = np.einsum("ts,js->jt", volumes, self.weights), np.zeros(len(flows))
        for j, below in enumerate(self.layout["below"]):
            r = self.packed[j]
            if (below < 0) if self.supply else r["has_plant"]:
                total += usable(self.packed[j : j + 1], natural[j], duration, self.supply)
            if below >= 0:
                natural[below] += natural[j] + r["full"] - r["dead"]
        return total


def simulator_for(
    scheme: Scheme, timeline: Timeline, sites: Sequence[str], supply: bool, joint: bool = True
) -> Simulator:
    if isinstance(scheme, System):
        return SystemSimulator(scheme, timeline, sites, supply, joint)
    return ReservoirSimulator(scheme, timeline, sites, supply)
