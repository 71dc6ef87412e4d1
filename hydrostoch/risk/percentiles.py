"""A promise from other futures than the run's own, for a fraction of the work.

A promise is a low percentile of the traces' firm outputs, so it needs no figure for a strong trace.
The first traces are all searched, and show a level that is surely above the promise. Of the rest,
only those are searched that one run does not show to carry that level.
"""

from collections.abc import Callable

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.search import firm_targets, firm_targets_under
from hydrostoch.reservoir.analysis.simulating.performance import interval_ranks
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.futures import Futures

PILOT = 512  # traces that are all searched
MARGIN = 4.0  # standard errors of the pilot's percentile, by which the level is above it
LEAST_LEVEL = 1e-3  # of the pilot's greatest output, where the promise looks like being nothing
# Both are far finer than the Monte Carlo error. Without a headroom to steer by, digits cost more.
STEERED_TOLERANCE, PLAIN_TOLERANCE = 1e-4, 5e-4


def weakest_firm_outputs(
    network: Network,
    futures: Futures,
    traces: int,
    confidence: float,
    criterion: Criterion = STRICT,
    stage: str | None = None,
    pilot: int = PILOT,
) -> FloatArray:
    """The firm output of each of the first `traces`, wherever it bears on the promise.

    It is infinite for a trace that is above the promise at `confidence`, and above its interval.
    The first `pilot` are all known. `stage` names the work in a progress bar.
    """
    tolerance = STEERED_TOLERANCE if criterion == STRICT else PLAIN_TOLERANCE

    def each_block(
        search: Callable[[FloatArray], FloatArray], first: int, stop: int, stage: str | None
    ) -> FloatArray:
        sizes = even_blocks(stop - first, min(futures.block_limit, network.block))
        todo = [range(first + block.start, first + block.stop) for block in sizes]
        found = in_threads(lambda block: search(futures.draw(block)), todo)
        return np.concatenate(list(tracked(stage, found, len(todo)) if stage else found))

    def in_full(flows: FloatArray) -> FloatArray:
        return firm_targets(network, flows, criterion, tolerance)

    def if_weak(flows: FloatArray) -> FloatArray:
        return firm_targets_under(level, network, flows, criterion, tolerance)

    if traces <= pilot:
        return each_block(in_full, 0, traces, stage)
    known, short = each_block(in_full, 0, pilot, None), 1 - confidence
    share = min(short + MARGIN * np.sqrt(short * confidence / pilot), 1.0)
    level = max(np.quantile(known, share, method="higher"), LEAST_LEVEL * known.max())
    if level > 0:
        firm = np.concatenate([known, each_block(if_weak, pilot, traces, stage)])
        if level >= (ceiling := network.ceiling(network.pattern)):
            return np.asarray(np.minimum(firm, ceiling))
        if np.count_nonzero(firm <= level) > interval_ranks(traces, short)[1]:
            return firm
    return np.concatenate([known, each_block(in_full, pilot, traces, stage)])
