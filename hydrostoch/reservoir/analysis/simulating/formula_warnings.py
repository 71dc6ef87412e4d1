"""Formulas that may not mean, at the step of a run, what their writer meant."""

import re

from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.names import keyed_formulas, refuse_formulas
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.engine.network import Network

_TOO_FINE = {"month": ("day", "weekday", "hour"), "ten days": ("weekday", "hour"), "day": ("hour",)}
_OF_FLOWS = (
    "flow",
    "limit",
    "target",
    "minimum_flow",
    "withdrawal",
    "bypass",
    "release",
    "capacity",
)


def _is_volume_a_step(key: str, formula: Formula) -> bool:
    """What is left of a store or of a licence is a volume at any step. A fixed one is not."""
    is_flow = key.split(".values.")[0].endswith(_OF_FLOWS)
    is_fixed = not formula.reads("storage", "so_far", "over_last", "step")
    return is_flow and is_fixed and formula.measure == DIMENSIONS["volume"]


def require_monthly_formulas(described: object, step: str, what: str) -> None:
    """For work that goes by whole months, whatever the `step` that the formulas were written for."""
    cure = "It goes by whole months. Give that value as each month's mean, or simulate."
    refuse_formulas(described, what, cure, _TOO_FINE["month"])
    for key, formula in keyed_formulas(described):
        if step != "month" and _is_volume_a_step(key, formula):
            raise InputError(
                f"{what} goes by whole months, and the formula of {key} gives a volume for each "
                f'step of "{step}". Write it as a rate, as in ML/day.'
            )


def formula_warnings(network: Network) -> list[str]:
    step, found = network.scheme.step, {}
    for key, formula in network.formulas.listed:
        for word in filter(formula.reads, _TOO_FINE.get(step, ())):
            found[formula, word] = (
                f'The formula of {key} reads {word}, but a step is "{step}". It is told that of the '
                "step's beginning. Give a shorter operation.step."
            )
        if step != "month" and _is_volume_a_step(key, formula):
            found[formula, "volume"] = (
                f"The formula of {key} gives a volume, which is that of each step and not of a "
                "month. For a month's, write its unit as in Mm3/month."
            )
    return [*found.values(), *_licences_as_rates(network.scheme)]


def _licences_as_rates(scheme: Scheme) -> list[str]:
    """So much a year is a steady rate, which a seasonal demand passes long before it has had that."""
    return [
        f'The limit of "{demand.name}", {demand.limit}, is a rate that holds in every step. For a '
        "licence on the year's total, give a formula such as "
        f"'9000 ML' - so_far(delivered({demand.name!r}), 'April')."
        for demand in scheme.demands
        if isinstance(demand.limit, str) and re.search(r"(/|per )\s*(year|yr)", demand.limit)
    ]
