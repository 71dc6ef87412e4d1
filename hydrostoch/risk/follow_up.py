"""The one door through which a result asks for more simulation."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.months import label
from hydrostoch.flows.shifts import find_shift
from hydrostoch.generators.fitting import fit_generator
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.baseline import with_foresight
from hydrostoch.reservoir.analysis.firm.search import firm_targets
from hydrostoch.reservoir.analysis.simulating.performance import (
    Estimate,
    chances_of,
    interval_ranks,
    quantile_estimate,
    reliability_estimate,
)
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.system import inflow_weights
from hydrostoch.reservoir.description.timeline import MissingDateError
from hydrostoch.reservoir.engine.network import Network, resolve
from hydrostoch.risk.details import Details, SinceShift
from hydrostoch.risk.estimates import Estimates
from hydrostoch.risk.firm import INTERVAL, FirmOutput
from hydrostoch.risk.futures import USUAL_TRACES, Futures
from hydrostoch.risk.operating import Operating

SPANS = (10, 25, 50)  # years
TOLERANCE = 1e-4  # far finer than the Monte Carlo error
MOST_FOLLOWED, LEAST_FOLLOWED = 2000, 200  # traces, month by month
MOST_STEPS = 6_000_000  # of all their nodes
NEXT_TO_NOTHING = 1e-3
SEARCHED_FIRST = 4  # times as many traces as fall short of the promise


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each answer is worked out when first asked for, on no more than the usual number of traces."""

    run: Estimates

    @cached_property
    def details(self) -> Details:
        run, plain = self.run, self._without_uncertainty()
        past = run.promised.baseline if run.baseline else None
        return Details(
            plain_median=quantile_estimate(plain, 0.5),
            plain_promise=quantile_estimate(plain, 1 - run.confidence),
            by_span=self._by_span(),
            foresight=with_foresight(past) if past else None,
            curves=self.curves,
            operating=self.operating,
            since_shift=self._since_shift(),
        )

    def _since_shift(self) -> SinceShift | None:
        run, model = self.run, self.run.model
        if model is None:
            return None
        record = model.record
        shift = find_shift(record, inflow_weights(run.reservoir, record.sites).sum(axis=0))
        if shift is None:
            return None
        try:
            recent = fit_generator(model.generator, record.between(label(shift.first)))
        except InputError:
            return SinceShift(shift, None, None)
        futures = run.futures.drawn_again(recent.stressed_like(model))
        stage = f"Simulating the river since {shift.year}"
        found = {
            like: quantile_estimate(
                self.firm(futures, self._traces, stage, like), 1 - run.confidence
            )
            for like in {run.promised, run.constant}
        }
        return SinceShift(shift, found[run.promised], found[run.constant][0])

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

    def followed(self, futures: Futures, traces: int) -> Operating:
        """The first traces month by month: up to 2,000, and fewer for a large system or short steps."""
        network = self.run.network
        affordable = MOST_STEPS // (len(network.steps) * len(network.names))
        traces = min(traces, int(np.clip(affordable, LEAST_FOLLOWED, MOST_FOLLOWED)))
        todo = even_blocks(traces, min(futures.block_limit, network.block))
        found = in_threads(lambda block: network.pools(futures.draw(block), network.pattern), todo)
        parts = list(tracked("Following the months", found, len(todo)))
        return Operating(
            network, **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )

    def _network(self, futures: Futures, like: FirmOutput | None = None) -> Network:
        own = (like or self.run.promised).network
        return resolve(own.scheme, futures.timeline(own.scheme), futures.sample.sites, own.target)

    def firm(
        self,
        futures: Futures,
        traces: int,
        stage: str | None = None,
        like: FirmOutput | None = None,
    ) -> FloatArray:
        """The firm output of the first `traces` of other futures, by default as it is promised."""
        network = self._network(futures, like)
        todo = even_blocks(traces, min(futures.block_limit, network.block))
        found = in_threads(
            lambda block: firm_targets(network, futures.draw(block), network.pattern, TOLERANCE),
            todo,
        )
        return np.concatenate(list(tracked(stage, found, len(todo)) if stage else found))

    @property
    def _traces(self) -> int:
        return min(self.run.traces, USUAL_TRACES)

    def _without_uncertainty(self) -> FloatArray:
        futures = self.run.futures
        if not (futures.model and futures.uncertain):
            return self.run.promised.values
        return self.firm(
            futures.drawn_again(uncertain=False),
            self._traces,
            "Simulating without parameter uncertainty",
        )

    def _by_span(self) -> dict[float, Estimate]:
        """Over the run's own years and each of SPANS. An ensemble or a horizon cannot be longer."""
        run = self.run
        found = {run.years: run.promised.values} | self._shorter(
            [span for span in SPANS if span < run.years]
        )
        for span in SPANS:
            if span > run.years and run.model:
                with suppress(MissingDateError):
                    longer = run.futures.lasting(span, run.network)
                    found[span] = self.firm(longer, self._traces, f"Simulating {span} years")
        return {
            years: quantile_estimate(found[years], 1 - run.confidence) for years in sorted(found)
        }

    def _shorter(self, spans: list[int]) -> dict[float, FloatArray]:
        """The firm outputs over the first years of each trace, wherever they bear on the promise.

        Those years carry at least what the whole trace does. So the traces are searched from the
        weakest up, until the rest cannot be among those that fall short of the promise.
        """
        if not spans:
            return {}
        run, least = self.run, self.run.promised.values[: self._traces]
        networks = [self._network(run.futures.lasting(span, run.network)) for span in spans]
        futures = run.futures.lasting(max(spans), run.network)
        order = np.argsort(least, kind="stable")
        found = np.tile(least, (len(spans), 1))
        rank = interval_ranks(len(least), 1 - run.confidence)[1]
        done, count = 0, min(SEARCHED_FIRST * (rank + 1), len(least))
        while done < count:
            rows = np.sort(order[done:count])
            found[:, rows] = self._firm_of(futures, networks, rows)
            promise = np.sort(found[:, order[:count]])[:, min(rank, count - 1)].max()
            done, count = count, int(np.searchsorted(least[order], promise))
        return dict(zip(spans, found, strict=True))

    def _firm_of(self, futures: Futures, networks: list[Network], rows: IntArray) -> FloatArray:
        """(network, trace of `rows`), each over its own first months."""

        def search(block: range) -> list[FloatArray]:
            own = rows[(rows >= block.start) & (rows < block.stop)]
            flows = futures.draw(block)[own - block.start]
            return [
                firm_targets(
                    n,
                    flows[:, : n.steps["column"][-1] + n.steps["columns"][-1]],
                    n.pattern,
                    TOLERANCE,
                )
                for n in networks
            ]

        most = min(futures.block_limit, 2 * networks[-1].block)
        todo = [block for block in even_blocks(rows[-1] + 1, most) if np.isin(rows, block).any()]
        return np.hstack(
            list(tracked("Simulating shorter spans", in_threads(search, todo), len(todo)))
        )


def _time_reliability_curve(firm: FirmOutput, sample: Ensemble) -> pd.DataFrame:
    """The share of months with a demand that are met, against the output, on the sample."""
    network, ceiling, flows = firm.network, firm.ceiling, sample.values[: len(firm.values)]
    parts = [flows[b.start : b.stop] for b in even_blocks(len(flows), len(flows))]
    runs = [(network.simulator(part, network.pattern), np.arange(len(part))) for part in parts]

    def share_met(output: float) -> Estimate:
        found = in_threads(lambda run: run[0].run(run[1], np.full(len(run[1]), output)), runs)
        totals = np.concatenate(list(found))[:, 0]
        failed = totals["failed_months"]
        chances = chances_of(totals, network.pattern, network.timeline)[0]
        return reliability_estimate(failed, chances) if failed.any() else (1, 1, 1)

    usable = float(network.sustainable(flows).mean() / network.pattern.mean())
    target, step = float(firm.values[: len(flows)].min()), usable / 80 or 1.0
    rows: dict[float, Estimate] = {}
    if target == 0 < ceiling:  # a step with no output fails the least target: the curve jumps
        rows[0.0], target = (1, 1, 1), min(step, ceiling) * NEXT_TO_NOTHING
    least = 0.5 if firm.lacking else 0.78
    while len(rows) < 60:
        met = rows[target] = share_met(target)
        if met[2] < least or met[0] < least - 0.08 or target >= ceiling:
            break
        # Stride where little changes, and go finely through the range that is tabulated.
        step *= 1.2 if len(rows) > 40 else 1  # so as to reach the end
        target = min(target + step * (1 if 0.89 < met[0] < 0.997 else 3), ceiling)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="target"), INTERVAL)
