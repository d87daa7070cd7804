"""How a cycle may go on: every shape and past cycle, with every kind of wandering, weighed by its evidence.

Shapes: C pairs of a hypothesis and a kind of wandering, which are drawn by their evidence; T times.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.forecasting import processes, shapes
from driftline.estimators.forecasting.cycles import Cycle
from driftline.estimators.forecasting.pasts import KNOTS, Guesses, Past
from driftline.estimators.forecasting.wear import median

FEWEST = 5
"""Levels that a cycle needs to speak for itself."""
BINS = 24
DRAWS = 64
UNLIKE = 0.1
"""The chance that a cycle is like none before it."""
TOWARD = 0.9
"""The chance that a parameter which has a limit, and moves at all, moves toward it."""
PRESUMED = 3.0
"""For how many levels the noise of past cycles counts."""
_SHAPES, _SLIGHT, _NEGLIGIBLE = len(shapes.NAMES), 0.01, 25.0
_NAMES, _NAMED = np.unique(shapes.NAMES, return_inverse=True)
_SHARES = (np.arange(DRAWS) + 0.5) / DRAWS

AHEAD = np.r_[0.0, np.geomspace(2e-3, 30, 44)]
"""The times at which paths are given, in units of `Belief.reach`."""


@dataclass(frozen=True)
class Paths:
    """A mixture of Gaussian processes at `AHEAD`."""

    weight: Floats  # (C,)
    mean: Floats  # (C, T)
    variance: Floats  # (C, T)
    rough: Floats  # (C, T): the part of the variance that is new wandering, and may touch a limit and return


class Belief:
    def __init__(self, cycle: Cycle, guesses: Guesses | None, direction: int, least_noise: float) -> None:
        """`direction` is that of wear, or 0. `least_noise` is a variance, for a level of weight one."""
        self.age = float(cycle.age[-1])
        self.reach = max(self.age, guesses.length if guesses else 0.0)
        self._guesses, self._levels = guesses, len(cycle.age)
        self._origin, self._doubt = float(cycle.level[-1]), cycle.doubt
        self._worn = median(cycle.level[-3:]) - median(cycle.level[:3])
        usual = median(cycle.weight)
        self._bins = bins = _binned(cycle, np.minimum(cycle.weight / usual, 3.0))
        bins[2] -= self._origin
        self._kinds = shapes.wanderings(max(self._levels, FEWEST))
        self._factors = processes.factor(self._kinds, bins)
        curves = shapes.shapes(bins[0])
        if guesses:
            curves = np.concatenate([curves, guesses.rises(self.age * bins[0])], axis=1)
        floor = float(max(least_noise / usual, (1e-7 * np.abs(cycle.level).max()) ** 2, 1e-200))
        noises = (guesses.noise, PRESUMED, floor) if guesses else (0.0, 0.0, floor)
        fits = processes.weigh(self._kinds, *self._factors, curves, self._priors(direction, floor), noises)

        evidence = fits[:, :, 0].ravel()
        likely = np.flatnonzero(evidence >= evidence.max() - _NEGLIGIBLE)
        total = np.cumsum(np.exp(evidence[likely] - evidence.max()))
        # Evenly spaced draws: no chance is left out for being spread thin, and nothing is random.
        counts = np.bincount(total.searchsorted(_SHARES * total[-1]))
        drawn = counts.nonzero()[0]
        self._weight, (self._h, self._k) = counts[drawn] / DRAWS, np.divmod(likely[drawn], len(self._kinds))
        self._fits = fits[self._h, self._k]

    def _priors(self, direction: int, floor: float) -> Floats:
        guesses = self._guesses
        priors = np.zeros((6, _SHAPES + (len(guesses.prior) if guesses else 0)))
        chance, mean_a, var_a, mean_b, var_b, lean = priors
        # A rise that is free of scale has about three orders of magnitude to choose from.
        chance[:_SHAPES], chance[shapes.STEADY] = shapes.PRIOR / 3, shapes.PRIOR[shapes.STEADY]
        var_a[:] = 1e6 * (self._bins[2] @ self._bins[2] + floor)
        var_b[1:_SHAPES], lean[1:_SHAPES] = processes.SCALE_FREE, (2 * TOWARD - 1) * direction
        if guesses:
            var_a[:_SHAPES] = 9 * (guesses.rise**2 + guesses.noise)
            chance[:_SHAPES] *= UNLIKE * (self._levels >= FEWEST)
            chance[_SHAPES:] = guesses.prior
            mean_a[_SHAPES:], var_a[_SHAPES:] = guesses.start - self._origin, guesses.start_variance
            mean_b[_SHAPES:], var_b[_SHAPES:] = 1.0, guesses.height_spread**2
        return priors

    def _curves(self, u: Floats) -> Floats:
        """(times, C)."""
        generic, curves = int(self._h.searchsorted(_SHAPES)), np.empty((len(u), len(self._h)))
        if generic:
            curves[:, :generic] = shapes.shapes(u)[:, self._h[:generic]]
        if self._guesses:
            curves[:, generic:] = self._guesses.rises(self.age * u, self._h[generic:] - _SHAPES)
        return curves

    @cached_property
    def _future(self) -> tuple[Floats, Floats]:
        """The curves at `AHEAD`, and what `processes.extend` makes of them."""
        ahead = AHEAD * (self.reach / self.age)
        curves = self._curves(np.concatenate([self._bins[0], 1 + ahead, (1 + _SLIGHT, 1 - _SLIGHT)]))
        curves[-2] = (curves[-2] - curves[-1]) / (2 * _SLIGHT)
        extended = processes.extend(self._kinds, *self._factors, self._k, self._fits, curves[:-1], ahead)
        return curves[-2 - len(ahead) : -2].T, extended

    def paths(self) -> Paths:
        ahead, (curves, extended) = AHEAD * (self.reach / self.age), self._future
        mean, variance, faded = extended[:, :, :-1]
        walk, bend, swing = (self._kinds[self._k, 1:4] * self._fits[:, 6:]).T[:, :, None]
        if guesses := self._guesses:
            # A young cycle has not had the time to show how much it wanders.
            share = self.age / (self.age + guesses.length)
            walk = share * walk + (1 - share) * guesses.walk * self.age
            # Where wear comes in bursts, a calm spell is followed by the usual pace.
            luck = guesses.luck * (self._h >= _SHAPES)[:, None]
            pace = (guesses.worn + self._worn) / (guesses.run + self.age)
            mean = mean + luck * (pace * self.age * ahead - self._fits[:, 2:3] * (curves - curves[:, :1]))
        rough = walk * ahead + swing * faded
        variance = variance + rough + (bend * (ahead**3 / 3) + self._doubt)
        return Paths(self._weight, mean + self._origin, variance, rough)

    def rate(self) -> tuple[float, float]:
        """Per unit of age, with its standard error."""
        mean, variance = self._future[1][:2, :, -1]
        rate = float(self._weight @ mean)
        return rate / self.age, float(self._weight @ (variance + (mean - rate) ** 2)) ** 0.5 / self.age

    def shape(self) -> str | None:
        """The likeliest, or `None` if the cycle is more likely to follow a past one."""
        generic = self._h.searchsorted(_SHAPES)
        chances = np.bincount(_NAMED[self._h[:generic]], self._weight[:generic], len(_NAMES))
        return str(_NAMES[chances.argmax()]) if chances.sum() >= 0.5 else None

    def past(self, known_at: float, failed: bool) -> Past:
        """The cycle so far, with its lasting wandering but without its swings."""
        (seen, _, level, _), u = self._bins, np.linspace(0, 1, KNOTS + 1)
        (a, b, noise), lower = self._fits.T[[1, 2, 6]], self._factors[0][self._k]
        walk, bend, swing = self._kinds[self._k, 1:4].T
        residual = (level[:, None] - a - b * self._curves(seen)).T[:, :, None]
        pull = np.linalg.solve(lower.mT, np.linalg.solve(lower, residual))[:, :, 0] * self._weight[:, None]
        early, late = np.minimum.outer(seen, u), np.maximum.outer(seen, u)
        curve = (a + b * self._curves(u)) @ self._weight + self._origin
        curve += walk @ pull @ early + bend @ pull @ (early**2 * (late / 2 - early / 6))
        # What a swing adds over a quarter of a cycle counts as a walk too.
        wandering = float(self._weight @ np.sqrt(noise * (walk + 4 * swing))) ** 2 / self.age
        return Past(known_at, self.age, curve, float(np.exp(self._weight @ np.log(noise))), wandering, failed)


def _binned(cycle: Cycle, weight: Floats) -> Floats:
    """At most `BINS` means, of fewer levels toward the present: places, widths, levels and weights."""
    (starts, ends), u = _edges(len(weight)), cycle.age / cycle.age[-1]
    total = np.add.reduceat(weight, starts)
    middle, level = (np.add.reduceat(weight * each, starts) / total for each in (u, cycle.level))
    # Even about the middle, so that bins never overlap.
    return np.array([middle, 2 * np.abs(np.minimum(middle - u[starts], u[ends] - middle)), level, total])


@lru_cache(maxsize=4096)
def _edges(count: int) -> tuple[Integers, Integers]:
    starts = np.arange(count)
    if count > BINS:
        back = np.arange(BINS, 0, -1)
        starts = count - back - np.round((count - BINS) * (back / BINS) ** 1.7).astype(int)
    return starts, np.append(starts[1:], count) - 1
