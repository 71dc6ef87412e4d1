"""Reservoirs and run-of-river plants, linked by a river."""

import graphlib
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing, suggestion
from hydrostoch.flows.record import site_columns
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.varying import Dated

ALONE = "the reservoir"  # the name of one that is not in a system
_SHARED_KEYS = {"target", "start_month", "shortage", "month_length", "policy", "price"}


class Node(Description):
    """A reservoir's place in a system.

    `inflow` is its local inflow: a site of the flows, or sites with weights, as in
    {"Lower": 1, "Upper": -1}. Its release and spill reach `flows_to` after `travel_time`;
    `initial_outflow` is what was already on the way. With `backwater`, that pool's level raises
    this plant's tailwater.
    """

    name: str
    reservoir: Reservoir
    inflow: str | dict[str, float] | None = None
    flows_to: str | None = None
    travel_time: Annotated[str, fields.quantity("time")] = "0 h"
    initial_outflow: fields.Rate = "0 m3/s"
    backwater: bool = False


class System(Description):
    """Nodes that share a joint target, `operation.target`; without one, each follows its own.

    `sharing` chooses who gives up storage first: "balanced" (the default), "space" (downstream
    first, and the space rule side by side) or "effectiveness".
    """

    nodes: Annotated[Sequence[Node], AfterValidator(tuple)]
    operation: Operation = Operation()
    step: fields.Step = "month"
    sharing: Literal["balanced", "effectiveness", "space"] | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        names = [node.name for node in self.nodes]
        if not names or len(set(map(str.casefold, names))) < len(names):
            raise KeyProblem("nodes", "give at least one, each with a name of its own.")
        for node in self.nodes:
            self._check_link(node, names)
            if node.reservoir.step not in ("month", self.step):
                raise KeyProblem(
                    f"{node.name}.step", "a system has one step. Give it to the whole."
                )
            if node.reservoir.operation.policy and len(names) > 1:
                raise KeyProblem(
                    f"{node.name}.policy", "a system has one policy. Optimize the whole for it."
                )
        self.downstream_order()
        for key in self.operation.model_fields_set - _SHARED_KEYS:
            if getattr(self.operation, key) != getattr(Operation(), key):
                raise KeyProblem(
                    f"operation.{key}", "this belongs to one reservoir. Move it there."
                )
        # What all the reservoirs agree on need not be said again for the whole.
        for key in _SHARED_KEYS - self.operation.model_fields_set - {"target"}:
            rules = [node.reservoir.operation for node in self.nodes]
            values = {getattr(rule, key) for rule in rules if key in rule.model_fields_set} - {None}
            if len(values) > 1 and key != "shortage":
                raise KeyProblem(f"operation.{key}", "the reservoirs differ. Give the system one.")
            if len(values) == 1:
                object.__setattr__(self, "operation", self.operation.replace(**{key: values.pop()}))
        if self.operation.month_length and self.step != "month":
            raise KeyProblem("step", "a fixed month length needs a step of a month.")
        return self

    def _check_link(self, node: Node, names: list[str]) -> None:
        if node.flows_to is not None and node.flows_to not in names:
            cure = suggestion(node.flows_to, names)
            raise KeyProblem(f"{node.name}.flows_to", f'there is no "{node.flows_to}". {cure}')
        below = self.node(node.flows_to).reservoir if node.flows_to else None
        if node.backwater and not (below and (below.has_levels or below.level)):
            raise KeyProblem(f"{node.name}.backwater", "this needs a pool below, with levels.")
        if node.backwater and not (node.reservoir.plant and node.reservoir.plant.tailwater):
            raise KeyProblem(f"{node.name}.backwater", "this needs a plant with a tailwater.")
        if not (node.inflow or len(names) == 1 or any(n.flows_to == node.name for n in self.nodes)):
            raise KeyProblem(
                f"{node.name}.inflow", "no water reaches it. Name a site of the flows."
            )

    def node(self, name: str) -> Node:
        for node in self.nodes:
            if node.name.casefold() == str(name).strip().casefold():
                return node
        raise InputError(f'There is no "{name}". {suggestion(name, (n.name for n in self.nodes))}')

    def downstream_order(self) -> list[Node]:
        """The nodes, each after all that feed it."""
        feeders = {a.name: [b.name for b in self.nodes if b.flows_to == a.name] for a in self.nodes}
        try:
            return [self.node(name) for name in graphlib.TopologicalSorter(feeders).static_order()]
        except graphlib.CycleError as error:
            loop = " -> ".join(error.args[1])
            raise KeyProblem("flows_to", f"the river runs in a loop: {loop}. Break it.") from None

    def inflow_weights(self, sites: Sequence[str]) -> FloatArray:
        """(node in downstream order, site): each node's local inflow as a sum of the sites' flows."""
        weights = np.zeros((len(self.nodes), len(sites)))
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
        whole = {key: changes.pop(key) for key in ("step", "sharing") if key in changes}
        return self.replace(operation=self.operation.replace(**changes), **whole)

    def warnings(self) -> list[str]:
        """What is odd about its reservoirs' curves."""
        return [f"{n.name}: {text}" for n in self.nodes for text in n.reservoir.warnings()]

    @property
    def has_plant(self) -> bool:
        return any(node.reservoir.has_plant for node in self.nodes)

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
        return self.nodes[0].reservoir.volume_unit

    @property
    def volume_size(self) -> float:
        return self.nodes[0].reservoir.volume_size


Scheme = Reservoir | System


def nodes_of(scheme: Scheme) -> list[Node]:
    """In downstream order. One reservoir is a system of one."""
    if isinstance(scheme, System):
        return scheme.downstream_order()
    return [Node(name=ALONE, reservoir=scheme)]


def named(preposition: str, name: str) -> str:
    """Words such as " at Furnas", or none for a reservoir that is not in a system."""
    return "" if name == ALONE else f" {preposition} {name}"


def with_reservoirs(scheme: Scheme, changed: Callable[[Node], Reservoir]) -> Scheme:
    """A copy in which each node has the reservoir that `changed` gives it."""
    if isinstance(scheme, System):
        return scheme.replace(nodes=[n.replace(reservoir=changed(n)) for n in scheme.nodes])
    return changed(nodes_of(scheme)[0])


def dated_series(part: Any) -> list[Dated]:
    """Every dated series in a description."""
    if isinstance(part, Dated):
        return [part]
    if isinstance(part, Description):
        part = [getattr(part, key) for key in part.model_fields_set]
    if isinstance(part, list | tuple):
        return [dated for item in part if type(item) is not float for dated in dated_series(item)]
    return []


def require_scheme(scheme: Scheme) -> Scheme:
    if not isinstance(scheme, Reservoir | System):
        raise InputError(f"This needs a Reservoir or a System, not {type(scheme).__name__}.")
    return scheme


def require_reservoir(scheme: Scheme, purpose: str) -> Reservoir:
    if not isinstance(scheme, Reservoir):
        given = "a system of them" if isinstance(scheme, System) else type(scheme).__name__
        raise InputError(f"{purpose} takes a single reservoir, not {given}.")
    return scheme


def starting_from(scheme: Scheme, storage: str | Mapping[str, str] | None, what: str) -> Scheme:
    """A copy that starts with `storage`, a volume or a level; for a system, one by each name."""
    if storage is None:
        return scheme
    if isinstance(scheme, Reservoir):
        try:
            return scheme.replace(initial_storage=storage)
        except KeyProblem as error:
            raise KeyProblem(what, error.problem) from None
    if not isinstance(storage, Mapping):
        if len(scheme.nodes) > 1:
            raise KeyProblem(what, "a system takes one for each reservoir, by name.")
        storage = {scheme.nodes[0].name: storage}
    given = {scheme.node(name).name: value for name, value in storage.items()}
    nodes = [
        n.replace(reservoir=starting_from(n.reservoir, given.get(n.name), what))
        for n in scheme.nodes
    ]
    return scheme.replace(nodes=nodes)
