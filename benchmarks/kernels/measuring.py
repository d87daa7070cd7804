"""Timing one side of a comparison in a process of its own, and checking that the sides agree."""

import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np

from benchmarks.kernels.case import Answer, Case, Side

CHECKED_EVERY = 97
"""Rows between those that are sent back for the comparison, counted from the last."""
WARM_ROWS = 2000


@dataclass(frozen=True)
class Measurement:
    rows: int
    nanoseconds: float
    """The median wall time for a row."""
    megabytes: float
    """The process's peak resident memory, imports and data included."""
    answer: Answer


def measure(side: Side, rows: int, parameters: int, repeats: int, warm_rows: int = WARM_ROWS) -> Measurement:
    """One untimed call on `warm_rows` comes first; with no `repeats`, it is the only one."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_measure_here, side, rows, parameters, repeats, warm_rows).result()


def _measure_here(side: Side, rows: int, parameters: int, repeats: int, warm_rows: int) -> Measurement:
    answer, seconds = thinned(side(min(warm_rows, rows), parameters)()), []
    run = side(rows, parameters)
    for _ in range(repeats):
        started = time.perf_counter()
        answer = run()
        seconds.append(time.perf_counter() - started)
        answer = thinned(answer)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measurement(rows, statistics.median(seconds or [np.nan]) / rows * 1e9, peak / 1e6, answer)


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
