"""One parameter's cycles so far: which way it wears, and what each cycle has to teach.

Everything is asked of the first `count` levels, and sees no later one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from driftline.estimators.forecasting.belief import FEWEST, Belief
from driftline.estimators.forecasting.cycles import AFTER, Cycle, Cycles, Step
from driftline.estimators.forecasting.diary import Diary
from driftline.estimators.forecasting.levels import Equations
from driftline.estimators.forecasting.pasts import MOST_OWN, Guesses, Past
from driftline.estimators.forecasting.question import Question
from driftline.estimators.forecasting.wear import wear_of
from driftline.estimators.series import median

LENT_AT = (0.8, 1.0)
"""Shares of the way to the limit at which a cycle that is not over is worth showing to sisters."""


class Career:
    def __init__(self, diary: Diary, question: Question) -> None:
        self.diary, self.question = diary, question
        self._equations = None if question.is_duration or not diary.count.shape[1] else Equations.of(diary)
        self.wear = wear_of(diary, question, self._equations)
        self._cycles: dict[int, Cycles] = {}
        self._pasts: dict[tuple[object, ...], Past | None] = {}

    def cycles(self, direction: int) -> Cycles:
        if direction not in self._cycles:
            self._cycles[direction] = Cycles(self.wear, direction, self.question, self._equations)
        return self._cycles[direction]

    def side(self, count: int) -> int:
        """The direction of wear, as far as the plant file and the unit's own record tell; else 0."""
        limit, level = self.question.limit, self.wear.level
        if self.question.side or limit is None or not count:
            return self.question.side
        opening = median(level[: min(AFTER, count)])
        side = 1 if opening < limit else -1
        # In a sawtooth the ramps run toward the limit and the jumps away, even if it starts beyond it.
        resets = _resets(self.cycles(-side).steps(count))
        sides = (side * (level[[max(step.index - 2, 0), step.index]] - limit) for step in resets)
        if any(before < 0 < after for before, after in sides):
            resets = sorted([*resets, *_resets(self.cycles(side).steps(count))], key=lambda step: step.index)
            jumped = side * sum(step.size for step in resets)
            moved = side * (median(level[max(count - AFTER, resets[-1].index) : count]) - opening)
            if jumped - moved > jumped / 4 > 0:
                return -side
        return side

    def ends(self, direction: int) -> list[float]:
        """The last time that belongs to each cycle that a cleaning has ended."""
        resets = _resets(self.cycles(direction).steps(len(self.wear)))
        return [self._end(step.index) for step in resets if step.failure is None]

    def earlier(self, count: int, direction: int) -> list[Past]:
        """The newest cycles that are over, and all that failed."""
        cycles = self.cycles(direction)
        steps = cycles.steps(count)
        resets = _resets(steps)
        spans = list(zip([0, *(step.index for step in resets)], resets, strict=False))
        spans = [span for span in spans[:-MOST_OWN] if span[1].failure is not None] + spans[-MOST_OWN:]
        found = (self._past(cycles, steps, start, step.index, step.failure) for start, step in spans)
        return [past for past in found if past]

    def lent(self) -> list[tuple[int, Past]]:
        """What sisters may learn, each with its cycle's first level; a later one replaces an earlier."""
        if self.question.constant or not len(self.wear):
            return []
        is_inferred = self.question.limit is not None and not self.question.side
        found = [
            each for side in ((1, -1) if is_inferred else (self.question.side,)) for each in self._run(side)
        ]
        return sorted([*found, *self._failed()], key=lambda each: each[1].known_at)

    def belief(self, cycle: Cycle, direction: int, guesses: Guesses | None = None) -> Belief:
        # A filter's own values agree from block to block, but err together by their standard error.
        least_noise = max(1.0, len(cycle.age) / 10) if self._equations is None else 0.0
        return Belief(cycle, guesses, direction, least_noise)

    def _run(self, direction: int) -> Iterator[tuple[int, Past]]:
        """Cycles that came near the limit or were ended, while wear was taken to go this way."""
        cycles, size = self.cycles(direction), len(self.wear)
        resets = [step for step in _resets(cycles.steps(size)) if step.index + AFTER <= size]
        for start, reset in zip([0, *(step.index for step in resets)], [*resets, None], strict=True):
            moments = [
                (count, count) for count in self._milestones(start, reset.index if reset else size, direction)
            ]
            if reset and reset.failure is None:
                moments.append((reset.index + AFTER, reset.index))
            for count, end in moments:
                past = self.side(count) == direction and self._past(
                    cycles, cycles.steps(count), start, end, None
                )
                if past:
                    yield start, replace(past, known_at=self._end(max(count, start + AFTER)))

    def _milestones(self, start: int, end: int, direction: int) -> list[int]:
        level, limit = self.wear.level[start:end], self.question.limit
        if limit is None or len(level) < FEWEST or (way := direction * (limit - median(level[:AFTER]))) <= 0:
            return []
        worn = direction * (level - median(level[:AFTER])) / way
        held = np.minimum(np.minimum(worn[2:], worn[1:-1]), worn[:-2])
        return [start + AFTER + int(np.argmax(held >= share)) for share in LENT_AT if held.max() >= share]

    def _failed(self) -> Iterator[tuple[int, Past]]:
        level, ends = self.wear.level, self.diary.end[self.wear.block]
        for failure in self.question.failures:
            if (count := int(np.searchsorted(ends, failure, "right"))) < FEWEST:
                continue
            has_risen = median(level[count - AFTER : count]) > median(level[:count])
            cycles = self.cycles(self.side(count) or (1 if has_risen else -1))
            steps = cycles.steps(count)
            start = max((step.index for step in _resets(steps)), default=0)
            if past := self._past(cycles, steps, start, count, failure):
                yield start, replace(past, known_at=failure)

    def _past(
        self, cycles: Cycles, steps: Sequence[Step], start: int, end: int, failure: float | None
    ) -> Past | None:
        # The block in which it ended may be of neither cycle.
        end -= any(step.index == end for step in steps) if failure is None else self._end(end) > failure
        key = cycles.direction, start, end, failure
        if key not in self._pasts and end - start >= FEWEST:
            time, steps = self.wear.time, [step for step in steps if step.index + AFTER <= end]
            cycle = cycles.cycle(steps, start, end, cycles.pauses(steps, end))
            # A level from long before a failure is not that at which it failed.
            recent = time[end - 1] + 3 * self.question.block + (time[end - 1] - time[start]) / 10
            failed = failure is not None and bool(failure <= recent)
            self._pasts[key] = (
                self.belief(cycle, cycles.direction).past(np.nan, failed) if cycle.age[-1] > 0 else None
            )
        return self._pasts.get(key)

    def _end(self, count: int) -> float:
        return float(self.diary.end[self.wear.block[count - 1]])


def _resets(steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if step.resets]
