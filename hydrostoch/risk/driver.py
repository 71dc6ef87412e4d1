"""Monte Carlo: stream blocks of traces through a reservoir, or through many designs of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hydrostoch.errors import InputError, confidence_level, finite_number
from hydrostoch.files import PathLike
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.model import Model
from hydrostoch.reservoir.cautions import likely_slips
from hydrostoch.reservoir.fields import Monthly
from hydrostoch.reservoir.performance import quantile_estimate
from hydrostoch.reservoir.simulation import output_unit, scheme_target
from hydrostoch.reservoir.system import Scheme, require_reservoir
from hydrostoch.reservoir.system_simulator import simulator_for
from hydrostoch.reservoir.timeline import target_unit
from hydrostoch.risk.baseline import baseline
from hydrostoch.risk.checkpoint import Checkpoint, digest
from hydrostoch.risk.execution import Execution
from hydrostoch.risk.futures import MAX_TRACES, Futures
from hydrostoch.risk.job import Block, Design, Job
from hydrostoch.risk.result import Risk
from hydrostoch.risk.sweeps import Sweep
from hydrostoch.risk.wording import rounded_down, too_few
from hydrostoch.units import to_si

PRECISION_TRACES = 1_000_000  # the most, unless told otherwise
Targets = Sequence[str | Monthly | None]


def _identity(schemes: Sequence[Scheme], targets: Sequence[str | Monthly]) -> dict[str, str]:
    """The designs, for a checkpoint to compare. Defaults are left out, so new keys change nothing."""
    return {
        "reservoir": digest([scheme.model_dump(exclude_defaults=True) for scheme in schemes]),
        "target": digest([t if isinstance(t, str) else t.model_dump() for t in targets]),
    }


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

    def futures(self, model: Model | Ensemble, scheme: Scheme, kept: Checkpoint | None) -> Futures:
        traces, seed = self.traces, self.seed
        if isinstance(model, Model):
            traces = PRECISION_TRACES if traces is None and self.precision else traces
            seed = kept.seed if seed is None and kept else seed
        return Futures.of(model, scheme, traces, self.years, seed, self.parameter_uncertainty)

    def is_precise(self, block: Block) -> bool:
        """Whether every design's promise is known to within the precision."""
        firms = (values for name, values in block.items() if name.startswith("firm"))
        estimates = (quantile_estimate(firm, 1 - self.confidence) for firm in firms)
        return all((high - low) / 2 <= (self.precision or 0) for _, low, high in estimates)

    def warnings(self, whole: Block, stand_in: str | Monthly | None) -> list[str]:
        traces = len(whole["tally"])
        found = too_few(traces, self.confidence)
        if stand_in:
            found.append(f"There is no target, so the record's firm output stands in: {stand_in}.")
        if self.precision and not self.is_precise(whole):
            found.append(f"{traces:,} traces did not reach the precision. Allow more.")
        return found

    def risks(
        self, model: Model | Ensemble, schemes: Sequence[Scheme], given: Targets, joint: bool
    ) -> list[Risk]:
        """The result of each scheme at each target, all from the same traces."""
        confidence_level(self.confidence)
        if self.precision is not None:
            finite_number("precision", self.precision, 1e-12)
        kept = None if self.checkpoint is None else Checkpoint(self.checkpoint)
        futures, unit = self.futures(model, schemes[0], kept), output_unit(schemes[0], given[0])
        if futures.traces * len(schemes) * len(given) > MAX_TRACES:
            raise InputError(f"Traces times designs may be {MAX_TRACES:,} at most. Ask for fewer.")
        time, record = futures.timeline(schemes[0].operation), self.record or futures.record
        simulators = [
            simulator_for(s, time, futures.sample.sites, unit.kind != "power", joint)
            for s in schemes
        ]
        pasts = [baseline(scheme, record, unit) if record else None for scheme in schemes]
        targets = [
            target or f"{rounded_down(pasts[0].firm if pasts[0] else 0, 4)} {unit.name}"
            for target in given
        ]
        patterns = [time.target(target) for target in targets]
        if kept:
            kept.belongs_to(
                futures.identity() | _identity(schemes, targets), futures.sample.values[0, :12]
            )
        job = Job(futures.source, [Design(s, patterns, time.rates(unit)) for s in simulators])
        size = min(self.block_size, simulators[0].usual_traces // 8, futures.block_limit)
        execution = Execution(size, self.workers, self.client, kept, self.progress)
        whole = execution.run(job, futures.traces, self.is_precise if self.precision else None)

        warnings = futures.warnings() + self.warnings(whole, targets[0] if None in given else None)
        facts = futures.provenance(whole["tally"])

        def notes(i: int, target: str | Monthly) -> tuple[str, ...]:
            slips, past = likely_slips(schemes[i], simulators[i], target, futures.sample), pasts[i]
            return (*slips, *warnings, *(past.warnings if past else ()))

        return [
            Risk(
                scheme, target, simulator, whole[f"totals {i} {j}"], whole[f"firm {i}"],
                futures.sample, past, facts, notes(i, target),
                self.confidence, futures.model,
            )
            for i, (scheme, simulator, past) in enumerate(zip(schemes, simulators, pasts, strict=True))
            for j, target in enumerate(targets)
        ]  # fmt: skip


def monte_carlo(
    model: Model | Ensemble,
    reservoir: Scheme,
    target_mw: float | None = None,
    traces: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    *,
    target: str | Monthly | None = None,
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

    A model gives 10,000 traces of 50 years (for a system, 1,000) unless told otherwise; an
    ensemble is used as it is. Without any target, the record's own firm output is taken.
    `record`, by default the model's, is simulated beside the traces for comparison.

    With `precision`, the run stops once the promise at `confidence` is known to within that much
    of the target's unit. With `checkpoint`, a folder, an interrupted run resumes where it was.
    `client` is a Dask client. Neither it, `block_size` nor `workers` changes the result.
    """
    target, joint = scheme_target(reservoir, target_mw, target)
    run = _Run(
        traces, years, seed, parameter_uncertainty, confidence, record, precision, checkpoint,
        client, block_size, workers, progress,
    )  # fmt: skip
    return run.risks(model, [reservoir], [target], joint)[0]


def sweep(
    model: Model | Ensemble,
    reservoir: Scheme,
    targets: Sequence[str | Monthly] = (),
    capacities: Sequence[str] = (),
    **options: Any,
) -> Sweep:
    """Try every target at every full storage, on the same traces. Options are as for `monte_carlo`."""
    if isinstance(targets, str | Monthly) or isinstance(capacities, str):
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
