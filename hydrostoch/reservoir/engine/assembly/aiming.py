"""What each demand and target is promised in a step, and what it aims at."""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import KeyProblem, parts_of
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.stage_lines import Lines
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.system import nodes_of
from hydrostoch.reservoir.description.uses import TARGET, Use
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.aims.late_cuts import choosing_late, lowerings, saving_of
from hydrostoch.reservoir.engine.aims.own_rule import Fault, OwnRule, ruling
from hydrostoch.reservoir.engine.aims.policies import PolicyMonth, following, take_policys_target
from hydrostoch.reservoir.engine.aims.stages import Stage, begin_in, changing, choosing, raise_stage
from hydrostoch.reservoir.engine.aims.targets import (
    count_to_limit,
    hold_to_limit,
    joining,
    looking_ahead,
    promise_as_found,
    set_promise,
)
from hydrostoch.reservoir.engine.assembly.reading import RiverReadings
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.conditions import plant_fed_by
from hydrostoch.reservoir.engine.formulas.calculator import Calculator
from hydrostoch.reservoir.engine.formulas.conditions import Ruled, follow_formulas
from hydrostoch.reservoir.engine.formulas.resolving import most_by_step
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.resolved import Asked
from hydrostoch.reservoir.engine.runtime.passes import Call, Passes
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.reservoir.engine.steps import name_step
from hydrostoch.reservoir.engine.volumes import Volume, copy, total


class Aiming:
    """`passes` choose the stages, set the promises, and let policy, bands and rules change the aims."""

    def __init__(
        self,
        setup: Setup,
        pattern: FloatArray,
        with_policy: bool,
        late_cuts: bool,
        sent: FloatArray | None = None,
    ) -> None:
        """`pattern` is what is promised in each month, at a scale of one.

        With `late_cuts` the stages are still counted by their true lines, but values go by lower ones.
        `sent` is as in watching.py.
        """
        river, work = setup.river, setup.work
        self.setup, self.pattern = setup, river.spread(pattern)
        self._monthly = pattern
        self._lowered = lowerings(self._savings(), river.steps) if late_cuts else {}
        self.passes: Passes = []
        self.once_served: Passes = []
        self.faults: list[tuple[OwnRule, Fault]] = []
        self.stages = {lines: work.new(Stage) for lines in river.stages}
        self.aims = {use: work.new(Aim) for use in river.uses.all}
        readings = RiverReadings(setup, list(self.stages.values()), list(self.aims.values()), sent)
        self.calculator = Calculator(
            river.formulas,
            readings,
            river.past.memories,
            river.steps,
            setup.step,
            work,
            self.passes,
        )
        for lines, stage in self.stages.items():
            self._choosing(lines, stage)
        self.ruled_nodes: list[int] = []  # some of whose conditions are formulas
        if river.formulas.listed:
            self._following_conditions()
        self._cuts = self.stages | {
            lines: self._choosing_late(lines) for lines in river.stages if lines in self._lowered
        }
        by_policy = river.policy_use if with_policy else None
        for asked in river.asked:
            self._promising(asked)
        for asked in river.asked:
            self._ruling(asked, asked.use is by_policy)
        self.limits = {use: self._rate(use.limit) for use in self.aims if use.limit}
        for use, limit in self.limits.items():
            self.passes.append(hold_to_limit(limit, self.aims[use]))
            if not use.is_water:
                self.once_served.append(count_to_limit(limit, self.aims[use]))

    def amounts(self, use: Use) -> FloatArray:
        """W or m3/s in each span, at a scale of one."""
        return (
            self.pattern
            if use.promised and not use.is_own_target
            else self.setup.river.of(use).by_span
        )

    def scale(self, use: Use) -> FloatArray:
        return self.setup.traces.scale if use.promised else self.setup.ones

    def foreseen(self, use: Use) -> FloatArray | None:
        """The most that it may ask in each step, at a scale of one; None if that is not known."""
        spans, steps = self.setup.river.spans, self.setup.river.steps
        if not has_formula(use.amount):
            return np.asarray(self.amounts(use)[steps["span"]])
        most = most_by_step(use.amount, spans, steps)
        return None if most is None else most * self._shares(use)[steps["place"]]

    def looking_ahead(self, use: Use, coming: Aim) -> Passes:
        """Set what it will aim at when water that leaves now reaches it."""
        setup, now, steps = self.setup, self.aims[use], self.setup.river.steps
        reaches = [setup.sites[i].reach for i in use.places]
        soonest = min(reach.least_lead for reach in reaches) if use.is_water else 0.0
        leads = soonest, max(reach.lead for reach in reaches)

        def ahead(
            rate: FloatArray, later: FloatArray, most: FloatArray | None, scale: FloatArray
        ) -> Call:
            """What the calendar does not foretell is taken to stay as it is now."""
            most = np.ones(len(steps)) if most is None else most
            return looking_ahead(rate, later, most, scale, leads, steps, setup.step)

        if not use.limit:
            return [ahead(now.aim, coming.aim, self.foreseen(use), self.scale(use))]
        # Each follows its own calendar, and a search scales what is asked but not the limit.
        asked, limit = setup.work.new(Volume).m3, setup.work.new(Volume).m3
        most_allowed = most_by_step(use.limit, setup.river.spans, steps)
        return [
            *total(asked, [now.aim, now.withheld]),
            ahead(asked, coming.aim, self.foreseen(use), self.scale(use)),
            ahead(self.limits[use], limit, most_allowed, setup.ones),
            hold_to_limit(limit, coming),
        ]

    def _measuring(self, lines: Lines) -> Volume:
        setup, measure = self.setup, self.setup.work.new(Volume)
        stored = [setup.sites[i].pool.start for i in lines.nodes]
        measures = stored if lines.site is None else [setup.gauge(lines.site).m3]
        self.passes += total(measure.m3, measures)
        return measure

    def _choosing(self, lines: Lines, stage: Stage) -> Stage:
        step = self.setup.step
        self.passes.append(choosing(lines, self._measuring(lines), stage, step))
        for number, test in lines.tests.items():
            holds = self.calculator.result(test)
            self.passes.append(raise_stage(step, lines.month or 0, holds, number, stage))
        return self._as_before(lines, stage)

    def _as_before(self, lines: Lines, stage: Stage) -> Stage:
        """A stage that is chosen once a year may have been chosen before the run."""
        river = self.setup.river
        if lines.month and lines in self.stages and lines.name in river.past.stages:
            self.passes.append(begin_in(self.setup.step, river.past.stages[lines.name], stage))
        return stage

    def _following_conditions(self) -> None:
        """Those of the nodes that are formulas. A canal's may be those of the plant that it feeds."""
        nodes, sites = nodes_of(self.setup.river.scheme), self.setup.sites
        self.ruled_nodes = [i for i, node in enumerate(nodes) if any(Ruled.of(node.reservoir))]
        for i in self.ruled_nodes:
            follow_formulas(nodes[i].reservoir, sites[i], self.calculator)
        for i, node in enumerate(nodes):
            is_open_canal = not (node.reservoir.plant or node.reservoir.operation.max_release)
            fed = plant_fed_by(nodes, i) if node.spills_apart and is_open_canal else None
            if fed and sites[fed].rules.secondary and Ruled.of(nodes[fed].reservoir).availability:
                self.passes.append(copy(sites[i].terms.canal, sites[fed].terms.widest_flow))
                self.ruled_nodes.append(i)

    def _savings(self) -> dict[Lines, FloatArray]:
        """What each set of stages or bands on storage can save, over all that go by it."""
        river, savings = self.setup.river, dict[Lines, FloatArray]()
        for asked in river.asked:
            use = asked.use
            for by in filter(None, [asked.staged, *asked.bands.values()]):
                if by.lines.nodes:
                    own = saving_of(
                        by, self.amounts(use), use.promised, river.least_water_value(use)
                    )
                    savings[by.lines] = savings.get(by.lines, 0.0) + own
        return savings

    def _choosing_late(self, lines: Lines, late_lines: int | None = None) -> Stage:
        setup, stage, measure = self.setup, self.setup.work.new(Stage), self._measuring(lines)
        late_lines = lines.heights.shape[1] if late_lines is None else late_lines
        lowering, scale = self._lowered[lines], setup.traces.scale
        self.passes.append(
            choosing_late(
                lines, lowering, late_lines, measure, scale, stage, setup.step, setup.work
            )
        )
        return self._as_before(lines, stage)

    def _rate(self, value: Varying) -> FloatArray:
        """The W or m3/s of any value, worked out lane by lane."""
        if not isinstance(value, Staged):
            return self.calculator.rate(value)
        stage = next(own for lines, own in self.stages.items() if lines.name == value.by.name)
        return self.calculator.rate(value, stage.number)

    def _promising(self, asked: Asked) -> None:
        use, step, aim = asked.use, self.setup.step, self.aims[asked.use]
        if has_formula(use.amount):
            found = self._rate(use.amount)
            self.passes.append(
                promise_as_found(step, self._shares(use), self.scale(use), found, aim)
            )
            return
        self.passes.append(set_promise(step, self.amounts(use), self.scale(use), aim))
        if by := asked.staged:
            self.passes.append(changing(aim.promised, by, self._cuts[by.lines], step))
            self.passes += [copy(aim.basis, aim.promised), copy(aim.aim, aim.promised)]

    def _shares(self, use: Use) -> FloatArray:
        """Of a formula, that the run's pattern asks for in each month: as a rule, all of it."""
        shares = np.ones(len(self._monthly))
        if use.promised and not use.is_own_target:
            own = self.setup.river.timeline.target(use.amount)
            np.divide(self._monthly, own, out=shares, where=own > 0)
        return shares

    def _ruling(self, asked: Asked, by_policy: bool) -> None:
        setup = self.setup
        use = asked.use
        aim = self.aims[asked.use]
        lookup = self.setup.river.lookup
        policy = []
        if by_policy and lookup:
            made_for, spans = setup.river.policy and setup.river.policy.aims, setup.river.spans
            assert made_for
            months = StateTable(PolicyMonth, lookup.months)
            self.passes.append(
                take_policys_target(setup.step, months, spans.shape(made_for.target), aim)
            )
            policy = following(
                lookup, spans.shape(made_for.basis), setup.sites, aim, setup.step, setup.work
            )
        if use.is_own_target or len(setup.sites) == 1:
            self._banding(asked, use.places[0], aim)
            self.passes += policy
            self._asking_own_rule(asked, use.places[0], aim)
            return
        views = [self._as_seen_at(asked, i) for i in use.ruled_by]
        self.passes += (joining(views, aim, setup.work) if views else []) + policy

    def _as_seen_at(self, asked: Asked, i: int) -> Aim:
        """What one node's rules make of its own target or, without one, of the aim that all share."""
        own = [
            use
            for use in self.setup.river.uses.measured
            if use.places == (i,) and asked.use.key == TARGET
        ]
        source, view = self.aims[own[0] if own else asked.use], self.setup.work.new(Aim)
        self.passes += [copy(view.basis, source.basis), copy(view.aim, source.basis)]
        self._banding(asked, i, view)
        self._asking_own_rule(asked, i, view)
        return view

    def _banding(self, asked: Asked, i: int, aim: Aim) -> None:
        if not (bands := asked.bands.get(i)):
            return
        if bands.lines in self._lowered:
            # A cut of what is promised is a failure, which must not be put off.
            stage = self._choosing_late(bands.lines, bands.usual if asked.use.promised else None)
        else:
            stage = self._choosing(bands.lines, self.setup.work.new(Stage))
        self.passes.append(changing(aim.aim, bands, stage, self.setup.step))

    def _asking_own_rule(self, asked: Asked, i: int, aim: Aim) -> None:
        if rule := asked.own_rules.get(i):
            setup, fault = self.setup, Fault(step=-1)
            asking, remembering = ruling(rule, setup.sites[i], aim, setup.step, fault, setup.work)
            self.passes += asking
            setup.closing += remembering
            self.faults.append((rule, fault))

    def refuse_faults(self) -> None:
        river = self.setup.river
        faults = [each for each in self.calculator.endings if each[1].faulty_step >= 0]
        if faults:
            value, ending = min(faults, key=lambda each: each[1].faulty_step)
            formula = parts_of(value.values if isinstance(value, Staged) else value, Formula)[0]
            when = name_step(river.timeline, river.steps, ending.faulty_step)
            raise KeyProblem(
                river.formulas.key_of(formula),
                f"in {when} the formula divides by zero, or is too large to be real. Guard the "
                "division, as in a / b if b > 0 else 0.",
            )
        for rule, fault in self.faults:
            if fault.step >= 0:
                when = river.timeline.name_month(river.steps["place"][fault.step])
                raise InputError(
                    f"The rule {rule.function.__name__} raised an error, or gave a negative or "
                    f"undefined answer, in {when}. It must return a number of at least zero in "
                    "every step."
                )
