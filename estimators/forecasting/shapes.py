"""The shapes that wear may have when nothing is known of it, and the wandering about them.

Time is the share `u` of a cycle's age so far: 1 is now. Each shape rises from 0 at the start to 1 now.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

import numpy as np

from driftline.estimators.contracts.arrays import Floats

_HUGE = 1e6


@dataclass(frozen=True)
class Family:
    name: str
    prior: float
    settings: Floats  # one row for each member
    curve: Callable[..., Floats]  # of a row of times, and a column for each setting


def _family(name: str, prior: float, curve: Callable[..., Floats], *settings: Iterable[float]) -> Family:
    return Family(name, prior, np.array(list(product(*settings)), float), curve)


def _exponential(u: Floats, rate: Floats) -> Floats:
    return np.expm1(np.minimum(rate * u, 40.0))


def _blocking(u: Floats, closed: Floats) -> Floats:
    """The pressure over a filter, of whose pores the share `closed` are so by now."""
    return np.maximum(1 - closed * u, 1e-3) ** -2 - 1


def _logistic(u: Floats, middle: Floats, width: Floats) -> Floats:
    return np.tanh((u - middle) / width) + np.tanh(middle / width)


def _knee(u: Floats, at: Floats, before: Floats) -> Floats:
    """`before` is the pace until then, over that since."""
    return before * np.minimum(u, at) + np.maximum(u - at, 0)


def _run_in(u: Floats, rate: Floats, late: Floats) -> Floats:
    """A new part beds in, lasts, and wears out."""
    return late * u * u * u - np.expm1(-rate * u)


FAMILIES = (
    _family("steady", 0.30, np.multiply, [0]),
    _family("straight", 0.26, np.multiply, [1]),
    _family("speeding up", 0.10, _exponential, np.geomspace(0.3, 6, 16)),
    _family("speeding up", 0.04, np.power, [1.15, 1.3, 1.5, 1.75, 2, 2.5, 3]),
    _family("speeding up", 0.04, _blocking, np.linspace(0.1, 0.6, 6)),
    _family("slowing", 0.05, np.power, [0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.85]),
    _family("slowing", 0.02, lambda u, rate: np.log1p(rate * u), np.geomspace(1, 40, 7)),
    _family("levelling off", 0.06, _exponential, -np.geomspace(0.5, 24, 14)),
    _family("S-shaped", 0.02, _logistic, np.linspace(0.3, 1.0, 8), [0.2, 0.35, 0.5]),
    _family("straight after an onset", 0.06, _knee, np.linspace(0.1, 0.94, 15), [0]),
    _family("straight after a change of pace", 0.03, _knee, np.linspace(0.2, 0.9, 6), [0.25, 0.5, 2.5]),
    _family("run in and wearing out", 0.02, _run_in, [4, 8, 16], [0.3, 0.6, 1.2, 2.5]),
)
NAMES = [family.name for family in FAMILIES for _ in family.settings]
PRIOR = np.concatenate([np.full(len(each.settings), each.prior / len(each.settings)) for each in FAMILIES])
STEADY = 0


PLACES = np.r_[np.linspace(0, 1, 1001) ** 2, 1 + np.geomspace(1e-3, 1e6, 2000)]


@cache
def table() -> Floats:
    """(PLACES, shapes). Straight lines between these are ten times as fast as the formulas."""
    rises = np.concatenate([family.curve(PLACES, *family.settings.T[:, :, None]) for family in FAMILIES]).T
    now = rises[np.searchsorted(PLACES, 1.0)]
    return np.ascontiguousarray(np.minimum(rises / np.where(now == 0, 1.0, now), _HUGE))


@lru_cache(maxsize=4096)
def wanderings(levels: int) -> Floats:
    """Kinds of departure from a shape: from what so many levels can just reveal, to what drowns their errors.

    A row is a prior; three variances, over that of one level's own error; and a time, as a share of the age.
    The variances are of a random walk and of the rate's random walk over the age so far, and of a swing that
    comes and goes, such as the weather's doing. The time is how long a swing lasts.
    """
    walks, bends = np.geomspace(40 / levels, 10 * levels, 4), np.geomspace(2000 / levels, 100 * levels**2, 4)
    kinds = [
        (0.40, 0, 0, 0, 1),
        *((0.05, walk, 0, 0, 1) for walk in walks),
        *((0.0375, 0, bend, 0, 1) for bend in bends),
        (0.07, 0, 0, 1, 3),
        (0.07, 0, 0, 5, 3),
        (0.05, 0, 0, 4, 10),
        (0.03, 0, 30_000 / levels, 3, 3),
        (0.03, np.sqrt(walks[1] * walks[2]), 0, 3, 3),
    ]
    return np.array(kinds) / [1, 1, 1, 1, levels]
