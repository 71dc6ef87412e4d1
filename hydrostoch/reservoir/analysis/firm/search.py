"""Find each trace's firm output: the largest draft that holds, as does every smaller one.

A draft holds if its run meets a criterion (criteria.py), by default no failure. The search brackets
an edge between a draft that holds and one that fails. Where failure grows with the draft there is
only one such edge. Elsewhere, gaps.py looks under it for the first.
"""

from functools import partial

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError
from hydrostoch.reservoir.analysis.firm.bracketing import NEGLIGIBLE, TOLERANCE, largest_feasible
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.droughts import Stretches, has_stretches
from hydrostoch.reservoir.analysis.firm.gaps import (
    Gaps,
    first_failures,
    gaps_of,
    grid_for,
    has_no_gap_under,
    surely_hold,
)
from hydrostoch.reservoir.analysis.firm.trials import LONG_CASCADE, Trials, among, steered
from hydrostoch.reservoir.engine.assembly.serving import Purpose
from hydrostoch.reservoir.engine.network import Network

ROUNDS = 2  # of searching a drought, before the whole trace is searched
# These only steer the search.
FIRM_SHARE, CASCADE_FIRM_SHARE = 0.7, 0.77  # of what the mean inflow gives: a usual firm output
TRUSTED_CHANGE = (0.01, 4)  # the least and most by which one headroom may multiply a guess


def first_guess(network: Network, flows: FloatArray) -> FloatArray:
    if not network.pattern.any():
        raise InputError("The target asks for nothing in these months, so it has no firm output.")
    share = CASCADE_FIRM_SHARE if len(network.names) >= LONG_CASCADE else FIRM_SHARE
    return np.asarray(share * network.sustainable(flows) / network.pattern.mean())


def _an_edge(trials: Trials, tolerance: float, most: FloatArray | float = np.inf) -> FloatArray:
    """For each trace, a draft that holds, just under one that fails; or else its `most`."""
    network = trials.network
    ceiling = np.minimum(np.full(len(trials.flows), network.ceiling(network.pattern)), most)
    guess = np.minimum(first_guess(network, trials.flows), ceiling)
    trials.excuses.find(np.flatnonzero(guess > 0))  # since each will fail at some draft
    if trials.criterion != STRICT or not has_stretches(network):
        return largest_feasible(trials.probe(), guess, ceiling, tolerance)
    whole, found = partial(trials.run, Purpose(searching=True)), np.zeros(len(guess))
    stretches = Stretches(trials)
    # The first run shows the critical drought. The next confirms it, or shows a worse one.
    for _ in range(ROUNDS):
        rows = np.flatnonzero(guess > 0)
        verdicts = whole(rows, guess[rows])
        done = (verdicts["failed"] == 0) & (guess[rows] >= ceiling[rows])
        found[rows[done]] = guess[rows[done]]
        guess[rows] *= ~done * np.clip(1 + verdicts["headroom"], *TRUSTED_CHANGE)
        for own, part in stretches.critical(rows[~done], verdicts[~done]):
            ceiling[own] = largest_feasible(
                among(own, steered(network, part.run)),
                guess[own],
                ceiling[own],
                tolerance,
                trust_estimate=True,
            )
            guess[own] = ceiling[own]
    return found + largest_feasible(steered(network, whole), guess, ceiling, tolerance)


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
    trials: Trials,
    tolerance: float = TOLERANCE,
    holding: FloatArray | float = 0.0,
    failing: FloatArray | float = np.inf,
) -> FloatArray:
    """As `firm_targets`, but infinite for each trace that carries `level`.

    A low percentile needs no more of such a trace than that, and one run shows it of most. Even that
    may be saved by a draft at which each is already known to be `holding`, or `failing`.
    """
    network, criterion, count = trials.network, trials.criterion, len(trials.flows)
    no_gap = has_no_gap_under(network, criterion, level)
    strong = np.full(count, no_gap) & (holding >= level) & (failing > level)
    unknown = np.flatnonzero(~strong & (failing > level))
    strong[unknown] = surely_hold(trials, level, unknown, trials.rough_excess)
    guess = np.minimum(first_guess(network, trials.flows), network.ceiling(network.pattern))
    gives_nothing = ~strong & (level < NEGLIGIBLE * guess)
    if not no_gap and len(to_try := np.flatnonzero(gives_nothing & (failing > level))):
        strong[to_try] = trials.probe()(to_try, np.full(len(to_try), level))[0]
    # Where there is only one edge, a trace's answer is the same to the last bit at any level.
    most = np.inf if gaps_of(network, criterion) == Gaps.NOWHERE else level
    found = _an_edge(trials, tolerance, np.where(strong | gives_nothing, 0.0, most))
    firm = first_failures(trials, found, tolerance, grid_for(network, criterion))
    return np.where(strong | (firm >= level), np.inf, firm)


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
