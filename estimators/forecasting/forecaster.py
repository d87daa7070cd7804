"""One parameter's forecast at the end of any block, from nothing that came later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.forecasting.belief import FEWEST, Belief
from driftline.estimators.forecasting.career import Career
from driftline.estimators.forecasting.cycles import AFTER
from driftline.estimators.forecasting.diary import Diary
from driftline.estimators.forecasting.duty import duty_of
from driftline.estimators.forecasting.passage import TIMES, fan, first_passage
from driftline.estimators.forecasting.pasts import Guesses, Limit, Past, learned_limit
from driftline.estimators.forecasting.question import Forecast, Question
from driftline.estimators.forecasting.silence import SILENT_BLOCKS, Pause, habit, pause_at
from driftline.estimators.series import median

FURTHEST, FURTHEST_IF_UNSURE = 20, 4
"""No date lies further ahead than so many times the age of the cycle, or the length of past ones.

The second holds where the rate toward the limit is not clear.
"""
FAR_OFF = 0.1
"""The limit is far off if its chance within `Question.far` is below this."""
SUSPECT = 0.25
"""A date rests on suspect estimates if the last one is, or over this share of its cycle's."""
TREND = 2.5
"""Standard errors by which a rate must differ from zero to count as one."""


@dataclass(frozen=True)
class _Fit:
    belief: Belief
    duty: float
    duty_spread: float
    basis: str
    is_suspect: bool


class Forecaster:
    """`sisters` are always their cycles as known at the time, oldest first."""

    def __init__(self, diary: Diary, question: Question) -> None:
        self.diary, self.question, self.career = diary, question, Career(diary, question)
        self.wear = self.career.wear
        self._usable = np.flatnonzero(np.isfinite(diary.seen))
        self._valued = np.flatnonzero(np.isfinite(diary.value[:, question.parameter]))
        self._guesses: tuple[object, Guesses, list[Past]] | None = None

    def at(self, row: int, sisters: Sequence[Past] = ()) -> Forecast:
        """As of the end of the diary's `row`."""
        question, diary, j = self.question, self.diary, self.question.parameter
        now, count = float(diary.end[row]), int(self.wear.block.searchsorted(row, "right"))
        limit, direction = self.limit(count, sisters)
        outlook = "unknown" if question.has_limit else "no_limit"
        known = Forecast(now, outlook, "no usable estimate yet", limit=limit.value if limit else None)
        if not (valued := int(self._valued.searchsorted(row, "right"))):
            return known
        last = self._valued[valued - 1]
        known = _amended(known, value=float(diary.value[last, j]), std_error=float(diary.std_error[last, j]))
        if not count:
            return known

        pause = pause_at(diary, int(self._usable[self._usable.searchsorted(row, "right") - 1]), row)
        fit = None if question.constant else self._fit(count, direction, sisters)
        if fit:
            rate, error = fit.belief.rate()
            known = _amended(known, rate=rate * fit.duty, rate_std_error=error * fit.duty, basis=fit.basis)
        elif question.constant:
            known = _amended(known, rate=0.0, rate_std_error=0.0, basis="stated to be constant")
        else:
            known = _amended(known, basis="too little of this cycle, and no earlier one")

        certain, since = (np.array([now]), np.ones(1)), self.wear.time[count - 1]
        if question.has_limit and any(since <= each < now + question.period for each in question.failures):
            return _amended(known, outlook="reached", basis="listed as failed", distribution=certain)
        if limit is None:
            known = (
                _amended(known, basis="no failure yet to learn the limit from") if question.learned else known
            )
        elif diary.founded[last, j] and direction * (known.value - limit.value) >= 3 * limit.spread:
            known = _amended(
                known, outlook="reached", basis="the estimate is past the limit", distribution=certain
            )
        elif question.constant:
            known = _amended(known, outlook="no_trend", distribution=(np.array([now]), np.zeros(1)))
        elif fit:
            known = self._dated(known, fit, limit, direction, count, pause)
        return self._qualified(
            known, count, pause, limit, bool(diary.suspect[last, j] or (fit and fit.is_suspect))
        )

    def limit(self, count: int, sisters: Sequence[Past]) -> tuple[Limit | None, int]:
        """And the direction of wear, which is 0 if it is not known."""
        question, side = self.question, self.career.side(count)
        if not question.learned:
            return None if question.limit is None else Limit(question.limit), side
        learned = learned_limit([*self.career.earlier(count, side), *sisters])
        return (learned[0], side or learned[1]) if learned else (None, side)

    def fan(self, forecast: Forecast, sisters: Sequence[Past]) -> tuple[Floats, Floats] | None:
        """Times, and the quantiles of the level at each, for the `forecast` of the diary's last row."""
        if forecast.distribution is None or len(times := forecast.distribution[0]) != len(TIMES):
            return None
        fit = self._fit(len(self.wear), self.limit(len(self.wear), sisters)[1], sisters)
        assert fit is not None
        left = self.question.far if forecast.expected is None else forecast.expected - times[0]
        until = max(
            1.5 * left, min(3 * left, (forecast.latest or np.inf) - times[0]), 3 * self.question.block
        )
        scale = fit.belief.reach / fit.duty
        ahead, levels = fan(fit.belief.paths(), fit.duty_spread, until / scale)
        return times[0] + ahead * scale, levels

    def _fit(self, count: int, direction: int, sisters: Sequence[Past]) -> _Fit | None:
        question, wear, cycles = self.question, self.wear, self.career.cycles(direction)
        own, steps = self.career.earlier(count, direction), cycles.steps(count)
        start = max((step.index for step in steps if step.resets), default=0)
        pauses = cycles.pauses(steps, count)
        cycle = cycles.cycle(steps, start, count, pauses)
        duty, spread = 1.0, 0.0
        if pauses or question.has_clock:
            advance = wear.sure[:count] + (0.0 if pauses else wear.unsure[:count])
            duty, spread = duty_of(wear.time[:count], advance, question.day)
        if not (duty > 0 and cycle.age[-1] > 0) or (len(cycle.age) < FEWEST and not own and not sisters):
            return None
        guesses = None
        if pasts := [*own, *sisters]:
            opening = median(cycle.level[:AFTER])
            key = opening, len(own), *map(id, pasts)
            if self._guesses is None or self._guesses[0] != key:
                self._guesses = (
                    key,
                    Guesses(own, sisters, opening),
                    pasts,
                )  # kept, so that no id is used again
            guesses = self._guesses[1]
        belief = self.career.belief(cycle, direction, guesses)

        days, shape = self._days(wear.time[count - 1] - wear.time[start] + question.block), belief.shape()
        basis = f"{days} of this cycle" + (f", {shape}" if shape else "")
        if guesses:
            counts = (guesses.own, "earlier cycle"), (guesses.sisters, "sister cycle")
            past = " and ".join(_counted(number, noun) for number, noun in counts if number)
            basis += f"; {'unlike ' if shape else ''}{past}"
        if question.has_clock or duty < 0.99:
            basis += f"; at the recent duty of {duty:.3g}"
        suspect = self.diary.suspect[wear.block[start:count], question.parameter]
        return _Fit(belief, duty, spread, basis, bool(suspect.sum() > SUSPECT * len(suspect)))

    def _dated(
        self, known: Forecast, fit: _Fit, limit: Limit, direction: int, count: int, pause: Pause
    ) -> Forecast:
        chances = first_passage(fit.belief.paths(), limit, direction, fit.duty_spread)
        if limit.spread and chances[0] < 0.999:  # it has not failed yet
            chances = (chances - chances[0]) / (1 - chances[0])
        # Without a clock, short stops are part of the rate. In a long one wear may go on, but only the
        # earliest date assumes so.
        stood = pause.stopped if self.question.has_clock else max(pause.stopped - self.question.block, 0.0)
        doubt = 0.0 if self.question.has_clock else stood
        times = self.wear.time[count - 1] + stood + TIMES * (fit.belief.reach / fit.duty)
        known = _amended(known, distribution=(times, chances))
        is_clear = direction * known.rate > TREND * known.rate_std_error
        if np.interp(FURTHEST if is_clear else FURTHEST_IF_UNSURE, TIMES, chances) < 0.5:
            if known.chance(self.question.far) >= FAR_OFF or known.as_of + self.question.far > times[-1]:
                return _amended(known, basis=f"{known.basis}; the limit is neither likely nor ruled out")
            is_receding = direction * known.rate < -TREND * known.rate_std_error
            return _amended(known, outlook="receding" if is_receding else "no_trend")
        earliest, expected, latest = np.interp((0.05, 0.5, 0.95), chances, times).tolist()
        # Until its last usable sample, the unit is known not to have been due.
        soonest = known.as_of - pause.silent
        # While it is silent, it may have stood still.
        return _amended(
            known,
            outlook="approaching",
            expected=max(expected, soonest),
            earliest=max(earliest - doubt, soonest),
            latest=max(latest, soonest) + pause.silent if chances[-1] >= 0.95 else None,
        )

    def _qualified(
        self, known: Forecast, count: int, pause: Pause, limit: Limit | None, is_suspect: bool
    ) -> Forecast:
        """Say what else a reader must know. Without news, nothing is known to be far off."""
        notes, brief = [known.basis], SILENT_BLOCKS * self.question.block
        if limit and limit.failures:
            notes.append(f"limit learned from {_counted(limit.failures, 'failure')}")
        if pause.stopped > brief:
            notes.append(f"stopped for {self._days(pause.stopped)}")
        blind = known.as_of - self.diary.seen[self.wear.block[count - 1]] - pause.stopped
        if blind > brief and blind > habit(self.diary, self.wear.block[:count]):
            notes.append(f"no usable estimate for {self._days(blind)}")
            if known.outlook in ("no_trend", "receding"):
                known = _amended(known, outlook="unknown")
        if is_suspect:
            notes.append("rests on suspect estimates")
        return _amended(known, basis="; ".join(notes))

    def _days(self, time: float) -> str:
        days, name = time / self.question.day, self.question.day_name
        return _counted(round(days), name) if days >= 0.95 else f"{days:.2g} {name}s"


def _amended(draft: Forecast, **fields: object) -> Forecast:
    """In place, as nobody else has seen it yet. `dataclasses.replace` is slow."""
    vars(draft).update(fields)
    return draft


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
