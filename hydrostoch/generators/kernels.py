"""The compiled loops of the generators. Parameters are indexed (set, calendar month, ...)."""

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.compiled import kernel

LEAST_EXPECTED = 0.05  # of the mean flow: a lognormal needs a mean above zero, even after a drought


@kernel
def markov(
    noise: FloatArray,
    start: FloatArray,
    memory: FloatArray,
    mixing: FloatArray,
    sets: IntArray,
    first_month: int,
) -> FloatArray:
    """z(t) = memory z(t-1) + mixing e(t), as (trace, month, site).

    `noise` is (1 + month, trace, site). Its first row gives z before the start, through `start`.
    """
    months, traces, sites = noise.shape[0] - 1, noise.shape[1], noise.shape[2]
    z = np.empty((traces, months, sites))
    lasts = np.zeros((traces, sites))
    for k, i, j in np.ndindex(traces, sites, sites):
        lasts[k, i] += start[sets[k], (first_month + 11) % 12, i, j] * noise[0, k, j]
    if sites == 1:  # the usual case: stepping the traces together lets their arithmetic overlap
        for t in range(months):
            now = np.uint64((first_month + t) % 12)
            for k in range(traces):
                own = np.uint64(sets[k])
                value = (
                    memory[own, now, 0, 0] * lasts[k, 0]
                    + mixing[own, now, 0, 0] * noise[t + 1, k, 0]
                )
                z[k, t, 0] = lasts[k, 0] = value
        return z
    for k in range(traces):
        p, month, last = sets[k], first_month, lasts[k]
        for t in range(months):
            for i in range(sites):
                value = 0.0
                for j in range(sites):
                    value += memory[p, month, i, j] * last[j]
                    value += mixing[p, month, i, j] * noise[t + 1, k, j]
                z[k, t, i] = value
            for i in range(sites):
                last[i] = z[k, t, i]
            month = month + 1 if month < 11 else 0
    return z


@kernel
def add_autoregression(
    z: FloatArray,
    noise: FloatArray,
    column: int,
    start: FloatArray,
    memory: FloatArray,
    second: FloatArray,
    mixing: FloatArray,
    sets: IntArray,
    first_month: int,
) -> None:
    """Add x(t) = x(t-1) memory + x(t-2) second + e(t) mixing to `z[trace, month, site]`.

    e is `noise[1 + warm-up + month, trace, column:]`. Its first row starts x, through `start`.
    """
    traces, months, sites = z.shape
    warm_up = len(noise) - 1 - months
    first = (first_month - warm_up) % 12
    last = np.zeros((traces, sites))
    for k, j, i in np.ndindex(traces, sites, sites):
        last[k, i] += noise[0, k, column + j] * start[sets[k], (first + 11) % 12, j, i]
    before, now = last.copy(), np.empty(sites)
    if sites == 1:  # the usual case: stepping the traces together lets their arithmetic overlap
        for t in range(warm_up + months):
            month, row, fresh = np.uint64((first + t) % 12), max(t - warm_up, 0), noise[t + 1]
            counts = 1.0 if t >= warm_up else 0.0
            for k in range(traces):
                own = np.uint64(sets[k])
                value = (
                    last[k, 0] * memory[own, month, 0, 0]
                    + before[k, 0] * second[own, month, 0, 0]
                    + fresh[k, column] * mixing[own, month, 0, 0]
                )
                before[k, 0], last[k, 0] = last[k, 0], value
                z[k, row, 0] += counts * value
        return
    for k in range(traces):  # one at a time, so that its matrices stay in the processor's cache
        own = np.uint64(sets[k])
        for t in range(warm_up + months):
            month = np.uint64((first + t) % 12)
            for i in range(sites):
                now[i] = 0.0
            for j in range(sites):
                a, b, e = last[k, j], before[k, j], noise[t + 1, k, column + j]
                for i in range(sites):
                    now[i] += (
                        a * memory[own, month, j, i]
                        + b * second[own, month, j, i]
                        + e * mixing[own, month, j, i]
                    )
            for i in range(sites):
                before[k, i], last[k, i] = last[k, i], now[i]
            for i in range(sites if t >= warm_up else 0):
                z[k, t - warm_up, i] += now[i]


@kernel
def distort(
    z: FloatArray,
    mean: FloatArray,
    spread: FloatArray,
    drought: FloatArray,
    deepest: float,
    first_month: int,
) -> None:
    """Turn z into y + drought clip(y, deepest, 0), with y = mean + spread z.

    The three arrays are (trace, calendar month, site).
    """
    for k in range(z.shape[0]):
        for i in range(z.shape[2]):
            month = first_month
            for t in range(z.shape[1]):
                y = mean[k, month, i] + spread[k, month, i] * z[k, t, i]
                z[k, t, i] = y + drought[k, month, i] * min(max(y, deepest), 0.0)
                month = month + 1 if month < 11 else 0


@kernel
def rescale(
    z: FloatArray, centre: FloatArray, spread: FloatArray, sets: IntArray, first_month: int
) -> FloatArray:
    """centre + spread z, in place."""
    for k in range(z.shape[0]):
        for i in range(z.shape[2]):
            for place in range(12):
                month = (first_month + place) % 12
                a, b, own = centre[sets[k], month, i], spread[sets[k], month, i], z[k, place::12, i]
                for year in range(len(own)):
                    own[year] = a + b * own[year]
    return z


@kernel
def clip_into(
    out: FloatArray, tally: FloatArray, flows: FloatArray, floor: FloatArray, first_month: int
) -> None:
    """Copy `flows`, raised to `floor`. `tally[trace]` gets (flows clipped, added, total)."""
    for k in range(out.shape[0]):
        clipped, added, total = 0, 0.0, 0.0
        for i in range(out.shape[2]):
            month = first_month
            for t in range(out.shape[1]):
                flow = flows[k, t, i]
                kept = max(flow, floor[month, i])
                out[k, t, i] = kept
                clipped += kept > flow
                added += kept - flow
                total += kept
                month = month + 1 if month < 11 else 0
        tally[k, 0], tally[k, 1], tally[k, 2] = clipped, added, total


@kernel
def look_up(z: FloatArray, table: FloatArray, reach: float, first_month: int) -> FloatArray:
    """Flows for scores, in place. `table[month, site]` spans scores from -reach to reach."""
    last = table.shape[2] - 1
    per_score = last / (2 * reach)
    for k in range(z.shape[0]):
        for i in range(z.shape[2]):
            month = first_month
            for t in range(z.shape[1]):
                place = min(max((z[k, t, i] + reach) * per_score, 0.0), last - 1e-9)
                row = np.uint32(place)  # unsigned, or each index would be tested for its sign
                low, high = table[month, i, row], table[month, i, row + np.uint32(1)]
                z[k, t, i] = max(low + (place - row) * (high - low), table[month, i, 0])
                month = month + 1 if month < 11 else 0
    return z


@kernel
def autoregress(
    noise: FloatArray,
    weights: FloatArray,
    noise_sd: FloatArray,
    headroom: FloatArray,
    sets: IntArray,
    first_month: int,
) -> FloatArray:
    """z(t) = sum weights[lag] z(t - 1 - lag) + e(t), for correlated normal `noise[trace, t, site]`.

    Where `headroom` (mean / sd) is positive, e is the lognormal that keeps the flow above zero.
    With m the expected flow in sds, it has log variance ln(1 + noise_sd^2 / m^2).
    """
    z = np.zeros_like(noise)
    for k in range(z.shape[0]):
        for i in range(z.shape[2]):
            p, month = sets[k], first_month
            for t in range(z.shape[1]):
                expected = 0.0
                for lag in range(min(t, weights.shape[3])):
                    expected += weights[p, month, i, lag] * z[k, t - 1 - lag, i]
                sd, room = noise_sd[p, month, i], headroom[p, month, i]
                if room > 0:
                    mean = max(expected + room, LEAST_EXPECTED * room)
                    variance = np.log1p((sd / mean) ** 2)
                    z[k, t, i] = (
                        mean * np.exp(np.sqrt(variance) * noise[k, t, i] - variance / 2) - room
                    )
                else:
                    z[k, t, i] = expected + sd * noise[k, t, i]
                month = month + 1 if month < 11 else 0
    return z
