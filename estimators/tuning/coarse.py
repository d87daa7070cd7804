"""A Kalman filter and smoother over blocks, whose likelihood scores predictions one horizon ahead.

A block far off its prediction is given less weight and costs only the logarithm of its distance, so a
foggy day neither moves the estimate much nor passes for drift.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Integers, kernel
from estimators.core.sizes import Sizes
from estimators.core.ud import Gaussian, absorb, copy_belief, measure
from estimators.methods.base import Prior
from estimators.tuning.blocks import Blocks
from estimators.tuning.knowledge import SLOPE_AFTER_JUMP, Rates, Release, release_table
from estimators.tuning.path import Path


class Notes(NamedTuple):
    """The forward pass, block by block. N counts the levels and those slopes that can move."""

    weights: Floats  # (k,): NaN on entry where the pass is to choose
    distances: Floats  # (k,): squared Mahalanobis distance from the prediction, per row
    predicted: Floats  # (k, p)
    gains: Floats  # (k, p, N + 2): each row's Kalman gain, innovation and its precision


@dataclass(frozen=True)
class Evidence:
    """Blocks, the belief before them, and the jumps allowed among them."""

    prior: Prior
    blocks: Blocks
    releases: tuple[Release, ...]
    is_origin: bool = True
    """The prior is of the levels alone, and `Rates.slope` completes it."""

    @cached_property
    def released(self) -> Floats:
        p = self.blocks.rows.shape[1]
        return release_table(self.releases, np.zeros(p), self.prior.time, self.blocks.times)[:, :p].copy()

    @cached_property
    def _scratch(self) -> Notes:
        k, p = self.blocks.values.shape
        return Notes(np.empty(k), np.empty(k), np.empty((k, p)), np.empty((k, p, 2 * p + 2)))

    def cost(self, rates: Rates) -> float:
        """The negative log-likelihood."""
        self._scratch.weights[:] = np.nan
        cost = self._forward(rates, self._scratch)[0]
        return cost if np.isfinite(cost) else np.inf

    def fit(self, rates: Rates, weights: Floats | None = None) -> "Fit":
        notes = Notes(*map(np.empty_like, self._scratch))
        notes.weights[:] = np.nan if weights is None else weights
        _, belief, sloped = self._forward(rates, notes)
        return Fit(self, rates, notes, belief, sloped)

    def _forward(self, rates: Rates, notes: Notes) -> tuple[float, Gaussian, Integers]:
        blocks, prior = self.blocks, self.prior
        cost, mean, U, D, sloped = _filter(
            (prior.time, prior.mean, prior.U, prior.D, self.is_origin),
            (blocks.times, blocks.rows, blocks.values, blocks.precision, self.released),
            (rates.walk, rates.bend, rates.slope, float(rates.inflation)),
            notes,
        )
        return cost, Gaussian(mean, U, D), sloped


@dataclass(frozen=True)
class Fit:
    """What some evidence says under given rates."""

    evidence: Evidence
    rates: Rates
    notes: Notes
    belief: Gaussian
    sloped: Integers

    @property
    def time(self) -> float:
        times = self.evidence.blocks.times
        return float(times[-1]) if len(times) else self.evidence.prior.time

    def posterior(self) -> Prior:
        """The belief after the last block."""
        p = len(self.rates.walk)
        kept = np.concatenate([np.arange(p), p + self.sloped])
        prior = Prior(self.time, np.zeros(2 * p), np.eye(2 * p), np.zeros(2 * p))
        prior.mean[kept], prior.U[kept[:, None], kept], prior.D[kept] = self.belief
        return prior

    @cached_property
    def _smoothed(self) -> tuple[Floats, Floats, Floats]:
        blocks, rates = self.evidence.blocks, self.rates
        return _smooth(
            self.belief.mean,
            self.sloped,
            (blocks.times, blocks.rows, self.evidence.released),
            (rates.walk, rates.bend, rates.slope),
            self.notes.gains,
        )

    def steps(self) -> tuple[Floats, Floats]:
        """For a step in each parameter just before each block: its z-score and its size, both (k, p)."""
        _, score, information = self._smoothed
        with np.errstate(all="ignore"):
            return np.where(information > 0, (score / np.sqrt(information), score / information), 0.0)  # type: ignore[return-value]

    def path(self) -> Path:
        """The smoothed levels, with each jump placed at its own time. Needs a block."""
        times, p = self.evidence.blocks.times, len(self.rates.walk)
        states = np.zeros((len(times), 2 * p))
        states[:, :p], states[:, p + self.sloped] = self._smoothed[0][:, :p], self._smoothed[0][:, p:]
        levels, slopes = states[:, :p], states[:, p:]
        smooth = Path(times, levels, slopes[-1])
        start = self.evidence.blocks.starts[0]
        extra = [(0, start, levels[0] + (start - times[0]) * slopes[0])]
        for time in sorted({release.time for release in self.evidence.releases}):
            if 0 < (k := int(np.searchsorted(times, time))) < len(times):
                between = smooth.at(np.array([time]))[0]
                for side in (k - 1, k):
                    reached = levels[side] + (time - times[side]) * slopes[side]
                    extra.append((k, time, np.where(self.evidence.released[k] > 0, reached, between)))
        where, when, values = zip(*extra, strict=True)
        return Path(
            np.insert(times, where, when), np.insert(levels, where, values, axis=0), slopes[-1].copy()
        )


@kernel
def _filter(
    prior: tuple[float, Floats, Floats, Floats, bool],
    blocks: tuple[Floats, Floats, Floats, Floats, Floats],
    rates: tuple[Floats, Floats, Floats, float],
    notes: Notes,
) -> tuple[float, Floats, Floats, Floats, Integers]:
    time, prior_mean, prior_U, prior_D, is_origin = prior
    times, rows, values, precision, released = blocks
    walk, bend, slope, inflation = rates
    p = len(walk)
    kept, n = np.arange(2 * p), p
    for j in range(p):
        if slope[j] > 0 or bend[j] > 0:
            kept[n] = p + j
            n += 1
    sizes = Sizes(n, 0, p, 0, 0)
    belief = Gaussian(np.empty(n), np.empty((n, n)), np.empty(n))
    saved = Gaussian(np.empty(n), np.empty((n, n)), np.empty(n))
    mean, U, D = belief
    work, unused = np.empty(n), np.empty((1, 3))
    for a in range(n):
        mean[a], D[a] = prior_mean[kept[a]], slope[kept[a] - p] if is_origin and a >= p else prior_D[kept[a]]
        for b in range(n):
            U[a, b] = prior_U[kept[a], kept[b]]
    cost = 0.0
    for k in range(len(times)):
        dt, time = times[k] - time, times[k]
        for a in range(p, n):
            j = kept[a] - p
            mean[j] += dt * mean[a]
            for b in range(a, n):
                U[j, b] += dt * U[a, b]
        # The noise of the step, as independent parts: a level each, a slope with its lean, a slope alone.
        for noise in range(p + 2 * (n - p)):
            a = noise if noise < n else noise - (n - p)
            j = a if a < p else kept[a] - p
            if noise < p:
                variance = walk[j] * dt + bend[j] * dt * dt * dt / 12 + released[k, j]
            elif noise < n:
                variance = bend[j] * dt
            else:
                variance = SLOPE_AFTER_JUMP * slope[j] if released[k, j] > 0 else 0.0
            if variance > 0:
                for b in range(n):
                    work[b] = 0.0
                work[j] = dt / 2 if p <= noise < n else 0.0
                work[a] = 1.0
                absorb(sizes, belief, work, a, variance, unused)
        for j in range(p):
            notes.predicted[k, j] = mean[j]
        copy_belief(sizes, belief, saved)
        choosing = np.isnan(notes.weights[k])
        weight = 1.0 if choosing else notes.weights[k]
        while True:
            distance, determinant, count = 0.0, 1.0, 0
            for i in range(p):
                notes.gains[k, i, n + 1] = 0.0
                if precision[k, i] * weight > 0:
                    variance = inflation / (precision[k, i] * weight)
                    innovation = measure(sizes, belief, rows[k, i], values[k, i], variance, work, unused)
                    spread = 0.0
                    for j in range(p):
                        spread += rows[k, i, j] * work[j]
                    inverse = 1 / (variance + max(spread, 0.0))
                    for a in range(n):
                        notes.gains[k, i, a] = work[a] * inverse
                    notes.gains[k, i, n], notes.gains[k, i, n + 1] = innovation, inverse
                    distance += innovation * innovation * inverse
                    determinant *= precision[k, i] / inverse
                    count += 1
                    if determinant > 1e150:
                        cost += 0.5 * np.log(determinant)
                        determinant = 1.0
            if not choosing:
                break
            choosing, usual = False, count + 4 * np.sqrt(2 * count)
            notes.distances[k] = distance / max(count, 1)
            if distance <= usual:
                cost += 0.5 * (np.log(determinant) + distance)
                break
            cost += 0.5 * (np.log(determinant) + usual * (1 + np.log(distance / usual)))
            weight = usual / distance if distance < 25 * usual else 0.0
            copy_belief(sizes, saved, belief)
        notes.weights[k] = weight
    return cost, mean, U, D, kept[p:n] - p


@kernel
def _smooth(
    final: Floats,
    sloped: Integers,
    blocks: tuple[Floats, Floats, Floats],
    rates: tuple[Floats, Floats, Floats],
    gains: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Smoothed states, and the score and information of a step before each block.

    The disturbance smoother of Durbin and Koopman (2012, §4.5), with the shock statistics of de Jong and
    Penzer (1998). The states come from taking the smoothed disturbances off the final state.
    """
    times, rows, released = blocks
    walk, bend, slope = rates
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
            state[j] -= (walk[j] * dt + bend[j] * dt * dt * dt / 3 + released[k, j]) * r[j]
        for a in range(p, n):
            j = sloped[a - p]
            jumped = SLOPE_AFTER_JUMP * slope[j] if released[k, j] > 0 else 0.0
            state[a] -= bend[j] * dt * dt / 2 * r[j] + (bend[j] * dt + jumped) * r[a]
            state[j] -= bend[j] * dt * dt / 2 * r[a] + dt * state[a]
        for a in range(p, n):
            j = sloped[a - p]
            r[a] += dt * r[j]
            for b in range(n):
                N[a, b] += dt * N[j, b]
            for b in range(n):
                N[b, a] += dt * N[b, j]
    return states, score, information
