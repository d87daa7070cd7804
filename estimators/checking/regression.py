"""Does a candidate term explain the errors, whatever the parameters do from one day to the next?

Each block of samples gets its own level and rate of every parameter. What a term explains beyond those is
evidence from within days, which no drift can fake. Shapes: n samples, p parameters, c candidates.
"""

from dataclasses import dataclass

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Mask

BLOCK = 64
"""Samples in a block: under three days of hourly ones."""
SHORT_CLUSTER, LONG_CLUSTER = 8, 32
"""Samples whose scores are added before they count as independent."""
OUTLIER = 5.0
"""Robust standard deviations beyond which a sample is left out; whitening turns a jump into one of these."""
MOST_MEMORY = 0.95
RANK = 1e-9


@dataclass(frozen=True)
class Scores:
    """For each candidate, (c,)."""

    slope: Floats
    z: Floats
    share: Floats
    """Of the errors' variance that it explains."""


class LocalRegression:
    """Takes whole blocks. Terms are whitened and freed of the parameters by `freed`, then scored."""

    def __init__(self, errors: Floats, jacobian: Floats, times: Floats, good: Mask, follows: Mask) -> None:
        """`follows` marks the samples that come one step after the one before them."""
        self._good, self._follows, self._memory = good, follows & np.roll(good, 1), 0.0
        self.parameters = jacobian.shape[1]
        ages = times.reshape(-1, BLOCK) - times.reshape(-1, BLOCK).mean(axis=1, keepdims=True)
        self._own = np.hstack([jacobian, jacobian * ages.reshape(-1, 1)]).T
        self._used = good
        plain = self._fit(errors)
        self.noise = float(np.sqrt(plain @ plain / max(good.sum(), 1)))
        """Of the errors within a block."""
        clipped = plain.clip(-(reach := OUTLIER * _spread(plain[good])), reach)
        before = np.roll(clipped, 1) * self._follows
        self._memory = float(np.clip(clipped @ before / (before @ before or 1.0), 0, MOST_MEMORY))
        white = self._fit(errors)
        self._used = good & (np.abs(white) <= OUTLIER * _spread(white[good]))
        self.errors = self._fit(errors) if (self._used != good).any() else white
        """Whitened, and less all that has been accepted."""

    def freed(self, terms: Floats) -> Floats:
        """What the parameters leave of whitened `terms` (c, n); nothing, if that is only rounding."""
        blocks = self._blocks(terms)
        left = blocks - (blocks @ self._basis) @ self._basis.transpose(0, 2, 1)
        is_real = np.einsum("bcn,bcn->c", left, left) > RANK * np.einsum("bcn,bcn->c", blocks, blocks)
        return left.transpose(1, 0, 2).reshape(len(terms), -1) * is_real[:, None]

    def scores(self, freed: Floats) -> Scores:
        """`z` needs no model of the noise, and cannot exceed the root of the number of short clusters: a few
        odd days are no evidence."""
        count, errors = len(freed), self.errors.reshape(-1, SHORT_CLUSTER)
        terms = freed.reshape(count, -1, SHORT_CLUSTER)
        score, size = np.einsum("cbn,bn->cb", terms, errors), np.einsum("cbn,cbn->cb", terms, terms)
        total = score.sum(axis=1)
        slope = _ratio(total, size.sum(axis=1))
        misses = (score - slope[:, None] * size).reshape(count, -1, LONG_CLUSTER // SHORT_CLUSTER).sum(axis=2)
        variance = np.maximum((score**2).sum(axis=1), (misses**2).sum(axis=1))
        return Scores(slope, _ratio(total, np.sqrt(variance)), _ratio(slope * total, np.sum(errors**2)))

    def accept(self, term: Floats, freed: Floats) -> Floats:
        """Take a freed `term` (n,) out of the errors, and return the `freed` candidates without it."""
        unit = _ratio(term, np.linalg.norm(term))
        self.errors = self.errors - unit * (unit @ self.errors)
        left = freed - np.outer(freed @ unit, unit)
        is_real = np.einsum("cn,cn->c", left, left) > RANK * np.einsum("cn,cn->c", freed, freed)
        return left * is_real[:, None]

    def levels(self, term: Floats) -> Floats:
        """How much of `term` (n,) each parameter's level takes up in each block, (blocks, p)."""
        return (self._blocks(term[None]) @ self._basis @ self._solver)[:, 0]

    def mean(self, levels: Floats) -> Floats:
        """Over the blocks, by what each tells of each parameter; (p,)."""
        return _ratio((self.information * levels).sum(axis=0), self.information.sum(axis=0))

    def _fit(self, errors: Floats) -> Floats:
        own = self._blocks(self._own)
        norms = np.sqrt(np.einsum("bpn,bpn->bp", own, own))
        own = _ratio(own, norms[:, :, None])
        sizes, axes = np.linalg.eigh(own @ own.transpose(0, 2, 1))
        axes = _ratio(axes, np.sqrt(np.where(sizes > RANK, sizes, 0))[:, None, :])
        self._basis = own.transpose(0, 2, 1) @ axes
        self._solver = _ratio(axes, norms[:, :, None])[:, : self.parameters].transpose(0, 2, 1)
        # A block that cannot tell its parameters apart says nothing of any one of them.
        rank = (sizes > RANK).sum(axis=1, keepdims=True)
        self.information = _ratio(rank == rank.max(), (self._solver**2).sum(axis=1))
        return self.freed(errors[None])[0]

    def _blocks(self, terms: Floats) -> Floats:
        """Whitened, as (blocks, c, BLOCK). A term counts as zero where it is unknown."""
        white = np.where(self._good & np.isfinite(terms), terms, 0.0)
        if self._memory:
            white[:, 1:] -= white[:, :-1] * (self._memory * self._follows[1:])
        white *= np.where(self._follows, 1.0, np.sqrt(1 - self._memory**2)) * self._used
        return white.reshape(len(terms), -1, BLOCK).transpose(1, 0, 2)


def solve(products: Floats, target: Floats) -> Floats:
    """Least squares from its normal equations, whatever the variables' sizes, and if some are redundant."""
    sizes = np.sqrt(np.abs(np.diag(products)))
    sizes[~(sizes > 0)] = np.inf
    scaled = np.nan_to_num(products / np.outer(sizes, sizes))
    return np.linalg.lstsq(scaled, np.nan_to_num(target / sizes), rcond=1e-8)[0] / sizes


def finite(values: Floats) -> Floats:
    """Zero where they are not. Quicker than `np.nan_to_num`, and infinities go too."""
    return np.where(np.isfinite(values), values, 0.0)


def tamed(table: Floats) -> Floats:
    """Each column, clipped to three times the width of its bulk."""
    table = table.copy()
    for column in table.T:
        if len(known := column[np.isfinite(column)]):
            known.sort()
            low, high = known[len(known) // 20], known[-1 - len(known) // 20]
            np.clip(column, 2 * low - high, 2 * high - low, out=column)
    return table


def within_blocks(values: Floats) -> Floats:
    """`values` (c, n), less the mean of those that are known in each block."""
    blocks = values.reshape(len(values), -1, BLOCK)
    return values - (np.nansum(blocks, axis=2) / np.isfinite(blocks).sum(axis=2)).repeat(BLOCK, axis=1)


def _ratio(above: Floats | Mask, below: Floats | np.floating) -> Floats:
    """Zero where there is nothing to divide by."""
    return above * (1 / np.where(below > 0, below, np.inf))


def _spread(values: Floats) -> float:
    """A standard deviation that a tenth of the values cannot move."""
    rank = 9 * (len(values) - 1) // 10
    return float(np.partition(np.abs(values), rank)[rank]) / 1.645
