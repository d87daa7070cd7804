"""The forward sweep over blocks, for four candidate tunings at a time.

A filter step is a chain of divisions that each wait for the last, so four filters in lanes take no longer
than one. The state is the p levels, then those slopes that can move under any of the four: N in all.
A belief is one matrix: N rows of U, then the mean, then D. The steps are those of `core.ud`.
"""

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.lanes import (
    WIDTH,
    Lanes,
    any_above,
    empty,
    fma,
    lane,
    log,
    where_above,
    with_lane,
)
from driftline.estimators.compiling.sizes import ANY_SIZE, COUNT_FROM, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.core.ud import NEGLIGIBLE
from driftline.estimators.tuning.constants import HOPELESS, OUTLYING, TAIL

WALK, BEND, SLOPE, RENEWAL, INFLATION = range(5)
_UNHEARD = 2.0**900
"""The variance of a row without weight. As a power of two, it leaves the belief exactly as it is."""
_LARGE = 1e100

Start = tuple[float, Floats, Floats, Floats]
"""A prior's age, mean, U and D."""
Columns = tuple[Floats, Floats, Floats, Floats]
"""The blocks' ages, rows, values and precision."""


@kernel
def filter_blocks(
    candidates: tuple[Floats, Mask],
    changes: Floats,
    start: Start,
    blocks: Columns,
    given: Floats,
    noting: bool,
) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
    """Each candidate's negative log-likelihood. If `noting`, the first one's weights, gains and belief.

    A candidate is a `Rates.point` and a choice among the `changes`; a single row of either serves all.
    Unless the blocks' weights are `given`, one far off its prediction costs only the logarithm of its
    distance and gets less weight, so a foggy day neither moves the estimate much nor passes for drift.
    """
    (points, active), p = candidates, blocks[2].shape[1]
    count, k = max(len(points), len(active)), len(blocks[0]) if noting else 0
    costs, notes = np.empty(count), (np.empty(k), np.zeros((k, p, 2 * p + 2)))
    final, kept = np.zeros((2 * p + 2, 2 * p)), np.empty(2 * p, np.int64)
    for first in range(0, count, WIDTH):
        some, own = points[min(first, len(points) - 1) :], (changes, active[min(first, len(active) - 1) :])
        n = _moving(some, own, start[3], kept)
        belief, saved, rates, work = empty(n + 2, n), empty(n + 2, n), empty(INFLATION + 1, p), empty(1, n)
        _begin(some, start, kept, rates, belief)
        cost = _sweep((belief, saved, rates, work[0]), start[0], kept, own, blocks, given, notes)
        for c in range(first, min(first + WIDTH, count)):
            costs[c] = lane(cost, c - first) if abs(lane(cost, c - first)) < np.inf else np.inf
        for a in range(n + 2 if noting else 0):
            for b in range(n):
                final[kept[a] if a < n else 2 * p + a - n, kept[b]] = lane(belief[a, b], 0)
    for a in range(2 * p):
        final[a, a] = 1.0
    return costs, (notes[0], notes[1], final)


@part
def _moving(points: Floats, changes: tuple[Floats, Mask], variances: Floats, kept: Integers) -> int:
    """List the states that the first four candidates need, and return how many."""
    (table, active), p, n = changes, len(kept) // 2, 0
    for a in range(2 * p):
        moves = a < p or variances[a] > 0
        for c in range(WIDTH):
            if c < len(points):
                moves |= points[c, a] != 0 or points[c, p + a] != 0
            for i in range(len(table) if c < len(active) else 0):
                moves |= active[c, i] and table[i, 3] != 0 and table[i, 1] == a - p
        kept[n] = a
        n += moves
    short_loops(ANY_SIZE)
    return n


@part
def _begin(candidates: Floats, start: Start, kept: Integers, rates: Lanes, belief: Lanes) -> None:
    """Spare lanes repeat the first candidate. The last two of a point get a row of `rates` each."""
    _, mean, U, D = start
    n, p = belief.shape[1], rates.shape[1]
    for at in range(3 * p + 2):
        kind, j = (at // p, at % p) if at < 3 * p else (at - 3 * p + RENEWAL, 0)
        rates[kind, j] = candidates[0, at]
        for c in range(1, min(WIDTH, len(candidates))):
            rates[kind, j] = with_lane(rates[kind, j], c, candidates[c, at])
    for a in range(n):
        belief[n, a], belief[n + 1, a] = mean[kept[a]], D[kept[a]]
        if a >= p:
            belief[n + 1, a] += rates[SLOPE, kept[a] - p]
        for b in range(n):
            belief[a, b] = U[kept[a], kept[b]]
    short_loops(ANY_SIZE)


@part
def _sweep(
    memory: tuple[Lanes, Lanes, Lanes, Lanes],
    time: float,
    kept: Integers,
    changes: tuple[Floats, Mask],
    blocks: Columns,
    given: Floats,
    notes: tuple[Floats, Floats],
) -> Lanes:
    belief, saved, rates, work = memory
    times, rows, values, precision = blocks
    weights, gains = notes
    n, p, inflation, upcoming = belief.shape[1], values.shape[1], rates[INFLATION, 0], COUNT_FROM
    cost: Lanes = 0.0
    determinant: Lanes = 1.0
    for k in range(len(times)):
        first = upcoming
        while upcoming < len(changes[0]) and changes[0][upcoming, 0] <= k:
            upcoming += 1
        _drift(belief, times[k] - time, kept, rates, changes, (first, upcoming), work)
        time, is_noted = times[k], k < len(weights)
        _copy(belief, saved)
        choosing, is_retry = not len(given), False
        weight: Lanes = 1.0 if choosing else given[k]
        while True:
            distance: Lanes = 0.0
            count = 0
            for i in range(p):
                if is_noted:
                    gains[k, i, 2 * p + 1] = 0.0
                if not any_above(precision[k, i] * weight, 0.0):
                    continue
                own = inflation / (precision[k, i] * weight)
                own = where_above(own, _UNHEARD, _UNHEARD, own)
                innovation, variance, inverse = _measure(belief, rows[k, i], i, values[k, i], own, work)
                distance, count = fma(innovation * innovation, inverse, distance), count + 1
                if is_noted:
                    for a in range(n):
                        gains[k, i, kept[a]] = lane(work[a] * inverse, 0)
                    gains[k, i, 2 * p], gains[k, i, 2 * p + 1] = lane(innovation, 0), lane(inverse, 0)
                if not is_retry:
                    determinant *= precision[k, i] * variance
                    if any_above(determinant, _LARGE):
                        cost += where_above(determinant, _LARGE, log(determinant), 0.0)
                        determinant = where_above(determinant, _LARGE, 1.0, determinant)
            if is_retry:
                break
            usual = OUTLYING[0] + OUTLYING[1] * count
            if not (choosing and any_above(distance, usual)):
                cost += distance
                break
            cost += where_above(distance, usual, usual + (count + TAIL) * log(distance / usual), distance)
            weight = where_above(distance, usual, usual / distance, 1.0)
            weight, is_retry = where_above(distance, HOPELESS * usual, 0.0, weight), True
            _copy(saved, belief)
        if is_noted:
            weights[k] = lane(weight, 0)
    short_loops(ANY_SIZE)
    return 0.5 * (cost + log(determinant))


@part
def _copy(source: Lanes, target: Lanes) -> None:
    n = source.shape[1]
    for b in range(n):
        target[n, b], target[n + 1, b] = source[n, b], source[n + 1, b]
        for a in range(b):
            target[a, b] = source[a, b]
    short_loops(ANY_SIZE)


@part
def _drift(
    belief: Lanes,
    dt: float,
    kept: Integers,
    rates: Lanes,
    changes: tuple[Floats, Mask],
    span: tuple[int, int],
    direction: Lanes,
) -> None:
    """Move on by `dt`, over the `span` of changes."""
    (table, active), n, p = changes, belief.shape[1], rates.shape[1]
    for a in range(p, n):
        j = kept[a] - p
        belief[n, j] = fma(dt, belief[n, a], belief[n, j])
        for b in range(a, n):
            belief[j, b] = fma(dt, belief[a, b], belief[j, b])
    # The noise comes in independent parts: in a level, or in a slope that the level follows for some time.
    for c in range(span[0] - 1, span[1]):
        for a in range(n):
            j, followed = a if a < p else kept[a] - p, dt / 2
            if c < span[0]:
                variance = rates[BEND, j] * dt
                if a < p:
                    variance = rates[WALK, j] * dt + variance * (dt * dt / 12)
            elif table[c, 1] == j and table[c, 2] > 0 and not (table[c, 3] and a < p):
                followed = table[c, 4]
                variance = rates[RENEWAL, 0] * rates[SLOPE, j]
                if table[c, 3] or a < p:
                    variance = table[c, 2]
                for each in range(WIDTH):
                    if not active[each if each < len(active) else 0, c]:
                        variance = with_lane(variance, each, 0.0)
            else:
                continue
            if any_above(variance, 0.0):
                for b in range(a):
                    direction[b] = 0.0
                direction[j] = followed
                direction[a] = 1.0
                _absorb(belief, direction, a, variance)
    short_loops(ANY_SIZE)


@part
def _absorb(belief: Lanes, a: Lanes, last: int, variance: Lanes) -> None:
    D = belief[belief.shape[1] + 1]
    for j in range(last, -1, -1):
        s, old = a[j], D[j]
        grown = fma(variance, s * s, old)
        felt = where_above(variance, 0.0, grown, 0.0)
        inverse = 1.0 / grown
        b = where_above(felt, NEGLIGIBLE, variance * s * inverse, 0.0)
        keep = where_above(felt, NEGLIGIBLE, old * inverse, 1.0)
        variance, D[j] = variance * keep, where_above(felt, NEGLIGIBLE, grown, old)
        for i in range(j):
            u = belief[i, j]
            belief[i, j] = fma(b, a[i], keep * u)
            a[i] = fma(0.0 - s, u, a[i])
    short_loops(ANY_SIZE)


@part
def _measure(
    belief: Lanes, h: Floats, first: int, y: float, variance: Lanes, gain: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Take in a row that is zero before `first`. Returns the innovation, its variance and its precision."""
    n, p = belief.shape[1], len(h)
    mean, D = belief[n], belief[n + 1]
    innovation: Lanes = y
    for j in range(first):
        gain[j] = 0.0
    for j in range(first, p):
        innovation = fma(-h[j], mean[j], innovation)
    inverse = 1.0 / variance
    for j in range(first, n):
        f: Lanes = h[j] if j < p else 0.0
        for i in range(first, min(j, p)):
            f = fma(h[i], belief[i, j], f)
        g, lam, before = D[j] * f, 0.0 - f * inverse, variance
        variance = fma(f, g, variance)
        inverse = 1.0 / variance
        D[j] *= before * inverse
        for i in range(j):
            u = belief[i, j]
            belief[i, j] = fma(lam, gain[i], u)
            gain[i] = fma(g, u, gain[i])
        gain[j] = g
    step = innovation * inverse
    for j in range(n):
        mean[j] = fma(gain[j], step, mean[j])
    short_loops(ANY_SIZE)
    return innovation, variance, inverse
