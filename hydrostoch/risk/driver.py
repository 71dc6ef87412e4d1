"""Monte Carlo: stream blocks of traces through a reservoir, or through many designs of it."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from hydrostoch.errors import InputError, confidence_level, finite_number
from hydrostoch.files import PathLike
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.generators.model import Model
from hydrostoch.reservoir.analysis.baseline import Baseline, baseline, beyond_inflow
from hydrostoch.reservoir.analysis.input_warnings import firm_warnings, input_warnings
from hydrostoch.reservoir.analysis.performance import minimum_flow_warnings, quantile_estimate
from hydrostoch.reservoir.analysis.simulation import output_unit, scheme_target
from hydrostoch.reservoir.analysis.time_step import step_warnings, with_step
from hydrostoch.reservoir.description.operation import target_unit
from hydrostoch.reservoir.description.system import Scheme, System, require_reservoir
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.reservoir.engine.patterns import Pattern
from hydrostoch.reservoir.engine.timeline import (
    MissingDateError,
    Timeline,
    horizon_month,
    prices_by_month,
)
from hydrostoch.risk.checkpoint import Checkpoint, digest
from hydrostoch.risk.execution import Execution
from hydrostoch.risk.firm import FirmOutput
from hydrostoch.risk.futures import MAX_TRACES, Futures
from hydrostoch.risk.job import Block, Design, Job, firm_key
from hydrostoch.risk.result import Risk
from hydrostoch.risk.sweeps import Sweep
from hydrostoch.risk.wording import too_few
from hydrostoch.summary import rounded_down
from hydrostoch.units import to_si

PRECISION_TRACES = 1_000_000  # the most, unless told otherwise
Targets = Sequence[Varying | None]


def _identity(schemes: Sequence[Scheme], targets: Sequence[Varying]) -> dict[str, str]:
    """The designs, for a checkpoint to compare. Defaults are left out, so new keys change nothing."""
    return {
        "reservoir": digest([scheme.model_dump(exclude_defaults=True) for scheme in schemes]),
        "target": digest(
            [t if isinstance(t, str) else t.model_dump(exclude_defaults=True) for t in targets]
        ),
    }


def _as_a_trace(
    scheme: Scheme, record: FlowRecord | None, pattern: Pattern, time: Timeline
) -> Baseline | None:
    """The record's figures, with each dated series meaning what it does on the traces."""
    try:
        return baseline(scheme, record, pattern, basis=time.basis) if record else None
    except MissingDateError:
        return None


@dataclass(frozen=True)
class _Run:
    """The arguments that `monte_carlo` and `sweep` share."""

    traces: int | None = None
    years: int | None = None
    seed: int | None = None
    parameter_uncertainty: bool = True
    confidence: float = 0.95
    record: FlowRecord | None = None
    precision: float | None = None
    checkpoint: PathLike | None = None
    client: Any = None
    block_size: int = 1024
    workers: int | None = None
    progress: Callable[[int, int], None] | None = None

    def futures(
        self, model: Model | Ensemble, scheme: Scheme, given: Targets, kept: Checkpoint | None
    ) -> Futures:
        traces, seed = self.traces, self.seed
        if isinstance(model, Model):
            traces = PRECISION_TRACES if traces is None and self.precision else traces
            seed = kept.seed if seed is None and kept else seed
            model = kept.continuing(model) if kept else model
        start = scheme.operation.start_month or horizon_month(scheme, *given)
        return Futures.of(
            model, start, traces, self.years, seed, self.parameter_uncertainty, scheme.step
        )

    def is_precise(self, designs: int, patterns: Sequence[Pattern], block: Block) -> bool:
        """Whether every design's promise is known to within the precision, in its peak month."""
        for i, (j, pattern) in itertools.product(range(designs), enumerate(patterns)):
            _, low, high = quantile_estimate(block[firm_key(i, j)], 1 - self.confidence)
            if not pattern.peak * (high - low) / 2 <= (self.precision or 0):
                return False
        return True

    def risks(
        self, model: Model | Ensemble, schemes: Sequence[Scheme], given: Targets, joint: bool
    ) -> list[Risk]:
        """The result of each scheme at each target, all from the same traces."""
        confidence_level(self.confidence)
        if self.precision is not None:
            finite_number("precision", self.precision, 1e-12)
        flows = model.record if isinstance(model, Model) else model
        schemes = [with_step(scheme, flows) for scheme in schemes]
        seasonal = [Pattern.of(t) if t and Pattern.of(t).seasonal else None for t in given]
        as_in_format_1 = not (any(seasonal) or isinstance(schemes[0], System))
        folder = self.checkpoint
        with nullcontext() if folder is None else Checkpoint.held(folder, as_in_format_1) as kept:
            return self._risks(model, schemes, given, joint, seasonal, kept)

    def _risks(
        self,
        model: Model | Ensemble,
        schemes: Sequence[Scheme],
        given: Targets,
        joint: bool,
        seasonal: Sequence[Pattern | None],
        kept: Checkpoint | None,
    ) -> list[Risk]:
        futures = self.futures(model, schemes[0], given, kept)
        if futures.traces * len(schemes) * len(given) > MAX_TRACES:
            raise InputError(f"Traces times designs may be {MAX_TRACES:,} at most. Ask for fewer.")
        time, record = (
            futures.timeline(schemes[0]),
            monthly_record(self.record) if self.record else futures.record,
        )
        constant, sample = Pattern(output_unit(schemes[0], given[0])), futures.sample
        networks = [resolve(s, time, sample.sites, constant.supply, joint) for s in schemes]
        asked = [pattern or constant for pattern in seasonal]
        patterns = list(dict.fromkeys([constant, *asked]))
        rates = [pattern.rates(time) for pattern in patterns]
        pasts = [[_as_a_trace(s, record, p, time) for p in patterns] for s in schemes]
        stand_in = f"{rounded_down(pasts[0][0].firm if pasts[0][0] else 0, 4)} {constant.unit.name}"
        targets = [target or stand_in for target in given]
        if kept:
            kept.belongs_to(futures.identity() | _identity(schemes, targets), sample.values[0, :12])

        demands = [time.target(target) for target in targets]
        if price := schemes[0].operation.price:
            prices_by_month(price, time)  # a fault is better found before the run
        designs = [
            Design(
                network=network,
                shared=network
                if joint
                else resolve(network.scheme, time, sample.sites, constant.supply),
                targets=demands,
                patterns=rates,
            )
            for network in networks
        ]
        job = Job(futures.source, designs)
        size = min(self.block_size, networks[0].block, futures.block_limit)
        precise = (
            partial(self.is_precise, len(schemes), [p.over(time) for p in patterns])
            if self.precision
            else None
        )
        execution = Execution(size, self.workers, self.client, kept, self.progress)
        whole = execution.run(job, futures.traces, precise)

        traces = len(whole["tally"])
        warnings = futures.warnings() + too_few(traces, self.confidence)
        if record and len(record.longest_complete()) >= 12 and not all(pasts[0]):
            warnings.append(
                "A dated series does not span the record, whose own figures are left out."
            )
        if None in given:
            warnings.append(
                f"There is no target, so the record's firm output stands in: {stand_in}."
            )
        if precise and not precise(whole):
            warnings.append(f"{traces:,} traces did not reach the precision. Allow more.")
        risks = []
        for i, design in enumerate(designs):
            firm = {
                pattern: FirmOutput(
                    pattern, whole[firm_key(i, j)], pasts[i][j], design.shared, sample
                )
                for j, pattern in enumerate(patterns)
            }
            risks += [
                Risk(
                    target=target,
                    network=design.network,
                    futures=futures,
                    totals=whole[f"totals {i} {j}"],
                    constant=firm[constant],
                    promised=firm[pattern],
                    provenance=futures.provenance(whole["tally"]),
                    warnings=(
                        *self.own_warnings(firm[pattern], target),
                        *minimum_flow_warnings(design.network, whole[f"totals {i} {j}"]),
                        *warnings,
                    ),
                    confidence=self.confidence,
                )
                for j, (target, pattern) in enumerate(zip(targets, asked, strict=True))
            ]
        return risks

    def own_warnings(self, firm: FirmOutput, target: Varying) -> list[str]:
        """Those that belong to one design."""
        network, promise = firm.network, firm.promise(self.confidence)[0]
        return [
            *input_warnings(network, target, firm.sample),
            *firm_warnings(network),
            *step_warnings(network, target, firm.baseline.record if firm.baseline else firm.sample),
            *beyond_inflow(network, firm.sample.values, firm.pattern, promise, "The promise"),
            *(firm.baseline.warnings if firm.baseline else ()),
        ]


def monte_carlo(
    model: Model | Ensemble,
    reservoir: Scheme,
    target_mw: float | None = None,
    traces: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    *,
    target: Varying | None = None,
    parameter_uncertainty: bool = True,
    confidence: float = 0.95,
    record: FlowRecord | None = None,
    precision: float | None = None,
    checkpoint: PathLike | None = None,
    client: Any = None,
    block_size: int = 1024,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """Run traces through a reservoir or a system, keeping only each one's totals.

    A model gives 10,000 traces of 50 years, or 2,000 daily ones, unless told otherwise; an
    ensemble is used as it is. Without any target, the record's own firm output is taken.
    `record`, by default the model's, is simulated beside the traces for comparison.

    With `precision`, the run stops once the promise at `confidence` is known to within that much
    of the target's unit. With `checkpoint`, a folder, an interrupted run resumes where it was.
    `client` is a Dask client. Neither it, `block_size` nor `workers` changes the result.
    """
    target, joint = scheme_target(reservoir, target_mw, target)
    run = _Run(
        traces=traces,
        years=years,
        seed=seed,
        parameter_uncertainty=parameter_uncertainty,
        confidence=confidence,
        record=record,
        precision=precision,
        checkpoint=checkpoint,
        client=client,
        block_size=block_size,
        workers=workers,
        progress=progress,
    )
    return run.risks(model, [reservoir], [target], joint)[0]


def sweep(
    model: Model | Ensemble,
    reservoir: Scheme,
    targets: Sequence[Varying] = (),
    capacities: Sequence[str] = (),
    **options: Any,
) -> Sweep:
    """Try every target at every full storage, on the same traces. Options are as for `monte_carlo`."""
    if isinstance(targets, Varying) or isinstance(capacities, str):
        raise InputError('Give targets and capacities as lists, such as ["80 MW", "85 MW"].')
    given: Targets = [*targets] or [None]
    chosen = [scheme_target(reservoir, None, target) for target in given]
    if len({target_unit(target).kind == "power" for target, _ in chosen if target}) > 1:
        raise InputError("The targets must all be power, or all flows.")
    schemes: list[Scheme] = [
        require_reservoir(reservoir, "A sweep of capacity").resized(to_si(capacity, "volume"))
        for capacity in capacities
    ]
    risks = _Run(**options).risks(
        model, schemes or [reservoir], [t for t, _ in chosen], chosen[0][1]
    )
    return Sweep(tuple(risks))
