"""Where wear starts again. Everything here is asked of the first `count` levels, and sees no later one."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftline.estimators.compiling.kernels import loop, part
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.forecasting.levels import Equations
from driftline.estimators.forecasting.question import Question
from driftline.estimators.forecasting.wear import Wear
from driftline.estimators.series import median

CLEAR, CLEAR_IF_LISTED = 4.0, 1.5
"""The least size of a step, in standard deviations of the usual change."""
UNDONE = 0.5
"""The share of a cycle's wear that a step has to undo to start a new cycle."""
RECOVERY = 0.25
"""Up to this share of the way to the limit, what a unit regains in a rest or within days is no cleaning."""
BEFORE, AFTER = 9, 3
"""Levels on either side that measure a step. It is provisional until it has those after it."""
OUTLIER = 2.5
BRIEF = 0.05
"""Gaps of less than this share of the running time count as running."""


@dataclass(frozen=True)
class Step:
    index: int  # the first level after it
    size: float
    resets: bool
    failure: float | None = None  # when, if the cycle before it ran until it failed


@dataclass(frozen=True)
class Cycle:
    """Levels against the wear clock since the cycle began."""

    age: Floats
    level: Floats
    weight: Floats
    doubt: float = 0.0  # the variance of an error that all the levels share


class Cycles:
    """`direction` is 1 if wear raises the level, -1 if it lowers it, and 0 if nobody knows."""

    def __init__(self, wear: Wear, direction: int, question: Question, equations: Equations | None) -> None:
        self._parameter = question.parameter
        self._equations = equations if equations and equations.moment.shape[1] > 1 else None
        self.wear, self.direction, self._limit = wear, direction, question.limit
        maintenance, failures = question.maintenance, question.failures
        # Maintenance in the middle of a block shows partly in its level, and fully in the next.
        visits = np.searchsorted(wear.time, maintenance)
        self._listed = np.isin(np.arange(len(wear)), [visits, visits + 1])
        self._failures = dict(
            zip(np.searchsorted(wear.time, failures, "right").tolist(), failures, strict=True)
        )
        self._change = np.diff(wear.level, prepend=wear.level[:1]) - wear.creep
        odd = np.abs(self._change) > 0.6 * np.where(self._listed, CLEAR_IF_LISTED, CLEAR) * wear.scatter
        self._candidates = sorted({*np.flatnonzero(odd).tolist(), *self._failures} - {0, len(wear)})
        self._asked: tuple[int, list[Step]] = 0, []
        self._settled: list[Step] = []
        for index in self._candidates:
            if index + AFTER <= len(wear):
                self._settled += self._step(self._settled, index, index + AFTER)

    def steps(self, count: int) -> list[Step]:
        if self._asked[0] != count:
            self._asked = count, self._steps(count)
        return self._asked[1]

    def _steps(self, count: int) -> list[Step]:
        steps = self._settled[: bisect_right(self._settled, count - AFTER, key=lambda step: step.index)]
        recent = slice(
            bisect_right(self._candidates, count - AFTER), bisect_right(self._candidates, count - 1)
        )
        for index in self._candidates[recent]:
            steps += self._step(steps, index, count)
        return steps

    def _step(self, earlier: list[Step], index: int, count: int) -> list[Step]:
        wear, level = self.wear, self.wear.level
        start = next((step.index for step in reversed(earlier) if step.resets), 0)
        before = _next_level(level[max(start, index - BEFORE) : index])
        size = median(level[index:count] - wear.creep[index] * np.arange(count - index)) - before
        if index in self._failures:
            return [Step(index, size, True, self._failures[index])]
        listed = self._listed[index]
        if (
            index - start < AFTER
            or abs(size) <= (CLEAR_IF_LISTED if listed else CLEAR) * wear.scatter[index]
            or self._change[index] / size < 0.3
            or (count == index + 1 and wear.spiky[index] and not listed)
        ):
            return []
        if self._is_cleaning(start, index, before, size):
            return [Step(index, size, True)]
        # Wear that speeds up changes as much on the days around, and wear in a gap is no step either.
        around = np.abs(np.diff(level[max(index - 3, 0) : count]))
        least = max(3 * median(around), 0.0 if listed else 2 * CLEAR * wear.scatter[index])
        is_abrupt = min(abs(size), 2 * abs(self._change[index])) > least and not wear.gap[index]
        is_new = not earlier or index - earlier[-1].index >= AFTER
        return [Step(index, size, False)] if is_abrupt and is_new and count == index + AFTER else []

    def _is_cleaning(self, start: int, index: int, before: float, size: float) -> bool:
        wear, level = self.wear, self.wear.level
        worn = before - median(level[start : start + AFTER])
        direction = self.direction or np.sign(worn)
        if -direction * size <= UNDONE * max(direction * worn, 0.0):
            return False
        if self._listed[index]:
            return True
        margin = 0.0 if self._limit is None else abs(self._limit - before - size)
        if (wear.gap[index] or index - start < BEFORE) and abs(size) < RECOVERY * margin:
            return False
        # The end of a swing only brings the level back to where it has mostly been.
        return (before + size - median(level[max(start, index - 3 * BEFORE) : index])) / size > 1 / 3

    def pauses(self, steps: Sequence[Step], count: int) -> bool:
        """Whether the levels show that wear stood still in the gaps."""
        wear = self.wear
        if not wear.gap[:count].any():
            return False
        counted = np.arange(count) > 0
        counted[[step.index for step in steps if step.resets]] = False
        change = np.diff(wear.level[:count], prepend=0.0)
        sure, unsure = wear.sure[:count], wear.unsure[:count]
        gaps, runs = counted & wear.gap[:count], counted & ~wear.gap[:count]
        # A brief outage can look like a pause by chance, and matters little if it was one.
        if not 0 < (running := (sure + unsure)[runs].sum()) < unsure[gaps].sum() / BRIEF:
            return False
        pace = change[runs].sum() / running
        expected, found = pace * unsure[gaps].sum(), change[gaps].sum() - pace * sure[gaps].sum()
        doubt = wear.scatter[count - 1] * np.sqrt(gaps.sum() + 1) * (1 + unsure[gaps].sum() / running)
        return bool(
            abs(expected) > doubt and abs(expected - found) > 2 * doubt and found * expected < expected**2 / 2
        )

    def cycle(self, steps: Sequence[Step], start: int, end: int, pauses: bool) -> Cycle:
        """The levels from `start` up to `end`, without what would mislead a fit."""
        wear = self.wear
        advance = wear.sure[start:end] + (0.0 if pauses else wear.unsure[start:end])
        usual = median(advance[1:]) if end - start > 1 else wear.sure[start]
        age = advance.cumsum() + (usual / 2 - advance[0])
        level, weight, doubt = wear.level[start:end].copy(), wear.weight[start:end], 0.0
        if self._equations:
            revised = self._equations.in_hindsight(self._parameter, wear.block[start:end])
            if not math.isnan(revised[2]):
                level, weight, doubt = revised
        # One step is an accident. Several are how this unit wears, or recovers.
        inside = [step for step in steps if start < step.index < end]
        if len(inside) == 1:
            level[: inside[0].index - start] += inside[0].size
        scatter, creep = wear.scatter[end - 1], wear.creep[end - 1]
        if len(level) >= 5 and scatter < np.inf:
            trend = median(level[-6:][1:] - level[-6:-1])
            _clip_outliers(level.copy(), trend, OUTLIER * scatter + abs(creep), level)
        # The block in which a cleaning falls is of neither cycle.
        kept = slice(None)
        if start and len(level) > 1:
            size = next(step.size for step in steps if step.index == start)
            kept = slice(int(np.sign(size) * (level[1] - level[0]) > 2 * wear.scatter[start]), None)
        return Cycle(age[kept], level[kept], weight[kept], doubt)


@loop
def _clip_outliers(level: Floats, trend: float, reach: float, clipped: Floats) -> None:
    """To within `reach` of a running median of five, which leaves any monotonic path as it is.

    The last level has no later ones, and is held against the trend.
    """
    last = len(level) - 1
    for i in range(last + 1):
        before, after = level[max(i - 1, 0)], level[min(i + 1, last)]
        usual = _of_five(level[max(i - 2, 0)], before, level[i], after, level[min(i + 2, last)])
        if i == last:
            usual = _of_three(level[i - 2] + 2 * trend, before + trend, level[i])
        clipped[i] = _of_three(usual - reach, level[i], usual + reach)
    short_loops(ANY_SIZE)


@part
def _of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    """The median: the middle one of the third, and of the inner two of the other four."""
    return _of_three(max(min(a, b), min(d, e)), c, min(max(a, b), max(d, e)))


@part
def _of_three(a: float, b: float, c: float) -> float:
    return max(min(a, c), min(max(a, c), b))


def _next_level(level: Floats) -> float:
    """By Siegel's repeated medians, a line that a few days of bad weather do not tilt."""
    if len(level) < AFTER:
        return float(level[-1])
    places = np.arange(-len(level), 0.0)
    others = ~np.eye(len(level), dtype=bool)
    slopes = np.subtract.outer(level, level)[others] / np.subtract.outer(places, places)[others]
    ordered = np.sort(slopes.reshape(len(level), -1))
    return median(
        level - places * median(ordered[:, len(level) // 2 - 1] + ordered[:, (len(level) - 1) // 2]) / 2
    )
