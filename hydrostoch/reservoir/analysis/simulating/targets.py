"""Which target, or which demand, a run asks about."""

from collections.abc import Sequence

from hydrostoch.errors import InputError, flag
from hydrostoch.reservoir.description.operation import Operation, is_supply, target_unit
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.summing import summed
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    nodes_of,
    require_scheme,
    with_reservoirs,
)
from hydrostoch.reservoir.description.timeline import Timeline, chosen_target
from hydrostoch.reservoir.description.uses import has_demands, promised_demand
from hydrostoch.reservoir.description.varying import Varying, without_lapses
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.units import Unit, flow_unit, parse_unit


def _summed_target(scheme: Scheme) -> Varying | None:
    """What the nodes ask for together, when each follows its own target."""
    targets = [t for node in nodes_of(scheme) if (t := node.reservoir.operation.target)]
    if len({target_unit(target).kind for target in targets}) > 1:
        raise InputError(
            "The reservoirs' targets must all be power, all rates or all volumes. Beside power "
            "targets, describe a supply in [[demands]]."
        )
    if targets and len(nodes_of(scheme)) == 1:  # it is followed as it stands, with any stages
        return targets[0]
    return summed(targets) if targets else None


def scheme_target(
    scheme: Scheme, target_mw: float | None, target: Varying | None
) -> tuple[Varying | None, bool]:
    """The target in force, and whether it is a joint one rather than the sum of the nodes' own.

    Where a demand is promised, the target is its flow or its power.
    """
    rule = require_scheme(scheme).operation
    if demand := promised_demand(scheme):
        amount = chosen_target(Operation(), target_mw, target) or demand.amount
        if rule.demand and is_supply(amount) != demand.is_water:
            kind = "water, so its target is a flow, not a power"
            if not demand.is_water:
                kind = "power, so its target is a power, not a flow"
            raise InputError(f'The demand "{demand.name}" is of {kind}.')
        return amount, True
    chosen = chosen_target(rule, target_mw, target)
    policy = scheme.operation.policy
    if chosen is None and (own := _summed_target(scheme)):
        return own, policy is not None
    return chosen, True


def required_target(
    scheme: Scheme, target_mw: float | None, target: Varying | None
) -> tuple[Varying, bool]:
    chosen, joint = scheme_target(scheme, target_mw, target)
    needs_none = scheme.has_plant and (scheme.dead >= scheme.full or scheme.operation.policy)
    if chosen is None and not (needs_none or has_demands(scheme)):
        raise InputError(
            f"There is no target. Give the study one, or use {flag('target', python='target_mw=')}."
        )
    return chosen or f"0 {output_unit(scheme, None).name}", joint  # a plant then takes what comes


def output_unit(scheme: Scheme, target: Varying | None) -> Unit:
    """What firm output is stated in: the target's unit, or else MW or a volume a month."""
    if target:
        return target_unit(target)
    return parse_unit("MW", "power") if scheme.has_plant else flow_unit(scheme.volume_unit)


def promised_pattern(scheme: Scheme, target: Varying | None, joint: bool) -> Pattern:
    """What a promise is a multiple of, for the target of `scheme_target`."""
    if target is None:
        return Pattern(output_unit(scheme, None))
    if not (joint or isinstance(target, str)) and len(nodes_of(scheme)) > 1:
        return Pattern(target_unit(target), target, joint=False)
    return Pattern.of(target)


def promising(scheme: Scheme, time: Timeline, sites: Sequence[str], pattern: Pattern) -> Network:
    """The network that asks for an output of one."""

    def as_promised(node: Node) -> Reservoir:
        target = node.reservoir.operation.target
        return node.reservoir.operated(target=without_lapses(target)) if target else node.reservoir

    scheme = scheme if pattern.joint else with_reservoirs(scheme, as_promised)
    return resolve(scheme, time, sites, pattern.one, pattern.joint)
