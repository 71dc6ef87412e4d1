"""Watch one trace, to learn what its formulas and stages gave in each step."""

from dataclasses import dataclass, field

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.formulas.terms import Term
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.conditions import Conditions
from hydrostoch.reservoir.engine.formulas.operations import of_step
from hydrostoch.reservoir.engine.layout import Basin, area_of, level_of
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, surface
from hydrostoch.reservoir.engine.runtime.lanes import Span
from hydrostoch.reservoir.engine.runtime.passes import Passes, engine_pass, sized
from hydrostoch.reservoir.engine.runtime.states import StateTable, overwrite, row
from hydrostoch.reservoir.engine.steps import Step


@sized(by_step=lambda step: step.number + 1)
@engine_pass
def _note(_: Span, step: Step, lanes: FloatArray, by_step: FloatArray) -> None:
    by_step[step.number] = lanes[0]


@sized(by_step=lambda step: step.number + 1)
@engine_pass
def _note_conditions(
    _: Span,
    step: Step,
    basin: Basin,
    now: Conditions,
    terms: Terms,
    by_step: StateTable[Conditions],
) -> None:
    own = row(by_step, step.number)
    overwrite(own, now)
    own.lower = terms.lower_storage[0]
    own.upper = min(own.lower + terms.live[0] / terms.holds, basin.full)
    own.lower_area, own.upper_area = surface(basin, own.lower)[1], surface(basin, own.upper)[1]
    own.capacity, own.max_discharge = terms.capacity[0], terms.max_discharge[0]
    own.widest_flow, own.max_release = terms.widest_flow[0], terms.max_release[0]
    own.flood_release, own.gates, own.canal = terms.flood_release[0], terms.gates[0], terms.canal[0]


@dataclass(eq=False)
class Watch:
    """A run fills its arrays, which are by step and in SI.

    With a `path` of end storages, as (node, step), the pools follow that whatever they release.
    Formulas are told that each node has `sent` so many m3, if that is given too.
    """

    path: FloatArray | None = None
    sent: FloatArray | None = None
    promised: dict[Use, FloatArray] = field(default_factory=dict)
    limits: dict[Use, FloatArray] = field(default_factory=dict)
    stages: dict[str, FloatArray] = field(default_factory=dict)
    remembered: dict[Term, FloatArray] = field(default_factory=dict)  # the x of last(x), and so on
    conditions: dict[int, RecordArray] = field(default_factory=dict)  # where any is a formula

    def passes(self, aiming: Aiming) -> Passes:
        """The last of a step."""
        setup, calculator, passes = aiming.setup, aiming.calculator, []

        def noted(lanes: FloatArray) -> FloatArray:
            passes.append(_note(setup.step, lanes, by_step := np.zeros(len(setup.steps))))
            return by_step

        self.promised = {use: noted(aim.promised) for use, aim in aiming.aims.items()}
        self.limits = {use: noted(lanes) for use, lanes in aiming.limits.items()}
        self.stages = {lines.name: noted(stage.number) for lines, stage in aiming.stages.items()}
        self.remembered = {m.term: noted(calculator.remembered(m)) for m in calculator.memories}
        for i in aiming.ruled_nodes:
            site, table = setup.sites[i], StateTable(Conditions, len(setup.steps))
            passes.append(_note_conditions(setup.step, site.basin, site.now, site.terms, table))
            self.conditions[i] = table.rows
        for site, ends in zip(setup.sites, () if self.path is None else self.path, strict=False):
            pool, basin = site.pool, site.basin
            for values, lanes in (
                (ends, pool.end),
                (level_of(basin, ends), pool.level),
                (area_of(basin, ends), pool.area),
            ):
                passes.append(of_step(setup.step, np.array(values, dtype=float), lanes))
        return passes
