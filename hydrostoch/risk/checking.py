"""Before a promise is given, simulate it on the run's own traces. It must hold as often as it says."""

from dataclasses import replace

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.parallel import even_blocks, in_threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.gaps import Gaps, gaps_of
from hydrostoch.reservoir.analysis.firm.search import firm_targets_below
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.analysis.simulating.demand_tables import (
    demand_frame,
    mean_delivery,
    stage_frame,
)
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.risk.firm import Check, FirmOutput, as_printed
from hydrostoch.risk.futures import Futures

LOWER_LEVELS = (0.85,)  # shares of the promise that are tried too, where gaps may lie
MOST_CHECKED = 100_000  # traces; the check is made on this machine, and keeps their totals


def cannot_jump(firm: FirmOutput) -> bool:
    """Whether failure provably grows with the draft: one pool, and no rule that saves water."""
    network = firm.network
    return len(network.names) == 1 and gaps_of(network, firm.criterion) == Gaps.NOWHERE


def checked(firm: FirmOutput, futures: Futures, confidence: float) -> FirmOutput:
    """The same firm outputs, with the `check` of their promise.

    A trace that fails at a level which its search had passed is searched again under that level.
    That may lower the promise, which is then checked in its turn.
    """
    while firm.check is None:
        promise = firm.promise(confidence)
        if not promise[0] > 0:
            return firm
        lower = [] if cannot_jump(firm) else [share * promise[0] for share in LOWER_LEVELS]
        levels = list(dict.fromkeys([as_printed(promise), promise[0], *lower]))
        values, held, totals = _simulated(firm, futures, levels)
        firm = replace(firm, values=values)
        if firm.promise(confidence)[0] == promise[0]:
            network = firm.network
            check = Check(
                held=dict(zip(levels, held, strict=True)),
                delivered=mean_delivery(network, totals[:, 0], firm.pattern.unit),
                demands=demand_frame(network, totals),
                stages=stage_frame(network, totals),
            )
            firm = replace(firm, check=check)
    return firm


def _simulated(
    firm: FirmOutput, futures: Futures, levels: list[float]
) -> tuple[FloatArray, FloatArray, RecordArray]:
    """The firm outputs as corrected, the share of traces that hold each level, and the totals at
    the first level.
    """
    network, criterion, values = firm.network, firm.criterion, firm.values.copy()

    def simulate(block: range) -> tuple[FloatArray, RecordArray]:
        trials, own = (
            Trials(network, futures.draw(block), criterion),
            values[block.start : block.stop],
        )
        simulator, held = trials.simulator(Purpose(), len(block)), []
        failing = np.full(len(block), np.inf)  # the least level at which each trace fails
        for level in levels:
            totals = simulator.run(trials.rows, np.full(len(block), level))
            holds = criterion.met(network, totals)
            failing = np.where(holds, failing, np.minimum(failing, level))
            held.append(holds.sum())
            if level == levels[0]:
                kept = totals
        if len(missed := np.flatnonzero(np.isfinite(failing) & (failing <= own))):
            own[missed] = firm_targets_below(
                failing[missed], network, trials.flows[missed], criterion
            )
        return np.array(held), kept

    count = min(len(values), MOST_CHECKED)
    todo = even_blocks(count, min(futures.block_limit, network.block))
    parts = list(tracked("Checking the promise", in_threads(simulate, todo), len(todo)))
    held, totals = zip(*parts, strict=True)
    return values, np.sum(held, axis=0) / count, np.concatenate(totals)
