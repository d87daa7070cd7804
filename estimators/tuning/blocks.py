"""All that a stretch of samples says about the parameters, in p rows.

Tuning works on blocks one time scale long. What comes and goes within a block cannot pass for drift, and a
year of any sampling rate shrinks to 365 of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.lanes import WIDTH, Lanes, across, fma, load, store
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Codes, Floats, Integers
from driftline.estimators.contracts.state import storable
from driftline.estimators.contracts.tables import Table
from driftline.estimators.samples import explained
from driftline.estimators.tuning.gate import GOOD, SHIFT
from driftline.estimators.tuning.path import Path

_STRIDE = 2 * WIDTH
"""Columns are padded with so many zeros, and summed in two sets of lanes."""


@storable
@dataclass(frozen=True)
class Blocks(Table):
    """`rows @ θ(age) = values + error`, where the errors are independent with variances `1 / precision`."""

    starts: Floats  # (k,): the time of the first sample
    start_ages: Floats  # (k,): its age
    ages: Floats  # (k,): the mean age of the samples
    rows: Floats  # (k, p, p), unit upper triangular
    values: Floats  # (k, p)
    precision: Floats  # (k, p); 0 for a row that says nothing

    @classmethod
    def empty(cls, p: int) -> "Blocks":
        none = np.empty(0)
        return cls(none, none, none, np.empty((0, p, p)), np.empty((0, p)), np.empty((0, p)))

    def before(self, time: float) -> "Blocks":
        return self[: self.starts.searchsorted(time)]

    def information(self) -> Floats:
        """What a typical block knows of each parameter if the others are known."""
        each = np.einsum("ki,kij->kj", self.precision, self.rows**2)
        each.sort(axis=0)
        return each[(len(each) - 1 + np.count_nonzero(each == 0, axis=0)) // 2, np.arange(each.shape[1])]

    def squared_errors(self, levels: Floats) -> Floats:
        """By how much `levels` (k, p) fit each block worse than its own best constants."""
        return (self.precision * (self.values - explained(self.rows, levels)) ** 2).sum(axis=1)

    def weighted(self, weights: Floats | float) -> "Blocks":
        return replace(self, precision=(self.precision.T * weights).T.copy())


Rows = tuple[Floats, Floats, Floats, Codes]
"""The ages, rows, errors and verdicts of screened samples."""


def compress(
    times: Floats,
    samples: Rows,
    reference: Path,
    edges: Integers,
    with_shifts: bool,
    colour: tuple[float, float] = (0.0, 0.0),
) -> Blocks:
    """Blocks between the rows `edges`, from unit-variance errors about `reference`.

    Only the departure from `reference` is taken as constant within a block, so a known ramp does no harm.
    `colour` is the share of the errors that is autoregressive, and its coefficient. A row whose regressor
    varies quickly suffers less from it than a level does, and gets that much more precision.
    """
    sums = _triangulate(samples, edges, SHIFT if with_shifts else GOOD, colour)
    blocks = Blocks(times[edges[:-1]], samples[0][edges[:-1]], *sums)
    if not blocks.precision.all():
        blocks = blocks[blocks.precision.any(axis=1)]
    blocks.values[:] += explained(blocks.rows, reference.at(blocks.ages))
    return blocks


@part
def _gather(samples: Rows, first: int, stop: int, also: int, columns: Floats) -> tuple[int, float]:
    """Copy the samples that are good, or have the verdict `also`; returns their number and mean age."""
    times, rows, errors, verdicts = samples
    used, elapsed, p = 0, 0.0, rows.shape[2]
    for j in range(rows.shape[1]):
        for i in range(np.uintp(first), np.uintp(stop)):
            if (verdicts[i, j] == GOOD or verdicts[i, j] == also) and not np.isnan(errors[i, j]):
                for a in range(p):
                    columns[a, np.uintp(used)] = rows[i, j, a]
                columns[np.uintp(p), np.uintp(used)] = errors[i, j]
                elapsed += times[i] - times[first]
                used += 1
    for a in range(p + 1):
        store(columns[a], used, 0.0)
        store(columns[a], used + WIDTH, 0.0)
    short_loops(ANY_SIZE)
    return used, times[first] + elapsed / max(used, 1)


@kernel
def _triangulate(
    samples: Rows, edges: Integers, also: int, colour: tuple[float, float]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Modified Gram-Schmidt without square roots."""
    count, (_, m, p) = len(edges) - 1, samples[1].shape
    centres, upper = np.zeros(count), np.zeros((count, p, p))
    values, precision = np.zeros((count, p)), np.zeros((count, p))
    longest = 0
    for k in range(count):
        longest = max(longest, edges[k + 1] - edges[k])
    columns = np.empty((p + 1, longest * m + _STRIDE))
    for k in range(count):
        used, centres[k] = _gather(samples, edges[k], edges[k + 1], also, columns)
        for a in range(p):
            upper[k, a, a] = 1.0
            left, removed = _dot(columns[a], columns[a], used), 0.0
            for b in range(a):
                removed += precision[k, b] * upper[k, b, a] ** 2
            # What collinear regressors leave behind is rounding error, not information.
            if not left > 1e-24 * removed:
                continue
            precision[k, a] = left
            for b in range(a + 1, p + 1):
                share = _dot(columns[a], columns[b], used) / left
                _take_off(columns[b], share, columns[a], used)
                if b < p:
                    upper[k, a, b] = share
                else:
                    values[k, a] = share
        for a in range(p if colour[0] else 0):
            if precision[k, a]:
                precision[k, a] *= _advantage(columns[a], used, colour)
    return centres, upper, values, precision


@part
def _advantage(column: Floats, count: int, colour: tuple[float, float]) -> float:
    """The variance of a fit to a constant regressor over that of a fit to this one, of the same norm."""
    (share, rho), squares, lagged, level, echo, steady = colour, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        squares, lagged, level = squares + column[i] ** 2, lagged + column[i] * echo, level + steady
        echo, steady = rho * (echo + column[i]), rho * (steady + 1)
    short_loops(ANY_SIZE)
    return (1 + 2 * share * level / count) / max(1 + 2 * share * lagged / squares, 1.0)


@part
def _dot(a: Floats, b: Floats, count: int) -> float:
    even: Lanes = 0.0
    odd: Lanes = 0.0
    for i in range(0, count, _STRIDE):
        even, odd = fma(load(a, i), load(b, i), even), fma(load(a, i + WIDTH), load(b, i + WIDTH), odd)
    short_loops(ANY_SIZE)
    return across(even + odd)


@part
def _take_off(target: Floats, share: float, source: Floats, count: int) -> None:
    for i in range(0, count, WIDTH):
        store(target, i, fma(-share, load(source, i), load(target, i)))
    short_loops(ANY_SIZE)
