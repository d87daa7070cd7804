"""The kernels of `belief`, which run once for every day of every unit.

Each hypothesis is `level = a + b g(u) + wandering + error`: a Gaussian process with two linear terms
(Rasmussen and Williams, Gaussian Processes for Machine Learning, 2.7). Variances are over that of the error
until `noise` scales them. Shapes: n bins, K kinds of wandering, H hypotheses, C of their pairs, T times.

`bins` (4, n) are places, widths, levels and weights. A row of `kinds` (K, 5) is a prior, a walk, a bend, a
swing and its memory. The wandering has three states: its lasting level, that level's rate, and the swing. So
its Cholesky factor is a filter over the bins, which costs n and not n² for each curve.
"""

import math

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.lanes import WIDTH, Lanes, fma, load, log, sqrt, store, where_above
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers

SET = 2 * WIDTH
"""Hypotheses come in multiples of this."""
SCALE_FREE = -1.0
"""As the prior variance of `b`: a rise of any order of magnitude is as likely as another."""
EVIDENCE, A, B, VAA, VBB, VAB, NOISE = range(7)
"""Of a fit: its log evidence, `a` and `b`, their variances and covariance, and the error's variance."""

_STEP, _LOAD, _FADE, _LEVEL, _RATE, _SWING, _PRECISION, _ONE, _Y = range(9)
"""Of a bin: the time since the last, how much of the swing it sees and leaves, the three gains, and the
innovation's precision. Then the innovations of a constant and of the levels, times that precision."""
State = tuple[Lanes, Lanes, Lanes]


@part
def _filtered(gains: Floats, i: int, value: Lanes, state: State) -> tuple[Lanes, State]:
    """The innovation of bin i's `value`, and the state after it."""
    level, rate, swing = state
    level = fma(gains[i, _STEP], rate, level)
    new = fma(-gains[i, _LOAD], swing, value - level)
    swing = fma(gains[i, _SWING], new, gains[i, _FADE] * swing)
    return new, (fma(gains[i, _LEVEL], new, level), fma(gains[i, _RATE], new, rate), swing)


@kernel
def factor(kinds: Floats, bins: Floats) -> Floats:
    """The filters (K, n + 3, 9). Row n steps to now, and measures nothing.

    The next row has the sums 1·1, 1·y and y·y of whitened vectors, and the log of the prior over the root of
    the determinant. The last has the upper triangle of the covariance of the state now.
    """
    n = bins.shape[1]
    found = np.zeros((len(kinds), n + 3, 9))
    for k in range(len(kinds)):
        _factor(kinds[k], bins, found[k])
    return found


@part
def _factor(kind: Floats, bins: Floats, gains: Floats) -> None:
    n, walk, bend, swing, memory = bins.shape[1], kind[1], kind[2], kind[3], kind[4]
    ll = lr = ls = rr = rs = ss = before = end = 0.0  # the covariance that the bins so far have explained
    one = y = 0.0, 0.0, 0.0
    gains[n + 1, 3] = math.log(kind[0])
    for i in range(n + 1):
        u, width = (bins[0, i], bins[1, i]) if i < n else (1.0, 0.0)
        step, length, edge, seen, fade = u - before, max(width / memory, 1e-4), 0.0, 0.0, 0.0
        if swing > 0:
            edge, left = -math.expm1(-length) / length, math.exp(-max(u - width / 2 - end, 0.0) / memory)
            seen, fade = edge * left, left * math.exp(-width / memory)
        ll, lr, ls = ll + step * (2 * lr + step * rr), lr + step * rr, ls + step * rs
        level, rate, swung = ll + seen * ls, lr + seen * rs, ls + seen * ss
        lasting, precision = walk * u + bend * u * u * u / 3, 0.0
        if i < n:
            own = 1 / bins[3, i] + swing * 2 * (1 - edge) / length - walk * min(width / 6, u)
            precision = 1 / (lasting - level - seen * swung + own + 1e-12 * (walk + bend))
        level, rate, swung = lasting - level, bend * u * u / 2 - rate, swing * edge - fade * swung
        gains[i, _STEP], gains[i, _LOAD], gains[i, _FADE], gains[i, _PRECISION] = step, seen, fade, precision
        gains[i, _LEVEL], gains[i, _RATE] = level * precision, rate * precision
        gains[i, _SWING], before, end = swung * precision, u, u + width / 2
        ll, lr, ls = ll + level * level * precision, lr + level * rate * precision, fade * ls
        rr, rs, ss = rr + rate * rate * precision, fade * rs, fade * fade * ss + swung * swung * precision
        ls, rs = ls + level * swung * precision, rs + rate * swung * precision
        if i < n:
            (a, one), (b, y) = _filtered(gains, i, 1.0, one), _filtered(gains, i, bins[2, i], y)
            gains[i, _ONE], gains[i, _Y] = a * precision, b * precision
            gains[n + 1, 0] += a * a * precision
            gains[n + 1, 1] += a * b * precision
            gains[n + 1, 2] += b * b * precision
            gains[n + 1, 3] += math.log(precision) / 2
    gains[n + 2, 0], gains[n + 2, 1], gains[n + 2, 2] = walk + bend / 3 - ll, bend / 2 - lr, -ls
    gains[n + 2, 3], gains[n + 2, 4], gains[n + 2, 5] = bend - rr, -rs, swing - ss
    short_loops(ANY_SIZE)


@kernel
def weigh(filters: Floats, curves: Floats, priors: Floats, noises: tuple[float, float, float]) -> Floats:
    """The fits (K, 7, H).

    `curves` are (n, H). The rows of `priors` (6, H) are a chance, the mean and variance of `a` and `b`, and
    the lean toward a positive `b`. `noises` are a usual variance, for how many levels it counts, and a floor.
    """
    fits = np.empty((len(filters), 7, curves.shape[1]))
    for k in range(len(filters)):
        _project(filters[k], curves, fits[k])
        _fit(filters[k], priors, noises, fits[k])
    return fits


@part
def _project(gains: Floats, curves: Floats, sums: Floats) -> None:
    """Of each whitened curve: its products with the ones, the levels and itself.

    Each bin waits for the last, so two sets of lanes go together.
    """
    for h in range(0, curves.shape[1], SET):
        zero = 0.0 * load(curves[0], h)
        state = other = totals = others = zero, zero, zero
        for i in range(len(curves)):
            state, totals = _summed(gains, i, load(curves[i], h), state, totals)
            other, others = _summed(gains, i, load(curves[i], h + WIDTH), other, others)
        for row in range(3):
            store(sums[row], h, totals[row])
            store(sums[row], h + WIDTH, others[row])
    short_loops(ANY_SIZE)


@part
def _summed(gains: Floats, i: int, value: Lanes, state: State, totals: State) -> tuple[State, State]:
    new, state = _filtered(gains, i, value, state)
    squares = fma(gains[i, _PRECISION] * new, new, totals[2])
    return state, (fma(gains[i, _ONE], new, totals[0]), fma(gains[i, _Y], new, totals[1]), squares)


@part
def _fit(gains: Floats, priors: Floats, noises: tuple[float, float, float], fits: Floats) -> None:
    """In place of the sums that `_project` has left."""
    n, count, (usual, presumed, floor) = len(gains) - 3, fits.shape[1], noises
    aa, ay, yy, base = gains[n + 1, 0], gains[n + 1, 1], gains[n + 1, 2], gains[n + 1, 3]
    dof, per_aa = max(n - 2, 0) + presumed, 1 / aa
    for h in range(0, count, WIDTH):
        ag, gy, gg, zero = load(fits[0], h), load(fits[1], h), load(fits[2], h), 0.0 * load(priors[0], h)
        spread = _at_least(gg - ag * ag * per_aa, 1e-12 * gg + 1e-300)
        per_spread = 1.0 / spread
        free = (gy - ag * (ay * per_aa)) * per_spread
        misfit = _at_least(yy - ay * ay * per_aa - free * free * spread, zero) if n > 2 else zero
        noise = _at_least((misfit + presumed * usual) * (1 / dof), zero + floor)

        mean_a, mean_b, sharp = load(priors[1], h), load(priors[3], h), 1.0 / noise
        ra, rb = load(priors[2], h) * sharp, load(priors[4], h) * sharp
        rb = where_above(0.0, rb, free * free * sharp + 2.0 * per_spread, rb)
        left_a, left_b = ay - aa * mean_a - ag * mean_b, gy - ag * mean_a - gg * mean_b
        shrunk = 1.0 / (1.0 + ra * aa + rb * gg + ra * rb * aa * spread)
        share_a, share_b, across = (1.0 + rb * gg) * shrunk, (1.0 + ra * aa) * shrunk, ag * shrunk
        pull_a, pull_b = share_a * left_a - rb * across * left_b, share_b * left_b - ra * across * left_a
        a, b = mean_a + ra * pull_a, mean_b + rb * pull_b
        # As a sum of squares about the free fit, which cannot cancel.
        off_a, off_b = a + (b * ag - ay) * per_aa, b - free if n > 1 else zero
        squares = misfit + aa * off_a * off_a + spread * off_b * off_b + presumed * usual
        squares += ra * pull_a * pull_a + rb * pull_b * pull_b
        expected, vbb = noise * (dof / max(dof - 2, 1.0)), rb * share_b
        chance = load(priors[0], h) * (1.0 + load(priors[5], h) * b / sqrt(b * b + vbb * expected + 1e-300))
        evidence = base + 0.5 * (
            log(chance * chance * shrunk) - (n + presumed) * log(noise) - squares * sharp
        )
        # A hypothesis that is absurd for these levels may overflow, and just loses.
        store(fits[EVIDENCE], h, where_above(evidence, 1e300, -math.inf, evidence))
        store(fits[A], h, a)
        store(fits[B], h, b)
        store(fits[VAA], h, ra * share_a)
        store(fits[VBB], h, vbb)
        store(fits[VAB], h, 0.0 - ra * rb * across)
        store(fits[NOISE], h, expected)
    short_loops(ANY_SIZE)


@part
def _at_least(a: Lanes, least: Lanes) -> Lanes:
    return where_above(a, least, a, least)


@kernel
def draw(fits: Floats, drawn: Integers) -> int:
    """Evenly spaced draws by evidence: no chance is left out for being spread thin, and nothing is random.

    `drawn` (3, draws) gets the hypothesis, kind and count of each pair that is drawn. Returns how many are.
    """
    kinds, _, count = fits.shape
    chances = np.zeros((kinds + 1, count))
    return _draw(fits, chances, drawn)


@part
def _draw(fits: Floats, chances: Floats, drawn: Integers) -> int:
    (kinds, _, count), draws = fits.shape, drawn.shape[1]
    best, total, totals = -math.inf, 0.0, chances[kinds]
    for k in range(kinds):
        for h in range(count):
            if fits[k, EVIDENCE, h] > best:
                best = fits[k, EVIDENCE, h]
    for k in range(kinds):
        for h in range(0, count, WIDTH):
            t = (best - load(fits[k, EVIDENCE], h)) * 2.0**-9
            chance = 1.0 / (1.0 + t * (1.0 + t * (0.5 + t * (1 / 6))))  # exp(-t), which is then squared
            for _ in range(9):
                chance *= chance
                chance = where_above(chance, 1e-12, chance, 0.0)
            store(chances[k], h, chance)
            store(totals, h, load(totals, h) + chance)
    for h in range(count):
        total += totals[h]
    pairs, done, below = 0, 0, 0.0
    for h in range(count):
        if (below + totals[h]) * draws < (done + 0.5) * total:
            below += totals[h]
            continue
        for k in range(kinds):
            below += chances[k, h]
            due = int(below / total * draws + 0.5)
            if chances[k, h] > 0 and due > done:
                drawn[0, pairs], drawn[1, pairs], drawn[2, pairs] = h, k, due - done
                pairs, done = pairs + 1, due
    short_loops(ANY_SIZE)
    return pairs


@kernel
def extend(
    kinds: Floats, filters: Floats, k: Integers, fits: Floats, curves: Floats, levels: Floats, ahead: Floats
) -> tuple[Floats, Floats]:
    """(3, C, T + 1): the mean, its variance, and the share of a swing that has faded; last, of the rate now.

    `fits` (C, 7) are as from `weigh`. `curves` (n + T + 1, C) are at the bins, at `ahead`, and their slopes.
    Also gives the residuals times the inverse of their covariance, (C, n).
    """
    found, pulls = np.empty((3, len(k), len(ahead) + 1)), np.empty((len(k), len(levels)))
    lasting = np.zeros((len(kinds), len(ahead) + 1))
    for each in range(len(kinds)):
        for t in range(len(ahead) if kinds[each, 3] > 0 else 0):
            lasting[each, t] = math.exp(-min(ahead[t] / kinds[each, 4], 100.0))
    for c in range(len(k)):
        _extend(filters[k[c]], fits[c], curves, c, levels, (ahead, lasting[k[c]]), found, pulls[c])
    return found, pulls


@part
def _extend(
    gains: Floats,
    fit: Floats,
    curves: Floats,
    c: int,
    levels: Floats,
    future: tuple[Floats, Floats],
    found: Floats,
    pull: Floats,
) -> None:
    (ahead, lasting), n, doubt = future, len(levels), gains[len(levels) + 2]
    one = g = rest = 0.0, 0.0, 0.0
    for i in range(n + 1):
        left = levels[i] - fit[A] - fit[B] * curves[i, c] if i < n else 0.0
        one, g = _filtered(gains, i, 1.0, one)[1], _filtered(gains, i, curves[i, c], g)[1]
        new, rest = _filtered(gains, i, left, rest)
        if i < n:
            pull[i] = new * gains[i, _PRECISION]
    level = rate = swing = 0.0
    for i in range(n - 1, -1, -1):
        pull[i] += gains[i, _LEVEL] * level + gains[i, _RATE] * rate + gains[i, _SWING] * swing
        level, swing = level - pull[i], gains[i, _FADE] * swing - gains[i, _LOAD] * pull[i]
        rate += gains[i, _STEP] * level
    for t in range(len(ahead) + 1):
        level, rate, swing = (1.0, ahead[t], lasting[t]) if t < len(ahead) else (0.0, 1.0, 0.0)
        curve = curves[n + t, c]
        of_a = level - level * one[0] - rate * one[1] - swing * one[2]
        of_b = curve - level * g[0] - rate * g[1] - swing * g[2]
        linear = fit[VAA] * of_a * of_a + 2 * fit[VAB] * of_a * of_b + fit[VBB] * of_b * of_b
        variance = level * (level * doubt[0] + 2 * (rate * doubt[1] + swing * doubt[2]))
        variance += rate * (rate * doubt[3] + 2 * swing * doubt[4]) + swing * swing * doubt[5]
        found[0, c, t] = level * (fit[A] + rest[0]) + fit[B] * curve + rate * rest[1] + swing * rest[2]
        found[1, c, t] = fit[NOISE] * (max(variance, 0.0) + max(linear, 0.0))
        found[2, c, t] = 1 - swing * swing
    short_loops(ANY_SIZE)
