"""Whether the latest samples can tell each parameter from the others.

The measure is the variance inflation factor: how many times better a parameter would be known if the
others were given. It is taken over the last one to two chunks of samples.
"""

from dataclasses import dataclass

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.sizes import (
    ANY_SIZE,
    Sizes,
    extent,
    read_only,
    scratch,
    short_loops,
    sized_for,
)
from driftline.estimators.contracts.arrays import Floats, Mask
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import storable

CHUNK_HORIZONS = 3
ENTANGLED, SINGULAR = 1e3, 1e8
TOLERATED = 0.1
"""An entangled parameter is not identifiable once its standard error moves the output by this share."""
_COUNT, _PREVIOUS_SOUND, _CURRENT_SOUND = range(3)


@storable
@dataclass
class Excitation:
    """Sums of products of the regressors, with the output's squares in the last corner."""

    sums: Floats  # (2, p + 1, p + 1): of the previous chunk, and the current one
    counters: Floats
    ceiling: Floats  # (p,): the largest standard error that still counts as identified
    constant: Mask
    anchored: Mask  # constants that are known by now, and so hide no other parameter
    chunk: int

    @classmethod
    def start(cls, spec: Spec) -> "Excitation":
        p = len(spec.parameters)
        constant = np.array([each.drift == 0 for each in spec.parameters])
        anchored = constant & np.array([each.initial_std is not None for each in spec.parameters])
        chunk = max(round(CHUNK_HORIZONS * spec.horizon / spec.period), 12 * p)
        ceiling = np.where(anchored, np.inf, -1.0)
        return cls(np.zeros((2, p + 1, p + 1)), np.zeros(3), ceiling, constant, anchored, chunk)

    def lacking(self, X: Floats, y: Floats, std_error: Floats) -> Mask:
        """Which of the next estimates (n, p), with these errors, are not identifiable."""
        out = np.zeros(std_error.shape, bool)
        state = self.sums, self.counters, self.ceiling, self.constant, self.anchored
        sizes = sized_for(Sizes(X.shape[2], 0, X.shape[2], 0), len(X))
        _lacking(sizes, read_only(X), read_only(y), read_only(std_error), self.chunk, state, out)
        return out


@kernel
def _lacking(
    sizes: Sizes,
    X: Floats,
    y: Floats,
    std_error: Floats,
    chunk: int,
    state: tuple[Floats, Floats, Floats, Mask, Mask],
    out: Mask,
) -> None:
    sums, counters, ceiling, constant, anchored = state
    n, p = len(X), extent(sizes.levels)
    count, was_sound, sound = (
        int(counters[_COUNT]),
        counters[_PREVIOUS_SOUND] > 0,
        counters[_CURRENT_SOUND] > 0,
    )
    work, inflation, i = scratch(sizes, (p, p)), scratch(sizes, (p,)), 0
    while i < n:
        # A chunk that has told the parameters apart cannot be undone by more samples.
        if sound and count < chunk:
            stop = min(i + chunk - count, n)
            count += _count_used(y, i, stop)
            i = stop
            continue
        if _count_used(y, i, i + 1):
            if count == chunk:
                _roll(sizes, sums)
                count, was_sound, sound = 0, sound, False
            count += 1
            for j in range(y.shape[1]):
                if not np.isnan(y[i, j]):
                    _accumulate(sizes, X[i, j], y[i, j], sums)
            due = count % (2 * p + 2) == 0
            sound = due and _inflate(sizes, sums, 0.0, anchored, work, inflation) < ENTANGLED
            if sound:
                for a in range(p):
                    anchored[a] = constant[a]
            elif not was_sound and (due or count == 1 or _lacks_any(ceiling)):
                _inflate(sizes, sums, 1.0, anchored, work, inflation)
                _set_ceiling(sums, inflation, ceiling)
        if not (sound or was_sound):
            for a in range(p):
                out[i, a] = ceiling[a] < 0 or std_error[i, a] > ceiling[a]
        i += 1
    counters[_COUNT], counters[_PREVIOUS_SOUND], counters[_CURRENT_SOUND] = count, was_sound, sound


@part
def _count_used(y: Floats, first: int, stop: int) -> int:
    count = 0
    for i in range(first, stop):
        used = not np.isnan(y[i, 0])
        for j in range(1, 1 if used else y.shape[1]):
            used |= not np.isnan(y[i, j])
        count += used
    short_loops(ANY_SIZE)
    return count


@part
def _lacks_any(ceiling: Floats) -> bool:
    """`ceiling.min()` would have SciPy imported wherever this kernel is loaded."""
    found = False
    for a in range(len(ceiling)):
        found |= ceiling[a] < 0
    short_loops(ANY_SIZE)
    return found


@part
def _roll(sizes: Sizes, sums: Floats) -> None:
    for a in range(extent(sizes.levels) + 1):
        for b in range(a + 1):
            sums[0, a, b], sums[1, a, b] = sums[1, a, b], 0.0
    short_loops(sizes)


@part
def _accumulate(sizes: Sizes, x: Floats, y: float, sums: Floats) -> None:
    p = extent(sizes.levels)
    sums[1, p, p] += y * y
    for a in range(p):
        for b in range(a + 1):
            sums[1, a, b] += x[a] * x[b]
    short_loops(sizes)


@part
def _set_ceiling(sums: Floats, inflation: Floats, ceiling: Floats) -> None:
    p = len(ceiling)
    for a in range(p):
        ceiling[a] = np.inf if inflation[a] < ENTANGLED else -1.0
        if ENTANGLED <= inflation[a] < SINGULAR:
            ratio = (sums[0, p, p] + sums[1, p, p]) / (sums[0, a, a] + sums[1, a, a])
            ceiling[a] = TOLERATED * np.sqrt(ratio)
    short_loops(ANY_SIZE)


@part
def _inflate(
    sizes: Sizes, sums: Floats, previous: float, anchored: Mask, work: Floats, inflation: Floats
) -> float:
    """Fill in the inflation factors, by sweeping the matrix of sums, and return the largest."""
    p = extent(sizes.levels)
    for a in range(p):
        inflation[a] = previous * sums[0, a, a] + sums[1, a, a]
        for b in range(a):
            apart = anchored[a] or anchored[b]
            work[a, b] = work[b, a] = 0.0 if apart else previous * sums[0, a, b] + sums[1, a, b]
        work[a, a] = inflation[a] * (1 + 1e-12) if inflation[a] > 0 else 1.0
    for k in range(p):
        pivot = 1 / work[k, k]
        for a in range(p):
            if a != k:
                factor = work[a, k] * pivot
                for b in range(p):
                    if b != k:
                        work[a, b] -= factor * work[k, b]
                work[a, k] = factor
        for b in range(p):
            work[k, b] = work[b, k]
        work[k, k] = -pivot
    largest = 0.0
    for a in range(p):
        factor = -inflation[a] * work[a, a]
        inflation[a] = 1.0 if anchored[a] else factor if factor > 0 else np.inf
        largest = max(largest, inflation[a])
    short_loops(sizes)
    return largest


def lacking_both_ways(spec: Spec, X: Floats, y: Floats, std_error: Floats) -> Mask:
    """For a smoother: neither the samples before nor those after tell the parameter apart."""
    lacking = Excitation.start(spec).lacking(X, y, std_error)
    if len(rows := np.flatnonzero(lacking.ravel())):
        backward, p = Excitation.start(spec), lacking.shape[1]
        end = len(y) if backward.constant.any() else min(rows[-1] // p + 8 * backward.chunk, len(y))
        lacking[:end] &= backward.lacking(X[:end][::-1], y[:end][::-1], std_error[:end][::-1])[::-1]
    return lacking
