"""Find the largest target that each trace can carry."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray, ratio
from hydrostoch.errors import InputError, one_of, share
from hydrostoch.reservoir.analysis.firm.droughts import Stretches, has_stretches
from hydrostoch.reservoir.analysis.simulating.performance import chances_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.assembly.simulator import Simulator
from hydrostoch.reservoir.engine.network import Network

TOLERANCE = 1e-5
ROUNDS = 2  # of searching a drought, before the whole trace is searched
MOST_STALLS = 4
SUNK = 0.05  # of the first guess
LONG_CASCADE = 6  # so many lose more to tailwater and spill than their headroom allows for

Measure = Literal["time", "annual", "volumetric"]
Test = Callable[[RecordArray], BoolArray]
Probe = Callable[[IntArray, FloatArray], tuple[BoolArray, FloatArray]]


def largest_feasible(
    probe: Probe,
    guess: FloatArray,
    ceiling: FloatArray | float = np.inf,
    tolerance: float = TOLERANCE,
    presuming: bool = False,
) -> FloatArray:
    """For each case, a feasible value within a relative `tolerance` of an infeasible one.

    `probe(cases, values)` says which are feasible, and estimates by what share each could rise
    (NaN if it cannot tell). The estimates only steer; the answer rests on the bracket.
    A caller that checks the answers anyway saves a probe by `presuming` the last estimate right.
    """
    answer = np.zeros(len(guess))
    cases = np.flatnonzero(guess > 0).astype(np.int64)
    ceilings = np.broadcast_to(ceiling, len(guess))
    x = np.minimum(guess, ceilings)[cases]
    negligible = 1e-9 * x
    low, high = np.zeros(len(x)), np.full(len(x), np.inf)
    last_x = last_step = high_step = np.full(len(x), np.nan)
    moves = np.full((2, len(x)), np.inf)  # the last two
    stalls = np.zeros(len(x), dtype=int)
    for _ in range(200):
        if not len(cases):
            break
        feasible, headroom = probe(cases, x)
        # The estimates are out by a factor, which two of them show: roughly, if they lie far apart.
        # The factor differs on the two sides of the answer, so two failures show it best.
        step, alike = x * headroom, ~feasible & (high - x < 1e-2 * x)
        last_x, last_step = np.where(alike, high, last_x), np.where(alike, high_step, last_step)
        factor = ratio(x - last_x, last_step - step, 1.0)
        factor = np.where(factor > 0, np.clip(factor, 0.1, 10), 1)
        aim = x + step * np.where(alike | (np.abs(x - last_x) < 3e-3 * x), factor, np.sqrt(factor))
        low, high = np.where(feasible, x, low), np.where(feasible, high, x)
        last_x, last_step, high_step = x, step, np.where(feasible, high_step, step)
        # Aim a hair off, to land on the side that is wanted. When close, step just across instead.
        over_low = low * (1 + 0.98 * tolerance)
        across = np.where(feasible, over_low, x * (1 - 0.98 * tolerance))
        close = np.abs(aim - x) < 0.9 * tolerance * x
        answer[cases] = low = np.where(presuming & close & ~feasible, np.maximum(across, low), low)
        aim = np.where(close, across, aim * (1 + tolerance * (0.4 if presuming else -0.05)))
        aim = np.where(~feasible & (aim > low - (high - low) / 10), np.maximum(aim, over_low), aim)
        aim = np.maximum(aim, negligible / 2)
        # As in Brent's method, moves must keep shrinking. If not, stride out or halve the bracket;
        # and after a few such moves, do only that.
        inside, move = (aim > low) & (aim < high), np.abs(aim - x)
        shrinking = move < 0.5 * moves[0]
        gaining = (shrinking | (move < tolerance * x)) & (stalls < MOST_STALLS)
        stalls += ~shrinking
        half = np.where(np.isinf(high), x, (high - low) / 2)
        stride = np.minimum(4 * np.maximum(np.where(inside, move, half), moves[1]), half)
        aim = np.where(inside & gaining, aim, x + np.where(feasible, stride, -stride))
        # Where the estimates fail or sink, and nothing is feasible yet, see whether anything is.
        hopeless = (stalls >= MOST_STALLS) | (x < SUNK * guess[cases])
        aim = np.where((low == 0) & hopeless, negligible / 2, aim)
        x, moves = np.minimum(aim, ceilings[cases]), np.array([moves[1], np.abs(aim - x)])
        going = (high - low > tolerance * low) & (high > negligible) & (low < ceilings[cases])
        cases, x, low, high, negligible = (v[going] for v in (cases, x, low, high, negligible))
        last_x, last_step, high_step = last_x[going], last_step[going], high_step[going]
        moves, stalls = moves[:, going], stalls[going]
    return answer


def reliable(
    demand: FloatArray, time: Timeline, reliability: float, measure: Measure
) -> Test | None:
    """A test of totals for a reliability, given each month's `demand`; None if none may fail."""
    allowed = 1 - share("reliability", reliability)
    one_of("measure", measure, ("time", "annual", "volumetric"))
    if allowed == 1:
        raise InputError("reliability must be above 0: at 0, any target would do.")

    def test(totals: RecordArray) -> BoolArray:
        if measure == "volumetric":
            return np.asarray(totals["shortfall"] <= allowed * totals["demanded"])
        months, years = chances_of(totals, demand, time)
        failed, chances = (
            ("failed_months", months) if measure == "time" else ("failed_years", years)
        )
        return np.asarray(totals[failed] <= allowed * chances + 1e-9)

    return test if allowed else None


def ending_with(storage: float) -> Test:
    """A test of totals for no failure, and at least `storage` (m3) at the end."""

    def test(totals: RecordArray) -> BoolArray:
        return np.asarray((totals["failed_months"] == 0) & (totals["end"] >= storage * (1 - 1e-12)))

    return test


@dataclass(frozen=True, eq=False)
class Seniors:
    """The demands that rank above what is promised."""

    columns: list[int]  # of the totals
    failures: IntArray  # (trace, senior): the months in which they fail even with nothing promised

    @classmethod
    def of(cls, network: Network, flows: FloatArray) -> "Seniors":
        columns = [network.of(use).column for use in network.uses.seniors]
        if not columns:
            return cls(columns, np.zeros((len(flows), 0), np.int64))
        return cls(
            columns,
            network.run(flows, network.pattern, np.zeros(len(flows)))["failed_months"][:, columns],
        )

    def unharmed(self, totals: RecordArray, rows: IntArray | slice = slice(None)) -> BoolArray:
        return np.asarray(
            (totals["failed_months"][:, self.columns] <= self.failures[rows]).all(axis=1)
        )


def _tested(
    network: Network, flows: FloatArray, pattern: FloatArray, test: Test, seniors: Seniors | None
) -> Probe:
    """Whole runs, which give no hint of the answer."""
    simulator = network.simulator(flows, pattern)

    def probe(rows: IntArray, scales: FloatArray) -> tuple[BoolArray, FloatArray]:
        totals = simulator.run(rows, scales)
        unharmed = seniors.unharmed(totals, rows) if seniors else True
        return test(totals[:, 0]) & unharmed, np.full(len(rows), np.nan)

    return probe


def _steered(simulator: Simulator, rows: IntArray) -> Probe:
    """Quick runs of these `rows`, which estimate their headroom."""

    def probe(cases: IntArray, scales: FloatArray) -> tuple[BoolArray, FloatArray]:
        totals = simulator.run(rows[cases], scales)[:, 0]
        feasible, headroom = totals["failed_months"] == 0, totals["headroom"]
        if len(simulator.river.names) >= LONG_CASCADE:
            headroom = headroom * np.where(feasible, 0.8, 0.9)
        return feasible, headroom

    return probe


def _steered_search(
    network: Network, flows: FloatArray, pattern: FloatArray, tolerance: float, strict: FloatArray,
    guess: FloatArray,
) -> FloatArray:  # fmt: skip
    """A senior is overlooked in the traces where `strict[senior, trace]` is zero."""
    ceiling = np.full(len(flows), network.ceiling(pattern))
    whole = network.simulator(flows, pattern, tolerance / 20, strict)
    guess, found = np.minimum(guess, ceiling), np.zeros(len(flows))
    stretches = Stretches(network, flows, pattern, strict)
    # The first run shows the critical drought. The next confirms it, or shows a worse one.
    for _ in range(ROUNDS if has_stretches(network, pattern) else 0):
        rows = np.flatnonzero(guess > 0)
        totals = whole.run(rows, guess[rows])[:, 0]
        done = (totals["failed_months"] == 0) & (guess[rows] >= ceiling[rows])
        found[rows[done]] = guess[rows[done]]
        guess[rows] *= ~done * np.clip(1 + totals["headroom"], 0.01, 4)
        for own, part in stretches.critical(rows[~done], totals[~done]):
            probe = _steered(part, own)
            ceiling[own] = largest_feasible(
                probe, guess[own], ceiling[own], tolerance, presuming=True
            )
            guess[own] = ceiling[own]
    return found + largest_feasible(
        _steered(whole, np.arange(len(flows))), guess, ceiling, tolerance
    )


def _first_guess(network: Network, flows: FloatArray, pattern: FloatArray) -> FloatArray:
    if not pattern.any():
        raise InputError("The target asks for nothing in these months, so it has no firm output.")
    share = 0.77 if len(network.names) >= LONG_CASCADE else 0.7
    return np.asarray(share * network.sustainable(flows) / pattern.mean())


def firm_targets(
    network: Network,
    flows: FloatArray,
    pattern: FloatArray,
    tolerance: float = TOLERANCE,
    test: Test | None = None,
) -> FloatArray:
    """The largest multiple of `pattern` at which each trace has no failure, or passes `test`.

    No demand that ranks above it may fail in more months than it would anyway.
    """
    guess, ceiling = _first_guess(network, flows, pattern), network.ceiling(pattern)
    seniors = Seniors.of(network, flows)
    if test:
        return largest_feasible(
            _tested(network, flows, pattern, test, seniors), guess, ceiling, tolerance
        )
    strict = np.ascontiguousarray(seniors.failures.T == 0, dtype=float)
    found = _steered_search(network, flows, pattern, tolerance, strict, guess)
    if len(doubtful := np.flatnonzero(seniors.failures.any(axis=1) & (found > 0))):
        probe, guess = _tested(network, flows, pattern, ending_with(0.0), seniors), 0 * guess
        guess[doubtful] = found[doubtful] / 2 * ~probe(doubtful, found[doubtful])[0]
        found = np.where(guess > 0, largest_feasible(probe, guess, ceiling, tolerance), found)
    return found


def reliable_targets(
    network: Network,
    flows: FloatArray,
    pattern: FloatArray,
    tolerance: float,
    test: Test | None,
    resolution: float,
) -> FloatArray:
    """The largest multiple of `pattern` under which every smaller one passes `test` too.

    A range of failing targets may be missed if it is relatively narrower than `resolution`.
    """
    if test is None:
        return firm_targets(network, flows, pattern, tolerance)
    # Where the target may fail, the pools may empty, and so the demands above it may fail too.
    probe = _tested(network, flows, pattern, test, None)
    guess = _first_guess(network, flows, pattern)
    found = largest_feasible(probe, guess, network.ceiling(pattern), tolerance)
    if network.monotone:
        return found
    # A month that is shut down saves water, so a higher target can pass where a lower one fails.
    # Two targets that fail in the same months vouch for all between them; other gaps are halved.
    rows, low = np.arange(len(flows)), firm_targets(network, flows, pattern, tolerance)
    high, low = found.copy(), np.minimum(low, found)
    low_months, high_months = (_failures(network.totals(flows, pattern, x)) for x in (low, high))
    failing = np.full(len(flows), np.inf)  # the least target that is known to fail
    while len(rows):
        middle = (low + high) / 2
        totals = network.totals(flows, pattern, middle, rows)
        np.minimum.at(failing, rows, np.where(test(totals), np.inf, middle))
        rows, low, high = np.r_[rows, rows], np.r_[low, middle], np.r_[middle, high]
        months = _failures(totals)
        low_months, high_months = np.r_[low_months, months], np.r_[months, high_months]
        going = (low < failing[rows]) & (low_months != high_months)
        ends_failing = high == failing[rows]
        width = np.where(ends_failing, tolerance, resolution) * np.maximum(low, 1e-6 * found[rows])
        narrow = high - low <= width
        last = going & narrow & ends_failing
        np.minimum.at(found, rows[last], low[last])
        going &= ~narrow
        rows, low, high, low_months, high_months = (
            values[going] for values in (rows, low, high, low_months, high_months)
        )
    return found


def _failures(totals: RecordArray) -> IntArray:
    """A number for each trace that changes when its failed months do."""
    counts = ("failed_years", "events", "longest", "last_failed")
    columns = np.column_stack([totals["by_month"], *(totals[name] for name in counts)])
    return np.asarray(columns @ 7919 ** np.arange(columns.shape[1]))  # a hash: it may overflow
