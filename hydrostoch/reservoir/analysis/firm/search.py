"""Find each trace's firm output: the largest draft that holds, as does every smaller one.

A draft holds if its run meets a criterion (criteria.py), by default no failure. The search brackets
an edge between a draft that holds and one that fails. Where failure grows with the draft there is
only one such edge. Elsewhere, gaps.py looks under it for the first.
"""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE, largest_feasible
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.droughts import Stretches, has_stretches
from hydrostoch.reservoir.analysis.firm.gaps import (
    Gaps,
    first_failures,
    gaps_of,
    grid_for,
    surely_hold,
)
from hydrostoch.reservoir.analysis.firm.trials import LONG_CASCADE, Trials, among, steered
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.network import Network

ROUNDS = 2  # of searching a drought, before the whole trace is searched


def _first_guess(network: Network, flows: FloatArray) -> FloatArray:
    if not network.pattern.any():
        raise InputError("The target asks for nothing in these months, so it has no firm output.")
    share = 0.77 if len(network.names) >= LONG_CASCADE else 0.7
    return np.asarray(share * network.sustainable(flows) / network.pattern.mean())


def _an_edge(trials: Trials, tolerance: float, most: float = np.inf) -> FloatArray:
    """For each trace, a draft that holds, just under one that fails; or else the `most`."""
    network = trials.network
    ceiling = np.full(len(trials.flows), min(network.ceiling(network.pattern), most))
    guess = np.minimum(_first_guess(network, trials.flows), ceiling)
    if trials.criterion != STRICT or not has_stretches(network):
        return largest_feasible(trials.probe(excess=tolerance / 20), guess, ceiling, tolerance)
    whole, found = trials.simulator(Purpose(searching=True)), np.zeros(len(guess))
    stretches = Stretches(trials)
    # The first run shows the critical drought. The next confirms it, or shows a worse one.
    for _ in range(ROUNDS):
        rows = np.flatnonzero(guess > 0)
        totals = whole.run(rows, guess[rows])[:, 0]
        done = (totals["failed_months"] == 0) & (guess[rows] >= ceiling[rows])
        found[rows[done]] = guess[rows[done]]
        guess[rows] *= ~done * np.clip(1 + totals["headroom"], 0.01, 4)
        for own, part in stretches.critical(rows[~done], totals[~done]):
            ceiling[own] = largest_feasible(
                among(own, steered(part)), guess[own], ceiling[own], tolerance, presuming=True
            )
            guess[own] = ceiling[own]
    return found + largest_feasible(steered(whole), guess, ceiling, tolerance)


def firm_targets(
    network: Network,
    flows: FloatArray,
    criterion: Criterion = STRICT,
    tolerance: float = TOLERANCE,
    one_record: bool = False,
) -> FloatArray:
    """Each trace's firm output, as a multiple of the network's pattern.

    It holds, and lies within a relative `tolerance` of a draft that fails. `flows` are
    (trace, month or day, site).
    """
    trials, grid = Trials(network, flows, criterion), grid_for(network, criterion, one_record)
    return first_failures(trials, _an_edge(trials, tolerance), tolerance, grid)


def firm_targets_under(
    level: float,
    network: Network,
    flows: FloatArray,
    criterion: Criterion = STRICT,
    tolerance: float = TOLERANCE,
) -> FloatArray:
    """As `firm_targets`, but infinite for each trace that carries `level`.

    A low percentile needs no more of such a trace than that, and one run shows it of most.
    """
    firm = np.full(len(flows), np.inf)
    doubted = np.flatnonzero(~surely_hold(Trials(network, flows, criterion), level))
    if len(doubted) and gaps_of(network, criterion) == Gaps.NOWHERE:
        firm[doubted] = firm_targets(network, flows[doubted], criterion, tolerance)
    elif len(doubted):
        trials, grid = Trials(network, flows[doubted], criterion), grid_for(network, criterion)
        firm[doubted] = first_failures(trials, _an_edge(trials, tolerance, level), tolerance, grid)
    return np.where(firm < level, firm, np.inf)


def firm_targets_below(
    failing: FloatArray, network: Network, flows: FloatArray, criterion: Criterion
) -> FloatArray:
    """As `firm_targets`, for traces in which plain simulation has shown a draft to be `failing`."""
    trials, most = Trials(network, flows, criterion), failing * (1 - TOLERANCE)
    found = largest_feasible(trials.plain(), most, most)
    return first_failures(trials, found, TOLERANCE, grid_for(network, criterion))


def ending_with(network: Network, flows: FloatArray, storage: float) -> FloatArray:
    """The firm outputs that leave `storage` m3 at the end; -inf where even no draft does."""
    trials = Trials(network, flows, Criterion(end_storage=storage))
    possible = trials.probe()(trials.rows, np.zeros(len(flows)))[0]
    return np.where(possible, firm_targets(network, flows, trials.criterion), -np.inf)
