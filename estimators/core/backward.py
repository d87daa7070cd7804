"""The backward sweep: the Rauch-Tung-Striebel smoother, by undoing the forward sweep's steps.

It carries the smoothed distribution of the filter's independent variables `e`, as a mean and a square
root. The usual forms fail here: `P + G (Pₛ - P⁻) Gᵀ` cancels after a diffuse prior or a jump, and any sweep
over the state itself runs an undisturbed plant backwards, which amplifies rounding by `exp(t / τ)`.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.lanes import WIDTH, across, fma, load, store
from driftline.estimators.compiling.sizes import (
    COUNT_FROM,
    LARGEST_UNROLLED,
    Sizes,
    extent,
    scratch,
    short_loops,
    sized_for,
)
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.core.bounds import Region
from driftline.estimators.core.filtering import Form, sweep_forward
from driftline.estimators.core.forward import Estimates, Tape, blank_tape, report, take_roots
from driftline.estimators.core.system import Rates, Rows
from driftline.estimators.core.ud import NEGLIGIBLE, Gaussian, copy_belief
from driftline.estimators.core.wide import WideSmoother

TAPE_BYTES = 1 << 22
"""The forward sweep is run again for each block of this size, which is quicker than leaving the cache."""
WHOLE_TAPE_BYTES = 1 << 24
"""Unless the whole tape is no larger than this."""
LONG_RECORD = 100_000
"""From so many rows on, the covariance form may find where blocks start. It agrees to about ten digits."""
TAPES = 3
"""A second thread fills the others while one is swept backward; enough that neither waits for it to wake."""


class Root(NamedTuple):
    """`e = mean + E c`, for independent `c` of variances `weights`. Row N is the noise being recovered."""

    mean: Floats  # (N + 1,)
    E: Floats  # (N + 1, columns)
    weights: Floats  # (columns,)


@part
def _columns(sizes: Sizes) -> int:
    """One for each `e`, and one for each noise that a step absorbs; in whole sets of lanes."""
    return -(-(2 * extent(sizes.total) - extent(sizes.plant) + extent(sizes.mapped)) // WIDTH) * WIDTH


@part
def _widen(sizes: Sizes, smoothed: Gaussian, root: Root) -> None:
    n = extent(sizes.total)
    for c in range(_columns(sizes)):
        root.weights[c] = smoothed.D[c] if c < n else 0.0
        for i in range(n):
            root.E[i, c] = smoothed.U[i, c] if i < c < n else 1.0 if i == c else 0.0
    for i in range(n):
        root.mean[i] = smoothed.mean[i]
    short_loops(sizes)


@part
def _dot(sizes: Sizes, a: Floats, b: Floats) -> float:
    total = load(a, 0) * load(b, 0)
    for c in range(WIDTH, _columns(sizes), WIDTH):
        total = fma(load(a, c), load(b, c), total)
    short_loops(sizes)
    return across(total)


@part
def _narrow(sizes: Sizes, root: Root, smoothed: Gaussian) -> None:
    """Back to N columns, by modified weighted Gram-Schmidt."""
    mean, E, weights = root
    n, columns = extent(sizes.total), _columns(sizes)
    for j in range(n - 1, -1, -1):
        for c in range(0, columns, WIDTH):
            store(E[n], c, load(weights, c) * load(E[j], c))
        variance, inverse = _dot(sizes, E[n], E[j]), 0.0
        if variance > NEGLIGIBLE:
            inverse = 1.0 / variance
        smoothed.mean[j], smoothed.D[j] = mean[j], variance
        for i in range(j - 1, -1, -1):
            u = smoothed.U[i, j] = _dot(sizes, E[n], E[i]) * inverse
            for c in range(0, columns, WIDTH):
                store(E[i], c, fma(-u, load(E[j], c), load(E[i], c)))
    short_loops(sizes)


@part
def _undo_measure(sizes: Sizes, smoothed: Gaussian, notes: Floats) -> None:
    """The change is unit upper triangular, so it keeps the UD form."""
    mean, U, _ = smoothed
    n = extent(sizes.total)
    total = notes[n, 0]
    if total == total:
        for i in range(n - 1, -1, -1):
            mean[i], total = fma(notes[i, 0], total, mean[i]), fma(notes[i, 1], mean[i], total)
        for c in range(n):
            total = notes[c, 1]
            for i in range(c - 1, -1, -1):
                U[i, c], total = fma(notes[i, 0], total, U[i, c]), fma(notes[i, 1], U[i, c], total)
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
            mean[j], mean[n] = fma(-s, mean[n], keep * mean[j]), fma(b, mean[j], mean[n])
            for c in range(0, _columns(sizes), WIDTH):
                if c <= column:
                    e, w = load(E[j], c), load(E[n], c)
                    store(E[j], c, fma(-s, w, keep * e))
                    store(E[n], c, fma(b, e, w))
    short_loops(sizes)


@part
def _undo_drift(sizes: Sizes, root: Root, turns: Floats) -> None:
    n = extent(sizes.total)
    for i in range(n - 1, extent(sizes.plant) - 1, -1):
        if turns[i, n, 0] >= 0.0:
            _undo_absorb(sizes, root, i, turns[i], 2 * n - 1 - i)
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
            total = fma(U[i, j], smoothed.mean[j], total)
            u = smoothed.U[i, j] + U[i, j]
            for k in range(i + 1, j):
                u = fma(U[i, k], smoothed.U[k, j], u)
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
        projected += report(sizes, state, region, carried, COUNT_FROM, out.value[row], out.std_error[row])
        for j in range(tape.notes.shape[1] - 1, -1, -1):
            _undo_measure(sizes, smoothed, tape.notes[slot, j])
        _widen(sizes, smoothed, root)
        _undo_drift(sizes, root, tape.drift_turns[slot])
        if extent(sizes.mapped):
            _undo_transform(sizes, root, tape.map_turns[slot], recovered)
        _narrow(sizes, root, smoothed)
    take_roots(out.std_error[first:stop])
    copy_belief(sizes, smoothed, carried)
    return projected


def smooth_rows(
    sizes: Sizes, prior: Gaussian, time: float, rates: Rates, rows: Rows, region: Region, width: int
) -> tuple[Estimates, int]:
    """The posterior of the `width` leading components at every row, and the number of rows projected."""
    n, outputs = rows.y.shape
    out = Estimates(np.empty((n, width)), np.empty((n, width)))
    row_bytes = sum(array.nbytes for array in blank_tape(sizes, 1, outputs))
    block = max(n if n * row_bytes <= WHOLE_TAPE_BYTES else TAPE_BYTES // row_bytes, 256)
    tapes = [blank_tape(sizes, min(block, n), outputs) for _ in range(TAPES if n > block else 1)]
    plain, taped = sized_for(sizes, n), sized_for(sizes._replace(taped=1), n)

    form, nothing = Form.factored(len(prior.D) if n >= LONG_RECORD else 0), Estimates(*np.empty((2, 0, 0)))

    def since(first: int) -> float:
        return float(rows.times[first - 1] if first else time)

    def advance(sizes: Sizes, belief: Gaussian, first: int) -> Gaussian:
        belief, stop, tape = belief.copy(), min(first + block, n), tapes[first // block % TAPES]
        sweep_forward(sizes, belief, form, since(first), rates, rows, region, first, stop, nothing, tape)
        return belief

    checkpoints, taping, projected = {0: prior}, {}, 0
    with ThreadPoolExecutor(1) as helper:
        # The first write to fresh memory is slow, and the second thread has nothing else to do yet.
        touching = [helper.submit(array.fill, 0.0) for array in out if n > block]
        for first in range(block, n, block):
            checkpoints[first] = advance(plain, checkpoints[first - block], first - block)
        after = advance(taped, checkpoints[max(checkpoints)], max(checkpoints))
        smoothed = Gaussian(np.zeros_like(after.D), np.eye(len(after.D)), after.D.copy())
        wait(touching)

        def sweep(first: int) -> int:
            tape = tapes[first // block % TAPES]
            return sweep_backward(taped, smoothed, tape, region, first, min(first + block, n), out)

        is_wide = n >= LONG_RECORD and len(prior.D) > LARGEST_UNROLLED
        if is_wide and not (sizes.mapped or len(region.bounds)):
            wide = WideSmoother(len(prior.D), rates, rows, block, out)
            for first, before in reversed(checkpoints.items()):
                if not wide.smooth(
                    before, after, smoothed, since(first), range(first, min(first + block, n))
                ):
                    advance(taped, before, first)
                    sweep(first)
                after = before
            return out, 0
        for first in reversed(checkpoints):
            for earlier in range(first - block, max(first - TAPES * block, -1), -block):
                if earlier not in taping:
                    taping[earlier] = helper.submit(advance, taped, checkpoints[earlier], earlier)
            if first in taping:
                taping.pop(first).result()
            projected += sweep(first)
    return out, projected
