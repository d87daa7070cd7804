"""The linear state-space model of the blocks: its likelihood, its posterior, and its tests for changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.contracts.method import Prior
from driftline.estimators.tuning.block_filter import filter_blocks
from driftline.estimators.tuning.block_smoother import smooth_blocks
from driftline.estimators.tuning.blocks import Blocks
from driftline.estimators.tuning.model import ChangePoints, Rates
from driftline.estimators.tuning.path import Path

_NO_WEIGHTS = np.empty(0)


@dataclass(frozen=True)
class StateSpace:
    """Blocks, the changes among them, and the belief before them, as yet without `Rates.slope`."""

    prior: Prior
    blocks: Blocks
    changes: ChangePoints

    @cached_property
    def places(self) -> Integers:
        """The block that follows each change."""
        return self.blocks.ages.searchsorted(self.changes.ages)

    @cached_property
    def table(self) -> Floats:
        """The changes for the kernels: block, parameter, variance, is a kink, age until the block."""
        changes = self.changes
        table = np.empty((len(changes), 5))
        if len(table):
            lead = np.concatenate([self.blocks.ages, (np.inf,)])[self.places] - changes.ages
            variances = np.where(changes.ages > self.prior.time, changes.variances, 0.0)
            table.T[:] = self.places, changes.parameters, variances, changes.kinks, lead
        return table

    def costs(self, points: Floats, active: Mask) -> Floats:
        """The negative log-likelihood of each `Rates.point` with its `active` changes. One row serves all."""
        return self._filter(points, active, _NO_WEIGHTS, False)[0]

    def solve(self, rates: Rates, weights: Floats = _NO_WEIGHTS) -> "Posterior":
        """Without `weights` for the blocks, outlying ones are given less."""
        active = np.ones((1, len(self.changes)), bool)
        costs, (weights, gains, belief) = self._filter(rates.point[None], active, weights, True)
        time = float(self.blocks.ages[-1]) if len(self.blocks) else self.prior.time
        return Posterior(
            self, rates, float(costs[0]), weights, gains, Prior(time, belief[-2], belief[:-2], belief[-1])
        )

    def _filter(self, points: Floats, active: Mask, weights: Floats, noting: bool) -> Any:
        blocks, prior = self.blocks, self.prior
        start = prior.time, prior.mean, prior.U, prior.D
        columns = blocks.ages, blocks.rows, blocks.values, blocks.precision
        candidates = np.ascontiguousarray(points), np.ascontiguousarray(active)
        return filter_blocks(candidates, self.table, start, columns, weights, noting)


@dataclass(frozen=True)
class Posterior:
    """What the blocks say under given rates. States are the p levels, then the p slopes."""

    system: StateSpace
    rates: Rates
    cost: float
    weights: Floats  # (k,)
    gains: Floats  # (k, p, 2p + 2): each row's Kalman gain, innovation and its precision
    final: Prior
    """The belief after the last block."""

    def _backward(self, testing: bool) -> tuple[Floats, Floats, Floats]:
        system = self.system
        blocks = system.blocks.ages, system.blocks.rows, self.gains
        return smooth_blocks(self.final.mean, blocks, system.table, self.rates.point, testing)

    @cached_property
    def _smoothed(self) -> tuple[Floats, Floats, Floats]:
        return self._backward(False)

    def tests(self) -> tuple[Floats, Floats]:
        """For a change in each state just before each block, the score and the information, both (k, 2p).

        Their ratio is the change's size by generalised least squares; de Jong and Penzer (1998).
        """
        return self._backward(True)[1:]

    def sizes(self) -> Floats:
        """The posterior mean of each change."""
        (place, _, variance, kink, lead), j = self.system.table.T, self.system.changes.parameters
        scores, seen = self._smoothed[1], place < len(self.weights)
        at = np.where(seen, self.system.places, 0)
        level, slope = scores[at, j], scores[at, j + scores.shape[1] // 2]
        return np.where(
            seen, variance * np.where(kink, np.where(seen, lead, 0.0) * level + slope, level), 0.0
        )

    def path(self) -> Path:
        """The smoothed levels, with each jump at its own age. Needs a block."""
        system, states = self.system, self._smoothed[0]
        ages, opening, changes = system.blocks.ages, system.blocks.start_ages[:1], system.changes
        levels, slopes = states[:, : states.shape[1] // 2], states[:, states.shape[1] // 2 :]
        knots, values = [opening], [levels[:1] + (opening - ages[0]) * slopes[:1]]
        if (inside := ~changes.kinks & (system.places > 0) & (system.places < len(ages))).any():
            at, which = np.unique(changes.ages[inside], return_inverse=True)
            k, jumps = ages.searchsorted(at), np.zeros((len(at), levels.shape[1]), bool)
            jumps[which, changes.parameters[inside]] = True
            share = ((at - ages[k - 1]) / (ages[k] - ages[k - 1]))[:, None]
            between = levels[k - 1] + share * (levels[k] - levels[k - 1])
            for side in (k - 1, k):
                knots.append(at)
                values.append(
                    np.where(jumps, levels[side] + (at - ages[side])[:, None] * slopes[side], between)
                )
        order = np.argsort(times := np.concatenate([*knots, ages]), kind="stable")
        return Path(times[order], np.concatenate([*values, levels])[order], slopes[-1].copy())
