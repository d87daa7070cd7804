"""A Kalman filter and smoother over blocks, whose likelihood scores predictions one horizon ahead.

A block far off its prediction is given less weight and costs only the logarithm of its distance, so a
foggy day neither moves the estimate much nor passes for drift.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.methods.base import Prior
from estimators.tuning.blocks import Blocks
from estimators.tuning.coarse_kernels import filter_blocks, smooth_blocks
from estimators.tuning.knowledge import JUMP, KINK, Rates, Release, release_table
from estimators.tuning.path import Path


class Notes(NamedTuple):
    """The forward pass, block by block. N counts the levels and those slopes that can move."""

    weights: Floats  # (k,): NaN on entry where the pass is to choose
    distances: Floats  # (k,): squared Mahalanobis distance from the prediction, per row
    predicted: Floats  # (k, p)
    gains: Floats  # (k, p, N + 2): each row's Kalman gain, innovation and its precision


@dataclass(frozen=True)
class Evidence:
    """Blocks, the belief before them, and the jumps allowed among them."""

    prior: Prior
    blocks: Blocks
    releases: tuple[Release, ...]
    is_origin: bool = True
    """`Rates.slope` is yet to be added to the prior's variances."""
    trusted: int = 0
    """So many of the last blocks are known to be no outliers, and cost their full distance."""

    @cached_property
    def released(self) -> Floats:
        return release_table(self.releases, self.prior.time, self.blocks.times, self.blocks.rows.shape[1])

    @property
    def jumps(self) -> Mask:
        """Which parameters may jump before each block, (k, p)."""
        return self.released[:, JUMP] > 0

    @cached_property
    def kinked(self) -> Mask:
        """Which parameters have a slope whatever the rates."""
        return self.released[:, KINK].any(axis=0) | (self.prior.D[self.blocks.rows.shape[1] :] > 0)

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        blocks, prior = self.blocks, self.prior
        return (
            (prior.time, prior.mean, prior.U, prior.D, self.is_origin, self.kinked),
            (blocks.times, blocks.rows, blocks.values, blocks.precision, self.released),
        )

    @cached_property
    def _scratch(self) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
        return self._blank()

    def _blank(self) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
        """Notes and a posterior to be filled in."""
        k, p = self.blocks.values.shape
        notes = np.empty(k), np.empty(k), np.empty((k, p)), np.empty((k, p, 2 * p + 2))
        return notes, (np.zeros(2 * p), np.eye(2 * p), np.zeros(2 * p))

    def cost(self, table: Floats, inflation: float) -> float:
        """The negative log-likelihood of the rates in `Rates.table`."""
        weights = self._scratch[0][0]
        weights.fill(np.nan)
        if self.trusted:
            weights[-self.trusted :] = 1.0
        cost = filter_blocks(table, inflation, *self._arguments, *self._scratch)  # type: ignore[call-arg]
        return cost if math.isfinite(cost) else math.inf

    def fit(self, rates: Rates, weights: Floats | None = None) -> "Fit":
        notes, posterior = self._blank()
        notes[0][:] = np.nan if weights is None else weights
        filter_blocks(rates.table, rates.inflation, *self._arguments, notes, posterior)  # type: ignore[call-arg]
        time = float(self.blocks.times[-1]) if len(self.blocks) else self.prior.time
        return Fit(self, rates, Notes(*notes), Prior(time, *posterior))


@dataclass(frozen=True)
class Fit:
    """What some evidence says under given rates."""

    evidence: Evidence
    rates: Rates
    notes: Notes
    posterior: Prior
    """The belief after the last block."""

    @cached_property
    def _smoothed(self) -> tuple[Floats, Floats, Floats]:
        """Levels and slopes (k, 2p), and the score and information (k, p) of steps."""
        blocks, rates, p = self.evidence.blocks, self.rates, len(self.rates.walk)
        sloped = np.flatnonzero((rates.slope + rates.bend > 0) | self.evidence.kinked)
        kept = np.concatenate([np.arange(p), p + sloped])
        columns = blocks.times, blocks.rows, self.evidence.released
        states = np.zeros((len(blocks), 2 * p))
        states[:, kept], *steps = smooth_blocks(
            self.posterior.mean[kept], sloped, columns, rates.table, self.notes.gains
        )
        return states, steps[0], steps[1]

    @property
    def slopes(self) -> Floats:
        return self._smoothed[0][:, len(self.rates.walk) :]

    def steps(self) -> tuple[Floats, Floats]:
        """For a step in each parameter just before each block: its z-score and its size, both (k, p)."""
        _, score, information = self._smoothed
        with np.errstate(all="ignore"):
            return np.where(information > 0, (score / np.sqrt(information), score / information), 0.0)  # type: ignore[return-value]

    def path(self) -> Path:
        """The smoothed levels, with each jump placed at its own time. Needs a block."""
        times, p = self.evidence.blocks.times, len(self.rates.walk)
        levels, slopes = np.ascontiguousarray(self._smoothed[0][:, :p]), self.slopes
        smooth = Path(times, levels, slopes[-1].copy())
        start = self.evidence.blocks.starts[0]
        extra = [(0, start, levels[0] + (start - times[0]) * slopes[0])]
        for time in sorted({release.time for release in self.evidence.releases if not release.kink}):
            if 0 < (k := int(np.searchsorted(times, time))) < len(times):
                between = smooth.at(np.array([time]))[0]
                for side in (k - 1, k):
                    reached = levels[side] + (time - times[side]) * slopes[side]
                    extra.append((k, time, np.where(self.evidence.jumps[k], reached, between)))
        where, when, values = zip(*extra, strict=True)
        return Path(
            np.insert(times, where, when), np.insert(levels, where, values, axis=0), slopes[-1].copy()
        )
