"""The whole list of passes for a scheme, bound to some traces. docs/architecture.md tabulates it."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, RecordArray
from hydrostoch.reservoir.engine.accounts.headroom import Verdict, estimate_headroom
from hydrostoch.reservoir.engine.accounts.history import (
    History,
    Row,
    noting,
    part_withdrawal,
    writing,
)
from hydrostoch.reservoir.engine.accounts.seniors import as_failure, excusing, harming
from hydrostoch.reservoir.engine.accounts.totals import Books, clear_totals, new_totals
from hydrostoch.reservoir.engine.aims.targets import together
from hydrostoch.reservoir.engine.allocation.deliveries import returning, seeping
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.assembly.serving import Purpose, Serving
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.assembly.watching import Watch
from hydrostoch.reservoir.engine.clock import Loop, Program
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.physics.travel import take_traces
from hydrostoch.reservoir.engine.resolved import Resolved
from hydrostoch.reservoir.engine.runtime.binding import BindingError
from hydrostoch.reservoir.engine.runtime.lanes import VECTOR
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.volumes import Volume, copy, total


class Simulator:
    """Runs any of the traces `flows[trace, month or day, site]`, each at a scale of the `pattern`.

    With the `excused` steps of accounts/seniors.py, harm to a senior counts too. A search takes it as
    a failure, and other runs count it in a last column of the totals.
    """

    def __init__(
        self,
        river: Resolved,
        flows: FloatArray,
        pattern: FloatArray,
        purpose: Purpose,
        most: int,
        history: History | None = None,
        excused: IntArray | None = None,
        watch: Watch | None = None,
    ) -> None:
        """No run may have over `most` traces."""
        self.river, self.searching = river, purpose.searching
        self.rows, self.scales = np.zeros(most + VECTOR, np.int64), np.ones(most + VECTOR)
        columns = river.columns + (excused is not None)
        if purpose.searching:
            self.totals: RecordArray = np.zeros(most + VECTOR, Verdict.dtype)
        else:
            self.totals = new_totals(most + VECTOR, columns)
        self.shape, self.most = flows.shape, most
        last = river.steps[-1]
        if (
            flows.shape[1] < last["column"] + last["columns"]
            or flows.shape[2] != river.weights.shape[1]
        ):
            raise BindingError(f"Flows of shape {flows.shape} do not fit this river and its steps.")
        self.starts = np.arange(len(flows)) * flows[0].size
        self.first_bits = np.arange(len(flows)) * len(river.steps)
        self.steps = np.full(len(flows), len(river.steps))
        setup = self.setup = Setup(river, np.ascontiguousarray(flows, dtype=float), most)
        aiming = self.aiming = Aiming(
            setup, pattern, purpose.orders is None, purpose.late_cuts, watch.sent if watch else None
        )
        serving = Serving(setup, aiming, purpose)
        # Spare lanes fill a vector at no cost, unless each has a programme to be solved.
        self.pads = history is None and serving.allocating is None
        served = serving.passes() + aiming.once_served
        whole, summing = together([aiming.aims[use] for use in river.uses.promised], setup.work)
        books = Books(self.totals, setup.clock, setup.step, setup.work)
        harm = setup.work.new(Volume)
        if excused is not None:
            seniors = [aiming.aims[use] for use in river.exposed_seniors]
            water_values = [river.least_water_value(use) for use in river.exposed_seniors]
            where = excused, self.first_bits, setup.traces, setup.step
            books.stepping += (
                excusing(seniors, *where)
                if purpose.excusing
                else harming(seniors, water_values, *where, harm)
            )
        if purpose.searching:
            use, by_policy = river.uses.promised[0], river.policy_use in river.uses.promised
            estimate_headroom(
                books, use, whole, harm, setup.sites, setup.traces, self.scales, by_policy
            )
        elif not purpose.excusing:
            self._keep_totals(books, whole)
            if excused is not None and river.exposed_seniors:
                unharmed = setup.work.new(Aim)
                books.stepping.append(as_failure(harm, unharmed))
                books.judge(columns - 1, unharmed)
        recording = self._recording(history, serving, whole) if history else []
        remembering = aiming.calculator.closing()
        program = Program(
            opening=[
                take_traces(
                    setup.clock, self.rows, self.scales, self.starts, self.steps, setup.traces
                )
            ],
            stepping=setup.opening
            + aiming.passes
            + served
            + summing
            + remembering
            + setup.closing
            + books.stepping
            + recording
            + serving.late.closing
            + (watch.passes(aiming) if watch else []),
            annual=books.annual,
            closing=books.closing,
        )
        self.loop = Loop(program, setup.work, setup.clock, setup.steps, setup.step)

    def _keep_totals(self, books: Books, whole: Aim) -> None:
        river, aiming = self.river, self.aiming
        books.judge(0, whole, any(river.of(use).may_lapse for use in river.uses.promised))
        for i, site in enumerate(self.setup.sites):
            books.sum_up(river.node_columns[i], site, river.dams[i])
        for asked in river.asked:
            if asked.column:
                books.judge(asked.column, aiming.aims[asked.use], asked.may_lapse)
        if uses := river.judged_together:
            water = [each.column for each in uses if each.use.is_water]
            power = [each.column for each in uses if not each.use.is_water]
            may_lapse = any(each.may_lapse for each in uses)
            books.judge_together(river.all_uses_column, (water, power), may_lapse)
        for lines, columns in zip(river.stages, river.line_columns, strict=True):
            for line, column in enumerate(columns):
                books.count_line(column, aiming.stages[lines], line)

    def _recording(self, history: History, serving: Serving, whole: Aim) -> Passes:
        setup, clock, passes = self.setup, self.setup.clock, []
        for i, site in enumerate(setup.sites):
            kept = setup.work.new(Row)
            passes += noting(site, whole, kept, history.columns) + self._noting_side_ways(
                serving, i, kept
            )
            if site.reach.delay:
                passes.append(copy(kept.transit, setup.transit[i].m3))
            passes.append(writing(kept, history.columns, history.nodes, i, clock))
        for k, aim in enumerate(self.aiming.aims.values() if history.uses.size else ()):
            passes.append(writing(aim, ("promised", "got"), history.uses, k, clock))
        for k, stage in enumerate(self.aiming.stages.values() if history.stages.size else ()):
            passes.append(writing(stage, ("number",), history.stages, k, clock))
        return passes

    def _noting_side_ways(self, serving: Serving, i: int, kept: Row) -> Passes:
        ledger, late, volume, passes = serving.ledger, serving.late, self.setup.work.new(Volume), []
        for lanes, now, before in (
            (kept.returned, returning(ledger, i, volume), late.returned.get(i)),
            (kept.seeped_in, seeping(ledger, i, volume), late.seeped.get(i)),
        ):
            if now or before:
                passes += [
                    *total(volume.m3, [before.m3] if before else []),
                    *now,
                    copy(lanes, volume.m3),
                ]
        sites = self.setup.sites
        if links := [site.inflow.m3 for site in sites if site.reach.intake == i]:
            passes += [*total(kept.into_links, links), part_withdrawal(kept)]
        return passes

    def confine(self, rows: IntArray, first: IntArray | int, months: IntArray | int) -> None:
        """From now on, a search of monthly `rows` sees only so many `months` from their `first`."""
        self.starts[rows] = (rows * self.shape[1] + first) * self.shape[2]
        self.first_bits[rows] = rows * len(self.river.steps) + first
        self.steps[rows] = months

    def run(self, rows: IntArray, scales: FloatArray) -> RecordArray:
        """The totals, as (trace of `rows`, column); or of a search, each trace's `Verdict`."""
        count = len(rows)
        if count > self.most or (count and not 0 <= rows.min() <= rows.max() < self.shape[0]):
            raise BindingError(f"A run takes {self.most} of the {self.shape[0]} traces at most.")
        lanes = count + (-count % VECTOR if self.pads and count % VECTOR > 1 else 0)
        again = np.minimum(np.arange(lanes), count - 1)
        self.rows[:lanes], self.scales[:lanes] = rows[again], scales[again]
        if not self.searching:
            clear_totals(self.totals[:lanes])
        self.loop.run(lanes)
        self.aiming.refuse_faults()
        totals = self.totals[:count].copy()
        if len(self.river.names) > 1 and not self.searching:
            self._sum_nodes(totals)
        return totals

    def _sum_nodes(self, totals: RecordArray) -> None:
        for i in range(len(self.river.names)):
            for name in ("energy", "spill_energy", "pumping", "end"):
                totals[name][:, 0] += totals[name][:, 1 + i]
        for i in self.river.last_dams:
            totals["spill"][:, 0] += totals["spill"][:, 1 + i]
