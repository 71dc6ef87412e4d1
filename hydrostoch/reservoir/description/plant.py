"""A hydropower plant."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description import fields
from hydrostoch.reservoir.description.curves import (
    EfficiencyCurve,
    TailwaterCurve,
    checked_efficiency,
)
from hydrostoch.reservoir.description.fields import Description, KeyProblem
from hydrostoch.reservoir.description.turbine import Turbine
from hydrostoch.reservoir.description.varying import StagedFlow, VaryingShare
from hydrostoch.units import parse_quantity, to_si


def _checked_level(value: Any) -> str:
    to_si(value, "length")
    return str(value)


class Plant(Description):
    """A hydropower plant: power = 9,810 N/m3 x efficiency x discharge x net head, less station use.

    The net head is the pool's level less the tailwater, or else a fixed gross head, less the head
    loss.

    Parameters
    ----------
    efficiency : float or EfficiencyCurve
        Of the turbines and generators together, from 0 to 1.
    turbine : Turbine, optional
        A hill chart, in the place of an efficiency.
    tailwater : str or TailwaterCurve, optional
        A level such as "632 ft", or a rating curve.
    head : str, optional
        Or else a fixed gross head, such as "100 m".
    capacity : str, optional
        Of the generators, such as "300 MW". By default there is no limit.
    max_discharge : str, optional
        Of the turbines, such as "400 m3/s". By default there is no limit.
    min_discharge : str, optional
        The turbine flow under which the plant stops.
    head_loss : str, default "0 m"
        A length, or a percentage of the gross head.
    head_loss_at : str, optional
        The discharge at which that loss holds. The loss then grows with the square of the flow.
    min_level : str, optional
        The minimum power pool: the plant stops in a step that ends under this level or storage.
    min_head : str, optional
        The net head under which the plant stops.
    bypass : str, Monthly, Yearly, Dated, Staged or Formula, optional
        A flow that must pass by the turbines. It raises the tailwater, and reaches the node below.
    availability : str, Monthly, Yearly or Dated, optional
        The share of `capacity` and `max_discharge` that is in service, such as "92%".
    station_use : float or str, default 0
        The share of the output that the plant uses itself.

    Examples
    --------
    With 4 m lost, 10 m3/s give 9,810 x 0.9 x 10 x 96 W:

    >>> months = pd.period_range("2001-01", periods=12, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(10.0, months, name="river"), "m3/s")
    >>> plant = hs.Plant(efficiency=0.9, head="100 m", head_loss="4 m")
    >>> round(hs.firm_power(hs.Reservoir(plant=plant), flows), 2)
    8.48
    """

    efficiency: (
        Annotated[float | EfficiencyCurve, fields.table_or(EfficiencyCurve, checked_efficiency)]
        | None
    ) = None
    """From 0 to 1, such as "0.9", or a curve against net head."""
    turbine: Turbine | None = None
    """A unit's power as a polynomial, in the place of an efficiency."""
    tailwater: (
        Annotated[str | TailwaterCurve, fields.table_or(TailwaterCurve, _checked_level)] | None
    ) = None
    """A level, such as "632 ft", or a curve against discharge."""
    head: fields.Length | None = None
    """A fixed gross head, such as "100 m", in the place of a tailwater."""
    capacity: fields.Power | None = None
    """Of the generators, such as "300 MW"."""
    max_discharge: fields.Rate | None = None
    """Of the turbines, such as "400 m3/s"."""
    min_discharge: fields.Rate | None = None
    """The turbine flow under which the plant stops."""
    head_loss: Annotated[str, fields.quantity("length", "share")] = "0 m"
    """A length, or a percentage of the gross head."""
    head_loss_at: fields.Rate | None = None
    """The discharge at which that loss holds, if it grows with the square of the flow."""
    min_level: fields.Pool | None = None
    """The level or storage under which the plant stops."""
    min_head: fields.Length | None = None
    """The net head under which the plant stops."""
    bypass: StagedFlow | None = None
    """A flow that must pass by the turbines."""
    availability: VaryingShare | None = None
    """The share of the plant that is in service, such as "92%"."""
    station_use: fields.Share = 0.0
    """The share of the output that the plant uses itself."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.efficiency is None) == (self.turbine is None):
            raise KeyProblem("efficiency", "give this, such as 0.85, or a turbine, but not both.")
        if self.tailwater and self.head:
            raise KeyProblem("tailwater", "give this, or a fixed head, but not both.")
        for key in ("head", "capacity", "max_discharge", "head_loss_at"):
            if (text := getattr(self, key)) and to_si(text, "length", "power", "rate") == 0:
                raise KeyProblem(key, "this must be above zero.")
        if self.head_loss_at and self.head_losses()[1]:
            raise KeyProblem("head_loss", "with head_loss_at, give this as a length.")
        if self.head_losses()[1] >= 1:
            raise KeyProblem("head_loss", f"{self.head_loss} leaves no head.")
        if (
            self.min_discharge
            and self.max_discharge
            and to_si(self.min_discharge, "rate") > to_si(self.max_discharge, "rate")
        ):
            raise KeyProblem("min_discharge", "this is above max_discharge. Lower it.")
        if (
            self.head
            and self.min_head
            and to_si(self.min_head, "length") > to_si(self.head, "length")
        ):
            raise KeyProblem("min_head", "this is above the head, so the plant would never run.")
        if self.station_use == 1:
            raise KeyProblem("station_use", "this leaves no output. For 1%, write 0.01.")
        if self.availability and not (self.capacity or self.max_discharge or self.turbine):
            raise KeyProblem(
                "availability", "this is a share of capacity and max_discharge. Give one of them."
            )
        return self

    def head_losses(self) -> tuple[float, float]:
        """The head loss in m, and as a share of the gross head. One of them is zero."""
        size, unit = parse_quantity(self.head_loss, "length", "share")
        return (0.0, size) if unit.kind == "share" else (size, 0.0)

    def tailwater_table(self) -> tuple[FloatArray, FloatArray]:
        """Discharge (m3/s) and level (m): a single row if constant."""
        if isinstance(self.tailwater, TailwaterCurve):
            return self.tailwater.table()
        return np.zeros(1), np.array([to_si(self.tailwater or "0 m", "length")])
