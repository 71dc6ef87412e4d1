"""Monte Carlo: stream blocks of traces through a reservoir, or through many designs of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hydrostoch.errors import InputError, confidence_level, finite_number, whole_number
from hydrostoch.files import PathLike
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.generators.model import Model
from hydrostoch.parallel import even_size
from hydrostoch.reservoir.analysis.firm.baseline import beyond_inflow
from hydrostoch.reservoir.analysis.firm.criteria import standard_of
from hydrostoch.reservoir.analysis.simulating.input_warnings import (
    firm_warnings,
    input_warnings,
    nested_gauge_warnings,
)
from hydrostoch.reservoir.analysis.simulating.performance import (
    quantile_estimate,
    shortage_warnings,
)
from hydrostoch.reservoir.analysis.simulating.targets import scheme_target
from hydrostoch.reservoir.analysis.simulating.time_step import step_warnings, with_step
from hydrostoch.reservoir.description.operation import Operation, target_unit
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.rule_function import frozen
from hydrostoch.reservoir.description.system import (
    Node,
    Scheme,
    nodes_of,
    require_reservoir,
    require_scheme,
    with_reservoirs,
)
from hydrostoch.reservoir.description.timeline import chosen_target, horizon_month
from hydrostoch.reservoir.description.uses import names_nothing
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.checking import checked, may_have_gaps
from hydrostoch.risk.checkpoint import Checkpoint
from hydrostoch.risk.execution import Execution
from hydrostoch.risk.firm import FirmOutput
from hydrostoch.risk.futures import Futures
from hydrostoch.risk.job import Answers, Block
from hydrostoch.risk.question import Question, Targets
from hydrostoch.risk.result import Risk
from hydrostoch.risk.sweeps import Sweep
from hydrostoch.risk.wording import too_few
from hydrostoch.summary import counted
from hydrostoch.units import to_si

PRECISION_TRACES = 1_000_000  # the most, unless told otherwise
SMALL_BLOCK = 1024  # traces


@dataclass(frozen=True)
class _RunOptions:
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
    block_size: int = 4096
    workers: int | None = None
    progress: Callable[[int, int], None] | None = None

    def futures(
        self, model: Model | Ensemble, scheme: Scheme, given: Targets, kept: Checkpoint | None
    ) -> Futures:
        traces, seed = self.traces, self.seed
        if isinstance(model, Model):
            traces = PRECISION_TRACES if traces is None and self.precision else traces
            seed = kept.seed if seed is None and kept else seed
        start = scheme.operation.start_month or horizon_month(scheme, *given)
        years, span = self.years, standard_of(scheme).years
        if isinstance(model, Model) and years is None:
            years = span
        futures = Futures.of(
            model, start, traces, years, seed, self.parameter_uncertainty, scheme.step
        )
        if span and not futures.model and (length := len(futures.timeline(scheme)) / 12) != span:
            raise InputError(
                f"The standard is of {counted(span, 'year')}, and the ensemble's traces run for "
                f'{length:.4g}. Write "no failure", or give traces of that length.'
            )
        return futures

    def risks(
        self, model: Model | Ensemble, schemes: Sequence[Scheme], asked: Targets
    ) -> list[Risk]:
        """The result of each scheme at each target, all from the same traces. None is its own."""
        chosen = [scheme_target(schemes[0], None, target) for target in asked]
        given, joint = [target for target, _ in chosen], chosen[0][1]
        if len({target_unit(target).kind == "power" for target in given if target}) > 1:
            raise InputError("The targets must all be power, or all flows.")
        confidence_level(self.confidence)
        if self.precision is not None:
            finite_number("precision", self.precision, 1e-12)
        flows = model.record if isinstance(model, Model) else model
        schemes = [_with_rules_frozen(with_step(scheme, flows)) for scheme in schemes]
        folder = self.checkpoint
        with nullcontext() if folder is None else Checkpoint.held(folder) as kept:
            futures = self.futures(model, schemes[0], given, kept)
            record = monthly_record(self.record) if self.record else futures.record
            question = Question.of(futures, record, schemes, given, joint)
            if kept:
                kept.belongs_to(question.identity(), futures.sample.values[0, :12])
            question = question if self.precision else question.sparing_the_constant()
            question = question.piloted(self.confidence, self.workers)
            whole = self._simulated(question, kept)
        shared = (
            futures.warnings(schemes[0])
            + too_few(whole.traces, self.confidence)
            + question.warnings
        )
        if self.precision and not self._is_precise(question, whole):
            shared.append(f"{whole.traces:,} traces did not reach the precision. Allow more.")
        provenance = futures.provenance(whole.tally)
        unasked = names_nothing(schemes[0]) and not any(asked)
        return [
            replace(risk, unasked=unasked)
            for i, answers in enumerate(question.job.answers(whole))
            for risk in self._results(question, i, answers, provenance, shared)
        ]

    def _simulated(self, question: Question, kept: Checkpoint | None) -> Block:
        futures, job = question.futures, question.job
        size = min(whole_number("block_size", self.block_size), futures.block_limit)
        size = min(size, job.designs[0].targets[0].block)
        if self.precision or self.client:  # it may stop early, or have many workers
            size = min(size, SMALL_BLOCK)
        else:
            size = even_size(futures.traces, size, self.workers)
        execution = Execution(size, self.workers, self.client, kept, self.progress)
        return execution.run(
            job, futures.traces, partial(self._is_precise, question) if self.precision else None
        )

    def _is_precise(self, question: Question, block: Block) -> bool:
        """Whether every design's promise is known to within the precision, in its peak month."""
        time = question.job.designs[0].targets[0].timeline
        for answers in question.job.answers(block):
            for pattern, firm in zip(question.patterns, answers.firms, strict=True):
                _, low, high = quantile_estimate(firm, 1 - self.confidence)
                if not pattern.over(time).peak * (high - low) / 2 <= (self.precision or 0):
                    return False
        return True

    def _results(
        self,
        question: Question,
        i: int,
        answers: Answers,
        provenance: dict[str, Any],
        shared: list[str],
    ) -> Iterator[Risk]:
        """Of design `i`, at each target."""
        design, futures = question.job.designs[i], question.futures
        parts = zip(
            question.patterns, answers.firms, question.pasts[i], answers.searches, strict=True
        )
        firms = {
            pattern: FirmOutput(pattern, search.for_promise(values, self.confidence), past, search)
            for pattern, values, past, search in parts
        }
        # Where no rule leaves gaps, the check waits until the promise is printed.
        firms = {
            pattern: checked(firm, futures, self.confidence) if may_have_gaps(firm) else firm
            for pattern, firm in firms.items()
        }
        for network, totals, pattern, target in zip(
            design.targets, answers.totals, question.asked, question.given, strict=True
        ):
            own = self._own_warnings(network, firms[pattern], futures.sample)
            risk = Risk(
                network=network,
                futures=futures,
                totals=totals,
                constant=firms[question.patterns[0]],
                promised=firms[pattern],
                provenance=provenance,
                warnings=(*own, *shortage_warnings(network, totals), *shared),
                confidence=self.confidence,
                stands_in=target is None,
            )
            if risk.stands_in and not risk.aimless:
                said = f"There is no target, so the record's firm output stands in: {risk.target}."
                risk = replace(risk, warnings=(*risk.warnings, said))
            yield risk

    def _own_warnings(self, network: Network, firm: FirmOutput, sample: Ensemble) -> list[str]:
        """Those that belong to one design."""
        promise, past = firm.promise(self.confidence)[0], firm.baseline
        # A promise that is allowed to fail can exceed the inflow.
        lasting = promise if firm.standard.strict else 0.0
        return [
            *input_warnings(network, sample),
            *nested_gauge_warnings(network, past.record if past else None),
            *firm_warnings(firm.network),
            *step_warnings(network, past.record if past else sample),
            *beyond_inflow(firm.network, sample.values, firm.pattern, lasting, "The promise"),
            *(past.warnings if past else ()),
        ]


def _with_rules_frozen(scheme: Scheme) -> Scheme:
    """A result asks for more later, when what a rule of the user's refers to may have changed."""

    def held(node: Node) -> Reservoir:
        rule = node.reservoir.operation.rule
        return node.reservoir.operated(rule=frozen(rule)) if rule else node.reservoir

    ruled = any(node.reservoir.operation.rule for node in nodes_of(scheme))
    return with_reservoirs(scheme, held) if ruled else scheme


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
    block_size: int = 4096,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """Run many synthetic traces through a scheme, to find what it can promise and how surely.

    The promise is the output that a share `confidence` of the traces deliver without a failure, or
    to the scheme's `operation.standard`. Only each trace's totals are kept, so a run may have
    millions.

    Parameters
    ----------
    model : Model or Ensemble
        A fitted generator, or traces that are used as they are.
    reservoir : Reservoir or System
        The scheme. If it has no target and no demand, the record's firm output is taken as the
        target.
    target_mw : float, optional
        A constant power target in MW, in the place of the scheme's own.
    traces : int, optional
        How many to draw. By default 10,000, or 2,000 daily ones.
    years : int, optional
        The length of each. By default 50.
    seed : int, optional
        By default one is drawn, and kept as the result's `seed`.
    target : str, Monthly, Yearly, Dated, Staged or Formula, optional
        In the place of `target_mw`, any target with its unit, such as "400 Mm3" a month.
    parameter_uncertainty : bool, default True
        Allow for the error in the statistics of a short record.
    confidence : float, default 0.95
        The share of traces that keep the promise with which the answer opens.
    record : FlowRecord, optional
        Observed flows, to simulate beside the traces. By default, the model's own.
    precision : float, optional
        Stop once the promise is known to within this much, in the target's unit. `traces` is then
        the most that are drawn.
    checkpoint : str or pathlib.Path, optional
        A folder in which progress is kept, so that an interrupted run resumes where it was.
    client : distributed.Client, optional
        A Dask cluster to run on.
    block_size : int, default 4096
        The traces in one task.
    workers : int, optional
        The number of threads. By default, one for each core. The result does not depend on this, on
        `block_size` or on `client`.
    progress : callable, optional
        It is called with the number of traces done, and the number in all.

    Returns
    -------
    Risk

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> model = hs.fit(study.record, "thomas-fiering")
    >>> risk = hs.monte_carlo(
    ...     model, study.reservoir, traces=200, years=20, seed=1, parameter_uncertainty=False
    ... )
    >>> risk.firm_power(0.95) < hs.firm_power(study.reservoir, study.record)
    True
    """
    asked = chosen_target(Operation(), target_mw, target)
    run = _RunOptions(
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
    return run.risks(model, [require_scheme(reservoir)], [asked])[0]


def sweep(
    model: Model | Ensemble,
    reservoir: Scheme,
    targets: Sequence[Varying] = (),
    capacities: Sequence[str] = (),
    **options: Any,
) -> Sweep:
    """Run `monte_carlo` for every target at every full storage, on the same traces.

    Parameters
    ----------
    model : Model or Ensemble
        A fitted generator, or traces that are used as they are.
    reservoir : Reservoir or System
        The scheme.
    targets : sequence, optional
        Such as ["80 MW", "85 MW"]. By default, the scheme's own.
    capacities : sequence of str, optional
        Full storages of a lone reservoir, such as ["7 MAF", "8 MAF"]. By default, its own.
    **options
        Those of `monte_carlo`, such as `traces`, `years` and `seed`.

    Returns
    -------
    Sweep
        `to_frame()` has a row for each design. `risks` has the `Risk` of each, by capacity and
        within that by target.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> traces = hs.fit(study.record, "thomas-fiering").generate(100, 20, seed=1)
    >>> designs = hs.sweep(traces, study.reservoir, capacities=["6 MAF", "8 MAF"])
    >>> small, large = (risk.firm_power(0.9) for risk in designs.risks)
    >>> small < large
    True
    """
    if isinstance(targets, Varying) or isinstance(capacities, str):
        raise InputError('Give targets and capacities as lists, such as ["80 MW", "85 MW"].')
    schemes: list[Scheme] = [
        require_reservoir(reservoir, "A sweep of capacity").resized(to_si(capacity, "volume"))
        for capacity in capacities
    ]
    risks = _RunOptions(**options).risks(
        model, schemes or [require_scheme(reservoir)], [*targets] or [None]
    )
    return Sweep(tuple(risks))
