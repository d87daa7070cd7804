"""The forward sweep: a Kalman filter in UD form over linear rows."""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, kernel
from estimators.core.bounds import Region, confine, is_outside
from estimators.core.sizes import COUNT_FROM, Sizes, extent, part, scratch, short_loops, sized_for
from estimators.core.system import Rates, Rows
from estimators.core.ud import Gaussian, copy_belief, drift, measure, transform, variance_of

ROOTS_AT_ONCE = 128


class Tape(NamedTuple):
    """What the backward sweep needs of each row of a block; see `absorb` and `measure`."""

    map_turns: Floats  # (rows, B, N + 1, 3)
    drift_turns: Floats  # (rows, N, N + 1, 3)
    notes: Floats  # (rows, m, N + 1, 2)
    mean: Floats  # (rows, N)
    U: Floats  # (rows, N, N)


class Estimates(NamedTuple):
    """The leading components of the state, row by row."""

    value: Floats  # (n, width)
    std_error: Floats  # (n, width)


def blank_tape(sizes: Sizes, rows: int, outputs: int) -> Tape:
    n, mapped = extent(sizes.total), extent(sizes.mapped)
    shapes = (mapped, n + 1, 3), (n, n + 1, 3), (outputs, n + 1, 2), (n,), (n, n)
    return Tape(*(np.empty((rows, *shape)) for shape in shapes))


@part
def take_release(sizes: Sizes, rates: Rates, row: int, upcoming: int, release: Floats) -> int:
    """Fill `release` with the jumps just before `row`; returns the index of the next jump."""
    for k in range(2 * extent(sizes.levels)):
        release[k] = 0.0
    short_loops(sizes)
    while upcoming < len(rates.release_rows) and rates.release_rows[upcoming] <= row:
        if rates.release_rows[upcoming] == row:
            _add_release(sizes, rates.release_variance[upcoming], release)
        upcoming += 1
    return upcoming


@part
def _add_release(sizes: Sizes, jump: Floats, release: Floats) -> None:
    for k in range(2 * extent(sizes.levels)):
        release[k] += jump[k]
    short_loops(sizes)


@part
def report(
    sizes: Sizes, belief: Gaussian, region: Region, spare: Gaussian, value: Floats, variance: Floats
) -> bool:
    """Write the leading components and their variances; true if they had to be projected."""
    for k in range(extent(sizes.total)):
        if k < len(value):
            value[k], variance[k] = belief.mean[k], variance_of(sizes, belief, k)
    outside = is_outside(sizes, region, belief.mean)
    if outside:
        copy_belief(sizes, belief, spare)
        confine(spare, region)
        for k in range(extent(sizes.total)):
            if k < len(value):
                value[k] = spare.mean[k]
    short_loops(sizes)
    return outside


@part
def take_roots(variances: Floats) -> None:
    """Many rows at once, which uses vector instructions and keeps the divider free for the recursion."""
    flat = variances.flat
    for i in range(variances.size):
        flat[i] = math.sqrt(flat[i])


@part
def _map_mean(sizes: Sizes, mean: Floats, F: Floats, offset: Floats, moved: Floats) -> None:
    for i in range(extent(sizes.mapped)):
        moved[i] = offset[i]
        for j in range(extent(sizes.total)):
            moved[i] += F[i, j] * mean[j]
    for i in range(extent(sizes.mapped)):
        mean[i] = moved[i]
    short_loops(sizes)


@kernel
def sweep_forward(
    sizes: Sizes,
    carried: Gaussian,
    time: float,
    rates: Rates,
    rows: Rows,
    region: Region,
    first: int,
    stop: int,
    out: Estimates,
    tape: Tape,
) -> None:
    """Advance `carried` from `time` over the rows `first` to `stop`, filling either `out` or `tape`.

    Only what is reported is projected into `region`. The belief stays the exact posterior, so a bound that
    noise touched once leaves no bias behind.
    """
    n, p = extent(sizes.total), extent(sizes.levels)
    belief = Gaussian(scratch(sizes, (n,)), scratch(sizes, (n, n)), scratch(sizes, (n,)))
    work, moved, release = scratch(sizes, (n,)), scratch(sizes, (n + 1, n)), scratch(sizes, (2 * p,))
    copy_belief(sizes, carried, belief)
    upcoming, rooted = COUNT_FROM, first
    for row in range(first, stop):
        slot = row - first if extent(sizes.taped) else 0
        if extent(sizes.mapped):
            _map_mean(sizes, belief.mean, rows.F[row], rows.offset[row], work)
            transform(sizes, belief, rows.F[row], rows.disturbance[row], moved, tape.map_turns[slot])
        upcoming = take_release(sizes, rates, row, upcoming, release)
        drift(
            sizes,
            belief,
            rows.times[row] - time,
            rates.walk,
            rates.bend,
            release,
            moved,
            tape.drift_turns[slot],
        )
        time = rows.times[row]
        for j in range(rows.y.shape[1]):
            measure(
                sizes, belief, rows.H[row, j], rows.y[row, j], rates.variance[j], work, tape.notes[slot, j]
            )
        if extent(sizes.taped):
            copy_belief(sizes, belief, Gaussian(tape.mean[slot], tape.U[slot], work))
        else:
            report(sizes, belief, region, carried, out.value[row], out.std_error[row])
            if row + 1 - rooted == ROOTS_AT_ONCE or row + 1 == stop:
                take_roots(out.std_error[rooted : row + 1])
                rooted = row + 1
    copy_belief(sizes, belief, carried)


def filter_rows(
    sizes: Sizes, belief: Gaussian, time: float, rates: Rates, rows: Rows, region: Region
) -> Estimates:
    """Advance `belief`, in place, from `time` over all of `rows`."""
    n, outputs, width = rows.H.shape
    out, tape = Estimates(np.empty((n, width)), np.empty((n, width))), blank_tape(sizes, 1, outputs)
    sweep_forward(sized_for(sizes, n), belief, float(time), rates, rows, region, 0, n, out, tape)
    return out
