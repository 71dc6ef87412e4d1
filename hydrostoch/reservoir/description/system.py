"""Reservoirs and run-of-river plants, linked by a river."""

import graphlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, flag, listing, suggestion
from hydrostoch.flows.record import site_columns
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.demands import Demands, check_on_river, check_plants
from hydrostoch.reservoir.description.fields import Description, KeyProblem, parts_of, under_key
from hydrostoch.reservoir.description.formulas.names import Names, keyed_formulas
from hydrostoch.reservoir.description.links import Link, Links
from hydrostoch.reservoir.description.nodes import NO_POOL, LinkNode, node_of_link
from hydrostoch.reservoir.description.nodes import Node as Node
from hydrostoch.reservoir.description.operation import USES, Operation
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.series import Dated
from hydrostoch.reservoir.description.stages import ManyStages, in_order_of_choice, stages_in
from hydrostoch.units import parse_unit, to_si

ALONE = "the reservoir"  # the name of one that is not in a system
MOST_NODES = 1000
_AGREED_KEYS = {"start_month", "shortage", "month_length", "policy", "price", "standard"}
SHARED_KEYS = _AGREED_KEYS | {"target", "priority", "demand"}


class System(Description):
    """A river with several reservoirs, plants, intakes and links.

    Every function that takes a `Reservoir` takes a system too, unless it says otherwise.

    Parameters
    ----------
    nodes : sequence of Node
        The places on the river, in any order.
    operation : Operation, optional
        What holds for the whole: a joint `target`, `start_month`, `shortage`, `month_length`,
        `price`, `policy`, `priority`, `demand` and `standard`. Without a joint target, each
        reservoir follows its own.
    step : {"month", "ten days", "day", "hour"}, default "month"
        Of a simulation. Steps shorter than a month use the days of the flows, where there are any.
    sharing : {"balanced", "space", "effectiveness"}, default "balanced"
        Which reservoirs give up storage first. "balanced" draws all down together, "space" draws
        from downstream first, and "effectiveness" from the one whose head is worth least.
    demands : sequence of Demand, optional
        The uses of water and of power.
    stages : sequence of Stages, optional
        Stages to count in results. Those that a `Staged` value goes by need not be listed.
    links : sequence of Link, optional
        Pumps, tunnels and transfers.

    Examples
    --------
    Two dams in a row hold 30 Mm3 in all, which adds 5 Mm3 to each of six dry months:

    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> high, low = hs.Reservoir(full_storage="20 Mm3"), hs.Reservoir(full_storage="10 Mm3")
    >>> river = hs.System(
    ...     nodes=[
    ...         hs.Node(name="High", reservoir=high, inflow="flow", flows_to="Low"),
    ...         hs.Node(name="Low", reservoir=low),
    ...     ]
    ... )
    >>> round(hs.firm_yield(river, flows), 1)
    15.0
    """

    nodes: Annotated[Sequence[Node], fields.at_most(MOST_NODES, "nodes"), AfterValidator(tuple)]
    operation: Operation = Operation()
    step: fields.Step = "month"
    """Steps shorter than a month use the days of the flows."""
    sharing: Literal["balanced", "effectiveness", "space"] | None = None
    """Which reservoirs give up storage first. By default, "balanced"."""
    demands: Demands = ()
    stages: ManyStages = ()
    links: Links = ()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        names = [node.name for node in self.nodes]
        if not names or (twice := fields.repeated(names)):
            problem = f'"{twice}" is used twice. Give each' if names else "give at least one, with"
            raise KeyProblem("nodes", f"{problem} a name of its own.")
        self._check_links(names)
        for node in self.nodes:
            self._check_routes(node, names)
            self._check_own_keys(node)
        self._check_places()
        for key in self.operation.model_fields_set - SHARED_KEYS:
            if getattr(self.operation, key) != getattr(Operation(), key):
                raise KeyProblem(
                    f"operation.{key}", "this belongs to one reservoir. Move it there."
                )
        if self.operation.order != USES:
            raise KeyProblem("operation.priority", "give the joint target's place, as a number.")
        # What all the reservoirs agree on need not be said again for the whole.
        for key in _AGREED_KEYS - self.operation.model_fields_set:
            rules = [node.reservoir.operation for node in self.nodes]
            values = {getattr(rule, key) for rule in rules if key in rule.model_fields_set} - {None}
            if len(values) > 1 and key != "shortage":
                raise KeyProblem(f"operation.{key}", "the reservoirs differ. Give the system one.")
            if len(values) == 1:
                object.__setattr__(self, "operation", self.operation.replace(**{key: values.pop()}))
        if self.operation.month_length and self.step != "month":
            raise KeyProblem("step", "a fixed month length needs a step of a month.")
        check_formulas(self)
        return self

    def _check_own_keys(self, node: Node) -> None:
        reservoir, rule = node.reservoir, node.reservoir.operation
        if reservoir.step not in ("month", self.step):
            raise KeyProblem(f"{node.name}.step", "a system has one step. Give it to the whole.")
        if rule.policy and len(self.nodes) > 1:
            raise KeyProblem(
                f"{node.name}.policy", "a system has one policy. Optimize the whole for it."
            )
        of_the_whole = {
            "demands": reservoir.demands,
            "stages": reservoir.stages,
            "operation.demand": rule.demand,
            "operation.priority": isinstance(rule.priority, int),
        }
        for key, given in of_the_whole.items():
            if given:
                raise KeyProblem(f"{node.name}.{key}", "in a system, give this to the whole.")

    def _check_places(self) -> None:
        """Demands and stages name nodes, and some water reaches each node."""
        linked = {link.name for link in self.links}
        check_on_river(self.demands, stages_in(self), [node.name for node in self.nodes], linked)
        every = self.downstream_order()
        check_plants(self.demands, {node.name for node in every if node.reservoir.has_plant})
        fed = {name for node in every for name in (*node.routes.values(), node.seeps_to)}
        fed |= {demand.returns_to for demand in self.demands}
        for node in self.nodes if len(self.nodes) > 1 else ():
            if not (node.inflow or node.name in fed):
                raise KeyProblem(
                    f"{node.name}.inflow", "no water reaches it. Name a site of the flows."
                )

    def _check_links(self, names: list[str]) -> None:
        others = {name.casefold() for name in (*names, *(demand.name for demand in self.demands))}
        for link in self.links:
            if link.name.casefold() in others:
                raise KeyProblem(
                    f"links.{link.name}.name", "a node or a demand has this name. Choose another."
                )
            for key in ("taken_from", "flows_to"):
                if (name := getattr(link, key)) not in names:
                    cure = suggestion(name, names)
                    raise KeyProblem(f"links.{link.name}.{key}", f'there is no "{name}". {cure}')

    def _check_routes(self, node: Node, names: list[str]) -> None:
        if node.seeps_to and node.seeps_to not in set(names) - {node.name}:
            cure = suggestion(node.seeps_to, set(names) - {node.name})
            raise KeyProblem(
                f"{node.name}.seeps_to", f'there is no other "{node.seeps_to}". {cure}'
            )
        if node.seeps_to and not (
            to_si(node.reservoir.seepage, "rate", "volume") or node.reservoir.seepage_share
        ):
            raise KeyProblem(
                f"{node.name}.seeps_to", "it has no seepage. Give that, or remove this."
            )
        for key, name in node.routes.items():
            if name not in names:
                cure = suggestion(name, names)
                raise KeyProblem(f"{node.name}.{key}", f'there is no "{name}". {cure}')
        below = self.node(node.flows_to).reservoir if node.flows_to else None
        if node.backwater and not (below and (below.has_levels or below.level)):
            raise KeyProblem(f"{node.name}.backwater", "this needs a pool below, with levels.")
        if node.backwater and not (node.reservoir.plant and node.reservoir.plant.tailwater):
            raise KeyProblem(f"{node.name}.backwater", "this needs a plant with a tailwater.")

    def node(self, name: str) -> Node:
        """A node by its name; or a link, written out as one."""
        wanted = str(name).strip().casefold()
        is_link = any(link.name.casefold() == wanted for link in self.links)
        for node in self.with_links() if is_link else self.nodes:
            if node.name.casefold() == wanted:
                return node
        names = [node.name for node in self.nodes] + [link.name for link in self.links]
        raise InputError(f'There is no "{name}". {suggestion(name, names)}')

    def with_links(self) -> list[Node]:
        """The nodes, and then each link as one."""
        by_name, found = {node.name: node for node in self.nodes}, list(self.nodes)
        for link in self.links:
            with under_key(f"links.{link.name}"):
                ends = by_name[link.taken_from], by_name[link.flows_to]
                found.append(node_of_link(link, *ends, self.volume_unit))
        return found

    def downstream_order(self) -> list[Node]:
        """The nodes and links, each after all that feed it, but for water that closes a loop."""
        by_name = {node.name: node for node in self.with_links()}
        feeders: dict[str, list[str]] = {name: [] for name in by_name}
        for node in by_name.values():
            for name in node.routes.values():
                feeders[name].append(node.name)
        for starts, end in self._side_ways():
            if end not in _reached(starts, feeders):
                feeders[end] += starts
        try:
            return [by_name[name] for name in graphlib.TopologicalSorter(feeders).static_order()]
        except graphlib.CycleError as error:
            loop = error.args[1]
            by_spill = [a for a, b in itertools.pairwise(loop) if by_name[a].flows_to != b]
            raise KeyProblem(
                f"{by_spill[0]}.spills_to" if by_spill else "flows_to",
                f"the river runs in a loop: {' -> '.join(loop)}. Send it to a node downstream.",
            ) from None

    def _side_ways(self) -> list[tuple[Sequence[str], str]]:
        """From some nodes to another, beside the river. Of those in a loop, the last closes it.

        Among several pumps, that is the one whose water comes out highest on the river.
        """
        below = {node.name: list(node.routes.values()) for node in self.nodes}
        plants = {node.name for node in self.nodes if node.reservoir.plant}

        def rank(link: Link) -> tuple[bool, bool, int, int, bool, str]:
            onward = _reached([link.flows_to], below)
            height = len(onward & plants), len(onward)
            is_only_a_duty = bool(link.flow and not link.capacity)
            return not link.plant, bool(link.pump), *height, is_only_a_duty, link.name

        links = sorted(self.links, key=rank)
        seeping = sorted((node.name, node.seeps_to) for node in self.nodes if node.seeps_to)
        returning = sorted((d.places, d.returns_to) for d in self.demands if d.returns_to)
        return [
            *(([link.taken_from], link.name) for link in links if not link.pump),
            *(([name], end) for name, end in seeping),
            *returning,
            *(([link.taken_from], link.name) for link in links if link.pump),
        ]

    def inflow_weights(self, sites: Sequence[str]) -> FloatArray:
        """(node in downstream order, site): each node's local inflow as a sum of the sites' flows."""
        weights = np.zeros((len(self.nodes) + len(self.links), len(sites)))
        for row, node in zip(weights, self.downstream_order(), strict=True):
            inflow = node.inflow
            if inflow is None and len(self.nodes) == 1:
                if len(sites) > 1:
                    raise InputError(f"{node.name} needs an inflow: one of {listing(sites)}.")
                inflow = sites[0]
            parts = {inflow: 1.0} if isinstance(inflow, str) else inflow or {}
            row[site_columns(sites, list(parts))] = list(parts.values())
        return weights

    def operated(self, **changes: Any) -> Self:
        """A copy that is operated in another way.

        Parameters
        ----------
        **changes
            New values for keys of its `Operation`, or for its `step` or `sharing`.

        Returns
        -------
        System
        """
        whole = {key: changes.pop(key) for key in ("step", "sharing") if key in changes}
        return self.replace(operation=self.operation.replace(**changes), **whole)

    def warnings(self) -> list[str]:
        """What is odd about its reservoirs' curves."""
        return [f"{n.name}: {text}" for n in self.nodes for text in n.reservoir.warnings()]

    @property
    def has_plant(self) -> bool:
        return any(node.reservoir.plant for node in self.nodes) or any(
            link.plant for link in self.links
        )

    @property
    def full(self) -> float:
        return sum(node.reservoir.full for node in self.nodes)

    @property
    def dead(self) -> float:
        return sum(node.reservoir.dead for node in self.nodes)

    @property
    def initial(self) -> float:
        return sum(node.reservoir.initial for node in self.nodes)

    @property
    def volume_unit(self) -> str:
        """The unit of figures for the whole: the first reservoir's."""
        given = (node.reservoir for node in self.nodes if _is_described(node))
        return next(given, NO_POOL).volume_unit

    @property
    def volume_size(self) -> float:
        return parse_unit(self.volume_unit, "volume").size


Scheme = Reservoir | System
Value = TypeVar("Value")


def _reached(names: Sequence[str], next_to: Mapping[str, Sequence[str]]) -> set[str]:
    """Those nodes, and all that are come to by going on from each to the next."""
    found, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += next_to[name]
    return found


def nodes_of(scheme: Scheme) -> list[Node]:
    """In downstream order, with each link as a node. One reservoir is a system of one."""
    if isinstance(scheme, System):
        return scheme.downstream_order()
    return [Node.model_construct(name=ALONE, reservoir=scheme)]  # it has been checked


def named_nodes(scheme: Scheme) -> list[Node]:
    """Those that results show under their names, in downstream order. A lone reservoir has none."""
    return nodes_of(scheme) if isinstance(scheme, System) else []


def node_named(scheme: Scheme, name: str) -> Node:
    """A lone reservoir has no name, so it may be called anything."""
    return scheme.node(name) if isinstance(scheme, System) else nodes_of(scheme)[0]


def by_node(scheme: Scheme, values: Mapping[str, Value]) -> dict[str, Value]:
    """A user's values for some nodes, under the nodes' own names."""
    found: dict[str, Value] = {}
    for name, value in values.items():
        if (own := node_named(scheme, name).name) in found:
            raise InputError(f'"{name}" is a second value for {own}. Give it only one.')
        found[own] = value
    return found


def named(preposition: str, name: str) -> str:
    """Words such as " at Furnas", or none for a reservoir that is not in a system."""
    return "" if name == ALONE else f" {preposition} {name}"


def _is_described(node: Node) -> bool:
    """Whether it was given a reservoir, and so a unit of its own."""
    return "reservoir" in node.model_fields_set and node.reservoir is not NO_POOL


def _has_a_pool(node: Node) -> bool:
    """It may be of no size, as where a capacity is sought."""
    return "reservoir" in node.model_fields_set and not isinstance(node, LinkNode)


def names_in(scheme: Scheme) -> Names:
    """What its formulas may name. A run may bring a target of its own, of either kind."""
    nodes = nodes_of(scheme)
    demands: dict[str, bool | None] = {"target": None}
    for node in nodes:
        rule, plant = node.reservoir.operation, node.reservoir.plant
        keys: list[str] = [key for key in USES if getattr(rule, key)]
        if plant and plant.bypass:
            keys.append("bypass")
        for key in keys:
            demands[key.replace("_", " ") + named("at", node.name)] = key != "target" or None
    links = [node.link for node in nodes if isinstance(node, LinkNode)]
    demands |= {link.name: True for link in links if link.flow}
    return Names(
        links=[link.name for link in links],
        nodes=[node.name for node in nodes] if isinstance(scheme, System) else [],
        with_levels={i for i, n in enumerate(nodes) if n.reservoir.has_levels or n.reservoir.level},
        with_storage={i for i, node in enumerate(nodes) if _has_a_pool(node)},
        demands=demands | {demand.name: demand.power is None for demand in scheme.demands},
        stages=[stages.name for stages in stages_in(scheme)],
    )


def check_formulas(scheme: Scheme) -> None:
    """All that they name is there, and no choice of a stage rests on itself."""
    if formulas := list(keyed_formulas(scheme)):
        names_in(scheme).check(formulas)
        in_order_of_choice(stages_in(scheme))


def with_reservoirs(scheme: Scheme, changed: Callable[[Node], Reservoir]) -> Scheme:
    """A copy in which each node has the reservoir that `changed` gives it."""
    if not isinstance(scheme, System):
        return changed(nodes_of(scheme)[0])

    def renewed(node: Node) -> Node:
        reservoir = changed(node)
        if reservoir is node.reservoir:
            return node
        if not (_is_described(node) or reservoir.full):  # a gauge must not change the whole's unit
            reservoir = reservoir.replace(full_storage=f"0 {scheme.volume_unit}")
        return node.replace(reservoir=reservoir)

    return scheme.replace(nodes=list(map(renewed, scheme.nodes)))


def dated_series(part: Any) -> list[Dated]:
    return parts_of(part, Dated)


def inflow_weights(scheme: Scheme, sites: Sequence[str]) -> FloatArray:
    """As the method of a system, for one reservoir too."""
    if isinstance(scheme, System):
        return scheme.inflow_weights(sites)
    if len(sites) > 1:
        raise InputError(
            f"One reservoir takes one site's flows, and these have {len(sites)}: "
            f"{listing(sites)}. Choose one with {flag('site', sites[0])}."
        )
    return np.ones((1, 1))


def require_scheme(scheme: Scheme) -> Scheme:
    if not isinstance(scheme, Reservoir | System):
        raise InputError(f"This needs a Reservoir or a System, not {type(scheme).__name__}.")
    return scheme


def require_reservoir(scheme: Scheme, purpose: str) -> Reservoir:
    if isinstance(scheme := require_scheme(scheme), System):
        raise InputError(f"{purpose} takes a single reservoir, not a system of them.")
    return scheme


def starting_from(scheme: Scheme, storage: str | Mapping[str, str] | None, what: str) -> Scheme:
    """A copy that starts with `storage`, a volume or a level; for several pools, one by each name."""
    if storage is None:
        return scheme
    if not isinstance(storage, Mapping):
        if len(nodes := nodes_of(scheme)) > 1:
            raise KeyProblem(what, "a system takes one for each reservoir, by name.")
        storage = {nodes[0].name: storage}
    given = by_node(scheme, storage)

    def started(node: Node) -> Reservoir:
        if given.get(node.name) is None:
            return node.reservoir
        try:
            return node.reservoir.replace(initial_storage=given[node.name])
        except KeyProblem as error:
            raise KeyProblem(what, error.problem) from None

    return with_reservoirs(scheme, started)
