"""What a plan leaves out, to be said beside it."""

from contextlib import suppress

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing
from hydrostoch.flows import months
from hydrostoch.reservoir.analysis.simulating.input_warnings import beyond_dates, set_aside
from hydrostoch.reservoir.analysis.simulating.time_step import monthly_only
from hydrostoch.reservoir.description.formulas.terms import MEMORIES
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import changes_by_day
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.system import named, named_nodes, nodes_of, with_reservoirs
from hydrostoch.reservoir.description.timeline import describe_target
from hydrostoch.reservoir.description.uses import TARGET, uses_of
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.scheduling.horizon import FLOOD_RULES, Horizon, Operated
from hydrostoch.summary import counted


def plan_warnings(horizon: Horizon, storages: FloatArray, *demands: object) -> list[str]:
    """For a plan that ends its months with `storages` (node, month), in m3."""
    scheme, time = horizon.described, horizon.time
    ruled = scheme
    if horizon.network.rules["has_upper"].any():  # the plan keeps to these
        ruled = with_reservoirs(
            scheme, lambda n: n.reservoir.operated(**dict.fromkeys(FLOOD_RULES))
        )
    found = (
        horizon.inflows.warnings
        + scheme.warnings()
        + set_aside(ruled, "A plan chooses the release itself")
    )
    found += _unheld_targets(horizon, demands) + _promoted(horizon) + _without_a_past(horizon)
    for node, ends, stopped in zip(nodes_of(scheme), storages, horizon.stopped, strict=True):
        reservoir, of = node.reservoir, named("of", node.name)
        if stopped.any():
            found.append(
                f"The plant{of} stops in {counted(stopped.sum(), 'month')}, first in "
                f"{months.label(time.first + int(stopped.argmax()))}: even with no generation, the "
                "pool is under min_level."
            )
        excess = ends - _upper_curve(horizon, reservoir)
        if (above := excess > 1e-6 * reservoir.full).any():
            cure = "The objectives energy, revenue and supply keep that room for floods."
            if ruled is not scheme:
                cure = "The gates can pass no more."
            found.append(
                f"The pool{of} stands above its upper curve in {counted(above.sum(), 'month')}, by "
                f"up to {reservoir.show(excess[above].max())}. {cure}"
            )
    if scheme.step != "month" and changes_by_day([scheme, *demands]):
        found.append("A plan takes the monthly mean of each flow or power that goes by date.")
    stepwise = [key for key, each in horizon.network.formulas.listed if each.reads("last")]
    if scheme.step != "month" and stepwise:
        found.append(
            f"In a plan a step is a month, so last() is the month before in the formula of "
            f"{listing(dict.fromkeys(stepwise))}."
        )
    return found + monthly_only(scheme, "A plan") + beyond_dates(time, horizon.scheme, *demands)


def _without_a_past(horizon: Horizon) -> list[str]:
    """A sum that begins anew in the plan's first month lacks nothing."""
    first_month = horizon.time.first % 12 + 1
    texts = [
        term.text
        for _, formula in horizon.network.formulas.listed
        for term in formula.walk()
        if term.op in MEMORIES and (term.op, term.detail) != ("so_far", first_month)
    ]
    if not texts:
        return []
    return [f"A plan starts as if nothing had gone before, in {listing(dict.fromkeys(texts))}."]


def _promoted(horizon: Horizon) -> list[str]:
    """The demands that the study ranks no higher than what the plan seeks."""
    uses = uses_of(horizon.described, horizon.network.target, horizon.network.joint)
    held = [
        use.name
        for use in (*uses.demands, *uses.powers)
        if use.key != TARGET and not use.promised and use not in uses.seniors
    ]
    return [f"The plan meets {listing(held)} in full, whatever the order of priority."] * bool(held)


def _unheld_targets(horizon: Horizon, demands: tuple[object, ...]) -> list[str]:
    """A load takes the place of the whole's power target, and of no other."""
    scheme, found = horizon.described, []
    targets = [(named("of", n.name), n.reservoir.operation.target) for n in named_nodes(scheme)]
    targets.append(("", scheme.operation.target))
    for of, target in targets:
        if not target or any(target is demand for demand in demands):
            continue
        if of or is_supply(target) or horizon.floods:
            cure = "The objective supply does."
            if of and scheme.operation.target:
                cure = (
                    "To keep it, make it a demand, or the minimum_flow."
                    if is_supply(target)
                    else ""
                )
            elif is_supply(target):
                cure += " To keep it in this plan, make it a demand, or the minimum_flow."
            said = f"The plan does not hold to the target{of}, {describe_target(target)}. {cure}"
            found.append(said.strip())
    return found


def storage_warnings(horizon: Horizon, history: Operated) -> list[str]:
    """Where a plan cannot keep a pool up, or spills to keep it down."""
    found, floors, first = [], horizon.wanted_floors(), horizon.time.first
    for j, node in enumerate(horizon.nodes):
        reservoir, of, basin = node.reservoir, named("of", node.name), horizon.network.basins[j]
        ends, spills = history["end"][j], history["spill"][j]
        slack, lower = horizon.slack[j], np.minimum(floors[j], horizon.conditions["lower"][j])
        if (
            under := (ends < lower - slack) & ~(horizon.stopped[j] & (ends >= basin["dead"]))
        ).any():
            t = int(under.argmax())
            floor = "dead storage" if ends[t] < basin["dead"] else "its lower curve"
            found.append(
                f"The pool{of} is under {floor} in {counted(under.sum(), 'month')}, first in "
                f"{months.label(first + t)}, though the plan draws nothing from it then."
            )
        if horizon.ends[j] > lower[-1] and ends[-1] < horizon.ends[j] - slack:
            found.append(
                f"The pool{of} cannot end as full as it starts. The plan holds back all that it "
                f"can, and ends with {reservoir.show(ends[-1])}. Give a lower --end-storage."
            )
        gated = (spills > slack) & (ends < basin["full"] - slack)
        if (
            horizon.network.rules["has_upper"][j]
            and not reservoir.operation.flood_release
            and gated.any()
        ):
            found.append(
                f"The plan spills from the pool{of} in {counted(gated.sum(), 'month')} before it is "
                "full, to keep to the upper curve. If the gates have a limit, give flood_release."
            )
    return found + _overfilled(horizon, history)


def _overfilled(horizon: Horizon, history: Operated) -> list[str]:
    """A plan meets a link's duty in full, where a simulation would stop it at a full pool."""
    network, found = horizon.network, []
    for use in network.uses.demands:
        i = use.places[0]
        pool = network.reaches["below"][i]
        if use.key != "links" or network.plants["exists"][i] or not network.live[pool]:
            continue
        spills = np.minimum(history["inflow"][i], history["spill"][pool]) > horizon.slack[pool]
        if spills.any():
            found.append(
                f'The plan meets the duty of "{use.name}" in {counted(spills.sum(), "month")} in '
                f"which {network.names[pool]} spills. A simulation stops it when that pool is full."
            )
    return found


def _upper_curve(horizon: Horizon, reservoir: Reservoir) -> FloatArray:
    """In m3; infinite where there is none. A plan does not need a dated one to cover its months."""
    if (curve := reservoir.operation.upper_curve) and not has_formula(curve):
        with suppress(InputError):
            course = Spans(horizon.time).curve(curve)
            return reservoir.storages("upper_curve", course.end, course.kind)
    return np.full(len(horizon.time), np.inf)
