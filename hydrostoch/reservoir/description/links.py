"""A way for water beside the river: a pump, a tunnel, a transfer or a second outlet."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hydrostoch.errors import InputError, whole_number
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.curves import checked_efficiency
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.plant import Plant
from hydrostoch.reservoir.description.varying import StagedFlow, VaryingFlow

MOST_LINKS = 1000


class Pump(Description):
    """The pump of a `Link`: power = 9,810 N/m3 x flow x lift / efficiency.

    Its energy is counted apart, and is not taken from a power target.

    Parameters
    ----------
    efficiency : float
        From 0 to 1.
    head : str, optional
        A fixed lift, such as "40 m". By default, from the level at one end to that at the other.

    Examples
    --------
    To lift 4 m3/s by 40 m takes 9,810 x 4 x 40 / 0.8 W, which is 1.96 MW:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> pump = hs.Pump(efficiency=0.8, head="40 m")
    >>> main = hs.Link(name="main", taken_from="Intake", flows_to="Top", flow="4 m3/s", pump=pump)
    >>> nodes = [hs.Node(name="Intake", inflow="river"), hs.Node(name="Top")]
    >>> run = hs.simulate(hs.System(nodes=nodes, links=[main]), flows)
    >>> print(f"{run.to_frame('main')['pumping'].mean():.2f}")
    1.96
    """

    efficiency: Annotated[float, BeforeValidator(checked_efficiency)]
    """From 0 to 1, such as "0.85"."""
    head: fields.Length | None = None
    """A fixed lift, such as "40 m". By default, from the level at one end to that at the other."""


class Link(Description):
    """A pump, tunnel or transfer, which carries water from any node to any other.

    It carries water for a demand, or to keep water that would be lost or is likelier to be needed
    at its far end. It never fills a full pool. A loop of links never makes water or energy.

    Parameters
    ----------
    name : str
        Its name in results.
    taken_from : str
        The node where water enters it.
    flows_to : str
        The node where the water arrives.
    capacity : str, Monthly, Yearly, Dated or Formula, optional
        The most that may enter, such as "3500 ML/day". By default its `flow`, or else no limit.
    loss : float or str, default 0
        The share that is lost on the way, such as "2%".
    travel_time : str, default "0 h"
        The delay to its far end.
    flow : str, Monthly, Yearly, Dated, Staged or Formula, optional
        A flow that it is asked to carry. The link is then a demand too.
    priority : int, default 1
        Of that flow, among the demands.
    pump : Pump, optional
        A pump, whose energy is counted.
    plant : Plant, optional
        Or else a plant. With no tailwater or head of its own, it has the head between the two ends.

    Examples
    --------
    To deliver 4 m3/s, a canal that loses 20% must take in 5:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> canal = hs.Link(
    ...     name="canal", taken_from="Intake", flows_to="Works", capacity="8 m3/s", loss="20%"
    ... )
    >>> scheme = hs.System(
    ...     nodes=[hs.Node(name="Intake", inflow="river"), hs.Node(name="Works")],
    ...     links=[canal],
    ...     demands=[hs.Demand(name="town", flow="4 m3/s", taken_from="Works")],
    ... )
    >>> hs.simulate(scheme, flows).link_flows().mean().round(1).to_dict()
    {'canal': 5.0}
    """

    name: fields.Name
    """Its name in results."""
    taken_from: fields.Name
    """The node where water enters it."""
    flows_to: fields.Name
    """The node where the water arrives."""
    capacity: VaryingFlow | None = None
    """The most that may enter, such as "3500 ML/day". By default there is no limit but its duty."""
    loss: fields.Share = 0.0
    """The share of that which is lost on the way, such as "2%"."""
    travel_time: Annotated[str, fields.quantity("time")] = "0 h"
    """Such as "2 day"."""
    flow: StagedFlow | None = None
    """A duty: the flow that it is asked to carry."""
    priority: Annotated[int, BeforeValidator(lambda value: whole_number("this", value))] = 1
    """Of that duty, among the demands."""
    pump: Pump | None = None
    """A pump, whose energy is counted, as in { efficiency = 0.85 }."""
    plant: Plant | None = None
    """Or else a plant, as in { efficiency = 0.9, capacity = "40 MW" }."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.taken_from == self.flows_to:
            raise KeyProblem("flows_to", "this is where it begins. Name another node.")
        if self.loss == 1:
            raise KeyProblem("loss", "this leaves no water. For 1%, write 0.01.")
        if self.pump and self.plant:
            raise KeyProblem("pump", "give this or a plant. Pumped storage is a link for each.")
        if "priority" in self.model_fields_set and not self.flow:
            raise KeyProblem("priority", "this ranks a duty. Give that as flow, or remove this.")
        for key in ("bypass", "min_level"):
            if self.plant and getattr(self.plant, key):
                raise KeyProblem(
                    f"plant.{key}",
                    "a link's plant cannot have this. Give the link a capacity instead.",
                )
        return self


def _named_apart(links: Sequence[Link]) -> tuple[Link, ...]:
    if twice := fields.repeated(link.name for link in links):
        raise InputError(f'"{twice}" is used twice. Give each a name of its own.')
    return tuple(links)


Links = Annotated[Sequence[Link], fields.at_most(MOST_LINKS, "links"), AfterValidator(_named_apart)]
