"""Cycles that have run their course, as guesses at how the present one will go."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.contracts.state import storable

KNOTS = 48
_LAST, _EVEN = KNOTS // 4, np.linspace(0, 1, KNOTS + 1)
MOST_OWN, MOST_SISTERS = 8, 60
"""Only the newest are used."""
OWN_WORTH, SISTERS_WORTH = 3.0, 4.0
"""The weight of a unit's last cycle, and the most that all its sisters' have together."""
FORGETTING = 0.9
PACE_SPREAD, LEVEL_SPREAD, LIMIT_SPREAD = 0.4, 0.3, 0.1
"""Until cycles show otherwise: of the logarithm of their pace; of their start and their failure, per rise."""
LASTING_SPREAD = 0.25
"""Of that part of a cycle's pace which would be the same if the cycle were run again."""
HEIGHT_SPREAD = 0.2
STRAIGHTENED = 0.3
"""The chance that only a past cycle's mean pace comes again, and not its shape."""


@storable
@dataclass(frozen=True)
class Past:
    """One cycle's smoothed course."""

    known_at: float
    length: float  # on the wear clock
    curve: Floats  # (KNOTS + 1,), at even steps of age
    noise: float  # the variance of one level's own error
    walk: float  # the variance that wandering adds in one unit of age
    failed: bool


@dataclass(frozen=True)
class Limit:
    value: float
    spread: float = 0.0
    failures: int = 0


def learned_limit(pasts: Sequence[Past]) -> tuple[Limit, int] | None:
    """The level at which the next unit fails, and the direction of wear."""
    curves = np.array([past.curve[[0, -1]] for past in pasts if past.failed])
    if not len(curves):
        return None
    count, ends, rise = len(curves), curves[:, 1], float(np.mean(curves[:, 1] - curves[:, 0]))
    variance = (np.sum((ends - ends.mean()) ** 2) + (LIMIT_SPREAD * rise) ** 2) / count * (1 + 1 / count)
    return Limit(float(ends.mean()), float(np.sqrt(variance)), count), 1 if rise >= 0 else -1


class Guesses:
    """Each is a past cycle, run faster or slower: `level = start + height * rise(age)`, both with a prior."""

    def __init__(self, own: Sequence[Past], sisters: Sequence[Past], opening: float) -> None:
        """Oldest first; `opening` is the level at which the present cycle began."""
        own, sisters = own[-MOST_OWN:], sisters[-MOST_SISTERS:]
        self.own, self.sisters, pasts = len(own), len(sisters), [*own, *sisters]
        worth = _worths(len(own), len(sisters))
        curves, lengths = np.array([past.curve for past in pasts]), np.array([past.length for past in pasts])
        self.noise = float(np.exp(worth @ np.log([max(past.noise, 1e-300) for past in pasts])))
        self.length = float(worth @ lengths)
        rises = np.maximum(np.abs(curves[:, -1] - curves[:, 0]), np.sqrt(self.noise))
        self.rise = float(worth @ rises)
        self.worn, self.run = (
            float(worth @ (curves[:, -1] - curves[:, 0]) / (worth @ worth)),
            self.length / float(worth @ worth),
        )
        """The wear and the age of all the cycles together."""
        self.walk = float(worth @ np.sqrt([past.walk for past in pasts])) ** 2
        wandered = self.walk * self.length
        self.luck = wandered / (wandered + (LASTING_SPREAD * self.rise) ** 2 + 1e-300)
        """The share of a cycle's pace that is chance, and so says nothing of its future."""

        # As in a kernel density: the more cycles there are, the less each has to be blurred.
        count = 1 / float(worth @ worth)
        pace = _spread(np.log(rises / lengths), worth, PACE_SPREAD) * count**-0.2
        start_spread = _spread(curves[:, 0], worth, LEVEL_SPREAD * self.rise) * count**-0.2
        self.height_spread = HEIGHT_SPREAD * count**-0.3

        plain = np.arange(min(len(pasts), MOST_OWN))
        straight = curves[plain, :1] + (curves[plain, -1:] - curves[plain, :1]) * _EVEN
        # A record may begin in the middle of a cycle, and a cleaning may be partial.
        beyond = (curves - opening) * np.sign(curves[:, -1:] - curves[:, :1]) >= 0
        joined = np.where(beyond.any(axis=1), beyond.argmax(axis=1), 0)
        late = np.flatnonzero((joined > 0) & (np.abs(curves[:, 0] - opening) > start_spread))
        source = np.concatenate([np.arange(len(pasts)), plain, late])
        table = np.concatenate([curves, straight, curves[late]])
        offset = np.concatenate([np.zeros(len(pasts) + len(plain)), joined[late]])
        start = np.concatenate([curves[:, 0], curves[plain, 0], np.full(len(late), opening)])
        prior = np.concatenate([worth, STRAIGHTENED * worth[plain], 0.2 * worth[late]])

        z, chances = _paces(steps := min(max(160 // len(table), 3), 21) // 2 * 2 + 1)
        self._row = np.repeat(np.arange(len(table)), steps)
        self._speed = np.outer(KNOTS / lengths[source], np.exp(pace * z)).ravel()
        self._offset = offset[self._row]
        self._table = table - table[np.arange(len(table)), offset.astype(int), None]
        # Past its end, a cycle goes on as it ended; or as the others did, so far as that was luck.
        final = (table[:, -1] - table[:, -1 - _LAST]) / _LAST
        usual = worth @ (final[: len(pasts)] / lengths) * lengths[source]
        self._slopes = np.empty(table.shape)
        self._slopes[:, :-1] = table[:, 1:] - table[:, :-1]
        self._slopes[:, -1] = final + self.luck * (usual - final)
        self.start: Floats = start[self._row]
        # With the tails of Student's t: a few cycles cannot say how thorough a cleaning may be.
        self.start_variance: Floats = (count * start_spread**2 + (self.start - opening) ** 2) / (count + 1)
        self.prior: Floats = np.outer(prior / prior.sum(), chances).ravel()

    def rises(self, age: Floats, chosen: Integers | slice = slice(None)) -> Floats:
        """(ages, guesses)."""
        place = self._offset[chosen] + self._speed[chosen] * age[:, None]
        knot = np.minimum(place, KNOTS).astype(np.intp)
        cell = self._row[chosen] * (KNOTS + 1) + knot
        return self._table.take(cell) + self._slopes.take(cell) * (place - knot)


@cache
def _worths(own: int, sisters: int) -> Floats:
    """Of each cycle, oldest first; they add up to one."""
    sister = min(1.0, SISTERS_WORTH / max(sisters, 1))
    worth = np.append(OWN_WORTH * FORGETTING ** np.arange(own)[::-1], np.full(sisters, sister))
    return worth / worth.sum()


@cache
def _paces(steps: int) -> tuple[Floats, Floats]:
    """Z-scores and their chances: closest near the past cycle's, where sharp levels can tell them apart."""
    z = (
        np.sinh(2 * np.linspace(-1, 1, steps))
        / np.sinh(2)
        * min(0.6 * steps, 3.5)
        * (0.7 if steps == 3 else 1.0)
    )
    tails = (1 + z**2 / 4) ** -2.5 * np.gradient(z)
    return z, tails / tails.sum()


def _spread(values: Floats, worth: Floats, presumed: float) -> float:
    """A standard deviation, with `presumed` counting as one observation of it."""
    count = 1 / float(worth @ worth)
    return float(np.sqrt((presumed**2 + count * worth @ (values - worth @ values) ** 2) / count))
