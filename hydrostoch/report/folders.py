"""The names that a report takes in its folder."""

import re
from pathlib import Path

# The tables and figures that each verb may write, as patterns, so that a clash is found before the
# run. One that is not listed is still found before anything is written.
_NAMES = {
    "reliability": (
        r"steps|performance|plants|designs|promise_by_years|failure_by_month|generators"
        r"|generator_(kept|bands)|firm_(power|yield|share)|(power|yield|share)_by_time_reliability"
        r"|promise_check|(demands|stages)(_at_promise)?|annual_energy_with_surplus"
        r"|annual_energy|dependable_capacity|marks|stress_test|donors|observed(_months)?",
        r"reliability|firm_spread|storage_fan|critical_drought|failure_by_month|monthly_mean"
        r"|storage_for_yield|generators|figure|network|total_output|each_(plant|pool)|annual_energy"
        r"|flow_duration|extended_record|overlap|dependable_capacity|usual_year|"
        r"stress_test|observed_\w+",
    ),
    "simulate": (
        r"performance|months|plants|reservoir_\d+|observed(_months)?",
        r"storage|level|power|release|outflow|duration|network|each_(plant|pool)|observed_\w+",
    ),
    "size": (
        r"by_reliability|curves?|months|means|spans|design|flow_duration",
        r"figure|firm|spill|energy|capacity_factor|flow_duration",
    ),
    "outlook": (
        r"commitments|months|level_and_energy|levels|below",
        r"chances|storage|power|release|level|energy",
    ),
    "schedule": (r"schedule|policies|months|reservoir_\d+", r"schedule|storage|cost"),
    "optimize": (
        r"comparison|policy|conditions|drawdown|aim|release_(dry|normal|wet)|value_of_water",
        r"comparison|aim|release_(dry|normal|wet)|value_of_water",
    ),
    "inspect": (r"monthly|suspects|sites|donors", r"flows|overlap|periodogram|step|trend"),
    "generate": (r"ensemble|monthly", r"figure"),
    "validate": (
        r"ranking|kept|tests|bands",
        r"monthly_(mean|sd|skew)|lag-1_correlation|annual_statistics|Hurst|drought_runs"
        r"|flow_duration|storage_for_yield|zero_share",
    ),
    "forecast": (r"forecast|sites|volumes|predictors", r"figure"),
    "hindcast": (r"skill|main_leads|scores|season", r"skill|coverage"),
    "reproduce": (r"cases|checks|months", r"figure"),
}


def names_of_verb(verb: str, folder: Path) -> list[str]:
    """The files in `folder` that the verb may replace."""
    tables, figures = _NAMES.get(verb, ("", ""))
    names = re.compile(rf"report\.html|summary\.json|tables\.xlsx|({tables})\.csv|({figures})\.png")
    return sorted(path.name for path in folder.glob("*.*") if names.fullmatch(path.name))
