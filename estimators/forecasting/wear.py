"""One parameter's levels, block by block, and how far the wear clock had run at each."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.contracts.tables import Table
from driftline.estimators.forecasting.diary import Diary
from driftline.estimators.forecasting.levels import Equations
from driftline.estimators.forecasting.question import Question
from driftline.estimators.series import median

GAP = 2.5
"""Blocks between two levels that make a gap."""
SCATTER_BLOCKS = 40
_MAD, _HUGE = 1.4826, 1e100


@dataclass(frozen=True)
class Wear(Table):
    """The blocks that give a level. A row depends on no later block."""

    block: Integers  # the row in the diary
    time: Floats
    level: Floats
    weight: Floats  # in proportion to the level's precision
    spiky: Mask
    sure: Floats  # the clock's advance since the level before
    unsure: Floats  # and its further advance, if wear went on while nothing was known of it
    gap: Mask  # there is one before this level
    creep: Floats  # the usual change from one level to the next, before this one
    scatter: Floats  # the standard deviation of that change; infinite at first


def wear_of(diary: Diary, question: Question, equations: Equations | None) -> Wear:
    """Without `equations`, the levels are only means of the filter's estimates."""
    parameter, block = question.parameter, question.block
    if equations is None:
        level, weight = diary.reference[:, parameter], diary.std_error[:, parameter].clip(1e-100, _HUGE) ** -2
    else:
        level, weight = equations.levels(parameter)
    rows = np.flatnonzero(
        diary.founded[:, parameter] & (np.abs(level) < _HUGE) & (weight > 0) & (weight < np.inf)
    )
    time, level = diary.time[rows], level[rows]
    elapsed = np.diff(time, prepend=time[:1] - block / 2)
    gap = elapsed > GAP * block
    if question.has_clock:
        sure, unsure = _by_the_clock(diary, rows, block)
    else:
        sure = np.where(gap, block, elapsed)
        unsure = elapsed - sure
    return Wear(rows, time, level, weight[rows], diary.spiky[rows], sure, unsure, gap, *_changes(level))


def _by_the_clock(diary: Diary, rows: Integers, block: float) -> tuple[Floats, Floats]:
    worn, timed = np.cumsum(diary.worn), np.cumsum(diary.timed)
    sure = np.diff((worn - diary.worn + diary.worn_by)[rows], prepend=0.0)
    unknown = np.diff(diary.end[rows], prepend=diary.end[rows[:1]]) - np.diff(timed[rows], prepend=0.0)
    duty = worn[rows] / np.maximum(timed[rows], 1e-9 * block)
    return np.maximum(sure, 0.0), np.maximum(unknown, 0.0) * duty


def _changes(level: Floats) -> tuple[Floats, Floats]:
    """The median of the changes before each level, and their robust standard deviation."""
    creep, scatter = np.zeros(len(level)), np.full(len(level), np.inf)
    changes = np.diff(level)
    for i in range(4, min(len(level), SCATTER_BLOCKS + 1)):
        creep[i] = median(changes[: i - 1])
        # Few changes can agree by chance, and their median makes poor use of them.
        sizes = np.sort(np.abs(changes[: i - 1] - creep[i]))
        scatter[i] = _MAD * max(median(sizes), sizes[:-1].mean()) * (1 + 24 / (i - 1) ** 1.5)
    if len(level) > SCATTER_BLOCKS + 1:
        windows, rest = sliding_window_view(changes[:-1], SCATTER_BLOCKS), slice(SCATTER_BLOCKS + 1, None)
        creep[rest] = _medians(windows)
        scatter[rest] = _MAD * _medians(np.abs(windows - creep[rest, None]))
    return creep, np.maximum(scatter, 1e-9 * np.abs(level))


def _medians(rows: Floats) -> Floats:
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
