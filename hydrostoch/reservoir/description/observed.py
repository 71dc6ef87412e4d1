"""What was observed at a dam."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import Description, KeyProblem, MonthLabel
from hydrostoch.reservoir.description.series import Dated, checked
from hydrostoch.units import Kind

KINDS: dict[str, tuple[Kind, ...]] = {
    "level": ("length",),
    "storage": ("volume",),
    "release": ("rate", "volume"),
    "spill": ("rate", "volume"),
    "outflow": ("rate", "volume"),
    "withdrawal": ("rate", "volume"),
    "power": ("power",),
    "energy": ("energy",),
    "inflow": ("rate", "volume"),
    "net_inflow": ("rate", "volume"),
}
STATES = ("level", "storage")


def _series(key: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, Dated | dict):
            raise InputError("this is a dated series, as in Dated(series, unit).")
        signed = key not in ("storage", "release", "spill", "outflow", "withdrawal")
        return checked(value, *KINDS[key], signed=signed, state=key in STATES)

    return BeforeValidator(check)


class Observed(Description):
    """What was measured at one reservoir, for `compare` and `replay`.

    Each quantity is a `Dated` series, with its own unit.

    Parameters
    ----------
    level, storage : Dated, optional
        At the end of each period.
    release : Dated, optional
        What went through the turbines, or to a supply target.
    spill : Dated, optional
        The rest of the flow in the river below.
    outflow : Dated, optional
        Release and spill together. Give no more than two of these three.
    withdrawal : Dated, optional
        What canals and pipes took out of the pool. It stands in for the study's demands there.
    outflow_includes_withdrawal : bool, optional
        Whether the `outflow`, or without one the `release`, counts that water too. By default the
        water balance of the observations decides, and the result says how.
    power, energy : Dated, optional
        The plant's output. Give only one of them.
    inflow : Dated, optional
        What a replay takes in the place of the study's flows.
    net_inflow : Dated, optional
        The same, if evaporation and seepage have been taken off already.
    start, end : str, optional
        The first and last month to use, such as "2001-01".

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=3, freq="M")
    >>> observed = hs.Observed(
    ...     level=hs.Dated(pd.Series([871.2, 868.0, 864.5], months), "ft"),
    ...     outflow=hs.Dated(pd.Series([5200, 5350, 5500], months), "cfs"),
    ... )
    >>> observed.level.unit
    'ft'
    """

    level: Annotated[Dated, _series("level")] | None = None
    storage: Annotated[Dated, _series("storage")] | None = None
    release: Annotated[Dated, _series("release")] | None = None
    spill: Annotated[Dated, _series("spill")] | None = None
    outflow: Annotated[Dated, _series("outflow")] | None = None
    withdrawal: Annotated[Dated, _series("withdrawal")] | None = None
    """What all canals and pipes took out of the pool. It stands in for the study's demands there."""
    outflow_includes_withdrawal: bool | None = None
    """Whether the `outflow`, or without one the `release`, counts what was taken out of the pool too.

    If this is not given, the water balance of the observations decides, and the result says how.
    """
    power: Annotated[Dated, _series("power")] | None = None
    energy: Annotated[Dated, _series("energy")] | None = None
    inflow: Annotated[Dated, _series("inflow")] | None = None
    net_inflow: Annotated[Dated, _series("net_inflow")] | None = None
    start: MonthLabel | None = None
    end: MonthLabel | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.series().keys() - {"inflow", "net_inflow"}:
            raise InputError(
                "name a level, storage, release, spill, outflow, withdrawal, power or energy."
            )
        for one, other in (("power", "energy"), ("inflow", "net_inflow")):
            if getattr(self, one) and getattr(self, other):
                raise KeyProblem(one, f"give this or {other}, not both.")
        if self.release and self.spill and self.outflow:
            raise KeyProblem("outflow", "this is release plus spill. Give only two of the three.")
        if self.outflow_includes_withdrawal and not (self.outflow or self.release):
            raise KeyProblem(
                "outflow_includes_withdrawal", "no outflow is named. Name one, or remove this."
            )
        return self

    def series(self) -> dict[str, Dated]:
        return {key: value for key in KINDS if (value := getattr(self, key))}
