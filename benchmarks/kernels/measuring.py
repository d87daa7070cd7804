"""Timing each side of a comparison in a process of its own, and checking that the sides agree."""

import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from benchmarks.kernels.case import Answer, Case, Side

CHECKED_EVERY = 97
"""Rows between those that are sent back for the comparison, counted from the last."""
WARM_ROWS = 2000

_prepared: list[Callable[[], Answer]] = []


class Trial(NamedTuple):
    side: Side
    rows: int
    warm_rows: int
    """Of the one untimed call that comes first."""


@dataclass(frozen=True)
class Measurement:
    rows: int
    nanoseconds: float
    """The median wall time for a row."""
    megabytes: float
    """The process's peak resident memory, imports and data included."""
    answer: Answer


def measure(trials: Sequence[Trial], parameters: int, repeats: int) -> list[Measurement]:
    """The trials take turns, so that a slow spell of the machine falls on all of them."""
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for _ in trials]
        for pool, trial in zip(pools, trials, strict=True):
            pool.submit(_prepare, trial, parameters).result()
        rounds = [[pool.submit(_time).result() for pool in pools] for _ in range(repeats)]
    return [
        Measurement(trial.rows, statistics.median(run[0] for run in runs) / trial.rows * 1e9, *runs[-1][1:])
        for trial, runs in zip(trials, zip(*rounds, strict=True), strict=True)
    ]


def answer_of(side: Side, rows: int, parameters: int) -> Answer:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_answer, side, rows, parameters).result()


def _answer(side: Side, rows: int, parameters: int) -> Answer:
    return thinned(side(rows, parameters)())


def _prepare(trial: Trial, parameters: int) -> None:
    _answer(trial.side, trial.warm_rows, parameters)
    _prepared.append(trial.side(trial.rows, parameters))


def _time() -> tuple[float, float, Answer]:
    """Seconds, the peak memory so far in megabytes, and the answer."""
    started = time.perf_counter()
    answer = _prepared[0]()
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / 1e6, thinned(answer)


def thinned(answer: Answer) -> Answer:
    value, std_error = answer
    return value[::-CHECKED_EVERY].copy(), None if std_error is None else std_error[::-CHECKED_EVERY].copy()


def disagreement(case: Case, ours: Answer, peer: Answer) -> float:
    """In the terms of `Case.tolerance`, over the rows that the peer has; NaN if we lack one of them."""
    rows = np.flatnonzero(np.isfinite(peer[0]).all(axis=1))
    assert ours[1] is not None
    value, std_error = ours[0][rows], ours[1][rows]
    apart = np.abs(value - peer[0][rows]) / std_error
    if not case.same_mathematics:
        return float(apart[:-1].mean())  # the last is the first sample, which either may still lack
    if peer[1] is not None:
        apart = np.maximum(apart, np.abs(peer[1][rows] / std_error - 1))
    return float(apart.max())
