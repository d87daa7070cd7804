"""Steps on a Gaussian belief `z = mean + U e`, with U unit upper triangular and `e ~ N(0, diag D)`.

Every step is a change of the independent variables `e`, and notes that change so that the backward sweep
can undo it. No step subtracts variances or inverts a transition, so variances may be zero or differ by
any factor.
"""

from typing import NamedTuple

from estimators.arrays import Floats
from estimators.core.sizes import Sizes, extent, part, short_loops

NEGLIGIBLE = 1e-280
"""A variance below this counts as zero: that of an undisturbed plant state decays without end."""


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
            total += belief.U[i, j] * belief.U[i, j] * belief.D[j]
    short_loops(sizes)
    return total


@part
def absorb(sizes: Sizes, belief: Gaussian, a: Floats, last: int, variance: float, turns: Floats) -> None:
    """Add `a w` to the state, for `w ~ N(0, variance)` and `a` zero after index `last`; uses up `a`.

    The Agee-Turner update, in Gentleman's stable form. Turn j replaces `(e_j, w)` by the independent pair
    `e_j + s w` and `w - b (e_j + s w)`. `turns[j]` notes `(s, b, 1 - s b)`, and `turns[N, 0]` the variance
    of the last `w`, which the new state says nothing about.
    """
    _, U, D = belief
    n = extent(sizes.total)
    for j in range(n - 1, -1, -1):
        if j <= last:
            s = a[j]
            pull = variance * s
            grown = D[j] + pull * s
            b, keep = 0.0, 1.0
            if grown > NEGLIGIBLE:
                inverse = 1.0 / grown
                b, keep = pull * inverse, D[j] * inverse
            D[j] = grown
            variance *= keep
            for i in range(j):
                u = U[i, j]
                U[i, j] = keep * u + b * a[i]
                a[i] -= s * u
            if extent(sizes.taped):
                turns[j, 0], turns[j, 1], turns[j, 2] = s, b, keep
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
    a: Floats,
    turns: Floats,
) -> None:
    """Let the parameters drift for `dt`, then add the variances `release` to levels and slopes.

    `a` is scratch. `turns[i]` notes the noise of component i, or -1 for its variance if it had none.
    """
    mean, U, _ = belief
    n, s, p = extent(sizes.total), extent(sizes.plant), extent(sizes.levels)
    sloped = n > s + p
    if sloped:
        for k in range(p):
            mean[s + k] += dt * mean[s + p + k]
            for j in range(s + p + k, n):
                U[s + k, j] += dt * U[s + p + k, j]
    for k in range(p):
        level_variance = walk[k] * dt + release[k]
        if sloped:
            slope_variance, lean, remainder = slope_noise(dt, bend[k], release[p + k])
            level_variance += remainder
            for i in range(n):
                a[i] = 0.0
            a[s + k], a[s + p + k] = lean, 1.0
            _add_noise(sizes, belief, a, s + p + k, slope_variance, turns[s + p + k])
        for i in range(n):
            a[i] = 0.0
        a[s + k] = 1.0
        _add_noise(sizes, belief, a, s + k, level_variance, turns[s + k])
    short_loops(sizes)


@part
def _add_noise(sizes: Sizes, belief: Gaussian, a: Floats, last: int, variance: float, turns: Floats) -> None:
    if variance > 0.0:
        absorb(sizes, belief, a, last, variance, turns)
    elif extent(sizes.taped):
        turns[extent(sizes.total), 0] = -1.0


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
    innovation = y
    for j in range(seen):
        innovation -= h[j] * mean[j]
    step = innovation - innovation  # NaN unless the innovation is finite
    if step == 0.0:
        inverse = 1.0 / variance
        for j in range(n):
            f = h[j] if j < seen else 0.0
            for i in range(min(j, seen)):
                f += h[i] * U[i, j]
            g = D[j] * f
            lam = -f * inverse
            before = variance
            variance += f * g
            inverse = 1.0 / variance
            D[j] *= before * inverse if variance > before else 1.0
            for i in range(j):
                u = U[i, j]
                U[i, j] = u + lam * gain[i]
                gain[i] += g * u
            gain[j] = g
            if extent(sizes.taped):
                notes[j, 0], notes[j, 1] = g, lam
        step = innovation * inverse
        for j in range(n):
            mean[j] += gain[j] * step
    else:
        innovation = step
    if extent(sizes.taped):
        notes[n, 0] = step
    short_loops(sizes)
    return innovation
