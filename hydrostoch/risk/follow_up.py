"""The one door through which a result asks for more simulation."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import label
from hydrostoch.flows.shifts import find_shift
from hydrostoch.generators.fitting import fit_generator
from hydrostoch.parallel import blocks, even_blocks, even_size, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.baseline import with_foresight
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.simulating.performance import (
    Estimate,
    chances_of,
    reliability_estimate,
)
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Node, inflow_weights, with_reservoirs
from hydrostoch.reservoir.description.timeline import MissingDateError
from hydrostoch.reservoir.engine.accounts.totals import new_totals
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.risk.checking import checked
from hydrostoch.risk.details import Details, LaterDecade, Promise, SinceShift
from hydrostoch.risk.estimates import RiskEstimates
from hydrostoch.risk.firm import INTERVAL, FirmOutput
from hydrostoch.risk.futures import USUAL_TRACES, Futures
from hydrostoch.risk.obstacles import obstacle_of, weaker_standards
from hydrostoch.risk.operating import Operating
from hydrostoch.risk.question import on_the_record

SPANS = (10, 25, 50)  # years
DECADE, LATER = 10, 20  # years: the later decade is the third, if the futures are that long
TOLERANCE = 2e-4  # far finer than the Monte Carlo error
MOST_WORKLOAD = 6_000_000  # of all the traces of a figure that stands beside the promise
MOST_SEARCHED, LEAST_SEARCHED = 4096, 128  # traces, for another promise
ONE_IN = 20  # of the run's own traces, that it has however much they cost
MOST_FOLLOWED, LEAST_FOLLOWED = 2000, 256  # traces, month by month
CURVE_WORKLOAD, LEAST_IN_CURVE = 600_000, 32  # likewise for the share of months that are met
CURVE_EXCESS = 1e-3  # of a joint target, which saves rounds and is far within that share's interval
# That curve goes up in steps of output, until so small a share of the months is met.
CURVE_STEPS = 80  # in the output of the mean inflow
LEAST_SHOWN, LEAST_IF_LACKING, BEYOND_SHOWN = 0.78, 0.5, 0.08
TABULATED, COARSE = (0.89, 0.997), 3  # shares of the months; outside them, steps are so much longer
MOST_POINTS, HURRY_AFTER, HURRY = 60, 40, 1.2  # the last steps grow, so as to reach the end
NEXT_TO_NOTHING = 1e-3  # of a step
WORTH_GENERATING = 0.02  # share of the energy: a smaller spill is not worth a second table


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each answer is worked out when first asked for, on no more than the usual number of traces."""

    run: RiskEstimates

    @cached_property
    def details(self) -> Details:
        promise = self._promise() if self.run.promises else None
        return Details(self.operating, self._with_surplus(), promise)

    def _promise(self) -> Promise:
        run, firm = self.run, self.headline
        plain, own = self._without_uncertainty(), run.promised
        nothing = not own.promise(run.confidence)[0] > 0
        past = firm.baseline if run.baseline and firm.standard.strict else None
        return Promise(
            firm=firm,
            obstacle=obstacle_of(own, run.sample.values) if nothing else None,
            curves=self.curves,
            plain_median=plain.promise(0.5),
            plain_promise=plain.promise(run.confidence),
            plain_traces=len(plain.values),
            by_span=self._by_span(),
            later_decade=self._later_decade(),
            foresight=with_foresight(past) if past else None,
            since_shift=self._since_shift(),
        )

    @cached_property
    def headline(self) -> FirmOutput:
        """The promise, once it is checked. If that is nothing, the first weaker one that is not."""
        run = self.run
        own = checked(run.promised, run.futures, run.confidence)
        no_target = run.aimless and run.has_energy and not run.unasked
        if own.promise(run.confidence)[0] > 0 or no_target or run.years < 1:
            return own
        time = own.network.timeline
        for standard in weaker_standards(own, run.sample.values, run.confidence):
            record = own.baseline.record if own.baseline else None
            past = on_the_record(own.network.scheme, record, own.pattern, time, standard)
            like = replace(
                own, baseline=past, search=run.futures.search(own.network, Criterion(standard))
            )
            traces = min(run.traces, USUAL_TRACES)
            weaker = self.firm(run.futures, traces, "Trying a weaker standard", like)
            weaker = checked(weaker, run.futures, run.confidence)
            if weaker.promise(run.confidence)[0] > 0:
                return weaker
        return own

    def _since_shift(self) -> SinceShift | None:
        run, model = self.run, self.run.model
        if model is None:
            return None
        record = model.fitted_record
        shift = find_shift(record, inflow_weights(run.reservoir, record.sites).sum(axis=0))
        if shift is None:
            return None
        try:
            recent = fit_generator(model.generator, model.record.between(label(shift.first)))
        except InputError:
            return SinceShift(shift, None, None)
        futures = run.futures.drawn_again(recent.stressed_like(model))
        stage = f"Simulating the river since {shift.year}"
        promise = constant = self.promise(futures, self.fewer_traces, stage)
        if run.constant is not run.promised:
            search = replace(run.constant.search, criterion=self.headline.criterion)
            like = replace(run.constant, search=search)
            constant = self.promise(futures, self.fewer_traces, stage, like)
        return SinceShift(shift, promise, constant[0])

    @cached_property
    def curves(self) -> dict[Pattern, pd.DataFrame]:
        firms = {firm.pattern: firm for firm in (self.run.constant, self.run.promised)}
        return {
            pattern: _time_reliability_curve(firm, self.run.sample)
            for pattern, firm in firms.items()
        }

    @cached_property
    def operating(self) -> Operating:
        return self.followed(self.run.futures, self.run.traces)

    def followed(self, futures: Futures, traces: int, network: Network | None = None) -> Operating:
        """The first traces month by month: up to 2,000, and fewer for a large system or short steps."""
        network = network or self.run.network
        affordable = MOST_WORKLOAD // network.workload
        traces = min(traces, int(np.clip(affordable, LEAST_FOLLOWED, MOST_FOLLOWED)))
        todo = even_blocks(traces, min(futures.block_limit, network.block))
        found = in_threads(lambda block: network.pools(futures.draw(block), network.pattern), todo)
        parts = list(tracked("Following the months", found, len(todo)))
        return Operating(
            network, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )

    def _with_surplus(self) -> Operating | None:
        """The same months, with every plant generating from the water that it would spill."""
        run, own = self.run, self.run.network
        plants, totals = own.rules[own.plants["exists"]], run.totals[:, 0]
        if not run.has_energy or (plants["secondary"] | plants["has_upper"]).all():
            return None
        if totals["spill_energy"].sum() <= WORTH_GENERATING * totals["energy"].sum():
            return None

        def generating(node: Node) -> Reservoir:
            reservoir = node.reservoir
            return reservoir.operated(secondary=True) if reservoir.plant else reservoir

        scheme = with_reservoirs(own.scheme, generating)
        network = resolve(scheme, own.timeline, own.sites, own.target, own.joint)
        return self.followed(run.futures, run.traces, network)

    def firm(
        self,
        futures: Futures,
        traces: int,
        stage: str | None = None,
        like: FirmOutput | None = None,
        tolerance: float = TOLERANCE,
    ) -> FirmOutput:
        """Of the first `traces` of other futures, by default as the answer promises it."""
        like, confidence = like or self.headline, self.run.confidence
        own, time = like.network, futures.timeline(like.network.scheme)
        network = resolve(own.scheme, time, futures.sample.sites, own.target, own.joint)
        search = futures.search(network, like.criterion, tolerance).piloted(traces, confidence)
        values = search.for_promise(search.of_first(traces, stage), confidence)
        return FirmOutput(like.pattern, values, like.baseline, search)

    def promise(
        self,
        futures: Futures,
        traces: int,
        stage: str | None = None,
        like: FirmOutput | None = None,
    ) -> Estimate:
        return self.firm(futures, traces, stage, like).promise(self.run.confidence)

    @property
    def fewer_traces(self) -> int:
        """For the figures beside the promise: fewer for a large system, or short steps."""
        affordable = max(MOST_WORKLOAD // self.run.network.workload, self.run.traces // ONE_IN)
        return min(self.run.traces, int(np.clip(affordable, LEAST_SEARCHED, MOST_SEARCHED)))

    def _without_uncertainty(self) -> FirmOutput:
        futures = self.run.futures
        if not (futures.model and futures.uncertain):
            return self.headline
        certain = futures.drawn_again(uncertain=False)
        return self.firm(certain, self.fewer_traces, "Simulating without parameter uncertainty")

    def _by_span(self) -> dict[float, Estimate]:
        """Over the run's own years and each of SPANS. An ensemble or a horizon cannot be longer.

        A standard that allows a share of failures says much the same over any span.
        """
        run = self.run
        found = {run.years: self.headline.promise(run.confidence)}
        for span in SPANS if self.headline.standard.strict else ():
            if span < run.years or (span > run.years and run.model):
                with suppress(MissingDateError):
                    futures = run.futures.lasting(span, run.network)
                    found[span] = self.promise(
                        futures, self.fewer_traces, f"Simulating {span} years"
                    )
        # Fewer traces may put a span on the wrong side of the promise, which is the surer figure.
        for years in found.keys() - {run.years}:
            bounded = np.maximum if years < run.years else np.minimum
            value, low, high = bounded(found[years], found[run.years]).tolist()
            found[years] = value, low, high
        return dict(sorted(found.items()))

    def _later_decade(self) -> LaterDecade | None:
        run, firm = self.run, self.headline
        after = LATER if run.model else min(LATER, int(run.years) // DECADE * DECADE - DECADE)
        if after < DECADE or not firm.standard.strict or run.reservoir.full <= run.reservoir.dead:
            return None
        like = replace(firm, search=replace(firm.search, criterion=Criterion(after_years=after)))
        try:
            futures = run.futures.lasting(after + DECADE, run.network)
            promise = self.promise(futures, self.fewer_traces, "Simulating a later decade", like)
        except MissingDateError:
            return None
        return LaterDecade(after, promise)


def _time_reliability_curve(firm: FirmOutput, sample: Ensemble) -> pd.DataFrame:
    """The share of months with a demand that are met, against the output, on the sample."""
    network, ceiling = firm.network, firm.ceiling
    affordable = max(CURVE_WORKLOAD // network.workload, LEAST_IN_CURVE)
    flows = sample.values[: min(len(firm.values), affordable)]
    purpose, most = Purpose(excess=CURVE_EXCESS), even_size(len(flows), len(flows))
    simulators = [
        network.simulator(flows, network.pattern, purpose, most=most)
        for _ in blocks(len(flows), most)
    ]
    # Under its firm output a trace never fails, so it need be run only if its demand can lapse.
    may_lapse = any(network.of(use).may_lapse for use in network.uses.promised)
    carried = np.zeros(len(flows))
    if firm.criterion == STRICT and not may_lapse:
        known = firm.searched[: len(flows)]
        carried[: len(known)] = known

    def share_met(output: float) -> Estimate:
        rows, totals = np.flatnonzero(carried <= output), new_totals(len(flows))
        shares = zip(simulators, even_blocks(len(rows), most), strict=False)

        def run(work: tuple[Simulator, range]) -> None:
            simulator, own = work[0], rows[work[1]]
            totals[own] = simulator.run(own, np.full(len(own), output))[:, 0]

        list(in_threads(run, list(shares)))
        failed = totals["failed_months"]
        chances = chances_of(totals, network.pattern, network.timeline)[0]
        return reliability_estimate(failed, chances) if failed.any() else (1, 1, 1)

    usable = float(network.sustainable(flows).mean() / network.pattern.mean())
    target = min(float(firm.values[: len(flows)].min()), firm.search.level)
    step = usable / CURVE_STEPS or 1.0
    rows: dict[float, Estimate] = {}
    if target == 0 < ceiling:  # a step with no output fails the least target: the curve jumps
        rows[0.0], target = (1, 1, 1), min(step, ceiling) * NEXT_TO_NOTHING
    least = LEAST_IF_LACKING if firm.lacking else LEAST_SHOWN
    while len(rows) < MOST_POINTS:
        met, _, highest = rows[target] = share_met(target)
        if highest < least or met < least - BEYOND_SHOWN or target >= ceiling:
            break
        if len(rows) > HURRY_AFTER:
            step *= HURRY
        is_tabulated = TABULATED[0] < met < TABULATED[1]
        target = min(target + step * (1 if is_tabulated else COARSE), ceiling)
    curve = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="target"), INTERVAL)
    curve.attrs["traces"] = len(flows)
    return curve
