"""Turn a static model with coloured errors into a regression with white errors of unit variance.

A Kalman filter for the errors alone runs over the residuals and, with the same gains, over each
regressor. Its scaled innovations are the rows of generalised least squares.
"""

import numpy as np

from estimators.arrays import Codes, Floats, kernel
from estimators.tuning.gate import GOOD, MISSING, has_lasted, judge, surprise, weight
from estimators.tuning.noise import HARMONICS

CYCLES_REMEMBERED = 60.0
"""The time constant, in cycles, with which a cycle's shape may change."""
STATES = 1 + 2 * HARMONICS


def new_whiteners(coloured: Floats, cycle: Floats, parameters: int) -> tuple[Floats, Floats]:
    """Means (m, STATES, p + 1) and covariances (m, STATES, STATES) of errors that nothing is known of."""
    variances = np.column_stack([coloured, np.repeat(cycle, 2, axis=1)])
    return np.zeros((len(coloured), STATES, parameters + 1)), variances[:, :, None] * np.eye(STATES)


@kernel
def whiten(
    times: Floats,
    jacobian: Floats,
    residual: Floats,
    stuck: Codes,
    noise: tuple[Floats, Floats, Floats, Floats, float],
    carry: tuple[Floats, Floats, Floats, float],
    belief: tuple[Floats, Floats],
    rules: tuple[bool, Floats, float, float],
    out: tuple[Floats, Floats, Codes],
) -> tuple[int, bool]:
    """Fill `out` and update `carry`; returns the rows done, and whether lasting outliers ended it early."""
    white, coloured, memory, cycle, cycle_length = noise
    means, covariances, gates, last = carry
    offset, spread = belief
    robust, correlation, gate_memory, patience = rules
    rows, errors, verdicts = out
    n, m, p = jacobian.shape
    k = 1
    for h in range(HARMONICS):
        if cycle[:, h].any():
            k = 3 + 2 * h
    loading, cross, row = np.ones(STATES), np.empty(STATES), np.empty(p)
    decay, gap = np.ones((m, STATES)), 0.0
    for i in range(n):
        if times[i] - last != gap:
            gap = times[i] - last
            for j in range(m):
                decay[j, :] = np.exp(-gap / (CYCLES_REMEMBERED * cycle_length))
                decay[j, 0] = np.exp(-gap / memory[j])
        last = times[i]
        if k > 1:
            angle = 2 * np.pi * (last % cycle_length / cycle_length)
            loading[1], loading[2] = np.cos(angle), np.sin(angle)
            for a in range(3, k, 2):
                loading[a] = loading[a - 2] * loading[1] - loading[a - 1] * loading[2]
                loading[a + 1] = loading[a - 1] * loading[1] + loading[a - 2] * loading[2]
        alarm = False
        for j in range(m):
            for a in range(k):
                for c in range(p + 1):
                    means[j, a, c] *= decay[j, a]
                for b in range(k):
                    covariances[j, a, b] *= decay[j, a] * decay[j, b]
                stationary = cycle[j, (a - 1) // 2] if a else coloured[j]
                covariances[j, a, a] += stationary * (1 - decay[j, a] ** 2)
            if np.isnan(residual[i, j]):
                verdicts[i, j], errors[i, j] = MISSING, np.nan
                rows[i, j] = 0.0
                continue
            variance, error = white[j], residual[i, j]
            for c in range(p):
                row[c] = jacobian[i, j, c]
            for a in range(k):
                total = 0.0
                for b in range(k):
                    total += covariances[j, a, b] * loading[b]
                cross[a] = total
                variance += loading[a] * total
                error -= loading[a] * means[j, a, p]
                for c in range(p):
                    row[c] -= loading[a] * means[j, a, c]
            scale = 1 / np.sqrt(variance)
            error *= scale
            for c in range(p):
                row[c] *= scale
            verdict, trust = GOOD, 1.0
            if robust:
                gate, off = gates[j], surprise(error, row, offset, spread)
                verdict = judge(gate, off, last, stuck[i, j], stuck[i, m], correlation[j], gate_memory)
                trust = weight(gate)
                alarm |= has_lasted(gate, last, patience)
            verdicts[i, j], errors[i, j] = verdict, trust * error
            for c in range(p):
                rows[i, j, c] = trust * row[c]
            if verdict == GOOD:
                for a in range(k):
                    gain = cross[a] * scale
                    means[j, a, p] += gain * error
                    for c in range(p):
                        means[j, a, c] += gain * row[c]
                    for b in range(k):
                        covariances[j, a, b] -= gain * (cross[b] * scale)
        if alarm:
            return i + 1, True
    return n, False
