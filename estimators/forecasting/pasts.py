"""Cycles that have run their course, as guesses at how the present one will go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from driftline.estimators.compiling.kernels import loop, part
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.contracts.state import storable

KNOTS = 48
_LAST = KNOTS // 4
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
ROW, OFFSET, SPEED, START, START_VARIANCE, PRIOR = range(6)
"""Of a guess: its course, the knot at which it joins that, knots per unit of age, and its priors."""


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
        curves = np.array([past.curve for past in pasts])
        lengths, noises, walks = np.array([(past.length, past.noise, past.walk) for past in pasts]).T
        self.noise = math.exp(worth @ np.log(np.maximum(noises, 1e-300)))
        self.length, count = float(worth @ lengths), 1 / float(worth @ worth)
        worn = curves[:, -1] - curves[:, 0]
        rises = np.maximum(np.abs(worn), math.sqrt(self.noise))
        self.rise = float(worth @ rises)
        self.worn, self.run = float(worth @ worn) * count, self.length * count
        """The wear and the age of all the cycles together."""
        self.walk = float(worth @ np.sqrt(walks)) ** 2
        wandered = self.walk * self.length
        self.luck = wandered / (wandered + (LASTING_SPREAD * self.rise) ** 2 + 1e-300)
        """The share of a cycle's pace that is chance, and so says nothing of its future."""

        # As in a kernel density: the more cycles there are, the less each has to be blurred.
        pace = _spread(np.log(rises / lengths), worth, count, PACE_SPREAD) * count**-0.2
        start_spread = _spread(curves[:, 0], worth, count, LEVEL_SPREAD * self.rise) * count**-0.2
        self.height_spread = HEIGHT_SPREAD * count**-0.3

        most = 2 * len(pasts) + MOST_OWN
        courses, members = np.empty((most, KNOTS + 2)), np.empty((PRIOR + 1, most))
        used = _follow(
            curves, lengths.copy(), worth, (opening, start_spread, count, self.luck), courses, members
        )
        z, chances = _paces(steps := min(max(160 // used, 3), 21) // 2 * 2 + 1)
        self.members = members[:, :used].repeat(steps, axis=1)
        self.members[SPEED].reshape(used, steps)[:] *= np.exp(pace * z)
        self.members[PRIOR].reshape(used, steps)[:] *= chances / members[PRIOR, :used].sum()
        self.curves = courses, self.members


@loop
def _follow(
    curves: Floats,
    lengths: Floats,
    worth: Floats,
    present: tuple[float, float, float, float],
    courses: Floats,
    members: Floats,
) -> int:
    """Each past cycle as it was, the first few straightened, and some joined late. Returns how many in all.

    A course has one more knot than its cycle, by which it goes on.
    """
    (opening, start_spread, count, luck), usual, used = present, 0.0, 0
    for i in range(len(curves)):
        usual += worth[i] * (curves[i, KNOTS] - curves[i, KNOTS - _LAST]) / _LAST / lengths[i]
    for way in range(3):
        for i in range(len(curves)):
            curve, course = curves[i], courses[used]
            start, rise, joined, prior = curve[0], curve[KNOTS] - curve[0], 0, worth[i]
            if way == 1:
                prior *= STRAIGHTENED
            elif way == 2:
                # A record may begin in the middle of a cycle, and a cleaning may be partial.
                start, joined, prior = opening, _first_beyond(curve, opening, rise), 0.2 * prior
            if (way == 1 and i >= MOST_OWN) or (
                way == 2 and not (joined and abs(curve[0] - opening) > start_spread)
            ):
                continue
            for knot in range(KNOTS + 1):
                course[knot] = rise * knot * (1 / KNOTS) if way == 1 else curve[knot] - curve[joined]
            # Past its end, a cycle goes on as it ended; or as the others did, so far as that was luck.
            final = (course[KNOTS] - course[KNOTS - _LAST]) / _LAST
            course[KNOTS + 1] = course[KNOTS] + final + luck * (usual * lengths[i] - final)
            members[ROW, used], members[OFFSET, used], members[SPEED, used] = used, joined, KNOTS / lengths[i]
            members[START, used], members[PRIOR, used], off = start, prior, start - opening
            # With the tails of Student's t: a few cycles cannot say how thorough a cleaning may be.
            members[START_VARIANCE, used] = (count * start_spread * start_spread + off * off) / (count + 1)
            used += 1
    short_loops(ANY_SIZE)
    return used


@part
def _first_beyond(curve: Floats, level: float, rise: float) -> int:
    """The first knot at which a curve has reached `level`; 0 if it never does."""
    for knot in range(len(curve)):
        if (curve[knot] - level) * rise >= 0:
            return knot
    return 0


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


def _spread(values: Floats, worth: Floats, count: float, presumed: float) -> float:
    """A standard deviation, with `presumed` counting as one observation of it."""
    off = values - worth @ values
    return math.sqrt(presumed * presumed / count + worth @ (off * off))
