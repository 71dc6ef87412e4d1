"""Put what formulas give in the place of a node's conditions, lane by lane.

The rules are those of engine/conditions.py, where such a formula stands as the most that it can give.
"""

from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.stages import STORAGE_KINDS
from hydrostoch.reservoir.engine.conditions import LEAST_SHARE, Conditions
from hydrostoch.reservoir.engine.formulas.calculator import Calculator
from hydrostoch.reservoir.engine.layout import POOL_MARGIN, Basin, Powerhouse, Rules
from hydrostoch.reservoir.engine.physics.balance import open_step
from hydrostoch.reservoir.engine.physics.hydraulics import Terms, content, line_at, surface
from hydrostoch.reservoir.engine.physics.site import Site
from hydrostoch.reservoir.engine.runtime.lanes import Span, clip, each
from hydrostoch.reservoir.engine.runtime.passes import engine_pass
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import ZERO, Factor, Volume, add, copy, fill


class Ruled(NamedTuple):
    """Those conditions of a node that are formulas."""

    evaporation: Formula | None
    upper_curve: Formula | None
    lower_curve: Formula | None
    max_release: Formula | None
    flood_release: Formula | None
    availability: Formula | None

    @classmethod
    def of(cls, reservoir: Reservoir) -> "Ruled":
        rule = reservoir.operation
        values = reservoir.evaporation, rule.upper_curve, rule.lower_curve, rule.max_release
        available = reservoir.plant.availability if reservoir.plant else None
        given = (*values, rule.flood_release, available)
        return cls(*(each if isinstance(each, Formula) else None for each in given))

    @property
    def needs_one_lane(self) -> bool:
        """Evaporation enters every term of the balance, which is the same in all lanes.

        So where it goes by the river, which is rare, the traces are run one at a time.
        """
        return bool(self.evaporation and not self.evaporation.is_known_in_advance)


@engine_pass
def _evaporate(_: Span, step: Step, rate: FloatArray, now: Conditions) -> None:
    now.evaporation = rate[0] * step.seconds / step.share


@engine_pass
def _storage_at(span: Span, basin: Basin, level: FloatArray, storage: FloatArray) -> None:
    for j in each(span):
        line = line_at(level[j], basin.level, basin.storage, basin.rows)
        storage[j] = line.value + line.slope * (level[j] - line.foot)


@engine_pass
def _take_curves(span: Span, now: Conditions, upper: FloatArray, lower: FloatArray) -> None:
    for j in each(span):
        upper[j], lower[j] = now.upper, now.lower


@engine_pass
def _follow_curves(
    span: Span, basin: Basin, rules: Rules, uppers: FloatArray, lowers: FloatArray, terms: Terms
) -> None:
    """Where the curves cross, the upper holds."""
    least = basin.power_pool + POOL_MARGIN * basin.full if rules.keeps_pool else 0.0
    for j in each(span):
        upper = clip(uppers[j], basin.dead, basin.full)
        lower = clip(max(lowers[j], least), basin.dead, upper)
        terms.upper[j] = content(terms, upper, surface(basin, upper)[1])
        terms.lower[j] = content(terms, lower, surface(basin, lower)[1])
        terms.lower_storage[j], terms.live[j] = lower, terms.holds * (upper - lower)


@engine_pass
def _follow_availability(span: Span, house: Powerhouse, share: FloatArray, terms: Terms) -> None:
    for j in each(span):
        terms.capacity[j] = share[j] * house.capacity
        terms.max_discharge[j] = share[j] * house.max_discharge
        terms.widest_flow[j] = share[j] * house.widest_flow


class Outlets(State):
    has_max_release: bool
    flood_by_formula: bool


@engine_pass
def _follow_flood(
    span: Span, now: Conditions, outlets: Outlets, flood: FloatArray, terms: Terms
) -> None:
    """The flood release is the total flow, so it is never under the greatest release."""
    for j in each(span):
        found, most = flood[j], terms.max_release[j]
        own = found if outlets.flood_by_formula else now.flood_release
        terms.flood_release[j] = terms.gates[j] = max(own, most if outlets.has_max_release else 0.0)


def _curves(ruled: Ruled, site: Site, calculator: Calculator) -> None:
    passes, (upper, lower) = calculator.passes, (calculator.work.new(Volume).m3 for _ in range(2))
    passes.append(_take_curves(site.now, upper, lower))
    for formula, storage in ((ruled.upper_curve, upper), (ruled.lower_curve, lower)):
        if formula:
            found, kind = calculator.result(formula), formula.kind_among(*STORAGE_KINDS)
            if kind == "length":
                passes.append(_storage_at(site.basin, found, storage))
            else:
                size = Factor(value=site.basin.full if kind == "share" else 1.0)
                passes += [fill(storage, ZERO), add(storage, found, size)]
    passes.append(_follow_curves(site.basin, site.rules, upper, lower, site.terms))


def _releases(ruled: Ruled, reservoir: Reservoir, site: Site, calculator: Calculator) -> None:
    rule, terms, passes = reservoir.operation, site.terms, calculator.passes
    if ruled.max_release:
        most, limits = calculator.rate(ruled.max_release), [terms.max_release]
        if not rule.flood_release:
            limits.append(terms.flood_release)
        if rule.upper_curve and not (reservoir.plant or rule.flood_release):
            limits.append(terms.gates)
        if site.spills_apart and not reservoir.plant:
            limits.append(terms.canal)
        passes += [copy(lanes, most) for lanes in limits]
    if rule.flood_release:
        by_formula = ruled.flood_release
        flood = calculator.rate(by_formula) if by_formula else np.zeros_like(terms.gates)
        outlets = Outlets(has_max_release=bool(rule.max_release), flood_by_formula=bool(by_formula))
        passes.append(_follow_flood(site.now, outlets, flood, terms))


def follow_formulas(reservoir: Reservoir, site: Site, calculator: Calculator) -> None:
    """Add to the calculator's passes, once the step has been opened and the stages chosen."""
    ruled, step, passes = Ruled.of(reservoir), calculator.step, calculator.passes
    if formula := ruled.evaporation:
        is_depth = formula.kind_among("length", "depth rate") == "length"
        passes.append(_evaporate(step, calculator.result(formula, per_step=is_depth), site.now))
        passes.append(open_step(step, site.basin, site.now, site.terms, site.pool))
    if ruled.upper_curve or ruled.lower_curve:
        _curves(ruled, site, calculator)
    if ruled.availability:
        share = calculator.result(ruled.availability, LEAST_SHARE, 1.0)
        passes.append(_follow_availability(site.house, share, site.terms))
    if ruled.max_release or ruled.flood_release:
        _releases(ruled, reservoir, site, calculator)
