"""Estimates that miss the data, or each other, for weeks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from driftline.estimators.checking.rows import Equation, Rows
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.series import run_starts

LEAST_DAYS = 12
CLEARLY = 4.0
"""Times the scatter from day to day, and times the standard error, that a miss must be."""
WORSE = 0.1
"""By how much larger errors are clearly larger; slow noise alone makes a few per cent."""


@dataclass(frozen=True)
class Miss:
    start: float
    end: float
    size: float
    output: int | None
    """The output that is missed by `size`; `None` if a smoother and the filter differ by that much."""
    error: Floats
    """(p,): how far each parameter would have to move, if it alone did."""


def misses(equation: Equation, day: float, rows: Rows) -> Iterator[Miss]:
    """Where a static model stays on one side of an output. Spikes count: weeks of them are a miss too."""
    times, (modelled, jacobian) = rows.times, equation.evaluate(rows.values, rows.levels)
    for output, errors in enumerate((equation.measured(rows.values) - modelled).T):
        known = np.isfinite(errors)
        edges, daily = _by_day(times[known], errors[known], day)
        if len(daily) < LEAST_DAYS:
            continue
        scatter = 1.05 * np.median(np.abs(np.diff(daily)))  # the standard deviation, of independent days
        floor = max(scatter, 1e-3 * np.median(np.abs(modelled[known, output])))
        for first, last, size in _spells(edges, daily, CLEARLY * floor):
            during = known & (times >= first) & (times <= last)
            slopes = np.sqrt(np.mean(jacobian[during, output] ** 2, axis=0))
            error = np.where(slopes > 0, size / slopes, 0.0)
            if (np.abs(error) > CLEARLY * np.median(rows.std_error[during], axis=0)).any():
                yield Miss(first, last, size, output, error)


def disagreements(equation: Equation, day: float, smoothed: Rows, filtered: Rows) -> Iterator[Miss]:
    """Where a smoother stays far outside the bands of the filter, and fits the data worse.

    A filter lags behind any turn, which casts no doubt on a smoother that has followed it.
    """
    times, gaps = smoothed.times, smoothed.levels - filtered.levels
    std_error, is_whole = np.hypot(smoothed.std_error, filtered.std_error), np.isfinite(gaps).all(axis=1)
    for parameter, (gap, z) in enumerate(zip(gaps.T, (gaps / std_error).T, strict=True)):
        known = np.isfinite(z) & is_whole
        if np.count_nonzero(np.abs(z) > CLEARLY) < LEAST_DAYS:
            continue
        for first, last, _ in _spells(*_by_day(times[known], z[known], day), CLEARLY):
            during, error = known & (times >= first) & (times <= last), np.zeros(gaps.shape[1])
            error[parameter] = np.median(gap[during])
            ours, theirs = (
                np.abs(equation.errors(smoothed.values[during], each.levels[during]))
                for each in (smoothed, filtered)
            )
            if (np.nansum(ours, axis=0) > (1 + WORSE) * np.nansum(theirs, axis=0)).any():
                yield Miss(first, last, float(error[parameter]), None, error)


def _by_day(times: Floats, values: Floats, day: float) -> tuple[Floats, Floats]:
    """The first and last time of each day that has any, (days, 2), and its median."""
    days = np.floor(times / day)
    starts = run_starts(days)
    ends = np.append(starts, len(days))[1:] - 1
    ordered = values[np.lexsort((values, days))]
    medians = (ordered[(starts + ends) // 2] + ordered[(starts + ends + 1) // 2]) / 2
    return np.column_stack([times[starts], times[ends]]), medians


def _spells(edges: Floats, daily: Floats, least: float) -> Iterator[tuple[float, float, float]]:
    """Runs of days on one side of zero, of which enough are beyond `least`: their span, and their median."""
    for side in (1, -1) if np.count_nonzero(np.abs(daily) > least) >= LEAST_DAYS else ():
        changes = np.flatnonzero(np.diff(side * daily > least / 2, prepend=False, append=False))
        for first, end in changes.reshape(-1, 2):
            if np.count_nonzero(side * daily[first:end] > least) >= LEAST_DAYS:
                yield float(edges[first, 0]), float(edges[end - 1, 1]), float(np.median(daily[first:end]))
