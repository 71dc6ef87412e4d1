"""Look for drafts that fail, under one that holds.

A larger draft can hold where a smaller one fails: it brings on a cut, or a shutdown, a step sooner,
and that saves more water than it takes. Firm output is the draft at which the first failure comes.

1. A draft that holds even when every cut comes late is safe, and so is every smaller one.
   engine/aims/late_cuts.py shows why.
2. From there up to the draft that was found, a grid of drafts is tried. So is each draft between
   them at which a run's own headroom foretells a failure, since a gap can be very narrow.
3. The edge of the first failure is then found as any other is.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, ratio
from hydrostoch.reservoir.analysis.firm.bracketing import NEGLIGIBLE, Probe, largest_feasible
from hydrostoch.reservoir.analysis.firm.criteria import STRICT, Criterion
from hydrostoch.reservoir.analysis.firm.formula_gaps import formulas_may_hide_failures
from hydrostoch.reservoir.analysis.firm.trials import Trials, among
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.engine.resolved import Asked

OVERSHOOT = 1.25  # times the fall that a headroom calls for: any safe draft will do
LEAST_FALL = 0.005  # share of the draft, in the first attempt at a safe one
STRIDE = 2.0  # each later attempt falls at least so many times as far
FORETOLD = 1.02  # times the headroom, so as to land just past the failure that it foretells
NEAR_CAPACITY = 0.75  # share of the plants' capacity, over which a joint target may have gaps
JOINT_GAPS = 0.96  # share of the draft that was found, under which it has none


class DraftGrid(NamedTuple):
    """How closely the drafts above a safe one are tried."""

    spacing: float  # as a share of the draft that was found
    most: int  # drafts; a wider range is tried more coarsely


GRID = DraftGrid(spacing=0.005, most=16)  # where each run's headroom points to the gap above it
JOINT_GRID = DraftGrid(spacing=0.001, most=40)  # a joint target's gaps are narrow, and not foretold
BLIND_GRID = DraftGrid(
    spacing=0.005, most=100
)  # where failures are allowed, and there is no headroom
RECORD_SPACING = 0.0001  # the same in one record, which can afford far more
RECORD_STEPS = 20_000_000  # of all its nodes and drafts
# A system's step counts as so many, since it is solved again and again:
TRAVEL_COST = 5  # for what to send ahead of a travel time
POWER_COST = 10  # for the heads of a power


class Gaps(Enum):
    """Where a draft may fail although a larger one holds."""

    NOWHERE = "failure grows with the draft"
    NEAR_CAPACITY = "near the capacity of plants that share a target"
    ABOVE_LATE_CUTS = "above the drafts that hold with late cuts"
    ABOVE_NO_FAILURE = "above the drafts that never fail"
    ANYWHERE = "anywhere"
    WHEREVER_FORMULAS_LEAD = "anywhere, and with no headroom to foretell it"


def _cut_by_storage(asked: Asked) -> bool:
    return bool(asked.staged and asked.staged.lines.nodes and np.diff(asked.staged.factors).any())


def _cut_by_bands(asked: Asked) -> bool:
    return any(by.usual < by.lines.heights.shape[1] for by in asked.bands.values())


def _unbounded(network: Network, asked: Asked) -> bool:
    """Whether late cuts may fail to bound what this demand or target does."""
    staged = asked.staged
    rises_as_pools_fall = staged and staged.lines.nodes and (np.diff(staged.factors) > 0).any()
    senior_in_bands = asked.use in network.uses.seniors and _cut_by_bands(asked)
    by_policy = asked.use is network.policy_use
    return bool(asked.own_rules or rises_as_pools_fall or senior_in_bands or by_policy)


def _foresees_late(network: Network) -> bool:
    """Whether a small draft may fail once, when the side inflow that met it first falls short.

    No water is sent ahead for a junior until then (allocation/ahead.py). A larger draft, which
    relies on storage from the start, does not fail in that way.
    """
    waits_a_step = network.reaches["lead"] >= network.steps["seconds"].min()
    uses = network.uses
    return bool(uses.seniors) and any(
        use.is_water and waits_a_step[list(use.places)].any() for use in uses.promised
    )


def gaps_of(network: Network, criterion: Criterion) -> Gaps:
    """From the scheme's rules and its formulas."""
    by_rules = _gaps_by_rules(network, criterion)
    has_other_gaps = by_rules != Gaps.NOWHERE or any(each.bands for each in network.asked)
    if formulas_may_hide_failures(network, not criterion.allows_failure, has_other_gaps):
        return Gaps.WHEREVER_FORMULAS_LEAD
    return by_rules


def _gaps_by_rules(network: Network, criterion: Criterion) -> Gaps:
    """What saves water only after a failure cannot hide the first."""
    lenient, every = criterion.allows_failure, network.asked
    shuts_down = any(each.use.shuts_down and (lenient or not each.use.promised) for each in every)
    if network.policy_use in network.uses.promised:  # then the draft does not change the release
        return Gaps.ABOVE_NO_FAILURE if lenient and shuts_down else Gaps.NOWHERE
    if _foresees_late(network) or any(_unbounded(network, each) for each in every):
        return Gaps.ANYWHERE
    promised_in_bands = any(each.use.promised and _cut_by_bands(each) for each in every)
    # A shutdown loses more in a failed step than a late cut does, though it fails no more often.
    by_volume = criterion.standard.measure == "volumetric"
    if lenient and (promised_in_bands or (shuts_down and by_volume)):
        return Gaps.ABOVE_NO_FAILURE
    raised = any(by.usual for each in every for by in each.bands.values())
    others_in_bands = any(each.bands and not each.use.promised for each in every)
    if shuts_down or raised or others_in_bands or any(map(_cut_by_storage, every)):
        return Gaps.ABOVE_LATE_CUTS
    shared = len(network.names) > 1 and network.joint and not network.supply
    return Gaps.NEAR_CAPACITY if shared else Gaps.NOWHERE


def _cost_of_a_run(network: Network) -> int:
    """In the terms of `RECORD_STEPS`."""
    cost = len(network.steps) * len(network.names)
    if network.reaches["delay"].any():
        cost *= TRAVEL_COST
    if len(network.names) > 1 and not all(use.is_water for use in network.uses.all):
        cost *= POWER_COST
    return cost


def grid_for(network: Network, criterion: Criterion, one_record: bool = False) -> DraftGrid:
    gaps = gaps_of(network, criterion)
    if criterion == STRICT and gaps != Gaps.WHEREVER_FORMULAS_LEAD:
        return JOINT_GRID if gaps == Gaps.NEAR_CAPACITY else GRID
    affordable = RECORD_STEPS // _cost_of_a_run(network)
    return DraftGrid(RECORD_SPACING, max(affordable, BLIND_GRID.most)) if one_record else BLIND_GRID


def _bounding(trials: Trials, excess: float = 0.0) -> Probe:
    """A probe whose passes vouch for every smaller draft, where `gaps_of` says that there is one."""
    gaps = gaps_of(trials.network, trials.criterion)
    if gaps == Gaps.ABOVE_NO_FAILURE:
        trials = Trials(trials.network, trials.flows)
    return trials.probe(late_cuts=gaps not in (Gaps.NOWHERE, Gaps.NEAR_CAPACITY), excess=excess)


def _has_no_bound(trials: Trials) -> bool:
    gaps, criterion = gaps_of(trials.network, trials.criterion), trials.criterion
    # Never failing says nothing of how often a stage is reached.
    by_stage = gaps == Gaps.ABOVE_NO_FAILURE and criterion.standard.stage is not None
    return gaps in (Gaps.ANYWHERE, Gaps.WHEREVER_FORMULAS_LEAD) or by_stage


def has_no_gap_under(network: Network, criterion: Criterion, draft: float) -> bool:
    """Whether a trace that holds at `draft`, or at any more, holds at every smaller one."""
    gaps = gaps_of(network, criterion)
    if gaps == Gaps.NEAR_CAPACITY:
        return draft <= NEAR_CAPACITY * network.ceiling(network.pattern)
    return gaps == Gaps.NOWHERE


def surely_hold(
    trials: Trials, draft: float, rows: IntArray | None = None, excess: float = 0.0
) -> BoolArray:
    """The traces, or those of `rows`, in which one run shows that `draft` and every smaller one hold.

    An `excess` makes the run quicker, and may leave in doubt a trace that only just holds.
    """
    network, criterion = trials.network, trials.criterion
    rows = trials.rows if rows is None else rows
    near_capacity = gaps_of(network, criterion) == Gaps.NEAR_CAPACITY
    doubtful = near_capacity and not has_no_gap_under(network, criterion, draft)
    if doubtful or _has_no_bound(trials) or not len(rows):
        return np.zeros(len(rows), dtype=bool)
    return _bounding(trials, excess)(rows, np.full(len(rows), draft))[0]


def hold_throughout(trials: Trials, draft: float, grid: DraftGrid) -> BoolArray:
    """The traces in which `draft` holds, and every smaller one that is tried."""
    holds, _ = trials.probe()(trials.rows, np.full(len(trials.flows), draft))
    found = np.where(holds, draft, 0.0)
    return np.asarray(first_failures(trials, found, grid.spacing, grid) == draft)


def _safe_drafts(trials: Trials, found: FloatArray) -> FloatArray:
    """For each trace, a draft with no gap under it."""
    network = trials.network
    gaps = gaps_of(network, trials.criterion)
    if gaps == Gaps.NOWHERE:
        return found
    if gaps == Gaps.NEAR_CAPACITY:
        near_capacity = found > NEAR_CAPACITY * network.ceiling(network.pattern)
        return np.where(near_capacity, JOINT_GAPS * found, found)
    if _has_no_bound(trials):
        return np.zeros(len(found))
    probe, safe, fall = _bounding(trials), found.copy(), np.zeros(len(found))
    rows = np.flatnonzero(found > 0)
    while len(rows):
        holds, headroom = probe(rows, safe[rows])
        rows, foretold = rows[~holds], fall[rows[~holds]] - OVERSHOOT * headroom[~holds]
        fall[rows] = np.fmax(foretold, np.maximum(STRIDE * fall[rows], LEAST_FALL))
        safe[rows] = found[rows] * np.maximum(1 - fall[rows], 0)
        rows = rows[safe[rows] > 0]
    return safe


def _drafts(safe: FloatArray, found: FloatArray, width: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each trace's drafts from `safe` up to, but without, `found`: as traces, and drafts."""
    counts = np.ceil(ratio(found - safe, width) - 1e-9)
    rows = np.repeat(np.arange(len(found)), counts.astype(np.int64))
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return rows, np.maximum(safe[rows] + place * width[rows], NEGLIGIBLE * found[rows])


def first_failures(
    trials: Trials, found: FloatArray, tolerance: float, grid: DraftGrid
) -> FloatArray:
    """Lower each draft that was `found` to hold, to just under the first that fails."""
    safe = _safe_drafts(trials, found)
    width = np.maximum(grid.spacing * found, (found - safe) / grid.most)
    rows, drafts = _drafts(safe, found, width)
    if not len(rows):
        return found
    probe = trials.probe()
    holds, headroom = probe(rows, drafts)
    failing = np.full(len(found), np.inf)  # the least draft that is known to fail
    np.minimum.at(failing, rows[~holds], drafts[~holds])

    foretold = drafts * (1 + FORETOLD * headroom + tolerance)
    next_tried = np.minimum(drafts + width[rows], np.minimum(found, failing)[rows])
    to_try = np.flatnonzero(holds & (foretold < next_tried))
    fails = to_try[~probe(rows[to_try], foretold[to_try])[0]]
    np.minimum.at(failing, rows[fails], foretold[fails])

    holding = np.zeros(len(found))  # the greatest that holds under that
    under = holds & (drafts < failing[rows])
    np.maximum.at(holding, rows[under], drafts[under])
    lowered, firm = np.flatnonzero(np.isfinite(failing)), found.copy()
    firm[lowered] = edge_between(
        among(lowered, probe), holding[lowered], failing[lowered], tolerance
    )
    return firm


def edge_between(
    probe: Probe, holding: FloatArray, failing: FloatArray, tolerance: float
) -> FloatArray:
    """Start from the draft that holds, so that its headroom leads to the first failure."""
    guess = np.where(holding > 0, holding, failing / 2)
    return largest_feasible(probe, guess, failing, tolerance)
