"""Turn a static model with coloured errors into a regression with white errors of unit variance.

A Kalman filter for the errors alone runs over the residuals and, with the same gains, over each
regressor. Its scaled innovations are the rows of generalised least squares. Its k states are the
autoregression, then each harmonic's cosine and sine coefficient.
"""

import numpy as np

from estimators.arrays import Codes, Floats, kernel
from estimators.core.sizes import ANY_SIZE, part, short_loops
from estimators.tuning.gate import GOOD, MISSING, SHIFT, has_lasted, judge, surprise, weight
from estimators.tuning.noise import Noise

CYCLES_REMEMBERED = 60.0
"""The time constant, in cycles, with which a cycle's shape may change."""


def new_whiteners(noise: Noise, cycle: float, parameters: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Means (m, k, p + 1), covariances (m, k, k), then stationary variances and time constants (m, k)."""
    variances = np.column_stack([noise.coloured, np.repeat(noise.cycle, 2, axis=1)])
    k = int(np.flatnonzero(variances.any(axis=0)).max(initial=-1)) + 1
    lives = np.full_like(variances, CYCLES_REMEMBERED * cycle)
    lives[:, 0] = noise.memory
    variances = variances[:, :k].copy()
    means = np.zeros((len(variances), k, parameters + 1))
    return means, variances[:, :, None] * np.eye(k), variances, lives[:, :k].copy()


@kernel
def whiten(
    samples: tuple[Floats, Floats, Floats, Codes],
    noise: tuple[Floats, float],
    whiteners: tuple[Floats, Floats, Floats, Floats],
    gates: Floats,
    last: float,
    belief: tuple[Floats, Floats],
    rules: tuple[bool, Floats, float, float],
    out: tuple[Floats, Floats, Codes],
) -> tuple[int, bool]:
    """Fill `out`, and update `whiteners` and `gates` from the time `last`.

    Returns the number of rows done, and whether lasting outliers ended the run.
    """
    m, k = whiteners[2].shape
    work = np.ones(k), np.empty(k), np.ones((m, k))
    return _whiten(samples, noise, whiteners, gates, last, belief, rules, out, work)


@part
def _whiten(
    samples: tuple[Floats, Floats, Floats, Codes],
    noise: tuple[Floats, float],
    whiteners: tuple[Floats, Floats, Floats, Floats],
    gates: Floats,
    last: float,
    belief: tuple[Floats, Floats],
    rules: tuple[bool, Floats, float, float],
    out: tuple[Floats, Floats, Codes],
    work: tuple[Floats, Floats, Floats],
) -> tuple[int, bool]:
    times, jacobian, residual, stuck = samples
    white, cycle = noise
    means, covariances, stationary, lives = whiteners
    robust, correlation, gate_memory, patience = rules
    rows, errors, verdicts = out
    loading, cross, decay = work
    (n, m, p), k = jacobian.shape, len(loading)
    done, gap, alarm = 0, 0.0, False
    while done < n and not alarm:
        i, done = done, done + 1
        if times[i] - last != gap:
            gap = times[i] - last
            for j in range(m):
                for a in range(k):
                    decay[j, a] = np.exp(-gap / lives[j, a])
        last = times[i]
        _load(last / cycle, loading)
        for j in range(m):
            row = rows[i, j]
            _forget(decay[j], stationary[j], means[j], covariances[j])
            if np.isnan(residual[i, j]):
                verdicts[i, j], errors[i, j] = MISSING, np.nan
                for c in range(p):
                    row[c] = 0.0
                continue
            error, scale = _innovate(
                jacobian[i, j], residual[i, j], white[j], loading, means[j], covariances[j], cross, row
            )
            verdict, trust = GOOD, 1.0
            if robust:
                gate, off = gates[j], surprise(error, row, belief[0], belief[1])
                verdict = judge(gate, off, last, stuck[i, j], stuck[i, m], correlation[j], gate_memory)
                trust = weight(gate)
                alarm |= has_lasted(gate, last, patience)
            if verdict == GOOD:
                _learn(row, error, scale, cross, means[j], covariances[j])
            elif verdict == SHIFT:
                # The filter remembers the old level, which would pass for a difference between regressors.
                scale = 1 / np.sqrt(white[j] + (stationary[j, 0] if k else 0.0))
                error = residual[i, j] * scale
                for c in range(p):
                    row[c] = jacobian[i, j, c] * scale
            verdicts[i, j], errors[i, j] = verdict, trust * error
            for c in range(p):
                row[c] *= trust
    short_loops(ANY_SIZE)
    return done, alarm


@part
def _load(cycles: float, loading: Floats) -> None:
    if len(loading) > 1:
        angle = 2 * np.pi * (cycles - np.floor(cycles))
        loading[1], loading[2] = np.cos(angle), np.sin(angle)
        for a in range(3, len(loading), 2):
            loading[a] = loading[a - 2] * loading[1] - loading[a - 1] * loading[2]
            loading[a + 1] = loading[a - 1] * loading[1] + loading[a - 2] * loading[2]
    short_loops(ANY_SIZE)


@part
def _forget(decay: Floats, stationary: Floats, means: Floats, covariance: Floats) -> None:
    for a in range(len(decay)):
        for c in range(means.shape[1]):
            means[a, c] *= decay[a]
        for b in range(len(decay)):
            covariance[a, b] *= decay[a] * decay[b]
        covariance[a, a] += stationary[a] * (1 - decay[a] * decay[a])
    short_loops(ANY_SIZE)


@part
def _innovate(
    regressors: Floats,
    error: float,
    variance: float,
    loading: Floats,
    means: Floats,
    covariance: Floats,
    cross: Floats,
    row: Floats,
) -> tuple[float, float]:
    """Fill `row` with the whitened regressors; returns the whitened error, and the scale that was applied."""
    k, p = len(loading), len(row)
    for a in range(k):
        total = 0.0
        for b in range(k):
            total += covariance[a, b] * loading[b]
        cross[a] = total
        variance += loading[a] * total
        error -= loading[a] * means[a, p]
    scale = 1 / np.sqrt(variance)
    for c in range(p):
        total = regressors[c]
        for a in range(k):
            total -= loading[a] * means[a, c]
        row[c] = total * scale
    short_loops(ANY_SIZE)
    return error * scale, scale


@part
def _learn(row: Floats, error: float, scale: float, cross: Floats, means: Floats, covariance: Floats) -> None:
    for a in range(len(cross)):
        gain = cross[a] * scale
        means[a, len(row)] += gain * error
        for c in range(len(row)):
            means[a, c] += gain * row[c]
        for b in range(len(cross)):
            covariance[a, b] -= gain * (cross[b] * scale)
    short_loops(ANY_SIZE)
