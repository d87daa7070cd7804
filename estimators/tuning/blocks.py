"""All that a stretch of samples says about the parameters, in p rows.

Tuning works on blocks one horizon long. What comes and goes within a block cannot pass for drift, and a
year of any sampling rate shrinks to 365 of them.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers, summing_kernel
from estimators.state import storable
from estimators.tables import Table
from estimators.tuning.path import Path


@storable
@dataclass(frozen=True)
class Blocks(Table):
    """`rows @ θ(time) = values + error`, where the errors are independent with variances `1 / precision`."""

    starts: Floats  # (k,): the time of the first sample
    times: Floats  # (k,): the mean time of the samples
    rows: Floats  # (k, p, p), unit upper triangular
    values: Floats  # (k, p)
    precision: Floats  # (k, p); 0 for a row that says nothing

    @classmethod
    def empty(cls, p: int) -> "Blocks":
        return cls(np.empty(0), np.empty(0), np.empty((0, p, p)), np.empty((0, p)), np.empty((0, p)))

    def before(self, time: float) -> "Blocks":
        return self[: int(np.searchsorted(self.starts, time))]

    def information(self) -> Floats:
        """What a typical block knows of each parameter if the others are known."""
        each = np.einsum("ki,kij->kj", self.precision, self.rows**2)
        each.sort(axis=0)
        return each[(len(each) - 1 + np.count_nonzero(each == 0, axis=0)) // 2, np.arange(each.shape[1])]

    def squared_errors(self, levels: Floats) -> Floats:
        """By how much `levels` (k, p) fit each block worse than its own best constants."""
        return (self.precision * self._errors(levels) ** 2).sum(axis=1)

    def scores(self, levels: Floats) -> Floats:
        """The gradient (k, p) of each block's log-likelihood at `levels`."""
        return np.einsum("kij,ki->kj", self.rows, self.precision * self._errors(levels))

    def _errors(self, levels: Floats) -> Floats:
        return self.values - np.einsum("kij,kj->ki", self.rows, levels)


def compress(times: Floats, rows: Floats, errors: Floats, reference: Path, firsts: Integers) -> Blocks:
    """Blocks that begin at the rows `firsts`, from the unit-variance `errors` about `reference`.

    Only the departure from `reference` is taken as constant within a block, so a known ramp does no harm.
    """
    blocks = Blocks(times[firsts], *_triangulate(times, rows, errors, np.append(firsts, len(times))))
    if not (informative := blocks.precision.any(axis=1)).all():
        blocks = blocks[informative]
    blocks.values[:] += (blocks.rows * reference.at(blocks.times)[:, None, :]).sum(axis=2)
    return blocks


@summing_kernel
def _triangulate(
    times: Floats, rows: Floats, errors: Floats, edges: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """Modified Gram-Schmidt without square roots."""
    count, m, p = len(edges) - 1, rows.shape[1], rows.shape[2]
    centres, upper = np.zeros(count), np.zeros((count, p, p))
    values, precision = np.zeros((count, p)), np.zeros((count, p))
    longest = 0
    for k in range(count):
        longest = max(longest, edges[k + 1] - edges[k])
    columns = np.empty((p + 1, longest * m))
    for k in range(count):
        used, elapsed = 0, 0.0
        for i in range(edges[k], edges[k + 1]):
            for j in range(m):
                if not np.isnan(errors[i, j]):
                    for a in range(p):
                        columns[a, used] = rows[i, j, a]
                    columns[p, used] = errors[i, j]
                    elapsed += times[i] - times[edges[k]]
                    used += 1
        centres[k] = times[edges[k]] + elapsed / max(used, 1)
        for a in range(p):
            upper[k, a, a] = 1.0
            left = removed = 0.0
            for i in range(used):
                left += columns[a, i] * columns[a, i]
            for b in range(a):
                removed += precision[k, b] * upper[k, b, a] ** 2
            # What collinear regressors leave behind is rounding error, not information.
            if not left > 1e-24 * removed:
                continue
            precision[k, a] = left
            for b in range(a + 1, p + 1):
                product = 0.0
                for i in range(used):
                    product += columns[a, i] * columns[b, i]
                product /= left
                if b == p:
                    values[k, a] = product
                    break
                upper[k, a, b] = product
                for i in range(used):
                    columns[b, i] -= product * columns[a, i]
            for i in range(used):
                columns[p, i] -= values[k, a] * columns[a, i]
    return centres, upper, values, precision
