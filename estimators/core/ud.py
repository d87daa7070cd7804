"""Steps on a Gaussian belief `z = mean + U e`, with U unit upper triangular and `e ~ N(0, diag D)`.

Every step is a change of the independent variables `e`, and notes that change so that the backward sweep
can undo it. No step subtracts variances or inverts a transition, so variances may be zero or differ by
any factor.
"""

import math
from typing import NamedTuple

from driftline.estimators.compiling.kernels import part
from driftline.estimators.compiling.lanes import fma
from driftline.estimators.compiling.sizes import Sizes, extent, short_loops
from driftline.estimators.contracts.arrays import Floats

NEGLIGIBLE = 1e-280
"""A variance below this counts as zero: that of an undisturbed plant state decays without end."""
ABSURD = 1e200
"""A row whose squares exceed this counts as missing: it would overflow, and spoil every later estimate."""


class Gaussian(NamedTuple):
    """A belief about the state, changed in place."""

    mean: Floats  # (N,)
    U: Floats  # (N, N)
    D: Floats  # (N,)

    def copy(self) -> "Gaussian":
        return Gaussian(self.mean.copy(), self.U.copy(), self.D.copy())


@part
def copy_belief(sizes: Sizes, source: Gaussian, target: Gaussian) -> None:
    n = extent(sizes.total)
    for i in range(n):
        target.mean[i] = source.mean[i]
        target.D[i] = source.D[i]
        for j in range(n):
            target.U[i, j] = source.U[i, j]
    short_loops(sizes)


@part
def variance_of(sizes: Sizes, belief: Gaussian, i: int) -> float:
    total = belief.D[i]
    for j in range(extent(sizes.total)):
        if j > i:
            total = fma(belief.U[i, j] * belief.U[i, j], belief.D[j], total)
    short_loops(sizes)
    return total


@part
def _turn(sizes: Sizes, belief: Gaussian, a: Floats, j: int, variance: float, noted: Floats) -> float:
    """Move the part of the noise `a w` that lies in component j into `e_j`; returns the variance left.

    `(e_j, w)` becomes the independent pair `e_j + s w` and `w - b (e_j + s w)`. Notes `(s, b, 1 - s b)`.
    """
    _, U, D = belief
    s, b, keep = a[j], 0.0, 1.0
    grown = fma(variance, s * s, D[j])
    if variance > 0.0 and grown > NEGLIGIBLE:
        inverse = 1.0 / grown
        b, keep = variance * s * inverse, D[j] * inverse
        variance, D[j] = variance * D[j] * inverse, grown
    for i in range(extent(sizes.total)):
        if i >= j:
            break
        u = U[i, j]
        U[i, j] = fma(b, a[i], keep * u)
        a[i] = fma(-s, u, a[i])
    if extent(sizes.taped):
        noted[0], noted[1], noted[2] = s, b, keep
    short_loops(sizes)
    return variance


@part
def absorb(sizes: Sizes, belief: Gaussian, a: Floats, last: int, variance: float, turns: Floats) -> None:
    """Add `a w` to the state, for `w ~ N(0, variance)` and `a` zero after index `last`; uses up `a`.

    The Agee-Turner update, in Gentleman's stable form. `turns[j]` notes turn j, and `turns[N, 0]` the
    variance of the last `w`, which the new state says nothing about.
    """
    n = extent(sizes.total)
    for j in range(n - 1, -1, -1):
        if j <= last:
            variance = _turn(sizes, belief, a, j, variance, turns[j])
    if extent(sizes.taped):
        turns[n, 0] = variance
    short_loops(sizes)


@part
def transform(
    sizes: Sizes, belief: Gaussian, F: Floats, disturbance: Floats, moved: Floats, turns: Floats
) -> None:
    """Give the B leading components the covariance of `F z` plus noise of variance `disturbance`.

    F is (B, N) and may be singular. Their mean is the caller's business. `moved` is (N, N) scratch.
    """
    _, U, D = belief
    n, mapped = extent(sizes.total), extent(sizes.mapped)
    for j in range(n):
        for i in range(mapped):
            total = F[i, j]
            for k in range(j):
                total += F[i, k] * U[k, j]
            moved[j, i] = total
    for j in range(n):
        for i in range(mapped):
            if i < j:
                U[i, j] = 0.0 if j < mapped else moved[j, i]
    for j in range(mapped):
        moved[n, j] = D[j]
        D[j] = disturbance[j] if j < extent(sizes.plant) else 0.0
    for j in range(mapped):
        absorb(sizes, belief, moved[j], mapped - 1, moved[n, j], turns[j])
    short_loops(sizes)


@part
def slope_noise(dt: float, bend: float, release: float) -> tuple[float, float, float]:
    """A step's noise in a slope, the share `lean` of it in the level, and the level's independent rest.

    The first and last are variances. This factors the exact `bend [[dt³/3, dt²/2], [dt²/2, dt]]`, with
    `release` added for the slope.
    """
    bent = bend * dt
    lean = 0.5 * dt * (bent / (bent + release)) if bent > 0.0 else 0.0
    return bent + release, lean, bent * dt * (dt / 3.0 - 0.5 * lean)


@part
def drift(
    sizes: Sizes,
    belief: Gaussian,
    dt: float,
    walk: Floats,
    bend: Floats,
    release: Floats,
    noises: Floats,
    turns: Floats,
) -> None:
    """Let the parameters drift for `dt`, then add the variances `release` to levels and slopes.

    This absorbs one noise for each level and slope i, noted in `turns[i]`; a last variance of -1 says that
    there was none. `noises` is (N + 1, N) scratch: their vectors, and then their variances.
    """
    mean, U, _ = belief
    n, s, p = extent(sizes.total), extent(sizes.plant), extent(sizes.levels)
    sloped = n > s + p
    if sloped:
        for k in range(p):
            mean[s + k] = fma(dt, mean[s + p + k], mean[s + k])
            for j in range(s + p + k, n):
                U[s + k, j] = fma(dt, U[s + p + k, j], U[s + k, j])
    for i in range(s, n):
        for j in range(n):
            noises[i, j] = 1.0 if i == j else 0.0
    left = noises[n]
    for k in range(p):
        left[s + k] = fma(walk[k], dt, release[k])
        if sloped:
            left[s + p + k], noises[s + p + k, s + k], remainder = slope_noise(dt, bend[k], release[p + k])
            left[s + k] += remainder
    for i in range(s, n):
        left[i] = left[i] if left[i] > 0.0 else -1.0
    # Column by column, not noise by noise: the divisions of different noises then overlap in the processor.
    for j in range(n - 1, -1, -1):
        for i in range(s, n):
            if i >= j and left[i] >= 0.0:
                left[i] = _turn(sizes, belief, noises[i], j, left[i], turns[i, j])
    if extent(sizes.taped):
        for i in range(s, n):
            turns[i, n, 0] = left[i]
    short_loops(sizes)


@part
def measure(
    sizes: Sizes, belief: Gaussian, h: Floats, y: float, variance: float, gain: Floats, notes: Floats
) -> float:
    """Condition on `y = h @ z + N(0, variance)`, by Bierman's update; `h` leaves out the slopes.

    Returns the innovation, which is NaN, with nothing changed, if `y` or `h` is missing. With `f = Uᵀh`,
    the old variables are `e_i + D_i f_i (step + Σ_{j>i} λ_j e_j)`. `notes[j]` is `(D_j f_j, λ_j)`, and
    `notes[N, 0]` the step.
    """
    mean, U, D = belief
    n, seen = extent(sizes.total), extent(sizes.plant) + extent(sizes.levels)
    innovation, size, step = y, y * y, math.nan
    for j in range(seen):
        innovation, size = fma(-h[j], mean[j], innovation), fma(h[j], h[j], size)
    if size < ABSURD:
        inverse = 1.0 / variance
        for j in range(n):
            f = h[j] if j < seen else 0.0
            for i in range(min(j, seen) - 1, -1, -1):
                f = fma(h[i], U[i, j], f)
            g, lam, before = D[j] * f, -f * inverse, variance
            variance += f * f * D[j]
            inverse = 1.0 / variance
            D[j] *= before * inverse
            for i in range(j):
                u = U[i, j]
                U[i, j] = fma(lam, gain[i], u)
                gain[i] = fma(g, u, gain[i])
            gain[j] = g
            if extent(sizes.taped):
                notes[j, 0], notes[j, 1] = g, lam
        step = innovation * inverse
        for j in range(n):
            mean[j] = fma(gain[j], step, mean[j])
    else:
        innovation = step
    if extent(sizes.taped):
        notes[n, 0] = step
    short_loops(sizes)
    return innovation
