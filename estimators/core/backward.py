"""The backward sweep: the Rauch-Tung-Striebel smoother, by undoing the forward sweep's steps.

It carries the smoothed distribution of the filter's independent variables `e`, as a mean and a square
root. The usual forms fail here: `P + G (Pₛ - P⁻) Gᵀ` cancels after a diffuse prior or a jump, and any sweep
over the state itself runs an undisturbed plant backwards, which amplifies rounding by `exp(t / τ)`.
"""

from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, kernel
from estimators.core.bounds import Region
from estimators.core.forward import Estimates, Tape, blank_tape, report, sweep_forward
from estimators.core.sizes import Sizes, extent, part, scratch, short_loops, sized_for
from estimators.core.system import Rates, Rows
from estimators.core.ud import NEGLIGIBLE, Gaussian, copy_belief

TAPE_BYTES = 1 << 19
"""The forward sweep is run again for each block of this size, which is quicker than leaving the cache."""


class Root(NamedTuple):
    """`e = mean + E c`, for independent `c` of variances `weights`. Row N is the noise being recovered."""

    mean: Floats  # (N + 1,)
    E: Floats  # (N + 1, columns)
    weights: Floats  # (columns,)


@part
def _columns(sizes: Sizes) -> int:
    """One for each `e`, and one for each noise that a step absorbs."""
    return 2 * extent(sizes.total) - extent(sizes.plant) + extent(sizes.mapped)


@part
def _widen(sizes: Sizes, smoothed: Gaussian, root: Root) -> None:
    n = extent(sizes.total)
    for c in range(_columns(sizes)):
        root.weights[c] = smoothed.D[c] if c < n else 0.0
        for i in range(n):
            root.E[i, c] = smoothed.U[i, c] if i <= c < n else 0.0
    for i in range(n):
        root.mean[i] = smoothed.mean[i]
    short_loops(sizes)


@part
def _narrow(sizes: Sizes, root: Root, smoothed: Gaussian) -> None:
    """Back to N columns, by modified weighted Gram-Schmidt."""
    mean, E, weights = root
    n, columns = extent(sizes.total), _columns(sizes)
    for j in range(n - 1, -1, -1):
        variance = 0.0
        for c in range(columns):
            E[n, c] = weights[c] * E[j, c]
            variance += E[n, c] * E[j, c]
        inverse = 1.0 / variance if variance > NEGLIGIBLE else 0.0
        smoothed.mean[j], smoothed.D[j] = mean[j], variance if variance > NEGLIGIBLE else 0.0
        for i in range(j):
            u = 0.0
            for c in range(columns):
                u += E[n, c] * E[i, c]
            u *= inverse
            smoothed.U[i, j] = u
            for c in range(columns):
                E[i, c] -= u * E[j, c]
    short_loops(sizes)


@part
def _undo_measure(sizes: Sizes, smoothed: Gaussian, notes: Floats) -> None:
    """The change is unit upper triangular, so it keeps the UD form."""
    mean, U, _ = smoothed
    n = extent(sizes.total)
    total = notes[n, 0]
    if total == total:
        for i in range(n - 1, -1, -1):
            old = mean[i]
            mean[i] = old + notes[i, 0] * total
            total += notes[i, 1] * old
        for c in range(n):
            total = notes[c, 1]
            for i in range(c - 1, -1, -1):
                old = U[i, c]
                U[i, c] = old + notes[i, 0] * total
                total += notes[i, 1] * old
    short_loops(sizes)


@part
def _undo_absorb(sizes: Sizes, root: Root, last: int, turns: Floats, column: int) -> None:
    """Leaves the absorbed variable in row N. Its unseen part takes `column`; later ones are still empty."""
    mean, E, weights = root
    n = extent(sizes.total)
    mean[n], weights[column] = 0.0, turns[n, 0]
    for c in range(_columns(sizes)):
        E[n, c] = 1.0 if c == column else 0.0
    for j in range(n):
        if j <= last:
            s, b, keep = turns[j, 0], turns[j, 1], turns[j, 2]
            mean[j], mean[n] = keep * mean[j] - s * mean[n], mean[n] + b * mean[j]
            for c in range(_columns(sizes)):
                if c <= column:
                    E[j, c], E[n, c] = keep * E[j, c] - s * E[n, c], E[n, c] + b * E[j, c]
    short_loops(sizes)


@part
def _undo_drift(sizes: Sizes, root: Root, turns: Floats) -> None:
    n, s, p = extent(sizes.total), extent(sizes.plant), extent(sizes.levels)
    each = 2 if n > s + p else 1
    for back in range(p):
        for slope in range(each):
            index = s + p - 1 - back + slope * p
            if turns[index, n, 0] >= 0.0:
                _undo_absorb(sizes, root, index, turns[index], n + back * each + slope)
    short_loops(sizes)


@part
def _undo_transform(sizes: Sizes, root: Root, turns: Floats, recovered: Floats) -> None:
    n, mapped, columns = extent(sizes.total), extent(sizes.mapped), _columns(sizes)
    for j in range(mapped - 1, -1, -1):
        _undo_absorb(sizes, root, mapped - 1, turns[j], columns - 1 - j)
        recovered[j, columns] = root.mean[n]
        for c in range(columns):
            recovered[j, c] = root.E[n, c]
    for j in range(mapped):
        root.mean[j] = recovered[j, columns]
        for c in range(columns):
            root.E[j, c] = recovered[j, c]
    short_loops(sizes)


@part
def _compose(sizes: Sizes, mean: Floats, U: Floats, smoothed: Gaussian, state: Gaussian) -> None:
    """The distribution of `z = mean + U e`."""
    n = extent(sizes.total)
    for i in range(n):
        total = smoothed.mean[i]
        for j in range(i + 1, n):
            total += U[i, j] * smoothed.mean[j]
            u = smoothed.U[i, j] + U[i, j]
            for k in range(i + 1, j):
                u += U[i, k] * smoothed.U[k, j]
            state.U[i, j] = u
        state.mean[i], state.D[i] = mean[i] + total, smoothed.D[i]
    short_loops(sizes)


@kernel
def sweep_backward(
    sizes: Sizes,
    carried: Gaussian,
    tape: Tape,
    region: Region,
    first: int,
    stop: int,
    out: Estimates,
) -> int:
    """Take `carried`, the smoothed `e`, from after row `stop - 1` to before row `first`.

    Returns the number of rows of `out` that were projected into `region`.
    """
    n, columns = extent(sizes.total), _columns(sizes)
    smoothed = Gaussian(scratch(sizes, (n,)), scratch(sizes, (n, n)), scratch(sizes, (n,)))
    state = Gaussian(scratch(sizes, (n,)), scratch(sizes, (n, n)), scratch(sizes, (n,)))
    root = Root(scratch(sizes, (n + 1,)), scratch(sizes, (n + 1, columns)), scratch(sizes, (columns,)))
    recovered = scratch(sizes, (n, columns + 1))
    copy_belief(sizes, carried, smoothed)
    copy_belief(sizes, carried, state)
    projected = 0
    for row in range(stop - 1, first - 1, -1):
        slot = row - first
        _compose(sizes, tape.mean[slot], tape.U[slot], smoothed, state)
        projected += report(sizes, state, region, carried, out.value[row], out.std_error[row])
        for j in range(tape.notes.shape[1] - 1, -1, -1):
            _undo_measure(sizes, smoothed, tape.notes[slot, j])
        _widen(sizes, smoothed, root)
        _undo_drift(sizes, root, tape.drift_turns[slot])
        if extent(sizes.mapped):
            _undo_transform(sizes, root, tape.map_turns[slot], recovered)
        _narrow(sizes, root, smoothed)
    copy_belief(sizes, smoothed, carried)
    return projected


def smooth_rows(
    sizes: Sizes, prior: Gaussian, time: float, rates: Rates, rows: Rows, region: Region, width: int
) -> tuple[Estimates, int]:
    """The posterior of the `width` leading components at every row, and the number of rows projected."""
    n, outputs = rows.y.shape
    out = Estimates(np.empty((n, width)), np.empty((n, width)))
    row_bytes = sum(array.nbytes for array in blank_tape(sizes, 1, outputs))
    block = max(TAPE_BYTES // row_bytes, 256)
    tape = blank_tape(sizes, min(block, n), outputs)
    sizes = sized_for(sizes._replace(taped=1), n)

    def record(belief: Gaussian, first: int) -> None:
        since = float(rows.times[first - 1] if first else time)
        sweep_forward(sizes, belief, since, rates, rows, region, first, min(first + block, n), out, tape)

    belief, checkpoints = prior.copy(), []
    for first in range(0, n, block):
        checkpoints.append((first, belief.copy()))
        record(belief, first)
    smoothed = Gaussian(np.zeros_like(belief.D), np.eye(len(belief.D)), belief.D)
    projected = 0
    for first, belief in reversed(checkpoints):
        if first + block < n:
            record(belief, first)
        projected += sweep_backward(sizes, smoothed, tape, region, first, min(first + block, n), out)
    return out, projected
