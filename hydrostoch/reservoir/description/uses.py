"""Every use of a scheme's water in one list, with the short keys written out as demands."""

from dataclasses import dataclass, replace
from enum import Enum

from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.reservoir.description.demands import Demand
from hydrostoch.reservoir.description.nodes import LinkNode
from hydrostoch.reservoir.description.operation import USES, is_supply, target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, Scheme, named, nodes_of, with_reservoirs
from hydrostoch.reservoir.description.varying import Varying, all_months, usual
from hydrostoch.units import YEAR

TARGET = "target"


class Way(Enum):
    KEPT = "kept"  # in the river below its node
    BYPASS = "bypass"  # sent past the turbines, to the node below
    TAKEN = "taken"  # out of the pool
    SUPPLIED = "supplied"  # through the turbines, beside any flow that is kept
    GENERATED = "generated"  # a power


@dataclass(frozen=True, eq=False)
class Use:
    """A demand or a target. Nodes are counted in downstream order."""

    name: str
    key: str  # that it was written with: "demands", or a short one such as "minimum_flow"
    amount: Varying
    way: Way
    places: tuple[int, ...]
    rank: float  # the least is served first
    returns_to: int | None = None
    returned: float = 0.0
    limit: Varying | None = None  # the most that it may get, which no search changes
    promised: bool = False  # the run asks about it, so a search varies it
    ruled_by: tuple[int, ...] = ()  # nodes whose bands and own rules change its aim
    shuts_down: bool = False  # it takes nothing in a step that cannot meet it

    @property
    def is_water(self) -> bool:
        return self.way != Way.GENERATED

    @property
    def is_own_target(self) -> bool:
        """Of one node of several."""
        return self.key == TARGET and self.name != TARGET

    @property
    def returns_late(self) -> bool:
        """A return that closes a loop arrives in the next step, so that no water goes round."""
        return self.returns_to is not None and self.returns_to <= max(self.places)

    @property
    def stays_in_river(self) -> bool:
        return self.way in (Way.KEPT, Way.BYPASS)


@dataclass(frozen=True)
class Uses:
    demands: tuple[Use, ...]  # of water, by rank
    powers: tuple[Use, ...]  # the demands for power and the power targets, by rank
    measured: tuple[Use, ...]  # own targets for which no water is released

    @property
    def all(self) -> tuple[Use, ...]:
        return *self.demands, *self.powers, *self.measured

    @property
    def promised(self) -> list[Use]:
        return [use for use in (*self.demands, *self.powers) if use.promised]

    @property
    def seniors(self) -> list[Use]:
        """Those ranked above what is promised."""
        rank = min((use.rank for use in self.promised), default=0)
        return [use for use in (*self.demands, *self.powers) if use.rank < rank]


def _short_name(key: str, node: Node) -> str:
    return key.replace("_", " ") + named("at", node.name)


def _all_plants(scheme: Scheme) -> tuple[int, ...]:
    return tuple(i for i, node in enumerate(nodes_of(scheme)) if node.reservoir.has_plant)


def _way(demand: Demand) -> Way:
    if demand.power is not None:
        return Way.GENERATED
    return Way.KEPT if demand.kept_at else Way.TAKEN


def written_out(scheme: Scheme) -> list[Use]:
    """The demands, with those that minimum_flow, withdrawal and bypass stand for."""
    nodes = nodes_of(scheme)
    place = {node.name: i for i, node in enumerate(nodes)}
    unless_named = {"flow": (0,), "power": _all_plants(scheme)}
    found = [
        Use(
            name=demand.name,
            key="demands",
            amount=demand.amount,
            way=_way(demand),
            places=tuple(sorted(place.get(name, 0) for name in demand.places))
            or unless_named[demand.amount_key],
            rank=demand.priority,
            returns_to=place[demand.returns_to] if demand.returns_to else None,
            returned=demand.returned or 0.0,
            limit=demand.limit,
        )
        for demand in scheme.demands
    ]
    for i, node in enumerate(nodes):
        if isinstance(node, LinkNode) and node.link.flow:
            found.append(
                Use(node.name, "links", node.link.flow, Way.KEPT, (i,), node.link.priority)
            )
        rule, plant = node.reservoir.operation, node.reservoir.plant
        if plant and plant.bypass:
            found.append(
                Use(_short_name("bypass", node), "bypass", plant.bypass, Way.BYPASS, (i,), 1)
            )
        for key, way in (("minimum_flow", Way.KEPT), ("withdrawal", Way.TAKEN)):
            if amount := getattr(rule, key):
                after_target = rule.order.index(key) - rule.order.index(TARGET)
                rank = rule.order.index(key) + 1
                rank = _target_rank(scheme) + after_target if after_target > 0 else rank
                found.append(Use(_short_name(key, node), key, amount, way, (i,), rank))
    return found


def has_demands(scheme: Scheme) -> bool:
    """Other than its targets. A link has a purpose of its own."""
    return bool(written_out(scheme)) or any(isinstance(node, LinkNode) for node in nodes_of(scheme))


def _target_rank(scheme: Scheme) -> int:
    if isinstance(rank := scheme.operation.priority, int):
        return rank
    duties = [node.link.priority for node in nodes_of(scheme) if isinstance(node, LinkNode)]
    return max([len(USES) - 1, *duties, *(demand.priority for demand in scheme.demands)]) + 1


def demand_named(scheme: Scheme, name: str) -> Use:
    known = {use.name.casefold(): use for use in written_out(scheme)}
    if name.strip().casefold() not in known:
        names = [use.name for use in known.values()]
        cure = suggestion(name, names) if names else "Describe it in [[demands]]."
        raise InputError(f'There is no demand "{name}". {cure}')
    return known[name.strip().casefold()]


def promised_demand(scheme: Scheme, of_water: bool | None = None) -> Use | None:
    """The demand that a question is about; None if it is about the target.

    That is the one named by `operation.demand`. In a scheme with no target, it is the last in
    priority of the `takers`; of several such, one of water before one of power, and then the largest.
    A question that is `of_water`, or is not, looks only at demands of its own kind.
    """
    if name := scheme.operation.demand:
        chosen = demand_named(scheme, name)
        if of_water in (None, chosen.is_water):
            return chosen
    if _has_target(scheme):
        return None
    alike = [use for use in takers(scheme) if of_water in (None, use.is_water)]
    return max(alike, key=lambda use: (use.rank, use.is_water, _mean(use), use.name), default=None)


def _has_target(scheme: Scheme) -> bool:
    own = (node.reservoir.operation.target for node in nodes_of(scheme))
    return bool(scheme.operation.target) or any(own)


def names_nothing(scheme: Scheme) -> bool:
    """Whether a scheme has demands, but no target, and no demand that it asks to be promised."""
    return bool(scheme.demands) and not (scheme.operation.demand or _has_target(scheme))


def takers(scheme: Scheme) -> list[Use]:
    """Those of its `demands` that take water out of the river, or take power."""
    return [use for use in written_out(scheme) if use.key == "demands" and not use.stays_in_river]


def power_demands(scheme: Scheme) -> list[str]:
    """Their names."""
    return [demand.name for demand in scheme.demands if demand.power is not None]


def refuse_power_demands(scheme: Scheme, what: str) -> None:
    """For a method that knows power only as a target."""
    if names := power_demands(scheme):
        quoted = listing([f'"{name}"' for name in names])
        raise InputError(
            f"{what} cannot follow a demand for power: {quoted}. Give the power as "
            "operation.target, of the whole or of one reservoir."
        )


def _mean(use: Use) -> float:
    """In m3/s or W."""
    sizes, kind = all_months(usual(use.amount), "rate", "volume", "power")
    return float(sizes.mean() / (YEAR / 12 if kind == "volume" else 1))


def _shuts_down(scheme: Scheme, node: Node | None = None) -> bool:
    if node is None or "shortage" not in node.reservoir.operation.model_fields_set:
        return scheme.operation.shortage == "shutdown"
    return node.reservoir.operation.shortage == "shutdown"


def _rulers(scheme: Scheme) -> tuple[int, ...]:
    rules = [node.reservoir.operation for node in nodes_of(scheme)]
    return tuple(i for i, rule in enumerate(rules) if rule.all_bands or rule.rule)


def _joint_target(scheme: Scheme, target: Varying) -> Use:
    """A supply is met at the outlets, and a power by all the plants."""
    supply = is_supply(target)
    outlets = tuple(i for i, node in enumerate(nodes_of(scheme)) if not node.flows_to)
    return Use(
        name=TARGET,
        key=TARGET,
        amount=target,
        way=Way.SUPPLIED if supply else Way.GENERATED,
        places=outlets if supply else _all_plants(scheme),
        rank=_target_rank(scheme),
        ruled_by=_rulers(scheme),
        shuts_down=_shuts_down(scheme),
    )


def _own_targets(scheme: Scheme, nothing: Varying | None = None) -> list[Use]:
    """Bands may raise a target of `nothing`, at a node that has no other."""
    rulers = _rulers(scheme)
    return [
        Use(
            name=_short_name(TARGET, node),
            key=TARGET,
            amount=target,
            way=Way.SUPPLIED if is_supply(target) else Way.GENERATED,
            places=(i,),
            rank=_target_rank(scheme),
            ruled_by=(i,) if i in rulers else (),
            shuts_down=_shuts_down(scheme, node),
        )
        for i, node in enumerate(nodes_of(scheme))
        if (target := node.reservoir.operation.target or (i in rulers and nothing))
    ]


def _targets(scheme: Scheme, joint: Use | None) -> tuple[list[Use], list[Use]]:
    """The targets that are served, and those that are only measured: own ones like the joint one."""
    own = _own_targets(scheme)
    if joint is None:
        return own, []
    if len(nodes_of(scheme)) == 1:
        return [joint], []
    # Without a joint target in the study, the run's takes the place of all the own ones.
    beside = [use for use in own if use.way != joint.way and scheme.operation.target]
    ruled_apart = {i for use in beside for i in use.ruled_by}
    joint = replace(joint, ruled_by=tuple(i for i in joint.ruled_by if i not in ruled_apart))
    return [joint, *beside], [use for use in own if use.way == joint.way]


def uses_of(scheme: Scheme, target: Varying, joint: bool = True) -> Uses:
    """For a run that asks about `target`. Unless `joint`, that is the sum of the nodes' own."""
    demands = written_out(scheme)
    if chosen := promised_demand(scheme, is_supply(target)) if joint else None:
        given = scheme.operation.target
        served, measured = _targets(scheme, _joint_target(scheme, given) if given else None)
        free = set(_rulers(scheme)).difference(*(use.ruled_by for use in served))
        demands[[use.name for use in demands].index(chosen.name)] = replace(
            chosen,
            amount=target,
            promised=True,
            ruled_by=tuple(sorted(free)),
            shuts_down=_shuts_down(scheme) and not served,
        )
    elif joint or len(nodes_of(scheme)) == 1:
        served, measured = _targets(scheme, replace(_joint_target(scheme, target), promised=True))
    else:
        own = _own_targets(scheme, f"0 {target_unit(target).name}")
        served, measured = [replace(use, promised=True) for use in own], []
    by_rank = sorted([*demands, *served], key=lambda use: use.rank)
    return Uses(
        demands=tuple(use for use in by_rank if use.is_water),
        powers=tuple(use for use in by_rank if not use.is_water),
        measured=tuple(measured),
    )


def with_target(scheme: Scheme, target: Varying) -> Scheme:
    """A copy that asks for `target`: of the demand that is promised, or else as its own."""
    if not (use := promised_demand(scheme, is_supply(target))):
        return scheme.operated(target=target)
    if use.key == "demands":
        demands = [
            each.replace(**{each.amount_key: target}) if each.name == use.name else each
            for each in scheme.demands
        ]
        return scheme.replace(demands=demands)
    if use.key == "links":
        links = [n.link for n in nodes_of(scheme) if isinstance(n, LinkNode)]
        return scheme.replace(
            links=[k.replace(flow=target) if k.name == use.name else k for k in links]
        )

    def changed(node: Node) -> Reservoir:
        reservoir = node.reservoir
        if _short_name(use.key, node) != use.name:
            return reservoir
        if reservoir.plant and use.key == "bypass":
            return reservoir.replace(plant=reservoir.plant.replace(bypass=target))
        return reservoir.operated(**{use.key: target})

    return with_reservoirs(scheme, changed)
