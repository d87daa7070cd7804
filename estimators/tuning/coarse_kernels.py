"""The two sweeps over blocks. The state is the p levels, then those slopes that can move: N in all."""

import numpy as np

from estimators.arrays import Floats, Integers, Mask, kernel
from estimators.core.sizes import Sizes, part, short_loops
from estimators.core.ud import Gaussian, absorb, copy_belief, measure
from estimators.tuning.knowledge import JUMP, KINK, KINK_AGE, SLOPE_AFTER_JUMP

WALK, BEND, SLOPE = range(3)
"""The rows of a table of rates."""
HOPELESS = 25.0
"""A block this many times further off than is usual gets no weight at all."""


@kernel
def filter_blocks(
    rates: Floats,
    inflation: float,
    prior: tuple[float, Floats, Floats, Floats, bool, Mask],
    blocks: tuple[Floats, Floats, Floats, Floats, Floats],
    notes: tuple[Floats, Floats, Floats, Floats],
    posterior: tuple[Floats, Floats, Floats],
) -> float:
    """Fill `notes` and the `posterior`'s mean, U and D, and return the negative log-likelihood."""
    time, prior_mean, prior_U, prior_D, is_origin, kinked = prior
    p = rates.shape[1]
    kept, n = np.arange(2 * p), p
    for j in range(p):
        if rates[SLOPE, j] > 0 or rates[BEND, j] > 0 or kinked[j]:
            kept[n] = p + j
            n += 1
    belief = Gaussian(np.empty(n), np.empty((n, n)), np.empty(n))
    saved = Gaussian(np.empty(n), np.empty((n, n)), np.empty(n))
    for a in range(n):
        belief.mean[a] = prior_mean[kept[a]]
        belief.D[a] = prior_D[kept[a]] + (rates[SLOPE, kept[a] - p] if is_origin and a >= p else 0.0)
        for b in range(n):
            belief.U[a, b] = prior_U[kept[a], kept[b]]
    work = np.empty(n), np.empty((1, 3))
    cost = _sweep(Sizes(n, 0, p, 0, 0), belief, saved, time, kept, rates, inflation, blocks, notes, work)
    for a in range(n):
        posterior[0][kept[a]], posterior[2][kept[a]] = belief.mean[a], belief.D[a]
        for b in range(n):
            posterior[1][kept[a], kept[b]] = belief.U[a, b]
    return cost


@part
def _sweep(
    sizes: Sizes,
    belief: Gaussian,
    saved: Gaussian,
    time: float,
    kept: Integers,
    rates: Floats,
    inflation: float,
    blocks: tuple[Floats, Floats, Floats, Floats, Floats],
    notes: tuple[Floats, Floats, Floats, Floats],
    work: tuple[Floats, Floats],
) -> float:
    times, rows, values, precision, released = blocks
    weights, distances, predicted, gains = notes
    cost = 0.0
    for k in range(len(times)):
        _drift(sizes, belief, times[k] - time, kept, rates, released[k], work)
        time = times[k]
        for j in range(rates.shape[1]):
            predicted[k, j] = belief.mean[j]
        copy_belief(sizes, belief, saved)
        choosing = np.isnan(weights[k])
        weight = 1.0 if choosing else weights[k]
        while True:
            block = rows[k], values[k], precision[k]
            distance, log_determinant, count = _measure(
                sizes, belief, block, weight / inflation, gains[k], work
            )
            if not choosing:
                cost += 0.5 * (log_determinant + distance) if weight == 1 else 0.0
                break
            choosing, usual = False, count + 4 * np.sqrt(2 * count)
            distances[k] = distance / max(count, 1)
            if distance <= usual:
                cost += 0.5 * (log_determinant + distance)
                break
            cost += 0.5 * (log_determinant + usual * (1 + np.log(distance / usual)))
            weight = usual / distance if distance < HOPELESS * usual else 0.0
            copy_belief(sizes, saved, belief)
        weights[k] = weight
    short_loops(sizes)
    return cost


@part
def _drift(
    sizes: Sizes,
    belief: Gaussian,
    dt: float,
    kept: Integers,
    rates: Floats,
    released: Floats,
    work: tuple[Floats, Floats],
) -> None:
    direction, unused = work
    n, p = len(direction), rates.shape[1]
    for a in range(p, n):
        j = kept[a] - p
        belief.mean[j] += dt * belief.mean[a]
        for b in range(a, n):
            belief.U[j, b] += dt * belief.U[a, b]
    # The step's noise, in independent parts: each level's, then three for each slope, which the level follows
    # for some time.
    for noise in range(p + 3 * (n - p)):
        a, source = (noise, -1) if noise < p else (p + (noise - p) // 3, (noise - p) % 3)
        j, followed = a if a < p else kept[a] - p, 0.0
        if source < 0:
            variance = rates[WALK, j] * dt + rates[BEND, j] * dt * dt * dt / 12 + released[JUMP, j]
        elif source == 0:
            variance, followed = rates[BEND, j] * dt, dt / 2
        elif source == 1:
            variance, followed = released[KINK, j], released[KINK_AGE, j]
        else:
            variance = SLOPE_AFTER_JUMP * rates[SLOPE, j] if released[JUMP, j] > 0 else 0.0
        if variance > 0:
            for b in range(n):
                direction[b] = 1.0 if b == a else followed if b == j else 0.0
            absorb(sizes, belief, direction, a, variance, unused)
    short_loops(sizes)


@part
def _measure(
    sizes: Sizes,
    belief: Gaussian,
    block: tuple[Floats, Floats, Floats],
    weight: float,
    gains: Floats,
    work: tuple[Floats, Floats],
) -> tuple[float, float, int]:
    """Returns the squared Mahalanobis distance, the log-determinant of its covariance, and its rank."""
    rows, values, precision = block
    pull, unused = work
    n, p = len(pull), len(values)
    distance, determinant, log_determinant, count = 0.0, 1.0, 0.0, 0
    for i in range(p):
        gains[i, n + 1] = 0.0
        if precision[i] * weight > 0:
            variance = 1 / (precision[i] * weight)
            innovation = measure(sizes, belief, rows[i], values[i], variance, pull, unused)
            spread = 0.0
            for j in range(p):
                spread += rows[i, j] * pull[j]
            variance += max(spread, 0.0)
            inverse = 1 / variance
            for a in range(n):
                gains[i, a] = pull[a] * inverse
            gains[i, n], gains[i, n + 1] = innovation, inverse
            distance += innovation * innovation * inverse
            determinant *= precision[i] * variance
            count += 1
            if determinant > 1e150:
                determinant, log_determinant = 1.0, log_determinant + np.log(determinant)
    short_loops(sizes)
    return distance, log_determinant + np.log(determinant), count


@kernel
def smooth_blocks(
    final: Floats,
    sloped: Integers,
    blocks: tuple[Floats, Floats, Floats],
    rates: Floats,
    gains: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Smoothed states, and the score and information of a step before each block.

    The disturbance smoother of Durbin and Koopman (2012, §4.5), with the shock statistics of de Jong and
    Penzer (1998). The states come from taking the smoothed disturbances off the final state.
    """
    times, rows, released = blocks
    walk, bend, slope = rates[WALK], rates[BEND], rates[SLOPE]
    count, p, n = len(times), len(walk), len(final)
    states, score, information = np.empty((count, n)), np.zeros((count, p)), np.zeros((count, p))
    state, r, N, pulled = final.copy(), np.zeros(n), np.zeros((n, n)), np.empty(n)
    for k in range(count - 1, -1, -1):
        for a in range(n):
            states[k, a] = state[a]
        if k == 0:
            break
        for i in range(p - 1, -1, -1):
            gain, inverse = gains[k, i], gains[k, i, n + 1]
            if inverse == 0:
                continue
            push, curvature = gain[n] * inverse, inverse
            for a in range(n):
                pulled[a] = 0.0
                for b in range(n):
                    pulled[a] += N[a, b] * gain[b]
                push -= gain[a] * r[a]
                curvature += gain[a] * pulled[a]
            for a in range(p):
                h = rows[k, i, a]
                r[a] += h * push
                for b in range(n):
                    N[a, b] -= h * pulled[b]
                    N[b, a] -= h * pulled[b]
                for b in range(p):
                    N[a, b] += h * rows[k, i, b] * curvature
        dt = times[k] - times[k - 1]
        for j in range(p):
            score[k, j], information[k, j] = r[j], N[j, j]
            state[j] -= (walk[j] * dt + bend[j] * dt * dt * dt / 3 + released[k, JUMP, j]) * r[j]
        for a in range(p, n):
            j = sloped[a - p]
            jumped = SLOPE_AFTER_JUMP * slope[j] if released[k, JUMP, j] > 0 else 0.0
            age = released[k, KINK_AGE, j]
            kink = released[k, KINK, j] * (age * r[j] + r[a])
            state[a] -= bend[j] * dt * dt / 2 * r[j] + (bend[j] * dt + jumped) * r[a] + kink
            state[j] -= bend[j] * dt * dt / 2 * r[a] + age * kink + dt * state[a]
        for a in range(p, n):
            j = sloped[a - p]
            r[a] += dt * r[j]
            for b in range(n):
                N[a, b] += dt * N[j, b]
            for b in range(n):
                N[b, a] += dt * N[b, j]
    return states, score, information
