"""Before a promise is given, simulate it on the run's own traces. It must hold as often as it says."""

from dataclasses import replace

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray
from hydrostoch.parallel import blocks, even_blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.criteria import ROUNDING
from hydrostoch.reservoir.analysis.firm.gaps import Gaps, gaps_of
from hydrostoch.reservoir.analysis.firm.search import firm_targets_below
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_frame,
    mean_delivery,
    stage_frame,
)
from hydrostoch.risk.firm import FirmOutput, PromiseCheck, as_printed
from hydrostoch.risk.futures import Futures

LOWER_LEVEL = 0.85  # share of the promise that is tried too, where gaps may lie
ONE_IN = 32  # of the strong traces, that are tried at the other levels too
MOST_CHECKED = 100_000  # traces; the check is made on this machine, and keeps their totals


def may_have_gaps(firm: FirmOutput) -> bool:
    return gaps_of(firm.network, firm.criterion) != Gaps.NOWHERE


def checked(firm: FirmOutput, futures: Futures, confidence: float) -> FirmOutput:
    """The same firm outputs, with the `check` of their promise.

    If the promise or a level under it fails too often, each trace that fails at a level which its
    search had passed is searched again under that level. The lower promise is checked in its turn.
    """
    while firm.check is None and (promise := firm.promise(confidence))[0] > 0:
        # Only in one pool, with no rule that saves water, does failure provably grow with the draft.
        proven = len(firm.network.names) == 1 and not may_have_gaps(firm)
        lower = [] if proven else [LOWER_LEVEL * promise[0]]
        levels = np.array(list(dict.fromkeys([as_printed(promise), promise[0], *lower])))
        holds, totals = _tried(firm, futures, levels, confidence)
        failing = np.where(holds, np.inf, levels).min(axis=1)
        missed = np.flatnonzero(~holds.all(axis=1) & (failing <= firm.values[: len(holds)]))
        if len(missed) and holds.mean(axis=0).min() < confidence - ROUNDING:
            firm = _searched_again(firm, futures, missed, failing[missed])
            continue
        check = PromiseCheck(
            held=dict(zip(levels.tolist(), holds.mean(axis=0).tolist(), strict=True)),
            delivered=mean_delivery(firm.network, totals[:, 0], firm.pattern.unit),
            demands=demand_frame(firm.network, totals),
            stages=stage_frame(firm.network, totals),
        )
        firm = replace(firm, check=check)
    return firm


def _tried(
    firm: FirmOutput, futures: Futures, levels: FloatArray, confidence: float
) -> tuple[BoolArray, RecordArray]:
    """As `_simulated`, sparing most strong traces unless a sample of them puts a level in doubt."""
    strong = np.isinf(firm.values[:MOST_CHECKED])
    sampled = strong & (np.arange(len(strong)) % ONE_IN == 0)
    holds, totals = _simulated(firm, futures, levels, strong & ~sampled)
    unseen = ONE_IN * (holds[sampled, :1] & ~holds[sampled]).sum(axis=0)
    if (unseen > np.maximum(holds.sum(axis=0) - confidence * len(holds), 0)).any():
        return _simulated(firm, futures, levels, np.zeros_like(strong))
    return holds, totals


def _simulated(
    firm: FirmOutput, futures: Futures, levels: FloatArray, spared: BoolArray
) -> tuple[BoolArray, RecordArray]:
    """Whether each (trace, level) meets the standard, and the totals at the first level.

    A trace that is `spared` has carried more than any of them. It is simulated only at the first
    level, if it holds there.
    """
    network, criterion = firm.network, firm.criterion

    def simulate(block: range) -> tuple[BoolArray, RecordArray]:
        trials = Trials(network, futures.draw(block), criterion)
        totals = trials.simulated(levels[0])
        holds = np.tile(criterion.met(network, totals)[:, None], len(levels))
        rows = np.flatnonzero(~(spared[block.start : block.stop] & holds[:, 0]))
        for k in range(1, len(levels)):
            holds[rows, k] = trials.hold(levels[k], rows)
        return holds, totals

    todo = even_blocks(len(spared), firm.search.block, firm.search.workers)
    runs = in_threads(simulate, todo, firm.search.workers)
    parts = list(tracked("Checking the promise", runs, len(todo)))
    holds, totals = zip(*parts, strict=True)
    return np.concatenate(holds), np.concatenate(totals)


def _searched_again(
    firm: FirmOutput, futures: Futures, missed: IntArray, failing: FloatArray
) -> FirmOutput:
    values = firm.values.copy()
    for block in blocks(int(missed[-1]) + 1, firm.search.block):
        if (own := (missed >= block.start) & (missed < block.stop)).any():
            flows = futures.draw(block)[missed[own] - block.start]
            values[missed[own]] = firm_targets_below(
                failing[own], firm.network, flows, firm.criterion
            )
    return replace(firm, values=values)
