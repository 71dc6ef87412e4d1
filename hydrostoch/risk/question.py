"""What a Monte Carlo run is asked, resolved over its futures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hydrostoch.errors import InputError
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.firm.baseline import Baseline, baseline
from hydrostoch.reservoir.analysis.firm.criteria import Criterion, check_standard, standard_of
from hydrostoch.reservoir.analysis.simulating.targets import (
    output_unit,
    promised_pattern,
    promising,
)
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.standard import Standard
from hydrostoch.reservoir.description.system import Scheme
from hydrostoch.reservoir.description.timeline import MissingDateError, Timeline, prices_by_month
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.risk.checkpoint import digest
from hydrostoch.risk.futures import MAX_TRACES, Futures
from hydrostoch.risk.job import Design, Job
from hydrostoch.summary import rounded_down

Targets = Sequence[Varying | None]
CONSTANT_WORKLOAD = (
    12_000_000  # of all the traces of a constant that only stands beside the promise
)
CONSTANT_SHARE = 0.2  # of the run's traces, that it has however much they cost
LEAST_FOR_CONSTANT = 256  # traces


@dataclass(frozen=True, eq=False)
class Question:
    """Each of some schemes, at each of some targets."""

    futures: Futures
    job: Job
    patterns: list[Pattern]  # whose firm outputs are wanted; the first is constant
    asked: list[Pattern]  # the one that each target is promised in
    pasts: list[list[Baseline | None]]  # of the record, by scheme and pattern
    warnings: list[str]
    given: Targets

    @classmethod
    def of(
        cls,
        futures: Futures,
        record: FlowRecord | None,
        schemes: Sequence[Scheme],
        given: Targets,
        joint: bool,
    ) -> "Question":
        if futures.traces * len(schemes) * len(given) > MAX_TRACES:
            raise InputError(f"Traces times designs may be {MAX_TRACES:,} at most. Ask for fewer.")
        first, time, sites = schemes[0], futures.timeline(schemes[0]), futures.sample.sites
        standard, constant = standard_of(first), Pattern(output_unit(first, given[0]))
        own = [promised_pattern(first, target, joint) for target in given]
        asked = [pattern if pattern.seasonal else constant for pattern in own]
        patterns, warnings = list(dict.fromkeys([constant, *asked])), []
        firms = [[promising(scheme, time, sites, each) for each in patterns] for scheme in schemes]
        check_standard(firms[0][0], standard)
        pasts = [
            [on_the_record(scheme, record, pattern, time, standard) for pattern in patterns]
            for scheme in schemes
        ]
        if record and len(record.longest_complete()) >= 12 and not all(pasts[0]):
            warnings.append(
                "A dated series does not span the record, whose own figures are left out."
            )
        # Demands are judged as the study has them, and not beside a target that it never gave.
        on_record = pasts[0][0].firm if pasts[0][0] and not first.demands else 0
        stand_in = f"{rounded_down(on_record, 4)} {constant.unit.name}"
        if price := schemes[0].operation.price:
            prices_by_month(price, time)  # a fault is better found before the run
        # A trace that never fails at a constant target carries it, unless a stage is counted too.
        can_vouch = joint and not standard.stage
        constants = [
            constant.of_target(target or stand_in) if can_vouch and pattern is constant else 0.0
            for target, pattern in zip(given, asked, strict=True)
        ]
        designs = [
            Design(
                targets=[networks[0].asking(target or stand_in, joint) for target in given],
                searches=[futures.search(network, Criterion(standard)) for network in networks],
                constants=constants,
            )
            for networks in firms
        ]
        return cls(futures, Job(futures.source, designs), patterns, asked, pasts, warnings, given)

    def sparing_the_constant(self) -> "Question":
        """Where a constant output only stands beside the promise, a costly one has fewer traces."""
        if len(self.job.designs) > 1 or self.patterns[0] in self.asked:
            return self
        (design,) = self.job.designs
        constant, *others = design.searches
        affordable = CONSTANT_WORKLOAD // constant.network.workload
        last = max(affordable, int(CONSTANT_SHARE * self.futures.traces), LEAST_FOR_CONSTANT)
        design = replace(design, searches=[replace(constant, last=last), *others])
        return replace(self, job=replace(self.job, designs=[design]))

    def piloted(self, confidence: float, workers: int | None) -> "Question":
        """With each search told, from the first traces, how far it need go."""
        traces, stage = self.futures.traces, "Searching the first traces"
        designs = [
            replace(
                design,
                searches=[
                    replace(each, workers=workers).piloted(traces, confidence, stage=stage)
                    for each in design.searches
                ],
            )
            for design in self.job.designs
        ]
        return replace(self, job=replace(self.job, designs=designs))

    def identity(self) -> dict[str, Any]:
        """For a checkpoint to compare. Defaults are left out, so new keys change nothing."""
        schemes = [design.targets[0].scheme for design in self.job.designs]
        targets = [network.target for network in self.job.designs[0].targets]
        return self.futures.identity() | {
            "reservoir": digest([scheme.model_dump(exclude_defaults=True) for scheme in schemes]),
            "target": digest(
                [t if isinstance(t, str) else t.model_dump(exclude_defaults=True) for t in targets]
            ),
        }


def on_the_record(
    scheme: Scheme, record: FlowRecord | None, pattern: Pattern, time: Timeline, standard: Standard
) -> Baseline | None:
    """The record's figures, with each dated series meaning what it does on the traces."""
    try:
        return (
            baseline(scheme, record, pattern, basis=time.basis, standard=standard)
            if record
            else None
        )
    except MissingDateError:
        return None
