"""A use of the river, for water or for power, and the checks of where it lies."""

from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hydrostoch.errors import InputError, suggestion, whole_number
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.stages import FLOW_KINDS, Stages
from hydrostoch.reservoir.description.varying import (
    StagedFlow,
    StagedLimit,
    StagedPower,
    Varying,
    unit_in,
)

MOST_DEMANDS = 2000


class Demand(Description):
    """A use of water or of power, with its place and its priority.

    Storage anywhere upstream is released for it. Demands of equal priority share a shortage in
    proportion to what they ask. `flow`, `power` and `limit` may each be a `Monthly`, `Yearly`,
    `Dated`, `Staged` or `Formula`. With only one reservoir, a demand needs no place.

    Parameters
    ----------
    name : str
        Its name in results.
    flow : str, optional
        The water that it asks for: a rate such as "4 m3/s", or a volume a month such as "10 Mm3".
    power : str, optional
        Or else the power that it asks for, such as "430 MW".
    priority : int, default 1
        1 is served first.
    kept_at : str, optional
        The node just below which the flow must stay in the river, as for fish.
    taken_from : str or sequence of str, optional
        Or else the nodes from any of which the flow is taken out.
    returns_to : str, optional
        The node where some of what is taken comes back. It arrives in the same step, or in the next
        if that node is upstream.
    returned : float or str, optional
        The share that comes back, such as 0.3 or "30%".
    plants : sequence of str, optional
        The nodes and links whose plants give the power. By default, all that have one.
    limit : str, optional
        The most that it may get, as under a licence. A shortage that this causes is a failure.

    Examples
    --------
    The river has 10 m3/s. The town comes first, and the farms get the rest:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> town = hs.Demand(name="town", flow="4 m3/s")
    >>> farms = hs.Demand(name="farms", flow="8 m3/s", priority=2)
    >>> weir = hs.Reservoir(full_storage="0 Mm3", demands=[town, farms])
    >>> hs.simulate(weir, flows).deliveries().mean().round(1).to_dict()
    {'town': 4.0, 'farms': 6.0}
    """

    name: fields.Name
    """Its name in results."""
    flow: StagedFlow | None = None
    """The water that it asks for: a rate, such as "4 m3/s", or a volume a month."""
    power: StagedPower | None = None
    """Or else the power that it asks for, such as "430 MW"."""
    priority: Annotated[int, BeforeValidator(lambda value: whole_number("this", value))] = 1
    """1 is served first."""
    kept_at: fields.Name | None = None
    """The node just below which the flow must stay in the river."""
    taken_from: fields.Names = ()
    """Or else the nodes from any of which it is taken."""
    returns_to: fields.Name | None = None
    """The node where some of it comes back."""
    returned: fields.Share | None = None
    """The share that comes back."""
    plants: fields.Names = ()
    """The nodes whose plants give the power. By default, all that have one."""
    limit: StagedLimit | None = None
    """The most that it may get, as under a licence. A shortage by this is a failure."""

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if self.flow is None and self.power is None:
            raise KeyProblem("flow", 'give this, such as "4 m3/s", or a power, such as "430 MW".')
        if self.flow is not None and self.power is not None:
            raise KeyProblem("power", "give this or flow, but not both. Make them two demands.")
        if self.plants and self.power is None:
            raise KeyProblem("plants", "this goes with a power. A flow has taken_from or kept_at.")
        for key in ("kept_at", "taken_from", "returns_to", "returned"):
            if self.power is not None and getattr(self, key) not in (None, ()):
                raise KeyProblem(key, "this goes with a flow. A power has plants.")
        return self

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.limit is not None:
            with fields.under_key("limit"):
                unit_in(self.limit, *(FLOW_KINDS if self.power is None else ("power",)))
        if self.kept_at and self.taken_from:
            raise KeyProblem("kept_at", "give this or taken_from, but not both.")
        if twice := fields.repeated(self.places):
            raise KeyProblem(self.place_key, f'"{twice}" is named twice. Name it once.')
        if self.kept_at and (self.returns_to or self.returned):
            raise KeyProblem(
                "returns_to", "a flow that is kept never leaves the river. Remove this."
            )
        if self.returns_to and self.returned is None:
            raise KeyProblem("returned", 'give the share that comes back, such as 0.3 or "30%".')
        if self.returned and not self.returns_to:
            raise KeyProblem("returns_to", "name the node where the returned water comes back.")
        return self

    @property
    def amount(self) -> Varying:
        """Its flow or its power."""
        amount: Varying = getattr(self, self.amount_key)
        return amount

    @property
    def amount_key(self) -> str:
        return "flow" if self.power is None else "power"

    @property
    def places(self) -> tuple[str, ...]:
        return (self.kept_at,) if self.kept_at else self.taken_from or self.plants

    @property
    def place_key(self) -> str:
        if self.power is not None:
            return "plants"
        return "kept_at" if self.kept_at else "taken_from"


def _named_apart(demands: Sequence[Demand]) -> tuple[Demand, ...]:
    if twice := fields.repeated(demand.name for demand in demands):
        raise InputError(f'"{twice}" is used twice. Give each a name of its own.')
    return tuple(demands)


Demands = Annotated[
    Sequence[Demand], fields.at_most(MOST_DEMANDS, "demands"), AfterValidator(_named_apart)
]


def _places(demands: Sequence[Demand], stages: Sequence[Stages]) -> Iterator[tuple[str, str]]:
    """Each node that is named, with its key."""
    for demand in demands:
        yield from ((f"demands.{demand.name}.{demand.place_key}", name) for name in demand.places)
        if demand.returns_to:
            yield f"demands.{demand.name}.returns_to", demand.returns_to
    for each in stages:
        yield from ((f"stages.{each.name}.storage_of", name) for name in each.storage_of)


def check_on_river(
    demands: Sequence[Demand],
    stages: Sequence[Stages],
    nodes: Sequence[str],
    links: Collection[str],
) -> None:
    for key, name in _places(demands, stages):
        if name not in nodes and not (name in links and key.endswith(".plants")):
            raise KeyProblem(key, f'there is no "{name}". {suggestion(name, nodes)}')
    for demand in demands:
        if demand.power is None and not demand.places and len(nodes) > 1:
            raise KeyProblem(f"demands.{demand.name}.taken_from", "give this or kept_at: a node.")
    for each in stages:
        if not (each.storage_of or each.flow_of or each.when) and len(nodes) > 1:
            raise KeyProblem(f"stages.{each.name}.storage_of", "give this or flow_of.")


def check_plants(demands: Sequence[Demand], with_plant: Collection[str]) -> None:
    """Each power has plants to give it. `with_plant` names the nodes that have one."""
    for demand in demands:
        if demand.power is not None and not with_plant:
            raise KeyProblem(f"demands.{demand.name}.power", "a power needs a plant. Describe one.")
        for name in demand.plants:
            if name not in with_plant:
                raise KeyProblem(
                    f"demands.{demand.name}.plants",
                    f'"{name}" has no plant. Leave it out: storage upstream is released for the '
                    "plants that are named.",
                )


def check_alone(demands: Sequence[Demand], has_plant: bool) -> None:
    """One reservoir has no name, so its demands may call it anything, but all alike."""
    named = list(_places(demands, ()))
    if not has_plant:
        check_plants(demands, ())
    for key, name in named:
        if key.endswith("returns_to") or name != named[0][1]:
            raise KeyProblem(
                key,
                f'there is one reservoir, and no node "{name}". To have several, describe a system, '
                "with [[reservoirs]].",
            )
