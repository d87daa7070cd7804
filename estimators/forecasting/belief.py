"""How a cycle may go on: every shape and past cycle, with every kind of wandering, weighed by its evidence.

Shapes: C pairs of a hypothesis and a kind of wandering, which are drawn by their evidence; T times.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from driftline.estimators.compiling.kernels import loop
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.forecasting import processes, shapes
from driftline.estimators.forecasting.cycles import Cycle
from driftline.estimators.forecasting.hypotheses import rises
from driftline.estimators.forecasting.pasts import KNOTS, PRIOR, START, START_VARIANCE, Guesses, Past
from driftline.estimators.forecasting.processes import NOISE, A, B
from driftline.estimators.series import median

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
_SHAPES, _SLIGHT = len(shapes.NAMES), 0.01
_NAMES, _NAMED = np.unique(shapes.NAMES, return_inverse=True)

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
        self._bins = bins = np.empty((4, min(self._levels, BINS)))
        largest = _bin(cycle.age, cycle.level, cycle.weight, usual, _edges(self._levels), bins)
        self._kinds = shapes.wanderings(max(self._levels, FEWEST))
        self._filters = processes.factor(self._kinds, bins)
        floor = float(max(least_noise / usual, (1e-7 * largest) ** 2, 1e-200))
        noises = (guesses.noise, PRESUMED, floor) if guesses else (0.0, 0.0, floor)
        priors = self._priors(direction, floor)
        fits = processes.weigh(
            self._filters, self._curves(bins[0], np.arange(priors.shape[1])), priors, noises
        )
        drawn = np.empty((3, DRAWS), np.int64)
        if not (pairs := processes.draw(fits, drawn)):
            raise FloatingPointError("no course of wear fits the levels")
        self._h, self._k, self._weight = drawn[0, :pairs], drawn[1, :pairs], drawn[2, :pairs] / DRAWS
        self._fits = fits[self._k, :, self._h]

    def _priors(self, direction: int, floor: float) -> Floats:
        """For whole sets of hypotheses, of which the spare ones have no chance."""
        guesses, levels = self._guesses, self._bins[2]
        guessed = slice(_SHAPES, _SHAPES + (guesses.members.shape[1] if guesses else 0))
        priors = np.zeros((6, guessed.stop + -guessed.stop % processes.SET))
        chance, mean_a, var_a, mean_b, var_b, lean = priors
        # A rise that is free of scale has about three orders of magnitude to choose from.
        chance[:_SHAPES], chance[shapes.STEADY] = shapes.PRIOR / 3, shapes.PRIOR[shapes.STEADY]
        var_a[:] = 9 * (guesses.rise**2 + guesses.noise) if guesses else 1e6 * (levels @ levels + floor)
        var_b[1:_SHAPES], lean[1:_SHAPES] = processes.SCALE_FREE, (2 * TOWARD - 1) * direction
        if guesses:
            chance[:_SHAPES] *= UNLIKE * (self._levels >= FEWEST)
            chance[guessed], var_a[guessed] = guesses.members[PRIOR], guesses.members[START_VARIANCE]
            mean_a[guessed] = guesses.members[START] - self._origin
            mean_b[guessed], var_b[guessed] = 1.0, guesses.height_spread**2
        return priors

    def _curves(self, u: Floats, chosen: Integers) -> Floats:
        return rises(u, self.age, self._guesses, chosen)

    @cached_property
    def _future(self) -> tuple[Floats, Floats, Floats, Floats]:
        """`AHEAD` in units of the age, the curves then, and what `processes.extend` makes of them."""
        ahead = AHEAD * (self.reach / self.age)
        curves = self._curves(np.concatenate([self._bins[0], 1 + ahead, (1 + _SLIGHT, 1 - _SLIGHT)]), self._h)
        curves[-2] = (curves[-2] - curves[-1]) / (2 * _SLIGHT)
        extended = processes.extend(
            self._kinds, self._filters, self._k, self._fits, curves, self._bins[2], ahead
        )
        return ahead, curves[-2 - len(ahead) : -2], *extended

    def paths(self) -> Paths:
        ahead, curves, extended, _ = self._future
        share, walk, luck, pace = 1.0, 0.0, 0.0, 0.0
        if guesses := self._guesses:
            # A young cycle has not had the time to show how much it wanders.
            share, walk = self.age / (self.age + guesses.length), guesses.walk * self.age
            # Where wear comes in bursts, a calm spell is followed by the usual pace.
            luck, pace = guesses.luck, self.age * (guesses.worn + self._worn) / (guesses.run + self.age)
        found, drawn = np.empty((3, len(self._h), len(ahead))), (self._kinds[self._k], self._fits, self._h)
        _wander(drawn, (ahead, curves, extended), (share, walk, luck, pace, self._origin, self._doubt), found)
        return Paths(self._weight, found[0], found[1], found[2])

    def rate(self) -> tuple[float, float]:
        """Per unit of age, with its standard error."""
        mean, variance = self._future[2][0, :, -1], self._future[2][1, :, -1]
        rate = float(self._weight @ mean)
        return rate / self.age, float(self._weight @ (variance + (mean - rate) ** 2)) ** 0.5 / self.age

    def shape(self) -> str | None:
        """The likeliest, or `None` if the cycle is more likely to follow a past one."""
        generic = self._h.searchsorted(_SHAPES)
        chances = np.bincount(_NAMED[self._h[:generic]], self._weight[:generic], len(_NAMES))
        return str(_NAMES[chances.argmax()]) if chances.sum() >= 0.5 else None

    def past(self, known_at: float, failed: bool) -> Past:
        """The cycle so far, with its lasting wandering but without its swings."""
        seen, u = self._bins[0], np.linspace(0, 1, KNOTS + 1)
        (a, b, noise), pull = self._fits.T[[A, B, NOISE]], self._future[3] * self._weight[:, None]
        walk, bend, swing = self._kinds[self._k, 1:4].T
        early, late = np.minimum.outer(seen, u), np.maximum.outer(seen, u)
        curve = (a + b * self._curves(u, self._h)) @ self._weight + self._origin
        curve += walk @ pull @ early + bend @ pull @ (early**2 * (late / 2 - early / 6))
        # What a swing adds over a quarter of a cycle counts as a walk too.
        wandering = float(self._weight @ np.sqrt(noise * (walk + 4 * swing))) ** 2 / self.age
        return Past(known_at, self.age, curve, float(np.exp(self._weight @ np.log(noise))), wandering, failed)


@loop
def _wander(
    drawn: tuple[Floats, Floats, Integers],
    future: tuple[Floats, Floats, Floats],
    usual: tuple[float, float, float, float, float, float],
    found: Floats,
) -> None:
    """Fill in the fields of `Paths`, by adding the wandering that is yet to come."""
    (kinds, fits, h), (ahead, curves, extended) = drawn, future
    share, usual_walk, luck, pace, origin, doubt = usual
    for c in range(len(h)):
        noise, chance = fits[c, NOISE], luck if h[c] >= _SHAPES else 0.0
        walk = share * kinds[c, 1] * noise + (1 - share) * usual_walk
        for t in range(len(ahead)):
            time, rise = ahead[t], fits[c, B] * (curves[t, c] - curves[0, c])
            found[0, c, t] = extended[0, c, t] + chance * (pace * time - rise) + origin
            found[2, c, t] = rough = walk * time + kinds[c, 3] * noise * extended[2, c, t]
            found[1, c, t] = extended[1, c, t] + rough + kinds[c, 2] * noise * time * time * time / 3 + doubt
    short_loops(ANY_SIZE)


@loop
def _bin(age: Floats, level: Floats, weight: Floats, usual: float, edges: Integers, bins: Floats) -> float:
    """Fill in the places, widths, levels (from the last) and weights. Returns the largest size of a level."""
    largest = 0.0
    for b in range(bins.shape[1]):
        total = middle = mean = 0.0
        for i in range(edges[b], edges[b + 1]):
            own, largest = min(weight[i] / usual, 3.0), max(largest, abs(level[i]))
            total, middle, mean = total + own, middle + own * age[i], mean + own * (level[i] - level[-1])
        middle /= total
        # Even about the middle, so that bins never overlap.
        width = 2 * abs(min(middle - age[edges[b]], age[edges[b + 1] - 1] - middle))
        bins[0, b], bins[1, b], bins[2, b], bins[3, b] = (
            middle / age[-1],
            width / age[-1],
            mean / total,
            total,
        )
    short_loops(ANY_SIZE)
    return largest


@lru_cache(maxsize=4096)
def _edges(count: int) -> Integers:
    """Of at most `BINS` bins, of fewer levels toward the present."""
    back = np.arange(min(count, BINS), -1, -1)
    return count - back - np.round(max(count - BINS, 0) * (back / BINS) ** 1.7).astype(np.int64)
