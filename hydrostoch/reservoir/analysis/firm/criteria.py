"""What a run must achieve for its draft to count as holding."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import BoolArray, RecordArray
from hydrostoch.errors import InputError, suggestion
from hydrostoch.reservoir.analysis.simulating.performance import chances_of, demanding
from hydrostoch.reservoir.description.standard import NO_FAILURE, Measure, Standard
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.engine.network import Network

ROUNDING = 1e-9  # of a count: 10% of 50 years allows 5, and not 4.999...


@dataclass(frozen=True)
class Criterion:
    """A standard of service, and whatever else a question asks of the run.

    The further failures of the demands that rank above are held to the same standard.
    """

    standard: Standard = NO_FAILURE
    end_storage: float = 0.0  # m3 that must be left
    after_years: int = 0  # failures in so many first years are overlooked; for no failure only

    @property
    def allows_failure(self) -> bool:
        return not self.standard.strict or self.after_years > 0

    def met(self, network: Network, totals: RecordArray) -> BoolArray:
        """By trace. The `totals` are (trace, column), and the last column is the seniors' harm."""
        own, harm = totals[:, 0], totals[:, -1]
        ends_well = own["end"] >= self.end_storage * (1 - 1e-12)
        if not self.standard.strict:
            return np.asarray(ends_well & self._within_allowance(network, totals))
        first = network.timeline.periods_by_month[: 12 * self.after_years].sum()
        return np.asarray(ends_well & (own["last_failed"] < first) & (harm["last_failed"] < first))

    def _within_allowance(self, network: Network, totals: RecordArray) -> BoolArray:
        standard, time = self.standard, network.timeline
        own, harm, allowed = totals[:, 0], totals[:, -1], 1 - standard.reliability
        if standard.measure == "annual":
            count, place = "failed_years", 1
        else:
            count, place = "failed_months", 0
        asked = chances_of(own, network.pattern, time)[place]
        every = demanding(np.ones(len(time)), time)[place]
        if standard.measure == "volumetric":
            met = own["shortfall"] <= allowed * own["demanded"]
        else:
            met = own[count] <= allowed * asked + ROUNDING
        # Harm is counted in steps, so under a standard of volume it is held to that share of them.
        met &= harm[count] <= allowed * every + ROUNDING
        if standard.stage:
            reached = totals[:, stage_column(network, standard.stage)]
            met &= reached[count] <= allowed * every + ROUNDING
        return np.asarray(met)


STRICT = Criterion()


def stage_column(network: Network, stage: str) -> int:
    """The column of the totals that counts a stage, such as "drought 2". "drought" is its first."""
    columns = {
        f"{lines.name} {number}": column
        for lines, own in zip(network.stages, network.line_columns, strict=True)
        for number, column in enumerate(own, 1)
    }
    folded = {name.casefold(): column for name, column in columns.items()}
    for name in (stage.casefold(), f"{stage.casefold()} 1"):
        if name in folded:
            return folded[name]
    cure = suggestion(stage, columns) if columns else "Describe it in [[stages]]."
    raise InputError(f'The standard names the stage "{stage}", and there is none. {cure}')


def standard_of(
    scheme: Scheme, reliability: float | None = None, measure: Measure = "time"
) -> Standard:
    """The `reliability` that a caller gives, or else the study's own standard."""
    if reliability is None and scheme.operation.standard:
        return Standard.parse(scheme.operation.standard)
    return Standard.of(1.0 if reliability is None else reliability, measure)


def standard_set_aside(scheme: Scheme, what: str) -> list[str]:
    """A warning, from a verb whose answer allows no failure whatever the study's standard."""
    if standard_of(scheme).strict:
        return []
    return [
        f'{what} allows no failure, so the standard "{scheme.operation.standard}" is set aside.'
    ]


def check_standard(network: Network, standard: Standard) -> None:
    """Refuse a standard that this run cannot count."""
    period = network.timeline.period
    if standard.stage:
        stage_column(network, standard.stage)
    if standard.period and standard.period != period:
        raise InputError(
            f"The standard is a share of {standard.period}s, but this run judges each {period}. "
            f'Write "{100 * standard.reliability:g}% of steps", or change the step.'
        )
    if standard.measure == "annual" and not standard.strict and len(network.timeline) < 12:
        raise InputError("The standard is a share of years, and the flows hold no whole year.")
