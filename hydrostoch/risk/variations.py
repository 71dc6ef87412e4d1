"""A run's firm output again, over other spans or other traces: what the promise rests on."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.search import firm_targets
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.reservoir.engine.timeline import MissingDateError
from hydrostoch.risk.firm import FirmOutput
from hydrostoch.risk.futures import USUAL_TRACES, Futures

SPANS = (10, 25, 50)  # years
TOLERANCE = 1e-4  # far finer than the Monte Carlo error


@dataclass(frozen=True, eq=False)
class Variations:
    """Each is worked out when first asked for, on no more than the usual number of traces."""

    futures: Futures
    run: FirmOutput

    @property
    def traces(self) -> int:
        return min(len(self.run.values), USUAL_TRACES)

    def firm(self, futures: Futures, traces: int, stage: str | None = None) -> FloatArray:
        """The firm output of the first `traces` of other futures, in the run's pattern."""
        scheme, pattern = self.run.network.scheme, self.run.pattern
        time = futures.timeline(scheme)
        network = resolve(scheme, time, futures.sample.sites, pattern.supply)
        rates, todo = pattern.rates(time), blocks(traces, min(futures.block_limit, network.block))
        found = in_threads(
            lambda block: firm_targets(network, futures.source.draw(block)[0], rates, TOLERANCE),
            todo,
        )
        return np.concatenate(list(tracked(stage, found, len(todo)) if stage else found))

    @cached_property
    def without_uncertainty(self) -> FloatArray:
        """Of traces that take the record's statistics as the truth."""
        if self.futures.model and self.futures.uncertain:
            return self.firm(
                self.futures.drawn_again(uncertain=False),
                self.traces,
                "Simulating without parameter uncertainty",
            )
        return self.run.values

    @cached_property
    def by_span(self) -> dict[float, FloatArray]:
        """Over the run's own years and each of SPANS. An ensemble or a horizon cannot be longer."""
        years = len(self.run.network.timeline) / 12
        found = {years: self.run.values}
        for span in SPANS:
            if span < years or (span > years and self.futures.model):
                futures = self.futures.lasting(span, self.run.network)
                with suppress(MissingDateError):
                    found[span] = self.firm(futures, self.traces, f"Simulating {span} years")
        return dict(sorted(found.items()))
