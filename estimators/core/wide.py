"""One block of the linear smoother on the covariance itself, for states too many to unroll.

It is the Bryson-Frazier recursion, whose only cubic step is a product of matrices that the vector unit does
well. It subtracts variances, so it gives up a block in which that would cost digits, as after a vague prior
or a large jump. `backward` then does that block in UD form. Matrices are whole, and padded with zeros.
"""

import math

import numpy as np

from driftline.estimators.compiling.kernels import loop, part
from driftline.estimators.compiling.lanes import WIDTH, Lanes, fma, load, store
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.core import covariance
from driftline.estimators.core.forward import Estimates
from driftline.estimators.core.system import Rates, Rows
from driftline.estimators.core.ud import ABSURD, Gaussian

MOST_HINDSIGHT = 256.0
"""The factor by which later rows may shrink a variance."""
_STRIDE = 2 * WIDTH


class WideSmoother:
    """For rows without a transition of their own. It takes so many at a time."""

    def __init__(self, total: int, rates: Rates, rows: Rows, block: int, out: Estimates) -> None:
        self._rates, self._rows, self._out, padded = rates, rows, out, total + -total % _STRIDE
        # A belief is the covariance, and then the mean. A note is P h, the innovation and its precision.
        self._beliefs = np.zeros((block + 1, total + 1, padded))
        self._notes = np.zeros((block, rows.y.shape[1], padded + 2))

    def smooth(self, before: Gaussian, after: Gaussian, smoothed: Gaussian, time: float, rows: range) -> bool:
        """As `backward.sweep_backward`, between the filter's beliefs; if that is unsafe, return false."""
        if not (covariance.expand(before.copy()) and covariance.expand(after.copy())):
            return False
        n, beliefs, span = len(before.D), self._beliefs, (rows.start, rows.stop)
        beliefs[0, :n, :n], beliefs[0, n, :n] = (before.U * before.D) @ before.U.T, before.mean
        if not _forward(time, self._rates, self._rows, span, beliefs, self._notes):
            return False
        # The information N and then the score r, by which the smoother differs from the filter.
        adjoint, work = np.zeros(beliefs.shape[1:]), np.zeros((2, beliefs.shape[2]))
        pull = np.linalg.inv(after.U).T / np.where(after.D > 0, after.D, np.inf)
        adjoint[:n, :n] = pull @ (np.diag(after.D) - (smoothed.U * smoothed.D) @ smoothed.U.T) @ pull.T
        adjoint[n, :n] = pull @ smoothed.mean
        if not _backward(time, self._rows, span, (beliefs, self._notes), adjoint, work, self._out):
            return False
        push = before.U * before.D
        spread = np.diag(before.D) - push.T @ adjoint[:n, :n] @ push
        if not (MOST_HINDSIGHT * np.diag(spread) >= before.D).all():
            return False
        smoothed.mean[:], smoothed.U[:] = push.T @ adjoint[n, :n], np.triu(spread)
        covariance.factor(smoothed)
        return True


@part
def _add(target: Floats, factor: float, source: Floats) -> None:
    for c in range(0, len(target), _STRIDE):
        store(target, c, fma(factor, load(source, c), load(target, c)))
        store(target, c + WIDTH, fma(factor, load(source, c + WIDTH), load(target, c + WIDTH)))
    short_loops(ANY_SIZE)


@part
def _multiply(matrix: Floats, vector: Floats, count: int, product: Floats) -> None:
    """The sum of the first `count` rows, weighted by `vector`."""
    for c in range(0, matrix.shape[1], _STRIDE):
        low: Lanes = 0.0
        high: Lanes = 0.0
        for i in range(count):
            low, high = (
                fma(vector[i], load(matrix[i], c), low),
                fma(vector[i], load(matrix[i], c + WIDTH), high),
            )
        store(product, c, low)
        store(product, c + WIDTH, high)
    short_loops(ANY_SIZE)


@loop
def _forward(
    time: float, rates: Rates, rows: Rows, span: tuple[int, int], beliefs: Floats, notes: Floats
) -> bool:
    (first, stop), n, p, padded = span, beliefs.shape[1] - 1, rows.H.shape[2], beliefs.shape[2]
    for row in range(first, stop):
        old, P, dt, time = (
            beliefs[row - first],
            beliefs[row - first + 1],
            rows.times[row] - time,
            rows.times[row],
        )
        for i in range(n + 1):
            for c in range(0, padded, WIDTH):
                store(P[i], c, load(old[i], c))
        for k in range(n - p):
            if dt * dt * P[p + k, p + k] > covariance.STEEPEST * P[k, k]:
                return False
            _add(P[k], dt, P[p + k])
            for i in range(n + 1):
                P[i, k] += dt * P[i, p + k]
            bent = rates.bend[k] * dt
            P[k, k], P[p + k, p + k] = P[k, k] + bent * dt * dt / 3, P[p + k, p + k] + bent
            P[k, p + k] = P[p + k, k] = P[k, p + k] + bent * dt / 2
        for k in range(p):
            P[k, k] += rates.walk[k] * dt
        for jump in range(len(rates.release_rows)):
            for k in range(n if rates.release_rows[jump] == row else 0):
                P[k, k] += rates.release_variance[jump, k]
        for j in range(rows.y.shape[1]):
            h, note, spread = rows.H[row, j], notes[row - first, j], rates.variance[j]
            _multiply(P, h, p, note)
            innovation, size = rows.y[row, j], rows.y[row, j] * rows.y[row, j]
            for i in range(p):
                innovation, size, spread = (
                    innovation - h[i] * P[n, i],
                    size + h[i] * h[i],
                    spread + h[i] * note[i],
                )
            note[padded], note[padded + 1] = innovation, 1 / spread if size < ABSURD else 0.0
            if size < ABSURD:
                if not spread <= covariance.SHARPEST * rates.variance[j]:
                    return False
                for i in range(n + 1):
                    _add(P[i], (-note[i] if i < n else innovation) * note[padded + 1], note)
    short_loops(ANY_SIZE)
    return True


@loop
def _backward(
    time: float,
    rows: Rows,
    span: tuple[int, int],
    tape: tuple[Floats, Floats],
    N: Floats,
    work: Floats,
    out: Estimates,
) -> bool:
    (first, stop), (beliefs, notes), pulled, wide = span, tape, work[0], work[1]
    n, p, padded = len(N) - 1, rows.H.shape[2], N.shape[1]
    for row in range(stop - 1, first - 1, -1):
        P = beliefs[row - first + 1]
        _multiply(P, N[n], n, pulled)
        for k in range(out.value.shape[1]):
            out.value[row, k] = P[n, k] + pulled[k]
        _sandwich(P, N, out.value.shape[1], pulled)
        for k in range(out.value.shape[1]):
            if not MOST_HINDSIGHT * (P[k, k] - pulled[k]) >= P[k, k]:
                return False
            out.std_error[row, k] = math.sqrt(P[k, k] - pulled[k])
        for j in range(rows.y.shape[1] - 1, -1, -1):
            h, note = rows.H[row, j], notes[row - first, j]
            if note[padded + 1]:
                _multiply(N, note, n, pulled)
                precision, push, curvature = note[padded + 1], note[padded], 0.0
                for i in range(n):
                    push, curvature = push - note[i] * N[n, i], curvature + note[i] * pulled[i]
                for i in range(n):
                    wide[i] = h[i] if i < p else 0.0
                    pulled[i] = precision * ((1 + precision * curvature) / 2 * wide[i] - pulled[i])
                for i in range(n):
                    _add(N[i], wide[i], pulled)
                    _add(N[i], pulled[i], wide)
                _add(N[n], push * precision, wide)
        dt = rows.times[row] - (rows.times[row - 1] if row > first else time)
        for k in range(n - p):
            _add(N[p + k], dt, N[k])
            for i in range(n + 1):
                N[i, p + k] += dt * N[i, k]
    short_loops(ANY_SIZE)
    return True


@part
def _sandwich(P: Floats, N: Floats, count: int, diagonal: Floats) -> None:
    """The first `count` or more entries on the diagonal of P N P."""
    for c in range(0, count, _STRIDE):
        low: Lanes = 0.0
        high: Lanes = 0.0
        for k in range(len(N) - 1):
            own, next_own = load(P[k], c), load(P[k], c + WIDTH)
            near, far = own * (N[k, k] / 2), next_own * (N[k, k] / 2)
            for i in range(k):
                near, far = fma(N[k, i], load(P[i], c), near), fma(N[k, i], load(P[i], c + WIDTH), far)
            low, high = fma(own, near, low), fma(next_own, far, high)
        store(diagonal, c, low + low)
        store(diagonal, c + WIDTH, high + high)
    short_loops(ANY_SIZE)
