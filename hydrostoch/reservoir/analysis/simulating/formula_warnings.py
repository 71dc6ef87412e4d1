"""Formulas that may not mean, at the step of a run, what their writer meant."""

from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS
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


def formula_warnings(network: Network) -> list[str]:
    step, found = network.scheme.step, {}
    for key, formula in network.formulas.listed:
        for word in filter(formula.reads, _TOO_FINE.get(step, ())):
            found[formula, word] = (
                f'The formula of {key} reads {word}, but a step is "{step}". It is told that of the '
                "step's beginning. Give a shorter operation.step."
            )
        is_flow = key.split(".values.")[0].endswith(_OF_FLOWS)
        # What is left of a store or of a licence is a volume at any step. A fixed one is not.
        is_fixed = not formula.reads("storage", "so_far", "over_last", "step")
        if step != "month" and is_flow and is_fixed and formula.measure == DIMENSIONS["volume"]:
            found[formula, "volume"] = (
                f"The formula of {key} gives a volume, which is that of each step and not of a "
                "month. For a month's, write its unit as in Mm3/month."
            )
    return list(found.values())
