"""All that a stretch of samples says about the parameters, in p rows.

Tuning works on blocks one horizon long. What comes and goes within a block cannot pass for drift, and a
year of any sampling rate shrinks to 365 of them.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers, kernel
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
        return np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in each.T])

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


@kernel
def _triangulate(
    times: Floats, rows: Floats, errors: Floats, edges: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """Gentleman's (1973) Givens rotations without square roots."""
    count, m, p = len(edges) - 1, rows.shape[1], rows.shape[2]
    centres, upper = np.zeros(count), np.zeros((count, p, p))
    values, precision = np.zeros((count, p)), np.zeros((count, p))
    row, sizes = np.empty(p), np.empty(p)
    for k in range(count):
        used, elapsed = 0, 0.0
        sizes[:] = 0.0
        for i in range(edges[k], edges[k + 1]):
            for j in range(m):
                error, weight = errors[i, j], 1.0
                if np.isnan(error):
                    continue
                used += 1
                elapsed += times[i] - times[edges[k]]
                for a in range(p):
                    row[a] = rows[i, j, a]
                    sizes[a] += row[a] * row[a]
                for a in range(p):
                    gained = weight * row[a] * row[a]
                    # What collinear regressors leave behind is rounding error, not information.
                    if precision[k, a] == 0 and gained <= 1e-24 * sizes[a]:
                        continue
                    inverse = 1 / (precision[k, a] + gained)
                    keep, take = precision[k, a] * inverse, weight * row[a] * inverse
                    precision[k, a] += gained
                    weight *= keep
                    for b in range(a + 1, p):
                        old = upper[k, a, b]
                        upper[k, a, b] = keep * old + take * row[b]
                        row[b] -= row[a] * old
                    old = values[k, a]
                    values[k, a] = keep * old + take * error
                    error -= row[a] * old
        centres[k] = times[edges[k]] + elapsed / max(used, 1)
        for a in range(p):
            upper[k, a, a] = 1.0
    return centres, upper, values, precision
